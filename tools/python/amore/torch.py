"""The explicit-duration forward-backward as a PyTorch autograd function, in place of a Python loop over time."""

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


def _address(tensor: Tensor | None) -> int:
    return 0 if tensor is None else int(tensor.data_ptr())


def _run(
    inputs: Sequence[Tensor], lengths: Tensor | None, any_count: bool, wanted: Sequence[bool]
) -> tuple[Tensor, list[Any]]:
    """The log-likelihoods, and the gradient of their sum for each input that is `wanted`."""
    emission, transition, stay, initial = (tensor.shape for tensor in inputs)
    sizes = None if lengths is None else lengths.shape
    device, double = inputs[0].device, inputs[0].dtype == torch.float64
    call = shaped_call(emission, transition, stay, initial, sizes, double=double, any_count=any_count)
    call.set_inputs(*map(_address, (*inputs, lengths)))
    call.set_threads(torch.get_num_threads())
    on_gpu = device.type == "cuda"
    with torch.cuda.device(device) if on_gpu else nullcontext():
        if on_gpu:
            call.set_stream(torch.cuda.current_stream().cuda_stream)
        # PyTorch's allocator reuses memory in stream order, so the workspace may be dropped before the kernel has run.
        workspace = torch.empty(call.forward_backward_workspace(), dtype=torch.uint8, device=device)
        call.set_workspace(_address(workspace), workspace.numel())
        likelihood = torch.empty(emission[0], dtype=torch.float64, device=device)
        gradients = [
            tensor.new_empty(tensor.shape) if want else None for tensor, want in zip(inputs, wanted, strict=True)
        ]
        call.forward_backward(*map(_address, (likelihood, *gradients)))
    return likelihood, gradients


def _weighted_gradients(
    inputs: Sequence[Tensor], lengths: Tensor | None, any_count: bool, wanted: Sequence[bool], weights: Tensor
) -> list[Any]:
    """The kernel sums the gradient of a shared input over the batch, so each distinct weight takes its own call."""
    totals: list[Any] = [
        torch.zeros_like(tensor) if want else None for tensor, want in zip(inputs, wanted, strict=True)
    ]
    distinct, group = weights.unique(return_inverse=True)
    for i, weight in enumerate(distinct.tolist()):
        if weight == 0:
            continue
        rows = group == i
        part = [tensor[rows] if tensor.dim() > 2 else tensor for tensor in inputs]
        _, gradients = _run(part, None if lengths is None else lengths[rows], any_count, wanted)
        for total, gradient in zip(totals, gradients, strict=True):
            if total is not None:
                total.add_(gradient, alpha=weight)
    return totals


class _ForwardBackward(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, lengths: Tensor | None, any_count: bool, *inputs: Tensor) -> tuple[Tensor, Tensor]:
        likelihood, gradients = _run(inputs, lengths, any_count, (True, *ctx.needs_input_grad[3:]))
        ctx.any_count = any_count
        ctx.save_for_backward(lengths, *inputs, *gradients)
        ctx.mark_non_differentiable(gradients[0])
        return likelihood.to(inputs[0].dtype), gradients[0]

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, weights: Tensor, _: Tensor) -> tuple[Tensor | None, ...]:
        lengths, inputs, gradients = ctx.saved_tensors[0], ctx.saved_tensors[1:5], ctx.saved_tensors[5:]
        needed = ctx.needs_input_grad[2:]
        shared = [need and tensor.dim() <= 2 for tensor, need in zip(inputs, needed, strict=True)]
        # The weights of a plain sum are one number, repeated by a stride of 0, which takes no look at the device.
        if any(shared) and weights.stride(0) != 0 and not bool((weights == weights[:1]).all()):
            result = _weighted_gradients(inputs, lengths, ctx.any_count, shared, weights)
        else:
            result = [g * weights[:1].sum() if share else None for g, share in zip(gradients, shared, strict=True)]
        for i, gradient in enumerate(gradients):
            if needed[i] and not shared[i]:
                result[i] = gradient * weights.reshape(-1, *[1] * (gradient.dim() - 1))
        return None, None, *result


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
        counts = counts.to(device, torch.int64).contiguous()
        if device.type == "cuda":  # The host cannot check these without waiting for the device.
            counts = counts.clamp(0, log_emission.shape[1])
    dense = (tensor.to(dtype).resolve_neg().contiguous() for tensor in inputs)
    return Smoothed(*_ForwardBackward.apply(counts, start_at_any_count, *dense))
