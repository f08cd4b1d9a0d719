import io
import pickle

import matplotlib as mpl
import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import PathCollection, PolyCollection
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression

from skfme import Contrast, FMEDisplay, FMEExplainer, Multiply, SetTo
from tests.helpers import explain
from tests.plot.boxes import assert_tidy, shown_texts

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.uniform(-3, 3, size=(600, 3)), columns=list("abc"))
X["g"] = rng.choice(["p", "q"], 600)


def model(X):
    return X["a"] ** 2 + X["b"] * (X["g"] == "q")


def show(step, rows=X, **options):
    return FMEDisplay.from_estimator(model, rows, step, X_train=X, **options)


def words(display):
    return [text for text, _ in shown_texts(display.figure_)]


@pytest.mark.parametrize("amount", [1.5, -1.5])
def test_one_feature(amount):
    display, fme = show({"a": amount}), 2 * amount * X["a"] + amount**2
    (hexagons,), ((arrow,),), ((rug,),) = display.marks_, display.arrows_, display.rugs_
    counts = hexagons.get_array()
    assert counts.sum() == 600
    center = np.average(hexagons.get_offsets(), weights=counts, axis=0)
    assert_allclose(center, [X["a"].mean(), fme.mean()], atol=0.05)
    assert_allclose(display.average_lines_[0].get_ydata(), fme.mean())
    assert arrow.xy[0] - arrow.xyann[0] == pytest.approx(amount)
    assert_allclose([line[0, 0] for line in rug.get_segments()], np.sort(X["a"]))
    x, trend = display.trend_lines_[0].get_data()
    assert_allclose(trend, 2 * amount * x + amount**2, atol=0.05)
    assert f"AME {fme.mean():.3g}" in words(display)


def test_two_features_have_a_scale_centred_at_zero():
    weights = rng.random(600)
    display = show({"a": 1, "b": -2}, sample_weight=weights, gridsize=4)
    hexagons, (across, up) = display.marks_[0], display.arrows_[0]
    limit = np.abs(hexagons.get_array()).max()
    assert hexagons.get_clim() == (-limit, limit)
    fme = 2 * X["a"] + 1 - 2 * (X["g"] == "q")
    sums, totals = (
        plt.figure()
        .gca()
        .hexbin(X["a"], X["b"], C, gridsize=4, reduce_C_function=np.sum, mincnt=1)
        .get_array()
        for C in (weights * fme, weights)
    )
    assert_allclose(hexagons.get_array(), sums / totals)
    assert_allclose([across.xy[0] - across.xyann[0], up.xy[1] - up.xyann[1]], [1, -2])


@pytest.mark.parametrize(
    "step",
    [{"a": 1, "b": 1, "c": 1}, {"g": "q"}, {"a": 1, "g": "q"}, {"b": Contrast(0, 1)}],
)
def test_other_steps_get_a_histogram(step):
    effects = explain(model, X, step)
    display, fme = FMEDisplay.from_effects(effects), effects.fme[effects.status == "ok"]
    heights = [bar.get_height() for bar in display.marks_[0]]
    assert_array_equal(heights, np.histogram(fme, len(heights))[0])
    assert_allclose(display.average_lines_[0].get_xdata(), effects.ame)


def test_a_histogram_is_weighted():
    weights = rng.random(600)
    effects = explain(model, X, {"g": Contrast("p", "q")}, weights)
    heights = [bar.get_height() for bar in FMEDisplay.from_effects(effects).marks_[0]]
    assert_allclose(heights, np.histogram(X["b"], len(heights), weights=weights)[0])


@pytest.mark.parametrize(
    ("change", "title", "end"),
    [
        (Multiply(1.5), "a times 1.5", lambda start: 1.5 * start),
        (SetTo(2), "a set to 2", lambda start: 2),
        (SetTo(lambda X: X["b"]), "a set to a value for each row", None),
    ],
)
def test_other_changes_to_a_number_are_drawn_against_it(change, title, end):
    effects = explain(model, X[:100], {"a": change})
    display = FMEDisplay.from_effects(effects, with_nlm=True)
    assert_allclose(display.marks_[0].get_offsets(), np.c_[X["a"][:100], effects.fme])
    assert display.ax_.get_title() == f"{title}\n100 rows"
    (arrow,) = display.arrows_[0]
    assert arrow is None if end is None else arrow.xy[0] == end(arrow.xyann[0])
    assert_tidy(display.figure_)


def test_rows_that_start_from_a_missing_value():
    rows = X[["a"]].mask(X["b"] > 2)
    effects = explain(lambda X: X["a"].fillna(9), rows, {"a": SetTo(1)})
    display, missing = FMEDisplay.from_effects(effects), rows["a"].isna().to_numpy()
    assert display.marks_[0].get_array().sum() == np.sum(~missing)
    assert f"Not shown: {missing.sum()} rows with a missing." in words(display)
    assert_allclose(display.average_lines_[0].get_ydata(), effects.ame)
    assert FMEDisplay.from_effects(effects[missing]).ax_.get_ylabel() == "rows"


@pytest.mark.parametrize("extrapolation", ["envelope", "neighbors"])
def test_rows_that_extrapolate_are_not_drawn(extrapolation):
    effects = explain(model, X, {"a": Multiply(2)}, extrapolation=extrapolation)
    counts = FMEDisplay.from_effects(effects, kind="scatter").marks_[0].get_offsets()
    assert len(counts) == np.sum(effects.status == "ok") < 600


def test_nlms_are_drawn_clipped_and_printed_whole():
    effects = explain(model, X[:150], {"a": 2})
    display = FMEDisplay.from_effects(effects, with_nlm=True)
    assert effects.nlm.min() < 0
    assert_allclose(
        display.marks_[1].get_offsets(), np.c_[X["a"][:150], effects.nlm.clip(0)]
    )
    assert display.axes_[1].get_yticklabels()[0].get_text() == "≤ 0"
    figures = f"median {np.median(effects.nlm):.2f}, ANLM {effects.anlm:.2f}"
    assert figures in display.axes_[1].get_title().replace("\N{MINUS SIGN}", "-")
    assert_allclose(display.average_lines_[1].get_ydata(), np.median(effects.nlm))

    linear = FMEDisplay.from_effects(effects[effects.nlm >= 0.9]).marks_[0]
    assert_allclose(linear.get_offsets()[:, 0], X["a"][:150][effects.nlm >= 0.9])


@pytest.mark.parametrize(
    ("n", "kind", "marks"),
    [
        (199, "auto", PathCollection),
        (200, "auto", PolyCollection),
        (20, "hexbin", PolyCollection),
        (600, "scatter", PathCollection),
    ],
)
def test_kind(n, kind, marks):
    assert isinstance(show({"a": 1}, X[:n], kind=kind).marks_[0], marks)


@pytest.mark.parametrize("rows", [X, X[:1], X[:30]], ids=len)
@pytest.mark.parametrize(
    "step",
    [{"a": 1}, {"c": 1}, {"a": 5, "b": -0.001}, {"a": 1, "b": 1, "c": 1}],
    ids=str,
)
def test_labels_do_not_collide(step, rows):
    assert_tidy(show(step, rows, with_nlm=True).figure_)


def test_equal_fmes_are_not_magnified():
    display = FMEDisplay.from_estimator(lambda X: 0.3 * X["a"] + 7, X, {"a": 1})
    assert np.ptp(display.ax_.get_ylim()) > 0.1
    assert display.marks_[0].get_array().sum() == 600


def test_dates():
    days = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=50, tz="UTC")})
    step = {"day": pd.Timedelta(days=7)}
    display = FMEDisplay.from_estimator(lambda X: X["day"].dt.month, days, step)
    assert_allclose(display.marks_[0].get_offsets()[:, 0], mdates.date2num(days["day"]))
    arrow = display.arrows_[0][0]
    assert arrow.xy[0] - arrow.xyann[0] == pytest.approx(7)


def test_labels_name_the_class_and_stay_plain():
    rows = X[["a"]].rename(columns={"a": r"$\a$"})
    classifier = LogisticRegression().fit(rows, X["g"])
    display = FMEDisplay.from_estimator(classifier, rows, {0: 1})
    assert display.ax_.get_ylabel() == "FME: change in probability of class q"
    assert r"\$\a\$" in words(display)


def test_given_axes_keywords_and_replotting(monkeypatch):
    monkeypatch.setattr(plt, "show", None)
    style, (figure, axes) = dict(mpl.rcParams), plt.subplots(1, 2)
    display = show({"a": 1}, with_nlm=True, ax=axes, line_kw={"c": "red", "lw": 4})
    assert list(display.axes_) == list(axes)
    assert display.average_lines_[0].get_color() == "red"
    assert plt.get_fignums() == [figure.number]
    assert dict(mpl.rcParams) == style

    again = pickle.loads(
        pickle.dumps(FMEDisplay.from_effects(explain(lambda X: X["a"], X, {"a": 1})))
    )
    assert again.plot(hexbin_kw={"cmap": "Greys"}).marks_[0].get_cmap().name == "Greys"


@pytest.mark.parametrize("kind", ["hexbin", "scatter"])
def test_many_rows_give_a_small_svg(kind):
    x, file = np.random.default_rng(0).normal(size=100_000), io.BytesIO()
    display = FMEDisplay(x**2, step={"x": 1}, feature_values={"x": x}).plot(kind=kind)
    display.figure_.savefig(file, format="svg")
    assert file.tell() < 500_000


@pytest.mark.parametrize(
    ("step", "options", "message"),
    [
        ({"g": "q"}, {"with_nlm": True}, "has no NLM, because it sets a category"),
        ({"g": "q"}, {"kind": "hexbin"}, "Use kind='hist'"),
        ({"a": 1}, {"kind": "hex"}, "Did you mean 'hexbin'"),
        ({"a": 1}, {"kind": "by_value"}, "needs a feature with a few values"),
        ({"a": 1}, {"gridsize": 0}, "gridsize must be"),
    ],
)
def test_bad_options(step, options, message):
    with pytest.raises(ValueError, match=message):
        show(step, **options)


def test_nothing_to_plot():
    effects = FMEExplainer(model, {"a": 1}).fit(X).explain(X)
    with pytest.raises(ValueError, match=r"No row is used for the step a \+ 1"):
        FMEDisplay.from_effects(effects[effects.nlm > 2])
    assert plt.get_fignums() == []
