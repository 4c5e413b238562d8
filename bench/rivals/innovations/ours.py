"""amore_innovations, through the public C call."""

import ctypes
from ctypes import c_double, c_int32, c_int64, c_uint32, c_void_p
from pathlib import Path

import numpy as np

from rivals.innovations.workloads import DT, MEASUREMENT, PROCESS, Problem, Runner, Scored, pairs
from rivals.ours import ready_call

NODE = np.dtype([("operation", "i4"), ("first", "i4"), ("second", "i4"), ("number", "f8")], align=True)
NUMBER, MULTIPLY = 0, 4


def fields(kind: type, names: str) -> list[tuple[str, type]]:
    return [(name, kind) for name in names.split()]


class System(ctypes.Structure):
    _fields_ = [
        *fields(c_int32, "states variables modes nodes summands"),
        *fields(c_void_p, "node summand coefficients substeps between process measurement start leaving"),
        ("implicit_modes", c_uint32),
    ]


class Call(ctypes.Structure):
    _fields_ = [
        ("system", System),
        ("rows", c_int64),
        *fields(c_void_p, "time values input_slopes noise_gain"),
        *fields(c_int64, "windows longest places"),
        *fields(c_void_p, "window guess resume trajectory"),
        *fields(c_int32, "backwards rows_are_states"),
        *fields(c_double, "gate degrees_of_freedom"),
        ("outlier_variance", c_void_p),
        *fields(c_int32, "free_summands tangent_stride"),
        ("weight", c_void_p),
    ]


class Out(ctypes.Structure):
    _fields_ = [
        *fields(c_void_p, "log_likelihood log_density innovation variance filtered smoothed belief"),
        *fields(c_void_p, "gradient grad_process_variance gauss_newton"),
    ]


def prepare(module: Path, problem: Problem, threads: int) -> Runner:
    windows, rows, states = problem.rows.shape
    free = problem.coefficients.size
    held: list[np.ndarray] = []

    def hold(array: np.ndarray) -> int:
        held.append(array)
        return int(array.ctypes.data)

    nodes = np.array([(NUMBER, 0, 0, 1), *((MULTIPLY, a, b, 0) for a, b in pairs(states))], NODE)
    summands = np.array(list(np.ndindex(problem.coefficients.shape)), np.int32)
    system = System(states, states, 1, len(nodes), free, hold(nodes), hold(summands), hold(problem.coefficients))
    system.substeps = hold(np.ones(1, np.int32))
    system.process, system.measurement, system.start = (hold(np.full(states, v)) for v in (PROCESS, MEASUREMENT, 1.0))
    call = Call(system, windows * rows, hold(DT * np.arange(windows * rows)), hold(problem.rows))
    call.windows, call.longest, call.places, call.free_summands = windows, rows, windows * rows, free
    call.window = hold(np.array([(w * rows, rows, w * rows) for w in range(windows)], np.int64))
    shapes = [(windows,), (free,), (free, free)] if problem.derivatives else [(windows,)]
    outputs = [np.empty(shape) for shape in shapes]
    out = Out(**{name: hold(array) for name, array in zip(Scored._fields, outputs, strict=False)})
    arguments = ctypes.byref(call), ctypes.byref(out)
    kernel = ready_call(module, "amore_innovations", threads, arguments, arguments, held)

    def run() -> Scored:
        kernel()
        return Scored(*outputs)

    return run
