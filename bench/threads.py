"""Catching up from Kafka on one thread and on more."""

import os
import statistics
import time
from dataclasses import dataclass
from itertools import product

from bench.broker import Broker, as_base64, as_json, filled_broker
from bench.datasets import Dataset
from bench.harness import running
from bench.plan import Plan
from bench.report import progress, ratio, whole
from bench.vectors import Ids, exact_neighbours, recall

EF = 32
ROUNDS = 7


@dataclass
class CatchUp:
    seconds: float
    serial_seconds: float  # in which the writer worked alone
    recall: float


def catch_up(data: Dataset, broker: Broker, threads: int, truth: Ids) -> CatchUp:
    flags = f"--set=index.threads={threads}", "--set=index.learn_percent=0"
    with running(broker, data, *flags) as daemon:
        start = time.monotonic()
        daemon.await_ready()
        seconds, metrics = time.monotonic() - start, daemon.metrics()
        serial = metrics["writer_round_seconds_sum"] - metrics["writer_parallel_seconds_total"]
        return CatchUp(seconds, serial, recall(daemon.search(data.queries, EF), truth))


def run(plan: Plan) -> None:
    page = plan.page("threads", "Catching up on several threads")
    counts = [count for count in (1, 2, 4, 8, 16) if count <= len(os.sched_getaffinity(0))]
    rows = []
    encodings = {"JSON": as_json, "base64": as_base64}
    for data, encoding in product(plan.load("sift:l2", "e5:cosine"), encodings):
        progress(f"{data.name}: catching up")
        truth = exact_neighbours(data.base, data.queries, data.metric, 10)
        with filled_broker(data, encodings[encoding]) as broker:
            rounds = [[catch_up(data, broker, n, truth) for n in counts] for _ in range(ROUNDS)]
        alone = statistics.median(each[0].seconds for each in rounds)
        for count, runs in zip(counts, zip(*rounds, strict=True), strict=True):
            seconds = statistics.median(each.seconds for each in runs)
            serial = statistics.median(each.serial_seconds for each in runs)
            gains = [ratio(alone, seconds), f"{serial / alone:.0%}", ratio(alone, serial)]
            rows.append(
                [
                    f"{data.name}, {len(data.base):,} x {data.dim}, {encoding}",
                    str(count),
                    whole(len(data.base) / seconds),
                    f"{statistics.mean(each.recall for each in runs):.3f}",
                    *(gains if count > 1 else ["", "", ""]),
                ]
            )
    header = ["set", "threads", "events/s", f"recall at ef {EF}", "over one thread"]
    page.table([*header, "serial share", "ceiling"], rows)
