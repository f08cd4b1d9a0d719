"""How a column inside a model comes from the columns of X.

Preprocessing is never imitated: rows go through its own `transform`, before and after a
step. An origin says what happens in between, which the exact NLM must know, and which
columns of X matter, which lets many steps share one `transform`.

What a transformer does to its columns follows from its type. The outputs of one that is
not known here are `Opaque`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import special
from sklearn import preprocessing as pre
from sklearn.feature_selection import SelectorMixin

from skfme._base.typing import FloatArray
from skfme._models.description import behaves_as, is_own_class

Function: TypeAlias = Callable[[FloatArray], FloatArray]

JOINT_IMPUTERS = "KNNImputer IterativeImputer"  # they read the rest of the row
_SCALERS = (pre.MaxAbsScaler, pre.MinMaxScaler, pre.RobustScaler, pre.StandardScaler)
_MONOTONE_FUNCTIONS = (
    *(np.log, np.log1p, np.log2, np.log10, np.exp, np.expm1, np.exp2, np.sqrt, np.cbrt),
    *(np.sinh, np.arcsinh, np.tanh, np.arctan, np.negative),
    *(special.log1p, special.expit),
)
_AFFINE_MAPS = """
    PCA IncrementalPCA TruncatedSVD FactorAnalysis FastICA LinearDiscriminantAnalysis
    GaussianRandomProjection SparseRandomProjection NeighborhoodComponentsAnalysis
"""
_MOST_CELLS = 2**20  # of a table that is filled only to transform one column (8 MB)


@dataclass(frozen=True)
class Mapped:
    """A monotone function of one column of X, made of `functions` applied in order.

    `has_marker` says that an imputer replaces one number on the way. The functions
    leave that out, since a single point of a path has no weight. `may_turn` says that
    one of them is the rule of a derived column, such as a square. It is then monotone
    only over some ranges, which takes a test.
    """

    source: int
    functions: tuple[Function, ...] = ()
    is_affine: bool = True
    has_marker: bool = False
    may_turn: bool = False

    @property
    def sources(self) -> frozenset[int]:
        """The columns of X that this depends on."""
        return frozenset([self.source])

    @property
    def is_single(self) -> bool:
        """Whether the number is rounded to single precision on the way."""
        return to_single in self.functions

    @property
    def is_copy(self) -> bool:
        """Whether this is the column itself, but for rounding."""
        return all(function is to_single for function in self.functions)

    def __call__(self, values: FloatArray) -> FloatArray:
        with np.errstate(all="ignore"):
            for function in self.functions:
                values = function(values)
        return values


@dataclass(frozen=True, eq=False)
class Binned:
    """A number that changes only where `inner` passes an edge, or turns NaN."""

    inner: Mapped
    edges: FloatArray

    @property
    def sources(self) -> frozenset[int]:
        """The columns of X that this depends on."""
        return self.inner.sources


@dataclass(frozen=True, eq=False)
class Mixed:
    """An affine function of other columns, as a principal component is."""

    terms: tuple["Origin", ...]
    sources: frozenset[int]
    through: str


@dataclass(frozen=True)
class Derived:
    """A column that a `PreprocessedModel` computes from several, such as a ratio."""

    sources: frozenset[int]


@dataclass(frozen=True)
class Opaque:
    """Any function of some columns of X. `through` names the transformer."""

    sources: frozenset[int]
    through: str


Origin: TypeAlias = Mapped | Binned | Mixed | Derived | Opaque


def sources_of(origins: Iterable[Origin]) -> frozenset[int]:
    """Return the columns of X that any of these depends on."""
    return frozenset().union(*(origin.sources for origin in origins))


def mapped(origin: Origin, function: Function, is_affine: bool, name: str) -> Origin:
    """Return the origin of a monotone function of a column."""
    if isinstance(origin, Mapped):
        functions = (*origin.functions, function)
        is_affine &= origin.is_affine
        return replace(origin, functions=functions, is_affine=is_affine)
    if is_affine or not isinstance(origin, Mixed):
        return origin
    return Opaque(origin.sources, f"{origin.through} and then {name}")


def _binned(origin: Origin, edges: Any, name: str) -> Origin:
    """Return the origin of a function of a column that is constant between edges."""
    if isinstance(origin, Derived) or getattr(origin, "may_turn", False):
        return Opaque(origin.sources, f"a derived column and then {name}")
    if isinstance(origin, Mapped):
        return Binned(origin, np.asarray(edges, dtype=np.float64))
    if not isinstance(origin, Mixed) or not len(edges):
        return origin
    return Opaque(origin.sources, f"{origin.through} and then {name}")


def kept_columns(transformer: Any, origins: list[Origin]) -> list[Origin] | None:
    """Follow a transformer that only scales, selects or imputes; or return None."""
    if behaves_as(transformer, *_SCALERS) and not getattr(transformer, "clip", False):
        return _each_alone(transformer, origins, is_affine=True)
    if isinstance(transformer, SelectorMixin) and is_own_class(transformer, "sklearn"):
        return [origins[i] for i in transformer.get_support(indices=True)]
    if is_own_class(transformer, "sklearn.impute", f"SimpleImputer {JOINT_IMPUTERS}"):
        return _imputed(transformer, origins)
    return None


def changed_columns(transformer: Any, origins: list[Origin]) -> list[Origin] | None:
    """Follow any other transformer that is known and holds none; or return None."""
    name = type(transformer).__name__
    if behaves_as(transformer, pre.FunctionTransformer):
        if transformer.kw_args or transformer.func not in _MONOTONE_FUNCTIONS:
            return None
        return [mapped(origin, transformer.func, False, name) for origin in origins]
    if is_own_class(transformer, "skrub", "PassThrough DropUninformative"):
        return origins
    if is_own_class(transformer, "skrub", "ToFloat ToFloat32"):
        return [mapped(origin, to_single, True, name) for origin in origins]
    if behaves_as(
        transformer, *_SCALERS, pre.PowerTransformer, pre.QuantileTransformer
    ) or is_own_class(transformer, "skrub", "SquashingScaler"):
        return _each_alone(transformer, origins, is_affine=False)
    if is_own_class(transformer, "sklearn.impute", "MissingIndicator"):
        return [_binned(origins[i], [], name) for i in transformer.features_]
    if behaves_as(transformer, pre.KBinsDiscretizer):
        return [
            _binned(origin, edges[1:-1], name)  # the outer bins have no end
            for origin, edges in zip(origins, transformer.bin_edges_, strict=True)
            for _ in range(1 if transformer.encode == "ordinal" else len(edges) - 1)
        ]
    if behaves_as(transformer, pre.Binarizer):
        return [_binned(origin, [transformer.threshold], name) for origin in origins]
    if is_own_class(transformer, "sklearn", _AFFINE_MAPS):
        mixed: Origin = Mixed(tuple(origins), sources_of(origins), name)
        return [mixed] * len(transformer.get_feature_names_out())
    if (widths := _encoded_widths(transformer)) is None:
        return None
    encoded = [o if isinstance(o, Binned) else Opaque(o.sources, name) for o in origins]
    return [encoded[i] for i in np.repeat(np.arange(len(origins)), widths)]


def _each_alone(
    transformer: Any, origins: list[Origin], is_affine: bool
) -> list[Origin]:
    name = type(transformer).__name__
    return [
        mapped(origin, partial(_transform_column, transformer, i), is_affine, name)
        for i, origin in enumerate(origins)
    ]


def _transform_column(transformer: Any, column: int, values: FloatArray) -> FloatArray:
    """Apply a transformer that takes each column alone to the values of one column."""
    n_columns, results = transformer.n_features_in_, []
    for part in np.array_split(values, 1 + len(values) * n_columns // _MOST_CELLS):
        X = np.full((len(part), n_columns), np.nan, order="F")
        X[:, column] = part
        if hasattr(transformer, "feature_names_in_"):
            X = pd.DataFrame(X, columns=transformer.feature_names_in_, copy=False)
        X = np.asarray(transformer.transform(X))
        results.append(X[:, column].astype(np.float64))
    return np.concatenate(results)


def _imputed(imputer: Any, origins: list[Origin]) -> list[Origin]:
    if not pd.isna(imputer.missing_values):
        origins = [_with_marker(origin) for origin in origins]
    flagged = imputer.indicator_.features_ if imputer.add_indicator else []
    unnamed = [f"x{i}" for i in range(len(origins))]
    inputs = getattr(imputer, "feature_names_in_", unnamed)
    outputs = imputer.get_feature_names_out()  # it drops columns that were empty
    kept = set(outputs[: len(outputs) - len(flagged)])
    return [
        *(o for o, name in zip(origins, inputs, strict=True) if name in kept),
        *(_binned(origins[i], [], "an imputer") for i in flagged),
    ]


def _with_marker(origin: Origin) -> Origin:
    if isinstance(origin, Mapped):
        return replace(origin, has_marker=True)
    return Opaque(origin.sources, "an imputer") if isinstance(origin, Mixed) else origin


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


def to_single(values: FloatArray) -> FloatArray:
    """Round numbers to single precision; one that is too large becomes infinite."""
    with np.errstate(over="ignore"):
        return values.astype(np.float32).astype(np.float64)
