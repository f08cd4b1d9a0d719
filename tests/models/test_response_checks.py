"""The checks of a response fire on the bad case, and stay quiet on sound work."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import (
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
    Ridge,
)
from sklearn.pipeline import make_pipeline

from skfme import (
    FMEExplainer,
    average_marginal_effects,
    bootstrap_ame,
    infer_ame,
    undo_preprocessing,
)
from skfme._models import Responses, blank_copy
from skfme._models.response_checks import compare_with_y, recorded_weights, y_mismatch
from skfme._table import as_table
from skfme.exceptions import InferenceWarning, ModelWarning
from tests.helpers import explain, stepped
from tests.models.optional import needs_pygam

RNG, N = np.random.default_rng(0), 1500
X = pd.DataFrame(RNG.normal(size=(N, 2)), columns=["a", "b"])
PRICE = np.exp(3 + 0.3 * X["a"] + RNG.normal(0, 0.3, N))
RARE = RNG.binomial(1, expit(X["a"] - 3.6))
STEP = {"a": 0.5}


def mismatch(model, y, rows=X, weights=None, target=None):
    return y_mismatch(Responses.of(model, "auto", target), as_table(rows), y, weights)


@pytest.mark.parametrize("name", ["log", "log10", "sqrt", "log1p"])
def test_a_transformed_y_is_named(name):
    y = PRICE / 10 if name == "log1p" else PRICE
    model = LinearRegression().fit(X, getattr(np, name)(y))
    text = mismatch(model, y)
    assert text.startswith("y is on another scale")
    assert f"y_transform='{name}'" in text
    assert mismatch(model, getattr(np, name)(y)) is None
    assert mismatch(undo_preprocessing(model, X, y_transform=name)[0], y) is None


@pytest.mark.parametrize(
    ("fitted", "given"),
    [
        (PRICE, np.log(PRICE)),
        (PRICE / 1000, PRICE),
        ((PRICE - PRICE.mean()) / PRICE.std(), PRICE),
        (1000 * X["a"], X["a"]),
    ],
)
def test_other_scales(fitted, given):
    assert "another scale" in mismatch(LinearRegression().fit(X, fitted), given)


def test_a_y_so_skewed_that_its_mean_says_little():
    rows, y = X[:100], np.exp(12 + X["a"][:100] + RNG.normal(0, 3, 100))
    assert "log(y)" in mismatch(LinearRegression().fit(rows, np.log(y)), y, rows)


@pytest.mark.parametrize(
    "call",
    [
        lambda model, y: FMEExplainer(model, STEP).fit(X, y),
        lambda model, y: infer_ame(model, X, y, STEP),
        lambda model, y: bootstrap_ame(FMEExplainer(model, STEP), X, y, n_resamples=3),
    ],
)
def test_every_function_that_takes_y_warns(call):
    with pytest.warns(Warning) as caught:  # noqa: PT030
        call(LinearRegression().fit(X, np.log(PRICE)), PRICE)
    found = [one for one in caught if "another scale" in str(one.message)]
    assert [one.category for one in found] == [ModelWarning]


def test_class_weights_give_both_means_and_the_cause():
    model = LogisticRegression(class_weight="balanced").fit(X, RARE)
    response = Responses.of(model, "auto", None).each[0]
    found = compare_with_y(response, response(X, N), RARE)
    assert found.kind == "mean"
    assert found.cause == "class_weight='balanced'"
    for mean in (model.predict_proba(X)[:, 1].mean(), RARE.mean()):
        assert f"{100 * mean:.3g}%" in found.message
    assert mismatch(LogisticRegression().fit(X, RARE), RARE) is None


def test_mild_class_weights_are_reported_where_the_model_shows_them():
    y = 1 * (X["a"] + np.random.default_rng(1).logistic(size=N) > 1)
    shown = LogisticRegression(class_weight={0: 1, 1: 1.8}).fit(X, y)
    hidden = LogisticRegression().fit(X, y, sample_weight=1 + 0.8 * y)
    assert "class_weight={0: 1, 1: 1.8}" in mismatch(shown, y)
    assert mismatch(hidden, y) is None


def test_resampling_is_named():
    smote = pytest.importorskip("imblearn.over_sampling").SMOTE(random_state=0)
    pipeline = pytest.importorskip("imblearn.pipeline").make_pipeline
    assert "SMOTE" in mismatch(pipeline(smote, LogisticRegression()).fit(X, RARE), RARE)
    rows, y = smote.fit_resample(X, RARE)
    assert "resampled classes" in mismatch(LogisticRegression().fit(rows, y), RARE)


def test_sampling_weights_explain_a_gap():
    weights = np.where(RARE, 20.0, 1.0)
    model = LogisticRegression().fit(X, RARE, sample_weight=weights)
    assert mismatch(model, RARE, weights=weights) is None
    assert mismatch(model, RARE) is not None


def test_labels_that_the_model_does_not_know():
    model = LogisticRegression().fit(X, RARE)
    assert "other labels" in mismatch(model, np.where(RARE, "yes", "no"))
    assert mismatch(model, np.zeros(40), X[:40]) is None  # no event, by chance


def test_a_rate_against_counts():
    years = RNG.uniform(1, 4, N)
    counts = RNG.poisson(0.2 * years * np.exp(0.3 * X["a"]))
    model = PoissonRegressor(alpha=0).fit(X, counts / years, sample_weight=years)
    assert "exposure" in mismatch(model, counts)
    wrapped, data = undo_preprocessing(model, X, exposure=years)
    assert mismatch(wrapped, counts, data) is None


def test_a_quantile_is_not_held_to_the_mean():
    model = HistGradientBoostingRegressor(loss="quantile", quantile=0.95, max_iter=10)
    assert mismatch(model.fit(X, PRICE), PRICE) is None
    assert "log(y)" in mismatch(model.fit(X, np.log(PRICE)), PRICE)


def test_what_cannot_be_compared_is_passed_over():
    model = LinearRegression().fit(X, PRICE)
    for y in (None, PRICE[:5], ["a"] * N, np.full(N, np.nan)):
        assert mismatch(model, y) is None
    assert mismatch(model, PRICE, X.assign(a=np.nan)) is None


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.integers(0, 10**6),
    st.sampled_from([30, 100, 1000]),
    st.sampled_from(["normal", "skewed", "rare", "counts", "zeros"]),
)
def test_a_sound_fit_on_a_test_set_is_quiet(seed, n, kind):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(500 + n, 2))
    score, noise = rows[:, 0] / 2, rng.normal(size=len(rows))
    y = {
        "normal": score + noise,
        "skewed": np.exp(score + noise),
        "rare": rng.binomial(1, expit(score - 2.5)),
        "counts": rng.poisson(np.exp(score - 1)),
        "zeros": np.exp(score + noise) * rng.binomial(1, 0.3, len(rows)),
    }[kind]
    model = make_pipeline(LogisticRegression() if kind == "rare" else Ridge())
    assert mismatch(model.fit(rows[:500], y[:500]), y[500:], rows[500:]) is None


CELLS = pd.DataFrame(
    {"x": [0.0, 1, 2, 3] * 2, "y": [0] * 4 + [1] * 4, "n": [900, 60, 9, 2, 9, 6, 9, 18]}
)


def cell_model(kind):
    sm = pytest.importorskip("statsmodels.api")
    family = sm.families.Binomial()
    if kind == "n_trials":
        rows = pd.DataFrame({"x": CELLS["x"][:4], "no": CELLS["n"][:4]})
        rows["yes"] = CELLS["n"][4:].to_numpy()
        return sm.GLM.from_formula("yes + no ~ x", rows, family=family).fit(), rows[
            ["x"]
        ]
    if kind == "weights":
        return sm.WLS.from_formula(
            "I(10 * y) ~ I(x**3)", CELLS, weights=CELLS["n"]
        ).fit(), CELLS[["x"]]
    model = sm.GLM.from_formula("y ~ x", CELLS, family=family, **{kind: CELLS["n"]})
    return model.fit(), CELLS[["x"]]


@pytest.mark.parametrize("kind", ["freq_weights", "var_weights", "n_trials", "weights"])
def test_recorded_weights_that_change_the_average(kind):
    result, rows = cell_model(kind)
    counts = CELLS.groupby("x")["n"].sum() if kind == "n_trials" else CELLS["n"]
    expanded = rows.loc[rows.index.repeat(counts)]
    expected = (result.predict(expanded + 1) - result.predict(expanded)).mean()
    weights = counts.to_numpy()
    for call in (
        lambda **given: explain(result, rows[::-1], {"x": 1}, given.get("w")).ame,
        lambda w=None: average_marginal_effects(
            result, rows[::-1], {"x": 1}, sample_weight=w
        )["ame"][0],
        lambda w=None: infer_ame(
            result, rows[::-1], None, {"x": 1}, sample_weight=w
        ).table["ame"][0],
    ):
        with pytest.warns(
            ModelWarning, match=f"{kind}.*be {expected:.3g} .*sample_weight"
        ):
            call()
        assert call(w=weights[::-1]) == pytest.approx(expected)


def test_recorded_weights_are_quiet_where_they_change_nothing():
    sm = pytest.importorskip("statsmodels.api")
    linear = sm.WLS.from_formula("y ~ x", CELLS, weights=CELLS["n"]).fit()
    assert explain(linear, CELLS, {"x": 1}).ame == pytest.approx(linear.params["x"])
    robust = sm.RLM.from_formula("n ~ I(x**2)", CELLS).fit()
    for result, rows in [(robust, CELLS), (cell_model("freq_weights")[0], CELLS[:3])]:
        assert (
            recorded_weights(Responses.of(result, "auto", None), as_table(rows)) is None
        )


@pytest.mark.parametrize("term", ["exposure", "offset"])
def test_a_recorded_exposure(term):
    sm = pytest.importorskip("statsmodels.api")
    years = np.exp(X["b"])
    data = X.assign(y=RNG.poisson(years * np.exp(0.3 * X["a"] - 0.5 * X["b"])))
    terms = {term: years if term == "exposure" else np.log(years)}
    result = sm.Poisson.from_formula("y ~ a + b", data, **terms).fit(disp=0)
    with pytest.warns(
        ModelWarning, match=f"sample_weight.*{term} to undo_preprocessing"
    ):
        explain(result, X, STEP)
    rate = explain(result, X, STEP, sample_weight=years).ame
    counts = explain(*undo_preprocessing(result, X, **terms), STEP).ame
    assert counts == pytest.approx(rate * years.mean())


def test_weights_of_the_other_libraries():
    data = X.assign(y=X["a"] ** 2 + X["b"], w=np.exp(X["a"]), seen=1)[:200]
    models = [
        pytest.importorskip("linearmodels")
        .IV2SLS.from_formula("y ~ I(a**2)", data, weights=data["w"])
        .fit(),
        pytest.importorskip("pyfixest").feols("y ~ I(a**2)", data, weights="w"),
    ]
    for model in models:
        with pytest.warns(ModelWarning, match="fitted with weights"):
            explain(model, data, STEP, compute_nlm=False)


def test_a_model_that_needs_as_many_rows_as_it_was_trained_on():
    def model(rows):
        return rows["a"].to_numpy() * PRICE.to_numpy()

    with pytest.warns(
        ModelWarning, match=r"raises on a few of them \(ValueError: oper"
    ):
        explain(model, X, STEP, compute_nlm=False)


def library(name, attribute, **params):
    return getattr(pytest.importorskip(name), attribute)(**params)


def boosted(name, attribute, **params):
    quiet = {
        "lightgbm": {"verbose": -1, "n_jobs": 1},
        "xgboost": {"n_jobs": 1},
        "catboost": {"verbose": 0, "allow_writing_files": False},
    }
    return library(name, attribute, n_estimators=3, **quiet.get(name, {}), **params)


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (
            lambda: boosted("lightgbm", "LGBMRegressor", objective="quantile"),
            "0.9 quantile",
        ),
        (
            lambda: boosted(
                "lightgbm", "LGBMRegressor", objective="quantile", alpha=0.2
            ),
            "0.2 quantile",
        ),
        (lambda: boosted("lightgbm", "LGBMRegressor", objective="mae"), "median"),
        (
            lambda: boosted(
                "xgboost",
                "XGBRegressor",
                objective="reg:quantileerror",
                quantile_alpha=0.9,
            ),
            "0.9 quantile",
        ),
        (
            lambda: boosted("xgboost", "XGBRegressor", objective="reg:absoluteerror"),
            "median",
        ),
        (
            lambda: boosted(
                "catboost", "CatBoostRegressor", loss_function="Quantile:alpha=0.9"
            ),
            "0.9 quantile",
        ),
        (
            lambda: boosted(
                "catboost", "CatBoostRegressor", loss_function="Expectile:alpha=0.8"
            ),
            "0.8 expectile",
        ),
        (
            lambda: needs_pygam().ExpectileGAM(expectile=0.8, n_splines=5),
            "0.8 expectile",
        ),
    ],
)
def test_a_response_that_is_no_mean_is_named(make, name):
    assert str(Responses.of(make().fit(X, PRICE), "auto", None)) == f"predicted {name}"


def test_the_debiased_method_warns_of_a_quantile():
    model = boosted("lightgbm", "LGBMRegressor", objective="quantile").fit(X, PRICE)
    with pytest.warns(
        (ModelWarning, InferenceWarning), match="(?s)0.9 quantile.*bootstrap"
    ):
        infer_ame(model, X, PRICE, STEP, method="debiased", cv=2, random_state=0)


@pytest.mark.filterwarnings("ignore::Warning:flaml")
def test_flaml_as_a_regressor():
    pytest.importorskip("lightgbm")
    model, y = library("flaml", "AutoML"), np.log(PRICE)
    model.fit(
        X,
        y,
        task="regression",
        max_iter=2,
        estimator_list=["lgbm"],
        verbose=0,
        n_jobs=1,
    )
    effects = explain(model, X, STEP, compute_nlm=False)
    assert effects.response == "prediction"
    assert effects.fme == pytest.approx(
        model.predict(stepped(X, STEP)) - model.predict(X)
    )
    row = infer_ame(model, X, y, STEP, cv=2, random_state=0).table.iloc[0]
    assert row["ci_low"] < 0.15 < row["ci_high"]


@pytest.mark.filterwarnings("ignore::Warning:flaml")
def test_a_refit_of_flaml_ends_without_its_time_budget():
    pytest.importorskip("lightgbm")
    model = library("flaml", "AutoML", verbose=0, n_jobs=1)
    model.fit(X, PRICE, task="regression", time_budget=0.2, estimator_list=["lgbm"])
    settings = blank_copy(model, {}).get_params()
    assert settings["task"] == "regression"
    assert 1 <= settings["max_iter"] < 100


def test_glum_reads_by_position_unless_it_has_a_formula():
    model = library("glum", "GeneralizedLinearRegressor").fit(X, PRICE)
    with pytest.raises(ValueError, match="fitted on the order 'a', 'b'"):
        explain(model, X[["b", "a"]], STEP)
    model = library("glum", "GeneralizedLinearRegressor", formula="np.log(y) ~ a + b")
    effects = explain(model.fit(X.assign(y=PRICE)), X[["b", "a"]], STEP)
    assert effects.ame == pytest.approx(model.coef_[0] / 2)
    assert effects.response == "predicted log(y)"
