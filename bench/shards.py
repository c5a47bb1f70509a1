"""What the router adds to a query, and what a shard pays for the others' records."""

from contextlib import ExitStack

import numpy as np

from bench.broker import Broker, filled_broker
from bench.datasets import Dataset
from bench.engine import BUILD
from bench.harness import Daemon, launched, put_load, running
from bench.plan import Plan
from bench.report import Page, progress, ratio

SHARD_COUNTS = (1, 3, 6)
FIXED_EF = "--set=search.ef=32"  # so that every process does the same throughout


def microseconds(seconds: float) -> str:
    return f"{seconds * 1e6:,.1f}"


def record_costs(page: Page, data: Dataset, broker: Broker) -> None:
    rows = []
    for name, shard in [("applied", "0/1"), ("skipped, 1,023 times in 1,024", "0/1024")]:
        with running(broker, data, f"--shard={shard}") as daemon:
            daemon.await_ready()
            spent = [daemon.cpu_seconds(threads) for threads in ("writer", "")]
        rows.append([name, *(microseconds(each / len(data.base)) for each in spent)])
    page.table(["a record", "the writer's CPU, us", "the whole process's"], rows)


def query_costs(data: Dataset, daemon: Daemon, backend: Daemon, duration: int) -> list[str]:
    alone = put_load(daemon, data.queries, 1, duration)
    before = [each.cpu_seconds("http") for each in (daemon, backend)]
    busy = put_load(daemon, data.queries, 8, duration)
    after = [each.cpu_seconds("http") for each in (daemon, backend)]
    spent = [(end - start) / busy.requests for start, end in zip(before, after, strict=True)]
    cells = [microseconds(each) for each in (alone.median, alone.p99, *spent)]
    return cells if daemon is not backend else [*cells[:2], "", cells[3]]


def busy_cost(data: Dataset, router: Daemon) -> float:
    before = router.cpu_seconds("http")
    requests = put_load(router, data.queries, 8, 1).requests
    return (router.cpu_seconds("http") - before) / requests


def routing_costs(plan: Plan, page: Page, data: Dataset, broker: Broker) -> None:
    rows, duration = [], 1 if plan.quick else 5
    programs = [BUILD / "shelflife"]
    if plan.baseline:
        programs.append(plan.baseline.parents[1] / "shelflife")
    costs = []
    for count in SHARD_COUNTS:
        progress(f"{data.name}: {count} shards")
        with ExitStack() as stack:
            shards = [
                stack.enter_context(running(broker, data, f"--shard={index}/{count}", FIXED_EF))
                for index in range(count)
            ]
            for shard in shards:
                shard.await_ready()
            flags = [f"--backend={shard.url}" for shard in shards]
            routers = [stack.enter_context(launched("route", *flags, program=p)) for p in programs]
            for router in routers:
                router.await_ready()
            if count == 1:
                rows.append(["no router", *query_costs(data, shards[0], shards[0], duration)])
            rows.append(
                [f"a router over {count}", *query_costs(data, routers[0], shards[0], duration)]
            )
            turns = [
                [busy_cost(data, router) for router in routers] for _ in range(2 * duration - 1)
            ]
            costs.append(np.median(turns, axis=0))
    header = [
        "a query",
        "alone: median us",
        "p99",
        "8 at once: the router's CPU, us",
        "one shard's",
    ]
    page.table(header, rows)
    slopes, intercepts = np.polyfit(SHARD_COUNTS, costs, 1)
    page.table(
        [
            "a line through the router's CPU",
            "us a query",
            "us more for each shard",
            "over the last row",
        ],
        [
            [name, microseconds(intercept), microseconds(slope), ratio(slope, slopes[-1])]
            for name, intercept, slope in zip(
                ("Shelflife", "baseline"), intercepts, slopes, strict=False
            )
        ],
    )


def run(plan: Plan) -> None:
    page = plan.page("shards", "Shards and the router")
    for data in plan.load("sift:l2"):
        progress(f"{data.name}: filling the broker")
        page.text(f"## {data.name}: {len(data.base):,} x {data.dim}, as JSON arrays")
        with filled_broker(data) as broker:
            record_costs(page, data, broker)
            routing_costs(plan, page, data, broker)
