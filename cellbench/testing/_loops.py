"""An event loop that a plain test can hand work to: in virtual time, or in real time."""

import asyncio
import threading
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager, suppress
from queue import SimpleQueue
from typing import Any, Protocol, TypeVar

from cellbench.realtime import run_in_real_time
from cellbench.simulators.virtual_time import VirtualLoop

_T = TypeVar("_T")


class Perform(Protocol):
    def __call__(self, work: Coroutine[Any, Any, _T], /) -> _T: ...


@contextmanager
def virtual_loop() -> Iterator[Perform]:
    """Time stands still between two pieces of work."""
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        yield runner.run


@contextmanager
def real_loop() -> Iterator[Perform]:
    """It runs on a thread of its own, so the pack stays alive while the test does other things."""
    started: SimpleQueue[tuple[asyncio.AbstractEventLoop, Callable[[], None]]] = SimpleQueue()

    async def idle() -> None:
        ended = asyncio.Event()
        started.put((asyncio.get_running_loop(), ended.set))
        await ended.wait()

    def perform(work: Coroutine[Any, Any, _T]) -> _T:
        future = asyncio.run_coroutine_threadsafe(work, loop)
        try:
            while not future.done():  # on Windows, Ctrl-C cannot break a wait with no time-out
                with suppress(TimeoutError):
                    future.exception(timeout=0.5)
            return future.result()
        finally:
            future.cancel()

    thread = threading.Thread(target=lambda: run_in_real_time(idle()), daemon=True)
    thread.start()
    loop, end = started.get()
    try:
        yield perform
    finally:
        loop.call_soon_threadsafe(end)
        thread.join()
