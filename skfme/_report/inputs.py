"""The rows, the model and the steps that a report is about."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import resample

from skfme._base.typing import FloatArray, IntArray
from skfme._evaluation import Evaluator, Options
from skfme._extrapolation import Envelope
from skfme._models import Responses, fitted_model
from skfme._steps import SetTo, Step, TableSteps, resolve_step
from skfme._table import (
    Columns,
    Table,
    as_table,
    n_rows_of,
    take_rows,
    warn_if_reordered,
    weights_for,
)
from skfme._table.schema import Schema

# Why a column takes no step.
ID, CONSTANT, UNREAD = "id", "constant", "unread"

# Among fewer rows, all values may differ by chance.
_FEWEST_ROWS = 20
_ID_WORDS = {"id", "pid", "uid", "key", "index", "idx", "rownames"}
# Enough rows to notice that a model reads a column.
_TRIAL_ROWS = 500


@dataclass(frozen=True)
class ReportInputs:
    """What every part of a report starts from.

    Attributes
    ----------
    evaluator : Evaluator
        It has every step of the table, and the envelope.
    table, y, weights
        The sample of the rows.
    training : Table
        The rows that give the steps and the envelope: X_train, or else all of X.
    n_rows : int
        The number of rows in X.
    set_aside : dict
        The columns that take no step, each with the reason.
    has_X_train, has_features : bool
        Whether the user gave these arguments.
    """

    evaluator: Evaluator
    table: Table
    y: Any
    weights: FloatArray | None
    training: Table
    n_rows: int
    set_aside: dict[Hashable, str]
    has_X_train: bool
    has_features: bool
    seed: int

    @classmethod
    def of(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        features: Any,
        X_train: Any,
        sample_weight: Any,
        options: Options,
        max_samples: int | None,
        seed: int,
    ) -> "ReportInputs":
        """Check the user's arguments, choose the steps, and draw the sample."""
        table = as_table(X)
        training = table if X_train is None else as_table(X_train, "X_train")
        if X_train is not None:
            Schema.learn(training, None).check(table)
        weights, n_rows = weights_for(sample_weight, table), table.n_rows
        y = _checked_y(y, table)
        TableSteps(features)  # which checks `features`
        model = fitted_model(estimator, X, y)
        if max_samples is not None and n_rows > max_samples:
            rows = sample_rows(n_rows, max_samples, seed)
            table = table.subset(rows)
            y = None if y is None else take_rows(y, rows)
            weights = None if weights is None else weights[rows]

        set_aside = _unusable_columns(training)
        fit = partial(_fit, model, training, options, features)
        evaluator = fit(set_aside)
        if unread := _unread_outside(evaluator, table):
            set_aside |= dict.fromkeys(unread, UNREAD)
            evaluator = fit(set_aside)
        stepped = {change.name for step in evaluator.steps for change in step.changes}
        return cls(
            evaluator,
            table,
            y,
            weights,
            training,
            n_rows,
            {name: why for name, why in set_aside.items() if name not in stepped},
            has_X_train=X_train is not None,
            has_features=features is not None,
            seed=seed,
        )

    @property
    def is_sample(self) -> bool:
        """Whether some rows of X were left out."""
        return self.table.n_rows < self.n_rows


def sample_rows(n_rows: int, size: int, seed: int) -> IntArray:
    """Return the rows that scikit-learn's `resample` takes, as the page's code does."""
    rows = resample(np.arange(n_rows), n_samples=size, replace=False, random_state=seed)
    return np.asarray(rows)


def _checked_y(y: Any, table: Table) -> Any:
    if isinstance(y, Mapping):
        raise TypeError("y is a dict. To choose the steps, pass it as features={...}.")
    if y is not None and n_rows_of(y) != table.n_rows:
        raise ValueError(
            f"y must hold one target for each of the {table.n_rows} rows of X; got a "
            f"{type(y).__name__} of shape {np.shape(y)}. To choose the features, pass "
            "them as features=[...]."
        )
    warn_if_reordered("y", y, table.native)
    return y


def _fit(
    model: Any,
    training: Table,
    options: Options,
    features: Any,
    set_aside: Mapping[Hashable, str],
) -> Evaluator:
    """Return the evaluator of all steps, for every class unless there are only two."""
    if features is None:
        features = [name for name in training.names if name not in set_aside]
        features = features or list(training.names)
    # As labels, the columns that are set aside have no part in the envelope.
    kinds, named = training.kinds(options.categorical_features), _named(features)
    positions = {training.find(key) for key in named}
    labels = [
        name
        for i, name in enumerate(training.names)
        if training.kind(i) != kinds[i]
        or (name in set_aside and kinds[i] == "numeric" and i not in positions)
    ]

    resolve = partial(_resolve, features)
    target = "all" if options.target is None else options.target
    own = replace(options, categorical_features=labels or None, target=target)
    evaluator = Evaluator.fit(model, training, own, resolve, several_targets=True)
    if options.target is not None:
        return evaluator
    target = _default_target(evaluator.responses)
    responses = Responses.of(model, options.response_method, target, True)
    return replace(evaluator.with_options(target=target), responses=responses)


def _named(features: Any) -> list[Any]:
    """Return the columns that `features` names, in whole steps too."""
    steps = (entry if isinstance(entry, Mapping) else [entry] for entry in features)
    return [key for step in steps for key in step]


def _resolve(
    features: Any, columns: Columns, schema: Schema, default_unit: str
) -> list[Step]:
    """Give bare features round default steps, and take a user's amounts as written."""

    def steps(entries: Any, unit: str) -> list[Step]:
        chooser = TableSteps(entries, contrasts="most_frequent")
        return chooser.resolve(columns, schema, unit)

    if isinstance(features, Mapping):
        return steps(features, "raw")
    whole = [entry for entry in features if isinstance(entry, Mapping)]
    bare = [entry for entry in features if not isinstance(entry, Mapping)]
    return (steps(bare, default_unit) if bare else []) + (
        steps(whole, "raw") if whole else []
    )


def _default_target(every: Responses) -> Any:
    """Return None for one output or two classes, and otherwise all of them."""
    first = every.each[0]
    if first.classes is not None and first.output is None:
        if len(first.classes) == 2:
            return None
        return every.target if every.listed else first.classes  # one is called "all"
    is_binary = len(every) == 2 and first.scale == "probability" and not first.classes
    return None if len(every) == 1 or is_binary else every.target


def _unusable_columns(table: Table) -> dict[Hashable, str]:
    """Return the columns that hold one value or identify rows, each with the reason."""
    reasons = {}
    for position, name in enumerate(table.names):
        kind = table.kind(position)
        if kind == "categorical":
            counts = table.labels(position).counts
            n_values, n_rows = int(np.count_nonzero(counts)), counts.sum()
            is_id = n_values > _FEWEST_ROWS and n_rows < 2 * n_values
        elif kind == "numeric":
            values = table.numbers(position)
            values = values[np.isfinite(values)]
            distinct = np.unique(values)
            n_values = len(distinct)
            is_id = n_values == len(values) and _are_ids(distinct, name)
        else:
            continue
        if is_id or n_values < 2:
            reasons[name] = ID if is_id else CONSTANT
    return reasons


def _are_ids(values: np.ndarray, name: Hashable) -> bool:
    """Tell whether sorted numbers that all differ are IDs, and no measurements.

    They are if they are whole, and either the name says so or they lie too close
    together to differ by chance: n random values in a range would give about
    ``n**2 / (2 * range)`` equal pairs.
    """
    if len(values) < _FEWEST_ROWS or np.any(values % 1):
        return False
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", str(name))
    has_id_name = bool(words) and words[-1].lower() in _ID_WORDS
    return has_id_name or bool(len(values) ** 2 / (2 * np.ptp(values)) >= 10)


def _unread_outside(evaluator: Evaluator, table: Table) -> list[Hashable]:
    """Return the columns that put most rows outside the envelope, but are not read.

    A year that the model drops would otherwise leave no row of a later test set. Such a
    column is given its least and its greatest training value, to see if that matters.
    """
    table, schema = evaluator.read(table), evaluator.schema
    at_fault = Envelope(schema, table).columns_at_fault()
    rows = np.arange(min(table.n_rows, _TRIAL_ROWS))

    def predict(position: int, value: float) -> np.ndarray:
        step = resolve_step(
            {schema.names[position]: SetTo(value)}, table, schema, "raw"
        )
        return evaluator.responses(step.on(table).end(rows), len(rows))

    def is_read(position: int) -> bool:
        own = evaluator.responses(table.take(rows), len(rows))
        ends = schema.low[position], schema.high[position]
        return not all(
            np.array_equal(predict(position, end), own, equal_nan=True) for end in ends
        )

    return [
        name
        for name, n_outside in at_fault.items()
        if 2 * n_outside > table.n_rows and not is_read(schema.names.index(name))
    ]
