"""Curves from the model's own predictions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skfme._engines import Grid, Workload, mean_curves
from skfme._models import Responses
from skfme._table import as_table


@pytest.mark.parametrize("batch_size", [None, 1, 5])
def test_a_response_that_is_not_finite_is_left_out_at_that_value_alone(batch_size):
    def model(X):
        return np.where(X[:, 0] > X[:, 1], np.inf, X[:, 0] + X[:, 1])

    table = as_table(np.array([[0.0, 1.0], [0.0, 3.0], [0.0, 5.0]]))
    ((total, weight, n_rows),) = mean_curves(
        "auto",
        Responses.of(model, "auto", None, False),
        table,
        np.ones(3, dtype=bool),
        [Grid.of(table, 0, pd.Series([0.0, 2.0, 9.0]))],
        Workload(batch_size, None, None),
        weights=np.array([1.0, 2.0, 4.0]),
    )
    assert_allclose(total.ravel(), [1 + 2 * 3 + 4 * 5, 2 * 5 + 4 * 7, 0])
    assert_array_equal([weight.ravel(), n_rows.ravel()], [[7, 6, 0], [3, 2, 0]])
