"""The debiased means, and each row's part in their error.

The mean response in some edited rows is estimated by the mean of the held-out
predictions there, plus a weighted mean of the held-out residuals, which estimates the
model's error there. A sum adds such means with their signs. Each estimate is thus a sum
over the rows, so its variance is the sum of the squares of the rows' terms, once they
are centred. Those terms are called `influence`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skfme._base.parallel import Workers, note, progress
from skfme._base.typing import FloatArray, IntArray
from skfme._inference.debiased.crossfit import assign_folds, check_classes, cross_fit
from skfme._inference.debiased.row_weights import (
    Balancer,
    RowWeights,
    Term,
    find_by_columns,
    stays_in_group,
)
from skfme._inference.debiased.support import Support, doubts_of
from skfme._inference.estimand import (
    AS_GIVEN,
    Estimand,
    Means,
    SignedSum,
    each_once,
    group_codes,
)
from skfme._inference.estimates import Estimates
from skfme._inference.refits import SEED_LIMIT, Refitter
from skfme._models import Responses
from skfme._models.predictions import as_rows, find_method
from skfme._table import Kind, Table, factorize

# The most values that sparse rows may have once they are dense: 400 MB.
_MOST_DENSE_CELLS = 50_000_000
# Where every group has a weight for every row, the most groups, and the most weights in
# all, which take about 5 GB.
_MOST_GROUPS, _MOST_WEIGHTS = 1000, 200_000_000
# Classifiers for each group take as long as a call without groups, so more groups than
# this are worth sharing them.
_MANY_GROUPS = 10
# With fewer events at a term, the rows' own spread understates its variance: it is 0 if
# there are none. One event is then added, much as in Agresti and Caffo's interval.
# Half an event covered only 87% in one setting of benchmarks/interval_coverage.py.
_ENOUGH_EVENTS, _ADDED_EVENTS = 20, 1


def observed_responses(responses: Responses, y: Any) -> FloatArray:
    """Return y on the scale of each response, or say why the method cannot be used."""
    if not all(response.estimates_mean for response in responses):
        ways = "Pass method='bootstrap'."
        if (
            find_method(responses.model, "predict_proba")
            and responses.method != "predict_proba"
        ):
            ways = "Pass response_method='predict_proba', or method='bootstrap'."
        elif responses.each[0].classes is not None and not responses.each[0].caveat:
            ways = "Wrap it in CalibratedClassifierCV, or pass method='bootstrap'."
        raise ValueError(
            "The debiased method compares the response with y, so it needs a predicted "
            f"mean or a probability; got the {responses}. {ways}"
        )
    try:
        observed = np.column_stack([response.observed(y) for response in responses])
    except (TypeError, ValueError):
        observed = np.array([np.nan])
    if not np.isfinite(observed).all():
        raise ValueError(
            "The debiased method needs y to hold a finite number or a class label in "
            f"each row, on the scale of the {responses}. Leave out the rows that have "
            "none."
        )
    return observed


def check_size(table: Table) -> None:
    """Refuse sparse rows that are too many to make dense."""
    shape = table.n_rows, len(table.names)
    if sparse.issparse(table.native) and shape[0] * shape[1] > _MOST_DENSE_CELLS:
        raise TypeError(
            f"X is sparse with shape {shape}, and the debiased method would need it "
            "dense. Pass X.toarray() if that fits in memory, or method='bootstrap'."
        )


def debias(
    estimand: Estimand,
    refitter: Refitter,
    observed: FloatArray,
    clusters: list[IntArray] | None,
    by: Any,
    cv: int,
    n_repeats: int,
    share_classifiers: bool | None,
    confidence: float,
    random: np.random.RandomState,
) -> Estimates:
    """Return the debiased means, from `cv` refits on each of `n_repeats` splits.

    If `share_classifiers` is None, they are shared among many groups.
    """
    by_columns = find_by_columns(by, estimand)
    n_groups = _groups_that_steps_leave(estimand, by_columns)
    is_many = n_groups > _MANY_GROUPS
    shares = is_many if share_classifiers is None else share_classifiers
    codes = _cluster_codes(clusters, estimand.table.n_rows, cv)
    corrector = _Corrector(estimand, refitter, observed, codes, by_columns, shares)
    total = n_repeats * (cv + len(estimand.sums))
    covariance: Any = 0
    splits = []
    with progress(estimand.evaluator.options.verbose, total, "fit") as bar:
        if is_many and not shares:
            note(
                f"Each of the {n_groups:,} groups of by gets classifiers of its own. "
                "share_classifiers=True is much faster."
            )
        for _ in range(n_repeats):
            sums = corrector.split(cv, random, bar or (lambda n: None))
            covariance += _covariance([own.influence for own in sums]) / n_repeats
            splits.append(np.stack([own.figures for own in sums], axis=-1))

    # Each of these has the splits first, and the estimates in the table's order last.
    n_terms = len(estimand.keys[0])
    value, terms, term_variance, support = np.split(
        np.reshape(splits, (n_repeats, len(splits[0]), -1)),
        [2, 2 + n_terms, 2 + 2 * n_terms],
        axis=1,
    )
    if n_repeats > 1:
        # The spread is taken around the mean, where sums that are 0 in every split, as
        # over all classes, keep a variance of 0.
        covariance += np.cov(value[:, 0], rowvar=False, ddof=0)
    middle = Support(*np.median(support, axis=0))
    n_clusters = None if clusters is None else len(clusters)
    return Estimates(
        estimand,
        Means(np.median(value[:, 0], axis=0), np.median(terms, axis=0).T),
        covariance,
        (term_variance.mean(axis=0) + terms.var(axis=0)).T,
        confidence,
        corrector.is_binary,
        doubts_of(estimand, middle, n_clusters),
        overlap=middle.overlap,
        uncorrected=value[:, 1].mean(axis=0),
        fewest_rows=2,  # one row shows no spread
    )


def _groups_that_steps_leave(estimand: Estimand, by_columns: list[int] | None) -> int:
    """Return how many groups weigh all rows, and refuse too many."""
    n_groups, n_responses, _ = estimand.shape
    n_sums = sum(not stays_in_group(by_columns, own.stepped) for own in estimand.sums)
    size = estimand.table.n_rows * n_groups * n_responses * n_sums
    if size > _MOST_WEIGHTS * (n_groups <= _MOST_GROUPS):
        raise ValueError(
            f"by has {n_groups:,} groups, and the debiased method weighs all rows for "
            "each, since by is no feature that the steps leave alone. It then takes at "
            f"most {_MOST_GROUPS:,} groups, and {_MOST_WEIGHTS:,} rows times "
            f"estimates; got {size:,}. Merge groups, pass fewer features, or pass "
            "method='bootstrap'. Within these limits, share_classifiers=True is faster."
        )
    return n_groups if n_sums else 0


def _cluster_codes(clusters: list[IntArray] | None, n_rows: int, cv: int) -> IntArray:
    codes = group_codes(clusters or (), n_rows)
    n_clusters, noun = codes.max() + 1, "rows" if clusters is None else "groups"
    if n_clusters < cv:
        raise ValueError(
            f"cv must be at most the number of {noun}, {n_clusters}; got {cv}."
        )
    return codes


def _labels(estimand: Estimand, y: Any, kinds: list[Kind]) -> list[IntArray]:
    """Return the codes of the classes and categories that each refit should meet."""
    table = estimand.table
    columns = [table.column(i) for i, kind in enumerate(kinds) if kind == "categorical"]
    if estimand.evaluator.responses.each[0].classes is not None:
        columns += [
            column for _, column in pd.DataFrame(as_rows(y, table.n_rows)).items()
        ]
    return [factorize(column)[0] + 1 for column in columns]


def _covariance(influences: list[Any]) -> FloatArray:
    """Return the covariance in the table's order, from each sum's influence."""
    influence = sparse.vstack(influences, format="csr")
    influence = influence[
        np.arange(influence.shape[0]).reshape(len(influences), -1).T.ravel()
    ]
    influence = influence[:, np.unique(influence.indices)]
    if 2 * influence.nnz > np.prod(influence.shape):  # a dense product is much faster
        return (dense := influence.toarray()) @ dense.T
    return (influence @ influence.T).toarray()


class _CorrectedSum(NamedTuple):
    """One sum on one split.

    `figures` is by figure, group and response. The figures are the value with and
    without the correction, each term's mean, each term's variance, and the fields of
    `Support`. `influence` is sparse, with a row for each group and response.
    """

    figures: FloatArray
    influence: Any


@dataclass(frozen=True)
class _Corrector:
    """`observed` has a column for each response, and `clusters` each row's code."""

    estimand: Estimand
    refitter: Refitter
    observed: FloatArray
    clusters: IntArray
    by_columns: list[int] | None
    share_classifiers: bool

    @cached_property
    def is_binary(self) -> bool:
        """Whether y counts events, so that its mean is a probability for any model."""
        return bool(np.isin(self.observed, (0, 1)).all())

    @cached_property
    def _by_cluster(self) -> Any:
        """The matrix that sums over each cluster's rows."""
        rows = np.arange(len(self.clusters))
        return sparse.csr_array((np.ones(len(rows)), (rows, self.clusters)))

    def split(
        self, cv: int, random: np.random.RandomState, advance: Callable[[int], object]
    ) -> list[_CorrectedSum]:
        """Split the rows into folds anew, and correct each sum."""
        estimand, schema = self.estimand, self.estimand.evaluator.schema
        kinds: list[Kind] = [
            "categorical" if position in schema.coded else kind
            for position, kind in enumerate(schema.kinds)
        ]
        labels = _labels(estimand, self.refitter.y, kinds)
        folds = assign_folds(cv, self.clusters, labels, random)
        check_classes(estimand, self.observed, folds)
        seeds = random.randint(SEED_LIMIT, size=cv)
        held_out = cross_fit(estimand, self.refitter, folds, seeds, advance)
        residuals = self.observed - held_out[AS_GIVEN]

        terms = Term.of(estimand)
        distinct = dict.fromkeys((term,) for own in terms for term in own)
        balancer = Balancer(
            estimand, folds, kinds, self.by_columns, self.share_classifiers
        )
        workers = Workers(estimand.evaluator.options.n_jobs, threads=False)
        # The results come in the order in which the terms are first needed.
        found = workers.map(balancer.weigh, distinct)
        results = []
        for own, keys, weights in zip(
            estimand.sums,
            estimand.keys,
            each_once(terms, lambda term: next(found)),
            strict=True,
        ):
            predictions = [held_out[key] for key in keys]
            results.append(self._correct(own, predictions, residuals, weights))
            advance(1)
        next(found, None)  # lets the workers finish
        return results

    def _correct(
        self,
        own: SignedSum,
        predictions: Sequence[FloatArray],
        residuals: FloatArray,
        terms: Sequence[RowWeights],
    ) -> _CorrectedSum:
        shares, n_clusters = self.estimand.shares(own.used), self._by_cluster.shape[1]
        weights = [term.weights for term in terms]
        uncorrected = [shares @ values for values in predictions]
        means = np.add(uncorrected, [weight @ residuals for weight in weights])
        factor = np.sqrt(n_clusters / (n_clusters - 1))
        influences = [
            (_centred(shares, values) + _centred(weight, residuals))
            @ (factor * self._by_cluster)
            for values, weight in zip(predictions, weights, strict=True)
        ]
        events: Any = np.inf
        if self.is_binary:
            means = np.clip(means, 0, 1)
            events, additions = self._few_events(terms)
            influences = [
                sparse.hstack(pair, format="csr")
                for pair in zip(influences, additions, strict=True)
            ]
        variances = [_squares(one).reshape(means[0].shape) for one in influences]

        clusters = [_effective(abs(weight) @ self._by_cluster) for weight in weights]
        support = Support(
            np.min([term.overlap for term in terms], axis=0)[:, np.newaxis],
            np.max([term.is_thin for term in terms], axis=0)[:, np.newaxis],
            max(term.imbalance for term in terms),
            np.max([term.inflation for term in terms], axis=0)[:, np.newaxis],
            events,
            np.min(clusters, axis=0)[:, np.newaxis],
        )
        totals = own.total(list(means)), own.total(uncorrected)
        figures = np.array(np.broadcast_arrays(*totals, *means, *variances, *support))
        figures[:, np.diff(shares.indptr) == 0] = np.nan  # groups without a row
        return _CorrectedSum(figures, own.total(influences))

    def _few_events(self, terms: Sequence[RowWeights]) -> tuple[FloatArray, list[Any]]:
        """Return the effective events at the thinnest term, and what to add for each.

        The addition is further influence, with a column for each response and row. It
        adds 1 / n² to the variance of a term with n effective rows. Where the terms
        weigh the same rows, as for a short step, it cancels as their errors do. Two
        classes share their columns, since what one of them gains the other loses.
        """
        events, additions = [], []
        n_rows, n_responses = self.observed.shape
        are_opposite = n_responses == 2 and np.all(self.observed.sum(axis=1) == 1)
        for term in terms:
            size, rows = _effective(term.weights), (term.weights != 0).astype(float)
            counts = np.minimum(rows @ self.observed, rows @ (1 - self.observed))
            share = term.weights @ self.observed
            effective = size[:, np.newaxis] * np.minimum(share, 1 - share)
            # Where the rows are too few to begin with, another warning says so.
            effective[term.is_thin] = np.inf
            events.append(np.minimum(counts, effective))

            group, response = np.nonzero(counts < _ENOUGH_EVENTS)
            own = term.weights[group].tocoo()
            group, response = group[own.row], response[own.row]
            values = own.data * np.sqrt(_ADDED_EVENTS / size[group])
            columns = response * n_rows + own.col
            if are_opposite:
                values, columns = np.where(response == 0, values, -values), own.col
            where = group * n_responses + response, columns
            shape = counts.size, n_responses * n_rows
            additions.append(sparse.csr_array((values, where), shape=shape))
        return np.min(events, axis=0), additions


def _centred(weights: Any, values: FloatArray) -> Any:
    """Return each row's term in the weighted means, by group and then response."""
    entries, n_responses = weights.tocoo(), values.shape[1]
    deviations = values[entries.col] - (weights @ values)[entries.row]
    rows = entries.row[:, np.newaxis] * n_responses + np.arange(n_responses)
    return sparse.csr_array(
        (
            (entries.data[:, np.newaxis] * deviations).ravel(),
            (rows.ravel(), np.repeat(entries.col, n_responses)),
        ),
        shape=(weights.shape[0] * n_responses, len(values)),
    )


def _squares(matrix: Any) -> FloatArray:
    """Return the sum of squares of each row of a sparse matrix."""
    return matrix.power(2) @ np.ones(matrix.shape[1])


def _effective(weights: Any) -> FloatArray:
    """Return Kish's effective number for each row of sparse weights, or 0 for none."""
    squares = _squares(weights)
    totals = weights @ np.ones(weights.shape[1])
    return totals**2 / np.where(squares > 0, squares, 1)
