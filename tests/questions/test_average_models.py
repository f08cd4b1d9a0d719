"""What the table and the explainer say about a model's own columns and response."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, PoissonRegressor
from sklearn.pipeline import make_pipeline

from skfme import AMEDisplay, FMEExplainer, average_marginal_effects, undo_preprocessing
from skfme.exceptions import InferenceWarning, ModelWarning, StepWarning
from tests.helpers import explain

rng = np.random.default_rng(0)
DATA = pd.DataFrame({"x": rng.normal(size=200), "z": rng.normal(size=200)})
DATA["income"] = rng.normal(50_000, 9000, 200)
DATA["wage"] = np.exp(2 + 0.3 * DATA["x"] + rng.normal(size=200) / 9)
X = DATA[["x", "z"]]


@pytest.fixture
def smf():
    return pytest.importorskip("statsmodels.formula.api")


def drawn(table):
    return [t.get_text() for t in AMEDisplay.from_table(table).ax_.get_yticklabels()]


def test_columns_that_a_formula_does_not_read_are_kept_named_and_not_drawn(smf):
    model = smf.ols("wage ~ x + I(z ** 2)", DATA).fit()
    with pytest.warns(StepWarning, match="does not read 'income', 'wage', so") as told:
        table = average_marginal_effects(model, DATA)
    assert len(told) == 1  # and none of the short step in income
    assert table["feature"].tolist() == ["x", "z", "income", "wage"]
    assert_allclose(table["ame"].iloc[[0, 2, 3]], [model.params["x"], 0, 0])
    assert drawn(table) == ["x + 1", "z + 1"]
    assert drawn(table[2:]) == ["income + 1", "wage + 1"]


def test_a_step_warns_only_if_the_formula_reads_none_of_it(smf):
    model = smf.ols("wage ~ x", DATA).fit()
    assert average_marginal_effects(model, DATA, ["x", {"x": 1, "z": 1}])["ame"].all()
    with pytest.warns(StepWarning, match="does not read 'z'"):
        explain(model, DATA, {"z": 1})


def test_a_column_that_a_pipeline_drops_is_a_feature_without_effect():
    only_x = make_column_transformer(("passthrough", ["x"]))
    model = make_pipeline(only_x, LinearRegression()).fit(X, DATA["wage"])
    assert drawn(average_marginal_effects(model, X)) == ["x + 1", "z + 1"]


def test_a_ratio_of_logarithms_warns(smf):
    model = smf.ols("np.log(wage) ~ x + z", DATA).fit()
    effects = pickle.loads(pickle.dumps(explain(model, X, {"x": 1})))[:50]
    assert "log(wage)" in effects.summary().attrs["response"]
    with pytest.warns(ModelWarning, match="two means of logarithms"):
        effects.summary(ratio=True)
    with pytest.warns(ModelWarning, match="two means of logarithms"):
        average_marginal_effects(model, X, ratio=True)


def test_no_default_step_moves_an_exposure():
    rate = PoissonRegressor().fit(X, DATA["wage"])
    years = rng.uniform(1, 9, 200)
    model, data = undo_preprocessing(rate, X, exposure=years)
    assert average_marginal_effects(model, data)["feature"].tolist() == ["x", "z"]
    named = average_marginal_effects(model, data, ["exposure"])
    assert_allclose(named["ame"], rate.predict(X).mean())


def test_weights_that_the_model_records(smf):
    from statsmodels.genmod.families import Poisson

    weights = np.where(DATA["x"] > 0, 20, 1)
    model = smf.glm("wage ~ x + z", DATA, family=Poisson(), freq_weights=weights).fit()
    with pytest.warns(ModelWarning, match=r"For x \+ 1 .*sample_weight") as told:
        average_marginal_effects(model, X)
    assert len(told) == 1
    with pytest.warns(ModelWarning, match="freq_weights"):
        explain(model, X, {"x": 1})
    fme = model.predict(X.assign(x=X["x"] + 1)) - model.predict(X)
    found = explain(model, X, {"x": 1}, weights).ame
    assert found == pytest.approx(np.average(fme, weights=weights))
    table = average_marginal_effects(model, X, sample_weight=weights)
    assert table["ame"][0] == pytest.approx(found)


def test_the_explainer_compares_y_with_the_predictions():
    y = np.log(DATA["wage"])
    explainer = FMEExplainer(LinearRegression().fit(X, y), {"x": 1})
    assert explainer.fit(X, y).step_ == {"x": 1}
    with pytest.warns(ModelWarning, match=r"fitted on log\(y\)"):
        explainer.fit(X, DATA["wage"])
    # In a pipeline, y is the next step's.
    pipeline = make_pipeline(explainer, LinearRegression()).fit(X, DATA["wage"])
    assert pipeline[-1].n_features_in_ == 2


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_a_step_into_an_empty_cell_warns(smf):
    rows = X.assign(arm=np.where(X["z"] > 0, "b", "a"), dose=list("lmh") * 66 + [*"ll"])
    rows = rows.assign(y=DATA["wage"]).query("arm == 'a' or dose != 'h'")
    model, rows = smf.ols("y ~ x + arm * dose", rows).fit(), rows[["x", "arm", "dose"]]
    steps = "effect of arm set to b, dose set to h: it depends"
    with pytest.warns(InferenceWarning, match=steps):
        average_marginal_effects(model, rows, {"x": 1, "arm": "b", "dose": ["l", "h"]})
    assert np.isfinite(explain(model, rows[rows["dose"] != "h"], {"arm": "b"}).ame)


def test_a_step_that_leaves_a_linked_column_behind_warns():
    rows = X.assign(square=X["x"] ** 2)
    model = LinearRegression().fit(rows, DATA["wage"])
    for call in (explain, average_marginal_effects):
        with pytest.warns(StepWarning, match="'x'.*'square'.*undo_preprocessing"):
            call(model, rows, {"x": 1})
        call(model, rows, {"z": 1})
