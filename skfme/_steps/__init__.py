"""Steps, from what a user writes to the rows that a model is given.

``{"area": Multiply(1.1)}`` holds values from `kinds`. `resolve` checks it against the
training rows, which gives a `Step` of `changes`: plain data that can be stored. On the
rows of one table that becomes an `AppliedStep`, which builds their start and end.
"""

from skfme._steps.changes import Change, Comparison, Setting, unchecked_change
from skfme._steps.defaults import ROWS_TO_TELL, TableSteps, holds_categories
from skfme._steps.kinds import Contrast, Multiply, SetTo, value_in_words
from skfme._steps.resolve import (
    UNITS,
    exceeds_range,
    resolve_change,
    resolve_step,
    unique_positions,
)
from skfme._steps.step import AppliedStep, EditPair, Span, Step

__all__ = [
    "ROWS_TO_TELL",
    "UNITS",
    "AppliedStep",
    "Change",
    "Comparison",
    "Contrast",
    "EditPair",
    "Multiply",
    "SetTo",
    "Setting",
    "Span",
    "Step",
    "TableSteps",
    "exceeds_range",
    "holds_categories",
    "resolve_change",
    "resolve_step",
    "unchecked_change",
    "unique_positions",
    "value_in_words",
]
