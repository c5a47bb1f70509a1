"""Speed at a given recall on a catalog that stands still, against every peer."""

import numpy as np

from bench import datasets, prebuilt
from bench.datasets import Dataset
from bench.engine import Engine, Shelflife
from bench.measure import Contestant, race, seconds
from bench.peers import OUR_EF_CONSTRUCTION
from bench.plan import Plan
from bench.report import Page, progress, ratio, whole
from bench.vectors import exact_neighbours

TARGETS = (0.95, 0.99)
PLOTTED = (0.9, *TARGETS)
INSERT_TURNS = 10


def label(engine: Engine) -> str:
    return f"{engine.name} {engine.variant}".strip()


def speed_cell(contestant: Contestant, target: float, speed: float | None) -> str:
    return whole(speed) + (" (above the target)" if contestant.overshoots(target) else "")


def insert_rates(data: Dataset, engines: list[Engine], settling: list[float]) -> list[float | None]:
    """The full indexes take turns at inserting the queries, so this comes last. Each insert also
    bears its share of the seconds that its index took to settle."""
    share = len(data.queries) / len(data.base)
    spent = {i: share * settling[i] for i, engine in enumerate(engines) if engine.grows}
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
    engines += plan.baselines(data, len(data.base))
    ours = len(engines)
    for engine in engines:
        engine.add(np.arange(len(data.base)), data.base)
    engines += [prebuilt.load(plan, *peer, data) for peer in prebuilt.wanted(plan)]
    settling = [seconds(engine.settle) for engine in engines]
    progress(f"{data.name}: racing")
    contestants = [Contestant(engine, engine.prepare(data.queries), truth) for engine in engines]
    curves = [race(contestants, target, 9 if target == TARGETS[0] else 3) for target in PLOTTED]
    speeds = curves[-len(TARGETS) :]
    inserts = insert_rates(data, engines, settling)

    def best(names: set[str], target: int) -> int:
        places = [i for i, each in enumerate(contestants) if each.engine.name in names]
        return max(places, key=lambda i: speeds[target][i] or 0)

    names = list(dict.fromkeys(each.engine.name for each in contestants))
    page.text(f"## {data.name}: {len(data.base):,} x {data.dim}")
    page.table(
        ["index", "queries/s at 0.95", "Shelflife is", "at 0.99", "Shelflife is", "inserts/s"],
        [
            [
                label(each.engine),
                *(
                    cell
                    for target, row in zip(TARGETS, speeds, strict=True)
                    for cell in (
                        speed_cell(each, target, row[i]),
                        ratio(row[0], row[i]) if i else "",
                    )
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
    for rivals in ({"hnswlib"} & set(names), set(names[ours:])):
        summary += [
            ratio(row[0], row[best(rivals, t)]) if rivals else "" for t, row in enumerate(speeds)
        ]
    alike = [i for i, e in enumerate(engines) if e.variant.endswith(f" {OUR_EF_CONSTRUCTION}")]
    for places in ([best({"hnswlib"}, 0)] if "hnswlib" in names else [], alike):
        summary.append(ratio(inserts[0], inserts[places[0]]) if places else "")
    if plan.baseline:
        summary += [ratio(row[0], row[1]) for row in (*speeds, inserts)]
    return summary


def run(plan: Plan) -> None:
    page = plan.page("static", "A catalog that stands still")
    rows = [compare(plan, page, data) for data in plan.load(*datasets.LIKE_ITEMS)]
    page.text("## Summary")
    header = ["set", "over hnswlib, 0.95", "0.99", "over the fastest peer, 0.95", "0.99"]
    header += ["inserts over hnswlib", f"with its ef_construction at {OUR_EF_CONSTRUCTION}"]
    if plan.baseline:
        header += ["over the baseline, 0.95", "0.99", "inserts"]
    used = [i for i in range(len(header)) if any(row[i] for row in rows)]
    page.table([header[i] for i in used], [[row[i] for i in used] for row in rows])
