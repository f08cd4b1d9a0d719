import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.covariance import EllipticEnvelope
from sklearn.ensemble import IsolationForest
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.neighbors import LocalOutlierFactor
from sklearn.pipeline import make_pipeline
from sklearn.svm import OneClassSVM
from sklearn.utils.estimator_checks import parametrize_with_checks

from skfme import Contrast, FMEExplainer, NeighborsDetector
from tests.helpers import Recorder, explain, stepped

rng = np.random.default_rng(0)
MIXED = pd.DataFrame(
    {
        "x": rng.normal(size=150) * 1000 + 1e9,
        "z": np.where(rng.random(150) < 0.2, np.nan, rng.normal(size=150)),
        "g": rng.choice(["a", "b", None], 150),
    }
)


def distances(rows, train):
    """The definition, pair by pair."""
    squares = np.zeros((len(rows), len(train)))
    for name in ("x", "z"):
        a, b = rows[name].to_numpy()[:, None], train[name].to_numpy()
        squares += np.nan_to_num(((a - b) / train[name].std()) ** 2)
        squares += np.isnan(a) != np.isnan(b)
    labels = [frame["g"].fillna("?").to_numpy() for frame in (rows, train)]
    return np.sort(np.sqrt(squares + (labels[0][:, None] != labels[1])), axis=1)


@pytest.mark.parametrize(
    ("detector", "k", "quantile"),
    [("neighbors", 5, 0.99), (NeighborsDetector(20, 0.7), 20, 0.7)],
)
def test_risk_follows_its_definition(detector, k, quantile):
    effects = explain(Recorder(), MIXED, {"x": 900}, extrapolation=detector)
    own = distances(MIXED, MIXED)[:, 1 : k + 1].mean(axis=1)
    new = distances(stepped(MIXED, {"x": 900}), MIXED)[:, :k].mean(axis=1)
    risk = np.mean(own < new[:, None], axis=1)
    assert_allclose(effects.risk, risk)
    assert_array_equal(effects.status == "extrapolated", risk > quantile)
    assert 0 < np.mean(risk > quantile) < 1


def test_a_combination_of_categories_that_never_occurs(container):
    X = pd.DataFrame({"sex": list("mff") * 30, "pregnant": ["no", "no", "yes"] * 30})
    effects = explain(Recorder(), container(X), {1: "yes"}, extrapolation="neighbors")
    assert effects.status[:3].tolist() == ["extrapolated", "ok", "unchanged"]


@pytest.mark.parametrize("ends", [("no", "yes"), ("yes", "no")])
def test_a_contrast_is_judged_at_both_ends(ends):
    X = pd.DataFrame({"sex": list("mff") * 30, "pregnant": ["no", "no", "yes"] * 30})
    effects = explain(Recorder(), X, {1: Contrast(*ends)}, extrapolation="neighbors")
    assert effects.status[:3].tolist() == ["extrapolated", "ok", "ok"]


def test_the_envelope_ignores_the_value_that_a_contrast_replaces():
    explainer = FMEExplainer(Recorder(), {0: Contrast(1, 2)}, extrapolation="envelope")
    effects = explainer.fit([[0, 0], [3, 3]]).explain([[9, 1], [1, 9]])
    assert effects.status.tolist() == ["ok", "extrapolated"]


def test_the_sample_is_bounded_and_ignores_the_order_of_rows():
    first, second = (
        NeighborsDetector(max_samples=40).fit(X) for X in (MIXED, MIXED[::-1])
    )
    assert len(first.distances_) == 40
    assert_allclose(first.score_samples(MIXED), second.score_samples(MIXED))


@pytest.mark.parametrize(
    "detector",
    [
        IsolationForest(n_estimators=20, random_state=0),
        LocalOutlierFactor(novelty=True),
        OneClassSVM(nu=0.1),
        EllipticEnvelope(random_state=0),
    ],
    ids=lambda detector: type(detector).__name__,
)
def test_scikit_learns_detectors(detector):
    X = np.random.default_rng(0).normal(size=(200, 2))
    effects = explain(Recorder(), X, {0: 1}, extrapolation=detector)
    assert effects.risk is None
    assert not hasattr(detector, "n_features_in_")
    outliers = detector.fit(X).predict(stepped(X, {0: 1})) == -1
    assert_array_equal(effects.status == "extrapolated", outliers)


@pytest.mark.parametrize(
    "detector", [LocalOutlierFactor(novelty=True), OneClassSVM(nu=0.1)]
)
def test_detectors_on_mixed_rows(detector):
    near, far = (
        explain(Recorder(), MIXED, {"x": size}, extrapolation=detector).status != "ok"
        for size in (1, 4000)
    )
    assert near.mean() < 0.2
    assert far.mean() > 0.7


def test_a_pipeline_gets_the_rows_as_they_are():
    detector = make_pipeline(
        make_column_transformer(("passthrough", ["x"])), OneClassSVM()
    )
    effects = explain(Recorder(), MIXED, {"x": 900}, extrapolation=detector)
    outliers = detector.fit(MIXED).predict(stepped(MIXED, {"x": 900})) == -1
    assert_array_equal(effects.status == "extrapolated", outliers)


@pytest.mark.parametrize(
    ("detector", "message"),
    [
        (LocalOutlierFactor(), "novelty=True"),
        (NeighborsDetector(quantile=99), "quantile must be"),
        (NeighborsDetector(150), "needs more training rows"),
    ],
)
def test_bad_detectors(detector, message):
    with pytest.raises(ValueError, match=message):
        explain(Recorder(), MIXED, {"x": 1}, extrapolation=detector)


def test_a_regressor_is_no_detector():
    with pytest.raises((TypeError, ValueError), match="detector"):
        explain(Recorder(), MIXED[["x"]], {"x": 1}, extrapolation=Ridge())


def test_a_detector_set_after_fit():
    explainer = FMEExplainer(Recorder(), {"x": 1}).fit(MIXED)
    with pytest.raises(NotFittedError, match="Call fit again"):
        explainer.set_params(extrapolation="neighbors").transform(MIXED)


@parametrize_with_checks([NeighborsDetector(quantile=0.9)])
def test_estimator_checks(estimator, check):
    check(estimator)
