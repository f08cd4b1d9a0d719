"""The options that the explainer and the table of AMEs share."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from skfme._base.validation import (
    check_between,
    check_choice,
    check_flag,
    check_integer,
    check_n_jobs,
)
from skfme._engines import ENGINES, NLMRule
from skfme._extrapolation import check_extrapolation
from skfme._models import METHODS
from skfme._steps import UNITS, Step

# Far above real use: each interval costs three predictions for each row.
MOST_INTERVALS = 100_000


@dataclass(frozen=True)
class Options:
    """Checked values of the parameters that `FMEExplainer` documents.

    A function that takes one of them names its default, as in ``engine: str =
    Options.engine``, so that all functions agree.
    """

    step_unit: str = "raw"
    target: Any = None
    response_method: str = "auto"
    categorical_features: Any = None
    extrapolation: Any = None
    compute_nlm: bool = False
    nlm_intervals: int | None = None
    nlm_tol: float = 1e-3
    engine: str = "auto"
    batch_size: int | None = None
    n_jobs: int | None = None
    verbose: bool = False

    def __post_init__(self) -> None:
        check_choice("step_unit", self.step_unit, UNITS)
        check_choice("response_method", self.response_method, ("auto", *METHODS))
        check_extrapolation(self.extrapolation)
        check_flag("compute_nlm", self.compute_nlm)
        check_integer(
            "nlm_intervals", self.nlm_intervals, 1, MOST_INTERVALS, optional=True
        )
        check_between("nlm_tol", self.nlm_tol, 0)
        check_choice("engine", self.engine, ENGINES)
        check_integer("batch_size", self.batch_size, 1, optional=True)
        check_n_jobs(self.n_jobs)
        check_flag("verbose", self.verbose)

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Options":
        """Pick the options from a function's ``locals()`` or an object's ``vars``."""
        names = {field.name for field in fields(cls)} & arguments.keys()
        return cls(**{name: arguments[name] for name in names})

    def nlm_rule(self, step: Step) -> NLMRule | None:
        """Return how to integrate along a step, or None if it gets no NLM."""
        if not (self.compute_nlm and step.has_path):
            return None
        intervals = None if self.nlm_intervals is None else int(self.nlm_intervals)
        return NLMRule(intervals, float(self.nlm_tol))
