"""The benchmark's vectors, made from Debian and PyPI packages and kept in a folder."""

import gzip
import re
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.vectors import BadInputError, Vectors, read_vectors, write_fbin

PICTURE_PACKAGES = (
    "lomiri-wallpapers-16.04",
    "lomiri-wallpapers-20.04",
    "mate-backgrounds",
    "plasma-workspace-wallpapers",
    "ukui-wallpapers",
)
MOST_ROWS = 1_010_000


@dataclass(frozen=True)
class Dataset:
    name: str
    metric: str
    base: Vectors
    queries: Vectors

    @property
    def dim(self) -> int:
        return int(self.base.shape[1])


def unpack(scratch: Path, *packages: str) -> Path:
    """Fetches Debian packages without installing them. Returns their usr/share."""
    subprocess.run(["apt-get", "-qq", "download", *packages], cwd=scratch, check=True)
    for archive in scratch.glob("*.deb"):
        subprocess.run(["dpkg-deb", "--extract", archive, scratch], check=True)
    return scratch / "usr/share"


def dictionary_entries(share: Path, name: str) -> list[str]:
    with gzip.open(share / f"dictd/{name}.dict.dz", "rt", encoding="latin-1") as file:
        return re.split(r"^(?=\S)", file.read(), flags=re.MULTILINE)


def make_fashion(scratch: Path) -> Vectors:
    folder = unpack(scratch, "dataset-fashion-mnist") / "datasets/fashion-mnist"
    files = sorted(folder.glob("*-images-*.gz"), reverse=True)
    pixels = [np.frombuffer(gzip.decompress(f.read_bytes()), np.uint8, offset=16) for f in files]
    return np.concatenate(pixels).reshape(-1, 28 * 28).astype(np.float32)


def make_sift(scratch: Path) -> Vectors:
    import cv2

    pictures = sorted(unpack(scratch, *PICTURE_PACKAGES).rglob("*.jpg"))
    extractor = cv2.SIFT.create(contrastThreshold=0.01)
    batches = []
    for picture in (p for p in pictures if not p.is_symlink() and "screenshot" not in p.name):
        grey = cv2.imread(str(picture), cv2.IMREAD_GRAYSCALE)
        if (shrink := 2560 / max(grey.shape)) < 1:
            grey = cv2.resize(grey, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)
        if (batch := extractor.detectAndCompute(grey, None)[1]) is not None:
            batches.append(batch.astype(np.uint8))
    distinct: Vectors = np.unique(np.vstack(batches), axis=0).astype(np.float32)
    return distinct


def make_words(scratch: Path) -> Vectors:
    share = unpack(scratch, "dict-gcide", "dict-wn")
    entries = dictionary_entries(share, "gcide") + dictionary_entries(share, "wn")
    corpus, model = scratch / "corpus.txt", scratch / "model"
    corpus.write_text("\n".join(re.sub("[^a-z]+", " ", entry.lower()) for entry in entries))
    options = {
        "input": corpus,
        "output": model,
        "dim": 200,
        "epoch": 3,
        "minCount": 3,
        "bucket": 200_000,
    }
    flags = [str(part) for name, value in options.items() for part in (f"-{name}", value)]
    subprocess.run(["fasttext", "skipgram", *flags], check=True)
    lines = model.with_suffix(".vec").read_text().splitlines()[1:]
    return np.array([line.split()[1:] for line in lines], np.float32)


def make_glosses(scratch: Path) -> Vectors:
    import wordllama

    # A sense reads "n 1: its gloss; "an example" [syn: ...]".
    text = " ".join(" ".join(dictionary_entries(unpack(scratch, "dict-wn"), "wn")).split())
    glosses = sorted(set(re.findall(r" \d+: ([^\[;:]{12,})(?=[\[;])", text)))
    shipped = Path(wordllama.__file__).parent
    model = wordllama.WordLlama.load(cache_dir=shipped, disable_download=True)
    distinct: Vectors = np.unique(model.embed(glosses), axis=0)
    return distinct


MAKERS: dict[str, Callable[[Path], Vectors]] = {
    "sift": make_sift,
    "fashion": make_fashion,
    "words": make_words,
    "glosses": make_glosses,
}
SETS = ("sift:l2", "fashion:l2", "words:cosine", "words:ip", "glosses:cosine", "glosses:ip")


def prepared(name: str, folder: Path) -> Path:
    path = folder / f"{name}.fbin"
    if not path.exists():
        print(f"Preparing {path}", flush=True)
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory() as scratch:
            rows = MAKERS[name](Path(scratch))
        write_fbin(path, rows[np.random.default_rng(0).permutation(len(rows))[:MOST_ROWS]])
    return path


def load(spec: str, folder: Path, queries: int, most: int | None) -> Dataset:
    """`spec` is NAME:METRIC or FILE:METRIC. The last rows become the queries."""
    source, _, metric = spec.rpartition(":")
    if metric not in ("cosine", "l2", "ip") or not source:
        raise BadInputError(f"{spec}: expected NAME or FILE, then :cosine, :l2 or :ip")
    rows = read_vectors(prepared(source, folder) if source in MAKERS else Path(source))
    if len(rows) < 1000:
        raise BadInputError(f"{source}: {len(rows)} vectors are too few; at least 1000 are needed")
    if metric == "cosine" and not rows.any(axis=1).all():
        raise BadInputError(f"{source}: it has a zero vector, which has no cosine")
    queries = min(queries, len(rows) // 10)
    base = rows[:-queries][: most or (1_000_000 if source in MAKERS else None)]
    return Dataset(f"{Path(source).stem}, {metric}", metric, base, rows[-queries:])
