"""The routes of the API, written once for both clients, whose methods these become."""

from collections.abc import Iterable
from typing import Unpack
from urllib.parse import quote, urlencode

from numpy.typing import ArrayLike

from .answers import (
    Answer,
    Item,
    Items,
    Page,
    read_answer,
    read_item,
    read_items,
    read_page,
    report_warnings,
)
from .errors import ApiError
from .exchange import Call, Operation
from .queries import Condition, Json, Listing, Lookup, Query, Search, encode_batch, encode_fields
from .values import Id, encode_id


def search(vector: ArrayLike | None = None, **fields: Unpack[Search]) -> Operation[Answer]:
    """Returns the best items for a vector, or for `id`, `ids` or `sources`."""
    return read_answer((yield Call("/v1/search", encode_fields({"vector": vector, **fields}))))


def search_batch(
    queries: Iterable[Query | ArrayLike], **shared: Unpack[Search]
) -> Operation[list[Answer | ApiError]]:
    """Answers up to 1000 queries from one snapshot.

    A query is a vector, such as a row of a matrix, or a mapping of fields. The keywords apply to
    every query that does not give its own. A query by an id that is gone gets an ApiError in its
    place, and does not fail the others.
    """
    return (yield from send_batch(encode_batch(queries, shared)))


def send_batch(bodies: list[Json]) -> Operation[list[Answer | ApiError]]:
    batch = yield Call("/v1/search/batch", {"queries": bodies})
    answers: list[Answer | ApiError] = []
    for body in batch["responses"]:
        if error := body.get("error"):
            answers.append(ApiError(error["code"], error["message"], 200))
        else:
            answers.append(read_answer({"model": batch.get("model")} | body))
    return answers


def count(**fields: Unpack[Condition]) -> Operation[int]:
    """Returns how many visible items qualify."""
    body = yield Call("/v1/count", encode_fields(fields))
    report_warnings(body)
    return int(body["count"])


def list_page(cursor: str | None = None, **fields: Unpack[Listing]) -> Operation[Page]:
    """Returns the first page of the visible items that qualify, or the one at a page's cursor."""
    return read_page((yield Call("/v1/list", encode_fields({"cursor": cursor, **fields}))))


def get_items(ids: Iterable[Id], **fields: Unpack[Lookup]) -> Operation[Items]:
    """Returns the active and scheduled items among up to 10,000 ids."""
    return read_items((yield Call("/v1/items", encode_fields({"ids": ids, **fields}))))


def get_item(id: Id, *, model: str | None = None) -> Operation[Item]:
    """Returns an item with its vector, or raises an ApiError that says why it is not there."""
    # The ids "." and ".." would otherwise be resolved as steps of the path.
    segment = quote(encode_id(id), safe="").replace(".", "%2E")
    body = yield Call(with_model(f"/v1/items/{segment}", model))
    report_warnings(body)
    return read_item(body)


def status() -> Operation[Json]:
    """Returns the daemon's status, as the API gives it."""
    return (yield Call("/v1/status"))


def rejects(*, model: str | None = None) -> Operation[list[Json]]:
    """Returns the latest records that the daemon could not use, oldest first."""
    body = yield Call(with_model("/v1/rejects", model))
    return list(body["rejects"])


def with_model(path: str, model: str | None) -> str:
    return path if model is None else f"{path}?{urlencode({'model': model})}"
