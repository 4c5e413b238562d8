"""The kernel's inputs, of the same kinds as in bench/workloads.cpp."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]


class Chain(NamedTuple):
    log_emission: Floats  # [B, T, K]
    log_transition: Floats  # [B, T, K, K] or [K, K]
    stay: Floats  # [K, D]
    log_initial: Floats  # [K]


class Smoothed(NamedTuple):
    log_likelihood: NDArray[np.floating]
    posterior: NDArray[np.floating]
    grad_transition: NDArray[np.floating]
    grad_stay: NDArray[np.floating] | None  # None from a peer without durations


# Made from a Chain ahead of the timing, with whatever compiling and allocating it can do in advance.
Runner = Callable[[], Smoothed]


@dataclass(frozen=True)
class Workload:
    name: str
    batch: int
    steps: int
    modes: int
    counts: int
    gap: float = 1  # nats by which the true mode's emission leads, on average

    @property
    def is_plain(self) -> bool:
        return self.counts == 1

    def draw(self) -> Chain:
        rng = np.random.default_rng(0)
        rows, modes = (self.batch, self.steps), self.modes
        logits: NDArray[np.floating]
        if self.is_plain:
            logits = rng.normal(size=(modes, modes)) + 3 * np.eye(modes)
            stay = np.zeros((modes, 1))
        else:
            logits = rng.standard_normal((*rows, modes, modes), dtype=np.float32)
            # Durations are uniform on 1..D, with a geometric tail.
            stay = np.tile(np.append(1 - 1 / np.arange(self.counts, 1, -1), 0.9), (modes, 1))
        log_transition = logits - np.log(np.exp(logits).sum(-1, keepdims=True))

        total = self.batch * self.steps
        durations = rng.integers(1, 10 if self.is_plain else self.counts + 1, total)
        durations = durations[: np.searchsorted(durations.cumsum(), total) + 1]
        path = np.repeat(rng.integers(modes, size=len(durations)), durations)[:total].reshape(*rows, 1)
        behind = (np.arange(modes) != path) * self.gap * rng.uniform(0.5, 1.5, (*rows, modes))
        arrays = rng.normal(size=behind.shape) - behind, log_transition, stay, np.full(modes, -np.log(modes))
        return Chain(*(np.ascontiguousarray(array, np.float32) for array in arrays))


WORKLOADS = [
    Workload("hopper", 40, 150, 3, 50),
    Workload("sir", 40, 730, 3, 50),
    Workload("particles", 120, 150, 5, 50),
    Workload("long", 1, 1_000_000, 4, 32),
    Workload("plain", 64, 1000, 8, 1),
    Workload("sharp", 40, 150, 3, 50, gap=70),
]
