"""One solver on one file in a process of its own, with a time cap and its peak memory."""

import multiprocessing
import resource
import sys
import time
from typing import Any, NamedTuple


class Run(NamedTuple):
    answer: Any
    seconds: float
    megabytes: float


def _timed(load, solve, path):
    problem, times = load(path), []
    # A first call in a new process pays for page faults, so a quick one is repeated.
    while len(times) < 3 and sum(times) < 2:
        started = time.perf_counter()
        answer = solve(problem)
        times.append(time.perf_counter() - started)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Run(answer, min(times), peak / (2**20 if sys.platform == "darwin" else 2**10))


def run_capped(load, solve, path, *, cap=None):
    """Time `solve(load(path))` without the loading. None if it outlasts `cap`."""
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            return pool.apply_async(_timed, (load, solve, path)).get(cap)
        except multiprocessing.TimeoutError:
            return None
