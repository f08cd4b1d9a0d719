"""Timing for the benchmarks, which compare calls within one run."""

import time


def best_times(*functions, repeats=5, clock=time.perf_counter):
    """Return each function's least time in seconds, after a call to warm it up.

    The functions take turns, so that a busy spell on the machine slows them all.
    """
    for function in functions:
        function()
    times = [float("inf")] * len(functions)
    for _ in range(repeats):
        for i, function in enumerate(functions):
            start = clock()
            function()
            times[i] = min(times[i], clock() - start)
    return times
