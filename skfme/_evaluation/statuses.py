"""Moved to `skfme._evaluation.evaluator`."""

from skfme._evaluation.evaluator import (
    EXTRAPOLATED,
    MISSING,
    OK,
    STATUSES,
    UNCHANGED,
    Candidate,
)

__all__ = ["EXTRAPOLATED", "MISSING", "OK", "STATUSES", "UNCHANGED", "Candidate"]
