"""Choosing the method, and running it on any sums or on a table of AMEs."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skfme._base.messages import quote, warn
from skfme._base.typing import FloatArray, IntArray
from skfme._base.validation import (
    check_between,
    check_choice,
    check_integer,
    check_seed,
)
from skfme._evaluation import OK, Evaluator, RowWarnings, lay_out
from skfme._inference.bootstrap import Levels, bootstrap
from skfme._inference.bootstrap.resampling import MOST_RESAMPLES
from skfme._inference.debiased import check_size, debias, observed_responses
from skfme._inference.delta import delta
from skfme._inference.doubts import Doubt
from skfme._inference.estimand import (
    Estimand,
    Means,
    SignedSum,
    check_count,
    explain_steps,
)
from skfme._inference.estimates import Estimates
from skfme._inference.refit_checks import check_folds, warn_of_mismatch
from skfme._inference.refits import SEED_LIMIT, Refitter, clusters_of
from skfme._inference.result import AMEInference
from skfme._models import blank_copy, describe, is_unfitted, refuse_fit_offsets
from skfme._models.coefficients import Coefficients, has_covariance, why_no_delta
from skfme._models.survival import is_survival
from skfme._stats import RATIO_COLUMNS
from skfme._table import Table, as_table, is_dask_frame
from skfme._table.grouping import ALL_ROWS, Groups
from skfme.exceptions import StepWarning

# Far more than needed: ten splits already leave little to chance.
_MOST_REPEATS = 1000
_HELD_FIXED = "average_marginal_effects gives an interval with the model held fixed."


@dataclass(frozen=True)
class Inference:
    """A method with its checked arguments, which `infer_ame` documents.

    `model` is the user's, or a fitted clone if that was not fitted. `seeds` has one for
    each resample of the bootstrap, and else one. The delta method has no `refitter`.
    """

    method: str
    model: Any
    table: Table
    y: Any
    refitter: Refitter | None
    clusters: list[IntArray] | None
    cv: int
    n_resamples: int
    n_repeats: int
    share_classifiers: bool | None
    confidence: float
    random: np.random.RandomState
    seeds: IntArray

    @classmethod
    def of(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        method: str,
        *,
        groups: Any = None,
        fit_params: Mapping[str, Any] | None = None,
        cv: int = 5,
        n_resamples: int = 200,
        n_repeats: int = 1,
        share_classifiers: bool | None = None,
        confidence: float = 0.95,
        random_state: Any = None,
    ) -> "Inference":
        """Check the arguments, and choose the method."""
        check_between("confidence", confidence, 0, 1)
        check_integer("cv", cv, 2)
        check_integer("n_resamples", n_resamples, 2, MOST_RESAMPLES)
        check_integer("n_repeats", n_repeats, 1, _MOST_REPEATS)
        random = check_seed(random_state)
        if is_dask_frame(X):
            raise TypeError(
                "X is a Dask DataFrame, and an interval that includes the fitting of "
                "the model needs its rows in memory. Pass X.compute() or a sample of "
                f"it. {_HELD_FIXED}"
            )
        method = _choose_method(method, estimator, groups)
        table, refitter, seeds = as_table(X), None, np.empty(0, dtype=np.intp)
        _check_y(y, table, method)
        if method != "delta":
            refitter = Refitter.of(estimator, table, y, fit_params)
            size = n_resamples if method == "bootstrap" else 1
            seeds = random.randint(SEED_LIMIT, size=size)
        clusters = clusters_of(groups, table)
        if refitter is not None and is_unfitted(estimator):
            estimator = refitter.fit_all(seeds[0])
        options = cv, n_resamples, n_repeats, share_classifiers, confidence
        return cls(
            method, estimator, table, y, refitter, clusters, *options, random, seeds
        )

    def as_bootstrap(self) -> "Inference":
        """Return the same with the bootstrap in place of the debiased method."""
        seeds = self.random.randint(SEED_LIMIT, size=self.n_resamples)
        return replace(self, method="bootstrap", seeds=seeds)

    def estimate(
        self,
        evaluator: Evaluator,
        sums: Sequence[SignedSum],
        weights: FloatArray | None,
        groups: Groups = ALL_ROWS,
        by: Any = None,
        *,
        levels: Levels | None = None,
    ) -> Estimates:
        """Estimate sums of one kind, in the `groups` that `by` stands for."""
        check_count(groups, len(evaluator.responses), len(sums))
        warn_of_mismatch(evaluator.responses, self.table, self.y, weights)
        estimand = Estimand.of(evaluator, self.table, sums, weights, groups)
        if self.method == "delta":
            # The caller has explained the same rows, and warned of them.
            return delta(estimand, self.confidence, RowWarnings())
        return self._refit(estimand, None, by, levels)

    def ames(
        self,
        evaluator: Evaluator,
        weights: FloatArray | None,
        groups: Groups = ALL_ROWS,
        by: Any = None,
        *,
        ratio: bool = False,
        check_refit: bool = False,
        same_rows: bool = True,
    ) -> tuple[AMEInference, list[Doubt]]:
        """Estimate the AMEs of the evaluator's steps, and return the doubts unspoken.

        The bootstrap always compares a refit with the model. The debiased method is
        about y and not the model, so it does that only with `check_refit`. Unless X
        holds the `same_rows` as the model's fit, they differ by chance too.
        """
        check_count(groups, len(evaluator.responses), len(evaluator.steps))
        if self.method == "delta":
            found = self._delta_ames(evaluator, weights, groups, ratio)
            return self._result(found, found.means, ratio), found.doubts
        estimand, own = explain_steps(
            evaluator, self.table, weights, groups, for_table=True
        )
        found = self._refit(estimand, own, by)
        if check_refit and self.method == "debiased":
            assert self.refitter is not None
            seeds = self.seeds[0] + np.arange(2)
            found.doubts += check_folds(found, own, self.refitter, seeds, same_rows)
        return self._result(found, own, ratio), found.doubts

    def _delta_ames(
        self,
        evaluator: Evaluator,
        weights: FloatArray | None,
        groups: Groups,
        ratio: bool,
    ) -> Estimates:
        """Take the predictions from the delta method, which has to make them anyway."""
        row_warnings = RowWarnings()
        candidates = evaluator.statuses(self.table, row_warnings)
        sums = [
            SignedSum.effect(step, candidate.status == OK)
            for step, candidate in zip(evaluator.steps, candidates, strict=True)
        ]
        estimand = Estimand.of(evaluator, self.table, sums, weights, groups)
        found = delta(estimand, self.confidence, row_warnings, ratio)
        row_warnings.warn()
        return found

    def _refit(
        self,
        estimand: Estimand,
        own: Means | None,
        by: Any,
        levels: Levels | None = None,
    ) -> Estimates:
        refitter, clusters, confidence = self.refitter, self.clusters, self.confidence
        assert refitter is not None
        if self.method == "bootstrap":
            return bootstrap(
                estimand, own, refitter, clusters, self.seeds, confidence, levels
            )
        check_size(self.table)
        refuse_fit_offsets(refitter.fit_params)
        observed = observed_responses(estimand.evaluator.responses, self.y)
        options = self.cv, self.n_repeats, self.share_classifiers, confidence
        return debias(estimand, refitter, observed, clusters, by, *options, self.random)

    def _result(self, found: Estimates, own: Means, ratio: bool) -> AMEInference:
        estimand, columns = found.estimand, found.columns()
        columns.insert(0, "ame", own.value)
        columns["n"] = estimand.counts()
        if found.overlap is not None:
            columns["overlap"] = found.overlap
        if ratio:
            columns[list(RATIO_COLUMNS)] = found.ratios()

        positions = np.arange(len(columns)).reshape(estimand.shape)
        rows = columns.to_dict("records")
        table = lay_out(
            estimand.evaluator,
            estimand.groups.labels,
            lambda *cell: rows[positions[cell]],
            self.confidence,
        )
        table.attrs["method"] = self.method
        sizes = {
            "row": int(np.count_nonzero(estimand.weights)),
            "cluster": len(self.clusters or ()),
            "resample": self.n_resamples * (self.method == "bootstrap"),
            "fold": self.cv * (self.method == "debiased"),
            "random split": self.n_repeats * (self.method == "debiased"),
        }
        marks = np.random.default_rng(0).random(estimand.table.n_rows)
        return AMEInference(
            table,
            found.covariance,
            self.method,
            self.confidence,
            positions.reshape(len(positions), -1),
            None if found.replicates is None else found.replicates.value,
            df=found.df,
            is_probability=found.is_probability,
            row_checksums=estimand.totals(marks),
            sizes={noun: n for noun, n in sizes.items() if n > 1},
        )


def _choose_method(method: str, model: Any, groups: Any) -> str:
    """Return the method to use, or say which way works if this one cannot."""
    check_choice("method", method, ("auto", "delta", "debiased", "bootstrap"))
    name = type(model).__name__
    if is_survival(model):
        if method not in ("auto", "bootstrap"):
            raise TypeError(
                f"method={method!r} cannot take a survival model ({name}), whose y is "
                "censored. Pass y with method='bootstrap'."
            )
        return "bootstrap"
    if refusal := describe(model).adapter.refusal():
        raise TypeError(refusal)
    if reason := why_no_delta(model):
        raise TypeError(f"{reason} Nor can the model be refitted. {_HELD_FIXED}")
    if has_covariance(model):
        if method not in ("auto", "delta"):
            raise TypeError(
                f"method={method!r} refits the model, and a fitted result ({name}) "
                "cannot be refitted. Pass method='delta', or a scikit-learn estimator."
            )
        if groups is not None:
            raise ValueError(
                "The delta method takes its errors from the model's own covariance, so "
                f"groups must be None. {Coefficients(model).cluster_advice}"
            )
        return "delta"
    if method == "delta":
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                blank_copy(model, {})
            way_out = "Pass y with method='debiased' or 'bootstrap'."
            if not hasattr(model, "predict_proba") and hasattr(model, "classes_"):
                way_out = "Pass y with method='bootstrap'."
        except TypeError:
            way_out = f"Nor can it be refitted. {_HELD_FIXED}"
        raise TypeError(
            "method='delta' needs the covariance of a regression's coefficients, as in "
            f"a statsmodels result, and the model ({name}) has none. {way_out}"
        )
    return "debiased" if method == "auto" else method


def _check_y(y: Any, table: Table, method: str) -> None:
    """Catch steps in the place of y, where `average_marginal_effects` takes them."""
    if isinstance(y, Mapping):
        raise TypeError(
            "y is a dict. The steps come after y: pass them as features={...}."
        )
    entries = [y] if isinstance(y, str) else y
    if not (
        isinstance(entries, list | tuple | pd.Index)
        and 0 < len(entries) != table.n_rows
    ):
        return
    if all(isinstance(one, Mapping) or table.find(one) is not None for one in entries):
        message = (
            f"y is {quote(y)}, which names columns of X. The steps come after y: pass "
            "them as features=[...]."
        )
        if method != "delta":
            raise ValueError(f"{message} y must hold the model's target for each row.")
        warn(f"{message} The delta method has ignored y.", StepWarning)
