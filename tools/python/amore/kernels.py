"""The kernels on NumPy arrays: inference in an explicit-duration chain, and the innovations of a state-space model.

`forward_backward`, `filter` and `viterbi` take the same arguments:

    log_emission    [B, T, K]: log p(y_t | y_t-1, mode k). Any magnitude; -inf forbids.
    log_transition  [B, T, K, K] or [K, K]: from j to k when the count resets on the step into t. [:, 0] is unused.
    stay            [K, D]: the probability that the count goes on. stay[k, D-1] > 0 gives a geometric tail.
    log_initial     [K]: the first mode, at count 1, or at any count with `start_at_any_count`.
    lengths         [B]: the steps in each sequence; outputs beyond them are zero.
    threads         At most so many; 0 leaves it to OpenMP.

The type of `log_emission` decides the precision. float32 runs the SIMD kernels, and float64 the plain reference, which
is exact but many times slower. Contiguous arrays of that type are not copied. The GIL is released.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from amore._chain import shaped_call
from amore._core import InnovationsCall

__all__ = ["Filtered", "Innovations", "Path", "Smoothed", "filter", "forward_backward", "innovations", "viterbi"]

_Floats = NDArray[np.floating[Any]]

# From about so many (step, mode, count) states the reference takes long enough to be worth a word.
_SLOW_IN_DOUBLE = 500_000


class Smoothed(NamedTuple):
    """Gradients are those of the summed log-likelihood, in the shapes of their arguments."""

    log_likelihood: NDArray[np.float64]  # [B]
    posterior: _Floats  # [B, T, K], which is also the gradient with respect to log_emission
    grad_transition: _Floats
    grad_stay: _Floats
    grad_initial: _Floats


class Filtered(NamedTuple):
    log_likelihood: NDArray[np.float64]  # [B]
    predicted: _Floats  # [B, T, K]: the mode at t given the steps before t
    filtered: _Floats  # [B, T, K]: the mode at t given the steps up to t


class Path(NamedTuple):
    modes: NDArray[np.int32]  # [B, T]
    log_probability: NDArray[np.float64]  # [B]


class Innovations(NamedTuple):
    """The derivatives are those of the summed log-likelihood, with the filter's gains and variances held."""

    log_likelihood: NDArray[np.float64]  # [B], of each series after its first row
    innovation: NDArray[np.float64]  # [N, M]: each cell less its prediction; NaN if empty, and in a series' first row
    variance: NDArray[np.float64]  # [N, M], of the innovations
    filtered: NDArray[np.float64]  # [N, M]: the state given the rows up to this one
    smoothed: NDArray[np.float64]  # [N, M]: the state given its whole series
    gradient: NDArray[np.float64]  # [M, P]
    gauss_newton: NDArray[np.float64]  # [M P, M P]: minus the Hessian, in the order of gradient.ravel()


def _address(array: NDArray[Any] | None) -> int:
    return 0 if array is None else int(array.ctypes.data)


class _Chain:
    """Holds the arguments as the C API needs them for as long as a call reads them."""

    def __init__(self, arrays: tuple[ArrayLike, ...], lengths: ArrayLike | None, any_count: bool, threads: int) -> None:
        first = np.asarray(arrays[0])
        double = first.dtype not in (np.float32, np.float16)
        self.arrays = [
            np.require(a, np.float64 if double else np.float32, ("C", "A", "E")) for a in (first, *arrays[1:])
        ]
        self.lengths = None if lengths is None else np.require(lengths, np.int64, ("C", "A", "E"))
        if self.lengths is not None and not np.array_equal(self.lengths, np.asarray(lengths)):
            raise ValueError("lengths must be whole numbers")
        emission, transition, stay, initial = (array.shape for array in self.arrays)
        sizes = None if self.lengths is None else self.lengths.shape
        self.call = shaped_call(emission, transition, stay, initial, sizes, double=double, any_count=any_count)
        self.call.set_inputs(*map(_address, (*self.arrays, self.lengths)))
        self.call.set_threads(threads)
        self.batch, self.steps, _ = emission
        if double and first.size * stay[1] >= _SLOW_IN_DOUBLE:
            message = "float64 runs the plain reference; pass log_emission as float32 for the fast kernels"
            warnings.warn(message, RuntimeWarning, stacklevel=3)

    def run(self, kernel: Callable[..., None], workspace_bytes: int, outputs: tuple[NDArray[Any], ...]) -> None:
        workspace = np.empty(workspace_bytes, np.uint8)
        self.call.set_workspace(_address(workspace), workspace_bytes)
        kernel(*map(_address, outputs))


def forward_backward(
    log_emission: ArrayLike,
    log_transition: ArrayLike,
    stay: ArrayLike,
    log_initial: ArrayLike,
    lengths: ArrayLike | None = None,
    *,
    start_at_any_count: bool = False,
    threads: int = 0,
) -> Smoothed:
    """Each step's mode given its whole sequence. A sequence of probability zero gives -inf and zero gradients."""
    chain = _Chain((log_emission, log_transition, stay, log_initial), lengths, start_at_any_count, threads)
    result = Smoothed(np.empty(chain.batch), *map(np.empty_like, chain.arrays))
    chain.run(partial(chain.call.forward_backward, False), chain.call.forward_backward_workspace(), result)
    return result


def filter(
    log_emission: ArrayLike,
    log_transition: ArrayLike,
    stay: ArrayLike,
    log_initial: ArrayLike,
    lengths: ArrayLike | None = None,
    *,
    start_at_any_count: bool = False,
    threads: int = 0,
) -> Filtered:
    """Each step's mode given only the steps so far."""
    chain = _Chain((log_emission, log_transition, stay, log_initial), lengths, start_at_any_count, threads)
    result = Filtered(np.empty(chain.batch), np.empty_like(chain.arrays[0]), np.empty_like(chain.arrays[0]))
    chain.run(chain.call.filter, chain.call.filter_workspace(), result)
    return result


def viterbi(
    log_emission: ArrayLike,
    log_transition: ArrayLike,
    stay: ArrayLike,
    log_initial: ArrayLike,
    lengths: ArrayLike | None = None,
    *,
    start_at_any_count: bool = False,
    threads: int = 0,
) -> Path:
    """The modes of the most probable path over (mode, count)."""
    chain = _Chain((log_emission, log_transition, stay, log_initial), lengths, start_at_any_count, threads)
    result = Path(np.empty((chain.batch, chain.steps), np.int32), np.empty(chain.batch))
    chain.run(chain.call.viterbi, chain.call.viterbi_workspace(), result)
    return result


def _per_state(name: str, value: ArrayLike, states: int) -> NDArray[np.float64]:
    array = np.asarray(value, np.float64)
    if array.shape not in ((), (states,)) or not (np.isfinite(array) & (array >= 0)).all():
        raise ValueError(f"{name} must be a finite number of at least 0, or one for each of the {states} states")
    return np.full(states, array)


def _windows(lengths: ArrayLike | None, time: NDArray[np.float64]) -> NDArray[np.int64]:
    """The C API's (first, rows, place) of series that follow one another."""
    given = np.asarray([len(time)] if lengths is None else lengths)
    if given.ndim != 1 or not np.isin(given, np.arange(1, len(time) + 1)).all() or given.sum() != len(time):
        raise ValueError(f"lengths must be whole numbers of at least 1 that add up to the {len(time)} rows")
    rows = given.astype(np.int64)
    first = np.cumsum(rows) - rows
    if not np.isfinite(time).all() or (np.delete(np.diff(time), first[1:] - 1) < 0).any():
        raise ValueError("time must be finite, and never fall within a series")
    return np.column_stack([first, rows, first])


def innovations(
    time: ArrayLike,
    values: ArrayLike,
    variables: Sequence[str],
    terms: Sequence[str],
    coefficients: ArrayLike,
    *,
    process_variance: ArrayLike,
    measurement_variance: ArrayLike,
    start_variance: ArrayLike = 1.0,
    lengths: ArrayLike | None = None,
    substeps: int = 1,
    between_samples: Literal["hold", "linear"] = "hold",
    gate: float = 0.0,
    degrees_of_freedom: float = 0.0,
    threads: int = 0,
) -> Innovations:
    """The extended Kalman filter and smoother of dx/dt = coefficients @ terms(x, u), observed as x plus noise.

    time                  [N], never falling within a series.
    values                [N, V]: the M states, NaN where one was not observed, and then the inputs.
    variables             [V]: the columns' names.
    terms                 [P]: expressions in those names, such as "1", "x*v" and "sin(x)".
    coefficients          [M, P].
    process_variance      Per unit of time. This and the next two are one number, or one for each state.
    measurement_variance  Positive.
    start_variance        Of a state that a series' first row does not observe. Its mean is 0.
    lengths               [B]: the rows of each series, one after another. Series run side by side in the SIMD lanes.
    substeps              Of the classical Runge-Kutta rule between two rows; 0 for one Euler step.
    between_samples       How the inputs run from one row to the next.
    gate                  A row whose squared Mahalanobis distance is beyond it restarts the filter; 0 for none.
    degrees_of_freedom    Of Student-t innovations; 0 for Gaussian ones.
    """
    times, table, weights = (np.require(a, np.float64, ("C", "A", "E")) for a in (time, values, coefficients))
    if times.ndim != 1 or table.shape != (len(times), len(variables)):
        raise ValueError(f"time must be [N] and values [N, {len(variables)}], not {times.shape} and {table.shape}")
    if weights.ndim != 2 or weights.shape[1] != len(terms) or not 1 <= len(weights) <= len(variables):
        raise ValueError(f"coefficients must be [1 to {len(variables)} states, {len(terms)}], not {weights.shape}")
    states = len(weights)
    if np.isinf(table).any() or np.isnan(table[:, states:]).any():
        raise ValueError("values must be finite, except for NaN where a state was not observed")
    if between_samples not in ("hold", "linear"):
        raise ValueError(f'between_samples must be "hold" or "linear", not {between_samples!r}')
    process = _per_state("process_variance", process_variance, states)
    measurement = _per_state("measurement_variance", measurement_variance, states)
    if not measurement.all():
        raise ValueError("measurement_variance must be positive")
    start = _per_state("start_variance", start_variance, states)
    between = np.full(len(variables) - states, between_samples == "linear", np.int32)
    system = (weights, process, measurement, start, np.array([substeps], np.int32), between)
    windows = _windows(lengths, times)

    call = InnovationsCall(variables, terms, states)
    call.set_system(*map(_address, system))
    call.set_table(len(times), _address(times), _address(table))
    call.set_windows(len(windows), windows[:, 1].max(initial=0), _address(windows))
    call.set_density(gate, degrees_of_freedom)
    cells = (len(times), states)
    shapes = [(len(windows),), cells, cells, cells, cells, weights.shape, (weights.size, weights.size)]
    result = Innovations(*map(np.empty, shapes))
    call.run(threads, *map(_address, result))
    return result
