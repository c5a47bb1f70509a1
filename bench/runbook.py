"""Follows the insert, delete, replace and search steps of big-ann-benchmarks runbooks."""

import statistics
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from bench import peers
from bench.datasets import Dataset
from bench.engine import Engine, Shelflife
from bench.measure import Contestant, race, seconds
from bench.plan import Plan
from bench.report import Page, progress, whole
from bench.vectors import BadInputError, Ids, exact_neighbours

MEASURED_SEARCHES = 10
Step = dict[str, Any]
BOUNDS = {
    "insert": ("start", "end"),
    "delete": ("start", "end"),
    "replace": ("tags_start", "tags_end", "ids_start", "ids_end"),
    "search": (),
}


def read_runbooks(path: Path) -> dict[str, list[Step]]:
    try:
        books = {
            name: [book[number] for number in sorted(key for key in book if isinstance(key, int))]
            for name, book in yaml.safe_load(path.read_bytes()).items()
        }
        for steps in books.values():
            for step in steps:
                step.update({key: int(step[key]) for key in BOUNDS[step["operation"]]})
    except (OSError, yaml.YAMLError, AttributeError, KeyError, TypeError, ValueError) as error:
        raise BadInputError(f"{path} is not a runbook: {error!r}") from error
    return books


class Follower:
    """Keeps several indexes in step. A tag that comes back gets a new id."""

    def __init__(self, data: Dataset, engines: list[Engine], tags: int) -> None:
        self.data, self.engines = data, engines
        self.ids = np.full(tags, -1)
        self.rows = np.zeros(tags, np.int64)
        self.issued = 0
        self.maintenance = [0.0] * len(engines)

    def change(self, tags: Ids, rows: Ids | None) -> None:
        """Deletes whatever the tags hold, then gives them the rows."""
        old = self.ids[tags][self.ids[tags] >= 0]
        self.ids[tags] = -1
        if rows is not None:
            self.ids[tags], self.rows[tags] = self.issued + np.arange(len(tags)), rows
            self.issued += len(tags)
        for place, engine in enumerate(self.engines):
            if len(old):
                self.maintenance[place] += seconds(engine.remove, old)
            if rows is not None and len(rows):
                vectors = engine.prepare(self.data.base[rows])
                self.maintenance[place] += seconds(engine.add, self.ids[tags], vectors)

    def measure(self) -> list[float | None]:
        live = np.flatnonzero(self.ids >= 0)
        nearest = exact_neighbours(
            self.data.base[self.rows[live]], self.data.queries, self.data.metric, 10
        )
        truth = self.ids[live][nearest]
        return race(
            [Contestant(e, e.prepare(self.data.queries), truth) for e in self.engines],
            0.95,
            rounds=3,
        )


def follow(plan: Plan, page: Page, data: Dataset, name: str, steps: list[Step]) -> None:
    extent = max((step[key] for step in steps for key in BOUNDS[step["operation"]]), default=1)
    scale = min(1, len(data.base) / max(extent, 1))

    def span(start: int, end: int) -> Ids:
        return np.arange(int(start * scale), int(end * scale))

    shape = data.dim, data.metric, len(data.base)
    rivals = [factory(*shape) for package, factory in peers.DYNAMIC if plan.wants(package)]
    engines: list[Engine] = [Shelflife(*shape), *rivals]
    follower = Follower(data, engines, len(data.base))
    searches = [number for number, step in enumerate(steps) if step["operation"] == "search"]
    measured = searches[:: -max(1, len(searches) // MEASURED_SEARCHES)]
    speeds = []
    for number, step in enumerate(steps):
        bounds = [step[key] for key in BOUNDS[step["operation"]]]
        if bounds:
            tags = span(*bounds[:2])
            rows = (int(bounds[-2] * scale) + np.arange(len(tags))) % len(data.base)
            follower.change(tags, None if step["operation"] == "delete" else rows)
        elif number in measured and (follower.ids >= 0).sum() >= 100:
            progress(f"{name}: step {number + 1} of {len(steps)}")
            speeds.append(follower.measure())

    page.text(f"## {name} on {data.name}, at {100 * scale:.3g}% of its size")
    table = []
    for place, engine in enumerate(engines):
        reached = [speed for row in speeds if (speed := row[place])]
        mean = statistics.geometric_mean(reached) if reached else None
        table.append(
            [
                engine.name,
                whole(mean),
                f"{len(reached)} of {len(speeds)}",
                f"{follower.maintenance[place]:.1f}",
            ]
        )
    page.table(
        ["index", "queries/s at 0.95, geometric mean", "steps at 0.95", "seconds of updates"], table
    )


def run(plan: Plan) -> None:
    if not plan.runbooks:
        progress("no --runbook was given")
        return
    books = {
        f"{path.stem} ({name})": steps
        for path in plan.runbooks
        for name, steps in read_runbooks(path).items()
    }
    page = plan.page("runbooks", "Runbooks")
    for data in plan.load("sift:l2"):
        for name, steps in books.items():
            follow(plan, page, data, name, steps)
