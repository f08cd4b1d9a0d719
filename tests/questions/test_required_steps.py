import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from skfme import required_steps, undo_preprocessing
from skfme._engines import row_jumps
from skfme.exceptions import ModelWarning, StepWarning
from tests.helpers import Recorder
from tests.questions.conftest import LIBRARIES, fitted, having


def curves(predict, X, feature, values):
    many = X.iloc[np.repeat(np.arange(len(X)), len(values))]
    return predict(having(many, **{feature: np.tile(values, len(X))})).reshape(
        len(X), -1
    )


def check_on_grid(found, own, values, meets):
    """Compare with a loop over all allowed values, of which `meets` marks the good."""
    for row, start, good in zip(found.itertuples(), own, meets, strict=True):
        if row.status == "met":
            continue
        assert row.status == ("found" if good.any() else "unreachable")
        if row.status == "found":
            assert abs(row.step) == pytest.approx(np.abs(values[good] - start).min())
            i, way = values.tolist().index(row.new_value), int(np.sign(row.step))
            assert good[i]
            while 0 <= i + way < len(values) and good[i + way]:
                i += way
            assert row.holds_until == values[i]


@pytest.mark.parametrize("name", [*LIBRARIES, "smooth"])
@pytest.mark.parametrize("feature", ["years", "rate"])
def test_on_a_grid_no_shorter_step_reaches_the_goal(name, feature, loans):
    model, predict = fitted(name)
    X = loans
    found = required_steps(model, X, feature, at_most=0.4, X_train=loans)
    step = 1 if feature == "years" else 10
    ends = (loans[feature].agg(["min", "max"]) * step).round().astype(int)
    values = np.arange(ends["min"], ends["max"] + 1) / step
    check_on_grid(found, X[feature], values, curves(predict, X, feature, values) <= 0.4)
    assert_array_equal(found["status"] == "met", predict(X) <= 0.4)
    rows = found["status"] == "found"
    assert rows.sum() > 5
    after = predict(having(X[rows], **{feature: found["new_value"][rows]}))
    assert_allclose(found["new_prediction"][rows], after, 1e-12)
    assert_allclose(found["size"], abs(found["step"]) / loans[feature].std())


@pytest.mark.parametrize("name", [*LIBRARIES, "smooth"])
def test_off_a_grid_no_much_shorter_step_reaches_the_goal(name, loans):
    model, predict = fitted(name)
    X = loans[predict(loans) < 0.6][:25]
    found = required_steps(model, X, "income", at_least=0.6, X_train=loans)
    values = np.linspace(loans["income"].min(), loans["income"].max(), 1000)
    meets = curves(predict, X, "income", values) >= 0.6
    distances = np.where(meets, abs(values - X[["income"]].to_numpy()), np.inf)
    steps = found["step"].abs().fillna(np.inf)
    assert (steps <= distances.min(axis=1) + 0.001 * loans["income"].std()).all()
    rows = (found["status"] == "found").to_numpy()
    assert rows.sum() > 5
    for column in ("new_value", "holds_until"):
        assert (predict(X[rows].assign(income=found[column][rows])) >= 0.6).all()
    ends = np.sort(found[["new_value", "holds_until"]])
    assert meets[(ends[:, :1] <= values) & (values <= ends[:, 1:])].all()


@settings(max_examples=30)
@given(
    st.integers(0, 10**6),
    st.sampled_from([None, "increase", "decrease", (2, 30), (-5, None)]),
    st.sampled_from([1, 2, 7]),
    st.sampled_from([None, 4]),
)
def test_random_trees_against_a_loop(seed, rule, spread, batch_size):
    random = np.random.default_rng(seed)
    X = pd.DataFrame({"a": random.integers(0, 20 * spread, 30), "b": random.random(30)})
    X.loc[:1, "a"] = 3, 4  # so that the grid is that of whole numbers
    model = DecisionTreeRegressor(random_state=0).fit(X, random.integers(0, 5, 30))
    goals = random.integers(0, 5, 10)
    found = required_steps(
        model, X[:10], {"a": rule}, at_most=goals, X_train=X, batch_size=batch_size
    )
    low, high = rule if isinstance(rule, tuple) else (X["a"].min(), None)
    values = np.arange(low, (high or X["a"].max()) + 1)
    meets = curves(model.predict, X[:10], "a", values) <= goals[:, None]
    if isinstance(rule, str):
        meets &= (values > X[["a"]][:10].to_numpy()) == (rule == "increase")
    check_on_grid(found, X["a"][:10], values, meets)


@pytest.mark.parametrize(
    "values",
    [np.arange(7, 207) / 10, np.arange(200) + 10**8],
    ids=["tenths in single precision", "more digits than trees read"],
)
@pytest.mark.parametrize("name", ["histogram", "tree", "xgboost"])
def test_points_that_lie_on_a_jump(values, name):
    random, held = (
        np.random.default_rng(0),
        values.astype("f4" if values[0] < 1 else "i8"),
    )
    X = pd.DataFrame(
        {"a": [*held[[0, -1]], *random.choice(held, 198)]}, dtype=held.dtype
    )
    X["b"] = random.normal(size=200)
    if name == "xgboost":
        trees = pytest.importorskip(name).XGBRegressor(n_estimators=10)
        model = make_pipeline(StandardScaler(), trees)
    elif name == "histogram":
        model = HistGradientBoostingRegressor(max_iter=15, min_samples_leaf=2)
    else:
        model = DecisionTreeRegressor(random_state=0)
    model.fit(X, random.integers(0, 2, 200))
    found = required_steps(model, X, "a", at_least=0.6, engine="trees")
    own = values[np.searchsorted(held, X["a"])]
    check_on_grid(found, own, values, curves(model.predict, X, "a", held) >= 0.6)


def test_a_tree_s_narrow_window_is_found():
    x = np.append(np.random.default_rng(0).normal(size=200), [0.5001, 0.50013, 0.50016])
    X = pd.DataFrame({"x": x})
    model = DecisionTreeRegressor().fit(X, x == 0.50013)
    found = required_steps(model, X[:50], "x", at_least=1, X_train=X)
    assert set(found["new_value"]) == {0.50012, 0.50014}
    assert set(found["holds_until"]) == {0.50012, 0.50014}


def test_a_smooth_model_against_its_closed_form_in_50_predictions(no_probe):
    random = np.random.default_rng(0)
    X = pd.DataFrame(
        {"x": random.lognormal(size=300), "top": random.uniform(2, 9, 300)}
    )
    model = Recorder(lambda X: (X["x"] - X["top"]) ** 2)
    found = required_steps(model, X, "x", at_most=1)
    times_predicted = pd.concat(model.calls).groupby("top").size()
    assert times_predicted.max() <= 50
    rows = (X["x"] - X["top"]).abs() > 1
    assert (found["status"][rows] == "found").all()
    way, error = np.sign(X["top"] - X["x"]), 0.001 * X["x"].std()
    assert_allclose(found["new_value"][rows], (X["top"] - way)[rows], atol=error)
    assert_allclose(found["holds_until"][rows], (X["top"] + way)[rows], atol=error)
    assert_array_equal(found["new_value"][rows], found["new_value"][rows].round(3))


@pytest.mark.parametrize("name", ["histogram", "smooth"])
def test_the_label_that_does_most(name, loans):
    model, predict = fitted(name)
    X = having(loans, home="rent")
    found = required_steps(model, X, "home", at_most=0.4, X_train=loans)
    after = pd.DataFrame({k: predict(having(X, home=k)) for k in ("other", "own")})
    rows = (predict(X) > 0.4) & (after.min(axis=1) <= 0.4)
    assert_array_equal(found["status"] == "found", rows)
    assert_allclose(found["new_prediction"][rows], after.min(axis=1)[rows])
    assert_array_equal(found["step"][rows], after.idxmin(axis=1)[rows])
    assert set(found["size"][rows]) == {1}
    found = required_steps(model, X, {"home": ["own"]}, at_most=0.4, X_train=loans)
    assert set(found["step"][found["status"] == "found"]) == {"own"}


def test_flags_and_ordered_labels_take_directions():
    grade = pd.Categorical(["b", "b", None], ["a", "b", "c"], ordered=True)
    train = pd.DataFrame({"flag": [0, 1, 0], "grade": grade.fillna("a")})
    train.loc[1, "grade"] = "c"
    X = train.assign(grade=grade)

    def model(X):
        return X["flag"] - X["grade"].cat.codes.replace(-1, 1)

    def new_values(features, **goal):
        found = required_steps(model, X, features, X_train=train, **goal)
        return found["new_value"].where(found["status"] == "found", "-").tolist()

    assert new_values("flag", at_least=0) == [1, "-", 1]
    assert new_values("grade", at_least=0) == ["a", "-", "a"]
    assert new_values({"grade": "decrease"}, at_least=0) == ["a", "-", "-"]
    assert new_values({"grade": "increase"}, at_least=0) == ["-", "-", "-"]
    found = required_steps(model, X, {"flag": "decrease"}, at_most=-1)
    assert found["step"].tolist() == [0, -1, 0]
    with pytest.raises(ValueError, match="not one of its categories: 0, 1"):
        new_values({"flag": [2]}, at_least=0)


@pytest.fixture
def few():
    columns = {"a": [0, 9, np.nan, 3, np.nan], "b": [0, 9, 1, 0, np.nan]}
    return pd.DataFrame(columns, index=list("vwxwz"))


def score(X):
    assert X.notna().any(axis=1).all()
    return X["a"].fillna(0) + 2 * X["b"]


def test_layout_statuses_and_best(few):
    features = {"a": (0, 9), "b": (0, 4)}
    found = required_steps(score, few, features, at_least=[12, 9, 7, 9, 9])
    assert list(found) == [
        *["feature", "value", "new_value", "step", "size"],
        *["prediction", "new_prediction", "holds_until", "status"],
    ]
    assert "".join(found.index) == "vvwwxxwwzz"
    assert "".join(found["feature"]) == "ab" * 5
    assert found["status"].tolist() == [
        *["unreachable", "unreachable", "met", "met", "missing", "found"],
        *["found", "found", "missing", "missing"],
    ]
    nan = np.nan
    assert_allclose(found["step"], [nan, nan, 0, 0, nan, 2.5, 6, 3, nan, nan])
    best = required_steps(score, few, features, at_least=[12, 9, 7, 9, 9], best=True)
    assert_frame_equal(best, found.iloc[[0, 2, 5, 7, 8]])


def test_of_two_labels_the_best_is_the_one_that_does_more():
    X = pd.DataFrame({"a": [0, 1], "b": [0, 1]})
    found = required_steps(score, X[:1], ["a", "b"], at_least=1, best=True, X_train=X)
    assert found["feature"].tolist() == ["b"]


@pytest.mark.parametrize("is_exact", [False, True])
def test_jumps_that_mislead_give_way_to_the_scan(is_exact, loans, monkeypatch):
    def all_met(*arguments):
        for jumps in row_jumps(*arguments):
            yield jumps._replace(
                values=0 * jumps.values, is_exact=jumps.is_exact & is_exact
            )

    model, _ = fitted("histogram")
    options = {"features": {"years": (0, 12)}, "at_most": 0.4}
    expected = required_steps(model, loans, **options)
    monkeypatch.setattr("skfme._questions.search.row_jumps", all_met)
    found = required_steps(model, loans, **options)
    columns = ["new_value", "new_prediction", "status"]
    assert_frame_equal(found[columns], expected[columns])


def test_rows_without_a_prediction_warn():
    X = pd.DataFrame({"a": [0, 5, 9], "b": [np.nan, 1, 1]})
    with pytest.warns(ModelWarning, match="no finite prediction for 1 row"):
        found = required_steps(lambda X: X["a"] + X["b"], X, "a", at_least=8)
    assert found["status"].tolist() == ["missing", "found", "met"]


@pytest.mark.parametrize("check", ["envelope", "conditional", "neighbors"])
def test_extrapolation(check):
    random = np.random.default_rng(0)
    a = random.normal(size=400)
    train = pd.DataFrame({"a": a, "b": a + random.normal(0, 0.2, 400)})
    X = pd.DataFrame({"a": [0, 0.0, 0], "b": [0, 0.0, 0]})
    options = {"at_least": [0.1, 2, 9], "X_train": train, "extrapolation": check}
    found = required_steps(lambda X: X["a"], X, {"a": (None, 10)}, **options)
    inside = "found" if check == "envelope" else "extrapolated"
    assert found["status"].tolist() == ["found", inside, "extrapolated"]
    assert found["new_value"].tolist() == [0.1, 2, 9]


def test_dates():
    X = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=200, tz="Asia/Tokyo")})
    features = {"day": (None, "2020-06-01")}
    found = required_steps(lambda X: X["day"].dt.day_of_year, X, features, at_least=60)
    first = found.iloc[0]
    assert (first["new_value"], first["step"]) == (X["day"][59], pd.Timedelta(days=59))
    assert first["holds_until"] == pd.Timestamp("2020-06-01", tz="Asia/Tokyo")
    assert first["size"] == pytest.approx(59 / np.arange(200).std(ddof=1))


def test_containers_workers_and_bar(container, loans, capsys):
    X = loans[["income", "rate"]]
    model = DecisionTreeRegressor(max_depth=4).fit(X.to_numpy(), X.sum(axis=1))

    def steps(X, **options):
        found = required_steps(
            lambda X: model.predict(np.asarray(X)), X, [0, 1], at_least=30, **options
        )
        return found.drop(columns="feature")

    assert_frame_equal(steps(container(X), n_jobs=2, verbose=True), steps(X))
    assert "100%" in capsys.readouterr().err


def test_the_model_gets_the_same_dtypes(loans):
    model = Recorder(lambda X: X["income"] + X["years"])
    required_steps(model, loans, list(loans), at_least=40, batch_size=90)
    assert all(X.dtypes.equals(loans.dtypes) and len(X) <= 90 for X in model.calls)


def test_linked_columns_follow(loans):
    X = loans[["years"]].assign(square=loans["years"] ** 2)
    model, data = undo_preprocessing(LinearRegression().fit(X, X["square"]), X)
    found = required_steps(model, data, "years", at_least=90)
    assert set(found["new_value"][data["years"] < 10]) == {10}
    trees = DecisionTreeRegressor(max_features=1, random_state=0)
    model, data = undo_preprocessing(trees.fit(X, X["square"]), X)
    found = required_steps(model, data, "years", at_least=90, engine="trees")
    assert set(found["new_value"][data["years"] < 10]) == {10}


def test_a_single_row_needs_a_range(loans):
    row, model = loans[:1].assign(income=10.5), Recorder(lambda X: X["income"])
    with pytest.raises(ValueError, match=r"only one value of 'income'.*X_train"):
        required_steps(model, row, "income", at_least=12.25)
    with pytest.warns(StepWarning, match="only one value of 'home'"):
        found = required_steps(
            model, row, {"income": (0, 20), "home": None}, at_least=12.25
        )
    assert found["new_value"].iloc[0] == 12.25


@pytest.mark.parametrize(
    ("features", "options", "message"),
    [
        ("rate", {"at_most": None}, "exactly one of .* got neither"),
        ("rate", {"at_least": 0.1}, "exactly one of .* got both"),
        ("rate", {"at_most": 20}, "probability .* from 0 to 1; got 20"),
        ("rate", {"at_most": np.nan}, "at_most must be a finite number"),
        ("rate", {"at_most": "0.2"}, "at_most must be a finite number"),
        ("rate", {"at_most": [0.1, 0.2]}, r"got shape \(2,\) for 200 rows"),
        ("rate", {"target": [0, 1]}, "target must be one class"),
        ("rate", {"best": "yes"}, "best must be True or False"),
        (None, {}, "features must be a column"),
        ("rat", {}, "Did you mean 'rate'"),
        ({"rate": (5, 2)}, {}, "lower bound, 5.0, is above its upper bound, 2.0"),
        ({"rate": (50, None)}, {}, "is above its upper bound, 7.9"),
        ({"rate": (0, np.inf)}, {}, "a bound must be finite"),
        ({"rate": [1, 2]}, {}, "a tuple of bounds"),
        ({"rate": "increse"}, {}, "Did you mean 'increase'"),
        ({"years": (1.2, 1.8)}, {}, "no point between these bounds"),
        ({"home": ["ow"]}, {}, "not one of its categories.*'own'"),
        ({"home": "increase"}, {}, "labels have no order"),
    ],
)
def test_bad_input(loans, features, options, message):
    model, _ = fitted("histogram")
    with pytest.raises(ValueError, match=message):
        required_steps(model, loans, features, **{"at_most": 0.2} | options)


@pytest.mark.parametrize("features", [["a", "b"], ["b", "a"]])
@pytest.mark.parametrize(("sign", "goal"), [(1, "at_least"), (-1, "at_most")])
def test_of_two_steps_of_one_size_the_best_does_more(features, sign, goal):
    X = pd.DataFrame({"a": ["no", "yes"], "b": ["no", "yes"]})

    def model(X):
        return sign * (2 * (X["a"] == "yes") + 3 * (X["b"] == "yes"))

    found = required_steps(model, X, features, best=True, **{goal: sign}).iloc[0]
    assert (found["feature"], found["new_prediction"]) == ("b", 3 * sign)
