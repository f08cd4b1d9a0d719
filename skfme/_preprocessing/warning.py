"""The warning for a step that moves one column, and leaves a linked one behind.

It runs in every fit, so it does far less than `undo_preprocessing`. It screens a small
sample, confirms only links that a step touches, and stops at the first few.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skfme._base.messages import feature_in_words, joined, quote, warn
from skfme._models import Responses, columns_read
from skfme._preprocessing.dummies import DummySearch, is_dummy
from skfme._preprocessing.rules import Rule
from skfme._preprocessing.search import (
    RuleSearch,
    has_constant_sum,
    number_columns,
    spread_rows,
)
from skfme._steps import Step
from skfme._table import Assign, Columns, Edit, Table, as_table
from skfme.exceptions import StepWarning

# The guide states these limits. A smaller table is a toy, whose columns often count up.
_FEWEST_ROWS = 20
_SAMPLE_ROWS = 128
_MOST_COLUMNS = 2500
_MOST_SPARSE_COLUMNS = 500
# Dummies are grouped on at most this many values, and then confirmed on all rows.
_DUMMY_CELLS = 2**21
# A trial reads all rows, so a long table gets fewer.
_MOST_TRIALS = 30
_TRIAL_ROWS = 4_000_000
_MOST_SHOWN = 3
_SHARES = "have a constant sum"


class ColumnLink(NamedTuple):
    """A link in words, the test of whether it holds, and the column it computes."""

    words: str
    holds: Callable[[Table], bool]
    derived: int | None = None


def warn_of_links(responses: Responses, training: Columns, steps: list[Step]) -> None:
    """Warn if a step breaks a link between columns that the model reads."""
    table = training.preview()
    is_too_wide = (
        sparse.issparse(table.native) and len(table.names) > _MOST_SPARSE_COLUMNS
    )
    by_columns = {frozenset(c.position for c in step.changes): step for step in steps}
    stepped = frozenset().union(*by_columns)
    if table.n_rows < _FEWEST_ROWS or is_too_wide or not number_columns(table, stepped):
        return
    read = sorted(columns_read(responses.model, table), key=lambda i: i not in stepped)
    positions = number_columns(table, read[:_MOST_COLUMNS])
    if len(positions) < 2 or stepped.isdisjoint(positions):
        return
    search = RuleSearch(table, positions, _SAMPLE_ROWS, first=stepped)
    if found := list(islice(_broken(search, by_columns, responses), _MOST_SHOWN)):
        way_out = (
            "Take from one column what you add to another, or give "
            "skfme.undo_preprocessing a rule in derived for the one that is the rest."
            if all(_SHARES in words for words in found)
            else "Call model, data = skfme.undo_preprocessing(model, X) and explain "
            "those, or move the linked columns in one step."
        )
        warn(
            "A step leaves a linked column behind, so the model is asked about rows "
            f"that cannot exist: {'; '.join(found)}. {way_out}",
            StepWarning,
        )


def _broken(
    search: RuleSearch, steps: dict[frozenset[int], Step], responses: Responses
) -> Iterator[str]:
    """Yield the words for each link that a step breaks."""
    table, sample = search.table, search.sample
    is_read = cache(partial(_changes_prediction, responses, sample))
    trials = min(_MOST_TRIALS, max(_MOST_SHOWN, _TRIAL_ROWS // table.n_rows))
    stepped = frozenset().union(*steps)
    confirmed: list[set[int]] = []
    for columns, confirm in _candidates(search, stepped):
        own = set(columns)
        if stepped.isdisjoint(own) or any(own <= other for other in confirmed):
            continue
        partial_moves = [moved for moved in steps if own & moved and own - moved]
        if partial_moves and (link := confirm()) is not None:
            confirmed.append(own)
            for moved in partial_moves[:_MOST_TRIALS]:
                # Two shares can be traded, and a product can move with one factor.
                if len(own & moved) > 1 and link.holds(_after(steps[moved], sample)):
                    continue
                # Moving a derived column alone does no harm if the model ignores it.
                if own & moved == {link.derived} and not is_read(link.derived):
                    continue
                behind = [i for i in columns if i not in moved][:_MOST_TRIALS]
                if (left := next(filter(is_read, behind), None)) is not None:
                    show = quote if table.has_names else feature_in_words
                    names = [show(table.names[i]) for i in (min(own & moved), left)]
                    yield f"{names[0]} moves without {names[1]} ({link.words})"
                    break
        trials -= bool(partial_moves)
        if not trials:
            return


def _candidates(
    search: RuleSearch, stepped: frozenset[int]
) -> Iterator[tuple[Sequence[int], Callable[[], ColumnLink | None]]]:
    """Yield columns that a sample ties together, and their test on all rows."""
    table = rows = search.table
    if len(search.flags) > 1 and not stepped.isdisjoint(search.flags):
        if table.n_rows > (most := _DUMMY_CELLS // len(search.flags)):
            rows = table.subset(spread_rows(table.n_rows, most))
        dummies = DummySearch(rows, search.flags)
        for category in dummies.groups():
            yield category.dummies, partial(_as_dummies, table, category.dummies)
    for rule in search.candidates:
        yield (rule.column, *rule.sources), partial(_as_rule, search, rule)
    for columns in search.shares(stepped):
        yield columns, partial(_as_shares, search, columns)


def _as_dummies(table: Table, columns: list[int]) -> ColumnLink | None:
    def holds(rows: Table) -> bool:
        return is_dummy(sum(map(rows.numbers, columns), np.zeros(rows.n_rows)))

    return (
        ColumnLink("they are dummies of one category", holds) if holds(table) else None
    )


def _as_rule(search: RuleSearch, candidate: Rule) -> ColumnLink | None:
    if (rule := search.confirm(candidate)) is None:
        return None
    columns = (rule.column, *rule.sources)
    own, *sources = (feature_in_words(search.table.names[i]) for i in columns)
    return ColumnLink(
        f"{own} is {rule.words(sources)}",
        lambda rows: not rule.fails(*map(rows.numbers, columns)).any(),
        rule.column,
    )


def _as_shares(search: RuleSearch, columns: list[int]) -> ColumnLink | None:
    def holds(rows: Table) -> bool:
        both = (np.append(rows.numbers(i), search.sample.numbers(i)) for i in columns)
        return has_constant_sum(both)

    names = joined([feature_in_words(search.table.names[i]) for i in columns], 6)
    return ColumnLink(f"{names} {_SHARES}", holds) if holds(search.table) else None


def _after(step: Step, sample: Table) -> Table:
    applied, missing, _ = step.screen(sample)
    rows = np.flatnonzero(~missing)
    return as_table(applied.end(rows)) if len(rows) else sample


def _changes_prediction(responses: Responses, sample: Table, position: int) -> bool:
    """Try a column at its least and its greatest value, and at its own.

    The structure of a model does not show what a function ignores, or a lasso.
    """
    rows, values = np.arange(sample.n_rows), sample.numbers(position)
    edits: list[Edit] = [Assign(position, (b,), (False, True)) for b in (False, True)]
    try:
        if sample.kind(position) == "numeric":
            ends = sample.column(position).iloc[
                [np.nanargmin(values), np.nanargmax(values)]
            ]
            if ends.iloc[0] == ends.iloc[1]:  # a rare dummy, which the sample missed
                return True
            edits = [sample.putting(position, ends.iloc[[i]]) for i in range(2)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            before = responses(sample.take(rows), len(rows))
            afters = (responses(sample.edited(rows, [e]), len(rows)) for e in edits)
            return not all(np.array_equal(before, a, equal_nan=True) for a in afters)
    except Exception:  # the real predictions will report it, if it is real
        return True
