"""The table of AMEs, with intervals that include the fitting of the model."""

from collections.abc import Mapping
from typing import Any

from skfme._base.validation import check_flag
from skfme._effects import warn_of_ratios
from skfme._evaluation import Options
from skfme._inference.estimand import check_count
from skfme._inference.methods import Inference
from skfme._inference.refit_checks import warn_of_mismatch
from skfme._inference.result import AMEInference
from skfme._steps import TableSteps
from skfme._table import weights_for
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
    n_repeats: int = 1,
    share_classifiers: bool = False,
    n_resamples: int = 200,
    fit_params: Mapping[str, Any] | None = None,
    random_state: Any = None,
    contrasts: str | None = None,
    X_train: Any = None,
    max_categories: int = TableSteps.max_categories,
    step_unit: str = Options.step_unit,
    target: Any = Options.target,
    response_method: str = Options.response_method,
    categorical_features: Any = Options.categorical_features,
    extrapolation: Any = Options.extrapolation,
    engine: str = Options.engine,
    batch_size: int | None = Options.batch_size,
    n_jobs: int | None = Options.n_jobs,
    verbose: bool = Options.verbose,
) -> AMEInference:
    """Estimate average marginal effects, with intervals and p-values to report.

    The intervals of :func:`average_marginal_effects` hold the model fixed. These
    include the error of fitting it. The steps in raw units, and the rows used for
    each, are settled once, with the given model. See :doc:`/trust`.

    Parameters
    ----------
    estimator : estimator, or result of statsmodels, linearmodels or pyfixest
        The model, which is not changed. If it is not fitted, a clone is fitted.
    X : DataFrame, array or sparse matrix of shape (n_rows, n_features)
        The rows that the model was fitted on. The delta method takes any rows.
    y : array-like of shape (n_rows,) or (n_rows, n_outputs), default=None
        Their targets. Only the delta method does without them. For a survival model,
        y is scikit-survival's structured array, or a frame of the duration and the
        event.
    features : list or dict, default=None
        The steps, as in :func:`average_marginal_effects`.
    method : {"auto", "delta", "debiased", "bootstrap"}, default="auto"
        ``"auto"`` is ``"delta"`` for a result with a covariance of its coefficients,
        ``"bootstrap"`` for a survival model, and else ``"debiased"``.

        - ``"delta"`` carries the covariance of the coefficients over to the AMEs, with
          the rows held fixed. Robust or clustered errors, and the t or the normal
          distribution, are those that the model was fitted with.
        - ``"debiased"`` estimates the AME of the mean of y given X, of which a
          flexible model's AME is a biased copy. It refits the model `cv` times, and
          needs a response that is a predicted mean or a probability.
        - ``"bootstrap"`` refits the model on resamples, as :func:`bootstrap_ame` does.
          It shows how the model's AME varies, and keeps the model's bias.
    by : column, list of columns or array-like of shape (n_rows,), default=None
        Groups to estimate each AME in. :meth:`AMEInference.compare_groups` tests their
        differences. One call gives at most 10,000 estimates.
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
    n_repeats : int, default=1
        How many times the debiased method splits the rows into folds, at most 1,000.
        The estimate is the median over the splits, and its error includes their spread.

        .. versionadded:: 0.2
    share_classifiers : bool, default=False
        Whether the groups of `by` share the classifiers behind the debiased method's
        weights. They always do if `by` is a feature that the step leaves alone.
        Otherwise this is much faster for many groups, and gives slightly other
        estimates of about the same precision.

        .. versionadded:: 0.2
    n_resamples : int, default=200
        The number of resamples of the bootstrap, at most 100,000.
    fit_params : dict, default=None
        Arguments for the model's ``fit``. Those with one value for each row are split
        or resampled with the rows.
    random_state : int or RandomState instance, default=None
        The seed of the folds or resamples, and of any part of the model that has none.
    contrasts, max_categories, step_unit, categorical_features, extrapolation
        As in :func:`average_marginal_effects`: they choose the steps and their rows.
    X_train : DataFrame, array or sparse matrix, default=None
        The rows that give the envelope, step units and categories. Refits use X.
    target, response_method
        As there: they choose the classes or outputs, or a survival model's times.
    engine, batch_size, n_jobs, verbose
        As there. None of them changes the result.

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
    options = Options.of(locals())
    steps = TableSteps(features, max_categories, contrasts)
    check_flag("ratio", ratio)
    check_flag("share_classifiers", share_classifiers)
    inference = Inference.of(
        estimator,
        X,
        y,
        method,
        groups=groups,
        fit_params=fit_params,
        cv=cv,
        n_resamples=n_resamples,
        n_repeats=n_repeats,
        share_classifiers=share_classifiers,
        confidence=confidence,
        random_state=random_state,
    )
    table = inference.table
    weights, row_groups = weights_for(sample_weight, table), group_rows(by, table)
    check_count(row_groups)
    evaluator = fit_table(inference.model, X, table, X_train, options, steps)
    result, doubts = inference.ames(evaluator, weights, row_groups, by, ratio=ratio)
    warn_of_mismatch(evaluator.responses, table, y, weights)
    for doubt in doubts:
        doubt.warn()
    warn_of_ratios(result.table, evaluator.ratio_warning)
    return result
