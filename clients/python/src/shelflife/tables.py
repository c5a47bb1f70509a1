"""Reads the rows of a DataFrame, or of an iterable of mappings, without changing any type."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from .errors import InputError

type Row = dict[str, Any]

FLOAT_TYPES = ("float16", "float32", "float64")


class DataFrame(Protocol):
    """Stands for pandas' class in annotations, since the package does not depend on pandas."""

    def itertuples(self) -> Iterable[Any]: ...


type Table = DataFrame | Iterable[Mapping[str, Any]]


def rows_of(table: Table) -> Iterator[Row]:
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(table, pandas.DataFrame):
        return rows_of_frame(table)
    if isinstance(table, Mapping | str) or not isinstance(table, Iterable):
        problem = f"expected a DataFrame or a list of dicts, not a {type(table).__name__}"
        raise InputError("invalid_table", problem)
    return map(row_of_mapping, table)


def row_of_mapping(row: object) -> Row:
    if not isinstance(row, Mapping):
        problem = f"expected a DataFrame or a list of dicts, but a row is a {type(row).__name__}"
        raise InputError("invalid_table", problem)
    return {str(name): cell for name, cell in row.items()}


def rows_of_frame(frame: Any) -> Iterator[Row]:
    """A level of the index counts as a column if it has a name that no column has."""
    columns = [(str(name), cells_of(column)) for name, column in frame.items()]
    for level, name in enumerate(frame.index.names):
        if name is not None and name not in frame.columns:
            columns.append((str(name), cells_of(frame.index.get_level_values(level))))

    for name, times in Counter(name for name, _ in columns).items():
        if times > 1:
            raise InputError("invalid_table", f"{times} columns are named {name!r}")
    names = [name for name, _ in columns]
    rows = zip(*(cells for _, cells in columns), strict=True)
    return (dict(zip(names, row, strict=True)) for row in rows)


def cells_of(column: Any) -> Iterable[Any]:
    """pandas would widen each float32 to a Python float, and so make 0.1 into 0.10000000149."""
    cells: Iterable[Any] = column
    dtype = column.dtype.categories.dtype if column.dtype == "category" else column.dtype
    if dtype.kind == "f":
        width = getattr(dtype, "itemsize", 8)
        cells = column.to_numpy(dtype=f"f{width}", na_value=np.nan)
    elif is_arrow_list_of_floats(dtype):
        cells = column.array.__arrow_array__().to_numpy()
    return cells


def is_arrow_list_of_floats(dtype: Any) -> bool:
    arrow_type = getattr(dtype, "pyarrow_dtype", None)
    return hasattr(arrow_type, "value_field") and dtype.pyarrow_dtype.value_type in FLOAT_TYPES
