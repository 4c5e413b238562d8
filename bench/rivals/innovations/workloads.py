"""A quadratic system with every coefficient in use, one Runge-Kutta step a row, and every state recorded."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Doubles = NDArray[np.float64]
DT, PROCESS, MEASUREMENT = 0.05, 0.1, 0.01


class Problem(NamedTuple):
    rows: Doubles  # [B, T, M]
    coefficients: Doubles  # [M, P]: of the states, then of 1, then of the products in pairs()
    derivatives: bool


class Scored(NamedTuple):
    log_likelihood: Doubles  # [B]
    gradient: Doubles | None = None  # [M P]
    gauss_newton: Doubles | None = None  # [M P, M P]


Runner = Callable[[], Scored]


def pairs(states: int) -> list[tuple[int, int]]:
    return [(a, b) for a in range(states) for b in range(a, states)]


@dataclass(frozen=True)
class Workload:
    windows: int
    rows: int
    states: int
    derivatives: bool

    @property
    def name(self) -> str:
        return f"{'Gauss-Newton' if self.derivatives else 'likelihood'} ({self.windows}, {self.rows}, {self.states})"

    def draw(self) -> Problem:
        rng = np.random.default_rng(0)
        time = DT * np.arange(self.windows * self.rows).reshape(self.windows, self.rows, 1)
        waves = np.sin(time + np.arange(self.states))
        coefficients = 0.2 * rng.normal(size=(self.states, self.states + 1 + len(pairs(self.states))))
        return Problem(waves + 0.1 * rng.normal(size=waves.shape), coefficients, self.derivatives)


WORKLOADS = [Workload(64, 100, states, derivatives) for derivatives in (False, True) for states in (2, 4)]
