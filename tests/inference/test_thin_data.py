"""Where the data are thin, an interval widens or warns. Elsewhere it does neither."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.tree import DecisionTreeClassifier

from skfme import Contrast, infer_ame
from skfme.exceptions import InferenceWarning

N = 1200
NOISE, Z, U = np.random.default_rng(0).normal(size=(3, N))
ARMS = pd.DataFrame({"treated": 1 * (np.arange(N) < 100)})
TREATED = {"treated": Contrast(0, 1)}


def debias(X, y, steps, model=None, **options):
    model = DummyRegressor() if model is None else model
    return infer_ame(model, X, y, steps, **{"cv": 2, "random_state": 0} | options)


def events(n_treated, n_others=40):
    y = np.zeros(N, dtype=int)
    y[:n_treated] = y[100 : 100 + n_others] = 1
    return y


@pytest.mark.parametrize("flip", [False, True])
@pytest.mark.parametrize(("n_events", "added"), [(6, 1), (19, 1), (20, 0)])
def test_an_event_is_added_below_twenty(n_events, added, flip):
    # Twice y counts no events, and so gets the plain variance.
    y = events(n_events) ^ flip
    table, plain = (debias(ARMS, one, TREATED).table.iloc[0] for one in (y, 2 * y))
    assert_allclose(table["estimate"], plain["estimate"] / 2)
    extra = table["se"] ** 2 - plain["se"] ** 2 / 4
    assert_allclose(extra, added / 100**2, rtol=0.1, atol=1e-12)


def test_no_events_at_one_end_are_no_certainty():
    with pytest.warns(InferenceWarning, match="fewer than 5 events.*treated from 0"):
        table = debias(ARMS, events(0, 11), TREATED, DummyClassifier()).table
    assert table["p_value"][0] > 0.05  # Fisher's exact test gives 0.6


@pytest.mark.filterwarnings("ignore::skfme.exceptions.SkfmeWarning")
@pytest.mark.parametrize("seed", range(3))
def test_probabilities_stay_in_range(seed):
    X = ARMS[90:130].assign(z=Z[seed : seed + 40] + 2 * ARMS["treated"][90:130])
    y = (X["treated"] + (X["z"] < -1)).clip(upper=1)
    result = debias(X, y, TREATED, LogisticRegression(), ratio=True, random_state=seed)
    row = result.table.iloc[0]
    assert 0 <= row["before"] <= 1
    assert 0 <= row["after"] <= 1
    assert -1 <= row["ci_low"] <= row["estimate"] <= row["ci_high"] <= 1
    assert result.test([2])["ci_high"][0] == pytest.approx(2 * row["ci_high"])


@pytest.mark.parametrize("kind", ["logit", "ols"])
def test_the_delta_method_warns_of_few_events(kind):
    smf = pytest.importorskip("statsmodels.formula.api")

    def infer(n_events):
        fit = getattr(smf, kind)("y ~ treated", ARMS.assign(y=events(n_events))).fit()
        return infer_ame(fit, ARMS, features=TREATED)

    infer(6)
    with pytest.warns(InferenceWarning, match="fewer than 5 events"):
        infer(3)


def test_the_bootstrap_warns_of_few_events():
    options = {"method": "bootstrap", "n_resamples": 30}
    debias(ARMS, events(15), TREATED, DecisionTreeClassifier(), **options)
    with pytest.warns(InferenceWarning, match="fewer than 5 events"):
        debias(ARMS, events(2), TREATED, DecisionTreeClassifier(), **options)


def test_few_treated_clusters_warn():
    debias(ARMS, NOISE, TREATED, groups=np.arange(N) // 8)
    with pytest.warns(InferenceWarning, match=r"60 labels.*as few as [45].* effective"):
        debias(ARMS, NOISE, TREATED, groups=np.arange(N) // 20)


@pytest.mark.parametrize("twin", [Z + U + 0.05 * NOISE, np.exp(Z / 3)])
def test_a_feature_that_others_determine_warns_for_any_step(twin):
    X = pd.DataFrame({"z": Z, "u": U, "other": np.roll(U, 1) + 3 * Z, "twin": twin})
    with pytest.warns(InferenceWarning, match="step 'twin.*': other features nearly"):
        debias(X, NOISE, {"twin": 0.01, "other": 0.1})


def test_a_skewed_feature_beside_its_square_is_tied():
    X = pd.DataFrame({"income": np.exp(0.6 * Z), "square": np.exp(1.2 * Z)})
    with pytest.warns(InferenceWarning, match="other features nearly determine"):
        debias(X, NOISE, {"income": 0.01})


def test_a_step_off_the_round_values_gets_a_proposal():
    income = 60_000 + 15_000 * Z
    X = pd.DataFrame(
        {"income": np.where(U < 1, (income / 5000).round() * 5000, income)}
    )
    debias(X, NOISE, {"income": 5000})
    for amount, words in ((100, r"\+ 5,000"), (-1500, "- 5,000")):
        with pytest.warns(InferenceWarning, match=f"such as income {words}") as caught:
            debias(X, NOISE, {"income": amount})
        assert len(caught) == 1
    with pytest.warns(InferenceWarning, match="Take a smaller step"):
        debias(X, NOISE, {"income": 40_000})


def test_a_small_balanced_design_has_support():
    X = pd.DataFrame({"dose": [1, 2, 3] * 18, "wool": [0, 1] * 27})
    assert (
        debias(X, NOISE[:54], {"dose": Contrast(1, 3)}, cv=5).table["overlap"][0] > 0.2
    )


def test_repeats_give_the_median_and_add_the_spread():
    X, y = pd.DataFrame({"z": Z, "u": U})[:200], (Z + NOISE)[:200]
    model = LinearRegression().fit(X, y)
    found = debias(X, y, {"z": 0.5}, model, n_repeats=3).table
    # Each call draws one seed for a model that is not fitted, and then its split.
    random, singles = np.random.RandomState(0), []
    for _ in range(3):
        singles.append(debias(X, y, {"z": 0.5}, model, random_state=random).table)
        random.set_state(_one_draw_back(random))
    singles = pd.concat(singles)
    assert singles["estimate"].nunique() == 3
    assert_allclose(found["estimate"], singles["estimate"].median())
    variance = np.mean(singles["se"] ** 2) + singles["estimate"].var(ddof=0)
    assert_allclose(found["se"] ** 2, variance)


def _one_draw_back(random):
    name, keys, position, *rest = random.get_state()
    return name, keys, position - 1, *rest


def test_many_groups_that_a_step_can_leave_can_share_their_classifiers():
    z = np.random.default_rng(1).uniform(-2, 2, 6000)
    X, y = pd.DataFrame({"z": z}), np.sin(4 * z) + np.tile(NOISE, 5) / 10
    by, used = np.floor(3 * z), z + 0.1 <= z.max()
    options = {"extrapolation": "envelope", "share_classifiers": True}
    fit = HistGradientBoostingClassifier.fit
    with mock.patch.object(
        HistGradientBoostingClassifier, "fit", autospec=True, side_effect=fit
    ) as counted:
        table = debias(X, y, {"z": 0.1}, by=by, **options).table
    assert counted.call_count == 4  # two ends times two folds, for 12 groups
    # The model has no effect at all, so the weights alone must find each group's.
    effects = pd.Series(np.sin(4 * z + 0.4) - np.sin(4 * z))[used]
    truth = effects.groupby(by[used]).mean()
    assert (table["estimate"] - truth).abs().mean() < 0.1 * truth.abs().mean()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": np.arange(50_000)}, "At most 10,000 estimates.*50,000 groups of by"),
        ({"by": np.arange(50_000) % 2000}, "at most 1,000 groups"),
        ({"n_resamples": 10**9}, "n_resamples must be .*100,?000"),
        ({"n_repeats": 10**6}, "n_repeats must be .*1,?000"),
        (
            {
                "method": "bootstrap",
                "n_resamples": 10**5,
                "by": np.arange(50_000) % 1001,
            },
            "n_resamples times the estimates",
        ),
    ],
)
def test_limits(options, message):
    X = np.arange(50_000.0)[:, np.newaxis]
    with pytest.raises(ValueError, match=message):
        debias(X, X[:, 0], {0: 2}, **options)


def test_a_number_that_enough_rows_hold_has_support_as_a_label_would():
    X = pd.DataFrame({"children": np.digitize(U, [0, 1.4, 2.5]), "z": Z})
    assert debias(X, NOISE, {"children": Contrast(0, 2)}).table["overlap"][0] < 0.1
    with pytest.warns(InferenceWarning, match="few rows are like the changed ones"):
        debias(X, NOISE, {"children": Contrast(0, 3)})


def test_pairwise_contrasts_stay_redundant_with_few_events():
    X = pd.DataFrame({"arm": np.array(list("abc"))[np.digitize(range(N), [100, 600])]})
    y = np.maximum(events(9), np.arange(N) > 1160)
    assert debias(X, y, ["arm"], contrasts="pairwise").joint_test()["df"] == 2


def test_two_classes_stay_redundant_with_few_events():
    model = DummyClassifier()
    both, one = (debias(ARMS, events(9), TREATED, model, target=t) for t in ("all", 1))
    assert_allclose(both.covariance, one.covariance * [[1, -1], [-1, 1]])
    assert_allclose(both.joint_test(), one.joint_test())
    assert both.joint_test()["df"] == 1


@pytest.mark.parametrize("rare", [0, 1, 2])
def test_a_joint_test_of_all_classes_keeps_the_error_of_a_rare_one(rare):
    y = (np.where(events(9), 0, np.where(Z > 0.5, 1, 2)) + rare) % 3
    result = debias(ARMS, y, TREATED, DummyClassifier(), target="all")
    kept = [rare, (rare + 1) % 3]  # without the commonest class
    estimate = result.table["estimate"].to_numpy()[kept]
    statistic = estimate @ np.linalg.solve(result.covariance[kept][:, kept], estimate)
    for weights in (None, np.eye(3), np.eye(3)[kept]):
        assert_allclose(result.joint_test(weights)[:2], [statistic, 2])
    # One sum of all classes is tested as it is by `test`.
    joint, alone = result.joint_test([1, 2, 4]), result.test([1, 2, 4])
    assert_allclose(joint["p_value"], alone["p_value"][0])


def test_a_joint_test_leaves_out_one_class_of_each_step_and_group():
    X = ARMS.assign(other=1 * (U > 0))
    y = np.where(events(12), 0, np.where(Z > 0.5, 1, 2))
    steps, by = TREATED | {"other": Contrast(0, 1)}, np.arange(N) % 2
    result = debias(X, y, steps, DummyClassifier(), target="all", by=by)
    assert result.joint_test()["df"] == 2 * 2 * (3 - 1)


def test_by_default_a_group_has_its_own_classifiers(capsys):
    X, y, by = pd.DataFrame({"z": Z[:440]}), NOISE[:440], np.arange(440) % 11
    many = debias(X, y, {"z": 0.1}, by=by, verbose=True).table
    assert "share_classifiers=True" in capsys.readouterr().err
    alone = debias(X, y, {"z": 0.1}, by=by > 0).table
    assert_allclose(many["estimate"].iloc[0], alone["estimate"].iloc[0])
