"""amore_forward_backward, through the public C call."""

import ctypes
from collections.abc import Callable
from ctypes import c_int, c_int32, c_int64, c_size_t, c_void_p
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rivals.workloads import Chain, Runner, Smoothed


class Context(ctypes.Structure):
    _fields_ = [
        ("backend", c_int),
        ("threads", c_int32),
        ("stream", c_void_p),
        ("workspace", c_void_p),
        ("workspace_bytes", c_size_t),
    ]


class ChainStruct(ctypes.Structure):
    _fields_ = [
        *((name, c_int64) for name in ("batch", "steps")),
        *((name, c_int32) for name in ("modes", "counts", "type", "transition_per_step", "start_at_any_count")),
        *((name, c_void_p) for name in (*Chain._fields, "lengths", "interrupt")),
    ]


@dataclass
class ReadyCall:
    function: Any
    arguments: tuple[object, ...]
    check: Callable[[int], None]
    memory: object  # that the arguments point to

    def __call__(self) -> None:
        self.check(self.function(*self.arguments))


def ready_call(
    module: Path, name: str, threads: int, sizes: tuple[object, ...], arguments: tuple[object, ...], arrays: object
) -> ReadyCall:
    """A kernel with its workspace, for which it is asked with `sizes`."""
    library = ctypes.CDLL(str(module))
    library.amore_status_text.restype = ctypes.c_char_p

    def check(status: int) -> None:
        if status != 0:
            raise RuntimeError(library.amore_status_text(status).decode())

    size = c_size_t()
    check(library[f"{name}_workspace"](ctypes.byref(Context(0, threads)), *sizes, ctypes.byref(size)))
    workspace = ctypes.create_string_buffer(size.value)
    context = ctypes.byref(Context(0, threads, None, ctypes.cast(workspace, c_void_p), size))
    return ReadyCall(library[name], (context, *arguments), check, (workspace, arrays))


def prepare(module: Path, chain: Chain, threads: int) -> Runner:
    per_step = chain.log_transition.ndim == 4
    arrays = (array.ctypes.data for array in chain)
    problem = ctypes.byref(ChainStruct(*chain.log_emission.shape, chain.stay.shape[1], 0, per_step, 0, *arrays))
    outputs: list[np.ndarray] = [np.empty(len(chain.log_emission)), *(np.empty_like(array) for array in chain)]
    pointers = (c_void_p * 6)(*(array.ctypes.data for array in outputs))
    kernel = ready_call(module, "amore_forward_backward", threads, (problem,), (problem, pointers), chain)

    def run() -> Smoothed:
        kernel()
        return Smoothed(*outputs[:4])

    return run
