"""The explicit-duration forward-backward as a PyTorch operator, in place of a Python loop over time."""

from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

try:
    import torch
except ImportError as error:
    raise ImportError("amore.torch needs PyTorch: pip install torch") from error
from torch import Tensor

from amore._chain import shaped_call

__all__ = ["Smoothed", "forward_backward"]


class Smoothed(NamedTuple):
    log_likelihood: Tensor  # [B], differentiable once
    posterior: Tensor  # [B, T, K], not differentiable


_Outputs = tuple[Tensor, Tensor, Tensor, Tensor, Tensor]


def _address(tensor: Tensor | None) -> int:
    return 0 if tensor is None or tensor.numel() == 0 else int(tensor.data_ptr())


def _empty_outputs(
    emission: Tensor,
    transition: Tensor,
    stay: Tensor,
    initial: Tensor,
    lengths: Tensor | None,
    any_count: bool,
    gradients: bool,
) -> _Outputs:
    """The log-likelihoods, and each sequence's own gradient for each input. Those that are not wanted have no rows."""
    batch = emission.shape[0]
    rows = batch if gradients else 0
    return (
        emission.new_empty(batch, dtype=torch.float64),
        emission.new_empty(emission.shape),
        emission.new_empty(rows, *transition.shape[-3:]),
        emission.new_empty(rows, *stay.shape),
        emission.new_empty(rows, *initial.shape),
    )


@torch.library.custom_op("amore::forward_backward", mutates_args=(), device_types=("cpu", "cuda"))
def _kernel(
    emission: Tensor,
    transition: Tensor,
    stay: Tensor,
    initial: Tensor,
    lengths: Tensor | None,
    any_count: bool,
    gradients: bool,
) -> _Outputs:
    # A compiled graph may pass tensors of any strides.
    inputs = [tensor.to(emission.dtype).resolve_neg().contiguous() for tensor in (emission, transition, stay, initial)]
    lengths = None if lengths is None else lengths.to(torch.int64).contiguous()
    shapes = (emission.shape, transition.shape, stay.shape, initial.shape, None if lengths is None else lengths.shape)
    call = shaped_call(*shapes, double=emission.dtype == torch.float64, any_count=any_count)
    call.set_inputs(*map(_address, (*inputs, lengths)))
    call.set_threads(torch.get_num_threads())
    outputs = _empty_outputs(emission, transition, stay, initial, lengths, any_count, gradients)
    with torch.cuda.device(emission.device) if emission.is_cuda else nullcontext():
        if emission.is_cuda:
            call.set_stream(torch.cuda.current_stream().cuda_stream)
        # PyTorch's allocator reuses memory in stream order, so the workspace may be dropped before the kernel has run.
        workspace = emission.new_empty(call.forward_backward_workspace(), dtype=torch.uint8)
        call.set_workspace(_address(workspace), workspace.numel())
        call.forward_backward(True, *map(_address, outputs))
    return outputs


_kernel.register_fake(_empty_outputs)


@torch.library.custom_op("amore::second_derivative", mutates_args=())
def _second_derivative(like: Tensor) -> Tensor:
    """Raising inside an operator lets a compiler trace the code around it."""
    raise RuntimeError("amore.torch.forward_backward can be differentiated only once")


_second_derivative.register_fake(torch.empty_like)


class _Gradient(torch.autograd.Function):
    """Ties a gradient to the inputs that it depends on. Autograd would take it for a constant, with derivative 0."""

    generate_vmap_rule = True

    @staticmethod
    def forward(gradient: Tensor, emission: Tensor, transition: Tensor, stay: Tensor, initial: Tensor) -> Tensor:
        return gradient.view_as(gradient)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, ...], output: Tensor) -> None:
        ctx.save_for_backward(*inputs)

    @staticmethod
    def backward(ctx: Any, _: Tensor) -> tuple[Tensor, ...]:
        return tuple(_second_derivative(tensor) for tensor in ctx.saved_tensors)


class _ForwardBackward(torch.autograd.Function):
    """torch.func does not take the derivative that an operator registers itself, but it takes this."""

    generate_vmap_rule = True

    @staticmethod
    def forward(
        emission: Tensor,
        transition: Tensor,
        stay: Tensor,
        initial: Tensor,
        lengths: Tensor | None,
        any_count: bool,
        gradients: bool,
    ) -> Any:
        return _kernel(emission, transition, stay, initial, lengths, any_count, gradients)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: _Outputs) -> None:
        ctx.save_for_backward(*inputs[:4], *output[1:])
        ctx.mark_non_differentiable(*output[1:])

    @staticmethod
    def backward(ctx: Any, weights: Tensor, *_: Tensor) -> tuple[Tensor | None, ...]:
        inputs, gradients = ctx.saved_tensors[:4], ctx.saved_tensors[4:]
        results: list[Tensor | None] = []
        for tensor, gradient, needed in zip(inputs, gradients, ctx.needs_input_grad, strict=False):
            if not needed:
                results.append(None)
                continue
            if torch.is_grad_enabled():
                gradient = _Gradient.apply(gradient, *inputs)
            weighted = gradient * weights.to(gradient.dtype).reshape(-1, *[1] * (gradient.dim() - 1))
            results.append(weighted if weighted.dim() == tensor.dim() else weighted.sum(0))
        return *results, None, None, None


def forward_backward(
    log_emission: Tensor,
    log_transition: Tensor,
    stay: Tensor,
    log_initial: Tensor,
    lengths: Tensor | Sequence[int] | None = None,
    *,
    start_at_any_count: bool = False,
) -> Smoothed:
    """Runs on the tensors' own device and current stream. `amore.kernels` describes the arguments.

    float64 runs the plain reference, on the CPU only. Any other type runs the fast kernels in float32.
    """
    inputs = (log_emission, log_transition, stay, log_initial)
    device = log_emission.device
    if device.type not in ("cpu", "cuda") or any(tensor.device != device for tensor in inputs):
        raise ValueError(f"the tensors must share one CPU or CUDA device, not {[str(t.device) for t in inputs]}")
    dtype = torch.float64 if log_emission.dtype == torch.float64 else torch.float32
    counts = None
    if lengths is not None:
        counts = torch.as_tensor(lengths)
        if counts.is_floating_point() and counts.numel() > 0:
            raise ValueError("lengths must be whole numbers")
        counts = counts.to(device)
    # Inside vmap a tensor hides that it requires a gradient, so only the mode is asked.
    arguments = (*(tensor.to(dtype) for tensor in inputs), counts, start_at_any_count, torch.is_grad_enabled())
    likelihood, posterior, *_ = _ForwardBackward.apply(*arguments)
    return Smoothed(likelihood.to(dtype), posterior)
