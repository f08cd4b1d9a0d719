"""A model's own exception comes through, with the likely way out."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import interp1d
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, SplineTransformer

from tests.helpers import explain

rng = np.random.default_rng(0)
X = pd.DataFrame({"x": rng.uniform(0, 10, 60), "rooms": np.arange(60) % 4})
Y = X["x"] + rng.uniform(1, 2, size=60)


def message_of(model, step, rows=X):
    with pytest.raises(Exception, match="skfme was asking the model") as caught:
        explain(model, rows, step)
    return " ".join([str(caught.value), *getattr(caught.value, "__notes__", ())])


@pytest.mark.parametrize(
    "make",
    [
        lambda: (
            pytest.importorskip("statsmodels.formula.api")
            .ols("y ~ bs(x, df=4)", X.assign(y=Y))
            .fit()
        ),
        lambda: make_pipeline(
            SplineTransformer(extrapolation="error"), LinearRegression()
        ).fit(X, Y),
        lambda: lambda rows: interp1d(X["x"], Y)(rows["x"]),
    ],
    ids=["formula", "pipeline", "interpolation"],
)
def test_a_spline_beyond_its_knots(make):
    model = make()
    assert 'extrapolation="envelope"' in message_of(model, {"x": 1})
    effects = explain(model, X, {"x": 1}, extrapolation="envelope", compute_nlm=False)
    assert np.isfinite(effects.fme).sum() == np.sum(X["x"] + 1 <= X["x"].max())


def test_a_model_that_needs_integers():
    def model(X):
        return np.arange(9)[X["rooms"].to_numpy()] ** 2

    assert "'rooms' was widened from integer" in message_of(model, {"rooms": 0.5})
    assert "compute_nlm=False" in message_of(model, {"rooms": 1})
    assert explain(model, X, {"rooms": 1}, compute_nlm=False).ame == 4


def test_an_unknown_category_inside_a_function():
    model = make_pipeline(OneHotEncoder(), LinearRegression()).fit(X[["rooms"]], Y)
    message = message_of(lambda X: model.predict(X[["rooms"]]), {"rooms": 1})
    assert "name it in categorical_features" in message


def test_proportional_hazards():
    result = pytest.importorskip("statsmodels.api").PHReg(Y, X).fit()
    code = "lambda X: result.predict(exog=X, pred_type='hr').predicted_values"
    with pytest.raises(TypeError, match="Pass a time as target") as caught:
        explain(result, X, {"x": 1})
    assert code in str(caught.value)
    effects = explain(eval(code, {"result": result}), X, {"x": 1}, compute_nlm=False)
    ratios = 1 + effects.fme / effects.prediction
    assert ratios == pytest.approx(np.exp(np.asarray(result.params)[0]))


@pytest.mark.parametrize("kind", ["ARIMA", "SARIMAX", "AutoReg"])
def test_time_series(kind):
    options = {"lags": 1} if kind == "AutoReg" else {"order": (0, 0, 0)}
    model = getattr(pytest.importorskip("statsmodels.tsa.api"), kind)(
        Y, exog=X, **options
    )
    result = model.fit(disp=0) if kind == "SARIMAX" else model.fit()
    code = "lambda X: X @ result.params[X.columns]"
    assert code in message_of(result, {"x": 1})
    effects = explain(eval(code, {"result": result}), X, {"x": 1})
    assert effects.ame == pytest.approx(result.params["x"])


def test_no_advice_where_none_is_known():
    assert message_of(lambda X: 1 / 0, {"x": 1}).endswith("for the step x + 1.")
