"""From rows and steps to per-row results.

The explainer, the table of AMEs and inference all come through the `Evaluator`, so they
cannot disagree on which rows are used or on what their effects are.
"""

from skfme._evaluation.evaluator import (
    EXTRAPOLATED,
    MISSING,
    OK,
    STATUSES,
    UNCHANGED,
    Candidate,
    Evaluator,
    RowEffects,
    mark_outliers,
)
from skfme._evaluation.layout import lay_out, step_cells
from skfme._evaluation.options import Options
from skfme._evaluation.row_warnings import RowWarnings

__all__ = [
    "EXTRAPOLATED",
    "MISSING",
    "OK",
    "STATUSES",
    "UNCHANGED",
    "Candidate",
    "Evaluator",
    "Options",
    "RowEffects",
    "RowWarnings",
    "lay_out",
    "mark_outliers",
    "step_cells",
]
