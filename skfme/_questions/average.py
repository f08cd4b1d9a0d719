"""The table of average marginal effects."""

from typing import Any, TypeAlias

import pandas as pd

from skfme._base.typing import FloatArray
from skfme._base.validation import check_between, check_flag
from skfme._dask import as_columns
from skfme._effects import warn_of_ratios
from skfme._evaluation import Evaluator, Options, RowWarnings, lay_out
from skfme._stats import RATIO_COLUMNS
from skfme._steps import TableSteps
from skfme._table import Table, weights_for
from skfme._table.grouping import group_rows
from skfme._table_arguments import fit_table

# A row of figures for each group, step and response.
_Figures: TypeAlias = list[list[list[dict[str, float]]]]


def average_marginal_effects(
    estimator: Any,
    X: Any,
    features: Any = None,
    *,
    by: Any = None,
    contrasts: str | None = None,
    ratio: bool = False,
    X_train: Any = None,
    sample_weight: Any = None,
    confidence: float = 0.95,
    max_categories: int = TableSteps.max_categories,
    compute_nlm: bool = Options.compute_nlm,
    step_unit: str = Options.step_unit,
    target: Any = Options.target,
    response_method: str = Options.response_method,
    categorical_features: Any = Options.categorical_features,
    extrapolation: Any = Options.extrapolation,
    nlm_intervals: int | None = Options.nlm_intervals,
    nlm_tol: float = Options.nlm_tol,
    engine: str = Options.engine,
    batch_size: int | None = Options.batch_size,
    n_jobs: int | None = Options.n_jobs,
    verbose: bool = Options.verbose,
) -> pd.DataFrame:
    """Sum up a model: the average marginal effect of each of many steps.

    Parameters
    ----------
    estimator : fitted estimator, object with ``predict``, or callable
        The model.
    X : DataFrame, array or sparse matrix of shape (n_rows, n_features)
        The rows to average over. With a Dask DataFrame, quartiles and medians are
        approximate: see :doc:`/large_data`.
    features : list or dict, default=None
        The features to step, by default all. A dict maps each to one or several
        changes. A list holds features, which get the default steps under Notes, or
        whole steps such as ``{"a": 1, "b": 1}``.
    by : column, list of columns or array-like of shape (n_rows,), default=None
        Groups, as in :meth:`ForwardEffects.summary`. They become the index, with one
        row for each group and step, and cost no further prediction.
    contrasts : {"reference", "most_frequent", "sequential", "pairwise"}, default=None
        Makes a categorical feature's default steps :class:`Contrast` objects, which use
        all rows and so can be compared. They go from the first level to each other one,
        from the commonest level to each other one, from each level to the next, or from
        each level to every later one. The order is a category's own, and otherwise
        sorted. By default each level is set in the rows that do not have it.

        .. versionadded:: 0.2
           ``"pairwise"``. It pairs up to `max_categories` levels of a feature, and
           refuses more than 45, which give 990 steps.
    ratio : bool, default=False
        Whether to add the mean responses before and after each step and their ratio,
        as in :meth:`ForwardEffects.summary`.
    X_train : DataFrame, array or sparse matrix, default=None
        The rows that give the envelope, step units, categories and neighbours. By
        default X.
    sample_weight : array-like of shape (n_rows,), default=None
        Sampling weights, taken by position. With a Dask DataFrame, a Dask Series with
        the same partitions.
    confidence : float, default=0.95
        The level of the intervals, which hold the model fixed. :func:`infer_ame` gives
        intervals that include its fitting.
    max_categories : int, default=20
        The most default steps for one feature, up to 10,000. Past it, the most
        frequent categories are taken, with a warning.
    compute_nlm : bool, default=False
        Whether to add the mean and median NLM, which are NaN for categories.
    step_unit : str, default="raw"
        As in :class:`FMEExplainer`. ``"auto"`` gives round steps by which features can
        be compared.
    target : label, int, tuple, list of these or "all", default=None
        The class or output to explain. With a list, or ``"all"`` unless a class has
        that label, the table begins with a column ``target``.
    extrapolation : str, outlier detector or None, default=None
        Which rows to leave out: ``"envelope"``, ``"conditional"`` or ``"neighbors"``.
    response_method, categorical_features, nlm_intervals, nlm_tol
        What to explain and how exactly, as in :class:`FMEExplainer`.
    engine, batch_size, n_jobs, verbose
        How to compute it, as in :class:`FMEExplainer`.

    Returns
    -------
    DataFrame
        One row for each step: ``feature``, ``step`` (an amount in raw units, a category
        or a change such as ``Multiply(1.1)``), then the columns of
        :meth:`ForwardEffects.summary`. A joint step has tuples in the first two. In
        ``attrs``, ``"response"`` says what is explained, ``"confidence"`` is the level,
        and ``"added"`` lists the features whose plain steps are amounts.

    See Also
    --------
    FMEExplainer : The effects of one step in each row.
    infer_ame : The same table with intervals for a paper.
    AMEDisplay : Plot the table.

    Notes
    -----
    The default amount is 1. It is 0.01 for a range of at most 1, and for a range below
    0.1 the largest power of ten within a tenth of it. A warning names the features for
    which that is too short to show their effect. In any `step_unit` but ``"raw"`` it is
    one unit. A date moves by a day, or with ``"auto"`` by the longest of 1, 7, 30 and
    365 days within its SD.

    A categorical feature is set to each observed category. So is a numeric one that the
    model takes as categories, or that holds only 0 and 1, or only two values in 20 rows
    or more. A feature that has no default step is named in a warning. The exposure or
    offset of a :class:`PreprocessedModel` is stepped only if `features` names it.

    A column that a model's formula does not read, such as the outcome, has an AME of 0.
    It is named in a warning and in ``attrs["unread"]``, and figures leave it out.

    References
    ----------
    .. [1] C. A. Scholbeck and others, "Marginal effects for non-linear prediction
       functions", 2024. https://doi.org/10.1007/s10618-023-00993-x

    Examples
    --------
    >>> import pandas as pd
    >>> from skfme import average_marginal_effects
    >>> X = pd.DataFrame({"size": [1.0, 2.0, 4.0], "town": ["a", "b", "b"]})
    >>> def price(X):
    ...     return 10 * X["size"] + 5 * (X["town"] == "b")
    >>> average_marginal_effects(price, X)[["feature", "step", "ame", "n"]]
      feature step   ame  n
    0    size    1  10.0  3
    1    town    a  -5.0  2
    2    town    b   5.0  1
    """
    options = Options.of(locals())
    check_between("confidence", confidence, 0, 1)
    check_flag("ratio", ratio)
    steps = TableSteps(features, max_categories, contrasts)
    table = as_columns(X)
    if isinstance(table, Table):
        weights = weights_for(sample_weight, table)
        labels, groups = group_rows(by, table)
        evaluator = fit_table(estimator, X, table, X_train, options, steps)
        figures = _summarize(table, evaluator, weights, groups, ratio, confidence)
    else:
        from skfme._dask import tasks

        evaluator = fit_table(estimator, X, table, X_train, options, steps)
        labels, summaries = tasks.summarize(X, evaluator, sample_weight, by, ratio)
        figures = [
            [[one.summarize(confidence) for one in step] for step in group]
            for group in summaries
        ]

    def row(group: int, response: int, step: int) -> dict[str, float]:
        own = figures[group][step][response]
        ratios = {name: own.pop(name) for name in RATIO_COLUMNS if ratio}
        no_nlm = dict.fromkeys(("anlm", "median_nlm"), float("nan"))
        return own | (no_nlm if compute_nlm and "anlm" not in own else {}) | ratios

    result = lay_out(evaluator, labels, row, confidence)
    warn_of_ratios(result, evaluator.ratio_warning)
    return result


def _summarize(
    table: Table,
    evaluator: Evaluator,
    weights: FloatArray | None,
    groups: list[Any],
    ratio: bool,
    confidence: float,
) -> _Figures:
    figures: _Figures = [[] for _ in groups]
    row_warnings = RowWarnings()
    for effects in evaluator.run_quietly(
        table, row_warnings, for_table=True, unweighted=weights is None
    ):
        values = [one.values(weights, ratio) for one in effects]
        for own, rows in zip(figures, groups, strict=True):
            own.append([one.take(rows).summarize(confidence) for one in values])
    row_warnings.warn()
    return figures
