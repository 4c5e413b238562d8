"""How everything is timed, and the comparison that comes of it."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

Kernel = Callable[[], NamedTuple]


@dataclass
class Comparison:
    name: str
    ours: float  # seconds
    peers: dict[str, float] = field(default_factory=dict)
    note: str = ""


def best_times(calls: dict[str, Callable[[], object]], rounds: int = 3, seconds: float = 0.2) -> dict[str, float]:
    """The shortest time of each call. They take turns, so that a change in the machine's mood falls on all alike."""
    best = dict.fromkeys(calls, float("inf"))
    for _ in range(rounds):
        for name, call in calls.items():
            time.sleep(0.05)  # Lets the threads of the one before stop spinning.
            end = time.perf_counter() + seconds
            while (start := time.perf_counter()) < end:
                call()
                best[name] = min(best[name], time.perf_counter() - start)
    return best


def check_agreement(name: str, theirs: NamedTuple, wanted: NamedTuple, tolerance: float) -> None:
    for output, value, expected in zip(wanted._fields, theirs, wanted, strict=True):
        if value is None or expected is None:
            continue
        error = np.abs(np.asarray(value) - expected).max() / np.abs(expected).max()
        if not error < tolerance:
            raise SystemExit(f"{name} disagrees with us on {output}, by {error:.2g} of its largest element")


def race(name: str, own: tuple[Kernel, Kernel], peers: Mapping[str, Kernel], tolerance: float) -> Comparison:
    """`own` is our kernel on all threads, and on one. Each peer must first agree with it, which also compiles it."""
    wanted = own[0]()
    for peer, run in peers.items():
        check_agreement(f"On {name}, {peer}", run(), wanted, tolerance)
    times = best_times({"ours": own[0], "alone": own[1], **peers})
    ours, alone = times.pop("ours"), times.pop("alone")
    return Comparison(name, ours, times, f"{alone / ours:.2f}")
