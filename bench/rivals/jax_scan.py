"""The rescaled recursion as a jitted JAX scan over the whole batch, differentiated by JAX."""

from typing import Any

import jax
import jax.numpy as jnp

from rivals.workloads import Chain, Runner, Smoothed


def log_likelihood(log_emission: Any, log_transition: Any, stay: Any, log_initial: Any) -> tuple[Any, Any]:
    largest = jax.lax.stop_gradient(log_emission.max(-1, keepdims=True))
    emission = jnp.exp(log_emission - largest).swapaxes(0, 1)
    transition = jnp.exp(log_transition)
    is_plain = stay.shape[1] == 1

    def observe(predicted: Any, seen: Any) -> tuple[Any, Any]:
        alpha = predicted * seen[..., None]
        # Any scale will do, so its derivative need not be taken.
        scale = jax.lax.stop_gradient(alpha.sum((1, 2), keepdims=True))
        return alpha / scale, scale[:, 0, 0]

    def step(alpha: Any, inputs: tuple[Any, Any]) -> tuple[Any, Any]:
        seen, matrix = inputs
        if is_plain:
            return observe((alpha[..., 0] @ transition)[..., None], seen)
        going = alpha * stay
        entry = ((alpha * (1 - stay)).sum(-1)[..., None] * matrix).sum(1)
        tail = going[..., -2:-1] + going[..., -1:]
        return observe(jnp.concatenate([entry[..., None], going[..., :-2], tail], -1), seen)

    first, first_scale = observe(jnp.zeros_like(stay).at[:, 0].set(jnp.exp(log_initial)), emission[0])
    last, scales = jax.lax.scan(step, first, (emission[1:], None if is_plain else transition.swapaxes(0, 1)[1:]))
    each = jnp.log(last.sum((1, 2)) * first_scale) + (jnp.log(scales).T + largest[:, 1:, 0]).sum(1) + largest[:, 0, 0]
    return each.sum(), each


def prepare(chain: Chain) -> Runner:
    arrays = [jnp.asarray(array) for array in chain]
    gradients = jax.jit(jax.grad(log_likelihood, argnums=(0, 1, 2), has_aux=True))

    def run() -> Smoothed:
        (posterior, grad_transition, grad_stay), each = jax.block_until_ready(gradients(*arrays))
        return Smoothed(each, posterior, grad_transition, grad_stay if chain.stay.shape[1] > 1 else None)

    return run
