import importlib.metadata
import json
import os
import pickle
import re
import signal
import threading
from pathlib import Path

import jsonschema
import matplotlib
import numpy as np
import pandas as pd
import pytest
import sympy
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import amore
from amore import Amore, InputError

DOCS = Path(__file__).parents[3] / "docs"
matplotlib.use("agg")


@pytest.fixture(scope="module")
def cube(frame):
    return frame[["l", "v"]].to_numpy().reshape(6, 150, 2)


@pytest.fixture(scope="module")
def times(frame):
    return frame.t.to_numpy().reshape(6, 150)


def test_fits_the_hopper(model, frame):
    assert [mode[1] for mode in model.equations()] == ["dv/dt = -1", "dv/dt = 11 - 10 l"]
    assert model.coefficients_.shape == model.standard_errors_.shape == (2, 2, len(model.terms_))
    assert model.score(frame, frame["mode"]) > 0.98
    assert np.isfinite(model.score(frame))
    assert (model.predict_proba(frame).argmax(1) == model.predict(frame)).all()


def test_gives_the_same_model_as_amore_run(model, frame, amore_run, tmp_path):
    frame.to_csv(tmp_path / "hopper.csv", index=False)
    amore_run(tmp_path / "hopper.csv", "-s", "train.seed=3", "-o", tmp_path / "fit")
    model.save(tmp_path / "model.json")
    assert (tmp_path / "model.json").read_text() == (tmp_path / "fit/model.json").read_text()
    modes = pd.read_csv(tmp_path / "fit/segments.csv")["mode"]
    assert (Amore.load(tmp_path / "fit").predict(tmp_path / "hopper.csv") == modes).all()
    assert amore_run("--version").split()[1] == amore.__version__ == importlib.metadata.version("amore-dynamics")


def test_every_form_of_data_gives_the_same_modes_in_that_form(model, frame, cube, times):
    expected = model.predict(frame).reshape(6, 150)
    assert np.array_equal(model.predict(cube, t=times), expected)
    assert np.array_equal(model.predict(cube), expected)
    assert np.array_equal(model.predict(np.asfortranarray(cube[0]), t=times[0]), expected[0])
    assert np.array_equal(model.predict(cube[0].tolist()), expected[0])
    assert np.array_equal(model.predict(cube.reshape(3, 2, 150, 2), t=times[0]), expected.reshape(3, 2, 150))
    assert [part.shape for part in model.predict_proba([cube[0], cube[1, :70]])] == [(150, 2), (70, 2)]
    assert np.array_equal(model.predict([part.set_index("t") for _, part in frame.groupby("series")]), expected)
    mixed = frame.sort_values("t", kind="stable").assign(series=lambda f: "run " + f.series.astype(str))
    assert np.array_equal(model.predict(mixed), expected.ravel()[mixed.index])
    dated = frame.assign(t=pd.Timestamp("2024-03-01", tz="UTC") + pd.to_timedelta(frame.t, "s"))
    assert (model.predict(dated) == expected.ravel()).mean() > 0.99


def test_arrays_and_frames_give_the_same_fit(model, cube, times):
    again = Amore(seed=3, states=["l", "v"]).fit(list(cube), t=list(times))
    assert np.array_equal(again.coefficients_, model.coefficients_)


def test_inputs_drive_a_fit_and_a_simulation():
    t = np.arange(0, 20, 0.01)
    x = 1.2 * np.sin(t) - 0.6 * np.cos(t) + 2.6 * np.exp(-2 * t)  # dx/dt = -2 x + 3 sin t
    model = Amore(modes=1, degree=1).fit(x, t=0.01, u=np.sin(t))
    assert model.inputs_ == ["u0"]
    assert model.coefficients_[0, 0] == pytest.approx([0, -2, 3], abs=1e-3)
    assert model.simulate([2], t, u=np.sin(t)).states[:, 0] == pytest.approx(x, abs=1e-3)
    with pytest.raises(InputError, match="must be given as u"):
        model.predict(x)


@pytest.fixture(scope="module")
def driven() -> Amore:
    """da/dt = 2, dy/dt = z1 + u, dz1/dt = -4 y + w. The angle a wraps, and y's column holds y + u / 2."""
    return Amore.load(Path(__file__).parents[1] / "fixtures/format-2.json")


def test_shows_latent_states_and_feedthrough(driven: Amore) -> None:
    assert (driven.states_, driven.latent_) == (["a", "y", "z1"], ["z1"])
    assert driven.coefficients_.shape == driven.standard_errors_.shape == driven.inclusion_.shape == (1, 3, 6)
    assert driven.feedthrough_.tolist() == [[[0] * 6, [0, 0, 0, 0, 0.5, 0]]]
    assert driven.equations() == [["da/dt = 2", "dy/dt = z1 + u", "dz1/dt = -4 y + w", "recorded y = y + 0.5 u"]]
    a, y, z1, u = sympy.symbols("a y z1 u")
    assert list(driven.to_sympy()[0]) == [a, y, z1]
    assert driven.to_sympy(recorded=True) == [{a: a, y: y + 0.5 * u}]


def test_a_start_may_leave_out_the_latent_states(driven: Amore) -> None:
    t, u = np.linspace(0, 2, 41), np.tile([1, 0], (41, 1))
    for start in ([3, 1.5], {"a": 3, "y": 1.5}, [3, 1.5, np.nan], [3, 1.5, -1]):
        assert driven.simulate(start, t, u=u).states[:, 1] == pytest.approx(np.cos(2 * t) + 0.5, abs=1e-6)
    run = driven.simulate({"a": 3, "y": 1.5, "z1": 1}, t, u=u)
    assert run.states[:, 1] == pytest.approx(np.cos(2 * t) + np.sin(2 * t) + 0.5, abs=1e-6)
    assert run.states[-1, 0] == pytest.approx(7 - 2 * np.pi)
    with pytest.raises(InputError, match="and may have one for each of"):
        driven.simulate({"a": 3, "z1": 0}, t, u=u)
    with pytest.raises(InputError, match="start names"):
        driven.simulate({"a": 3, "y": 1.5, "z": 1}, t, u=u)


def test_fits_forecasts_and_plots_with_a_latent_state(driven: Amore) -> None:
    t = 0.05 * np.arange(400)
    u = np.column_stack([np.sin(1.4 * t) + np.sin(6.2 * t) + np.sin(26 * t) / 2, np.sin(3.4 * t)])
    y = driven.simulate([0, 1], t, u=u).states[:, 1]
    model = Amore(modes=1, degree=1, latent=1, between_samples={"u0": "hold", "u1": "smooth"})
    model = clone(model).fit(y + np.random.default_rng(0).normal(0, 1e-3, 400), t=t, u=u)
    assert "u0 (hold), u1 (smooth)" in model.summary()
    assert model.feedthrough_[0, 0, model.terms_.index("u0")] == pytest.approx(0.5, abs=1e-2)
    ahead = model.forecast(y, t=t, u=u, kind="multi-step", context=100)
    assert ahead.point[100:] == pytest.approx(y[100:, None], abs=2e-2)
    assert [panel.get_ylabel() for panel in model.plot(y, t=t, u=u).axes] == ["x0"]


def test_plots_a_column_that_has_a_lower_rate(model: Amore, cube: np.ndarray) -> None:
    rows = cube[0].copy()
    rows[1::2, 1] = np.nan
    segments = model.plot(rows).axes[1].collections[0].get_segments()
    assert np.shape(segments) == (74, 2, 2)


def test_a_pickle_gains_the_parameters_that_it_lacks(model: Amore, frame: pd.DataFrame) -> None:
    old = pickle.loads(pickle.dumps(model))
    del old.latent, old.between_samples, old.latent_
    copy = pickle.loads(pickle.dumps(old))
    assert np.array_equal(copy.predict(frame), model.predict(frame))
    assert copy.latent_ == []


def test_a_free_run_never_reads_past_its_context(model, cube):
    blank = cube[0].copy()
    blank[100:] = np.nan
    found = model.forecast(cube[0], context=100, kind="multi-step")
    assert np.isnan(found.point[:100]).all()
    assert found.point[100:] == pytest.approx(cube[0, 100:], abs=0.05)
    assert (found.lower[100:] <= found.upper[100:]).all()
    assert np.array_equal(model.forecast(blank, context=100, kind="multi-step").point, found.point, equal_nan=True)


def test_simulates(model):
    run = model.simulate({"l": 2, "v": 0}, np.linspace(0, 2, 21))
    assert run.states[10] == pytest.approx([1.5, -1], abs=1e-3)
    assert run.events[0] == pytest.approx((2**0.5, 0, 1), abs=1e-2)
    assert run.stop is None


def test_sympy_has_the_full_coefficients_and_never_parses_a_name():
    x = np.linspace(0.1, 2, 50)
    name = "__import__('os') <b>"
    rules = [{"only": [], "fix": {f"`{name}`/(1+`{name}`)": 1 / 3}}]
    model = Amore(modes=1, states=[name], terms=list(rules[0]["fix"]), rules=rules).fit(x)
    symbol = sympy.Symbol(name)
    assert float(model.to_sympy()[0][symbol].subs(symbol, 1)) == pytest.approx(1 / 6, rel=1e-15)
    assert "&lt;b&gt;" in model._repr_html_() and "') <b>" not in model._repr_html_()


def test_plots_a_panel_for_each_state(model, frame):
    figure = model.plot(frame, series=2)
    figure.canvas.draw()
    assert [panel.get_ylabel() for panel in figure.axes] == ["l", "v"]
    assert len(figure.axes[0].collections[0].get_segments()) == 149


def test_exports(model):
    assert model.export("graphviz").count("->") >= 2
    with pytest.raises(InputError, match="one of c, python"):
        model.export("fortran")


def test_pickles(model, frame):
    copy = pickle.loads(pickle.dumps(model))
    assert np.array_equal(copy.predict_proba(frame), model.predict_proba(frame))
    assert copy.summary() == model.summary()


def test_works_with_scikit_learn(model, cube):
    assert repr(clone(model)) == "Amore(seed=3)"
    with pytest.raises(amore.NotFittedError):
        clone(model).predict(cube)
    search = GridSearchCV(Amore(degree=1), {"modes": [1, 2]}, cv=2, refit=False, error_score="raise").fit(list(cube))
    assert search.best_params_ == {"modes": 2}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, x: Amore(degree=-1).fit(x), "model.degree"),
        (lambda m, x: Amore(settings={"train": {"step": 5}}).fit(x), "did you mean 'steps'"),
        (lambda m, x: m.predict(x[..., :1]), "expected 2 states"),
        (lambda m, x: m.predict(x, t=np.arange(7)), "a time for each row"),
        (lambda m, x: m.predict([]), "X must be"),
        (lambda m, x: m.predict(x * 1j), "complex"),
        (lambda m, x: m.score(x, [0, 1]), "one value for each row"),
        (lambda m, x: m.simulate([1], [0, 1]), "start must have"),
        (lambda m, x: Amore.load("absent.json"), "absent.json"),
    ],
)
def test_refuses_wrong_input(model, cube, call, message):
    with pytest.raises(InputError, match=message):
        call(model, cube)


def test_shows_progress(frame, capsys):
    Amore(progress=True).fit(frame)
    assert "search" in capsys.readouterr().err


def test_releases_the_gil_and_stops_on_ctrl_c(frame):
    """The fit would take hours, and the thread that interrupts it can only run while the GIL is free."""
    training = threading.Event()

    def interrupt():
        training.wait()
        threading.Event().wait(0.12)
        os.kill(os.getpid(), signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt, daemon=True).start()
    endless = Amore(
        recipe="paper", settings={"train.steps": 10**8}, progress=lambda s, _: s == "train" and training.set()
    )
    with pytest.raises(KeyboardInterrupt):
        endless.fit(frame)


def test_the_example_jobs_satisfy_the_schema(amore_run):
    validator = jsonschema.Draft202012Validator(json.loads(amore_run("--schema")))
    validator.check_schema(validator.schema)
    for job in (DOCS / "examples").glob("*.json"):
        validator.validate(json.loads(job.read_text()))
    assert not validator.is_valid({"model": {"degre": 2}})


def test_the_manual_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / "python.md").read_text(), re.S)
    names = {}
    for block in blocks:
        if "torch" not in block:
            exec(block, names)
    assert names["model"].n_modes_ == 2
