"""The verdict, and the ways in which a model leaves the estimator."""

import warnings
import zipfile

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import amore


@pytest.fixture(scope="module")
def tank():
    """dh/dt = u - h^2, with u held between the rows."""
    rng, h, rows = np.random.default_rng(0), 1.0, []
    for u in np.repeat(rng.uniform(0.2, 2, 12), 40):
        rows.append((h, u))
        root = np.sqrt(u)
        h = root * (h + root * np.tanh(0.05 * root)) / (root + h * np.tanh(0.05 * root))
    rows = np.array(rows)
    return amore.Amore().fit(rows[:, :1], t=0.05, u=rows[:, 1:])


def test_a_wrong_model_warns_also_after_load(tmp_path):
    walk = np.random.default_rng(1).standard_normal((800, 1)).cumsum(0)
    with pytest.warns(amore.TrustWarning, match="trivial forecast"):
        fitted = amore.Amore().fit(walk, t=1)
    fitted.save(tmp_path / "model.json")
    with pytest.warns(amore.TrustWarning, match="trivial forecast"):
        loaded = amore.Amore.load(tmp_path)
    assert (loaded.trusted_, loaded.reasons_) == (False, fitted.reasons_)


def test_a_right_model_warns_only_of_data_that_it_does_not_fit(model, frame):
    with warnings.catch_warnings():
        warnings.simplefilter("error", amore.TrustWarning)
        model.predict(frame)
    assert model.trusted_
    with pytest.warns(amore.TrustWarning, match="does not fit this data"):
        model.predict(frame.assign(l=3.28 * frame.l, v=3.28 * frame.v))


def test_linearizes_for_python_control(tank):
    system = control.ss(*tank.linearize([1.5], [2.25]))
    assert_allclose([system.poles()[0], system.dcgain()], [-3, 1 / 3], rtol=1e-5)
    with pytest.raises(amore.InputError, match="no mode 1"):
        tank.linearize([1], [1], mode=1)


def test_gives_casadi_its_equations(tank):
    result = tank.to_casadi()(x=2, u=1, t=0)
    assert_allclose([float(result["rate"]), float(result["y"])], [-3, 2], rtol=1e-5)


def test_gives_the_guards_as_data(model):
    guards = {(one.source, one.target): one.guard[0] for one in model.transitions()}
    assert (guards[0, 1].weights, guards[1, 0].weights) == ({"l": -1}, {"l": 1})
    assert_allclose([guards[0, 1].threshold, guards[1, 0].threshold], [-1, 1], atol=1e-3)


def test_writes_every_export(model, tmp_path):
    assert "model drop " in model.export("modelica", prefix="drop")
    assert "drop_step" in model.export("c", prefix="drop")
    model.export("fmu", tmp_path / "model.fmu")
    assert "modelDescription.xml" in zipfile.ZipFile(tmp_path / "model.fmu").namelist()
    with pytest.raises(amore.InputError, match="give a path"):
        model.export("fmu")


def test_reports_on_data(model, frame):
    page = model.report(frame)
    assert "Trusted" in page and '<section id="validation"' in page


def test_sweeps(frame):
    estimator = amore.Amore(degree=1, latent=0)
    runs = estimator.sweep(frame, {"modes": [1, 2]})
    assert [(run.settings, run.trusted) for run in runs] == [({"modes": 2}, True), ({"modes": 1}, False)]
    assert estimator.n_modes_ == 2
