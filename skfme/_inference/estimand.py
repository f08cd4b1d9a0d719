"""What is to be estimated: signed sums of mean responses, their rows and their groups.

The AME of a step is the mean response at its end, less that at its start. A level is
one such mean, and an interaction is a sum of four. The rows of each sum are chosen
once, with the user's model. Every method then averages over the same rows, whichever
model or coefficients it tries.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from skfme import _stats
from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._engines.calling import Caller, batch_size_for
from skfme._evaluation import Evaluator, RowWarnings
from skfme._models import Responses
from skfme._steps import AppliedStep, EditPair, Step
from skfme._table import Table
from skfme._table.grouping import Groups

T = TypeVar("T")

# The covariance of this many estimates takes 800 MB.
MOST_ESTIMATES = 10_000
# The key of the rows as given.
AS_GIVEN: Hashable = frozenset()


class SignedSum(NamedTuple):
    """A sum of mean responses, each at the start or the end of every one of `steps`.

    `signs` gives each term's sign, by whether each step is at its end there. `used`
    marks the rows that all the means are taken over.
    """

    steps: tuple[Step, ...]
    signs: dict[tuple[bool, ...], int]
    used: BoolArray

    @classmethod
    def level(cls, step: Step, used: BoolArray) -> "SignedSum":
        """Return the mean response at the end of a step."""
        return cls((step,), {(True,): 1}, used)

    @classmethod
    def effect(cls, step: Step, used: BoolArray) -> "SignedSum":
        """Return the AME of a step."""
        return cls((step,), {(False,): -1, (True,): 1}, used)

    @classmethod
    def interaction(cls, a: Step, b: Step, used: BoolArray) -> "SignedSum":
        """Return how much the AME of one step changes when the other is taken."""
        both = (False, True)
        signs: dict[Any, int] = {
            (i, j): 1 if i == j else -1 for i in both for j in both
        }
        return cls((a, b), signs, used)

    @property
    def stepped(self) -> tuple[int, ...]:
        """The positions of the features that the steps change."""
        return tuple(change.position for step in self.steps for change in step.changes)

    def total(self, terms: Sequence[Any]) -> Any:
        """Return the sum of one array for each term, with their signs."""
        signs = self.signs.values()
        return sum(sign * term for sign, term in zip(signs, terms, strict=True))

    def __str__(self) -> str:
        return " with ".join(map(str, self.steps))


class Means(NamedTuple):
    """Each sum's value, and on a further axis the mean response at each term."""

    value: FloatArray
    terms: FloatArray

    @classmethod
    def of_sums(cls, parts: Iterable[FloatArray]) -> "Means":
        """Gather each sum's value and terms, shaped (1 + terms, groups, responses)."""
        value, *terms = (own.ravel() for own in np.stack(list(parts), axis=-1))
        return cls(value, np.column_stack(terms))

    @property
    def before(self) -> FloatArray:
        """The mean response before the step, if the sums are AMEs."""
        return self.terms[..., 0]

    @property
    def after(self) -> FloatArray:
        """The mean response after it."""
        return self.before + self.value

    @property
    def ratio(self) -> FloatArray:
        """The ratio of the two, or NaN unless both are positive."""
        is_positive = (self.before > 0) & (self.after > 0)
        return self.after / np.where(is_positive, self.before, np.nan)


@dataclass(frozen=True)
class Estimand:
    """Sums of one kind. Their estimates are by group, then response, then sum.

    No sum uses a row of weight 0. `keys` names the edited rows of each sum's terms, and
    `edits` has a step for each key, which leads to those rows. Terms of several sums
    share a key, and with it the predictions.
    """

    evaluator: Evaluator
    table: Table
    sums: list[SignedSum]
    sample_weight: FloatArray | None
    groups: Groups
    keys: list[list[Hashable]]
    edits: dict[Hashable, AppliedStep]

    @classmethod
    def of(
        cls,
        evaluator: Evaluator,
        table: Table,
        sums: Sequence[SignedSum],
        weights: FloatArray | None,
        groups: Groups,
    ) -> "Estimand":
        """Apply the sums' steps to the rows."""
        table, size = evaluator.read(table), evaluator.options.batch_size
        steps = {id(step): step for own in sums for step in own.steps}
        applied = {key: step.on(table, size) for key, step in steps.items()}
        keys: list[list[Hashable]] = []
        edits: dict[Hashable, AppliedStep] = {}
        for own in sums:
            parts = [applied[id(step)] for step in own.steps]
            terms = [_edit(parts, at_end, str(own)) for at_end in own.signs]
            keys.append([term.keys[1] for term in terms])
            for term in terms:
                edits.setdefault(term.keys[1], term)
        edits.setdefault(AS_GIVEN, _edit(parts, (), str(sums[0])))
        has_weight = True if weights is None else weights > 0
        sums = [own._replace(used=own.used & has_weight) for own in sums]
        return cls(evaluator, table, sums, weights, groups, keys, edits)

    @cached_property
    def weights(self) -> FloatArray:
        """Each row's sampling weight. The largest is 1, so that no sum overflows."""
        given = self.sample_weight
        return np.ones(self.table.n_rows) if given is None else given / given.max()

    @cached_property
    def group_codes(self) -> IntArray:
        """The position of each row's group."""
        return group_codes(self.groups.rows, self.table.n_rows)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of groups, responses and sums."""
        return len(self.groups.rows), len(self.evaluator.responses), len(self.sums)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Return the total of one value a row, over the rows of each estimate."""
        codes, n_groups = self.group_codes, self.shape[0]
        found = [np.bincount(codes, own.used * values, n_groups) for own in self.sums]
        return np.broadcast_to(np.transpose(found)[:, np.newaxis], self.shape).ravel()

    def counts(self) -> IntArray:
        """Return the number of rows that each estimate uses."""
        return self.totals(np.ones(self.table.n_rows)).astype(np.intp)

    def shares(self, used: BoolArray) -> Any:
        """Return the sparse matrix that takes each group's mean over these rows."""
        rows, shape = np.flatnonzero(used), (self.shape[0], len(used))
        codes, weights = self.group_codes[rows], self.weights[rows]
        shares = weights / np.bincount(codes, weights)[codes]
        return sparse.csr_array((shares, (codes, rows)), shape=shape)

    def wanted(self) -> dict[Hashable, BoolArray]:
        """Return the rows in which some sum needs the response, for each key."""
        wanted: dict[Hashable, BoolArray] = {}
        for own, keys in zip(self.sums, self.keys, strict=True):
            for key in keys:
                wanted[key] = wanted.get(key, False) | own.used
        return wanted

    def ask(self, caller: Caller, key: Hashable, rows: IntArray) -> FloatArray:
        """Return the responses in these edited rows, with NaN in all the others."""
        values = np.full((self.table.n_rows, self.shape[1]), np.nan)
        if len(rows):
            call = caller.start if key == AS_GIVEN else caller.end
            values[rows] = call(self.edits[key], rows)
        return values

    def caller(self, responses: Responses) -> Caller:
        """Return the caller of a refit. Reading its trees first would not pay."""
        size = self.evaluator.options.batch_size
        return Caller.of(responses, size or batch_size_for(responses.model, self.table))

    def predict(
        self, responses: Responses, rows: BoolArray
    ) -> Iterator[list[FloatArray]]:
        """Yield the responses at each sum's terms, in those of its rows that count."""
        caller, wanted = self.caller(responses), self.wanted()
        return each_once(
            self.keys,
            lambda key: self.ask(caller, key, np.flatnonzero(wanted[key] & rows)),
        )


def _edit(
    steps: Sequence[AppliedStep], at_end: Sequence[bool], words: str
) -> AppliedStep:
    """Return a step from the rows as given to the start or the end of each of these."""
    edits, key = [], frozenset[Any]()
    for step, is_end in zip(steps, at_end, strict=False):
        chosen = (end if is_end else start for start, end in step.edits)
        edits += [EditPair(None, edit) for edit in chosen if edit is not None]
        key |= step.keys[is_end]  # type: ignore[operator]
    return AppliedStep(steps[0].table, tuple(edits), words, False, (AS_GIVEN, key))


def each_once(
    keys: Sequence[Sequence[Any]], compute: Callable[[Any], T]
) -> Iterator[list[T]]:
    """Yield the results for each list of keys, and keep one only while it is needed."""
    uses = Counter(key for own in keys for key in own)
    kept: dict[Hashable, T] = {}
    for own in keys:
        results = []
        for key in own:
            if key not in kept:
                kept[key] = compute(key)
            uses[key] -= 1
            results.append(kept[key] if uses[key] else kept.pop(key))
        yield results


def check_count(groups: Groups, n_responses: int = 1, n_sums: int = 1) -> None:
    """Refuse more estimates than their covariance has room for."""
    sizes = {"groups of by": len(groups.rows), "targets": n_responses, "steps": n_sums}
    if np.prod(list(sizes.values())) > MOST_ESTIMATES:
        asked = " times ".join(f"{n:,} {noun}" for noun, n in sizes.items() if n > 1)
        raise ValueError(
            f"At most {MOST_ESTIMATES:,} estimates can get intervals in one call; got "
            f"{asked}. Merge groups, or pass fewer features. If the labels mark rows "
            "that belong together, such as one patient's, pass them as groups."
        )


def explain_steps(
    evaluator: Evaluator,
    table: Table,
    weights: FloatArray | None,
    groups: Groups,
    *,
    for_table: bool,
) -> tuple[Estimand, Means]:
    """Return the estimand of the evaluator's AMEs, and the user's model's own means."""
    row_warnings, sums, means = RowWarnings(), [], []
    results = evaluator.run_quietly(table, row_warnings, for_table=for_table)
    for effects, step in zip(results, evaluator.steps, strict=True):
        fme = np.column_stack([one.fme for one in effects])
        before = np.column_stack([one.prediction for one in effects])
        used = _stats.takes_part(fme.sum(axis=1), weights)
        sums.append(SignedSum.effect(step, used))
        means.append(
            group_means([fme, before, before + fme], used, weights, groups.rows)
        )
    row_warnings.warn()
    return Estimand.of(evaluator, table, sums, weights, groups), Means.of_sums(means)


def group_codes(groups: Iterable[IntArray | slice], n_rows: int) -> IntArray:
    """Return the position of each row's group, or without groups the row's own."""
    codes = np.arange(n_rows)
    for code, rows in enumerate(groups):
        codes[rows] = code
    return codes


def group_means(
    arrays: Sequence[FloatArray],
    used: BoolArray,
    weights: FloatArray | None,
    groups: Iterable[IntArray | slice],
) -> FloatArray:
    """Return the means of arrays with a column for each response, by group."""
    columns = [np.where(used, own, np.nan) for array in arrays for own in array.T]
    means = [
        [
            _stats.mean(own[rows], weights if weights is None else weights[rows])
            for own in columns
        ]
        for rows in groups
    ]
    return np.reshape(means, (len(means), len(arrays), -1)).swapaxes(0, 1)
