"""The response: one number for each row, taken from what a model predicts.

`outputs_of` gives the classes and outputs that a prediction holds. A `Response` is one
of them, or a survival model's risk by a time, on a scale that has a name.
`Responses` are several, all read from the same call.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skfme._base.messages import listing, plain, quote, suggestion, warn
from skfme._base.typing import FloatArray
from skfme._base.validation import is_integer
from skfme._models.description import describe
from skfme._models.libraries.base import Outputs, Quantity, Scale, outputs_of_classes
from skfme._models.parts import is_standard, scores_pairs
from skfme._models.predictions import (
    as_rows,
    find_method,
    is_list_of_outputs,
    predict_in_row_order,
)
from skfme._models.survival import check_times, is_time, predict_risks
from skfme._table import n_rows_of
from skfme.exceptions import ModelWarning

METHODS = ("predict_proba", "decision_function", "predict")


def choose_method(model: Any, method: str) -> str:
    """Return the one of `METHODS` that the user's `response_method` stands for."""
    adapter = describe(model).adapter
    if refusal := adapter.refusal():
        raise TypeError(refusal)
    available = [name for name in METHODS if find_method(model, name) is not None]
    if not available:
        raise TypeError(
            "estimator must be a model with a predict method, or a function of X; "
            f"got {quote(model)}."
        )
    if method == "auto":
        takes_first = adapter.is_classifier() or "predict" not in available
        return available[0] if takes_first else "predict"
    if method not in available:
        raise ValueError(
            f"response_method is {method!r}, which this model does not have. Use "
            f"one of {listing(['auto', *available])}."
        )
    return method


def outputs_of(model: Any) -> Outputs:
    """Return the classes and outputs of a model, which may be a pipeline."""
    description = describe(model)
    outputs = description.adapter.outputs()
    if description.estimator is not model and len(outputs.classes or ()) == 1:
        # A subclass of Pipeline may give the classes labels of its own.
        own = outputs_of_classes(getattr(model, "classes_", None))
        return outputs if own.classes is None else own
    return outputs


class Response:
    """A fitted model, with the method to call and the part of its prediction to take.

    Attributes
    ----------
    model : object
        The model as the user gave it.
    method : str
        One of `METHODS`.
    scale : {"prediction", "probability", "label", "margin"}
        The kind of number that the method gives. `quantity` tells more.
    output : int or None
        The position of the explained output, if the user chose one.
    classes : list or None
        The class labels (of that output), if the model is known to have them.
    class_index : int or None
        The explained class's position in `classes`.
    time : float or None
        For a survival model, the time by which the event's probability is explained.
        It is one of `times`, which are all predicted in one call.
    """

    def __init__(
        self, model: Any, method: str, target: Any, times: Sequence[float] = ()
    ) -> None:
        adapter = describe(model).adapter
        self.model, self.times = model, list(times)
        self.time: float | None = plain(target) if times else None
        self.method = "predict" if times else choose_method(model, method)
        self.scale: Scale = "probability" if times else adapter.scale(self.method)
        self.output: int | None = None
        self.classes: list[Any] | None = None
        self.class_index: int | None = None
        self._is_classifier = adapter.is_classifier()
        self._has_default_target = target is None
        self._outputs = outputs = outputs_of(model)

        if times:
            return
        if outputs.classes is None:
            self._choose_output(target, outputs.count)
            return
        if len(outputs.classes) > 1:
            pair = isinstance(target, tuple) and len(target) == 2
            output, target = target if pair else (target, None)
            if not is_integer(output) and _is_among(output, outputs.names):
                output = list(outputs.names).index(output)
            self._choose_output(output, len(outputs.classes))
        self.classes = outputs.classes[self.output or 0]
        self.class_index = self._choose_class(target, self.classes)

    def _choose_output(self, target: Any, n_outputs: int | None) -> None:
        if target is not None and not (is_integer(target) and target >= 0):
            raise ValueError(
                "The model has no single list of class labels, so target must be the "
                f"position of one of its outputs, from 0; got {quote(target)}."
            )
        self.output = None if target is None else int(target)
        if n_outputs is not None:
            self._output_column(n_outputs)

    def _output_column(self, n_outputs: int) -> int:
        column = 0 if self.output is None and n_outputs == 1 else self.output
        if column is None or column >= n_outputs:
            raise ValueError(
                f"The model has {n_outputs} output{'s' if n_outputs > 1 else ''}, so "
                f"target must be one of {listing(range(n_outputs))}; got {self.output}."
            )
        return column

    def _choose_class(self, target: Any, classes: list[Any]) -> int:
        if self.scale == "margin" and len(classes) > 2 and scores_pairs(self.model):
            raise ValueError(
                "With decision_function_shape='ovo' the model scores pairs of classes, "
                "so no column belongs to one target. Set it to 'ovr'."
            )
        if target is None and len(classes) == 2:
            return 1
        by_column = self._outputs.column_classes
        if is_integer(target) and 0 <= target < len(by_column):
            label = classes[by_column[target]]
            if target in classes and label != target:
                warn(
                    f"target={target} is taken as the position of a column of the "
                    f"model's prediction, which belongs to class {label}. For class "
                    f"{target}, pass target={float(target)}. For class {label} without "
                    f"this warning, pass target={quote(as_label(label))}.",
                    ModelWarning,
                )
            return by_column[target]
        if _is_among(target, classes):
            return classes.index(target)
        subject, name = "The model", "target"
        if self.output is not None:
            subject = f"Output {self.output}"
            name = f"the label in target=({self.output}, label)"
        raise ValueError(
            f"{subject} has {len(classes)} classes, so {name} must be one of "
            f"{listing(classes)}; got {quote(target)}."
            + ("" if target is None else suggestion(target, classes))
        )

    @property
    def label(self) -> Any:
        """The class, the output's position, both, or the time, to show in a table."""
        if self.time is not None:
            return self.time
        if self.classes is None or self.class_index is None:
            return self.output
        label = self.classes[self.class_index]
        return label if self.output is None else (self.output, label)

    @property
    def target(self) -> Any:
        """The `target` that names this class and output, with no default to rely on."""
        return as_label(self.label) if self._outputs.column_classes else self.label

    @cached_property
    def quantity(self) -> Quantity:
        """What this number is, in relation to y."""
        description = describe(self.model)
        quantity = description.adapter.quantity(self.method, self.output or 0)
        if self.time is not None:
            return Quantity("probability", leaves_out=quantity.leaves_out)
        if (link := description.link) is None:
            return quantity
        if link.inverse is not None:
            quantity = replace(quantity, outcome=quantity.variable, transform=None)
        given = {
            key for key in ("exposure", "offset") if getattr(link, key) is not None
        }
        # Either can stand for the other, as an offset is often the log of an exposure.
        if given and len({"exposure", "offset"} & {*quantity.leaves_out}) == 1:
            given = {"exposure", "offset"}
        left_out = tuple(key for key in quantity.leaves_out if key not in given)
        return replace(quantity, leaves_out=left_out)

    @property
    def caveat(self) -> str:
        """Words that say how its scale differs from that of y, if it does."""
        return self.quantity.caveat

    @property
    def ratio_warning(self) -> str | None:
        """The warning that is due if a ratio of two means of this is asked for."""
        if "effects" in self.quantity.leaves_out:
            return (
                f"The response is the {self}, so its level is not that of y, and "
                "ratio=True says nothing. Compare the AME with the mean of y instead."
            )
        if not self.quantity.is_log:
            return None
        return (
            f"The response is the {self}, so ratio=True divides two means of "
            "logarithms, which says nothing about a relative change in the outcome. "
            "For effects and ratios on the outcome's own scale, pass the model and X "
            f"to undo_preprocessing with y_transform={self.quantity.transform!r}."
        )

    @property
    def estimates_mean(self) -> bool:
        """Whether this is on the scale of y: a prediction, or a class's probability."""
        is_comparable = self.time is None and not self.caveat
        return self.scale in ("prediction", "probability") and is_comparable

    def observed(self, y: Any) -> FloatArray:
        """Return what the response estimates: y's output, or 1 where y is the class."""
        values = as_rows(y, len(y) if isinstance(y, list | tuple) else y.shape[0])
        is_one_hot = self.output is None and values.shape[1] > 1
        column = values[:, self.column(values.shape[1]) if values.shape[1] > 1 else 0]
        if self.classes is not None and self.class_index is not None and not is_one_hot:
            column = column == self.classes[self.class_index]
        return np.asarray(column, dtype=np.float64)

    def column(self, n_columns: int) -> int:
        """Return the explained column, of one for each output or else each class."""
        if self.output is None and self.class_index is not None:
            return self.class_index
        return self._output_column(n_columns)

    def __str__(self) -> str:
        """Name the scale and the class or output, as in "probability of class a"."""
        subject = None
        if self.time is not None:
            subject = f"the event by time {self.time:.10g}"
        elif self.classes is not None and self.class_index is not None:
            subject = f"class {self.classes[self.class_index]}"
        elif self._is_classifier and self.output is None:
            subject = "the positive class"
        text = self.name(subject)
        return text if self.output is None else f"{text} (output {self.output})"

    def name(self, subject: str | None) -> str:
        """Name the scale, as that of `subject`."""
        text = {
            "margin": "decision function",
            "label": "prediction" if self.classes is None else "0/1 prediction",
        }.get(self.scale, self.scale)
        quantity = self.quantity
        outcome = quantity.outcome if quantity.is_transformed else None
        if self.scale == "prediction" and (quantity.statistic or outcome):
            text = "predicted " + " of ".join(
                filter(None, [quantity.statistic, outcome])
            )
        return " ".join(filter(None, [text, subject and f"of {subject}", self.caveat]))

    def __call__(self, X: Any, n_rows: int) -> np.ndarray:
        """Return a fresh array of one float a row, in the model's precision."""
        return self.select(self.ask(X), n_rows)

    def ask(self, X: Any) -> Any:
        """Call the model, and return its prediction for all classes and outputs."""
        if self.times:
            return predict_risks(self.model, X, self.times)
        predict = find_method(self.model, self.method)
        assert predict is not None
        if isinstance(X, pd.DataFrame) and not self.is_standard:
            return predict_in_row_order(predict, X)
        return predict(X)

    @cached_property
    def is_standard(self) -> bool:
        """Whether the model is known to predict each row alone, whatever its index."""
        return is_standard(self.model)

    def select(self, prediction: Any, n_rows: int) -> np.ndarray:
        """Return the explained class or output of what `ask` gave."""
        if self.time is not None:
            return np.array(prediction[:, self.times.index(self.time)])
        if is_list_of_outputs(prediction):
            values = as_rows(prediction[self._output_column(len(prediction))], n_rows)
            if self.classes is None and values.shape[1] > 1:
                raise ValueError(
                    f"Output {self.output} of the model has {values.shape[1]} columns. "
                    "Wrap the model in a function that returns the one to explain."
                )
        else:
            values = as_rows(prediction, n_rows)
            self._check_default_class(values)
            if self.classes is None or self.output is not None:
                values = values[:, [self._column_without_labels(values.shape[1])]]
        return self._floats(self._of_class(values))

    def _check_default_class(self, values: np.ndarray) -> None:
        """Refuse to take the second of two labels for the second of two classes."""
        is_pair = self.scale == "probability" and values.shape[1] == 2
        if is_pair and self._has_default_target and values.dtype.kind == "f":
            sums = values[:100].sum(axis=1)
            if np.any(np.abs(sums - 1) > 0.01):
                raise ValueError(
                    "The model's two probabilities do not sum to 1, so they belong to "
                    "two separate labels. target must say which to explain; got None."
                )

    def _column_without_labels(self, n_columns: int) -> int:
        if self.method == "predict_proba" and self.output is None and n_columns == 2:
            return 1
        return self._output_column(n_columns)

    def _of_class(self, values: np.ndarray) -> np.ndarray:
        if self.classes is None or self.class_index is None:
            return values[:, 0]
        if self.scale == "label" and values.shape[1] == 1:
            return values[:, 0] == self.classes[self.class_index]
        if self.scale != "label" and values.shape[1] == len(self.classes):
            return values[:, self.class_index]
        if values.shape[1] == 1 and len(self.classes) == 2:  # of the second class
            if self.class_index == 1:
                return values[:, 0]
            return 1 - values[:, 0] if self.scale == "probability" else -values[:, 0]
        raise ValueError(
            f"The model's {self.method} gave {values.shape[1]} columns for "
            f"{len(self.classes)} classes. Wrap the model in a function that returns "
            "the one to explain."
        )

    def _floats(self, values: np.ndarray) -> np.ndarray:
        if values.dtype.kind == "O" and not any(isinstance(v, str) for v in values):
            values = np.where(pd.isna(values), np.nan, values).astype(np.float64)
        if values.dtype.kind not in "biuf":
            raise ValueError(
                f"The model's {self.method} gave {quote(values[0])}, which is not a "
                "number. Explain a probability or a score: set response_method, or "
                "pass a function that returns one."
            )
        return np.array(values, dtype=None if values.dtype.kind == "f" else np.float64)


@dataclass(frozen=True)
class Responses:
    """One or more responses that share their model and method.

    `listed` says that the user asked for a list of targets, even if it has only one.
    """

    each: tuple[Response, ...]
    listed: bool = False

    @classmethod
    def of(
        cls,
        model: Any,
        method: str,
        target: Any,
        several: bool = False,
        ask_once: Callable[[], Any] | None = None,
    ) -> "Responses":
        """Return the responses that `target` names: one, a list of them, or "all".

        The last two are refused unless `several`. `ask_once` gives a few rows of X, and
        is called only if nothing but a prediction can tell the number of outputs.
        """
        labels = [label for own in outputs_of(model).classes or () for label in own]
        is_all = isinstance(target, str) and target == "all" and target not in labels
        listed = is_all or isinstance(target, list | range | np.ndarray | pd.Index)
        if listed and not several:
            noun = "time" if is_time(model, target) else "class or output"
            raise ValueError(
                f"target must be one {noun} here; got {quote(target)}. "
                "average_marginal_effects takes a list of them, or 'all'."
            )
        targets = [target]
        if listed:
            targets = _all_targets(model, method, ask_once) if is_all else list(target)
        if listed and (not targets or any(one is None for one in targets)):
            raise ValueError(
                "A list for target must name at least one class or output, and cannot "
                f"hold None; got {quote(target)}. Pass 'all' for every one."
            )
        times = targets if any(is_time(model, one) for one in targets) else []
        if times:
            check_times(model, method, times)
        each = tuple(Response(model, method, one, times) for one in targets)
        if len({(one.output, one.class_index, one.time) for one in each}) < len(each):
            raise ValueError(
                f"target names the same class or output twice; got {quote(target)}. "
                "List each one once."
            )
        return cls(each, listed)

    def with_model(self, model: Any) -> "Responses":
        """Return the same responses of a refit, whose follow-up may end earlier."""
        each = (Response(model, one.method, one.target, one.times) for one in self)
        return replace(self, each=tuple(each))

    @property
    def model(self) -> Any:
        """The model as the user gave it."""
        return self.each[0].model

    @property
    def method(self) -> str:
        """The model's method that is called."""
        return self.each[0].method

    @property
    def target(self) -> Any:
        """The `target` that names these responses, with no default to rely on."""
        return [one.target for one in self] if self.listed else self.each[0].target

    def __len__(self) -> int:
        return len(self.each)

    def __iter__(self) -> Iterator[Response]:
        return iter(self.each)

    def __str__(self) -> str:
        """Name the scale, and the class or output if there is only one."""
        if len(self) == 1:
            return str(self.each[0])
        if len({one.quantity for one in self}) > 1:  # such as several quantiles
            return "prediction of each target"
        first = self.each[0]
        return first.name("the event by each time" if first.times else "each target")

    def __call__(self, X: Any, n_rows: int) -> np.ndarray:
        """Return a fresh array with a column for each response."""
        return self.select(self.each[0].ask(X), n_rows)

    def select(self, prediction: Any, n_rows: int) -> np.ndarray:
        """Return the same from a prediction that has been made already."""
        return np.column_stack([one.select(prediction, n_rows) for one in self.each])


def _all_targets(
    model: Any, method: str, ask_once: Callable[[], Any] | None
) -> list[Any]:
    outputs = outputs_of(model)
    if outputs.classes is not None:
        if len(outputs.classes) > 1:
            pairs = enumerate(outputs.classes)
            return [(output, label) for output, labels in pairs for label in labels]
        (labels,) = outputs.classes
        return list(map(as_label, labels)) if outputs.column_classes else labels
    if outputs.count is not None:
        return list(range(outputs.count))
    predict = find_method(model, choose_method(model, method))
    assert predict is not None
    assert ask_once is not None
    X = ask_once()
    n_rows, prediction = n_rows_of(X) or 0, predict(X)
    if is_list_of_outputs(prediction):
        return list(range(len(prediction)))
    return list(range(as_rows(prediction, n_rows).shape[1]))


def as_label(label: Any) -> Any:
    """Return a class label in a form that cannot be taken for a position."""
    return float(label) if is_integer(label) else label


def _is_among(value: Any, options: Any) -> bool:
    return pd.api.types.is_hashable(value) and value is not pd.NA and value in options
