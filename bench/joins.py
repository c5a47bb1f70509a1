"""What a join costs: a campaign's pause, an auction by its fields, and a stream of prices.

The items are inserted once, and every later daemon loads that checkpoint. Each item has a copy of
its campaign's fields, so that a daemon without the join can hold the same auction.
"""

import json
import os
import signal
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.auction import COUNTRIES, FORMULAS, PER_ADVERTISER, SIZES, TARGET, Market, microseconds
from bench.broker import PARTITIONS, TOPIC, Broker, as_base64, empty_topics
from bench.datasets import Dataset
from bench.feed import ByItsCpu, OverHttp, Query, encoded
from bench.harness import Daemon, running, wait_for
from bench.measure import race
from bench.plan import Plan
from bench.report import Page, progress, ratio, whole

CAMPAIGN = (
    "--set=join.campaign.topic=campaigns",
    "--set=join.campaign.on=campaign_id",
    "--set=join.campaign.required=true",
)
OFFER = "--set=join.offer.topic=prices"
ON_THE_ITEM = "--set=search.targeting_field=own_targeting"

LARGE, SMALL = 0, 1  # campaigns, each of which has the item of its own number
SMALL_SIZE, USUAL_SIZE = 10, 100
FIRST_ITEMS = 100  # that are there before the backfill
LONG_AGO = "2001-01-01T00:00:00Z"
SECONDS_BETWEEN_PAUSES, IDLE_PAUSES = 0.02, 500
TIMED_CHANGES, SECONDS_TO_SETTLE = 400, 0.005
QUERIES, AUCTION_ROUNDS = 25, 21
PRICE_CHANGES, PRICE_ROUNDS = 100_000, 9


class Campaigns:
    """Which campaign each item is in, and the campaigns' rows."""

    def __init__(self, size: int, broker: Broker) -> None:
        self.broker, self.count = broker, size // USUAL_SIZE
        self.market = Market(self.count)
        self.market.bids[[LARGE, SMALL]], self.market.countries[[LARGE, SMALL]] = 1, 0
        self.pacings = self.market.rng.uniform(0.5, 1, self.count).round(3)
        self.of_item = self.market.rng.integers(SMALL + 1, self.count, size=size)
        self.of_item[LARGE::10] = LARGE
        self.of_item[SMALL : 10 * SMALL_SIZE : 10] = SMALL

    def row(self, campaign: int) -> Query:
        return {
            "bid": float(self.market.bids[campaign]),
            "pacing": float(self.pacings[campaign]),
            "targeting": {"country": COUNTRIES[self.market.countries[campaign]]},
        }

    def send(self, campaign: int, **changes: object) -> None:
        self.broker.send(campaign, json.dumps(self.row(campaign) | changes).encode())

    def change(self, daemon: Daemon, campaign: int, **changes: object) -> float:
        """Returns the seconds until a lookup of one of its items shows the change."""
        start, partition = time.monotonic(), campaign % PARTITIONS
        offset = self.broker.ends[partition]
        self.send(campaign, **changes)
        self.broker.producer.flush()
        after = [{"topic": self.broker.topic, "partition": partition, "offset": offset}]
        body = json.dumps({"ids": [campaign], "after": after, "timeout_ms": 60_000})
        status, answer = daemon.request("/v1/items", body.encode())
        spent = time.monotonic() - start
        if status != 200 or bool(json.loads(answer)["missing"]) != bool(changes.get("expires_at")):
            raise RuntimeError(f"a change of a campaign is not in the answer {answer!r}")
        return spent


def applied(daemon: Daemon, broker: Broker) -> int:
    partitions = daemon.status()["partitions"]
    return sum(each["offset"] for each in partitions if each["topic"] == broker.topic)


@contextmanager
def held(daemon: Daemon) -> Iterator[None]:
    os.kill(daemon.pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(daemon.pid, signal.SIGCONT)


@contextmanager
def backlog_for(daemon: Daemon, broker: Broker) -> Iterator[None]:
    """The daemon is held while records are sent, so that it does not compete with the producer."""
    before = broker.sent
    with held(daemon):
        yield
        broker.producer.flush()
        os.sync()
    wait_for(lambda: applied(daemon, broker) > before)


@dataclass
class Trial:
    page: Page
    data: Dataset
    items: Broker
    prices: Broker
    campaigns: Campaigns
    folder: Path

    def send_items(self, first: int, end: int) -> None:
        advertisers = Market(len(self.data.base)).advertisers.tolist()
        copies = []
        for campaign in range(self.campaigns.count):
            fields = self.campaigns.row(campaign) | {"campaign_id": campaign, "price": 1}
            fields["own_targeting"] = fields.pop("targeting")
            copies.append(json.dumps(fields)[1:-1].encode())
        for item in range(first, end):
            vector, copy = as_base64(self.data.base[item]), copies[self.campaigns.of_item[item]]
            metadata = b'{%s,"advertiser":%d}' % (copy, advertisers[item])
            self.items.send(item, b'%s,"metadata":%s}' % (vector[:-1], metadata))

    def pause_until(self, daemon: Daemon, done: Callable[[int], bool]) -> list[float]:
        """Pauses and resumes the large campaign in turn, and leaves it running."""
        delays: list[float] = []
        while not delays or not done(len(delays)):
            for end in LONG_AGO, None:
                delays.append(self.campaigns.change(daemon, LARGE, expires_at=end))
                time.sleep(SECONDS_BETWEEN_PAUSES)
        return delays

    def backfill(self) -> None:
        """It leaves the checkpoint that the other measurements load."""
        for campaign in range(self.campaigns.count):
            self.campaigns.send(campaign)
        self.send_items(0, FIRST_ITEMS)
        self.campaigns.broker.producer.flush()
        self.items.producer.flush()
        with running(self.items, self.data, *CAMPAIGN, f"--data-dir={self.folder}") as daemon:
            daemon.await_ready()
            with backlog_for(daemon, self.items):
                self.send_items(FIRST_ITEMS, len(self.data.base))
            busy = self.pause_until(
                daemon, lambda _: applied(daemon, self.items) == self.items.sent
            )
            daemon.await_rest()
            idle = self.pause_until(daemon, lambda count: count >= IDLE_PAUSES)

        def row(name: str, delays: list[float]) -> list[str]:
            times = [f"{1e3 * each:.1f}" for each in np.quantile(delays, [0.5, 0.99, 1])]
            over_idle = ratio(float(np.quantile(delays, 0.99)), float(np.quantile(idle, 0.99)))
            return [name, whole(len(delays)), *times, over_idle]

        header = ["a pause, from record to visible", "samples", "median, ms", "p99", "worst"]
        rows = [row("on an idle daemon", idle), row("during the backfill", busy)]
        self.page.table([*header, "p99 over idle"], rows)

    @contextmanager
    def restarted(self, *flags: str) -> Iterator[Daemon]:
        with tempfile.TemporaryDirectory() as copy:
            (Path(copy) / "checkpoint").hardlink_to(self.folder / "checkpoint")
            settings = f"--data-dir={copy}", "--set=index.learn_percent=0"
            with running(self.items, self.data, *settings, *flags) as daemon:
                daemon.await_ready()
                yield daemon
                os.kill(daemon.pid, signal.SIGKILL)  # which spares it a last checkpoint

    def asking(self, daemon: Daemon, rank: str) -> OverHttp:
        """The columns that the formula needs are there when it returns."""
        auction = {
            "rank": rank,
            "context": {"country": COUNTRIES[0]},
            "group_by": {"field": "advertiser", "limit": PER_ADVERTISER},
        }
        queries = [auction | {"vector": encoded(each)} for each in self.data.queries[:QUERIES]]
        OverHttp(daemon, queries[:1]).ask(10)
        daemon.await_rest()
        return OverHttp(daemon, queries)

    def auction(self, plain: Daemon, joined: Daemon) -> None:
        rows, vectors = [], self.data.queries[:QUERIES]
        for formula in FORMULAS:
            rank = f"{formula} * pacing"
            by_campaign = rank.replace("bid * pacing", "campaign.bid * campaign.pacing")
            engines = self.asking(plain, rank), self.asking(joined, by_campaign)
            truth = engines[0].ask(max(SIZES), exact=True)
            for k in SIZES:
                best = truth[:, : min(k, int((truth >= 0).sum(axis=1).min()))]
                own, through_join = race(
                    [ByItsCpu(each, vectors, best) for each in engines], TARGET, AUCTION_ROUNDS
                )
                costs = [microseconds(own), microseconds(through_join), ratio(own, through_join)]
                rows.append([f"`{rank}`", str(best.shape[1]), *costs])
        header = [f"the auction, CPU at {TARGET}", "k", "on the item, µs", "on the campaign, µs"]
        self.page.table([*header, "cost"], rows)

    def writer_times(self, daemon: Daemon, field: str, values: list[object]) -> list[str]:
        """The median for each of the two campaigns, less the writer's self-searches. Those come at
        regular times, so the campaigns take their turns in a random order."""

        def spent() -> float:
            return daemon.cpu_seconds("writer") - daemon.metrics()["lookup_seconds_total"]

        times: dict[int, list[float]] = {SMALL: [], LARGE: []}
        rng = np.random.default_rng(5)
        for value in values * (TIMED_CHANGES // len(values)):
            for campaign in rng.permutation(list(times)).tolist():
                before = spent()
                self.campaigns.change(daemon, campaign, **{field: value})
                time.sleep(SECONDS_TO_SETTLE)  # in which it brings its other buffer up to date
                times[campaign].append(spent() - before)
        small, large = (1e6 * statistics.median(each) for each in times.values())
        return [whole(small), whole(large), ratio(large, small)]

    def one_record(self, daemon: Daemon) -> None:
        sizes = np.bincount(self.campaigns.of_item)[[SMALL, LARGE]]
        self.page.table(
            ["the writer's CPU", *(f"{size:,} ads, µs" for size in sizes), "cost"],
            [
                ["to pause or resume", *self.writer_times(daemon, "expires_at", [LONG_AGO, None])],
                ["to reprice", *self.writer_times(daemon, "bid", [0.5, 4, 2, 1])],
            ],
        )

    def price_rates(self, daemon: Daemon, broker: Broker, form: bytes, seed: int) -> list[float]:
        """Changes a second, by the clock and by the CPU time of all of the daemon's threads."""
        rng = np.random.default_rng(seed)
        items = rng.integers(len(self.data.base), size=PRICE_CHANGES).tolist()
        prices = rng.uniform(1, 100, PRICE_CHANGES).tolist()
        cpu = daemon.cpu_seconds("")
        with backlog_for(daemon, broker):
            for item, price in zip(items, prices, strict=True):
                broker.send(item, form % price)
        left, start = broker.sent - applied(daemon, broker), time.monotonic()
        wait_for(lambda: applied(daemon, broker) == broker.sent)
        return [left / (time.monotonic() - start), PRICE_CHANGES / (daemon.cpu_seconds("") - cpu)]

    def price_changes(self) -> None:
        """The daemons take turns. The one with the join reads the updates too, untimed."""
        for item in range(len(self.data.base)):
            self.prices.send(item, b'{"price":1}')
        self.prices.producer.flush()
        row, update = b'{"price":%.2f}', b'{"op":"update","metadata":{"price":%.2f}}'
        by_rows, by_updates = [], []
        with self.restarted(OFFER) as with_join, self.restarted() as plain:
            self.asking(with_join, "similarity * offer.price")
            self.asking(plain, "similarity * price")
            for seed in range(PRICE_ROUNDS):
                with held(plain):
                    by_rows.append(self.price_rates(with_join, self.prices, row, seed))
                with held(with_join):
                    by_updates.append(self.price_rates(plain, self.items, update, seed))
                wait_for(lambda: applied(with_join, self.items) == self.items.sent)
        joined, updated = np.median(by_rows, axis=0), np.median(by_updates, axis=0)
        self.page.table(
            ["price changes", "`update` events", "through a join", "the join is"],
            [
                [name, whole(theirs), whole(ours), ratio(ours, theirs)]
                for name, ours, theirs in zip(
                    ("a second", "a second of CPU"), joined, updated, strict=True
                )
            ],
        )

    def measure(self) -> None:
        self.page.text(f"## {self.data.name}: {len(self.data.base):,} x {self.data.dim}")
        progress(f"{self.data.name}: the backfill")
        self.backfill()
        progress(f"{self.data.name}: the auction")
        with self.restarted(*CAMPAIGN) as joined:
            with self.restarted(ON_THE_ITEM) as plain:
                self.auction(plain, joined)
            self.one_record(joined)
        progress(f"{self.data.name}: price changes")
        self.price_changes()


def run(plan: Plan) -> None:
    page = plan.page("joins", "Joins")
    for data in plan.load("sift:cosine"):
        with (
            tempfile.TemporaryDirectory() as folder,
            empty_topics(TOPIC, "prices", "campaigns") as [items, prices, rows],
        ):
            campaigns = Campaigns(len(data.base), rows)
            Trial(page, data, items, prices, campaigns, Path(folder)).measure()
