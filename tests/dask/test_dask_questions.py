"""Levels, required steps and interactions are those of the same rows in pandas."""

import pytest
from pandas.testing import assert_frame_equal

from skfme import average_predictions, interaction_effects, required_steps
from tests.questions.conftest import fitted, make_loans

dd = pytest.importorskip("dask.dataframe")

X, _ = make_loans()
BESIDE = X.assign(weight=X["years"] % 3, goal=X["rate"] / 10, old=X["years"] > 9)


@pytest.fixture
def parts():
    """The rows with their other columns, in partitions of which the first is empty."""
    frame = dd.from_pandas(BESIDE, npartitions=3)
    return dd.concat([frame.partitions[0].loc[-2:-1], frame])


@pytest.mark.parametrize("by", [None, "home"])
def test_average_predictions(parts, by):
    model, _ = fitted("histogram")
    options = {"features": ["income", "years", "home"], "n_values": 5, "by": by}
    found = average_predictions(
        model, parts[list(X)], sample_weight=parts["weight"], **options
    )
    expected = average_predictions(model, X, sample_weight=BESIDE["weight"], **options)
    assert_frame_equal(found, expected, atol=1e-12)
    assert found.attrs == expected.attrs


@pytest.mark.parametrize(
    ("name", "features", "best"),
    [("histogram", ["rate", "home"], False), ("smooth", ["income", "years"], True)],
)
def test_required_steps(parts, name, features, best):
    model, _ = fitted(name)
    goals = (parts["goal"], BESIDE["goal"]) if best else (0.4, 0.4)
    found, expected = (
        required_steps(model, rows, features, at_most=goal, best=best)
        for rows, goal in zip((parts[list(X)], X), goals, strict=True)
    )
    assert found.dtypes.equals(expected.dtypes)
    assert_frame_equal(found.compute(), expected)


def test_interaction_effects_take_the_same_sample(parts):
    model, _ = fitted("smooth")
    found, expected = (
        interaction_effects(
            model,
            rows[list(X)],
            max_samples=60,
            sample_weight=rows["weight"],
            by=rows["old"],
        )
        for rows in (parts, BESIDE)
    )
    assert_frame_equal(found, expected, atol=1e-12)


def test_what_needs_rows_in_memory_or_is_wrong_fails_at_once(parts):
    model, _ = fitted("histogram")
    for question in (average_predictions, interaction_effects):
        with pytest.raises(TypeError, match="Dask DataFrame"):
            question(model, parts[list(X)], method="auto")
    with pytest.raises(ValueError, match="from 0 to 1"):
        required_steps(model, parts[list(X)], "rate", at_most=20)
    with pytest.raises(ValueError, match="at_most must be a Dask Series"):
        required_steps(model, parts[list(X)], "rate", at_most=BESIDE["goal"])
