"""The mean prediction with a feature set to each of its values in every row."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from skfme._base.messages import listing, quote, shortened, warn
from skfme._base.parallel import progress
from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._base.validation import check_integer, is_integer
from skfme._dask import as_columns
from skfme._engines import Grid, Workload, mean_curves, row_curves
from skfme._evaluation import Evaluator, Options, RowWarnings, lay_out
from skfme._inference import Inference, SignedSum, group_codes
from skfme._models.response_checks import recorded_weights
from skfme._questions.arguments import (
    MOST_VALUES,
    as_numbers,
    feature_dict,
    given_values,
    inference_for,
)
from skfme._questions.number_line import NumberLine
from skfme._steps import (
    ROWS_TO_TELL,
    Setting,
    SetTo,
    Step,
    TableSteps,
    holds_categories,
)
from skfme._table import Columns, Table, weights_for
from skfme._table.grouping import Groups, group_rows
from skfme._table.schema import Schema
from skfme._table_arguments import fit_table
from skfme.exceptions import StepWarning

# The debiased method corrects a level by the errors of the rows that hold its value.
_ROWS_TO_DEBIAS = 20
_INTERVAL = ["estimate", "se", "ci_low", "ci_high"]


def average_predictions(
    estimator: Any,
    X: Any,
    features: Any = None,
    *,
    y: Any = None,
    method: str | None = None,
    by: Any = None,
    n_values: int = 50,
    groups: Any = None,
    sample_weight: Any = None,
    confidence: float = 0.95,
    cv: int = 5,
    n_resamples: int = 200,
    n_repeats: int = 1,
    fit_params: Mapping[str, Any] | None = None,
    random_state: Any = 0,
    X_train: Any = None,
    max_categories: int = TableSteps.max_categories,
    target: Any = Options.target,
    response_method: str = Options.response_method,
    categorical_features: Any = Options.categorical_features,
    engine: str = Options.engine,
    batch_size: int | None = Options.batch_size,
    n_jobs: int | None = Options.n_jobs,
    verbose: bool = Options.verbose,
) -> pd.DataFrame:
    """Set a feature to each of its values in every row, and average the predictions.

    These are Stata's predictive margins, and for a number the partial dependence. The
    difference of two is the AME of their :class:`Contrast`. See :doc:`/predictions`.

    .. versionadded:: 0.2

    Parameters
    ----------
    estimator : fitted estimator, object with ``predict``, or callable
        The model.
    X : DataFrame, array or sparse matrix of shape (n_rows, n_features)
        The rows to average over. Without `method`, it may be a Dask DataFrame.
    features : column, list of columns or dict, default=None
        The features, by default all. A dict gives each up to 10,000 values, or None
        for its default ones: a category's levels, or `n_values` numbers or dates.
    y : array-like of shape (n_rows,) or (n_rows, n_outputs), default=None
        The targets that the model was fitted on, for a `method` that refits it.
    method : {"auto", "delta", "debiased", "bootstrap"}, default=None
        How to find an interval, as in :func:`infer_ame`. By default there is none. The
        debiased method needs rows that hold the value, so ``"auto"`` takes the
        bootstrap for a feature with a value that fewer than 20 rows hold.
    by : column, list of columns or array-like of shape (n_rows,), default=None
        Groups to average within. They become the index.
    n_values : int, default=50
        The most default values of a number or date, up to 10,000. They are evenly
        spaced from the 1% to the 99% quantile, on the feature's grid if it has one.
    groups, sample_weight, confidence, cv, n_resamples, n_repeats, fit_params
        As in :func:`infer_ame`. The weights also apply without a `method`.
    random_state : int, RandomState instance or None, default=0
        The seed of the folds or resamples.
    X_train : DataFrame, array or sparse matrix, default=None
        The rows that give the default values. By default X.
    max_categories, target, response_method, categorical_features
        As in :func:`average_marginal_effects`.
    engine, batch_size, n_jobs, verbose
        As in :class:`FMEExplainer`.

    Returns
    -------
    DataFrame
        One row for each feature and value: ``feature``, ``value``, ``prediction`` (the
        model's own mean) and ``n`` (the rows used). `method` adds ``estimate``, ``se``,
        ``ci_low``, ``ci_high`` and ``method``. In ``attrs``, ``"response"`` says what
        is predicted, and ``"categorical"`` lists the features whose values are labels.

    See Also
    --------
    PredictionDisplay : Plot the table.
    average_marginal_effects : The mean change that a step makes.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfme import average_predictions
    >>> X = pd.DataFrame({"size": [1.0, 2.0, 6.0], "town": ["a", "b", "b"]})
    >>> def price(X):
    ...     return 10 * X["size"] + 6 * (X["town"] == "b")
    >>> average_predictions(price, X, {"size": [2, 4], "town": None})
      feature value  prediction  n
    0    size     2        24.0  3
    1    size     4        44.0  3
    2    town     a        30.0  3
    3    town     b        36.0  3
    """
    arguments = locals()
    options = Options.of(arguments)
    values = _ValueChoice(features, n_values, max_categories)
    inference = inference_for(arguments)
    table = as_columns(X)
    model = estimator if inference is None else inference.model
    evaluator = fit_table(model, X, table, X_train, options, values)
    if isinstance(table, Table):
        weights, row_groups = weights_for(sample_weight, table), group_rows(by, table)
        labels, row_warnings = row_groups.labels, RowWarnings()
        sums = _sums(evaluator, table, weights, row_groups.rows, row_warnings)
        row_warnings.warn()
    else:
        from skfme._dask import tasks

        add = partial(np.sum, axis=0)
        labels, sums = tasks.reduce_groups(X, evaluator, sample_weight, by, _sums, add)

    cells = [{"feature": one.name, "value": one.end} for one in _settings(evaluator)]
    result = lay_out(evaluator, labels, lambda *cell: {}, confidence, cells)
    result["prediction"] = _means(sums).ravel()
    result["n"] = np.array(sums)[:, 2].ravel().astype(np.int64)
    result.attrs["categorical"] = values.categorical
    if inference is not None:
        is_complete = not row_warnings.not_finite
        found = _intervals(
            inference, method == "auto", evaluator, weights, row_groups, by, is_complete
        )
        for name, column in found.items():
            result[name] = column.to_numpy()
    return result


@dataclass
class _ValueChoice:
    """The parameters that choose the values. Each value becomes a step that sets it.

    `resolve` lists in `categorical` the features whose values are labels.
    """

    features: Any
    n_values: int
    max_categories: int
    categorical: list[Any] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_integer("n_values", self.n_values, 1, MOST_VALUES)

    def resolve(self, columns: Columns, schema: Schema, unit: str) -> list[Step]:
        """Return the steps, with those of each feature next to each other."""
        given: dict[int, Any] = {}
        if self.features is not None:
            given = feature_dict(self.features, columns, "its values")
        names = [schema.names[i] for i, values in given.items() if values is None]
        defaults = TableSteps(names or None, self.max_categories)
        usable = defaults.positions(columns, schema) if names or not given else []
        usable = [i for i in usable if given or i not in schema.unread]
        if usable and columns.n_rows == 1:
            raise ValueError(
                "The default values come from the training rows, and there is only "
                "one. Pass X_train, or give features as a dict from columns to values."
            )
        changes: list[Any] = []
        for position, values in (given or dict.fromkeys(usable)).items():
            if values is None and position not in usable:
                continue
            if has_labels := holds_categories(position, columns, schema):
                self.categorical.append(schema.names[position])
            if values is not None:
                own = given_values(position, values, columns, schema)
                _warn_if_outside(own, columns, schema)
                changes += own
            elif has_labels:
                changes += defaults.of_categories(position, columns, schema)
            else:
                changes += self._default_numbers(position, columns, schema)
        if not changes:
            raise ValueError(
                "None of the features has default values. Give features as a dict from "
                "columns to values."
            )
        return [Step((change,)) for change in changes]

    def _default_numbers(
        self, position: int, columns: Columns, schema: Schema
    ) -> list[Setting]:
        line = NumberLine.of(columns, position)
        # A feature that is nearly constant has a curve only beyond its quantiles.
        for low, high in (
            columns.quantiles(position, [0.01, 0.99]),
            (schema.low[position], schema.high[position]),
        ):
            # Rounding moves a value by a hundredth of the gap to the next at most.
            fine = line.finer_than((high - low) / self.n_values / 100)
            numbers = fine.evenly(low, high, self.n_values)
            if low < high and len(numbers) >= min(2, self.n_values):
                break
        else:
            numbers = np.array([low])
        values = line.values(numbers)
        if is_integer(line.example) and not np.any(numbers % 1):
            values = values.astype(np.int64)
        name = schema.names[position]
        return [Setting(position, name, SetTo(value), value) for value in values]


def _warn_if_outside(changes: list[Setting], columns: Columns, schema: Schema) -> None:
    position, values = changes[0].position, [change.end for change in changes]
    if not changes[0].has_path or columns.n_rows < ROWS_TO_TELL:
        return
    numbers = as_numbers(columns, position, values)
    beyond = (numbers < schema.low[position]) | (numbers > schema.high[position])
    if outside := [values[i] for i in np.flatnonzero(beyond)]:
        warn(
            f"features gives values for {quote(schema.names[position])} outside its "
            f"range in the training rows: {listing(outside, 5)}. The model has seen no "
            "such rows, so these predictions are extrapolations.",
            StepWarning,
        )


def _settings(evaluator: Evaluator) -> list[Setting]:
    return [step.changes[0] for step in evaluator.steps]  # type: ignore[misc]


def _grids(evaluator: Evaluator, table: Table) -> list[Grid]:
    grids = []
    for position, changes in groupby(_settings(evaluator), lambda one: one.position):
        own = list(changes)
        dtype = None if own[0].has_path else object  # mixed labels keep their types
        values = pd.Series([one.end for one in own], dtype=dtype)
        grids.append(Grid.of(table, position, values, own[0].levels))
    return grids


def _sums(
    evaluator: Evaluator,
    table: Table,
    weights: FloatArray | None,
    groups: Sequence[Any],
    row_warnings: RowWarnings,
) -> list[FloatArray]:
    """Return each group's `CurveSums`, as an array of shape (3, responses, steps)."""
    table, options = evaluator.read(table), evaluator.options
    rows = np.ones(table.n_rows, dtype=bool) if weights is None else weights > 0
    grids, n_rows = _grids(evaluator, table), int(rows.sum())
    with progress(options.verbose, n_rows * len(grids), "row") as advance:
        curves = mean_curves(
            options.engine,
            evaluator.responses,
            table,
            rows,
            grids,
            Workload(options.batch_size, options.n_jobs, advance),
            weights=weights,
            groups=group_codes(groups, table.n_rows),
            n_groups=len(groups),
        )
    sums = np.concatenate([np.array(curve) for curve in curves], axis=2)
    n_failed = n_rows - sums[2].sum(axis=0).min(axis=1).astype(np.int64)
    for i in np.flatnonzero(n_failed):
        row_warnings.not_finite[str(evaluator.steps[i])] += int(n_failed[i])
    if evaluator.probes:
        row_warnings.notes.update(evaluator.probe(table, np.flatnonzero(rows)))
        if weights is None:
            row_warnings.notes.update(_unused_weights(evaluator, table, rows, grids))
    return list(sums.transpose(1, 0, 3, 2))


def _unused_weights(
    evaluator: Evaluator, table: Table, rows: BoolArray, grids: list[Grid]
) -> list[str]:
    """Return a warning if the weights of the model's fit would change a level."""
    if (recorded := recorded_weights(evaluator.responses, table)) is None:
        return []
    first = grids[0]._replace(size=1)
    chunks = _row_curves(evaluator, table, rows, first)
    values = np.concatenate([curves[:, 0] for _, curves in chunks])
    return list(filter(None, [recorded.warning(str(evaluator.steps[0]), values)]))


def _row_curves(
    evaluator: Evaluator, table: Table, rows: BoolArray, grid: Grid
) -> Iterator[tuple[IntArray, FloatArray]]:
    options = evaluator.options
    workload = Workload(options.batch_size, options.n_jobs, None)
    return row_curves(options.engine, evaluator.responses, table, rows, grid, workload)


def _means(sums: list[FloatArray]) -> FloatArray:
    """Return the mean responses, in the shape (groups, responses, steps)."""
    total, weight, _ = np.swapaxes(sums, 0, 1)
    return total / np.where(weight > 0, weight, np.nan)


def _intervals(
    inference: Inference,
    is_auto: bool,
    evaluator: Evaluator,
    weights: FloatArray | None,
    groups: Groups,
    by: Any,
    is_complete: bool,
) -> pd.DataFrame:
    """Return the columns that `method` adds, in the order of the table's rows.

    `is_complete` says that all rows have a finite response at every value.
    """
    table = evaluator.read(inference.table)
    rows = np.ones(table.n_rows, dtype=bool) if weights is None else weights > 0
    used = [rows] * len(evaluator.steps)
    if not is_complete:
        used = _finite_rows(evaluator, table, rows)
    methods = np.full(len(used), inference.method, dtype=object)
    if inference.method == "debiased":
        methods[_too_rare_to_debias(evaluator, table, rows, is_auto)] = "bootstrap"

    cells = np.arange(len(groups.rows) * len(evaluator.responses) * len(used))
    # Curves are the quicker way, but they take the same rows for every value.
    levels = partial(_refitted_means, table, groups) if is_complete else None
    parts = []
    for method in dict.fromkeys(methods):
        which = np.flatnonzero(methods == method)
        own = replace(evaluator, steps=[evaluator.steps[i] for i in which])
        sums = [SignedSum.level(evaluator.steps[i], used[i]) for i in which]
        chosen = inference if method == inference.method else inference.as_bootstrap()
        found = chosen.estimate(own, sums, weights, groups, by, levels=levels)
        found.warn()
        index = cells.reshape(-1, len(used))[:, which].ravel()
        parts.append(found.columns()[_INTERVAL].assign(method=method).set_axis(index))
    return pd.concat(parts).sort_index()


def _finite_rows(
    evaluator: Evaluator, table: Table, rows: BoolArray
) -> list[BoolArray]:
    """Return the rows that have a finite response, at each value."""
    used: list[BoolArray] = []
    for grid in _grids(evaluator, table):
        finite = np.zeros((grid.size, table.n_rows), dtype=bool)
        for part, curves in _row_curves(evaluator, table, rows, grid):
            finite[:, part] = np.isfinite(curves).all(axis=2).T
        used += list(finite)
    return used


def _too_rare_to_debias(
    evaluator: Evaluator, table: Table, rows: BoolArray, is_auto: bool
) -> BoolArray:
    """Mark the values for which "auto" takes the bootstrap."""
    settings = _settings(evaluator)
    counts = np.array([np.sum(rows & s.on(table, 1).unchanged) for s in settings])
    if not (is_auto or counts.all()):
        absent = (str(settings[i]) for i in np.flatnonzero(counts == 0))
        raise ValueError(
            "method='debiased' corrects a prediction by the errors of the rows that "
            f"hold its value, and no row does for {shortened(absent, 3, 'value')}. Use "
            "method='auto' or 'bootstrap', or choose values that rows hold."
        )
    rare = {settings[i].position for i in np.flatnonzero(counts < _ROWS_TO_DEBIAS)}
    return np.array([is_auto and one.position in rare for one in settings])


def _refitted_means(
    table: Table, groups: Groups, evaluator: Evaluator, weights: FloatArray
) -> FloatArray:
    """Return the means of a resample, whose rows count by their `weights`."""
    # The resamples are shared among the workers, and have the progress bar.
    quiet = replace(evaluator, probes=False)
    quiet = quiet.with_options(n_jobs=None, verbose=False)
    return _means(_sums(quiet, table, weights, groups.rows, RowWarnings()))
