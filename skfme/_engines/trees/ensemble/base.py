"""What a reader makes of a model, whichever library it comes from."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from skfme._base.typing import FloatArray, IntArray


class TreeArrays(NamedTuple):
    """One tree, with an entry for each node in each array. The root is node 0.

    A node whose `left` is negative is a leaf. Its row of `value` is added to the sums,
    starting at the tree's `channel`. Elsewhere a number goes left if it is at most the
    `threshold`. A node in `categories` splits on category codes instead, and sends the
    listed ones right.
    """

    feature: np.ndarray
    threshold: np.ndarray
    left: np.ndarray
    right: np.ndarray
    missing_left: np.ndarray
    value: np.ndarray
    channel: int = 0
    categories: dict[int, IntArray] | None = None

    def sending_left(self, categories: dict[int, IntArray]) -> "TreeArrays":
        """Return this tree with category splits that send the listed codes left."""
        if not categories:
            return self
        nodes = list(categories)
        left, right = self.left.copy(), self.right.copy()
        missing_left = self.missing_left.astype(bool)
        left[nodes], right[nodes] = self.right[nodes], self.left[nodes]
        missing_left[nodes] = ~missing_left[nodes]
        return self._replace(
            left=left, right=right, missing_left=missing_left, categories=categories
        )


class Link(NamedTuple):
    """The function from the sums of the leaves to the predictions, by channel.

    The sums are first divided by `divisor`. "shares" leaves them at that, as does
    "identity", and says that they are a forest's class probabilities.
    """

    name: Literal["identity", "shares", "exp", "logistic", "softmax", "sort"]
    divisor: float = 1.0

    @property
    def mixes_channels(self) -> bool:
        """Whether one channel's prediction depends on the sums of the others."""
        return self.name in ("softmax", "sort")

    def __call__(self, sums: FloatArray) -> FloatArray:
        """Return the predictions for sums of shape (n_rows, n_channels)."""
        values = sums if self.divisor == 1 else sums / self.divisor
        with np.errstate(over="ignore"):
            if self.name == "exp":
                return np.exp(values)
            if self.name == "logistic":  # in place, since curves have millions of sums
                result = np.negative(values)
                np.exp(result, out=result)
                result += 1
                return np.reciprocal(result, out=result)
        if self.name == "softmax":
            powers = np.ascontiguousarray(values.T)  # NumPy is slow along short rows
            powers = np.exp(powers - powers.max(axis=0))
            return (powers / powers.sum(axis=0)).T
        return np.sort(values, axis=1) if self.name == "sort" else values


def _as_given(values: FloatArray, columns: IntArray) -> FloatArray:
    """Return numbers as a model compares them if it works in double precision."""
    return values


@dataclass(frozen=True)
class Ensemble:
    """Trees whose leaves are summed by channel, from a base, and put through a link.

    A channel is one class or output. An ensemble holds no reference to its model, so
    that keeping it does not keep the model alive.

    Attributes
    ----------
    link : Link or None
        None if the trees tell only where the prediction jumps, and not its value.
    numbers : callable
        Takes the model, what it would be given, and some of its columns. Returns those
        columns as floats: unrounded, and with categories as the model's codes.
    compared : callable
        Takes such floats and their columns, and returns them as the model compares
        them: rounded to its precision, and NaN for whatever it takes as missing.
    input_dtype, output_dtype : type
        The precisions in which the model compares and predicts.
    classes_per_output : int
        For a forest of classifiers, the channels that each output takes. Otherwise 0.
    reads_by_column : bool
        Whether the numbers of a column are the same whatever the others hold.
    unread_columns : sequence of int
        Columns that the model takes as categories or text, and the trees do not show.
    predicts_labels : bool
        Whether `predict` gives a class, although the model may not list its classes.
    """

    trees: list[TreeArrays]
    base: FloatArray
    link: Link | None
    numbers: Callable[[Any, Any, IntArray], FloatArray]
    compared: Callable[[FloatArray, IntArray], FloatArray] = _as_given
    input_dtype: type = np.float64
    output_dtype: type = np.float64
    classes_per_output: int = 0
    reads_by_column: bool = True
    unread_columns: Sequence[int] = ()
    predicts_labels: bool = False

    @cached_property
    def categorical(self) -> list[int]:
        """The columns that are split as categories."""
        return sorted(
            {int(t.feature[node]) for t in self.trees for node in t.categories or ()}
        )

    def of_channels(self, channels: Sequence[int]) -> "Ensemble":
        """Return the ensemble that has only these channels, in ascending order."""
        if len(channels) == len(self.base):
            return self
        trees = []
        for tree in self.trees:
            own = range(tree.channel, tree.channel + tree.value.shape[1])
            if kept := [channel for channel in channels if channel in own]:
                value = tree.value[:, [own.index(channel) for channel in kept]]
                trees.append(
                    tree._replace(value=value, channel=channels.index(kept[0]))
                )
        return replace(self, trees=trees, base=self.base[list(channels)])

    def of_columns(self, columns: IntArray) -> "Ensemble":
        """Return the ensemble of the trees that split on any of these columns."""
        trees = [
            t for t in self.trees if np.isin(t.feature[t.left >= 0], columns).any()
        ]
        return replace(self, trees=trees)


def bits(words: Sequence[int] | np.ndarray) -> IntArray:
    """Return the positions of the set bits in 32-bit words, lowest first."""
    octets = np.ascontiguousarray(words, dtype="<u4").view(np.uint8)
    return np.flatnonzero(np.unpackbits(octets, bitorder="little"))


def checksum(array: np.ndarray) -> int:
    """Return a number that changes with an array's memory, also if items swap places.

    A CRC takes five times as long as reading the memory, so all but the end of a large
    array is first summed in rows. Their length is prime, so that edits rarely cancel.
    """
    octets = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    n_summed = max(0, len(octets) // (8 * 509) - 2) * 8 * 509
    result = zlib.crc32(octets[n_summed:].data)
    if n_summed:
        rows = octets[:n_summed].view(np.uint64).reshape(-1, 509)
        result = zlib.crc32(rows.sum(axis=0), result)
    return result
