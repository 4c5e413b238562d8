"""The smoothers of dynamax and hmmlearn, which have no durations."""

import jax
import jax.numpy as jnp
import numpy as np
from dynamax.hidden_markov_model import hmm_smoother
from hmmlearn import _hmmc

from rivals.workloads import Chain, Runner, Smoothed


def prepare_dynamax(chain: Chain) -> Runner:
    @jax.jit
    def smooth(log_emission: jax.Array, log_transition: jax.Array, log_initial: jax.Array) -> Smoothed:
        initial, transition = jnp.exp(log_initial), jnp.exp(log_transition)
        result = jax.vmap(lambda sequence: hmm_smoother(initial, transition, sequence))(log_emission)
        return Smoothed(result.marginal_loglik, result.smoothed_probs, result.trans_probs.sum(0), None)

    arrays = [jnp.asarray(array) for array in (chain.log_emission, chain.log_transition, chain.log_initial)]
    return lambda: jax.block_until_ready(smooth(*arrays))


def prepare_hmmlearn(chain: Chain) -> Runner:
    """The compiled core of its faster, "scaling" E-step, which takes doubles only."""
    log_emission = chain.log_emission.astype(np.float64)
    initial, transition = np.exp(chain.log_initial, dtype=np.float64), np.exp(chain.log_transition, dtype=np.float64)
    log_likelihood, posterior = np.empty(len(log_emission)), np.empty_like(log_emission)

    def run() -> Smoothed:
        pairs = np.zeros_like(transition)
        for b, emission in enumerate(np.exp(log_emission)):
            log_likelihood[b], alpha, scales = _hmmc.forward_scaling(initial, transition, emission)
            beta = _hmmc.backward_scaling(initial, transition, emission, scales)
            pairs += _hmmc.compute_scaling_xi_sum(alpha, transition, beta, emission)
            posterior[b] = alpha * beta / scales[:, None]
        return Smoothed(log_likelihood, posterior, pairs, None)

    return run
