"""What the estimator's methods return."""

import csv
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Forecast(NamedTuple):
    """Each has the form of X with the measured states along the last axis, and NaN in the context rows."""

    point: Any
    lower: Any
    upper: Any


class Simulation(NamedTuple):
    """A run that blows up or chatters on a guard has its valid rows only."""

    t: NDArray[np.float64]  # [row]
    states: NDArray[np.float64]  # [row, state]; a recorded one as its column would hold it
    modes: NDArray[np.int32]  # [row]
    events: list[tuple[float, int, int]]  # (time, from, to) of each switch or reset
    stop: tuple[str, float] | None  # ("blow-up" or "chatter", time)


class Linearization(NamedTuple):
    """dx/dt = A x + B u and y = C x + D u, for deviations from a point. y holds the recorded columns."""

    A: NDArray[np.float64]
    B: NDArray[np.float64]
    C: NDArray[np.float64]
    D: NDArray[np.float64]


class Condition(NamedTuple):
    """Holds where the weighted sum of the terms is above the threshold."""

    weights: dict[str, float]
    threshold: float
    standard_error: float


class Transition(NamedTuple):
    source: int
    target: int
    guard: list[Condition]  # All must hold. Empty where no guard was found.
    reset: dict[str, dict[str, float]]  # The new value of each state that jumps, as weights of terms.
    sampled: bool  # Whether the guard is tested only at the samples.
    seen: int
    score: float


class SweepRun(NamedTuple):
    settings: dict[str, Any]
    seed: int
    modes: int
    terms: int
    error: float  # Of one-step forecasts, over that of holding the last value. NaN if the run failed.
    trusted: bool
    failure: str


def read_transitions(model_text: str) -> list[Transition]:
    return [
        Transition(
            one["from"],
            one["to"],
            [Condition(part["sum"], part["above"], part["standard_error"]) for part in one["guard"]],
            one["reset"],
            one["sampled"],
            one["count"],
            one["score"],
        )
        for one in json.loads(model_text).get("automaton", {}).get("transitions", [])
    ]


def read_sweep(path: Path, keys: Mapping[str, str]) -> list[SweepRun]:
    """`keys` gives each setting's column."""

    def value(cell: str) -> Any:
        try:
            return json.loads(cell)
        except ValueError:
            return cell

    with path.open(newline="", encoding="utf-8") as file:
        return [
            SweepRun(
                {name: value(row[key]) for name, key in keys.items()},
                int(row["seed"]),
                int(row["modes"]),
                int(row["terms"]),
                float(row["error"] or "nan"),
                row["trusted"] == "yes",
                row["failure"],
            )
            for row in csv.DictReader(file)
        ]
