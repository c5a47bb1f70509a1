"""What the experiments ask of an index, and Shelflife's answer to it."""

import ctypes
import json
import tempfile
import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from bench.vectors import Ids, Vectors

BUILD = Path(__file__).resolve().parents[1] / "build/for-bench"


class Engine(ABC):
    """An index on one thread. Ids are small non-negative integers."""

    name: str  # of the library
    variant = ""  # its parameters
    grows = True  # it takes more vectors after the first
    may_level_off = False  # its recall, below the target, whatever the ef

    def __init__(self, dim: int, metric: str, capacity: int) -> None:
        self.dim, self.metric, self.capacity = dim, metric, capacity

    def prepare(self, vectors: Vectors) -> Vectors:
        """Puts vectors in the form that suits the library. This is never timed."""
        return np.ascontiguousarray(vectors)

    @abstractmethod
    def add(self, ids: Ids, vectors: Vectors) -> None:
        """An index that cannot delete is given ids in order, from 0."""

    def remove(self, ids: Ids) -> None:
        raise NotImplementedError(f"{self.name} cannot delete")

    def settle(self) -> None:  # noqa: B027
        """Does the work that the index would otherwise do in the background."""

    @abstractmethod
    def search(self, queries: Vectors, k: int, ef: int) -> Ids: ...

    def min_ef(self, k: int) -> int:
        return k


class Shelflife(Engine):
    name = "Shelflife"

    def __init__(
        self,
        dim: int,
        metric: str,
        capacity: int,
        strategy: str = "splice",
        mask_percent: int = 20,
        saved: Path | None = None,
        library: Path = BUILD / "bench/libdriver.so",
        precision: str = "float32",
    ) -> None:
        super().__init__(dim, metric, capacity)
        self.samples = self.offered = 0  # to learning
        self.library = ctypes.CDLL(str(library.resolve()))
        self.library.driver_open.restype = ctypes.c_void_p
        for call in ("apply", "search", "save", "send", "filter"):
            getattr(self.library, f"driver_{call}").restype = ctypes.c_bool
        opened = self.library.driver_open(
            dim,
            metric.encode(),
            strategy.encode(),
            mask_percent,
            saved and bytes(saved),
            precision.encode(),
        )
        self.check(opened)
        self.driver = ctypes.c_void_p(opened)
        weakref.finalize(self, self.library.driver_close, self.driver)

    @staticmethod
    def check(result: object) -> None:
        if not result:
            raise RuntimeError("the catalog failed, as logged above")

    def add(self, ids: Ids, vectors: Vectors) -> None:
        self.check(self.library.driver_apply(self.driver, ids.ctypes, vectors.ctypes, len(ids)))

    def remove(self, ids: Ids) -> None:
        self.check(self.library.driver_apply(self.driver, ids.ctypes, None, len(ids)))

    def settle(self) -> None:
        self.library.driver_look_up(self.driver)

    def learn(self, queries: Vectors, samples: int) -> None:
        """Takes that many more samples, going round the queries from where it last stopped."""
        wanted = self.samples + samples
        while self.samples < wanted:
            batch = np.ascontiguousarray(
                queries[self.offered % len(queries) :][: wanted - self.samples]
            )
            taken = self.library.driver_learn(self.driver, batch.ctypes, len(batch))
            self.check(taken >= 0)
            self.offered += len(batch)
            self.samples += taken

    def copy(self, strategy: str = "splice", mask_percent: int = 20) -> "Shelflife":
        with tempfile.TemporaryDirectory() as folder:
            self.save(Path(folder))
            shape = self.dim, self.metric, self.capacity
            return Shelflife(*shape, strategy, mask_percent, Path(folder))

    def update(self, patches: Iterable[tuple[int, object]]) -> float:
        """Changes the items' metadata. Returns the seconds that it took, less the decoding."""
        events = ({"op": "update", "id": item, "metadata": patch} for item, patch in patches)
        lines, spent = "".join(json.dumps(event) + "\n" for event in events), ctypes.c_int64()
        self.check(self.library.driver_send(self.driver, lines.encode(), ctypes.byref(spent)))
        return spent.value / 1e6

    def restrict(self, condition: object, exact: bool = False, is_context: bool = False) -> None:
        self.condition = json.dumps(condition).encode() if condition else None
        self.check(self.library.driver_filter(self.driver, self.condition, exact, is_context))

    def rank(self, formula: str | None, group_field: str | None = None, limit: int = 1) -> None:
        self.ranking = formula and formula.encode(), group_field and group_field.encode()
        self.library.driver_rank(self.driver, *self.ranking, limit)

    def maintain(self) -> None:
        """Does what the writer would between events, such as making the columns that searches
        have asked for."""
        self.remove(np.empty(0, np.int64))

    def measure_recall(self, queries: Vectors, k: int) -> int:
        """Has each query sampled and its recall measured. Returns the default ef after that."""
        ef: int = self.library.driver_measure_recall(self.driver, k)
        for row in range(len(queries)):
            self.search(queries[row : row + 1], k, 0)
            ef = self.library.driver_measure_recall(self.driver, k)
        return ef

    def save(self, folder: Path) -> None:
        self.check(self.library.driver_save(self.driver, bytes(folder)))

    def search(self, queries: Vectors, k: int, ef: int) -> Ids:
        found = np.empty((len(queries), k), np.int64)
        self.check(
            self.library.driver_search(
                self.driver, queries.ctypes, len(queries), k, ef, found.ctypes
            )
        )
        return found

    def min_ef(self, k: int) -> int:
        return 1


class Baseline(Shelflife):
    """Another build of Shelflife, which may be from before there were self-searches."""

    name = "baseline"

    def settle(self) -> None:
        if hasattr(self.library, "driver_look_up"):
            super().settle()
