"""The probability of an event by a time, against each library's own curves."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfme import FMEExplainer, average_marginal_effects, infer_ame, undo_preprocessing
from skfme._models import Responses, blank_copy, refit
from skfme._models.libraries.survival import durations_and_events
from skfme._models.survival import survival_target
from skfme.exceptions import ModelWarning
from tests.helpers import explain, stepped

RNG, N = np.random.default_rng(0), 120
X = pd.DataFrame({"age": RNG.normal(60, 8, N), "dose": RNG.uniform(1, 3, N)})
SITE = RNG.choice(["b", "a"], N)
_RATE = np.exp(0.05 * (X["age"] - 60) - 0.3 * X["dose"]) / 5
# Whole months, so that many times are tied.
_EVENT, _END = np.ceil(RNG.exponential(1 / _RATE)), RNG.integers(3, 25, N)
OUTCOME = pd.DataFrame({"months": np.minimum(_EVENT, _END), "died": _EVENT <= _END})
Y = np.array(
    list(zip(OUTCOME["died"], OUTCOME["months"], strict=True)),
    dtype=[("died", bool), ("months", float)],
)
DATA = X.assign(site=SITE, **OUTCOME)
STEP, QUICK = {"age": 5}, {"compute_nlm": False}


def sksurv_model(name, **params):
    module, name = name.split(".")
    return getattr(pytest.importorskip(f"sksurv.{module}"), name)(**params)


def sksurv_risk(model, rows, time):
    return 1 - np.array(
        [curve(time) for curve in model.predict_survival_function(rows)]
    )


def lifelines_cox(data=DATA, **options):
    model = pytest.importorskip("lifelines").CoxPHFitter()
    return model.fit(data, "months", "died", **options)


def phreg(formula="months ~ age + dose", **options):
    model = pytest.importorskip("statsmodels.api").PHReg
    return model.from_formula(formula, DATA, status=DATA["died"] * 1, **options).fit()


def risk_of(model, rows, time=6):
    return Responses.of(model, "auto", time)(rows, len(rows))[:, 0]


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("linear_model.CoxPHSurvivalAnalysis", {}),
        ("linear_model.CoxnetSurvivalAnalysis", {"fit_baseline_model": True}),
        ("ensemble.GradientBoostingSurvivalAnalysis", {"n_estimators": 10}),
        ("ensemble.ComponentwiseGradientBoostingSurvivalAnalysis", {}),
        ("ensemble.RandomSurvivalForest", {"n_estimators": 3, "random_state": 0}),
        ("tree.SurvivalTree", {"max_depth": 3}),
    ],
)
def test_scikit_survival(name, params):
    model = make_pipeline(StandardScaler(), sksurv_model(name, **params)).fit(X, Y)
    effects = explain(model, X, STEP, target=6.5, **QUICK)
    before = sksurv_risk(model, X, 6.5)
    assert_allclose(effects.prediction, before)
    assert_allclose(
        effects.fme, sksurv_risk(model, stepped(X, STEP), 6.5) - before, 0, 1e-9
    )
    assert effects.ame > 0.01
    assert effects.response == "probability of the event by time 6.5"


def test_a_list_of_times_with_one_before_any_event():
    model = sksurv_model("linear_model.CoxPHSurvivalAnalysis").fit(X, Y)
    table = average_marginal_effects(model, X, STEP, target=[12, 0.5, 3])
    late, early = (
        np.mean(sksurv_risk(model, stepped(X, STEP), t) - sksurv_risk(model, X, t))
        for t in (12, 3)
    )
    assert table["target"].tolist() == [12, 0.5, 3]
    assert_allclose(table["ame"], [late, 0, early])


def test_a_column_far_from_zero_does_not_round_the_curves_away():
    model, far = (
        sksurv_model("linear_model.CoxPHSurvivalAnalysis"),
        stepped(X, {"age": 2000}),
    )
    expected = sksurv_risk(model.fit(X, Y), X, 6)
    assert_allclose(risk_of(model.fit(far, Y), far), expected, 1e-6)


def test_without_a_time_scikit_survival_gives_its_risk_score():
    model = sksurv_model("linear_model.CoxPHSurvivalAnalysis").fit(X, Y)
    for target in (None, 0):
        assert_allclose(explain(model, X, STEP, target=target).fme, 5 * model.coef_[0])


LIFELINES = {
    "cox": ("CoxPHFitter", {"penalizer": 0.1}, {}),
    "strata": ("CoxPHFitter", {}, {"strata": ["site"], "formula": "age + I(dose**2)"}),
    "spline": (
        "CoxPHFitter",
        {"baseline_estimation_method": "spline", "n_baseline_knots": 2},
        {},
    ),
    "weibull": (
        "WeibullAFTFitter",
        {},
        {"formula": "age + C(site)", "ancillary": "dose"},
    ),
    "lognormal": ("LogNormalAFTFitter", {}, {}),
    "piecewise": ("PiecewiseExponentialRegressionFitter", {"breakpoints": [4]}, {}),
    "additive": ("AalenAdditiveFitter", {"coef_penalizer": 1.0}, {}),
}


@pytest.mark.filterwarnings("ignore::Warning:(lifelines|autograd|scipy)")
@pytest.mark.parametrize("kind", LIFELINES)
def test_lifelines_and_its_refits(kind):
    name, params, options = LIFELINES[kind]
    data = DATA if "formula" in options else DATA.drop(columns="site")
    rows = data.drop(columns=["months", "died"])

    def fit(part):
        model = getattr(pytest.importorskip("lifelines"), name)(**params)
        return model.fit(data.iloc[part], "months", "died", **options)

    def own_risk(model, rows):
        return 1 - model.predict_survival_function(rows, times=[6]).loc[6, rows.index]

    model, shuffled = fit(slice(None)), rows.set_axis(RNG.integers(0, 50, N))
    effects = explain(model, shuffled, STEP, target=6, **QUICK)
    before = own_risk(model, rows)
    assert_allclose(
        effects.fme, own_risk(model, stepped(rows, STEP)) - before, 0, 1e-12
    )

    again = refit(blank_copy(model, {}), rows[:90], OUTCOME[:90], {}, 0)
    assert_allclose(risk_of(again, rows), own_risk(fit(slice(90)), rows), 0, 1e-3)
    assert_allclose(own_risk(model, rows), before)


def test_lifelines_leaves_out_incomplete_rows():
    model, rows = lifelines_cox(formula="age + dose"), X.mask(X["dose"] > 2.8)
    risks, known = risk_of(model, rows), rows["dose"].notna()
    assert np.isnan(risks[~known]).all()
    assert_allclose(risks[known], risk_of(model, X[known]))


def test_a_refit_keeps_weights_and_entry_times():
    rows = X.assign(
        n=RNG.integers(1, 4, N), start=OUTCOME["months"] * RNG.uniform(0, 0.5, N)
    )
    model = lifelines_cox(rows.join(OUTCOME), weights_col="n", entry_col="start")
    assert_allclose(refit(blank_copy(model, {}), rows, Y, {}, 0).params_, model.params_)
    with pytest.raises(
        ValueError, match="fitted with 'n', 'start', which a refit needs"
    ):
        refit(blank_copy(model, {}), X, Y, {}, 0)


def test_case_weights_that_change_the_average():
    counts = np.where(X["age"] > 68, 30, 1)
    model = lifelines_cox(X.join(OUTCOME).assign(n=counts), weights_col="n")
    effects = explain(model, X, STEP, counts, target=3, **QUICK)
    with pytest.warns(ModelWarning, match=f"weights_col.*be {effects.ame:.3g} "):
        explain(model, X, STEP, target=3, **QUICK)


def breslow(result, rows, time, stratum=True, entry=0):
    """Add up the baseline hazard in a plain loop."""
    factors = np.exp(X @ result.params)
    months, died = DATA["months"], DATA["died"] & stratum
    baseline = sum(
        1 / factors[(months >= t) & (entry <= t) & stratum].sum()
        for t in months[died & (months <= time)]
    )
    return 1 - np.exp(-baseline * np.exp(rows @ result.params))


def test_phreg_counts_the_events_at_the_time_itself():
    result = phreg()
    assert_allclose(risk_of(result, X), breslow(result, X, 6))
    other = sksurv_model("linear_model.CoxPHSurvivalAnalysis").fit(X, Y)
    assert_allclose(risk_of(result, X), sksurv_risk(other, X, 6), 1e-5)


def test_phreg_with_strata_and_entry_times():
    entry = np.floor(DATA["months"] * RNG.uniform(0, 0.7, N))
    result, rows = phreg(strata="site", entry=entry), X.assign(site=SITE)
    a, b = (breslow(result, X, 6, site == SITE, entry) for site in "ab")
    assert_allclose(risk_of(result, rows), np.where(SITE == "a", a, b))
    fme = explain(result, rows, {"site": "a"}, target=6).fme
    assert_allclose(fme, np.where(SITE == "a", np.nan, a - b))

    blank = blank_copy(result, {})
    again = refit(blank, rows, OUTCOME, {"entry": entry}, 0)
    assert_allclose(risk_of(again, rows), risk_of(result, rows))
    with pytest.raises(ValueError, match=r"fit_params=\{'entry'"):
        refit(blank, rows, OUTCOME, {}, 0)
    with pytest.raises(
        ValueError, match=r"its strata, which skfme cannot find.*lambda"
    ):
        risk_of(result, X)


def test_the_bootstrap_is_the_same_in_every_library_and_for_either_y():
    options = {"target": [6, 20], "n_resamples": 8, "random_state": 0}
    cox = sksurv_model("linear_model.CoxPHSurvivalAnalysis").fit(X, Y)
    first = infer_ame(cox, X, Y, STEP, **options)
    assert first.method == "bootstrap"
    assert (first.table["se"] > 0.005).all()
    columns = ["estimate", "se"]
    for model, y in [(cox, OUTCOME), (phreg(), Y), (phreg(), OUTCOME.iloc[:, ::-1])]:
        table = infer_ame(model, X, y, STEP, **options).table
        assert_allclose(table[columns], first.table[columns], 1e-4)
    # lifelines treats ties in another way.
    table = infer_ame(lifelines_cox(X.join(OUTCOME)), X, OUTCOME, STEP, **options).table
    assert_allclose(table[columns], first.table[columns], 0.25)


def test_a_refit_may_end_before_the_time():
    model, early = lifelines_cox(X.join(OUTCOME)), OUTCOME["months"] < 10
    shorter = refit(blank_copy(model, {}), X[early], OUTCOME[early], {}, 0)
    risks = Responses.of(model, "auto", 20).with_model(shorter)(X, N)[:, 0]
    assert_allclose(risks, risk_of(shorter, X, 9))


def test_through_a_preprocessed_model_and_a_pickle():
    prepared = X.assign(dose2=X["dose"] ** 2)
    model, data = undo_preprocessing(lifelines_cox(prepared.join(OUTCOME)), prepared)
    formula = lifelines_cox(formula="age + dose + I(dose**2)")
    explainer = FMEExplainer(model, {"dose": 0.5}, target=6).fit(data)
    found = pickle.loads(pickle.dumps(explainer)).explain(data)
    expected = explain(formula, X, {"dose": 0.5}, target=6)
    assert_allclose([found.fme, found.nlm], [expected.fme, expected.nlm], 1e-5)
    options = {"target": 6, "n_resamples": 3, "random_state": 0}
    errors = [
        infer_ame(one, X, OUTCOME, {"dose": 0.5}, **options).table["se"]
        for one in (model, formula)
    ]
    assert_allclose(*errors, 1e-5)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, TypeError, "Pass a time as target"),
        (
            {"target": 20.5},
            ValueError,
            "20.5 is beyond the follow-up, which ends at 20",
        ),
        ({"target": [6, -1]}, ValueError, "must be a positive time.*got -1"),
        ({"target": "death"}, ValueError, "must be a positive time.*got 'death'"),
        ({"target": np.nan}, ValueError, "must be a positive time"),
        ({"target": [6, 6.0]}, ValueError, "twice"),
        ({"target": 6, "response_method": "predict_proba"}, ValueError, "be 'auto'"),
    ],
)
def test_bad_times(options, error, message):
    with pytest.raises(error, match=message):
        average_marginal_effects(lifelines_cox(X.join(OUTCOME)), X, STEP, **options)


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("linear_model.IPCRidge", {}),
        ("linear_model.CoxnetSurvivalAnalysis", {}),
        ("ensemble.GradientBoostingSurvivalAnalysis", {"loss": "squared"}),
    ],
)
def test_models_without_curves(name, params):
    model = sksurv_model(name, **params).fit(X, Y)
    with pytest.raises(ValueError, match=r"predicts no survival function\. Leave out"):
        explain(model, X, STEP, target=6)


def test_y_in_either_form_and_order():
    for y in (Y, OUTCOME, OUTCOME.iloc[:, ::-1], OUTCOME.astype(int)):
        assert_allclose(durations_and_events(y), [Y["months"], Y["died"]])
    for y in (OUTCOME["months"], DATA, X, OUTCOME.mask(OUTCOME["months"] > 9)):
        with pytest.raises(ValueError, match="the duration, and the event as 0 or 1"):
            durations_and_events(y)
    assert survival_target(StandardScaler(), OUTCOME) is OUTCOME


def test_a_refit_can_be_sent_to_another_process():
    for model in (phreg(), lifelines_cox(formula="age + dose")):
        blank = pickle.loads(pickle.dumps(blank_copy(model, {})))
        assert_allclose(risk_of(refit(blank, X, Y, {}, 0), X), risk_of(model, X), 1e-6)


def test_a_subclass_with_its_own_predict_needs_no_time():
    class Cox(pytest.importorskip("lifelines").CoxPHFitter):
        def predict(self, rows):
            return self.predict_log_partial_hazard(rows)

    model = Cox().fit(X.join(OUTCOME), "months", "died")
    assert_allclose(explain(model, X, STEP, **QUICK).fme, 5 * model.params_["age"])
