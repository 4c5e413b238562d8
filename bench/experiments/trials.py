"""One trial: make the data, fit it by one method, and score the test series."""

import json
import os
import resource
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import scores
from hybrid_sindy import HybridSindy, Library
from scores import Equations, Figures

METHODS = ("hold", "sindy", "auto", "paper", "tape")
TRAINING: dict[str, dict[str, object]] = {
    "auto": {"recipe": "auto"},
    "paper": {"recipe": "paper"},
    "tape": {"recipe": "paper", "random_start": True, "refine": False},
}


@dataclass(frozen=True)
class Setting:
    """A data set and a model. The defaults are the paper's for the hopper."""

    system: str = "hopper"
    series: int = 200  # to train on
    held_out: int = 20  # series to test on, and as many for the baseline's validation
    step: float | None = None
    degree: int = 2
    max_modes: int = 3
    functions: tuple[str, ...] = ()
    counts: bool = True
    interacting: bool = False
    context: int = 100
    horizon: int = 0  # rows of a multi-step forecast; 0 for none

    def key(self) -> str:
        changed = (f"{name}={value}" for name, value in vars(self).items() if value != getattr(Setting, name))
        return "".join(c for c in ",".join(changed) if c not in "()' ") or "hopper"


@dataclass(frozen=True)
class Data:
    train: pd.DataFrame
    validation: pd.DataFrame
    test: pd.DataFrame
    truth: list[Equations]  # by label; empty for a recording

    @property
    def states(self) -> list[str]:
        return [column for column in self.test if column not in {"series", "object", "t", "mode"}]


@dataclass(frozen=True)
class Trial:
    setting: Setting
    seed: int
    program: Path
    folder: Path
    salsa: Path | None

    def run(self, name: str, job: dict[str, object]) -> Path:
        path = self.folder / f"{name}.json"
        path.write_text(json.dumps(job | {"output": name}))
        done = subprocess.run(
            [self.program, path], capture_output=True, text=True, check=False, env=os.environ | {"OMP_NUM_THREADS": "1"}
        )
        if done.returncode:
            raise RuntimeError(f"{name} exited {done.returncode}: {done.stderr.strip()[-300:]}")
        return self.folder / name

    def run_on(self, name: str, table: pd.DataFrame, job: dict[str, object]) -> Path:
        """The labels never reach the program."""
        unlabelled = table.drop(columns="mode", errors="ignore")
        unlabelled.to_csv(self.folder / f"{name}.csv", index=False)
        units = scores.units(table)
        states = [column for column in unlabelled if column not in {*units, "t"}]
        columns = {"path": f"{name}.csv", "time": "t", "states": states} | {unit: unit for unit in units}
        return self.run(name, job | {"data": columns})

    def data(self) -> Data:
        setting = self.setting
        if setting.system == "salsa":
            return _salsa(self.salsa, setting)
        wanted = {"system": setting.system, "series": setting.series + 2 * setting.held_out, "seed": self.seed}
        made = self.run("generate", {"task": "generate", "generate": wanted | {"step": setting.step}})
        table = _read(made / "data.csv")
        # The test series come first, so that they are the same however many there are to train on.
        part = (table["series"] // setting.held_out).clip(upper=2)
        return Data(table[part == 2], table[part == 1], table[part == 0], _equations(made / "truth.json"))

    def measure(self, method: str) -> Figures:
        data = self.data()
        if method == "hold":
            return self.hold(data)
        return self.sindy(data) if method == "sindy" else self.amore(data, method)

    def windows(self, test: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """The rows that each kind of forecast works on."""
        if not self.setting.horizon:
            return {"one-step": test}
        return {
            "one-step": test,
            "multi-step": test[scores.position(test) < self.setting.context + self.setting.horizon],
        }

    def hold(self, data: Data) -> Figures:
        figures: Figures = {}
        for kind, table in self.windows(data.test).items():
            future = scores.position(table) >= self.setting.context
            held = scores.previous(table, data.states)
            if kind == "multi-step":
                held = held[future].groupby([table[unit] for unit in scores.units(table)]).transform("first")
            figures |= scores.forecast(kind, held.loc[future], table.loc[future, data.states])
        return figures

    def sindy(self, data: Data) -> Figures:
        start = time.process_time()
        fitted = HybridSindy(Library(data.states, self.setting.degree), data.train, data.validation, self.seed)
        figures = {"seconds": time.process_time() - start}
        modes = fitted.segment(data.test)
        labels = data.test["mode"][scores.position(data.test) > 0]
        return figures | scores.segmentation(labels, modes) | {"modes": len(set(modes))}

    def amore(self, data: Data, method: str) -> Figures:
        setting = self.setting
        model = {"degree": setting.degree, "max_modes": setting.max_modes, "functions": setting.functions}
        model["type"] = "amore-mio" if setting.interacting else "amore"
        train = TRAINING[method] | {"seed": self.seed, "counts": setting.counts, "device": "cpu"}
        start = _child_seconds()
        found = _equations(self.run_on("fit", data.train, {"model": model, "train": train}) / "model.json")
        figures = {"seconds": _child_seconds() - start, "modes": len(found)}
        fitted: dict[str, object] = {"from": "fit/model.json"}

        if data.truth:
            segments = pd.read_csv(self.run_on("segment", data.test, fitted | {"task": "segment"}) / "segments.csv")
            scored = scores.position(data.test).to_numpy() > 0
            labels, modes = data.test["mode"][scored], segments["mode"][scored]
            figures |= scores.segmentation(labels, modes)
            figures |= scores.recovery(data.truth, labels, found, modes)
            figures |= scores.wrong_terms(data.truth, labels, found, modes)
            if setting.interacting:
                edges, collisions = (_read(self.folder / f) for f in ("segment/edges.csv", "generate/collisions.csv"))
                figures |= scores.edge_auc(edges, collisions)

        for kind, table in self.windows(data.test).items():
            job = fitted | {"task": "forecast", "forecast": {"kind": kind, "context": setting.context}}
            guess = pd.read_csv(self.run_on(kind, table, job) / "forecast.csv")[data.states]
            figures |= scores.forecast(kind, guess, table.loc[scores.position(table) >= setting.context, data.states])
        return figures


def _read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, float_precision="round_trip")


def _equations(path: Path) -> list[Equations]:
    return [mode["equations"] for mode in json.loads(path.read_text())["modes"]]


def _child_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _salsa(path: Path | None, setting: Setting) -> Data:
    """The last dances are the test set, cut into overlapping clips as long as the context and the horizon."""
    if path is None:
        raise RuntimeError("the salsa rows need --salsa")
    table = pd.read_csv(path)
    tested = table["series"].isin(table["series"].unique()[-setting.held_out :])
    length = setting.context + setting.horizon
    clips: list[pd.DataFrame] = []
    for _, dance in table[tested].groupby("series"):
        position = scores.position(dance)
        for first in range(0, position.max() + 2 - length, setting.horizon):
            clips.append(dance[position.between(first, first + length - 1)].assign(series=len(clips)))
    return Data(table[~tested], table[:0], pd.concat(clips, ignore_index=True), [])
