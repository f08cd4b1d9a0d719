"""Each container reaches the model as that kind."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skfme import FMEExplainer
from skfme._table import as_table
from tests.helpers import Recorder, explain
from tests.table.test_dtypes import received

ROWS = [[1, 0], [4, 3], [0, 7]]


def test_kind_of_container(container):
    X = container(pd.DataFrame(ROWS, columns=["a", "b"]))
    calls = received(X, {0: 1}, compute_nlm=True)
    assert {type(call) for call in calls} == {type(X)}
    assert_array_equal(np.asarray(calls[1]), np.add(ROWS, [1, 0]))


@pytest.mark.parametrize("dtype", [np.int32, np.float32, object])
def test_read_only_arrays(dtype):
    X = np.array(ROWS, dtype=dtype)
    X.flags.writeable = False
    assert received(X, {0: 1})[1].dtype == dtype
    assert_array_equal(received(X, {0: 0.5})[1], np.add(ROWS, [0.5, 0]))


def test_lists_with_numbers_beside_text():
    after = received([[1, "a"], [5, "b"]], {0: 2, 1: "b"})[1]
    assert after.tolist() == [[3, "b"], [7, "b"]]


def test_polars_and_arrow_keep_their_schemas():
    pl = pytest.importorskip("polars")
    X = pl.DataFrame(
        {
            "n": pl.Series([1, 9, 4], dtype=pl.Int16),
            "gap": pl.Series([None, 2, 3], dtype=pl.UInt8),
            "e": pl.Series(list("aba"), dtype=pl.Enum(["z", "b", "a"])),
            "s": ["u", None, "v"],
            "day": [dt.date(2020, 1, day) for day in (1, 5, 9)],
            "lists": [[1], [], None],
        }
    )
    step = {"n": 2, "e": "b", "s": "v", "day": dt.timedelta(days=1)}
    expected = X.with_columns(
        n=pl.col("n") + 2,
        e=pl.lit("b", X["e"].dtype),
        s=pl.lit("v"),
        day=pl.col("day") + step["day"],
    )
    after = received(X, step)[1]
    assert after.schema == X.schema
    assert after.equals(expected)

    X, expected, step = X.drop("e"), expected.drop("e"), step.copy()
    del step["e"]
    assert received(X.to_arrow(), step)[1].equals(expected.to_arrow())


@pytest.mark.parametrize(
    "kind", [sparse.csr_matrix, sparse.csc_array, sparse.coo_matrix]
)
def test_sparse_stays_sparse(kind):
    X = kind(np.array(ROWS))
    model = Recorder(lambda X: X @ np.array([2.0, 5.0]))
    effects = explain(model, X, {0: 0.5}, extrapolation="envelope")
    assert {type(call) for call in model.calls} == {kind}
    assert_allclose([effects.fme, effects.nlm], [[1, np.nan, 1]] * 2)
    with pytest.raises(TypeError, match=r"sparse.*would need it dense.*toarray"):
        explain(model, X, {0: 1}, extrapolation="neighbors")


def test_one_hot_columns_are_set_together():
    X = pd.DataFrame(np.eye(3, dtype=int), columns=list("rgb"))
    step = {"r": 0, "g": 1, "b": 0}
    effects = explain(lambda X: X @ [1, 10, 100], X, step, categorical_features=list(X))
    assert_array_equal(effects.fme, [9, np.nan, -90])


def test_a_name_wins_over_a_position():
    X = pd.DataFrame(ROWS, columns=[1, 0])
    assert_array_equal(received(X, {0: 1})[1], np.add(ROWS, [0, 1]))


@pytest.mark.parametrize("n_rows", [1, 2])
@pytest.mark.parametrize(
    "shape",
    [
        lambda p: p[:, None],
        lambda p: pd.Series(p, index=np.arange(len(p))[::-1]),
        lambda p: pd.DataFrame({"p": p}),
        lambda p: p.tolist(),
        lambda p: [p],
        np.squeeze,
    ],
)
def test_shapes_of_predictions(shape, n_rows):
    X = np.array(ROWS, dtype=float)
    explainer = FMEExplainer(lambda X: shape(X[:, 0] ** 2), {0: 1}).fit(X)
    assert_array_equal(explainer.transform(X[:n_rows])[:, 0], [3, 9][:n_rows])


def test_two_outputs_of_two_rows_are_told_apart_by_type():
    X = np.array(ROWS[:2], dtype=float)
    by_output = explain(lambda X: [X[:, 1], 2 * X[:, 0]], X, {0: 1}, target=1)
    by_row = explain(lambda X: (X[:, ::-1] * [1, 2]).tolist(), X, {0: 1}, target=1)
    assert_array_equal([by_output.fme, by_row.fme], 2)


def test_a_tensor_with_a_gradient():
    class Tensor:
        def __init__(self, values, attached=True):
            self.values, self.attached = values, attached

        def detach(self):
            return Tensor(self.values, attached=False)

        def cpu(self):
            return self

        def numpy(self):
            assert not self.attached
            return self.values

    assert_array_equal(explain(lambda X: Tensor(X[:, :1]), ROWS, {0: 2}).fme, 2)


def test_a_model_that_writes_into_its_input_and_reuses_its_output(container):
    X, buffer = (
        container(pd.DataFrame(ROWS, dtype=float).rename(columns=str)),
        np.empty(99),
    )

    def model(X):
        buffer[: len(X)] = 3 * np.asarray(X)[:, 0]
        if isinstance(X, pd.DataFrame):
            X.iloc[:, :] = 0.0
        else:
            X[0, 0] = 99.0
        return buffer[: len(X)]

    assert_allclose(explain(model, X, {0: 1}).fme, 3)
    assert_array_equal(np.asarray(X), ROWS)


@pytest.mark.parametrize("convert", [np.array, pd.DataFrame, sparse.csc_array])
def test_gaps_are_counted_by_row(convert):
    rows = np.array([[np.nan, 0, np.nan], [1, 0, 2], [0, np.nan, 3]])
    assert as_table(convert(rows)).count_gaps().tolist() == [2, 0, 1]
