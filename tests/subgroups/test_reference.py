"""The subgroups of R's partykit and fmeffects."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.tree import DecisionTreeRegressor

from skfme import CAMERegressor
from tests.reference import BIKE_FOREST, CASES, load_table


def assert_same_partition(ours, theirs):
    assert_array_equal(pd.factorize(ours)[0], pd.factorize(np.asarray(theirs))[0])


@pytest.mark.parametrize("size", [None, 2, 3, 5])
@pytest.mark.parametrize("case", CASES, ids=lambda case: str(case["step"]))
def test_ctree_gives_partykits_leaves(case, size):
    X, pruning = load_table().iloc[case["rows"]], "sd" if size else None
    came = CAMERegressor(size, method="ctree", pruning=pruning, min_samples_leaf=10)
    expected = case[f"ctree_sd_pruned_{size}" if size else "ctree_leaf"]
    assert_same_partition(came.fit(X, case["fme"]).apply(X), expected)


@pytest.mark.parametrize("method", ["cart", "ctree"])
def test_the_papers_two_subgroups(bikes, method):
    came = CAMERegressor(2, method=method)
    came.fit(bikes[0].iloc[BIKE_FOREST["rows"]], BIKE_FOREST["fme"])
    assert came.subgroups_["n"].tolist() == [372, 311]
    assert came.subgroups_["rule"].tolist() == ["temp <= 15.8", "temp > 15.8"]


@pytest.mark.parametrize("i", range(5))
def test_defaults_explain_at_least_as_much_as_r(bikes, i):
    X, fme = bikes[0].iloc[BIKE_FOREST["rows"]], BIKE_FOREST["fme"]
    score = CAMERegressor(BIKE_FOREST["n_subgroups"][i]).fit(X, fme).score(X, fme)
    assert round(score, 4) >= max(
        BIKE_FOREST[key][i] for key in ("r2_ctree", "r2_rpart")
    )


def test_on_numbers_cart_is_scikit_learns_tree():
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(400, 3)), rng.random(400)
    y = X[:, 0] * X[:, 1] + rng.normal(size=400)
    ours = CAMERegressor(pruning=None, min_samples_leaf=15).fit(X, y, weights)
    theirs = DecisionTreeRegressor(min_samples_leaf=15).fit(X, y, weights)
    assert_allclose(ours.predict(X), theirs.predict(X))
