"""Batches of easy queries over HTTP, against hnswlib in the benchmark's own process."""

import time
from collections.abc import Iterator
from itertools import chain
from math import isqrt

import numpy as np

from bench import peers, prebuilt
from bench.broker import as_base64, filled_broker
from bench.datasets import Dataset
from bench.engine import Engine, Shelflife
from bench.harness import Daemon, batch_bodies, running
from bench.measure import Contestant, race
from bench.plan import Plan
from bench.report import progress, ratio, whole
from bench.vectors import Ids, Vectors, exact_neighbours

ITEMS, DIM, TARGET, ROUNDS = 40_000, 256, 0.97, 25


class OverHttp(Engine):
    name = "Shelflife, over HTTP"

    def __init__(self, data: Dataset, daemon: Daemon) -> None:
        super().__init__(data.dim, data.metric, len(data.base))
        self.daemon = daemon

    def add(self, ids: Ids, vectors: Vectors) -> None:
        raise NotImplementedError("it takes its items from Kafka")

    def search(self, queries: Vectors, k: int, ef: int) -> Ids:
        return self.daemon.search(queries, ef)

    def min_ef(self, k: int) -> int:
        return 1


class ByTheClock(Contestant):
    """From sending the first batch to having read the last answer, with one under way at a time.
    Writing the bodies and parsing the answers is the client's work, and is left out."""

    engine: OverHttp

    def time(self, ef: int) -> tuple[float, Ids]:
        bodies, start = batch_bodies(self.queries, ef), time.monotonic()
        for body in bodies:
            self.engine.daemon.request("/v1/search/batch", body)
        return (time.monotonic() - start) / len(self.queries), self.engine.search(
            self.queries, 10, ef
        )


class ByItsCpu(ByTheClock):
    """The same batches, by the CPU time of the daemon's threads that serve HTTP."""

    def time(self, ef: int) -> tuple[float, Ids]:
        before = self.engine.daemon.cpu_seconds("http")
        found = self.engine.search(self.queries, 10, ef)
        return (self.engine.daemon.cpu_seconds("http") - before) / len(found), found


def reduced(data: Dataset, how: str, matrix: Vectors) -> Dataset:
    base, queries = data.base[:ITEMS] @ matrix, data.queries @ matrix
    return Dataset(f"{data.name}, {how}", data.metric, base, queries, queries)


def easy_sets(data: Dataset) -> Iterator[Dataset]:
    """The first items on their main axes and, if they are square pictures, shrunk."""
    centred = data.base[:5000] - data.base[:ITEMS].mean(axis=0)
    yield reduced(data, "by PCA", np.linalg.svd(centred, full_matrices=False)[2][:DIM].T)
    side, smaller = isqrt(data.dim), isqrt(DIM)
    if side * side == data.dim > DIM:
        overlaps = np.eye(side, dtype=np.float32).repeat(smaller, axis=1)
        means = overlaps.reshape(side, smaller, side).mean(axis=2)
        yield reduced(data, f"at {smaller} x {smaller} pixels", np.kron(means, means))


def run(plan: Plan) -> None:
    page = plan.page("batches", "Batches over HTTP")
    for data in chain.from_iterable(map(easy_sets, plan.load("fashion:l2"))):
        progress(f"{data.name}: building")
        truth = exact_neighbours(data.base, data.queries, data.metric, 10)
        bare = Shelflife(data.dim, data.metric, len(data.base))
        bare.add(np.arange(len(data.base)), data.base)
        rival = prebuilt.load(plan, "hnswlib", peers.Hnswlib, data)
        with (
            filled_broker(data, as_base64) as broker,
            running(broker, data, "--set=index.learn_percent=0") as daemon,
        ):
            daemon.await_ready()
            over_http = OverHttp(data, daemon), data.queries, truth
            contestants = {
                "Shelflife over HTTP, by the clock": ByTheClock(*over_http),
                "Shelflife over HTTP, by its CPU time": ByItsCpu(*over_http),
                "Shelflife, in process": Contestant(bare, data.queries, truth),
                "hnswlib, in process": Contestant(rival, rival.prepare(data.queries), truth),
            }
            speeds = race(list(contestants.values()), TARGET, ROUNDS)
        page.text(f"## {data.name}: {len(data.base):,} x {data.dim}")
        rows = [
            [name, whole(speed), ratio(speed, speeds[-1])]
            for name, speed in zip(contestants, speeds, strict=True)
        ]
        page.table(["", f"queries/s at {TARGET}", "over hnswlib"], rows)
