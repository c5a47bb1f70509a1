"""How the default ef settles at the target recall, and follows a catalog that grows tenfold.

Nothing is timed, so it may share the machine.
"""

import numpy as np

from bench import datasets
from bench.datasets import Dataset
from bench.engine import Shelflife
from bench.plan import Plan
from bench.report import progress
from bench.vectors import exact_neighbours, recall

TOPS = (1, 10, 100)
SAMPLED_SHARES = (0, 0.1, 1)


def converge(engine: Shelflife, data: Dataset, size: int, k: int) -> list[str]:
    """Recall is measured on queries that are never sampled."""
    sampled, unseen = np.array_split(data.queries, 2)
    truth = exact_neighbours(data.base[:size], unseen, data.metric, k)
    cells, done = [], 0
    for count in (int(share * len(sampled)) for share in SAMPLED_SHARES):
        ef = engine.measure_recall(sampled[done:count], k)
        done = count
        cells.append(f"{recall(engine.search(unseen, k, ef), truth):.3f} ({ef})")
    return cells


def run(plan: Plan) -> None:
    page = plan.page("tuning", "The default ef")
    rows: list[list[str]] = []
    for data in plan.load(*datasets.SETS):
        engine, size = Shelflife(data.dim, data.metric, len(data.base)), 0
        table = {k: [data.name, str(k)] for k in TOPS}
        for grown in (len(data.base) // 10, len(data.base)):
            progress(f"{data.name}: {grown:,} items")
            engine.add(np.arange(size, grown), data.base[size:grown])
            size = grown
            for k in TOPS:
                table[k] += converge(engine, data, size, k)
        rows += table.values()
    page.text("Recall at the default ef, which is in brackets, with a target of 0.95.")
    later = [f"{int(share * plan.queries / 2):,} samples" for share in SAMPLED_SHARES[1:]]
    header = ["set", "k", "a tenth of the set", *later, "grown tenfold", *later]
    page.table(header, rows)
