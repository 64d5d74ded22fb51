"""Timing a piece of work in this process."""

import time
from collections.abc import Callable
from typing import TypeVar

_T = TypeVar("_T")


def best_of(repeats: int, work: Callable[[], _T]) -> tuple[float, _T]:
    """Return the least seconds, which leaves out compiling and building, and the result."""
    times_s = []
    for _ in range(repeats):
        began_s = time.perf_counter()
        result = work()
        times_s.append(time.perf_counter() - began_s)
    return min(times_s), result
