"""The interface of an engine: rows and steps in; responses and NLMs out."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

from skfme._base.typing import BoolArray, FloatArray
from skfme._steps import AppliedStep
from skfme._table import Table


class Unsupported(Exception):
    """An engine cannot take this model, step or row. The message is the reason."""


class ModelRefused(Unsupported):
    """The model raised on an engine's trial rows. Its exception is the cause.

    No result may need those rows. If one does, the model will refuse them again.
    """


class NLMRule(NamedTuple):
    """How to integrate: a fixed number of intervals, or None for the best there is."""

    intervals: int | None
    tol: float


class Job(NamedTuple):
    """A step, the rows to take it on, and the rule for its NLM if one is wanted.

    The step gives every such row a start and an end. Only those that are also
    ``step.on_path`` have an NLM.
    """

    step: AppliedStep
    rows: BoolArray
    nlm: NLMRule | None


class Workload(NamedTuple):
    """How to carry the work out. None of it may change a result.

    `advance` is told the number of rows done, in the calling thread: once for each
    row that is predicted as given, and once for each row of each job. It is None when
    there is no progress bar.
    """

    batch_size: int | None
    n_jobs: int | None
    advance: Callable[[int], object] | None


# For a few rows on the side, which need no workers and do not count as progress.
QUIET = Workload(None, 1, None)


class Outcome(NamedTuple):
    """One job's results, in arrays of shape (rows of the table, responses).

    `after` and `nlm` mean something only in the job's rows. So does `before` if the
    step moves its start, and otherwise it covers all rows predicted as given, with NaN
    in the rest. Outcomes may share `before` and `after`, so they are for reading only.

    `n_unsettled` counts the NLMs whose refinement ran out, and `n_not_finite` those
    that were lost to a non-finite prediction on the path. `n_inexact` counts the rows
    whose NLM the tree engine had to integrate numerically.
    """

    before: FloatArray
    after: FloatArray
    nlm: FloatArray | None
    n_unsettled: int = 0
    n_not_finite: int = 0
    n_inexact: int = 0


class Engine(Protocol):
    """A way to find out what one model predicts."""

    name: str

    def run(
        self, table: Table, rows: BoolArray, jobs: Sequence[Job], workload: Workload
    ) -> Iterator[Outcome]:
        """Predict `rows` as they are given, and yield the jobs' outcomes.

        `rows` includes those of every job that does not move its start. Outcomes come
        one at a time and in order, so that a long table of steps never has to hold
        them all at once.
        """
