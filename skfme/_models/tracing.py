"""Following the columns of X through the transformers of a model.

This is the only walk through pipelines, ColumnTransformers and unions. The tree engine
reads where it ends, and `inputs` listens to each part on the way.
"""

from collections import UserList
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import FeatureUnion
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.validation import validate_data

from skfme._models.description import (
    Description,
    Rebuilder,
    RebuiltColumn,
    behaves_as,
    describe,
    is_own_class,
    is_skipped,
)
from skfme._models.origins import (
    JOINT_IMPUTERS,
    Derived,
    Mapped,
    Opaque,
    Origin,
    changed_columns,
    kept_columns,
    mapped,
    sources_of,
)
from skfme._table import Columns

# The functions that lead from the rows of X to some place inside a model.
Route: TypeAlias = tuple[Callable[[Any], Any], ...]

NOT_FROM_X = Opaque(frozenset(), "")


@dataclass(frozen=True, eq=False)
class ArrayColumns:
    """What bagging and AdaBoost do to X for a member: make an array, take columns."""

    wrapper: Any
    columns: Sequence[int] | None

    def transform(self, X: Any) -> Any:
        """Return what the member is given."""
        rules = {"accept_sparse": "csr", "dtype": None, "ensure_all_finite": False}
        X = validate_data(self.wrapper, X, reset=False, **rules)
        return X if self.columns is None else X[:, self.columns]


@dataclass(frozen=True, eq=False)
class Flow:
    """The columns at one place inside a model.

    Attributes
    ----------
    origins : list of Origin, or Opaque
        The origin of each column, or one origin for an unknown number of them.
    names : sequence or None
        Their names, until a transformer may have changed those.
    last_known : sequence of Origin
        For an unknown number, the columns before it became unknown.
    """

    origins: list[Origin] | Opaque
    names: Sequence[Hashable] | None = None
    route: Route = ()
    last_known: Sequence[Origin] = ()

    @classmethod
    def of(cls, X: Columns) -> "Flow":
        """Return the columns of X as they enter a model."""
        origins: list[Origin] = [Mapped(position) for position in range(len(X.names))]
        return cls(origins, X.names if X.has_names else None)

    @property
    def sources(self) -> frozenset[int]:
        """The columns of X that any of these depends on."""
        origins = self.origins
        return origins.sources if isinstance(origins, Opaque) else sources_of(origins)

    def unknown(self, through: str) -> "Flow":
        """Return what an unknown transformer, which is named, makes of the columns."""
        if isinstance(self.origins, Opaque):
            return self
        return Flow(Opaque(self.sources, through), last_known=self.origins)

    def named(self, names: Iterable[Hashable] | None) -> "Flow":
        """Return the columns as a part takes them that looks for these names."""
        if names is None or self.names is None or isinstance(self.origins, Opaque):
            return self
        by_name, names = dict(zip(self.names, self.origins, strict=True)), [*names]
        return Flow([by_name.get(n, NOT_FROM_X) for n in names], names, self.route)

    def select(self, positions: Sequence[int], names: Sequence[Any] | None) -> "Flow":
        """Return some columns, by their positions in a part's `names` if it has any."""

        def select(rows: Any) -> Any:
            if names is not None and hasattr(rows, "columns"):
                return rows[[names[position] for position in positions]]
            return getattr(rows, "iloc", rows)[:, list(positions)]

        if isinstance(self.origins, Opaque):
            return replace(self, route=(*self.route, select))
        kept = [position for position in positions if position < len(self.origins)]
        own = None if self.names is None else [self.names[i] for i in kept]
        return Flow([self.origins[i] for i in kept], own, (*self.route, select))

    def of_width(self, width: int) -> list[Origin]:
        """Return the origins of the columns, of which there must be this many."""
        if isinstance(self.origins, Opaque):
            return [self.origins] * width
        if len(self.origins) == width:
            return self.origins
        return [Opaque(self.sources, "a step that adds or drops columns")] * width


class Tracer:
    """Finds the origins of the columns that come out of the parts of a model.

    Attributes
    ----------
    is_strict : bool
        Whether origins must be certain. If not, a subclass of ColumnTransformer is
        trusted, and a union with an unknown part is left to a trial.
    imputed_jointly : tuple of lists of origins
        The inputs of each imputer that fills a gap from the rest of the row. The
        origins hold only for rows that have no gap there.
    terms : tuple of origins
        The offsets and exposures that were met, which pass the estimator by.
    """

    is_strict = True
    imputed_jointly: tuple[list[Origin], ...] = ()
    terms: tuple[Origin, ...] = ()

    def through(self, parts: Iterable[Any], flow: Flow) -> Flow:
        """Follow columns through these parts, one after another."""
        for part in parts:
            description = describe(part, strict=True)
            if description.estimator is not part:
                self.terms += terms_of(description, flow)
                inner = (*description.transformers, description.estimator)
                flow = self.through(inner, flow)
            elif isinstance(part, str) and part == "drop":
                flow = Flow([])
            elif not is_skipped(part):
                route: Route = (*flow.route, partial(_transform, part))
                flow = replace(self._through_one(part, flow), route=route)
        return flow

    def arrive(self, part: Any, flow: Flow) -> Flow:
        """Return the columns that a part takes. A subclass may look at them here."""
        return flow

    def _through_one(self, part: Any, flow: Flow) -> Flow:
        if behaves_as(part, FeatureUnion):
            return self._through_union(part, flow)
        is_function = behaves_as(part, FunctionTransformer)
        # Such a function takes a frame in any order, and leaves it in that order.
        keeps_names = is_function and not (part.feature_names_out or part.validate)
        if is_function and part.func is None:
            return flow if keeps_names else replace(flow, names=None)
        flow, name = self.arrive(part, flow), type(part).__name__
        if isinstance(flow.origins, Opaque) or not hasattr(part, "transform"):
            return flow
        if isinstance(part, ArrayColumns):
            fits = len(flow.origins) == part.wrapper.n_features_in_
            columns = part.columns if fits else None
            own = flow if columns is None else flow.select(columns, None)
            return Flow(own.origins)
        if isinstance(part, Rebuilder):
            flow = flow.named(part.data_names)
            return Flow([_rebuilt(own, flow) for own in part.columns], part.x_names)
        is_kind = behaves_as if self.is_strict else isinstance
        if is_columns := is_kind(part, ColumnTransformer):  # it goes by name
            flow = flow.named(getattr(part, "feature_names_in_", None))
        assert isinstance(flow.origins, list)
        if not (keeps_names or _is_as_fitted(part, flow.origins, flow.names)):
            return flow.unknown(f"{name}, fitted on other columns")
        if is_columns and hasattr(part, "transformers_"):
            return self._through_columns(part, flow)
        if (origins := self.outputs_of(part, flow.origins)) is None:
            return flow.unknown(name)
        return Flow(origins, flow.names if keeps_names else None)

    def _through_columns(self, transformer: Any, flow: Flow) -> Flow:
        names = getattr(transformer, "feature_names_in_", None)
        positions = pd.Series(range(transformer.n_features_in_), index=names)
        flow = replace(flow, names=None if names is None else names.tolist())
        result: list[Origin] = []
        for name, part, keys in transformer.transformers_:
            place = transformer.output_indices_[name]
            if width := place.stop - place.start:
                own = flow.select(_selected(positions, keys), flow.names)
                outputs = self.through([part], own).of_width(width)
                result += _weighted(transformer, name, outputs)
        return Flow(result)

    def _through_union(self, union: Any, flow: Flow) -> Flow:
        outputs = [self.through([part], flow) for _, part in union.transformer_list]
        result: list[Origin] = []
        for (name, part), own in zip(union.transformer_list, outputs, strict=True):
            origins = own.origins
            if isinstance(origins, Opaque):
                if not self.is_strict or (width := _width_of(part)) is None:
                    return Flow(Opaque(flow.sources, origins.through))
                origins = own.of_width(width)
            result += _weighted(union, name, origins)
        return Flow(result)

    def outputs_of(self, part: Any, origins: list[Origin]) -> list[Origin] | None:
        """Return the origins of a single transformer's outputs, if they are known."""
        if is_own_class(part, "skrub", "TableVectorizer"):
            return self._through_vectorizer(part, origins)
        if is_own_class(part, "sklearn.impute", JOINT_IMPUTERS):
            if not pd.isna(part.missing_values):  # its gaps could not be found
                return None
            self.imputed_jointly += (origins,)
        kept = kept_columns(part, origins)
        return changed_columns(part, origins) if kept is None else kept

    def _through_vectorizer(self, vectorizer: Any, given: list[Origin]) -> list[Origin]:
        """Follow skrub's TableVectorizer, which takes each column through own steps."""
        by_output: dict[str, Origin] = {}
        for name, origin in zip(vectorizer.feature_names_in_, given, strict=True):
            outputs = vectorizer.input_to_outputs_[name]
            steps = []
            for step in vectorizer.all_processing_steps_[name]:
                # A mapping has a step for each output, which makes it single precision.
                is_mapping = isinstance(step, Mapping)
                steps += list(step.values())[:1] if is_mapping else [step]
            origins = self.through(steps, Flow([origin])).of_width(len(outputs))
            by_output.update(zip(outputs, origins, strict=True))
        return [by_output[name] for name in vectorizer.all_outputs_]


def columns_read(model: Any, X: Columns) -> frozenset[int]:
    """Return the columns of X but for those that a model's structure leaves out."""
    description = describe(model, strict=True)
    flow = Tracer().through(description.transformers, Flow.of(X))
    read = flow.named(description.adapter.inputs().reads).sources
    return read | sources_of(terms_of(description, Flow.of(X)))


def terms_of(description: Description, flow: Flow) -> tuple[Origin, ...]:
    """Return the origins of the offset and the exposure of a described model."""
    if description.link is None or description.wrapping is None:
        return ()
    data = Tracer().through(description.before_wrapping, flow)
    data = data.named(description.wrapping.rebuilder.data_names)
    return tuple(
        data.select([i], None).of_width(1)[0] for i in description.link.columns
    )


def _transform(part: Any, rows: Any) -> Any:
    return part.transform(rows)


def _rebuilt(column: RebuiltColumn, data: Flow) -> Origin:
    given = data.select(column.sources, None)
    if column.kind == "dummy":
        return Opaque(given.sources, "a group of dummies")
    origin = given.of_width(1)[0]
    if column.kind == "copy":
        return origin
    if column.function is None or not isinstance(origin, Mapped):
        is_plain = all(
            isinstance(o, Mapped) for o in given.of_width(len(column.sources))
        )
        return Derived(given.sources) if is_plain else Opaque(given.sources, "a rule")
    functions = (*origin.functions, column.function)
    return replace(origin, functions=functions, is_affine=False, may_turn=True)


def _is_as_fitted(part: Any, origins: list[Origin], names: Any) -> bool:
    """Tell whether a transformer gets the columns that it was fitted on, in order."""
    fitted = getattr(part, "feature_names_in_", None)
    if names is not None and fitted is not None:
        return list(names) == list(fitted)
    return getattr(part, "n_features_in_", len(origins)) == len(origins)


def _selected(positions: pd.Series, keys: Any) -> list[int]:
    """Return the positions that one of a ColumnTransformer's selections picks."""
    if isinstance(keys, UserList):  # a remainder that warns when read; goes with 1.6
        keys = keys.data
    if isinstance(keys, slice):
        ends = [keys.start, keys.stop]
    else:
        ends = keys = list(keys) if np.ndim(keys) else [keys]
    by_name = any(isinstance(key, str) for key in ends)
    return list(positions.loc[keys] if by_name else positions.iloc[keys])


def _width_of(transformer: Any) -> int | None:
    try:
        return len(transformer.get_feature_names_out())
    except AttributeError:  # scikit-learn's sign that a step names none
        return None


def _weighted(transformer: Any, name: str, origins: list[Origin]) -> list[Origin]:
    weight = (transformer.transformer_weights or {}).get(name)
    if weight is None:
        return origins
    return [mapped(one, partial(np.multiply, weight), True, "") for one in origins]
