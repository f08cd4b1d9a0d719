"""What is worth a warning about rows, counted so that a whole job warns once."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field

from skfme._base.messages import counted, quote, shortened, warn
from skfme._engines import MOST_REFINED_INTERVALS
from skfme.exceptions import (
    AccuracyWarning,
    InferenceWarning,
    ModelWarning,
    StepWarning,
)

# Among fewer rows, a majority outside the envelope says little.
_FEWEST_ROWS = 20


@dataclass
class RowWarnings:
    """Numbers of rows, which add up over the partitions of a Dask DataFrame.

    Attributes
    ----------
    not_finite, not_finite_on_path, unsettled : Counter
        By step: rows without a finite prediction at an end or in between, and rows
        whose NLM did not settle.
    inexact : Counter
        By step: rows whose path the tree engine could not follow.
    undetermined : Counter
        The steps whose effect a regression's data cannot tell.
    fell_back : Counter
        By reason: rows that `predict` explained in place of the tree engine.
    notes : Counter
        Finished messages about the model.
    unchecked, unchecked_outside : Counter
        By step: rows that a table used with no extrapolation check, and those of them
        that leave the envelope.
    screened : Counter
        By whether they lie outside the envelope as given: the rows that it screened.
    outside_in : Counter
        By column: the rows that do so.
    """

    not_finite: Counter[str] = field(default_factory=Counter)
    not_finite_on_path: Counter[str] = field(default_factory=Counter)
    unsettled: Counter[str] = field(default_factory=Counter)
    inexact: Counter[str] = field(default_factory=Counter)
    undetermined: Counter[str] = field(default_factory=Counter)
    fell_back: Counter[str] = field(default_factory=Counter)
    notes: Counter[str] = field(default_factory=Counter)
    unchecked: Counter[str] = field(default_factory=Counter)
    unchecked_outside: Counter[str] = field(default_factory=Counter)
    screened: Counter[bool] = field(default_factory=Counter)
    outside_in: Counter[Hashable] = field(default_factory=Counter)

    def update(self, other: "RowWarnings") -> None:
        """Add the counts from other rows."""
        for kind, counts in vars(self).items():
            counts.update(getattr(other, kind))

    def warn(self) -> None:
        """Give one warning for each kind that occurred."""
        for note in self.notes:
            warn(note, ModelWarning)
        if self.undetermined:
            warn(
                "The data cannot tell the effect of "
                f"{shortened(self.undetermined, noun='step')}: it depends on how the "
                "model was coded, as with an empty cell of an interaction, collinear "
                "columns, or a column that the fixed effects absorb. Drop the "
                "redundant term, or explain only rows for which the model has seen the "
                "new value.",
                InferenceWarning,
            )
        for reason in self.fell_back:
            warn(
                "engine_ is 'trees', but these rows were explained with 'predict', "
                f"whose NLM is not exact: {reason}.",
                AccuracyWarning,
            )
        self._warn_of_envelope()
        if rows := _by_step(self.not_finite):
            warn(
                f"The model gave no finite prediction for {rows}. They have the status "
                "'missing' and are left out.",
                ModelWarning,
            )
        if rows := _by_step(self.not_finite_on_path):
            warn(
                "The model gave no finite prediction part of the way along the step "
                f"for {rows}. Their FMEs are used, and their NLMs are NaN.",
                ModelWarning,
            )
        if rows := _by_step(self.inexact):
            warn(
                f"The NLM is not exact for {rows}, where a missing value is filled in "
                "or appears along the step, or a derived column turns more than once. "
                "It was integrated numerically there. The FMEs and the other rows' "
                "NLMs are exact.",
                AccuracyWarning,
            )
        if rows := _by_step(self.unsettled):
            warn(
                f"The NLM did not settle within {MOST_REFINED_INTERVALS} intervals for "
                f"{rows}, as happens where the prediction jumps. Their last estimates "
                "are kept, and the FMEs are exact. Raise nlm_tol, set nlm_intervals, "
                "or pass compute_nlm=False.",
                AccuracyWarning,
            )

    def _warn_of_envelope(self) -> None:
        if _is_most(self.screened[True], self.screened.total()):
            warn(
                f"The envelope leaves out {self.screened[True]:,} of "
                f"{self.screened.total():,} rows before any step is taken. "
                + explain_envelope(self.outside_in),
                StepWarning,
            )
        shares = [
            f"{step} ({n / self.unchecked[step]:.0%})"
            for step, n in self.unchecked_outside.items()
            if _is_most(n, self.unchecked[step])
        ]
        if shares:
            warn(
                "Most rows lie outside the envelope, the range of the training rows, "
                f"before or after the step for {shortened(shares, noun='step')}. The "
                "model has seen no such rows, yet they are in the average. Take a "
                "smaller step, or pass extrapolation='envelope' to leave them out.",
                StepWarning,
            )


def explain_envelope(outside_in: Counter[Hashable]) -> str:
    """Name the columns in which rows lie outside the envelope."""
    columns = [
        f"{quote(name)} ({counted(n, 'row')})" for name, n in outside_in.most_common()
    ]
    return (
        "They lie outside the training rows' range of "
        f"{shortened(columns, noun='column')}. If such a column is an ID or another "
        "that the model does not read, list it in categorical_features, which takes it "
        "out of the envelope."
    )


def _is_most(n: int, total: int) -> bool:
    return total >= _FEWEST_ROWS and 2 * n > total


def _by_step(counts: Counter[str]) -> str:
    notes = [f"{counted(n, 'row')} ({step})" for step, n in counts.items() if n]
    return shortened(notes, noun="step")
