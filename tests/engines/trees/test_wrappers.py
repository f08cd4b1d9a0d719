"""Models around the trees, against their own `predict` and a search for its jumps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import ensemble as ens
from sklearn import preprocessing as pre
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import FixedThresholdClassifier, TunedThresholdClassifierCV
from sklearn.multiclass import OneVsOneClassifier, OneVsRestClassifier
from sklearn.multioutput import MultiOutputClassifier, MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from skfme import FMEExplainer, average_marginal_effects
from tests.engines.trees.checks import FRAME, LEVEL, X, Y, assert_exact, column

STEPS = [{0: 0.7}, {0: -1, 1: 2, 2: 0.35}]


def forest():
    return ens.RandomForestRegressor(3, max_depth=4, random_state=0)


def booster():
    return ens.HistGradientBoostingRegressor(max_iter=4, max_depth=3)


def voters():
    return ens.RandomForestClassifier(3, max_depth=4, random_state=0)


def scorer():
    return ens.GradientBoostingClassifier(n_estimators=4, random_state=0)


def log_target(model):
    return TransformedTargetRegressor(model, func=np.log, inverse_func=np.exp)


def scaled(model):
    return make_pipeline(pre.PowerTransformer(), model)


REGRESSORS = {
    "log target": log_target(forest()),
    "quantile target": TransformedTargetRegressor(
        booster(), transformer=pre.QuantileTransformer(n_quantiles=20)
    ),
    "bagged trees": ens.BaggingRegressor(max_features=2, random_state=0),
    "bagged boosters": ens.BaggingRegressor(
        booster(), 3, max_features=2, random_state=0
    ),
    "voting": ens.VotingRegressor(
        [("a", forest()), ("gone", "drop"), ("b", booster())], weights=[1, 5, 2]
    ),
    "AdaBoost": ens.AdaBoostRegressor(n_estimators=5, random_state=0),
    "linear stack": ens.StackingRegressor([("a", forest()), ("b", booster())], cv=2),
    "stack under a tree": ens.StackingRegressor(
        [("a", forest()), ("b", booster())], DecisionTreeRegressor(max_depth=4), cv=2
    ),
    "nested": make_pipeline(
        pre.StandardScaler(),
        log_target(
            ens.VotingRegressor([("a", scaled(forest())), ("b", booster())]),
        ),
    ),
}


@pytest.mark.parametrize("name", REGRESSORS)
def test_regressors(name):
    model = REGRESSORS[name].fit(X, np.exp(Y))
    assert_exact(model, model.predict, X, STEPS)


CLASSIFIERS = {
    "sigmoid": CalibratedClassifierCV(scorer(), cv=2),
    "isotonic": CalibratedClassifierCV(voters(), method="isotonic", cv=2),
    "calibrated once": CalibratedClassifierCV(scaled(scorer()), cv=2, ensemble=False),
    "one versus rest": OneVsRestClassifier(scorer()),
    "bagged trees": ens.BaggingClassifier(max_features=2, random_state=0),
    "bagged boosters": ens.BaggingClassifier(scorer(), 2, random_state=0),
    "voting": ens.VotingClassifier([("a", voters()), ("b", scorer())], voting="soft"),
    "AdaBoost": ens.AdaBoostClassifier(
        DecisionTreeClassifier(max_depth=2), n_estimators=5, random_state=0
    ),
    "stack": ens.StackingClassifier([("a", voters()), ("b", scorer())], cv=2),
}


@pytest.mark.parametrize("name", CLASSIFIERS)
@pytest.mark.parametrize(("y", "target"), [(LEVEL > 0, 0), (LEVEL, 2)])
def test_classifiers(name, y, target):
    model = CLASSIFIERS[name].fit(X, y.astype(int))
    assert_exact(model, column(model.predict_proba, target), X, STEPS, target=target)


def test_a_fitted_model_that_was_calibrated_afterwards():
    model = CalibratedClassifierCV(FrozenEstimator(scorer().fit(X, LEVEL > 0)))
    model.fit(X, LEVEL > 0)
    assert_exact(model, column(model.predict_proba, 1), X, STEPS)


@pytest.mark.parametrize(
    "model",
    [
        FixedThresholdClassifier(scorer(), threshold=0.7),
        TunedThresholdClassifierCV(voters(), cv=2, thresholds=10),
    ],
)
def test_threshold_classifiers(model):
    model.fit(X, (LEVEL > 0).astype(int))
    assert_exact(model, column(model.predict_proba, 1), X, STEPS)
    assert_exact(model, model.predict, X, STEPS, response_method="predict")


def test_hard_voting():
    members = [("a", voters()), ("b", scorer()), ("c", DecisionTreeClassifier())]
    model = ens.VotingClassifier(members).fit(X, (LEVEL > 0).astype(int))
    assert_exact(model, model.predict, X, STEPS)


def test_votes_of_pairs():
    model = OneVsOneClassifier(scorer()).fit(X, LEVEL)
    assert_exact(model, column(model.decision_function, 1), X, STEPS, target=1)


def test_several_outputs():
    model = MultiOutputRegressor(booster()).fit(X, np.c_[Y, Y**2])
    assert_exact(model, column(model.predict, 1), X, STEPS, target=1)
    model = MultiOutputClassifier(voters()).fit(X, np.c_[LEVEL > 0, LEVEL])
    assert_exact(
        model, lambda X: model.predict_proba(X)[1][:, 2], X, STEPS, target=(1, 2)
    )


def test_all_classes_share_one_walk_through_a_wrapper():
    model = CalibratedClassifierCV(scorer(), cv=2).fit(X, LEVEL)
    table = average_marginal_effects(model, X, {0: 1}, target="all", engine="trees")
    moved = model.predict_proba(X + np.array([1, 0, 0])) - model.predict_proba(X)
    assert_allclose(table["ame"], moved.mean(axis=0), atol=1e-12)


def test_members_with_their_own_encoders():
    def member(encoder, model):
        front = make_column_transformer((encoder, ["g"]), (SimpleImputer(), [0, 1, 2]))
        return make_pipeline(front, model)

    model = ens.VotingRegressor(
        [
            ("a", member(pre.OneHotEncoder(), forest())),
            ("b", member(pre.OrdinalEncoder(), booster())),
        ]
    ).fit(FRAME, Y)
    assert_exact(model, model.predict, FRAME, [{"a": 0.7}, {"b": 1, "c": -1}])


@pytest.mark.parametrize("library", ["lightgbm", "xgboost"])
@pytest.mark.parametrize("method", ["sigmoid", "isotonic"])
def test_calibrated_boosters(library, method):
    module = pytest.importorskip(library)
    if library == "lightgbm":
        inner, atol = module.LGBMClassifier(n_estimators=5, verbose=-1), 1e-11
    else:
        inner, atol = module.XGBClassifier(n_estimators=5, max_depth=3), 1e-6
    model = CalibratedClassifierCV(inner.set_params(n_jobs=1), method=method, cv=2)
    rows = FRAME[["a", "b", "c"]]
    model.fit(rows, LEVEL > 0)
    assert_exact(model, column(model.predict_proba, 1), rows, [{"a": 1}], atol)


def test_a_sampler_acts_only_in_training():
    pipeline = pytest.importorskip("imblearn.pipeline")
    from imblearn.over_sampling import SMOTE

    model = pipeline.make_pipeline(
        pre.StandardScaler(), SMOTE(random_state=0), scorer()
    )
    model.fit(X, LEVEL > 1)
    assert_exact(model, column(model.predict_proba, 1), X, STEPS)


@pytest.mark.parametrize(
    "name", ["BalancedRandomForest", "BalancedBagging", "RUSBoost"]
)
def test_ensembles_that_balance_the_classes(name):
    kind = getattr(pytest.importorskip("imblearn.ensemble"), f"{name}Classifier")
    model = kind(n_estimators=4, random_state=0).fit(X, LEVEL > 1)
    assert_exact(model, column(model.predict_proba, 1), X, STEPS)


@pytest.mark.parametrize("final", [booster, forest])
def test_skrubs_tabular_pipeline(final):
    model = pytest.importorskip("skrub").tabular_pipeline(final()).fit(FRAME, Y)
    assert_exact(model, model.predict, FRAME, [{"a": 0.7}, {"b": 1, "c": -1}])


class Doubled(TransformedTargetRegressor):
    def predict(self, X):
        return 2 * super().predict(X)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (
            ens.VotingRegressor([("a", forest()), ("b", LinearRegression())]),
            "LinearRegression is not one of",
        ),
        (
            ens.StackingRegressor([("a", forest())], passthrough=True, cv=2),
            "also given X itself",
        ),
        (Doubled(forest()), "replaces a method of TransformedTargetRegressor"),
    ],
)
def test_a_wrapper_that_is_no_step_function_falls_back(model, reason):
    explainer = FMEExplainer(model.fit(X, Y), {0: 1}).fit(X)
    assert explainer.engine_ == "predict"
    assert reason in explainer.engine_reason_
