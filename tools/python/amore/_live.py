"""The causal filter, one row at a time."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from amore import _core
from amore._core import InputError
from amore._data import by_name


class Reading(NamedTuple):
    """What is known once a row has arrived."""

    mode: int  # The likeliest.
    probabilities: NDArray[np.float64]  # [mode]
    next: NDArray[np.float64]  # [recorded state]: the next row, after the same step and with the same inputs
    surprise: float  # In standard deviations: about 1 while the model holds, and NaN for a first or an empty row.


class LiveFilter:
    """Follows one series as it arrives, in constant memory. Unlike `Amore.predict`, it uses no later row."""

    def __init__(self, model: _core.Model) -> None:
        self._filter = _core.LiveFilter(model)
        self._states = model.variables[: model.states - model.latent]
        self._inputs = model.variables[model.states : -1 if model.timed else None]

    def push(self, x: ArrayLike | Mapping[str, float], *, t: float, u: ArrayLike | Mapping[str, float] = ()) -> Reading:
        """Takes the recorded states at time `t`, NaN where one is missing. A row that is refused changes nothing."""
        states, inputs = by_name(x, self._states, "x"), by_name(u, self._inputs, "u")
        if np.isinf([*states, *inputs]).any():
            raise InputError("x and u must not be infinite")
        return Reading(*self._filter.push(t, states, inputs))

    def restart(self) -> None:
        """Begins a new series."""
        self._filter.restart()
