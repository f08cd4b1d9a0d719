"""AMEDisplay and StepSizeDisplay."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skfme import AMEDisplay, StepSizeDisplay, average_marginal_effects
from tests.helpers import Recorder, explain
from tests.plot.boxes import assert_tidy


def model(X):
    return (X["temp"] - 15) ** 2 * X["humidity"] - 30 * (X["weather"] == "rain")


def test_ame_display_draws_the_table(bikes):
    features = {"temp": [5, -1], "year": 2012, "weather": "rain"}
    table = average_marginal_effects(model, bikes[0], features, confidence=0.9)
    display = AMEDisplay.from_table(table.iloc[[0, 2, 1, 3]])
    labels = [label.get_text() for label in display.ax_.get_yticklabels()]
    assert labels == ["temp + 5", "temp - 1", "year set to 2012", "weather set to rain"]
    assert_allclose(display.points_.get_data(), [table["ame"], range(4)])
    for lines, columns in (
        (display.intervals_, ["ci_low", "ci_high"]),
        (display.quartiles_, ["q25", "q75"]),
    ):
        assert_allclose(np.array(lines.get_segments())[:, :, 0], table[columns])
    assert list(display.zero_line_.get_xdata()) == [0, 0]
    assert display.intervals_.get_label() == "90% interval"
    assert display.ax_.get_xlim()[1] > table["q75"].max()


@pytest.mark.parametrize("features", [None, ["temp"]])
def test_ame_labels_do_not_collide(bikes, features):
    X = bikes[0].rename(columns={"season": "the season of the year, " * 3})
    assert_tidy(AMEDisplay.from_estimator(model, X, features).figure_)


def test_ame_display_in_a_given_axes_with_a_step_that_no_row_takes():
    X, (_, ax) = pd.DataFrame({"g": ["a"] * 3}), plt.subplots()
    display = AMEDisplay.from_estimator(Recorder(), X, ax=ax, point_kw={"color": "k"})
    assert [text.get_text() for text in ax.texts] == ["no row counts"]
    assert display.points_.get_color() == "k"
    with pytest.raises(ValueError, match="without the columns 'feature'"):
        AMEDisplay.from_table(X)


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
    for name, values in expected.items():
        assert_allclose(display.lines_[name].get_data(), [[-4, 10], values])
    band = np.unique(display.band_.get_paths()[0].vertices[:, 1])
    assert_allclose(band, np.unique(summaries[["q25", "q75"]]))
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
    ],
)
def test_bad_step_sizes(bikes, feature, sizes, message):
    with pytest.raises(ValueError, match=message):
        StepSizeDisplay.from_estimator(model, bikes[0], feature, sizes)
