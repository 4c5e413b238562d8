"""Tables with named columns, from any library, as the cells that the C++ reader takes."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amore._core import InputError

Cells = NDArray[Any] | list[str]
Columns = list[tuple[str, Cells]]


def to_cells(values: NDArray[Any], missing: NDArray[np.bool_] | None = None) -> Cells:
    """`missing` marks the empty cells among objects, if there are others than None and NaN."""
    kind = values.dtype.kind
    if kind == "c":
        raise InputError("the data is complex; give its real and imaginary parts as states of their own")
    if kind == "m":
        return np.asarray(values / np.timedelta64(1, "s"), np.float64)
    if kind == "M":
        return ["" if text == "NaT" else str(text) for text in np.datetime_as_string(values)]
    if kind in "ib" or (kind == "u" and values.max(initial=0) < 2**63):
        return np.ascontiguousarray(values, np.int64)
    if kind == "f":
        return np.ascontiguousarray(values, np.float64)
    if missing is None:
        missing = np.array([value is None or value != value for value in values], bool)
    if kind == "O" and all(isinstance(value, int | float | np.number) for value in values[~missing]):
        return np.where(missing, np.nan, values).astype(np.float64)
    return ["" if gap else str(value) for value, gap in zip(values, missing, strict=True)]


def _pandas_columns(frame: Any) -> Columns:
    """Narwhals would leave out the index, which often holds the time."""
    if frame.ndim == 1:
        frame = frame.to_frame("x0" if frame.name is None else frame.name)
    if frame.index.names == [None] and frame.index.dtype.kind in "fMm":
        frame = frame.rename_axis("time")
    if named := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(named)
    columns = []
    for name, column in frame.items():
        if getattr(column.dtype, "tz", None) is not None:
            column = column.dt.tz_convert(None)
        columns.append((str(name), to_cells(column.to_numpy(), column.isna().to_numpy())))
    return columns


def _mapping_columns(arrays: Mapping[Any, Any]) -> Columns:
    columns = []
    for name, values in arrays.items():
        array = np.asarray(values)
        if array.ndim != 1:
            raise InputError(f"the column {name!r} must have one value for each row, not the shape {array.shape}")
        columns.append((str(name), to_cells(array)))
    return columns


def columns_of(table: Any) -> Columns | None:
    """Of a data frame, an Arrow table, a dict of columns or a structured array. None for anything else."""
    pandas, arrow = sys.modules.get("pandas"), sys.modules.get("pyarrow")
    if pandas is not None and isinstance(table, pandas.DataFrame | pandas.Series):
        return _pandas_columns(table)
    if isinstance(table, Mapping) and not hasattr(table, "toarray"):  # One of SciPy's sparse matrices is a dict.
        return _mapping_columns(table)
    if isinstance(table, np.ndarray):
        return _mapping_columns({name: table[name] for name in table.dtype.names}) if table.dtype.names else None
    if arrow is not None and isinstance(table, arrow.RecordBatch | arrow.RecordBatchReader):
        table = arrow.table(table)

    import narwhals

    frame = narwhals.from_native(table, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, narwhals.DataFrame):
        return None
    return [(column.name, to_cells(column.to_numpy(), column.is_null().to_numpy())) for column in frame.iter_columns()]


def count_rows(columns: Columns) -> int:
    lengths = {name: len(cells) for name, cells in columns}
    if len(set(lengths.values())) != 1:
        raise InputError(f"a table needs columns of one length, not {lengths}")
    return len(columns[0][1])


def concatenate(tables: Sequence[Columns]) -> Columns:
    """Matches columns by name. A table that lacks one has empty cells there."""
    if len(tables) == 1:
        return tables[0]
    named = [dict(table) for table in tables]
    if any(len(cells) != len(table) for cells, table in zip(named, tables, strict=True)):
        raise InputError("the tables of a list are matched by their columns' names, so no name may repeat")
    columns: Columns = []
    for name in dict.fromkeys(name for table in named for name in table):
        parts = [
            cells.get(name, np.full(count_rows(table), np.nan)) for cells, table in zip(named, tables, strict=True)
        ]
        kind = object if any(isinstance(part, list) for part in parts) else None
        columns.append((name, to_cells(np.concatenate([np.asarray(part, kind) for part in parts]))))
    return columns
