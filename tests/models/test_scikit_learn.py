"""Which of scikit-learn's regressors predict something other than the mean."""

import numpy as np
import pytest
from sklearn import ensemble, linear_model, svm
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyRegressor
from sklearn.feature_selection import RFE
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from skfme._models import Response

# Half of a skewed y lies below its median, but 63% below its mean.
rng = np.random.default_rng(0)
X = rng.integers(0, 2, (600, 2)).astype(float)
Y = 1 + X[:, 0] + rng.exponential(size=600)
SHARES = {"prediction": 0.63, "predicted median": 0.5, "predicted 0.9 quantile": 0.9}
FAST = {"learning_rate": 0.5}


def upper():
    return linear_model.QuantileRegressor(quantile=0.9, alpha=0)


def histograms(**options):
    return ensemble.HistGradientBoostingRegressor(max_iter=15, **FAST, **options)


def boosting(**options):
    return ensemble.GradientBoostingRegressor(n_estimators=15, **FAST, **options)


MODELS = {
    "predicted 0.9 quantile": [
        upper(),
        histograms(loss="quantile", quantile=0.9),
        boosting(loss="quantile"),
        DummyRegressor(strategy="quantile", quantile=0.9),
        ensemble.BaggingRegressor(make_pipeline(StandardScaler(), upper()), 2),
        ensemble.StackingRegressor([("a", linear_model.Ridge())], upper()),
        TransformedTargetRegressor(upper(), func=np.log, inverse_func=np.exp),
        RFE(upper()),
    ],
    "predicted median": [
        histograms(loss="absolute_error"),
        boosting(loss="absolute_error"),
        boosting(loss="quantile", alpha=0.5),
        DecisionTreeRegressor(criterion="absolute_error"),
        ensemble.RandomForestRegressor(5, criterion="absolute_error", random_state=0),
        DummyRegressor(strategy="median"),
        svm.LinearSVR(max_iter=10**5, random_state=0),
        svm.SVR(epsilon=0),
    ],
    "prediction": [
        histograms(loss="gamma", quantile=0.9),
        boosting(),
        svm.LinearSVR(loss="squared_epsilon_insensitive"),
        linear_model.RANSACRegressor(residual_threshold=20, random_state=0),
        ensemble.StackingRegressor([("a", upper())]),
    ],
}


@pytest.mark.parametrize(
    ("name", "model"),
    [(name, model) for name, models in MODELS.items() for model in models],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_a_response_is_named_for_the_share_of_y_below_it(name, model):
    model.fit(X, Y)
    assert str(Response(model, "auto", None)) == name
    assert np.mean(model.predict(X) > Y) == pytest.approx(SHARES[name], abs=0.04)


def test_each_output_of_a_wrapper_is_its_members_quantile():
    model = MultiOutputRegressor(upper()).fit(X, np.column_stack([Y, Y]))
    assert Response(model, "auto", 1).quantity.statistic == "0.9 quantile"


def test_members_that_aim_at_different_things_give_no_mean():
    model = ensemble.VotingRegressor([("a", upper()), ("b", boosting())]).fit(X, Y)
    name = str(Response(model, "auto", None))
    assert name == "predicted blend of 0.9 quantile and mean"
