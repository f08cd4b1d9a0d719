"""Moved to `skfme._table.encoding`."""

from skfme._table.encoding import MISSING_LABEL, Encoding

__all__ = ["MISSING_LABEL", "Encoding"]
