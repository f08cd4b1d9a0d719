"""The work on each partition: results for its rows, sums for its groups, or a sample.

The functions that do the work on rows in memory are passed in. Each takes the evaluator
and the partition as a `Table`, and travels to the workers once, with the model.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.dataframe.dispatch import concat

from skfme._base.messages import quote
from skfme._base.typing import FloatArray, IntArray
from skfme._base.validation import check_weights
from skfme._dask.columns import DaskColumns
from skfme._dask.partitions import Restoration, merged
from skfme._dask.serialization import SerializedModel, send
from skfme._evaluation import Evaluator, RowWarnings
from skfme._stats import Summaries
from skfme._table import Table, as_table
from skfme._table.grouping import Keys, group_keys, grouping_columns

T = TypeVar("T")
# What all partitions share: the function that does the work, and what it needs.
_Sent: TypeAlias = SerializedModel[tuple[Callable[..., Any], Evaluator, Restoration]]


class _PartitionResults(NamedTuple):
    """The results of some partitions, one for each group that they hold.

    `keys` has the label of each group, and is empty where the rows are not grouped.
    """

    has_weight: bool
    keys: Keys
    results: list[Any]
    row_warnings: RowWarnings


def map_rows(
    frame: Any,
    evaluator: Evaluator,
    function: Callable[..., pd.DataFrame],
    dtypes: dict[str, Any],
    **per_row: Any,
) -> Any:
    """Return ``function(evaluator, table, *per_row)`` as a lazy Dask DataFrame.

    The function returns columns of these `dtypes`, under the partition's index.
    """
    for name, values in per_row.items():
        _check_partitions(name, values, frame)
    index = dd.utils.make_meta(frame).index
    meta = pd.DataFrame(index=index, columns=list(dtypes)).astype(dtypes)
    sent = _send(frame, evaluator, function)
    apply = partial(_map_partition, meta)
    return frame.map_partitions(apply, sent, *per_row.values(), meta=meta)


def reduce_groups(
    frame: Any,
    evaluator: Evaluator,
    weights: Any,
    by: Any,
    measure: Callable[..., list[T]],
    merge: Callable[[Sequence[T]], T],
) -> tuple[pd.Index | None, list[T]]:
    """Return the groups' labels and each one's result, from one pass over the frame.

    ``measure(evaluator, table, weights, groups, row_warnings)`` gives a result for each
    of a partition's groups, and `merge` joins one group's results.
    """
    positions, parts = _partitions(frame, weights, by)
    sent = _send(frame, evaluator, measure)
    tasks = [dask.delayed(_measure_partition)(*own, positions, sent) for own in parts]
    found = merged(tasks, partial(_merge_groups, merge))
    if not found.results:
        raise ValueError("X has no rows: every partition is empty.")
    if not found.has_weight:
        check_weights(np.zeros(1), 1)  # raises, as it does for rows in memory
    found.row_warnings.warn()
    return group_keys(found.keys).labels if found.keys else None, found.results


def sample(
    frame: Any,
    evaluator: Evaluator,
    weights: Any,
    by: Any,
    choose: Callable[[int], IntArray],
) -> tuple[pd.DataFrame, pd.Series | None, Any]:
    """Return some rows in memory, with their `weights` and `by`.

    `choose` takes the number of rows with a positive weight, and gives ascending
    positions among them. So the sample does not depend on the partitions.
    """
    positions, parts = _partitions(frame, weights, by)
    count = dask.delayed(lambda part, weights: len(_weighted_rows(part, weights)))
    sizes = dask.compute(*(count(part, own) for part, own, _ in parts))
    if not sum(sizes):
        raise ValueError("X has no rows, or sample_weight is zero for all of them.")
    chosen, ends = choose(sum(sizes)), np.cumsum(sizes)
    split = np.split(chosen, np.searchsorted(chosen, ends[:-1]))
    take = dask.delayed(partial(_take, _restoration(frame, evaluator)))
    pieces = dask.compute(
        *(
            take(*own, rows - start)
            for own, rows, start in zip(parts, split, ends - sizes, strict=True)
            if len(rows)
        )
    )
    X, weights, labels = (
        None if own[0] is None else concat(list(own), ignore_index=True)
        for own in zip(*pieces, strict=True)
    )
    return X, weights, labels if positions is None else by


def transform(frame: Any, evaluator: Evaluator, columns: list[str]) -> Any:
    """Return the lazy FMEs and NLMs of a Dask DataFrame, under its index."""
    function = partial(_row_effects, columns)
    return map_rows(frame, evaluator, function, dict.fromkeys(columns, float))


def summarize(
    frame: Any, evaluator: Evaluator, weights: Any, by: Any, ratio: bool
) -> tuple[pd.Index | None, list[list[list[Summaries]]]]:
    """Return the groups' labels, and their summaries by step and response."""
    measure = partial(_summaries, ratio)
    return reduce_groups(frame, evaluator, weights, by, measure, _merge_summaries)


def _row_effects(
    columns: list[str], evaluator: Evaluator, table: Table
) -> pd.DataFrame:
    ((rows,),) = evaluator.run(table)
    return pd.DataFrame({name: getattr(rows, name) for name in columns}, table.index)


def _summaries(
    ratio: bool,
    evaluator: Evaluator,
    table: Table,
    weights: FloatArray | None,
    groups: list[Any],
    row_warnings: RowWarnings,
) -> list[list[list[Summaries]]]:
    summaries: list[list[list[Summaries]]] = [[] for _ in groups]
    for effects in evaluator.run_quietly(table, row_warnings, for_table=True):
        values = [one.values(weights, ratio) for one in effects]
        for own, rows in zip(summaries, groups, strict=True):
            own.append([Summaries.of(one.take(rows)) for one in values])
    return summaries


def _merge_summaries(parts: Sequence[list[list[Summaries]]]) -> list[list[Summaries]]:
    return [
        [Summaries.merged(each) for each in zip(*step, strict=True)]
        for step in zip(*parts, strict=True)
    ]


def _partitions(frame: Any, weights: Any, by: Any) -> tuple[list[int] | None, list]:
    """Return the columns that `by` names, and each partition's rows, weights and by."""
    positions = None
    if not (by is None or isinstance(by, dd.Series)):
        positions = grouping_columns(by, DaskColumns(frame, "X"))
        by = by if positions is None else None
    series = {"sample_weight": weights, "by": by}
    for name, values in series.items():
        _check_partitions(name, values, frame)
    # Dask's optimiser would join the partitions of the one and not of the other.
    optimize = weights is None and by is None
    parts = frame.to_delayed(optimize_graph=optimize)
    beside = (
        [None] * len(parts) if each is None else each.to_delayed(optimize_graph=False)
        for each in series.values()
    )
    return positions, list(zip(parts, *beside, strict=True))


def _check_partitions(name: str, values: Any, frame: Any) -> None:
    if values is None or (
        isinstance(values, dd.Series) and values.npartitions == frame.npartitions
    ):
        return
    other_way = "name columns of X, or " if name == "by" else ""
    raise ValueError(
        f"With a Dask DataFrame, {name} must {other_way}be a Dask Series with the same "
        f"{frame.npartitions} partitions, such as a column of the frame that X was "
        f"taken from; got {quote(values)}."
    )


def _send(frame: Any, evaluator: Evaluator, function: Callable[..., Any]) -> Any:
    # Dask has its own workers, and shows its own progress.
    quiet = evaluator.with_options(n_jobs=None, verbose=False)
    return send((function, quiet, _restoration(frame, evaluator)))


def _restoration(frame: Any, evaluator: Evaluator) -> Restoration:
    schema = evaluator.schema
    columns = DaskColumns(frame, "X", schema.missing_codes, schema.known_labels)
    levels = {
        position: own
        for position, own in schema.levels.items()
        if isinstance(frame.dtypes.iloc[position], pd.CategoricalDtype)
        and not frame[frame.columns[position]].cat.known
    }
    return Restoration(levels, columns.restoration.text)


def _map_partition(
    meta: pd.DataFrame, part: pd.DataFrame, sent: _Sent, *per_row: pd.Series
) -> pd.DataFrame:
    if not len(part):
        return meta.set_axis(part.index)
    with sent.opened() as (function, evaluator, restore):
        return function(evaluator, as_table(restore(part)), *per_row)


def _measure_partition(
    part: pd.DataFrame, weights: Any, by: Any, positions: list[int] | None, sent: _Sent
) -> _PartitionResults:
    weights, counts = check_weights(weights, len(part), partial=True), RowWarnings()
    if not len(part):
        return _PartitionResults(False, [], [], counts)
    with sent.opened() as (measure, evaluator, restore):
        table = as_table(restore(part))
        keys = [(table.names[i], table.column(i)) for i in positions or ()]
        if by is not None:
            keys = [(by.name, by.reset_index(drop=True))]
        keys, groups = _grouped(keys)
        results = measure(evaluator, table, weights, groups, counts)
    return _PartitionResults(
        weights is None or bool(weights.any()), keys, results, counts
    )


def _grouped(keys: Keys) -> tuple[Keys, list[Any]]:
    """Return one row of the keys for each group, and each group's rows."""
    if not keys:
        return [], [slice(None)]
    groups = group_keys(keys).rows
    firsts = [np.asarray(rows)[0] for rows in groups]
    return [(name, column.take(firsts)) for name, column in keys], groups


def _merge_groups(merge: Callable, parts: list[_PartitionResults]) -> _PartitionResults:
    counts = RowWarnings()
    for part in parts:
        counts.update(part.row_warnings)
    parts = [part for part in parts if part.results]
    if not parts:
        return _PartitionResults(False, [], [], counts)
    keys, groups = _grouped(
        [
            (own[0][0], pd.concat([column for _, column in own], ignore_index=True))
            for own in zip(*(part.keys for part in parts), strict=True)
        ]
    )
    pieces = [piece for part in parts for piece in part.results]
    every = np.arange(len(pieces))
    results = [merge([pieces[i] for i in every[rows]]) for rows in groups]
    return _PartitionResults(
        any(part.has_weight for part in parts), keys, results, counts
    )


def _weighted_rows(part: pd.DataFrame, weights: Any) -> IntArray:
    weights = check_weights(weights, len(part), partial=True)
    return np.arange(len(part)) if weights is None else np.flatnonzero(weights)


def _take(
    restore: Restoration, part: pd.DataFrame, weights: Any, by: Any, chosen: IntArray
) -> list[Any]:
    rows = _weighted_rows(part, weights)[chosen]
    beside = (None if own is None else own.take(rows) for own in (weights, by))
    return [restore(part.take(rows)), *beside]
