"""An event loop whose clock goes on while the computer sleeps, so that a sleep shows as a gap."""

import asyncio
import sys
import time
from collections.abc import Coroutine
from typing import Any, TypeVar

_T = TypeVar("_T")


class RealTimeLoop(asyncio.SelectorEventLoop):
    """Unlike Windows' default loop, it can also watch a plain socket."""

    def __init__(self) -> None:
        super().__init__()
        if sys.platform == "win32" and sys.version_info < (3, 13):
            # asyncio runs a timer early by up to this. These versions will not rename it.
            self._clock_resolution = time.get_clock_info("perf_counter").resolution

    def time(self) -> float:
        if sys.platform == "linux":
            return time.clock_gettime(time.CLOCK_BOOTTIME)
        if sys.platform == "darwin":
            return time.clock_gettime(time.CLOCK_MONOTONIC)
        return time.perf_counter()  # on Windows before Python 3.13, monotonic ticks in 15.6 ms


def run_in_real_time(coroutine: Coroutine[Any, Any, _T]) -> _T:
    with asyncio.Runner(loop_factory=RealTimeLoop) as runner:
        return runner.run(coroutine)
