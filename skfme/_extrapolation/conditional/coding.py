"""Rows of any kind as the arrays that the conditional check's models read."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.stats import rankdata

from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._table import Kind, Table
from skfme._table.encoding import MISSING_LABEL, Encoding
from skfme._table.schema import Schema

N_FOLDS = 3
# Trees split on so many quantiles of a number, which is quicker than on its values.
_N_BINS = 64
# Labels past the most frequent ones, or held by very few rows, count as one label.
_MOST_LEVELS = 250
_FEWEST_ROWS = 5


class OtherFeatures(NamedTuple):
    """The other features of some rows, and the fold that scores each row.

    `numbers` are in SDs, with no missing value, and `bins` has their coarse ranks.
    `codes` has the labels, numbered from 0 to less than the column's `n_codes`.
    """

    numbers: FloatArray
    bins: IntArray
    codes: IntArray
    n_codes: list[int]
    folds: IntArray

    def take(self, rows: BoolArray) -> "OtherFeatures":
        """Return some of the rows."""
        numbers, bins, codes, n_codes, folds = self
        return OtherFeatures(
            numbers[rows], bins[rows], codes[rows], n_codes, folds[rows]
        )

    def held_out(self) -> Iterator[tuple[int, BoolArray]]:
        """Yield each fold that scores any of these rows, and which."""
        for fold in np.unique(self.folds).tolist():
            yield fold, self.folds == fold

    def label_scores(self, target: np.ndarray) -> list[FloatArray]:
        """Return a number for each label, so that labels with like targets are near."""
        columns = zip(self.codes.T, self.n_codes, strict=True)
        return [associate(codes, n, target).scores for codes, n in columns]

    def scored_labels(self, scores: list[FloatArray]) -> list[FloatArray]:
        """Return the columns of labels as those numbers."""
        return [own[codes] for own, codes in zip(scores, self.codes.T, strict=True)]

    def for_trees(self, scores: list[FloatArray], *more: FloatArray) -> np.ndarray:
        """Return the columns that trees split on, and a constant in case of none."""
        columns = [self.bins, *self.scored_labels(scores), *more]
        return np.column_stack([*columns, np.zeros(len(self.folds))]).astype(np.float32)


class CodedRows(NamedTuple):
    """Numbers in SDs (NaN where missing), their bins, and labels numbered from 0."""

    numbers: FloatArray
    bins: IntArray
    codes: IntArray

    def in_fixed_order(self) -> "CodedRows":
        """Return the rows sorted, so that the order they came in cannot matter."""
        keys = [np.zeros(len(self.numbers)), *self.numbers.T, *self.codes.T]
        order = np.lexsort(keys)
        return CodedRows(self.numbers[order], self.bins[order], self.codes[order])

    def folds(self, spread_copies: bool = False) -> IntArray:
        """Return each row's fold, which its values alone decide.

        A training row that is explained later so finds the fold that held it out, in
        whatever order or batch it comes. In fitting, copies of one row are spread over
        the folds, or a table of a few repeated rows would hide each from its own fold.
        """
        key = np.zeros(len(self.numbers), dtype=np.uint64)
        # Rounded, so that single and double precision give the same fold.
        numbers = np.rint(np.clip(np.nan_to_num(self.numbers, nan=99), -99, 99) * 100)
        for column in (*numbers.T.astype(np.int64), *self.codes.T):
            key = pd.util.hash_array(key ^ pd.util.hash_array(column))
        copy = pd.Series(key).groupby(key).cumcount().to_numpy() if spread_copies else 0
        return ((key % np.uint64(N_FOLDS)).astype(np.intp) + copy) % N_FOLDS


@dataclass(frozen=True)
class RowCoding:
    """An `Encoding`, and the edges of each numeric column's bins."""

    encoding: Encoding
    edges: list[FloatArray]

    @classmethod
    def learn(cls, table: Table, schema: Schema) -> "RowCoding":
        """Measure a sample of the training rows."""
        kinds: list[Kind] = [
            "categorical" if i in schema.coded else kind
            for i, kind in enumerate(schema.kinds)
        ]
        encoding = Encoding.learn(table, kinds, _MOST_LEVELS, _FEWEST_ROWS)
        return cls(encoding, [_edges(column) for column in encoding.numbers(table).T])

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "RowCoding":
        """Rebuild it from `to_state`."""
        return cls(Encoding(**state["encoding"]), state["edges"])

    def to_state(self) -> dict[str, Any]:
        """Return it as plain data."""
        return {"encoding": dict(vars(self.encoding)), "edges": self.edges}

    @property
    def positions(self) -> list[int]:
        """The columns that it reads."""
        return sorted([*self.encoding.measured, *self.encoding.labelled])

    def read(self, table: Table) -> CodedRows:
        """Return a table's rows as arrays. A missing value has bin or code 0."""
        numbers = self.encoding.numbers(table)
        bins = np.zeros(numbers.shape, dtype=np.intp)
        for i, (column, edges) in enumerate(zip(numbers.T, self.edges, strict=True)):
            bins[:, i] = np.where(
                np.isnan(column), 0, np.searchsorted(edges, column) + 1
            )
        codes = self.encoding.codes(table).astype(np.intp) - MISSING_LABEL
        return CodedRows(numbers, bins, codes)

    def values(self, rows: CodedRows, position: int) -> FloatArray:
        """Return one column's numbers, or the codes of its labels."""
        if position in self.encoding.labelled:
            return rows.codes[:, self.encoding.labelled.index(position)].astype(float)
        return rows.numbers[:, self.encoding.measured.index(position)]

    def groups(self, rows: CodedRows, position: int) -> IntArray:
        """Return one column's labels, or its deciles and a group for missing values."""
        values = self.values(rows, position)
        if position in self.encoding.labelled:
            return values.astype(np.intp)
        shares = rankdata(values, nan_policy="omit") / (np.isfinite(values).sum() + 1)
        return np.nan_to_num(10 * shares, nan=10).astype(np.intp)

    def others(self, rows: CodedRows, position: int, folds: IntArray) -> OtherFeatures:
        """Return all columns but one."""
        measured = np.not_equal(self.encoding.measured, position)
        labelled = np.not_equal(self.encoding.labelled, position)
        n_codes = np.array([len(levels) + 2 for levels in self.encoding.levels], int)
        return OtherFeatures(
            np.nan_to_num(rows.numbers[:, measured]),
            rows.bins[:, measured],
            rows.codes[:, labelled],
            n_codes[labelled].tolist(),
            folds,
        )


def _edges(values: FloatArray) -> FloatArray:
    """Return cuts between distinct values, so that no rounding moves one across."""
    ordered = np.sort(values[np.isfinite(values)])
    distinct = np.unique(ordered)
    cuts = (distinct[:-1] + distinct[1:]) / 2
    if len(cuts) < _N_BINS:
        return cuts
    quantiles = ordered[np.arange(1, _N_BINS) * len(ordered) // _N_BINS]
    return np.unique(cuts[np.minimum(np.searchsorted(cuts, quantiles), len(cuts) - 1)])


class Association(NamedTuple):
    """The squared canonical correlation beyond chance, and the groups' scores.

    A group's score is its mean of the target. For labels it is the mean of the weighted
    sum of their indicators that differs most between the groups.
    """

    strength: float
    scores: FloatArray


def associate(groups: IntArray, n_groups: int, target: np.ndarray) -> Association:
    """Relate groups of rows to a target of floats, or of labels numbered from 0."""
    sizes = np.bincount(groups, minlength=n_groups)
    if target.dtype.kind == "f":
        standard = (target - target.mean()) / (target.std() or 1)
        sums = np.bincount(groups, standard, n_groups)[:, np.newaxis]
    else:
        shape = n_groups, target.max() + 1
        counts = sparse.coo_array((np.ones(len(groups)), (groups, target)), shape)
        shares = np.bincount(target) / len(target)
        surplus = counts.toarray() - np.outer(sizes, shares)
        sums = surplus[:, shares > 0] / np.sqrt(shares[shares > 0])
    roots = np.sqrt(np.maximum(sizes, 1))
    scaled = sums / roots[:, np.newaxis]
    left, singular, _ = np.linalg.svd(scaled, full_matrices=False)
    # The largest singular value of a matrix of noise is near the sum of these roots.
    chance = (np.sqrt(np.count_nonzero(sizes)) + np.sqrt(sums.shape[1])) ** 2
    strength = (singular[0] ** 2 - chance) / len(groups)
    return Association(float(strength), left[:, 0] * singular[0] / roots)
