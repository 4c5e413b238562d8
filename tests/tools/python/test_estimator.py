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
    assert amore_run("--version").split()[1] == amore.__version__ == importlib.metadata.version("amore")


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
