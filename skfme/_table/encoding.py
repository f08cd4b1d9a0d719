"""Mixed rows as numbers, for the helper models that skfme fits itself.

They are the outlier detectors, the conditional check and the debiased method's weights.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skfme._base.typing import FloatArray, IntArray
from skfme._table import Kind, Table

MISSING_LABEL = -1
# What a column of `Encoding.matrix` holds: a number, or a flag for a missing value, for
# one of the levels, or for any other label.
NUMBER, GAP, LEVEL, OTHER = range(4)


class OneHotMatrix(NamedTuple):
    """A matrix without gaps, and each of its columns' feature and role."""

    values: FloatArray
    features: IntArray
    roles: IntArray


@dataclass(frozen=True)
class Encoding:
    """The centre and SD of each number or date, and the labels of each category.

    Columns of any other kind are left out. The fields are plain data, so an estimator
    can store ``vars(encoding)``.
    """

    measured: list[int]
    center: FloatArray
    scale: FloatArray
    labelled: list[int]
    levels: list[list[Any]]

    @classmethod
    def learn(
        cls, table: Table, kinds: list[Kind], most_levels: int, fewest_rows: int = 1
    ) -> "Encoding":
        """Measure the training rows, keeping each column's most frequent labels."""
        measured = [i for i, k in enumerate(kinds) if k in ("numeric", "datetime")]
        center, scale = np.zeros((2, len(measured)))
        for i, position in enumerate(measured):
            values = table.numbers(position)
            values = values[np.isfinite(values)]
            if len(values):
                center[i], scale[i] = np.median(values), table.spread(position, "sd")
        labelled = [i for i, kind in enumerate(kinds) if kind == "categorical"]
        levels = []
        for position in labelled:
            labels, counts = table.labels(position)
            frequent = np.argsort(-counts, kind="stable")[:most_levels]
            levels.append([labels[i] for i in frequent if counts[i] >= fewest_rows])
        return cls(measured, center, scale, labelled, levels)

    def raw_numbers(self, table: Table) -> FloatArray:
        """Return the numbers as they are, with NaN for any that is not finite."""
        values = table.matrix(np.array(self.measured, dtype=np.intp))
        values[np.isinf(values)] = np.nan
        return values

    def numbers(self, table: Table) -> FloatArray:
        """Return the numbers in SDs from the centre.

        A constant column has no SD: there, any other value is 1 away, like a category.
        """
        values = self.raw_numbers(table) - self.center
        varies = self.scale > 0
        values[:, ~varies] = np.sign(values[:, ~varies])
        return values / np.where(varies, self.scale, 1)

    def codes(self, table: Table) -> np.ndarray:
        """Return each label's position in `levels`; all others get the next one."""
        result = np.empty((table.n_rows, len(self.labelled)), dtype=np.int32)
        for i, (position, levels) in enumerate(
            zip(self.labelled, self.levels, strict=True)
        ):
            result[:, i] = table.codes(position, levels, len(levels), MISSING_LABEL)
        return result

    def matrix(self, table: Table) -> OneHotMatrix:
        """Return the numbers, a flag for each one's gaps, and then the labels one-hot.

        A missing number is put at the centre. A model takes the columns that it needs.
        """
        numbers = self.numbers(table)
        parts = [np.nan_to_num(numbers), np.isnan(numbers)]
        columns = [(i, role) for role in (NUMBER, GAP) for i in self.measured]
        for i, own, codes in zip(
            self.labelled, self.levels, self.codes(table).T, strict=True
        ):
            parts.append(codes[:, np.newaxis] == np.arange(MISSING_LABEL, len(own) + 1))
            columns += [(i, role) for role in (GAP, *[LEVEL] * len(own), OTHER)]
        features, roles = np.array(columns, dtype=np.intp).reshape(-1, 2).T
        return OneHotMatrix(np.hstack(parts), features, roles)
