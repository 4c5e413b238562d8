"""The estimator. It only converts arguments and results: all the work is done by the code that amore-run calls."""

import html
import os
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from amore import _core, _display, _symbolic
from amore._core import InputError
from amore._data import KNOWN, ROUTING, Names, Table, by_name, input_rows, is_time, make_job, make_table
from amore._live import LiveFilter
from amore._results import Forecast, Linearization, Simulation, SweepRun, Transition, read_sweep, read_transitions
from amore._sklearn import Estimator, not_fitted

# Each parameter that stands for a job key.
_KEYS = {
    "max_modes": "model.max_modes",
    "modes": "model.modes",
    "degree": "model.degree",
    "functions": "model.functions",
    "terms": "model.terms",
    "constants": "model.constants",
    "rules": "model.rules",
    "delays": "model.delays",
    "order": "model.order",
    "latent": "model.latent",
    "type": "model.type",
    "recipe": "train.recipe",
    "seed": "train.seed",
    "device": "train.device",
    "threads": "threads",
    "states": "data.states",
    "inputs": "data.inputs",
    "between_samples": "data.between_samples",
    "time": "data.time",
    "series": "data.series",
    "object": "data.object",
}


def _refuse_time_as_labels(method: str, y: Any, t: Any) -> None:
    """PySINDy takes the times second, where scikit-learn takes labels."""
    if t is None and y is not None and is_time(y):
        raise InputError(
            f"the second argument of {method} is for labels, but it looks like time: call {method}(X, t=t)"
        )


class TrustWarning(UserWarning):
    """The model is not trusted, or does not fit the data that it is given."""


class Amore(Estimator):
    """Finds the modes of a switching system, a sparse ODE for each, and when they switch.

    The parameters are the job keys of the same names. `settings` takes any others, as in `{"train.steps": 500}`.
    `progress` is whether to draw a bar (by default, in a terminal or a notebook), or a function of (stage, share done).

    X may be an array [time, state], [series, time, state] or [series, object, time, state], a table with named
    columns (pandas, Polars, Arrow, a dict), a file's path, or a list of arrays, tables or paths. Results with a value
    for each row come back in the same form. `t` is the step between rows or each row's time, and `u` holds the inputs
    of arrays.
    """

    def __init__(
        self,
        *,
        max_modes: int = 6,
        modes: int | None = None,
        degree: int | None = None,
        functions: Sequence[str] | None = None,
        terms: Sequence[str] | None = None,
        rules: Sequence[Mapping[str, Any]] = (),
        constants: Mapping[str, Any] | None = None,
        delays: Mapping[str, float] | None = None,
        order: int = 1,
        latent: int | None = None,
        type: str = "amore",
        recipe: str = "auto",
        seed: int = 0,
        device: str = "auto",
        threads: int = 0,
        states: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        between_samples: str | dict[str, str] | None = None,
        time: str | None = None,
        series: str | None = None,
        object: str | None = None,
        settings: Mapping[str, Any] | None = None,
        progress: bool | Callable[[str, float], Any] | None = None,
    ) -> None:
        self.max_modes = max_modes
        self.modes = modes
        self.degree = degree
        self.functions = functions
        self.terms = terms
        self.rules = rules
        self.constants = constants
        self.delays = delays
        self.order = order
        self.latent = latent
        self.type = type
        self.recipe = recipe
        self.seed = seed
        self.device = device
        self.threads = threads
        self.states = states
        self.inputs = inputs
        self.between_samples = between_samples
        self.time = time
        self.series = series
        self.object = object
        self.settings = settings
        self.progress = progress

    def fit(self, X: Any, y: Any = None, *, t: Any = None, u: Any = None, known_modes: Any = None) -> "Amore":
        """`y` is ignored, so that labels never reach a fit unasked: give `known_modes`, with -1 where unknown."""
        _refuse_time_as_labels("fit", y, t)
        table = make_table(X, t, u, Names(self.states, self.inputs), default_step=1.0)
        if table.shapes == [(1,)]:
            raise InputError("X has 1 sample, and a fit needs at least 2")
        if known_modes is not None:
            if not table.columns:
                raise InputError("for a file, name the column of known modes in settings, as data.known_modes")
            table.add("data.known_modes", KNOWN, table.flatten(known_modes, "known_modes"))
        job, recording = self._read(table, None, {})
        with _display.progress(self.progress) as show:
            model, summary, notes = _core.fit(job, recording, show)
        self._adopt(model, "\n".join([*recording.facts, summary]), notes)
        self._fitted_with_times = np.iterable(t)
        self._warn_unless_trusted()
        return self

    def sweep(
        self,
        X: Any,
        settings: Mapping[str, Sequence[Any]],
        *,
        t: Any = None,
        u: Any = None,
        seeds: Sequence[int] | None = None,
        held_out: float | None = None,
    ) -> list[SweepRun]:
        """Fits each combination of `settings`, as in `{"degree": [1, 2]}`, and ranks them on data that is held out.

        Its keys are parameters, or job keys. The estimator is left with the best run's model.
        """
        table = make_table(X, t, u, Names(self.states, self.inputs), default_step=1.0)
        keys = {name: _KEYS.get(name, name) for name in settings}
        with tempfile.TemporaryDirectory() as folder, _display.progress(self.progress) as show:
            axes = {keys[name]: list(values) for name, values in settings.items()}
            more = {"output": folder, "sweep.settings": axes, "sweep.seeds": seeds, "sweep.held_out": held_out}
            _core.sweep(*self._read(table, None, more), show)
            runs = read_sweep(Path(folder, "sweep.csv"), keys)
            self._adopt(_core.Model.load(folder), Path(folder, "summary.txt").read_text("utf-8"), [])
        self._warn_unless_trusted()
        return runs

    def predict(self, X: Any, *, t: Any = None, u: Any = None) -> Any:
        """Each row's mode, given its whole series: the one that drove the step ending at that row."""
        table, job, recording = self._read_new(X, t, u)
        self._warn_of_misfits(job, recording)
        return table.restore(self._fitted().segment(job, recording)[0][:, 0])

    def predict_proba(self, X: Any, *, t: Any = None, u: Any = None) -> Any:
        """Each row's probability of each mode."""
        table, job, recording = self._read_new(X, t, u)
        return table.restore(self._fitted().segment(job, recording)[1])

    def score(self, X: Any, y: Any = None, *, t: Any = None, u: Any = None) -> float:
        """The log-likelihood per row or, given labels `y`, the accuracy once modes are matched to labels."""
        _refuse_time_as_labels("score", y, t)
        table, job, recording = self._read_new(X, t, u)
        if t is None and "data.dt" in table.keys and getattr(self, "_fitted_with_times", False):
            warnings.warn(
                f"the fit was given times, but score was not, and takes the rows as evenly spaced. {ROUTING}",
                stacklevel=2,
            )
        modes, _, log_likelihood = self._fitted().segment(job, recording)
        if y is None:
            return log_likelihood / len(modes)
        labels = np.unique(table.flatten(y, "y"), return_inverse=True)[1].astype(np.int32)
        return _core.accuracy(labels, modes.ravel())

    def forecast(
        self,
        X: Any,
        *,
        t: Any = None,
        u: Any = None,
        context: int = 1,
        kind: str = "one-step",
        level: float = 0.95,
        samples: int = 200,
    ) -> Forecast:
        """Forecasts the rows after each series' first `context`, with intervals.

        `one-step` takes each row from the observed rows before it. `multi-step` is a free run from the context: later
        states are ignored and may be NaN, while times and inputs are used.
        """
        wanted = {"context": context, "kind": kind, "level": level, "samples": samples, "seed": self.seed}
        table, job, recording = self._read_new(X, t, u, {f"forecast.{key}": value for key, value in wanted.items()})
        self._warn_of_misfits(job, recording)
        *bands, blown_up = self._fitted().forecast(job, recording)
        if blown_up:
            warnings.warn(f"the forecast blew up in {blown_up} series", RuntimeWarning, stacklevel=2)
        return Forecast(*map(table.restore, bands))

    def simulate(
        self, start: ArrayLike | Mapping[str, float], t: ArrayLike, *, u: Any = None, mode: int | None = None
    ) -> Simulation:
        """Runs the automaton without noise from `start` through the times `t`, with inputs `u` [time, input].

        `u` may also be one number for each input, or a mapping from their names. A latent state that `start` leaves out
        takes the value at which the state that it drives is at rest.
        """
        model = self._fitted()
        recorded = self.states_[: model.states - model.latent]
        if isinstance(start, Mapping):
            # A misspelt latent state must not pass for one that was left out.
            if (unknown := set(start) - set(model.variables)) and not set(self.latent_) <= set(start):
                raise InputError(f"start names {sorted(unknown, key=str)}, but the states are {self.states_}")
            start = [start.get(name, np.nan) for name in self.states_]
        point = np.ravel(np.asarray(start, np.float64))
        if len(point) == len(recorded):
            point = np.append(point, np.full(model.latent, np.nan))
        if len(point) != model.states or np.isnan(point[: len(recorded)]).any() or np.isinf(point).any():
            optional = f", and may have one for each of {self.latent_}" if self.latent_ else ""
            raise InputError(f"start must have a number for each of {recorded}{optional}")
        times = np.ascontiguousarray(t, np.float64)
        if times.ndim != 1 or len(times) == 0 or not np.isfinite(times).all() or (np.diff(times) < 0).any():
            raise InputError("t must be the times of the rows, never falling")
        if u is None and self.inputs_:
            raise InputError(f"the inputs {self.inputs_} must be given as u")
        drives = input_rows(() if u is None else u, times.shape, self.inputs_).flatten()
        job = make_job({"simulate.mode": mode, "simulate.seed": self.seed})
        states, modes, events, stop, stop_time = model.simulate(job, point.tolist(), times, drives)
        if stop:
            warnings.warn(f"the simulation stopped at time {stop_time:g}: {stop}", RuntimeWarning, stacklevel=2)
        return Simulation(times[: len(modes)], states, modes, events, (stop, stop_time) if stop else None)

    def live(self) -> LiveFilter:
        """A causal filter, to push the rows of one series into as they arrive."""
        return LiveFilter(self._fitted())

    def equations(self) -> list[list[str]]:
        """For each mode, lines such as `dv/dt = 11 - 10 l`, and then any such as `recorded V = V + 0.05 I`, rounded."""
        return self._fitted().equations()

    def to_sympy(self, *, recorded: bool = False) -> list[dict[Any, Any]]:
        """For each mode, each state's symbol and its rate at full precision; or what each `recorded` column holds."""
        return _symbolic.sympy_equations(self._fitted(), recorded)

    def transitions(self) -> list[Transition]:
        """Each way of leaving a mode, or of jumping within it, with its guard and its reset as data."""
        return read_transitions(self._fitted().text())

    def linearize(self, x: Any, u: Any = (), *, mode: int = 0, t: float = 0) -> Linearization:
        """A mode's matrices at the states `x` and the inputs `u`, for `control.ss(*matrices)`, less any dead time."""
        model = self._fitted()
        point = [*by_name(x, self.states_, "x"), *by_name(u, self.inputs_, "u"), *[t] * model.timed]
        weights = model.coefficients()[self._mode(mode)]
        used = weights.any(axis=0)
        slopes = weights[:, used] @ model.linearize(point)[used, : model.states + len(self.inputs_)]
        (a, b), (c, d) = (np.split(part, [model.states], axis=1) for part in np.split(slopes, [model.states]))
        return Linearization(a, b, c + np.eye(*c.shape), d)

    def to_casadi(self, mode: int = 0) -> Any:
        """A mode's right-hand side as a CasADi function of `x`, `u` and `t`, with the outputs `rate` and `y`."""
        return _symbolic.casadi_function(self._fitted(), self._mode(mode))

    def export(self, format: str, path: str | os.PathLike[str] | None = None, *, prefix: str = "") -> str | None:
        """The model in one of `export.formats`: as text, or written to `path`, which an `fmu` needs."""
        make_job({"export.formats": format})  # Refuses an unknown format, with the choices.
        if path is None and format.lower() == "fmu":
            raise InputError("an FMU is not text: give a path to write it to")
        content, limits = self._fitted().export(format.lower(), prefix)
        for limit in limits:
            warnings.warn(limit, stacklevel=2)
        if path is None:
            return content.decode()
        Path(path).write_bytes(content)
        return None

    def report(self, X: Any, *, t: Any = None, u: Any = None) -> str:
        """The page that amore-run writes as report.html, for the model on this data."""
        return self._fitted().report(*self._read_new(X, t, u)[1:])

    def summary(self) -> str:
        """What amore-run prints: equations with their errors, guards, resets and notes."""
        self._fitted()
        return self._summary

    def plot(self, X: Any, *, t: Any = None, u: Any = None, series: int = 0, axes: Any = None) -> Any:
        """A Matplotlib figure of one series coloured by mode, with a panel for each recorded state."""
        _, job, recording = self._read_new(X, t, u)
        modes = self._fitted().segment(job, recording)[0][:, 0]
        return _display.plot_modes(self._fitted(), recording, modes, series, axes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the model.json that amore-run reads."""
        self._fitted().save(path)

    @classmethod
    def load(cls, path: str | os.PathLike[str], **parameters: Any) -> "Amore":
        """Reads a model.json, or the one in a folder. The parameters can name the columns of the frames to come."""
        estimator, model = cls(**parameters), _core.Model.load(path)
        estimator._adopt(model, model.summary(), [])
        estimator._warn_unless_trusted()
        return estimator

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier version gains the parameters and attributes that it lacks."""
        self.__dict__.update(Amore._defaults() | state)
        if "_model" in state:
            self._adopt(self._model, self._summary, self.notes_)

    def _repr_html_(self) -> str:
        body = self._summary if hasattr(self, "_model") else "Not fitted yet."
        return f"<div><code><b>{html.escape(repr(self))}</b></code><pre>{html.escape(body)}</pre></div>"

    def _adopt(self, model: _core.Model, summary: str, notes: list[str]) -> None:
        self._model = model
        self._summary = summary
        self.notes_ = notes
        self.reasons_ = model.reasons or []
        self.trusted_ = None if model.reasons is None else not model.reasons
        self.states_ = model.variables[: model.states]
        self.latent_ = self.states_[model.states - model.latent :]
        self.inputs_ = model.variables[model.states : -1 if model.timed else None]
        self.delays_ = dict(zip(self.inputs_, model.delays, strict=True))
        self.n_features_in_ = model.states - model.latent
        self.terms_ = model.terms
        # Each is [mode, state, term], and the feedthrough has the recorded states only.
        self.coefficients_, self.feedthrough_ = np.split(model.coefficients(), [model.states], axis=1)
        self.standard_errors_ = model.standard_errors()[:, : model.states]
        self.inclusion_ = model.inclusion()[:, : model.states]
        self.n_modes_ = len(self.coefficients_)

    def _warn_unless_trusted(self) -> None:
        if self.reasons_:
            warnings.warn(" ".join(["the model is not trusted.", *self.reasons_]), TrustWarning, stacklevel=3)

    def _warn_of_misfits(self, job: _core.Job, recording: _core.Recording) -> None:
        for misfit in self._fitted().misfits(job, recording):
            warnings.warn(misfit, TrustWarning, stacklevel=3)

    def _mode(self, mode: int) -> int:
        if mode not in range(self.n_modes_):
            raise InputError(f"there is no mode {mode}: the model has {self.n_modes_}, counted from 0")
        return mode

    def _fitted(self) -> _core.Model:
        if not hasattr(self, "_model"):
            raise not_fitted("this Amore has no model yet: call fit or load first")
        return self._model

    def _read(self, table: Table, model: _core.Model | None, more: dict[str, Any]) -> tuple[_core.Job, _core.Recording]:
        keys = {key: getattr(self, name) for name, key in _KEYS.items()}
        if self.modes is not None:
            del keys["model.max_modes"]
        for key, value in (self.settings or {}).items():
            is_section = "." not in key and isinstance(value, Mapping)
            keys |= {f"{key}.{name}": item for name, item in value.items()} if is_section else {key: value}
        if model is not None:
            keys.pop("data.known_modes", None)
        job = make_job(keys | table.keys | more)
        recording = _core.read(job, table.columns, model)
        for warning in recording.warnings:
            warnings.warn(warning, stacklevel=3 if model is None else 4)
        return job, recording

    def _read_new(
        self, X: Any, t: Any, u: Any, more: dict[str, Any] | None = None
    ) -> tuple[Table, _core.Job, _core.Recording]:
        """Data for the fitted model. Arrays that come without times are taken to have the fitted step."""
        model = self._fitted()
        names = Names(self.states_[: model.states - model.latent], self.inputs_)
        table = make_table(X, t, u, names, model.time_step)
        return table, *self._read(table, model, more or {})
