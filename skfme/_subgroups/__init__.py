"""Subgroups of rows with similar effects. Nothing here knows of models.

A grower (`Cart` or `Ctree`) only says how to split one node's rows, and a pruner only
which nodes to keep. Both work on the one structure in `tree`, so each can be changed
alone.
"""

from skfme._subgroups.regressor import CAMERegressor, subgroups_of
from skfme._subgroups.stability import subgroup_stability

__all__ = ["CAMERegressor", "subgroup_stability", "subgroups_of"]
