"""A report on awkward columns, failing models and bad arguments."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse
from sklearn.linear_model import LinearRegression

from tests.report.pages import (
    X,
    caveats_of,
    model,
    report_of,
    run_code,
    sections_of,
    text_of,
)

pytestmark = pytest.mark.usefixtures("no_figures")
rng = np.random.default_rng(2)


def test_ids_constants_and_unread_columns_are_set_aside():
    rows = X.assign(
        customer=[f"secret{i}" for i in range(300)],
        number=rng.permutation(400)[:300],
        parcelId=rng.choice(10**9, 300, replace=False),
        income=rng.choice(10**9, 300, replace=False),
        same=1,
        spare=X["b"] + rng.normal(size=300),
    )
    before = rows.copy()
    report = report_of(lambda X: model(X) + X["number"] + X["income"] / 1e9, rows)
    assert list(report.table["feature"].unique()) == ["b", "a", "g", "income"]
    caveats = caveats_of(report)
    assert "a value of its own: customer, number and parcelId." in caveats
    assert "values to compare: same." in caveats
    assert "appears not to read spare:" in caveats
    assert "spare" not in text_of(sections_of(report)[0].partition("<details")[0])
    assert "secret" not in report.html()
    assert_frame_equal(rows, before)


def test_a_column_that_is_asked_for_is_not_set_aside():
    rows = X.assign(t=np.arange(300))
    report = report_of(lambda X: X["t"], rows, features=["a", "t"], n_features=0)
    assert report.table[["feature", "ame"]].to_numpy().tolist() == [["t", 50], ["a", 0]]
    assert "Set aside" not in caveats_of(report)


def test_later_ids_and_an_unread_year_do_not_empty_the_envelope():
    rows = X.assign(id=np.arange(300), year=np.repeat([2020, 2021, 2022], 100))
    report = report_of(model, rows[200:], X_train=rows[:200], n_features=1)
    assert report.table["n"].min() > 50
    found = run_code(
        sections_of(report)[0], model=model, X=rows[200:], X_train=rows[:200]
    )
    assert found["effects"].ame == pytest.approx(report.table["ame"][0])

    reading = report_of(lambda X: X["year"], rows[200:], X_train=rows[:200])
    assert "No row could be used for a, b and g." in caveats_of(reading)


def test_a_failing_feature_does_not_sink_the_rest():
    def fussy(rows):
        if not rows["a"].isin(X["a"]).all():
            raise RuntimeError("<i>no such a</i>")
        warnings.warn("The model is tired.", stacklevel=1)
        return model(rows)

    report = report_of(fussy, n_features=1)
    assert list(report.table["feature"].unique()) == ["b", "g"]
    caveats = caveats_of(report)
    assert "a + 5 could not be computed. RuntimeError: <i>no such a</i>" in caveats
    assert caveats.count("The model is tired.") == 1
    assert "not causal effects" in caveats


def test_a_model_that_always_fails_raises_its_own_error():
    with pytest.raises(KeyError, match="absent"):
        report_of(lambda X: X["absent"])


def test_a_model_without_effects():
    report = report_of(lambda X: np.ones(len(X)))
    assert report.findings == sections_of(report) == []
    assert list(report.table["ame"]) == [0, 0, 0, 0]
    assert "None of the changes" in text_of(report.html())


def test_containers(container):
    rows = container(X[["a", "b"]].assign(c=X["a"] % 1))
    fitted = LinearRegression().fit(rows, 3 * X["a"] + X["b"])
    report = report_of(fitted, rows, max_samples=150, n_features=1)
    assert_allclose(report.table["ame"], [15, 2])
    assert report.warnings == []
    found = run_code(sections_of(report)[0], model=fitted, X=rows)
    assert found["effects"].summary()["n"][0] == report.table["n"][0]


def test_a_sparse_matrix():
    report = report_of(lambda X: X @ [3, 1], sparse.csr_matrix(X[["a", "b"]]))
    assert_allclose(report.table["ame"], [15, 2])
    assert "unusual combinations of values could not be computed" in caveats_of(report)


def test_dates_codes_and_missing_values():
    rows = pd.DataFrame(
        {
            "day": pd.date_range("2020-01-01", periods=300, tz="UTC"),
            "code": np.arange(300) % 3,
            "a": X["a"].mask(X["b"] > 3),
        }
    )

    def seasonal(X):
        return X["day"].dt.month * (X["code"] + 1.0) + X["a"].fillna(0)

    report = report_of(seasonal, rows, categorical_features=["code"])
    assert report.warnings == []
    assert "30 days more in day" in " ".join(report.findings)
    ames = report.table.groupby("feature", sort=False)["ame"].last()
    for section, ame in zip(sections_of(report), ames, strict=True):
        assert run_code(section, model=seasonal, X=rows)[
            "effects"
        ].ame == pytest.approx(ame)


@pytest.mark.parametrize("n_rows", [1, 2, 12])
def test_a_few_rows(n_rows):
    report = report_of(rows=X[:n_rows], X_train=X, features=["g"])
    assert_allclose(report.table["ame"], [0, 1])
    assert "nan" not in text_of(report.html()).split()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"features": ["aa"]}, ValueError, "Did you mean 'a'"),
        ({"features": "a"}, ValueError, "features must be None, a list"),
        ({"y": ["a", "b"]}, ValueError, "y must hold one target for each of the 300"),
        ({"y": {"a": 1}}, TypeError, "pass it as features="),
        ({"n_features": -1}, ValueError, "n_features must be an integer"),
        ({"max_samples": 0}, ValueError, "max_samples must be None or an integer"),
        ({"title": 3}, TypeError, "title must be None or a string"),
        ({"outcome": 3}, TypeError, "outcome must be None or a string"),
        ({"detect": "yes"}, (TypeError, ValueError), "detect must be"),
        ({"labels": ["x"]}, TypeError, "labels must be None or a dict"),
        ({"labels": {"aa": "x"}}, ValueError, "labels names 'aa'.*Did you mean 'a'"),
        ({"labels": {"a": 1}}, TypeError, "labels must give a string"),
        ({"fit_params": 1}, TypeError, "fit_params must be None or a dict"),
        ({"groups": [1, 2]}, ValueError, "groups must"),
        ({"random_state": "a"}, ValueError, "random_state must be"),
        ({"sample_weight": [1]}, ValueError, "one weight for each of the 300"),
        ({"X_train": X[["a"]]}, ValueError, "Pass the same columns"),
        ({"target": "yes"}, ValueError, "target must be the position"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        report_of(**options)
