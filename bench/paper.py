"""The experiment of Xu et al.: ten steps of deletes, inserts and queries, under each strategy."""

from itertools import accumulate

from bench.datasets import Dataset
from bench.measure import race
from bench.plan import Plan
from bench.report import Page, progress, ratio, whole
from bench.workload import Window, row_order, shelflife_in

STEPS = 10
TOPS = (10, 20, 100)
RECALL = 0.8
STRATEGIES = ("pure", "mask", "local", "global", "splice")


def compare(page: Page, data: Dataset, pattern: str) -> None:
    step = len(data.base) // 100
    window = Window(data, row_order(data, pattern), 90 * step)
    title = f"{data.name}, {pattern}"
    progress(f"{title}: building")
    # The paper's mask never frees anything.
    tenants = [shelflife_in(window, strategy=name, mask_percent=100) for name in STRATEGIES]
    names = ("rebuild", *STRATEGIES)
    speeds: dict[int, list[list[float | None]]] = {k: [] for k in TOPS}  # by step, then by name
    spent: list[list[float]] = []

    for number in range(1, STEPS + 1):
        progress(f"{title}: step {number} of {STEPS}")
        rebuild = shelflife_in(window, number * step)
        upkeep = [rebuild.fill_seconds]
        for tenant in tenants:
            before = tenant.insert_seconds + tenant.delete_seconds
            tenant.slide(step)
            upkeep.append(tenant.insert_seconds + tenant.delete_seconds - before)
        truth = window.truth(number * step, max(TOPS))
        for k in TOPS:
            contestants = [each.contestant(truth[:, :k]) for each in (rebuild, *tenants)]
            speeds[k].append(race(contestants, RECALL, rounds=3))
        querying = [step / speed if speed else float("nan") for speed in speeds[10][-1]]
        spent.append([a + b for a, b in zip(upkeep, querying, strict=True)])

    page.text(f"## {title}: {window.size:,} live, {step:,} deletes, inserts and queries a step")
    totals = [list(accumulate(row[i] for row in spent)) for i in range(len(names))]
    last = [speeds[k][-1] for k in TOPS]
    page.table(
        ["after the last step", *(f"top {k}, queries/s" for k in TOPS), "total seconds"],
        [
            [
                name,
                *(f"{whole(row[i])} ({ratio(row[i], row[0])})" for row in last),
                f"{totals[i][-1]:.1f}",
            ]
            for i, name in enumerate(names)
        ],
    )
    steps = range(1, STEPS + 1)
    for k in TOPS:
        relative = {
            name: (steps, [(row[i] or 0) / (row[0] or 1) for row in speeds[k]])
            for i, name in enumerate(names)
        }
        page.plot(f"{title}, top {k}", ("step", "queries a second, over the rebuild"), relative)
    operations = [3 * step * number for number in steps]
    times = {name: (operations, total) for name, total in zip(names, totals, strict=True)}
    page.plot(f"{title}, total time", ("operations", "seconds"), times, log=True)


def run(plan: Plan) -> None:
    page = plan.page("paper", "The paper's experiment")
    for data in plan.load("sift:l2"):
        for pattern in ("random", "clustered"):
            compare(page, data, pattern)
