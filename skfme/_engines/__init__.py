"""Engines find the response before and after a step, its NLM, and whole curves.

`base` and `curves` define what is asked, and `selector` chooses an engine. `predict`
works for any model, by `calling` it and by `quadrature`. The package `trees` works from
the nodes of a tree model. `rounding` tells both which differences mean nothing.

Engines know nothing of row statuses, and leave the subtraction to the evaluator.
"""

from skfme._engines.base import Job, NLMRule, Outcome, Workload
from skfme._engines.calling import Batches, Caller, workers_for
from skfme._engines.curves import CurveSums, Grid, RowJumps
from skfme._engines.quadrature import MOST_REFINED_INTERVALS
from skfme._engines.selector import (
    ENGINES,
    EngineSelector,
    mean_curves,
    row_curves,
    row_jumps,
)

__all__ = [
    "ENGINES",
    "MOST_REFINED_INTERVALS",
    "Batches",
    "Caller",
    "CurveSums",
    "EngineSelector",
    "Grid",
    "Job",
    "NLMRule",
    "Outcome",
    "RowJumps",
    "Workload",
    "mean_curves",
    "row_curves",
    "row_jumps",
    "workers_for",
]
