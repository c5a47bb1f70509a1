"""What each precision saves, and what it costs."""

import numpy as np

from bench import datasets
from bench.datasets import Dataset
from bench.engine import Shelflife
from bench.measure import Contestant, race, seconds
from bench.memory import resident_bytes
from bench.plan import Plan
from bench.report import progress, ratio, whole
from bench.vectors import exact_neighbours, recall

PRECISIONS = ("float32", "float16", "int8")
QUERIES, ROUNDS = 1000, 21


def compare(data: Dataset) -> list[list[str]]:
    size, queries = len(data.base), data.queries[:QUERIES]
    truth = exact_neighbours(data.base, queries, data.metric, 10)
    contestants, rows = [], []
    for precision in PRECISIONS:
        progress(f"{data.name}: {precision}")
        before = resident_bytes()
        engine = Shelflife(data.dim, data.metric, size, precision=precision)
        inserts = size / seconds(engine.add, np.arange(size), data.base)
        grown = (resident_bytes() - before) / size
        engine.settle()
        engine.restrict(None, exact=True)
        stored_truth = engine.search(queries, 10, 0)
        engine.restrict(None)
        contestants.append(Contestant(engine, queries, stored_truth))
        rows.append(
            [
                f"{data.name}, {size:,} x {data.dim}",
                precision,
                whole(grown),
                whole(inserts),
                f"{recall(stored_truth, truth):.4f}",
            ]
        )
    speeds = race(contestants, 0.95, ROUNDS)
    strict = race([Contestant(each.engine, queries, truth) for each in contestants], 0.95, ROUNDS)
    return [
        [*row, whole(speed), ratio(speed, speeds[0]), ratio(other, strict[0]) or "not reached"]
        for row, speed, other in zip(rows, speeds, strict, strict=True)
    ]


def run(plan: Plan) -> None:
    page = plan.page("precision", "Precision")
    header = ["set", "precision", "bytes an item", "inserts/s", "recall of exact, against float32"]
    header += ["queries/s at 0.95", "over float32", "the same, at 0.95 of the float32 answer"]
    sets = plan.load("e5:cosine", *datasets.LIKE_ITEMS)
    page.table(header, [row for data in sets for row in compare(data)])
