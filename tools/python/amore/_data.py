"""Turns arrays, lists, data frames and paths into the columns of a table, and results back into the same form."""

import json
import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amore import _core
from amore._core import InputError

Cells = NDArray[Any] | list[str]

# Columns of our own making, under names that no one's data has.
SERIES, OBJECT, TIME, KNOWN = "(series)", "(object)", "(time)", "(known modes)"


def make_job(keys: Mapping[str, Any]) -> _core.Job:
    """A job from keys such as `model.degree`, which the same parser checks as it does a job file."""

    def plain(value: Any) -> Any:
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if hasattr(value, "tolist"):
            return value.tolist()
        raise InputError(f"the settings cannot hold {value!r}")

    return _core.Job(json.dumps(keys, default=plain))


@dataclass
class Table:
    """The data as the C++ reader takes it."""

    columns: list[tuple[str, Cells]] = field(default_factory=list)
    keys: dict[str, Any] = field(default_factory=dict)  # The `data` keys that the form of the data settles.
    shapes: list[tuple[int, ...]] = field(default_factory=list)  # Of the rows of each item given; none for files.
    listed: bool = False

    def restore(self, rows: NDArray[Any]) -> Any:
        """One result for each row, in the form that the data came in."""
        if not self.shapes:
            return rows
        ends = list(accumulate(int(np.prod(shape)) for shape in self.shapes))
        parts = zip(np.split(rows, ends[:-1]), self.shapes, strict=True)
        shaped = [part.reshape(shape + rows.shape[1:]) for part, shape in parts]
        return shaped if self.listed else shaped[0]

    def flatten(self, values: Any, name: str) -> NDArray[Any]:
        """The inverse, for one value a row."""
        rows = np.concatenate([np.ravel(item) for item in values]) if self.listed else np.ravel(values)
        if self.shapes and len(rows) != sum(np.prod(shape) for shape in self.shapes):
            raise InputError(f"{name} must have one value for each row of X")
        return rows

    def add(self, key: str, name: str, cells: NDArray[Any]) -> None:
        self.columns.append((name, _cells(cells)))
        self.keys[key] = name


@dataclass
class Names:
    """What the columns of bare arrays are called, where that is settled."""

    states: Sequence[str] | None
    inputs: Sequence[str] | None


def _is_frame(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)


def _cells(values: NDArray[Any]) -> Cells:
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
    return ["" if value is None else str(value) for value in values]


def _frame_cells(column: Any) -> Cells:
    if getattr(column.dtype, "tz", None) is not None:
        column = column.dt.tz_convert(None)
    values = column.to_numpy()
    if values.dtype.kind != "O":
        return _cells(values)
    missing = column.isna().to_numpy()
    if all(isinstance(value, int | float | np.number) for value in values[~missing]):
        return np.where(missing, np.nan, values).astype(np.float64)
    return ["" if gap else str(value) for value, gap in zip(values, missing, strict=True)]


def _frame_table(frames: Sequence[Any], listed: bool) -> Table:
    def with_index(frame: Any) -> Any:
        if frame.ndim == 1:
            frame = frame.to_frame("x0" if frame.name is None else frame.name)
        if frame.index.names == [None] and frame.index.dtype.kind in "fMm":
            frame = frame.rename_axis("time")
        named = [name for name in frame.index.names if name is not None and name not in frame.columns]
        return frame.reset_index(named) if named else frame

    whole = sys.modules["pandas"].concat(map(with_index, frames), ignore_index=True)
    columns = [(str(name), _frame_cells(whole.iloc[:, i])) for i, name in enumerate(whole.columns)]
    table = Table(columns, shapes=[(len(frame),) for frame in frames], listed=listed)
    if listed:
        table.add("data.series", SERIES, np.repeat(np.arange(len(frames)), [len(frame) for frame in frames]))
    return table


def _numbers(values: Any, name: str) -> NDArray[np.float64]:
    if np.iscomplexobj(values):
        raise InputError(f"{name} is complex; give its real and imaginary parts as states of their own")
    try:
        return np.ma.filled(np.ma.asarray(values, np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from error


def _add_variables(table: Table, key: str, rows: NDArray[np.float64], names: Sequence[str] | None, letter: str) -> None:
    if isinstance(names, str):
        names = [names]
    names = [f"{letter}{i}" for i in range(rows.shape[1])] if names is None else list(names)
    if len(names) != rows.shape[1]:
        raise InputError(f"expected {len(names)} {key} {names} along the last axis, found {rows.shape[1]}")
    table.columns += [(name, np.ascontiguousarray(rows[:, i])) for i, name in enumerate(names)]
    table.keys[f"data.{key}"] = names


def _stack(arrays: Sequence[NDArray[np.float64]], shapes: Sequence[tuple[int, ...]], name: str) -> NDArray[np.float64]:
    """[row, variable] from arrays whose leading axes are `shapes`; the last axis may be left out for one variable."""
    if len(arrays) != len(shapes) or any(s not in (a.shape, a.shape[:-1]) for a, s in zip(arrays, shapes, strict=True)):
        raise InputError(f"{name} must have a row for each row of X")
    rows = [a.reshape(-1, 1 if a.shape == s else a.shape[-1]) for a, s in zip(arrays, shapes, strict=True)]
    if len({part.shape[1] for part in rows}) > 1:
        raise InputError(f"the series of {name} differ in their number of columns")
    return np.concatenate(rows)


def _array_table(items: Sequence[Any], listed: bool, u: Any, names: Names) -> Table:
    arrays = [_numbers(item, "X") for item in items]
    if any(not 1 <= array.ndim <= (3 if listed else 4) or array.size == 0 for array in arrays):
        raise InputError("X must be [time], [time, state], [series, time, state] or [series, object, time, state]")
    table = Table(shapes=[array.shape[:-1] or array.shape for array in arrays], listed=listed)
    _add_variables(table, "states", _stack(arrays, table.shapes, "X"), names.states, "x")
    if u is not None:
        drives = [_numbers(item, "u") for item in (u if listed else [u])]
        _add_variables(table, "inputs", _stack(drives, table.shapes, "u"), names.inputs, "u")
    elif names.inputs:
        raise InputError(f"the inputs {list(names.inputs)} must be given as u")

    # The axes before time are the series and then the objects; a list is the series' axis.
    series, objects = [], []
    for number, shape in enumerate(table.shapes):
        leading = (1, *shape[:-1]) if listed else shape[:-1]
        index = np.indices((*leading, 1, 1)[:2] + shape[-1:]).reshape(3, -1)
        series.append(index[0] + number)
        objects.append(index[1])
    table.add("data.series", SERIES, np.concatenate(series))
    if any(part.any() for part in objects):
        table.add("data.object", OBJECT, np.concatenate(objects))
    return table


def _add_time(table: Table, t: Any) -> None:
    if np.isscalar(t) or getattr(t, "ndim", None) == 0:
        table.keys["data.dt"] = t
        return
    if not table.shapes:
        raise InputError("for a file, t can only be the step between rows")
    each = t if table.listed and np.ndim(t[0]) > 0 else [t] * len(table.shapes)
    try:
        times = [np.broadcast_to(item, shape).ravel() for item, shape in zip(each, table.shapes, strict=True)]
    except ValueError as error:
        raise InputError("t must be the step between rows, or have a time for each row of X") from error
    table.add("data.time", TIME, np.concatenate(times))


def make_table(x: Any, t: Any, u: Any, names: Names, default_step: float | None) -> Table:
    """`default_step` is for bare arrays that come without `t`."""
    is_list = isinstance(x, list | tuple) and len(x) > 0
    first = x[0] if is_list else x
    if isinstance(first, str | os.PathLike):
        table = Table(keys={"data.path": x})
    elif _is_frame(first):
        table = _frame_table(x if is_list else [x], is_list)
    else:
        # A list of lists of numbers is one series, as it is for NumPy.
        listed = is_list and np.ndim(first) > (0 if isinstance(first, np.ndarray) else 1)
        table = _array_table(x if listed else [x], listed, u, names)
        t, u = default_step if t is None else t, None
    if u is not None:
        raise InputError("u is for arrays; name the input columns of a frame or a file with inputs=")
    if t is not None:
        _add_time(table, t)
    return table


def generate(system: str = "hopper", **settings: Any) -> dict[str, NDArray[Any]]:
    """The columns of a benchmark system's data, for `pandas.DataFrame`: series, object if any, t, the states, mode.

    The settings are a job's `generate` keys: series, rows, step, noise, objects and seed.
    """
    states, runs, times, values, labels = _core.generate(make_job({"generate": {"system": system, **settings}}))
    scenes, lengths = np.array(runs).T
    columns: dict[str, NDArray[Any]] = {"series": np.repeat(scenes, lengths)}
    objects = np.arange(len(scenes)) - np.searchsorted(scenes, scenes)
    if objects.any():
        columns["object"] = np.repeat(objects, lengths)
    return columns | {"t": times} | dict(zip(states, values.T, strict=True)) | {"mode": labels}
