"""Every part of skfme on a wrapped model, against the same model written by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import LinearRegression, PoissonRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skfme
from skfme import (
    CAMERegressor,
    FMEExplainer,
    SetTo,
    average_marginal_effects,
    infer_ame,
    undo_preprocessing,
)
from tests.helpers import nlm_on_grid
from tests.preprocessing.tables import outcome, prepare, raw_table

RAW = raw_table()
X, Y = prepare(RAW), outcome(RAW)
YEARS = np.random.default_rng(2).uniform(0.5, 3, len(X))
COUNTS = np.random.default_rng(3).poisson(2 * Y * YEARS)
REGION = {"region": {"east": None, "north": "region_north", "west": "region_west"}}
STEPS = {"age": 2, "income": 3, "region": "west"}
FORMULA = "age + income + female + region + I(age**2) + np.log(income) + female:age"


class ByHand(RegressorMixin, BaseEstimator):
    """A log-linear model of the raw table, or a Poisson model with its exposure."""

    def fit(self, raw, y):
        X = prepare(raw[list(RAW)])
        if "exposure" in raw:
            years = raw["exposure"]
            self.model_ = poisson().fit(
                X, y / years, poissonregressor__sample_weight=years
            )
        else:
            self.model_ = LinearRegression().fit(X, np.log(y))
        return self

    def predict(self, raw):
        values = self.model_.predict(prepare(raw[list(RAW)]))
        return (
            values * raw["exposure"].to_numpy() if "exposure" in raw else np.exp(values)
        )


def poisson():
    return make_pipeline(StandardScaler(), PoissonRegressor(solver="newton-cholesky"))


def both(kind="log"):
    """Return the wrapped model, its twin, the raw table and the outcome."""
    if kind == "log":
        twin, y, arguments = ByHand().fit(RAW, Y), Y, {"y_transform": "log"}
    else:
        twin = ByHand().fit(RAW.assign(exposure=YEARS), COUNTS)
        y, arguments = COUNTS, {"exposure": YEARS}
    model, data = undo_preprocessing(twin.model_, X, dummies=REGION, **arguments)
    return model, twin, data, y


@pytest.mark.parametrize("check", [None, "envelope", "neighbors", "conditional"])
def test_the_explainer_with_each_check(check):
    model, twin, data, _ = both()
    own, other = (
        FMEExplainer(one, {"age": 8}, extrapolation=check).fit(data)
        for one in (model, twin)
    )
    own, other = pickle.loads(pickle.dumps(own)).explain(data), other.explain(data)
    np.testing.assert_allclose(own.fme, other.fme)
    np.testing.assert_allclose(own.nlm, other.nlm, rtol=1e-6)
    assert np.isnan(own.fme).any() == (check is not None)


def test_the_closed_form_of_a_square(container):
    own = X[["age", "agesq", "region_north", "region_west"]]
    y = 3 * own["age"] - 0.5 * own["agesq"] + 7 * own["region_west"]
    own = container(own)
    model, data = undo_preprocessing(LinearRegression().fit(own, y), own)
    steps = {0: 0.5, 1: SetTo(2 if isinstance(own, np.ndarray) else "west")}
    table = average_marginal_effects(model, data, steps)
    np.testing.assert_allclose(table["ame"], [1.5 - 0.5 * (X["age"].mean() + 0.25), 7])


@pytest.mark.parametrize("kind", ["log", "exposure"])
def test_the_default_table_moves_every_feature_but_the_exposure(kind):
    model, twin, data, _ = both(kind)
    options = {"step_unit": "auto", "contrasts": "reference", "ratio": True}
    assert_frame_equal(
        average_marginal_effects(model, data, **options),
        average_marginal_effects(twin, data, list(RAW), **options),
    )


@pytest.mark.parametrize("kind", ["log", "exposure"])
def test_the_other_questions(kind):
    model, twin, data, y = both(kind)
    for question, features, options in [
        (skfme.average_predictions, ["age", "region"], {"n_values": 4}),
        (skfme.interaction_effects, STEPS, {"step_unit": "raw"}),
        (skfme.required_steps, ["age", "region"], {"at_least": np.mean(y)}),
    ]:
        own, other = (
            question(m, data[:40], features, **options) for m in (model, twin)
        )
        assert_frame_equal(own, other)
    for table in (
        skfme.average_predictions(model, data, n_values=3)["feature"],
        skfme.interaction_effects(model, data)[["feature_a", "feature_b"]],
    ):
        assert set(np.ravel(table)) == set(RAW)


def test_subgroups_speak_of_raw_features():
    model, _, data, _ = both()
    effects = FMEExplainer(model, {"age": 1}).fit(data).explain(data)
    subgroups = CAMERegressor(n_subgroups=2).fit(data, effects.fme)
    young = subgroups.predict(data) > effects.ame
    assert data["age"][young].max() < data["age"][~young].min()


def test_displays():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    model, _, data, _ = both()
    fme = FMEExplainer(model, {"age": 1}, compute_nlm=False).fit(data).explain(data).fme
    for display in (
        skfme.FMEDisplay.from_estimator(model, data, {"age": 1}),
        skfme.AMEDisplay.from_estimator(model, data, STEPS),
        skfme.CAMEDisplay.from_estimator(
            CAMERegressor(n_subgroups=2).fit(data, fme), data, fme
        ),
    ):
        display.figure_.draw_without_rendering()
        texts = " ".join(t.get_text() for t in display.figure_.findobj(pyplot.Text))
        assert "age" in texts
        assert "agesq" not in texts
        pyplot.close(display.figure_)


@pytest.mark.parametrize("kind", ["log", "exposure"])
def test_refits_get_the_outcome_and_the_exposure_of_their_rows(kind):
    model, twin, data, y = both(kind)
    steps = {"age": 2, "region": "west"}
    for options in ({"method": "debiased"}, {"method": "bootstrap", "n_resamples": 10}):
        own, other = (
            infer_ame(one, data, y, steps, random_state=0, **options).table
            for one in (model, twin)
        )
        assert_frame_equal(own, other)


@pytest.mark.parametrize("kind", ["plain", "exposure", "offset", "logit"])
def test_the_delta_method_equals_that_of_the_formula(kind):
    sm = pytest.importorskip("statsmodels.api")
    poisson = {"family": sm.families.Poisson()}
    y, cls, settings, arguments = {
        "plain": (Y, sm.OLS, {}, {}),
        "logit": (1 * (COUNTS > 2), sm.GLM, {"family": sm.families.Binomial()}, {}),
        "exposure": (COUNTS, sm.GLM, poisson, {"exposure": YEARS}),
        "offset": (COUNTS, sm.GLM, poisson, {"offset": np.log(YEARS)}),
    }[kind]
    own = sm.add_constant(X)
    result = cls(y, own, **settings, **arguments).fit()
    formula = cls.from_formula(
        f"y ~ {FORMULA}", RAW.assign(y=y), **settings, **arguments
    ).fit()
    model, data = undo_preprocessing(result, own, dummies=REGION, **arguments)
    np.testing.assert_allclose(model.predict(data), result.fittedvalues)
    table = infer_ame(model, data, y, {"age": 2}).table
    if arguments:  # from the coefficients: mu = exposure * exp(X b)
        after = sm.add_constant(prepare(RAW.assign(age=RAW["age"] + 2)))
        ends = [YEARS * np.exp(rows @ result.params) for rows in (own, after)]
        gradient = (ends[1] @ after - ends[0] @ own) / len(own)
        se = np.sqrt(gradient @ result.cov_params() @ gradient)
        np.testing.assert_allclose(
            table[["ame", "se"]], [[np.mean(ends[1] - ends[0]), se]], 1e-5
        )
        formula, raw = undo_preprocessing(formula, RAW, **arguments)
    else:
        raw = RAW
    assert_frame_equal(
        infer_ame(model, data, y, STEPS).table,
        infer_ame(formula, raw, y, STEPS).table,
    )


def test_the_tree_engine_follows_the_curved_path():
    pytest.importorskip("numba")
    booster = GradientBoostingRegressor(n_estimators=20, random_state=0).fit(
        X, np.log(Y)
    )
    model, data = undo_preprocessing(booster, X, dummies=REGION, y_transform="log")

    def by_hand(raw):
        return np.exp(booster.predict(prepare(raw)))

    step, few = {"income": 8}, data[:12]
    explainer = FMEExplainer(model, step, engine="trees").fit(data)
    np.testing.assert_allclose(
        explainer.explain(few).nlm,
        nlm_on_grid(by_hand, few, step, 4000),
        atol=0.01,
        rtol=0.01,
    )
    assert_frame_equal(
        average_marginal_effects(model, data, STEPS, engine="trees"),
        average_marginal_effects(by_hand, data, STEPS),
    )


def fitted_with_offset(library):
    """Return the mean that a library itself predicts, and its Poisson model."""
    module, offset = pytest.importorskip(library), np.log(YEARS)
    if library == "xgboost":
        model = module.XGBRegressor(objective="count:poisson", n_estimators=8, n_jobs=1)
        return model.fit(X, COUNTS, base_margin=offset).predict(
            X, base_margin=offset
        ), model
    if library == "lightgbm":
        model = module.LGBMRegressor(
            objective="poisson", n_estimators=8, verbose=-1, n_jobs=1
        )
        return model.fit(X, COUNTS, init_score=offset).predict(X) * YEARS, model
    if library == "glum":
        model = module.GeneralizedLinearRegressor(family="poisson", alpha=0.1)
        return model.fit(X, COUNTS, offset=offset).predict(X, offset=offset), model
    model = module.CatBoostRegressor(
        8, loss_function="Poisson", verbose=0, allow_writing_files=False, thread_count=1
    )
    return model.fit(X, COUNTS, baseline=offset).predict(X) * YEARS, model


@pytest.mark.parametrize("library", ["xgboost", "lightgbm", "catboost", "glum"])
def test_an_offset_in_each_library(library):
    expected, estimator = fitted_with_offset(library)
    model, data = undo_preprocessing(estimator, X, offset=np.log(YEARS))
    for fitted in (model, clone(model).fit(data, COUNTS)):
        np.testing.assert_allclose(fitted.predict(data), expected, rtol=1e-5)
    effects = FMEExplainer(model, {"age": 9}, compute_nlm=False).fit(data).explain(data)
    after = model.predict(data.assign(age=data["age"] + 9))
    np.testing.assert_allclose(effects.fme, after - expected, atol=1e-4)


def test_a_clone_keeps_the_categories_of_catboost():
    catboost = pytest.importorskip("catboost")
    own = X.assign(kind=np.tile(["a", "b", "c"], 100))
    estimator = catboost.CatBoostRegressor(5, verbose=0, allow_writing_files=False)
    model, data = undo_preprocessing(estimator.fit(own, Y, cat_features=["kind"]), own)
    refitted = clone(model).fit(data, Y)
    np.testing.assert_allclose(refitted.predict(data), estimator.predict(own))


def test_a_survival_model():
    lifelines = pytest.importorskip("lifelines")
    rng = np.random.default_rng(0)
    y = pd.DataFrame(
        {"time": rng.exponential(1 / Y), "event": rng.random(len(X)) < 0.8}
    )
    cox = lifelines.CoxPHFitter().fit(X.join(y), "time", "event")
    model, data = undo_preprocessing(cox, X)
    before, after = (
        cox.predict_survival_function(prepare(raw), [0.5]).to_numpy()
        for raw in (RAW, RAW.assign(age=RAW["age"] + 5))
    )
    table = infer_ame(
        model, data, y, {"age": 5}, target=0.5, n_resamples=5, random_state=0
    ).table
    np.testing.assert_allclose(table["ame"], np.mean(before - after))
    assert table["ci_low"][0] < table["ame"][0] < table["ci_high"][0]
