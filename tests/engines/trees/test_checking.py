"""What a reader gets wrong, or does not know, never reaches a result."""

import gc
import inspect
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.ensemble import (
    ExtraTreesRegressor,
    GradientBoostingRegressor,
    HistGradientBoostingRegressor,
    RandomForestRegressor,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeRegressor

from skfme import FMEExplainer, average_marginal_effects
from skfme._engines.trees.checks import comparison
from skfme._engines.trees.ensemble import cache
from skfme._engines.trees.readers import sklearn_trees
from tests.engines.trees.checks import X, Y, assert_exact, assert_same_table
from tests.helpers import Recorder, explain, one_jump_nlm, stepped

rng = np.random.default_rng(0)
RARE = pd.DataFrame({"x": rng.normal(size=3000), "c": 0})
RARE.loc[1::200, "c"] = 1
RARE["c"] = RARE["c"].astype("category")
RARE_Y = RARE["x"] - 5 * RARE["c"].cat.codes

has_categories = pytest.mark.skipif(
    "categorical_features" not in inspect.signature(RandomForestRegressor).parameters,
    reason="scikit-learn's forests take categories from version 1.10",
)
# Version 1.10.0 warns of this in its own fit, although X has names.
ignore_names = pytest.mark.filterwarnings("ignore:X does not have valid feature names")


@has_categories
@ignore_names
@pytest.mark.parametrize("kind", [RandomForestRegressor, ExtraTreesRegressor])
def test_a_forests_own_categories(kind):
    model = kind(10, categorical_features="from_dtype", random_state=0)
    table = average_marginal_effects(model.fit(RARE, RARE_Y), RARE, ["c"])
    for label, ame in zip(table["step"], table["ame"], strict=True):
        rows = RARE[RARE["c"] != label]
        moved = rows.assign(c=pd.Categorical([label] * len(rows), [0, 1]))
        assert ame == pytest.approx(np.mean(model.predict(moved) - model.predict(rows)))
        assert abs(ame) > 3
    assert_exact(model, model.predict, RARE[:300], [{"x": 0.05}])


@has_categories
@ignore_names
@pytest.mark.parametrize("kind", [RandomForestRegressor, ExtraTreesRegressor])
def test_many_categories_and_missing_ones(kind):
    codes = np.random.default_rng(1).integers(-1, 40, 300)
    frame = pd.DataFrame(
        {"x": X[:, 0], "c": pd.Categorical.from_codes(codes, range(40))}
    )
    model = kind(4, categorical_features="from_dtype", random_state=0)
    model.fit(frame, Y + codes % 3)
    assert_same_table(model, frame, {"x": 1, "c": [0, 17, 39]})


def misread(monkeypatch, change):
    """Make the reader of scikit-learn's trees get every tree wrong in one way."""
    read = sklearn_trees.read

    def wrong(model):
        ensemble = read(model)
        return replace(ensemble, trees=[change(tree) for tree in ensemble.trees])

    monkeypatch.setattr(sklearn_trees, "read", wrong)


def test_a_mistake_about_a_rare_label_is_caught(monkeypatch):
    front = make_column_transformer((OneHotEncoder(), ["c"]), remainder="passthrough")
    model = make_pipeline(front, DecisionTreeRegressor(max_depth=4)).fit(RARE, RARE_Y)
    misread(monkeypatch, lambda t: t._replace(value=np.maximum(t.value, -3.5)))
    explainer = FMEExplainer(model, {"x": 0.1}).fit(RARE)
    assert "its trees add up to" in explainer.engine_reason_


def test_a_mistake_about_one_missing_value_is_caught(monkeypatch):
    rows = np.column_stack([RARE["x"], RARE_Y])
    rows[1234, 1] = np.nan
    model = DecisionTreeRegressor(max_depth=4).fit(rows, RARE_Y)
    misread(monkeypatch, lambda t: t._replace(missing_left=t.missing_left == 0))
    assert FMEExplainer(model, {0: 0.1}).fit(rows).engine_ == "predict"


def test_a_mistake_that_shows_only_inside_the_path_is_caught(monkeypatch):
    rows = np.array([[0.0], [10.0]] * 20)
    model = DecisionTreeRegressor().fit(rows, rows[:, 0])
    misread(monkeypatch, lambda t: t._replace(threshold=t.threshold + 3))
    explainer = FMEExplainer(model, {0: 10}).fit(rows)
    assert "a point inside the step" in explainer.engine_reason_


def test_a_mistake_about_the_last_step_of_a_table_is_caught(monkeypatch):
    rows = np.column_stack([np.full(40, np.nan), np.tile([0.0, 10.0], 20)])
    model = DecisionTreeRegressor().fit(rows, rows[:, 1])
    misread(monkeypatch, lambda t: t._replace(threshold=t.threshold + 3))
    table = average_marginal_effects(model, rows, {1: [1, 2, 9, 6]})
    assert table["ame"].tolist() == [0, 0, 5, 5]


def test_a_setting_that_is_not_known_means_a_fallback(monkeypatch):
    known = sklearn_trees._SETTINGS.replace("ccp_alpha", "")
    monkeypatch.setattr(sklearn_trees, "_SETTINGS", known)
    at_default, used = (
        DecisionTreeRegressor(ccp_alpha=a).fit(X, Y) for a in (0.0, 0.1)
    )
    assert FMEExplainer(at_default, {0: 1}).fit(X).engine_reason_ is None
    assert "ccp_alpha=0.1" in FMEExplainer(used, {0: 1}).fit(X).engine_reason_


def test_a_node_field_that_is_not_known_means_a_fallback(monkeypatch):
    monkeypatch.setattr(sklearn_trees, "_OTHER_FIELDS", "n_node_samples")
    explainer = FMEExplainer(DecisionTreeRegressor().fit(X, Y), {0: 1}).fit(X)
    assert "a field that is not known" in explainer.engine_reason_


@pytest.mark.parametrize(
    ("owner", "name"), [(comparison, "_points_inside"), (sklearn_trees, "_tree")]
)
def test_our_own_bug_is_no_fallback(monkeypatch, owner, name):
    def bug(*args):
        raise NameError("a bug")

    monkeypatch.setattr(owner, name, bug)
    with pytest.raises(NameError, match="a bug"):
        FMEExplainer(DecisionTreeRegressor().fit(X, Y), {0: 1}).fit(X)


def test_a_single_precision_model_jumps_where_the_rounded_input_passes():
    rows = 1.7e9 + np.array([[0.0], [3584.0]])
    model = DecisionTreeRegressor().fit(rows, [0, 1])
    explainer = FMEExplainer(model, {0: 900}, engine="trees").fit(rows)
    # Near 1.7e9, single precision has a spacing of 128, so the jump is 64 past 1792.
    nlm = explainer.explain([[1.7e9 + 1500]]).nlm
    assert nlm == pytest.approx(one_jump_nlm((1792 + 64 - 1500) / 900))


def test_a_fixed_rule_on_the_trees_never_calls_the_model_quietly():
    model = Recorder()
    with pytest.raises(ValueError, match="engine='trees' cannot be used"):
        explain(model, X, {0: 1}, engine="trees", nlm_intervals=2)


def count_readings(monkeypatch):
    read, models = sklearn_trees.read, []
    monkeypatch.setattr(
        sklearn_trees, "read", lambda model: models.append(1) or read(model)
    )
    return models


def test_a_model_is_read_once_and_nothing_of_that_is_stored(monkeypatch):
    model = RandomForestRegressor(3, random_state=0).fit(X, Y)
    stored, readings = pickle.dumps(model), count_readings(monkeypatch)
    explainer = FMEExplainer(model, {0: 1}).fit(X)
    explainer.transform(X)
    explainer.transform(X[:10])
    assert len(readings) == 1
    assert len(pickle.dumps(model)) == len(stored)
    assert b"_engines" not in pickle.dumps(explainer)

    key = id(model)
    assert key in cache._KEPT
    del model, explainer
    gc.collect()
    assert key not in cache._KEPT


def refits():
    yield RandomForestRegressor(3, warm_start=True), {"n_estimators": 6}
    yield (
        GradientBoostingRegressor(n_estimators=3, warm_start=True),
        {"n_estimators": 6},
    )
    yield HistGradientBoostingRegressor(max_iter=3, warm_start=True), {"max_iter": 6}
    yield HistGradientBoostingRegressor(max_iter=3), {}


@pytest.mark.parametrize(("model", "settings"), list(refits()))
def test_a_kept_reading_is_never_stale(model, settings):
    explainer = FMEExplainer(model.fit(X, Y), {0: 1}, engine="trees").fit(X)
    explainer.transform(X)
    model.set_params(**settings).fit(X, Y + X[:, 0] ** 2)
    fme = model.predict(stepped(X, {0: 1})) - model.predict(X)
    assert_allclose(explainer.transform(X)[:, 0], fme, atol=1e-12)


def test_leaves_that_were_edited_by_hand_are_read_again():
    model = DecisionTreeRegressor(max_depth=3).fit(X, Y)
    before = explain(model, X, {0: 1}, engine="trees").fme
    model.tree_.value[:] *= 3
    assert_allclose(explain(model, X, {0: 1}, engine="trees").fme, 3 * before)
