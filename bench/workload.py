"""An index under deletes and inserts, with an account of what it holds."""

import numpy as np

from bench.datasets import Dataset
from bench.engine import Engine
from bench.measure import Contestant, seconds
from bench.vectors import Ids, cluster_order, exact_neighbours, unit

TURNOVERS = 5
STEPS_PER_TURNOVER = 50


def row_order(data: Dataset, pattern: str) -> Ids:
    """The order in which rows come and go: as they are, or one k-means class after another."""
    if pattern == "random":
        return np.random.default_rng(1).permutation(len(data.base))
    return cluster_order(unit(data.base) if data.metric == "cosine" else data.base)


class Window:
    """A sliding window over the rows, which wraps around. A row comes back under a new id."""

    def __init__(self, data: Dataset, order: Ids, size: int) -> None:
        self.data, self.order, self.size = data, order, size

    def ids(self, first: int, count: int | None = None) -> Ids:
        return np.arange(first, first + (self.size if count is None else count))

    def rows(self, ids: Ids) -> Ids:
        return self.order[ids % len(self.order)]

    def truth(self, first: int, k: int) -> Ids:
        base = self.data.base[self.rows(self.ids(first))]
        return first + exact_neighbours(base, self.data.queries, self.data.metric, k)


class Tenant:
    """One index that follows a window, with the time that this has cost. The index settles after
    the fill and after each turnover, and that counts as inserting."""

    def __init__(self, engine: Engine, window: Window, first: int = 0) -> None:
        self.engine, self.window, self.first = engine, window, first
        self.fill_seconds = self.insert_seconds = self.delete_seconds = 0.0

    def fill(self, settles: bool = True) -> "Tenant":
        """As a nightly rebuild would, it goes in no particular order."""
        self.insert(np.random.default_rng(2).permutation(self.window.ids(self.first)))
        if settles:
            self.settle()
        self.fill_seconds, self.insert_seconds = self.insert_seconds, 0.0
        return self

    def insert(self, ids: Ids) -> None:
        vectors = self.engine.prepare(self.window.data.base[self.window.rows(ids)])
        self.insert_seconds += seconds(self.engine.add, ids, vectors)

    def settle(self) -> None:
        self.insert_seconds += seconds(self.engine.settle)

    def slide(self, count: int) -> None:
        self.delete_seconds += seconds(self.engine.remove, self.window.ids(self.first, count))
        self.insert(self.window.ids(self.first + self.window.size, count))
        self.first += count
        if self.first % self.window.size < count:
            self.settle()

    def contestant(self, truth: Ids) -> Contestant:
        return Contestant(self.engine, self.engine.prepare(self.window.data.queries), truth)
