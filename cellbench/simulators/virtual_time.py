"""An asyncio event loop whose clock jumps to the next timer instead of waiting for it."""

import asyncio
import itertools
import selectors
import time
from collections import deque
from collections.abc import Callable, Coroutine
from contextvars import Context
from functools import partial
from heapq import heappop, heappush
from typing import Any, TypeVar, TypeVarTuple

_Result = TypeVar("_Result")
_Arguments = TypeVarTuple("_Arguments")
_Job = tuple[asyncio.Future[Any], Callable[..., Any], tuple[Any, ...]]

# Real events (signals, other threads) are rare, and looking for them costs a system call.
_ITERATIONS_PER_POLL = 256
_DEADLOCK_GRACE_S = 0.25
_LONGEST_JUMP_S = 86_400.0  # a timer may be set for never
_SHORTEST_SLEEP_S = 0.02  # waking for each of a bench's timers would cost more than the bench


class DeadlockError(RuntimeError):
    """Every task is waiting and no timer is set, so virtual time cannot move."""


class VirtualLoop(asyncio.SelectorEventLoop):
    """Time starts at 0. Executor jobs run inline and take the time they say they blocked for.

    With a `speed`, at most that many of its seconds pass in one of the wall clock's, and it
    catches up after a delay. Timers that are due together fire in the order of their setting.
    """

    # asyncio's own.
    _ready: deque[asyncio.Handle]
    _stopping: bool
    _process_events: Callable[[list[tuple[selectors.SelectorKey, int]]], None]

    def __init__(self, speed: float | None = None) -> None:
        self._now_s = 0.0
        self.blocked_s = 0.0
        """How long the executor job now running has blocked so far."""
        self._in_job = False
        self._queues: dict[object, deque[_Job]] = {}
        self._timers: list[tuple[float, int, asyncio.TimerHandle]] = []
        self._order = itertools.count()
        self._until_poll = _ITERATIONS_PER_POLL
        self._speed = speed
        self._began_s = time.perf_counter()
        self._selector = selectors.SelectSelector()
        super().__init__(self._selector)

    def time(self) -> float:
        return self._now_s

    def is_idle(self) -> bool:
        """Return whether no callback or timer is pending."""
        return not (self._ready or self._timers)

    def call_soon(
        self,
        callback: Callable[[*_Arguments], object],
        *args: *_Arguments,
        context: Context | None = None,
    ) -> asyncio.Handle:
        handle = asyncio.Handle(callback, args, self, context)
        self._ready.append(handle)
        return handle

    def call_at(
        self,
        when: float,
        callback: Callable[[*_Arguments], object],
        *args: *_Arguments,
        context: Context | None = None,
    ) -> asyncio.TimerHandle:
        timer = asyncio.TimerHandle(when, callback, args, self, context)
        heappush(self._timers, (when, next(self._order), timer))
        return timer

    def _run_once(self) -> None:
        """In place of asyncio's, which waits, and whose bookkeeping costs as much as a sample."""
        ready, timers = self._ready, self._timers
        self._until_poll -= 1
        if not self._until_poll:
            self._until_poll = _ITERATIONS_PER_POLL
            self._poll(0)
        if not (ready or self._stopping):
            self._jump_to_next_timer()
        now_s = self._now_s
        while timers and timers[0][0] <= now_s:
            ready.append(heappop(timers)[2])
        for _ in range(len(ready)):
            handle = ready.popleft()
            if not handle._cancelled:
                handle._run()

    def _jump_to_next_timer(self) -> None:
        timers = self._timers
        while timers and timers[0][2]._cancelled:
            heappop(timers)
        if not timers:
            if not self._poll(_DEADLOCK_GRACE_S):
                raise DeadlockError("every task is waiting, and no timer is set")
            return
        jump_s = min(timers[0][0] - self._now_s, _LONGEST_JUMP_S)
        if self._speed:
            ahead_s = self._began_s + (self._now_s + jump_s) / self._speed - time.perf_counter()
            if ahead_s > _SHORTEST_SLEEP_S and self._poll(ahead_s):
                return
        if jump_s > 0:
            self._now_s += jump_s

    def _poll(self, timeout_s: float) -> bool:
        """Return whether a real event came."""
        events = self._selector.select(timeout_s)
        self._process_events(events)
        return bool(events)

    def run_in_executor(
        self, executor: Any, func: Callable[[*_Arguments], _Result], *args: *_Arguments
    ) -> asyncio.Future[_Result]:
        future: asyncio.Future[_Result] = asyncio.Future(loop=self)
        # As with a real thread, a job waits behind one that is stuck on the only worker.
        worker = executor if getattr(executor, "_max_workers", None) == 1 else future
        if worker in self._queues:
            self._queues[worker].append((future, func, args))
        else:
            self._queues[worker] = deque()
            self._start_job(worker, future, func, args)
        return future

    def _start_job(
        self, worker: object, future: asyncio.Future[Any], func: Callable[..., Any], args: Any
    ) -> None:
        settle: Callable[[Any], None] = future.set_result  # called once the job "returns"
        self._in_job = True
        try:
            outcome = None if future.cancelled() else func(*args)
        except BaseException as error:
            settle, outcome = future.set_exception, error
            if not isinstance(error, Exception):  # Ctrl-C belongs to the main thread
                del self._queues[worker]
                raise
        finally:
            blocked_s, self.blocked_s, self._in_job = self.blocked_s, 0.0, False
        if blocked_s:
            self.call_at(self._now_s + blocked_s, self._finish_job, worker, future, settle, outcome)
        else:
            self.call_soon(self._finish_job, worker, future, settle, outcome)

    def _finish_job(
        self, worker: object, future: asyncio.Future[Any], settle: Callable[..., None], outcome: Any
    ) -> None:
        if not future.cancelled():
            settle(outcome)
        if queue := self._queues[worker]:
            self._start_job(worker, *queue.popleft())
        else:
            del self._queues[worker]

    def stand_still(self, seconds: float) -> None:
        """Let the wall clock's time pass, which is not caught up with later."""
        began_s = time.perf_counter()
        self._poll(seconds)
        self._began_s += time.perf_counter() - began_s

    def block(self, seconds: float) -> None:
        """Stand for a blocking wait. Outside an executor job it stalls the whole loop."""
        if self._in_job:
            self.blocked_s += seconds
        else:
            self._now_s += seconds


async def stand_still(seconds: float) -> None:
    """While a task does this again and again, callbacks run and virtual time does not move."""
    if isinstance(loop := asyncio.get_running_loop(), VirtualLoop):
        loop.stand_still(seconds)
        seconds = 0
    await asyncio.sleep(seconds)


def run_virtual(coroutine: Coroutine[Any, Any, _Result], speed: float | None = None) -> _Result:
    """Like `asyncio.run`, in virtual time. Raises DeadlockError rather than hang."""
    with asyncio.Runner(loop_factory=partial(VirtualLoop, speed)) as runner:
        return runner.run(coroutine)
