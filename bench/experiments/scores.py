"""The paper's figures of merit, worked out from result files and so independently of the program under test."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score, roc_auc_score
from sklearn.metrics.cluster import contingency_matrix

Equations = dict[str, dict[str, float]]
Figures = dict[str, float]


def units(table: pd.DataFrame) -> list[str]:
    """The columns that tell one object's series from another's."""
    return [column for column in ("series", "object") if column in table]


def position(table: pd.DataFrame) -> pd.Series:
    return table.groupby(units(table)).cumcount()


def previous(table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    return table.groupby(units(table))[list(columns)].shift(1)


def segmentation(labels: ArrayLike, modes: ArrayLike) -> Figures:
    """Accuracy and the mean F1 over true modes come after Hungarian matching."""
    counts = contingency_matrix(labels, modes)
    rows, columns = linear_sum_assignment(-counts)
    hits = counts[rows, columns]
    return {
        "nmi": normalized_mutual_info_score(labels, modes),
        "ari": adjusted_rand_score(labels, modes),
        "accuracy": hits.sum() / counts.sum(),
        "f1": (2 * hits / (counts.sum(1)[rows] + counts.sum(0)[columns])).sum() / len(counts),
    }


def edge_auc(edges: pd.DataFrame, collisions: pd.DataFrame) -> Figures:
    """The chance that a true collision has a higher probability than a pair that did not collide."""
    collided = edges.merge(collisions, how="left", indicator=True)["_merge"] == "both"
    return {"edge_auc": roc_auc_score(collided, edges["probability"])}


def _coefficients(equations: Equations) -> dict[tuple[str, str], float]:
    return {(state, term): value for state, terms in equations.items() for term, value in terms.items()}


def recovery(truth: Sequence[Equations], labels: ArrayLike, found: Sequence[Equations], used: ArrayLike) -> Figures:
    """RER: the mean over steps of |found - true| / |true|, for the equations that each step was given."""
    pairs = Counter(zip(np.asarray(labels), np.asarray(used), strict=True))
    total = 0.0
    for (label, mode), steps in pairs.items():
        want, got = _coefficients(truth[label]), _coefficients(found[mode])
        error = np.linalg.norm([got.get(key, 0) - want.get(key, 0) for key in want | got])
        total += steps * float(error / np.linalg.norm(list(want.values())))
    return {"rer": total / pairs.total()}


def wrong_terms(truth: Sequence[Equations], labels: ArrayLike, found: Sequence[Equations], modes: ArrayLike) -> Figures:
    """Missing plus spurious terms, each true mode against the mode that most of its steps were given."""
    wrong = 0
    for label in np.unique(labels):
        mode = int(np.bincount(np.asarray(modes)[np.asarray(labels) == label]).argmax())
        wrong += len(_coefficients(truth[label]).keys() ^ _coefficients(found[mode]).keys())
    return {"wrong_terms": wrong}


def forecast(kind: str, guess: pd.DataFrame, actual: pd.DataFrame) -> Figures:
    """For each state, and as the mean over states: NMAE = sum|e| / sum|y| and NRMSE = RMSE / mean|y|."""
    error, size = guess.to_numpy() - actual.to_numpy(), np.abs(actual.to_numpy()).mean(axis=0)
    figures: Figures = {}
    for name, values in {"nmae": np.abs(error).mean(axis=0), "nrmse": np.sqrt((error**2).mean(axis=0))}.items():
        figures |= {f"{kind} {name} {state}": value for state, value in zip(actual, values / size, strict=True)}
        figures[f"{kind} {name}"] = (values / size).mean()
    return figures
