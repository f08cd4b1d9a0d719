"""Keeping the reading of a model between calls, for as long as the model is the same.

A reading belongs to one model object, and goes when that does. It is stored here, never
on the model or on an explainer, so it is never pickled.
"""

import weakref
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

from skfme._engines.trees.ensemble.base import Ensemble
from skfme._engines.trees.ensemble.forest import Forest
from skfme._engines.trees.readers import find_reader

_KEPT: dict[int, "Reading"] = {}


@dataclass(eq=False)
class Reading:
    """A model's trees, what was derived from them, and how to know the model again.

    Attributes
    ----------
    attributes, state : list
        The model's attributes, and what its reader adds to notice an edit in place. The
        objects are held, so that no new one can take the identity of an old one.
    passed : set
        What the reading has been checked for.
    """

    ensemble: Ensemble
    attributes: list[Any]
    state: list[Any]
    passed: set[Hashable] = field(default_factory=set)
    _packed: tuple[tuple[int, ...], Forest] | None = None

    def forest(self, channels: Sequence[int]) -> Forest:
        """Return the packed trees of these channels. The last result is kept."""
        packed = self._packed
        if packed is None or packed[0] != tuple(channels):
            forest = Forest(self.ensemble.of_channels(channels))
            packed = self._packed = tuple(channels), forest
        return packed[1]

    def discard(self) -> None:
        """Make sure that the model is read again."""
        self.attributes = []


def reading_of(model: Any) -> Reading:
    """Return the kept reading of a model if that has not changed, or else a new one."""
    reader, attributes = find_reader(model), list(vars(model).values())
    kept = _KEPT.get(id(model))
    # A model that was refitted may be one that the reader refuses, and has no state.
    if (
        kept is not None
        and _is_same(kept.attributes, attributes)
        and _is_same(kept.state, reader.state(model))
    ):
        return kept
    reading = Reading(reader.read(model), attributes, reader.state(model))
    if id(model) not in _KEPT:
        weakref.finalize(model, _KEPT.pop, id(model), None)
    _KEPT[id(model)] = reading
    return reading


def _is_same(old: list[Any], new: list[Any]) -> bool:
    return len(old) == len(new) and all(
        a is b
        or (type(a) in (int, float, str, bytes) and type(b) is type(a) and a == b)
        for a, b in zip(old, new, strict=True)
    )
