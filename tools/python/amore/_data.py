"""Turns arrays, lists, data frames and paths into the columns of a table, and results back into the same form."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amore import _core
from amore._core import InputError
from amore._frames import Columns, columns_of, concatenate, count_rows, to_cells

# Columns of our own making, under names that no one's data has.
SERIES, OBJECT, TIME, KNOWN = "(series)", "(object)", "(time)", "(known modes)"

ROUTING = "scikit-learn's searches pass t and u on to score only after set_config(enable_metadata_routing=True)"


class _NotANumber(InputError, TypeError):
    """NumPy and scikit-learn raise a TypeError for an object that no number can be made of."""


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

    columns: Columns = field(default_factory=list)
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
        self.columns.append((name, to_cells(cells)))
        self.keys[key] = name


@dataclass
class Names:
    """What the columns of bare arrays are called, where that is settled."""

    states: Sequence[str] | None
    inputs: Sequence[str] | None

    def __post_init__(self) -> None:
        self.states, self.inputs = (
            [names] if isinstance(names, str) else names for names in (self.states, self.inputs)
        )


def _frame_table(frames: Sequence[Columns | None], listed: bool) -> Table:
    tables = [frame for frame in frames if frame is not None]
    if len(tables) < len(frames):
        raise InputError("X mixes tables with bare arrays")
    lengths = [count_rows(table) for table in tables]
    table = Table(concatenate(tables), shapes=[(length,) for length in lengths], listed=listed)
    if listed:
        table.add("data.series", SERIES, np.repeat(np.arange(len(tables)), lengths))
    return table


def _numbers(values: Any, name: str) -> NDArray[np.float64]:
    if hasattr(values, "toarray"):
        raise InputError(f"{name} is sparse, which is not supported; pass {name}.toarray()")
    try:
        array = np.ma.asarray(values)
        if array.dtype.kind != "c":
            return np.ma.filled(array.astype(np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise (_NotANumber if isinstance(error, TypeError) else InputError)(
            f"{name} must hold numbers: {error}"
        ) from error
    raise InputError(f"Complex data not supported: give the parts of the complex {name} as variables of their own")


def by_name(values: Any, names: Sequence[str], what: str) -> list[float]:
    """One number for each name, given in their order or as a mapping."""
    if isinstance(values, Mapping):
        values = [values[name] for name in names if name in values]
    numbers = _numbers(values, what).ravel()
    if len(numbers) != len(names):
        raise InputError(f"{what} must have a number for each of {list(names)}")
    return [float(number) for number in numbers]


def input_rows(u: Any, shape: tuple[int, ...], names: Sequence[str] | None) -> NDArray[np.float64]:
    """[*shape, input]. One number for each input, in order or by name, holds throughout."""
    if isinstance(u, Mapping):
        if names is None or set(u) != set(names):
            raise InputError(f"u names {list(u)}, but the inputs are {list(names or [])}")
        return np.concatenate([input_rows(u[name], shape, [name]) for name in names], axis=-1)
    array = _numbers(u, "u")
    if array.shape == shape and (names is None or len(names) == 1):
        return array[..., None]
    if array.shape[:-1] == shape:
        return array
    if array.ndim <= 1 and array.size == (1 if names is None else len(names)):
        return np.broadcast_to(array, (*shape, array.size))
    raise InputError(f"u must be one number for each input, or have the shape {(*shape, 'input')}, not {array.shape}")


def is_time(y: Any) -> bool:
    """Whether what was given as labels is a step, one for each series, or the rows' times."""
    items = y if isinstance(y, list | tuple) and len(y) > 0 and np.ndim(y[0]) > 0 else [y]
    values = np.concatenate([np.asarray(item).ravel() for item in items])
    if values.dtype.kind not in "iuf" or values.size == 0:
        return values.dtype.kind in "mM"
    if np.isscalar(y) or (0 < values[0] < 1 and np.ptp(values) == 0):
        return True
    # Time rises at each row but those that start a series, and a label only where the mode changes.
    return bool(np.count_nonzero(values[1:] > values[:-1]) > 0.75 * values.size)


def _add_variables(table: Table, key: str, rows: NDArray[np.float64], names: Sequence[str] | None, letter: str) -> None:
    names = [f"{letter}{i}" for i in range(rows.shape[1])] if names is None else list(names)
    if len(names) != rows.shape[1]:
        count = f"{rows.shape[1]} features, but Amore is expecting {len(names)} features as input"
        array = "X" if key == "states" else "u"
        raise InputError(f"{array} has {count}: expected {len(names)} {key} {names} along the last axis")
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
    for array in arrays:
        forms = "X must be [time], [time, state], [series, time, state] or [series, object, time, state]"
        if array.size == 0:
            empty = "feature" if array.ndim > 1 and array.shape[-1] == 0 else "sample"
            raise InputError(f"{forms}, but has 0 {empty}(s) (shape={array.shape}) while a minimum of 1 is required.")
        if not 1 <= array.ndim <= (3 if listed else 4):
            raise InputError(forms)
    table = Table(shapes=[array.shape[:-1] or array.shape for array in arrays], listed=listed)
    _add_variables(table, "states", _stack(arrays, table.shapes, "X"), names.states, "x")
    if u is not None:
        each = list(u) if listed and not isinstance(u, Mapping) and np.iterable(u) else [u] * len(arrays)
        if len(each) != len(arrays):
            raise InputError("u must have an item for each series of X")
        drives = [input_rows(item, shape, names.inputs) for item, shape in zip(each, table.shapes, strict=True)]
        _add_variables(table, "inputs", _stack(drives, table.shapes, "u"), names.inputs, "u")
    elif names.inputs:
        raise InputError(f"the inputs {list(names.inputs)} must be given as u. {ROUTING}")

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
    elif (columns := columns_of(first)) is not None:
        table = _frame_table([columns, *map(columns_of, x[1:] if is_list else [])], is_list)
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
    """The columns of a benchmark system's data: series, object if any, t, the states, mode.

    The settings are a job's `generate` keys: series, rows, step, noise, objects and seed.
    """
    states, runs, times, values, labels = _core.generate(make_job({"generate": {"system": system, **settings}}))
    scenes, lengths = np.array(runs).T
    columns: dict[str, NDArray[Any]] = {"series": np.repeat(scenes, lengths)}
    objects = np.arange(len(scenes)) - np.searchsorted(scenes, scenes)
    if objects.any():
        columns["object"] = np.repeat(objects, lengths)
    return columns | {"t": times} | dict(zip(states, values.T, strict=True)) | {"mode": labels}
