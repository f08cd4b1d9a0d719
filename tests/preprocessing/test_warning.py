"""The warning for a step that leaves a linked column behind. Others would be errors."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from skfme import FMEExplainer, Multiply, SetTo, average_marginal_effects
from skfme.exceptions import StepWarning
from tests.preprocessing.tables import outcome, prepare, raw_table

RAW = raw_table()
X = prepare(RAW)


def total(X):
    values = X.toarray() if sparse.issparse(X) else np.asarray(X, dtype=float)
    return values @ np.arange(1, X.shape[1] + 1)


def fit(step, X=X, model=total):
    FMEExplainer(model, step).fit(X)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ({"age": 1}, r"'age' moves without 'agesq' \(agesq is age squared\)"),
        ({"agesq": 1}, "'agesq' moves without 'age'"),
        ({"age": 1, "agesq": 80}, "'age' moves without 'female_age'"),
        ({"income": Multiply(2)}, "without 'log_income'"),
        ({"region_west": SetTo(1)}, "'region_west' moves without 'region_north'"),
    ],
)
def test_it_names_both_columns_and_the_way_out(step, message):
    with pytest.warns(StepWarning, match=f"{message}.*undo_preprocessing") as caught:
        fit(step)
    assert len(caught) == 1
    assert caught[0].filename == __file__


def test_containers(container):
    own = container(prepare(RAW, bool).astype({"female": float}))
    with pytest.warns(StepWarning, match="squared"):
        fit({0: 1}, own)


def test_bools_and_sparse_matrices():
    with pytest.warns(StepWarning, match="dummies of one category"):
        fit({"region_west": True}, prepare(RAW, bool))
    with pytest.warns(StepWarning, match="dummies of one category"):
        fit({4: SetTo(1)}, sparse.csr_matrix(X.astype(float)))


def test_a_table_warns_once():
    with pytest.warns(StepWarning, match="linked column") as caught:
        average_marginal_effects(total, X, step_unit="sd")
    assert sum("linked" in str(warning.message) for warning in caught) == 1


@pytest.mark.parametrize(
    "step",
    [
        {"income": Multiply(2), "log_income": np.log(2)},
        {"region_west": SetTo(1), "region_north": SetTo(0)},
        {"female": SetTo(0), "female_age": SetTo(0)},  # which leaves the age, rightly
    ],
)
def test_quiet_if_the_link_is_kept(step):
    fit(step)


def test_two_of_three_dummies_are_not_enough():
    with pytest.warns(StepWarning, match="without 'region_east'"):
        fit(
            {"region_west": SetTo(1), "region_north": SetTo(0)},
            pd.get_dummies(RAW, dtype=int),
        )


def test_quiet_if_the_model_does_not_read_the_column():
    keep = make_column_transformer(("passthrough", ["age", "income", "region_west"]))
    for model in (
        make_pipeline(keep, LinearRegression()).fit(X, outcome(RAW)),
        lambda X: X["age"] + X["income"] + X["region_west"],
    ):
        fit({"age": 1, "income": 1, "region_west": SetTo(1)}, model=model)
    fit({"agesq": 1}, model=lambda X: X["age"])


def test_quiet_if_one_row_breaks_the_link():
    own = prepare(raw_table(5000))
    own.loc[1234, ["log_income", "region_north", "region_west"]] = 1
    fit({"income": 1, "region_west": SetTo(1)}, own)


def test_shares():
    shares = np.random.default_rng(0).dirichlet([2, 2, 2], len(X))
    own = pd.DataFrame(100 * shares, columns=["sand", "silt", "clay"]).astype("float32")
    own.insert(1, "age", X["age"])
    for step in ({"silt": 1}, {"silt": 1, "sand": 1}):
        with pytest.warns(StepWarning, match="sand, silt and clay have a constant sum"):
            fit(step, own)
    fit({"silt": 1, "sand": -1}, own)
    fit({"age": 1}, own)


def test_a_wide_table():
    own = np.random.default_rng(0).normal(size=(150, 700))
    own[:, 650] = own[:, 600] * own[:, 3]
    own[:, 500] = own[:, 400] ** 2
    for column, other in ((600, 650), (400, 500), (500, 400)):
        with pytest.warns(StepWarning, match=f"{column} moves without column {other}"):
            fit({column: 1}, own)
    fit({450: 1}, own)
