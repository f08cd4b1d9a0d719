"""The raw table, the table that the estimator gets back, and bad input."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfme import FMEExplainer, undo_preprocessing
from skfme.exceptions import ModelWarning
from tests.helpers import Recorder
from tests.preprocessing.tables import outcome, prepare, raw_table, rules_of, zeros

RAW = raw_table()
X, Y = prepare(RAW), outcome(RAW)
YEARS = np.random.default_rng(2).uniform(0.5, 3, len(X))
LINEAR = LinearRegression().fit(X, Y)


def received(X, edit=lambda data: data, **arguments):
    """Return what the estimator gets for the raw table, after an edit of that."""
    recorder = Recorder()
    model, data = undo_preprocessing(recorder, X, **arguments)
    model.predict(edit(data))
    return recorder.calls[-1]


def test_the_raw_table_and_the_links():
    shuffled = X.sample(frac=1, random_state=0).set_axis([*range(150)] * 2)
    before = shuffled.copy()
    model, data = undo_preprocessing(LINEAR, shuffled)
    expected = RAW.sample(frac=1, random_state=0).set_axis(shuffled.index)
    expected["region"] = expected["region"].cat.rename_categories({"east": "(other)"})
    assert_frame_equal(data, expected)
    assert_frame_equal(shuffled, before)
    assert model.links_.to_dict("list") == {
        "column": ["region_north", "region_west", "agesq", "log_income", "female_age"],
        "sources": [("region",), ("region",), ("age",), ("income",), ("age", "female")],
        "rule": [
            *("1 where region is north", "1 where region is west", "age squared"),
            *("log(income)", "age * female"),
        ],
    }
    assert "agesq = age squared" in str(model)
    assert model.feature_names_in_.tolist() == list(RAW)
    assert_frame_equal(model.to_raw(shuffled[::-3]), data[::-3])


@pytest.mark.parametrize(
    "dtypes",
    [
        {},
        {"region_north": bool, "region_west": bool, "age": "int8", "agesq": "int16"},
        dict.fromkeys(X, "float32"),
        {"region_north": "boolean", "region_west": "Int8", "agesq": "Int64"},
        {"log_income": "Float32", "agesq": object, "income": object},
        {"region_north": "Sparse[int]", "region_west": "Sparse[int]"},
    ],
)
def test_the_estimator_gets_x_itself(dtypes):
    own = X.astype(dtypes).assign(text=pd.Series(["a"] * len(X), dtype=object))
    own = own[own.columns[::-1]].set_axis(np.arange(len(X))[::-1])
    assert len(rules_of(own)) == 5
    assert_frame_equal(received(own), own, check_exact=True)


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_other_frames(library):
    module = pytest.importorskip(library)
    pytest.importorskip("pyarrow")
    convert = module.from_pandas if library == "polars" else module.table
    own = prepare(RAW, bool).astype({"log_income": "float32", "agesq": "Int32"})
    own = own.astype({"age": "Int32", "female_age": "Int64"})
    own.loc[3, ["age", "agesq", "female_age"]] = None
    own = convert(own)
    data = undo_preprocessing(zeros, own, exposure=YEARS)[1]
    assert type(data) is type(own)
    assert data.shape == (len(X), 5)
    assert np.asarray(data["region"])[RAW["region"] == "west"][0] == "west"
    back = received(own, exposure=YEARS, dummies={"r": {1: "region_west", "b": None}})
    assert back.equals(own)
    assert back.schema == own.schema


@pytest.mark.parametrize("dtype", ["float64", "float32", "int32", object])
def test_arrays(dtype):
    own = X.drop(columns=["income", "log_income"]).to_numpy(dtype)
    model, data = undo_preprocessing(zeros, own, exposure=YEARS)
    expected = np.column_stack([X.age, X.female, RAW["region"].cat.codes, YEARS])
    np.testing.assert_allclose(data.astype(float), expected, rtol=1e-7)
    assert model.links_["sources"].tolist() == [(2,), (2,), (0,), (0, 1)]
    back = received(own, exposure=YEARS)
    assert back.dtype == own.dtype
    np.testing.assert_array_equal(back, own)
    np.testing.assert_array_equal(model.to_raw(own, exposure=YEARS), data)


def test_a_derived_column_is_widened_and_never_cut():
    own = X.astype({"agesq": "int16"})
    for amount, dtype in {1: "int16", 0.5: "float64", 200: "float64"}.items():
        back = received(own, lambda data, a=amount: data.assign(age=data.age + a))
        assert back["agesq"].dtype == dtype
        np.testing.assert_array_equal(back["agesq"], (X.age + amount) ** 2)


def test_a_tiny_step_in_single_precision_reaches_the_derived_column():
    model, data = undo_preprocessing(lambda X: X["log_income"], X.astype("float32"))
    explainer = FMEExplainer(model, {"income": 1e-4}, compute_nlm=False).fit(data)
    np.testing.assert_allclose(
        explainer.explain(data).ame, np.mean(1e-4 / X.income), 0.01
    )


def test_values_that_were_rounded_in_a_file_are_restored_exactly():
    own = X.map(lambda value: float(f"{value:.7g}"))
    assert len(rules_of(own)) == 5
    assert_frame_equal(received(own), own, check_exact=True)


def test_missing_dummies():
    own = X.astype(float)
    own.loc[:9, ["region_north", "region_west"]] = np.nan
    assert undo_preprocessing(zeros, own)[1]["region"].isna().sum() == 10
    assert_frame_equal(received(own), own)


def test_declared_dummies():
    columns = ["region_north", "region_west"]
    for given, levels in [
        (columns, ["(other)", *columns]),
        ({"N": columns[0], "E": None, "W": columns[1]}, ["N", "E", "W"]),
        ({"N": columns[0], "W": columns[1]}, ["(other)", "N", "W"]),
    ]:
        arguments = {"dummies": {"area": given}, "detect": False}
        data = undo_preprocessing(LINEAR, X, **arguments)[1]
        assert data["area"].cat.categories.tolist() == levels
        assert data.shape[1] == X.shape[1] - 1
        assert_frame_equal(received(X, **arguments), X)


def test_declared_rules_name_their_sources_and_may_build_on_each_other():
    own = X.assign(
        high=lambda X: X.age.clip(50) * X.region_west,
        higher=lambda X: np.exp(X.high / 50) + X.agesq,
        old=lambda X: pd.cut(X.age, [0, 40, 100]),
        western=lambda X: np.tanh(X.income / 20) * X.region_west,
        twice=lambda X: 2 * X.western,
    )
    derived = {
        "higher": lambda data: np.exp(data["high"] / 50) + data["agesq"],
        "high": lambda data: data["age"].clip(50) * data["region_west"],
        "old": lambda data: pd.cut(data["age"], [0, 40, 100]),
        "western": lambda data: np.tanh(data.income / 20) * (data.region == "west"),
    }
    model, data = undo_preprocessing(zeros, own, derived=derived)
    assert list(data) == list(RAW)
    both = [("age", "region")] * 2 + [("age",)] + [("income", "region")] * 2
    assert model.links_["sources"].tolist()[-5:] == both
    assert_frame_equal(received(own, derived=derived), own)
    older = received(own, lambda data: data.assign(age=70), derived=derived)
    np.testing.assert_allclose(older["higher"], np.exp(1.4 * X.region_west) + 4900)


def test_a_declared_rule_is_not_turned_around_by_the_search(container):
    own = pd.DataFrame({"area": X.income, "per_room": X.income / X.age, "rooms": X.age})
    own = container(own)
    if isinstance(own, np.ndarray):
        derived = {1: lambda data: data[:, 0] / data[:, 1]}
    else:
        derived = {"per_room": lambda data: data["area"] / data["rooms"]}
    data = undo_preprocessing(zeros, own, derived=derived)[1]
    np.testing.assert_array_equal(np.asarray(data), X[["income", "age"]])
    np.testing.assert_array_equal(np.asarray(received(own, derived=derived)), own)


@pytest.mark.parametrize("engine", ["predict", "auto"])
def test_rows_that_leave_a_rules_domain_are_not_read_as_missing_values(engine):
    booster = HistGradientBoostingRegressor(max_iter=10).fit(X, Y)
    model, data = undo_preprocessing(booster, X)
    explainer = FMEExplainer(model, {"income": -10}, engine=engine).fit(data)
    with pytest.warns() as caught:
        effects = explainer.explain(data)
    assert ModelWarning in [warning.category for warning in caught]
    np.testing.assert_array_equal(np.isnan(effects.fme), X["income"] <= 10)
    with pytest.raises(ValueError, match=r"log\(income\)\) is not defined at -1"):
        clone(model).fit(data.assign(income=-1.0), Y)


@pytest.mark.parametrize(
    ("name", "function"),
    [
        *[
            (name, getattr(np, name))
            for name in ("log", "log1p", "log2", "log10", "sqrt")
        ],
        ((lambda y: 1 / y, lambda z: 1 / z), np.reciprocal),
    ],
)
def test_a_transformed_outcome(name, function):
    estimator = LinearRegression().fit(X, function(Y))
    model, data = undo_preprocessing(estimator, X, y_transform=name)
    prediction = model.predict(data)
    np.testing.assert_allclose(function(prediction), estimator.predict(X))
    np.testing.assert_allclose(clone(model).fit(data, Y).predict(data), prediction)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(model)).predict(data), prediction
    )


def test_an_exposure_in_each_form():
    counts = np.random.default_rng(0).poisson(Y * YEARS)
    estimator = make_pipeline(StandardScaler(), PoissonRegressor(alpha=0.01))
    estimator.fit(X, counts / YEARS, poissonregressor__sample_weight=YEARS)
    for own, exposure, name in [
        (X, YEARS, "exposure"),
        (X, pd.Series(YEARS, name="years"), "years"),
        (X.assign(years=YEARS), pd.Series(YEARS, name="years"), "years"),
        (X.assign(years=YEARS), "years", "years"),  # which the estimator must not get
    ]:
        model, data = undo_preprocessing(estimator, own, exposure=exposure)
        assert list(data) == [*RAW, name]
        for fitted in (model, clone(model).fit(data, counts)):
            np.testing.assert_allclose(
                fitted.predict(data), estimator.predict(X) * YEARS
            )
        assert_frame_equal(model.to_raw(X, exposure=YEARS), data)
        assert_frame_equal(model.to_raw(X.assign(**{name: YEARS})), data)
        with pytest.raises(ValueError, match=r"to_raw\(X, exposure=values\)"):
            model.to_raw(X)


def test_an_exposure_that_is_a_feature_too_stays_raw():
    own = X.assign(root=np.sqrt(YEARS), years=YEARS)
    estimator = LinearRegression().fit(own, np.log(Y))
    model, data = undo_preprocessing(
        estimator, own, exposure="years", y_transform="log"
    )
    assert list(data) == [*RAW, "years"]
    np.testing.assert_allclose(
        model.predict(data), np.exp(estimator.predict(own)) * YEARS
    )


def test_a_classifier_is_a_classifier():
    labels = np.where(Y.gt(Y.median()), "high", "low")
    estimator = make_pipeline(StandardScaler(), LogisticRegression()).fit(X, labels)
    model, data = undo_preprocessing(estimator, X)
    assert is_classifier(model)
    assert model.classes_.tolist() == ["high", "low"]
    for method in ("predict", "predict_proba", "decision_function"):
        np.testing.assert_array_equal(
            getattr(model, method)(data), getattr(estimator, method)(X)
        )
    np.testing.assert_allclose(
        cross_val_score(model, data, labels, cv=3),
        cross_val_score(estimator, X, labels, cv=3),
    )
    with pytest.raises(ValueError, match="predicts a class"):
        undo_preprocessing(estimator, X, y_transform="log")


def test_a_clone_is_unfitted_and_leaves_the_estimator_alone():
    model, data = undo_preprocessing(LINEAR, X)
    assert is_regressor(model)
    assert not hasattr(model, "predict_proba")
    with pytest.raises(NotFittedError):
        clone(model).predict(data)
    before = LINEAR.coef_.copy()
    model.set_params().fit(data, 2 * Y, sample_weight=YEARS)
    np.testing.assert_array_equal(LINEAR.coef_, before)
    np.testing.assert_allclose(
        model.estimator_.coef_, clone(LINEAR).fit(X, 2 * Y, YEARS).coef_
    )


def test_pickles_hold_plain_data_and_lambdas():
    model, data = undo_preprocessing(LINEAR, X, derived={"agesq": lambda d: d.age**2})
    prediction = model.predict(data)
    stored = pickle.dumps(model)
    assert b"Recipe" not in stored
    assert b"Rule" not in stored
    for other in (pickle.loads(stored), copy.deepcopy(model), copy.copy(model)):
        np.testing.assert_array_equal(other.predict(data), prediction)
        assert_frame_equal(other.links_, model.links_)


def test_raw_columns_are_found_by_name():
    model, data = undo_preprocessing(LINEAR, X)
    other = data[data.columns[::-1]].astype({"region": object}).assign(more=1)
    np.testing.assert_array_equal(model.predict(other), LINEAR.predict(X))
    with pytest.raises(ValueError, match=r"lacks 'region'.*to_raw"):
        model.predict(X)
    with pytest.raises(ValueError, match=r"holds 'wets'.*Did you mean 'west'"):
        model.predict(data.assign(region="wets"))


def test_to_raw_refuses_a_table_that_breaks_a_link():
    model, _ = undo_preprocessing(LINEAR, X)
    with pytest.raises(ValueError, match=r"'agesq' .* does not reproduce .* 300 rows"):
        model.to_raw(X.assign(agesq=0))
    with pytest.raises(ValueError, match="overlap"):
        model.to_raw(X.assign(region_west=1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dummies": {"r": ["region_nroth"]}}, "Did you mean 'region_north'"),
        (
            {"dummies": {"r": ["region_north", "female"]}},
            r"overlap: several are 1 in \d+",
        ),
        ({"dummies": {"r": ["region_north", "age"]}}, "only 0 and 1, but 'age'"),
        ({"dummies": {"r": ["female"], "s": ["female"]}}, "'female' twice"),
        ({"dummies": {"r": "female"}}, "a list of columns"),
        ({"dummies": {"age": ["female"]}}, "X has already"),
        ({"dummies": ["female"]}, "must be a dict"),
        ({"derived": {"agesqq": len}}, "Did you mean 'agesq'"),
        ({"derived": {"agesq": "age ** 2"}}, "a function of the raw table"),
        ({"derived": {"agesq": lambda d: d.age**2.001}}, "does not reproduce"),
        ({"derived": {"agesq": lambda d: d["aeg"] ** 2}}, "raised KeyError.*'age'"),
        ({"derived": {"agesq": lambda d: 1}}, "one value for each"),
        ({"derived": {"agesq": lambda d: d["agesq"]}}, "depends on itself"),
        (
            {"derived": {"agesq": lambda d: d.age**2, "age": lambda d: d.agesq**0.5}},
            "depends on itself through",
        ),
        (
            {"derived": {"agesq": lambda d: d.age**2 * len(d) / 300}},
            "must compute each row alone",
        ),
        ({"y_transform": "exp"}, "one of 'log'"),
        ({"y_transform": (np.log, np.expm1)}, "must undo the first"),
        ({"exposure": "yaers"}, "exposure names 'yaers'"),
        ({"exposure": "female"}, "must be positive"),
        ({"exposure": -YEARS}, "must be positive"),
        ({"exposure": YEARS * np.nan}, "must be positive"),
        ({"exposure": YEARS[:5]}, "each of its 300 rows"),
        ({"exposure": "age", "derived": {"age": len}}, "stays a column"),
        ({"offset": YEARS}, r"\(LinearRegression\) has none"),
        ({"detect": "yes"}, "detect"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        undo_preprocessing(LINEAR, X, **arguments)


def test_bad_estimators_and_tables():
    with pytest.raises(ValueError, match="not fitted"):
        undo_preprocessing(LinearRegression(), X)
    with pytest.raises(ValueError, match=r"\(LinearRegression\) is not fitted"):
        undo_preprocessing(LinearRegression, X)
    with pytest.raises(TypeError, match="sparse"):
        undo_preprocessing(LINEAR, sparse.csr_matrix(X))
    model, data = undo_preprocessing(LINEAR, X, y_transform="log")
    with pytest.raises(ValueError, match="y on its own scale"):
        model.fit(data, np.log(Y))
