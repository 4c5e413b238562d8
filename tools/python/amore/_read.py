"""A file as a fit would be given it."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amore import _core
from amore._data import make_job

Path = str | os.PathLike[str]


class Columns(dict[str, NDArray[np.float64]]):
    """Arrays by name, for `pandas.DataFrame`. `facts` says how the file was read, and what was left out."""

    facts: list[str]


def read(path: Path | Sequence[Path], **settings: Any) -> Columns:
    """The columns that a fit would be given: series, object if any, t, the states, then the inputs.

    The settings are a job's `data` keys, such as `time`, `states`, `inputs` and `array`. A cell that was not sampled
    is NaN. Whatever had to be guessed or skipped comes as a warning.
    """
    recording = _core.read(make_job({"data": {"path": path, **settings}}), [], None)
    for warning in recording.warnings:
        warnings.warn(warning, stacklevel=2)
    columns = Columns(recording.columns())
    columns.facts = recording.facts
    return columns
