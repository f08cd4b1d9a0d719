"""What a `PreprocessedModel` declares, and how it and other models are refitted."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LassoCV, LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold, PredefinedSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import ExtraTreeRegressor

from skfme import average_marginal_effects, infer_ame, undo_preprocessing
from skfme._inference.refits import Refitter
from skfme._models import columns_read, declared_inputs, describe
from skfme._table import as_table

rng = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "town_b": np.arange(400) % 3 == 1,
        "town_c": np.arange(400) % 3 == 2,
        "age": rng.uniform(20, 60, 400),
        "store": rng.integers(0, 6, 400),
        "treated": rng.integers(0, 2, 400),
    }
).eval("age_squared = age**2")
# The treated are watched ten times as long, and have the same rate.
YEARS = 1 + 9.0 * X["treated"].to_numpy()
Y = rng.poisson(YEARS * (1 + X["store"] % 2))
ROWS = rng.integers(0, 400, 300)


def test_declarations_are_followed_through_the_wrapper():
    columns = make_column_transformer(
        (OneHotEncoder(), ["store"]), (SimpleImputer(missing_values=-9), ["age"])
    )
    estimator = make_pipeline(columns, LinearRegression()).fit(X, Y)
    dummies = {"town": ["town_b", "town_c"]}
    model, data = undo_preprocessing(estimator, X, dummies=dummies, exposure=YEARS)
    for table in (data, data[data.columns[::-1]]):
        declared, names = declared_inputs(model, as_table(table)), table.columns
        assert {names[i] for i in declared.categorical} == {"town", "store"}
        assert {names[i]: v for i, v in declared.missing_codes.items()} == {"age": -9}
        assert [names[i] for i in declared.fixed] == ["exposure"]
        assert_allclose(describe(model).terms(table)[1], YEARS)
        read = {names[i] for i in columns_read(model, as_table(table))}
        assert read == {"age", "store", "exposure"}


def test_in_an_array_the_codes_are_set_and_the_exposure_stays():
    array = X.to_numpy(dtype=float)
    estimator = LinearRegression().fit(array, Y / YEARS)
    model, data = undo_preprocessing(estimator, array, exposure=YEARS)
    table = average_marginal_effects(model, data)
    assert set(table["feature"]) == set(range(data.shape[1] - 1))
    assert table["step"][table["feature"] == 0].tolist() == [0, 1, 2]


def refitted(model, data, fit_params=None):
    return Refitter.of(model, as_table(data), Y, fit_params).fit(ROWS, seed=0)


def test_a_refit_has_the_exposure_of_its_rows():
    def fit(rows, weights):
        rates, weights = (Y / YEARS)[rows], (YEARS * weights)[rows]
        return Ridge().fit(X.iloc[rows], rates, sample_weight=weights)

    weights = rng.uniform(1, 2, 400)
    model, data = undo_preprocessing(fit(slice(None), weights), X, exposure=YEARS)
    again = refitted(model, data, {"sample_weight": weights})
    assert_allclose(again.predict(data), fit(ROWS, weights).predict(X) * YEARS)


def lightgbm_fit(rows):
    make = pytest.importorskip("lightgbm").LGBMRegressor
    model = make(
        objective="poisson", n_estimators=5, min_data_per_group=5, verbose=-1, n_jobs=1
    )
    offset = np.log(YEARS[rows])
    model.fit(X.iloc[rows], Y[rows], init_score=offset, categorical_feature=["store"])
    return model, model.predict(X) * YEARS


def xgboost_fit(rows):
    make = pytest.importorskip("xgboost").XGBRegressor
    model = make(objective="count:poisson", n_estimators=5, n_jobs=1)
    model.fit(X.iloc[rows], Y[rows], base_margin=np.log(YEARS[rows]))
    return model, model.predict(X, base_margin=np.log(YEARS))


def catboost_fit(rows):
    make = pytest.importorskip("catboost").CatBoostRegressor
    quiet = {"verbose": 0, "allow_writing_files": False, "thread_count": 1}
    model = make(
        objective="Poisson", iterations=5, learning_rate=0.1, random_seed=0, **quiet
    )
    model.fit(
        X.iloc[rows], Y[rows], baseline=np.log(YEARS[rows]), cat_features=["store"]
    )
    return model, model.predict(X) * YEARS


def glum_fit(rows):
    model = pytest.importorskip("glum").GeneralizedLinearRegressor(family="poisson")
    model.fit(X.iloc[rows], Y[rows], offset=np.log(YEARS[rows]))
    return model, model.predict(X) * YEARS


OFFSETS = {
    "init_score": lightgbm_fit,
    "base_margin": xgboost_fit,
    "baseline": catboost_fit,
    "offset": glum_fit,
}


@pytest.mark.parametrize("argument", OFFSETS)
def test_a_refit_has_the_offset_of_its_rows(argument):
    estimator, _ = OFFSETS[argument](slice(None))
    model, data = undo_preprocessing(estimator, X, offset=np.log(YEARS))
    _, expected = OFFSETS[argument](ROWS)
    assert_allclose(refitted(model, data).predict(data), expected, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::skfme.exceptions.ModelWarning")
@pytest.mark.parametrize("argument", OFFSETS)
def test_the_debiased_method_refuses_an_offset_in_fit_params(argument):
    estimator, _ = OFFSETS[argument](slice(None))
    fit_params = {argument: np.log(YEARS)}
    with pytest.raises(ValueError, match=r"undo_preprocessing\(estimator, X, offset="):
        infer_ame(
            estimator, X, Y, ["treated"], method="debiased", fit_params=fit_params
        )


def test_with_its_offset_declared_a_longer_watch_is_no_effect():
    rates = 1 + X["store"] % 2
    treated = rng.random(400) < 0.5
    years = np.where(rng.random(400) < 0.2 + 0.6 * treated, 10.0, 1.0)
    rows, y = pd.DataFrame({"treated": treated}), rng.poisson(years * rates)
    estimator = pytest.importorskip("glum").GeneralizedLinearRegressor(family="poisson")
    estimator.fit(rows, y, offset=np.log(years))
    model, data = undo_preprocessing(estimator, rows, offset=np.log(years))
    table = infer_ame(model, data, y, method="debiased", random_state=0).table
    assert y[treated].mean() - y[~treated].mean() > 6
    assert table["ci_low"].between(-4, 0).all()
    assert table["ci_high"].between(0, 4).all()


@pytest.mark.parametrize("wrap", [FrozenEstimator, lambda model: model])
def test_the_estimator_in_the_wrapper_is_seeded_and_refitted(wrap):
    tree = ExtraTreeRegressor(max_depth=3).fit(X, Y)
    model, data = undo_preprocessing(wrap(tree), X)
    first, again = (refitted(model, data).estimator_ for _ in range(2))
    assert first.random_state == again.random_state is not None
    assert first.tree_.n_node_samples[0] == len(ROWS)
    assert tree.random_state is None


@pytest.mark.parametrize("method", ["debiased", "bootstrap"])
@pytest.mark.parametrize(
    "model",
    [
        LassoCV(cv=KFold(3, shuffle=True), eps=0.1),
        GridSearchCV(Ridge(), {"alpha": [1, 9]}, cv=PredefinedSplit(X["treated"] - 1)),
        GridSearchCV(Ridge(), {"alpha": [1, 9]}, cv=list(KFold(2).split(X))),
    ],
    ids=["shuffled", "predefined", "listed"],
)
@pytest.mark.filterwarnings("ignore:.*resamples")
def test_an_interval_with_a_splitter_in_the_model_can_be_repeated(model, method):
    rows = X[["age", "treated"]]
    y = 0.2 * X["age"] + np.random.default_rng(0).normal(size=400) / 2
    options = {"method": method, "n_resamples": 5, "cv": 2, "random_state": 0}
    model.fit(rows, y)
    first, again = (infer_ame(model, rows, y, {"age": 1}, **options) for _ in range(2))
    pd.testing.assert_frame_equal(first.table, again.table, check_exact=True)
    assert first.table["estimate"][0] == pytest.approx(0.2, abs=0.05)
