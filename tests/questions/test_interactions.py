import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from joblib import parallel_config
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from skfme import Contrast, Multiply, SetTo, interaction_effects, undo_preprocessing
from skfme._questions import interactions
from skfme.exceptions import ModelWarning, StepWarning
from tests.helpers import Recorder
from tests.questions.conftest import LIBRARIES, fitted, having, make_loans


def by_loop(predict, X, row):
    """Return each row's second difference for one row of the result."""

    def at(feature, step, is_end):
        if isinstance(step, Contrast):
            return {feature: step.end if is_end else step.start}
        return {feature: X[feature] + step} if is_end else {}

    def corner(i, j):
        values = at(row.feature_a, row.step_a, i) | at(row.feature_b, row.step_b, j)
        return np.asarray(predict(having(X, **values)))

    return corner(1, 1) - corner(1, 0) - corner(0, 1) + corner(0, 0)


def product(X):
    return np.asarray(X, dtype=float).prod(axis=1)


@pytest.mark.parametrize("name", [*LIBRARIES, "smooth"])
def test_equals_a_plain_loop(name, loans):
    model, predict = fitted(name)
    weights = np.arange(len(loans)) % 4
    table = interaction_effects(model, loans, sample_weight=weights)
    assert list(table) == [
        *["feature_a", "step_a", "feature_b", "step_b"],
        *["interaction", "strength", "n"],
    ]
    assert len(table) == 3 + 3 * 2
    assert table["strength"].is_monotonic_decreasing
    assert table["strength"].iloc[0] > 0.01
    for row in table.itertuples():
        values = by_loop(predict, loans, row)
        expected = np.average([values, abs(values)], axis=1, weights=weights)
        assert_allclose([row.interaction, row.strength], expected, atol=1e-6)
        assert row.n == 150


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.lists(st.booleans(), min_size=3, max_size=3))
def test_random_steps_and_groups_against_a_loop(seed, are_contrasts):
    random = np.random.default_rng(seed)
    X = pd.DataFrame(random.normal(size=(12, 3)), columns=list("abc"))
    features = {
        name: [Contrast(0, 1), Contrast(1, -1)] if is_contrast else 0.5
        for name, is_contrast in zip(X, are_contrasts, strict=True)
    }
    by = random.integers(0, 2, 12)

    def model(X):
        return np.sin(X["a"] * X["b"] + X["c"])

    table = interaction_effects(
        model, X, features, step_unit="raw", by=by, batch_size=7
    )
    assert table.index.is_monotonic_increasing
    for row in table.itertuples():
        values = by_loop(model, X[by == row.Index], row)
        expected = [values.mean(), abs(values).mean(), len(values)]
        assert_allclose(row[-3:], expected, atol=1e-12)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_an_additive_model_has_exactly_none(dtype):
    X, score = make_loans()
    X, y = X.drop(columns="home").astype(dtype), score.astype(dtype)
    for model in (LinearRegression(), GradientBoostingRegressor(max_depth=1)):
        table = interaction_effects(model.fit(X, y), X)
        assert not table[["interaction", "strength"]].to_numpy().any()


def test_a_tiny_interaction_is_kept(loans):
    X = loans[["years", "rate"]]
    table = interaction_effects(lambda X: 1 + 1e-10 * product(X), X, step_unit="raw")
    assert table["interaction"][0] == pytest.approx(1e-10, rel=1e-3, abs=0)


@pytest.mark.parametrize(("top", "n_pairs"), [(10, 15), (3, 3)])
def test_the_top_features_and_the_number_of_predictions(top, n_pairs, no_probe):
    X = np.random.default_rng(0).normal(size=(50, 6))
    model = Recorder(lambda X: X @ [1, -50, 2, 40, 3, 30] + X[:, 1] * X[:, 5])
    table = interaction_effects(model, X, top=top)
    assert len(table) == n_pairs
    assert table.loc[0, ["feature_a", "feature_b"]].tolist() == [1, 5]
    assert {1, 3, 5} <= {*table["feature_a"], *table["feature_b"]}
    # One further row tells the precision of the predictions.
    assert sum(map(len, model.calls)) == 50 * (1 + 6 + n_pairs) + 1


def test_blocks_of_pairs_change_nothing(loans, monkeypatch):
    model, _ = fitted("smooth")
    expected = interaction_effects(model, loans)
    monkeypatch.setattr(interactions, "_BLOCK_CELLS", 2 * len(loans))
    assert_frame_equal(interaction_effects(model, loans), expected)


def test_only_rows_that_take_both_steps_are_used():
    X = pd.DataFrame({"a": [0, 1, 2, np.nan, 4], "b": [1, 5, 2, 3, 3], "c": 1.0})
    steps = [{"a": Multiply(2)}, {"b": SetTo(5)}, {"a": 1, "c": SetTo(2)}]
    table = interaction_effects(lambda X: X.prod(axis=1), X, steps, step_unit="raw")
    assert table["feature_b"].tolist() == [("a", "c"), "b"]
    assert_allclose(table["interaction"], [(2 * 4 + 4 * 3 + 6 * 2) / 3, (6 + 8) / 2])
    assert table["n"].tolist() == [3, 2]


def test_a_corner_without_a_prediction_warns():
    X = pd.DataFrame({"a": [0, 1, 2], "b": [0, 1, 2]})
    with pytest.warns(ModelWarning, match=r"1 row \(a \+ 1 with b \+ 1\)"):
        table = interaction_effects(
            lambda X: np.where(X.sum(axis=1) > 5, np.inf, product(X)),
            X,
            step_unit="raw",
        )
    assert table[["interaction", "n"]].to_numpy().tolist() == [[1, 2]]


def test_extrapolation_checks_each_step_and_both():
    X = pd.DataFrame(np.random.default_rng(0).random((200, 2)), columns=["a", "b"])
    options = {"features": {"a": 0.1, "b": 0.2}, "step_unit": "raw"}
    table = interaction_effects(product, X, extrapolation="envelope", **options)
    assert table["n"][0] == X.add([0.1, 0.2]).le(X.max()).all(axis=1).sum()

    class BelowDiagonal(LinearRegression):
        def fit(self, X):
            return self

        def predict(self, X):
            return np.where(X.sum(axis=1) < 1, 1, -1)

    table = interaction_effects(product, X, extrapolation=BelowDiagonal(), **options)
    assert table["n"][0] == (X.sum(axis=1) < 0.7).sum()


def test_the_sample_is_seeded_and_keeps_weights_and_groups(loans):
    X = loans[["income", "years", "rate"]].assign(rate=loans["years"] % 2 + 1.0)
    options = {"max_samples": 50, "by": "rate", "step_unit": "raw"}
    options |= {"features": ["income", "years"], "sample_weight": X["years"] > 5}
    table = interaction_effects(product, X, **options)
    assert table["n"].sum() == 50
    assert_allclose(table["interaction"], [1, 2])
    assert_frame_equal(interaction_effects(product, X, **options), table)
    other = interaction_effects(product, X, random_state=2, **options)
    assert other["n"].tolist() != table["n"].tolist()


def test_containers_targets_workers_and_bar(container, loans, capsys):
    def model(X):
        return np.column_stack([product(X), -2 * product(X)])

    X = container(loans[["income", "rate"]])
    options = {"target": "all", "n_jobs": 2, "verbose": True, "step_unit": "raw"}
    with parallel_config(backend="threading"):
        table = interaction_effects(model, X, **options)
    assert_allclose(
        table[["target", "interaction", "strength"]], [[0, 1, 1], [1, -2, 2]]
    )
    assert "pair" in capsys.readouterr().err


def test_dates_and_linked_columns(loans):
    X = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=40), "x": range(40)})
    table = interaction_effects(lambda X: X["day"].dt.day_of_year * X["x"], X)
    assert table.iloc[0].tolist() == ["day", pd.Timedelta(days=7), "x", 10, 70, 70, 40]
    X = loans[["years", "rate"]].assign(both=loans["years"] * loans["rate"])
    model, data = undo_preprocessing(LinearRegression().fit(X, 3 * X["both"]), X)
    assert_allclose(interaction_effects(model, data, step_unit="raw")["interaction"], 3)


def test_intervals_are_those_of_the_product_s_coefficient():
    smf = pytest.importorskip("statsmodels.formula.api")
    X, y = make_loans()
    X = X[["income", "years", "rate"]]
    result = smf.ols("y ~ income + years * rate", X.assign(y=y)).fit()
    options = {"step_unit": "raw", "max_samples": 20}
    first = interaction_effects(result, X, method="auto", **options).iloc[0]
    expected = result.params["years:rate"], result.bse["years:rate"], 200
    assert_allclose(first[["estimate", "se", "n"]].astype(float), expected, 1e-6)
    assert first["p_value"] == pytest.approx(result.pvalues["years:rate"], rel=0.02)

    model = make_pipeline(PolynomialFeatures(), LinearRegression()).fit(X, y)
    table = interaction_effects(
        model, X, y=y, method="bootstrap", n_resamples=30, **options
    )
    assert_allclose(table["estimate"], table["interaction"])
    assert (table["se"] > 0).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"features": ["home"]}, "two steps in different features"),
        ({"features": {"home": "rnt", "rate": 1}}, "not one of its categories"),
        ({"top": 1}, "top must be an integer of at least 2"),
        ({"max_samples": 0}, "max_samples must be None or an integer"),
        ({"random_state": "a"}, "random_state must be"),
        (
            {"features": dict.fromkeys(["rate", "years"], np.linspace(0.1, 1, 150))},
            "300 steps form more than 20,000 pairs",
        ),
    ],
)
def test_bad_input(loans, options, message):
    model = Recorder()
    with pytest.raises(ValueError, match=message):
        interaction_effects(model, loans, **options)
    assert not model.calls


def test_too_many_labels_warn_only_for_a_feature_that_is_paired():
    X = pd.DataFrame({"a": range(8), "b": range(8), "town": list("pqrspqrs")})

    def model(X):
        return X["a"] * X["b"] + 0.01 * (X["town"] == "q")

    assert len(interaction_effects(model, X, top=2, max_categories=2)) == 1
    for options in ({"top": 3}, {"features": ["a", "town"]}):
        with pytest.warns(StepWarning, match="'town' has 4 categories") as caught:
            interaction_effects(model, X, max_categories=2, **options)
        assert [one.filename for one in caught] == [__file__]
