"""How time and memory grow with the catalog."""

import numpy as np

from bench.engine import Shelflife
from bench.measure import Contestant, race, seconds
from bench.memory import resident_bytes
from bench.plan import Plan
from bench.report import progress, whole
from bench.vectors import exact_neighbours

TENTHS = (1, 2, 5, 10)


def run(plan: Plan) -> None:
    page = plan.page("scale", "Growth")
    for data in plan.load("sift:l2"):
        engine = Shelflife(data.dim, data.metric, len(data.base))
        rows = []
        size = grown = 0
        for tenths in TENTHS:
            ids = np.arange(size, len(data.base) * tenths // 10)
            progress(f"{data.name}: growing to {size + len(ids):,}")
            before = resident_bytes()
            spent = seconds(engine.add, ids, data.base[size : size + len(ids)])
            grown += resident_bytes() - before
            size += len(ids)
            truth = exact_neighbours(data.base[:size], data.queries, data.metric, 10)
            contestant = Contestant(engine, data.queries, truth)
            speed = race([contestant], 0.95)[0]
            rows.append([whole(size), whole(len(ids) / spent), whole(speed), whole(grown / size)])
        page.text(f"## {data.name}")
        page.table(["items", "inserts/s", "queries/s at 0.95", "bytes an item"], rows)
