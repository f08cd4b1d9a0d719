"""The rows, the model and the steps that a report is about."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from sklearn.utils import resample

from skfme._base.messages import feature_in_words, quote
from skfme._base.typing import FloatArray, IntArray
from skfme._evaluation import Evaluator, Options
from skfme._models import (
    Responses,
    columns_read,
    describe,
    fit_clone,
    fitted_model,
    is_unfitted,
)
from skfme._models.response_checks import Mismatch, compare_with_y
from skfme._report.columns import (
    OFFSET,
    UNREAD,
    RelatedColumns,
    unread_outside,
    unusable_columns,
)
from skfme._report.outcome import PredictedOutcome
from skfme._report.preparation import Preparation, named_columns
from skfme._report.problems import Problems
from skfme._report.words import Wording
from skfme._steps import Step, TableSteps
from skfme._table import (
    Columns,
    Table,
    as_table,
    n_rows_of,
    take_rows,
    warn_if_reordered,
    weights_for,
)
from skfme._table.grouping import whole_groups
from skfme._table.schema import Schema

# Enough rows to compare a mean or one prediction with.
MOST_PREDICTED = 5000


@dataclass(frozen=True)
class ReportInputs:
    """What every part of a report starts from.

    Attributes
    ----------
    given : Preparation
        All rows, and the user's features. Its `training` rows give the steps and the
        envelope: they are X_train, or else all of X.
    evaluator : Evaluator
        It has every step of the table, and the envelope.
    table, y, weights, groups, fit_params
        The sample of the rows.
    set_aside : dict
        The columns that take no step, each with the reason.
    labels : dict
        The display names of the columns that have one.
    outcomes, mismatches : list
        For each response, what it is about, and how it departs from y, if it does.
    """

    given: Preparation
    evaluator: Evaluator
    table: Table
    y: Any
    weights: FloatArray | None
    groups: Any
    fit_params: dict[str, Any]
    set_aside: dict[Hashable, str]
    labels: dict[Hashable, str]
    outcomes: list[PredictedOutcome]
    mismatches: list[Mismatch | None]
    seed: int

    @classmethod
    def of(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        features: Any,
        limits: dict[Any, Any],
        X_train: Any,
        sample_weight: Any,
        groups: Any,
        fit_params: Mapping[str, Any] | None,
        outcome: str | None,
        unit: str | None,
        labels: Mapping[Any, str] | None,
        detect: bool,
        options: Options,
        max_samples: int | None,
        seed: int,
        problems: Problems,
    ) -> "ReportInputs":
        """Check the user's arguments, choose the steps, and draw the sample."""
        table = as_table(X)
        training = table if X_train is None else as_table(X_train, "X_train")
        if X_train is not None:
            Schema.learn(training, None).check(table)
        weights, n_rows = weights_for(sample_weight, table), table.n_rows
        if n_rows == 1 and X_train is None:
            raise ValueError(
                "X has one row, so the page is about that row, and X_train must give "
                "the rows to compare it with; got None."
            )
        # A single row's outcome tells nothing, so y may then be that of X_train.
        y_is_training = n_rows == 1 and n_rows_of(y) == training.n_rows
        _check_y(y, training if y_is_training else table)
        if groups is not None:
            warn_if_reordered("groups", groups, X)
            whole_groups(groups, n_rows)  # which checks them
        TableSteps(features)  # which checks `features`
        fit_params, fit_X = dict(fit_params or {}), X_train if y_is_training else X
        if fit_params and y is not None and is_unfitted(estimator):
            model = fit_clone(estimator, fit_X, y, fit_params)
        else:
            model = fitted_model(estimator, fit_X, y)

        given = Preparation(
            model,
            table,
            training,
            features,
            options.categorical_features,
            limits,
            model is not estimator,
        )
        if detect:
            with problems.surviving("The features behind the prepared columns"):
                given = given.undone()
        names = _display_names(labels, table, given)
        table, all_y = given.table, y
        if max_samples is not None and n_rows > max_samples:
            rows = sample_rows(n_rows, max_samples, seed)

            def sampled(value: Any) -> Any:
                return take_rows(value, rows) if n_rows_of(value) == n_rows else value

            table = table.subset(rows)
            y, weights, groups = map(sampled, (y, weights, groups))
            fit_params = {name: sampled(value) for name, value in fit_params.items()}

        evaluator, set_aside = _evaluator(given, table, options)
        observed = (given.training, y, None) if y_is_training else (table, y, weights)
        mismatches = _mismatches(evaluator.responses, *observed)
        outcomes = []
        for response, mismatch in zip(evaluator.responses, mismatches, strict=True):
            if mismatch is not None:
                problems.warn(mismatch.message)
            guess = detect and (mismatch is None or mismatch.kind != "scale")
            outcomes.append(PredictedOutcome.of(response, all_y, outcome, unit, guess))
        sample = table, y, weights, groups, fit_params
        return cls(
            given, evaluator, *sample, set_aside, names, outcomes, mismatches, seed
        )

    @property
    def model(self) -> Any:
        """The fitted model, which takes `table`."""
        return self.given.model

    @property
    def training(self) -> Table:
        """X_train, or else all of X."""
        return self.given.training

    @property
    def has_X_train(self) -> bool:
        """Whether the user gave training rows."""
        return self.given.training is not self.given.table

    @property
    def is_sample(self) -> bool:
        """Whether some rows of X were left out."""
        return self.table.n_rows < self.given.table.n_rows

    @property
    def is_one_row(self) -> bool:
        """Whether X has a single row, which the page is then about."""
        return self.given.table.n_rows == 1

    @property
    def subject(self) -> str:
        """What a title calls all the responses."""
        if len(self.wordings) == 1:
            return self.wordings[0].subject
        phrase, _, name, *_ = self.outcomes[0]
        is_shared = name and all(outcome.name == name for outcome in self.outcomes)
        return phrase or (f"the predicted {name}" if is_shared else "the predictions")

    @cached_property
    def links(self) -> tuple[str, list[str]]:
        """A sentence on the columns that are rebuilt, and a line for each feature."""
        return self.given.links_in_words(self.name)

    @cached_property
    def wordings(self) -> list[Wording]:
        """How to speak of each response."""
        return list(map(Wording.of, self.evaluator.responses, self.outcomes))

    @cached_property
    def related(self) -> RelatedColumns:
        """Narrows a wide table down to the columns that are worth a search."""
        return RelatedColumns(self.table)

    def name(self, column: Hashable) -> str:
        """Return what the page calls a column."""
        return self.labels.get(column) or feature_in_words(column)

    def renamed(self, step: Step) -> Step:
        """Return a step to put in words, with those names."""
        return step.renamed(self.labels)

    def categorical_among(self, columns: list[Hashable]) -> list[Hashable] | None:
        """Return those of some columns whose numbers are labels, if there are any."""
        schema = self.evaluator.schema
        declared = self.evaluator.options.categorical_features or ()
        labels = {*declared, *(schema.names[i] for i in schema.coded)}
        return [name for name in columns if name in labels] or None

    def target(self, response: int) -> Any:
        """Return the `target` that asks for one response alone."""
        is_default = self.evaluator.options.target is None
        return None if is_default else self.evaluator.responses.each[response].target

    def keywords(self, response: int) -> dict[str, Any]:
        """Return the arguments that put another question to the same rows."""
        return {
            "X_train": self.training.native,
            "sample_weight": self.weights,
            "target": self.target(response),
            "categorical_features": self.evaluator.options.categorical_features,
            "n_jobs": self.evaluator.options.n_jobs,
        }


def sample_rows(n_rows: int, size: int, seed: int) -> IntArray:
    """Return the rows that scikit-learn's `resample` takes, as the page's code does."""
    rows = resample(np.arange(n_rows), n_samples=size, replace=False, random_state=seed)
    return np.asarray(rows)


def _check_y(y: Any, table: Table) -> None:
    if isinstance(y, Mapping):
        raise TypeError("y is a dict. To choose the steps, pass it as features={...}.")
    if y is not None and n_rows_of(y) != table.n_rows:
        raise ValueError(
            f"y must hold one target for each of the {table.n_rows} rows of X; got a "
            f"{type(y).__name__} of shape {np.shape(y)}. To choose the features, pass "
            "them as features=[...]."
        )
    warn_if_reordered("y", y, table.native)


def _mismatches(
    responses: Responses, table: Table, y: Any, weights: FloatArray | None
) -> list[Mismatch | None]:
    """Return how each response disagrees with y, where it does."""
    if y is None:
        return [None] * len(responses)
    rows = np.arange(table.n_rows)
    if len(rows) > MOST_PREDICTED:
        rows = sample_rows(len(rows), MOST_PREDICTED, 0)
    y, weights = take_rows(y, rows), None if weights is None else weights[rows]
    try:
        predictions = responses(table.take(rows), len(rows))
    except Exception:  # a model may refuse rows that no step would give it
        return [None] * len(responses)
    pairs = zip(responses, predictions.T, strict=True)
    return [compare_with_y(response, own, y, weights) for response, own in pairs]


def _display_names(labels: Any, X: Table, given: Preparation) -> dict[Hashable, str]:
    """Return the user's labels by raw column; an array's keep their positions in X."""
    raw = given.table
    names = {name: feature_in_words(i) for name, i in given.in_X.items()}
    for i, column in enumerate(given.rebuilt if given.in_X else ()):
        if column.kind == "dummy" and given.in_X[column.sources[0]] == i:
            # Its labels are the positions of its dummies.
            names[column.sources[0]] = f"the active dummy (columns {i} and on)"
    raw_names = {i: name for name, i in given.in_X.items()}
    for key, label in (labels or {}).items():
        if not isinstance(label, str):
            raise TypeError(
                f"labels must give a string for each column; got {quote(label)} for "
                f"{quote(key)}."
            )
        if raw.has_names and key in raw.names:
            names[key] = label
        else:
            name = X.names[X.position(key, "labels")]
            if name in raw_names or not raw_names:
                names[raw_names.get(name, name)] = label
    return names


def _evaluator(
    given: Preparation, table: Table, options: Options
) -> tuple[Evaluator, dict[Hashable, str]]:
    """Return the evaluator of all steps, and the columns that are set aside."""
    options = replace(options, categorical_features=given.categorical_features)
    training, set_aside = given.training, unusable_columns(given.training)
    read, link = columns_read(given.model, training), describe(given.model).link
    offsets = () if link is None else (link.offset, link.exposure)
    # Unlike the others, these keep their part in the envelope.
    unstepped = {
        name: OFFSET if i in offsets else UNREAD
        for i, name in enumerate(training.names)
        if i in offsets or i not in read
    }

    def fit() -> Evaluator:
        names, features = training.names, given.features
        if features is None:
            skipped = {*set_aside, *unstepped}
            features = [name for name in names if name not in skipped] or list(names)
        return _fit(given.model, training, options, features, set_aside)

    evaluator = fit()
    if unread := unread_outside(evaluator, table):
        set_aside |= dict.fromkeys(unread, UNREAD)
        evaluator = fit()
    stepped = {change.name for step in evaluator.steps for change in step.changes}
    reasons = unstepped | set_aside
    return evaluator, {key: why for key, why in reasons.items() if key not in stepped}


def _fit(
    model: Any,
    training: Table,
    options: Options,
    features: Any,
    set_aside: Mapping[Hashable, str],
) -> Evaluator:
    """Return the evaluator of all steps, for every class unless there are only two."""
    # As labels, the columns that are set aside have no part in the envelope.
    kinds, named = training.kinds(options.categorical_features), named_columns(features)
    positions = {training.find(key) for key in named}
    labels = [
        name
        for i, name in enumerate(training.names)
        if training.kind(i) != kinds[i]
        or (name in set_aside and kinds[i] == "numeric" and i not in positions)
    ]

    resolve = partial(_resolve, features)
    target = "all" if options.target is None else options.target
    own = replace(options, categorical_features=labels or None, target=target)
    evaluator = Evaluator.fit(model, training, own, resolve, several_targets=True)
    if options.target is not None:
        return evaluator
    target = _default_target(evaluator.responses)
    responses = Responses.of(model, options.response_method, target, True)
    return replace(evaluator.with_options(target=target), responses=responses)


def _resolve(
    features: Any, columns: Columns, schema: Schema, default_unit: str
) -> list[Step]:
    """Give bare features round default steps, and take a user's amounts as written."""

    def steps(entries: Any, unit: str) -> list[Step]:
        chooser = TableSteps(entries, contrasts="most_frequent")
        return chooser.resolve(columns, schema, unit)

    if isinstance(features, Mapping):
        return steps(features, "raw")
    whole = [entry for entry in features if isinstance(entry, Mapping)]
    bare = [entry for entry in features if not isinstance(entry, Mapping)]
    defaults = steps(bare, default_unit) if bare else []
    return defaults + (steps(whole, "raw") if whole else [])


def _default_target(every: Responses) -> Any:
    """Return None for one output or two classes, and otherwise all of them."""
    first = every.each[0]
    if first.classes is not None and first.output is None:
        if len(first.classes) == 2:
            return None
        return every.target if every.listed else first.classes  # one is called "all"
    is_binary = len(every) == 2 and first.scale == "probability" and not first.classes
    return None if len(every) == 1 or is_binary else every.target
