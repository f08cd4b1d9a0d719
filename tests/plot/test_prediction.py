import datetime
import pickle

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.legend import Legend
from numpy.testing import assert_allclose, assert_array_equal

from skfme import PredictionDisplay, average_predictions
from tests.plot.boxes import assert_tidy

rng = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "income": rng.lognormal(9, 1, 300),
        "children": rng.integers(0, 4, 300),
        "town": rng.choice(["a", "b", "c"], 300, p=[0.6, 0.3, 0.1]),
    }
)


def model(X):
    return np.log(X["income"]) * (1 + X["children"]) + 5 * (X["town"] == "b")


def means(name, values, rows=X):
    return [model(rows.assign(**{name: value})).mean() for value in values]


def legend(display):
    (found,) = display.figure_.findobj(Legend)
    return [text.get_text() for text in found.get_texts()]


def test_a_line_for_numbers_and_points_for_labels():
    display = PredictionDisplay.from_estimator(model, X, labels={"town": "$place$"})
    (income,), (children,), (town,) = display.lines_
    assert_allclose(income.get_ydata(), means("income", income.get_xdata()))
    assert_allclose(children.get_data(), [range(4), means("children", range(4))])
    assert_allclose(town.get_data(), [range(3), means("town", "abc")])
    assert (income.get_linestyle(), town.get_linestyle()) == ("-", "None")
    assert [text.get_text() for text in display.axes_[2].get_xticklabels()] == [*"abc"]
    assert display.axes_[2].get_xlabel() == r"\$place\$"
    assert display.ax_.get_xlim()[1] < X["income"].max()
    assert len({ax.get_ylim() for ax in display.axes_}) == 1
    assert display.intervals_ == [[], [], []]
    assert_tidy(display.figure_)


def test_the_data_and_single_rows_are_those_of_positive_weight():
    weights = (np.arange(300) < 12) * 2.0
    display = PredictionDisplay.from_estimator(model, X, "town", sample_weight=weights)
    curves = [line[:, 1] for line in display.curves_[0].get_segments()]
    assert_allclose(curves, np.transpose([model(X[:12].assign(town=t)) for t in "abc"]))
    bars = np.array([line[1, 1] for line in display.rugs_[0].get_segments()])
    counts = X["town"][:12].value_counts().sort_index()
    assert_allclose(bars / bars.sum(), counts / 12)
    plain = PredictionDisplay.from_estimator(model, X, "town", n_curves=0)
    assert plain.curves_ == [None]


def test_a_single_row_has_its_own_values_marked():
    row = X.iloc[[4]].assign(town="c")
    display = PredictionDisplay.from_estimator(model, row, X_train=X, share_y=False)
    marked = [line.get_xdata()[0] for line in display.own_lines_]
    assert marked == [*row.iloc[0, :2], 2]
    assert_allclose(display.lines_[1][0].get_ydata(), means("children", range(4), row))
    assert len({ax.get_ylim() for ax in display.axes_}) == 3
    assert legend(display) == ["this row's value"]
    assert_tidy(display.figure_)


def test_groups_and_targets_get_a_colour_each():
    display = PredictionDisplay.from_estimator(
        lambda X: np.c_[model(X), -model(X)], X, "children", by="town", target="all"
    )
    assert legend(display) == [f"town = {t}, target = {k}" for t in "abc" for k in "01"]
    (lines,) = display.lines_
    assert len({line.get_color() for line in lines}) == 6
    in_b = means("children", range(4), X[X["town"] == "b"])
    assert_allclose(lines[3].get_ydata(), -np.array(in_b))
    assert_tidy(display.figure_)


def test_an_estimate_is_drawn_with_its_interval_and_the_models_own_mean():
    table = average_predictions(model, X, {"children": [3, 0, 1], "town": None})
    estimate = table["prediction"] + 1
    table = table.assign(estimate=estimate, ci_low=estimate - 2, ci_high=estimate + 30)
    methods = ["bootstrap"] * 3 + ["debiased"] * 3
    display = PredictionDisplay.from_table(table.assign(method=methods))
    assert_allclose(display.lines_[0][0].get_data(), [[0, 1, 3], estimate[[1, 2, 0]]])
    (band,), (bars,) = display.intervals_
    ends = table[["ci_low", "ci_high"]].to_numpy()
    assert_allclose(np.unique(band.get_paths()[0].vertices[:, 1]), np.unique(ends[:3]))
    assert_allclose(np.array(bars.get_segments())[:, :, 1], ends[3:])
    assert_allclose(display.axes_[1].lines[1].get_ydata(), table["prediction"][3:])
    assert display.ax_.get_ylim()[1] > ends.max()
    interval = "95% interval, bootstrap or debiased"
    assert legend(display) == ["the model's own mean", interval]


def test_long_labels_run_down_the_side():
    start = "Professional, scientific and technical activities of every kind, in "
    name = "YearsSinceTheLastPromotionInTheCurrentRole_adjusted"
    rows = pd.DataFrame({"g": start + X["town"], name: X["income"] / 1e9})
    display = PredictionDisplay.from_estimator(lambda X: 1e12 * X[name], rows)
    assert [text.get_text()[-1] for text in display.ax_.get_yticklabels()] == [*"abc"]
    assert_array_equal(display.lines_[0][0].get_ydata(), range(3))
    assert_tidy(display.figure_)


@pytest.mark.parametrize(
    "days",
    [
        pd.date_range("2020-01-01", periods=30, tz="Asia/Tokyo"),
        [datetime.date(2020, 1, day) for day in range(1, 31)],
    ],
    ids=["zoned", "objects"],
)
def test_dates(days):
    def day_of_month(X):
        return np.array([day.day for day in X["day"]])

    display = PredictionDisplay.from_estimator(
        day_of_month, pd.DataFrame({"day": days})
    )
    x, y = display.lines_[0][0].get_data()
    assert_allclose(y, [day.day for day in mdates.num2date(x)])
    assert_tidy(display.figure_)


def test_containers_a_given_axes_and_pickling(container):
    rows, (_, ax) = container(X[["income", "children"]]), plt.subplots()
    display = PredictionDisplay.from_estimator(
        lambda X: np.asarray(X)[:, 1] / 4, rows, [1], ax=ax, percent=True
    )
    assert display.ax_ is ax
    assert "40%" in [text.get_text() for text in ax.get_yticklabels()]
    again = pickle.loads(pickle.dumps(display)).plot(line_kw={"c": "red"})
    assert again.lines_[0][0].get_color() == "red"
    assert_allclose(again.lines_[0][0].get_ydata(), np.arange(4) / 4)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (X, {}, "result of average_predictions.*without the columns 'feature'"),
        (X, {"n_cols": 0}, "n_cols must be an integer of at least 1"),
        (
            pd.DataFrame({"feature": range(201), "value": 1, "prediction": 1}),
            {},
            "201 panels, and the limit is 200",
        ),
    ],
)
def test_bad_options(table, options, message):
    with pytest.raises(ValueError, match=message):
        PredictionDisplay.from_table(table, **options)


def test_a_dask_frame():
    frame = pytest.importorskip("dask.dataframe").from_pandas(X, npartitions=2)
    display = PredictionDisplay.from_estimator(model, frame, "children")
    assert_allclose(display.lines_[0][0].get_ydata(), means("children", range(4)))
    assert len(display.curves_[0].get_segments()) == 20
