"""Pickles of every stored format open whole.

``python -m tests.test_stored N`` writes the files of format N that do not exist yet.
Run it on the lowest supported versions, whose NumPy and pandas pickles the later ones
can read. Never replace a file.
"""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV

import skfme
from skfme import (
    AMEDisplay,
    CAMEDisplay,
    CAMERegressor,
    Contrast,
    EffectsReport,
    FMEDisplay,
    FMEExplainer,
    Multiply,
    NeighborsDetector,
    SetTo,
    StepSizeDisplay,
    infer_ame,
    scoring,
)
from tests.reference import DATA, load_table, table_model

X = load_table()[:40].assign(day=pd.date_range("2020-01-01", periods=40))
X["g"] = X["g"].astype("category")
VERSIONS = [1, 2, 3]
FUNCTIONS = ("average_marginal_effects", "bootstrap_ame", "subgroup_stability")
PUBLIC_IN_2 = """
    AMEDisplay AMEInference CAMEDisplay CAMERegressor Contrast EffectsReport FMEDisplay
    FMEExplainer ForwardEffects Multiply NeighborsDetector SetTo StepSizeDisplay
    average_marginal_effects bootstrap_ame infer_ame subgroup_stability
""".split()  # noqa: SIM905
NEW_IN_3 = """
    InteractionDisplay PredictionDisplay PreprocessedModel average_predictions
    interaction_effects required_steps undo_preprocessing
""".split()  # noqa: SIM905


def make():
    numeric = FMEExplainer(table_model, {"a": 1}, extrapolation="neighbors").fit(X)
    effects = numeric.explain(X, np.arange(40))
    return {
        "numeric": numeric,
        "mixed": FMEExplainer(table_model, {"b": 1, "g": "q"}, step_unit="sd").fit(X),
        "effects": effects[5:],
        "came": CAMERegressor(6).fit(X, effects.fme, nlm=effects.nlm),
        "refit": scoring.largest_step(0.5),
    }


def make_more():
    step = {"a": 1, "day": pd.Timedelta(days=2)}
    effects = FMEExplainer(table_model, step).fit(X).explain(X)
    search = GridSearchCV(
        FMEExplainer(table_model, {"a": 1}),
        {"step": [{"a": size} for size in (0.1, 0.5, 3)]},
        scoring={"linearity": scoring.linearity, "ame": scoring.ame},
        refit=scoring.largest_step(0.7),
        cv=2,
    )
    trees = {
        method: CAMERegressor(2, method=method, alpha=1).fit(X, effects.fme)
        for method in ("cart", "ctree")
    }
    displays = [
        FMEDisplay.from_estimator(table_model, X, {"a": 1}, with_nlm=True),
        FMEDisplay.from_estimator(table_model, X, {"a": 1, "g": "q"}),
        AMEDisplay.from_estimator(table_model, X, ["a", "g"]),
        CAMEDisplay.from_estimator(trees["cart"], X, effects.fme, effects.nlm),
        StepSizeDisplay.from_estimator(table_model, X, "a", [-1, 1, 2]),
    ]
    for display in displays:  # matplotlib's pickles open only in their own version
        for name in [name for name in vars(display) if name.endswith("_")]:
            delattr(display, name)
    return {
        **trees,
        "search": search.fit(X),
        "selected": effects[effects.nlm > 0.5][1:],
        "displays": displays,
        "detector": NeighborsDetector().fit(X),
        "unfitted": [FMEExplainer(table_model, {"a": 1}), CAMERegressor(2)],
        "functions": [getattr(skfme, name) for name in FUNCTIONS]
        + [getattr(scoring, name) for name in scoring.__all__]
        + [skfme.datasets.load_bikes],
    }


def make_since_2():
    checks = [
        ({"a": Multiply(1.1), "b": Contrast(2, 3)}, "conditional"),
        ({"a": SetTo(0.5), "g": "q"}, "conditional"),
        ({"a": SetTo(np.nan), "g": Contrast("p", "q")}, "neighbors"),
        ({"a": SetTo(None)}, "envelope"),
    ]
    explainers = [
        FMEExplainer(filled_model, step, extrapolation=check).fit(X)
        for step, check in checks
    ]
    numbers, y = X[["a", "b"]], table_model(X)
    line = LinearRegression().fit(numbers, y)
    options = {"method": "bootstrap", "n_resamples": 20, "random_state": 0}
    # In smaller leaves, features tie, and the winner depends on scikit-learn's version.
    came = CAMERegressor("cv", max_categories=2, min_samples_leaf=6)
    return {
        "explainers": explainers,
        "effects": [explainer.explain(X) for explainer in explainers],
        "came": came.fit(X, y),
        "inference": infer_ame(line, numbers, y, by=X["a"] > 0, **options),
        "report": EffectsReport(table_model, X, n_features=1, verbose=False),
    }


def make_results_2():
    numbers = X[["a", "b"]]
    y = table_model(X) + np.sin(np.arange(40))
    line = LinearRegression().fit(numbers, y)
    steps = {"a": 0.5}
    debiased = infer_ame(line, numbers, y, steps, by=X["b"] > 2, random_state=0)
    explainer = FMEExplainer(line, steps).fit(numbers)
    display = AMEDisplay.from_table(debiased.table)
    for name in [name for name in vars(display) if name.endswith("_")]:
        delattr(display, name)
    return {
        "debiased": debiased,
        "bootstrap": skfme.bootstrap_ame(
            explainer, numbers, y, n_resamples=20, random_state=0
        ),
        "display": display,
        "report": EffectsReport(line, numbers, y, verbose=False),
        "kinds": [Multiply(1.1), SetTo("q"), Contrast(1, 2)],
        "names": [getattr(skfme, name) for name in PUBLIC_IN_2],
    }


def make_delta_2():
    formulas = pytest.importorskip("statsmodels.formula.api")
    rows = X.assign(won=(np.sin(np.arange(40)) + X["a"] > 0).astype(int))
    logit = formulas.logit("won ~ a + b", rows).fit(disp=0)
    return infer_ame(logit, X, features={"a": 0.5}, by=X["b"] > 2, ratio=True)


def inverse_of_c(data):
    return 1 / (1 + data["c"] ** 2)


def make_since_3():
    raw = X[["a", "b", "c", "g"]]
    prepared = pd.get_dummies(raw, drop_first=True)
    prepared = prepared.assign(a_squared=raw["a"] ** 2, own=inverse_of_c(raw))
    y = np.exp(table_model(X) / 10 + np.sin(np.arange(40)) / 10)
    model, data = skfme.undo_preprocessing(
        LinearRegression().fit(prepared, np.log(y)),
        prepared,
        derived={"own": inverse_of_c},
        y_transform="log",
        exposure=np.arange(1, 41),
    )
    numbers, steps = X[["a", "b"]], {"a": 0.5, "b": 1}
    line = LinearRegression().fit(numbers, y)
    options = {"method": "bootstrap", "n_resamples": 20}
    results = [
        infer_ame(line, numbers, y, steps, random_state=seed, **options)
        for seed in range(2)
    ]
    displays = [
        skfme.PredictionDisplay.from_estimator(table_model, X, ["a", "g"]),
        skfme.InteractionDisplay.from_estimator(table_model, X, ["a", "b", "g"]),
    ]
    for display in displays:
        for name in [name for name in vars(display) if name.endswith("_")]:
            delattr(display, name)
    return {
        "model": model,
        "data": (prepared, data),
        "explainer": FMEExplainer(model, {"a": 0.5}).fit(data),
        "results": [results[0].adjust("holm"), skfme.AMEInference.pool(results)],
        "displays": displays,
        "report": EffectsReport(
            line, numbers[:1], X_train=numbers, at_most=1, verbose=False
        ),
        "names": [getattr(skfme, name) for name in NEW_IN_3],
    }


def filled_model(X):
    return table_model(X.fillna({"a": 0}))


def load(name):
    return pickle.loads((DATA / f"stored_{name}.pkl").read_bytes())


def texts(display):
    figure = display.plot().figure_
    figure.canvas.draw()
    found = figure.findobj(lambda artist: hasattr(artist, "get_text"))
    return [text.get_text() for text in found]


@pytest.mark.parametrize("version", VERSIONS)
def test_stored_objects_answer_as_new_ones(version):
    old, new = load(version), make()
    for name in ("numeric", "mixed"):
        assert old[name].get_params() == new[name].get_params()
        assert_allclose(old[name].transform(X), new[name].transform(X))
        assert_allclose(old[name].envelope_, new[name].envelope_)

    # Format 1 did not count the rows outside the envelope under another check.
    lines = repr(new["effects"]).splitlines()
    known = [line for line in lines if version > 1 or "Envelope" not in line]
    assert repr(old["effects"]).splitlines() == known
    assert_allclose(old["effects"].risk, new["effects"].risk)
    assert_allclose(old["effects"].summary(by="g"), new["effects"].summary(by="g"))
    assert FMEDisplay.from_effects(old["effects"]).ax_.get_xlabel() == "a"

    assert old["came"].export_text() == new["came"].export_text()
    assert_allclose(old["came"].predict(X), new["came"].predict(X))
    assert_allclose(old["came"].subgroups_["canlm"], new["came"].subgroups_["canlm"])

    params = [{"step": {"a": size}} for size in (1, 2)]
    assert old["refit"]({"params": params, "mean_test_score": [1, 0.6]}) == 1


# The search is scikit-learn's own object, and was stored by its oldest version.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("version", VERSIONS)
def test_more_stored_objects_answer_as_new_ones(version):
    old, new = load(f"{version}_more"), make_more()
    for name in ("cart", "ctree"):
        assert old[name].get_params() == new[name].get_params()
        assert old[name].export_text() == new[name].export_text()
        assert_allclose(old[name].predict(X), new[name].predict(X))
    for name in ("cart", "ctree", "detector", "selected"):
        assert vars(old[name]).keys() == vars(new[name]).keys()

    assert old["search"].best_params_ == new["search"].best_params_
    ours, theirs = (each["search"].best_estimator_ for each in (old, new))
    assert vars(ours).keys() == vars(theirs).keys()
    assert repr(ours.explain(X)) == repr(theirs.explain(X))

    assert repr(old["selected"]) == repr(new["selected"])
    assert old["selected"].step == new["selected"].step
    assert list(old["selected"].to_frame().index) == list(
        new["selected"].to_frame().index
    )
    assert_allclose(old["selected"][2:].fme, new["selected"][2:].fme)
    assert_allclose(old["detector"].score_samples(X), new["detector"].score_samples(X))
    assert old["functions"] == new["functions"]
    for stored, fresh in zip(old["unfitted"], new["unfitted"], strict=True):
        assert vars(stored) == vars(fresh)
    for stored, fresh in zip(old["displays"], new["displays"], strict=True):
        assert texts(stored) == texts(fresh)


@pytest.mark.parametrize("version", VERSIONS[1:])
def test_objects_that_format_2_added_answer_as_new_ones(version):
    old, new = load(f"{version}_since_2"), make_since_2()
    for explainer, effects in zip(old["explainers"], old["effects"], strict=True):
        again = explainer.explain(X)
        assert np.isfinite(effects.fme).any()
        assert repr(again) == repr(effects)
        if explainer.extrapolation != "envelope":
            assert_allclose(again.risk, effects.risk)
        assert_allclose(again.fme, effects.fme)
    for name in ("explainers", "effects"):
        for stored, fresh in zip(old[name], new[name], strict=True):
            assert vars(stored).keys() == vars(fresh).keys()
            assert stored.step == fresh.step
    for name in ("came", "inference"):
        assert vars(old[name]).keys() == vars(new[name]).keys()
        assert repr(old[name]) == repr(new[name])
    assert_allclose(old["came"].cv_scores_, new["came"].cv_scores_)
    assert_frame_equal(
        *(each["inference"].compare_groups().iloc[:, 4:] for each in (old, new))
    )
    assert_same_report(old["report"], new["report"])


def assert_same_report(old, new):
    """A stored report keeps the words that it was written in."""
    assert vars(old).keys() == vars(new).keys()
    # The dtypes of text depend on the version of pandas that made the table.
    assert_frame_equal(old.table, new.table, check_dtype=False, check_column_type=False)
    assert len(old.findings) == len(new.findings)
    assert old.findings[0] in repr(old)
    assert all(finding in old.html() for finding in old.findings)


def assert_same_inference(old, new):
    assert vars(old).keys() == vars(new).keys()
    assert repr(old) == repr(new)
    assert_allclose(old.covariance, new.covariance, rtol=1e-5)
    assert_frame_equal(*(each.compare_groups().iloc[:, 4:] for each in (old, new)))


@pytest.mark.filterwarnings("ignore:The data give little support")  # 40 rows
@pytest.mark.parametrize("version", VERSIONS[1:])
def test_stored_results_answer_as_new_ones(version):
    old, new = load(f"{version}_results_2"), make_results_2()
    assert_same_inference(old["debiased"], new["debiased"])
    assert old["bootstrap"].pop("response") == new["bootstrap"]["response"]
    for name, value in old["bootstrap"].items():
        assert_allclose(value, new["bootstrap"][name])
    assert texts(old["display"]) == texts(new["display"])
    assert_same_report(old["report"], new["report"])
    assert old["kinds"] == new["kinds"]
    assert old["names"] == new["names"]


@pytest.mark.filterwarnings("ignore:The data give little support")  # 40 rows
@pytest.mark.parametrize("version", VERSIONS[1:])
def test_a_stored_delta_result_answers_as_a_new_one(version):
    assert_same_inference(load(f"{version}_delta_2"), make_delta_2())


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("version", VERSIONS[2:])
def test_objects_that_format_3_added_answer_as_new_ones(version):
    old, new = load(f"{version}_since_3"), make_since_3()
    prepared, data = new["data"]
    assert list(old["model"].links_["rule"]) == list(new["model"].links_["rule"])
    assert_allclose(old["model"].predict(data), new["model"].predict(data))
    assert list(old["model"].to_raw(prepared, exposure=data["exposure"])["g"]) == list(
        data["g"]
    )
    assert_allclose(old["explainer"].transform(data), new["explainer"].transform(data))
    for stored, fresh in zip(old["results"], new["results"], strict=True):
        assert vars(stored).keys() == vars(fresh).keys()
        assert stored.to_latex() == fresh.to_latex()
        assert_allclose(stored.covariance, fresh.covariance)
    for stored, fresh in zip(old["displays"], new["displays"], strict=True):
        assert texts(stored) == texts(fresh)
    assert_same_report(old["report"], new["report"])
    assert old["names"] == new["names"]


def test_every_public_name_is_in_a_stored_file():
    modules = ["datasets", "exceptions", "scoring"]
    assert sorted(PUBLIC_IN_2 + NEW_IN_3 + modules) == sorted(skfme.__all__)


def test_a_later_format_is_refused():
    state = FMEExplainer(table_model, {"a": 1}).__getstate__()
    state["_skfme_format"] += 1
    with pytest.raises(ValueError, match="Upgrade skfme"):
        FMEExplainer.__new__(FMEExplainer).__setstate__(state)


if __name__ == "__main__":
    # By its own name, so that the pickles can find the functions of this module.
    from tests import test_stored as own

    makers = {
        "": own.make,
        "_more": own.make_more,
        "_since_2": own.make_since_2,
        "_results_2": own.make_results_2,
        "_delta_2": own.make_delta_2,
        "_since_3": own.make_since_3,
    }
    for suffix, objects in makers.items():
        if not (path := DATA / f"stored_{sys.argv[1]}{suffix}.pkl").exists():
            path.write_bytes(pickle.dumps(objects(), protocol=4))
