"""One ensemble of trees in its place in a user's model."""

from typing import Any

import numpy as np

from skfme._base.typing import FloatArray, IntArray
from skfme._engines.base import ModelRefused, Unsupported
from skfme._engines.trees.ensemble.base import Link
from skfme._engines.trees.ensemble.cache import reading_of
from skfme._engines.trees.ensemble.forest import Forest
from skfme._models import Response, Responses
from skfme._models.libraries import adapt
from skfme._models.origins import Binned, Derived, Mapped, Opaque, Origin
from skfme._models.tracing import Flow, Tracer
from skfme._table import Columns

NO_SUM_FOR_LABELS = "a classifier's labels are not a sum over its trees"


class TreeMember:
    """A tree model, and the transformers that rows pass through on their way to it.

    Attributes
    ----------
    forest : Forest
        The trees that matter. This and the rest are set by `prepare`.
    trace : Tracer
        What was met on the way through the transformers.
    origins : list of Origin
        How each of the forest's columns comes from X.
    link : Link
        The function from the sums to the explained values.
    """

    def __init__(self, estimator: Any, transformers: tuple[Any, ...]) -> None:
        self.estimator, self.transformers = estimator, transformers
        self.reading = reading_of(estimator)
        self.ensemble = self.reading.ensemble

    def prepare(
        self, table: Columns, moving: frozenset[int], responses: Responses | None
    ) -> None:
        """Pack the trees that are needed. `responses` is None inside a wrapper."""
        ensemble = self.ensemble
        self.trace = Tracer()
        self._inputs = self.trace.through(self.transformers, Flow.of(table)).origins
        self.link = ensemble.link or Link("identity")
        self._refuse_moving_categories(moving)
        if ensemble.link is None:  # each tree then stands for one column
            columns = np.array([tree.feature[0] for tree in ensemble.trees], dtype=int)
            moves = [bool(own.sources & moving) for own in self._origins(columns)]
            self.forest = Forest(ensemble.of_columns(columns[moves]))
        elif responses is None:
            self.forest = self.reading.forest(range(len(ensemble.base)))
        else:
            self._choose_channels(responses)
        self.origins = self._origins(self.forest.columns)

    def _origins(self, columns: IntArray) -> list[Origin]:
        """Return the origins of some of the columns that the estimator is given."""
        if isinstance(self._inputs, Opaque):
            return [self._inputs] * len(columns)
        if columns.max(initial=-1) >= len(self._inputs):
            raise ModelRefused("the rows have fewer columns than the model reads")
        return [self._inputs[column] for column in columns.tolist()]

    def _refuse_moving_categories(self, moving: frozenset[int]) -> None:
        def moving_origins(columns: Any) -> list[Any]:
            origins = self._origins(np.array(columns, dtype=np.intp))
            return [origin for origin in origins if origin.sources & moving]

        categories = moving_origins(self.ensemble.categorical)
        if any(isinstance(origin, Mapped | Derived) for origin in categories):
            raise Unsupported(
                "the step adds to a column that the model takes as categories"
            )
        if unread := moving_origins(self.ensemble.unread_columns):
            kind = "bins" if isinstance(unread[0], Binned) else "a column"
            raise Unsupported(
                f"the step moves {kind} that the model takes as categories"
            )

    def _choose_channels(self, responses: Responses) -> None:
        if responses.method == "decision_function":
            self.link = Link("identity")
        elif responses.method == "predict" and self.ensemble.predicts_labels:
            raise Unsupported(NO_SUM_FOR_LABELS)
        channels, signs = zip(*map(self._channel_of, responses), strict=True)
        every = range(len(self.ensemble.base))
        kept = list(every) if self.link.mixes_channels else sorted(set(channels))
        self.forest = self.reading.forest(kept)
        self._picks, self._signs = [kept.index(one) for one in channels], signs

    def _channel_of(self, response: Response) -> tuple[int, int]:
        """Return the channel that gives a response, and the sign of its sum."""
        n_channels = len(self.ensemble.base)
        if per_output := self.ensemble.classes_per_output:
            return (response.output or 0) * per_output + (response.class_index or 0), 1
        if response.classes is None or (n_channels > 1 and response.output is None):
            return response.column(n_channels), 1
        # One sum speaks for the second of two classes, and its negative for the first.
        return response.output or 0, 1 if response.class_index else -1

    @property
    def predicts_sums(self) -> bool:
        """Whether the explained values are the sums themselves, but for a factor."""
        return self.link.name in ("identity", "shares", "sort")

    @property
    def largest_value(self) -> float:
        """The largest size that the link can be given."""
        return self.forest.largest_sum / self.link.divisor

    def numbers(self, X: Any) -> FloatArray:
        """Return the forest's columns of what the estimator is given, unrounded."""
        return self.ensemble.numbers(self.estimator, X, self.forest.columns)

    def compared(
        self, values: FloatArray, columns: IntArray | slice = slice(None)
    ) -> FloatArray:
        """Return the numbers of some of the forest's columns, as they are compared."""
        return self.ensemble.compared(values, self.forest.columns[columns])

    def with_offset(self, sums: FloatArray, offset: FloatArray) -> FloatArray:
        """Return the sums of rows that have an offset, as the library adds it."""
        replaces_base = adapt(self.estimator).offset_replaces_base_score
        return sums + offset[:, np.newaxis] - (self.forest.base if replaces_base else 0)

    def responses(self, sums: FloatArray) -> FloatArray:
        """Return a column for each of the responses that `prepare` was given."""
        if self.link.mixes_channels:
            return self.link(sums)[:, self._picks]
        if self._picks != list(range(sums.shape[1])):
            sums = sums[:, self._picks]
        return self.link(sums * self._signs if -1 in self._signs else sums)

    def predict(self, sums: FloatArray, method: str) -> Any:
        """Return what the estimator's own method would, given all its sums."""
        is_classifier = hasattr(self.estimator, "classes_")
        if method == "predict" and (is_classifier or self.ensemble.predicts_labels):
            raise Unsupported(NO_SUM_FOR_LABELS)
        values = sums if method == "decision_function" else self.link(sums)
        if method != "predict_proba":
            return values[:, 0] if values.shape[1] == 1 else values
        if not (per_output := self.ensemble.classes_per_output):
            return np.hstack([1 - values, values]) if values.shape[1] == 1 else values
        if values.shape[1] == per_output:
            return values
        outputs = np.split(values, values.shape[1] // per_output, axis=1)
        pairs = zip(outputs, self.estimator.classes_, strict=True)
        return [own[:, : len(classes)] for own, classes in pairs]
