"""Whole fits by amore-run, from the file to the results, against dynamax and PySINDy."""

import json
import subprocess
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from rivals.timing import Comparison, best_times

Equations = dict[str, dict[str, float]]


@dataclass
class Program:
    path: Path
    folder: Path
    threads: int

    def command(self, output: str, settings: dict[str, object], *arguments: object) -> list[str]:
        sets = [f"--set={key}={value}" for key, value in (settings | {"threads": self.threads}).items()]
        return [str(part) for part in (self.path, *arguments, "--quiet", "--output", self.folder / output, *sets)]

    def generate(self, system: str, **settings: float) -> Path:
        keys = {f"generate.{key}": value for key, value in {"system": system, **settings}.items()}
        subprocess.run(self.command(system, keys, "--task=generate"), check=True, stdout=subprocess.DEVNULL)
        return self.folder / system / "data.csv"

    def fit_command(self, data: Path, settings: dict[str, object]) -> list[str]:
        return self.command("fit", {"data.labels": "mode"} | settings, data)

    def fit(self, data: Path, settings: dict[str, object]) -> None:
        subprocess.run(self.fit_command(data, settings), check=True, stdout=subprocess.DEVNULL)


def by_series(table: pd.DataFrame, columns: list[str]) -> np.ndarray:
    return np.stack([series[columns].to_numpy() for _, series in table.groupby("series")])


def hopper(program: Program, data: Path | None) -> Comparison:
    import jax
    from dynamax.hidden_markov_model import LinearAutoregressiveHMM
    from sklearn.metrics import normalized_mutual_info_score

    jax.config.update("jax_enable_x64", True)  # In single precision its EM ends in NaN on such clean data.
    name = "hopper, generated" if data is None else f"hopper, from {data.name}"
    path = data or program.generate("hopper")
    table = pd.read_csv(path)
    emissions = jax.numpy.asarray(by_series(table, ["l", "v"]))
    model = LinearAutoregressiveHMM(num_states=2, emission_dim=2, num_lags=1)
    # The first row of a series has no row before it, and serves as a lag only.
    inputs, emissions = emissions[:, :-1], emissions[:, 1:]
    start, properties = model.initialize(jax.random.PRNGKey(0), "prior")
    train = jax.jit(lambda first: model.fit_em(first, properties, emissions, inputs, num_iters=50, verbose=False)[0])
    trained = train(start)
    modes = jax.vmap(lambda y, u: model.most_likely_states(trained, y, u))(emissions, inputs)
    theirs = normalized_mutual_info_score(by_series(table, ["mode"])[:, 1:].ravel(), np.ravel(modes))

    calls = {"ours": lambda: program.fit(path, {}), "dynamax": lambda: jax.block_until_ready(train(start))}
    times = best_times(calls)
    scores = json.loads((program.folder / "fit/scores.json").read_text())
    return Comparison(name, times.pop("ours"), times, f"NMI {scores['nmi']:.3f} against {theirs:.3f}")


def relative_error(found: Equations, truth: Equations) -> float:
    errors = [found[x].get(term, 0) - truth[x].get(term, 0) for x in truth for term in {*found[x], *truth[x]}]
    return float(np.linalg.norm(errors) / np.linalg.norm([c for terms in truth.values() for c in terms.values()]))


def only_mode(model_file: Path) -> Equations:
    return json.loads(model_file.read_text())["modes"][0]["equations"]


def lorenz(program: Program) -> Comparison:
    warnings.filterwarnings("ignore", module="pysindy")
    trials = [lorenz_trial(program, seed) for seed in range(5)]
    ours, *theirs = np.mean(trials, axis=0)
    # PySINDy is credited with its best threshold, and charged for its quickest fit.
    seconds, error = np.min(theirs, axis=0)
    note = f"mean relative error {ours[1]:.1e} against {error:.1e}"
    return Comparison("Lorenz, 5% noise", ours[0], {"PySINDy": seconds}, note)


def lorenz_trial(program: Program, seed: int) -> list[tuple[float, float]]:
    """The seconds and the error of our fit, and then of PySINDy's at each threshold."""
    import pysindy

    path = program.generate("lorenz", noise=0.05, seed=seed)
    truth = only_mode(path.with_name("truth.json"))
    table, states = pd.read_csv(path), list(truth)
    series, grid = list(by_series(table, states)), by_series(table, ["t"])[0, :, 0]

    def weak_form(threshold: float) -> tuple[float, float]:
        start = time.perf_counter()
        np.random.seed(0)  # It places its windows at random.
        library = pysindy.WeakPDELibrary(pysindy.PolynomialLibrary(2), spatiotemporal_grid=grid, K=100)
        model = pysindy.SINDy(pysindy.STLSQ(threshold), library).fit(series, grid[1] - grid[0], feature_names=states)
        seconds = time.perf_counter() - start
        terms = [name.replace(" ", "*") for name in model.get_feature_names()]
        rows = zip(states, model.coefficients(), strict=True)
        return seconds, relative_error({x: dict(zip(terms, row, strict=True)) for x, row in rows}, truth)

    own = best_times({"ours": lambda: program.fit(path, {"model.modes": 1})})["ours"]
    error = relative_error(only_mode(program.folder / "fit/model.json"), truth)
    return [(own, error), *map(weak_form, (0.1, 0.3, 0.6))]
