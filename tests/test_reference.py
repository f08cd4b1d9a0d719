"""The numbers of the R package, of the paper, and of closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from skfme import average_marginal_effects
from skfme.datasets import load_bikes
from tests.helpers import Recorder, explain, nlm_on_grid
from tests.reference import CASES, load_table, table_model


@pytest.mark.parametrize("case", CASES, ids=lambda case: str(case["step"]))
def test_fmes_are_those_of_r(case):
    effects = explain(table_model, load_table(), case["step"], extrapolation="envelope")
    assert_array_equal(np.flatnonzero(effects.status == "ok"), case["rows"])
    assert_allclose(effects.fme[case["rows"]], case["fme"], rtol=0, atol=1e-7)
    summary = effects.summary().iloc[0]
    assert_allclose(
        summary[["ame", "sd"]], [case["ame"], case["sd"]], rtol=0, atol=1e-7
    )


@pytest.mark.parametrize("intervals", [1, 4])
@pytest.mark.parametrize("case", CASES[:4], ids=lambda case: str(case["step"]))
def test_fixed_rule_nlms_are_those_of_r(case, intervals):
    effects = explain(table_model, load_table(), case["step"], nlm_intervals=intervals)
    expected = case[f"nlm_simpson_{intervals}"]
    assert_allclose(effects.nlm[case["rows"][:25]], expected, rtol=0, atol=1e-7)


def wave(X):
    return np.where(X[:, 0] < 0, X[:, 0], 5 * np.sin(2 * X[:, 0]))


@pytest.mark.parametrize(
    ("model", "start", "size", "fme", "one_interval", "true"),
    [
        (lambda X: X[:, 0] ** 2, 0, 1, 1, 0.6, 0.625),
        (wave, -4, 2, 2, 1, 1),
        (wave, -1, 2, 5.546487, 0.859731, 0.81957),
        (wave, 1, 2, -5.943565, -0.782783, -0.58111),
    ],
)
def test_closed_forms(model, start, size, fme, one_interval, true):
    X = np.array([[start], [start + 10.0]])
    fixed = explain(model, X, {0: size}, nlm_intervals=1)
    assert_allclose([fixed.fme[0], fixed.nlm[0]], [fme, one_interval], atol=1e-6)
    assert explain(model, X, {0: size}).nlm[0] == pytest.approx(true, abs=1e-3)
    fine = explain(model, X, {0: size}, nlm_intervals=500)
    assert fine.nlm[0] == pytest.approx(true, abs=1e-5)


def test_bike_table():
    bunch = load_bikes()
    assert bunch.frame.shape == (731, 10)
    assert bunch.target.sum() == 3_292_679
    assert bunch.data["weather"].value_counts().tolist() == [463, 247, 21]
    assert (bunch.data["season"] == "winter").sum() == 181
    assert bunch.data["weekday"][0] == "Saturday"  # 1 January 2011
    assert "CC BY 4.0" in bunch.DESCR


@pytest.mark.parametrize(
    ("step", "n", "ame"),
    [
        ({"temp": 5}, 731 - 48, 307),
        ({"humidity": -0.1}, 731 - 1, 108),
        ({"temp": 5, "humidity": -0.1}, 731 - 49, 414),
        ({"temp": 5, "humidity": -0.1, "windspeed": -5}, 731 - 117, 538),
        ({"weather": "rain"}, 710, -803),
    ],
)
def test_the_papers_analysis(bike_forest, bikes, step, n, ame):
    effects = explain(bike_forest, bikes[0], step, extrapolation="envelope")
    assert np.sum(effects.status == "ok") == n
    assert effects.ame == pytest.approx(ame, rel=0.1)


def test_the_papers_table(bike_forest, bikes):
    table = average_marginal_effects(bike_forest, bikes[0])
    assert len(table) == 23
    counts = table[table["feature"] != "weekday"].groupby("feature")["n"].agg(sorted)
    assert counts.to_dict() == {
        "season": [543, 547, 550, 553],
        "year": [365, 366],
        "holiday": [21, 710],
        "workingday": [231, 500],
        "weather": [268, 484, 710],
        "temp": [731],
        "humidity": [731],
        "windspeed": [731],
    }
    assert table["step"].tolist()[-3:] == [1, 0.01, 1]


def test_default_nlm_is_close_and_cheap_on_an_svr(bikes):
    X, y = bikes[0][["temp", "humidity", "windspeed"]], bikes[1]
    model = make_pipeline(StandardScaler(), SVR(C=1000)).fit(X[::3], y[::3])
    recorder, step = Recorder(model.predict), {"temp": 5, "humidity": -0.1}
    nlm = explain(recorder, X, step).nlm
    fine = nlm_on_grid(model.predict, X, step, 768)
    assert np.quantile(np.abs(nlm - fine) / np.maximum(1, np.abs(fine)), 0.99) < 0.005
    assert sum(map(len, recorder.calls)) / len(X) <= 25
