"""The fields that requests take, and how they are put on the wire.

The names and meanings are those of the HTTP API, and the daemon checks them. A field that is None
is left out.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypedDict

from numpy.typing import ArrayLike

from .errors import InputError, located
from .values import Id, each_id, encode_id, encode_vector, to_vector

type Json = dict[str, Any]


class Position(TypedDict):
    """Where a record is in Kafka."""

    topic: str
    partition: int
    offset: int


class Reading(TypedDict, total=False):
    """Which catalog a request reads, and how long it may take."""

    model: str | None
    after: Iterable[Position] | None
    timeout_ms: int | None
    deadline_ms: int | None


class Projection(TypedDict, total=False):
    """What comes back of each item."""

    fields: Sequence[str] | None
    include_vector: bool | None


class Condition(Reading, total=False):
    """Which items qualify."""

    filter: Mapping[str, Any] | None
    context: Mapping[str, Any] | None


class Lookup(Reading, Projection, total=False):
    """The options of a lookup by ids."""


class Listing(Condition, Projection, total=False):
    """The options of a list. `limit` is the size of a page."""

    limit: int | None


class Target(TypedDict, total=False):
    """What a query and its sources have in common, beside a vector and a filter."""

    id: Id | None
    ids: Iterable[Id] | None
    weights: ArrayLike | None
    rank: str | None


class Source(Target, total=False):
    """One of the searches that a feed merges."""

    vector: ArrayLike | None
    filter: Mapping[str, Any] | None
    share: float | None


class Search(Target, Condition, Projection, total=False):
    """Every field of a query but its vector."""

    k: int | None
    offset: int | None
    include_metadata: bool | None
    sources: Sequence[Source] | None
    exclude: Iterable[Id] | None
    params: Mapping[str, Any] | None
    min_score: float | None
    group_by: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None
    diversity: Mapping[str, float] | None
    boost: Mapping[str, Any] | None
    candidates: int | None
    explain: Id | None
    ef: int | None
    exact: bool | None
    profile: bool | None
    allow_partial: bool | None


class Query(Search, total=False):
    """One query of a batch."""

    vector: ArrayLike | None


def latest(positions: Iterable[Position]) -> list[Position]:
    """Keeps the highest offset of each partition, since it implies the others."""
    try:
        in_order = sorted(positions, key=lambda each: each["offset"])
        return list({(each["topic"], each["partition"]): each for each in in_order}.values())
    except (KeyError, TypeError) as error:
        problem = "expected a list of positions, as a Publisher returns; join several lists with +"
        raise InputError("invalid_request", problem) from error


def encode_field(name: str, value: Any) -> Any:
    match name:
        case "vector":
            return encode_vector(to_vector(value))
        case "id" | "explain":
            return encode_id(value)
        case "ids" | "exclude":
            return [encode_id(each) for each in each_id(value)]
        case "sources":
            if isinstance(value, Mapping):
                raise InputError("invalid_request", "expected a list of dicts, not one dict")
            return [encode_fields(source) for source in value]
        case "after":
            return latest(value)
    return value


def encode_fields(fields: Mapping[str, Any]) -> Json:
    body: Json = {}
    for name, value in fields.items():
        if value is not None:
            with located(name):
                body[name] = encode_field(name, value)
    if body.get("include_vector"):
        body["vector_encoding"] = "base64"
    return body


def encode_batch(queries: Iterable[Query | ArrayLike], shared: Search) -> list[Json]:
    """Each query is a vector or a mapping of fields, which take the place of the shared ones."""
    common = encode_fields(shared)
    bodies = []
    for number, query in enumerate(queries):
        with located(f"query {number}"):
            own = query if isinstance(query, Mapping) else {"vector": query}
            bodies.append(common | encode_fields(own))
    return bodies
