"""The same recursion as parallel Numba loops, with the same sweep back over the Runge-Kutta stages.

The sizes are compile-time constants, and the loops over coefficients vectorise. It handles no empty cell or outlier.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from rivals.innovations.workloads import DT, MEASUREMENT, PROCESS, Doubles, Problem, Runner, Scored

inlined = numba.njit(fastmath=True, error_model="numpy", inline="always")
parallel = numba.njit(fastmath=True, error_model="numpy", parallel=True)
NODES, WEIGHTS = (0.0, 0.5, 0.5, 1.0, 0.0), (1 / 6, 1 / 3, 1 / 3, 1 / 6)


def make_step(n: int) -> Callable[..., None]:
    @inlined
    def step(w: Doubles, x: Doubles, scratch: Any) -> None:
        """Moves x, and leaves each stage's features and weight, and the transition matrix."""
        features, rates, jacobians, weights, product, phi = scratch
        for s in range(4):
            for m in range(n):
                features[s, m] = x[m] + NODES[s] * DT * rates[s, m]
            features[s, n] = 1
            for m in range(n):
                rate = w[m, n]
                for a in range(n):
                    rate += w[m, a] * features[s, a]
                    jacobians[s, m, a] = w[m, a]
                p = n + 1
                for a in range(n):
                    for b in range(a, n):
                        features[s, p] = features[s, a] * features[s, b]
                        rate += w[m, p] * features[s, p]
                        jacobians[s, m, a] += w[m, p] * features[s, b]
                        jacobians[s, m, b] += w[m, p] * features[s, a]
                        p += 1
                rates[s + 1, m] = rate
        for i in range(n):
            for j in range(n):
                phi[i, j], product[j] = i == j, 0
            for s in range(3, -1, -1):
                x[i] += DT * WEIGHTS[s] * rates[s + 1, i]
                for j in range(n):
                    weights[s, i, j] = DT * (WEIGHTS[s] * (i == j) + NODES[s + 1] * product[j])
                for j in range(n):
                    entry = 0.0
                    for k in range(n):
                        entry += weights[s, i, k] * jacobians[s, k, j]
                    product[j] = entry
                    phi[i, j] += entry

    return step


def make_filter(n: int, terms: int, derivatives: bool) -> Callable[..., None]:
    step, free = make_step(n), n * terms if derivatives else 0

    @inlined
    def propagate(phi: Doubles, p: Doubles, half: Doubles) -> None:
        for i in range(n):
            for j in range(n):
                half[i, j] = 0
                for k in range(n):
                    half[i, j] += phi[i, k] * p[k, j]
        for i in range(n):
            for j in range(n):
                p[i, j] = PROCESS * DT * (i == j)
                for k in range(n):
                    p[i, j] += half[i, k] * phi[j, k]

    @inlined
    def carry(scratch: Any, z: Doubles, moved: Doubles) -> None:
        features, _, _, weights, _, phi = scratch
        for i in range(n):
            for c in range(free):
                entry = 0.0
                for k in range(n):
                    entry += phi[i, k] * z[k, c]
                moved[i, c] = entry
            for m in range(n):
                for p in range(terms):
                    entry = 0.0
                    for s in range(4):
                        entry += weights[s, i, m] * features[s, p]
                    moved[i, m * terms + p] += entry

    @numba.njit(fastmath=True, error_model="numpy")
    def one(rows: Doubles, w: Doubles, gradient: Doubles, matrix: Doubles) -> float:
        scratch = (
            np.zeros((4, terms)),
            np.zeros((5, n)),
            np.zeros((4, n, n)),
            np.zeros((4, n, n)),
            np.zeros(n),
            np.eye(n),
        )
        x, p, half, gain, cross = rows[0].copy(), MEASUREMENT * np.eye(n), np.eye(n), np.zeros(n), np.zeros(n)
        z, moved, seen = np.zeros((n, free)), np.zeros((n, free)), np.zeros((2, n, free))
        total = 0.0
        for t in range(1, len(rows)):
            step(w, x, scratch)
            propagate(scratch[5], p, half)
            if free > 0:
                carry(scratch, z, moved)
                z, moved = moved, z
            volume = 1.0
            for m in range(n):
                error, variance = rows[t, m] - x[m], p[m, m] + MEASUREMENT
                volume *= 2 * np.pi * variance
                total += error * error / variance
                for i in range(n):
                    cross[i], gain[i] = p[m, i], p[m, i] / variance
                for c in range(free):
                    seen[0, m, c], seen[1, m, c] = z[m, c], z[m, c] / variance
                    gradient[c] += error * seen[1, m, c]
                for i in range(n):
                    x[i] += gain[i] * error
                    for j in range(n):
                        p[i, j] -= gain[i] * cross[j]
                    for c in range(free):
                        z[i, c] -= gain[i] * seen[0, m, c]
            total += np.log(volume)
            if free > 0:
                add_outer(seen, matrix)
        return -total / 2

    @numba.njit(fastmath=True, error_model="numpy")
    def add_outer(seen: Doubles, matrix: Doubles) -> None:
        for a in range(free):
            for b in range(free):
                entry = matrix[a, b]
                for m in range(n):
                    entry += seen[0, m, a] * seen[1, m, b]
                matrix[a, b] = entry

    @parallel
    def run_all(rows: Doubles, w: Doubles, log_likelihood: Doubles, gradients: Doubles, matrices: Doubles) -> None:
        for thread in numba.prange(len(gradients)):
            gradient, matrix = np.zeros(free), np.zeros((free, free))
            for b in range(thread, len(rows), len(gradients)):
                log_likelihood[b] = one(rows[b], w, gradient, matrix)
            gradients[thread], matrices[thread] = gradient, matrix

    return run_all


def prepare(problem: Problem) -> Runner:
    states, terms = problem.coefficients.shape
    run_all = make_filter(states, terms, problem.derivatives)
    threads, free = numba.get_num_threads(), problem.coefficients.size if problem.derivatives else 0
    log_likelihood, gradients = np.empty(len(problem.rows)), np.empty((threads, free))
    matrices = np.empty((threads, free, free))

    def run() -> Scored:
        run_all(problem.rows, problem.coefficients, log_likelihood, gradients, matrices)
        return Scored(log_likelihood, gradients.sum(0), matrices.sum(0)) if free > 0 else Scored(log_likelihood)

    return run
