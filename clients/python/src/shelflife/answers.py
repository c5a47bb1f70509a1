"""What the daemon answers, as Python objects. Members that a later daemon adds are ignored."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import overload

import numpy as np
from numpy.typing import NDArray

from .errors import warn
from .queries import Json
from .values import Vector, decode_vector


@dataclass(frozen=True, slots=True, eq=False)
class Hit:
    """One result of a search. `similarity` is the plain score, before any rank or boost."""

    id: str
    score: float
    similarity: float
    source: int | None
    metadata: Json
    vector: Vector | None


@dataclass(frozen=True, slots=True)
class Explanation:
    """Why an item is or is not in an answer."""

    id: str
    reason: str
    message: str
    score: float | None
    similarity: float | None
    source: int | None
    fields: Json
    failed_tests: list[Json]


@dataclass(frozen=True, slots=True, eq=False)
class Item:
    """An item of the catalog. `state` is "active" or "scheduled"."""

    id: str
    state: str
    metadata: Json
    vector: Vector | None
    starts_at: datetime | None
    expires_at: datetime | None


@dataclass(frozen=True, eq=False)
class Results[Entry: (Hit, Item)](Sequence[Entry]):
    """A sequence of entries that all come from one snapshot."""

    _entries: list[Entry] = field(repr=False)
    snapshot: int
    model: str | None
    warnings: list[str]

    @overload
    def __getitem__(self, index: int) -> Entry: ...
    @overload
    def __getitem__(self, index: slice) -> list[Entry]: ...
    def __getitem__(self, index: int | slice) -> Entry | list[Entry]:
        return self._entries[index]

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        given = [f"{name}={value!r}" for name, value in vars(self).items() if value]
        return f"{type(self).__name__}({', '.join(given).removeprefix('_entries=')})"

    @property
    def ids(self) -> list[str]:
        return [entry.id for entry in self._entries]

    @property
    def vectors(self) -> NDArray[np.float32]:
        """A matrix with a row for each entry. The request must have had `include_vector`."""
        if not self._entries:
            return np.empty((0, 0), np.float32)
        if self._entries[0].vector is None:
            raise ValueError("there are no vectors; ask for them with include_vector=True")
        return np.array([entry.vector for entry in self._entries])


@dataclass(frozen=True, eq=False, repr=False)
class Answer(Results[Hit]):
    """The hits of a search, best first or as its sources were merged."""

    explain: Explanation | None
    profile: Json | None
    missing_shards: list[int]

    @property
    def scores(self) -> NDArray[np.float64]:
        return np.array([hit.score for hit in self._entries], np.float64)


@dataclass(frozen=True, eq=False, repr=False)
class Items(Results[Item]):
    """The items of a lookup, in the order of their ids, and the ids that were not found."""

    missing: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class Page(Results[Item]):
    """A page of a list. `cursor` leads to the next, and is None at the end."""

    cursor: str | None


def report_warnings(body: Json) -> list[str]:
    messages: list[str] = body.get("warnings", [])
    for message in messages:
        warn(message)
    return messages


def read_time(text: str | None) -> datetime | None:
    if text is None:
        return None
    # The daemon's times begin a year before Python's do.
    if text.startswith("0000"):
        return datetime.min.replace(tzinfo=UTC)
    return datetime.fromisoformat(text)


def read_vector(body: Json) -> Vector | None:
    return decode_vector(body["vector"]) if "vector" in body else None


def read_hit(body: Json) -> Hit:
    return Hit(
        id=body["id"],
        score=float(body["score"]),
        similarity=float(body["similarity" if "similarity" in body else "score"]),
        source=body.get("source"),
        metadata=body.get("metadata", {}),
        vector=read_vector(body),
    )


def read_explanation(body: Json) -> Explanation:
    return Explanation(
        id=body["id"],
        reason=body["reason"],
        message=body["message"],
        score=body.get("score"),
        similarity=body.get("similarity"),
        source=body.get("source"),
        fields=body.get("fields", {}),
        failed_tests=body.get("failed_tests", []),
    )


def read_item(body: Json) -> Item:
    return Item(
        id=body["id"],
        state=body.get("state", "active"),
        metadata=body["metadata"],
        vector=read_vector(body),
        starts_at=read_time(body["starts_at"]),
        expires_at=read_time(body["expires_at"]),
    )


def read_answer(body: Json) -> Answer:
    return Answer(
        [read_hit(each) for each in body["results"]],
        snapshot=body["snapshot"],
        model=body.get("model"),
        warnings=report_warnings(body),
        explain=read_explanation(body["explain"]) if "explain" in body else None,
        profile=body.get("profile"),
        missing_shards=body.get("missing_shards", []),
    )


def read_items(body: Json) -> Items:
    return Items(
        [read_item(each) for each in body["items"]],
        snapshot=body["snapshot"],
        model=body.get("model"),
        warnings=report_warnings(body),
        missing=body["missing"],
    )


def read_page(body: Json) -> Page:
    return Page(
        [read_item(each) for each in body["items"]],
        snapshot=body["snapshot"],
        model=body.get("model"),
        warnings=report_warnings(body),
        cursor=body["cursor"],
    )
