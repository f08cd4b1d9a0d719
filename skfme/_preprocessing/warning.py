"""The warning for a step that moves one column, and leaves a linked one behind.

It runs in every fit, so it does far less than `undo_preprocessing`. It screens a small
sample, confirms only links that a step touches, and stops at the first few.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skfme._base.messages import feature_in_words, joined, quote, warn
from skfme._models import Responses, columns_read
from skfme._preprocessing.dummies import DummySearch, count_ones, is_dummy
from skfme._preprocessing.rules import Rule
from skfme._preprocessing.search import (
    RuleSearch,
    has_constant_sum,
    number_columns,
    spread_rows,
)
from skfme._steps import Step
from skfme._table import Assign, Columns, Table, as_table
from skfme.exceptions import StepWarning

_FEWEST_ROWS = 10
_SAMPLE_ROWS = 128
# Dummies are grouped on at most this many values, and then confirmed on all rows.
_DUMMY_CELLS = 2**21
# The time grows with the square of the number of columns.
_MOST_COLUMNS = 2500
_MOST_SPARSE_COLUMNS = 500
# Links are tried until this many values have been read, or this many have been tried.
_TRIAL_ROWS = 6_000_000
_MOST_TRIALS = 60
_MOST_SHOWN = 3


class Link(NamedTuple):
    """Columns that the sample ties together.

    `confirm` tests that on all rows. It returns None, or the link in words and a test
    of whether it holds in other rows.
    """

    columns: Sequence[int]
    confirm: Callable[[], tuple[str, Callable[[Table], bool]] | None]
    is_shares: bool = False


def warn_of_links(responses: Responses, training: Columns, steps: list[Step]) -> None:
    """Warn if a step breaks a link between columns that the model reads."""
    table = training.preview()
    is_sparse = sparse.issparse(table.native)
    if table.n_rows < _FEWEST_ROWS or (
        is_sparse and len(table.names) > _MOST_SPARSE_COLUMNS
    ):
        return
    by_column: dict[int, dict[frozenset[int], Step]] = {}
    for step in steps:
        moved = frozenset(change.position for change in step.changes)
        for position in moved:
            by_column.setdefault(position, {}).setdefault(moved, step)
    if not number_columns(table, by_column):
        return
    read = columns_read(responses.model, table)
    nearest = sorted(read, key=lambda position: position not in by_column)
    positions = number_columns(table, nearest[:_MOST_COLUMNS])
    if len(positions) < 2 or read.isdisjoint(by_column):
        return

    search = RuleSearch(table, positions, _SAMPLE_ROWS, first=by_column)
    found: list[tuple[Link, str]] = []
    trials = min(_MOST_TRIALS, max(_MOST_SHOWN, _TRIAL_ROWS // table.n_rows))
    settled: list[set[int]] = []
    for link in _links(search, set(by_column)):
        columns = set(link.columns)
        touching = {m: s for i in link.columns for m, s in by_column.get(i, {}).items()}
        partial_steps = {m: s for m, s in touching.items() if not columns <= m}
        if not partial_steps or any(columns <= other for other in settled):
            continue
        trials -= 1
        if confirmed := link.confirm():
            settled.append(columns)
            words, holds = confirmed
            for moved, step in partial_steps.items():
                # Two shares can be traded, and a product can move with one factor.
                if len(moved & columns) > 1 and holds(_stepped(search.sample, step)):
                    continue
                behind = (i for i in link.columns if i not in moved)
                if left := list(islice(_read(responses, search.sample, behind), 1)):
                    own, other = (table.names[i] for i in (min(moved & columns), *left))
                    found.append(
                        (link, f"{quote(own)} moves without {quote(other)} ({words})")
                    )
                    break
        if not trials or len(found) == _MOST_SHOWN:
            break
    if found:
        warn(_message(found), StepWarning)


def _message(found: list[tuple[Link, str]]) -> str:
    text = (
        "A step moves one column and leaves a linked one behind, so the model is asked "
        f"about rows that cannot exist: {'; '.join(words for _, words in found)}. "
    )
    if not all(link.is_shares for link, _ in found):
        return text + (
            "Call model, data = skfme.undo_preprocessing(model, X) and explain those, "
            "or move the linked columns in one step."
        )
    return text + (
        "Take from one column what you add to another, or name the one that makes up "
        "the rest in derived of skfme.undo_preprocessing."
    )


def _links(search: RuleSearch, moved: set[int]) -> Iterator[Link]:
    table = search.table
    if len(search.flags) > 1 and not moved.isdisjoint(search.flags):
        most = _DUMMY_CELLS // len(search.flags)
        rows = (
            table
            if table.n_rows <= most
            else table.subset(spread_rows(table.n_rows, most))
        )
        dummies = DummySearch(rows, search.flags)
        for find in (dummies.by_prefix, dummies.side_by_side):
            for category in find():
                dummies.drop(category.dummies)
                yield Link(
                    category.dummies, partial(_as_dummies, table, category.dummies)
                )
    for rule in search.candidates:
        yield Link((rule.column, *rule.sources), partial(_as_rule, search, rule))
    for columns in search.shares(moved):
        yield Link(columns, partial(_as_shares, table, columns), is_shares=True)


def _as_dummies(table: Table, columns: list[int]) -> tuple[str, Callable] | None:
    def holds(rows: Table) -> bool:
        return is_dummy(count_ones(map(rows.numbers, columns))[0]) and all(
            is_dummy(rows.numbers(i)) for i in columns
        )

    return ("they are dummies of one category", holds) if holds(table) else None


def _as_rule(search: RuleSearch, candidate: Rule) -> tuple[str, Callable] | None:
    if (rule := search.confirm(candidate)) is None:
        return None
    columns = (rule.column, *rule.sources)
    own, *sources = (feature_in_words(search.table.names[i]) for i in columns)
    return (
        f"{own} is {rule.words(sources)}",
        lambda rows: not rule.fails(*map(rows.numbers, columns)).any(),
    )


def _as_shares(table: Table, columns: list[int]) -> tuple[str, Callable] | None:
    if not has_constant_sum(map(table.numbers, columns)):
        return None
    total = np.nanmedian(
        sum(map(table.subset(spread_rows(table.n_rows, 1000)).numbers, columns))
    )
    names = joined([feature_in_words(table.names[i]) for i in columns], 6)
    return (
        f"{names} have a constant sum",
        lambda rows: has_constant_sum(
            [np.append(sum(map(rows.numbers, columns)), total)]
        ),
    )


def _stepped(sample: Table, step: Step) -> Table:
    applied, missing, _ = step.screen(sample)
    rows = np.flatnonzero(~missing)
    return as_table(applied.end(rows)) if len(rows) else sample


def _read(responses: Responses, sample: Table, columns: Iterator[int]) -> Iterator[int]:
    """Yield those of the first few columns that change a prediction in the sample.

    The structure of a model does not show what a function ignores, or a lasso.
    """
    rows = np.arange(sample.n_rows)
    for position in islice(columns, 10):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                own, values = sample.column(position), sample.numbers(position)
                before = responses(sample.take(rows), len(rows))
                is_read = False
                for end in (np.nanargmin(values), np.nanargmax(values)):
                    if sample.kind(position) == "numeric":
                        edit = sample.putting(position, own.iloc[[end]])
                    else:
                        edit = Assign(position, (bool(values[end]),), (False, True))
                    after = responses(sample.edited(rows, [edit]), len(rows))
                    is_read = is_read or not np.array_equal(
                        before, after, equal_nan=True
                    )
        except Exception:  # the real predictions will report it, if it is real
            is_read = True
        if is_read:
            yield position
