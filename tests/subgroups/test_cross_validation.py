"""Choosing the number of subgroups by cross-validation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.metrics import r2_score
from sklearn.model_selection import LeaveOneOut, cross_val_predict

from skfme import CAMERegressor
from skfme._subgroups import search

# Settings whose trees are quick to grow.
QUICK = {"method": "ctree", "min_samples_leaf": 0.05}


def planted(seed, n=400, noise=1.0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "age": rng.integers(2, 8, n) * 10,
            "plan": rng.choice(list("abc"), n),
            "other": rng.normal(size=n),
            "state": rng.integers(0, 50, n).astype(str),
        }
    )
    groups = np.where(X["age"] <= 40, 0, np.where(X["plan"] == "a", 1, 2))
    return X, np.array([0, 3, 6])[groups] + noise * rng.normal(size=n), groups


@pytest.mark.parametrize("options", [{}, {"method": "ctree"}, {"pruning": "sd"}])
def test_three_planted_subgroups_are_found(options):
    X, y, groups = planted(0)
    came = CAMERegressor("cv", **options).fit(X, y)
    assert pd.crosstab(groups, came.apply(X)).astype(bool).sum().tolist() == [1, 1, 1]
    assert came.cv_scores_.index.tolist() == list(range(1, 9))
    fresh_X, fresh_y, _ = planted(1, n=5000)
    assert came.cv_scores_[3] == pytest.approx(came.score(fresh_X, fresh_y), abs=0.03)
    assert f"cross-validated, {came.cv_scores_[3]:.2f}" in came.export_text()
    assert_frame_equal(
        came.subgroups_, CAMERegressor(3, **options).fit(X, y).subgroups_
    )


def test_noise_gives_one_subgroup():
    sizes = []
    for seed in range(10):
        X, y, groups = planted(seed, n=250)
        came = CAMERegressor("cv", min_samples_leaf=0.1).fit(X, y - 3 * groups)
        sizes.append(came.n_subgroups_)
    assert sizes.count(1) >= 9
    assert "explains 0% of the variance" in came.export_text()


def test_a_weak_subgroup_is_kept():
    # It explains 1.5% of the variance. An unpaired standard error is about 2.2%.
    rng = np.random.default_rng(0)
    X = rng.integers(0, 2, size=(4000, 2))
    came = CAMERegressor("cv").fit(X, 0.25 * X[:, 0] + rng.normal(size=4000))
    assert came.n_subgroups_ == 2


@pytest.mark.filterwarnings("ignore:n_subgroups is")
@pytest.mark.parametrize("pruning", ["optimal", "sd"])
def test_scores_are_those_of_separate_fits(pruning):
    # With five rows there is only one way to make five folds.
    X, y = np.array([[0.0], [1], [3], [7], [15]]), np.array([1.0, 2, 9, 7, 20])
    weights = np.array([1, 3, 1, 2, 0.5])
    came = CAMERegressor("cv", pruning=pruning).fit(X, y, weights)
    for size, score in came.cv_scores_.items():
        fixed, params = CAMERegressor(size, pruning=pruning), {"sample_weight": weights}
        held_out = cross_val_predict(fixed, X, y, cv=LeaveOneOut(), params=params)
        assert score == pytest.approx(r2_score(y, held_out, sample_weight=weights))


@pytest.mark.filterwarnings("ignore:n_subgroups is")
def test_the_smallest_size_within_one_standard_error_is_chosen():
    X, choices = np.array([[0.0], [1], [3], [7], [15]]), []
    for y in np.array([[7.0, 6, 8, 17, 16], [10, 8, 12, 15, 17]]):
        held_out = [
            cross_val_predict(CAMERegressor(size), X, y, cv=LeaveOneOut())
            for size in range(1, 5)
        ]
        errors = (np.array(held_out) - y) ** 2
        excess = errors - errors[errors.mean(axis=1).argmin()]
        mean, se = excess.mean(axis=1), excess.std(axis=1, ddof=1) / np.sqrt(5)
        choices.append([1 + np.argmax(mean <= k * se) for k in (0.7, 1, 1.4)])
        assert CAMERegressor("cv").fit(X, y).n_subgroups_ == choices[-1][1]
    # The first case tells the rule from a stricter one, and the second from a looser.
    assert choices[0][0] != choices[0][1]
    assert choices[1][2] != choices[1][1]


def test_each_fold_grows_one_tree(monkeypatch):
    sizes, grow = [], search.grow

    def counting_grow(sample, *arguments):
        sizes.append(len(sample.effects))
        return grow(sample, *arguments)

    monkeypatch.setattr(search, "grow", counting_grow)
    CAMERegressor("cv", **QUICK).fit(*planted(0)[:2])
    assert sizes == [320] * 5 + [400]


def test_the_folds_are_seeded_and_ignore_the_order_of_rows():
    X, y, _ = planted(0)
    order = np.argsort(y)
    first, second, other = (
        CAMERegressor("cv", random_state=seed, **QUICK).fit(X.iloc[order], y[order])
        for seed in (None, None, 1)
    )
    assert first.n_subgroups_ == 3
    assert first.cv_scores_.equals(second.cv_scores_)
    assert not first.cv_scores_.equals(other.cv_scores_)


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_the_scale_of_the_effects_does_not_matter(scale):
    X, y, _ = planted(0)
    plain, scaled = (CAMERegressor("cv", **QUICK).fit(X, y * k) for k in (1, scale))
    assert_allclose(scaled.cv_scores_, plain.cv_scores_)


@pytest.mark.parametrize("y", [[1.0], [1.0, 2.0], [3.0] * 30])
def test_too_little_to_split(y):
    came = CAMERegressor("cv").fit(np.arange(len(y))[:, np.newaxis], y)
    assert (came.n_subgroups_, came.r2_) == (1, 0)


def test_a_refit_with_a_fixed_size_leaves_no_scores():
    X, y, _ = planted(0)
    came = CAMERegressor("cv", **QUICK).fit(X, y).set_params(n_subgroups=2).fit(X, y)
    assert not hasattr(came, "cv_scores_")
