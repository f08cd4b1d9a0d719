"""Rows, and the points that a step moves them to, as matrices of the same columns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skfme._base.typing import BoolArray, FloatArray
from skfme._table import Kind, Table
from skfme._table.encoding import GAP, OTHER, Encoding

# A label beyond a column's most frequent ones gets no column.
_MOST_LEVELS = 50
# A label that is rarer than this gets no column, unless a step moves rows to it.
_FEWEST_ROWS = 5
# Of more columns, those that are least correlated with the stepped ones are left out.
_MOST_COLUMNS = 100


class Design(NamedTuple):
    """Matrices without gaps. `stepped` marks the columns of the stepped features."""

    rows: FloatArray
    moved: FloatArray
    stepped: BoolArray


def encode(
    rows: Table, moved: Table, kinds: list[Kind], stepped: Sequence[int]
) -> Design:
    """Return the rows and the moved points as numbers.

    Numbers and dates are in SDs from their median. A missing one is at the median, and
    has a flag. Labels are one-hot. Columns of other kinds are left out. `stepped` holds
    the positions of the features that the step changes.
    """
    encoding = Encoding.learn(rows, kinds, _MOST_LEVELS, _FEWEST_ROWS)
    levels = [
        list(dict.fromkeys(own + _frequent_labels(moved, i))) if i in stepped else own
        for i, own in zip(encoding.labelled, encoding.levels, strict=True)
    ]
    encoding = replace(encoding, levels=levels)
    own, features, roles = encoding.matrix(rows)
    points = encoding.matrix(moved).values
    is_needed = np.where(roles == GAP, own.any(0) | points.any(0), roles != OTHER)
    # Boosting breaks ties by the order of the columns, so that order has to stay.
    columns = np.flatnonzero(is_needed)[np.argsort(roles[is_needed], kind="stable")]
    is_stepped = np.isin(features, stepped)
    columns = columns[_most_relevant(own[:, columns], is_stepped[columns])]
    return Design(own.take(columns, 1), points.take(columns, 1), is_stepped[columns])


def _frequent_labels(table: Table, position: int) -> list[Any]:
    labels, counts = table.labels(position)
    frequent = np.argsort(-counts, kind="stable")[:_MOST_LEVELS]
    return [labels[i] for i in frequent if counts[i]]


def _most_relevant(matrix: FloatArray, is_stepped: BoolArray) -> Any:
    if matrix.shape[1] <= _MOST_COLUMNS:
        return slice(None)
    centred = matrix - matrix.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    centred /= np.where(lengths > 0, lengths, 1)
    relevance = np.abs(centred[:, is_stepped].T @ centred).max(axis=0, initial=0)
    relevance[is_stepped] = np.inf
    return np.sort(np.argsort(-relevance, kind="stable")[:_MOST_COLUMNS])
