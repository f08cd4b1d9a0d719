"""The delta method, against marginaleffects, statsmodels and plain derivatives."""

import copy
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from skfme import Contrast, Multiply, SetTo, average_marginal_effects, infer_ame
from skfme.exceptions import StepWarning

sm = pytest.importorskip("statsmodels.api")
smf = pytest.importorskip("statsmodels.formula.api")
ordinal = pytest.importorskip("statsmodels.miscmodels.ordinal_model")

DATA = Path(__file__).parents[1] / "data"
EXPECTED = json.loads((DATA / "delta_expected.json").read_text())
X = pd.read_csv(DATA / "table.csv")
ROWS = X.assign(**EXPECTED["outcomes"], site=np.arange(len(X)) % 40)
ROWS["grade"] = pd.qcut(ROWS["cost"] + 2 * ROWS["d"], 3, labels=False)
ROWS["stays"] = ROWS["visits"] ** 2
NUMBERS = sm.add_constant(X[["a", "b"]].assign(yes=1.0 * (X["k"] == "yes")))
QUESTIONS = {
    "a + 1": {"features": {"a": 1}},
    "b x 1.1": {"features": {"b": Multiply(1.1)}},
    "g from p to q": {"features": {"g": Contrast("p", "q")}},
    "k from no to yes, ratio": {
        "features": {"k": Contrast("no", "yes")},
        "ratio": True,
    },
    "a + 1, by k": {"features": {"a": 1}, "by": "k"},
    "a + 1, k yes minus k no": {"features": {"a": 1}, "by": "k"},
}


def reference_model(name):
    formula = EXPECTED["formula"]
    if name == "logit":
        return smf.logit(f"won ~ {formula}", ROWS).fit(disp=0)
    if name == "poisson":
        return smf.glm(f"visits ~ {formula}", ROWS, family=sm.families.Poisson()).fit()
    return smf.ols(f"cost ~ {formula}", ROWS).fit(cov_type="HC3")


@pytest.mark.parametrize("case", EXPECTED["cases"], ids=lambda case: case["question"])
def test_equals_marginaleffects(case):
    model, options = reference_model(case["model"]), QUESTIONS[case["question"]]
    result = infer_ame(model, X, **options)
    plain = average_marginal_effects(model, X, **options)
    table, ame = result.table, plain["ame"]
    if "minus" in case["question"]:
        table, ame = result.compare_groups(), np.diff(ame)
    estimate, se = table["estimate"], table["se"]
    if "ratio" in options:
        estimate, ame = table["ratio"], plain["ratio"]
        se = estimate * np.log(table["ratio_high"] / estimate) / norm.ppf(0.975)
    assert result.method == "delta"
    assert_allclose(ame, case["estimate"], rtol=1e-8)
    assert_allclose(estimate, case["estimate"], rtol=1e-8)
    assert_allclose(se, case["se"], rtol=1e-3)


@pytest.mark.parametrize(
    ("model", "outcome"),
    [("Logit", "won"), ("Probit", "won"), ("Poisson", "visits")],
)
def test_equals_get_margeff(model, outcome):
    result = getattr(sm, model)(ROWS[outcome], NUMBERS).fit(disp=0)
    expected = result.get_margeff(dummy=True)
    table = infer_ame(result, NUMBERS, features={"yes": Contrast(0, 1)}).table
    assert_allclose(table["estimate"], expected.margeff[-1], rtol=1e-8)
    assert_allclose(table["se"], expected.margeff_se[-1], rtol=1e-6)
    assert_allclose(table["p_value"], expected.pvalues[-1], rtol=1e-5)


WEIGHTS = np.linspace(0.5, 2, len(X))
MODELS = {
    "OLS": ("cost", sm.OLS, {}),
    "WLS": ("cost", sm.WLS, {"weights": WEIGHTS}),
    "RLM": ("cost", sm.RLM, {}),
    "GLM": ("cost", sm.GLM, {"family": sm.families.Gamma(sm.families.links.Log())}),
    "Logit": ("won", sm.Logit, {}),
    "Probit": ("won", sm.Probit, {}),
    "Poisson": ("visits", sm.Poisson, {"exposure": WEIGHTS}),
    "NegativeBinomial": ("stays", sm.NegativeBinomial, {}),
    "NegativeBinomialP": ("stays", sm.NegativeBinomialP, {}),
    "ZeroInflatedPoisson": ("stays", sm.ZeroInflatedPoisson, {}),
    "MNLogit": ("grade", sm.MNLogit, {}),
    "OrderedModel": ("grade", ordinal.OrderedModel, {}),
    "GEE": ("won", sm.GEE, {"groups": ROWS["site"], "family": sm.families.Binomial()}),
    "MixedLM": ("cost", sm.MixedLM, {"groups": ROWS["g"]}),
}


def fit(name, formula):
    """Return a result and its rows. Some of these fits warn that they are poor."""
    outcome, cls, options = MODELS[name]
    rows = NUMBERS.drop(columns="const") if name == "OrderedModel" else NUMBERS
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if formula:
            model = cls.from_formula(f"{outcome} ~ a * k + b", data=ROWS, **options)
        else:
            model = cls(ROWS[outcome].to_numpy(), rows.to_numpy(), **options)
        options = {"method": "bfgs"} if name == "OrderedModel" else {}
        return model.fit(**options), X if formula else rows.to_numpy()


def by_hand(result, means):
    """Return the covariance of `means(predict)`, one coefficient at a time."""
    inner = copy.copy(getattr(result, "_results", result))
    params, gradient = np.array(inner.params), []
    for change in 1e-6 * np.eye(params.size):
        sides = []
        for sign in (1, -1):
            inner.params = params + sign * change.reshape(params.shape, order="F")
            sides.append(means(lambda rows: np.asarray(inner.predict(rows))))
        gradient.append(np.subtract(*sides) / 2e-6)
    return np.transpose(gradient) @ np.asarray(result.cov_params()) @ gradient


@pytest.mark.parametrize("formula", [True, False])
@pytest.mark.parametrize("name", MODELS)
def test_every_model_equals_plain_derivatives(name, formula):
    result, rows = fit(name, formula)
    a = "a" if formula else rows.shape[1] - 3
    ends = [pd.DataFrame(rows).copy() for _ in range(2)]
    ends[0][a] += 1
    ends[1][a] *= 1.1
    side = X["d"].to_numpy() > 0

    def means(predict):
        fme = [
            predict(end if formula else end.to_numpy()) - predict(rows) for end in ends
        ]
        fme = np.reshape(fme, (2, len(X), -1))
        groups = [np.average(fme, 1, WEIGHTS * (side == one)) for one in (False, True)]
        return np.swapaxes(groups, 1, 2).ravel()

    found = infer_ame(
        result,
        rows,
        features={a: [1, Multiply(1.1)]},
        by=side,
        sample_weight=WEIGHTS,
        target="all" if MODELS[name][0] == "grade" else None,
        batch_size=150,
    )
    expected = by_hand(result, means)
    own = means(lambda rows: np.asarray(result.predict(rows)))
    assert_allclose(found.table["estimate"], own, rtol=1e-8)
    assert_array_equal(found.table["estimate"], found.table["ame"])
    assert_allclose(found.covariance, expected, rtol=1e-4, atol=1e-7 * expected.max())


def test_the_result_object_is_not_changed():
    result, rows = fit("Logit", formula=False)
    # statsmodels caches some attributes when they are first read.
    average_marginal_effects(result, rows, {1: 1})
    before = pickle.dumps(result)
    infer_ame(result, rows, features={1: 1})
    assert pickle.dumps(result) == before


def test_a_linear_models_errors_are_its_own_and_an_unused_feature_has_none():
    options = {"cov_type": "cluster", "cov_kwds": {"groups": ROWS["site"]}}
    result = smf.ols("cost ~ a + b", ROWS).fit(**options)
    with pytest.warns(StepWarning, match="does not read 'd'"):
        table = infer_ame(result, X, features={"a": 1, "d": 1}, confidence=0.9).table
    assert_allclose(
        table.loc[0, "ci_low":"ci_high"].tolist(), result.conf_int(0.1).loc["a"]
    )
    assert table.loc[1, ["estimate", "se"]].tolist() == [0, 0]
    assert np.isnan(table.loc[1, "p_value"])


def test_rows_without_a_prediction_are_left_out():
    result, rows = reference_model("logit"), X.assign(b=X["b"].mask(X.index < 30))
    with pytest.warns(UserWarning, match="no finite prediction for 30 rows"):
        found = infer_ame(result, rows, features={"a": 1}).table
    pd.testing.assert_frame_equal(
        found, infer_ame(result, X[30:], None, {"a": 1}).table
    )


def test_a_step_or_group_without_rows_spoils_only_itself():
    result = reference_model("logit")
    steps = [{"a": SetTo(lambda X: X["a"])}, {"k": "yes"}]
    found = infer_ame(result, X, features=steps, by="k", ratio=True)
    alone = infer_ame(result, X[X["k"] == "no"], features=steps[1:], X_train=X)
    assert found.table["n"].tolist() == [0, alone.table["n"][0], 0, 0]
    assert found.table["se"].isna().tolist() == [True, False, True, True]
    assert_allclose(found.test([0, 1, 0, 0])["se"], alone.table["se"])


def test_many_groups_are_each_their_own_table():
    result = reference_model("logit")
    found = infer_ame(result, X, features={"a": 1}, by=ROWS["site"]).table
    alone = infer_ame(result, X[ROWS["site"] == 7], features={"a": 1}).table
    assert found.loc[7, "se"] == pytest.approx(alone["se"][0])


@pytest.mark.parametrize("name", ["NegativeBinomialP", "GeneralizedPoisson"])
def test_a_rate_leaves_out_the_exposure_of_the_training_rows(name):
    model = getattr(sm, name)(ROWS["stays"], NUMBERS, exposure=WEIGHTS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = model.fit(method="nm", maxiter=5000, disp=0)
    start = NUMBERS.to_numpy()
    end = start + np.array([0, 1, 0, 0])
    before, after = (np.exp(rows @ result.params[:4]) for rows in (start, end))
    gradient = (after @ end - before @ start) / len(X)
    variance = gradient @ result.cov_params().iloc[:4, :4] @ gradient
    table = infer_ame(result, NUMBERS, features={"a": 1}).table
    assert table["estimate"][0] == pytest.approx(np.mean(after - before))
    assert table["se"][0] == pytest.approx(np.sqrt(variance))


SIZES = []


def counted(values):
    SIZES.append(len(values))
    return values


def test_each_design_matrix_is_built_once():
    result = smf.logit("won ~ counted(a) + b + g", ROWS).fit(disp=0)
    SIZES.clear()
    infer_ame(result, X, features=[{"a": 1}, {"b": 1}, "g"], contrasts="sequential")
    assert SIZES.count(len(X)) == 1 + 2 + X["g"].nunique()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"groups": ROWS["site"]}, ValueError, "cov_type='cluster'"),
        ({"method": "debiased"}, TypeError, "Pass method='delta'"),
        ({"method": "bootstrap"}, TypeError, "Pass method='delta'"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        infer_ame(reference_model("logit"), X, ROWS["won"], {"a": 1}, **options)


def test_a_penalized_fit_has_no_covariance():
    result = smf.ols("cost ~ a + b", ROWS).fit_regularized(alpha=0.1)
    with pytest.raises(TypeError, match=r"cannot be refitted.*Wrap its fitting"):
        infer_ame(result, X, features={"a": 1})
