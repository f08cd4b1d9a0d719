"""Both pruners, against a search over all subtrees."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skfme import CAMERegressor

seeds, methods = st.integers(0, 10_000), st.sampled_from(["cart", "ctree"])
OPTIONS = {"min_samples_leaf": 8, "alpha": 1}


def make_data(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(110, 3))
    return X, X[:, 0] * X[:, 1] + rng.normal(size=110) / 2, rng.uniform(0.2, 2, 110)


def all_subtrees(X, y, weights, method):
    """Return each subtree of the grown tree as the rows of its leaves."""
    grown = CAMERegressor(pruning=None, method=method, **OPTIONS).fit(X, y, weights)
    nodes, leaves, groups = grown._tree.nodes, grown._tree.leaves, grown.apply(X)

    def under(i):
        if not nodes[i].children:
            return [[groups == leaves.index(i)]]
        deeper = [a + b for a, b in product(*map(under, nodes[i].children))]
        return [[np.any(deeper[0], axis=0)], *deeper]

    return under(0)


@given(seed=seeds, method=methods, size=st.integers(1, 7))
def test_optimal_pruner_finds_the_least_error(seed, method, size):
    X, y, w = make_data(seed)
    subtrees = all_subtrees(X, y, w, method)
    size = min(size, max(map(len, subtrees)))
    least = min(
        sum(
            w[rows] @ (y[rows] - np.average(y[rows], weights=w[rows])) ** 2
            for rows in tree
        )
        for tree in subtrees
        if len(tree) == size
    )
    came = CAMERegressor(size, method=method, **OPTIONS).fit(X, y, w)
    assert came.n_subgroups_ == size
    assert w @ (y - came.predict(X)) ** 2 == pytest.approx(least)


@given(seed=seeds, method=methods, share=st.floats(0, 1))
def test_optimal_pruner_finds_the_fewest_leaves_within_max_sd(seed, method, share):
    X, y, _ = make_data(seed)
    subtrees = all_subtrees(X, y, None, method)
    worst = np.array([max(y[rows].std(ddof=1) for rows in tree) for tree in subtrees])
    max_sd = worst.min() + share * np.ptp(worst) + 1e-9
    came = CAMERegressor(max_sd=max_sd, method=method, **OPTIONS).fit(X, y)
    assert came.subgroups_["sd"].max() <= max_sd
    assert (
        came.n_subgroups_ == np.array(list(map(len, subtrees)))[worst <= max_sd].min()
    )


@pytest.mark.parametrize("method", ["cart", "ctree"])
def test_papers_pruner_stops_at_the_first_size_within_max_sd(method):
    X = np.random.default_rng(0).uniform(0, 7, size=(110, 2))
    options = {"method": method, "pruning": "sd", **OPTIONS}
    fits = [CAMERegressor(k, **options).fit(X, X[:, 0]) for k in range(1, 8)]
    expected = next(fit for fit in fits if fit.subgroups_["sd"].max() <= 0.6)
    came = CAMERegressor(max_sd=0.6, **options).fit(X, X[:, 0])
    assert came.n_subgroups_ > 2
    assert came.export_text() == expected.export_text()


@pytest.mark.parametrize("pruning", ["optimal", "sd"])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_subgroups": 5}, "n_subgroups is 5, but the tree has only 2 subgroups"),
        ({"max_sd": 0.01}, "max_sd is 0.01, but the nearest tree, of 2 subgroups"),
    ],
)
def test_a_target_out_of_reach(pruning, options, message):
    X, *_ = make_data(0)
    came = CAMERegressor(pruning=pruning, max_depth=1, **options)
    with pytest.warns(UserWarning, match=f"{message}.*min_samples_leaf.*max_depth=1"):
        assert came.fit(X, X[:, 0]).n_subgroups_ == 2


def test_the_default_is_up_to_four():
    X, y, _ = make_data(0)
    assert CAMERegressor().fit(X, y).n_subgroups_ == 4
    assert CAMERegressor().fit(X, X[:, 0] > 0).n_subgroups_ == 2
