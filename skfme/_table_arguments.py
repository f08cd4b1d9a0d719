"""From the arguments that every table function takes to the evaluator of its steps."""

from typing import Any, Protocol

from skfme._dask import as_columns
from skfme._evaluation import Evaluator, Options
from skfme._models import fitted_model
from skfme._steps import Step
from skfme._table import Columns
from skfme._table.schema import Schema


class StepChooser(Protocol):
    """The arguments that choose a table's steps, such as `TableSteps`."""

    def resolve(self, columns: Columns, schema: Schema, unit: str) -> list[Step]:
        """Return the steps, checked against the training rows."""


def fit_table(
    estimator: Any,
    X: Any,
    table: Columns,
    X_train: Any,
    options: Options,
    steps: StepChooser,
    *,
    several_targets: bool = True,
) -> Evaluator:
    """Return the evaluator of a table on X, which `table` wraps."""
    training = table if X_train is None else as_columns(X_train, "X_train")
    model = fitted_model(estimator, X, None)

    def resolve(columns: Columns, schema: Schema, unit: str) -> list[Step]:
        schema.check_names(table)
        return steps.resolve(columns, schema, unit)

    return Evaluator.fit(
        model, training, options, resolve, several_targets=several_targets
    )
