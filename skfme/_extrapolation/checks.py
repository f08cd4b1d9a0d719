"""From the `extrapolation` parameter to a fitted check.

The envelope needs only the schema. Every other check is fitted on the training rows,
and an estimator stores what its `to_state` gives.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, OutlierMixin, clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline

from skfme._base.messages import annotate, listing, quote
from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._base.validation import check_choice
from skfme._extrapolation.conditional.check import ConditionalCheck
from skfme._extrapolation.neighbors import NeighborsDetector
from skfme._steps import AppliedStep, Step
from skfme._table import Columns, Kind, Table, as_table
from skfme._table.encoding import NUMBER, Encoding
from skfme._table.schema import Schema

_NAMES = (None, "envelope", "conditional", "neighbors")
# Labels past the most frequent ones share one column of the encoded rows.
_MOST_LEVELS = 50


@dataclass(frozen=True)
class FittedDetector:
    """A fitted outlier detector, and how rows are to be shown to it.

    scikit-learn's own detectors read only numbers, so they get the rows encoded. A
    pipeline, or a detector from elsewhere, gets them just as the model does.

    `encoding` is None for rows as they are, or else the fields of an `Encoding`.
    `gaps` marks the numbers that were ever missing in training. The fields are plain
    data and the detector itself, so an estimator can store them.
    """

    estimator: Any
    encoding: dict[str, Any] | None = None
    gaps: BoolArray | None = None

    tied_features = None

    @classmethod
    def fit(
        cls, extrapolation: Any, columns: Columns, kinds: list[Kind]
    ) -> "FittedDetector":
        """Fit a clone of a detector, or the one that "neighbors" stands for."""
        named = isinstance(extrapolation, str)
        estimator = NeighborsDetector() if named else clone(extrapolation)
        table, detector = columns.in_memory(), cls(estimator)
        if isinstance(estimator, NeighborsDetector):
            if estimator.categorical_features is None:
                mask = [kind == "categorical" for kind in kinds]
                estimator.set_params(categorical_features=mask)
        elif _reads_only_numbers(estimator) and not sparse.issparse(table.native):
            encoding = Encoding.learn(table, kinds, _MOST_LEVELS)
            gaps = np.isnan(encoding.raw_numbers(table)).sum(axis=0) > 0
            detector = cls(estimator, dict(vars(encoding)), gaps)
        if not isinstance(estimator, NeighborsDetector):  # it may write into its input
            table = table.subset(np.arange(table.n_rows))
        try:
            estimator.fit(detector._shown(table))
        except Exception as error:
            annotate(error, "skfme was fitting the detector for extrapolation.")
            raise
        return detector

    def to_state(self) -> dict[str, Any]:
        """Return the fields, for objects that get pickled."""
        return dict(vars(self))

    @property
    def gives_risk(self) -> bool:
        """Whether `judge` returns a risk."""
        return isinstance(self.estimator, NeighborsDetector)

    def judge(
        self, step: AppliedStep, rows: IntArray
    ) -> tuple[BoolArray, FloatArray | None]:
        """Tell which rows the step makes outliers, and their risk if there is one."""
        outliers, risk = self._judge(as_table(step.end(rows)))
        if step.moves_start:
            more, other = self._judge(as_table(step.start(rows)))
            outliers = outliers | more
            risk = None if risk is None or other is None else np.maximum(risk, other)
        return outliers, risk

    def _judge(self, table: Table) -> tuple[BoolArray, FloatArray | None]:
        if self.gives_risk:
            scores = self.estimator.score_samples(table.native)
            return scores < self.estimator.offset_, np.abs(scores)
        labels = np.asarray(self.estimator.predict(self._shown(table))).ravel()
        if len(labels) != table.n_rows or not np.isin(labels, (-1, 1)).all():
            raise ValueError(
                "extrapolation must be a detector whose predict gives -1 for each "
                f"outlier and 1 for each other row; for {table.n_rows} rows it gave "
                f"{len(labels)} values, with {listing(dict.fromkeys(labels), 3)}."
            )
        return labels == -1, None

    def _shown(self, table: Table) -> Any:
        if self.encoding is None or self.gaps is None:
            return table.native
        encoding = Encoding(**self.encoding)
        complete = len(encoding.measured) == len(table.names) and not self.gaps.any()
        if complete and all(table.kind(i) != "datetime" for i in encoding.measured):
            # Nothing needs encoding, so the detector predicts as it would by hand.
            numbers = encoding.raw_numbers(table)
            return np.where(np.isnan(numbers), encoding.center, numbers)
        values, features, roles = encoding.matrix(table)
        is_label = np.isin(features, encoding.labelled)
        # Two labels differ in two columns, which this puts 1 apart.
        values[:, is_label] /= np.sqrt(2)
        had_gaps = np.isin(features, np.compress(self.gaps, encoding.measured))
        return values.compress((roles == NUMBER) | had_gaps | is_label, axis=1)


Check: TypeAlias = ConditionalCheck | FittedDetector


def check_extrapolation(extrapolation: Any) -> None:
    """Require a value that the `extrapolation` parameter takes."""
    if extrapolation is None or isinstance(extrapolation, str):
        check_choice("extrapolation", extrapolation, _NAMES)
    else:
        _check_detector(extrapolation)


def _needs_fitting(extrapolation: Any) -> bool:
    """Tell whether a checked value of `extrapolation` stands for a fitted check."""
    return not (extrapolation is None or extrapolation == "envelope")


def fit_check(
    extrapolation: Any, columns: Columns, schema: Schema, steps: list[Step]
) -> Check | None:
    """Fit the check that `extrapolation` stands for, if it needs fitting."""
    if not _needs_fitting(extrapolation):
        return None
    if extrapolation == "conditional":
        return ConditionalCheck.fit(columns, schema, steps)
    return FittedDetector.fit(extrapolation, columns, schema.kinds)


def check_from_state(
    extrapolation: Any, state: dict[str, Any] | None, schema: Schema
) -> Check | None:
    """Rebuild the fitted check that `extrapolation` stands for, if it needs one."""
    if not _needs_fitting(extrapolation):
        return None
    is_conditional = extrapolation == "conditional"
    if state is None or is_conditional == ("estimator" in state):
        raise NotFittedError(
            f"extrapolation was set to {quote(extrapolation)} after fit, so its check "
            "has seen no training rows. Call fit again."
        )
    return (
        ConditionalCheck(schema, **state) if is_conditional else FittedDetector(**state)
    )


def _check_detector(detector: Any) -> None:
    """Require an estimator that can be cloned, fitted and asked about new rows."""
    last = detector[-1] if isinstance(detector, Pipeline) else detector
    if getattr(last, "novelty", True) is False:
        raise ValueError(
            f"extrapolation is {quote(detector)}, which cannot judge new rows. Give it "
            "novelty=True."
        )
    methods = ("get_params", "fit", "predict")
    if isinstance(detector, type) or not all(hasattr(detector, m) for m in methods):
        raise ValueError(
            "extrapolation must be None, 'envelope', 'conditional', 'neighbors' or an "
            f"outlier detector, such as IsolationForest(); got {quote(detector)}."
        )


def _reads_only_numbers(estimator: Any) -> bool:
    """Tell whether this is one of scikit-learn's detectors, or a subclass of one."""
    return isinstance(estimator, OutlierMixin) and any(
        issubclass(cls, OutlierMixin)
        and issubclass(cls, BaseEstimator)
        and cls.__module__.startswith("sklearn.")
        for cls in type(estimator).__mro__
    )
