"""What a reader is asked and what it gives, and how that travels to core/formats/python.cpp.

Each record is a letter, the length of its content in 8 bytes, and the content:

    f, w   a fact, a warning                 u   the unit of the last column
    n, t   a column's name; t for the time   d, i, s   its cells: doubles, 64-bit integers, or texts that end in NUL
    !      why the file is refused           .   the end
"""

import struct
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray


class Refusal(Exception):
    """Why a file cannot be read, without the file's name."""


@dataclass
class Request:
    path: str
    array: str
    most_bytes: int
    most_columns: int
    warnings: list[str] = field(default_factory=list)

    def check_bytes(self, size: int) -> None:
        if size > self.most_bytes:
            raise Refusal(f"it needs {size} bytes unpacked; the limit is {self.most_bytes}")

    def check_size(self, rows: int, columns: int) -> None:
        if columns > self.most_columns:
            raise Refusal(f"it needs {columns} columns; the limit is {self.most_columns}")
        self.check_bytes(8 * rows * columns)

    def leave_out(self, names: list[str], reason: str) -> None:
        if names:
            self.warnings.append(f"left out {listed(names)}: {reason}")


@dataclass
class Column:
    name: str
    cells: NDArray[Any]  # Of numbers, times or text. A missing text is None.
    unit: str = ""


@dataclass
class Table:
    format: str
    columns: list[Column]
    seconds: NDArray[np.float64] | None = None  # The time, if the format knows it.


def listed(names: list[str], most: int = 60) -> str:
    return ", ".join(map(repr, names[:most])) + (f" and {len(names) - most} more" if len(names) > most else "")


def _record(letter: str, content: str | memoryview, output: BinaryIO) -> None:
    data = content.encode(errors="replace") if isinstance(content, str) else content
    output.write(struct.pack("=cQ", letter.encode(), len(data)))
    output.write(data)


def _write_column(letter: str, column: Column, output: BinaryIO) -> None:
    cells, unit = column.cells, column.unit
    if cells.dtype.kind == "m":
        cells, unit = cells / np.timedelta64(1, "s"), "s"
    elif cells.dtype.kind == "M":
        cells = np.where(np.isnat(cells), "", np.datetime_as_string(cells))
    _record(letter, column.name, output)
    _record("u", unit, output)
    if cells.dtype.kind in "biuf":
        whole = cells.dtype.kind != "f" and cells.max(initial=0) < 2**63
        numbers = np.ascontiguousarray(cells, np.int64 if whole else np.float64)
        _record("i" if whole else "d", numbers.view(np.uint8).data, output)
    else:
        texts = (c.decode(errors="replace") if isinstance(c, bytes) else "" if c is None else str(c) for c in cells)
        _record("s", "".join(text.replace("\0", "") + "\0" for text in texts), output)


def write_table(table: Table, request: Request, output: BinaryIO) -> None:
    _record("f", f"Format: {table.format}", output)
    for warning in request.warnings:
        _record("w", warning, output)
    for column in table.columns:
        _write_column("n", column, output)
    if table.seconds is not None:
        _write_column("t", Column("time", table.seconds, "s"), output)
    _record(".", "", output)


def write_refusal(refusal: Refusal, output: BinaryIO) -> None:
    _record("!", str(refusal), output)
