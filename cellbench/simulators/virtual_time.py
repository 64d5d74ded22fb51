"""An asyncio event loop whose clock jumps to the next timer instead of waiting for it."""

import asyncio
import math
import selectors
import time
from collections import deque
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any, TypeVar, TypeVarTuple

_Result = TypeVar("_Result")
_Arguments = TypeVarTuple("_Arguments")
_Job = tuple[asyncio.Future[Any], Callable[[], Any]]

# Real events (signals, other threads) are rare, and looking for them costs a system call.
_ITERATIONS_PER_POLL = 256
_DEADLOCK_GRACE_S = 0.25
_SHORTEST_SLEEP_S = 0.02  # waking for each of a bench's timers would cost more than the bench


class DeadlockError(RuntimeError):
    """Every task is waiting and no timer is set, so virtual time cannot move."""


class _JumpingSelector(selectors.SelectSelector):
    def __init__(self, jump: Callable[[float], None]) -> None:
        super().__init__()
        self._jump = jump
        self._until_poll = _ITERATIONS_PER_POLL

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            if events := super().select(_DEADLOCK_GRACE_S):
                return events
            raise DeadlockError("every task is waiting, and no timer is set")
        self._until_poll -= 1
        if not self._until_poll:
            self._until_poll = _ITERATIONS_PER_POLL
            if events := super().select(0):
                return events
        if timeout:
            self._jump(timeout)
        return []


class _PacedSelector(_JumpingSelector):
    """Jumps no sooner than the wall clock allows, and catches up after a delay."""

    def __init__(self, jump: Callable[[float], None], now: Callable[[], float], speed: float):
        super().__init__(jump)
        self._now = now
        self._speed = speed
        self._began_s = time.monotonic()

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout:
            ahead_s = self._began_s + (self._now() + timeout) / self._speed - time.monotonic()
            is_early = ahead_s > _SHORTEST_SLEEP_S
            if is_early and (events := selectors.SelectSelector.select(self, ahead_s)):
                return events
        return super().select(timeout)


class VirtualLoop(asyncio.SelectorEventLoop):
    """Time starts at 0. Executor jobs run inline and take the time they say they blocked for.

    With a `speed`, at most that many of its seconds pass in one of the wall clock's.
    """

    def __init__(self, speed: float | None = None) -> None:
        self._now_s = 0.0
        self.blocked_s = 0.0
        """How long the executor job now running has blocked so far."""
        self._in_job = False
        self._queues: dict[object, deque[_Job]] = {}
        super().__init__(
            _PacedSelector(self._jump, self.time, speed) if speed else _JumpingSelector(self._jump)
        )
        self._jump(0.0)

    def time(self) -> float:
        return self._now_s

    def is_idle(self) -> bool:
        """Return whether no callback or timer is pending."""
        return not (self._ready or self._scheduled)  # type: ignore[attr-defined]

    def _jump(self, seconds: float) -> None:
        self._now_s += seconds
        # asyncio fires timers early by the clock's resolution, which is 16 ms on Windows.
        self._clock_resolution = math.ulp(self._now_s)

    def run_in_executor(
        self, executor: Any, func: Callable[[*_Arguments], _Result], *args: *_Arguments
    ) -> asyncio.Future[_Result]:
        future: asyncio.Future[_Result] = self.create_future()
        # As with a real thread, a job waits behind one that is stuck on the only worker.
        worker = executor if getattr(executor, "_max_workers", None) == 1 else future
        queue = self._queues.setdefault(worker, deque())
        queue.append((future, partial(func, *args)))
        if len(queue) == 1:
            self._start_job(worker)
        return future

    def _start_job(self, worker: object) -> None:
        future, job = self._queues[worker][0]
        settle: Callable[[], None] | None = None  # completes the future, once the job "returns"
        self._in_job = True
        try:
            if not future.cancelled():
                settle = partial(future.set_result, job())
        except BaseException as error:
            settle = partial(future.set_exception, error)
            if not isinstance(error, Exception):  # Ctrl-C belongs to the main thread
                del self._queues[worker]
                raise
        finally:
            blocked_s, self.blocked_s, self._in_job = self.blocked_s, 0.0, False
        if blocked_s:
            self.call_at(self._now_s + blocked_s, self._finish_job, worker, settle)
        else:
            self.call_soon(self._finish_job, worker, settle)

    def _finish_job(self, worker: object, settle: Callable[[], None] | None) -> None:
        queue = self._queues[worker]
        future, _ = queue.popleft()
        if settle and not future.cancelled():
            settle()
        if queue:
            self._start_job(worker)
        else:
            del self._queues[worker]

    def block(self, seconds: float) -> None:
        """Stand for a blocking wait. Outside an executor job it stalls the whole loop."""
        if self._in_job:
            self.blocked_s += seconds
        else:
            self._jump(seconds)


def run_virtual(coroutine: Coroutine[Any, Any, _Result], speed: float | None = None) -> _Result:
    """Like `asyncio.run`, in virtual time. Raises DeadlockError rather than hang."""
    with asyncio.Runner(loop_factory=partial(VirtualLoop, speed)) as runner:
        return runner.run(coroutine)
