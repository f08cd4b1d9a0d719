"""The page for a single row."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, LogisticRegression

from tests.report.pages import (
    X,
    caveats_of,
    first_screen_of,
    model,
    report_of,
    run_code,
    text_of,
)

pytestmark = pytest.mark.usefixtures("no_figures")
ROW = pd.DataFrame({"a": [10.0], "b": [1.0], "g": ["r"]})  # its prediction is 106


def page_of(row=ROW, estimator=model, **options):
    return report_of(estimator, row, **{"X_train": X, **options})


def test_the_row_its_prediction_and_both_directions():
    report = page_of(outcome="the price", unit="euros")
    assert report.title == "The price for this row"
    higher = np.mean(model(X) > 106)
    assert report.findings[0].startswith(
        f"For this row, the model puts the price at 106 euros. That is lower than "
        f"for {higher:.0%} of"
    )
    assert report.findings[1:] == [
        "2 more in b raises the price by 8 euros.",
        "5 less in a lowers the price by 2 euros.",
        "Changing g from r to q lowers the price by 1 euros.",
    ]
    first = first_screen_of(report)
    assert (
        "b is 1 to -1: 0 to 3: +8 a is 10 to 5: -2 to 15: +2 g is r to q: -1 to p: -1"
        in first
    )
    assert "on average" not in text_of(report.html())
    assert f"{np.mean(X['a'] < 10):.0%} are lower" in report.html()
    assert f"{np.mean(X['g'] == 'r'):.0%} are the same" in report.html()
    assert "holds the row's own values" in caveats_of(report)
    table = run_code(report.html(), model=model, X=ROW, X_train=X)["table"]
    assert_allclose(table["ame"], [0, 8, -2, 2, -1, -1], atol=1e-9)


def test_a_step_stops_at_the_edge_of_the_data():
    row = ROW.assign(a=18.0)
    table = run_code(page_of(row, features=["a"]).html(), model=model, X=row, X_train=X)
    assert_allclose(table["table"]["ame"], [-2, 0.4 * (X["a"].max() - 18)])


def test_a_row_outside_the_data_or_with_a_gap_still_gets_its_effects():
    row = ROW.assign(a=50.0, b=np.nan)
    report = page_of(row, lambda X: model(X.fillna({"b": 3})))
    assert "outside the range of the training rows in a," in first_screen_of(report)
    assert "b is missing" in first_screen_of(report)
    assert "5 less in a lowers the prediction by 2" in " ".join(report.findings)


def test_unsigned_counts_and_dates_go_both_ways():
    rows = pd.DataFrame(
        {
            "k": (np.arange(300) % 5).astype("uint8"),
            "day": pd.date_range("2020-01-01", periods=300),
        }
    )
    report = report_of(
        lambda X: 2.0 * X["k"] + X["day"].dt.month, rows[101:102], X_train=rows
    )
    assert "k is 1 to 0: -2 to 2: +2" in first_screen_of(report)
    assert "day is 2020-04-11 to 2020-03-12: -1 to 2020-05-11: +1" in first_screen_of(
        report
    )


def test_a_goal_gets_the_smallest_changes_first():
    features = {"a": "increase", "b": (0, None), "g": ["p", "q"]}
    report = page_of(features=features, at_least=109)
    pattern = r"Raising (\w) from \S+ to (\S+) brings the prediction to 109\."
    found = [re.fullmatch(pattern, text).groups() for text in report.findings[1:]]
    assert [name for name, _ in found] == ["b", "a"]
    assert_allclose([float(value) for _, value in found], [2, 17.5], atol=0.01)
    assert "The goal: at least 109" in first_screen_of(report)
    changes = run_code(report.html(), model=model, X=ROW, X_train=X)["changes"]
    assert list(changes["status"]) == ["found", "found", "unreachable"]


@pytest.mark.parametrize(
    ("bound", "note"),
    [(200, "meets it already"), (50, "No change in a single feature")],
)
def test_a_goal_that_needs_no_change_or_has_none(bound, note):
    report = page_of(at_most=bound)
    assert note in first_screen_of(report)
    assert len(report.findings) == 1


@pytest.mark.parametrize(
    ("function", "goal", "shown"),
    [
        (lambda b: b, {"at_least": 2.6139186}, "2.614"),
        (lambda b: b, {"at_most": -2.6139186}, "\N{MINUS SIGN}2.614"),
        (lambda b: -b, {"at_least": -0.6139186}, "0.61391"),
        # With fewer digits, the step would be much longer than it needs to be.
        (lambda b: b, {"at_least": 1.0123412}, "1.01235"),
    ],
)
def test_a_new_value_is_short_and_still_reaches_the_goal(function, goal, shown):
    options = {"X_train": X.round(7), "features": ["b"], **goal}  # a very fine grid
    report = page_of(estimator=lambda X: function(X["b"]), **options)
    assert f"b from 1 to {shown} brings" in report.findings[1]


def test_a_step_to_the_edge_of_the_data_has_a_true_minus_sign():
    report = page_of(ROW.assign(b=-3.0), lambda X: X["b"] ** 8, features=["b"])
    assert "Setting b to \N{MINUS SIGN}3.9" in report.findings[1]
    assert "<small>to \N{MINUS SIGN}3.9" in report.html()


def test_a_narrow_dip_is_marked():
    def dip(X):
        return 5.0 - 4 * X["a"].between(12, 14)

    report = page_of(estimator=dip, features=["a"], at_most=2)
    until = re.search(r"It holds only as far as ([\d.]*\d)", report.html())[1]
    assert float(until) == pytest.approx(14, abs=0.01)


def test_a_prepared_row_with_the_training_outcomes():
    rows = pd.get_dummies(X, dtype=float)
    y = np.log((1000 * np.exp(X["a"] / 10 + (X["g"] == "r"))).round()).rename("wage")
    report = report_of(LinearRegression(), rows.iloc[[0]], y, X_train=rows)
    assert re.search(
        r"to [\d.]+: \+(65|64\.9)%", first_screen_of(report)
    )  # exp(0.5) - 1
    assert f"g is {X['g'][0]} " in first_screen_of(report)
    found = run_code(
        report.html(), model=LinearRegression(), X=rows.iloc[[0]], y=y, X_train=rows
    )
    assert set(found["table"]["feature"]) <= {"a", "b", "g"}


def test_a_goal_needs_one_class():
    rows = X[["a", "b"]]
    fitted = LogisticRegression().fit(rows, X["g"])
    with pytest.raises(ValueError, match="Pass target to say which"):
        report_of(fitted, rows[:1], X_train=rows, at_most=0.1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"X_train": None}, ValueError, "X has one row, so the page is about that row"),
        ({"row": X, "at_most": 1}, ValueError, "at_most is the goal of one row"),
        ({"at_most": 1, "at_least": 0}, ValueError, "either at_most or at_least"),
        ({"at_least": "high"}, TypeError, "at_least must be one number"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        page_of(**options)
