"""Trees behind a `PreprocessedModel`, against tables that are prepared by hand."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import expit
from sklearn import ensemble
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, KBinsDiscretizer, StandardScaler

from skfme import (
    FMEExplainer,
    average_predictions,
    interaction_effects,
    required_steps,
    undo_preprocessing,
)
from skfme.exceptions import AccuracyWarning
from tests.engines.trees.checks import (
    assert_close_nlm,
    assert_exact,
    assert_same_table,
    ignore_envelope,
    nlm_by_search,
)
from tests.engines.trees.walker import nlm_of_pieces
from tests.helpers import nlm_on_grid, stepped

pytestmark = ignore_envelope

rng = np.random.default_rng(0)
RAW = pd.DataFrame(
    {
        "age": rng.integers(20, 60, 300).astype(float),
        "area": rng.uniform(30, 120, 300),
        "rooms": rng.uniform(1, 6, 300),
        "town": pd.Categorical(rng.choice(list("abc"), 300)),
        "years": rng.uniform(0.5, 8, 300),
    }
)
RULES = {
    "square": lambda d: d["age"] ** 2,
    "inverse": lambda d: 1 / d["rooms"],
    "product": lambda d: d["area"] * d["rooms"],
    "ratio": lambda d: d["area"] / d["rooms"],
    "valley": lambda d: (d["age"] - 40.3) ** 2,
    "hinge": lambda d: np.maximum(d["area"] - 20 * d["rooms"], 0),
    "in_b": lambda d: np.log(d["area"]) * (d["town"] == "b"),
}
SIGNAL = sum((r(RAW) - r(RAW).mean()) / r(RAW).std() for r in RULES.values()) / 4
COUNT = rng.poisson(RAW["years"] * np.exp(SIGNAL))
STEPS = [{"age": 7}, {"area": -15}, {"age": -4.5, "area": 20, "rooms": 1.5}]


def prepare(raw, rules=RULES):
    dummies = {f"town_{town}": raw["town"] == town for town in "bc"}
    return raw[["age", "area", "rooms"]].assign(
        **dummies, **{name: rule(raw) for name, rule in rules.items()}
    )


def wrap(estimator, rules=RULES, **options):
    """Return the wrapped estimator and the raw table, whose towns keep their names."""
    dummies = {"town": {"a": None, "b": "town_b", "c": "town_c"}}
    model, data = undo_preprocessing(
        estimator,
        prepare(RAW, rules),
        dummies=dummies,
        derived=rules,
        detect=False,
        **options,
    )
    return model, data


def few(data, n_rows):
    """Return rows whose labels repeat, so that many points can share one `predict`."""
    return data[:n_rows].set_axis([0] * n_rows)


def forest():
    return ensemble.RandomForestRegressor(4, max_depth=7, random_state=0)


def lightgbm(kind="LGBMRegressor", **options):
    make = getattr(pytest.importorskip("lightgbm"), kind)
    return make(n_estimators=8, min_child_samples=5, verbose=-1, n_jobs=1, **options)


def xgboost(kind="XGBRegressor", **options):
    make = getattr(pytest.importorskip("xgboost"), kind)
    return make(n_estimators=8, max_depth=4, n_jobs=1, **options)


def catboost(kind="CatBoostRegressor", **options):
    make = getattr(pytest.importorskip("catboost"), kind)
    quiet = {"verbose": 0, "allow_writing_files": False, "thread_count": 1}
    return make(iterations=8, depth=4, **quiet, **options)


MODELS = {
    "forest": forest,
    "histograms": lambda: ensemble.HistGradientBoostingRegressor(max_iter=8),
    "scaled": lambda: make_pipeline(StandardScaler(), forest()),
    "vote": lambda: ensemble.VotingRegressor(
        [("a", forest()), ("b", ensemble.GradientBoostingRegressor(n_estimators=5))]
    ),
    "lightgbm": lightgbm,
    "xgboost": xgboost,
    "catboost": catboost,
}


@pytest.mark.parametrize("name", MODELS)
def test_dummies_derived_columns_a_logged_outcome_and_an_exposure(name):
    estimator = MODELS[name]().fit(prepare(RAW), SIGNAL)
    model, data = wrap(estimator, y_transform="log", exposure=RAW["years"].to_numpy())

    def predict(raw):
        rate = np.exp(estimator.predict(prepare(raw)).astype(float))
        return rate * raw["exposure"].to_numpy()

    atol = 1e-5 if name == "xgboost" else 1e-11
    assert_exact(model, predict, data, STEPS if name == "forest" else STEPS[2:], atol)
    assert_same_table(model, data, ["town"], atol=10 * atol)


SQUARE = {"square": RULES["square"]}
OFFSET = np.log(RAW["years"].to_numpy())
CLASS = rng.random(300) < expit(SIGNAL + OFFSET - 1)


def with_offset(library, is_classifier):
    """Return an estimator that has an offset, and its margin as its library has it."""
    X, y = prepare(RAW, SQUARE), CLASS if is_classifier else COUNT
    if library == "lightgbm":
        model = (
            lightgbm("LGBMClassifier")
            if is_classifier
            else lightgbm(objective="poisson")
        )
        model.fit(X, y, init_score=OFFSET)
        return model, lambda X, offset: model.predict(X, raw_score=True) + offset
    if library == "xgboost":
        model = (
            xgboost("XGBClassifier")
            if is_classifier
            else xgboost(objective="count:poisson")
        )
        model.set_params(base_score=0.3).fit(X, y, base_margin=OFFSET)
        return model, lambda X, o: model.predict(X, output_margin=True, base_margin=o)
    model = (
        catboost("CatBoostClassifier")
        if is_classifier
        else catboost(objective="Poisson")
    )
    model.fit(X, y, baseline=OFFSET)
    return model, lambda X, o: model.predict(X, prediction_type="RawFormulaVal") + o


@pytest.mark.parametrize("library", ["lightgbm", "xgboost", "catboost"])
@pytest.mark.parametrize(
    ("is_classifier", "method", "link"),
    [
        (False, "auto", np.exp),
        (True, "auto", expit),
        (True, "decision_function", np.asarray),
    ],
    ids=["count", "probability", "margin"],
)
def test_an_offset_is_added_as_the_library_adds_it(
    library, is_classifier, method, link
):
    estimator, margin = with_offset(library, is_classifier)
    model, data = wrap(estimator, SQUARE, offset=OFFSET)

    def predict(raw):
        return link(
            margin(prepare(raw, SQUARE), raw["offset"].to_numpy()).astype(float)
        )

    atol = 1e-11 if library == "lightgbm" else 1e-5
    assert_exact(model, predict, data, STEPS[:1], atol, response_method=method)


@pytest.mark.parametrize(
    ("rule", "step", "crossing"),
    [
        ("square", {"age": 10}, lambda d, c: (np.sqrt(c) - d["age"]) / 10),
        ("ratio", {"rooms": 2}, lambda d, c: (d["area"] / c - d["rooms"]) / 2),
        ("product", {"rooms": 2}, lambda d, c: (c / d["area"] - d["rooms"]) / 2),
    ],
)
def test_a_jump_lies_where_the_curve_passes_the_threshold(rule, step, crossing):
    rules = {rule: RULES[rule]}
    values = rules[rule](RAW)
    stump = ensemble.HistGradientBoostingRegressor(max_iter=1, max_depth=1)
    stump.fit(prepare(RAW, rules).assign(age=0), values > values.median())
    (threshold,) = stump._predictors[0][0].nodes["num_threshold"][:1]
    model, data = wrap(stump, rules)
    nlm = FMEExplainer(model, step, engine="trees").fit(data).explain(data).nlm
    t = crossing(data, threshold).to_numpy()
    inside = (t > 1e-3) & (t < 1 - 1e-3)
    assert inside.sum() > 20
    expected = [
        nlm_of_pieces(np.array([0, u, 1]), np.arange(2), 0, 1) for u in t[inside]
    ]
    assert_allclose(nlm[inside], expected, rtol=1e-7, atol=1e-8)
    assert np.isnan(nlm[(t < -1e-3) | (t > 1 + 1e-3)]).all()


BENT = {name: RULES[name] for name in ("ratio", "valley")}
FOREST = forest().fit(prepare(RAW, BENT), SIGNAL)
PLAIN = forest().fit(prepare(RAW, {}), SIGNAL)
AMOUNTS = st.floats(-0.9, -0.05) | st.floats(0.05, 3)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.dictionaries(st.sampled_from(["age", "area", "rooms"]), AMOUNTS, min_size=1))
def test_any_step_agrees_with_a_search_for_jumps(amounts):
    step = {
        name: size * (1 if name == "rooms" else 10) for name, size in amounts.items()
    }
    model, data = wrap(FOREST, BENT)
    rows = data[:8]
    nlm = FMEExplainer(model, step, engine="trees").fit(data[:20]).explain(rows).nlm

    def path(which, t):
        return FOREST.predict(prepare(stepped(rows.iloc[which], step, t), BENT))

    every = np.arange(len(rows))
    assert_close_nlm(nlm, nlm_by_search(path, path(every, 0), path(every, 1)))


def test_thresholds_are_met_behind_bins_and_categories():
    rules = {"ratio": RULES["ratio"], "old": lambda d: 2 * (d["age"] // 20)}
    bins = KBinsDiscretizer(8, encode="onehot-dense", strategy="uniform")
    columns = make_column_transformer(
        ("passthrough", ["old", "ratio"]), (bins, ["rooms"])
    )
    trees = ensemble.HistGradientBoostingRegressor(
        max_iter=3, min_samples_leaf=3, categorical_features=[0]
    )
    y = (
        np.sin(RULES["ratio"](RAW) / 4)
        * RAW["rooms"].between(2.9, 4.1)
        * (RAW["age"] - 30)
    )
    estimator = make_pipeline(columns, trees).fit(prepare(RAW, rules), y)
    model, data = wrap(estimator, rules)
    assert_exact(
        model, lambda d: estimator.predict(prepare(d, rules)), data, [{"rooms": 3}]
    )
    reason = FMEExplainer(model, {"age": 5}).fit(data).engine_reason_
    assert "takes as categories" in reason


@pytest.mark.filterwarnings("ignore:The NLM did not settle")
def test_a_column_that_comes_to_count_as_missing_is_integrated_numerically():
    rules = {"hinge": RULES["hinge"]}
    estimator = lightgbm(zero_as_missing=True).fit(
        prepare(RAW, rules), rules["hinge"](RAW) < 1
    )
    model, data = wrap(estimator, rules)
    rows = few(data[rules["hinge"](data).between(5, 15)], 5)
    explainer = FMEExplainer(model, {"rooms": 1}, engine="trees")
    explainer.fit(few(data, 30))
    with pytest.warns(AccuracyWarning, match="not exact for 5 rows"):
        explainer.explain(rows)


def test_a_narrow_dip_at_a_turn_is_found():
    rules = {"valley": RULES["valley"]}
    tree = ensemble.RandomForestRegressor(1, bootstrap=False)
    training = prepare(RAW.assign(age=rng.uniform(40, 40.6, 300)), rules).assign(age=0)
    tree.fit(training, training["valley"] < 1e-3)
    model, data = wrap(tree, rules)
    rows, step = data[data["age"].between(32, 40)][:9], {"age": 9}
    nlm = FMEExplainer(model, step, engine="trees").fit(data).explain(rows).nlm
    expected = nlm_on_grid(lambda d: tree.predict(prepare(d, rules)), rows, step, 9000)
    assert np.isfinite(nlm).all()
    assert_allclose(nlm, expected, atol=1e-3)


@pytest.mark.filterwarnings("ignore:The NLM did not settle")
def test_a_column_that_turns_often_is_integrated_numerically():
    rules = {"wave": lambda d: np.sin(d["area"])}
    model, data = wrap(forest().fit(prepare(RAW, rules), np.sin(RAW["area"])), rules)
    rows = few(data, 10)
    explainer = FMEExplainer(model, {"area": 10}, engine="trees")
    explainer.fit(rows)
    with pytest.warns(AccuracyWarning, match="not exact for 10 rows.*derived column"):
        nlm = explainer.explain(rows).nlm
    assert_allclose(
        nlm, nlm_on_grid(model.predict, rows, {"area": 10}, 2000), atol=0.05
    )


@pytest.mark.parametrize("rule", ["square", "ratio", "valley"])
def test_curves_pairs_and_required_steps_agree_with_predict(rule):
    rules = {rule: RULES[rule]}
    estimator = forest().fit(prepare(RAW, rules), SIGNAL)
    model, data = wrap(
        estimator, rules, y_transform="log", exposure=RAW["years"].to_numpy()
    )
    features = ["age", "rooms", "town"]
    for ask in (partial(average_predictions, n_values=6), interaction_effects):
        ours, theirs = (
            ask(model, data, features, engine=e) for e in ("trees", "predict")
        )
        assert_frame_equal(ours, theirs, atol=1e-10)

    feature, rows = "rooms" if rule == "ratio" else "age", data[:6]
    goal = 1.2 * model.predict(rows)
    found = required_steps(
        model, rows, [feature], at_least=goal, X_train=data, engine="trees"
    )
    whole = np.arange(20.0, 60)
    grid = (
        whole
        if feature == "age"
        else np.linspace(*data["rooms"].agg(["min", "max"]), 2000)
    )
    copies = rows.loc[rows.index.repeat(len(grid))].assign(
        **{feature: np.tile(grid, 6)}
    )
    meets = model.predict(copies).reshape(6, -1) >= goal[:, np.newaxis]
    sizes = np.where(meets, np.abs(grid - rows[[feature]].to_numpy()), np.inf).min(
        axis=1
    )
    assert np.isfinite(sizes).any()
    assert_allclose(found["step"].astype(float).abs().fillna(np.inf), sizes, atol=0.005)


@pytest.mark.parametrize("form", ["reordered", "behind a pipeline", "nested", "array"])
def test_the_exposure_is_found_wherever_it_stands(form):
    model, data = wrap(PLAIN, {}, exposure=RAW["years"].to_numpy())
    step = {"area": 20}
    expected = model.predict(stepped(data, step)) - model.predict(data)
    if form == "reordered":
        data = data[data.columns[::-1]]
    elif form == "behind a pipeline":
        model = make_pipeline(FunctionTransformer().fit(data), model)
    elif form == "nested":
        model, data = undo_preprocessing(model, data, detect=False)
    else:
        X, step = prepare(RAW, {}).to_numpy(dtype=float), {1: 20}
        estimator = forest().fit(X, SIGNAL)
        model, data = undo_preprocessing(estimator, X, exposure=RAW["years"].to_numpy())
        expected = (estimator.predict(stepped(X, step)) - estimator.predict(X)) * RAW[
            "years"
        ]
    effects = FMEExplainer(model, step, engine="trees").fit(data).explain(data)
    assert_allclose(effects.fme, expected, atol=1e-11)


def test_a_step_in_the_exposure_falls_back():
    model, data = wrap(PLAIN, {}, exposure=RAW["years"].to_numpy())
    explainer = FMEExplainer(model, {"exposure": 1}).fit(data)
    assert explainer.engine_reason_ == "the step moves the exposure or the offset"
    assert_allclose(explainer.explain(data).fme, PLAIN.predict(prepare(RAW, {})))


def test_an_exposure_of_0_is_refused_in_any_row():
    model, data = wrap(PLAIN, {}, exposure=RAW["years"].to_numpy())
    explainer = FMEExplainer(model, {"area": 20}).fit(data)
    rows = pd.concat([data] * 10, ignore_index=True)
    rows.loc[1234, "exposure"] = 0
    with pytest.raises(ValueError, match="exposure must be positive"):
        explainer.explain(rows)


def test_bins_of_a_derived_column_fall_back():
    rules = {"ratio": RULES["ratio"]}
    bins = KBinsDiscretizer(4, encode="ordinal", strategy="uniform")
    estimator = make_pipeline(bins, forest()).fit(
        prepare(RAW, rules), RAW["area"] / RAW["rooms"]
    )
    model, data = wrap(estimator, rules)
    explainer = FMEExplainer(model, {"rooms": 1}).fit(data)
    assert "a derived column and then KBinsDiscretizer" in explainer.engine_reason_
