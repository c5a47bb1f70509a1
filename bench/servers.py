"""What a query, an insert, a delete and an item cost the server, after a turnover."""

import json
import statistics
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bench import server_peers
from bench.broker import Broker, as_base64, filled_broker
from bench.datasets import Dataset
from bench.harness import Daemon, query_body, running, wait_for
from bench.plan import Plan
from bench.report import progress, ratio, whole
from bench.server_peers import Server
from bench.vectors import Ids, Vectors, exact_neighbours, recall, unit

TARGET, QUERIES, STEPS, SAMPLES = 0.95, 300, 5, 5000
SECONDS_A_POINT = 3
EFS = (10, 14, 20, 28, 40, 56, 80, 112, 160, 224, 320, 448, 640, 1000)


class Ours(Server):
    """Kafka's own CPU is not counted."""

    def __init__(self, name: str, broker: Broker, daemon: Daemon) -> None:
        self.name, self.broker, self.daemon, self.pid = name, broker, daemon, daemon.pid
        daemon.await_ready()

    def add(self, ids: Ids, vectors: Vectors) -> None:
        for item, vector in zip(ids.tolist(), vectors, strict=True):
            self.broker.send(item, as_base64(vector))
        self.daemon.catch_up(self.broker)

    def remove(self, ids: Ids) -> None:
        for item in ids.tolist():
            self.broker.send(item, None)
        self.daemon.catch_up(self.broker)
        wait_for(lambda: self.daemon.metrics()["repair_backlog"] == 0)

    def search(self, queries: Vectors, ef: int) -> Ids:
        replies = [self.daemon.request("/v1/search", query_body(q, ef))[1] for q in queries]
        return np.array([[int(r["id"]) for r in json.loads(reply)["results"]] for reply in replies])


@dataclass
class Costs:
    insert: float = 0
    delete: float = 0
    item_bytes: float = 0


def spent_on(server: Server, work: Callable[..., object], *arguments: object) -> float:
    before = server.cpu_seconds()
    work(*arguments)
    return server.cpu_seconds() - before


def turn_over(server: Server, data: Dataset) -> Costs:
    """The first half of the items is replaced by the second, in a few steps."""
    progress(f"{server.name}: filling, and a turnover")
    live, costs, empty = len(data.base) // 2, Costs(), server.resident_bytes()
    server.add(np.arange(live), data.base[:live])
    for old in np.array_split(np.arange(live), STEPS):
        costs.delete += spent_on(server, server.remove, old) / live
        costs.insert += spent_on(server, server.add, old + live, data.base[old + live]) / live
    costs.item_bytes = (server.resident_bytes() - empty) / live
    return costs


def typical_cost(server: Server, queries: Vectors, ef: int) -> float:
    """The median over a few seconds of passes, since one is over too soon to say much."""
    passes: list[float] = []
    until = time.monotonic() + SECONDS_A_POINT
    while len(passes) < 3 or time.monotonic() < until:
        passes.append(spent_on(server, server.search, queries, ef))
    return statistics.median(passes)


def query_cost(server: Server, queries: Vectors, truth: Ids) -> tuple[float | None, float]:
    """Interpolated between the two values of ef around the target; and the best recall seen."""
    low, high, recalls = 0, len(EFS) - 1, {}
    while high - low > 1:
        middle = (low + high) // 2
        recalls[middle] = recall(server.search(queries, EFS[middle]), truth)
        low, high = (middle, high) if recalls[middle] < TARGET else (low, middle)
    costs = {}
    for place in (low, high):
        recalls[place] = recall(server.search(queries, EFS[place]), truth)
        costs[place] = typical_cost(server, queries, EFS[place])
    if recalls[high] < TARGET:
        return None, recalls[high]
    share = max(0, (TARGET - recalls[low]) / (recalls[high] - recalls[low] or 1))
    return (costs[low] + share * (costs[high] - costs[low])) / len(queries), recalls[high]


def measure_ours(
    data: Dataset, precision: str, truth: Ids
) -> list[tuple[str, float | None, Costs]]:
    """Queries are timed with learning off, so that it never learns from those."""
    queries, name = data.queries[:QUERIES], f"Shelflife, {precision}"
    with (
        filled_broker(replace(data, base=data.base[:0])) as broker,
        tempfile.TemporaryDirectory() as folder,
    ):
        flags = [
            f"--set=index.precision={precision}",
            f"--data-dir={folder}",
            "--set=index.threads=1",
        ]
        with running(broker, data, *flags, "--set=index.learn_percent=0") as daemon:
            server = Ours(name, broker, daemon)
            costs = turn_over(server, data)
            fresh = query_cost(server, queries, truth)[0]
        with running(broker, data, *flags, "--set=index.learn_percent=100") as daemon:
            server = Ours(name, broker, daemon)
            for first in range(0, len(data.samples), 8):
                server.search(data.samples[first : first + 8], 100)
                if first % 200 == 0 and daemon.metrics()["learn_samples_total"] >= SAMPLES:
                    break
        with running(broker, data, *flags, "--set=index.learn_percent=0") as daemon:
            learnt = query_cost(Ours(name, broker, daemon), queries, truth)[0]
    return [
        (f"{name}, after {SAMPLES:,} other queries", learnt, costs),
        (f"{name}, before any", fresh, costs),
    ]


def run(plan: Plan) -> None:
    page = plan.page("servers", "Against other servers")
    for given in plan.load("e5:cosine"):
        data = replace(given, metric="cosine", base=unit(given.base), queries=unit(given.queries))
        live, queries = len(data.base) // 2, data.queries[:QUERIES]
        truth = live + exact_neighbours(data.base[live : 2 * live], queries, data.metric, 10)
        results = [row for each in ("float32", "int8") for row in measure_ours(data, each, truth)]
        ours = results[0][1]
        for name in server_peers.PEERS:
            with server_peers.started(name, data.dim) as peer:
                costs = turn_over(peer, data)
                query, best = query_cost(peer, queries, truth)
                results.append(
                    (peer.name + ("" if query else f" (recall {best:.3f} at most)"), query, costs)
                )
        page.text(f"## {data.name}: {live:,} x {data.dim}")
        header = [
            "server",
            f"CPU a query at {TARGET}, us",
            "over the first",
            "an insert",
            "a delete",
        ]
        page.table(
            [*header, "bytes an item"],
            [
                [
                    name,
                    whole(query and query * 1e6),
                    ratio(query, ours),
                    whole(c.insert * 1e6),
                    whole(c.delete * 1e6),
                    whole(c.item_bytes),
                ]
                for name, query, c in results
            ],
        )
