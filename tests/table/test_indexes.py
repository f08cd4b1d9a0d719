"""A model may read a frame's index, and arguments may carry one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skfme import FMEExplainer, SetTo, average_marginal_effects
from tests.helpers import Recorder, explain

X = pd.DataFrame({"x": np.linspace(0, 5, 30)}, index=[f"r{i}" for i in range(30)])
SQUARE = explain(lambda X: X["x"] ** 2, X, {"x": 1})


def join_square(d):
    return d.join(d["x"].pow(2).rename("x2"))


def assign_square(d):
    d = d.assign(x2=0.0)
    for label, value in d["x"].items():
        d.loc[label, "x2"] = value**2
    return d


@pytest.mark.parametrize("function", [join_square, assign_square])
def test_a_step_of_a_pipeline_that_goes_by_the_index(function):
    model = make_pipeline(FunctionTransformer(function), LinearRegression())
    effects = explain(model.fit(X, X["x"] ** 2), X, {"x": 1})
    assert_allclose(effects.fme, SQUARE.fme)
    assert_allclose(effects.nlm, SQUARE.nlm)


def test_a_model_gets_only_labels_of_x_and_none_twice():
    model = Recorder(lambda X: np.sin(5 * X["x"]))
    explain(model, X, {"x": 1})
    assert all(c.index.is_unique and c.index.isin(X.index).all() for c in model.calls)


def test_a_function_in_a_step_may_return_its_rows_in_another_order():
    step = {"x": SetTo(lambda X: (X["x"] + 1).sort_values(ascending=False))}
    assert_allclose(explain(lambda X: X["x"] ** 2, X, step).fme, SQUARE.fme)


def test_arguments_with_the_index_in_another_order_warn():
    values = X["x"][::-1]
    explainer = FMEExplainer(LinearRegression(), {"x": 1})
    with pytest.warns(UserWarning, match=r"y has the same index.*y\.loc\[X\.index\]"):
        explainer.fit(X, values)
    for name, call in [
        ("sample_weight", lambda: explainer.explain(X, values)),
        ("sample_weight", lambda: explainer.score(X, sample_weight=values)),
        ("by", lambda: SQUARE.summary(by=values > 2)),
        ("by", lambda: average_marginal_effects(Recorder(), X, by=values > 2)),
        ("mask", lambda: SQUARE[values > 2]),
    ]:
        with pytest.warns(UserWarning, match=f"{name} has the same index as X"):
            call()


def test_weights_under_an_unrelated_index_go_by_position():
    weights = pd.Series(np.arange(30.0))
    effects = explain(lambda X: X["x"] ** 2, X, {"x": 1}, weights)
    assert effects.ame == pytest.approx(np.average(SQUARE.fme, weights=weights))


def test_the_envelope_names_the_column_that_leaves_out_most_rows():
    rows = X.assign(id=np.arange(30))
    options = {"extrapolation": "envelope"}
    later = rows.assign(id=rows["id"] + 25)
    explainer = FMEExplainer(Recorder(), {"x": 0.1}, **options).fit(rows)
    with pytest.warns(UserWarning, match=r"range of 'id' \(25 rows\)"):
        assert "rows leave it in id" in repr(explainer.explain(later))
    with pytest.warns(UserWarning, match=r"range of 'id' \(25 rows\)"):
        average_marginal_effects(Recorder(), later, ["x"], X_train=rows, **options)
