"""How the default width settles at the target recall, and follows a catalog that grows tenfold."""

import time

import numpy as np

from bench import datasets
from bench.datasets import Dataset
from bench.engine import Shelflife
from bench.plan import Plan
from bench.report import progress
from bench.vectors import exact_neighbours, recall

TOPS = (1, 10, 100)
AUDITED_SHARES = (0, 0.1, 1)


def settle(engine: Shelflife, data: Dataset, size: int, k: int) -> tuple[list[str], float]:
    """Recall is measured on queries that are never audited. Also returns an audit's seconds."""
    audited, unseen = np.array_split(data.queries, 2)
    truth = exact_neighbours(data.base[:size], unseen, data.metric, k)
    cells, done, spent = [], 0, 0.0
    for count in (int(share * len(audited)) for share in AUDITED_SHARES):
        start = time.process_time()
        width = engine.audit(audited[done:count], k)
        done, spent = count, spent + time.process_time() - start
        cells.append(f"{recall(engine.search(unseen, k, width), truth):.3f} ({width})")
    return cells, spent / done


def run(plan: Plan) -> None:
    page = plan.page("tuning", "The default width")
    rows: list[list[str]] = []
    for data in plan.load(*datasets.SETS):
        engine, size = Shelflife(data.dim, data.metric, len(data.base)), 0
        table = {k: [data.name, str(k)] for k in TOPS}
        for grown in (len(data.base) // 10, len(data.base)):
            progress(f"{data.name}: {grown:,} items")
            engine.add(np.arange(size, grown), data.base[size:grown])
            size = grown
            for k in TOPS:
                cells, each = settle(engine, data, size, k)
                table[k] += cells + [f"{0.02 * 60 / each:,.0f}"] * (size == len(data.base))
        rows += table.values()
    page.text("Recall at the default width, which is in brackets, with a target of 0.95.")
    later = [f"{int(share * plan.queries / 2):,} audits" for share in AUDITED_SHARES[1:]]
    header = ["set", "k", "a tenth of the set", *later, "grown tenfold", *later]
    page.table([*header, "audits a minute"], rows)
