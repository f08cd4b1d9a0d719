"""Awkward tables, through both engines, the table, the subgroups and the displays."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

from skfme import (
    AMEDisplay,
    CAMEDisplay,
    CAMERegressor,
    FMEDisplay,
    StepSizeDisplay,
    average_marginal_effects,
)
from tests.helpers import explain

rng = np.random.default_rng(0)
NUMBER, LABEL = rng.integers(0, 30, 120), rng.choice(["$a$", "<b>", "é f"], 120)
Y = NUMBER**2 * (LABEL == "<b>") + NUMBER
PLAIN = pd.DataFrame({"x": NUMBER.astype(float), "g": LABEL, "z": rng.random(120)})


def make_model(X):
    front = make_column_transformer(
        (OneHotEncoder(sparse_output=False), [1]), ("passthrough", [0, 2])
    )
    return make_pipeline(front, RandomForestRegressor(4, random_state=0)).fit(X, Y)


@pytest.fixture(scope="module")
def expected():
    """FMEs from a plain frame, by hand."""
    predict = make_model(PLAIN).predict
    added = predict(PLAIN.assign(x=NUMBER + 2.5)) - predict(PLAIN)
    changed = predict(PLAIN.assign(g="<b>")) - predict(PLAIN)
    return added, np.where(LABEL == "<b>", np.nan, changed)


def run_everything(X, engine, expected):
    model, (added, changed) = make_model(X), expected
    first, second = list(getattr(X, "columns", range(3)))[:2]
    options = {"engine": engine, "nlm_intervals": 2 if engine == "predict" else None}
    effects = explain(model, X, {first: 2.5}, **options)
    assert_allclose(effects.fme, added, atol=1e-9)
    assert_allclose(
        explain(model, X, {second: "<b>"}, **options).fme, changed, atol=1e-9
    )
    by_group = effects.summary(by=second)["ame"]
    assert by_group["<b>"] == pytest.approx(added[LABEL == "<b>"].mean())

    table = average_marginal_effects(model, X, {first: 2.5, second: "<b>"}, **options)
    assert_allclose(table["ame"], [added.mean(), np.nanmean(changed)])
    came = CAMERegressor(3).fit(X, effects.fme)
    assert_array_equal(came.apply(X), CAMERegressor(3).fit(PLAIN, added).apply(PLAIN))
    for display in (
        FMEDisplay.from_effects(effects, with_nlm=True),
        AMEDisplay.from_table(table),
        CAMEDisplay.from_estimator(came, X, effects.fme),
        StepSizeDisplay.from_estimator(model, X, first, [1, 2], **options),
    ):
        if engine == "predict":  # the other engine gives a figure the same inputs
            display.figure_.set_layout_engine("none")
            display.figure_.savefig(io.BytesIO(), format="raw", dpi=20)
    return effects


both_engines = pytest.mark.parametrize("engine", ["predict", "trees"])


@both_engines
def test_containers(container, engine, expected):
    run_everything(container(PLAIN), engine, expected)


@both_engines
@pytest.mark.parametrize(
    "change",
    [
        lambda X: X.astype({"x": "int8", "g": "category"}),
        lambda X: X.astype({"x": "Int64", "g": "string"}),
        lambda X: X.astype({"x": "float32", "g": object}),
        lambda X: X.astype({"x": object}),
        lambda X: X.astype({"x": "int32[pyarrow]", "g": "string[pyarrow]"}),
        lambda X: X.assign(
            when=pd.Timestamp("2020-01-01"), note="free text", gap=np.nan
        ),
        lambda X: X.set_axis([3, 1, 1] * 40),
        lambda X: X.set_axis(pd.MultiIndex.from_arrays([LABEL, NUMBER])),
        lambda X: X.set_axis([2, 0, 1], axis=1),
        lambda X: X.set_axis(["fme", "status", "step"], axis=1),
        lambda X: X.set_axis([r"$\bad{$ cost", "<b> é", "nlm"], axis=1),
    ],
)
def test_pandas_frames(change, engine, expected):
    X = change(PLAIN)
    original = X.copy()
    effects = run_everything(X, engine, expected)
    assert effects.to_frame().index.equals(X.index)
    assert X.equals(original)


def test_names_stay_plain_text_in_html():
    X = PLAIN.rename(columns={"x": "<b>"})
    assert "&lt;b&gt; + 1" in explain(lambda X: X["<b>"], X, {"<b>": 1})._repr_html_()


@both_engines
def test_transformers_that_write_into_their_input(engine):
    X = PLAIN[["x", "z"]].to_numpy()
    forest = RandomForestRegressor(4, random_state=0)
    model = make_pipeline(FunctionTransformer(), StandardScaler(copy=False), forest)
    model.fit(X.copy(), Y)
    fme = model.predict(X + np.array([2, 0])) - model.predict(X.copy())
    effects = explain(model, X, {0: 2}, engine=engine, compute_nlm=False)
    assert_allclose(effects.fme, fme, atol=1e-9)
    assert_array_equal(X, PLAIN[["x", "z"]])
