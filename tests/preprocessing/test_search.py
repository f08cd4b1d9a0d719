"""Which links are found, and which likenesses are not taken for links."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures

from skfme import undo_preprocessing
from tests.preprocessing.tables import rules_of, zeros


def numbers(n_rows=200, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "a": rng.lognormal(1, 1, n_rows),
            "b": rng.uniform(1, 9, n_rows),
            "d": rng.integers(0, 2, n_rows),
            "e": rng.integers(0, 2, n_rows),
            "n": rng.integers(0, 12, n_rows),
        }
    )


RULES = {
    "a": lambda X: X.a,
    "1.8 * a + 32": lambda X: 1.8 * X.a + 32,
    "0.05 * n": lambda X: X.n / 20,
    "12 - n": lambda X: 12 - X.n,
    "a squared": lambda X: X.a**2,
    "0.01 * n squared": lambda X: X.n**2 / 100,
    "b cubed": lambda X: X.b**3,
    "log(a)": lambda X: np.log(X.a),
    "0.4343 * log(a)": lambda X: np.log10(X.a),
    "log(1 + n)": lambda X: np.log1p(X.n),
    "the square root of a": lambda X: np.sqrt(X.a),
    "3 / b": lambda X: 3 / X.b,
    "(n - 5) squared": lambda X: (X.n - 5) ** 2,
    "25 - (b - 5) squared": lambda X: X.b * (10 - X.b),
    "a * b": lambda X: X.a * X.b,
    "a * d": lambda X: X.a * X.d,
    "d * e": lambda X: X.d * X.e,
    "100 * a / b": lambda X: 100 * X.a / X.b,
    "a + b": lambda X: X.a + X.b,
    "b - a": lambda X: X.b - X.a,
}


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("words", RULES)
def test_each_form_is_found(words, dtype):
    X = numbers().assign(z=RULES[words]).astype(dtype)
    assert rules_of(X) == {"z": words}


@pytest.mark.parametrize("words", RULES)
def test_one_wrong_row_outside_the_sample_is_no_link(words, monkeypatch):
    monkeypatch.setattr("skfme._preprocessing.search._SAMPLE_CELLS", 0)
    X = numbers(5000).assign(z=RULES[words]).astype(float)
    X.loc[X.index[X["z"] > 0][777], "z"] *= 1.001
    assert rules_of(X) == {}


@pytest.mark.parametrize("words", ["log(a)", "a * b", "100 * a / b", "a + b"])
def test_missing_values_must_be_where_the_rule_puts_them(words):
    X = numbers()
    X.loc[::7, "a"] = X.loc[::11, "b"] = np.nan
    X = X.assign(z=RULES[words])
    assert rules_of(X) == {"z": words}
    assert rules_of(X.fillna({"z": 0})) == {}


@pytest.mark.parametrize("at_zero", [-np.inf, np.nan])
def test_a_logarithm_of_zero_is_rebuilt_as_it_is_stored(at_zero):
    X = numbers()
    X["z"] = np.log(X["n"].where(X["n"] > 0)).fillna(at_zero)
    model, data = undo_preprocessing(lambda X: X["z"], X)
    assert "z" not in data
    np.testing.assert_array_equal(model.predict(data), X["z"])


def test_the_later_column_is_derived_unless_the_direction_is_known():
    b, n = numbers()["b"], numbers()["n"] - 5
    assert rules_of(pd.DataFrame({"p": b**2, "q": b})) == {"q": "the square root of p"}
    assert rules_of(pd.DataFrame({"p": n**2, "q": n})) == {"p": "q squared"}
    assert rules_of(pd.DataFrame({"agesq": b**2, "age": b})) == {"agesq": "age squared"}
    assert rules_of(pd.DataFrame({"ax": 2 * b, "x": b})) == {"x": "0.5 * ax"}


def test_a_rule_may_use_a_derived_column():
    X = numbers().assign(r=lambda X: X.a / X.b, z=lambda X: np.log(X.r))
    links = undo_preprocessing(zeros, X)[0].links_
    assert links.to_numpy().tolist() == [
        ["r", ("a", "b"), "a / b"],
        ["z", ("a", "b"), "log(r)"],
    ]


def test_polynomial_features_come_down_to_their_inputs():
    inputs = np.random.default_rng(0).normal(size=(200, 4))
    X = PolynomialFeatures(3, include_bias=False).fit_transform(inputs)
    np.testing.assert_array_equal(undo_preprocessing(zeros, X)[1], inputs)


def test_likenesses_are_no_links():
    X, rng = numbers(), np.random.default_rng(0)
    start = rng.integers(1_600_000_000, 1_700_000_000, len(X))
    four = X["n"] % 4
    shares = rng.dirichlet([1, 1, 1], len(X))
    cases = [
        X.assign(z=(X.a * 2.2046).round(2)),
        X.assign(z=X.b + 1e-4 * rng.normal(size=len(X))),
        pd.DataFrame({"start": start, "end": start + rng.integers(0, 900, len(X))}),
        pd.DataFrame({"x": four, "z": four**2}),
        X.assign(z=X.d),
        X.assign(z=0, one=1),
        X.assign(s=shares[:, 0], t=shares[:, 1], u=shares[:, 2]),
        X.assign(text="x", when=pd.Timestamp("2020-01-01"), nothing=np.nan),
        X.head(1),
    ]
    assert [rules_of(case) for case in cases] == [{}] * len(cases)


def test_flags_that_coincide_need_a_name_to_be_derived():
    X = numbers()[["d", "e"]].assign(z=RULES["d * e"])
    assert rules_of(X.assign(twin=X["z"])) == {}
    many = pd.DataFrame(np.random.default_rng(1).integers(2, size=(200, 100)))
    assert rules_of(X.join(many)) == {}
    assert rules_of(X.rename(columns={"z": "d_e"}).join(many)) == {"d_e": "d * e"}


def test_a_line_between_years_is_not_taken_for_a_curve():
    year = np.tile(np.arange(1980, 1989), 5)
    X = pd.DataFrame({"birthyear": year, "year": year + 14})
    assert rules_of(X) == {"year": "birthyear + 14"}


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(5, 60), st.integers(2, 12), st.integers(2, 6), st.integers(0, 999))
def test_independent_small_integers_have_no_links(n_rows, n_columns, n_values, seed):
    X = np.random.default_rng(seed).integers(n_values, size=(n_rows, n_columns))
    assert rules_of(X) == {}


def test_a_column_that_the_model_does_not_read_is_no_link():
    X = numbers().assign(z=lambda X: X.a**2, w=lambda X: X.b**2)
    keep = make_column_transformer(("passthrough", ["a", "b", "w"]))
    model, data = undo_preprocessing(
        make_pipeline(keep, LinearRegression()).fit(X, X.n), X
    )
    assert model.links_["column"].tolist() == ["w"]
    assert "z" in data


def labels(shares, n_rows=400):
    """Return labels in exactly these shares, in a random order."""
    values = np.repeat(list(shares), [round(n_rows * p) for p in shares.values()])
    return pd.Series(np.random.default_rng(0).permutation(values))


def categories_of(X):
    data = undo_preprocessing(zeros, X)[1].select_dtypes("category")
    return {name: data[name].cat.categories.tolist() for name in data}


@pytest.mark.parametrize(
    ("pattern", "name"),
    [
        ("job_role_{}", "job_role"),
        ("role={}", "role"),
        ("role.{}", "role"),
        ("cat__role_{}", "cat__role"),
        ("role[T.{}]", "role"),
        ("C(role)[T.{}]", "role"),
        ("C(role, Treatment('x'))[{}]", "role"),
    ],
)
def test_the_prefix_names_the_feature(pattern, name):
    X = pd.get_dummies(labels({"a": 0.3, "b c": 0.3, "b d": 0.4})).rename(
        columns=pattern.format
    )
    assert categories_of(X) == {name: ["a", "b c", "b d"]}
    assert categories_of(X.iloc[:, 1:]) == {name: ["(other)", "b c", "b d"]}


def test_names_that_start_alike():
    first = labels({"Non": 0.2, "Travel_Often": 0.3, "Travel_Rarely": 0.5})
    second = pd.Series(np.tile(["x", "y", "z", "z"], 100))
    raw = pd.DataFrame(
        {"BusinessTravel": first, "wall": second, "wall_2": first[::-1].to_numpy()}
    )
    found = categories_of(pd.get_dummies(raw, drop_first=True))
    assert found["BusinessTravel"] == ["(other)", "Travel_Often", "Travel_Rarely"]
    assert found["wall"] == ["(other)", "y", "z"]
    assert len(found) == 3


def test_rare_levels_from_an_encoder_are_folded():
    raw = labels({"a": 0.98, "b": 0.01, "c": 0.01}).to_frame("heating")
    encoder = OneHotEncoder(drop="first", sparse_output=False)
    X = encoder.set_output(transform="pandas").fit_transform(raw)
    assert categories_of(X) == {"heating": ["(other)", "b", "c"]}


@pytest.mark.parametrize(
    "names",
    [
        ["has_pool", "has_tennis"],
        ["isActive_x", "other_y"],
        ["remainder__pool", "remainder__tennis"],
        ["reason_red_tape", "reason_cost"],
        ["pool", "tennis"],
    ],
)
def test_rare_flags_are_no_category(names):
    X = pd.get_dummies(labels({"": 0.94, "p": 0.03, "t": 0.03}), dtype=int)
    assert categories_of(X[["p", "t"]].set_axis(names, axis=1)) == {}


def test_neighbours_need_twenty_chances_to_overlap():
    def found(share):
        shares = {"": 1 - 2 * share, "north": share, "south": share}
        return categories_of(pd.get_dummies(labels(shares))[["north", "south"]])

    assert found(0.22) == {}  # 19.4 rows
    assert found(0.225) == {"north/south": ["(other)", "north", "south"]}  # 20.25


def test_neighbours_must_be_neighbours_and_never_overlap():
    X = pd.get_dummies(labels({"a": 0.3, "b": 0.3, "c": 0.4}), dtype=int)[["a", "b"]]
    assert categories_of(X.assign(x=np.arange(400))[["a", "x", "b"]]) == {}
    X.loc[0] = 1
    assert categories_of(X) == {}


def test_a_rare_flag_does_not_join_its_neighbours():
    X = pd.get_dummies(labels({"a": 0.005, "b": 0.3, "c": 0.3, "d": 0.005, "e": 0.39}))
    assert categories_of(X[[*"abcd"]]) == {"b/c": ["(other)", "b", "c"]}


def test_single_dummies_of_two_features_are_no_category():
    X = pd.get_dummies(labels({"state_Ohio": 0.5, "city_Sacramento": 0.5}))
    assert categories_of(X) == {}


def test_a_numbered_series_is_not_cut():
    year = pd.Series(np.repeat([80, 81, 82, 83], 100))
    law = pd.Series(np.tile(["prim", "sec"], 200)).where(year > 81)
    X = pd.get_dummies(law).join(pd.get_dummies(year, prefix="d", prefix_sep=""))
    assert list(categories_of(X)) == ["prim/sec", "d80/d81/d82/d83"]


def test_products_with_dummies_are_no_category():
    X = pd.get_dummies(labels({"a": 0.3, "b": 0.3, "c": 0.4}), prefix="r", dtype=int)
    X["f"] = np.arange(400) % 2
    X = X.assign(**{f"f:{c}": X["f"] * X[c] for c in ("r_b", "r_c")})
    model, data = undo_preprocessing(zeros, X)
    assert list(data) == ["r", "f"]
    assert model.links_["sources"].tolist()[-2:] == [("r", "f")] * 2


def test_a_single_dummy_and_a_taken_name():
    X = pd.get_dummies(labels({"a": 0.3, "b": 0.3, "c": 0.4}), prefix="r")
    assert categories_of(X[["r_a"]]) == {}
    assert list(categories_of(X.assign(r=1.5))) == ["r_a/r_b/r_c"]
