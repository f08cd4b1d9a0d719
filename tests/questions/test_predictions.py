import json
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from joblib import parallel_config
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.tree import DecisionTreeRegressor

from skfme import (
    Contrast,
    Multiply,
    average_marginal_effects,
    average_predictions,
    undo_preprocessing,
)
from skfme.exceptions import ModelWarning, StepWarning
from tests.helpers import Recorder
from tests.questions.conftest import LIBRARIES, fitted, having, make_loans


def by_loop(predict, X, table, weights=None):
    cells = zip(table["feature"], table["value"], strict=True)
    return [np.average(predict(having(X, **{f: v})), weights=weights) for f, v in cells]


def total(X):
    return np.asarray(X, dtype=float).sum(axis=1)


@pytest.mark.parametrize("name", [*LIBRARIES, "smooth"])
def test_equals_a_plain_loop(name, loans):
    model, predict = fitted(name)
    weights = np.arange(len(loans)) % 4
    table = average_predictions(model, loans, n_values=6, sample_weight=weights)
    assert list(table) == ["feature", "value", "prediction", "n"]
    assert table["feature"].value_counts(sort=False).tolist() == [6, 6, 6, 3]
    assert (table["n"] == 150).all()
    assert_allclose(table["prediction"], by_loop(predict, loans, table, weights), 1e-6)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(1, 40), st.sampled_from([None, 13]))
def test_a_difference_is_the_ame_of_the_contrast(seed, n_rows, batch_size):
    random = np.random.default_rng(seed)
    X = random.integers(0, 6, (40, 3)) / 2
    model = DecisionTreeRegressor(random_state=0).fit(X, random.normal(size=40))
    start, end = random.choice(np.linspace(0.5, 2, 7), 2, replace=False)
    options = {
        "by": random.integers(0, 3, n_rows),
        "sample_weight": random.random(n_rows),
        "batch_size": batch_size,
        "X_train": X,
    }
    levels = average_predictions(model, X[:n_rows], {1: [start, end]}, **options)
    step = {1: Contrast(start, end)}
    ames = average_marginal_effects(
        model, X[:n_rows], step, engine="predict", **options
    )
    differences = np.diff(levels["prediction"].to_numpy().reshape(-1, 2)).ravel()
    assert_allclose(differences, ames["ame"], atol=1e-12)
    assert levels.index[::2].equals(ames.index)


def test_default_values():
    random = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "free": random.lognormal(size=1000),
            "count": random.integers(0, 4, 1000),
            "fives": random.integers(0, 400, 1000) * 5 + 2,
            "tenths": (random.integers(1, 6, 1000) / 10).astype("float32"),
            "rare": np.where(np.arange(1000) < 5, np.arange(1000) * 2, 0),
            "flag": random.integers(0, 2, 1000),
        }
    )
    table = average_predictions(total, X)
    values = table.groupby("feature")["value"].agg(list)
    low, high = X["free"].quantile([0.01, 0.99])
    assert_allclose(values["free"], np.linspace(low, high, 50), atol=0.002)
    assert values["free"] == np.round(values["free"], 3).tolist()
    assert len(values["fives"]) == 50
    assert {value % 5 for value in values["fives"]} == {2}
    assert values["count"] == [0, 1, 2, 3]
    assert values["tenths"] == [0.1, 0.2, 0.3, 0.4, 0.5]
    assert values["rare"] == [0, 2, 4, 6, 8]
    assert table.attrs["categorical"] == ["flag"]


def test_the_model_gets_the_same_dtypes_and_one_prediction_a_value(loans, no_probe):
    model = Recorder()
    table = average_predictions(model, loans, n_values=5, batch_size=70)
    assert sum(map(len, model.calls)) == len(table) * len(loans)
    assert max(map(len, model.calls)) <= 70
    assert all(X.dtypes.equals(loans.dtypes) for X in model.calls)


def test_containers_workers_and_bar(container, loans, capsys):
    X = loans[["income", "rate"]]
    with parallel_config(backend="threading"):
        table = average_predictions(
            total, container(X), {1: [1, 2.5]}, n_jobs=2, verbose=True
        )
    assert_allclose(table["prediction"], X["income"].mean() + np.array([1, 2.5]))
    assert "100%" in capsys.readouterr().err


def test_groups_and_classes(loans):
    X = loans[["income", "years"]]
    model = LogisticRegression(max_iter=500).fit(X, loans["home"])
    table = average_predictions(
        model, X, {"years": [3, 9]}, by=loans["rate"] > 4, target="all"
    )
    expected = [
        model.predict_proba(rows.assign(years=years))[:, i].mean()
        for _, rows in X.groupby(loans["rate"] > 4)
        for i in range(3)
        for years in (3, 9)
    ]
    assert_allclose(table["prediction"], expected)
    assert table["target"].tolist()[:6:2] == ["other", "own", "rent"]
    assert table.index.tolist() == [False] * 6 + [True] * 6


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_dates(zone):
    X = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=101, tz=zone)})

    def day_of_year(X):
        return X["day"].dt.day_of_year

    table = average_predictions(day_of_year, X, n_values=3)
    assert table["value"].tolist() == X["day"][[1, 50, 99]].tolist()
    assert table["prediction"].tolist() == [2, 51, 100]
    table = average_predictions(day_of_year, X, {"day": "2020-02-01"})
    assert table.iloc[0].tolist() == ["day", X["day"][31], 32, 101]


def test_a_missing_value_is_set_and_a_missing_prediction_is_left_out():
    X = pd.DataFrame({"a": [np.nan, 1, 5], "b": [1, 3, np.nan]})
    with pytest.warns(ModelWarning, match=r"1 row \(a set to 2\)"):
        table = average_predictions(total, X, {"a": [2]})
    assert table[["prediction", "n"]].to_numpy().tolist() == [[4, 2]]


def test_linked_columns_follow(loans):
    X = pd.get_dummies(loans, drop_first=True).assign(square=loans["years"] ** 2)
    y = X["square"] + 5 * X["home_rent"]
    model, data = undo_preprocessing(LinearRegression().fit(X, y), X)
    table = average_predictions(model, data, {"years": [2, 10], "home": "rent"})
    share, square = X["home_rent"].mean(), X["square"].mean()
    assert_allclose(table["prediction"], [4 + 5 * share, 100 + 5 * share, square + 5])


def test_values_outside_the_range_warn(loans):
    with pytest.warns(StepWarning, match="'years' outside its range .*: 30"):
        average_predictions(Recorder(), loans, {"years": [0, 24, 30]})


def test_memory_does_not_grow_with_the_values():
    X = np.random.default_rng(0).random((20_000, 2))
    tracemalloc.start()
    average_predictions(
        lambda X: X[:, 0] * X[:, 1], X, [0], n_values=100, batch_size=2000
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 100 * 8 / 2


def test_delta_intervals_equal_those_of_marginaleffects():
    smf = pytest.importorskip("statsmodels.formula.api")
    folder = Path(__file__).parents[1] / "data"
    X = pd.read_csv(folder / "table.csv")
    fits = json.loads((folder / "delta_expected.json").read_text())
    for case in json.loads((folder / "levels_expected.json").read_text()):
        formula, data = (
            f"y ~ {fits['formula']}",
            X.assign(y=fits["outcomes"][case["outcome"]]),
        )
        model = getattr(smf, case["model"])(formula, data).fit(disp=0)
        table = average_predictions(
            model, X, case["features"], by=case["by"], method="auto"
        )
        assert set(table["method"]) == {"delta"}
        assert_allclose(table["prediction"], case["estimate"], 1e-9)
        # Only OLS has stored ends: for the rest it takes t, and statsmodels the normal.
        for name in case.keys() & set(table):
            assert_allclose(table[name], case[name], 1e-4)


def test_delta_leaves_out_the_rows_that_a_formula_drops():
    smf = pytest.importorskip("statsmodels.formula.api")
    X, score = make_loans()
    X.loc[:9, "income"] = np.nan
    model = smf.ols("y ~ income + years", X.assign(y=score)).fit()
    with pytest.warns(ModelWarning, match="10 rows"):
        table = average_predictions(model, X, {"years": [5]}, method="delta")
    at_mean = model.get_prediction(X[:1].assign(income=X["income"].mean(), years=5))
    expected = [*at_mean.predicted_mean, *at_mean.se_mean, 190]
    assert_allclose(table[["estimate", "se", "n"]].iloc[0], expected, 1e-6)


def test_weights_that_only_the_fit_had_warn():
    smf = pytest.importorskip("statsmodels.formula.api")
    X, _ = make_loans()
    data, weights = X.assign(y=X["income"] + X["rate"]), X["income"] ** 2
    model = smf.wls("y ~ income + rate", data, weights=weights).fit()
    with pytest.warns(ModelWarning, match="fitted with weights.*rate set to 2"):
        average_predictions(model, X, {"rate": [2, 3]})
    # Columns that the formula does not read get no default values.
    table = average_predictions(model, data, sample_weight=weights, n_values=2)
    assert set(table["feature"]) == {"income", "rate"}


def test_auto_takes_the_bootstrap_where_few_rows_hold_a_value():
    random = np.random.default_rng(0)
    X = pd.DataFrame({"x": random.normal(size=300), "flag": np.arange(300) % 2})
    y = 2 * X["x"] + X["flag"] + random.normal(size=300)
    model, features = LinearRegression().fit(X, y), {"x": [0, 1], "flag": None}
    by = np.arange(300) < 150
    table = average_predictions(
        model, X, features, y=y, method="auto", by=by, n_resamples=60
    )
    assert table["method"].tolist() == 2 * (2 * ["bootstrap"] + 2 * ["debiased"])
    assert list(table)[4:] == ["estimate", "se", "ci_low", "ci_high", "method"]
    resampled = table[table["method"] == "bootstrap"]
    assert_allclose(resampled["estimate"], resampled["prediction"])
    # The noise of the fit, and that of the other feature's mean in 150 rows.
    expected = np.sqrt(np.array([1, 2, 1, 2]) / 300 + 0.25 / 150)
    assert_allclose(resampled["se"], expected, rtol=0.3)
    assert (abs(table["estimate"] - table["prediction"]) < 2 * table["se"]).all()
    with pytest.raises(ValueError, match="no row does for x set to 0"):
        average_predictions(model, X, features, y=y, method="debiased")


@pytest.mark.parametrize(("n_holding", "method"), [(19, "bootstrap"), (20, "debiased")])
def test_twenty_rows_with_a_weight_are_enough_to_debias(n_holding, method):
    X = pd.DataFrame({"flag": (np.arange(60) < 25).astype(int)})
    y = X["flag"] + np.random.default_rng(0).normal(size=60)
    weights = np.arange(60) >= 25 - n_holding
    options = {"y": y, "method": "auto", "n_resamples": 20, "sample_weight": weights}
    table = average_predictions(LinearRegression().fit(X, y), X, **options)
    assert set(table["method"]) == {method}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"features": "incme"}, "Did you mean 'income'"),
        ({"features": np.arange(200) % 2}, "If you passed y"),
        ({"features": []}, "at least one column"),
        ({"features": [{"years": 1}]}, "dict from each column to its values"),
        ({"features": {"home": ["rnt"]}}, "not one of its categories.*'rent'"),
        ({"features": {"years": []}}, "gives 0 values"),
        ({"features": {"years": range(10_001)}}, "from 1 to 10,000"),
        ({"features": {"years": [np.nan]}}, "must be a number, a date or a label"),
        ({"features": {"home": Contrast("own", "rent")}}, "must be a number, a date"),
        ({"features": {"years": Multiply(2)}}, "numeric"),
        ({"n_values": 10_001}, "n_values must be an integer from 1 to 10,000"),
        ({"method": "exact"}, "method must be one of"),
        ({"groups": np.arange(200)}, "for results by group, use by"),
        ({"X_train": make_loans(1)[0]}, "only one. Pass X_train"),
    ],
)
def test_bad_input(loans, options, message):
    with pytest.raises(ValueError, match=message):
        average_predictions(Recorder(), loans, **options)
