"""A place, a range of strings and targeting, against the daemon's own scan of the catalog."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from statistics import median

import numpy as np

from bench.datasets import Dataset
from bench.engine import Shelflife
from bench.measure import own_speed, seconds
from bench.report import progress, ratio, whole
from bench.vectors import Mask, Vectors, exact_neighbours, recall

SHARES = (0.0001, 0.001, 0.01, 0.1, 0.5, 1)
QUERIES, TURNS = 100, 9
EARTH_RADIUS = 6371008.8
YEAR = timedelta(days=365)
COUNTRIES, INTERESTS, AGES = 10, 10, 100


def as_time(share_of_year: float) -> str:
    return f"{datetime(2027, 1, 1, tzinfo=UTC) + share_of_year * YEAR:%Y-%m-%dT%H:%M:%SZ}"


class Attributes:
    """Drawn at random, whatever the vectors. Places are spread evenly over the globe. Each item
    targets one of 10 countries, one of 10 interests, and a minimum age from 0 to 99."""

    def __init__(self, size: int) -> None:
        rng = np.random.default_rng(5)
        self.lat = np.degrees(np.arcsin(rng.uniform(-1, 1, size))).round(5)
        self.lon = rng.uniform(-180, 180, size).round(5)
        self.listed = np.array([as_time(share) for share in rng.random(size).tolist()])
        self.country = rng.integers(COUNTRIES, size=size)
        self.interest = rng.integers(INTERESTS, size=size)
        self.min_age = rng.integers(AGES, size=size)

    def metadata(self) -> Iterator[dict[str, object]]:
        columns = self.lat, self.lon, self.listed, self.country, self.interest, self.min_age
        for lat, lon, listed, country, interest, age in zip(
            *(c.tolist() for c in columns), strict=True
        ):
            targeting = {
                "country": f"c{country}",
                "interests": f"i{interest}",
                "age": {"$gte": age},
            }
            yield {"shop": {"lat": lat, "lon": lon}, "listed": listed, "targeting": targeting}

    def place(self, share: float) -> tuple[object, Mask]:
        lat, lon, angle = np.radians(52.5), np.radians(13.4), np.arccos(1 - 2 * share)
        north, east = np.radians(self.lat), np.radians(self.lon)
        cosines = np.sin(lat) * np.sin(north) + np.cos(lat) * np.cos(north) * np.cos(east - lon)
        circle = {"lat": 52.5, "lon": 13.4, "meters": float(angle * EARTH_RADIUS)}
        return {"shop": {"$near": circle}}, cosines >= np.cos(angle)

    def string_range(self, share: float) -> tuple[object, Mask]:
        first, last = as_time((1 - share) / 2), as_time((1 + share) / 2)
        matches = (self.listed >= first) & (self.listed <= last)
        return {"listed": {"$gte": first, "$lte": last}}, matches

    def audience(self, share: float) -> tuple[object, Mask]:
        """Up to a hundredth, it has one country and one interest, and grows older. Then it has
        more interests, and then more countries."""
        countries = max(1, round(share * COUNTRIES))
        interests = max(1, round(share * INTERESTS * COUNTRIES / countries))
        age = round(share * AGES * INTERESTS * COUNTRIES / countries / interests) - 1
        context = {
            "country": [f"c{n}" for n in range(countries)],
            "interests": [f"i{n}" for n in range(interests)],
            "age": age,
        }
        return context, (self.country < countries) & (self.interest < interests) & (
            self.min_age <= age
        )


def speeds_in_turns(
    engine: Shelflife, queries: Vectors, condition: object, is_context: bool
) -> tuple[float, float]:
    """Queries a second without the condition and with it, which stays in force."""
    plain, restricted = [], []
    for _ in range(TURNS):
        engine.restrict(None)
        plain.append(seconds(engine.search, queries, 10, 0))
        engine.restrict(condition, is_context=is_context)
        restricted.append(seconds(engine.search, queries, 10, 0))
    return len(queries) / median(plain), len(queries) / median(restricted)


def table(data: Dataset, engine: Shelflife) -> tuple[list[str], list[list[str]]]:
    attributes, queries, rows = Attributes(len(data.base)), data.queries[:QUERIES], []
    engine.update(enumerate(attributes.metadata()))
    truth = exact_neighbours(data.base, queries, data.metric, 10)
    engine.restrict(None, exact=True)
    scan = own_speed(engine, queries, truth)
    kinds = {
        "place": attributes.place,
        "string range": attributes.string_range,
        "context": attributes.audience,
    }
    for name, condition_for in kinds.items():
        progress(f"{data.name}: {name}")
        for share in SHARES:
            condition, matches = condition_for(share)
            found = np.flatnonzero(matches)
            if not len(found):
                continue
            truth = found[
                exact_neighbours(data.base[found], queries, data.metric, min(10, len(found)))
            ]
            plain, speed = speeds_in_turns(engine, queries, condition, name == "context")
            share_found = recall(engine.search(queries, 10, 0), truth)
            cells = [
                whole(len(found)),
                whole(speed),
                f"{share_found:.3f}",
                ratio(speed, scan),
                ratio(plain, speed),
            ]
            rows.append([f"{name}, {100 * share:g}%", *cells])
    header = ["condition", "matches", "queries/s", "recall", "over a scan of the catalog"]
    return [*header, "cost, over a plain query"], rows
