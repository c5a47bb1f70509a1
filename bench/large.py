"""Ten million items at int8: catching up from Kafka, churn, a checkpoint and a restart."""

import tempfile
import time

import numpy as np

from bench.broker import as_base64, filled_broker
from bench.daemon import Rows, Trial
from bench.datasets import Dataset
from bench.harness import Daemon, running, wait_for
from bench.memory import resident_bytes
from bench.plan import Plan
from bench.report import progress, whole
from bench.vectors import exact_neighbours, recall

TIMES = 10
QUERIES = 200
EFS = (16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)


def enlarged(data: Dataset) -> Dataset:
    """The set itself, and then each of its vectors nine more times, moved a third of the way
    towards another that is drawn at random. The queries are made in the same way."""
    rng, size = np.random.default_rng(4), len(data.base)
    base = np.empty((TIMES * size, data.dim), np.float32)
    base[:size] = data.base
    for first in range(size, len(base), size):
        base[first : first + size] = (2 * data.base + data.base[rng.permutation(size)]) / 3
    others = data.queries[rng.permutation(len(data.queries))]
    queries = ((2 * data.queries + others) / 3).astype(np.float32)
    return Dataset(data.name, data.metric, base, queries, queries)


def catch_up(daemon: Daemon, size: int) -> Rows:
    rows, start, before = [], time.monotonic(), 0
    for items in (size // 10, size // 5, size // 2, size):
        while daemon.status()["items"] < items:
            time.sleep(0.2)
        rate, start, before = (items - before) / (time.monotonic() - start), time.monotonic(), items
        rows.append([f"catching up to {items:,} items", f"{whole(rate)} events/s"])
        progress(": ".join(rows[-1]))
    daemon.await_ready()
    return rows


def run(plan: Plan) -> None:
    page = plan.page("large", "Ten million items")
    for data in map(enlarged, plan.load("sift:l2")):
        size, queries = len(data.base), data.queries[:QUERIES]
        truth = exact_neighbours(data.base, queries, data.metric, 10)
        progress(f"{data.name}: filling the broker")
        with filled_broker(data, as_base64) as broker, tempfile.TemporaryDirectory() as folder:
            flags = [f"--data-dir={folder}", "--set=index.precision=int8"]
            start = time.monotonic()
            with running(broker, data, *flags, "--set=index.learn_percent=0") as daemon:
                rows = catch_up(daemon, size)
                rows += [["until ready", f"{(time.monotonic() - start) / 60:.1f} minutes"]]
                for ef in EFS:
                    if (found := recall(daemon.search(queries, ef), truth)) >= 0.95:
                        break
                rows += [[f"recall against float32, at ef {ef}", f"{found:.3f}"]]
                rows += [["resident", f"{whole(resident_bytes(daemon.pid) / size)} bytes an item"]]
                rows += Trial(data, broker, daemon, 3).checkpoints(1)
                sent = broker.sent
            start = time.monotonic()
            with running(broker, data, *flags, f"--set=search.ef={ef}") as daemon:
                daemon.await_ready()
                rows += [["a restart, until ready", f"{time.monotonic() - start:.0f} s"]]
                wait_for(lambda: daemon.status()["items"] == size, 10)  # noqa: B023
                trial = Trial(data, broker, daemon, 3)
                trial.oldest = (sent - size) // 2
                rows += trial.load_alone() + trial.churn_alone() + trial.load_and_churn()
        page.text(f"## {data.name}, enlarged to {size:,} x {data.dim}")
        page.table(["", "measured"], rows)
