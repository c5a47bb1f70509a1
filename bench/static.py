"""Speed at a given recall on a catalog that stands still, against every peer."""

import statistics

import numpy as np

from bench import datasets, peers
from bench.datasets import Dataset
from bench.engine import Shelflife
from bench.measure import Contestant, race, seconds
from bench.plan import Plan
from bench.report import Page, progress, ratio, whole
from bench.vectors import Ids, exact_neighbours

TARGETS = (0.95, 0.99)


def build(factory: peers.Factory, data: Dataset, truth: Ids) -> tuple[Contestant, float]:
    """Also returns the inserts a second."""
    engine = factory(data.dim, data.metric, len(data.base))
    progress(f"{data.name}: building {engine.name} {engine.variant}")
    vectors = engine.prepare(data.base)
    spent = seconds(engine.add, np.arange(len(vectors)), vectors)
    return Contestant(engine, engine.prepare(data.queries), truth), len(vectors) / spent


def plot(page: Page, title: str, contestants: list[Contestant]) -> None:
    series = {}
    for contestant in contestants:
        points = [p for _, p in sorted(contestant.points.items()) if p.recall >= 0.85]
        for point in points:
            point.times = point.times or [contestant.time(point.width)[0] for _ in range(3)]
        series[contestant.engine.name] = (
            [p.recall for p in points],
            [1 / statistics.median(p.times) for p in points],
        )
    page.plot(title, ("recall@10", "queries a second, one core"), series, log=True)


def compare(plan: Plan, page: Page, data: Dataset) -> list[str]:
    """Returns the set's row of the summary."""
    truth = exact_neighbours(data.base, data.queries, data.metric, 10)
    factories: list[peers.Factory] = [Shelflife]
    for package, usual, others in peers.STATIC:
        if plan.wants(package):
            factories += [usual, *others] if plan.sweep else [usual]
    contestants, insert_rates = zip(*(build(f, data, truth) for f in factories), strict=True)
    progress(f"{data.name}: racing")
    speeds = [race(contestants, target) for target in TARGETS]

    def best(names: set[str], target: int) -> int:
        places = [i for i, each in enumerate(contestants) if each.engine.name in names]
        return max(places, key=lambda i: speeds[target][i] or 0)

    names = list(dict.fromkeys(each.engine.name for each in contestants))
    page.text(f"## {data.name}: {len(data.base):,} x {data.dim}")
    page.table(
        ["index", "queries/s at 0.95", "Shelflife is", "at 0.99", "Shelflife is", "inserts/s"],
        [
            [
                f"{each.engine.name} {each.engine.variant}".strip(),
                *(
                    cell
                    for row in speeds
                    for cell in (whole(row[i]), ratio(row[0], row[i]) if i else "")
                ),
                whole(insert_rates[i]),
            ]
            for i, each in enumerate(contestants)
        ],
    )
    plot(page, data.name, [contestants[best({name}, 0)] for name in names])

    summary = [data.name]
    for rivals in ({"hnswlib"} & set(names), set(names[1:])):
        summary += [
            ratio(row[0], row[best(rivals, t)]) if rivals else "" for t, row in enumerate(speeds)
        ]
    inserts = (
        ratio(insert_rates[0], insert_rates[best({"hnswlib"}, 0)]) if "hnswlib" in names else ""
    )
    return [*summary, inserts, f"{contestants[0].point(0).recall:.3f}"]


def run(plan: Plan) -> None:
    page = plan.page("static", "A catalog that stands still")
    rows = [compare(plan, page, data) for data in plan.load(*datasets.SETS)]
    page.text("## Summary")
    header = ["set", "over hnswlib, 0.95", "0.99", "over the fastest peer, 0.95", "0.99"]
    page.table([*header, "inserts over hnswlib", "recall by default"], rows)
