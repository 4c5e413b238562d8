"""Inference in an explicit-duration chain, on NumPy arrays.

Every function takes the same arguments:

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
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from amore._chain import shaped_call

__all__ = ["Filtered", "Path", "Smoothed", "filter", "forward_backward", "viterbi"]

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
    chain.run(chain.call.forward_backward, chain.call.forward_backward_workspace(), result)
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
