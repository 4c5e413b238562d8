"""The same recursion as a jitted JAX scan, mapped over the windows. JAX differentiates the Runge-Kutta step."""

from typing import Any

import jax
import jax.numpy as jnp

from rivals.innovations.workloads import DT, MEASUREMENT, PROCESS, Problem, Runner, Scored, pairs


def flow(x: Any, w: Any) -> Any:
    def rate(at: Any) -> Any:
        return w @ jnp.stack([*at, 1.0, *(at[a] * at[b] for a, b in pairs(len(at)))])

    first = rate(x)
    second = rate(x + DT / 2 * first)
    third = rate(x + DT / 2 * second)
    return x + DT / 6 * (first + 2 * second + 2 * third + rate(x + DT * third))


def one_window(rows: Any, w: Any, derivatives: bool) -> tuple[Any, Any, Any]:
    """The log-likelihood, the whitened innovations, and their whitened Jacobian."""
    states = len(w)

    def step(belief: tuple[Any, Any, Any], row: Any) -> tuple[Any, Any]:
        x, p, z = belief
        phi = jax.jacfwd(flow)(x, w)
        if derivatives:
            z = phi @ z + jax.jacrev(flow, 1)(x, w).reshape(states, -1)
        x, p = flow(x, w), phi @ p @ phi.T + PROCESS * DT * jnp.eye(states)
        cells = []
        for m in range(states):
            error, variance = row[m] - x[m], p[m, m] + MEASUREMENT
            cells.append((variance, error / jnp.sqrt(variance), z[m] / jnp.sqrt(variance)))
            gain = p[m] / variance
            x, p, z = x + gain * error, p - jnp.outer(gain, p[m]), z - jnp.outer(gain, z[m])
        return (x, p, z), tuple(map(jnp.stack, zip(*cells, strict=True)))

    start = rows[0], MEASUREMENT * jnp.eye(states), jnp.zeros((states, w.size if derivatives else 0))
    variances, errors, jacobian = jax.lax.scan(step, start, rows[1:])[1]
    return -(errors**2 + jnp.log(2 * jnp.pi * variances)).sum() / 2, errors, jacobian


def prepare(problem: Problem) -> Runner:
    jax.config.update("jax_enable_x64", True)
    arrays = jnp.asarray(problem.rows), jnp.asarray(problem.coefficients)

    @jax.jit
    def score(rows: Any, w: Any) -> Scored:
        each, errors, jacobian = jax.vmap(lambda window: one_window(window, w, problem.derivatives))(rows)
        if not problem.derivatives:
            return Scored(each)
        jacobian = jacobian.reshape(-1, w.size)
        return Scored(each, errors.ravel() @ jacobian, jacobian.T @ jacobian)

    return lambda: Scored(*jax.block_until_ready(score(*arrays)))
