"""A whole feed in one request over HTTP, against plain queries for as many results."""

import base64
import json
import os
import shutil
import signal
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bench.broker import as_base64, filled_broker
from bench.datasets import Dataset
from bench.engine import Engine, Shelflife
from bench.harness import Daemon, running, wait_for
from bench.measure import Contestant, race
from bench.plan import Plan
from bench.report import Page, progress, ratio, whole
from bench.vectors import Ids, Vectors, exact_neighbours

Query = dict[str, Any]

K, LARGEST_K, TARGET, ROUNDS = 1000, 10_000, 0.95, 31
QUERIES, LARGEST_QUERIES = 40, 10
SHARES, EXCLUDED = (4, 3, 2, 1), 200
IN_STOCK, ITEMS_PER_PRODUCT, ITEMS_PER_BRAND, PER_BRAND = 0.8, 3, 200, 3


def encoded(vector: Vectors) -> str:
    return base64.b64encode(vector.data).decode()


def describer(size: int) -> Callable[[Vectors], bytes]:
    """Gives each item its metadata at random. The lower a brand's number, the more items it has."""
    rng = np.random.default_rng(7)

    def describe(vector: Vectors) -> bytes:
        stock, product, brand, price = rng.random(4).tolist()
        metadata = {
            "in_stock": stock < IN_STOCK,
            "product": f"p{int(product * size / ITEMS_PER_PRODUCT)}",
            "brand": f"brand {int(brand**2 * size / ITEMS_PER_BRAND)}",
            "price": round(100 * price, 2),
        }
        return b'%s,"metadata":%s}' % (as_base64(vector)[:-1], json.dumps(metadata).encode())

    return describe


class OverHttp(Engine):
    """It has its queries from the start, and is told only how many to ask."""

    name = "Shelflife, over HTTP"

    def __init__(self, daemon: Daemon, queries: list[Query]) -> None:
        self.daemon, self.queries = daemon, queries

    def add(self, ids: Ids, vectors: Vectors) -> None:
        raise NotImplementedError("it takes its items from Kafka")

    def ask(self, k: int, **fields: object) -> Ids:
        """One request follows another at once, as one search does another in process."""
        bodies = [json.dumps({**query, "k": k, **fields}).encode() for query in self.queries]
        answers = [self.daemon.request("/v1/search", body)[1] for body in bodies]
        found = np.full((len(answers), k), -1)
        for row, answer in zip(found, answers, strict=True):
            results = json.loads(answer)["results"]
            row[: len(results)] = [int(result["id"]) for result in results]
        return found

    def search(self, queries: Vectors, k: int, ef: int) -> Ids:
        return self.ask(k, ef=ef or None)

    def min_ef(self, k: int) -> int:
        return k // 10


class ByItsCpu(Contestant):
    """That of the daemon's threads that serve HTTP, with the kernel's work for them."""

    engine: OverHttp

    def time(self, ef: int) -> tuple[float, Ids]:
        before = self.engine.daemon.cpu_seconds("http")
        found = self.engine.search(self.queries, self.truth.shape[1], ef)
        return (self.engine.daemon.cpu_seconds("http") - before) / len(found), found


def feeds(data: Dataset) -> list[Query]:
    """Each user has four interests, and has seen the items that are nearest to them."""
    interests = data.queries[: QUERIES * len(SHARES)]
    seen = exact_neighbours(data.base, interests, data.metric, EXCLUDED // len(SHARES))
    users = zip(np.split(interests, QUERIES), np.split(seen, QUERIES), strict=True)
    return [
        {
            "sources": [
                {"vector": encoded(vector), "share": share}
                for vector, share in zip(vectors, SHARES, strict=True)
            ],
            "filter": {"in_stock": True},
            "exclude": [str(item) for item in excluded.flat],
            "group_by": [{"field": "product"}, {"field": "brand", "limit": PER_BRAND}],
            "fields": ["brand", "price"],
        }
        for vectors, excluded in users
    ]


def plain(data: Dataset, daemon: Daemon, count: int, k: int) -> ByItsCpu:
    vectors = data.queries[:count]
    engine = OverHttp(daemon, [{"vector": encoded(vector)} for vector in vectors])
    return ByItsCpu(engine, vectors, exact_neighbours(data.base, vectors, data.metric, k))


def compare(page: Page, data: Dataset, daemon: Daemon, bare: Shelflife) -> None:
    feed = OverHttp(daemon, feeds(data))
    over_http = plain(data, daemon, QUERIES, K)
    largest = min(LARGEST_K, len(data.base) // 2)
    contestants = [
        Contestant(bare, over_http.queries, over_http.truth),
        over_http,
        plain(data, daemon, LARGEST_QUERIES, largest),
        ByItsCpu(feed, over_http.queries, feed.ask(K, exact=True)),
    ]
    with daemon.sharing_a_core():
        speeds = race(contestants, TARGET, ROUNDS)
    rows = [
        (f"plain, k = {K:,}, in process", ""),
        ("the same over HTTP", f"{ratio(speeds[0], speeds[1])} that in process"),
        (f"plain, k = {largest:,}, over HTTP", f"{ratio(speeds[1], speeds[2])} k = {K:,}"),
        (f"the feed, k = {K:,}, over HTTP", f"{ratio(speeds[1], speeds[3])} a plain query"),
    ]
    page.text(f"## {data.name}: {len(data.base):,} x {data.dim}")
    page.table(
        ["", f"CPU at {TARGET}, µs", "cost", "by default, µs", "recall"],
        [
            [name, whole(speed and 1e6 / speed), cost, *by_default(contestant)]
            for (name, cost), speed, contestant in zip(rows, speeds, contestants, strict=True)
        ],
    )


def by_default(contestant: Contestant) -> list[str]:
    """With the ef of a daemon that has only just started."""
    point = replace(contestant, points={}).point(0)
    return [whole(1e6 * point.times[0]), f"{point.recall:.3f}"]


def load_copy(data: Dataset, daemon: Daemon, folder: Path) -> Shelflife:
    """The daemon's own catalog, in this process."""
    os.kill(daemon.pid, signal.SIGUSR1)
    wait_for(lambda: daemon.metrics()["checkpoints_total"])
    with tempfile.TemporaryDirectory() as copy:
        shutil.copytree(folder, copy, dirs_exist_ok=True)
        return Shelflife(data.dim, data.metric, len(data.base), saved=Path(copy))


def run(plan: Plan) -> None:
    page = plan.page("feed", "A whole feed in one request")
    for data in plan.load("sift:cosine"):
        progress(f"{data.name}: building")
        with (
            tempfile.TemporaryDirectory() as folder,
            filled_broker(data, describer(len(data.base))) as broker,
            running(broker, data, "--set=index.learn_percent=0", f"--data-dir={folder}") as daemon,
        ):
            daemon.await_ready()
            compare(page, data, daemon, load_copy(data, daemon, Path(folder)))
