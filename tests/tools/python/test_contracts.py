"""What users of scikit-learn, PySINDy, data frames, multiprocessing and notebooks take for granted."""

import io
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from jupyter_client.manager import run_kernel
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

import amore
from amore import Amore, InputError

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def driven():
    """Four series of dx/dt = -2 x + 3 u, at uneven times."""
    t = np.cumsum(np.random.default_rng(0).uniform(0.005, 0.05, (4, 200)), axis=1)
    x = 1.2 * np.sin(t) - 0.6 * np.cos(t) + np.arange(1, 5)[:, None] * np.exp(-2 * t)
    return x[..., None], t, np.sin(t)[..., None]


def test_times_are_not_taken_for_labels(driven, model, frame):
    x, t, _ = driven
    for X, times in [
        (x[0], t[0]),
        (x[0], 0.03),
        (x[0], np.arange(200)),
        (x, t),
        (list(x), list(t)),
        (list(x), [0.1] * 4),
    ]:
        with pytest.raises(InputError, match=r"call fit\(X, t=t\)"):
            Amore().fit(X, times)
    with pytest.raises(InputError, match=r"call score\(X, t=t\)"):
        model.score(frame, frame.t)
    assert np.array_equal(clone(model).fit(frame, frame["mode"]).coefficients_, model.coefficients_)


TABLES = {
    "dict": lambda frame: {name: column.to_numpy() for name, column in frame.items()},
    "records": lambda frame: frame.to_records(index=False),
    "polars": pl.from_pandas,
    "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": lambda frame: pa.Table.from_pandas(frame, preserve_index=False),
    "arrow batch": lambda frame: pa.RecordBatch.from_pandas(frame, preserve_index=False),
}


@pytest.mark.parametrize("convert", TABLES.values(), ids=TABLES)
def test_every_kind_of_table_keeps_its_columns(convert, model, frame):
    again = clone(model).fit(convert(frame))
    assert again.states_ == ["l", "v"]
    assert np.array_equal(again.coefficients_, model.coefficients_)
    dates = pd.Timestamp("2024-03-01") + pd.to_timedelta(frame.t, "s")
    awkward = frame.assign(t=dates, series="run " + frame.series.astype(str), v=frame.v.mask(frame.index % 50 == 7))
    assert np.array_equal(model.predict_proba(convert(awkward)), model.predict_proba(awkward))
    parts = [convert(part) for _, part in frame.groupby("series")]
    assert np.array_equal(np.concatenate(model.predict(parts)), model.predict(frame))


def test_takes_what_generate_returns(model):
    assert np.array_equal(
        clone(model).fit(amore.generate("hopper", series=6, rows=150)).coefficients_, model.coefficients_
    )
    with pytest.raises(InputError, match="columns of one length"):
        model.predict({"t": [0, 1], "l": [1], "v": [1]})


def test_an_input_may_be_a_constant():
    model, t = Amore.load(FIXTURES / "format-2.json"), np.linspace(0, 2, 41)
    full = np.tile([1.0, 0.5], (41, 1))
    expected = model.simulate([3, 1.5], t, u=full).states
    for u in ([1, 0.5], {"w": 0.5, "u": 1}, {"u": full[:, 0], "w": 0.5}):
        assert np.array_equal(model.simulate([3, 1.5], t, u=u).states, expected)
        assert model.score(expected[:, :2], t=t, u=u) == model.score(expected[:, :2], t=t, u=full)
    for u in (1, {"u": 1}, full.T, full[:, :1]):
        with pytest.raises(InputError, match="u must|u names|inputs"):
            model.simulate([3, 1.5], t, u=u)


def test_a_grid_search_scores_with_times_and_inputs(driven):
    x, t, u = driven
    grid = {"rules": [[{"only": ["x0"]}], [{"only": ["x0", "u0"]}]]}
    with sklearn.config_context(enable_metadata_routing=True):
        search = GridSearchCV(Amore(modes=1, degree=1, latent=0), grid, cv=2, error_score="raise").fit(x, t=t, u=u)
        assert search.best_index_ == 1
        by_hand = clone(search.best_estimator_).fit(x[2:], t=t[2:], u=u[2:]).score(x[:2], t=t[:2], u=u[:2])
        assert search.cv_results_["split0_test_score"][1] == by_hand
        search.estimator.set_fit_request(t="clock").set_score_request(t="clock")
        assert search.fit(x, clock=t, u=u).cv_results_["split0_test_score"][1] == by_hand
    with pytest.raises(InputError, match="enable_metadata_routing"):
        search.best_estimator_.score(x)
    with pytest.warns(UserWarning, match="enable_metadata_routing"):
        search.best_estimator_.score(x, u=u)


class Linear(Amore):
    def __init__(self, size=1):
        super().__init__(modes=size, degree=1)
        self.size = size


class Labelled(Amore):
    def __init__(self, label="", **parameters):
        super().__init__(**parameters)
        self.label = label


def test_clones_subclasses():
    assert repr(clone(Linear(2))) == "Linear(size=2)"
    assert repr(clone(Labelled("a", seed=3).set_params(modes=2))) == "Labelled(label='a', modes=2, seed=3)"


def test_not_fitted_is_scikit_learns_error_too():
    with pytest.raises(sklearn.exceptions.NotFittedError) as caught:
        Amore().summary()
    assert isinstance(pickle.loads(pickle.dumps(caught.value)), amore.NotFittedError)


WAIVED = {
    "check_methods_sample_order_invariance": "rows are in the order of time",
    "check_methods_subset_invariance": "a row's mode depends on its neighbours",
    "check_fit1d": "a 1-D array is one state over time",
    "check_fit2d_predict1d": "a 1-D array is one state over time",
}


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks([Amore(max_modes=2, degree=1, latent=0)], expected_failed_checks=lambda _: WAIVED)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_the_live_filter_gives_what_the_task_does(model, frame, amore_run, tmp_path):
    rows = frame[frame.series == 0]
    rows.to_csv(tmp_path / "rows.csv", index=False)
    model.save(tmp_path / "model.json")
    expected = pd.read_csv(io.StringIO(amore_run("filter", "-f", tmp_path, tmp_path / "rows.csv")))
    live = model.live()
    readings = [live.push(row, t=row["t"]) for row in rows.to_dict("records")]
    assert [reading.mode for reading in readings] == list(expected["mode"])
    assert np.array([reading.next for reading in readings]) == pytest.approx(expected[["l_next", "v_next"]].to_numpy())
    with pytest.raises(InputError, match="time falls"):
        live.push([1, 0], t=0)
    with pytest.raises(InputError, match="a number for each of"):
        live.push([1], t=99)
    live.restart()
    assert live.push([1, 0], t=0).probabilities.sum() == pytest.approx(1)


def test_a_forked_worker_does_not_hang():
    script = """if True:
        import multiprocessing, amore
        def modes(seed):
            return amore.Amore(threads=2).fit(amore.generate("hopper", series=4, seed=seed)).n_modes_
        first = modes(0)
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(first, pool.apply_async(modes, [1]).get(timeout=120), modes(0))
    """
    environment = os.environ | {"OMP_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True) == "2 2 2\n"


def test_a_notebook_shows_a_plot_once(model, tmp_path):
    model.save(tmp_path / "model.json")
    plot = "amore.Amore.load('.').plot(amore.generate(series=1))"
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    with run_kernel(cwd=tmp_path, env=environment) as kernel:
        for cell in (f"import amore; {plot}", f"figure = {plot}", "figure"):
            shown = []
            kernel.execute_interactive(cell, output_hook=shown.append, timeout=300)
            assert sum("image/png" in message["content"].get("data", {}) for message in shown) == 1, cell
