"""Tests, adjustments and pooling, against those of statsmodels."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LinearRegression

from skfme import AMEInference, Contrast, infer_ame
from skfme.exceptions import InferenceWarning

smf = pytest.importorskip("statsmodels.formula.api")
multitest = pytest.importorskip("statsmodels.stats.multitest")
multicomp = pytest.importorskip("statsmodels.stats.multicomp")
mice = pytest.importorskip("statsmodels.imputation.mice")

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(40, 3)), columns=list("abc"))
X["arm"], X["side"] = list("pqrs") * 10, np.arange(40) < 20
ROWS = X.assign(y=X["a"] / 2 + X["b"] / 4 + (X["arm"] == "q") + rng.normal(size=40))
FIGURES = ["estimate", "se", "ci_low", "ci_high", "p_value"]
both_distributions = pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])


def regress(formula="y ~ a + b + c", features=("a", "b", "c"), rows=ROWS, **options):
    fit = smf.ols(formula, rows).fit(cov_type=options.pop("cov_type", "nonrobust"))
    return fit, infer_ame(fit, rows[list(X)], features=list(features), **options)


def figures_of(test):
    found = test.effect, test.sd, *test.conf_int().T, test.pvalue
    return np.column_stack([np.ravel(one) for one in found])


def test_a_small_regression_uses_its_own_t_distribution():
    rows = pd.DataFrame({"y": [1, 2, 3, 3, 4, 5], "t": [0, 0, 0, 1, 1, 1]})
    fit = smf.ols("y ~ t", rows).fit()
    found = infer_ame(fit, rows[["t"]], features={"t": Contrast(0, 1)}, ratio=True)
    assert_allclose(found.table[FIGURES], figures_of(fit.t_test("t")))
    assert found.table["p_value"][0] == pytest.approx(0.0705, abs=1e-4)
    # The means are 2 and 4, and each has a variance of 1/3.
    reach = stats.t.ppf(0.975, 4) * np.sqrt((1 / 4 + 1 / 16) / 3)
    assert found.table["ratio_high"][0] == pytest.approx(2 * np.exp(reach))


@both_distributions
def test_sums_and_groups_use_the_distribution_of_the_model(cov_type):
    fit, found = regress("y ~ a * side + b", ["a", "b"], by="side", cov_type=cov_type)
    found = pickle.loads(pickle.dumps(found))
    assert_allclose(found.test([1, -1, 0, 0]), figures_of(fit.t_test("a - b")))
    expected = figures_of(
        fit.t_test(np.eye(5)[list(fit.params.index).index("a:side[T.True]")])
    )
    assert_allclose(found.compare_groups()[FIGURES][:1], expected)


def test_a_sum_of_steps_on_different_rows_warns():
    steps = [{"arm": "q"}, {"a": 1}, {"arm": "q", "a": 1}]
    _, found = regress("y ~ a + arm", steps, by="side")
    for method in (found.test, found.joint_test):
        with pytest.warns(
            InferenceWarning, match="different rows.*interaction_effects"
        ):
            method([-1, -1, 1, 0, 0, 0])
    found.test([[0, -1, 1, 0, 0, 0], [1, 0, 0, -1, 0, 0]])
    found.joint_test()


@both_distributions
def test_joint_test(cov_type):
    fit, found = regress(cov_type=cov_type)
    for weights, rows in ((None, "a, b, c"), ([[1, -1, 0], [0, 0, 1e-9]], "a = b, c")):
        joint = found.joint_test(weights)
        wald = fit.wald_test(rows, use_f=False, scalar=True)
        assert list(joint.index) == ["statistic", "df", "p_value"]
        assert_allclose(joint[:2], [wald.statistic, wald.df_denom])
        assert_allclose(joint["p_value"], fit.wald_test(rows, scalar=True).pvalue)


def test_redundant_rows_do_not_count():
    fit, found = regress("y ~ arm", ["arm"], contrasts="pairwise", by="side")
    assert len(found.table) == 12
    assert_allclose(found.joint_test(), [3 * fit.fvalue, 3, fit.f_pvalue])
    nothing = found.joint_test(np.eye(12)[0] - np.eye(12)[6])
    assert_allclose(nothing, [np.nan, 0, np.nan])


def test_a_joint_test_needs_more_resamples_than_sums():
    numbers = X[["a", "b", "c"]]
    options = {"method": "bootstrap", "n_resamples": 3, "random_state": 0}
    found = infer_ame(LinearRegression(), numbers, ROWS["y"], **options)
    with pytest.raises(ValueError, match="got n_resamples=3"):
        found.joint_test()


def made_up(estimate, covariance):
    n = len(estimate)
    table = pd.DataFrame({"feature": range(n), "step": 1, "estimate": estimate})
    return AMEInference(table, covariance, "delta", 0.95, np.arange(n)[np.newaxis])


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.lists(st.floats(-9, 9) | st.just(2.0), min_size=1, max_size=8))
def test_holm_and_fdr(z):
    # The last estimate has no error, and so is no test.
    found = made_up([*z, 0], np.diag([1.0] * len(z) + [0]))
    for ours, theirs in (("holm", "holm"), ("fdr", "fdr_bh")):
        p = multitest.multipletests(2 * stats.norm.sf(np.abs(z)), method=theirs)[1]
        assert_allclose(found.adjust(ours).table["p_value"], [*p, np.nan])


def test_max_t_of_all_pairs_is_tukeys_test():
    _, found = regress("y ~ arm", ["arm"], contrasts="pairwise")
    table = found.adjust("max-t").table
    tukey = multicomp.pairwise_tukeyhsd(ROWS["y"], ROWS["arm"])
    assert_allclose(table["estimate"], tukey.meandiffs)
    assert_allclose(table["p_value"], tukey.pvalues, atol=0.003)
    assert_allclose(table[["ci_low", "ci_high"]], tukey.confint, atol=0.005)


def test_max_t_of_independent_and_of_equal_estimates():
    z = np.array([1.0, 2.5, 7])
    p = 2 * stats.norm.sf(z)
    sidak = multitest.multipletests(p, method="sidak")[1]
    assert_allclose(made_up(z, np.eye(3)).adjust("max-t").table["p_value"], sidak, 0.03)
    same = made_up([2.0] * 3, np.ones((3, 3))).adjust("max-t").table
    assert_allclose(same["p_value"], 2 * stats.norm.sf(2), rtol=0.03)
    assert_allclose(same["ci_high"], 3.96, atol=0.01)


def test_adjusting_changes_only_a_copy_and_starts_afresh():
    _, found = regress()
    before = found.table.copy()
    holm = found.adjust()
    pd.testing.assert_frame_equal(found.table, before)
    assert_allclose(holm.table[FIGURES[:4]], before[FIGURES[:4]])
    pd.testing.assert_frame_equal(found.adjust("max-t").adjust().table, holm.table)
    assert_allclose(holm.test(np.eye(3)), before[FIGURES])
    with pytest.raises(ValueError, match="method must be one of 'holm', 'fdr'"):
        found.adjust("bonferroni")
    found.table = found.table[::-1]
    with pytest.raises(ValueError, match="sorted or changed"):
        found.adjust()


def imputed(**options):
    """Return the fits and results of five tables that differ in a third of `a`."""
    noise = np.random.default_rng(1).normal(size=(5, 40)) * (np.arange(40) % 3 == 0)
    tables = (ROWS.assign(a=ROWS["a"] + own, y=ROWS["y"] + 5) for own in noise)
    return zip(*(regress(rows=rows, **options) for rows in tables), strict=True)


@both_distributions
def test_pooling(cov_type):
    fits, results = imputed(cov_type=cov_type)
    theirs = mice.MICE("y ~ a + b + c", type(fits[0].model), None)
    theirs.results_list, theirs.exog_names, theirs.endog_names = fits, list("1abc"), "y"
    theirs, pooled = theirs.combine(), AMEInference.pool(iter(results))
    assert_allclose(pooled.table["estimate"], theirs.params[1:])
    assert_allclose(pooled.table["ame"], theirs.params[1:])
    assert_allclose(pooled.covariance, np.asarray(theirs.cov_params())[1:, 1:])

    missing = np.asarray(theirs.frac_miss_info)[1:]
    df = 4 / missing**2
    if cov_type == "nonrobust":
        df = 1 / (1 / df + 1 / (37 / 39 * 36 * (1 - missing)))
    p = 2 * stats.t.sf(np.abs(theirs.params / theirs.bse)[1:], df)
    assert_allclose(pooled.table["p_value"], p)
    assert pooled.joint_test([1, 0, 0])["p_value"] == pytest.approx(p[0])
    wald = theirs.params[1:] @ np.linalg.solve(pooled.covariance, theirs.params[1:])
    assert pooled.joint_test()["statistic"] == pytest.approx(wald)
    assert "pooled over 5 imputations" in repr(pooled.adjust("max-t"))


def test_ratios_are_pooled_by_their_logarithms():
    _, results = imputed(cov_type="HC1", ratio=True)
    rows = pd.DataFrame([one.table.iloc[0] for one in results])
    logs = np.log(rows["ratio"])
    within = np.mean((np.log(rows["ratio_high"]) - logs) ** 2) / 1.959964**2
    between = 1.2 * logs.var()
    reach = stats.t.ppf(0.975, 4 * (1 + within / between) ** 2)
    expected = np.exp(logs.mean() + np.array([0, reach]) * np.sqrt(within + between))
    pooled = AMEInference.pool(results).table
    assert_allclose(pooled[["ratio", "ratio_high"]].iloc[0], expected, rtol=1e-6)


def test_equal_imputations_add_nothing():
    (_, (found, *_)) = imputed(cov_type="HC1", ratio=True)
    pd.testing.assert_frame_equal(AMEInference.pool([found] * 2).table, found.table)


def test_what_cannot_be_pooled():
    (_, found), (_, other) = regress(), regress(features="bac", confidence=0.9)
    for results, message in (
        ([found], "at least two results"),
        (found, "at least two results"),
        ([found, found.table], "got AMEInference and DataFrame"),
        ([found, other], r"results\[1\] differs .* confidence and steps"),
        ([found, AMEInference.pool([found] * 2)], "pooled already"),
    ):
        with pytest.raises(ValueError, match=message):
            AMEInference.pool(results)
