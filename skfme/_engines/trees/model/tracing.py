"""Following the columns of X through the transformers that stand before the trees.

What a transformer does to its columns follows from its type. The outputs of one that is
not known here are `Opaque`, which matters only if a path leads through them.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import special
from sklearn import preprocessing as pre
from sklearn.compose import ColumnTransformer
from sklearn.feature_selection import SelectorMixin
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils.validation import validate_data

from skfme._base.typing import FloatArray, IntArray
from skfme._engines.base import ModelRefused
from skfme._engines.trees.checks.guards import calling_the_model, is_own_class
from skfme._engines.trees.ensemble.base import to_single
from skfme._engines.trees.model.origins import (
    Binned,
    Mapped,
    Mixed,
    Opaque,
    Origin,
    binned,
    mapped,
    sources_of,
)
from skfme._models import behaves_as, is_skipped, unfreeze
from skfme._models.inputs import select_columns
from skfme._table import Columns

# The origin of each column, or one origin for an unknown number of them.
Flow: TypeAlias = list[Origin] | Opaque
# The columns' names while they are still those of X, which may come in any order.
Names: TypeAlias = list[Hashable] | None

_SCALERS = (pre.MaxAbsScaler, pre.MinMaxScaler, pre.RobustScaler, pre.StandardScaler)
_MONOTONE_FUNCTIONS = (
    *(np.log, np.log1p, np.log2, np.log10, np.exp, np.expm1, np.exp2, np.sqrt, np.cbrt),
    *(
        np.sinh,
        np.arcsinh,
        np.tanh,
        np.arctan,
        np.negative,
        special.log1p,
        special.expit,
    ),
)
_AFFINE_MAPS = """
    PCA IncrementalPCA TruncatedSVD FactorAnalysis FastICA LinearDiscriminantAnalysis
    GaussianRandomProjection SparseRandomProjection NeighborhoodComponentsAnalysis
"""
_MOST_CELLS = 2**20


@dataclass(frozen=True, eq=False)
class ArrayColumns:
    """What bagging and AdaBoost do to X for a member: make an array, take columns."""

    wrapper: Any
    columns: IntArray | None

    def transform(self, X: Any) -> Any:
        """Return what the member is given."""
        rules = {"accept_sparse": "csr", "dtype": None, "ensure_all_finite": False}
        X = validate_data(self.wrapper, X, reset=False, **rules)
        return X if self.columns is None else X[:, self.columns]


class Trace:
    """The origins of the columns that some transformers make of X.

    Attributes
    ----------
    imputed_jointly : list of lists of origins
        The inputs of each imputer that fills a gap from the rest of the row. The
        origins hold only for rows that have no gap there.
    """

    def __init__(self, transformers: Sequence[Any], table: Columns) -> None:
        self.imputed_jointly: list[list[Origin]] = []
        flow: Flow = [Mapped(position) for position in range(len(table.names))]
        names = table.names if table.has_names else None
        self._flow = self._through_all(transformers, flow, names)

    def origins(self, columns: IntArray) -> list[Origin]:
        """Return the origins of these columns."""
        if isinstance(self._flow, Opaque):
            return [self._flow] * len(columns)
        if columns.max(initial=-1) >= len(self._flow):
            raise ModelRefused("the rows have fewer columns than the model reads")
        return [self._flow[column] for column in columns.tolist()]

    def _through_all(
        self, transformers: Sequence[Any], flow: Flow, names: Names
    ) -> Flow:
        for transformer in map(unfreeze, transformers):
            if isinstance(flow, Opaque):
                break
            if not is_skipped(transformer):
                flow = self._through(transformer, flow, names)
                names = names if _keeps_names(transformer) else None
        return flow

    def _through(self, transformer: Any, flow: list[Origin], names: Names) -> Flow:
        name = type(transformer).__name__
        if behaves_as(transformer, Pipeline):
            return self._through_all([s for _, s in transformer.steps], flow, names)
        if behaves_as(transformer, ColumnTransformer):
            return self._through_columns(transformer, flow, names)
        if isinstance(transformer, ArrayColumns):
            columns = transformer.columns
            fits = len(flow) == transformer.wrapper.n_features_in_
            return [flow[i] for i in columns] if fits and columns is not None else flow
        if behaves_as(transformer, FeatureUnion):
            return self._through_union(transformer, flow, names)
        if _keeps_names(transformer) or _is_as_fitted(transformer, flow, names):
            if is_own_class(transformer, "skrub", "TableVectorizer"):
                return self._through_vectorizer(transformer, flow)
            if is_own_class(
                transformer, "sklearn.impute", "KNNImputer IterativeImputer"
            ):
                if not pd.isna(transformer.missing_values):
                    return Opaque(sources_of(flow), name)
                self.imputed_jointly.append(flow)
                return _through_imputer(transformer, flow)
            return _through_single(transformer, flow)
        return Opaque(sources_of(flow), f"{name}, fitted on other columns")

    def _through_columns(
        self, transformer: Any, flow: list[Origin], names: Names
    ) -> Flow:
        inputs = getattr(transformer, "feature_names_in_", None)
        if names is not None and inputs is not None:  # it goes by name, in any order
            by_name = dict(zip(names, flow, strict=True))
            flow = [by_name.get(name, Opaque(frozenset(), "")) for name in inputs]
        elif len(flow) != transformer.n_features_in_:
            return Opaque(
                sources_of(flow), "ColumnTransformer, fitted on other columns"
            )
        positions = pd.Series(np.arange(len(flow)), index=inputs)
        result: list[Origin] = []
        for name, part, keys in transformer.transformers_:
            place = transformer.output_indices_[name]
            if place.stop > place.start:
                own = select_columns(positions, keys)
                own_names = None if inputs is None else own.index.tolist()
                outputs = self._through_all([part], [flow[i] for i in own], own_names)
                width = place.stop - place.start
                result += _weighted(transformer, name, _of_width(outputs, width))
        return result

    def _through_union(self, union: Any, flow: list[Origin], names: Names) -> Flow:
        result: list[Origin] = []
        for name, part in union.transformer_list:
            outputs = [] if part == "drop" else self._through_all([part], flow, names)
            if isinstance(outputs, Opaque):
                try:
                    outputs = _of_width(outputs, len(part.get_feature_names_out()))
                except AttributeError:  # scikit-learn's sign that a step names none
                    return Opaque(sources_of(flow), type(part).__name__)
            result += _weighted(union, name, outputs)
        return result

    def _through_vectorizer(self, vectorizer: Any, flow: list[Origin]) -> Flow:
        """Follow skrub's TableVectorizer, which takes each column through own steps."""
        by_output: dict[str, Origin] = {}
        for name, origin in zip(vectorizer.feature_names_in_, flow, strict=True):
            outputs = vectorizer.input_to_outputs_[name]
            steps = []
            for step in vectorizer.all_processing_steps_[name]:
                # A mapping has a step for each output, which makes it single precision.
                is_mapping = isinstance(step, Mapping)
                steps += list(step.values())[:1] if is_mapping else [step]
            origins = _of_width(self._through_all(steps, [origin], None), len(outputs))
            by_output.update(zip(outputs, origins, strict=True))
        return [by_output[name] for name in vectorizer.all_outputs_]


def _through_single(transformer: Any, flow: list[Origin]) -> Flow:
    """Follow a transformer that holds no others."""
    name = type(transformer).__name__
    if behaves_as(transformer, pre.FunctionTransformer):
        if transformer.func is None:
            return flow
        if not transformer.kw_args and transformer.func in _MONOTONE_FUNCTIONS:
            return [mapped(origin, transformer.func, False, name) for origin in flow]
    if is_own_class(transformer, "skrub", "PassThrough DropUninformative"):
        return flow
    if is_own_class(transformer, "skrub", "ToFloat ToFloat32"):
        return [mapped(origin, to_single, True, name) for origin in flow]
    is_scaler = behaves_as(transformer, *_SCALERS)
    if (
        is_scaler
        or behaves_as(transformer, pre.PowerTransformer, pre.QuantileTransformer)
        or is_own_class(transformer, "skrub", "SquashingScaler")
    ):
        is_affine = is_scaler and not getattr(transformer, "clip", False)
        return [
            mapped(origin, partial(_transform_column, transformer, i), is_affine, name)
            for i, origin in enumerate(flow)
        ]
    if isinstance(transformer, SelectorMixin) and is_own_class(
        transformer, "sklearn.feature_sel"
    ):
        return [flow[i] for i in transformer.get_support(indices=True)]
    if is_own_class(transformer, "sklearn.impute", "SimpleImputer"):
        return _through_imputer(transformer, flow)
    if is_own_class(transformer, "sklearn.impute", "MissingIndicator"):
        return [binned(flow[i], np.zeros(0), name) for i in transformer.features_]
    if behaves_as(transformer, pre.KBinsDiscretizer):
        return _through_bins(transformer, flow)
    if behaves_as(transformer, pre.Binarizer):
        edge = np.array([transformer.threshold])
        return [binned(origin, edge, name) for origin in flow]
    if is_own_class(transformer, "sklearn", _AFFINE_MAPS):
        mixed = Mixed(tuple(flow), sources_of(flow), name)
        return [mixed] * len(transformer.get_feature_names_out())
    if (widths := _encoded_widths(transformer)) is not None:
        encoded = [
            o if isinstance(o, Binned) else Opaque(o.sources, name) for o in flow
        ]
        return [encoded[i] for i in np.repeat(np.arange(len(flow)), widths)]
    return Opaque(sources_of(flow), name)


def _through_imputer(imputer: Any, flow: list[Origin]) -> Flow:
    if not pd.isna(imputer.missing_values):
        flow = [_with_marker(origin) for origin in flow]
    flagged = imputer.indicator_.features_ if imputer.add_indicator else []
    inputs = getattr(imputer, "feature_names_in_", [f"x{i}" for i in range(len(flow))])
    outputs = imputer.get_feature_names_out()  # it drops columns that were empty
    kept = set(outputs[: len(outputs) - len(flagged)])
    return [
        *(origin for origin, name in zip(flow, inputs, strict=True) if name in kept),
        *(binned(flow[i], np.zeros(0), "an imputer") for i in flagged),
    ]


def _with_marker(origin: Origin) -> Origin:
    if isinstance(origin, Mapped):
        return replace(origin, has_marker=True)
    return Opaque(origin.sources, "an imputer") if isinstance(origin, Mixed) else origin


def _through_bins(discretizer: Any, flow: list[Origin]) -> Flow:
    result = []
    for origin, edges in zip(flow, discretizer.bin_edges_, strict=True):
        n_outputs = 1 if discretizer.encode == "ordinal" else len(edges) - 1
        result += [binned(origin, edges[1:-1], "KBinsDiscretizer")] * n_outputs
    return result


def _encoded_widths(encoder: Any) -> list[int] | int | None:
    """Return how many outputs an encoder gives each input, or None if it is none."""
    if behaves_as(encoder, pre.OrdinalEncoder):
        return 1
    if behaves_as(encoder, pre.TargetEncoder):
        return len(encoder.encodings_) // encoder.n_features_in_
    if not behaves_as(encoder, pre.OneHotEncoder):
        return None
    nothing = [None] * len(encoder.categories_)
    pooled = getattr(encoder, "infrequent_categories_", nothing)
    dropped = nothing if encoder.drop_idx_ is None else encoder.drop_idx_
    return [
        len(labels) - (0 if rare is None else len(rare) - 1) - (drop is not None)
        for labels, rare, drop in zip(encoder.categories_, pooled, dropped, strict=True)
    ]


def _transform_column(transformer: Any, column: int, values: FloatArray) -> FloatArray:
    """Apply a transformer that takes each column alone to the values of one column."""
    n_columns, results = transformer.n_features_in_, []
    for part in np.array_split(values, 1 + len(values) * n_columns // _MOST_CELLS):
        X = np.full((len(part), n_columns), np.nan, order="F")
        X[:, column] = part
        if hasattr(transformer, "feature_names_in_"):
            X = pd.DataFrame(X, columns=transformer.feature_names_in_, copy=False)
        with calling_the_model():
            X = transformer.transform(X)
        results.append(np.asarray(X)[:, column].astype(np.float64))
    return np.concatenate(results)


def _keeps_names(transformer: Any) -> bool:
    """Tell whether a frame comes out with the names and the order that it came with."""
    transformer = unfreeze(transformer)
    if behaves_as(transformer, Pipeline):
        return all(_keeps_names(step) for _, step in transformer.steps)
    if behaves_as(transformer, pre.FunctionTransformer):
        return transformer.feature_names_out is None and not transformer.validate
    return is_skipped(transformer)


def _is_as_fitted(transformer: Any, flow: list[Origin], names: Names) -> bool:
    """Tell whether a transformer gets the columns that it was fitted on, in order."""
    inputs = getattr(transformer, "feature_names_in_", None)
    if names is not None and inputs is not None:
        return names == list(inputs)
    return getattr(transformer, "n_features_in_", len(flow)) == len(flow)


def _of_width(flow: Flow, width: int) -> list[Origin]:
    if isinstance(flow, Opaque):
        return [flow] * width
    if len(flow) != width:
        return [Opaque(sources_of(flow), "a step that adds or drops columns")] * width
    return flow


def _weighted(transformer: Any, name: str, origins: list[Origin]) -> list[Origin]:
    weight = (transformer.transformer_weights or {}).get(name)
    if weight is None:
        return origins
    return [
        mapped(origin, partial(np.multiply, weight), True, "") for origin in origins
    ]
