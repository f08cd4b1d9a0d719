"""Which intervals a page shows, and what it says when the data disagree."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import (
    LinearRegression,
    LogisticRegression,
    QuantileRegressor,
    Ridge,
)

from skfme import infer_ame
from tests.report.pages import (
    X,
    caveats_of,
    first_screen_of,
    model,
    part_of,
    report_of,
    run_code,
    sections_of,
    text_of,
)

pytestmark = pytest.mark.usefixtures("no_figures")
NUMBERS = X[["a", "b"]]
NOISE = np.random.default_rng(1).normal(size=300)
Y = (X["a"] + X["b"] + NOISE).rename("price")


def intervals_in(markup):
    """Return the ends of each interval, and half a unit of their last digit."""
    found = re.findall(r"([-+][\d.]+) to ([-+][\d.]+)", text_of(markup))
    places = min(len(low.partition(".")[2]) for low, _ in found)
    return np.array(found, dtype=float), 0.501 * 10.0**-places


def test_with_y_the_intervals_are_debiased():
    report = report_of(LinearRegression(), NUMBERS, Y, features=["a"])
    fitted = LinearRegression().fit(NUMBERS, Y)
    expected = infer_ame(
        fitted, NUMBERS, Y, {"a": 5}, extrapolation="envelope", random_state=0
    ).table[["ci_low", "ci_high"]]
    (section,) = sections_of(report)
    ends, error = intervals_in(section)
    assert_allclose(ends, expected, atol=error)
    assert "(95% interval, debiased)" in section
    assert report.title == "What moves the predicted price"
    assert "The rows are taken as independent" in caveats_of(report)
    assert "The data" not in first_screen_of(report)
    found = run_code(section, model=LinearRegression(), X=NUMBERS, y=Y)
    assert_allclose(found["inference"].table[["ci_low", "ci_high"]], expected)


def test_a_statsmodels_result_gets_the_delta_method_for_every_step():
    formula = pytest.importorskip("statsmodels.formula.api")
    rows = X.assign(price=Y, t=1 * (X["g"] == "q"))
    result = formula.ols("price ~ a + t", rows).fit()
    report = report_of(result, rows, n_features=1)
    # The table goes from the commoner 1 to 0, and the page the other way.
    expected = result.conf_int().loc[["a", "t"]].mul([5, 1], axis=0)
    ends, error = intervals_in(part_of(report, "all"))
    assert_allclose(ends, expected, atol=error)
    assert list(report.inference.table["feature"]) == ["a"]
    assert "(95% interval, delta method)" in sections_of(report)[0]
    assert "appears not to read b and g:" in caveats_of(report)
    assert "predicts price" in text_of(report.html())
    found = run_code(sections_of(report)[0], model=result, X=rows)
    assert_allclose(found["inference"].table["se"], 5 * result.bse["a"])


def test_groups_need_coefficients_with_clustered_errors():
    formula = pytest.importorskip("statsmodels.formula.api")
    rows, groups = NUMBERS.assign(price=Y), np.arange(300) // 10
    ols = formula.ols("price ~ a", rows)
    plain = report_of(ols.fit(), rows, groups=groups)
    assert "95% interval" not in plain.html()
    assert "cov_type='cluster'" in plain.warnings[0]
    clustered = ols.fit(cov_type="cluster", cov_kwds={"groups": groups})
    assert "allow for the clusters" in caveats_of(
        report_of(clustered, rows, groups=groups)
    )


@pytest.mark.parametrize(
    ("estimator", "y", "reason"),
    [
        (model, None, "Pass y to get them"),
        (lambda X: X["a"] + X["b"], Y, "could not be computed"),
        (QuantileRegressor(quantile=0.9, alpha=0), Y, "is not the mean of y"),
        (LinearRegression().fit(NUMBERS, np.log(Y + 20)), Y + 20, "not on the scale"),
    ],
)
def test_no_interval_holds_the_model_fixed(estimator, y, reason):
    report = report_of(estimator, X if y is None else NUMBERS, y, n_features=1)
    assert report.inference is None
    assert "95%" not in text_of(report.html())
    assert reason in caveats_of(report)


def test_groups_and_fit_params_reach_the_refits_of_a_sample():
    rng = np.random.default_rng(0)
    groups = np.arange(300) // 10
    given = {
        "y": Y + 3 * rng.normal(size=30)[groups],
        "groups": groups,
        "fit_params": {"sample_weight": rng.uniform(1, 2, 300)},
    }
    fitted = LinearRegression().fit(NUMBERS, given["y"], **given["fit_params"])
    report = report_of(fitted, NUMBERS, **given, features=["a"], max_samples=280)
    assert "allow for the clusters" in caveats_of(report)
    found = run_code(sections_of(report)[0], model=fitted, X=NUMBERS, **given)
    assert len(found["clusters"]) == len(found["params"]["sample_weight"]) == 280
    columns = ["estimate", "se"]
    assert_allclose(found["inference"].table[columns], report.inference.table[columns])


def test_a_refit_that_lacks_the_weights_is_noticed():
    heavy = X["g"] == "r"
    y, weights = X["a"] * np.where(heavy, 1, -1) + NOISE, 1 + 50 * heavy
    fitted = LinearRegression().fit(NUMBERS, y, weights)
    options = {"features": ["a"], "sample_weight": weights}
    without = report_of(fitted, NUMBERS, y, **options)
    assert "a refit of the model does not resemble it" in first_screen_of(without)
    assert "95% interval" not in without.html()
    report = report_of(
        fitted, NUMBERS, y, fit_params={"sample_weight": weights}, **options
    )
    assert "resemble it" not in report.html()
    assert "95% interval" in report.html()


class Fixed(LinearRegression):
    """A model that learns nothing, so that the data may contradict it."""

    def fit(self, X, y):
        super().fit(X, y)
        self.coef_ = np.array([1.0, 1.0])
        self.intercept_ = np.mean(y) - np.mean(X @ self.coef_)
        return self


@pytest.mark.parametrize(
    ("slope", "verdict"),
    [
        (-1, "The data point the other way"),
        (0.5, "The data suggest a smaller effect"),
        (2, "The data suggest a larger effect"),
    ],
)
def test_a_headline_outside_its_interval_is_marked(slope, verdict):
    y = slope * X["a"] + X["b"] + NOISE
    report = report_of(Fixed(), NUMBERS, y, features=["a"])
    assert f"by 5 on average. {verdict}: the 95% interval is" in first_screen_of(report)


def test_an_interval_that_includes_0_is_marked():
    report = report_of(Ridge(), NUMBERS, X["b"] + NOISE, features=["a"])
    assert report.inference.table["p_value"][0] > 0.05
    assert "cannot tell this average from 0" in first_screen_of(report)


def test_weak_overlap_contradicts_nothing():
    rows = NUMBERS.assign(b=X["a"] + 0.3 * NOISE)
    y = 3 * rows["b"] - rows["a"]
    report = report_of(Fixed(), rows, y, features=["a"])
    assert report.inference.table["overlap"][0] < 0.05
    assert "None can be given" in sections_of(report)[0]
    assert not re.search("other way|95% interval|column overlap", report.html())


def test_an_interval_that_no_probability_could_fill_is_not_printed():
    rng = np.random.default_rng(0)
    rows = NUMBERS[:20].assign(t=1 * (X["a"][:20] + rng.normal(size=20) > 10))
    y = rng.random(20) < 0.5
    report = report_of(LogisticRegression().fit(rows, y), rows, y, features=["t"])
    assert np.ptp(report.inference.table[["ci_low", "ci_high"]].to_numpy()) > 1
    assert "None can be given" in sections_of(report)[0]
    assert "95% interval" not in report.html()


def test_a_full_factorial_design_gets_its_intervals():
    rows = pd.DataFrame({"u": np.arange(48) % 2, "v": np.arange(48) // 2 % 2})
    report = report_of(LinearRegression(), rows, 3 * rows["u"] + rows["v"] + NOISE[:48])
    assert report.warnings == []
    assert report.html().count("(95% interval, debiased)") == 2
    assert "too few rows to tell whether" in sections_of(report)[0]


@pytest.mark.parametrize("class_weight", [None, "balanced"])
def test_inflated_probabilities_are_named_on_the_first_screen(class_weight):
    y = X["a"] + 10 * NOISE > 23
    fitted = LogisticRegression(class_weight=class_weight).fit(NUMBERS, y)
    report = report_of(fitted, NUMBERS, y, n_features=0)
    means = fitted.predict_proba(NUMBERS)[:, 1].mean(), y.mean()
    alert = "average {:.1%}, but the data average {:.1%}".format(*means).replace(
        ".0%", "%"
    )
    assert (alert in first_screen_of(report)) == bool(class_weight)
    assert len(report.warnings) == bool(class_weight)
