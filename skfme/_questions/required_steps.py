"""The smallest change in one feature that brings each row's response to a goal."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skfme._base.messages import quote
from skfme._base.parallel import progress
from skfme._base.typing import BoolArray, FloatArray
from skfme._base.validation import check_flag, is_real
from skfme._dask import as_columns
from skfme._effects import name_response
from skfme._engines import Batches, Caller, Workload, workers_for
from skfme._evaluation import Evaluator, Options, RowWarnings
from skfme._extrapolation import Envelope
from skfme._questions.allowed import Allowed, AllowedLabels, AllowedRange, FeatureRules
from skfme._questions.number_line import NumberLine
from skfme._questions.search import Answers, Goal, Search
from skfme._steps import AppliedStep
from skfme._table import Table, warn_if_reordered
from skfme._table_arguments import fit_table

# In the order in which `best` prefers them.
_STATUSES = ("found", "met", "extrapolated", "unreachable", "missing")
_FOUND, _MET, _EXTRAPOLATED, _UNREACHABLE, _MISSING = range(len(_STATUSES))
_COLUMNS = (
    *("feature", "value", "new_value", "step", "size"),
    *("prediction", "new_prediction", "holds_until", "status"),
)


def required_steps(
    estimator: Any,
    X: Any,
    features: Any,
    *,
    at_most: Any = None,
    at_least: Any = None,
    best: bool = False,
    X_train: Any = None,
    extrapolation: Any = Options.extrapolation,
    target: Any = Options.target,
    response_method: str = Options.response_method,
    categorical_features: Any = Options.categorical_features,
    engine: str = Options.engine,
    batch_size: int | None = Options.batch_size,
    n_jobs: int | None = Options.n_jobs,
    verbose: bool = Options.verbose,
) -> Any:
    """Find the smallest change in each feature that brings a row to a goal.

    For tree models the answer is exact. Other models are scanned and then bisected,
    which can miss a narrow window. The result describes the model, and is no advice
    about the world. See :doc:`/required_steps`.

    .. versionadded:: 0.2

    Parameters
    ----------
    estimator : fitted estimator, object with ``predict``, or callable
        The model.
    X : DataFrame, array or sparse matrix of shape (n_rows, n_features)
        The rows. A Dask DataFrame gives a lazy one.
    features : column, list of columns or dict
        The features that may change, one at a time. A dict gives each a direction
        (``"increase"`` or ``"decrease"``), bounds (a tuple ``(low, high)``, where None
        keeps that end of the training rows' range), a list of up to 10,000 allowed
        labels, or None for no rule.
    at_most, at_least : float or array-like of shape (n_rows,), default=None
        The goal for the response. Give exactly one. With a Dask DataFrame, goals for
        each row are a Dask Series with the same partitions.
    best : bool, default=False
        Whether to keep only one row for each row of X: the found step of the smallest
        size, and otherwise one that shows why there is none.
    X_train : DataFrame, array or sparse matrix, default=None
        The rows that give each feature's range, grid, SD and labels. By default X, so
        pass it whenever X holds only some rows.
    extrapolation : str, outlier detector or None, default=None
        A check of the changed rows: ``"envelope"``, ``"conditional"`` or
        ``"neighbors"``.
    engine : {"auto", "predict", "trees"}, default="auto"
        Whether to read the jumps of a tree model, or to scan it like any other.
    target, response_method, categorical_features, batch_size, n_jobs, verbose
        As in :class:`FMEExplainer`.

    Returns
    -------
    DataFrame
        One row for each row of X and feature, under X's index.

        ``feature``, ``value``, ``new_value``, ``step``
            The change. For a label, ``step`` is the new label: the allowed one that
            does most for the goal.
        ``size``
            The step's length in SDs of the training rows. A new label counts as 1.
        ``prediction``, ``new_prediction``
            The model's response before and after.
        ``holds_until``
            The farthest allowed number or date up to which the goal stays met.
        ``status``
            ``"found"``; ``"met"`` if the row meets the goal as it is, with a size of 0;
            ``"unreachable"``; ``"missing"`` if the row has no value or no prediction;
            or ``"extrapolated"`` for an answer that the check rejects.

    See Also
    --------
    FMEExplainer : The change in the response for a given step.
    average_predictions : The response at each value of a feature.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfme import required_steps
    >>> X = pd.DataFrame({"hours": [2, 5, 12], "bonus": [0, 10, 20]})
    >>> def score(X):
    ...     return 4 * X["hours"] + X["bonus"]
    >>> found = required_steps(score, X, {"hours": "increase"}, at_least=50)
    >>> found[["value", "new_value", "step", "new_prediction", "status"]]
       value  new_value  step  new_prediction       status
    0    2.0        NaN   NaN             NaN  unreachable
    1    5.0       10.0   5.0            50.0        found
    2   12.0       12.0   0.0            68.0          met
    """
    options, rules = Options.of(locals()), FeatureRules(features)
    check_flag("best", best)
    if (at_most is None) == (at_least is None):
        raise ValueError(
            "Give exactly one of at_most and at_least, such as at_most=0.2; got "
            f"{'neither' if at_most is None else 'both'}."
        )
    name, goal = ("at_least", at_least) if at_most is None else ("at_most", at_most)
    table = as_columns(X)
    evaluator = fit_table(
        estimator, X, table, X_train, options, rules, several_targets=False
    )
    answer = partial(_answer, rules.allowed, best, name)
    if isinstance(table, Table):
        return answer(evaluator, table, goal)

    from skfme._dask import tasks

    dtypes = _dtypes(rules.allowed, table.names)
    if pd.api.types.is_list_like(goal):
        return tasks.map_rows(X, evaluator, answer, dtypes, **{name: goal})
    _goal(name, goal, evaluator, table.preview())  # now, and not on a worker
    return tasks.map_rows(X, evaluator, partial(answer, goal=goal), dtypes)


def _goal(name: str, goal: Any, evaluator: Evaluator, table: Table) -> Goal:
    """Check the value of `at_most` or `at_least`."""
    rule = f"{name} must be a finite number, or one for each of the rows of X"
    limits = np.asarray(goal)
    if limits.dtype.kind not in "iuf" and not all(map(is_real, limits.flat)):
        raise ValueError(f"{rule}; got {quote(goal)}.")
    if limits.shape not in ((), (table.n_rows,)):
        raise ValueError(f"{rule}; got shape {limits.shape} for {table.n_rows} rows.")
    limits = np.broadcast_to(limits.astype(np.float64), table.n_rows)
    if not np.isfinite(limits).all():
        raise ValueError(f"{rule}; got {limits[~np.isfinite(limits)][0]}.")
    (response,) = evaluator.responses
    outside = limits[(limits < 0) | (limits > 1)]
    if response.scale == "probability" and len(outside):
        raise ValueError(
            f"The response is the {response}, so {name} must be from 0 to 1; got "
            f"{outside[0]:g}. For 20%, write 0.2."
        )
    warn_if_reordered(name, goal, table.native)
    return Goal(1 if name == "at_least" else -1, limits)


def _answer(
    allowed: list[Allowed],
    best: bool,
    name: str,
    evaluator: Evaluator,
    table: Table,
    goal: Any,
) -> pd.DataFrame:
    """Return the result for rows in memory."""
    table, options = evaluator.read(table), evaluator.options
    goal = _goal(name, goal, evaluator, table)
    size = options.batch_size or table.default_batch_size
    workers = workers_for(evaluator.responses.model, options.n_jobs)
    with progress(options.verbose, table.n_rows, "row") as advance:
        batches = Batches(workers, Workload(size, options.n_jobs, advance))
        parts = batches.split(np.ones(table.n_rows, dtype=bool), size)
        caller = Caller.of(evaluator.responses, size)
        goals = (replace(goal, limits=goal.limits[part]) for part in parts)
        tasks = (
            (Search(evaluator, table.subset(part), own, caller), allowed, best)
            for part, own in zip(parts, goals, strict=True)
        )
        found = batches.results(parts, workers.map(_answer_batch, tasks))
        result = pd.concat([frame for _, frame in found])
    n_each = 1 if best else len(allowed)
    result.index = table.index.repeat(n_each)

    row_warnings = RowWarnings()
    predicted = np.isfinite(result["prediction"].to_numpy()[::n_each])
    n_failed = int(np.sum(_has_any_value(allowed, table) & ~predicted))
    row_warnings.not_finite["as given"] = n_failed
    if predicted.any():
        row_warnings.notes.update(evaluator.probe(table, np.flatnonzero(predicted)))
    row_warnings.warn()
    result.attrs["added"] = [
        table.names[one.position] for one in allowed if isinstance(one, AllowedRange)
    ]
    return name_response(result, str(evaluator.responses))


def _has_value(allowed: Allowed, table: Table) -> BoolArray:
    """Tell which rows can take a step. From a missing label to another is a change."""
    if isinstance(allowed, AllowedLabels):
        return np.ones(table.n_rows, dtype=bool)
    return np.isfinite(table.numbers(allowed.position))


def _has_any_value(allowed: list[Allowed], table: Table) -> BoolArray:
    return np.any([_has_value(one, table) for one in allowed], axis=0)


def _answer_batch(search: Search, allowed: list[Allowed], best: bool) -> pd.DataFrame:
    table, before = search.table, np.full(search.table.n_rows, np.nan)
    # A row that cannot take any step is kept from the model, which may refuse it.
    if len(rows := np.flatnonzero(_has_any_value(allowed, table))):
        as_given = AppliedStep(table, (), "that a row needs", False, (None, None))
        before[rows] = search.caller.start(as_given, rows)[:, 0]
    dtypes = _dtypes(allowed, table.names)
    frames = [_answer_feature(search, one, before).astype(dtypes) for one in allowed]
    result = pd.concat(frames, ignore_index=True)
    # Positions in the result, by row and feature.
    cells = np.arange(len(result)).reshape(len(allowed), -1).T
    if not best:
        return result.take(cells.ravel())
    # Of steps of one size, such as two new labels, take the one that does more.
    margin = search.goal.sign * result["new_prediction"]
    keys = (-margin, result["size"], result["status"].cat.codes)
    first = np.lexsort([key.to_numpy()[cells] for key in keys])[:, :1]
    return result.take(np.take_along_axis(cells, first, axis=1).ravel())


def _answer_feature(
    search: Search, allowed: Allowed, before: FloatArray
) -> pd.DataFrame:
    table = search.table
    status = np.where(search.goal.margin(..., before) >= 0, _MET, _UNREACHABLE)
    status[~(np.isfinite(before) & _has_value(allowed, table))] = _MISSING
    rows, is_met = status == _UNREACHABLE, status == _MET
    if not rows.any():
        found = Answers(*np.full((3, table.n_rows), np.nan))
    elif isinstance(allowed, AllowedLabels):
        found = search.best_label(allowed, rows)
    else:
        found = search.nearest_number(allowed, rows)
    status[~np.isnan(found.new)] = _FOUND
    if len(answered := np.flatnonzero(status == _FOUND)):
        status[answered[_rejected(search, allowed, answered, found)]] = _EXTRAPOLATED

    if isinstance(allowed, AllowedLabels):
        columns = _label_columns(allowed, table, found, is_met)
    else:
        own = allowed.line.tidy(table.numbers(allowed.position))
        columns = _number_columns(allowed.line, own, found, is_met)
    return pd.DataFrame(
        columns
        | {
            "feature": [table.names[allowed.position]] * table.n_rows,
            "prediction": before,
            "new_prediction": np.where(is_met, before, found.response),
            "status": pd.Categorical.from_codes(status, _STATUSES),
        }
    )[list(_COLUMNS)]


def _rejected(search: Search, allowed: Allowed, rows: Any, found: Answers) -> BoolArray:
    """Tell which of these rows' answers the extrapolation check rejects."""
    evaluator = search.evaluator
    if evaluator.options.extrapolation is None:
        return np.zeros(len(rows), dtype=bool)
    step = search.setting(allowed, rows, found.new[rows])
    if evaluator.check is None:
        return Envelope(evaluator.schema, step.table).leaves(step)
    return evaluator.check.judge(step, np.arange(len(rows)))[0]


def _label_columns(
    allowed: AllowedLabels, table: Table, found: Answers, is_met: BoolArray
) -> dict[str, Any]:
    own = table.column(allowed.position).astype(object)
    labels = pd.Series([*allowed.labels, np.nan], dtype=object)
    new = labels.take(np.nan_to_num(found.new, nan=-1).astype(np.intp))
    new = new.reset_index(drop=True).mask(is_met, own)
    size = np.where(is_met, 0, np.where(np.isnan(found.new), np.nan, 1))
    return {
        "value": own,
        "new_value": new,
        "step": new,
        "size": size,
        "holds_until": np.nan,
    }


def _number_columns(
    line: NumberLine, own: FloatArray, found: Answers, is_met: BoolArray
) -> dict[str, Any]:
    new = np.where(is_met, own, found.new)
    step = line.difference(own, new)
    return {
        "value": line.values(own),
        "new_value": line.values(new),
        "step": line.amounts(step),
        "size": np.where(is_met, 0, np.abs(step) / (line.sd or np.nan)),
        "holds_until": line.values(found.holds_until),
    }


def _dtypes(allowed: list[Allowed], names: list[Any]) -> dict[str, Any]:
    """Return the result's dtypes, which must not depend on what a batch finds."""
    dtypes: dict[str, Any] = dict.fromkeys(_COLUMNS, np.float64)
    lines = [one.line for one in allowed if isinstance(one, AllowedRange)]
    if len(lines) < len(allowed) or any(line.is_time for line in lines):
        dtypes |= dict.fromkeys(("value", "new_value", "step"), object)
    if any(line.is_time for line in lines):
        dtypes["holds_until"] = object
    dtypes["feature"] = pd.Series([names[one.position] for one in allowed]).dtype
    return dtypes | {"status": pd.CategoricalDtype(_STATUSES)}
