"""The scale and the class of a response are named, or the model is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator
from sklearn.ensemble import BaggingClassifier, StackingClassifier
from sklearn.feature_selection import RFE
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsOneClassifier, OneVsRestClassifier
from sklearn.multioutput import ClassifierChain, MultiOutputClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from skfme import average_marginal_effects
from tests.helpers import explain, stepped
from tests.models.optional import needs_pygam

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(200, 2)), columns=["x", "z"])
SCORE = (X["x"] + rng.logistic(size=200)).to_numpy()
BINARY, THREE = (SCORE > 0).astype(int), np.digitize(SCORE, [-1, 1]) + 1
TWO_LABELS = np.c_[BINARY, X["z"] - X["x"] + rng.logistic(size=200) > 0]
COUNT, YEARS = rng.poisson(np.exp(X["x"] / 2)), rng.uniform(1, 3, 200)
CATBOOST = {"iterations": 10, "verbose": 0, "allow_writing_files": False}


def check(model, predict, response, **options):
    effects = explain(model, X, {"x": 1}, compute_nlm=False, **options)
    by_hand = np.asarray(predict(stepped(X, {"x": 1})) - predict(X))
    assert np.abs(by_hand).mean() > 0.01
    assert_allclose(effects.fme, by_hand, atol=1e-5)
    assert effects.response == response


def column(predict, position):
    return lambda X: np.asarray(predict(X))[:, position]


@pytest.fixture
def sm():
    return pytest.importorskip("statsmodels.api")


def fit(kind, y, **options):
    return kind.from_formula("y ~ x", X.assign(y=y), **options).fit(disp=0)


@pytest.mark.parametrize(
    ("argument", "words"),
    [("exposure", "per unit of exposure"), ("offset", "without the offset")],
)
@pytest.mark.parametrize(
    "kind", ["GLM", "Poisson", "NegativeBinomialP", "GeneralizedPoisson"]
)
def test_an_offset_is_named(sm, kind, argument, words):
    options = {"family": sm.families.Poisson()} if kind == "GLM" else {}
    counts = COUNT * (1 + np.arange(200) % 3)
    model = fit(getattr(sm, kind), counts, **{argument: YEARS}, **options)

    def rate(X):
        return np.exp(model.params["Intercept"] + model.params["x"] * X["x"])

    check(model, rate, f"prediction {words}")
    check(pickle.loads(pickle.dumps(model)), rate, f"prediction {words}")
    model.remove_data()
    check(model, rate, f"prediction {words}")


@pytest.mark.parametrize("labels", [("no", "yes"), (False, True)])
def test_a_binomial_glm_on_labels(sm, labels):
    model = fit(sm.GLM, np.array(labels)[BINARY], family=sm.families.Binomial())
    first, second = (f"probability of class {label}" for label in labels)
    check(model, model.predict, first)
    check(model, model.predict, first, target=labels[0])
    check(model, lambda X: 1 - model.predict(X), second, target=labels[1])
    assert average_marginal_effects(model, X, {"x": 1}, target=labels[1])["ame"][0] > 0


def test_a_binomial_glm_on_shares_has_no_classes(sm):
    model = fit(sm.GLM, THREE / 4, family=sm.families.Binomial())
    check(model, model.predict, "prediction")


@pytest.mark.parametrize("kind", ["Logit", "Probit", "LogisticGAM"])
def test_one_column_for_two_classes(kind):
    if kind == "LogisticGAM":
        model = needs_pygam().LogisticGAM(n_splines=5).fit(X.to_numpy(), BINARY)
        predict = model.predict_proba
    else:
        model = fit(getattr(pytest.importorskip("statsmodels.api"), kind), BINARY)
        predict = model.predict
    check(model, predict, "probability of class 1")
    check(model, predict, "probability of class 1", target=1)
    check(model, lambda X: 1 - predict(X), "probability of class 0", target=0.0)
    with pytest.warns(UserWarning, match="For class 0, pass target=0.0"):
        check(model, predict, "probability of class 1", target=0)


def test_multinomial_logit_on_numbers(sm):
    model = fit(sm.MNLogit, THREE)
    check(model, column(model.predict, 0), "probability of class 1", target=0)
    check(model, column(model.predict, 0), "probability of class 1", target=1.0)
    check(model, column(model.predict, 2), "probability of class 3", target=3)
    with pytest.warns(UserWarning, match="belongs to class 2. For class 1, pass"):
        check(model, column(model.predict, 1), "probability of class 2", target=1)
    table = average_marginal_effects(model, X, {"x": 1}, target="all")
    assert table["target"].tolist() == [1, 2, 3]
    assert table["ame"].sum() == pytest.approx(0)


@pytest.mark.parametrize("kind", ["multinomial", "ordered"])
def test_several_classes_with_names(sm, kind):
    y = pd.Series(pd.Categorical.from_codes(THREE - 1, ["low", "mid", "high"], True))
    if kind == "multinomial":
        model = sm.MNLogit(y, X).fit(disp=0)
    else:
        module = pytest.importorskip("statsmodels.miscmodels.ordinal_model")
        model = module.OrderedModel(y, X).fit(method="bfgs", disp=0)
    for target in ("high", 2):
        check(
            model, column(model.predict, 2), "probability of class high", target=target
        )
    assert explain(model, X, {"x": 1}, target="high").ame > 0.05


def test_generic_catboost():
    generic = pytest.importorskip("catboost").CatBoost
    model = generic({"loss_function": "Poisson", **CATBOOST}).fit(X, COUNT)
    check(model, model.predict, "decision function on the log scale")
    model = generic({"loss_function": "Logloss", **CATBOOST}).fit(X, BINARY)
    check(model, model.predict, "decision function of class 1")
    model = generic({"loss_function": "MultiClass", **CATBOOST}).fit(X, THREE)
    check(model, column(model.predict, 2), "decision function of class 3", target=3)


def test_raw_scores_are_not_called_probabilities():
    classifier = pytest.importorskip("xgboost").XGBClassifier
    model = classifier(n_estimators=5, objective="binary:logitraw").fit(X, BINARY)
    check(model, column(model.predict_proba, 1), "decision function of class 1")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "make",
    [
        lambda: OneVsRestClassifier(LogisticRegression()),
        lambda: make_pipeline(StandardScaler(), OneVsRestClassifier(GaussianNB())),
        lambda: MLPClassifier(3, solver="lbfgs", max_iter=20, random_state=0),
        lambda: ClassifierChain(LogisticRegression()),
        lambda: MultiOutputClassifier(LogisticRegression()),
        RidgeClassifier,
        lambda: pytest.importorskip("xgboost").XGBClassifier(n_estimators=5),
        lambda: pytest.importorskip("catboost").CatBoostClassifier(
            loss_function="MultiLogloss", **CATBOOST
        ),
    ],
    ids=range(8),
)
def test_two_labels_are_not_two_classes(make):
    model = make().fit(X, TWO_LABELS)
    with pytest.raises(ValueError, match="2 outputs, so target must be one of 0, 1"):
        explain(model, X, {"x": 1})
    has_probabilities = hasattr(model, "predict_proba")
    scale = "probability" if has_probabilities else "decision function"
    for output in (0, 1):

        def predict(X, output=output):
            if not has_probabilities:
                return model.decision_function(X)[:, output]
            both = model.predict_proba(X)
            return both[output][:, 1] if isinstance(both, list) else both[:, output]

        check(model, predict, f"{scale} of class 1 (output {output})", target=output)


def pairwise():
    return SVC(kernel="linear", decision_function_shape="ovo")


class Wrapper(BaseEstimator):
    def fit(self, X, y):
        self.model_ = pairwise().fit(X, y)
        self.classes_ = self.model_.classes_
        return self

    def decision_function(self, X):
        return self.model_.decision_function(X)


@pytest.mark.parametrize(
    "model",
    [
        pairwise(),
        make_pipeline(StandardScaler(), pairwise()),
        GridSearchCV(SVC(), {"decision_function_shape": ["ovo"]}, cv=2),
        BaggingClassifier(pairwise(), 2),
        RFE(pairwise(), n_features_to_select=1),
        StackingClassifier([("a", GaussianNB())], pairwise(), cv=2),
        Wrapper(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_scores_of_pairs_are_refused(model):
    model.fit(X, THREE)
    for given in (model, FrozenEstimator(model)):
        with pytest.raises(ValueError, match="scores pairs of classes"):
            explain(given, X, {"x": 1}, target=1, response_method="decision_function")


def test_scores_that_are_made_from_pairs_belong_to_classes():
    model = OneVsOneClassifier(pairwise()).fit(X, THREE)
    predict = column(model.decision_function, 2)
    check(model, predict, "decision function of class 3", target=3)


class SurvivalForest(BaseEstimator):
    """As in scikit-survival, `n_outputs_` counts times, and `predict` gives a risk."""

    def fit(self, X, y):
        self.n_outputs_ = len(np.unique(y["time"]))
        return self

    def predict(self, X):
        return np.exp(X["x"].to_numpy())


@pytest.mark.parametrize(
    "make",
    [
        SurvivalForest,
        lambda: pytest.importorskip("sksurv.ensemble").RandomSurvivalForest(3),
        lambda: pytest.importorskip("sksurv.tree").SurvivalTree(max_depth=3),
        lambda: pytest.importorskip(
            "sksurv.ensemble"
        ).GradientBoostingSurvivalAnalysis(),
        lambda: pytest.importorskip("sksurv.linear_model").CoxPHSurvivalAnalysis(),
    ],
    ids=range(5),
)
def test_survival_models(make):
    y = np.rec.fromarrays([COUNT < 3, np.exp(-SCORE)], names=["event", "time"])
    model = make().fit(X, y)
    name = "prediction" if make is SurvivalForest else "predicted risk score"
    check(model, model.predict, name)


@pytest.mark.parametrize("engine", ["auto", "predict"])
def test_the_margin_of_a_pipeline_with_a_sampler(engine):
    booster = pytest.importorskip("lightgbm").LGBMClassifier(n_estimators=5, verbose=-1)
    sampler = pytest.importorskip("imblearn.over_sampling").RandomOverSampler(
        random_state=0
    )
    scaler = StandardScaler().set_output(transform="pandas")
    model = pytest.importorskip("imblearn.pipeline").make_pipeline(
        scaler, sampler, booster
    )
    model.fit(X, BINARY)
    check(
        model,
        lambda X: model.predict(X, raw_score=True),
        "decision function of class 1",
        response_method="decision_function",
        engine=engine,
    )
