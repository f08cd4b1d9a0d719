"""How much the effect of one step changes when another is taken.

A pair of steps leads each row to four *corners*, with each step at its start or its
end. The single steps give three of them, unless one is a contrast, so that a pair
costs one further prediction.
"""

import warnings
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations, groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfme import _stats
from skfme._base.messages import shortened, warn
from skfme._base.parallel import progress
from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._base.validation import check_integer, check_seed
from skfme._dask import as_columns
from skfme._engines import Job, Workload
from skfme._evaluation import (
    MISSING,
    OK,
    Candidate,
    Evaluator,
    Options,
    RowEffects,
    RowWarnings,
    lay_out,
    mark_outliers,
    step_cells,
)
from skfme._inference import Estimand, SignedSum, each_once, group_means
from skfme._questions.arguments import inference_for
from skfme._steps import Change, Step, TableSteps
from skfme._table import Columns, Table, as_table, weights_for
from skfme._table.grouping import Groups, group_rows
from skfme._table.schema import Schema
from skfme._table_arguments import fit_table

# Enough for the default ten features with twenty steps each.
MOST_PAIRS = 20_000
# Pairs are taken in blocks, whose masks of rows have at most this many cells (16 MB).
_BLOCK_CELLS = 2**24
# The epsilons that rounding may add to a prediction, in double and in single precision.
# The first is as for the NLM. The second allows for a sum of 256 trees.
_DOUBLE_EPSILONS, _SINGLE_EPSILONS = 256, 16


def interaction_effects(
    estimator: Any,
    X: Any,
    features: Any = None,
    *,
    step_unit: str = "auto",
    top: int = 10,
    y: Any = None,
    method: str | None = None,
    max_samples: int | None = 5000,
    by: Any = None,
    groups: Any = None,
    sample_weight: Any = None,
    confidence: float = 0.95,
    cv: int = 5,
    n_resamples: int = 200,
    n_repeats: int = 1,
    fit_params: Mapping[str, Any] | None = None,
    random_state: Any = 0,
    X_train: Any = None,
    contrasts: str | None = "most_frequent",
    max_categories: int = TableSteps.max_categories,
    target: Any = Options.target,
    response_method: str = Options.response_method,
    categorical_features: Any = Options.categorical_features,
    extrapolation: Any = Options.extrapolation,
    engine: str = Options.engine,
    batch_size: int | None = Options.batch_size,
    n_jobs: int | None = Options.n_jobs,
    verbose: bool = Options.verbose,
) -> pd.DataFrame:
    """Measure how much the effect of one step changes when another is taken.

    A row's interaction is its FME of one step with the other taken, less that without
    it. It is in the response's own unit, and 0 for an additive model. See
    :doc:`/interactions`.

    .. versionadded:: 0.2

    Parameters
    ----------
    estimator : fitted estimator, object with ``predict``, or callable
        The model.
    X : DataFrame, array or sparse matrix of shape (n_rows, n_features)
        The rows to average over. Without `method`, it may be a Dask DataFrame.
    features : list or dict, default=None
        The steps, as in :func:`average_marginal_effects`. Every two in different
        features are a pair, and there may be 20,000 pairs. By default, those of the
        `top` features.
    step_unit : str, default="auto"
        The unit of the amounts, also of those in `features`: pass ``"raw"`` for the
        features' own units. The default gives round steps that can be compared.
    top : int, default=10
        Without `features`, how many features to pair: those with the largest mean
        absolute FME, which for a category is that of its strongest step.
    y : array-like of shape (n_rows,) or (n_rows, n_outputs), default=None
        The targets that the model was fitted on, for a `method` that refits it.
    method : {"auto", "delta", "debiased", "bootstrap"}, default=None
        How to find an interval for the mean, as in :func:`infer_ame`. By default there
        is none.
    max_samples : int or None, default=5000
        The most rows to use, drawn at random. With None or a `method`, all are used.
    by : column, list of columns or array-like of shape (n_rows,), default=None
        Groups to average within. They become the index.
    groups, sample_weight, confidence, cv, n_resamples, n_repeats, fit_params
        As in :func:`infer_ame`. The weights also apply without a `method`.
    random_state : int, RandomState instance or None, default=0
        The seed of the sample, the folds or the resamples.
    contrasts : str or None, default="most_frequent"
        The default steps of a categorical feature.
    extrapolation : str, outlier detector or None, default=None
        Which rows to leave out. A row must pass with each step and with both.
    X_train, max_categories, target, response_method, categorical_features
        As in :func:`average_marginal_effects`.
    engine, batch_size, n_jobs, verbose
        As in :class:`FMEExplainer`.

    Returns
    -------
    DataFrame
        One row for each pair, the strongest first within each group and target:
        ``feature_a``, ``step_a``, ``feature_b``, ``step_b``, ``interaction`` (the
        mean), ``strength`` (the mean absolute value) and ``n`` (the rows that can take
        both steps). `method` adds ``estimate``, ``se``, ``ci_low``, ``ci_high`` and
        ``p_value`` for the mean.

    See Also
    --------
    InteractionDisplay : Plot the strengths.
    CAMERegressor : Find the subgroups in which one step's effect differs.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfme import interaction_effects
    >>> X = pd.DataFrame({"width": [1, 2, 4], "depth": [2, 5, 3], "age": [9, 1, 5]})
    >>> def price(X):
    ...     return 10 * X["width"] * X["depth"] - X["age"]
    >>> interaction_effects(price, X, step_unit="raw")
      feature_a step_a feature_b step_b  interaction  strength  n
    0     width      1     depth      1         10.0      10.0  3
    1     width      1       age      1          0.0       0.0  3
    2     depth      1       age      1          0.0       0.0  3
    """
    arguments = locals()
    options = Options.of(arguments)
    check_integer("top", top, 2)
    check_integer("max_samples", max_samples, 1, optional=True)
    steps = _StepsToPair(features, max_categories, contrasts)
    inference = inference_for(arguments)
    columns = as_columns(X)
    model = estimator if inference is None else inference.model
    evaluator = fit_table(model, X, columns, X_train, options, steps)
    if features is not None:
        _pairs(evaluator.steps)  # to refuse too many before any work is done

    # A sample's own error would be missing from an interval, so that takes all rows.
    most = max_samples if inference is None else None
    choose = partial(_choose, most, check_seed(random_state))
    if isinstance(columns, Table):
        table = columns
    else:
        from skfme._dask import tasks

        X, sample_weight, by = tasks.sample(X, evaluator, sample_weight, by, choose)
        table = as_table(X)
    rows = _Rows(table, weights_for(sample_weight, table), group_rows(by, table))
    rows = rows if most is None else rows.sample(choose)

    row_warnings = RowWarnings()
    n_kept = top if features is None else None
    singles = _single_steps(evaluator, rows, n_kept, row_warnings)
    evaluator = replace(evaluator, steps=[one.step for one in singles])
    steps.warn_of(evaluator.steps)
    pairs, sums, figures = _pairs(evaluator.steps), [], []
    for own, figure in _Corners(evaluator, rows, singles, row_warnings).measure(pairs):
        sums += [own] if inference is not None else []
        figures.append(figure)
    row_warnings.warn()

    names = "feature_a", "step_a", "feature_b", "step_b"
    each = [step_cells(step) for step in evaluator.steps]
    cells = [dict(zip(names, each[a] + each[b], strict=True)) for a, b in pairs]
    result = lay_out(evaluator, rows.groups.labels, lambda *_: {}, confidence, cells)
    mean, strength, n = np.stack(figures, axis=-1).reshape(3, -1)
    result = result.assign(interaction=mean, strength=strength, n=n.astype(np.int64))
    if inference is not None:
        found = inference.estimate(evaluator, sums, rows.weights, rows.groups, by)
        found.warn()
        for name, column in found.columns().items():
            result[name] = column.to_numpy()
        result.attrs["method"] = inference.method
    result = result.take(np.lexsort((-strength, np.arange(len(result)) // len(pairs))))
    return result.reset_index(drop=True) if by is None else result


@dataclass(frozen=True)
class _StepsToPair(TableSteps):
    """The table's steps. By default, a column that the model does not read has none.

    A warning of too many labels waits in `held_back` until its feature proves to be
    among the top ones.
    """

    held_back: dict[int, list[warnings.WarningMessage]] = field(default_factory=dict)

    def of_categories(
        self, position: int, columns: Columns, schema: Schema
    ) -> list[Change]:
        if self.features is not None:
            return super().of_categories(position, columns, schema)
        with warnings.catch_warnings(record=True) as self.held_back[position]:
            warnings.simplefilter("always")
            return super().of_categories(position, columns, schema)

    def warn_of(self, kept: list[Step]) -> None:
        """Give the warnings that were held back for the features of these steps."""
        for position in dict.fromkeys(step.changes[0].position for step in kept):
            for one in self.held_back.get(position, ()):
                warn(str(one.message), one.category)  # type: ignore[arg-type]

    def positions(self, columns: Columns, schema: Schema) -> list[int]:
        left_out = schema.unread if self.features is None else ()
        return [i for i in super().positions(columns, schema) if i not in left_out]


def _choose(most: int | None, random: np.random.RandomState, n_rows: int) -> IntArray:
    """Return ascending positions, without the memory for a permutation of all."""
    if most is None or n_rows <= most:
        return np.arange(n_rows)
    generator = np.random.default_rng(random.randint(2**31))
    return np.sort(generator.choice(n_rows, most, replace=False))


class _Rows(NamedTuple):
    """The rows to average over."""

    table: Table
    weights: FloatArray | None
    groups: Groups

    def sample(self, choose: Any) -> "_Rows":
        """Return those that `choose` picks among the rows with a weight."""
        table, weights, groups = self
        every = np.arange(table.n_rows)
        rows = every if weights is None else np.flatnonzero(weights)
        rows = rows[choose(len(rows))]
        if len(rows) == table.n_rows:
            return self
        places = np.full(table.n_rows, -1)
        places[rows] = np.arange(len(rows))
        members = [own[own >= 0] for own in (places[group] for group in groups.rows)]
        return _Rows(
            table.subset(rows),
            None if weights is None else weights[rows],
            Groups(groups.labels, members),
        )


class _SingleStep(NamedTuple):
    """A step, and the responses at its two ends, which are NaN in unused rows."""

    step: Step
    start: FloatArray
    end: FloatArray

    @classmethod
    def of(cls, step: Step, effects: list[RowEffects]) -> "_SingleStep":
        start = np.column_stack([one.prediction for one in effects])
        end = start + np.column_stack([one.fme for one in effects])
        return cls(step, start, end)

    @property
    def used(self) -> BoolArray:
        return np.isfinite(self.end.sum(axis=1))

    def strength(self, weights: FloatArray | None) -> float:
        """Return the mean absolute FME, or -1 if no row can take the step."""
        sizes = np.abs(self.end - self.start).mean(axis=1)
        return float(np.nan_to_num(_stats.mean(sizes, weights), nan=-1))


def _single_steps(
    evaluator: Evaluator, rows: _Rows, top: int | None, row_warnings: RowWarnings
) -> list[_SingleStep]:
    """Take each step alone, and keep those of the `top` features, or else all."""
    results = evaluator.run_quietly(
        rows.table, row_warnings, for_table=True, unweighted=rows.weights is None
    )
    singles = (
        _SingleStep.of(step, effects)
        for effects, step in zip(results, evaluator.steps, strict=True)
    )
    if top is None:
        return list(singles)
    kept: dict[int, tuple[float, list[_SingleStep]]] = {}
    for position, group in groupby(singles, lambda one: one.step.changes[0].position):
        own = list(group)
        kept[position] = max(one.strength(rows.weights) for one in own), own
        if len(kept) > top:  # at once, so that a wide table does not fill the memory
            del kept[min(reversed(kept), key=lambda i: kept[i][0])]
    return [one for _, own in kept.values() for one in own]


def _pairs(steps: list[Step]) -> list[tuple[int, int]]:
    """Return the positions of every two steps that share no feature."""
    moved = [{change.position for change in step.changes} for step in steps]
    pairs = []
    for a, b in combinations(range(len(steps)), 2):
        if moved[a].isdisjoint(moved[b]):
            pairs.append((a, b))
        if len(pairs) > MOST_PAIRS:
            raise ValueError(
                f"The {len(steps):,} steps form more than {MOST_PAIRS:,} pairs, which "
                "is the limit. List fewer in features, or lower top or max_categories."
            )
    if not pairs:
        raise ValueError(
            "An interaction needs two steps in different features; got only "
            f"{shortened(map(str, steps), noun='step')}. Name at least two in features."
        )
    return pairs


@dataclass
class _Corners:
    """Finds the responses at the corners that the single steps have not given."""

    evaluator: Evaluator
    rows: _Rows
    singles: list[_SingleStep]
    row_warnings: RowWarnings

    def __post_init__(self) -> None:
        self._table = self.evaluator.read(self.rows.table)
        self._known: dict[Hashable, FloatArray] = {}
        self._epsilon = 0.0
        for one in self.singles:
            applied = one.step.on(self._table, self.evaluator.options.batch_size)
            # Steps that share a start or an end may have it in different rows.
            for key, values in zip(applied.keys, (one.start, one.end), strict=True):
                self._known[key] = np.fmax(self._known.get(key, values), values)
            if not self._epsilon and len(first := np.flatnonzero(one.used)[:1]):
                dtype = self.evaluator.responses(applied.start(first), 1).dtype
                factor = _DOUBLE_EPSILONS if dtype.itemsize > 4 else _SINGLE_EPSILONS
                self._epsilon = factor * float(np.finfo(dtype).eps)
        start = np.abs(self.singles[0].start)
        self._usual_size = np.nan_to_num([_stats.median(own) for own in start.T])

    def measure(
        self, pairs: list[tuple[int, int]]
    ) -> Iterator[tuple[SignedSum, FloatArray]]:
        """Yield each pair's sum, and its mean, strength and n by group and response."""
        _, weights, groups = self.rows
        steps, used = self.evaluator.steps, [one.used for one in self.singles]
        size = max(1, _BLOCK_CELLS // self._table.n_rows)
        with progress(self.evaluator.options.verbose, len(pairs), "pair") as advance:
            for first in range(0, len(pairs), size):
                sums = [
                    SignedSum.interaction(steps[a], steps[b], used[a] & used[b])
                    for a, b in pairs[first : first + size]
                ]
                block = Estimand.of(self.evaluator, self._table, sums, weights, groups)
                for own, corners in zip(
                    block.sums, self._responses(block), strict=True
                ):
                    values = self._without_noise(own.total(corners), corners)
                    rows = own.used & ~np.isnan(values).any(axis=1)
                    means = group_means(
                        [values, abs(values)], rows, weights, groups.rows
                    )
                    counts = [[rows[members].sum()] for members in groups.rows]
                    figures = np.broadcast_arrays(*means, counts)
                    yield own._replace(used=rows), np.array(figures)
                    if advance is not None:
                        advance(1)

    def _without_noise(
        self, values: FloatArray, corners: list[FloatArray]
    ) -> FloatArray:
        # A prediction near 0 may be a sum of large terms, and carries their rounding.
        size = np.maximum(np.abs(corners).max(axis=0), self._usual_size)
        return np.where(np.abs(values) <= self._epsilon * size, 0, values)

    def _responses(self, block: Estimand) -> Iterator[list[FloatArray]]:
        """Yield the responses at the four corners of each pair."""
        evaluator, options, table = self.evaluator, self.evaluator.options, self._table
        workload = Workload(options.batch_size, options.n_jobs, None)
        # The corners are listed in the order in which the pairs first need them.
        jobs = {
            key: Job(block.edits[key], rows, None)
            for key, rows in block.wanted().items()
            if key not in self._known
        }
        if evaluator.check is not None:
            for job in jobs.values():
                status = np.where(job.rows, OK, MISSING)
                mark_outliers(evaluator.check, Candidate(job.step, status), workload)
                job.rows[:] = status == OK
        selector = evaluator.select_engine(table)
        # Trees reach a corner from the row as given. The model need not see that again.
        as_given = np.any([job.rows for job in jobs.values()], axis=0)
        as_given &= selector.engine.name != "predict"
        outcomes = selector.run(table, as_given, list(jobs.values()), workload)

        def at(key: Hashable) -> FloatArray:
            if key in self._known:
                return self._known[key]
            after, job = next(outcomes).after, jobs[key]
            is_finite = np.isfinite(after).all(axis=1)
            n_failed = int(np.sum(job.rows & ~is_finite))
            self.row_warnings.not_finite[str(job.step)] += n_failed
            return np.where((job.rows & is_finite)[:, np.newaxis], after, np.nan)

        return each_once(block.keys, at)
