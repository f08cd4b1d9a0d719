"""The check itself: which models a step needs, and the risk that their scores give."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np
from scipy.stats import rankdata

from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._extrapolation.conditional.coding import (
    CodedRows,
    OtherFeatures,
    RowCoding,
    associate,
)
from skfme._extrapolation.conditional.models import (
    RARE_RATIO,
    fit_label,
    fit_number,
    score_label,
    score_number,
)
from skfme._extrapolation.envelope import beyond_range
from skfme._steps import AppliedStep, Change, Step, holds_categories
from skfme._table import Columns, Edit, Shift, Table, as_dense_table, as_table
from skfme._table.schema import Schema

# So about 1% of the training rows' own values would be flagged.
_MOST_RISK = 0.99
# The sample bounds the time of fitting, and still leaves 100 rows in that 1%.
_MOST_ROWS = 10_000
# With fewer, a fold has too few rows to grow a tree on.
_FEWEST_ROWS = 20
# `tied_features` names at most so many columns, each with at least this R².
_MOST_TIES = 4
_WEAKEST_TIE = 0.1

# What is asked about a feature: its number, its label, or whether it is missing.
_Question: TypeAlias = Literal["number", "label", "gap"]


class _ScoredModel(TypedDict):
    """A question's model, and each training row's score, which is NaN if it has none.

    With too few rows to learn from, the model is None and every value is plausible.
    """

    model: Any
    scores: FloatArray


@dataclass(frozen=True)
class ConditionalCheck:
    """The fitted check. All fields but the schema are plain data.

    `judges` go by column and question. `unseen` has, by column, the labels that a step
    may set although no training row holds them.
    """

    schema: Schema
    coding: dict[str, Any]
    judges: dict[int, dict[_Question, _ScoredModel]]
    unseen: dict[int, list[Any]]
    tied_features: dict[Hashable, list[Hashable]]

    estimator = None
    gives_risk = True

    @classmethod
    def fit(
        cls, columns: Columns, schema: Schema, steps: list[Step]
    ) -> "ConditionalCheck":
        """Fit the models of each stepped feature, on a seeded sample of the rows."""
        by_column: dict[int, list[Change]] = defaultdict(list)
        for change in (change for step in steps for change in step.changes):
            by_column[change.position].append(change)
        sample = _sample(columns, schema)
        coding = RowCoding.learn(sample, schema)
        rows = coding.read(sample).in_fixed_order()
        folds = rows.folds(spread_copies=True)
        groups = {i: coding.groups(rows, i) for i in coding.positions}

        judges, unseen, ties = {}, {}, {}
        for position, changes in by_column.items():
            questions: list[_Question] = ["number"]
            if holds_categories(position, columns, schema):
                questions = ["label"]
                unseen[position] = _unseen_labels(columns, position, changes)
            elif not all(change.has_path for change in changes):
                questions.append("gap")
            others = coding.others(rows, position, folds)
            values = coding.values(rows, position)
            judges[position] = {q: _fit_and_score(q, others, values) for q in questions}
            tied = _tied_columns(position, questions[0], values, groups)
            ties[schema.names[position]] = [schema.names[i] for i in tied]
        return cls(schema, coding.to_state(), judges, unseen, ties)

    def to_state(self) -> dict[str, Any]:
        """Return the check as plain data, without the schema."""
        return {name: value for name, value in vars(self).items() if name != "schema"}

    def judge(self, step: AppliedStep, rows: IntArray) -> tuple[BoolArray, FloatArray]:
        """Tell which rows the step takes away from the data, and give their risk."""
        coding, step = RowCoding.from_state(self.coding), step.subset(rows)
        folds, every = coding.read(step.table).folds(), np.arange(len(rows))
        ends = [end for _, end in step.edits]
        risk = self._risk(coding, step.end(every), ends, folds)
        if starts := [start for start, _ in step.edits if start is not None]:
            risk = np.fmax(risk, self._risk(coding, step.start(every), starts, folds))
        for span in step.spans():
            risk[beyond_range(span, self.schema, step.table)] = 1
        return risk > _MOST_RISK, risk

    def _risk(
        self, coding: RowCoding, X: Any, edits: list[Edit], folds: IntArray
    ) -> FloatArray:
        """Return the risk of the rows X, in which these edits have been made."""
        table = as_table(X).read_as(self.schema.missing_codes, {})
        rows = coding.read(table)
        new, may_flag, training = [], [], []
        for edit in edits:
            question, scores = self._scores(coding, table, rows, edit, folds)
            known = self.judges[edit.position][question]["scores"]
            new.append(_share_below(-known, -scores))
            training.append(_share_below(-known, -known))
            may_flag.append(scores < (np.inf if question == "number" else RARE_RATIO))
        # The worst of several features is high more often than one is, so it is ranked
        # again, among the training rows' worst. For one feature that changes nothing.
        worst = np.fmax.reduce(training)
        risk = _share_below(worst, np.max(new, axis=0))
        flagged = _share_below(worst, np.where(may_flag, new, 0).max(axis=0))
        return np.where(flagged > _MOST_RISK, risk, np.minimum(risk, _MOST_RISK))

    def _scores(
        self,
        coding: RowCoding,
        table: Table,
        rows: CodedRows,
        edit: Edit,
        folds: IntArray,
    ) -> tuple[_Question, FloatArray]:
        position, judges = edit.position, self.judges[edit.position]
        question: _Question = "number" if isinstance(edit, Shift) else "gap"
        question = "label" if "label" in judges else question
        others = coding.others(rows, position, folds)
        values = _answers(question, coding.values(rows, position))
        scores = _score(question, judges[question]["model"], others, values)
        for label in self.unseen.get(position, ()):
            scores[table.equals(position, label)] = 0
        return question, scores


def _sample(columns: Columns, schema: Schema) -> Table:
    table = as_dense_table(
        columns.in_memory().native,
        "extrapolation='conditional'",
        ", or use extrapolation='envelope'",
    ).read_as(schema.missing_codes, {})
    if table.n_rows < _FEWEST_ROWS:
        raise ValueError(
            f"extrapolation='conditional' needs at least {_FEWEST_ROWS} training rows "
            f"to learn what is plausible; got n_samples = {table.n_rows}. Use "
            "extrapolation='envelope'."
        )
    if table.n_rows <= _MOST_ROWS:
        return table
    rows = np.random.default_rng(0).choice(table.n_rows, _MOST_ROWS, replace=False)
    return table.subset(np.sort(rows))


def _unseen_labels(columns: Columns, position: int, changes: list[Change]) -> list[Any]:
    counts = dict(zip(*columns.labels(position), strict=True))
    labels = [*counts, *(label for change in changes for label in change.labels)]
    return [label for label in dict.fromkeys(labels) if not counts.get(label)]


def _answers(question: _Question, values: FloatArray) -> FloatArray:
    """Return what a question's model is to predict, with NaN for no answer."""
    if question == "gap":
        return np.isnan(values).astype(float)
    return values if question == "number" else np.nan_to_num(values, nan=-np.inf)


def _fit_and_score(
    question: _Question, others: OtherFeatures, values: FloatArray
) -> _ScoredModel:
    values, model = _answers(question, values), None
    known = ~np.isnan(values)
    others, scores = others.take(known), np.full(len(values), np.nan)
    if known.sum() >= _FEWEST_ROWS:
        fit = fit_number if question == "number" else fit_label
        model = fit(others, values[known])
    scores[known] = _score(question, model, others, values[known])
    return _ScoredModel(model=model, scores=scores)


def _score(
    question: _Question, model: Any, others: OtherFeatures, values: FloatArray
) -> FloatArray:
    if model is None:
        return np.ones(len(values))
    score = score_number if question == "number" else score_label
    return score(model, others, values)


def _share_below(known: FloatArray, values: FloatArray) -> FloatArray:
    """Return the share of the known numbers that are less than each value."""
    known = np.sort(known[~np.isnan(known)])
    shares = np.searchsorted(known, values) / max(1, len(known))
    return np.where(np.isnan(values), np.nan, shares)


def _tied_columns(
    position: int, question: _Question, values: FloatArray, groups: dict[int, IntArray]
) -> list[int]:
    """Return the few columns that each tell much about this one, strongest first."""
    known = ~np.isnan(values)
    if known.sum() < _FEWEST_ROWS:
        return []
    target = (
        rankdata(values[known]) if question == "number" else groups[position][known]
    )
    strengths = {
        other: associate(own[known], own.max() + 1, target).strength
        for other, own in groups.items()
        if other != position
    }
    least = max(_WEAKEST_TIE, max(strengths.values(), default=0) / 4)
    strongest = sorted(strengths, key=lambda other: -strengths[other])[:_MOST_TIES]
    return [other for other in strongest if strengths[other] >= least]
