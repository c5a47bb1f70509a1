"""Speed at a given recall, measured so that a noisy machine treats all contestants alike."""

import math
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from bench.engine import Engine
from bench.vectors import Ids, Vectors, recall

MAX_EF = 1000  # or ten times k
ROUNDS = 5
FEWEST_QUERIES, SECONDS_A_PASS = 5, 0.2


def seconds(work: Callable[..., object], *arguments: object) -> float:
    """CPU time of the whole process, so that a library's helper threads count."""
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


@dataclass
class Point:
    ef: int
    recall: float
    times: list[float] = field(default_factory=list)  # seconds a query


def _has_levelled_off(low: Point, high: Point, target: float) -> bool:
    """Whether twenty more such doublings of ef would still not do."""
    return high.recall > target / 2 and 20 * (high.recall - low.recall) < target - high.recall


@dataclass
class Contestant:
    engine: Engine
    queries: Vectors  # prepared for the engine
    truth: Ids
    points: dict[int, Point] = field(default_factory=dict)

    def time(self, ef: int) -> tuple[float, Ids]:
        start = time.process_time()
        found = self.engine.search(self.queries, self.truth.shape[1], ef)
        return (time.process_time() - start) / len(found), found

    def point(self, ef: int) -> Point:
        if ef not in self.points:
            spent, found = self.time(ef)
            self.points[ef] = Point(ef, recall(found, self.truth), [spent])
        return self.points[ef]

    def bracket(self, target: float, patience: float = math.inf) -> tuple[Point, Point] | None:
        """Two close values of ef with the target between their recalls; or the lowest ef, twice.
        It gives up once a query takes more seconds than `patience` and is still short."""
        max_ef = max(MAX_EF, 10 * self.truth.shape[1])
        low = high = self.point(self.engine.min_ef(self.truth.shape[1]))
        while high.recall < target:
            if high.ef >= max_ef or min(high.times) > patience:
                return None
            if (
                self.engine.may_level_off
                and low is not high
                and _has_levelled_off(low, high, target)
            ):
                return None
            low, high = high, self.point(min(2 * high.ef, max_ef))
        while high.ef > max(low.ef + 1, low.ef * 1.25):
            middle = self.point((low.ef + high.ef) // 2)
            low, high = (middle, high) if middle.recall < target else (low, middle)
        return low, high

    def overshoots(self, target: float) -> bool:
        """Whether even its lowest ef is well above the target, so that it is timed doing more."""
        return self.point(self.engine.min_ef(self.truth.shape[1])).recall > target + 0.002


def _interpolate(low: Point, high: Point, target: float) -> float:
    slow, quick = statistics.median(high.times), statistics.median(low.times)
    share = (target - low.recall) / (high.recall - low.recall) if low is not high else 1
    return 1 / (quick + share * (slow - quick))


def race(
    contestants: Sequence[Contestant], target: float, rounds: int = ROUNDS
) -> list[float | None]:
    """Queries a second at the target recall, or None for one that never reaches it.

    The contestants take turns, round after round, and each gets its median.
    """
    brackets = [contestant.bracket(target) for contestant in contestants]
    for bracket in brackets:
        for point in bracket or ():
            point.times.clear()
    for _ in range(rounds):
        for contestant, bracket in zip(contestants, brackets, strict=True):
            for point in bracket or ():
                point.times.append(contestant.time(point.ef)[0])
    return [_interpolate(*bracket, target) if bracket else None for bracket in brackets]


def quickest(contestants: Sequence[Contestant], target: float) -> list[Contestant]:
    """The one that is quickest at the target, by a first pass; or none if none reaches it."""
    best: list[Contestant] = []
    best_speed = 0.0
    for contestant in contestants:
        bracket = contestant.bracket(target, 1 / best_speed if best else math.inf)
        if bracket and (speed := _interpolate(*bracket, target)) > best_speed:
            best, best_speed = [contestant], speed
    return best


def affordable(contestant: Contestant) -> Contestant:
    """A peer can take a second for one query, and is then given fewer."""
    engine, queries = contestant.engine, contestant.queries
    each = seconds(engine.search, queries[:2], contestant.truth.shape[1], 100) / 2
    count = max(FEWEST_QUERIES, int(SECONDS_A_PASS / each))
    return Contestant(engine, queries[:count], contestant.truth[:count])


def own_speed(engine: Engine, queries: Vectors, truth: Ids) -> float:
    contestant = affordable(Contestant(engine, queries, truth))
    return 1 / statistics.median(contestant.time(0)[0] for _ in range(5))
