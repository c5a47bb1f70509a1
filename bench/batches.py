"""Batches of easy queries over HTTP, against hnswlib in the benchmark's own process."""

import time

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

ITEMS, DIM, TARGET = 40_000, 256, 0.97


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


def easy(data: Dataset) -> Dataset:
    """The first items, projected onto their main axes."""
    base = data.base[:ITEMS]
    axes = np.linalg.svd(base[:5000] - base.mean(axis=0), full_matrices=False)[2][:DIM].T
    return Dataset(data.name, data.metric, base @ axes, data.queries @ axes, data.queries @ axes)


def run(plan: Plan) -> None:
    page = plan.page("batches", "Batches over HTTP")
    for data in map(easy, plan.load("fashion:l2")):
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
            contestants = [
                ByTheClock(OverHttp(data, daemon), data.queries, truth),
                Contestant(bare, data.queries, truth),
                Contestant(rival, rival.prepare(data.queries), truth),
            ]
            speeds = race(contestants, TARGET, 9)
        page.text(f"## {data.name}: {len(data.base):,} x {data.dim}")
        names = [OverHttp.name, "Shelflife, in process", "hnswlib, in process"]
        rows = [
            [name, whole(speed), ratio(speed, speeds[-1])]
            for name, speed in zip(names, speeds, strict=True)
        ]
        page.table(["", f"queries/s at {TARGET}", "over hnswlib"], rows)
