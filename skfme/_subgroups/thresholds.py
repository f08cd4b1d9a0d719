"""Moved to `skfme._subgroups.tree`."""

from skfme._subgroups.tree import threshold_in_words

__all__ = ["threshold_in_words"]
