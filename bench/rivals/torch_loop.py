"""The paper's way: a Python loop over steps in log space, differentiated by PyTorch."""

import torch

from rivals.workloads import Chain, Runner, Smoothed

FORBIDDEN = -1e30  # With -inf, the gradient of logsumexp is NaN.


def prepare(chain: Chain) -> Runner:
    counts = chain.stay.shape[1]

    def run() -> Smoothed:
        log_emission, log_transition, stay, log_initial = (torch.from_numpy(a).requires_grad_() for a in chain)
        emissions = log_emission.unbind(1)
        transitions = log_transition.unbind(1) if log_transition.ndim == 4 else [log_transition] * len(emissions)
        log_stay, log_reset = stay.log(), (-stay).log1p()
        alpha = torch.nn.functional.pad((log_initial + emissions[0])[..., None], (0, counts - 1), value=FORBIDDEN)
        for emission, transition in zip(emissions[1:], transitions[1:], strict=True):
            leaving = (alpha + log_reset).logsumexp(-1) if counts > 1 else alpha[..., 0]
            predicted = (leaving[..., None] + transition).logsumexp(1)[..., None]
            if counts > 1:
                going = alpha + log_stay
                predicted = torch.cat([predicted, going[..., :-2], going[..., -2:].logsumexp(-1, keepdim=True)], -1)
            alpha = predicted + emission[..., None]
        each = alpha.logsumexp((1, 2))
        each.sum().backward()
        grad_stay = stay.grad.numpy() if counts > 1 else None
        return Smoothed(each.detach().numpy(), log_emission.grad.numpy(), log_transition.grad.numpy(), grad_stay)

    return run
