"""Batches, workers and the progress bar."""

import _thread
import os
import signal
import threading

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import BaseEstimator
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from threadpoolctl import threadpool_info

from skfme import FMEExplainer, average_marginal_effects
from tests.engines.trees.checks import kernels
from tests.helpers import Recorder, explain

X = np.random.default_rng(0).normal(size=(1200, 3))
FOREST = RandomForestRegressor(5, random_state=0).fit(X, X[:, 0] * X[:, 1])


def smooth(X):
    return X[:, 0] ** 2 * X[:, 1] + 1 / (1 + X[:, 0] ** 2)


@pytest.mark.parametrize("model", [smooth, FOREST], ids=["predict", "trees"])
@pytest.mark.parametrize(
    ("backend", "options"),
    [
        ("threading", {"batch_size": 97}),
        ("threading", {"n_jobs": 2}),
        ("loky", {"n_jobs": 2, "batch_size": 500}),
    ],
)
def test_results_do_not_depend_on_how_the_work_is_done(model, backend, options):
    step, order = {0: 0.5, 1: -1}, np.random.default_rng(1).permutation(len(X))
    common = {"extrapolation": "envelope", "nlm_tol": 0.01}
    expected = FMEExplainer(model, step, **common).fit_transform(X)
    table = average_marginal_effects(model, X)
    with joblib.parallel_config(backend):
        explainer = FMEExplainer(model, step, **common, **options)
        assert_array_equal(explainer.fit_transform(X[order]), expected[order])
        assert average_marginal_effects(model, X, **options).equals(table)


def test_a_linear_model_gets_larger_batches_unless_it_is_wide(monkeypatch):
    rows, sizes = np.tile(X[:, :2], (100_000 // len(X), 1)), []
    predict = Ridge.predict
    monkeypatch.setattr(
        Ridge, "predict", lambda self, X: sizes.append(len(X)) or predict(self, X)
    )
    for degree, most in ((1, len(rows)), (22, 32_768)):
        model = make_pipeline(PolynomialFeatures(degree), Ridge(solver="svd"))
        sizes.clear()
        explain(model.fit(X[:, :2], X[:, 0]), rows, {0: 1}, compute_nlm=False)
        assert most / 2 < max(sizes) <= most


class Watcher(BaseEstimator):
    """Notes who calls it, and how many threads the math libraries would start."""

    def __init__(self, n_jobs=None):
        self.n_jobs = n_jobs

    def fit(self):
        self.threads_, self.pools_ = set(), set()
        return self

    def predict(self, X):
        self.threads_.add(threading.get_ident())
        self.pools_.update(pool["num_threads"] for pool in threadpool_info())
        return X[:, 0]


def test_an_estimator_is_shared_by_threads_whose_pools_are_limited():
    model = Watcher().fit()
    explain(model, X, {0: 1}, n_jobs=2, compute_nlm=False)
    assert threading.get_ident() not in model.threads_
    assert max(model.pools_) <= max(1, joblib.cpu_count() // 2)


def test_a_model_that_uses_every_core_gets_no_workers():
    model = Watcher(n_jobs=-1).fit()
    explain(model, X, {0: 1}, n_jobs=2, compute_nlm=False)
    assert model.threads_ == {threading.get_ident()}


def test_a_function_runs_in_processes():
    effects = explain(
        lambda X: np.full(len(X), os.getpid()), X, {0: 1}, n_jobs=2, compute_nlm=False
    )
    assert os.getpid() not in effects.prediction


@pytest.mark.parametrize("model", [smooth, FOREST], ids=["predict", "trees"])
@pytest.mark.parametrize("extrapolation", ["envelope", "neighbors"])
def test_one_bar_for_the_whole_job(model, extrapolation, capsys):
    with kernels(compiled=False):  # compiling would add a line above the bar
        average_marginal_effects(model, X, extrapolation=extrapolation, verbose=True)
    (bar,) = capsys.readouterr().err.strip("\n").split("\n")
    assert bar.split("\r")[-1].startswith("skfme: 100%")
    average_marginal_effects(model, X)
    assert capsys.readouterr().err == ""


@pytest.fixture
def _listening_for_ctrl_c():
    """A process that a shell started in the background ignores the signal."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.usefixtures("_listening_for_ctrl_c")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_the_work(n_jobs):
    def interrupt(X):
        if len(model.calls) == 5:
            _thread.interrupt_main()
        threading.Event().wait(0.002)
        return X[:, 0]

    model = Recorder(interrupt)
    with joblib.parallel_config("threading"), pytest.raises(KeyboardInterrupt):
        explain(model, X, {0: 1}, batch_size=1, n_jobs=n_jobs)
    assert len(model.calls) < len(X) / 2
