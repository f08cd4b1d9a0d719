"""Which of a model's answers is explained."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.svm import SVC, LinearSVC

from skfme import FMEExplainer, average_marginal_effects
from tests.helpers import explain, stepped

X = np.random.default_rng(0).normal(size=(90, 2))
LEVEL = np.digitize(X[:, 0] + X[:, 1], [-0.5, 0.5])
STEP = {0: 0.5}


def change(method):
    return method(stepped(X, STEP)) - method(X)


def test_binary_classifier_defaults_to_the_second_class():
    model = LogisticRegression().fit(X, np.where(LEVEL > 0, "yes", "no"))
    effects = explain(model, X, STEP)
    assert_allclose(effects.fme, change(model.predict_proba)[:, 1])
    assert "probability of class yes" in repr(effects)
    assert "probability of class yes" in repr(effects.summary())
    assert "probability of class yes" in repr(average_marginal_effects(model, X))
    assert_allclose(explain(model, X, STEP, target="no").fme, -effects.fme)


@pytest.mark.parametrize(("target", "sign"), [(None, 1), (False, -1)])
def test_decision_function_where_there_is_no_probability(target, sign):
    model = LinearSVC().fit(X, LEVEL > 0)
    effects = explain(model, X, STEP, target=target)
    assert_allclose(effects.fme, sign * model.coef_[0, 0] / 2)


@pytest.mark.parametrize("labels", [["c", "a", "b"], [10, 2, 0]])
def test_target_is_a_label_and_never_a_position(labels):
    model = LogisticRegression().fit(X, np.array(labels)[LEVEL])
    for column, label in enumerate(model.classes_):
        fme = explain(model, X, STEP, target=label).fme
        assert_allclose(fme, change(model.predict_proba)[:, column])
    with pytest.raises(
        ValueError, match=r"3 classes, so target must be one of .*got 1"
    ):
        explain(model, X, STEP, target=1)
    with pytest.raises(ValueError, match="got None"):
        explain(model, X, STEP)


def test_a_classifiers_predict_is_an_indicator():
    model = LogisticRegression().fit(X, LEVEL)
    options = {"response_method": "predict", "compute_nlm": False}
    fme = explain(model, X, STEP, target=2, **options).fme
    assert_allclose(fme, change(lambda X: 1.0 * (model.predict(X) == 2)))


def test_several_outputs():
    model = LinearRegression().fit(X, X * [2, 3])
    assert_allclose(explain(model, X, {1: 1}, target=1).fme, 3)
    with pytest.raises(ValueError, match="2 outputs, so target must be one of 0, 1"):
        explain(model, X, STEP)


@pytest.mark.parametrize("engine", ["predict", "trees"])
def test_classifier_with_several_outputs(engine):
    model = RandomForestClassifier(5, random_state=0).fit(X, np.c_[LEVEL > 0, LEVEL])
    options = {"engine": engine, "compute_nlm": False}
    fme = explain(model, X, STEP, target=(1, 2), **options).fme
    assert_allclose(fme, change(lambda X: model.predict_proba(X)[1][:, 2]), atol=1e-12)


@pytest.mark.parametrize(
    ("model", "options", "error", "message"),
    [
        ("forest", {}, TypeError, "estimator must be a model with a predict method"),
        (LinearRegression, {}, TypeError, "Pass a fitted instance"),
        (LinearRegression(), {}, ValueError, "is not fitted"),
        (lambda X: ["a"] * len(X), {}, ValueError, "'a', which is not a number"),
        (np.sum, {"response_method": "predict_proba"}, ValueError, "does not have"),
        (
            SVC(decision_function_shape="ovo").fit(X, LEVEL),
            {"target": 0},
            ValueError,
            "scores pairs of classes",
        ),
    ],
)
def test_models_that_cannot_be_explained(model, options, error, message):
    with pytest.raises(error, match=message):
        FMEExplainer(model, STEP, **options).fit_transform(X)
