"""Predictions for each row from a refit that has not seen it."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skfme._base.messages import annotate, quote
from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._engines.calling import Caller
from skfme._inference.estimand import AS_GIVEN, Estimand
from skfme._inference.refits import Refitter

# A label with this many rows or clusters is sure to be spread over the folds by chance.
_COMMON = 50


def assign_folds(
    n_folds: int,
    clusters: IntArray,
    labels: Iterable[IntArray],
    random: np.random.RandomState,
) -> IntArray:
    """Return each row's fold. Rows of one cluster share a fold.

    `clusters` and each array of `labels` hold codes from 0, one for each row. Clusters
    are sorted by the rarest label that they hold, and then dealt out in turn. So a rare
    class or category is spread over the folds, and a refit does not lack it by chance.
    """
    n_clusters = clusters.max() + 1
    rarity, stratum = np.full(n_clusters, _COMMON), np.zeros(n_clusters, dtype=np.intp)
    n_strata = 1
    for codes in labels:
        holder, label = np.divmod(
            np.unique(clusters * (codes.max() + 1) + codes), codes.max() + 1
        )
        counts = np.bincount(label)
        rare = np.flatnonzero((counts > 1) & (counts < _COMMON))
        for code in rare:
            holders = holder[label == code]
            holders = holders[rarity[holders] > counts[code]]
            rarity[holders], stratum[holders] = counts[code], n_strata
            n_strata += 1
    order = np.lexsort((random.permutation(n_clusters), stratum))
    folds = np.empty(n_clusters, dtype=np.intp)
    folds[order] = np.arange(n_clusters) % n_folds
    return folds[clusters]


def cross_fit(
    estimand: Estimand,
    refitter: Refitter,
    folds: IntArray,
    seeds: IntArray,
    advance: Callable[[int], object],
) -> dict[Hashable, FloatArray]:
    """Refit once without each fold, and predict its rows. `seeds` has one for each.

    Return the responses for each of the estimand's keys, and for the rows as given.
    """
    wanted = estimand.wanted() | {AS_GIVEN: estimand.weights > 0}
    result = np.empty((len(wanted), len(folds), estimand.shape[1]))
    workers = refitter.workers(estimand.evaluator.options.n_jobs)
    fitter = _FoldFitter(estimand, refitter, folds, wanted)
    for fold, found in enumerate(workers.map(fitter.held_out, enumerate(seeds))):
        result[:, folds == fold] = found
        advance(1)

    is_finite = np.isfinite(result).all(axis=2)
    failed = np.any(np.array(list(wanted.values())) & ~is_finite, axis=0)
    if failed.any():
        raise ValueError(
            f"A refit gave no finite prediction for row {failed.argmax()}, which it "
            "had not seen. The debiased method needs one for every row. Leave such "
            "rows out, or pass method='bootstrap'."
        )
    return dict(zip(wanted, result, strict=True))


def check_classes(estimand: Estimand, observed: FloatArray, folds: IntArray) -> None:
    """Refuse folds without which the model would not meet an explained class."""
    for response, holds in zip(estimand.evaluator.responses, observed.T, strict=True):
        if response.classes is None:
            continue
        for rows, which in ((holds > 0, "of"), (holds < 1, "that is not of")):
            if len(np.unique(folds[rows])) < 2:
                raise ValueError(
                    f"A refit would see no row {which} class {quote(response.label)}: "
                    f"y has {rows.sum():,}, and they must lie in at least two of the "
                    "cv folds, which keep groups whole. Merge rare classes, explain "
                    "another target, or pass method='bootstrap', which draws such a "
                    "sample again."
                )


@dataclass(frozen=True)
class _FoldFitter:
    """All that a worker needs."""

    estimand: Estimand
    refitter: Refitter
    folds: IntArray
    wanted: dict[Hashable, BoolArray]

    def held_out(self, fold: int, seed: int) -> list[FloatArray]:
        try:
            return self._held_out(fold, seed)
        except Exception as error:
            annotate(
                error,
                "skfme had left one of the cv folds out, to refit the model and "
                "predict that fold. If fit needs more than X and y, pass that in "
                "fit_params. If the refit met a category or class that only one row "
                "or group has, merge it with another, set the encoder's "
                "handle_unknown, or pass method='bootstrap'.",
            )
            raise

    def _held_out(self, fold: int, seed: int) -> list[FloatArray]:
        estimand, held_out = self.estimand, self.folds == fold
        model = self.refitter.fit(np.flatnonzero(~held_out), seed)
        responses = estimand.evaluator.with_model(model).responses
        caller = estimand.caller(responses)
        asked = {
            key: np.flatnonzero(own & held_out) for key, own in self.wanted.items()
        }
        found = self._stacked(caller, asked)
        return [
            (found[key] if key in found else estimand.ask(caller, key, rows))[held_out]
            for key, rows in asked.items()
        ]

    def _stacked(
        self, caller: Caller, asked: dict[Hashable, IntArray]
    ) -> dict[Hashable, FloatArray]:
        """Predict small frames of the same dtypes in one call, if the model allows it.

        On a few hundred rows, a forest's time goes into each call and not each row.
        """
        estimand, n_rows = self.estimand, sum(map(len, asked.values()))
        is_frame = isinstance(estimand.table.native, pd.DataFrame)
        if caller.reads_index or not is_frame or n_rows > caller.batch_size:
            return {}
        by_dtypes: dict[Hashable, dict[Hashable, pd.DataFrame]] = {}
        for key, rows in asked.items():
            if len(rows):
                frame = estimand.edits[key].end(rows)
                by_dtypes.setdefault(tuple(frame.dtypes), {})[key] = frame
        found = {}
        for frames in by_dtypes.values():
            ends = np.cumsum([len(frame) for frame in frames.values()])
            values = caller.predict(
                pd.concat(frames.values(), ignore_index=True), int(ends[-1])
            )
            for key, part in zip(frames, np.split(values, ends[:-1]), strict=True):
                found[key] = np.full((len(self.folds), values.shape[1]), np.nan)
                found[key][asked[key]] = part
        return found
