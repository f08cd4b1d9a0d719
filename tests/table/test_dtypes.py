"""The model receives what the user would have passed by hand."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from skfme import FMEExplainer, average_marginal_effects
from tests.helpers import Recorder, explain

pytest.importorskip("pyarrow")


def received(X, step, **options):
    """Return what the model is given before the step, and after it."""
    model = Recorder()
    explain(model, X, step, **{"compute_nlm": False, **options})
    return model.calls


@pytest.fixture
def messy():
    return pd.DataFrame(
        {
            "count": np.array([1, 5, 9, 3], dtype=np.int16),
            "nullable": pd.array([1, None, 4, 8], dtype="Int32"),
            "single": np.array([0.5, np.nan, np.inf, 2], dtype=np.float32),
            "size": pd.Categorical(
                list("MSML"), ["L", "unused", "M", "S"], ordered=True
            ),
            "text": pd.array(["x", None, "y", "z"], dtype="string[pyarrow]"),
            "mixed": pd.array([1, "a", None, 2.5], dtype=object),
            "when": pd.date_range("2020-03-27", periods=4, tz="Europe/Berlin"),
            "lists": [[1], [], None, [2, 3]],
            7: [True, False, True, True],
        },
        index=pd.MultiIndex.from_tuples([("b", 1), ("a", 1), ("b", 1), ("a", 0)]),
    )


def test_only_the_stepped_column_differs(messy):
    original = messy.copy()
    before, after = received(messy, {"count": 2})
    assert_frame_equal(before, original)
    assert_frame_equal(after, original.assign(count=original["count"] + 2))
    assert_frame_equal(messy, original)


def test_on_the_path_that_column_alone_is_float(messy):
    path = received(messy, {"count": 2}, compute_nlm=True, nlm_intervals=1)[2]
    assert_allclose(path["count"], np.add.outer([2 / 3, 4 / 3], [1, 5, 9, 3]).ravel())
    assert_frame_equal(path.drop(columns="count")[4:], messy.drop(columns="count"))


@pytest.mark.parametrize(
    ("dtype", "amount", "expected"),
    [
        ("int64", 0.5, "float64"),
        ("int8", 2.0, "int8"),
        ("int8", 100, "int16"),
        ("uint8", -1, "uint8"),
        ("uint8", -2, "int16"),
        ("Int16", 1, "Int16"),
        ("Int16", 0.5, "Float64"),
        ("Float32", 0.5, "Float32"),
        ("int32[pyarrow]", 1, "int32[pyarrow]"),
        ("int32[pyarrow]", 0.5, "double[pyarrow]"),
        ("float32", 0.5, "float32"),
        ("float32", 2**-12, "float64"),  # float32 would round it by up to 1.6%
        ("float32", 1e-7, "float64"),
        ("object", 0.5, "object"),
    ],
)
def test_dtype_of_the_sums(dtype, amount, expected):
    X = pd.DataFrame({"x": pd.array([1, 20, 120], dtype=dtype)})
    after = received(X, {"x": amount})[1]["x"]
    assert after.dtype == expected
    assert after.tolist() == [1 + amount, 20 + amount, 120 + amount]


def test_large_integers_and_decimals_stay_exact():
    X = pd.DataFrame({"x": [2**60 + 1, 0], "d": [Decimal("0.1"), Decimal(5)]})
    after = received(X, {"x": 1, "d": 0.2})[1]
    assert after.iloc[0].tolist() == [2**60 + 2, Decimal("0.3")]


@pytest.mark.parametrize(
    ("name", "label", "rows"),
    [
        ("size", "S", [0, 2, 3]),
        ("text", "y", [0, 1, 3]),
        ("mixed", "a", [0, 2, 3]),
        ("mixed", 1, [1, 2, 3]),
        (7, True, [1]),
    ],
)
def test_a_set_column_keeps_its_dtype_in_every_batch(messy, name, label, rows):
    batches = received(messy, {name: label}, batch_size=1)[4:]
    expected = messy.iloc[rows].copy()
    expected.loc[:, name] = label
    for i, batch in enumerate(batches):
        assert_frame_equal(batch, expected.iloc[[i]])
    assert len(batches) == len(rows)


def test_mixed_labels_are_never_sorted(messy):
    table = average_marginal_effects(Recorder(), messy, ["mixed", "size"])
    assert table["step"].tolist() == [1, "a", 2.5, "L", "M", "S"]


def test_numbers_as_labels():
    X = pd.DataFrame({"year": pd.Categorical([2011, 2012]), "code": [3, 8]})
    after = received(X, {"year": 2012, "code": 8}, categorical_features=["code"])[1]
    assert_frame_equal(after, X[1:].set_axis([0]))


def test_plain_dates():
    X = pd.DataFrame({"day": [dt.date(2020, 1, 1), dt.date(2020, 3, 1)]})
    after = received(X, {"day": dt.timedelta(days=3)})[1]
    assert after["day"].tolist() == [dt.date(2020, 1, 4), dt.date(2020, 3, 4)]


@pytest.mark.parametrize("name", ["nullable", "single"])
def test_a_row_without_a_finite_value_is_missing(messy, name):
    effects = explain(Recorder(), messy, {name: 1}, compute_nlm=False)
    missing = ~np.isfinite(messy[name].astype(float))
    assert_array_equal(effects.status == "missing", missing)
    assert_array_equal(np.isnan(effects.fme), missing)
    assert effects.to_frame().index.equals(messy.index)


def test_later_rows_whose_categories_lack_the_label():
    train, model = pd.DataFrame({"g": pd.Categorical(list("abc"))}), Recorder()
    explainer = FMEExplainer(model, {"g": "c"}).fit(train)
    explainer.transform(pd.DataFrame({"g": ["a"]}, dtype="category"))
    assert_frame_equal(model.calls[1], train[2:].set_axis([0]))


def test_arrow_dictionaries_keep_their_order_and_unused_levels():
    import pyarrow as pa

    column = pa.DictionaryArray.from_arrays([2, 0, None], ["z", "unused", "a"])
    frame = pd.DataFrame({"g": pd.arrays.ArrowExtensionArray(column)})
    for X in (frame, pa.table({"g": column})):
        after = pa.table(received(X, {"g": "a"})[1])["g"].combine_chunks()
        assert after.type == column.type
        assert after.dictionary == column.dictionary
        assert after.to_pylist() == ["a", "a"]


def test_zoned_times_move_by_elapsed_time(messy):
    hours, pl = pd.Timedelta(hours=36), pytest.importorskip("polars")
    X = pd.DataFrame({"when": messy["when"].array})
    expected = X.assign(when=X["when"] + hours)
    assert_frame_equal(received(X, {"when": hours})[1], expected)
    assert_frame_equal(
        received(pl.from_pandas(X), {"when": hours})[1].to_pandas(), expected
    )
