import os

import pytest
from test_kernels import LENGTHS, B, random_chain

from amore import _core, kernels

if "AMORE_TEST_TORCH" not in os.environ:
    pytest.importorskip("torch")
import torch

from amore.torch import forward_backward

WEIGHTS = torch.tensor([0.5, -2.0, 3.0], dtype=torch.float64)


def tensors(per_step=False, **options):
    return [torch.tensor(array, requires_grad=True, **options) for array in random_chain(per_step)]


def loss(*inputs):
    return (forward_backward(*inputs, LENGTHS).log_likelihood * WEIGHTS).sum()


@pytest.mark.parametrize("per_step", [False, True])
def test_gradcheck(per_step):
    assert torch.autograd.gradcheck(lambda *x: forward_backward(*x, LENGTHS).log_likelihood, tensors(per_step))


@pytest.mark.parametrize("device", ["cpu", "cuda"])
def test_float32_agrees_with_the_reference(device):
    if device == "cuda" and not torch.cuda.is_available():
        pytest.skip("no GPU")
    inputs = tensors(dtype=torch.float32, device=device)
    result = forward_backward(*inputs)
    result.log_likelihood.mean().backward()
    assert not result.posterior.requires_grad
    for tensor, gradient in zip(inputs, kernels.forward_backward(*random_chain(False))[1:], strict=True):
        assert tensor.grad.cpu().numpy() == pytest.approx(gradient / B, abs=1e-5)
    with torch.no_grad():
        torch.testing.assert_close(forward_backward(*inputs), result)


def test_unequal_weights_take_one_call(monkeypatch):
    calls, kernel = [], _core.Call.forward_backward
    monkeypatch.setattr(_core.Call, "forward_backward", lambda *arguments: calls.append(kernel(*arguments)))
    loss(*tensors()).backward()
    assert len(calls) == 1


@pytest.mark.parametrize("first", range(4))
def test_a_second_derivative_raises(first):
    inputs = tensors()
    (gradient,) = torch.autograd.grad(loss(*inputs), inputs[first], create_graph=True)
    torch.testing.assert_close(gradient, torch.autograd.grad(loss(*inputs), inputs[first])[0])
    for second in inputs:
        with pytest.raises(RuntimeError, match="only once"):
            torch.autograd.grad(gradient.square().sum() + second.square().sum(), second, retain_graph=True)


def test_no_way_to_a_hessian_gives_a_wrong_one():
    emission, transition, stay, initial = (tensor.detach() for tensor in tensors())

    def of_logits(logits):
        return loss(emission, transition, stay, logits.log_softmax(0))

    ways = [torch.func.hessian(of_logits), torch.func.jacrev(torch.func.grad(of_logits))]
    for hessian in [*ways, lambda x: torch.autograd.functional.hessian(of_logits, x)]:
        with pytest.raises(RuntimeError, match="only once|jvp"):
            hessian(initial)


def test_works_with_torch_func():
    inputs = tensors()
    expected = torch.autograd.grad(loss(*inputs), inputs)
    plain = [tensor.detach() for tensor in inputs]
    torch.testing.assert_close(torch.func.grad(loss, (0, 1, 2, 3))(*plain), expected)
    stays = torch.stack([plain[2], plain[2] / 2])
    both = torch.func.vmap(torch.func.grad(loss, 2), (None, None, 0, None))(*plain[:2], stays, plain[3])
    torch.testing.assert_close(both[0], expected[2])


@pytest.mark.parametrize("per_step", [False, True])
def test_compiles_as_one_graph(per_step):
    inputs = tensors(per_step)
    expected = loss(*inputs)
    found = torch.compile(loss, fullgraph=True, backend="aot_eager", dynamic=per_step)(*inputs)
    torch.testing.assert_close(found, expected)
    torch.testing.assert_close(torch.autograd.grad(found, inputs), torch.autograd.grad(expected, inputs))


def test_the_operator_keeps_its_contract():
    inputs = [tensor.detach() for tensor in tensors(True)]
    inputs[1] = inputs[1].transpose(2, 3)
    torch.library.opcheck(torch.ops.amore.forward_backward.default, (*inputs, torch.tensor(LENGTHS), False, True))
