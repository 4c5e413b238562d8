#!/usr/bin/env python3
"""Default fits to public benchmarks, as the Markdown tables of docs/benchmarks.md, which says what FOLDER holds."""

import argparse
import json
import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment
from scipy.signal import lfilter, lfiltic

Array = NDArray[np.float64]

# The rows of a test record that a free run is given.
MACHINES = {
    "cascaded_tanks": 50,
    "emps_position": 20,
    "silverbox": 50,
    "wiener_hammerstein": 50,
    "hair_dryer": 10,
    "tclab": 10,
}
AUTOMATON_TESTS, AUTOMATON_CONTEXT = 6, 10


@dataclass
class Fitter:
    program: Path
    folder: Path

    def run(self, task: str, rows: pd.DataFrame, columns: dict[str, list[str]], **job: Any) -> Path:
        rows.drop(columns="mode", errors="ignore").to_csv(self.folder / "data.csv", index=False)
        job |= {"task": task, "data": {"path": "data.csv", "time": "t", "series": "series"} | columns, "output": task}
        (self.folder / "job.json").write_text(json.dumps(job | ({} if task == "fit" else {"from": "fit"})))
        subprocess.run([self.program, self.folder / "job.json"], check=True, capture_output=True)
        return self.folder / task

    def fit(self, rows: pd.DataFrame, columns: dict[str, list[str]], **job: Any) -> tuple[dict[str, Any], float]:
        """The model, and the seconds of processor time that it took."""
        start = sum(os.times()[2:4])
        folder = self.run("fit", rows, columns, **job)
        return json.loads((folder / "model.json").read_text()), sum(os.times()[2:4]) - start

    def free_run(self, rows: pd.DataFrame, columns: dict[str, list[str]], context: int) -> tuple[Array, Array]:
        """The forecast and the data, after each series' context."""
        folder = self.run("forecast", rows, columns, forecast={"kind": "multi-step", "context": context, "samples": 25})
        later = rows[rows.groupby("series").cumcount() >= context]
        return pd.read_csv(folder / "forecast.csv")[columns["states"]].to_numpy(), later[columns["states"]].to_numpy()


def tables(folder: Path, pattern: str) -> Iterator[tuple[str, pd.DataFrame]]:
    for path in sorted(folder.glob(f"{pattern}.csv*")):
        yield path.name.split(".")[0], pd.read_csv(path)


def with_noise(rows: pd.DataFrame, states: list[str], deviation: Any) -> pd.DataFrame:
    noisy = rows.copy()
    noisy[states] += deviation * np.random.default_rng(0).standard_normal(rows[states].shape)
    return noisy


def arx_error(train: Array, test: Array, order: int, context: int) -> float:
    """The RMSE of a linear difference equation's free run. Both records are [row, output and input]."""
    past = sliding_window_view(train, order + 1, axis=0)[:, :, ::-1]  # [row, output and input, lag]
    design = np.column_stack([past[:, 0, 1:], past[:, 1], np.ones(len(past))])
    weights = np.linalg.lstsq(design, past[:, 0, 0], rcond=None)[0]
    poles = np.r_[1, -weights[:order]]
    drive = np.convolve(test[:, 1], weights[order:-1])[context : len(test)] + weights[-1]
    with np.errstate(all="ignore"):
        run = lfilter([1], poles, drive, zi=lfiltic([1], poles, test[:context, 0][::-1][:order]))[0]
        return float(np.fmin(np.sqrt(np.mean((run - test[context:, 0]) ** 2)), np.inf))


def machines(fitter: Fitter, folder: Path) -> None:
    print("| Machine | RMSE | ARX | Modes | Latent states | Terms | Trusted | Seconds |")
    print("| --- | ---: | ---: | ---: | ---: | ---: | --- | ---: |")
    for name, context in MACHINES.items():
        for _, table in tables(folder, name):
            output, drive = table.columns[2:]
            columns = {"states": [output], "inputs": [drive]}
            train, *tests = (rows for _, rows in table.groupby("series"))
            model, seconds = fitter.fit(train, columns)
            errors = [np.sqrt(np.mean(np.subtract(*fitter.free_run(rows, columns, context)) ** 2)) for rows in tests]
            # The linear model is credited with whichever order does best on the test record.
            seen, *unseen = (rows[[output, drive]].to_numpy(float) for rows in (train, *tests))
            linear = [min(arx_error(seen, rows, order, context) for order in range(1, 11)) for rows in unseen]
            terms = sum(len(terms) for mode in model["modes"] for terms in mode["equations"].values())
            cells = ["; ".join(f"{error:.3g}" for error in figures) for figures in (errors, linear)]
            cells += [str(len(model["modes"])), str(len(model["states"]) - 1), str(terms)]
            print(
                "|",
                " | ".join([name, *cells, "yes" if model["verdict"]["trusted"] else "no", f"{seconds:.0f}"]),
                "|",
                flush=True,
            )


def odebench(fitter: Fitter, folder: Path) -> None:
    print("| Noise | Fits | One mode | Reconstructs | Generalises | Median seconds |\n|" + " ---: |" * 6)
    for _, table in tables(folder, "odebench_odd"):
        for noise in (0, 0.05):
            trials = []
            for _, system in table.groupby("system"):
                rows = system.drop(columns="system").dropna(axis=1)
                states = [name for name in rows if name.startswith("x_")]
                for fitted in (0, 1):
                    seen = rows[rows.series == fitted]
                    model, seconds = fitter.fit(
                        with_noise(seen, states, noise * seen[states].to_numpy()), {"states": states}
                    )
                    run = pd.read_csv(fitter.run("simulate", rows, {"states": states}) / "simulation.csv")
                    trial = [len(model["modes"]) == 1]
                    for series in (fitted, 1 - fitted):
                        actual, got = (part[part.series == series][states].to_numpy() for part in (rows, run))
                        spread = np.sum((actual - actual.mean(0)) ** 2)
                        trial.append(len(got) == len(actual) and np.sum((actual - got) ** 2) < 0.1 * spread)
                    trials.append([*trial, seconds])
            shares = " | ".join(f"{share:.0%}" for share in np.mean(trials, 0)[:3])
            print(f"| {noise:.0%} | {len(trials)} | {shares} | {np.median(trials, 0)[3]:.2g} |", flush=True)


def accuracy(labels: Sequence[int], modes: Sequence[int]) -> float:
    counts = pd.crosstab(np.asarray(labels), np.asarray(modes)).to_numpy()
    return float(counts[linear_sum_assignment(-counts)].sum() / counts.sum())


def automata(fitter: Fitter, folder: Path) -> None:
    print(
        "| Automaton | Modes | Accuracy | Free run's error | Seconds | Accuracy at 1% noise |\n| --- |" + " ---: |" * 5
    )
    for name, table in tables(folder / "automata", "*"):
        inputs = [column for column in table if column == "u"]
        states = [column for column in table if column not in ("series", "t", "mode", *inputs)]
        columns = {"states": states, "inputs": inputs}
        tested = table.series > table.series.max() - AUTOMATON_TESTS
        scored = table[tested].groupby("series").cumcount().to_numpy() > 0
        settings = {"max_modes": 10} if table["mode"].nunique() > 6 else {}
        cells = []
        for rows in (table, with_noise(table, states, 0.01 * table[states].std().to_numpy())):
            model, seconds = fitter.fit(rows[~tested], columns, model=settings)
            modes = pd.read_csv(fitter.run("segment", rows[tested], columns) / "segments.csv")["mode"]
            cells.append(f"{accuracy(rows[tested]['mode'][scored], modes[scored]):.3f}")
            if rows is table:
                run, actual = fitter.free_run(rows[tested], columns, AUTOMATON_CONTEXT)
                error = np.mean(np.abs(run - actual) / np.abs(actual).max(0))
                cells = [str(len(model["modes"])), *cells, f"{error:.1e}", f"{seconds:.1f}"]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    suites: dict[str, Callable[[Fitter, Path], None]] = {
        "machines": machines,
        "odebench": odebench,
        "automata": automata,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tables", nargs="+", choices=suites, default=list(suites))
    parser.add_argument("--program", type=Path, default=Path("build/bin/amore-run"))
    args = parser.parse_args()
    if not args.folder.is_dir():
        parser.error(f"{args.folder} is not a folder")
    with tempfile.TemporaryDirectory() as scratch:
        for name in args.tables:
            suites[name](Fitter(args.program.resolve(), Path(scratch)), args.folder)
            print()


if __name__ == "__main__":
    main()
