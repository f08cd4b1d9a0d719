"""A user's whole model: ensembles of trees, what stands before them, and what after.

Pipelines and wrappers may nest in any way. That gives a hierarchy of parts, at whose
ends are the members, each one ensemble. Rows go down through the transformers to the
members, and the members' sums come back up through the wrappers. Last comes the link of
a `PreprocessedModel`, whose offset and exposure are called a row's *terms*.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skfme._base.typing import FloatArray, IntArray
from skfme._engines.base import ModelRefused, Unsupported
from skfme._engines.rounding import Rounding
from skfme._engines.trees.checks.guards import calling_the_model, converting_rows
from skfme._engines.trees.ensemble.kernel_arrays import Pieces
from skfme._engines.trees.model.members import NO_SUM_FOR_LABELS, TreeMember
from skfme._engines.trees.model.wrappers import Predictions, Wrapper
from skfme._engines.trees.paths.pieces import merge
from skfme._models import Description, ResponseLink, Responses, describe
from skfme._models.origins import Mapped
from skfme._models.tracing import Flow, terms_of
from skfme._table import Columns, as_table, n_rows_of


@dataclass(frozen=True, eq=False)
class _Part:
    """Transformers, and then either a member or a wrapper around further parts."""

    description: Description
    member: TreeMember | None = None
    wrapper: Wrapper | None = None
    parts: Sequence["_Part | None"] = ()  # None for an output that is not explained


class _PartPredictions(NamedTuple):
    """A part's predictions for some rows, or for the pieces of their paths."""

    predictions: Predictions
    size: int
    pieces: Pieces | None


class TreeModel:
    """Turns rows into the members' numbers, and the members' sums into responses.

    `moving` has the columns of X that a step moves along a straight line.

    Attributes
    ----------
    members : list of TreeMember
        The ensembles of trees.
    dtype : type
        The precision in which the model predicts.
    asks_pieces : bool
        Whether the trees tell only where the response jumps, so that the model must be
        asked for its value on each piece of a path.
    asks_ends : bool
        Whether the model must be asked for the response before and after a step.
    is_additive : bool
        Whether the responses are an affine function of the members' sums alone.
    """

    def __init__(
        self, responses: Responses, table: Columns, moving: frozenset[int]
    ) -> None:
        self.responses, self.members = responses, list[TreeMember]()
        self._wrappers: list[Wrapper] = []
        if any(response.time is not None for response in responses):
            raise Unsupported("the risk by a time is not a sum over trees")
        self._root = self._read(responses.model, ())
        self._link = self._root.description.link or ResponseLink()
        terms = terms_of(self._root.description, Flow.of(table))
        self._terms = [o.source for o in terms if isinstance(o, Mapped) and o.is_copy]
        if len(self._terms) < len(terms):
            raise Unsupported("the exposure or the offset is no column of X")
        gives_labels = responses.each[0].scale == "label"
        if gives_labels and not self._wrappers:
            raise Unsupported(NO_SUM_FOR_LABELS)
        for member in self.members:
            member.prepare(table, moving, None if self._wrappers else responses)
        self.asks_pieces = (
            gives_labels
            or any(member.ensemble.link is None for member in self.members)
            or any(wrapper.jumps for wrapper in self._wrappers)
        )
        is_single = any(m.ensemble.output_dtype is np.float32 for m in self.members)
        self.dtype = np.float32 if is_single else np.float64
        self._epsilon = float(np.finfo(self.dtype).eps)
        self._is_rough = is_single and any(w.is_steep for w in self._wrappers)
        self.asks_ends = self.asks_pieces or self._is_rough
        self.is_additive = (
            not (self.asks_ends or self._root.description.link)
            and all(m.link.name in ("identity", "shares") for m in self.members)
            and all(wrapper.is_mean for wrapper in self._wrappers)
        )

    def _read(self, model: Any, earlier: tuple[Any, ...], own: tuple = ()) -> _Part:
        """Return a model's part. `earlier` and `own` transformers stand before it."""
        description = describe(model, strict=True)
        if description.link is not None and self._wrappers:
            raise Unsupported("a member has an offset, exposure or y_transform")
        estimator, own = description.estimator, (*own, *description.transformers)
        description = replace(description, transformers=own)
        transformers = (*earlier, *own)
        if (wrapper := Wrapper.of(estimator)) is None:
            self.members.append(TreeMember(estimator, transformers))
            return _Part(description, self.members[-1])
        wanted = {response.output or 0 for response in self.responses}
        takes_all = bool(self._wrappers) or not wrapper.kind.startswith("MultiOutput")
        self._wrappers.append(wrapper)
        parts = [
            self._read(member, transformers, own) if takes_all or i in wanted else None
            for i, (member, own) in enumerate(wrapper.members_and_inputs())
        ]
        return _Part(description, None, wrapper, parts)

    def numbers(self, X: Any) -> list[FloatArray]:
        """Return the unrounded numbers that each member's trees read for these rows."""
        return list(self._numbers(self._root, X))

    def _numbers(self, part: _Part, X: Any) -> Iterator[FloatArray]:
        with calling_the_model():
            X = part.description.transform(X)
        if part.member is not None:
            yield part.member.numbers(X)
        for inner in filter(None, part.parts):
            yield from self._numbers(inner, X)

    def terms(self, X: Any) -> FloatArray:
        """Return the rows' offset and exposure: a column each, if the model has it."""
        if not self._terms:
            return np.empty((n_rows_of(X) or 0, 0))
        with converting_rows():
            terms = np.column_stack([*map(as_table(X).numbers, self._terms)])
        is_rate = self._link.exposure is not None
        if np.isinf(terms).any() or (is_rate and np.any(terms[:, -1] <= 0)):
            raise ModelRefused("a row's exposure or offset is out of range")
        return terms

    def refuse_moving_terms(self, positions: Iterable[int]) -> None:
        """Raise if a step changes the offset or the exposure, which no tree shows."""
        if not set(positions).isdisjoint(self._terms):
            raise Unsupported("the step moves the exposure or the offset")

    def predict(self, sums: Sequence[FloatArray], terms: FloatArray) -> FloatArray:
        """Return a column for each response, from each member's sums.

        The sums may go through the rows of `terms` several times.
        """
        return self._responses(sums, [None] * len(sums), terms)[0]

    def along(
        self, sums: Sequence[FloatArray], pieces: Sequence[Pieces], terms: FloatArray
    ) -> tuple[FloatArray, Pieces]:
        """Do the same for sums on pieces, and also return the pieces of the result."""
        values, merged = self._responses(sums, pieces, terms)
        assert merged is not None
        return values, merged

    def _responses(
        self, sums: Sequence[FloatArray], pieces: Sequence[Pieces | None], terms: Any
    ) -> tuple[FloatArray, Pieces | None]:
        link = self._link
        if link.offset is not None:  # only a booster by itself takes one
            offset = _spread(terms[:, 0], pieces[0], len(sums[0]))
            sums = [self.members[0].with_offset(sums[0], offset)]
        values, merged = self._of_estimator(sums, pieces)
        if link.inverse is not None:
            with calling_the_model(), np.errstate(all="ignore"):
                values = np.column_stack([link.inverse(own) for own in values.T])
        if link.exposure is not None:
            values = values * _spread(terms[:, -1], merged, len(values))[:, np.newaxis]
        return values, merged

    def _of_estimator(
        self, sums: Sequence[FloatArray], pieces: Sequence[Pieces | None]
    ) -> tuple[FloatArray, Pieces | None]:
        if self._root.member is not None:
            return self._root.member.responses(sums[0]), pieces[0]
        values = self._values(self._root, zip(sums, pieces, strict=True))
        with np.errstate(all="ignore"):
            prediction = values.predictions(self.responses.method)
        with calling_the_model():
            columns = [one.select(prediction, values.size) for one in self.responses]
        return np.column_stack(columns).astype(np.float64, copy=False), values.pieces

    def _values(
        self, part: _Part, found: Iterator[tuple[FloatArray, Pieces | None]]
    ) -> _PartPredictions:
        if part.wrapper is None:
            assert part.member is not None
            sums, pieces = next(found)
            return _PartPredictions(
                partial(part.member.predict, sums), len(sums), pieces
            )
        inner = [self._values(one, found) for one in part.parts if one is not None]
        members, (_, size, pieces) = [one.predictions for one in inner], inner[0]
        if pieces is not None and len(inner) > 1:
            pieces, which = merge([one.pieces for one in inner if one.pieces])
            members = [
                partial(_taken, *pair) for pair in zip(members, which, strict=True)
            ]
            size = len(pieces.stop)
        # An output that is not explained is never read, so any values will do for it.
        rest = iter(members)
        members = [members[0] if one is None else next(rest) for one in part.parts]
        predict = partial(part.wrapper.predict, members=members, n_rows=size)
        return _PartPredictions(predict, size, pieces)

    def noise(self, before: FloatArray, after: FloatArray) -> FloatArray:
        """Return the largest difference along each path that means nothing."""
        # A sum near 0 carries the rounding of its terms, unless a link hides that.
        sizes = (m.largest_value / 16 for m in self.members if m.predicts_sums)
        return Rounding(self._epsilon, max(sizes, default=0.0)).noise(before, after)

    def tolerance(self, predictions: FloatArray) -> FloatArray:
        """Return how far the model's own rounding may take it from these values."""
        n_trees = max(len(member.forest.nodes.roots) for member in self.members)
        error = self._epsilon * (8 + 4 * np.sqrt(n_trees))
        size = np.abs(predictions)
        largest = max(member.largest_value for member in self.members)
        if self._root.member is not None and self._root.description.link is None:
            link = self._root.member.link
            slope = size if link.name == "exp" else 1.0
            return error * (
                size + slope * max(largest, not self._root.member.predicts_sums)
            )
        # A wrapper's slope is not known. The size of its predictions stands for that.
        error = 0.02 if self._is_rough else max(16 * error, 1e-9)
        scale = float(self.responses.each[0].classes is not None)
        return error * (size + np.max(size, where=np.isfinite(size), initial=scale))


def _spread(by_row: FloatArray, pieces: Pieces | None, size: int) -> FloatArray:
    """Repeat one number a row for each of its pieces, or else up to `size`."""
    return np.resize(by_row, size) if pieces is None else by_row[pieces.row]


def _taken(predictions: Predictions, which: IntArray, method: str) -> Any:
    values = predictions(method)
    if isinstance(values, list):  # one array for each output
        return [own.take(which, axis=0) for own in values]
    return values.take(which, axis=0)
