"""The whole daemon: catching up from Kafka, answering over HTTP, and a mass expiry."""

import json
import os
import re
import signal
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bench.broker import Broker, as_json, filled_broker
from bench.crowd import HEAVY_METADATA, Crowd
from bench.datasets import Dataset
from bench.engine import Shelflife
from bench.harness import Daemon, Meanwhile, put_load, running
from bench.measure import MAX_EF, Contestant, seconds
from bench.memory import resident_bytes
from bench.plan import Plan
from bench.report import progress, ratio, whole
from bench.vectors import exact_neighbours

CHURN_PER_SECOND = 2000
CONNECTIONS = 4
CHECKPOINTS = 10
Rows = list[list[str]]


def since(before: dict[str, float], after: dict[str, float]) -> dict[str, float]:
    return {name: value - before.get(name, 0) for name, value in after.items()}


def bound_of(change: dict[str, float], histogram: str, share: float) -> str:
    """The bucket that holds that share of the observations."""
    bound = min(
        float(found[1])
        for key, value in change.items()
        if (found := re.fullmatch(histogram + r'_bucket\{le="(.*)"\}', key))
        and value >= share * change[f"{histogram}_count"]
    )
    return f"under {bound * 1e3:g} ms"


def visible_within(change: dict[str, float]) -> str:
    name = "record_to_visible_seconds"
    mean = change[f"{name}_sum"] / change[f"{name}_count"]
    return f"mean {mean * 1e3:.1f} ms, p99 {bound_of(change, name, 0.99)}"


def cpu_ticks() -> NDArray[np.int64]:
    """The machine's, by kind. The last is the time stolen from it, if it is a virtual one."""
    return np.array(Path("/proc/stat").read_text().split()[1:9], np.int64)


def spread(times: list[float]) -> str:
    return f"median {np.median(times) * 1e3:.1f} ms, worst {max(times) * 1e3:.1f} ms"


class Trial:
    def __init__(self, data: Dataset, broker: Broker, daemon: Daemon, duration: int) -> None:
        self.data, self.broker, self.daemon, self.duration = data, broker, daemon, duration
        self.oldest, self.size = 0, len(data.base)

    def replace_oldest(self) -> int:
        """Returns the new id."""
        self.broker.send(self.oldest, None)
        self.broker.send(
            self.oldest + self.size, as_json(self.data.base[self.oldest % self.size] * 1.001)
        )
        self.oldest += 1
        return self.oldest + self.size - 1

    def churn_until(self, done: Callable[[], bool]) -> None:
        start, first = time.monotonic(), self.oldest
        while not done():
            while 2 * (self.oldest - first) < (time.monotonic() - start) * CHURN_PER_SECOND:
                self.replace_oldest()
            time.sleep(0.002)
        self.daemon.catch_up(self.broker)

    def churn_alone(self) -> Rows:
        with self.broker.delays() as delays:
            before, end = self.daemon.metrics(), time.monotonic() + 3 * self.duration
            self.churn_until(lambda: time.monotonic() > end)
        mean, p99 = np.mean(delays) * 1e3, np.quantile(delays, 0.99) * 1e3
        return [
            [
                f"record to visible, {CHURN_PER_SECOND:,} events/s",
                visible_within(since(before, self.daemon.metrics())),
            ],
            [
                "of which the broker's: record to an idle consumer",
                f"mean {mean:.1f} ms, p99 {p99:.1f} ms",
            ],
        ]

    def put_load(self, meanwhile: Meanwhile | None = None) -> str:
        """The queries are moved a little, so that every number has all its digits."""
        queries = self.data.queries + np.abs(self.data.queries).mean() / 1000
        load = put_load(self.daemon, queries, CONNECTIONS, self.duration, meanwhile)
        return f"{whole(load.per_second)} a second, p99 {load.p99 * 1e3:.1f} ms"

    def cost_of_load(self) -> tuple[str, str]:
        before, spent = self.daemon.metrics(), self.daemon.cpu_seconds("http")
        speed = self.put_load()
        change = since(before, self.daemon.metrics())
        count = change["query_duration_seconds_count"]
        searching = change["query_duration_seconds_sum"] / count
        rest = (self.daemon.cpu_seconds("http") - spent) / count - searching
        return speed, f"{searching * 1e6:.0f} us searching, {rest * 1e6:.0f} beyond that"

    def load_alone(self) -> Rows:
        speed, apart = self.cost_of_load()
        with self.daemon.sharing_a_core():
            together = self.cost_of_load()[1]
        return [
            ["HTTP queries, at recall 0.95", speed],
            ["server CPU a query, waking wrk on the other core", apart],
            ["server CPU a query, with no client to wake", together],
        ]

    def load_and_churn(self) -> Rows:
        before = self.daemon.metrics()
        return [
            ["HTTP queries, under that churn", self.put_load(self.churn_until)],
            ["record to visible, under both", visible_within(since(before, self.daemon.metrics()))],
        ]

    def beside_a_crowd(self) -> Rows:
        """Costly clients of every kind, beside churn and a plain query every few milliseconds."""
        heavy, vector = range(-500, 0), self.data.base[0].tolist()
        for item in heavy:
            event = {"vector": self.data.base[-item].tolist(), "metadata": HEAVY_METADATA}
            self.broker.send(item, json.dumps(event).encode())
        self.daemon.catch_up(self.broker)
        queries, end = list[float](), time.monotonic() + self.duration

        def time_is_up() -> bool:
            queries.append(self.time_query(len(queries)))
            return time.monotonic() > end

        with Crowd(self.daemon.connection.port, vector).at_work():
            before = self.daemon.metrics()
            self.churn_until(time_is_up)
        change = since(before, self.daemon.metrics())
        for item in heavy:
            self.broker.send(item, None)
        return [
            [
                "a query beside costly clients",
                f"p99 {np.quantile(queries, 0.99) * 1e3:.1f} ms, {spread(queries)}",
            ],
            ["record to visible, beside them", visible_within(change)],
            [
                "the longest wait for a publish, beside them",
                bound_of(change, "writer_round_seconds", 1),
            ],
        ]

    def time_query(self, number: int) -> float:
        body, start = as_json(self.data.queries[number % len(self.data.queries)]), time.monotonic()
        if self.daemon.request("/v1/search", body)[0] != 200:
            raise RuntimeError("a plain query failed")
        return time.monotonic() - start

    def checkpoints(self, count: int = CHECKPOINTS) -> Rows:
        """One straight after another, under churn and a query every few milliseconds."""
        queries, memory, asked = list[float](), list[float](), list[str | None]()

        def all_written() -> bool:
            queries.append(self.time_query(len(queries)))
            memory.append(resident_bytes(self.daemon.pid))
            if (latest := self.daemon.status()["checkpoint_at"]) not in asked:
                if len(asked) == count:
                    return True
                asked.append(latest)
                os.kill(self.daemon.pid, signal.SIGUSR1)
            return False

        with self.broker.delays() as delays:
            before = self.daemon.metrics()
            self.churn_until(all_written)
        change = since(before, self.daemon.metrics())
        size, spent = (
            self.daemon.metrics()["checkpoint_bytes"],
            change["checkpoint_duration_seconds_sum"],
        )
        return [
            [
                f"checkpoints under churn, {count} in a row",
                f"{size / 2**20:,.0f} MiB in {spent / count:.1f} s each",
            ],
            ["a query meanwhile", spread(queries)],
            ["the longest wait for a publish", bound_of(change, "writer_round_seconds", 1)],
            ["the worst record to visible", bound_of(change, "record_to_visible_seconds", 1)],
            ["the broker's worst", f"{max(delays) * 1e3:.1f} ms"],
            ["peak memory", ratio(max(memory), before["resident_memory_bytes"])],
        ]

    def mass_expiry(self) -> Rows:
        """The newer half is given one expiry time, and queries go on until the repairs end."""
        doomed = range(self.oldest + self.size // 2, self.oldest + self.size)
        moment = time.time() + 2 + len(doomed) / 50_000
        for item in doomed:
            self.broker.send(item, b'{"op":"update","expires_at":%.3f}' % moment)
        self.daemon.catch_up(self.broker)
        time.sleep(max(0, moment - time.time()))

        queries: list[float] = []
        activations: list[float] = []
        while not queries or self.daemon.metrics()["repair_backlog"] > 10:
            queries.append(self.time_query(len(queries)))
            start, item = time.monotonic(), self.replace_oldest()
            while (
                self.daemon.request(f"/v1/items/{item}")[0] != 200 and time.monotonic() < start + 60
            ):
                time.sleep(0.001)
            activations.append(time.monotonic() - start)

        return [
            [f"{len(doomed):,} items expire at once: repaired in", f"{time.time() - moment:.1f} s"],
            ["a query meanwhile", spread(queries)],
            ["an activation meanwhile, sent to visible", spread(activations)],
        ]


def without_daemon(data: Dataset) -> tuple[float, int]:
    """Inserts a second, and the ef for recall 0.95."""
    size = len(data.base)
    engine = Shelflife(data.dim, data.metric, size)
    rate = size / seconds(engine.add, np.arange(size), data.base)
    truth = exact_neighbours(data.base, data.queries, data.metric, 10)
    bracket = Contestant(engine, data.queries, truth).bracket(0.95)
    return rate, bracket[1].ef if bracket else MAX_EF


def measure(data: Dataset, broker: Broker, duration: int, folder: str) -> Rows:
    size = len(data.base)
    progress(f"{data.name}: bare inserts")
    bare, ef = without_daemon(data)
    flags = f"--data-dir={folder}", f"--set=search.ef={ef}"

    progress(f"{data.name}: catching up")
    start = time.monotonic()
    with running(broker, data, *flags) as daemon:
        daemon.await_ready()
        replay = time.monotonic() - start
        rate = size / replay
        if (items := daemon.status()["items"]) != size:
            raise RuntimeError(f"the daemon is ready with {items:,} of {size:,} items")
        rows = [
            [
                "catching up from JSON arrays",
                f"{whole(rate)} events/s, {ratio(rate, bare)} of bare inserts",
            ],
            [
                "resident, with what Kafka's queue left",
                f"{whole(resident_bytes(daemon.pid) / size)} bytes an item",
            ],
        ]
        progress(f"{data.name}: queries, churn and checkpoints")
        trial = Trial(data, broker, daemon, duration)
        ticks = cpu_ticks()
        rows += trial.load_alone() + trial.churn_alone()
        rows += trial.load_and_churn() + trial.checkpoints() + trial.beside_a_crowd()
        ticks = cpu_ticks() - ticks
        rows += [["CPU time that the host withheld meanwhile", f"{ticks[-1] / ticks.sum():.0%}"]]

    progress(f"{data.name}: a restart and a mass expiry")
    start = time.monotonic()
    with running(broker, data, *flags) as trial.daemon:
        trial.daemon.await_ready()
        restart = time.monotonic() - start
        resident = resident_bytes(trial.daemon.pid) / size
        rows += [
            [
                "a restart, until ready",
                f"{restart:.1f} s, {replay / restart:.0f}x faster than replay",
            ],
            ["resident after it, with Kafka's queue empty", f"{whole(resident)} bytes an item"],
        ]
        return rows + trial.mass_expiry()


def run(plan: Plan) -> None:
    page = plan.page("daemon", "The whole daemon")
    for data in plan.load("sift:l2"):
        progress(f"{data.name}: filling the broker")
        with filled_broker(data) as broker, tempfile.TemporaryDirectory() as folder:
            rows = measure(data, broker, 2 if plan.quick else 10, folder)
        page.text(f"## {data.name}: {len(data.base):,} x {data.dim}")
        page.table(["", "measured"], rows)
