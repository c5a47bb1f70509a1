"""Measures how much of the exact answers the approximate search finds."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import batched
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .answers import Answer, Hit
from .errors import ApiError, InputError, warn
from .exchange import Operation
from .operations import send_batch
from .queries import Query, Search, encode_batch

# An exact search of a large catalog is slow, and a request must end within the client's timeout.
QUERIES_PER_REQUEST = 8


@dataclass(frozen=True, eq=False)
class Recall:
    """A query that has no exact results is NaN in `per_query`, and has no part in `mean`."""

    mean: float
    per_query: NDArray[np.float64]


def recall(queries: Iterable[Query | ArrayLike], **shared: Unpack[Search]) -> Operation[Recall]:
    """Runs each query as it is and with `exact`, on one snapshot, and compares the answers.

    The arguments are those of `search_batch`, but there may be any number of queries.
    """
    bodies = encode_batch(queries, shared)
    if any(body.get("exact") for body in bodies):
        raise InputError("invalid_request", "an exact query has no recall to measure")

    shares: list[float] = []
    for group in batched(bodies, QUERIES_PER_REQUEST, strict=False):
        answers = yield from send_batch([*group, *(body | {"exact": True} for body in group)])
        for found, exact in zip(answers[: len(group)], answers[len(group) :], strict=True):
            if isinstance(found, ApiError) or isinstance(exact, ApiError):
                warn(f"query {len(shares)} is not measured: {exact}")
                shares.append(math.nan)
            else:
                shares.append(share_found(found, exact))

    per_query = np.array(shares, np.float64)
    if np.isnan(per_query).all():
        raise InputError("invalid_request", "no query has a result, so there is no recall")
    return Recall(float(np.nanmean(per_query)), per_query)


def share_found(found: Answer, exact: Answer) -> float:
    """Items that tie for the last place are equally right, so any of them counts for another."""
    if not exact:
        return math.nan
    last = exact[-1]

    def identity(hit: Hit) -> str | None:
        is_tied = hit.score == last.score and hit.source == last.source
        return None if is_tied else hit.id

    common = Counter(map(identity, found)) & Counter(map(identity, exact))
    return common.total() / len(exact)
