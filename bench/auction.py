"""The best items by value, as an ad server asks for them, and plain queries for as many.

A third of the items are eligible, bids are lognormal, and an advertiser may have three results.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bench import peers, prebuilt
from bench.datasets import Dataset
from bench.engine import Engine, Shelflife
from bench.measure import Contestant, quickest, race, seconds
from bench.plan import Plan
from bench.report import Page, progress, ratio, whole
from bench.vectors import Ids, Vectors, exact_neighbours, recall, unit

Values = NDArray[np.float64]

SIZES = (100, 1000)
QUERIES, SCANNED_QUERIES, TUNING_QUERIES = 100, 10, 100
CHOOSING_QUERIES = 15  # by which the rival is chosen, since some take a second for each
TARGET = 0.95
SAMPLES = 25_000  # that are learnt from, where the queries are unlike the items
COUNTRIES = ("de", "fr", "it")  # the first is the eligible one
ITEMS_PER_ADVERTISER, PER_ADVERTISER = 20, 3
BID_DEVIATION = 0.7
TURNOVER_STEPS = 20
SCANNED_PER_FETCHED = (4, 12, 36)  # that a peer tries

FORMULAS: dict[str, Callable[[Values], Values]] = {
    "exp(similarity / 0.05) * bid": lambda similarity: np.exp(similarity / 0.05),
    "exp(similarity / 0.15) * bid": lambda similarity: np.exp(similarity / 0.15),
    "similarity * bid": lambda similarity: similarity,
}


class Market:
    """The items' metadata, and an auction among any of them."""

    def __init__(self, size: int) -> None:
        self.rng = np.random.default_rng(5)
        self.countries = self.rng.integers(len(COUNTRIES), size=size)
        self.advertisers = self.rng.integers(size // ITEMS_PER_ADVERTISER + 1, size=size)
        self.eligible = self.countries == 0
        self.bids = np.empty(size)
        self.redraw(np.arange(size))

    def redraw(self, ids: Ids) -> None:
        self.bids[ids] = np.exp(BID_DEVIATION * self.rng.standard_normal(len(ids))).round(4)

    def describe(self, engine: Shelflife, ids: Ids) -> None:
        columns = ids, self.bids[ids], self.advertisers[ids], self.countries[ids]
        engine.update(
            (item, {"bid": bid, "advertiser": advertiser, "country": COUNTRIES[country]})
            for item, bid, advertiser, country in zip(*(c.tolist() for c in columns), strict=True)
        )

    def values(self, formula: str, ids: Ids, similarities: Vectors) -> Values:
        return FORMULAS[formula](similarities.astype(np.float64)) * self.bids[ids]

    def winners(self, ids: Ids, values: Values, k: int) -> Ids:
        """Of eligible items. There are -1s where they are too few."""
        considered = k + k // 4
        while True:
            considered = min(considered, len(ids))
            best = np.argpartition(values, -considered)[-considered:] if considered else ids
            ranked = ids[best[np.argsort(-values[best])]]
            order = np.argsort(self.advertisers[ranked], kind="stable")
            grouped = self.advertisers[ranked[order]]
            allowed = np.ones(considered, bool)
            allowed[order[PER_ADVERTISER:]] = grouped[PER_ADVERTISER:] != grouped[:-PER_ADVERTISER]
            found = ranked[allowed][:k]
            if len(found) == k:
                return found
            if considered == len(ids):
                return np.pad(found, (0, k - len(found)), constant_values=-1)
            considered *= 2


class Scan(Engine):
    """Every item's similarity, by BLAS."""

    name = "NumPy scan"

    def __init__(self, base: Vectors, market: Market, formula: str) -> None:
        self.base, self.market, self.formula = base, market, formula
        self.eligible = np.flatnonzero(market.eligible)

    def add(self, ids: Ids, vectors: Vectors) -> None:
        raise NotImplementedError

    def answer(self, similarities: Vectors, k: int) -> Ids:
        values = self.market.values(self.formula, self.eligible, similarities[self.eligible])
        return self.market.winners(self.eligible, values, k)

    def search(self, queries: Vectors, k: int, ef: int) -> Ids:
        return np.array([self.answer(self.base @ query, k) for query in queries])

    def min_ef(self, k: int) -> int:
        return 1


class Reranked(Engine):
    """A peer that fetches k * ef neighbours, among which NumPy holds the auction."""

    def __init__(self, peer: peers.Partitioned, market: Market, formula: str, scanned: int) -> None:
        self.peer, self.market, self.formula, self.scanned = peer, market, formula, scanned
        self.name = peer.name

    def add(self, ids: Ids, vectors: Vectors) -> None:
        raise NotImplementedError

    def search(self, queries: Vectors, k: int, ef: int) -> Ids:
        fetched = min(k * ef, len(self.market.bids))
        leaves = -(-self.scanned * fetched // peers.ITEMS_PER_LEAF)
        answers = []
        for ids, similarities in zip(*self.peer.fetch(queries, fetched, leaves), strict=True):
            kept = self.market.eligible[ids] & (ids >= 0) & ~np.isnan(similarities)
            values = self.market.values(self.formula, ids[kept], similarities[kept])
            answers.append(self.market.winners(ids[kept], values, k))
        return np.array(answers)

    def min_ef(self, k: int) -> int:
        return 2


@dataclass
class Setting:
    data: Dataset
    engine: Shelflife
    market: Market
    rivals: list[peers.Partitioned]
    base: Vectors  # of unit length, under cosine
    queries: Vectors

    def ask_plainly(self) -> None:
        self.engine.restrict(None)
        self.engine.rank(None)

    def ask_by(self, formula: str) -> None:
        self.engine.restrict({"country": COUNTRIES[0]})
        self.engine.rank(formula, "advertiser", PER_ADVERTISER)
        self.engine.search(self.queries[:1], 10, 0)
        self.engine.maintain()

    def values_of(self, formula: str, answers: Ids) -> list[Values]:
        found = (ids[ids >= 0] for ids in answers)
        rows = zip(self.queries, found, strict=True)
        return [self.market.values(formula, ids, self.base[ids] @ query) for query, ids in rows]

    def share_captured(self, formula: str, found: Ids, truth: Ids) -> float:
        """The mean over the queries. A loss is set against the values' sizes: some are negative."""
        pairs = zip(self.values_of(formula, found), self.values_of(formula, truth), strict=True)
        return 1 - float(
            np.mean([(best.sum() - ours.sum()) / abs(best).sum() for ours, best in pairs])
        )


def microseconds(speed: float | None) -> str:
    return whole(speed and 1e6 / speed)


def learn(engine: Shelflife, data: Dataset) -> None:
    """As a daemon would have, after some minutes of traffic."""
    engine.settle()
    if not np.shares_memory(data.samples, data.base):
        engine.learn(data.samples, min(SAMPLES, len(data.samples) // 2))


def race_plainly(plan: Plan, setting: Setting, k: int) -> list[str]:
    data, queries = setting.data, setting.queries
    truth = exact_neighbours(data.base, queries, data.metric, k)
    setting.ask_plainly()
    others = [prebuilt.load(plan, *peer, data) for peer in prebuilt.wanted(plan)]
    best = quickest([Contestant(peer, peer.prepare(queries), truth) for peer in others], TARGET)
    contestants = [Contestant(setting.engine, queries, truth)]
    ours, *speeds = race([*contestants, *best], TARGET)
    if not best:
        return [str(k), microseconds(ours), "", "", ""]
    theirs = speeds[0]
    return [
        str(k),
        microseconds(ours),
        best[0].engine.name,
        microseconds(theirs),
        ratio(ours, theirs),
    ]


def race_auction(setting: Setting, formula: str, k: int) -> list[str]:
    engine, market, queries = setting.engine, setting.market, setting.queries
    scan = Scan(setting.base, market, formula)
    truth = np.array([scan.answer(row, k) for row in queries @ setting.base.T])
    scanning = Contestant(scan, queries[:SCANNED_QUERIES], truth[:SCANNED_QUERIES])
    few = queries[:CHOOSING_QUERIES], truth[:CHOOSING_QUERIES]
    fetching = [
        Contestant(Reranked(peer, market, formula, scanned), peer.prepare(few[0]), few[1])
        for peer in setting.rivals
        for scanned in SCANNED_PER_FETCHED
    ]
    [rival] = quickest([scanning, *fetching], TARGET)
    if isinstance(rival.engine, Reranked):
        rival = Contestant(rival.engine, rival.engine.peer.prepare(queries), truth)

    setting.ask_by(formula)
    ours, theirs = race([Contestant(engine, queries, truth), rival], TARGET)
    engine.measure_recall(setting.data.queries[-TUNING_QUERIES:], k)
    by_default = len(queries) / seconds(engine.search, queries, k, 0)
    found = engine.search(queries, k, 0)
    captured = setting.share_captured(formula, found, truth)

    setting.ask_plainly()
    nearest = exact_neighbours(setting.data.base, queries, setting.data.metric, k)
    [plain] = race([Contestant(engine, queries, nearest)], TARGET)
    return [
        f"`{formula}`",
        str(k),
        microseconds(ours),
        rival.engine.name,
        microseconds(theirs),
        ratio(ours, theirs),
        ratio(plain, ours),
        microseconds(by_default),
        f"{recall(found, truth):.3f}",
        f"{captured:.2%}",
    ]


def auction_table(page: Page, setting: Setting) -> list[list[str]]:
    header = ["formula", "k", "at 0.95, µs", "the rival", "its µs", "Shelflife is"]
    header += ["cost over a plain query", "by default, µs", "recall", "value captured"]
    rows = [race_auction(setting, formula, k) for formula in FORMULAS for k in SIZES]
    page.table(header, rows)
    return rows


def plot(page: Page, title: str, rows: list[list[str]]) -> None:
    """Of the rows of an auction's table in which both reached the target."""
    cases, ours, theirs = [], [], []
    for formula, k, our_time, _, their_time, lead, *_ in rows:
        if lead:
            cases.append(f"{formula.strip('`')}, k = {k}")
            ours.append(float(our_time.replace(",", "")) / 1000)
            theirs.append(float(their_time.replace(",", "")) / 1000)
    label = f"milliseconds of CPU a query, at recall {TARGET}"
    page.bars(title, label, cases, {"Shelflife": ours, "the quickest rival": theirs})


def turn_over(setting: Setting) -> None:
    """Each item expires and comes back, while as many others change their bids."""
    engine, market, size = setting.engine, setting.market, len(setting.base)
    for ids in np.array_split(market.rng.permutation(size), TURNOVER_STEPS):
        engine.remove(ids)
        engine.add(ids, setting.data.base[ids])
        changed = np.union1d(ids, market.rng.integers(size, size=len(ids)))
        market.redraw(changed)
        market.describe(engine, changed)


def compare(plan: Plan, page: Page, data: Dataset) -> None:
    progress(f"{data.name}: building Shelflife")
    size, is_cosine = len(data.base), data.metric == "cosine"
    engine, market = Shelflife(data.dim, data.metric, size), Market(size)
    engine.add(np.arange(size), data.base)
    market.describe(engine, np.arange(size))
    learn(engine, data)
    rivals = [prebuilt.load(plan, *peer, data) for peer in peers.PARTITIONED if plan.wants(peer[0])]
    base, queries = (unit(rows) if is_cosine else rows for rows in (data.base, data.queries))
    partitioned = [rival for rival in rivals if isinstance(rival, peers.Partitioned)]
    setting = Setting(data, engine, market, partitioned, base, queries[:QUERIES])

    page.text(f"## {data.name}: {size:,} x {data.dim}")
    header = ["plain, k", "at 0.95, µs", "the fastest peer", "its µs", "Shelflife is"]
    page.table(header, [race_plainly(plan, setting, k) for k in SIZES])
    if data.metric == "l2":
        page.text("The formulas are not meant for l2, where the similarity is negative.")
        return
    plot(page, data.name, auction_table(page, setting))
    progress(f"{data.name}: a turnover")
    turn_over(setting)
    page.text("After every item has been replaced, with the bids changing:")
    auction_table(page, setting)


def run(plan: Plan) -> None:
    page = plan.page("auction", "The best items by value")
    for data in plan.load("sift:cosine", "e5:cosine", "users:ip", "mpnet:cosine"):
        compare(plan, page, data)
