"""Speed at a given recall on a catalog that stands still, against every peer."""

import numpy as np

from bench import datasets, prebuilt
from bench.datasets import Dataset
from bench.engine import Engine, Shelflife
from bench.measure import Contestant, race, seconds
from bench.plan import Plan
from bench.report import Page, progress, ratio, whole
from bench.vectors import exact_neighbours

TARGETS = (0.95, 0.99)
PLOTTED = (0.9, *TARGETS)
INSERT_TURNS = 10


def insert_rates(data: Dataset, engines: list[Engine]) -> list[float | None]:
    """The full indexes take turns at inserting the queries, so this comes last."""
    spent = {place: 0.0 for place, engine in enumerate(engines) if engine.grows}
    for rows in np.array_split(np.arange(len(data.queries)), INSERT_TURNS):
        for place in spent:
            vectors = engines[place].prepare(data.queries[rows])
            spent[place] += seconds(engines[place].add, len(data.base) + rows, vectors)
    return [len(data.queries) / spent[i] if i in spent else None for i in range(len(engines))]


def compare(plan: Plan, page: Page, data: Dataset) -> list[str]:
    """Returns the set's row of the summary."""
    truth = exact_neighbours(data.base, data.queries, data.metric, 10)
    progress(f"{data.name}: building Shelflife")
    engines: list[Engine] = [Shelflife(data.dim, data.metric, len(data.base))]
    engines[0].add(np.arange(len(data.base)), data.base)
    engines += [prebuilt.load(plan, *peer, data) for peer in prebuilt.wanted(plan)]
    progress(f"{data.name}: racing")
    contestants = [Contestant(engine, engine.prepare(data.queries), truth) for engine in engines]
    curves = [race(contestants, target, 9 if target == TARGETS[0] else 3) for target in PLOTTED]
    speeds = curves[-len(TARGETS) :]
    inserts = insert_rates(data, engines)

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
                whole(inserts[i]) if inserts[i] else "",
            ]
            for i, each in enumerate(contestants)
        ],
    )
    series = {
        name: (PLOTTED, [row[best({name}, 0)] or float("nan") for row in curves]) for name in names
    }
    page.plot(data.name, ("recall@10", "queries a second, one core"), series, log=True)

    summary = [data.name]
    for rivals in ({"hnswlib"} & set(names), set(names[1:])):
        summary += [
            ratio(row[0], row[best(rivals, t)]) if rivals else "" for t, row in enumerate(speeds)
        ]
    over = ratio(inserts[0], inserts[best({"hnswlib"}, 0)]) if "hnswlib" in names else ""
    return [*summary, over]


def run(plan: Plan) -> None:
    page = plan.page("static", "A catalog that stands still")
    rows = [compare(plan, page, data) for data in plan.load(*datasets.SETS)]
    page.text("## Summary")
    header = ["set", "over hnswlib, 0.95", "0.99", "over the fastest peer, 0.95", "0.99"]
    page.table([*header, "inserts over hnswlib"], rows)
