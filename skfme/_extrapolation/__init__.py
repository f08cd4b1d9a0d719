"""Checks of whether a stepped row is one that the model could have learned about."""

from typing import Any

from skfme._extrapolation.envelope import Envelope
from skfme._validation import check_choice

__all__ = ["Envelope", "check_extrapolation"]


def check_extrapolation(extrapolation: Any) -> None:
    """Require a value that the `extrapolation` parameter takes."""
    check_choice("extrapolation", extrapolation, (None, "envelope"))
