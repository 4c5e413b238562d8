"""The two-stage baseline, after Hybrid-SINDy (Mangan, Askham, Brunton, Kutz and Proctor, 2019).

First cluster the steps by their neighbours in state space; then fit each cluster by thresholded least squares, and
keep the threshold with the best corrected AIC on the validation steps nearby. Clusters whose equations have the same
terms count as one mode. Time plays no part, which is what a joint model improves on.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scores import previous

Array = NDArray[np.float64]

CLUSTERS = 500
NEIGHBOURS_PER_TERM = 5
THRESHOLDS = np.geomspace(1e-4, 1, 9)  # of a term's size in the cluster, over that of the rate


@dataclass(frozen=True)
class Steps:
    """Each step's midpoint, library features by the trapezoid rule, and mean rate."""

    middle: Array
    features: Array
    rate: Array


class Library:
    def __init__(self, states: Sequence[str], degree: int) -> None:
        self.states = list(states)
        self.factors = [c for d in range(degree + 1) for c in combinations_with_replacement(range(len(states)), d)]

    def evaluate(self, points: Array) -> Array:
        return np.column_stack([points[:, list(factors)].prod(axis=1) for factors in self.factors])

    def steps(self, table: pd.DataFrame) -> Steps:
        before = previous(table, ["t", *self.states]).dropna()
        after = table.loc[before.index]
        start, end = before[self.states].to_numpy(), after[self.states].to_numpy()
        rate = (end - start) / (after["t"] - before["t"]).to_numpy()[:, None]
        return Steps((start + end) / 2, (self.evaluate(start) + self.evaluate(end)) / 2, rate)


def thresholded_least_squares(features: Array, rate: Array, threshold: float) -> Array:
    size = np.linalg.norm(features, axis=0) + 1e-300
    weights, kept = np.zeros(len(size)), np.ones(len(size), dtype=bool)
    while kept.any():
        weights[kept] = np.linalg.lstsq(features[:, kept] / size[kept], rate, rcond=None)[0]
        small = kept & (np.abs(weights) <= threshold * np.linalg.norm(rate))
        if not small.any():
            break
        weights[small] = 0
        kept &= ~small
    return np.asarray(weights / size)


def corrected_aic(weights: Array, features: Array, rate: Array, floor: float) -> float:
    steps, terms = len(rate), np.count_nonzero(weights)
    error = np.mean((features @ weights - rate) ** 2) + floor
    return float(steps * np.log(error) + 2 * terms + 2 * (terms + 1) * (terms + 2) / (steps - terms - 2))


class HybridSindy:
    def __init__(self, library: Library, train: pd.DataFrame, validation: pd.DataFrame, seed: int) -> None:
        self.library = library
        fitted, held_out = library.steps(train), library.steps(validation)
        self.scale = fitted.middle.std(axis=0)
        centres = np.random.default_rng(seed).permutation(fitted.middle / self.scale)[:CLUSTERS]
        self.centres = KDTree(centres)
        neighbours = NEIGHBOURS_PER_TERM * len(library.factors)
        clusters = KDTree(fitted.middle / self.scale).query(centres, neighbours)[1]
        checks = KDTree(held_out.middle / self.scale).query(centres, neighbours)[1]
        # An error below the trapezoid rule's own must not buy further terms.
        floors = (1e-3 * fitted.rate.std(axis=0)) ** 2

        def best(cluster: NDArray[np.int64], check: NDArray[np.int64], m: int) -> Array:
            fits = (thresholded_least_squares(fitted.features[cluster], fitted.rate[cluster, m], t) for t in THRESHOLDS)
            return min(
                fits, key=lambda w: corrected_aic(w, held_out.features[check], held_out.rate[check, m], floors[m])
            )

        self.weights = np.array(
            [[best(a, b, m) for m in range(len(floors))] for a, b in zip(clusters, checks, strict=True)]
        )

    def segment(self, table: pd.DataFrame) -> NDArray[np.int64]:
        """The mode of each step."""
        cluster = self.centres.query(self.library.steps(table).middle / self.scale)[1]
        supports = (self.weights != 0).reshape(len(self.weights), -1)
        return np.unique(supports, axis=0, return_inverse=True)[1].ravel()[cluster]
