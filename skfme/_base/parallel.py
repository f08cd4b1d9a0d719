"""Running independent tasks through joblib, and showing how far they are."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import joblib
from joblib import cpu_count, effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn import config_context, get_config
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
# The innermost is last, so that `note` need not be handed the bar.
_OPEN_BARS: list[Any] = []


class Workers:
    """A number of workers that leaves room for the threads that each task starts.

    `threads` is a preference, which ``joblib.parallel_config`` overrides.

    Attributes
    ----------
    count : int
        How many tasks run at a time.
    share_memory : bool
        Whether tasks run in this process.
    """

    def __init__(
        self, n_jobs: int | None, *, threads: bool, threads_per_task: int = 1
    ) -> None:
        self._prefer = "threads" if threads else None
        self.count = int(effective_n_jobs(n_jobs))
        if threads_per_task > 1:
            self.count = max(1, min(self.count, cpu_count() // threads_per_task))
        backend, _ = get_active_backend(prefer=self._prefer)
        self.share_memory = self.count == 1 or getattr(backend, "uses_threads", False)

    def map(self, function: Callable[..., T], tasks: Iterable[tuple]) -> Iterator[T]:
        """Yield ``function(*task)`` for each task, in order, drawing tasks lazily."""
        if self.count == 1:
            yield from (function(*task) for task in tasks)
            return
        backend, _ = get_active_backend(prefer=self._prefer)
        streams = getattr(backend, "supports_return_generator", False)
        # scikit-learn's own class resets the warning filters for each task, and threads
        # share them. So they get only its configuration.
        parallel = (joblib.Parallel if self.share_memory else Parallel)(
            self.count,
            prefer=self._prefer,
            return_as="generator" if streams else "list",
            batch_size=1,
        )
        if not self.share_memory:  # joblib limits the thread pools of its processes
            yield from parallel(delayed(function)(*task) for task in tasks)
            return
        pools = ThreadpoolController()
        limit = max(1, cpu_count() // self.count)
        openmp = pools.select(user_api="openmp")
        config = get_config()

        def run(task: tuple) -> T:
            # OpenMP and scikit-learn keep these settings for each thread.
            with openmp.limit(limits=limit), config_context(**config):
                return function(*task)

        with pools.limit(limits=limit):
            yield from _keeping_filters(parallel, map(joblib.delayed(run), tasks))


def _keeping_filters(parallel: joblib.Parallel, calls: Iterable[Any]) -> Iterator[Any]:
    """Yield the results of threads, and undo what they did to the warning filters.

    Many models use ``warnings.catch_warnings``, and two threads that overlap in it can
    empty the user's filters for good. Another such block here would not do, since a
    generator may be closed long after its last result.
    """
    filters: Any = warnings.filters
    kept = list(filters)

    def restore() -> None:
        warnings.filters, filters[:] = filters, kept

    try:
        for result in parallel(calls):
            restore()
            yield result
    except (Exception, KeyboardInterrupt):
        restore()
        raise


@contextmanager
def progress(
    verbose: bool, total: int, unit: str
) -> Iterator[Callable[[int], Any] | None]:
    """Show one bar if `verbose`, and give the function that advances it."""
    if not verbose:
        yield None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, unit=unit, unit_scale=total >= 10_000, desc="skfme") as bar:
        _OPEN_BARS.append(bar)
        try:
            yield bar.update
        finally:
            _OPEN_BARS.pop()


def note(text: str) -> None:
    """Write a line above the progress bar, if one is showing."""
    if _OPEN_BARS:
        _OPEN_BARS[-1].write(text, file=sys.stderr)
