"""Makes Kafka records of a table's rows, and checks each as the daemon will.

A whole table is encoded before any of it is sent, so a bad row leaves the topic as it was.
"""

import json
import re
import reprlib
from collections import Counter
from collections.abc import Callable, Iterable
from datetime import date, datetime
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError, locate, warn
from .tables import Row
from .values import (
    encode_id,
    encode_time,
    encode_vector,
    exact_integer,
    is_missing,
    json_object,
    quote,
    to_json,
    to_utf8,
    to_vector,
)

type Metric = Literal["cosine", "ip", "l2"]

MAX_METADATA_BYTES = 64 << 10
TIME_FIELDS = ("starts_at", "expires_at")
EVENT_FIELDS = (*TIME_FIELDS, "version", "op")
OPS = ("activate", "update", "expire")


class Record(NamedTuple):
    """A record without a value is a tombstone."""

    key: str
    value: bytes | None


def encode_all[Entry](entries: Iterable[Entry], encode: Callable[[Entry], Record]) -> list[Record]:
    """Names the row in any error."""
    records: list[Record] = []
    for number, entry in enumerate(entries):
        try:
            records.append(encode(entry))
        except InputError as error:
            error.row = number
            locate(error, f"row {number}")
            raise
    return records


class ItemEncoder:
    """Makes an event of each row, in order. `vector` is a column's name, or a matrix."""

    def __init__(self, id: str, vector: str | ArrayLike, dim: int | None, metric: Metric) -> None:
        self.id_column = id
        self.vectors = vector if isinstance(vector, str) else to_matrix(vector)
        self.dim = dim
        self.metric = metric
        self.rows = 0
        self.activations: Counter[str] = Counter()
        self.field_names: set[str] = set()

    def encode_table(self, rows: Iterable[Row]) -> list[Record]:
        records = encode_all(rows, self.encode)
        if not isinstance(self.vectors, str) and len(self.vectors) != len(records):
            problem = f"there are {len(self.vectors)} vectors for {len(records)} rows"
            raise InputError("invalid_vector", problem)

        if repeats := self.activations.total() - len(self.activations):
            [(example, _)] = self.activations.most_common(1)
            warn(f"ids such as {example!r} are repeated, so {repeats} rows replace earlier ones")
        if "expires_at" not in self.field_names:
            for name in filter(re.compile(r"(?i)expir(?!ed)").match, self.field_names):
                warn(f"the column {name!r} ends no item; only one named expires_at does")
        return records

    def encode(self, row: Row) -> Record:
        key = encode_id(take(row, self.id_column, "id"))
        try:
            event = self.event_of(key, row)
        except InputError as error:
            locate(error, f"id {key!r}")
            raise
        self.rows += 1
        return Record(key, to_utf8(json_object(event)))

    def event_of(self, key: str, row: Row) -> dict[str, str]:
        op = op_of(row)
        event = {"id": quote(key)}
        vector = self.take_vector(row, is_needed=op == "activate")
        if op == "activate":
            self.activations[key] += 1
        if op == "activate" or (op == "update" and not is_missing(vector)):
            event["vector"] = quote(self.encode_vector(vector))

        metadata: dict[str, str] = {}
        for name, cell in row.items():
            if field := own_field(name, EVENT_FIELDS):
                self.field_names.add(field)
                if not is_missing(cell):
                    event[field] = encode_cell(name, cell, field)
            elif name == "metadata" and isinstance(cell, dict):
                metadata |= encode_cells(cell, depth=2)
            elif not is_missing(cell):
                self.field_names.add(name)
                metadata[name] = encode_cell(name, cell, depth=2)
        if metadata:
            event["metadata"] = within_limit(json_object(metadata))
        return event

    def take_vector(self, row: Row, is_needed: bool) -> Any:
        if not isinstance(self.vectors, str):
            if self.rows == len(self.vectors):
                raise InputError("invalid_vector", f"there are only {self.rows} vectors")
            return self.vectors[self.rows]
        if is_needed:
            return take(row, self.vectors, "vector")
        return row.pop(self.vectors, None)

    def encode_vector(self, cell: Any) -> str:
        vector = to_vector(cell)
        self.dim = self.dim or len(vector)
        if len(vector) != self.dim:
            problem = f"the vector has {len(vector)} values, and should have {self.dim}"
            raise InputError("wrong_dimension", problem)
        if self.metric == "cosine" and not vector.any():
            problem = "the vector is all zero, so it has no cosine; give `metric` if it is another"
            raise InputError("invalid_vector", problem)
        return encode_vector(vector)


def to_matrix(vectors: ArrayLike) -> np.ndarray:
    try:
        matrix = np.asarray(vectors)
    except ValueError as error:
        raise InputError("invalid_vector", "the vectors are not all of one length") from error
    if matrix.ndim == 0:
        raise InputError("invalid_vector", "`vector` must be a column's name or a matrix")
    return matrix


def encode_join_row(row: Row, key_column: str) -> Record:
    key = encode_join_key(take(row, key_column, "key"))
    fields = {}
    for name, cell in row.items():
        if not is_missing(cell):
            field = own_field(name, TIME_FIELDS)
            fields[field or name] = encode_cell(name, cell, field, depth=1)
    return Record(key, to_utf8(within_limit(json_object(fields))))


def encode_join_key(value: object) -> str:
    key = encode_id(value)
    if is_misread_as_key(key):
        problem = f"the daemon would read the key {key!r} as JSON or as binary, and not as text"
        raise InputError("invalid_id", problem)
    return key


def encode_removal(value: object) -> Record:
    """A tombstone lets compaction forget the item, but has only its key to name it by."""
    key = encode_id(value)
    if is_misread_as_key(key):
        return Record(key, to_utf8(to_json({"op": "expire", "id": key})))
    return Record(key, None)


def is_misread_as_key(key: str) -> bool:
    """Under events.key_format = auto, the key 17.0 names the item 17, and "a" in quotes names a."""
    if re.search(r"^Struct\{.*\}$|[\x00-\x1f]", key):
        return True
    if not key.startswith(("{", '"')) and not key.endswith(".0"):
        return False
    try:
        json.loads(key)
    except ValueError:
        return False
    return True


def take(row: Row, column: str, argument: str) -> Any:
    if column not in row:
        problem = f"there is no column {column!r}; `{argument}` must name one of {list(row)}"
        raise InputError("invalid_table", problem)
    return row.pop(column)


@lru_cache(maxsize=1024)
def own_field(column: str, fields: tuple[str, ...]) -> str | None:
    """As with `shelflife publish`, the columns "Expires At" and expiresAt are expires_at."""
    letters = re.sub(r"[ _-]", "", column).lower()
    return next((field for field in fields if field.replace("_", "") == letters), None)


def op_of(row: Row) -> str:
    for name, cell in row.items():
        if own_field(name, ("op",)) and not is_missing(cell):
            if not isinstance(cell, str) or cell.lower() not in OPS:
                problem = f"column {name!r}: {reprlib.repr(cell)} is not one of {', '.join(OPS)}"
                raise InputError("invalid_op", problem)
            return cell.lower()
    return "activate"


def encode_cells(cells: Row, depth: int) -> dict[str, str]:
    return {str(name): encode_cell(name, cell, depth=depth) for name, cell in cells.items()}


def encode_cell(column: str, cell: Any, field: str | None = None, depth: int = 0) -> str:
    """`field` is the event's own field that the column stands for, if any."""
    try:
        if field in TIME_FIELDS:
            return time_to_json(cell)
        if field == "version":
            return version_to_json(cell)
        return to_json(cell, depth)
    except InputError as error:
        locate(error, f"column {column!r}")
        raise


def time_to_json(cell: Any) -> str:
    # As an ISO 8601 time, the milliseconds "1801011200000" would be in the year 1801.
    if isinstance(cell, str) and cell.isdecimal():
        cell = int(cell)
    if isinstance(cell, date | np.datetime64):
        return quote(encode_time(cell))
    if isinstance(cell, str):
        if cell in ("infinity", "-infinity"):
            return quote(cell)
        try:
            moment = datetime.fromisoformat(cell.removesuffix(" UTC"))
        except ValueError:
            raise InputError("invalid_time", f"{cell!r} is not an ISO 8601 time") from None
        return quote(encode_time(moment))
    is_number = isinstance(cell, float | np.floating) or exact_integer(cell) is not None
    if is_number and 0 <= cell < 2**63:
        return to_json(cell)
    raise InputError("invalid_time", f"{reprlib.repr(cell)} is neither a time nor an epoch number")


def version_to_json(cell: Any) -> str:
    version = exact_integer(cell)
    if version is None or not -(2**63) <= version < 2**63:
        problem = f"{reprlib.repr(cell)} is not an exact integer of 64 bits"
        raise InputError("invalid_version", problem)
    return str(version)


def within_limit(metadata: str) -> str:
    if (size := len(to_utf8(metadata))) > MAX_METADATA_BYTES:
        problem = f"the fields take {size} bytes as JSON, and may take {MAX_METADATA_BYTES}"
        raise InputError("too_large", problem)
    return metadata
