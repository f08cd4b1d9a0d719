"""``extrapolation="conditional"``."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.exceptions import NotFittedError
from sklearn.tree import DecisionTreeRegressor

from skfme import Contrast, FMEExplainer, Multiply, SetTo, average_marginal_effects
from skfme._extrapolation.conditional import check as conditional
from skfme._extrapolation.conditional.forest import grow_forest, predict_forest

pytestmark = pytest.mark.filterwarnings("ignore:No row is used")


def no_model(X):
    return np.zeros(X.shape[0])


def fitted(X, step, **options):
    return FMEExplainer(no_model, step, extrapolation="conditional", **options).fit(X)


def left_out(X, step, rows=None):
    status = fitted(X, step).explain(X if rows is None else rows).status
    return np.mean(status[np.isin(status, ["ok", "extrapolated"])] == "extrapolated")


def pair(n_rows, n_others, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n_rows, n_others + 2))).add_prefix("x")
    return X.assign(x1=0.995 * X["x0"] + np.sqrt(1 - 0.995**2) * X["x1"])


def mixed(n_rows=900):
    rng = np.random.default_rng(0)
    age = rng.integers(18, 80, n_rows)
    X = pd.DataFrame({"age": age, "sex": rng.choice(["f", "m"], n_rows)})
    X["pregnant"] = ((X["sex"] == "f") & (rng.random(n_rows) < 0.4)).astype(int)
    X["pension"] = np.where(age >= 60, rng.normal(1000, 100, n_rows), np.nan)
    X["born"] = pd.Timestamp("2020-01-01") - pd.to_timedelta(age * 365, unit="D")
    X["noise"] = np.where(rng.random(n_rows) < 0.1, np.nan, rng.lognormal(size=n_rows))
    X["town"] = [f"t{i}" for i in rng.zipf(1.5, n_rows) % 60]
    return X.assign(id=[f"row {i}" for i in range(n_rows)], constant=1.0)


def test_the_order_of_the_training_rows_does_not_matter(bikes):
    X = bikes[0]
    explainer = FMEExplainer(no_model, {"temp": 3}, extrapolation="conditional")
    risks = [explainer.fit(rows).explain(X).risk for rows in (X, X[::-1])]
    assert_allclose(*risks, atol=2 / len(X))


def test_a_broken_correlation_among_many_columns():
    X = pair(2000, 40)
    assert left_out(X, {"x0": 0.5}) >= 0.95
    assert left_out(X, {"x0": 0.5, "x1": 0.5}) <= 0.03
    effects = fitted(X, {"x0": 0.1, "x5": 0.1}).explain(X)
    assert effects.tied_features == {"x0": ["x1"], "x5": []}
    assert "x0 to x1" in repr(effects)


def test_risk_is_near_that_of_the_true_conditional_distribution():
    rng = np.random.default_rng(0)
    a, noise = rng.uniform(0, 3, 6000), rng.normal(size=6000)
    X = pd.DataFrame({"a": a, "b": 3 * np.sin(2 * a) + noise * (0.5 + a / 2)})
    truth = 1 - 2 * stats.norm.sf(np.abs(noise + 1 / (0.5 + a / 2)))
    risk = fitted(X, {"b": 1}).explain(X).risk
    assert np.corrcoef(risk, truth)[0, 1] > 0.95
    assert np.mean(risk > 0.9) == pytest.approx(np.mean(truth > 0.9), abs=0.02)


@pytest.mark.parametrize("n_features", [1, 5])
def test_a_harmless_step_loses_one_percent_of_old_and_of_new_rows(n_features):
    X, step = pair(3000, 4), {f"x{i + 1}": 1e-4 for i in range(n_features)}
    explainer = fitted(X, step)
    for rows in (X, pair(6000, 4, seed=1)):
        effects = explainer.explain(rows)
        assert 0.004 < np.mean(effects.status == "extrapolated") < 0.02
        assert_array_equal(effects.status == "extrapolated", effects.risk > 0.99)


def test_bikes(bikes):
    X, _ = bikes
    assert left_out(X, {"season": "winter"}, X.query("temp > 25")) >= 0.95
    assert left_out(X, {"season": "winter"}, X.query("temp < 8")) <= 0.03
    assert left_out(X, {"workingday": "yes"}, X.query("weekday == 'Sunday'")) >= 0.95


@pytest.mark.parametrize("label", ["t1", "t9", "t40"])
def test_a_label_independent_of_the_rest_is_plausible_however_rare(label):
    assert left_out(mixed(), {"town": label}) <= 0.03


@pytest.mark.parametrize("seed", range(5))
def test_trees_find_no_impossible_region_in_noise(seed):
    X = pair(500, 10, seed)
    X["flag"] = np.random.default_rng(seed).random(500) < 0.1
    assert left_out(X, {"flag": True}) == 0


def test_every_kind_of_step_on_mixed_rows():
    X = mixed()
    men, women = X.query("sex == 'm'"), X.query("sex == 'f'")
    for step in (SetTo(1), Contrast(0, 1), Contrast(1, 0)):
        assert left_out(X, {"pregnant": step}, men) > 0.95
        assert left_out(X, {"pregnant": step}, women) < 0.03
    assert left_out(X, {"sex": "f", "pregnant": SetTo(1)}, men) < 0.03
    assert left_out(X, {"pension": SetTo(None)}) > 0.9
    assert left_out(X, {"noise": SetTo(None)}) < 0.03
    assert left_out(X, {"pension": Multiply(1.01)}) < 0.05
    assert left_out(X, {"age": SetTo(lambda X: X["age"] - 10)}) > 0.95
    year = pd.Timedelta(days=365)
    assert left_out(X, {"age": -3, "born": 3 * year}, X.query("25 < age < 55")) < 0.03


def test_a_value_outside_the_features_own_range_is_left_out():
    X = mixed()
    assert left_out(X, {"noise": SetTo(-1e-3)}) == 1
    assert left_out(X, {"noise": Contrast(-1e-3, 1)}) == 1
    assert left_out(X, {"constant": SetTo(2)}) == 1
    assert left_out(X, {"age": SetTo(None)}) == 1
    with pytest.warns(UserWarning, match="may never have seen it"):
        assert left_out(X, {"town": SetTo("elsewhere")}) == 1
    assert left_out(X, {"id": "row 3"}) == 0


def test_a_tiny_step_in_an_exact_sum_is_plausible():
    X = pair(1000, 2).assign(total=lambda X: X["x2"] + X["x3"])
    assert left_out(X, {"total": 0.002}) <= 0.03
    assert left_out(X, {"total": 0.5}) >= 0.95


def test_a_table_of_a_few_repeated_rows(container):
    X = pd.DataFrame({"sex": list("mff") * 50, "pregnant": ["no", "no", "yes"] * 50})
    effects = fitted(container(X), {1: "yes"}).explain(container(X))
    assert effects.status[:3].tolist() == ["extrapolated", "ok", "unchanged"]


def test_a_single_column_and_one_that_is_mostly_missing():
    X = pair(300, 0)
    assert left_out(X[["x0"]], {"x0": 0.01}) < 0.03
    X.loc[5:, "x1"] = np.nan
    risk = fitted(X, {"x1": 0.01}).explain(X).risk
    assert_array_equal(risk[:5], X["x1"][:5] == X["x1"].max())


def test_risk_ignores_batches_order_and_the_other_steps():
    X, step = mixed(), {"noise": 2}
    risk = fitted(X, step).explain(X).risk
    assert_allclose(fitted(X, step, batch_size=97).explain(X[::-1]).risk[::-1], risk)
    features = {"sex": "f", "noise": [1, 2]}
    table = average_marginal_effects(no_model, X, features, extrapolation="conditional")
    assert table["n"].iloc[-1] == np.sum(risk <= 0.99) < np.isfinite(risk).sum()


def test_a_feature_is_fitted_once_and_on_a_bounded_sample(monkeypatch):
    sizes, fit_number = [], conditional.fit_number

    def counting(others, values):
        sizes.append(len(values))
        return fit_number(others, values)

    monkeypatch.setattr(conditional, "fit_number", counting)
    X, steps = pair(30_000, 0), [{"x0": 0.1}, {"x0": Multiply(1.1)}, {"x0": 0.2}]
    options = {"X_train": X, "extrapolation": "conditional"}
    average_marginal_effects(no_model, X[:50], steps, **options)
    assert sizes == [10_000]


def test_the_stored_check_names_no_class_of_another_library():
    X = mixed()
    explainer = fitted(X, {"noise": 1, "sex": "m"})
    stored = pickle.dumps(explainer)
    assert b"sklearn." not in stored
    assert b"_extrapolation" not in stored
    assert_array_equal(pickle.loads(stored).explain(X).risk, explainer.explain(X).risk)


def test_the_plain_forest_predicts_as_the_trees_it_was_read_from():
    X = pair(400, 2).to_numpy(np.float32)
    y, grown = X[:, 0] * X[:, 2], []

    def values(tree):
        grown.append(tree)
        return tree.tree_.value[:, 0]

    forest = grow_forest(DecisionTreeRegressor(max_depth=5), X, y, values)
    expected = np.mean([tree.predict(X) for tree in grown], axis=0)
    assert_allclose(predict_forest(forest, X), expected, atol=1e-6)


def test_refusals():
    X = pair(100, 0)
    with pytest.raises(ValueError, match=r"at least 20 training rows.*'envelope'"):
        fitted(X[:10], {"x0": 0.1})
    with pytest.raises(TypeError, match=r"X is sparse.*'envelope'"):
        fitted(sparse.csr_array(X.to_numpy()), {0: 0.1})
    explainer = fitted(X, {"x0": 0.1}).set_params(extrapolation="neighbors")
    with pytest.raises(NotFittedError, match="Call fit again"):
        explainer.explain(X)
