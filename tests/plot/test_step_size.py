import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skfme import (
    Contrast,
    Multiply,
    SetTo,
    StepSizeDisplay,
)
from tests.helpers import Recorder, explain
from tests.plot.boxes import assert_tidy


def model(X):
    return (X["temp"] - 15) ** 2 * X["humidity"] - 30 * (X["weather"] == "rain")


def test_step_sizes_are_the_explainers_figures(bikes):
    X = bikes[0]
    display = StepSizeDisplay.from_estimator(model, X, "temp", [10, 0, -4])
    summaries = pd.concat(
        explain(model, X, {"temp": size}, extrapolation="envelope").summary()
        for size in (-4, 10)
    )
    expected = {
        "ame": summaries["ame"],
        "anlm": summaries["anlm"].clip(0),
        "median_nlm": summaries["median_nlm"],
        "coverage": summaries["n"] / 731,
    }
    for name, (left, right) in expected.items():
        y = [left, 0 if name == "ame" else np.nan, right]
        assert_allclose(display.lines_[name].get_data(), [[-4, 0, 10], y])
    band = np.unique(display.band_.get_paths()[0].vertices[:, 1])
    assert_allclose(band, np.union1d(summaries[["q25", "q75"]], [0]))
    assert_tidy(display.figure_)


@pytest.mark.parametrize(
    ("column", "largest"),
    [
        (np.linspace(0, 30, 50), 16),
        (np.linspace(0, 3e-4, 50), 1.6e-4),
        ([0, 1, 2, 3], 3),
        (pd.date_range("2020-01-01", periods=300), pd.Timedelta(days=160)),
    ],
)
def test_default_sizes_go_both_ways(column, largest):
    X, (_, ax) = pd.DataFrame({"x": column}), plt.subplots()
    display = StepSizeDisplay.from_estimator(Recorder(), X, "x", ax=ax)
    assert display.table["step"].iloc[[0, -1]].tolist() == [-largest, largest]
    assert display.figure_ is ax.figure


@pytest.mark.parametrize(
    ("feature", "sizes", "message"),
    [
        ("weather", None, "neither numbers nor dates"),
        ("temp", 5, "sizes must be None or"),
        ("temp", [1, Multiply(2)], "must lie on one axis"),
        ("temp", [Contrast(1, 2), Contrast(2, 3)], "from the same start"),
        ("temp", [SetTo(None)], "SetTo a fixed value"),
    ],
)
def test_bad_step_sizes(bikes, feature, sizes, message):
    with pytest.raises(ValueError, match=message):
        StepSizeDisplay.from_estimator(model, bikes[0], feature, sizes)


@pytest.mark.parametrize(
    ("sizes", "x", "ame"),
    [
        ([Multiply(f) for f in (2, 1, 0.5)], [0.5, 1, 2], [-5, 0, 10]),
        ([Contrast(4, end) for end in (2, 4, 9)], [2, 4, 9], [-2, 0, 5]),
        ([SetTo(12.5), SetTo(2.5)], [2.5, 12.5], [-7.5, 2.5]),
    ],
)
def test_other_kinds_of_step(sizes, x, ame):
    X = pd.DataFrame({"x": np.arange(1.0, 20)})
    display = StepSizeDisplay.from_estimator(
        lambda X: X["x"], X, "x", sizes, extrapolation=None
    )
    assert_allclose(display.lines_["ame"].get_data(), [x, ame])
    assert_tidy(display.figure_)


def test_a_count():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": 6 * np.r_[rng.poisson(2, 500), 12]})
    display = StepSizeDisplay.from_estimator(lambda X: X["x"], X, "x")
    assert display.table["step"].tolist() == [-18, -12, -6, 6, 12, 18]

    display = StepSizeDisplay.from_estimator(lambda X: X["x"], X, "x", [-72, -6, 6])
    assert display.table["n"][0] == 1
    assert_allclose(display.lines_["ame"].get_ydata(), [np.nan, -6, 0, 6])
    assert display.lines_["coverage"].get_ydata()[0] == 1 / 501
    assert_tidy(display.figure_)


def test_the_coverage_counts_the_rows_of_positive_weight():
    X, weights = pd.DataFrame({"x": np.arange(10.0)}), [0] * 5 + [1, 2, 3, 4, 5]
    display = StepSizeDisplay.from_estimator(
        lambda X: X["x"], X, "x", [-1, 2], sample_weight=weights
    )
    assert display.table["coverage"].tolist() == [1, 3 / 5]


@pytest.mark.parametrize("options", [{}, {"verbose": False}])
def test_progress_is_shown_unless_turned_off(bikes, capsys, options):
    StepSizeDisplay.from_estimator(model, bikes[0], "temp", [1], **options)
    assert ("100%" in capsys.readouterr().err) == (not options)
