"""Trees that were edited in place, between `fit` and `transform`, are read again."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import ensemble, tree

from skfme import FMEExplainer
from skfme._engines.trees.ensemble.base import checksum
from tests.helpers import stepped

rng = np.random.default_rng(0)
X = rng.normal(size=(2000, 3))
Y = np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2] + rng.normal(size=2000) / 5
STEP = {0: 0.5}


def assert_noticed(model, edit, predict=None, atol=1e-11):
    """A fallback would warn, and so fail the test."""
    predict = predict or model.predict
    explainer = FMEExplainer(model, STEP).fit(X)
    before = explainer.explain(X)
    edit(model)
    after = explainer.explain(X)
    assert_allclose(after.prediction, predict(X), atol=atol)
    assert_allclose(after.fme, predict(stepped(X, STEP)) - predict(X), atol=atol)
    assert np.abs(after.prediction - before.prediction).max() > 100 * atol


def last_leaves(nodes):
    return np.flatnonzero(nodes.children_left < 0)[-2:]


def prune(nodes):
    node = np.flatnonzero(nodes.children_left >= 0)[-1]
    nodes.children_left[node] = nodes.children_right[node] = -1


def swap_values(nodes):
    nodes.value[last_leaves(nodes)] = nodes.value[last_leaves(nodes)[::-1]]


def negate_values(nodes):
    nodes.value[last_leaves(nodes)] *= -1


def swap_children(nodes):
    left, right = nodes.children_left, nodes.children_right
    left[1], right[1] = right[1], left[1]


def move_threshold(nodes):
    nodes.threshold[1] += 0.1


def set_state(nodes):
    state = nodes.__getstate__()
    nodes.__setstate__(
        {**state, "nodes": state["nodes"].copy(), "values": 2 * state["values"]}
    )


@pytest.mark.parametrize(
    "edit",
    [prune, swap_values, negate_values, swap_children, move_threshold, set_state],
)
@pytest.mark.parametrize("depth", [5, None])
def test_scikit_learns_nodes(edit, depth):
    model = ensemble.RandomForestRegressor(2, max_depth=depth, bootstrap=False)
    assert_noticed(model.fit(X, Y), lambda model: edit(model.estimators_[1].tree_))


def add_one(array, *where):
    array[where] += 1


def boosting():
    return ensemble.GradientBoostingRegressor(n_estimators=3)


def histogram():
    return ensemble.HistGradientBoostingRegressor(max_iter=3)


def bagging():
    return ensemble.BaggingRegressor(tree.DecisionTreeRegressor(max_depth=4), 3)


@pytest.mark.parametrize(
    ("make", "edit"),
    [
        (boosting, lambda m: add_one(m.init_.constant_, 0)),
        (boosting, lambda m: m.set_params(learning_rate=0.5)),
        (boosting, lambda m: np.put(m.estimators_, 0, m.estimators_[2])),
        (bagging, lambda m: m.estimators_features_[0].__setitem__(..., [2, 0, 1])),
        (bagging, lambda m: m.estimators_.__setitem__(0, m.estimators_[1])),
        (histogram, lambda m: add_one(m._baseline_prediction, 0)),
        (histogram, lambda m: add_one(m._predictors[1][0].nodes["value"], -1)),
        (histogram, lambda m: m._predictors.pop()),
    ],
)
def test_the_rest_of_an_ensemble(make, edit):
    assert_noticed(make().fit(X, Y), edit)


def set_middle_leaf(booster):
    """The least and the greatest leaf stay, and so do the booster's bounds."""
    leaves = [booster.get_leaf_output(1, leaf) for leaf in range(31)]
    booster.set_leaf_output(1, int(np.argsort(leaves)[15]), max(leaves))


def load_other_threshold(booster):
    text = booster.model_to_string()
    head, _, rest = text.partition("\nthreshold=")
    old = rest.split()[0]
    new = "0.9".ljust(len(old), "0")  # the header has each tree's length in letters
    booster.model_from_string(f"{head}\nthreshold={rest.replace(old, new, 1)}")


@pytest.mark.parametrize(
    "edit",
    [
        set_middle_leaf,
        load_other_threshold,
        lambda booster: booster.rollback_one_iter(),
        lambda booster: setattr(booster, "best_iteration", 2),
    ],
)
def test_lightgbm(edit):
    lightgbm = pytest.importorskip("lightgbm")
    if edit is set_middle_leaf and not hasattr(lightgbm.Booster, "set_leaf_output"):
        pytest.skip("set_leaf_output came with LightGBM 4")
    data = lightgbm.Dataset(X, Y)
    assert_noticed(
        lightgbm.train({"verbose": -1}, data, 3, keep_training_booster=True), edit
    )


def test_the_booster_inside_an_estimator():
    lightgbm = pytest.importorskip("lightgbm")
    model = lightgbm.LGBMRegressor(n_estimators=3, verbose=-1).fit(X, Y)
    assert_noticed(model, lambda model: load_other_threshold(model.booster_))


def load_other_leaf(model):
    saved = json.loads(model.get_booster().save_raw("json"))
    trees = saved["learner"]["gradient_booster"]["model"]["trees"]
    trees[1]["split_conditions"][-1] += 1
    model.get_booster().load_model(bytearray(json.dumps(saved).encode()))


@pytest.mark.parametrize(
    "edit", [load_other_leaf, lambda m: m.get_booster().set_attr(best_iteration="1")]
)
def test_xgboost(edit):
    xgboost = pytest.importorskip("xgboost")
    model = xgboost.XGBRegressor(n_estimators=3, n_jobs=1).fit(X, Y)
    assert_noticed(model, edit, atol=1e-5)


@pytest.mark.parametrize(
    "edit",
    [
        lambda model: model.shrink(2),
        lambda model: model.set_scale_and_bias(2.0, 1.0),
    ],
)
def test_catboost(edit):
    catboost = pytest.importorskip("catboost")
    model = catboost.CatBoostRegressor(4, depth=3, verbose=0, allow_writing_files=False)
    assert_noticed(model.fit(X, Y), edit)


def test_an_edit_that_shows_only_inside_the_path():
    rows = np.array([[0.0], [1.0], [2.0]])
    model = tree.DecisionTreeRegressor().fit(rows, [0, 1, 2])
    explainer = FMEExplainer(model, {0: 2}).fit(rows)
    before = explainer.transform(rows[:1])
    model.tree_.value[model.apply(rows[1:2])] = 9
    fresh = tree.DecisionTreeRegressor().fit(rows, [0, 9, 2])
    expected = FMEExplainer(fresh, {0: 2}).fit(rows).transform(rows[:1])
    assert_array_equal(explainer.transform(rows[:1]), expected)
    assert expected[0, 1] < before[0, 1]


@pytest.mark.parametrize("size", [10, 3 * 509 * 2, 10_000])
def test_a_checksum_shows_swaps_and_signs(size):
    values = np.arange(1.0, size + 1)
    swapped = values[[1, 0, *range(2, size)]]
    edits = [values, swapped, -values, 2 * values, values[::-1]]
    assert len(set(map(checksum, edits))) == len(edits)
