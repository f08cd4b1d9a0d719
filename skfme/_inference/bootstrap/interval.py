"""The bootstrap of one explainer's AME."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils import Bunch

from skfme._base.messages import quote
from skfme._base.validation import (
    check_between,
    check_flag,
    check_integer,
    check_n_jobs,
    check_seed,
)
from skfme._explainer import FMEExplainer, checked_table, evaluator_of
from skfme._inference.bootstrap.resampling import MOST_RESAMPLES, bootstrap
from skfme._inference.estimand import explain_steps
from skfme._inference.refit_checks import warn_of_mismatch
from skfme._inference.refits import SEED_LIMIT, Refitter, clusters_of
from skfme._models import is_unfitted
from skfme._table import as_table, weights_for
from skfme._table.grouping import ALL_ROWS


def bootstrap_ame(
    explainer: FMEExplainer,
    X: Any,
    y: Any,
    *,
    n_resamples: int = 200,
    groups: Any = None,
    sample_weight: Any = None,
    fit_params: Mapping[str, Any] | None = None,
    confidence: float = 0.95,
    n_jobs: int | None = None,
    verbose: bool = False,
    random_state: Any = None,
) -> Bunch:
    """Refit the model on resamples of its training rows, and take the AME on each.

    The step stays as it is in raw units, and so does the choice of the rows used.
    A resample that cannot answer the question, such as one without the explained class
    or the category to be set, is drawn again, with a warning. Another warning says so
    if a refit on the original rows disagrees with the model, or if the interval misses
    its AME.

    The interval shows how the model's AME varies between samples, and keeps the model's
    bias. :func:`infer_ame` also removes that. See :doc:`/trust`.

    Parameters
    ----------
    explainer : FMEExplainer
        The model and the step. It is not changed; if it is not fitted, a clone is
        fitted on these rows. A frozen model is unwrapped.
    X : DataFrame, array or sparse matrix of shape (n_rows, n_features)
        The rows that the model was fitted on.
    y : array-like of shape (n_rows,) or (n_rows, n_outputs)
        Their targets.
    n_resamples : int, default=200
        How many times to refit, at most 100,000.
    groups, sample_weight, fit_params, confidence, n_jobs, verbose, random_state
        As in :func:`infer_ame`.

    Returns
    -------
    Bunch
        ``ame`` of the original model, the ``replicates``, their SD as ``se``, their
        percentiles as ``ci_low`` and ``ci_high``, and the ``response`` in words.

    See Also
    --------
    infer_ame : The same and two other methods, for a whole table of steps.

    References
    ----------
    .. [1] C. A. Scholbeck and others, "Marginal effects for non-linear prediction
       functions", 2024. https://doi.org/10.1007/s10618-023-00993-x

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.linear_model import LinearRegression
    >>> from skfme import FMEExplainer, bootstrap_ame
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(100, 1))
    >>> y = 2 * X[:, 0] + rng.normal(size=100)
    >>> explainer = FMEExplainer(LinearRegression().fit(X, y), {0: 1})
    >>> result = bootstrap_ame(explainer, X, y, random_state=0)
    >>> round(result.ame, 1), round(result.se, 1)
    (2.1, 0.1)
    """
    if not isinstance(explainer, FMEExplainer):
        raise TypeError(
            f"explainer must be an FMEExplainer; got {quote(explainer)}. Pass "
            "FMEExplainer(model, step), with any pipeline inside it."
        )
    check_integer("n_resamples", n_resamples, 2, MOST_RESAMPLES)
    check_between("confidence", confidence, 0, 1)
    check_n_jobs(n_jobs)
    check_flag("verbose", verbose)
    seeds = check_seed(random_state).randint(SEED_LIMIT, size=n_resamples)
    table = as_table(X)
    weights, clusters = weights_for(sample_weight, table), clusters_of(groups, table)
    model = getattr(explainer, "estimator_", explainer.estimator)
    refitter = Refitter.of(model, table, y, fit_params)
    if not hasattr(explainer, "estimator_"):
        explainer = clone(explainer)
        if is_unfitted(explainer.estimator):
            explainer.estimator = refitter.fit_all(seeds[0])
        explainer.fit(X)

    evaluator = evaluator_of(explainer).with_options(compute_nlm=False)
    table = checked_table(explainer, X)
    estimand, own = explain_steps(evaluator, table, weights, ALL_ROWS, for_table=False)
    if np.isnan(own.value[0]):
        raise ValueError(
            f"No row is used for the step {evaluator.steps[0]}, so there is no AME to "
            "resample. explainer.explain(X) tells why."
        )
    evaluator = evaluator.with_options(
        extrapolation=None, n_jobs=n_jobs, verbose=verbose
    )
    estimand = replace(estimand, evaluator=evaluator)
    found = bootstrap(estimand, own, refitter, clusters, seeds, confidence)
    warn_of_mismatch(evaluator.responses, table, y, weights)
    found.warn()
    assert found.replicates is not None
    ame, se, low, high, _ = map(float, found.columns().iloc[0])
    return Bunch(
        ame=ame,
        replicates=found.replicates.value[:, 0].copy(),
        se=se,
        ci_low=low,
        ci_high=high,
        response=str(evaluator.responses),
    )
