"""Reads Parquet, TDMS, MDF, ULog and MCAP files for the C++ reader, each through that format's own library.

Each module here is named after its extra, and has a `read(request)` that gives a `wire.Table`. What its columns are
for is settled in C++, as for any other file.
"""

import contextlib
import importlib
import io
import os
import sys
from typing import BinaryIO

from amore._formats import wire


def _read(extra: str, request: wire.Request) -> wire.Table:
    try:
        return importlib.import_module(f"{__name__}.{extra}").read(request)
    except (wire.Refusal, MemoryError):
        raise
    except ImportError as error:
        raise wire.Refusal(
            f"reading it needs {error.name or 'a library'}; run `pip install 'amore-dynamics[{extra}]'`"
        ) from error
    except Exception as error:  # On a damaged file, these libraries raise whatever their parsing runs into.
        cause = str(error).partition("\n")[0][:200]
        if not (cause and cause.isascii() and cause.isprintable()) or "\\x" in cause or "b'" in cause:
            cause = type(error).__name__
        raise wire.Refusal(f"the file is damaged or cut short ({cause})") from error


def _write(arguments: list[str], output: BinaryIO) -> None:
    extra, path, array, most_bytes, most_columns = arguments
    request = wire.Request(path, array, int(most_bytes), int(most_columns))
    try:
        wire.write_table(_read(extra, request), request, output)
    except wire.Refusal as refusal:
        wire.write_refusal(refusal, output)


def serve(arguments: list[bytes]) -> bytes:
    """The records of a file. The arguments: its extra, its path, `data.array`, and the most bytes and columns."""
    output = io.BytesIO()
    _write([os.fsdecode(argument) for argument in arguments], output)
    return output.getvalue()


def main() -> None:
    """The same as a child of amore-run, which reads standard output and may stop at any record."""
    output = sys.stdout.buffer
    with contextlib.redirect_stdout(sys.stderr), contextlib.suppress(BrokenPipeError):
        _write(sys.argv[1:], output)
        output.flush()
