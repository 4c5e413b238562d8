import itertools
import tracemalloc

import numpy as np
import pytest

from amore import kernels

B, T, K, D = 3, 5, 2, 3
LENGTHS = [5, 3, 1]


def random_chain(per_step):
    rng = np.random.default_rng(0)
    transition = rng.normal(size=(B, T, K, K) if per_step else (K, K))
    return [rng.normal(size=(B, T, K)), transition, rng.uniform(0.1, 0.9, (K, D)), rng.normal(size=K)]


def paths(emission, transition, stay, initial):
    """(modes, probability) of every path of one sequence."""
    steps = len(emission)
    for modes in itertools.product(range(K), repeat=steps):
        for resets in itertools.product([False, True], repeat=steps - 1):
            weight, count = np.exp(initial[modes[0]] + emission[range(steps), modes].sum()), 0
            for t, reset in enumerate(resets, 1):
                go_on = stay[modes[t - 1], count]
                weight *= (1 - go_on) * np.exp(transition[t, modes[t - 1], modes[t]]) if reset else go_on
                weight *= reset or modes[t] == modes[t - 1]
                count = 0 if reset else min(count + 1, D - 1)
            yield modes, weight


@pytest.mark.parametrize("per_step", [False, True])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-5)])
def test_agrees_with_enumeration(per_step, dtype, tolerance):
    emission, transition, stay, initial = random_chain(per_step)
    arguments = (emission.astype(dtype), transition, stay, initial, LENGTHS)
    smoothed, filtered, best = (f(*arguments) for f in (kernels.forward_backward, kernels.filter, kernels.viterbi))
    assert smoothed.posterior.dtype == dtype and smoothed.grad_transition.shape == transition.shape
    for b, length in enumerate(LENGTHS):
        every = list(paths(emission[b, :length], np.broadcast_to(transition, (B, T, K, K))[b], stay, initial))
        total = sum(weight for _, weight in every)
        posterior = sum(weight * np.eye(K)[list(modes)] for modes, weight in every) / total
        assert smoothed.log_likelihood[b] == pytest.approx(np.log(total), abs=tolerance)
        assert smoothed.posterior[b, :length] == pytest.approx(posterior, abs=tolerance)
        assert not smoothed.posterior[b, length:].any()
        assert filtered.filtered[b, length - 1] == pytest.approx(posterior[-1], abs=tolerance)
        assert tuple(best.modes[b, :length]) == max(every, key=lambda path: path[1])[0]


def test_takes_any_layout():
    chain = random_chain(True)
    scattered = [np.asfortranarray(chain[0]), chain[1].astype(">f8"), chain[2].tolist(), np.repeat(chain[3], 2)[::2]]
    for got, expected in zip(kernels.forward_backward(*scattered), kernels.forward_backward(*chain), strict=True):
        assert np.array_equal(got, expected)


def test_does_not_copy_contiguous_arrays():
    emission, transition = np.zeros((4, 2000, 16), np.float32), np.zeros((4, 2000, 16, 16), np.float32)
    emission.flags.writeable = False
    tracemalloc.start()
    kernels.filter(emission, transition, np.zeros((16, 1), np.float32), np.zeros(16, np.float32), threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < transition.nbytes


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (0, np.zeros((T, K)), "log_emission must be"),
        (1, np.zeros((B, T - 1, K, K)), "log_transition must be"),
        (2, np.zeros((K + 1, D)), "stay must be"),
        (2, np.zeros((K, 513)), "512"),
        (3, np.zeros((B, K)), "log_initial must be"),
        (4, [1, 2], "lengths must be"),
        (4, [1, 2, T + 1], None),
        (4, [1, 2, 2.5], "whole numbers"),
    ],
)
def test_refuses_wrong_arguments(place, value, message):
    arguments = [*random_chain(True), None]
    arguments[place] = value
    with pytest.raises(ValueError, match=message):
        kernels.forward_backward(*arguments)


@pytest.mark.parametrize("per_step", [False, True])
def test_torch_gradcheck(per_step):
    torch = pytest.importorskip("torch")
    from amore.torch import forward_backward

    inputs = [torch.tensor(array, requires_grad=True) for array in random_chain(per_step)]
    for reduce in (torch.sin, torch.sum, torch.mean):
        assert torch.autograd.gradcheck(lambda *x, r=reduce: r(forward_backward(*x, LENGTHS).log_likelihood), inputs)


@pytest.mark.parametrize("device", ["cpu", "cuda"])
def test_torch_in_float32_agrees_with_the_reference(device):
    torch = pytest.importorskip("torch")
    if device == "cuda" and not torch.cuda.is_available():
        pytest.skip("no GPU")
    from amore.torch import forward_backward

    chain = random_chain(False)
    inputs = [torch.tensor(array, dtype=torch.float32, device=device, requires_grad=True) for array in chain]
    result = forward_backward(*inputs)
    result.log_likelihood.mean().backward()
    assert not result.posterior.requires_grad
    for tensor, gradient in zip(inputs, kernels.forward_backward(*chain)[1:], strict=True):
        assert tensor.grad.cpu().numpy() == pytest.approx(gradient / B, abs=1e-5)
