"""The table of AMEs, with intervals that include the fitting of the model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skfme._base.typing import FloatArray
from skfme._base.validation import (
    check_between,
    check_choice,
    check_flag,
    check_integer,
    check_seed,
)
from skfme._effects import warn_of_missing_ratios
from skfme._evaluation import Options, lay_out
from skfme._inference.debiased import check_size, debias, observed_responses
from skfme._inference.delta import delta
from skfme._inference.estimand import Estimand, Estimates, Means, settle
from skfme._inference.refits import SEED_LIMIT, Refitter, clusters_of
from skfme._inference.resampling import bootstrap
from skfme._inference.result import AMEInference, figures, normal_interval, percentiles
from skfme._models import is_unfitted
from skfme._models.coefficients import has_covariance
from skfme._stats import RATIO_COLUMNS
from skfme._steps import TableSteps
from skfme._table import as_table, is_dask_frame, weights_for
from skfme._table.grouping import group_rows
from skfme._table_arguments import fit_table


def infer_ame(
    estimator: Any,
    X: Any,
    y: Any = None,
    features: Any = None,
    *,
    method: str = "auto",
    by: Any = None,
    groups: Any = None,
    sample_weight: Any = None,
    ratio: bool = False,
    confidence: float = 0.95,
    cv: int = 5,
    n_resamples: int = 200,
    fit_params: Mapping[str, Any] | None = None,
    random_state: Any = None,
    contrasts: str | None = None,
    X_train: Any = None,
    max_categories: int = 20,
    step_unit: str = "raw",
    target: Any = None,
    response_method: str = "auto",
    categorical_features: Any = None,
    extrapolation: Any = None,
    engine: str = "auto",
    batch_size: int | None = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> AMEInference:
    """Estimate average marginal effects, with intervals and p-values to report.

    The intervals of :func:`average_marginal_effects` hold the model fixed. These
    include the error of fitting it. The steps in raw units, and the rows used for
    each, are settled once, with the given model. See :doc:`/trust`.

    Parameters
    ----------
    estimator : estimator or statsmodels result
        The model, which is not changed. If it is not fitted, a clone is fitted.
    X : DataFrame, array or sparse matrix of shape (n_rows, n_features)
        The rows that the model was fitted on. The delta method takes any rows.
    y : array-like of shape (n_rows,) or (n_rows, n_outputs), default=None
        Their targets. Only the delta method does without them.
    features : list or dict, default=None
        The steps, as in :func:`average_marginal_effects`.
    method : {"auto", "delta", "debiased", "bootstrap"}, default="auto"
        ``"auto"`` is ``"delta"`` for a statsmodels result, and else ``"debiased"``.

        - ``"delta"`` carries the covariance of a statsmodels result's coefficients
          over to its AMEs, with the rows held fixed. Robust or clustered errors are
          those that the model was fitted with.
        - ``"debiased"`` estimates the AME of the mean of y given X, of which a
          flexible model's AME is a biased copy. It refits the model `cv` times, and
          needs a response that is a predicted mean or a probability.
        - ``"bootstrap"`` refits the model on resamples, as :func:`bootstrap_ame` does.
          It shows how the model's AME varies, and keeps the model's bias.
    by : column, list of columns or array-like of shape (n_rows,), default=None
        Groups to estimate each AME in. :meth:`AMEInference.compare_groups` tests their
        differences.
    groups : array-like of shape (n_rows,), default=None
        Clusters: labels of rows that are not independent, such as one patient's. Folds
        and resamples keep them whole. The delta method refuses them.
    sample_weight : array-like of shape (n_rows,), default=None
        Sampling weights for the averages. They reach the model only if you also pass
        them in `fit_params`.
    ratio : bool, default=False
        Whether to add the mean responses before and after each step, and their ratio
        with its interval.
    confidence : float, default=0.95
        The level of the intervals.
    cv : int, default=5
        The number of folds of the debiased method.
    n_resamples : int, default=200
        The number of resamples of the bootstrap.
    fit_params : dict, default=None
        Arguments for the model's ``fit``. Those with one value for each row are split
        or resampled with the rows.
    random_state : int or RandomState instance, default=None
        The seed of the folds or resamples, and of any part of the model that has none.
    contrasts : {"reference", "most_frequent", "sequential"}, default=None
        As in :func:`average_marginal_effects`, like all the parameters that follow.
    X_train : DataFrame, array or sparse matrix, default=None
        The rows that give the envelope, step units and categories. Refits use X.
    max_categories : int, default=20
        The most default steps for one feature.
    step_unit : str, default="raw"
        The unit of the amounts in `features`.
    target : label, int, tuple, list of these or "all", default=None
        The classes or outputs to explain.
    response_method : str, default="auto"
        The model's method to call.
    categorical_features : list of columns or boolean mask, default=None
        Further columns to set rather than add to.
    extrapolation : str or outlier detector, default=None
        Which rows to leave out.
    engine : {"auto", "predict", "trees"}, default="auto"
        How to compute the given model's own effects.
    batch_size : int, default=None
        The most rows in one call to the model.
    n_jobs : int, default=None
        The number of joblib workers. It does not change the result.
    verbose : bool, default=False
        Whether to show progress bars.

    Returns
    -------
    AMEInference
        The ``table`` of estimates, their ``covariance``, and methods to compare them.

    See Also
    --------
    average_marginal_effects : The same steps, with the model held fixed.
    AMEDisplay : Plot the result.

    Notes
    -----
    An estimate is a causal effect only if X holds every common cause of the stepped
    feature and y, and nothing that the feature itself affects.

    References
    ----------
    .. [1] I. Díaz and M. van der Laan, "Population intervention causal effects based on
       stochastic interventions", 2012. https://doi.org/10.1111/j.1541-0420.2011.01685.x
    .. [2] V. Chernozhukov and others, "Double/debiased machine learning for treatment
       and structural parameters", 2018. https://doi.org/10.1111/ectj.12097
    .. [3] I. Díaz and others, "Nonparametric causal effects based on longitudinal
       modified treatment policies", 2023. https://doi.org/10.1080/01621459.2021.1955691

    Examples
    --------
    The true effect of this step is 1. A strong penalty shrinks the model's own AME, and
    the debiased estimate makes up for that.

    >>> import numpy as np
    >>> from sklearn.linear_model import Ridge
    >>> from skfme import infer_ame
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(1000, 3))
    >>> y = 2 * X[:, 0] + X[:, 1] + rng.normal(size=1000)
    >>> model = Ridge(alpha=1000).fit(X, y)
    >>> result = infer_ame(model, X, y, {0: 0.5}, random_state=0)
    >>> result.table[["ame", "estimate"]].round(1)
       ame  estimate
    0  0.5       1.0
    """
    options = Options(
        step_unit=step_unit,
        target=target,
        response_method=response_method,
        categorical_features=categorical_features,
        extrapolation=extrapolation,
        compute_nlm=False,
        nlm_intervals=None,
        nlm_tol=1e-3,
        engine=engine,
        batch_size=batch_size,
        n_jobs=n_jobs,
        verbose=verbose,
    )
    steps = TableSteps(features, max_categories, contrasts)
    check_flag("ratio", ratio)
    check_between("confidence", confidence, 0, 1)
    check_integer("cv", cv, 2)
    check_integer("n_resamples", n_resamples, 2)
    random = check_seed(random_state)
    method = _choose_method(method, estimator, X, y, groups)
    table = as_table(X)
    weights, row_groups = weights_for(sample_weight, table), group_rows(by, table)

    if method == "delta":
        evaluator = fit_table(estimator, X, table, X_train, options, steps)
        estimand, found = delta(evaluator, table, weights, row_groups)
        return _result(estimand, found.means, found, method, ratio, confidence)

    refitter = Refitter.of(estimator, table, y, fit_params)
    clusters = clusters_of(groups, table)
    seeds = random.randint(SEED_LIMIT, size=n_resamples if method == "bootstrap" else 1)
    model = refitter.fit_all(seeds[0]) if is_unfitted(estimator) else estimator
    evaluator = fit_table(model, X, table, X_train, options, steps)
    if method == "debiased":
        check_size(table)
        observed = observed_responses(evaluator.responses, y)
    estimand, own = settle(evaluator, table, weights, row_groups, for_table=True)
    if method == "debiased":
        found = debias(estimand, refitter, observed, clusters, by, cv, random)
    else:
        found = bootstrap(estimand, own, refitter, clusters, seeds, confidence)
    return _result(estimand, own, found, method, ratio, confidence)


def _choose_method(method: str, model: Any, X: Any, y: Any, groups: Any) -> str:
    """Return the method to use, or say which way works if this one cannot."""
    check_choice("method", method, ("auto", "delta", "debiased", "bootstrap"))
    if is_dask_frame(X):
        raise TypeError(
            "X is a Dask DataFrame, and infer_ame needs its rows in memory. Pass "
            "X.compute() or a sample of it. average_marginal_effects takes a Dask "
            "DataFrame, and gives an interval with the model held fixed."
        )
    if isinstance(y, Mapping):
        raise TypeError(
            "y is a dict. The steps come after y: pass them as features={...}."
        )
    name = type(model).__name__
    if has_covariance(model):
        if method not in ("auto", "delta"):
            raise TypeError(
                f"method={method!r} refits the model, and a statsmodels result cannot "
                "be refitted. Pass method='delta', or a scikit-learn estimator."
            )
        if groups is not None:
            raise ValueError(
                "The delta method takes its errors from the model's cov_params(), so "
                "groups must be None. Fit the model with cov_type='cluster' and "
                "cov_kwds={'groups': groups} instead."
            )
        return "delta"
    if method == "delta":
        raise TypeError(
            f"method='delta' needs the covariance of a statsmodels result, and the "
            f"model ({name}) has none. Pass y with method='debiased' or 'bootstrap'."
        )
    return "debiased" if method == "auto" else method


def _result(
    estimand: Estimand,
    own: Means,
    found: Estimates,
    method: str,
    ratio: bool,
    confidence: float,
) -> AMEInference:
    # Fewer than two rows show no spread, unless the error comes from the coefficients.
    counts = estimand.counts()
    unknown = np.where(counts < (2 if method == "debiased" else 1), np.nan, 0)
    covariance = found.covariance + unknown + unknown[:, np.newaxis]
    se = np.sqrt(np.maximum(np.diag(covariance), 0))
    replicates = None if found.replicates is None else found.replicates.effect
    columns = figures(found.means.effect, se, replicates, confidence)
    columns.insert(0, "ame", own.effect)
    columns["n"] = counts
    if found.overlap is not None:
        columns["overlap"] = found.overlap
    if ratio:
        columns[list(RATIO_COLUMNS)] = _ratios(found, unknown, confidence)

    positions = np.arange(len(columns)).reshape(estimand.shape)
    rows = columns.to_dict("records")
    table = lay_out(
        estimand.evaluator,
        estimand.groups.labels,
        lambda *cell: rows[positions[cell]],
        confidence,
    )
    table.attrs["method"] = method
    warn_of_missing_ratios(table)
    by_group = positions.reshape(len(positions), -1)
    return AMEInference(table, covariance, method, confidence, by_group, replicates)


def _ratios(found: Estimates, unknown: FloatArray, confidence: float) -> FloatArray:
    """Return the `RATIO_COLUMNS`."""
    means = found.means
    if found.replicates is not None:
        ends = percentiles(found.replicates.ratio, confidence)
    else:
        assert found.log_ratio_se is not None
        se = found.log_ratio_se + unknown
        with np.errstate(over="ignore"):
            ends = np.exp(normal_interval(np.log(means.ratio), se, confidence))
    ends = np.where(np.isnan(means.ratio), np.nan, ends)
    return np.column_stack([means.before, means.after, means.ratio, *ends])
