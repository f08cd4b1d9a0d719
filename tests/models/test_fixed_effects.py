"""linearmodels and pyfixest, against their coefficients and against statsmodels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from skfme import SetTo, average_marginal_effects, infer_ame, undo_preprocessing
from skfme.exceptions import InferenceWarning, ModelWarning, StepWarning
from tests.helpers import explain, stepped

pytestmark = pytest.mark.filterwarnings("ignore::Warning:(pyfixest|linearmodels)")

RNG, N = np.random.default_rng(0), 240
DATA = pd.DataFrame(RNG.normal(size=(N, 2)), columns=["x", "z"]).assign(
    id=np.arange(N) // 24,
    year=np.arange(N) % 24,
    g=RNG.choice(["a", "b", "c"], N),
    w=lambda d: d["z"] + RNG.normal(size=N),
    size=lambda d: d["id"] % 4 * 1.0,
    age=lambda d: d["year"] + 20.0 + d["id"] ** 2,
    y=lambda d: (
        20 + d["x"] - 2 * d["w"] + (d["g"] == "b") + d["id"] + RNG.normal(size=N)
    ),
    c=lambda d: RNG.poisson(np.exp(0.4 * d["x"] + 0.1 * d["id"])),
    flag=lambda d: RNG.binomial(1, expit(d["x"] + 0.1 * d["id"] - 0.4)),
)
PANEL = DATA.set_index(["id", "year"])
FIGURES = ["estimate", "se", "ci_low", "ci_high"]


@pytest.fixture
def lm():
    return pytest.importorskip("linearmodels")


@pytest.fixture
def pf():
    return pytest.importorskip("pyfixest")


def figures(model, rows, features, **options):
    return infer_ame(model, rows, features=features, **options).table[FIGURES]


@pytest.mark.parametrize("debiased", [False, True])
def test_instrumental_variables_are_read_by_name(lm, debiased):
    result = lm.IV2SLS.from_formula("y ~ 1 + x + [w ~ z]", DATA).fit(debiased=debiased)
    rows = DATA[["x", "w", "z"]]
    own = pd.concat([result.params, result.std_errors, result.conf_int()], axis=1)
    assert_allclose(figures(result, rows, {"x": 1, "w": 1}), own.loc[["x", "w"]])
    assert_allclose(
        explain(result, rows, {"x": 1}).prediction, result.fitted_values.iloc[:, 0]
    )
    with pytest.warns(StepWarning, match="does not read 'z'"):
        average_marginal_effects(result, rows)


def test_a_panel_model_with_columns_in_another_order(lm):
    result = lm.PanelOLS(PANEL["y"], PANEL[["x", "w", "g"]], entity_effects=True).fit(
        cov_type="clustered", cluster_entity=True
    )
    rows = PANEL[["w", "g", "x"]]
    own = pd.concat([result.params, result.std_errors, result.conf_int()], axis=1)
    found = figures(result, rows, ["g", {"x": 1}, {"w": 1}], contrasts="reference")
    assert_allclose(found, own.loc[["g.b", "g.c", "x", "w"]])
    with pytest.warns(ModelWarning, match="without the fixed effects, so its level"):
        explain(result, rows, {"x": 1}).summary(ratio=True)
    with pytest.raises(ValueError, match="but X has no 'w'"):
        explain(result, rows[["g", "x"]], {"x": 1})


@pytest.mark.parametrize(
    "terms",
    [
        "x * C(g) + I(w**2) + np.log(age)",
        "g + g:x + C(size) + w",
        "x + C(g, Treatment('b')) * w",
    ],
)
def test_formulas_of_linearmodels_equal_those_of_statsmodels(lm, terms):
    smf = pytest.importorskip("statsmodels.formula.api")
    result = lm.IV2SLS.from_formula(f"y ~ 1 + {terms}", DATA).fit(
        cov_type="unadjusted", debiased=True
    )
    features = [{"x": 1}, {"w": 0.5}, {"g": "c"}]
    assert_allclose(
        figures(result, DATA, features, batch_size=70),
        figures(smf.ols(f"y ~ {terms}", DATA).fit(), DATA, features),
        1e-6,
    )


def test_a_transform_with_a_state_is_refused(lm):
    result = lm.IV2SLS.from_formula("y ~ 1 + center(x)", DATA).fit()
    with pytest.raises(ValueError, match=r"center\(x\) depends on the training rows"):
        explain(result, DATA, {"x": 1})


def test_linearmodels_on_arrays_and_with_absorbed_effects(lm):
    design = np.column_stack([np.ones(N), DATA["x"]])
    result = lm.IV2SLS(DATA["y"].to_numpy(), design, None, None).fit()
    assert_allclose(explain(result, design, {1: 2}).fme, 2 * result.params.iloc[1])
    absorb = DATA[["id"]].astype("category")
    result = lm.AbsorbingLS(DATA["y"], DATA[["x", "w"]], absorb=absorb).fit()
    found = figures(result, DATA, {"w": 1}).iloc[0, :2]
    assert_allclose(found, [result.params["w"], result.std_errors["w"]])


def test_a_column_that_the_effects_absorb_in_linearmodels(lm):
    result = lm.PanelOLS.from_formula(
        "y ~ x + size + EntityEffects", PANEL, drop_absorbed=True
    )
    with pytest.warns(Warning, match="absorbed"):
        result = result.fit()
    with pytest.warns(InferenceWarning, match=r"size \+ 1") as caught:
        figures(result, PANEL, {"x": 1, "size": 1})
    assert "x + 1" not in str(caught[0].message)
    with pytest.warns(InferenceWarning, match=r"size \+ 1"):
        explain(result, PANEL, {"size": 1})


@pytest.mark.parametrize(
    "formula",
    ["y ~ x + w", "y ~ x + w | id", "y ~ x | id | w ~ z", "y ~ x + w + i(g) | id^size"],
)
def test_linear_models_of_pyfixest(pf, formula):
    fit = pf.feols(formula, DATA, vcov={"CRV1": "id"})
    own = fit.tidy().loc[["x", "w"], ["Estimate", "Std. Error", "2.5%", "97.5%"]]
    assert_allclose(figures(fit, DATA, {"x": 1, "w": 1}), own, 1e-6)
    assert_allclose(
        explain(fit, DATA, {"w": 2}, compute_nlm=False).fme, 2 * own["Estimate"]["w"]
    )


@pytest.mark.parametrize("family", ["poisson", "logit", "probit"])
def test_pyfixest_is_explained_on_the_scale_of_y(pf, family):
    sm = pytest.importorskip("statsmodels.formula.api")
    outcome = "c" if family == "poisson" else "flag"

    def fit(terms):
        if family == "poisson":
            return pf.fepois(f"c ~ {terms}", DATA, vcov="iid")
        return pf.feglm(f"flag ~ {terms}", DATA, family=family, vcov="iid")

    other = getattr(sm, family)(f"{outcome} ~ x + C(id)", DATA).fit(disp=0)
    absorbed = fit("x | id")
    effects = explain(absorbed, DATA, {"x": 1}, compute_nlm=False)
    by_hand = other.predict(stepped(DATA, {"x": 1})) - other.predict(DATA)
    assert_allclose(effects.fme, by_hand, atol=2e-3)
    assert effects.response == (
        "prediction" if outcome == "c" else "probability of class 1"
    )

    with pytest.raises(TypeError, match=r"no covariance\. Write them as C") as caught:
        infer_ame(absorbed, DATA, DATA[outcome], {"x": 1})
    assert "bootstrap" not in str(caught.value)
    # pyfixest adjusts for a small sample, and takes the expected information.
    found = figures(fit("x + C(id)"), DATA, {"x": 1})
    assert_allclose(found, figures(other, DATA, {"x": 1}), 0.04)


def test_an_offset_of_pyfixest_is_read_from_x(pf):
    smf = pytest.importorskip("statsmodels.formula.api")
    fit = pf.fepois("c ~ x", DATA, offset="size", vcov="hetero")
    other = smf.poisson("c ~ x", DATA, offset=DATA["size"]).fit(disp=0, cov_type="HC0")
    model, data = undo_preprocessing(other, DATA[["x", "size"]], offset="size")
    assert_allclose(figures(fit, DATA, {"x": 1}), figures(model, data, {"x": 1}), 0.01)


def test_what_the_fixed_effects_leave_open_in_pyfixest(pf):
    fit = pf.feols("y ~ x + size + year + age | id", DATA)
    for step in ({"size": 1}, {"year": 1}, {"age": 1}, {"id": SetTo(3)}):
        with pytest.warns(InferenceWarning):
            figures(fit, DATA, [step])
    found = figures(fit, DATA, [{"x": 1}, {"year": 1, "age": 1}])
    assert_allclose(found["se"], fit.se()[["x", "year"]])


def test_a_ratio_with_absorbed_effects_has_no_interval(pf):
    fit = pf.feols("y ~ x | id", DATA)
    with pytest.warns(InferenceWarning):
        table = infer_ame(fit, DATA, features={"x": 1}, ratio=True).table
    assert table["ratio"][0] == pytest.approx(1 + fit.coef()["x"] / DATA["y"].mean())
    assert table.filter(regex="ratio.+(low|high)").isna().to_numpy().tolist() == [
        [1, 1]
    ]


def test_the_interactions_of_pyfixest(pf):
    fit = pf.feols("y ~ i(size, ref=0) + i(g, x)", DATA)
    slopes = DATA["g"].map(lambda level: fit.coef()[f"g::{level}:x"])
    effects = explain(
        fit, DATA.astype({"size": int}), {"x": 1}, batch_size=100, compute_nlm=False
    )
    assert_allclose([effects.fme, effects.prediction], [slopes, fit.predict()])


def test_pyfixest_names_quantiles_and_logarithms(pf):
    fit = pf.quantreg("np.log(y) ~ x", DATA, quantile=0.75)
    effects = explain(fit, DATA, {"x": 1})
    assert effects.response == "predicted 0.75 quantile of log(y)"
    assert_allclose(effects.fme, fit.coef()["x"])


def test_counts_whose_effects_cannot_be_recovered_are_refused(pf):
    with pytest.raises(TypeError, match="cannot recover those"):
        explain(pf.fepois("c ~ x | id^size", DATA), DATA, {"x": 1})
