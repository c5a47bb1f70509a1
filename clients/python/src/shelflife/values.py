"""Turns the values of Python, NumPy and pandas into ids, vectors and JSON.

Queries and events both go through here, so a value in a filter equals the one that was published.
"""

import base64
import json
import math
import reprlib
import sys
from collections.abc import Iterable, Mapping, Set
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum
from typing import Any
from uuid import UUID

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError

type Id = str | int | np.integer[Any] | UUID
type Vector = NDArray[np.float32]

MAX_ID_BYTES = 256
MAX_DIM = 4096
MAX_NESTING = 32

quote = json.JSONEncoder(ensure_ascii=False).encode


def is_missing(value: object) -> bool:
    """Tells None, NaN, NaT and pandas' NA from all other values."""
    if value is None:
        return True
    if isinstance(value, str | int):
        return False
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    if isinstance(value, Decimal):
        return value.is_nan()
    if isinstance(value, np.datetime64 | np.timedelta64):
        return bool(np.isnat(value))
    # The package does not depend on pandas, and nobody has its values without importing it.
    pandas = sys.modules.get("pandas")
    return pandas is not None and (value is pandas.NA or value is pandas.NaT)


def to_utf8(text: str) -> bytes:
    try:
        return text.encode()
    except UnicodeEncodeError as error:
        surrogate = text[error.start]
        raise InputError("invalid_value", f"{surrogate!a} is not valid Unicode") from None


def exact_integer(value: object) -> int | None:
    """Returns the integer that the value stands for, or None.

    A column of integers turns into floats when a cell is missing, so 17.0 is 17. A float that is
    too large to tell neighbouring integers apart has already lost digits.
    """
    if isinstance(value, bool | np.timedelta64):
        return None
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, float | np.floating):
        is_exact = float(value).is_integer() and abs(float(np.spacing(value))) <= 1
        return int(value) if is_exact else None
    if isinstance(value, Decimal) and value.is_finite() and value == int(value):
        return int(value)
    return None


def encode_id(value: object) -> str:
    if isinstance(value, Enum):
        return encode_id(value.value)
    if is_missing(value):
        raise InputError("invalid_id", "the id is missing")
    if isinstance(value, str | UUID):
        text = str(value)
    elif (number := exact_integer(value)) is not None:
        text = str(number)
    else:
        problem = f"the id {reprlib.repr(value)} is neither a string nor an exact integer"
        raise InputError("invalid_id", problem)
    if not 1 <= (size := len(to_utf8(text))) <= MAX_ID_BYTES:
        raise InputError("invalid_id", f"the id has {size} bytes, and may have 1 to {MAX_ID_BYTES}")
    return text


def each_id(ids: Iterable[Id]) -> Iterable[Id]:
    """Refuses a single id, since a string would otherwise be read as an id for each letter."""
    if isinstance(ids, str | bytes) or not isinstance(ids, Iterable):
        raise InputError("invalid_id", f"expected a list of ids, not {reprlib.repr(ids)}")
    return ids


def to_vector(value: ArrayLike) -> Vector:
    """Returns finite little-endian float32 values."""
    if is_missing(value):
        raise InputError("invalid_vector", "the vector is missing")
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "fiuO":
            raise TypeError(given.dtype)
        with np.errstate(over="ignore"):
            vector: Vector = given.astype("<f4", copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        shown = f"the {type(value).__name__} {reprlib.repr(value)}"
        raise InputError(
            "invalid_vector", f"a vector is an array of numbers, not {shown}"
        ) from error

    if vector.ndim != 1 or not 1 <= len(vector) <= MAX_DIM:
        problem = f"a vector has one axis of 1 to {MAX_DIM} values, not the shape {vector.shape}"
        raise InputError("invalid_vector", problem)
    if not (finite := np.isfinite(vector)).all():
        place = finite.argmin()
        problem = f"vector[{place}] is {given[place]}, which is not a finite float32"
        raise InputError("invalid_vector", problem)
    return vector


def encode_vector(vector: Vector) -> str:
    return base64.b64encode(vector.tobytes()).decode()


def decode_vector(value: str | list[float]) -> Vector:
    if isinstance(value, str):
        return np.frombuffer(base64.b64decode(value), "<f4").astype(np.float32)
    return np.array(value, np.float32)


def encode_time(value: date | np.datetime64) -> str:
    """Writes moments in UTC at one width, so that they sort as text. No zone means UTC."""
    if isinstance(value, np.datetime64):
        is_day = np.datetime_data(value.dtype)[0] == "D"
        plain = value.astype("datetime64[D]" if is_day else "datetime64[us]").item()
        if not isinstance(plain, date):
            raise InputError("invalid_time", f"{value} is outside the years 1 to 9999")
        return encode_time(plain)
    if not isinstance(value, datetime):
        return value.isoformat()
    try:
        moment = value.astimezone(UTC) if value.tzinfo else value
    except OverflowError:
        raise InputError("invalid_time", f"{value} is outside the years 1 to 9999") from None
    return moment.replace(tzinfo=None).isoformat(timespec="microseconds") + "Z"


def to_json(value: object, depth: int = 0) -> str:
    """Returns compact JSON for a value that lies within `depth` arrays or objects.

    The json module cannot write a Decimal with all its digits, nor a float32 by its own shortest
    digits, so it is left only the strings.
    """
    if isinstance(value, str):
        return quote(value)
    if is_missing(value):
        return "null"
    if isinstance(value, Enum):
        return to_json(value.value, depth)
    if isinstance(value, bool | np.bool):
        return "true" if value else "false"
    # NumPy's durations are among its integers, so they must come first.
    if isinstance(value, timedelta | np.timedelta64):
        return str(value / np.timedelta64(1, "s"))
    if isinstance(value, int | np.integer):
        return str(value)
    if isinstance(value, float | np.floating | Decimal):
        if math.isinf(value):
            raise InputError("invalid_value", f"{value} is not a finite number")
        return str(value)
    if isinstance(value, date | np.datetime64):
        return quote(encode_time(value))
    if isinstance(value, time | UUID):
        return quote(str(value))
    if isinstance(value, bytes):
        return quote(base64.b64encode(value).decode())
    return collection_to_json(value, depth + 1)


def collection_to_json(value: object, depth: int) -> str:
    if depth > MAX_NESTING:
        raise InputError("too_deep", f"it is nested more than {MAX_NESTING} deep")
    if isinstance(value, Mapping):
        return json_object({str(name): to_json(each, depth) for name, each in value.items()})
    if hasattr(value, "__array__"):
        value = np.asarray(value)
        if value.ndim == 0:
            return to_json(value[()], depth)
    if isinstance(value, list | tuple | range | Set | np.ndarray):
        return "[" + ",".join([to_json(each, depth) for each in value]) + "]"
    problem = f"a value of type {type(value).__name__} has no form in JSON; convert it first"
    raise InputError("invalid_value", problem)


def json_object(members: Mapping[str, str]) -> str:
    """Joins members whose values are JSON already."""
    return "{" + ",".join([f"{quote(name)}:{text}" for name, text in members.items()]) + "}"
