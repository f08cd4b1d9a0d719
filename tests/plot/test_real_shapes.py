"""FMEDisplay on skewed features, counts and tiny effects, as real tables have them."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skfme import FMEDisplay
from skfme._plot.marks import smooth_trend
from skfme._plot.scales import Window
from tests.plot.boxes import assert_tidy, shown_texts

rng = np.random.default_rng(0)
SKEWED = rng.lognormal(8, 1.2, 3000)
COUNT = rng.integers(0, 4, 3000)
NOISE = rng.uniform(-1, 1, 3000)


def show(x, fme, weights=None, **options):
    values = {"x": x} if x.ndim == 1 else {"x": x[0], "z": x[1]}
    step = dict.fromkeys(values, 1)
    display = FMEDisplay(fme, step=step, feature_values=values, sample_weight=weights)
    return display.plot(**options)


def note(display):
    texts = (text.get_text().replace("\n", " ") for text in display.ax_.texts)
    return next((text for text in texts if text.startswith("Not shown")), None)


def test_a_skewed_feature_shows_its_bulk_and_names_the_rest():
    display = show(SKEWED, NOISE)
    n_shown = int(display.marks_[0].get_array().sum())
    assert display.ax_.get_xlim()[1] < SKEWED.max() / 3
    assert 0.95 * 3000 < n_shown < 3000
    assert note(display) == (
        f"Not shown: {3000 - n_shown} rows with x above "
        f"{np.sort(SKEWED)[n_shown - 1]:,.0f} (up to {SKEWED.max():,.0f})."
    )
    assert_allclose(display.average_lines_[0].get_ydata(), NOISE.mean())
    assert_tidy(display.figure_)

    whole = show(SKEWED, NOISE, full_range=True)
    assert whole.marks_[0].get_array().sum() == 3000
    assert note(whole) is None


@pytest.mark.parametrize("kind", ["hexbin", "hist"])
def test_extreme_effects_are_named_and_the_average_stays_in_view(kind):
    fme = np.where(np.arange(3000) < 3, -9000, NOISE)
    display = show(rng.random(3000), fme, kind=kind)
    assert re.match(r"Not shown: 3 rows with an FME below .*9,000\)", note(display))
    low, _ = display.ax_.get_xlim() if kind == "hist" else display.ax_.get_ylim()
    assert -20 < low < fme.mean()


@given(st.integers(0, 1000), st.integers(1, 400), st.floats(0, 1))
def test_the_bulk_holds_most_values(seed, n, share_of_zeros):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random(n) < share_of_zeros, 0, rng.standard_cauchy(n))
    window = Window.around(values, 0.05)
    assert window.low < window.high
    assert window.holds(values).mean() >= 0.9


def test_the_trend_is_unbroken_and_does_not_overshoot():
    _, trend = smooth_trend(SKEWED, 1.0 * (SKEWED > 20_000), None)
    assert np.all((trend >= 0) & (trend <= 1))
    assert_allclose(trend[[0, -1]], [0, 1], atol=0.01)


def test_the_trend_is_weighted():
    x, second = np.repeat(rng.random(1500), 2), np.arange(3000) % 2
    display = show(x, 1.0 * second, np.where(second, 9, 1))
    assert_allclose(display.trend_lines_[0].get_ydata(), 0.9)


def test_a_count_gets_a_box_for_each_value():
    fme = pd.Series(COUNT**2 + NOISE)
    display, by_value = show(COUNT, fme), fme.groupby(COUNT)
    boxes = [path.get_extents() for path in display.marks_[0].get_paths()]
    quartiles = by_value.quantile([0.25, 0.75]).unstack()
    assert_allclose([box.intervaly for box in boxes], quartiles)
    assert_allclose(display.trend_lines_[0].get_data(), [range(4), by_value.mean()])
    assert_array_equal(display.ax_.get_xticks(), range(4))
    counts = [text.get_text() for text in display.ax_.texts][:4]
    assert counts == [f"n = {n}" for n in by_value.size()]
    assert_tidy(display.figure_)


def test_boxes_and_tiles_are_weighted():
    weights, other = rng.random(3000) * (2 + NOISE), rng.integers(0, 2, 3000)
    rows = pd.DataFrame({"sum": weights * NOISE, "weight": weights})
    sums = rows.groupby(COUNT).sum()
    means = show(COUNT, NOISE, weights).trend_lines_[0].get_ydata()
    assert_allclose(means, sums["sum"] / sums["weight"])

    sums = rows.groupby([other, COUNT]).sum()
    tiles = show(np.array([COUNT, other]), NOISE, weights).marks_[0].get_array()
    assert_allclose(tiles.ravel(), sums["sum"] / sums["weight"])


@pytest.mark.parametrize("kind", ["hexbin", "hist"])
@pytest.mark.parametrize("scale", [1e-4, 1e-7, 1e9])
def test_labels_are_plain_decimals_at_any_scale(scale, kind):
    figure = show(scale * rng.random(3000), scale * (NOISE - 1), kind=kind).figure_
    assert_tidy(figure)
    assert not [text for text, _ in shown_texts(figure) if re.search(r"\de", text)]
