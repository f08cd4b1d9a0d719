import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression

from tests.helpers import Recorder, explain, one_jump_nlm

X = np.random.default_rng(0).uniform(-5, 5, size=(30, 3))
amounts = st.floats(0.01, 3) | st.floats(-3, -0.01)


def smooth(X):
    return np.sin(X[:, 0]) + X[:, 1] * X[:, 2] / 10


@given(first=amounts, second=amounts)
def test_linear_model(first, second):
    model = LinearRegression().fit(X, X @ [2, -np.pi, 1] + 50)
    effects = explain(model, X, {0: first, 1: second})
    assert_allclose(effects.fme, 2 * first - np.pi * second, atol=1e-10)
    assert_allclose(effects.nlm, 1, atol=1e-9)


@given(size=amounts, scale=st.sampled_from([-1e-150, 1e-9, 3.0, 1e12]))
def test_nlm_ignores_the_scale_of_the_response(size, scale):
    plain = explain(smooth, X, {0: size}, nlm_intervals=3)
    scaled = explain(lambda X: scale * (smooth(X) + 7), X, {0: size}, nlm_intervals=3)
    assert_allclose(scaled.nlm, plain.nlm, rtol=1e-6, atol=1e-6)
    assert np.all(plain.nlm <= 1)


@given(size=amounts)
def test_the_way_back_has_the_opposite_fme_and_the_same_nlm(size):
    there = explain(smooth, X, {0: size})
    back = explain(smooth, X + np.array([size, 0, 0]), {0: -size})
    assert_allclose(back.fme, -there.fme, atol=1e-12)
    assert_allclose(back.nlm, there.nlm, rtol=1e-6, atol=1e-6)


def test_a_flat_path_has_no_nlm():
    effects = explain(lambda X: (X[:, 1] + 0.1 * X[:, 0]) - 0.1 * X[:, 0], X, {0: 1})
    assert np.isnan(effects.nlm).all()
    assert (effects.status == "ok").all()


def test_an_fme_of_zero_on_a_bent_path_has_an_nlm():
    effects = explain(lambda X: X[:, 0] ** 2, np.array([[-1.0], [4]]), {0: 2})
    assert effects.fme[0] == 0
    assert effects.nlm[0] == pytest.approx(-5, abs=0.01)  # 1 - (8/15) / (4/45)


def test_a_jump_at_an_end_is_flat():
    effects = explain(lambda X: 1.0 * (X[:, 0] > 2), np.array([[2.0], [9]]), {0: 1})
    assert effects.fme[0] == 1
    assert np.isnan(effects.nlm[0])


def test_an_unsettled_nlm_is_counted_and_kept():
    rows = np.array([[0.0], [5]])
    with pytest.warns(ConvergenceWarning, match="64 intervals for 1 row"):
        effects = explain(lambda X: 1.0 * (X[:, 0] > 0.3), rows, {0: 1}, nlm_tol=1e-9)
    assert effects.nlm[0] == pytest.approx(one_jump_nlm(0.3), abs=0.02)


@pytest.mark.usefixtures("no_probe")
def test_refinement_evaluates_no_point_twice():
    model = Recorder(lambda X: np.sin(9 * X[:, 0]))
    explain(model, np.array([[0.0], [7]]), {0: 1})
    points = np.concatenate(model.calls).ravel()
    assert len(points) > 2 * 13
    assert len(np.unique(points)) == len(points)


@pytest.mark.parametrize("intervals", [1, 5])
@pytest.mark.usefixtures("no_probe")
def test_fixed_rule_takes_3k_plus_1_points_in_bounded_batches(intervals):
    model = Recorder(smooth)
    explain(model, X, {0: 1}, nlm_intervals=intervals, batch_size=7)
    assert sum(map(len, model.calls)) == len(X) * (3 * intervals + 1)
    assert max(map(len, model.calls)) <= 7


def test_the_probe_adds_a_fixed_number_of_rows_in_bounded_batches():
    rows, model = np.tile(X, (100, 1)), Recorder(smooth)
    explain(model, rows, {0: 1}, compute_nlm=False, batch_size=500)
    assert 2 * len(rows) < sum(map(len, model.calls)) <= 2 * len(rows) + 100
    assert max(map(len, model.calls)) <= 500


@given(power=st.integers(9, 12))
def test_a_small_curvature_on_a_large_response_is_not_rounding(power):
    # The change is 1e-9 to 1e-12 of the prediction, which still leaves four digits.
    effects = explain(lambda X: 1 + 10.0**-power * X[:, 0] ** 2, [[0.0], [2]], {0: 1})
    assert effects.nlm[0] == pytest.approx(0.625, abs=0.005)


def test_a_small_curvature_near_zero_is_not_rounding_of_the_other_rows():
    def model(X):
        return X[:, 1] + 1e-12 * X[:, 0] ** 2

    effects = explain(model, np.array([[0.0, 0], [1, 1], [2, 1]]), {0: 1})
    assert effects.nlm[0] == pytest.approx(0.625, abs=0.005)


def test_a_small_curvature_in_single_precision_is_not_rounding():
    def model(X):
        return (1 + 1e-4 * X[:, 0] ** 2).astype(np.float32)

    effects = explain(model, [[0.0], [2]], {0: 1})
    assert effects.nlm[0] == pytest.approx(0.625, abs=0.01)


def test_a_gap_in_the_path_costs_only_the_nlm():
    def model(X):
        return np.where(np.abs(X[:, 0] - 0.5) < 0.2, np.nan, X[:, 0])

    with pytest.warns(UserWarning, match="part of the way along the step for 1 row"):
        effects = explain(model, np.array([[0.0], [3]]), {0: 1})
    assert_array_equal(effects.fme, [1, 1])
    assert_allclose(effects.nlm, [np.nan, 1])
