"""Offsets and exposures, against each library's own way of predicting with them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, PoissonRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfme._models.libraries import adapt
from skfme._models.offsets import (
    check_offset,
    offset_fit_arguments,
    predict_with_offsets,
)
from tests.models.optional import needs_pygam

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(200, 2)), columns=["a", "b"])
EXPOSURE = RNG.uniform(1, 5, 200)
OFFSET = np.log(EXPOSURE)
COUNTS = RNG.poisson(EXPOSURE * np.exp(0.4 * X["a"]))
FLAGS = (COUNTS > 2).astype(int)


def fitted(model, y=COUNTS, **offsets):
    y, params = offset_fit_arguments(model, y, {}, **offsets)
    return model.fit(X, y, **params)


@pytest.mark.parametrize(
    "params",
    [
        {"objective": "l2"},
        {"objective": "l2", "reg_sqrt": True},
        {"objective": "poisson"},
        {"objective": "tweedie"},
        {"objective": "binary", "sigmoid": 2},
        {"objective": "xentropy"},
        {"objective": "xentlambda"},
    ],
    ids=str,
)
def test_lightgbm_predicts_what_it_scored_in_training(params):
    lgb, seen = pytest.importorskip("lightgbm"), []

    def keep(predictions, _):
        seen.append(predictions.copy())
        return "none", 0.0, True

    y = FLAGS if params["objective"][0] in "bx" else COUNTS
    data = lgb.Dataset(X, y, init_score=OFFSET)
    params = {**params, "verbose": -1, "num_threads": 1}
    booster = lgb.train(params, data, 3, valid_sets=[data], feval=keep)
    assert_allclose(
        predict_with_offsets(booster, "predict", X, offset=OFFSET), seen[-1], 1e-6
    )


@pytest.fixture(params=["lightgbm", "xgboost", "catboost"])
def boosting(request):
    """Make a small Poisson regressor or a classifier of each library."""
    library = pytest.importorskip(request.param)
    prefix, poisson, options = {
        "lightgbm": ("LGBM", "poisson", {"verbose": -1, "n_jobs": 1}),
        "xgboost": ("XGB", "count:poisson", {"n_jobs": 1}),
        "catboost": (
            "CatBoost",
            "Poisson",
            {"verbose": 0, "allow_writing_files": False, "thread_count": 1},
        ),
    }[request.param]

    def make(kind):
        loss = {"objective": poisson} if kind == "Regressor" else {}
        return getattr(library, prefix + kind)(
            n_estimators=20, learning_rate=0.3, max_depth=2, **options, **loss
        )

    return make


def test_boosted_counts_match_y_and_are_proportional_to_the_exposure(boosting):
    model = fitted(
        make_pipeline(
            StandardScaler().set_output(transform="pandas"), boosting("Regressor")
        ),
        offset=OFFSET + 0.5,
    )
    counts = predict_with_offsets(model, "predict", X, offset=OFFSET + 0.5)
    assert counts.mean() == pytest.approx(COUNTS.mean(), rel=0.03)
    rates = predict_with_offsets(model, "predict", X, offset=np.full(200, 0.5))
    assert_allclose(counts, rates * EXPOSURE, 1e-5)


def test_the_methods_of_a_boosted_classifier_agree(boosting):
    model = fitted(boosting("Classifier"), FLAGS, offset=OFFSET)
    margin, shares, labels = (
        predict_with_offsets(model, method, X, offset=OFFSET)
        for method in ("decision_function", "predict_proba", "predict")
    )
    at_zero = predict_with_offsets(model, "decision_function", X, offset=0 * OFFSET)
    assert_allclose(margin - at_zero, OFFSET, atol=1e-5)
    assert_allclose(shares, np.column_stack([expit(-margin), expit(margin)]), 1e-4)
    assert_array_equal(labels, margin > 0)
    with pytest.raises(ValueError, match="offset was given, but the model"):
        check_offset(boosting("Classifier").fit(X, COUNTS % 3))


def test_only_xgboost_replaces_its_base_score(boosting):
    model = boosting("Regressor").fit(X, COUNTS)
    at_zero = predict_with_offsets(model, "predict", X, offset=0 * OFFSET)
    is_same = np.allclose(at_zero, model.predict(X))
    assert is_same != adapt(model).offset_replaces_base_score


@pytest.mark.parametrize("name", ["GLM", "NegativeBinomialP", "TruncatedLFPoisson"])
def test_statsmodels_gives_its_fitted_values(name):
    sm = pytest.importorskip("statsmodels.api")
    design, y = sm.add_constant(X), COUNTS + RNG.poisson(1, 200) * COUNTS + 1
    options = {"family": sm.families.Poisson()} if name == "GLM" else {}
    result = getattr(sm, name)(y, design, exposure=EXPOSURE, **options).fit(
        method="nm", maxiter=2000, disp=0
    )
    for given in ({"exposure": EXPOSURE}, {"offset": OFFSET}):
        values = predict_with_offsets(result, "predict", design, **given)
        assert_allclose(values, result.predict())


def test_a_weighted_rate_is_the_same_fit_as_an_offset():
    glum = pytest.importorskip("glum")
    glm = glum.GeneralizedLinearRegressor(family="poisson", alpha=0, gradient_tol=1e-8)
    expected = clone(glm).fit(X, COUNTS, offset=OFFSET).predict(X, offset=OFFSET)
    rate = PoissonRegressor(alpha=0, tol=1e-10)
    search = GridSearchCV(make_pipeline(StandardScaler(), rate), {}, cv=2)
    for model, given in [(glm, {"offset": OFFSET}), (search, {"exposure": EXPOSURE})]:
        values = predict_with_offsets(fitted(model, **given), "predict", X, **given)
        assert_allclose(values, expected, 1e-5)


def test_pygam_gives_what_its_own_exposure_does():
    pygam = needs_pygam()
    own = pygam.PoissonGAM(n_splines=5).fit(X, COUNTS, exposure=EXPOSURE)
    model = fitted(pygam.PoissonGAM(n_splines=5), exposure=EXPOSURE)
    values = predict_with_offsets(model, "predict", X, exposure=EXPOSURE)
    assert_allclose(values, own.predict(X, exposure=EXPOSURE), 1e-4)


def test_the_users_weights_are_multiplied_by_the_exposure():
    given = {"sample_weight": np.arange(200)}
    y, params = offset_fit_arguments(
        PoissonRegressor(), COUNTS, given, exposure=EXPOSURE
    )
    assert_allclose(y * params["sample_weight"], COUNTS * np.arange(200))
    assert_array_equal(given["sample_weight"], np.arange(200))


def test_models_that_cannot_take_them_are_refused():
    with pytest.raises(ValueError, match=r"\(PoissonRegressor\) has none.*exposure"):
        check_offset(make_pipeline(StandardScaler(), PoissonRegressor()))
    with pytest.raises(TypeError, match="takes no sample_weight"):
        fitted(KNeighborsRegressor(), exposure=EXPOSURE)
    model = LogisticRegression().fit(X, FLAGS)
    with pytest.raises(ValueError, match="predict_proba gives a probability"):
        predict_with_offsets(model, "predict_proba", X, exposure=EXPOSURE)
