"""When the kernels are compiled, and how.

Compiling takes seconds, and a small job takes less than that in NumPy, which is about
ten times as slow as a kernel. How much work will follow is not known. So a process uses
NumPy until that has taken about as long as compiling would, and then compiles. It thus
never loses much more than the time of one compilation, whatever comes. The same rule
decides when to load kernels that an earlier process left on disk.
"""

import sys
import time
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast

from skfme._base.parallel import note

Function = TypeVar("Function", bound=Callable[..., Any])

# Importing numba and starting it take about this long. Further kernels load at once.
_SECONDS_TO_START = 0.5
# About what NumPy takes for one row in one tree. It lets a large job compile at once.
_SECONDS_PER_WALK = 1e-6


class KernelGroup:
    """The kernels for one kind of result, which are compiled together.

    Attributes
    ----------
    seconds_to_compile : float
        About how long that takes.
    seconds_spent : float
        The time that this process has spent on their work in NumPy.
    is_compiled : bool
        Whether the kernels are in use.
    """

    def __init__(self, purpose: str, seconds_to_compile: float) -> None:
        self.seconds_to_compile = seconds_to_compile
        self.seconds_spent, self.is_compiled = 0.0, False
        self._purpose, self._modules = purpose, dict[str, str]()
        self._is_on_disk: bool | None = None
        _GROUPS.append(self)

    def compiled_in(self, module: str) -> Callable[[Function], Function]:
        """Mark a NumPy function for which `module` has a kernel of the same name."""

        def decorate(function: Function) -> Function:
            self._modules[function.__name__] = f"{__package__}.{module}"

            @wraps(function)
            def call(*arguments: Any) -> Any:
                self.expect_walks(0)
                if self.is_compiled:
                    return self._kernel(function.__name__)(*arguments)
                start = time.thread_time()  # the time of other threads does not count
                result = function(*arguments)
                self.seconds_spent += time.thread_time() - start
                return result

            return cast(Function, call)

        return decorate

    def expect_walks(self, n_walks: int) -> None:
        """Turn to the kernels if that pays, with this many rows times trees to come."""
        if self.is_compiled:
            return
        seconds = n_walks * _SECONDS_PER_WALK
        is_started = any(group.is_compiled for group in _GROUPS)
        in_all = seconds + sum(group.seconds_spent for group in _GROUPS)
        if self._is_on_disk is None and (is_started or in_all >= _SECONDS_TO_START):
            self._is_on_disk = all(map(_is_on_disk, map(self._kernel, self._modules)))
        if self._is_on_disk:
            self.is_compiled = True
        elif self.seconds_spent + seconds >= self.seconds_to_compile:
            self.is_compiled = True
            note(f"Compiling the tree engine for {self._purpose}; this takes a moment.")

    def _kernel(self, name: str) -> Any:
        return getattr(import_module(self._modules[name]), name)


_GROUPS: list[KernelGroup] = []
# The times are those of a busy server, about half as long again as on an idle one. With
# less, a slow machine would reach them in a modest script, and compile near its end.
ENDS = KernelGroup("steps", 8.0)
PATHS = KernelGroup("paths", 6.0)
CURVES = KernelGroup("curves", 4.0)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, without the GIL, and keep the result on disk if possible.

    numba renews its cache when the file of the kernel itself changes, so a kernel
    calls no compiled function from another file.
    """
    import numba

    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written to, not even the user's own cache
        return numba.njit(**options)(function)


def _is_on_disk(compiled: Any) -> bool:
    """Tell whether numba has an index of a kernel that is newer than its source.

    A wrong answer costs only time: the kernel is then compiled early, or loaded late.
    """
    folder = getattr(getattr(compiled, "stats", None), "cache_path", None)
    if folder is None:  # there is no cache, or NUMBA_DISABLE_JIT is set
        return False
    source, version = Path(compiled.py_func.__code__.co_filename), sys.version_info
    pattern = f"{source.stem}.{compiled.__name__}-*.py{version[0]}{version[1]}*.nbi"
    return source.exists() and any(
        index.stat().st_mtime >= source.stat().st_mtime
        for index in Path(folder).glob(pattern)
    )
