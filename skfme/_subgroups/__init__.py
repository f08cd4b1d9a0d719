"""Subgroups of rows with like effects. Nothing here knows of models.

A grower (`cart` or `ctree`) only says how to part one node's rows, and a pruner only
which nodes to keep. Both work on the one structure in `tree`, so each can be changed
alone.
"""

from skfme._subgroups.regressor import CAMERegressor
from skfme._subgroups.stability import subgroup_stability

__all__ = ["CAMERegressor", "subgroup_stability"]
