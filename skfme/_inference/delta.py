"""The delta method: the covariance of the coefficients, carried over to the sums.

Each sum is a weighted sum of predictions, so its gradient is the same sum of theirs.
Each set of edited rows gets its design matrix once, which gives both.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skfme._base.parallel import progress
from skfme._base.typing import FloatArray, IntArray
from skfme._engines.calling import Caller
from skfme._evaluation import RowWarnings
from skfme._inference.doubts import doubts_about, few_events, implied_events
from skfme._inference.estimand import Estimand, Means, each_once, group_means
from skfme._inference.estimates import Estimates, are_probabilities
from skfme._models import probe
from skfme._models.coefficients import Coefficients, Linearization
from skfme._models.response_checks import recorded_weights

# For up to this many groups, a dense product is much faster and takes little memory.
_MOST_DENSE_GROUPS = 8
# Variances are read off the covariance of this many gradients at a time.
_BLOCK = 500
_WHY_NOT_ESTIMABLE = (
    "It needs a cell without rows, a collinear column, or fixed effects that were "
    "absorbed and have no covariance."
)


def delta(
    estimand: Estimand,
    confidence: float,
    row_warnings: RowWarnings,
    ratio: bool = False,
) -> Estimates:
    """Return the model's own means, with their covariance for these rows.

    A row without a finite prediction is left out, and counted in `row_warnings`.
    """
    evaluator, wanted = estimand.evaluator, estimand.wanted()
    coefficients = Coefficients(evaluator.responses.model)
    n_terms = len(estimand.keys[0])
    gradients = np.zeros((1 + n_terms, *estimand.shape, coefficients.size))
    linearized = each_once(
        estimand.keys,
        lambda key: _linearize(
            estimand, coefficients, key, np.flatnonzero(wanted[key])
        ),
    )
    sums, parts, recorded = list(estimand.sums), [], None
    if estimand.sample_weight is None:
        recorded = recorded_weights(evaluator.responses, estimand.table)
    with progress(evaluator.options.verbose, len(sums), "step") as advance:
        for i, (own, terms) in enumerate(zip(estimand.sums, linearized, strict=True)):
            values = [term.values for term in terms]
            with np.errstate(invalid="ignore"):
                values.insert(0, own.total(values))
            used = own.used & np.isfinite(values[0]).all(axis=1)
            row_warnings.not_finite[str(own)] += int(own.used.sum() - used.sum())
            sums[i] = own._replace(used=used)
            effects = np.where(used[:, np.newaxis], values[0], np.nan)
            if recorded and (note := recorded.warning(str(own), effects)):
                row_warnings.notes[note], recorded = 1, None  # one step tells it
            parts.append(
                group_means(values, used, estimand.sample_weight, estimand.groups.rows)
            )
            if used.any():
                shares = estimand.shares(used)
                is_small = shares.shape[0] <= _MOST_DENSE_GROUPS
                shares = shares.toarray() if is_small else shares.tocsc()
                each = [term.gradient(shares) for term in terms]
                # A mixed model's variances come last, and have no gradient.
                gradients[..., i, : each[0].shape[-1]] = [own.total(each), *each]
            if advance is not None:
                advance(1)
    estimand = replace(estimand, sums=sums)
    rows = np.flatnonzero(np.logical_or.reduce([own.used for own in sums]))
    size = evaluator.options.batch_size
    if len(rows) and (note := probe(evaluator.responses, estimand.table, rows, size)):
        row_warnings.notes[note] += 1

    of_sums, *of_terms = gradients.reshape(1 + n_terms, -1, coefficients.size)
    found = Estimates(
        estimand,
        Means.of_sums(parts),
        coefficients.covariance(of_sums),
        np.column_stack([_variances(coefficients, own) for own in of_terms]),
        confidence,
        are_probabilities(estimand),
        df=coefficients.df,
    )
    is_estimable = coefficients.estimable(of_sums)
    found.doubts += doubts_about(
        "not_estimable",
        estimand,
        ~is_estimable,
        "The data do not determine the result for {steps}, so it cannot be estimated. "
        f"{_WHY_NOT_ESTIMABLE} In the first two cases its number depends on how the "
        "model was coded: merge categories, or drop the collinear terms.",
    )
    if ratio:
        levels = np.all([coefficients.estimable(own) for own in of_terms], axis=0)
        found.doubts += doubts_about(
            "not_estimable",
            estimand,
            is_estimable & ~levels,
            "The ratio for {steps} cannot be estimated with an interval, though the "
            f"difference can. {_WHY_NOT_ESTIMABLE}",
        )
    if found.is_probability or coefficients.has_binary_outcome:
        events = implied_events(found.means.terms, found.term_variance)
        found.doubts += few_events(estimand, events.min(axis=1))
    return found


def _variances(coefficients: Coefficients, gradients: FloatArray) -> FloatArray:
    blocks = np.split(gradients, range(_BLOCK, len(gradients), _BLOCK))
    return np.concatenate([coefficients.covariance(own).diagonal() for own in blocks])


class _LinearizedTerm(NamedTuple):
    """The responses in some edited rows, and each batch's rows and derivatives."""

    values: FloatArray
    batches: list[tuple[IntArray, list[Linearization]]]

    def gradient(self, shares: Any) -> FloatArray:
        """Return the gradients of the means, by group and response."""
        total: Any = 0
        for rows, linearizations in self.batches:
            own = shares[:, rows]
            total += np.stack([one.gradient(own) for one in linearizations], axis=1)
        return total


def _linearize(
    estimand: Estimand, coefficients: Coefficients, key: Hashable, rows: IntArray
) -> _LinearizedTerm:
    responses, options = estimand.evaluator.responses, estimand.evaluator.options
    selectors = [response.select for response in responses]
    batches: list[tuple[IntArray, list[Linearization]]] = []

    def predict(X: Any, n_rows: int) -> FloatArray:
        done = sum(len(own) for own, _ in batches)
        found = coefficients.linearize(X, selectors)
        batches.append((rows[done : done + n_rows], found))
        return np.column_stack([one.values for one in found])

    size = options.batch_size or estimand.table.default_batch_size
    values = estimand.ask(Caller.of(responses, size, predict), key, rows)
    return _LinearizedTerm(values, batches)
