"""The whole catalog replaced five times, against a rebuild and the peers that can delete."""

from collections.abc import Callable
from functools import partial

from bench import peers
from bench.datasets import Dataset
from bench.engine import Baseline, Engine, Shelflife
from bench.measure import race
from bench.memory import resident_bytes
from bench.plan import Plan
from bench.report import Page, progress, ratio, whole
from bench.workload import STEPS_PER_TURNOVER, TURNOVERS, Tenant, Window, row_order


def compare(plan: Plan, page: Page, data: Dataset, pattern: str) -> None:
    step = len(data.base) // 2 // STEPS_PER_TURNOVER
    window = Window(data, row_order(data, pattern), step * STEPS_PER_TURNOVER)
    strategies = ("splice", "global", "local", "mask", "pure") if plan.sweep else ("splice",)
    factories: dict[str, Callable[[int, str, int], Engine]] = {
        f"Shelflife, {name}": partial(Shelflife, strategy=name) for name in strategies
    }
    factories |= {package: factory for package, factory in peers.DYNAMIC if plan.wants(package)}
    if plan.baseline:
        factories["baseline"] = partial(Baseline, library=plan.baseline)
    tenants, growth = {}, {}
    for name, factory in factories.items():
        progress(f"{data.name}, {pattern}: {TURNOVERS} turnovers of {name}")
        empty = resident_bytes()
        tenants[name] = Tenant(factory(data.dim, data.metric, window.size), window).fill()
        filled = resident_bytes()
        for _ in range(TURNOVERS * STEPS_PER_TURNOVER):
            tenants[name].slide(step)
        growth[name] = ratio(resident_bytes() - empty, max(filled - empty, 1))

    replaced = TURNOVERS * window.size
    rebuild = Tenant(Shelflife(data.dim, data.metric, window.size), window, replaced).fill()
    truth = window.truth(replaced, 10)
    contestants = [tenant.contestant(truth) for tenant in (rebuild, *tenants.values())]
    speeds = [race(contestants, target, rounds=31) for target in (0.95, 0.99)]

    def speed_cells(place: int) -> list[str]:
        return [cell for row in speeds for cell in (whole(row[place]), ratio(row[place], row[0]))]

    rows = [
        ["Shelflife, rebuilt", *speed_cells(0), whole(window.size / rebuild.fill_seconds), "", ""]
    ]
    for place, (name, tenant) in enumerate(tenants.items(), 1):
        costs = [
            whole(replaced / tenant.insert_seconds),
            f"{tenant.delete_seconds / tenant.insert_seconds:.2f}",
        ]
        rows.append([name, *speed_cells(place), *costs, growth[name]])
    page.text(f"## {data.name}, {pattern}: {window.size:,} live")
    header = ["index", "queries/s at 0.95", "of the rebuild", "at 0.99", "of the rebuild"]
    page.table([*header, "inserts/s", "a delete, in inserts", "memory over the first fill"], rows)


def run(plan: Plan) -> None:
    page = plan.page("churn", "Five turnovers")
    for data in plan.load("sift:l2", "fashion:l2", "words:cosine", "words:ip", "glosses:ip"):
        for pattern in plan.patterns:
            compare(plan, page, data, pattern)
