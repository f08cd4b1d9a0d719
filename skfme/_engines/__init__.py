"""Engines compute predictions, FMEs and NLMs. They know nothing of row statuses."""

from collections.abc import Sequence

from skfme._engines.base import Engine, Job, NLMRule, Outcome, Workload
from skfme._engines.predict import PredictEngine
from skfme._response import Response
from skfme._step import Step
from skfme._table import Table

__all__ = ["ENGINES", "Engine", "Job", "NLMRule", "Outcome", "Workload", "make_engine"]

ENGINES = ("auto", "predict")


def make_engine(
    name: str, response: Response, table: Table, steps: Sequence[Step]
) -> Engine:
    """Return the engine that `name` asks for, to take these steps on these rows.

    Estimators store no engine. They call this in `fit`, and again for each table that
    they explain.
    """
    return PredictEngine(response)
