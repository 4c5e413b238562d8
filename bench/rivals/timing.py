"""How everything is timed, and the comparison that comes of it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field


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
