"""Steps, their units, and the rows that are used."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skfme import FMEExplainer, SetTo
from tests.helpers import explain

X = pd.DataFrame(
    {
        "x": [0.0, 1, 2, 7, 10],
        "z": [5.0, 4, 3, 2, 1],
        "g": ["a", "b", "a", "b", "c"],
        "flag": [True, True, False, False, False],
    }
)


def model(X):
    return X["x"] ** 2 + 10 * (X["g"] == "b") + 100 * X["flag"]


@pytest.mark.parametrize(
    ("unit", "spread"),
    [
        ("raw", 1),
        ("sd", X["x"].std()),
        ("iqr", stats.iqr(X["x"])),
        ("mad", stats.median_abs_deviation(X["x"])),
        ("mean_ad", 3.6),
        ("range", 10),
    ],
)
def test_step_units_are_measured_in_fit(unit, spread):
    explainer = FMEExplainer(model, {"x": 0.5, "g": "b"}, step_unit=unit).fit(X)
    assert explainer.step_ == {"x": pytest.approx(spread / 2), "g": "b"}
    assert explainer.transform(X[1:2])[0, 0] == pytest.approx((1 + spread / 2) ** 2 - 1)


def test_a_mixed_step_counts_every_row_and_has_no_nlm():
    effects = explain(model, X, {"x": 1, "g": "b"})
    assert_array_equal(effects.fme, [11, 3, 15, 15, 31])
    assert effects.nlm is None


def test_only_a_row_that_has_every_category_is_unchanged():
    effects = explain(model, X, {"g": "b", "flag": True})
    assert effects.status.tolist() == ["ok", "unchanged", "ok", "ok", "ok"]
    assert_array_equal(effects.fme, [10, np.nan, 110, 100, 110])
    assert effects.ame == 82.5


def test_the_envelope_comes_from_fit_and_covers_every_numeric_feature():
    explainer = FMEExplainer(model, {"x": 3}, extrapolation="envelope").fit(X)
    assert explainer.envelope_.to_dict("index") == {
        "x": {"min": 0, "max": 10},
        "z": {"min": 1, "max": 5},
    }
    rows = X.assign(x=[7, 7.01, -1, 1, np.nan], z=[1, 1, 1, 6, 6])
    expected = ["ok", "extrapolated", "extrapolated", "extrapolated", "missing"]
    assert explainer.explain(rows).status.tolist() == expected


def test_the_edge_is_inside_despite_rounding():
    rows = np.array([[0.1], [0.3]])
    effects = explain(lambda X: X[:, 0], rows, {0: 0.2}, extrapolation="envelope")
    assert effects.status.tolist() == ["ok", "extrapolated"]


def test_without_a_check_the_rows_outside_are_reported():
    assert "1 row outside it, kept in" in repr(explain(model, X, {"x": 1}))


def test_dates_take_a_timedelta_and_have_an_envelope():
    rows = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=5)})

    def days(X):
        return (X["day"] - pd.Timestamp("2020-01-01")) / pd.Timedelta(days=1)

    effects = explain(
        days, rows, {"day": pd.Timedelta(days=2)}, extrapolation="envelope"
    )
    assert_array_equal(effects.fme, [2, 2, 2, np.nan, np.nan])
    assert_allclose(effects.nlm[:3], 1)
    assert "day + 2 days" in repr(effects)


def test_no_finite_prediction_is_missing_and_warns():
    with pytest.warns(UserWarning, match="no finite prediction for 1 row"):
        effects = explain(lambda X: X["x"].where(X["x"] <= 10, np.inf), X, {"x": 1})
    assert effects.status.tolist() == ["ok"] * 4 + ["missing"]


def test_a_batch_where_no_row_counts():
    explainer = FMEExplainer(model, {"g": "b"}).fit(X)
    rows = X[X["g"] == "b"]
    assert np.isnan(explainer.transform(rows)).all()
    with pytest.warns(UserWarning, match="No row is used.*unchanged"):
        effects = explainer.explain(rows)
    assert np.isnan(effects.ame)
    assert effects.summary()["n"].tolist() == [0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"step_unit": "std"},
            "step_unit must be one of .*got 'std'. Did you mean 'sd'",
        ),
        ({"response_method": "proba"}, "response_method must be one of"),
        ({"extrapolation": "box"}, "extrapolation must be one of"),
        ({"extrapolation": True}, "extrapolation must be None.*got True"),
        ({"compute_nlm": "no"}, "compute_nlm must be True or False; got 'no'"),
        ({"nlm_intervals": 0}, "nlm_intervals must be .*from 1 to 100,000; got 0"),
        ({"nlm_intervals": 10**6}, "nlm_intervals must be .*got 1000000"),
        ({"nlm_tol": 0}, "nlm_tol must be a number above 0"),
        ({"engine": "tree"}, "Did you mean 'trees'"),
        ({"batch_size": 0.5}, "batch_size must be None or an integer"),
        ({"n_jobs": 0}, "n_jobs must be None or an integer other than 0"),
        ({"categorical_features": "g"}, "Put it in a list"),
        ({"categorical_features": [True]}, "mask of length 1, but X has 4"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        FMEExplainer(model, {"x": 1}, **options).fit(X)


def test_a_constant_feature_has_no_spread_to_step_by():
    with pytest.raises(ValueError, match="spread in step_unit='sd' is 0"):
        FMEExplainer(model, {"x": 1}, step_unit="sd").fit(X.assign(x=0.1))


def test_a_row_without_a_new_value_is_missing_whatever_it_holds():
    rows = pd.DataFrame({"x": [1.0, 1.0, 2.0], "new": [1.0, np.nan, 3.0]})
    effects = explain(lambda X: X["x"], rows, {"x": SetTo(lambda X: X["new"])})
    assert effects.status.tolist() == ["unchanged", "missing", "ok"]
