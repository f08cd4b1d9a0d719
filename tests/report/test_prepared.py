"""Reports on tables that were prepared before the model was fitted."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression, PoissonRegressor

from skfme import undo_preprocessing
from tests.report.pages import (
    X,
    caveats_of,
    first_screen_of,
    model,
    report_of,
    run_code,
    sections_of,
)

pytestmark = pytest.mark.usefixtures("no_figures")
PREPARED = pd.get_dummies(
    X.assign(bsq=X["b"] ** 2)[["b", "bsq", "g", "a"]], dtype=float
)
PREPARED = PREPARED[["b", "bsq", "g_p", "g_q", "g_r", "a"]]
FITTED = LinearRegression().fit(PREPARED, model(X))


@pytest.fixture(scope="module")
def expected():
    """The AMEs of the same model, written for the raw table."""
    return report_of(n_features=0).table


def test_the_page_is_about_the_raw_features(expected):
    report = report_of(FITTED, PREPARED, labels={"g": "region"})
    assert list(report.table["feature"]) == list(expected["feature"])
    assert_allclose(report.table["ame"], expected["ame"], atol=1e-9)
    assert "bsq moves with what it is made from" in first_screen_of(report)
    assert "bsq moves with b: it is b squared" in caveats_of(report)
    assert "The category region stands for g_p, g_q and g_r" in caveats_of(report)
    assert report.warnings == []
    for section, i in zip(sections_of(report), [0, 1, 3], strict=True):
        found = run_code(section, model=FITTED, X=PREPARED)
        assert found["effects"].ame == pytest.approx(expected["ame"][i])


def test_a_test_set_is_treated_like_the_training_rows():
    report = report_of(FITTED, PREPARED[:50], X_train=PREPARED, features=["b", "g"])
    raw = report_of(model, X[:50], X_train=X, features=["b", "g"], n_features=0)
    assert_allclose(report.table["ame"], raw.table["ame"], atol=1e-9)
    found = run_code(
        sections_of(report)[0], model=FITTED, X=PREPARED[:50], X_train=PREPARED
    )
    assert found["effects"].ame == pytest.approx(raw.table["ame"][0])


@pytest.mark.parametrize(
    "options", [{"features": ["b", "bsq"]}, {"features": ["b"], "detect": False}]
)
def test_the_prepared_table_can_be_asked_for(options):
    report = report_of(FITTED, PREPARED, n_features=0, **options)
    assert report.table.set_index("feature")["ame"]["b"] == pytest.approx(0, abs=1e-9)
    assert "was prepared" not in report.html()
    assert "undo_preprocessing" in report.warnings[0]


def test_an_arrays_columns_keep_their_positions():
    rows = PREPARED.to_numpy()
    fitted = LinearRegression().fit(rows, model(X))
    report = report_of(fitted, rows, features={5: 1}, labels={5: "area"})
    assert report.table[["feature", "step"]].to_numpy().tolist() == [[5, 1]]
    assert report.findings == [
        "1 more in area raises the prediction by 0.4 on average."
    ]
    found = run_code(sections_of(report)[0], model=fitted, X=rows)
    assert found["effects"].ame == pytest.approx(0.4)
    whole = report_of(fitted, rows, n_features=0)
    assert list(whole.table["feature"].unique()) == [0, 5, 2]
    assert whole.findings[1].startswith("5 more in column 5")


def test_without_links_detection_changes_nothing(expected):
    assert_frame_equal(report_of(detect=False, n_features=0).table, expected)


def test_an_exposure_takes_no_step():
    rows = X[["a", "b"]]
    fitted = PoissonRegressor().fit(rows, np.exp(X["a"] / 10))
    years = np.random.default_rng(0).uniform(1, 5, 300)
    report = report_of(*undo_preprocessing(fitted, rows, exposure=years), n_features=0)
    assert "exposure" not in set(report.table["feature"])
    assert "which is no feature: exposure" in caveats_of(report)
