import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.legend import Legend
from numpy.testing import assert_allclose

from skfme import (
    AMEDisplay,
    Contrast,
    Multiply,
    SetTo,
    average_marginal_effects,
)
from tests.helpers import Recorder
from tests.plot.boxes import assert_tidy


def model(X):
    return (X["temp"] - 15) ** 2 * X["humidity"] - 30 * (X["weather"] == "rain")


def test_ame_display_draws_the_table(bikes):
    features = {"temp": [5, -1], "year": 2012, "weather": "rain"}
    table = average_marginal_effects(model, bikes[0], features, confidence=0.9)
    table = table.iloc[[0, 2, 1, 3]]
    display = AMEDisplay.from_table(table)
    steps = ["temp + 5", "year set to 2012", "temp - 1", "weather set to rain"]
    assert labels(display) == steps
    assert_allclose(display.points_.get_data(), [table["ame"], range(4)])
    for lines, columns in (
        (display.intervals_, ["ci_low", "ci_high"]),
        (display.quartiles_, ["q25", "q75"]),
    ):
        assert_allclose(np.array(lines.get_segments())[:, :, 0], table[columns])
    assert list(display.zero_line_.get_xdata()) == [0, 0]
    assert display.intervals_.get_label() == "90% interval, model held fixed"
    assert display.ax_.get_xlim()[1] > table["q75"].max()


@pytest.mark.parametrize("features", [None, ["temp"]])
def test_ame_labels_do_not_collide(bikes, features):
    X = bikes[0].rename(columns={"season": "the season of the year, " * 3})
    assert_tidy(AMEDisplay.from_estimator(model, X, features).figure_)


def test_ame_display_in_a_given_axes_with_a_step_that_no_row_takes():
    X, (_, ax) = pd.DataFrame({"g": ["a"] * 3}), plt.subplots()
    display = AMEDisplay.from_estimator(Recorder(), X, ax=ax, point_kw={"color": "k"})
    assert [text.get_text() for text in ax.texts] == ["no row is used"]
    assert display.points_.get_color() == "k"
    with pytest.raises(ValueError, match="without the columns 'feature'"):
        AMEDisplay.from_table(X)


def labels(display):
    return [label.get_text() for label in display.ax_.get_yticklabels()]


def legend(display):
    assert len(display.figure_.findobj(Legend)) == 1
    return [text.get_text() for text in display.ax_.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [2, 1, -9, 5]),
        ({"sort": True}, [-9, 5, 2, 1]),
        ({"top": 3}, [2, -9, 5]),
        ({"sort": True, "top": 2}, [-9, 5]),
        ({"top": 50}, [2, 1, -9, 5]),
    ],
)
def test_sort_and_top(bikes, options, expected):
    steps = {"temp": [2, 1, -9, 5]}
    display = AMEDisplay.from_estimator(lambda X: X["temp"], bikes[0], steps, **options)
    assert labels(display) == [f"temp {'-+'[h > 0]} {abs(h)}" for h in expected]
    x, y = display.points_.get_data()
    assert_allclose(x[np.argsort(y)], expected)
    notes = [text.get_text() for text in display.ax_.texts]
    assert notes == [f"The {n} largest of 4 effects." for n in [len(expected)] if n < 4]


def test_every_kind_of_step_is_put_in_words(bikes):
    steps = [
        {"temp": Multiply(1.1)},
        {"temp": SetTo(20)},
        {"weather": Contrast("clear", "rain")},
        {"temp": 1, "weather": "rain"},
        {"temp": SetTo(20)},
    ]
    assert labels(AMEDisplay.from_estimator(model, bikes[0], steps)) == [
        "temp times 1.1",
        "temp set to 20",
        "weather from clear to rain",
        "temp + 1, weather set to rain",
        "temp set to 20",
    ]


def test_two_models_share_their_lines(bikes):
    first = average_marginal_effects(model, bikes[0], {"temp": [1, 2]})
    second = average_marginal_effects(lambda X: X["temp"], bikes[0], {"temp": [3, 2]})
    display = AMEDisplay.from_table({"curved": first, "_straight": second})
    assert labels(display) == ["temp + 1", "temp + 2", "temp + 3"]
    assert legend(display)[:3] == [
        "curved",
        "_straight",
        "95% interval, model held fixed",
    ]
    above, below = display.points_
    assert_allclose(above.get_data(), [first["ame"], [-0.2, 0.8]])
    assert_allclose(below.get_data(), [[3, 2], [2.2, 1.2]])
    assert above.get_color() != below.get_color()
    assert_tidy(display.figure_)


@pytest.mark.parametrize("reset", [False, True])
def test_groups_and_targets_get_a_colour_each(bikes, reset):
    def two(X):
        return np.c_[model(X), -X["temp"]]

    steps = {"temp": [1, 2]}
    table = average_marginal_effects(two, bikes[0], steps, by="year", target="all")
    display = AMEDisplay.from_table(table.reset_index() if reset else table)
    names = [f"year = {year}, target = {k}" for year in (2011, 2012) for k in (0, 1)]
    assert legend(display)[:4] == names
    drawn = np.concatenate([points.get_xdata() for points in display.points_])
    assert_allclose(drawn, table["ame"])
    assert len({points.get_color() for points in display.points_}) == 4
    assert_tidy(display.figure_)


def test_groups_without_a_name_and_more_than_the_palette_has(bikes):
    by = np.where(np.arange(731) < 20, np.nan, np.arange(731) % 12)
    display = AMEDisplay.from_estimator(model, bikes[0], ["temp"], by=by)
    assert legend(display)[11:13] == ["11.0", "missing"]
    assert len({points.get_color() for points in display.points_}) == 13
    assert_tidy(display.figure_)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ({}, {}, "table is an empty dict"),
        ({"a": 1}, {}, r"table\['a'\] must be the result of"),
        ({}, {"top": 0}, "top must be None or an integer of at least 1"),
        ({}, {"sort": "ame"}, "sort must be True or False"),
    ],
)
def test_bad_options(table, options, message):
    with pytest.raises(ValueError, match=message):
        AMEDisplay.from_table(table, **options)
