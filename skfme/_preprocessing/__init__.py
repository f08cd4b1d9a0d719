"""Undoing what was done to a table before a model was fitted on it.

A *link* ties columns together, so that a step in one must move the others. `dummies`
finds the groups of columns that stand for one category. `rules` says how one column is
computed from others, and `search` finds such rules. `declared` checks the links that a
user gives. A `Recipe` holds all the links of a table, and goes from the prepared table
to the raw one and back. `PreprocessedModel` puts that in front of an estimator.

`warning` runs the same search for those who have not called `undo_preprocessing`.
"""

from skfme._preprocessing.model import PreprocessedModel
from skfme._preprocessing.undo import undo_preprocessing
from skfme._preprocessing.warning import warn_of_links

__all__ = ["PreprocessedModel", "undo_preprocessing", "warn_of_links"]
