"""The other libraries, each used in the fastest way that its Python package offers."""

import json
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from bench.engine import Engine
from bench.vectors import Ids, Mask, Vectors, unit

EF_CONSTRUCTION = 200
OUR_EF_CONSTRUCTION = 96  # as in graph/layout.h
ITEMS_PER_LEAF = 500


class Peer(Engine):
    """Gets unit vectors and the inner product for cosine, and dimensions padded to 16."""

    index: Any
    saved_as = ""  # the name of another peer, if it starts from that one's index
    builds_variant = True  # its variants differ in how they are built, and not only searched

    def __init__(self, dim: int, metric: str, capacity: int) -> None:
        super().__init__(dim + -dim % 16, metric, capacity)
        self.space = "l2" if metric == "l2" else "ip"

    def prepare(self, vectors: Vectors) -> Vectors:
        vectors = unit(vectors) if self.metric == "cosine" else vectors
        return np.pad(vectors, ((0, 0), (0, self.dim - vectors.shape[1])))

    def save(self, folder: Path) -> None:
        self.index.save(str(folder / "index"))

    def restrict(self, matches: Mask) -> None:
        raise NotImplementedError(f"{self.name} is not set up for filters")

    @abstractmethod
    def load(self, folder: Path) -> None: ...


Factory = Callable[[int, str, int], Peer]


class Hnswlib(Peer):
    """Deletes by marking, and a later insert takes over the marked slot."""

    name = "hnswlib"

    def __init__(
        self, dim: int, metric: str, capacity: int, m: int = 16, ef: int = EF_CONSTRUCTION
    ) -> None:
        import hnswlib

        super().__init__(dim, metric, capacity)
        self.variant = f"M {m}" + (f", ef_construction {ef}" if ef != EF_CONSTRUCTION else "")
        self.index = hnswlib.Index(self.space, self.dim)
        self.index.init_index(capacity, m, ef, allow_replace_deleted=True)
        self.index.set_num_threads(1)
        self.has_deleted = False
        self.admits: Callable[[int], int] | None = None

    def restrict(self, matches: Mask) -> None:
        self.admits = matches.tobytes().__getitem__

    def add(self, ids: Ids, vectors: Vectors) -> None:
        self.index.add_items(vectors, ids, replace_deleted=self.has_deleted)

    def remove(self, ids: Ids) -> None:
        self.has_deleted = True
        for label in ids.tolist():
            self.index.mark_deleted(label)

    def search(self, queries: Vectors, k: int, ef: int) -> Ids:
        self.index.set_ef(ef)
        return np.asarray(self.index.knn_query(queries, k, filter=self.admits)[0], np.int64)

    def save(self, folder: Path) -> None:
        self.index.save_index(str(folder / "index"))

    def load(self, folder: Path) -> None:
        self.index = type(self.index)(self.space, self.dim)
        self.index.load_index(str(folder / "index"), self.capacity)
        self.index.set_num_threads(1)


class FaissFlat(Peer):
    name = "faiss HNSW flat"

    def __init__(self, dim: int, metric: str, capacity: int, m: int = 16) -> None:
        import faiss

        super().__init__(dim, metric, capacity)
        faiss.omp_set_num_threads(1)
        self.faiss, self.m, self.variant = faiss, m, f"M {m}"
        kind = faiss.METRIC_L2 if self.space == "l2" else faiss.METRIC_INNER_PRODUCT
        self.index = self.graph = faiss.IndexHNSWFlat(self.dim, m, kind)
        self.graph.hnsw.efConstruction = EF_CONSTRUCTION
        self.parameters: Any = None

    def restrict(self, matches: Mask) -> None:
        self.selector = self.faiss.IDSelectorBitmap(np.packbits(matches, bitorder="little"))
        self.parameters = self.faiss.SearchParametersHNSW(sel=self.selector)

    def add(self, ids: Ids, vectors: Vectors) -> None:
        self.index.add(vectors)

    def search(self, queries: Vectors, k: int, ef: int) -> Ids:
        (self.parameters or self.graph.hnsw).efSearch = ef
        return np.asarray(self.index.search(queries, k, params=self.parameters)[1])

    def min_ef(self, k: int) -> int:
        return 1

    def save(self, folder: Path) -> None:
        self.faiss.write_index(self.index, str(folder / "index"))

    def load(self, folder: Path) -> None:
        self.index = self.graph = self.faiss.read_index(str(folder / "index"))


class FaissScan(FaissFlat):
    """No graph: the vectors whose ids it is handed."""

    name = "faiss flat"
    saved_as = FaissFlat.name

    def restrict(self, matches: Mask) -> None:
        self.selector = self.faiss.IDSelectorArray(np.flatnonzero(matches))
        self.parameters = self.faiss.SearchParameters(sel=self.selector)

    def search(self, queries: Vectors, k: int, ef: int) -> Ids:
        return np.asarray(self.graph.storage.search(queries, k, params=self.parameters)[1])


class FaissRefined(FaissFlat):
    """The flat index's graph, which was built on exact distances, over 8-bit codes."""

    name = "faiss HNSW SQ8, refined"
    saved_as = FaissFlat.name

    def load(self, folder: Path) -> None:
        super().load(folder)
        faiss, flat = self.faiss, self.graph
        vectors = flat.reconstruct_n(0, flat.ntotal)
        self.graph = faiss.IndexHNSWSQ(
            self.dim, faiss.ScalarQuantizer.QT_8bit, self.m, flat.metric_type
        )
        self.graph.train(vectors[:100_000])
        self.index = faiss.IndexRefineFlat(self.graph)
        self.graph.storage.add(vectors)
        self.index.refine_index.add(vectors)
        self.graph.hnsw, self.graph.ntotal, self.index.ntotal = flat.hnsw, flat.ntotal, flat.ntotal
        self.index.k_factor = 1.4


class Usearch(Peer):
    """Deletes by marking, and a later insert takes over the marked slot."""

    name = "usearch"

    def __init__(
        self, dim: int, metric: str, capacity: int, m: int = 16, dtype: str = "f16"
    ) -> None:
        from usearch.index import Index

        super().__init__(dim, metric, capacity)
        self.variant = f"M {m}, {dtype}"
        kind = "l2sq" if self.space == "l2" else "ip"
        self.index = Index(
            ndim=self.dim, metric=kind, dtype=dtype, connectivity=m, expansion_add=EF_CONSTRUCTION
        )

    def add(self, ids: Ids, vectors: Vectors) -> None:
        self.index.add(ids, vectors, threads=1)

    def remove(self, ids: Ids) -> None:
        self.index.remove(ids, threads=1)

    def search(self, queries: Vectors, k: int, ef: int) -> Ids:
        self.index.expansion_search = ef
        return np.asarray(self.index.search(queries, k, threads=1).keys, np.int64)

    def load(self, folder: Path) -> None:
        self.index.load(str(folder / "index"))
        self.index.expansion_add = EF_CONSTRUCTION


class Symphony(Peer):
    name = "rabitqlib SymphonyQG"
    grows = False

    def __init__(self, dim: int, metric: str, capacity: int, degree: int = 32) -> None:
        from rabitqlib import SymqgIndex

        super().__init__(max(dim, 64), metric, capacity)
        self.variant = f"degree {degree}"
        self.space = "ip" if metric == "ip" else "l2"
        self.index = SymqgIndex(
            self.dim, max_degree=degree, ef_construction=EF_CONSTRUCTION, metric=self.space, seed=1
        )

    def add(self, ids: Ids, vectors: Vectors) -> None:
        self.index.add(vectors, num_threads=1)

    def search(self, queries: Vectors, k: int, ef: int) -> Ids:
        return np.asarray(self.index.search(queries, k, ef, num_threads=1)[0], np.int64)

    def load(self, folder: Path) -> None:
        self.index = self.index.load(folder / "index")


class Svs(Peer):
    """Vamana on float16."""

    name = "SVS Vamana"
    grows = False

    def __init__(self, dim: int, metric: str, capacity: int, degree: int = 32) -> None:
        import svs

        super().__init__(dim, metric, capacity)
        self.variant = f"degree {degree}"
        self.svs = svs
        self.distance = svs.DistanceType.MIP if metric == "ip" else svs.DistanceType.L2
        self.parameters = svs.VamanaBuildParameters(
            graph_max_degree=degree, window_size=EF_CONSTRUCTION // 2
        )
        self.index = None

    def add(self, ids: Ids, vectors: Vectors) -> None:
        self.index = self.svs.Vamana.build(
            self.parameters, vectors.astype(np.float16), self.distance, 1
        )

    def search(self, queries: Vectors, k: int, ef: int) -> Ids:
        self.index.search_window_size = ef
        return np.asarray(self.index.search(queries, k)[0], np.int64)

    def save(self, folder: Path) -> None:
        self.index.save(*(str(folder / part) for part in ("config", "graph", "data")))

    def loader(self, folder: Path) -> Any:
        return self.svs.VectorDataLoader(str(folder / "data"), self.svs.DataType.float16)

    def load(self, folder: Path) -> None:
        graph = self.svs.GraphLoader(str(folder / "graph"))
        self.index = self.svs.Vamana(
            str(folder / "config"), graph, self.loader(folder), self.distance
        )


class SvsLvq(Svs):
    """The same graph over 4-bit codes, refined with 8 more. It runs only on Intel CPUs."""

    name = "SVS Vamana LVQ4x8"
    saved_as = Svs.name

    def loader(self, folder: Path) -> Any:
        return self.svs.LVQLoader(super().loader(folder), primary=4, residual=8, padding=32)


class DynamicSvs(Svs):
    """On float32. Deletes by marking, then patches the graph around each batch of deletes."""

    name = "SVS dynamic Vamana"
    grows = True

    def add(self, ids: Ids, vectors: Vectors) -> None:
        if self.index is None:
            self.index = self.svs.DynamicVamana.build(
                self.parameters, vectors, ids.astype(np.uint64), self.distance, 1
            )
        else:
            self.index.add(vectors, ids.astype(np.uint64))

    def remove(self, ids: Ids) -> None:
        self.index.delete(ids.astype(np.uint64))
        self.index.consolidate()


class Vsag(Peer):
    """HGraph on 8-bit codes with float32 re-scoring. Its package takes one query a call."""

    name = "VSAG HGraph"
    grows = False

    def __init__(self, dim: int, metric: str, capacity: int, degree: int = 32) -> None:
        import pyvsag

        super().__init__(dim, metric, capacity)
        pyvsag.set_logger_off()
        self.variant = f"degree {degree}"
        graph = {
            "base_quantization_type": "sq8_uniform",
            "use_reorder": True,
            "precise_quantization_type": "fp32",
            "max_degree": degree,
            "ef_construction": EF_CONSTRUCTION,
            "build_thread_count": 1,
        }
        settings = {
            "dtype": "float32",
            "metric_type": self.space,
            "dim": self.dim,
            "index_param": graph,
        }
        self.index = pyvsag.Index("hgraph", json.dumps(settings))

    def add(self, ids: Ids, vectors: Vectors) -> None:
        self.index.build(vectors, ids, len(ids), self.dim)

    def search(self, queries: Vectors, k: int, ef: int) -> Ids:
        settings = json.dumps({"hgraph": {"ef_search": min(ef, 1000)}})
        return np.array([self.index.knn_search(query, k, settings)[0] for query in queries])

    def load(self, folder: Path) -> None:
        self.index.load(str(folder / "index"))


class Partitioned(Peer):
    """Scans 4-bit product codes in the `ef` nearest leaves, and scores the best of them exactly."""

    grows = False
    builds_variant = False
    may_level_off = True  # if the re-ordering is too short; its highest ef scans the whole set

    def __init__(self, dim: int, metric: str, capacity: int, reorder: float = 2) -> None:
        super().__init__(dim, metric, capacity)
        self.variant, self.reorder = f"re-ordering {reorder:g} (k + 20)", reorder
        self.leaves = max(capacity // ITEMS_PER_LEAF, 1)

    @abstractmethod
    def scan(self, queries: Vectors, k: int, leaves: int, reordered: int) -> tuple[Ids, Vectors]:
        """The ids and their scores."""

    def search(self, queries: Vectors, k: int, ef: int) -> Ids:
        return self.scan(queries, k, min(ef, self.leaves), int(self.reorder * (k + 20)))[0]

    def fetch(self, queries: Vectors, count: int, leaves: int) -> tuple[Ids, Vectors]:
        """Candidates for a ranking, whose order at the far end does not matter."""
        return self.scan(queries, count, min(leaves, self.leaves), count)

    def min_ef(self, k: int) -> int:
        return 1


class Scann(Partitioned):
    name = "ScaNN"

    def add(self, ids: Ids, vectors: Vectors) -> None:
        import scann

        is_l2 = self.space == "l2"
        builder = scann.scann_ops_pybind.builder(
            vectors, 10, "squared_l2" if is_l2 else "dot_product"
        )
        builder.tree(
            self.leaves, 1, 250_000, spherical=self.metric == "cosine", quantize_centroids=not is_l2
        )
        builder.score_ah(2, anisotropic_quantization_threshold=float("nan") if is_l2 else 0.2)
        self.index = builder.reorder(100).build()

    def scan(self, queries: Vectors, k: int, leaves: int, reordered: int) -> tuple[Ids, Vectors]:
        """A query a call, as a server is asked. A batch would share its passes over the leaves."""
        ids, scores = np.full((len(queries), k), -1), np.full((len(queries), k), np.nan, np.float32)
        for row, query in enumerate(queries):
            found, found_scores = self.index.searcher.search(query, k, reordered, leaves)
            ids[row, : len(found)], scores[row, : len(found)] = found, found_scores
        return ids, scores

    def save(self, folder: Path) -> None:
        self.index.serialize(str(folder), relative_path=True)

    def load(self, folder: Path) -> None:
        import scann

        self.index = scann.scann_ops_pybind.load_searcher(str(folder))


class FaissFastScan(Partitioned):
    name = "faiss IVF-PQ FastScan"

    def __init__(self, dim: int, metric: str, capacity: int, reorder: float = 2) -> None:
        import faiss

        super().__init__(dim, metric, capacity, reorder)
        faiss.omp_set_num_threads(1)
        self.faiss = faiss

    def add(self, ids: Ids, vectors: Vectors) -> None:
        kind = self.faiss.METRIC_L2 if self.space == "l2" else self.faiss.METRIC_INNER_PRODUCT
        layout = f"IVF{self.leaves},PQ{self.dim // 2}x4fsr,RFlat"
        self.index = self.faiss.index_factory(self.dim, layout, kind)
        self.index.train(vectors[:100_000])
        self.index.add(vectors)

    def scan(self, queries: Vectors, k: int, leaves: int, reordered: int) -> tuple[Ids, Vectors]:
        self.faiss.extract_index_ivf(self.index).nprobe = leaves
        self.index.k_factor = reordered / k
        answers = [self.index.search(query[None], k) for query in queries]
        return np.vstack([ids for _, ids in answers]), np.vstack([scores for scores, _ in answers])

    def save(self, folder: Path) -> None:
        self.faiss.write_index(self.index, str(folder / "index"))

    def load(self, folder: Path) -> None:
        self.index = self.faiss.read_index(str(folder / "index"))


def package_of(choice: str) -> str:
    """A choice of --peer is a package, or one of its indexes after a hyphen."""
    return choice.partition("-")[0]


REORDERINGS = (1.2, 1.5, 3, 5)  # beside the default

# For each index: its choice of --peer, its default parameters, and the others that a sweep tries.
_STATIC: list[tuple[str, Factory, list[Factory]]] = [
    ("hnswlib", Hnswlib, [partial(Hnswlib, m=10), partial(Hnswlib, m=28)]),
    ("hnswlib", partial(Hnswlib, ef=OUR_EF_CONSTRUCTION), []),
    ("scann", Scann, [partial(Scann, reorder=r) for r in REORDERINGS]),
    ("faiss-fastscan", FaissFastScan, [partial(FaissFastScan, reorder=r) for r in REORDERINGS]),
    ("rabitqlib", Symphony, [partial(Symphony, degree=64)]),
    ("faiss", FaissFlat, [partial(FaissFlat, m=32)]),
    ("faiss", FaissRefined, [partial(FaissRefined, m=32)]),
    ("svs", Svs, [partial(Svs, degree=56)]),
    ("pyvsag", Vsag, [partial(Vsag, degree=56)]),
    ("usearch", Usearch, [partial(Usearch, m=28)]),
]
if "GenuineIntel" in Path("/proc/cpuinfo").read_text():
    _STATIC.append(("svs", SvsLvq, [partial(SvsLvq, degree=56)]))
_DYNAMIC: list[tuple[str, Factory]] = [
    ("hnswlib", Hnswlib),
    ("usearch", Usearch),
    ("svs", DynamicSvs),
]

FILTERED: list[tuple[str, Factory]] = [
    ("hnswlib", Hnswlib),
    ("faiss", FaissFlat),
    ("faiss", FaissScan),
]
PARTITIONED = [
    (package, factory)
    for package, factory in (("scann", Scann), ("faiss-fastscan", FaissFastScan))
    if find_spec(package_of(package))
]
STATIC = [entry for entry in _STATIC if find_spec(package_of(entry[0]))]
DYNAMIC = [entry for entry in _DYNAMIC if find_spec(entry[0])]
