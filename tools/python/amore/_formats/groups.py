"""One table from a file whose channels come in groups, each with a clock of its own."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amore._formats.wire import Column, Refusal, Request, Table, listed

Samples = tuple[NDArray[np.float64] | None, list[Column]]  # The seconds, if the group has a clock, and its channels.


@dataclass
class Group:
    name: str  # Several groups may share one, and are then always read together.
    rows: int
    width: int
    load: Callable[[], Samples]


def _named(groups: list[Group], kind: str, patterns: list[str]) -> list[Group]:
    def matches(group: Group, pattern: str) -> bool:
        return group.name.lstrip("/") == pattern.lstrip("/") or fnmatchcase(group.name, pattern)

    for pattern in patterns:
        if not any(matches(group, pattern) for group in groups):
            raise Refusal(f"no {kind} {pattern!r}; the choices are {listed(sorted({g.name for g in groups}))}")
    return [group for group in groups if any(matches(group, pattern) for pattern in patterns)]


def _load(groups: list[Group], request: Request) -> list[Samples]:
    request.check_size(max(group.rows for group in groups), sum(group.width for group in groups))
    return [group.load() for group in groups]


def _share_clock(loaded: list[Samples]) -> bool:
    return all(np.array_equal(np.asarray(seconds), np.asarray(loaded[0][0])) for seconds, _ in loaded)


def _choose(groups: list[Group], kind: str, request: Request) -> tuple[list[Group], list[Samples]]:
    """All, if they are plainly one table; or else the one that holds nine tenths of the data."""
    sizes: Counter[str] = Counter()
    for group in groups:
        sizes[group.name] += group.rows * group.width
    if len(sizes) == 1:
        return groups, _load(groups, request)
    if len({group.rows for group in groups}) == 1:
        loaded = _load(groups, request)
        names = [column.name for _, columns in loaded for column in columns]
        if len(set(names)) == len(names) and _share_clock(loaded):
            return groups, loaded
    largest, size = sizes.most_common(1)[0]
    if 10 * size < 9 * sizes.total():
        raise Refusal(
            f"set data.array to the {kind} to read, or to several with commas between: {listed(sorted(sizes))}"
        )
    request.leave_out(sorted(set(sizes) - {largest}), f"{largest!r} is the largest {kind}; data.array chooses others")
    chosen = [group for group in groups if group.name == largest]
    return chosen, _load(chosen, request)


def _spread(cells: NDArray[Any], places: NDArray[np.intp], rows: int) -> NDArray[Any]:
    kind = cells.dtype.kind
    if kind in "Mm":
        spread = np.full(rows, "NaT", cells.dtype)
    else:
        spread = np.full(rows, np.nan) if kind in "biuf" else np.full(rows, None, object)
    spread[places] = cells
    return spread


def _merge(loaded: list[Samples], request: Request) -> NDArray[np.float64]:
    """Puts the channels on the union of their times, and gives that. A cell that was not sampled stays empty."""
    keys = []
    for seconds, columns in loaded:
        times = np.arange(len(columns[0].cells), dtype=float) if seconds is None else seconds
        # The imaginary part counts a time's repeats within the group, so that each keeps a row of its own.
        order = np.argsort(times, kind="stable")
        repeats = np.empty(len(times))
        repeats[order] = np.arange(len(times)) - np.searchsorted(times[order], times[order])
        keys.append(times + 1j * repeats)
    union = np.unique(np.concatenate(keys))
    request.check_size(len(union), sum(len(columns) for _, columns in loaded))
    for key, (_, columns) in zip(keys, loaded, strict=True):
        places = np.searchsorted(union, key)
        for column in columns:
            column.cells = _spread(column.cells, places, len(union))
    return union.real


def join(groups: list[Group], format_name: str, kind: str, request: Request, one_recording: bool = False) -> Table:
    """`kind` is what the format calls a group. With `one_recording`, groups only sort its channels by rate."""
    groups = [group for group in groups if group.rows > 0 and group.width > 0]
    if not groups:
        raise Refusal(f"no {kind} holds samples")
    if request.array or one_recording:
        groups = _named(groups, kind, [pattern.strip() for pattern in (request.array or "*").split(",")])
        loaded = _load(groups, request)
    else:
        groups, loaded = _choose(groups, kind, request)

    names = list(dict.fromkeys(group.name for group in groups))
    uses = Counter(column.name for _, columns in loaded for column in columns)
    for group, (_, columns) in zip(groups, loaded, strict=True):
        for column in columns:
            if len(names) > 1 and (uses[column.name] > 1 or not one_recording):
                column.name = f"{group.name}.{column.name}"
    loaded = [samples for samples in loaded if samples[1]]
    if not loaded:
        raise Refusal(f"{listed(names)} holds no numbers; data.array chooses another {kind}")
    timed = [samples for samples in loaded if samples[0] is not None]
    if timed:
        request.leave_out(
            [c.name for seconds, columns in loaded if seconds is None for c in columns], "they have no time"
        )
        loaded = timed
    seconds = loaded[0][0]
    if not _share_clock(loaded) or len({len(columns[0].cells) for _, columns in loaded}) > 1:
        seconds = _merge(loaded, request)
    columns = [column for _, own in loaded for column in own]
    return Table(f"{format_name}, from {listed(names)}", columns, seconds if timed else None)
