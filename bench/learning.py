"""What learning from queries gains, on sets whose queries are unlike their items."""

import numpy as np

from bench import datasets, prebuilt
from bench.datasets import Dataset
from bench.engine import Engine, Shelflife
from bench.measure import Contestant, race, seconds
from bench.plan import Plan
from bench.report import Page, progress, ratio, whole
from bench.static import TARGETS, label, speed_cell
from bench.vectors import exact_neighbours
from bench.workload import STEPS_PER_TURNOVER, TURNOVERS, Tenant, Window, row_order

SAMPLES = (0, 1000, 5000, 25_000, 75_000)
HEADLINE = SAMPLES.index(25_000)


def stages(plan: Plan, page: Page, data: Dataset) -> list[Engine]:
    """Copies of one graph, as it was after each number of samples."""
    learner = Shelflife(data.dim, data.metric, len(data.base))
    learner.add(np.arange(len(data.base)), data.base)
    copies: list[Engine] = []
    spent = 0.0
    for wanted in SAMPLES:
        count = wanted // 10 if plan.quick else wanted
        progress(f"{data.name}: learning from {count:,} samples")
        spent += seconds(learner.learn, data.samples, count - learner.samples)
        learner.settle()
        copies.append(learner.copy())
        copies[-1].variant = f"after {count:,} samples"
    page.text(f"A sample took {1000 * spent / learner.samples:.2f} ms. The peers see no queries.")
    return copies


def against_peers(plan: Plan, page: Page, data: Dataset) -> None:
    page.text(f"## {data.name}: {len(data.base):,} x {data.dim}")
    engines = stages(plan, page, data)
    for baseline in plan.baselines(data, len(data.base)):
        baseline.add(np.arange(len(data.base)), data.base)
        engines.append(baseline)
    engines += [prebuilt.load(plan, *peer, data) for peer in prebuilt.wanted(plan)]
    truth = exact_neighbours(data.base, data.queries, data.metric, 10)
    contestants = [Contestant(engine, engine.prepare(data.queries), truth) for engine in engines]
    progress(f"{data.name}: racing")
    speeds = {target: race(contestants, target, rounds=3) for target in TARGETS}
    rows = [
        [
            label(each.engine),
            *(
                cell
                for target, row in speeds.items()
                for cell in (speed_cell(each, target, row[i]), ratio(row[HEADLINE], row[i]))
            ),
        ]
        for i, each in enumerate(contestants)
    ]
    over = f"Shelflife {engines[HEADLINE].variant} is"
    page.table(["index", "queries/s at 0.95", over, "at 0.99", over], rows)
    counts = [count // 10 if plan.quick else count for count in SAMPLES]
    series = {
        f"recall {target}": (counts, [speed or float("nan") for speed in row[: len(counts)]])
        for target, row in speeds.items()
    }
    page.plot(data.name, ("samples", "queries a second, one core"), series)


def under_churn(page: Page, data: Dataset) -> None:
    step = len(data.base) // 2 // STEPS_PER_TURNOVER
    window = Window(data, row_order(data, "random"), step * STEPS_PER_TURNOVER)
    progress(f"{data.name}: {TURNOVERS} turnovers")
    learner = Shelflife(data.dim, data.metric, window.size)
    tenant = Tenant(learner, window).fill()
    for _ in range(TURNOVERS * STEPS_PER_TURNOVER):
        tenant.slide(step)
        learner.learn(data.samples, step)
    rebuild = Tenant(Shelflife(data.dim, data.metric, window.size), window, tenant.first).fill()
    truth = window.truth(tenant.first, 10)
    speeds = [race([rebuild.contestant(truth), tenant.contestant(truth)], t) for t in TARGETS]
    page.text(f"With {window.size:,} live, after {TURNOVERS} turnovers:")
    page.table(
        ["index", "queries/s at 0.95", "of the rebuild", "at 0.99", "of the rebuild"],
        [
            [name, *(cell for row in speeds for cell in (whole(row[i]), ratio(row[i], row[0])))]
            for i, name in enumerate(["rebuilt", "with a sample for each replaced item"])
        ],
    )


def run(plan: Plan) -> None:
    page = plan.page("learning", "Learning from queries")
    for data in plan.load(*datasets.WITH_QUERIES):
        against_peers(plan, page, data)
        under_churn(page, data)
