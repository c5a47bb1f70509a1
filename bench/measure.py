"""Speed at a given recall, measured so that a noisy machine treats all contestants alike."""

import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from bench.engine import Engine
from bench.vectors import Ids, Vectors, recall

WIDEST = 1000
ROUNDS = 5


def seconds(work: Callable[..., object], *arguments: object) -> float:
    """CPU time of the whole process, so that a library's helper threads count."""
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


@dataclass
class Point:
    width: int
    recall: float
    times: list[float] = field(default_factory=list)  # seconds a query


@dataclass
class Contestant:
    engine: Engine
    queries: Vectors  # prepared for the engine
    truth: Ids
    points: dict[int, Point] = field(default_factory=dict)

    def time(self, width: int) -> tuple[float, Ids]:
        start = time.process_time()
        found = self.engine.search(self.queries, self.truth.shape[1], width)
        return (time.process_time() - start) / len(found), found

    def point(self, width: int) -> Point:
        if width not in self.points:
            self.points[width] = Point(width, recall(self.time(width)[1], self.truth))
        return self.points[width]

    def bracket(self, target: float) -> tuple[Point, Point] | None:
        """Two close widths with the target between their recalls; or the least width, twice."""
        low = high = self.point(self.engine.least_width(self.truth.shape[1]))
        while high.recall < target:
            if high.width >= WIDEST:
                return None
            low, high = high, self.point(min(2 * high.width, WIDEST))
        while high.width > max(low.width + 1, low.width * 1.25):
            middle = self.point((low.width + high.width) // 2)
            low, high = (middle, high) if middle.recall < target else (low, middle)
        return low, high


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
                point.times.append(contestant.time(point.width)[0])
    return [_interpolate(*bracket, target) if bracket else None for bracket in brackets]
