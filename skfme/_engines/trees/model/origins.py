"""How each column that the trees read comes from the columns of X.

Preprocessing is never imitated: rows go through its own `transform`, before and after a
step. An origin says what happens in between, which the exact NLM must know, and which
columns of X matter, which lets many steps share one `transform`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from skfme._base.typing import FloatArray
from skfme._engines.trees.ensemble.base import to_single

Function: TypeAlias = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True)
class Mapped:
    """A monotone function of one column of X, made of `functions` applied in order.

    `has_marker` says that an imputer replaces one number on the way. The functions
    leave that out, since a single point of a path has no weight.
    """

    source: int
    functions: tuple[Function, ...] = ()
    is_affine: bool = True
    has_marker: bool = False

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
class Opaque:
    """Any function of some columns of X. `through` names the transformer."""

    sources: frozenset[int]
    through: str


Origin: TypeAlias = Mapped | Binned | Mixed | Opaque


def sources_of(origins: list[Origin]) -> frozenset[int]:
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


def binned(origin: Origin, edges: FloatArray, name: str) -> Origin:
    """Return the origin of a function of a column that is constant between edges."""
    if isinstance(origin, Mapped):
        return Binned(origin, np.asarray(edges, dtype=np.float64))
    if not isinstance(origin, Mixed) or not len(edges):
        return origin
    return Opaque(origin.sources, f"{origin.through} and then {name}")
