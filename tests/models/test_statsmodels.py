"""statsmodels' special models, formulas, and the delta method through a wrapper."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from skfme import average_marginal_effects, infer_ame, undo_preprocessing
from skfme._models import Responses
from skfme._models.coefficients import Coefficients
from skfme._models.libraries.formulas import formula_inputs, outcome_of
from skfme.exceptions import InferenceWarning, ModelWarning
from tests.helpers import explain, stepped

sm = pytest.importorskip("statsmodels.api")
smf = pytest.importorskip("statsmodels.formula.api")
pytestmark = pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")

RNG, N = np.random.default_rng(0), 400
X = pd.DataFrame(
    {
        "x": RNG.uniform(1, 3, N),
        "z": RNG.normal(size=N),
        "g": RNG.choice(["a", "b", "c"], N),
        "years": RNG.uniform(1, 4, N),
    }
)
_IS_ZERO = RNG.uniform(size=N) < expit(2.5 * X["x"] - 5 + X["z"])
DATA = X.assign(
    visits=np.where(
        _IS_ZERO, 0, RNG.negative_binomial(5, 5 / (5 + np.exp(1 + 0.3 * X["x"])))
    ),
    claims=RNG.poisson(X["years"] * np.exp(0.3 * X["x"])),
    wage=np.exp(2 + 0.13 * X["x"] + 0.2 * (X["g"] == "b") + RNG.normal(0, 0.2, N)),
)
STEP, FIGURES = {"x": 0.5}, ["estimate", "se", "ci_low", "ci_high"]
FIT = {"disp": 0, "maxiter": 500}


def delta_by_hand(result, mean_effect):
    params = np.asarray(result.params)
    gradient = (
        np.array(
            [
                mean_effect(params + h) - mean_effect(params - h)
                for h in 1e-6 * np.eye(len(params))
            ]
        )
        / 2e-6
    )
    return mean_effect(params), np.sqrt(gradient @ result.cov_params() @ gradient)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", ["Poisson", "GeneralizedPoisson"])
@pytest.mark.parametrize("container", [pd.DataFrame, np.asarray])
def test_both_parts_of_a_zero_inflated_model_move(name, container):
    design = container(sm.add_constant(X[["x"]]))
    step = STEP if container is pd.DataFrame else {1: 0.5}
    model = getattr(sm, f"ZeroInflated{name}")(DATA["visits"], design, exog_infl=design)
    result, rows = model.fit(**FIT), np.asarray(design)

    def mean_effect(params):
        after, before = (
            model.predict(params, one, one) for one in (stepped(rows, {1: 0.5}), rows)
        )
        return np.mean(after - before)

    assert result.params["x" if container is pd.DataFrame else "x1"] > 0
    assert mean_effect(np.asarray(result.params)) < 0
    table = infer_ame(result, design, features=step, batch_size=150).table
    assert_allclose(
        table.loc[0, FIGURES[:2]].tolist(), delta_by_hand(result, mean_effect), 1e-5
    )
    assert explain(result, design, step).ame == pytest.approx(table["estimate"][0])


@pytest.mark.parametrize("has_formula", [False, True])
def test_a_column_that_only_the_zeros_read(has_formula):
    main, zeros = (sm.add_constant(X[names]) for names in (["x"], ["z", "x"]))
    if has_formula:
        model = sm.ZeroInflatedPoisson.from_formula("visits ~ x", DATA, exog_infl=zeros)
    else:
        model = sm.ZeroInflatedPoisson(DATA["visits"], main, exog_infl=zeros)
    result, rows = model.fit(**FIT), zeros[["x", "z", "const"]]
    by_hand = (
        result.predict(main, exog_infl=stepped(zeros, {"z": 1})) - result.predict()
    )
    assert_allclose(explain(result, rows, {"z": 1}).fme, by_hand)
    with pytest.raises(ValueError, match=r"exog_infl.*X has no 'z'.*lambda X"):
        explain(result, main, STEP)


@pytest.mark.parametrize("kind", ["formula", "frame", "only splines"])
def test_the_splines_of_a_gam_move(kind):
    from statsmodels.gam.api import BSplines, GLMGam

    options = {"smoother": BSplines(X[["x"]], df=[5], degree=[3]), "alpha": [0.1]}
    rows = sm.add_constant(X[["x", "z"]])
    linear = {"formula": rows, "frame": rows[["const", "z"]], "only splines": None}[
        kind
    ]
    if kind == "formula":
        result = GLMGam.from_formula("wage ~ z", DATA, **options).fit()
    else:
        result = GLMGam(DATA["wage"], linear, **options).fit()
    inside = (X["x"] + 0.5 <= X["x"].max()).to_numpy()
    after = result.predict(
        None if linear is None else linear[inside], X.loc[inside, ["x"]] + 0.5
    )
    by_hand = np.asarray(after) - np.asarray(result.fittedvalues)[inside]
    effects = explain(result, rows, STEP, extrapolation="envelope", compute_nlm=False)
    assert_allclose(effects.fme[inside], by_hand)
    table = infer_ame(result, rows[inside], features=STEP, X_train=rows).table
    assert table["estimate"][0] == pytest.approx(by_hand.mean())
    assert table["se"][0] > 0


def test_splines_of_an_unnamed_array_are_refused():
    from statsmodels.gam.api import BSplines, GLMGam

    smoother = BSplines(X[["x"]].to_numpy(), df=[5], degree=[3])
    result = GLMGam(DATA["wage"], np.ones((N, 1)), smoother=smoother).fit()
    with pytest.raises(ValueError, match=r"splines' variables.*lambda X"):
        explain(result, X[["z"]].rename(columns={"z": "x0"}), {"x0": 0.1})


def test_a_bayesian_mixed_model_reads_its_formula_and_has_no_delta_method():
    data = DATA.assign(zero=1 * _IS_ZERO)
    model = sm.BinomialBayesMixedGLM.from_formula(
        "zero ~ z + x", {"g": "0 + C(g)"}, data
    )
    result = model.fit_vb(mean=np.zeros(7), sd=np.full(7, 0.5))
    score = result.fe_mean @ [np.ones(N), X["z"], X["x"]]
    by_hand = expit(score + 0.5 * result.fe_mean[2]) - expit(score)
    assert_allclose(explain(result, X, STEP).fme, by_hand)
    with pytest.raises(TypeError, match="approximate posterior") as caught:
        infer_ame(result, X, data["zero"], STEP)
    assert "bootstrap" not in str(caught.value)


@pytest.mark.parametrize("function", [average_marginal_effects, infer_ame])
def test_results_that_predict_nothing(function):
    from statsmodels.discrete.conditional_models import ConditionalPoisson

    data = DATA[["wage", "x", "z"]].assign(z=X["z"].mask(X["x"] > 2.8))
    pooled = sm.MICE("wage ~ x + z", sm.OLS, sm.MICEData(data)).fit(1, 2)
    with pytest.raises(TypeError, match=r"each imputed table.*AMEInference\.pool"):
        function(pooled, X, features=STEP)
    result = ConditionalPoisson(DATA["claims"], X[["x"]], groups=X["g"]).fit()
    with pytest.raises(TypeError, match="no estimates of its groups' intercepts"):
        function(result, X[["x"]], features=STEP)
    with pytest.raises(TypeError, match=r"not fitted\. Pass the result of its fit"):
        function(smf.ols("wage ~ x", DATA), X, features=STEP)
    levels = DATA.assign(level=np.minimum(DATA["claims"], 2), pair=np.arange(N) // 2)
    result = smf.ordinal_gee("level ~ 0 + x", "pair", levels[:60]).fit()
    with pytest.raises(TypeError, match="repeats each row for every class"):
        function(result, X, features=STEP)


@pytest.mark.parametrize(
    ("code", "outcome", "variable", "transform"),
    [
        ("wage", "wage", "wage", None),
        ("Q('net wage')", "net wage", "net wage", None),
        ("np.log(wage)", "log(wage)", "wage", "log"),
        ("I(numpy.log10(Q('a b')))", "log10(a b)", "a b", "log10"),
        ("np.log(wage + 1)", "log(wage + 1)", "wage", "log1p"),
        ("log(wage / hours)", "log(wage / hours)", "wage / hours", "log"),
        ("I(wage / 1000)", "wage / 1000", None, "wage / 1000"),
    ],
)
def test_the_left_side_of_a_formula(code, outcome, variable, transform):
    found = outcome_of(code)
    assert (found.outcome, found.variable, found.transform) == (
        outcome,
        variable,
        transform,
    )


def test_a_columns_name_is_no_formula():
    assert outcome_of("price (usd)", is_formula=False).transform is None


def test_the_right_side_of_a_formula():
    columns = ["C(gear)[T.4]:np.log(hp)", "Q('a b')", "c d", "np.sqrt(e.f)", "g[T.x:y]"]
    inputs = formula_inputs(columns)
    assert inputs.names == ["gear", "g"]
    assert {"gear", "hp", "a b", "c d", "e.f", "g"} <= inputs.reads
    assert not {"h", "ear", "wage"} & inputs.reads


def test_a_logarithm_in_the_formula_is_named_and_its_ratio_warns():
    result = smf.ols("np.log(wage) ~ x", DATA).fit()
    assert explain(result, X, STEP).response == "predicted log(wage)"
    for function in (average_marginal_effects, infer_ame):
        with pytest.warns(ModelWarning, match="means of logarithms.*y_transform='log'"):
            function(result, X, features=STEP, ratio=True)
    model, data = undo_preprocessing(result, X, y_transform="log")
    row = infer_ame(model, data, features=STEP, ratio=True).table.iloc[0]
    assert row["ratio"] == pytest.approx(np.exp(result.params["x"] / 2))
    interval = row.filter(regex="ratio.+(low|high)").tolist()
    assert_allclose(interval, np.exp(result.conf_int().loc["x"] / 2))
    assert str(Responses.of(model, "auto", None)) == "prediction"


PREPARED = sm.add_constant(
    pd.get_dummies(X.assign(x2=X["x"] ** 2), drop_first=True, dtype=float)
).drop(columns="years")
FORMULA, FEATURES = "x + I(x**2) + z + g", [{"x": 0.5}, {"z": 1}, {"g": "c"}]
DUMMIES = {"g": {"a": None, "b": "g_b", "c": "g_c"}}


@pytest.mark.parametrize(
    ("outcome", "make", "fit_terms", "terms"),
    [
        ("wage", sm.OLS, {}, {}),
        ("np.log(wage)", sm.OLS, {}, {"y_transform": "log"}),
        ("I(1.0 * (visits > 0))", sm.Logit, {}, {}),
        ("claims", sm.Poisson, {"exposure": X["years"]}, {"exposure": X["years"]}),
        (
            "claims",
            sm.Poisson,
            {"exposure": X["years"]},
            {"offset": np.log(X["years"])},
        ),
        ("claims", sm.GLM, {"exposure": X["years"]}, {"exposure": X["years"]}),
        ("claims", sm.GLM, {"offset": np.log(X["years"])}, {"exposure": X["years"]}),
    ],
)
def test_the_delta_method_through_a_wrapper(outcome, make, fit_terms, terms):
    options = {"family": sm.families.Poisson()} if make is sm.GLM else {}
    model = make.from_formula(f"{outcome} ~ {FORMULA}", DATA, **options, **fit_terms)
    formula = model.fit(**({} if make is sm.OLS else {"disp": 0}))
    plain = make(model.endog, PREPARED, **options, **fit_terms)
    plain = plain.fit(**({} if make is sm.OLS else {"disp": 0}))
    wrapped, data = undo_preprocessing(plain, PREPARED, dummies=DUMMIES, **terms)
    found = infer_ame(wrapped, data, features=FEATURES).table
    assert "unit" not in str(Responses.of(wrapped, "auto", None))

    whole = undo_preprocessing(formula, X[["x", "z", "g"]], **terms)
    expected = infer_ame(*(whole if terms else (formula, X)), features=FEATURES).table
    assert_allclose(found[FIGURES], expected[FIGURES], 1e-6)

    before = PREPARED.to_numpy()
    after = PREPARED.assign(x=X["x"] + 0.5, x2=(X["x"] + 0.5) ** 2).to_numpy()
    inverse = np.exp if "y_transform" in terms else np.asarray

    def mean_effect(params):
        ends = [
            plain.model.predict(params, one, **fit_terms) for one in (after, before)
        ]
        return np.mean(inverse(ends[0]) - inverse(ends[1]))

    assert_allclose(
        found.loc[0, FIGURES[:2]].tolist(), delta_by_hand(plain, mean_effect), 1e-5
    )


@pytest.mark.filterwarnings("ignore:invalid value encountered in log")
def test_rows_that_leave_a_rules_domain_drop_out_as_in_a_formula():
    prepared = sm.add_constant(X[["x"]].assign(log_x=np.log(X["x"])))
    wrapped = undo_preprocessing(sm.OLS(DATA["wage"], prepared).fit(), prepared)
    tables = []
    for model, rows in [wrapped, (smf.ols("wage ~ x + np.log(x)", DATA).fit(), X)]:
        with pytest.warns(UserWarning, match="no finite prediction|outside") as caught:
            tables.append(infer_ame(model, rows, features={"x": -1.2}).table)
        assert any("no finite prediction" in str(one.message) for one in caught)
    assert_allclose(*(table[[*FIGURES, "n"]] for table in tables), 1e-6)


@pytest.mark.parametrize("reference", ["a", "b"])
@pytest.mark.parametrize("name", ["ols", "glm", "empty by weight"])
def test_only_steps_into_an_empty_cell_cannot_be_estimated(reference, name):
    data = DATA.assign(arm=np.where(X["z"] > 0, "new", "old"))
    is_kept = (data["arm"] == "old") | (data["g"] != "c")
    formula = f"claims ~ arm * C(g, Treatment('{reference}')) + x"
    if name == "empty by weight":
        result = smf.wls(formula, data, weights=1.0 * is_kept).fit()
    else:
        options = {"family": sm.families.Poisson()} if name == "glm" else {}
        result = getattr(smf, name)(formula, data[is_kept], **options).fit()
    rows = data[is_kept]
    infer_ame(result, rows, features=[STEP, {"arm": "old"}, {"g": "b"}])
    for function in (infer_ame, average_marginal_effects):
        with pytest.warns(InferenceWarning, match="arm") as caught:
            function(result, rows, features=[STEP, {"arm": "new"}])
        assert "x + 0.5" not in str(caught[0].message)


@pytest.mark.filterwarnings("ignore::Warning:statsmodels")
def test_collinear_columns_among_the_zeros():
    rows = sm.add_constant(X[["x", "z"]]).assign(twice=2 * X["z"])
    main, zeros = rows[["const", "x"]], rows[["const", "z", "twice"]]
    result = sm.ZeroInflatedPoisson(DATA["visits"], main, exog_infl=zeros).fit(**FIT)
    result._results.normalized_cov_params = np.eye(5)  # the Hessian is singular
    is_known = Coefficients(result).estimable(np.vstack([np.eye(5), [0, 1, 2, 0, 0]]))
    assert is_known.tolist() == [True, False, False, True, True, True]


def test_a_cubic_in_the_year_is_not_taken_for_collinear():
    data = DATA.assign(year=RNG.integers(1990, 2020, N) * 1.0)
    result = smf.ols("wage ~ year + I(year**2) + I(year**3)", data).fit()
    assert Coefficients(result).estimable(np.eye(4)).all()


def test_the_degrees_of_freedom_are_those_of_the_models_own_tests():
    model, clusters = smf.ols("wage ~ x", DATA), {"groups": np.arange(N) % 9}
    assert Coefficients(model.fit()).df == N - 2
    assert Coefficients(model.fit("pinv", "cluster", clusters, use_t=True)).df == 8
    assert Coefficients(model.fit(cov_type="HC1")).df == np.inf


def test_a_result_without_a_covariance_is_still_explained():
    result = smf.poisson("claims ~ x", DATA).fit(
        method="bfgs", disp=0, skip_hessian=True
    )
    with pytest.raises(ValueError, match="need covariance"):
        result.cov_params()
    by_hand = result.predict(stepped(X, STEP)) - result.predict(X)
    assert_allclose(explain(result, X, STEP).fme, by_hand)
