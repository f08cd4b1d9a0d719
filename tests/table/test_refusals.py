"""Bad input, and the message that each kind gets on both engines."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor

from skfme import CAMERegressor, FMEDisplay, FMEExplainer, average_marginal_effects

X = pd.DataFrame(
    {
        "temp": [1.0, 5, 9, 3],
        "sky": pd.Categorical(["rain", "sun", "sun", "rain"], ["rain", "sun", "snow"]),
        "price": ["1.5", "2", "7", "2"],
        "open": [0, 1, 1, 0],
        "day": pd.date_range("2020-01-01", periods=4),
    }
)
Y = np.arange(4.0)
MODEL = make_pipeline(
    make_column_transformer(("passthrough", ["temp", "open"])), DecisionTreeRegressor()
).fit(X, Y)


@pytest.fixture(params=["predict", "trees", "table", "display"])
def run(request):
    """Each way to take a step of one feature."""

    def run(step, rows=X, weights=None):
        if request.param == "table":
            return average_marginal_effects(
                MODEL, rows, step, X_train=X, sample_weight=weights
            )
        if request.param == "display":
            return FMEDisplay.from_estimator(
                MODEL, rows, step, X_train=X, sample_weight=weights
            )
        explainer = FMEExplainer(MODEL, step, engine=request.param, compute_nlm=False)
        return explainer.fit(X).explain(rows, weights)

    return run


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ({"sky": "rian"}, "'rian'.*'rain', 'sun', 'snow'. Did you mean 'rain'"),
        ({"price": 1}, r"dtype (object|str).*pd\.to_numeric"),
        ({"temp": 0}, "gives 0 for 'temp'.*finite and not 0"),
        ({"temp": np.nan}, "gives nan for 'temp'"),
        ({"temp": np.inf}, "gives inf for 'temp'"),
        ({"temp": "5"}, "numeric and so takes one number"),
        ({"temp": True}, "numeric and so takes one number"),
        ({"day": 1}, "takes a timedelta"),
        ({}, "at least one column"),
        ({"tmep": 1}, "'tmep', which is not a column of X. Did you mean 'temp'"),
        ({"temp": 1, 0: 2}, "column 'temp' twice"),
    ],
)
def test_bad_steps(run, step, message):
    with pytest.raises(ValueError, match=message):
        run(step)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ({"sky": "snow"}, "declares but no training row holds"),
        ({"open": 1}, r"only 0 and 1.*categorical_features=\['open'\]"),
        ({"temp": -9}, r"larger than the feature's range.*\(8\)"),
    ],
)
def test_doubtful_steps(run, step, message):
    with pytest.warns(UserWarning, match=message):
        run(step)


BAD_ROWS = [
    (X[["temp", "temp"]], "repeated column names: 'temp'"),
    (X[X.columns[::-1]], "same order"),
    (X.rename(columns={"open": "shut"}), "shut"),
    (X[:0], "no rows"),
    (X.astype({"temp": str}), r"'temp' was numeric.*pd\.to_numeric"),
    (X["temp"], "must be a table"),
]
BAD_WEIGHTS = [
    ([1, -1, 1, 1], "got -1.0 at row 1"),
    ([1, 1, np.nan, 1], "got nan at row 2"),
    ([0, 0, 0, 0], "zero for every row"),
    ([1, 1], "each of the 4 rows"),
]


@pytest.mark.parametrize(("rows", "message"), BAD_ROWS, ids=range(6))
def test_bad_rows(run, rows, message):
    with pytest.raises(ValueError, match=message):
        run({"temp": 1}, rows)
    with pytest.raises(ValueError, match=message):
        CAMERegressor().fit(X, Y).apply(rows)


@pytest.mark.parametrize(("weights", "message"), BAD_WEIGHTS)
def test_bad_weights(run, weights, message):
    with pytest.raises(ValueError, match=message):
        run({"temp": 1}, weights=weights)
    with pytest.raises(ValueError, match=message):
        CAMERegressor().fit(X, Y, weights)


def test_past_the_range_no_row_counts():
    with pytest.warns(UserWarning, match="larger than"):
        explainer = FMEExplainer(MODEL, {"temp": 9}, extrapolation="envelope").fit(X)
    assert np.isnan(explainer.transform(X)).all()


def test_a_prediction_of_the_wrong_length():
    with pytest.raises(
        ValueError, match=r"given 4 rows and answered with shape \(3,\)"
    ):
        FMEExplainer(lambda X: np.ones(3), {"temp": 1}).fit_transform(X)


def test_the_models_own_exception_comes_through():
    def model(X):
        if X["temp"].max() > 9:
            raise ZeroDivisionError("too warm")
        return X["temp"]

    with pytest.raises(ZeroDivisionError, match=r"too warm\n.*the step temp \+ 1"):
        FMEExplainer(model, {"temp": 1}).fit_transform(X)


def test_a_row_given_as_a_series(run):
    with pytest.raises(ValueError, match=r"X\.iloc\[\[3\]\] in place of X\.iloc\[3\]"):
        run({"temp": 1}, X.iloc[3])
