"""A catalog that arrives one cluster at a time, against the same catalog shuffled."""

import numpy as np

from bench import peers
from bench.datasets import Dataset
from bench.engine import Engine, Shelflife
from bench.measure import Contestant, race
from bench.plan import Plan
from bench.report import Page, progress, ratio, whole
from bench.static import TARGETS, label
from bench.vectors import cluster_order, exact_neighbours, unit

ITEMS_PER_CLUSTER = 200


def compare(plan: Plan, page: Page, data: Dataset) -> None:
    size = len(data.base)
    shape = data.dim, data.metric, size
    rows = unit(data.base) if data.metric == "cosine" else data.base
    ordered = data.base[cluster_order(rows, min(size // ITEMS_PER_CLUSTER, 500))]
    engines: list[Engine] = [Shelflife(*shape), Shelflife(*shape), Shelflife(*shape)]
    engines[0].variant, engines[2].variant = "on shuffled items", "before its lookups"
    engines += plan.baselines(data, size)
    engines += [peers.Hnswlib(*shape)] if plan.wants("hnswlib") else []
    shuffled_truth, truth = (
        exact_neighbours(base, data.queries, data.metric, 10) for base in (data.base, ordered)
    )
    contestants = []
    for place, engine in enumerate(engines):
        progress(f"{data.name}: building {label(engine)}")
        engine.add(np.arange(size), engine.prepare(ordered if place else data.base))
        if place != 2:
            engine.settle()
        queries = engine.prepare(data.queries)
        contestants.append(Contestant(engine, queries, truth if place else shuffled_truth))
    speeds = [race(contestants, target) for target in TARGETS]
    page.text(f"## {data.name}: {size:,} x {data.dim}")
    page.table(
        ["index", "queries/s at 0.95", "of the first", "at 0.99", "of the first"],
        [
            [label(e), *(cell for row in speeds for cell in (whole(row[i]), ratio(row[i], row[0])))]
            for i, e in enumerate(engines)
        ],
    )


def run(plan: Plan) -> None:
    page = plan.page("arrival", "Arrival by cluster")
    for data in plan.load("sift:l2", "words:cosine", "glosses:cosine"):
        compare(plan, page, data)
