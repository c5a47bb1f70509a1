"""How soon a restarted daemon serves again, in this build and in that of --baseline."""

import json
import shutil
import tempfile
import time
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from statistics import median

from bench.auction import COUNTRIES, Market
from bench.broker import Broker, as_base64, filled_broker
from bench.datasets import Dataset
from bench.engine import BUILD
from bench.harness import Daemon, running, wait_for
from bench.plan import Plan
from bench.report import progress, ratio

ROUNDS = 5

# With no ordering window, an item that was updated is saved as one event, as it is after a day.
SETTINGS = ("--set=ordering.window=0s",)


@dataclass
class Build:
    program: Path
    folder: Path


def add_fields(broker: Broker, size: int) -> None:
    market = Market(size)
    columns = (each.tolist() for each in (market.bids, market.advertisers, market.countries))
    for item, (bid, advertiser, country) in enumerate(zip(*columns, strict=True)):
        fields = {"bid": bid, "advertiser": advertiser, "country": COUNTRIES[country]}
        broker.send(item, json.dumps({"op": "update", "metadata": fields}).encode())


def save(build: Build, broker: Broker, data: Dataset) -> None:
    """A clean stop writes a checkpoint."""
    folder = f"--data-dir={build.folder}"
    with running(broker, data, folder, *SETTINGS, program=build.program) as daemon:
        daemon.catch_up(broker)
        daemon.await_rest()


def is_serving_without(daemon: Daemon, data: Dataset, item: int) -> bool:
    is_gone = daemon.request(f"/v1/items/{item}")[0] == 404
    return is_gone and daemon.request("/v1/search", as_base64(data.queries[0]))[0] == 200


def restart(build: Build, broker: Broker, data: Dataset, expired: int) -> float:
    """The item expires while the daemon is down. The checkpoint stays as it was."""
    broker.send(expired, None)
    broker.producer.flush()
    start = time.monotonic()
    folder = f"--data-dir={build.folder}"
    with running(broker, data, folder, *SETTINGS, program=build.program) as daemon:
        wait_for(lambda: is_serving_without(daemon, data, expired))
        spent = time.monotonic() - start
        daemon.kill()
    return spent


def compare(builds: list[Build], broker: Broker, data: Dataset) -> list[list[str]]:
    """The last build is the oldest, so only it has to read the whole log."""
    save(builds[-1], broker, data)
    for build in builds[:-1]:
        shutil.copytree(builds[-1].folder, build.folder)
    rows: list[list[str]] = []
    items = count()
    for catalog in ("vectors alone", "with a bid, an advertiser and a country"):
        progress(f"{data.name}: {catalog}")
        if rows:
            add_fields(broker, len(data.base))
        for build in builds:
            save(build, broker, data)
        rounds = [
            [restart(build, broker, data, next(items)) for build in builds] for _ in range(ROUNDS)
        ]
        ours, *theirs = (median(times) for times in zip(*rounds, strict=True))
        compared = [f"{theirs[0]:.1f}", ratio(theirs[0], ours)] if theirs else ["", ""]
        rows.append([catalog, f"{ours:.1f}", *compared])
    return rows


def run(plan: Plan) -> None:
    page = plan.page("restart", "A restart")
    programs = [BUILD / "shelflife"]
    if plan.baseline:
        programs.append(plan.baseline.parents[1] / "shelflife")
    for data in plan.load("sift:cosine"):
        with tempfile.TemporaryDirectory() as folder, filled_broker(data, as_base64) as broker:
            builds = [Build(program, Path(folder, str(i))) for i, program in enumerate(programs)]
            rows = compare(builds, broker, data)
        page.text(f"## {data.name}: {len(data.base):,} x {data.dim}")
        page.table(["items", "this build, s", "the baseline, s", "this build is"], rows)
