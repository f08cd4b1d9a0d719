"""The result object and its summaries."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

from tests.helpers import explain

rng = np.random.default_rng(0)
X = pd.DataFrame(
    {"x": rng.normal(size=40), "g": list("abcd") * 10, "h": [0, 1, 1, 1, 0] * 8},
    index=np.arange(40)[::-1] * 3,
)
FME = (2 * X["x"] + 1).to_numpy()


def squared(weights=None, rows=X):
    return explain(lambda X: X["x"] ** 2, rows, {"x": 1}, weights)


def test_summary_is_the_t_interval():
    effects = squared()
    row = effects.summary(confidence=0.9).iloc[0]
    assert " ".join(row.index) == "ame sd q25 q75 n se ci_low ci_high anlm median_nlm"
    interval = stats.ttest_1samp(FME, 0).confidence_interval(0.9)
    quartiles = np.quantile(FME, [0.25, 0.75])
    nlm = effects.nlm.mean(), np.median(effects.nlm)
    expected = [FME.mean(), FME.std(ddof=1), *quartiles, 40, stats.sem(FME)]
    assert_allclose(row, [*expected, *interval, *nlm])


@given(seed=st.integers(0, 1000), factor=st.sampled_from([1e-200, 0.1, 7, 1e200]))
def test_weights_follow_the_formulas_and_have_no_scale(seed, factor):
    w = np.random.default_rng(seed).integers(0, 5, size=40).astype(float)
    row = squared(w * factor).summary().iloc[0]
    n, d = np.sum(w > 0), FME - np.average(FME, weights=w)
    sd = np.sqrt(n / (n - 1) * np.sum(w * d**2) / w.sum())
    se = np.sqrt(n / (n - 1) * np.sum(w**2 * d**2)) / w.sum()
    assert_allclose(row[["ame", "n", "sd", "se"]], [FME[0] - d[0], n, sd, se])
    assert_allclose(row, squared(w[w > 0], X[w > 0]).summary().iloc[0])


def test_weighted_quartiles_approach_those_of_repeated_rows():
    rows = pd.DataFrame({"x": np.linspace(0, 2, 4000)})
    w = np.repeat([1, 5], 2000)
    repeated = np.quantile(np.repeat(2 * rows["x"] + 1, w), [0.25, 0.75])
    assert_allclose(squared(w, rows).summary().loc[0, ["q25", "q75"]], repeated, 1e-3)


def test_rows_of_hardly_any_weight_hardly_move_the_quartiles():
    w = np.where(np.arange(40) < 6, 1, 1e-12)
    quartiles = squared(w).summary().loc[0, ["q25", "q75"]]
    assert_allclose(quartiles, np.quantile(FME[:6], [0.25, 0.75]))


@pytest.mark.parametrize("by", ["g", ["g", "h"], X["h"].to_numpy(), X["g"]])
def test_summary_by_matches_groupby(by):
    expected = X.assign(fme=FME).groupby(by)["fme"].agg(["mean", "std", "size"])
    table = squared().summary(by=by)
    assert table.index.tolist() == expected.index.tolist()
    assert_allclose(table[["ame", "sd", "n"]], expected)


def test_missing_labels_form_a_group():
    table = squared().summary(by=X["g"].where(X["g"] != "a"))
    assert table["n"].tolist() == [10] * 4
    assert pd.isna(table.index[-1])


def test_selection_keeps_rows_weights_and_groups_together():
    w, mask = np.arange(40.0), FME > 0
    chosen = squared(w)[mask][2:]
    direct = squared(w[mask][2:], X[mask][2:])
    assert_frame_equal(chosen.to_frame(), direct.to_frame())
    assert_frame_equal(chosen.summary(by="g"), direct.summary(by="g"))


def test_to_frame():
    frame = squared().to_frame()
    assert list(frame) == ["fme", "nlm", "prediction", "status"]
    assert_array_equal(frame.index, X.index)
    assert_allclose(frame["prediction"], X["x"] ** 2)


def test_it_is_immutable_and_owns_its_rows():
    rows = X.copy()
    effects = squared(rows=rows)
    with pytest.raises(AttributeError, match="immutable"):
        effects.fme = None
    with pytest.raises(ValueError, match="read-only"):
        effects.fme[0] = 0
    rows.loc[:, "g"] = "a"
    assert len(effects.summary(by="g")) == 4


def test_printed_result():
    rows = pd.DataFrame({"x": [0, 1, 2, np.nan, 9], "g": list("abbbb")})
    effects = explain(lambda X: X["x"] ** 2, rows, {"x": 1}, extrapolation="envelope")
    assert repr(effects).splitlines()[1:] == [
        "  Step      x + 1",
        "  Response  prediction",
        "  Rows      3 of 5 rows used",
        "  Left out  1 extrapolated, 1 missing",
        "  AME       3 (95% interval -1.968 to 7.968, model held fixed)",
        "  Spread    SD 2, quartiles 2 and 4",
        "  NLM       mean 0.85, median 0.96",
    ]
    assert "3 of 5 rows used" in effects._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "gg"}, "by names 'gg'.*Did you mean 'g'"),
        ({"by": np.arange(3)}, "one label for each of the 40 rows"),
        ({"confidence": 95}, "confidence must be a number above 0 and below 1; got 95"),
    ],
)
def test_bad_summaries(options, message):
    with pytest.raises(ValueError, match=message):
        squared().summary(**options)
