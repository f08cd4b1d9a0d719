"""How a page names the outcome, the features and the numbers."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, LogisticRegression

from skfme import Contrast
from skfme._report.words import Wording
from tests.report.pages import (
    X,
    caveats_of,
    first_screen_of,
    part_of,
    report_of,
    run_code,
    sections_of,
    text_of,
)

pytestmark = pytest.mark.usefixtures("no_figures")
NUMBERS = X[["a", "b"]]
NOISE = np.random.default_rng(3).normal(size=300)
PRICE = np.exp(7 + 0.03 * X["a"] - 0.1 * X["b"] + 0.01 * NOISE).rename("price")


def test_the_outcome_its_unit_and_the_labels():
    report = report_of(
        lambda X: 6602.4 * X["a"] + 300 * X["b"] * (X["a"] > 10),
        outcome="the price",
        unit="dollars",
        labels={"a": "living area"},
        features=["b", {"a": 5}],
    )
    assert report.title == "What moves the price"
    assert report.findings[0] == (
        "5 more in living area raises the price by 33,000 dollars on average."
    )
    assert "where living area is above 10" in report.findings[1]
    assert list(report.table["feature"]) == ["a", "b"]


@pytest.mark.parametrize(
    ("labels", "options", "subject"),
    [
        ([0, 1], {}, "the probability of lfp"),
        (["no", "yes"], {"outcome": "working"}, "the probability of working"),
        ([0, 1], {"outcome": "the risk of a fall"}, "the risk of a fall"),
        ([0, 1], {"target": 0, "outcome": "work"}, "the probability of “0” for work"),
        (["bad", "good"], {}, "the probability of “good”"),
        ([1, 2], {"target": 2}, "the probability of “2” for lfp"),
    ],
)
def test_the_name_of_a_probability(labels, options, subject):
    y = pd.Series(np.take(labels, X["a"] + 5 * NOISE > 10), name="lfp")
    fitted = LogisticRegression().fit(NUMBERS, y)
    report = report_of(fitted, NUMBERS, y, n_features=0, **options)
    assert re.fullmatch(
        rf"5 more in a \w+ {subject} by [\d.]+ percentage points on average.",
        report.findings[0],
    )
    label = options.get("target", labels[1])
    assert re.search(
        f"that lfp is “{label}”|“{label}” for work", first_screen_of(report)
    )


@pytest.mark.parametrize(
    ("y", "name"),
    [
        (np.log(PRICE.round()), "price"),
        (np.log(PRICE.round(2)).rename("log_price"), "price"),
        (np.log(PRICE.round()).astype("float32").rename("ln(price)"), "price"),
        (np.log10(PRICE.round()), "price"),
        (np.log2(PRICE.round()).rename("cost"), "cost"),
    ],
)
def test_a_logarithm_is_found_and_given_in_percent(y, name):
    fitted = LinearRegression().fit(NUMBERS, y)
    report = report_of(fitted, NUMBERS, y, features={"a": 5})
    assert report.findings == [
        f"5 more in a raises the predicted {name} by 16.2% on average."
    ]  # exp(5 * 0.03) is 1.162
    assert "on the scale of its logarithm" in first_screen_of(report)
    assert_allclose(report.table["ame"], 5 * fitted.coef_[0], rtol=1e-4)
    (section,) = sections_of(report)
    assert "times as much" not in section
    typical = np.exp(np.log(PRICE[X["a"] + 5 <= X["a"].max()]).mean())
    before = re.search(r"goes from ([\d,]+) to", section)[1].replace(",", "")
    assert float(before) == pytest.approx(typical, rel=0.002)
    percent = run_code(section, model=fitted, X=NUMBERS, y=y)["percent"]
    assert round(percent, 1) == 16.2


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (X["a"] + NOISE, {}),
        ((X["a"] + NOISE).round(), {}),
        ((X["a"] / 4).round(2), {}),
        (20 + X["a"], {}),  # whose exponentials are all whole within their error
        (np.log(PRICE.round()), {"detect": False}),
    ],
)
def test_other_outcomes_are_no_logarithms(y, options):
    fitted = LinearRegression().fit(NUMBERS, y)
    report = report_of(fitted, NUMBERS, y, n_features=0, **options)
    assert "logarithm" not in text_of(report.html())


def test_a_name_that_says_log_gets_no_ratio():
    y = np.log(PRICE).rename("log_price")
    report = report_of(LinearRegression(), NUMBERS, y, features={"a": 5})
    assert "raises the predicted log_price by 0.15 " in report.findings[0]
    assert "times as much" not in report.html()


def test_a_formula_shows_its_logarithm_and_its_model():
    formula = pytest.importorskip("statsmodels.formula.api")
    rows = X.assign(price=PRICE)
    report = report_of(formula.ols("np.log(price) ~ a + b", rows).fit(), rows)
    assert "raises the predicted price by 16.2% on average" in " ".join(report.findings)
    assert "OLS, from statsmodels" in caveats_of(report)
    assert report.warnings == []


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.floats(1e-6, 1e12), min_size=1, max_size=8), st.booleans())
def test_a_list_has_the_same_decimals_and_the_right_values(sizes, in_points):
    effects = np.array(sizes) * (-1) ** np.arange(len(sizes))
    wording = Wording("it", in_points).fitted_to(effects)
    texts = [wording.signed(effect) for effect in effects]
    assert len({len(text.partition(".")[2]) for text in texts}) == 1
    read = [float(text_of(text).replace(",", "")) for text in texts]
    shown = effects * (100 if in_points else 1)
    assert_allclose(read, shown, rtol=0, atol=0.051 * np.abs(shown).max())
    assert all(float(wording.amount(e).split()[0].replace(",", "")) for e in effects)


@pytest.mark.parametrize(
    "levels",
    [
        [2011, 2012],
        ["2011", "2012"],
        ["no", "yes"],
        pd.CategoricalIndex(["lo", "hi"], ["lo", "hi"], True),
    ],
)
def test_an_ordered_feature_goes_forwards(levels):
    rows = NUMBERS.assign(year=pd.Index(levels).take(1 * (X["g"] == "q")))
    first, second = levels

    def rising(X):
        return 10 + 3.0 * (X["year"] == second)

    report = report_of(rising, rows)
    assert report.findings == [
        f"Changing year from {first} to {second} raises the prediction by 3 on average."
    ]
    assert "It goes from 10 to 13" in sections_of(report)[0]
    assert run_code(sections_of(report)[0], model=rising, X=rows)["effects"].ame == 3
    assert report.table[["step", "ame"]].iloc[0].tolist() == [
        Contrast(second, first),
        -3,
    ]
    asked = report_of(
        rising, rows, features={"year": Contrast(second, first)}, n_features=0
    )
    assert "lowers" in asked.findings[0]


def test_an_equal_fall_is_shown_and_long_labels_stay_apart():
    start = "Professional, scientific and technical activities"
    up, down = (
        f"Manufacturing of basic and fabricated {x} goods" for x in ("tin", "oak")
    )
    rows = X.assign(g=X["g"].map({"q": start, "p": up, "r": down}))
    report = report_of(lambda X: 10 * (X["g"] == up) - 9 * (X["g"] == down), rows)
    assert report.findings[0].endswith(f"A change to {down} instead lowers it by 9.")
    bars = re.findall(r"<small>(from .*?)</small>", part_of(report, "ranking card"))
    assert ["tin" in bars[0], "oak" in bars[1]] == [True, True]
    assert max(map(len, bars)) < 50


def test_subgroups_of_counts_and_flags_name_their_values():
    rng = np.random.default_rng(0)
    rows = NUMBERS.assign(k5=rng.integers(0, 4, 300), meno=rng.integers(0, 2, 300))
    report = report_of(
        lambda X: X["a"] * (4 * (X["k5"] > 0) + X["meno"]), rows, features=["a"]
    )
    text = text_of(sections_of(report)[0])
    assert "k5 is 0, and meno is 1 " in text
    assert "k5 is 1 or more, and meno is 0 " in text


def test_subgroups_with_much_the_same_effect_get_no_table():
    report = report_of(
        lambda X: -X["a"] * (3.5 + 0.7 * (X["b"] > 0)), features={"a": 1}
    )
    assert "None were found in which the effect differs much" in sections_of(report)[0]
    assert 'class="subgroups"' not in report.html()
