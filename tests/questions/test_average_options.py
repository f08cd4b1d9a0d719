"""Groups, contrasts, ratios, joint steps, several targets and round steps."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.linear_model import LinearRegression, LogisticRegression

from skfme import Contrast, FMEExplainer, Multiply
from skfme import average_marginal_effects as table
from tests.helpers import Recorder, explain

rng = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "a": rng.uniform(1, 9, 90),
        "b": rng.uniform(1, 9, 90),
        "g": pd.Categorical(rng.choice(list("zyyyxx"), 90), list("zyx")),
        "s": rng.choice(["n", "m", None], 90),
    }
)
NUMBERS = X[["a", "b"]]
CLASSIFIER = LogisticRegression().fit(NUMBERS, X["g"].astype(str))


def model(X):
    return X["a"] * X["b"] * (1 + X["g"].cat.codes)


def n_rows_asked(*args, **options):
    recorder = Recorder(model)
    table(recorder, X, *args, **options)
    return sum(map(len, recorder.calls))


@pytest.mark.parametrize("by", ["g", "s", ["s", "g"], np.arange(90) % 2])
def test_groups_are_those_of_summary(by):
    weights, steps = rng.uniform(size=90), [{"a": 1}, {"b": Multiply(1.1)}]
    found = table(model, X, steps, by=by, sample_weight=weights, ratio=True)
    for i, step in enumerate(steps):
        effects = explain(model, X, step, weights, compute_nlm=False)
        own = found.iloc[i::2].drop(columns=["feature", "step"])
        assert_frame_equal(own, effects.summary(by, ratio=True))


@pytest.mark.usefixtures("no_probe")
def test_groups_cost_no_prediction_and_contrasts_one_for_each_level():
    assert n_rows_asked(["a"], by="g") == 2 * len(X)
    for contrasts in ("reference", "most_frequent", "sequential", "pairwise"):
        assert n_rows_asked(["g"], contrasts=contrasts) == 3 * len(X)


@pytest.mark.parametrize(
    ("contrasts", "pairs"),
    [
        ("reference", "zy zx"),
        ("most_frequent", "yz yx"),
        ("sequential", "zy yx"),
        ("pairwise", "zy zx yx"),
    ],
)
def test_contrasts(contrasts, pairs):
    found = table(model, X, ["g"], contrasts=contrasts)
    assert found["step"].tolist() == [Contrast(*pair) for pair in pairs.split()]
    gaps = ["zyx".index(end) - "zyx".index(start) for start, end in pairs.split()]
    assert_allclose(found["ame"], np.multiply(gaps, (X["a"] * X["b"]).mean()))
    assert (found["n"] == len(X)).all()


def test_labels_without_an_order_are_sorted_for_contrasts():
    found = table(model, X, ["s"], contrasts="reference")
    assert found["step"].tolist() == [Contrast("m", "n")]


def test_the_reference_is_the_first_level_that_a_row_holds():
    found = table(model, X[X["g"] != "z"], ["g"], contrasts="reference")
    assert found["step"].tolist() == [Contrast("y", "x")]


def test_pairwise_contrasts_are_limited():
    rows = pd.DataFrame({"g": [f"{i:02}" for i in [*range(46), 7, 30, 44]]})
    with pytest.warns(UserWarning, match="shows the 3 most frequent"):
        found = table(Recorder(), rows, contrasts="pairwise", max_categories=3)
    pairs = [("07", "30"), ("07", "44"), ("30", "44")]
    assert found["step"].tolist() == [Contrast(*pair) for pair in pairs]
    with pytest.raises(ValueError, match="1,035 steps for 'g', and the limit is 990"):
        table(Recorder(), rows, contrasts="pairwise", max_categories=50)


def test_a_joint_step():
    found = table(model, X, ["a", {"b": 1}, {"a": 1, "b": 1}])
    assert found["feature"].tolist() == ["a", "b", ("a", "b")]
    assert found["step"].tolist() == [1, 1, (1, 1)]
    interaction = (1 + X["g"].cat.codes).mean()
    assert found["ame"] @ [-1, -1, 1] == pytest.approx(interaction)


def test_the_ratio_and_its_interval_on_the_log_scale():
    row = table(model, X, {"a": 1}, ratio=True, confidence=0.9).iloc[0]
    assert row.index[-5:].tolist() == [
        "before",
        "after",
        "ratio",
        "ratio_low",
        "ratio_high",
    ]
    before, after = model(X), model(X.assign(a=X["a"] + 1))
    ratio = after.mean() / before.mean()
    se = stats.sem(after / after.mean() - before / before.mean())
    low, high = ratio * np.exp(stats.t.interval(0.9, len(X) - 1, scale=se))
    expected = [before.mean(), after.mean(), ratio, low, high]
    assert_allclose(row.iloc[-5:].astype(float), expected)


def test_a_ratio_needs_positive_means():
    wide = pd.concat([X, X.assign(a=-X["a"])])
    with pytest.warns(UserWarning, match="The ratio is NaN in 1 row"):
        found = table(model, X, {"a": [Multiply(-1), 1]}, ratio=True, X_train=wide)
    assert found["ratio"].isna().tolist() == [True, False]
    assert found["after"][0] == pytest.approx(-model(X).mean())


def test_all_classes_equal_each_alone_and_sum_to_zero():
    found = table(CLASSIFIER, NUMBERS, target="all", compute_nlm=True)
    assert found.columns[0] == "target"
    assert_allclose(found.groupby("feature")["ame"].sum(), 0, atol=1e-15)
    for label, own in found.groupby("target"):
        alone = table(CLASSIFIER, NUMBERS, target=label, compute_nlm=True)
        assert_allclose(own.iloc[:, 3:], alone.iloc[:, 2:])


def test_several_classes_cost_as_many_predictions_as_one(monkeypatch):
    sizes, predict = [], LogisticRegression.predict_proba
    monkeypatch.setattr(
        LogisticRegression,
        "predict_proba",
        lambda self, X: sizes.append(len(X)) or predict(self, X),
    )
    table(CLASSIFIER, NUMBERS, target=["z", "x"])
    several = sum(sizes)
    table(CLASSIFIER, NUMBERS, target="z")
    assert several == sum(sizes) - several


def test_a_class_called_all_and_all_outputs():
    labels = np.where(X["a"] > 5, "all", "none")
    found = table(LogisticRegression().fit(NUMBERS, labels), NUMBERS, target="all")
    assert "target" not in found
    line = LinearRegression().fit(NUMBERS, NUMBERS @ [[1, 2], [3, 4]])
    found = table(line, NUMBERS, target="all")
    assert found["target"].tolist() == [0, 0, 1, 1]
    assert_allclose(found["ame"], [1, 3, 2, 4])


def test_the_explainer_keeps_to_one_target():
    for target in ("all", ["x", "y"]):
        with pytest.raises(ValueError, match="average_marginal_effects"):
            FMEExplainer(CLASSIFIER, {"a": 1}, target=target).fit(NUMBERS)


def test_round_steps_on_the_bikes(bikes):
    found = table(Recorder(), bikes[0].iloc[:, -3:], step_unit="auto")
    assert found["step"].tolist() == [5, 0.1, 5]


@pytest.mark.parametrize(
    ("values", "step"),
    [
        (np.repeat([1, 2, 3], [95, 4, 1]), 1),
        (6 * rng.integers(1, 12, 100), 12),
        (rng.integers(0, 4, 100) / 2, 0.5),
        (np.append(np.geomspace(100, 700, 99), 1e6), 200),
        (np.append(np.zeros(90), rng.uniform(100, 110, 10)), 20),
        (pd.date_range("2020-01-01", periods=100), pd.Timedelta(days=7)),
    ],
)
def test_round_steps_follow_the_spread_and_the_grid(values, step):
    found = table(Recorder(), pd.DataFrame({"x": values}), step_unit="auto")
    assert found["step"].tolist() == [step]


def test_one_warning_names_the_default_steps_that_are_too_short():
    rows = X.assign(area=X["a"] * 1000, term=6 * rng.integers(1, 12, 90))
    with pytest.warns(UserWarning, match="'area', 'term'.*step_unit='auto'") as caught:
        table(model, rows)
    assert len(caught) == 1
    assert len(table(model, rows, {"area": 1, "term": 1})) == 2


def test_a_table_warns_where_most_rows_leave_the_envelope():
    share = np.mean(X["a"] - 6 < X["a"].min())
    with pytest.warns(UserWarning, match=rf"a - 6 \({share:.0%}\).*'envelope'"):
        table(model, X, {"a": [-6, -1]})
    assert len(table(model, X, {"a": -6}, extrapolation="envelope")) == 1
    assert len(table(model, X[:19], {"a": -6})) == 1
