"""When the trees are walked, and that they are never walked wrongly."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import preprocessing as pre
from sklearn.compose import ColumnTransformer, make_column_transformer
from sklearn.decomposition import PCA
from sklearn.ensemble import (
    BaggingRegressor,
    GradientBoostingRegressor,
    HistGradientBoostingRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline, make_union

from skfme import FMEExplainer, average_marginal_effects, interaction_effects
from skfme._engines.base import Unsupported
from skfme._engines.trees.readers import sklearn_trees
from skfme._engines.trees.steps import groups
from tests.engines.trees.checks import (
    FRAME,
    GAPS,
    LEVEL,
    X,
    Y,
    assert_exact,
    ignore_envelope,
)
from tests.helpers import explain, stepped

STEPS = [{"a": 0.7}, {"a": -1, "b": 1.5}]


def forest():
    return RandomForestRegressor(5, random_state=0)


def numbers_through(*steps, columns=("a", "b", "c"), **options):
    return make_column_transformer(
        (pre.OneHotEncoder(), ["g"]), (make_pipeline(*steps), list(columns)), **options
    )


@pytest.mark.parametrize(
    "front",
    [
        [numbers_through("passthrough")],
        [numbers_through(SimpleImputer(add_indicator=True), pre.StandardScaler())],
        [numbers_through(SimpleImputer(), sparse_threshold=1), pre.MaxAbsScaler()],
        [numbers_through(pre.RobustScaler()), "passthrough", pre.MinMaxScaler()],
        [numbers_through(SimpleImputer()), SelectKBest(f_regression, k=5)],
        [numbers_through(make_union("passthrough", pre.StandardScaler()))],
        [
            make_column_transformer(
                (pre.QuantileTransformer(n_quantiles=9), [2]),
                ("drop", [False, False, False, True]),
                remainder="passthrough",
            )
        ],
        [
            ColumnTransformer([("p", "passthrough", slice("a", "c"))]),
            ColumnTransformer(
                [("e", pre.FunctionTransformer(np.exp), [-1])], remainder="passthrough"
            ),
        ],
    ],
)
def test_pipelines_that_keep_the_path_straight(front):
    model = make_pipeline(*front, forest()).fit(FRAME, Y)
    assert_exact(model, model.predict, FRAME, STEPS)
    ours, theirs = (
        explain(model, FRAME, {"g": "q"}, engine=e) for e in ("trees", "predict")
    )
    assert_allclose(ours.fme, theirs.fme, atol=1e-12)


@pytest.mark.parametrize("front", ["passthrough", pre.StandardScaler(), PCA()])
def test_joint_steps_that_share_their_parts(front):
    model = make_pipeline(numbers_through(SimpleImputer(), front), forest()).fit(
        FRAME, Y
    )
    steps = {"a": [0.5, -1], "b": 1, "c": 0.3, "g": ["p", "r"]}
    ours, theirs = (
        interaction_effects(model, FRAME, steps, step_unit="raw", engine=engine)
        .astype({"step_a": str, "step_b": str})
        .set_index(["feature_a", "step_a", "feature_b", "step_b"])
        for engine in ("trees", "predict")
    )
    assert len(ours) == 13
    assert_allclose(ours, theirs.loc[ours.index], atol=1e-12)


def test_wrappers_and_searches():
    inner = make_pipeline(pre.StandardScaler(), forest())
    search = GridSearchCV(inner, {"randomforestregressor__max_depth": [2, 5]}, cv=2)
    model = FrozenEstimator(make_pipeline(SimpleImputer(), search).fit(GAPS, Y))
    assert_exact(model, model.predict, GAPS)


def test_the_readmes_model(bike_forest, bikes):
    assert FMEExplainer(bike_forest, {"temp": 5}).fit(bikes[0]).engine_ == "trees"


def test_columns_are_followed_by_name():
    front = make_column_transformer(
        (pre.FunctionTransformer(np.exp), ["a"]), ("passthrough", ["c"])
    )
    model, swapped = make_pipeline(front, forest()).fit(FRAME, Y), FRAME[list("cbag")]
    assert_exact(model, model.predict, swapped, [{"a": 1}, {"c": 1}])


class Capped(RandomForestRegressor):
    def predict(self, X):
        return np.minimum(super().predict(X), 1000)  # no sample of rows would show it


class CappedPipeline(Pipeline):
    def predict(self, X):
        return np.minimum(super().predict(X), 1000)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (LinearRegression(), "LinearRegression is not one of the tree models"),
        (BaggingRegressor(LinearRegression()), "LinearRegression is not one of"),
        (Capped(3), "this Capped replaces a method"),
        (CappedPipeline([("forest", forest())]), "CappedPipeline is not one of"),
        (GradientBoostingRegressor(init=LinearRegression()), "from a LinearRegression"),
        (HistGradientBoostingRegressor(categorical_features=[1]), "as categories"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*takes as categories")
def test_what_cannot_be_walked(model, reason):
    model.fit(X, Y)
    explainer = FMEExplainer(model, {1: 1}, compute_nlm=False).fit(X)
    assert explainer.engine_ == "predict"
    fme = model.predict(stepped(X, {1: 1})) - model.predict(X)
    assert_allclose(explainer.transform(X)[:, 0], fme)
    with pytest.raises(ValueError, match=f"engine='trees' cannot be used: .*{reason}"):
        explainer.set_params(engine="trees").fit(X)


def test_a_reading_that_disagrees_with_the_model(monkeypatch):
    model = HistGradientBoostingRegressor(max_iter=3).fit(X, Y)
    explainer = FMEExplainer(model, {0: 1}, compute_nlm=False).fit(X)
    original = HistGradientBoostingRegressor.predict
    monkeypatch.setattr(type(model), "predict", lambda m, X: 2 * original(m, X))
    with pytest.raises(ValueError, match="its trees add up to"):
        FMEExplainer(model, {0: 1}, engine="trees").fit(X)
    with pytest.warns(UserWarning, match="were explained with 'predict'"):
        fme = explainer.transform(X)[:, 0]
    assert_allclose(fme, model.predict(stepped(X, {0: 1})) - model.predict(X))


def test_a_private_attribute_that_is_gone():
    model = HistGradientBoostingRegressor(max_iter=3).fit(X, Y)
    del model._baseline_prediction
    assert FMEExplainer(model, {0: 1}).fit(X).engine_ == "predict"
    with pytest.raises(ValueError, match="could not be read"):
        FMEExplainer(model, {0: 1}, engine="trees").fit(X)


def test_a_model_that_was_refitted_is_read_again():
    model = forest().fit(X, Y)
    explainer = FMEExplainer(model, {0: 1}).fit(X)
    before = explainer.transform(X)
    model.fit(X, 2 * Y)
    assert_allclose(explainer.transform(X), before * [2, 1])


@pytest.mark.parametrize("engine", ["auto", "trees", "predict"])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_row_that_the_model_refuses_is_refused(engine, value):
    model, rows = GradientBoostingRegressor(n_estimators=2).fit(X, Y), X.copy()
    rows[7, 2] = value
    with pytest.raises(
        ValueError, match=r"(?s)Input X contains.*the step column 0 \+ 1"
    ):
        explain(model, rows, {0: 1}, engine=engine)


def test_a_pickle_holds_nothing_of_the_engine():
    explainer = FMEExplainer(forest().fit(X, Y), {0: 1}).fit(X)
    explainer.transform(X)
    assert b"_engines" not in pickle.dumps(explainer)


@ignore_envelope
def test_auto_turns_to_predict_in_the_middle_of_a_table(monkeypatch):
    def refuse_large_values(values, columns):
        if np.max(values, initial=0) > 8:
            raise Unsupported("a value is large")
        return values.astype(np.float32).astype(float)

    monkeypatch.setattr(sklearn_trees, "_compared", refuse_large_values)
    model, features = forest().fit(X, Y), {1: [1, 4, -1]}
    monkeypatch.setattr(groups, "_GROUP_STEPS", 1)  # each step is then walked alone
    options = {"compute_nlm": True, "nlm_tol": 10}
    ours, theirs = (
        average_marginal_effects(model, X, features, engine=engine, **options)
        for engine in ("auto", "predict")
    )
    assert_allclose(ours["ame"], theirs["ame"])
    assert (ours["anlm"] == theirs["anlm"]).tolist() == [False, True, True]
    with pytest.raises(ValueError, match="cannot be used: a value is large"):
        average_marginal_effects(model, X, features, engine="trees", **options)


def test_a_classifiers_labels_are_not_walked():
    model = RandomForestClassifier(3).fit(X, LEVEL > 0)
    explainer = FMEExplainer(model, {0: 1}, response_method="predict").fit(X)
    assert explainer.engine_ == "predict"
