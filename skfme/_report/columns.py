"""The columns that a report sets aside, and those that it searches on a wide table."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from skfme._base.typing import FloatArray
from skfme._evaluation import Evaluator
from skfme._extrapolation import Envelope
from skfme._steps import SetTo, resolve_step
from skfme._table import Table, factorize

# Why a column takes no step.
ID, CONSTANT, UNREAD, OFFSET = "id", "constant", "unread", "offset"

# Among fewer rows, all values may differ by chance.
_FEWEST_ROWS = 20
_ID_WORDS = {"id", "pid", "uid", "key", "index", "idx", "rownames"}
# Enough rows to notice that a model reads a column.
_TRIAL_ROWS = 500
# The subgroups and the check for unusual values take time for each column they search.
MOST_SEARCHED = 30


def unusable_columns(table: Table) -> dict[Hashable, str]:
    """Return the columns that hold one value or identify rows, each with the reason."""
    reasons = {}
    for position, name in enumerate(table.names):
        kind = table.kind(position)
        if kind == "categorical":
            counts = table.labels(position).counts
            n_values, n_rows = int(np.count_nonzero(counts)), counts.sum()
            is_id = n_values > _FEWEST_ROWS and n_rows < 2 * n_values
        elif kind == "numeric":
            values = table.numbers(position)
            values = values[np.isfinite(values)]
            distinct = np.unique(values)
            n_values = len(distinct)
            is_id = n_values == len(values) and _are_ids(distinct, name)
        else:
            continue
        if is_id or n_values < 2:
            reasons[name] = ID if is_id else CONSTANT
    return reasons


def _are_ids(values: np.ndarray, name: Hashable) -> bool:
    """Tell whether sorted numbers that all differ are IDs, and no measurements.

    They are if they are whole, and either the name says so or they lie too close
    together to differ by chance: n random values in a range would give about
    ``n**2 / (2 * range)`` equal pairs.
    """
    if len(values) < _FEWEST_ROWS or np.any(values % 1):
        return False
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", str(name))
    has_id_name = bool(words) and words[-1].lower() in _ID_WORDS
    return has_id_name or bool(len(values) ** 2 / (2 * np.ptp(values)) >= 10)


def unread_outside(evaluator: Evaluator, table: Table) -> list[Hashable]:
    """Return the columns that put most rows outside the envelope, but are not read.

    A year that the model drops would otherwise leave no row of a later test set. Such a
    column is given its least and its greatest training value, to see if that matters.
    """
    table, schema = evaluator.read(table), evaluator.schema
    at_fault = Envelope(schema, table).columns_at_fault()
    rows = np.arange(min(table.n_rows, _TRIAL_ROWS))

    def predict(position: int, value: float) -> np.ndarray:
        step = resolve_step(
            {schema.names[position]: SetTo(value)}, table, schema, "raw"
        )
        return evaluator.responses(step.on(table).end(rows), len(rows))

    def is_read(position: int) -> bool:
        own = evaluator.responses(table.take(rows), len(rows))
        ends = schema.low[position], schema.high[position]
        return not all(
            np.array_equal(predict(position, end), own, equal_nan=True) for end in ends
        )

    return [
        name
        for name, n_outside in at_fault.items()
        if 2 * n_outside > table.n_rows and not is_read(schema.names.index(name))
    ]


class RelatedColumns:
    """Picks the columns of a wide table that correlate most with some values."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._scores: FloatArray | None = None

    def values(self, position: int) -> FloatArray:
        """Return a column's numbers, or the codes of its labels."""
        table, kind = self._table, self._table.kind(position)
        if kind == "categorical":
            return factorize(table.column(position))[0].astype(np.float64)
        return np.zeros(table.n_rows) if kind == "other" else table.numbers(position)

    def to(
        self, values: FloatArray, among: Sequence[Hashable], first: Sequence[Hashable]
    ) -> list[Hashable]:
        """Return at most `MOST_SEARCHED` of these columns, with those in `first`."""
        if len(among) <= MOST_SEARCHED:
            return list(among)
        names = self._table.names
        if self._scores is None:
            columns = (_standardized(self.values(i)) for i in range(len(names)))
            self._scores = np.array(list(columns))
        strength = np.abs(self._scores @ _standardized(values))
        by_name = dict(zip(names, strength, strict=True)) | dict.fromkeys(first, np.inf)
        kept = set(sorted(among, key=lambda name: -by_name[name])[:MOST_SEARCHED])
        return [name for name in among if name in kept]


def _standardized(values: FloatArray) -> FloatArray:
    """Return the values in SDs from their mean, with 0 for a missing one."""
    known = np.isfinite(values)
    centred = np.where(known, values - (values[known].mean() if known.any() else 0), 0)
    return centred / (centred.std() or 1)
