"""For one term of a sum, the weights under which the rows stand for its edited rows."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._inference.debiased.balancing import (
    Balance,
    RowBasis,
    comparable_points,
    eligible_rows,
    group_log_shares,
    imbalance,
)
from skfme._inference.debiased.design import Design, encode
from skfme._inference.estimand import AS_GIVEN, Estimand
from skfme._table import Kind, as_table, factorize
from skfme._table.grouping import grouping_columns

# The data give a step little support if its points have fewer effective rows than this,
# if those are a smaller share of the rows that could serve, or if a larger share of the
# points lies beyond them.
_FEWEST_ROWS, _LEAST_SHARE, _MOST_OUTSIDE = 20, 0.1, 0.2
# Half as many rows do if they are this share of all, as in the arm of a small trial.
_ARM_SHARE = 0.2

# Finding the libraries that start threads takes longer than a small fit.
_thread_pools = cache(ThreadpoolController)


@dataclass(frozen=True)
class Term:
    """One mean of a sum. Equal terms have the same weights, as in a table of contrasts.

    `stepped` holds the features that the sum's steps change.
    """

    key: Hashable
    stepped: tuple[int, ...]
    used_bits: bytes
    used: BoolArray = field(compare=False)

    @classmethod
    def of(cls, estimand: Estimand) -> list[list["Term"]]:
        """Return the terms of each sum."""
        return [
            [
                cls(key, own.stepped, np.packbits(own.used).tobytes(), own.used)
                for key in keys
            ]
            for own, keys in zip(estimand.sums, estimand.keys, strict=True)
        ]


class RowWeights(NamedTuple):
    """A sparse row of weights for each group, and how well they serve that group.

    `overlap` is the column of that name. `is_thin` says that the data give the term
    little support. `imbalance` is that of all groups, and `inflation` as in `Balance`.
    """

    weights: Any
    overlap: FloatArray
    is_thin: BoolArray
    imbalance: float
    inflation: FloatArray


@dataclass(frozen=True)
class Balancer:
    """All that a worker needs.

    `by_columns` are the features whose values decide the groups, if any are known to.
    """

    estimand: Estimand
    folds: IntArray
    kinds: list[Kind]
    by_columns: list[int] | None
    share_classifiers: bool

    def weigh(self, term: Term) -> RowWeights:
        """Return the weights of one term."""
        estimand, n_groups = self.estimand, self.estimand.shape[0]
        found = RowWeights(
            estimand.shares(term.used),
            np.ones(n_groups),
            np.zeros(n_groups, dtype=bool),
            0,
            np.ones(n_groups),
        )
        stays = stays_in_group(self.by_columns, term.stepped)
        # The rows as given stand for themselves.
        if not term.used.any() or (stays and term.key == AS_GIVEN):
            return found
        # One thread is the fastest for fits this small, and keeps results repeatable.
        with _thread_pools().limit(limits=1):
            return self._balanced(term, stays, found)

    def _balanced(self, term: Term, stays: bool, found: RowWeights) -> RowWeights:
        estimand, weights = self.estimand, self.estimand.weights
        origin = np.flatnonzero(term.used)
        moved = estimand.evaluator.read(as_table(estimand.edits[term.key].end(origin)))
        design = encode(estimand.table, moved, self.kinds, term.stepped)
        entries = [(np.empty(0), np.empty(0, np.intp), np.empty(0, np.intp))]
        # A number that is set to one value is shown by the rows that hold it, as a
        # label is. If those are enough, it is no fault that the others weigh little.
        held, ends = design.rows[:, design.stepped], design.moved[:, design.stepped]
        holds = np.all(held == ends[0], axis=1) & np.all(ends == ends[0])
        for group, rows, sources, own in self._by_group(design, origin, stays):
            if own is None:
                found.overlap[group], found.is_thin[group] = 0, True
                continue
            entries.append((own.weights, np.full(len(rows), group), rows))
            available = min(_effective(weights[one]) for one in (rows, sources))
            if (n_holding := holds[rows].sum()) >= _FEWEST_ROWS:
                available = min(available, n_holding)
            pool = weights[estimand.groups.rows[group]] if stays else weights
            share = min(1.0, own.effective / _effective(pool))
            fewest = _FEWEST_ROWS / (2 if share >= _ARM_SHARE else 1)
            found.is_thin[group] = (
                own.effective < max(fewest, _LEAST_SHARE * available)
                or own.outside > _MOST_OUTSIDE
            )
            if term.key != AS_GIVEN:
                found.overlap[group] = share * max(0.0, 1 - own.outside)
                found.inflation[group] = own.inflation
        values, *where = map(np.concatenate, zip(*entries, strict=True))
        matrix = sparse.csr_array((values, where), shape=found.weights.shape)
        return found._replace(weights=matrix, imbalance=imbalance(design, origin))

    def _by_group(
        self, design: Design, origin: IntArray, stays: bool
    ) -> Iterator[tuple[int, IntArray, IntArray, Balance | None]]:
        """Yield each group, the rows for its points, their origin, and the weights."""
        codes, weights = self.estimand.group_codes, self.estimand.weights
        groups, basis = np.unique(codes[origin]), None
        is_shared = stays or self.share_classifiers
        if is_shared:
            shared = comparable_points(design, origin, weights, self.folds)
        if is_shared and not stays:
            log_shares = group_log_shares(*shared, codes, self.folds)
        for group in groups:
            members = codes == group
            own = design._replace(moved=design.moved[members[origin]])
            if stays:
                rows, points = (one.within(members) for one in shared)
            elif is_shared:
                rows, points = (
                    one._replace(log_odds=one.log_odds + shares[:, [group]])
                    for one, shares in zip(shared, log_shares, strict=True)
                )
                rows = rows.within(eligible_rows(own, weights))
                points = points.within(members)
            else:
                sources = origin[members[origin]]
                rows, points = comparable_points(own, sources, weights, self.folds)
            if not len(rows.origin):
                yield group, rows.origin, points.origin, None
                continue
            if basis is None or not np.array_equal(basis.origin, rows.origin):
                basis = RowBasis(rows, weights, design.stepped)
            balance = basis.balance(rows.log_odds, points)
            yield group, rows.origin, points.origin, balance


def stays_in_group(by_columns: list[int] | None, stepped: tuple[int, ...]) -> bool:
    """Tell whether steps keep each row in its group, which then needs only its rows."""
    return by_columns is not None and not set(by_columns) & set(stepped)


def find_by_columns(by: Any, estimand: Estimand) -> list[int] | None:
    """Return the features whose values decide the groups, or None if none are known."""
    table, codes, n_groups = estimand.table, estimand.group_codes, estimand.shape[0]
    if n_groups == 1:
        return []
    if (named := grouping_columns(by, table)) is not None:
        return named
    for position in range(len(table.names)):
        column = table.column(position)
        if table.kind(position) != "other" and column.nunique(dropna=False) == n_groups:
            pairs = factorize(column)[0] * n_groups + codes
            if len(np.unique(pairs)) == n_groups:
                return [position]
    return None


def _effective(weights: FloatArray) -> float:
    """Return Kish's effective number of rows."""
    return float(weights.sum() ** 2 / (weights @ weights))
