"""Models of other libraries need no wrapper."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import StackingRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR, LinearSVC

from skfme import FMEExplainer, average_marginal_effects, bootstrap_ame
from skfme.datasets import load_bikes
from skfme.exceptions import StepWarning
from tests.helpers import explain, stepped
from tests.models.optional import needs_pygam

X, Y = load_bikes(return_X_y=True)
NUMBERS = X[["temp", "humidity", "windspeed"]]
BUSY = np.where(Y > 5000, "busy", "calm")


def assert_two_predictions(model, predict, X, step, atol=1e-9, **options):
    effects = explain(model, X, step, nlm_intervals=1, **options)
    assert_allclose(effects.fme, predict(stepped(X, step)) - predict(X), atol=atol)
    assert np.isfinite(effects.nlm).any()


def assert_rain(model, predict, atol=1e-9, **options):
    rainy = X.copy()
    rainy.loc[:, "weather"] = "rain"
    fme = np.where(X["weather"] == "rain", np.nan, predict(rainy) - predict(X))
    effects = explain(model, X, {"weather": "rain"}, batch_size=50, **options)
    assert_allclose(effects.fme, fme, atol=atol)
    table = average_marginal_effects(model, X, **options).set_index("step")
    assert table["ame"]["rain"] == pytest.approx(np.nanmean(fme), abs=atol)
    assert abs(np.nanmean(fme)) > 10 * atol


def booster(library, kind):
    module = pytest.importorskip(library)
    name, options = {
        "xgboost": ("XGB", {"enable_categorical": True}),
        "lightgbm": (
            "LGBM",
            {"verbose": -1, "min_data_per_group": 5, "min_child_samples": 5},
        ),
        "catboost": (
            "CatBoost",
            {"cat_features": list(X)[:6], "verbose": 0, "allow_writing_files": False},
        ),
    }[library]
    return getattr(module, name + kind)(n_estimators=30, **options)


@pytest.mark.parametrize("engine", ["auto", "predict"])
@pytest.mark.parametrize("library", ["xgboost", "lightgbm", "catboost"])
def test_boosters_with_native_categories(library, engine):
    model = booster(library, "Regressor").fit(X, Y)
    options = {"engine": engine, "atol": 0.01 if library == "xgboost" else 1e-8}
    assert_two_predictions(model, model.predict, X, {"temp": 5}, **options)
    assert_rain(model, model.predict, **options)
    explainer = FMEExplainer(model, {"temp": 5}, engine=engine).fit(X)
    assert explainer.engine_ == ("trees" if engine == "auto" else "predict")


@pytest.mark.parametrize("library", ["xgboost", "lightgbm", "catboost"])
def test_boosted_classifiers_as_probability_and_margin(library):
    model = booster(library, "Classifier").fit(X, (Y > 5000).astype(int))

    def probability(X):
        return model.predict_proba(X)[:, 1].astype(float)

    def margin(X):
        return np.log(probability(X) / (1 - probability(X)))

    assert_rain(model, probability, atol=1e-5)
    options = {
        "response_method": "decision_function",
        "engine": "predict",
        "atol": 1e-3,
    }
    assert_two_predictions(model, margin, X, {"temp": 5}, **options)


def test_statsmodels_from_formulas():
    sm = pytest.importorskip("statsmodels.api")
    data = X.assign(count=Y)
    ols = sm.OLS.from_formula("count ~ temp + I(temp**2) + weather", data).fit()
    linear, square = ols.params.iloc[-2:]
    fme = explain(ols, X, {"temp": 1}).fme
    assert_allclose(fme, linear + square * (2 * X["temp"] + 1), atol=1e-8)
    with pytest.warns(StepWarning, match="formula does not read .season"):
        assert_rain(ols, ols.predict)

    glm = sm.GLM.from_formula(
        "count ~ temp + weather", data, family=sm.families.Poisson()
    )
    glm = glm.fit()
    fme = explain(glm, X, {"temp": 1}).fme
    assert_allclose(fme, glm.fittedvalues * np.expm1(glm.params["temp"]))


def test_statsmodels_from_arrays():
    sm = pytest.importorskip("statsmodels.api")
    rows = sm.add_constant(NUMBERS.to_numpy())
    ols = sm.OLS(Y.to_numpy(), rows).fit()
    assert_allclose(explain(ols, rows, {1: 5}).fme, 5 * ols.params[1])
    glm = sm.GLM(1.0 * (Y > 5000), rows, family=sm.families.Binomial()).fit()
    assert_two_predictions(
        glm, lambda X: 1 / (1 + np.exp(-X @ glm.params)), rows, {1: 5}
    )


def test_pygam():
    pygam = needs_pygam()
    rows = NUMBERS.to_numpy()
    model = pygam.LinearGAM(n_splines=6).fit(rows, Y)
    assert_two_predictions(model, model.predict, rows, {0: 5})
    model = pygam.LogisticGAM(n_splines=5).fit(rows, Y > 5000)
    assert_two_predictions(model, model.predict_proba, rows, {0: 5})


def test_bootstrap_of_models_that_clone_fails_on():
    rows = NUMBERS.to_numpy()
    gam = needs_pygam().LinearGAM(n_splines=6).fit(rows, Y)
    for explainer, data in (
        (FMEExplainer(gam, {0: 5}), rows),
        (FMEExplainer(booster("catboost", "Regressor").fit(X, Y), {"temp": 5}), X),
    ):
        result = bootstrap_ame(explainer, data, Y, n_resamples=5, random_state=0)
        assert 0 < result.se < result.ame
        assert result.replicates.mean() == pytest.approx(result.ame, rel=0.3)


def test_calibrated_classifier():
    model = CalibratedClassifierCV(make_pipeline(StandardScaler(), LinearSVC()))
    model.fit(NUMBERS, BUSY)
    assert_two_predictions(
        model,
        lambda X: model.predict_proba(X)[:, 0],
        NUMBERS,
        {"temp": 5},
        target="busy",
    )


@pytest.mark.parametrize(
    "model",
    [
        TransformedTargetRegressor(Ridge(), func=np.log, inverse_func=np.exp),
        StackingRegressor([("ridge", Ridge()), ("svr", SVR())], cv=2),
        GridSearchCV(SVR(), {"C": [1, 100]}, cv=2),
    ],
    ids=lambda model: type(model).__name__,
)
def test_meta_estimators(model):
    model.fit(NUMBERS, Y)
    assert_two_predictions(model, model.predict, NUMBERS, {"temp": 5})
