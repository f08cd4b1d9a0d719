"""Which models count as fitted, and how a model is fitted again."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from pandas.testing import assert_frame_equal
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LassoCV, LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    KFold,
    PredefinedSplit,
    ShuffleSplit,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import ExtraTreeRegressor

from skfme import FMEExplainer, average_marginal_effects, bootstrap_ame
from skfme._models import blank_copy, refit, refuse_fit_offsets
from tests.helpers import stepped
from tests.models.optional import needs_pygam

rng = np.random.default_rng(0)
X = pd.DataFrame({"x": rng.normal(size=300), "store": rng.integers(0, 12, 300)})
Y = X["x"] * (X["store"] % 2) * 4 + rng.normal(size=300)
CATBOOST = {"verbose": 0, "allow_writing_files": False, "thread_count": 1}


class Wrapper(RegressorMixin, BaseEstimator):
    """Its `fit` sets no attribute that ends in an underscore."""

    def fit(self, X, y):
        self.model = LinearRegression().fit(X, y)
        return self

    def predict(self, X):
        return self.model.predict(X)


class Holder(RegressorMixin, BaseEstimator):
    """It fits its parameter in place."""

    def __init__(self, model):
        self.model = model

    def fit(self, X, y):
        self.model.fit(X, y)
        return self

    def predict(self, X):
        return self.model.predict(X)


def by_hand(model):
    def predict(X):
        has_classes = hasattr(model, "predict_proba")
        return model.predict_proba(X)[:, 1] if has_classes else model.predict(X)

    return np.mean(predict(stepped(X, {"x": 1})) - predict(X))


@pytest.mark.parametrize(
    "make",
    [
        lambda: Wrapper().fit(X, Y),
        lambda: Holder(LinearRegression().fit(X, Y)),
        lambda: FixedThresholdClassifier(LogisticRegression().fit(X, Y > 0)),
        lambda: FixedThresholdClassifier(
            FrozenEstimator(LogisticRegression().fit(X, Y > 0))
        ),
    ],
    ids=range(4),
)
@pytest.mark.parametrize("y", [None, Y < 0], ids=["without y", "with y"])
@pytest.mark.filterwarnings(
    "ignore:y is on another scale"
)  # so that a refit would show
def test_a_model_that_predicts_is_fitted(make, y):
    model = make()
    if not hasattr(model, "classes_") and hasattr(model, "threshold"):
        pytest.importorskip(
            "sklearn", minversion="1.7"
        )  # before, it cannot predict yet
    explainer = FMEExplainer(model, {"x": 1}).fit(X, y)
    assert explainer.estimator_ is model
    assert explainer.explain(X).ame == pytest.approx(by_hand(model))
    table = average_marginal_effects(model, X, {"x": 1})
    assert table["ame"][0] == pytest.approx(by_hand(model))


@pytest.mark.parametrize(
    "make",
    [
        Wrapper,
        lambda: Holder(LinearRegression()),
        lambda: FixedThresholdClassifier(LogisticRegression()),
    ],
    ids=range(3),
)
def test_a_model_that_cannot_predict_is_fitted_as_a_clone(make):
    model = make()
    explainer = FMEExplainer(model, {"x": 1}).fit(X, Y > 0)
    assert explainer.explain(X).ame == pytest.approx(by_hand(make().fit(X, Y > 0)))
    with pytest.raises(ValueError, match="is not fitted"):
        FMEExplainer(model, {"x": 1}).fit(X)


def test_a_fitted_wrapper_is_not_refitted_when_it_refuses_the_rows():
    explainer = FMEExplainer(Wrapper().fit(X, Y), {"x": 1}).fit(X[["x"]], Y)
    with pytest.raises(ValueError, match="feature names should match"):
        explainer.explain(X[["x"]])


@pytest.mark.parametrize("container", [np.array, pd.DataFrame])
@pytest.mark.parametrize("first", [StandardScaler, SimpleImputer])
def test_fitting_does_not_overwrite_the_rows(container, first):
    values = X.to_numpy(dtype=float)
    values[::7, 1] = np.nan
    rows, y = container(values.copy()), Y.to_numpy(copy=True)
    model = TransformedTargetRegressor(
        make_pipeline(first(copy=False), SimpleImputer(), LinearRegression()),
        transformer=StandardScaler(copy=False),
    )
    explainer = FMEExplainer(model, {0: 1})
    explainer.fit_transform(rows, y)
    bootstrap_ame(explainer, rows, y, n_resamples=20, random_state=0)
    assert_array_equal(rows, values)
    assert_array_equal(y, Y)


def lightgbm(n_estimators=10, **options):
    return pytest.importorskip("lightgbm").LGBMRegressor(
        n_estimators=n_estimators, min_data_per_group=5, verbose=-1, **options
    )


def catboost(n_estimators=10, **options):
    module = pytest.importorskip("catboost")
    return module.CatBoostRegressor(n_estimators=n_estimators, **CATBOOST, **options)


def move_store_first():
    return make_column_transformer(
        ("passthrough", ["store", "x"]), verbose_feature_names_out=False
    ).set_output(transform="pandas")


NOISE = [(X[:60], Y[:60] / 2)]


def lightgbm_stopped():
    stop = pytest.importorskip("lightgbm").early_stopping(2, verbose=False)
    return lightgbm(200).fit(X, Y, eval_set=NOISE, callbacks=[stop])


def xgboost_stopped():
    model = pytest.importorskip("xgboost").XGBRegressor(early_stopping_rounds=2)
    return model.fit(X, Y, eval_set=NOISE, verbose=False)


def pygam_searched():
    gam = needs_pygam().LinearGAM(n_splines=6)
    return gam.gridsearch(X.to_numpy(), Y, lam=[50, 500], progress=False)


RECORDED = {
    "lightgbm": lambda: lightgbm().fit(X, Y, categorical_feature=["store"]),
    "lightgbm in a pipeline": lambda: make_pipeline(move_store_first(), lightgbm()).fit(
        X, Y, lgbmregressor__categorical_feature=["store"]
    ),
    "lightgbm in a search": lambda: GridSearchCV(
        lightgbm(), {"max_depth": [3]}, cv=2
    ).fit(X, Y, categorical_feature=[1]),
    "lightgbm, stopped early": lightgbm_stopped,
    "xgboost, stopped early": xgboost_stopped,
    "catboost": lambda: catboost().fit(X, Y, cat_features=["store"]),
    "catboost, frozen": lambda: FrozenEstimator(RECORDED["catboost"]()),
    "catboost in a pipeline": lambda: make_pipeline(
        move_store_first(), catboost(cat_features=["store"])
    ).fit(X, Y),
    "catboost in a pipeline, in fit": lambda: make_pipeline(
        FunctionTransformer(), catboost()
    ).fit(X, Y, catboostregressor__cat_features=["store"]),
    "catboost in an ensemble": lambda: VotingRegressor(
        [("a", catboost(cat_features=("store",))), ("b", LinearRegression())]
    ).fit(X, Y),
    "catboost, stopped early": lambda: catboost(200, learning_rate=0.1).fit(
        X, Y, eval_set=NOISE, early_stopping_rounds=2
    ),
    "pygam, searched": pygam_searched,
}


@pytest.mark.filterwarnings("ignore:The argument 'eval_set' is deprecated")
@pytest.mark.parametrize("name", RECORDED)
def test_a_refit_on_the_same_rows_is_the_same_model(name):
    model, rows = RECORDED[name](), X.copy()
    before = model.predict(X)
    again = refit(blank_copy(model, {}), rows, Y, {}, seed=0)
    assert_allclose(again.predict(X), before, atol=1e-6)
    assert_array_equal(model.predict(X), before)
    assert_frame_equal(rows, X)


@pytest.mark.parametrize("name", ["lightgbm", "catboost in a pipeline, in fit"])
def test_the_bootstrap_keeps_the_categories(name):
    explainer = FMEExplainer(RECORDED[name](), {"x": 1})
    result = bootstrap_ame(explainer, X, Y, n_resamples=20, n_jobs=2, random_state=0)
    assert result.ci_low < result.ame < result.ci_high


def shuffled():
    return KFold(3, shuffle=True)


LEFT_TO_CHANCE = {
    "a splitter": lambda: LassoCV(cv=shuffled()),
    "in a pipeline": lambda: make_pipeline(
        StandardScaler(), LassoCV(cv=ShuffleSplit(2))
    ),
    "a stack": lambda: StackingRegressor([("a", Ridge())], cv=shuffled()),
    "in a grid": lambda: GridSearchCV(
        make_pipeline(Ridge()), {"ridge": [ExtraTreeRegressor(max_depth=3)]}, cv=2
    ),
}


@pytest.mark.parametrize("name", LEFT_TO_CHANCE)
def test_a_seed_decides_all_that_a_model_leaves_to_chance(name):
    model = LEFT_TO_CHANCE[name]()
    words, state = repr(model), np.random.get_state()  # noqa: NPY002
    blank = blank_copy(model, {})
    first, again, *others = (refit(blank, X, Y, {}, s).predict(X) for s in (0, 0, 1, 2))
    assert_array_equal(first, again)
    assert not np.allclose(first, others, rtol=0, atol=1e-9)
    assert repr(model) == words
    assert_equal(np.random.get_state(), state)  # noqa: NPY002


FOLD = np.arange(300) // 100
FIXED_FOLDS = {
    "predefined": PredefinedSplit(FOLD),
    "positions": list(KFold(3).split(X)),
    "masks": [(k != FOLD, k == FOLD) for k in range(3)],
}


@pytest.mark.parametrize("name", FIXED_FOLDS)
@pytest.mark.parametrize("n_rows", [300, 200], ids=["all folds", "one is empty"])
def test_fixed_folds_move_with_their_rows(name, n_rows):
    rows = np.random.default_rng(0).integers(0, n_rows, 250)
    search = GridSearchCV(Ridge(), {"alpha": [1, 100]}, cv=FIXED_FOLDS[name]).fit(X, Y)
    data = X.iloc[rows], Y.iloc[rows]
    ours = refit(blank_copy(search, {}), *data, {}, 0, rows)
    theirs = clone(search).set_params(cv=PredefinedSplit(FOLD[rows])).fit(*data)
    assert_allclose(*(one.cv_results_["mean_test_score"] for one in (ours, theirs)))


def test_folds_that_miss_all_the_rows_give_way_to_the_default():
    model = LassoCV(cv=PredefinedSplit(np.where(FOLD == 2, 0, -1))).fit(X, Y)
    again = refit(blank_copy(model, {}), X[:200], Y[:200], {}, 0)
    assert again.alpha_ == LassoCV().fit(X[:200], Y[:200]).alpha_


def test_a_spent_generator_of_folds_is_named():
    with pytest.raises(TypeError, match=r"'cv' is a generator.*a list of the folds"):
        blank_copy(LassoCV(cv=KFold(3).split(X)).fit(X, Y), {})


class Chooser(RegressorMixin, BaseEstimator):
    """As in FLAML, it holds a booster, and its parameters cannot be set."""

    def __init__(self, size=3):
        self._size = size

    @property
    def size(self):
        return self._size

    def fit(self, X, y):
        self.best_ = lightgbm(self.size).fit(X, y)
        return self

    def predict(self, X):
        return self.best_.predict(X)


def test_what_scikit_learn_can_clone_can_be_refitted():
    model = Chooser().fit(X, Y)
    assert_allclose(
        refit(blank_copy(model, {}), X, Y, {}, 0).predict(X), model.predict(X)
    )


@pytest.mark.parametrize(
    "key", ["offset", "init_score", "base_margin", "catboost__baseline", "exposure"]
)
def test_an_offset_that_only_the_fit_has_is_refused(key):
    term = "exposure" if key == "exposure" else "offset"
    with pytest.raises(ValueError, match=rf"'{key}'.*undo_preprocessing\(.*{term}="):
        refuse_fit_offsets({key: np.array([1, 10])})
    neutral = np.full(2, float(key == "exposure"))
    refuse_fit_offsets({key: neutral, "sample_weight": [1, 10], "a__offset": None})
