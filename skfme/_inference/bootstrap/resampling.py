"""The bootstrap: draw rows, refit, and average. One refit serves the whole table."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from skfme._base.messages import annotate, counted, quote
from skfme._base.parallel import progress
from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._evaluation import Evaluator
from skfme._inference.doubts import Doubt, few_events, implied_events
from skfme._inference.estimand import Estimand, Means, group_means
from skfme._inference.estimates import Estimates, are_probabilities
from skfme._inference.refit_checks import check_replicates
from skfme._inference.refits import Refitter

# A faster way to sums that are levels. It takes a refit's evaluator and a weight for
# each row, and gives the means by group, response and level.
Levels: TypeAlias = Callable[[Evaluator, FloatArray], FloatArray]

# Far more than any interval needs: a ridge regression would take an hour.
MOST_RESAMPLES = 100_000
# The most replicates of all estimates together: 2.4 GB for AMEs with their two terms.
_MOST_REPLICATES = 100_000_000
# If a tenth of all resamples can be used, this many in a row fail once in 200 times.
_MOST_DRAWS = 50
# A fit that raises this often in a row is at fault itself, and not its rows.
_MOST_FAILURES = 20


def bootstrap(
    estimand: Estimand,
    own: Means | None,
    refitter: Refitter,
    clusters: list[IntArray] | None,
    seeds: IntArray,
    confidence: float,
    levels: Levels | None = None,
) -> Estimates:
    """Return the model's `own` means, with one replicate of them for each seed."""
    options, n_estimates = estimand.evaluator.options, np.prod(estimand.shape)
    if len(seeds) * n_estimates > _MOST_REPLICATES:
        raise ValueError(
            f"n_resamples times the estimates may be at most {_MOST_REPLICATES:,}; got "
            f"{len(seeds):,} times {n_estimates:,}. Lower either."
        )
    resampler = _Resampler(estimand, refitter, clusters, estimand.counts() > 0, levels)
    if own is None:
        own = resampler.means(estimand.evaluator, estimand.weights)
    workers = refitter.workers(options.n_jobs)
    drawn, redrawn = [], Counter[str]()
    with progress(options.verbose, len(seeds), "fit") as advance:
        tasks = ((seed,) for seed in seeds)
        for means, reasons in workers.map(resampler.replicate, tasks):
            drawn.append(means)
            redrawn.update(reasons)
            if advance is not None:
                advance(1)
    replicates = Means(*map(np.array, zip(*drawn, strict=True)))
    found = Estimates(
        estimand,
        own,
        np.atleast_2d(np.cov(replicates.value, rowvar=False)),
        replicates.terms.var(axis=0, ddof=1),
        confidence,
        are_probabilities(estimand),
        replicates=replicates,
    )
    found.doubts += check_replicates(found, refitter, seeds)
    if redrawn:
        causes = "; ".join(f"{n} as {why}" for why, n in redrawn.most_common(3))
        message = (
            f"{counted(redrawn.total(), 'resample')} had to be drawn again ({causes}). "
            "The interval holds for samples without that flaw, and may be too narrow."
        )
        found.doubts.append(Doubt("redrawn", (), message))
    elif found.is_probability:
        events = implied_events(own.terms, found.term_variance)
        found.doubts += few_events(estimand, events.min(axis=1))
    return found


class _Unusable(Exception):
    """A resample cannot answer the question. The message is the reason."""


@dataclass(frozen=True)
class _Resampler:
    """All that a worker needs. `wanted` marks the estimates that have rows."""

    estimand: Estimand
    refitter: Refitter
    clusters: list[IntArray] | None
    wanted: BoolArray
    levels: Levels | None

    def replicate(self, seed: int) -> tuple[Means, list[str]]:
        """Return the means of one resample, and why any before it were of no use."""
        random, n_failures = np.random.default_rng(seed), 0
        reasons: list[str] = []
        for _ in range(_MOST_DRAWS):
            try:
                rows = self._draw(random)
                return self._refitted_means(rows, int(random.integers(2**31))), reasons
            except _Unusable as flaw:
                reasons.append(str(flaw))
            except Exception as error:
                n_failures += 1
                if n_failures == _MOST_FAILURES:
                    annotate(
                        error,
                        "skfme could not refit and explain the model on any of "
                        f"{n_failures} resamples. If fit needs more than X and y, pass "
                        "that in fit_params.",
                    )
                    raise
                reasons.append(f"the model raised {quote(error)}")
        raise ValueError(
            f"None of {_MOST_DRAWS} resamples in a row could be used, the last as "
            f"{reasons[-1]}. The bootstrap needs more rows or groups. Leave out steps "
            "to rare categories, and merge small groups of by."
        )

    def _draw(self, random: np.random.Generator) -> IntArray:
        if self.clusters is None:
            n_rows = self.estimand.table.n_rows
            return random.integers(n_rows, size=n_rows)
        drawn = random.integers(len(self.clusters), size=len(self.clusters))
        return np.concatenate([self.clusters[cluster] for cluster in drawn])

    def _refitted_means(self, drawn: IntArray, seed: int) -> Means:
        estimand = self.estimand
        # A row that was drawn twice is predicted once, and weighs double.
        times = np.bincount(drawn, minlength=estimand.table.n_rows)
        self._check_rows(times)
        model = self.refitter.fit(drawn, seed)
        try:
            evaluator = estimand.evaluator.with_model(model)
        except ValueError:
            raise _Unusable("the explained class was absent") from None
        for response in evaluator.responses:
            if response.classes is not None and len(response.classes) < 2:
                raise _Unusable("only one class was present")
        means = self.means(evaluator, times * estimand.weights)
        if not np.isfinite(means.value[self.wanted]).all():
            raise _Unusable("a prediction was not finite")
        return means

    def means(self, evaluator: Evaluator, weights: FloatArray) -> Means:
        """Return a model's means. One is NaN if any of its rows has no prediction."""
        if self.levels is not None:
            levels = self.levels(evaluator, weights).ravel()
            return Means(levels, levels[:, np.newaxis])
        estimand, has_weight, parts = self.estimand, weights > 0, []
        predictions = estimand.predict(evaluator.responses, has_weight)
        for own, terms in zip(estimand.sums, predictions, strict=True):
            with np.errstate(invalid="ignore"):
                values = [own.total(terms), *terms]
            used = own.used & has_weight
            used &= np.isfinite(values[0][used]).all()
            parts.append(group_means(values, used, weights, estimand.groups.rows))
        return Means.of_sums(parts)

    def _check_rows(self, times: IntArray) -> None:
        estimand = self.estimand
        if not estimand.totals(times)[self.wanted].all():
            in_group = "" if estimand.groups.labels is None else " in a group"
            raise _Unusable(f"no row was used{in_group}")
        steps = (step for own in estimand.sums if own.used.any() for step in own.steps)
        for change in (change for step in steps for change in step.changes):
            for label in change.labels:
                if not times[estimand.table.equals(change.position, label)].any():
                    raise _Unusable(f"no row had {change.feature} {quote(label)}")
