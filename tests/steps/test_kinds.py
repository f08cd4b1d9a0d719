"""`Multiply`, `SetTo` and `Contrast`, against frames that are edited by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OrdinalEncoder

from skfme import Contrast, FMEExplainer, Multiply, SetTo, scoring
from tests.helpers import Recorder, explain

rng = np.random.default_rng(0)
N = 60
PLAIN = pd.DataFrame(
    {
        "x": np.where(rng.random(N) < 0.2, np.nan, rng.integers(-8, 9, N) / 2),
        "k": rng.integers(0, 100, N),
        "g": np.where(rng.random(N) < 0.2, None, rng.choice(list("abc"), N)),
    },
    index=rng.permutation(N) * 3,
)


def as_plain(X):
    """Read a frame of any dtypes as floats and objects, with NaN where missing."""
    numbers = {name: X[name].to_numpy(float, na_value=np.nan) for name in "xk"}
    labels = [np.nan if pd.isna(label) else label for label in X["g"]]
    return pd.DataFrame({**numbers, "g": pd.Series(labels, dtype=object)})


def formula(X):
    X = as_plain(X).fillna({"x": 7, "k": -20, "g": "none"})
    slope = X["g"].map({"a": 1, "b": 2, "c": -1, "none": 5}).astype(float)
    return (slope * X["x"] ** 2 + X["k"] * X["x"] / 10).to_numpy()


TREES = make_pipeline(
    make_column_transformer((OrdinalEncoder(), ["g"]), remainder="passthrough"),
    HistGradientBoostingRegressor(max_iter=10, min_samples_leaf=3),
).fit(as_plain(PLAIN), formula(PLAIN))


def at_least_one(X):
    return X["x"].clip(lower=1)


def next_label(X):
    return X["g"].astype(object).map({"a": "b", "b": "b"})


def numeric_changes(values, function):
    target = values | st.none() | st.just(function)
    pairs = st.tuples(target, target).filter(lambda pair: pair[0] != pair[1])
    return st.one_of(
        st.sampled_from([1, -2, 0.5]),
        st.sampled_from([0, 2, -1, 1.25]).map(Multiply),
        target.map(SetTo),
        pairs.map(lambda pair: Contrast(*pair)),
    )


labels = st.sampled_from(["a", "b", "c", None, next_label])
steps = st.fixed_dictionaries(
    {},
    optional={
        "x": numeric_changes(st.sampled_from([0, 1.5, -3, 40]), at_least_one),
        "k": numeric_changes(st.sampled_from([3, 2.5, 300, -1]), at_least_one),
        "g": st.sampled_from("abc")
        | labels.map(SetTo)
        | st.lists(labels, min_size=2, max_size=2, unique=True).map(
            lambda pair: Contrast(*pair)
        ),
    },
).filter(bool)
dtypes = st.fixed_dictionaries(
    {
        "x": st.sampled_from(["float64", "float32", "Float64", "double[pyarrow]"]),
        "k": st.sampled_from(["int64", "uint8", "Int8", "int32[pyarrow]", "float64"]),
        "g": st.sampled_from(["object", "category", "string"]),
    }
)


def by_hand(step):
    """Return the start and the end, and which rows have neither."""
    X = as_plain(PLAIN)
    start, end, missing = X.copy(), X.copy(), np.zeros(N, dtype=bool)

    def put(frame, name, value):
        values = value(X) if callable(value) else np.nan if value is None else value
        frame[name] = pd.Series(values, index=X.index, dtype=X[name].dtype)
        return frame[name].isna().to_numpy() & callable(value)

    for name, change in step.items():
        if isinstance(change, Contrast):
            missing |= put(start, name, change.start) | put(end, name, change.end)
        elif isinstance(change, SetTo | str):
            missing |= put(end, name, getattr(change, "value", change))
        else:
            scales = isinstance(change, Multiply)
            end[name] = X[name] * change.factor if scales else X[name] + change
            missing |= X[name].isna().to_numpy()
    return start, end, missing


def check_against_a_plain_loop(effects, predict, step):
    start, end, missing = by_hand(step)
    same = ((start == end) | (start.isna() & end.isna())).all(axis=1).to_numpy()
    same = same & (not any(isinstance(change, Contrast) for change in step.values()))
    status = np.select([missing, same], ["missing", "unchanged"], "ok")
    assert_array_equal(effects.status, status)
    used = status == "ok"
    expected = np.where(used, predict(end) - predict(start), np.nan)
    assert_allclose(effects.fme, expected, atol=1e-9)
    assert_allclose(effects.prediction[used], predict(start)[used], atol=1e-9)
    return start, end, used


@pytest.mark.filterwarnings("ignore:No row")
@settings(max_examples=150)
@given(step=steps, dtypes=dtypes, batch_size=st.sampled_from([None, 25]))
def test_any_step_on_any_dtypes(step, dtypes, batch_size):
    X = PLAIN.astype(dtypes)
    effects = explain(formula, X, step, batch_size=batch_size, nlm_intervals=1)
    start, end, used = check_against_a_plain_loop(effects, formula, step)
    assert X.equals(PLAIN.astype(dtypes))

    ends = [v for one in step.values() for v in getattr(one, "__dict__", {}).values()]
    assert (effects.nlm is None) == ("g" in step or None in ends)
    if effects.nlm is not None:
        names, t = list(step), np.linspace(0, 1, 4)
        moves = end[names] - start[names]
        path = np.array(
            [formula(start.assign(**(start[names] + one * moves))) for one in t]
        )
        weights = np.array([1, 3, 3, 1]) / 8
        misfit = weights @ (path - path[0] - np.outer(t, path[3] - path[0])) ** 2
        spread = weights @ (path - weights @ path) ** 2
        has = used & start[names].notna().all(axis=1).to_numpy()
        assert np.isnan(effects.nlm[~has]).all()
        has = has & (spread > 1e-3)
        assert_allclose(effects.nlm[has], 1 - misfit[has] / spread[has], atol=1e-4)


@pytest.mark.filterwarnings("ignore:No row")
@given(
    step=steps,
    engine=st.sampled_from(["predict", "trees"]),
    batch_size=st.sampled_from([None, 25]),
)
def test_any_step_on_both_engines(step, engine, batch_size):
    options = {"engine": engine, "batch_size": batch_size, "compute_nlm": False}
    effects = explain(TREES, as_plain(PLAIN), step, **options)
    check_against_a_plain_loop(effects, TREES.predict, step)


@pytest.mark.filterwarnings("ignore:No row")
@pytest.mark.parametrize("library", ["polars", "pyarrow"])
@given(step=steps.filter(lambda step: "_" not in repr(step)))
def test_any_step_in_other_frames(library, step):
    module = pytest.importorskip(library)
    convert = module.from_pandas if library == "polars" else module.table
    X = convert(PLAIN.reset_index(drop=True))

    def model(rows):
        assert type(rows) is type(X)
        return formula(rows.to_pandas())

    check_against_a_plain_loop(explain(model, X, step, nlm_intervals=1), formula, step)


@pytest.mark.parametrize("kind", ["dense", "sparse"])
@pytest.mark.parametrize(
    ("change", "fme"),
    [
        (Multiply(1.5), [np.nan, 5, 20]),
        (SetTo(2), [4, np.nan, -12]),
        (Contrast(0.5, 1.5), [2, 2, 2]),
    ],
)
def test_arrays_of_integers(kind, change, fme):
    X = np.array([[0, 1], [2, 0], [4, 1]])
    X = sparse.csr_array(X) if kind == "sparse" else X
    effects = explain(lambda X: (X @ np.array([1, 0])) ** 2, X, {0: change})
    assert_allclose(effects.fme, fme)


def test_a_function_gets_batches_in_the_container_of_x(container):
    X, seen = container(pd.DataFrame({"a": np.arange(10.0), "b": 5.0})), []

    def other_column(rows):
        seen.append((type(rows), rows.shape[0]))
        return np.asarray(rows)[:, 1]

    step = {0: SetTo(other_column)}
    effects = explain(lambda X: np.asarray(X)[:, 0], X, step, batch_size=4)
    assert_allclose(np.nan_to_num(effects.fme), 5 - np.arange(10))
    assert set(seen) == {(type(X), 4), (type(X), 2)}


def test_dates():
    X = pd.DataFrame({"day": pd.to_datetime(["2020-01-01", "2020-01-11", None])})

    def model(X):
        return ((X["day"] - pd.Timestamp("2020-01-01")) / pd.Timedelta("1D")).fillna(-1)

    fifth, ninth = pd.Timestamp("2020-01-05"), pd.Timestamp("2020-01-09")
    effects = explain(model, X, {"day": SetTo(fifth)})
    assert_allclose(effects.fme, [4, -6, 5])
    assert_allclose(effects.nlm, [1, 1, np.nan])
    assert_allclose(explain(model, X, {"day": Contrast(fifth, ninth)}).fme, 4)


def test_the_envelope_sees_both_ends_and_takes_missing_values_as_inside():
    X = pd.DataFrame({"x": [1.0, 2, 4, np.nan]})
    for change, n_used in [
        (Multiply(2), 2),
        (SetTo(3), 4),
        (SetTo(None), 3),
        (Contrast(1, 4), 4),
    ]:
        effects = explain(Recorder(), X, {"x": change}, extrapolation="envelope")
        assert np.sum(effects.status == "ok") == n_used
    with pytest.warns(UserWarning, match="Every row is extrapolated"):
        explain(Recorder(), X, {"x": Contrast(0, 3)}, extrapolation="envelope")


def test_a_detector_sees_the_start_of_a_contrast():
    X = pd.DataFrame({"a": np.arange(100.0), "b": np.arange(100.0)})
    for change in (Contrast(20, 50), Contrast(50, 20)):
        with pytest.warns(UserWarning, match="Every row is extrapolated"):
            explain(Recorder(), X, {"a": change}, extrapolation="neighbors")


def test_they_are_values():
    changes = [Multiply(1.1), SetTo(65), SetTo(None), Contrast("a", "b")]
    assert (
        repr(changes) == "[Multiply(1.1), SetTo(65), SetTo(None), Contrast('a', 'b')]"
    )
    assert set(pickle.loads(pickle.dumps(changes))) == set(changes)
    assert SetTo(np.nan) == SetTo(None) != SetTo(0)
    assert Multiply(2) != SetTo(2)
    with pytest.raises(AttributeError):
        changes[0].factor = 2


def test_step_unit_scales_only_plain_amounts():
    step = {"x": Multiply(1.1), "k": 1, "g": Contrast("a", "b")}
    explainer = FMEExplainer(formula, step, step_unit="sd").fit(PLAIN)
    assert explainer.step_ == {**step, "k": pytest.approx(PLAIN["k"].std())}
    again = pickle.loads(pickle.dumps(explainer))
    assert_array_equal(again.transform(PLAIN), explainer.transform(PLAIN))


@pytest.mark.parametrize(
    ("name", "change", "advice"),
    [
        ("x", "10%", r"Multiply\(1\.1\)"),
        ("x", "-25 %", r"Multiply\(0\.75\)"),
        ("x", np.nan, r"SetTo\(None\)"),
        ("x", None, r"SetTo\(None\)"),
        ("g", None, r"SetTo\(None\)"),
        ("x", at_least_one, r"SetTo\(function\)"),
        ("x", (40, 60), r"Contrast\(40, 60\)"),
        ("x", Multiply(1), "other than 1"),
        ("g", Multiply(2), "Only numbers can be multiplied"),
        ("x", Contrast(1, 1.0), "two different values"),
        ("g", Contrast("a", "bb"), "Did you mean 'b'"),
        ("x", SetTo("high"), "takes a finite number"),
        ("x", SetTo([1, 2]), "pass a function of X"),
        ("x", SetTo(lambda X: 1), "one value for each"),
        ("g", SetTo(lambda X: ["z"] * len(X)), "not one of its categories"),
    ],
)
def test_a_wrong_spelling_shows_the_right_one(name, change, advice):
    with pytest.raises(ValueError, match=advice):
        explain(formula, PLAIN, {name: change})


@pytest.mark.parametrize(
    "changes",
    [
        [Multiply(1.01), Multiply(0.9), Multiply(9)],
        [Contrast(2, 2.01), Contrast(2, 1.8), Contrast(0, 9)],
    ],
)
def test_largest_step(changes):
    search = GridSearchCV(
        FMEExplainer(lambda X: X[:, 0] ** 3, {0: 1}),
        {"step": [{0: change} for change in changes]},
        refit=scoring.largest_step(0.95),
        cv=2,
    )
    X = np.linspace(1, 3, 20)[:, np.newaxis]
    assert search.fit(X).best_params_ == {"step": {0: changes[1]}}
