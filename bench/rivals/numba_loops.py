"""The rescaled recursion as parallel Numba loops, with a hand-derived backward pass.

K and D are compile-time constants, the loops over counts vectorise, NumPy's SIMD takes the exponentials, all memory is
allocated beforehand, and a floor keeps subnormal numbers away. It has no other defence against underflow.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from rivals.workloads import Chain, Floats, Runner, Smoothed

ZERO, ONE, FLOOR = np.float32(0), np.float32(1), np.float32(1e-18)
compiled = numba.njit(fastmath=True, error_model="numpy")
parallel = numba.njit(fastmath=True, error_model="numpy", parallel=True)


def make_shift(modes: int) -> Callable[..., None]:
    @parallel
    def shift(log_emission: Floats, shifted: Floats, log_likelihood: Any) -> None:
        for b in numba.prange(len(log_emission)):
            total = 0.0
            for t in range(log_emission.shape[1]):
                largest = log_emission[b, t, 0]
                for k in range(1, modes):
                    largest = max(largest, log_emission[b, t, k])
                for k in range(modes):
                    shifted[b, t, k] = max(log_emission[b, t, k] - largest, np.float32(-40))
                total += largest
            log_likelihood[b] = total

    return shift


def make_with_counts(modes: int, counts: int) -> Callable[..., None]:
    last = counts - 1

    @compiled
    def forward(
        emission: Floats, transition: Floats, stay: Floats, alpha: Floats, leave: Floats, scale: Floats
    ) -> None:
        entry, going = np.empty(modes, np.float32), np.empty(modes, np.float32)
        for t in range(1, len(emission)):
            for k in range(modes):
                ends, goes = ZERO, ZERO
                for c in range(counts):
                    ends += alpha[t - 1, k, c] * (ONE - stay[k, c])
                    goes += alpha[t - 1, k, c] * stay[k, c]
                leave[t, k], going[k] = ends, goes
            total = ZERO
            for k in range(modes):
                entering = ZERO
                for j in range(modes):
                    entering += leave[t, j] * transition[t, j, k]
                entry[k] = entering
                total += (entering + going[k]) * emission[t, k]
            scale[t] = total
            for k in range(modes):
                factor = emission[t, k] = emission[t, k] / total
                alpha[t, k, 0] = entry[k] * factor + FLOOR
                for c in range(last):
                    alpha[t, k, c + 1] = alpha[t - 1, k, c] * stay[k, c] * factor + FLOOR
                alpha[t, k, last] += alpha[t - 1, k, last] * stay[k, last] * factor

    @compiled
    def backward(inputs: Any, alpha: Floats, leave: Floats, outputs: Any) -> None:
        factor, transition, stay = inputs
        posterior, grad_transition, grad_stay = outputs
        beta, earlier = np.ones((modes, counts + 1), np.float32), np.ones((modes, counts + 1), np.float32)
        grad_stay[:] = 0
        grad_transition[0] = 0
        posterior[-1] = alpha[len(factor) - 1].sum(axis=1)
        for t in range(len(factor) - 1, 0, -1):
            for j in range(modes):
                restart = ZERO
                for k in range(modes):
                    onward = transition[t, j, k] * factor[t, k] * beta[k, 0]
                    restart += onward
                    grad_transition[t, j, k] = leave[t, j] * onward
                mass, own = ZERO, factor[t, j]
                for c in range(counts):
                    gain = own * beta[j, c + 1] - restart
                    value = restart + stay[j, c] * gain + FLOOR
                    earlier[j, c] = value
                    grad_stay[j, c] += alpha[t - 1, j, c] * gain
                    mass += alpha[t - 1, j, c] * value
                earlier[j, counts] = earlier[j, last]
                posterior[t - 1, j] = mass
            beta, earlier = earlier, beta

    @parallel
    def smooth(inputs: Any, scratch: Any, outputs: Any) -> None:
        emission, transition, stay, initial = inputs
        alphas, leaves, scale = scratch
        posterior, grad_transition, grad_stay = outputs
        for thread in numba.prange(len(alphas)):
            alpha, leave = alphas[thread], leaves[thread]
            for b in range(thread, len(emission), len(alphas)):
                scale[b, 0] = ZERO
                for k in range(modes):
                    scale[b, 0] += initial[k] * emission[b, 0, k]
                for k in range(modes):
                    for c in range(counts):
                        alpha[0, k, c] = initial[k] * emission[b, 0, k] / scale[b, 0] if c == 0 else ZERO
                forward(emission[b], transition[b], stay, alpha, leave, scale[b])
                results = posterior[b], grad_transition[b], grad_stay[b]
                backward((emission[b], transition[b], stay), alpha, leave, results)

    return smooth


def make_plain(modes: int) -> Callable[..., None]:
    @compiled
    def one(inputs: Any, scale: Floats, alpha: Floats, grad_transition: Floats) -> None:
        emission, transition, initial = inputs
        transposed = transition.T.copy()
        predicted, beta, arrival = initial.copy(), np.ones(modes, np.float32), np.empty(modes, np.float32)
        for t in range(len(emission)):
            total = ZERO
            for k in range(modes):
                total += predicted[k] * emission[t, k]
            scale[t] = total
            for k in range(modes):
                emission[t, k] /= total
                alpha[t, k] = predicted[k] * emission[t, k]
                predicted[k] = ZERO
            for j in range(modes):
                for k in range(modes):
                    predicted[k] += alpha[t, j] * transition[j, k]
        pairs = np.zeros((modes, modes), np.float32)
        for t in range(len(emission) - 1, 0, -1):
            for k in range(modes):
                arrival[k] = emission[t, k] * beta[k]
                alpha[t, k] *= beta[k]
                beta[k] = ZERO
            for j in range(modes):
                for k in range(modes):
                    beta[k] += transposed[j, k] * arrival[j]
                    pairs[j, k] += alpha[t - 1, j] * arrival[k]
        alpha[0] *= beta
        grad_transition[:] = pairs * transition

    @parallel
    def smooth(inputs: Any, scratch: Any, outputs: Any) -> None:
        emission, transition, _, initial = inputs
        scale, (posterior, grad_transition, _) = scratch[2], outputs
        for b in numba.prange(len(emission)):
            one((emission[b], transition, initial), scale[b], posterior[b], grad_transition[b])

    return smooth


def prepare(chain: Chain) -> Runner:
    (batch, steps, modes), counts = chain.log_emission.shape, chain.stay.shape[1]
    shift, smooth = make_shift(modes), make_plain(modes) if counts == 1 else make_with_counts(modes, counts)
    threads = min(numba.get_num_threads(), batch)

    def empty(*shape: int) -> Floats:
        return np.empty(shape, np.float32)

    emission, transition, scale = empty(batch, steps, modes), np.empty_like(chain.log_transition), empty(batch, steps)
    scratch = empty(threads, steps, modes, counts), empty(threads, steps, modes), scale
    posterior, grad_stay, shifts = empty(batch, steps, modes), empty(batch, modes, counts), np.empty(batch)
    grad_transition = empty(batch, modes, modes) if counts == 1 else np.empty_like(transition)

    def run() -> Smoothed:
        shift(chain.log_emission, emission, shifts)
        np.exp(emission, out=emission)
        np.exp(chain.log_transition, out=transition)
        inputs = emission, transition, chain.stay, np.exp(chain.log_initial)
        smooth(inputs, scratch, (posterior, grad_transition, grad_stay))
        log_likelihood = shifts + np.log(scale, out=scale).sum(axis=1, dtype=np.float64)
        if counts == 1:
            return Smoothed(log_likelihood, posterior, grad_transition.sum(axis=0), None)
        return Smoothed(log_likelihood, posterior, grad_transition, grad_stay.sum(axis=0))

    return run
