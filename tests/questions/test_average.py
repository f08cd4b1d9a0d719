"""The table of AMEs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import IsolationForest

from skfme import FMEExplainer, average_marginal_effects
from tests.helpers import Recorder
from tests.reference import load_table, table_model


def default_steps(column, **options):
    table = average_marginal_effects(Recorder(), pd.DataFrame({"x": column}), **options)
    return table["step"].tolist()


@pytest.mark.parametrize(
    "extrapolation",
    [None, "envelope", "neighbors", IsolationForest(n_estimators=10, random_state=0)],
)
def test_each_row_is_the_explainers_summary(extrapolation):
    train, X = load_table()[:300], load_table()[300:]
    weights = np.arange(len(X))
    options = {"extrapolation": extrapolation, "step_unit": "sd", "nlm_intervals": 2}
    table = average_marginal_effects(
        table_model,
        X,
        {"a": [0.5, -1], "g": "q"},
        X_train=train,
        sample_weight=weights,
        compute_nlm=True,
        **options,
    )
    assert table["feature"].tolist() == ["a", "a", "g"]
    for i, step in enumerate([{"a": 0.5}, {"a": -1}, {"g": "q"}]):
        explainer = FMEExplainer(table_model, step, **options).fit(train)
        expected = explainer.explain(X, weights).summary()
        assert [table["step"][i]] == list(explainer.step_.values())
        assert_allclose(table.loc[[i], expected.columns], expected)


def test_the_base_prediction_is_made_once():
    X, model = pd.DataFrame(np.arange(40.0).reshape(10, 4)), Recorder()
    average_marginal_effects(model, X)
    assert sum(map(len, model.calls)) == 10 * (4 + 1)


@pytest.mark.parametrize(
    ("column", "steps"),
    [
        ([0, 3, 7], [1]),
        ([0, 0.5, 1], [0.01]),
        ([0.2, 0.25, 0.3], [0.01]),
        ([0, 0.01, 0.05], [0.001]),
        ([0, 1e-5, 3e-5], [1e-6]),
        ([0, 1, 1], [0, 1]),
        ([2, 5] * 10, [2, 5]),
        ([2, 5] * 9, [1]),
        ([True, False], [False, True]),
        (["b", "a", None], ["a", "b"]),
        (pd.Categorical(["b", "a"], ["b", "unused", "a"]), ["b", "a"]),
        (pd.date_range("2020-01-01", periods=3), [pd.Timedelta(days=1)]),
    ],
)
def test_default_steps(column, steps):
    assert default_steps(column) == steps


def test_default_step_is_one_unit():
    assert default_steps([0, 0.1, 0.2], step_unit="sd") == [pytest.approx(0.1)]


def test_many_categories_are_cut_with_a_warning():
    with pytest.warns(UserWarning, match=r"4 categories.*2 most frequent"):
        assert default_steps(list("abbcddd"), max_categories=2) == ["b", "d"]
    with pytest.raises(ValueError, match=r"max_categories must be .* to 10,000"):
        default_steps(list("ab"), max_categories=10_001)


@pytest.mark.parametrize("column", [[np.nan] * 3, [[1], [2], [3]]])
def test_no_feature_vanishes_silently(column):
    X = pd.DataFrame({"x": [0, 1, 5], "odd": column})
    with pytest.warns(UserWarning, match="'odd' is left out of the table"):
        table = average_marginal_effects(Recorder(), X)
    assert table["feature"].tolist() == ["x"]


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ("a", "features must be None, a list"),
        ([], "features must be None, a list"),
        (np.linspace(0, 1, 50), "features has 50 entries.*If you passed y"),
        (["aa"], "features names 'aa'"),
        (load_table().assign(y=0).columns, "features names 'y', which is not a column"),
        ({"a": []}, "no step for 'a'"),
        ({"a": 0}, "features gives 0 for 'a'"),
    ],
)
def test_bad_features(features, message):
    with pytest.raises(ValueError, match=message):
        average_marginal_effects(table_model, load_table(), features)
