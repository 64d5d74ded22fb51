"""Carries one line's bytes over a socket or a pseudo-terminal, with the instrument's timing."""

import asyncio
import math
from collections import deque
from collections.abc import Callable
from typing import Protocol

from cellbench.simulators.clock import SimulationClock
from cellbench.simulators.instruments.instrument import Reply
from cellbench.simulators.link import ClientStream

_READ_BYTES = 4096
_MOST_WAITING_REPLIES = 1000
_LOOKS_PER_GAP = 4
_IDLE_LOOK_S = 0.1


class Wire(Protocol):
    """The part of a non-blocking socket that a pseudo-terminal can offer too."""

    def fileno(self) -> int: ...
    def recv(self, count: int, /) -> bytes: ...
    def send(self, data: bytes, /) -> int: ...
    def close(self) -> None: ...


class Stream:
    """On a busy computer we read late, and well-paced messages may come in one lump.

    So all that is known of a message is that it came after the wire was last seen empty. We look
    often: while we keep up, that window is too short to excuse a client's haste.
    """

    def __init__(
        self,
        wire: Wire,
        line: ClientStream,
        clock: SimulationClock,
        empty_s: float,
        on_close: Callable[["Stream"], None],
    ) -> None:
        self._wire, self._line, self._clock, self._on_close = wire, line, clock, on_close
        self._empty_s = empty_s
        self._loop = asyncio.get_running_loop()
        self._replies: deque[Reply] = deque()
        self._is_reading = self._is_open = True
        self._timer = self._loop.call_soon(self.attend)
        self._loop.add_reader(wire.fileno(), self.attend)

    def attend(self) -> None:
        """Read what has come, send what is ready, and set the time of the next look."""
        self._timer.cancel()
        try:
            if self._is_reading:
                self._read()
                self._replies += self._line.unasked(self._clock.now_s())
            while self._replies and self._replies[0].ready_s <= self._clock.now_s():
                data = self._replies.popleft().data
                if self._wire.send(data) < len(data):
                    raise BlockingIOError
        except OSError:
            self.close("client")  # it has gone, or has long stopped reading
        if self._is_reading and self._clock.now_s() >= self._line.idle_s:
            self.close("idle")
        if not (self._is_reading or self._replies):
            self.close("client")
        if self._is_open:
            self._timer = self._loop.call_later(self._pause_s(), self.attend)

    def close(self, reason: str) -> None:
        if self._is_open:
            self._stop_reading(reason)
            self._is_open = False
            self._timer.cancel()
            self._replies.clear()
            self._wire.close()
            self._on_close(self)

    def _read(self) -> None:
        circuit, looked_s = self._line.link.circuit, self._clock.now_s()
        try:
            data = self._wire.recv(_READ_BYTES)
        except BlockingIOError:
            self._empty_s = looked_s
            return
        if not data:
            self._stop_reading("client")  # it may have closed only its own direction
            return
        circuit.catch_up()
        if self._is_open:  # a fault may just have cut the link
            earliest_s = self._empty_s if self._line.link.instrument.least_gap_s else None
            replies = self._line.receive(data, self._clock.now_s(), earliest_s)
            self._replies += replies[: _MOST_WAITING_REPLIES - len(self._replies)]
            if len(data) < _READ_BYTES:
                self._empty_s = looked_s

    def _stop_reading(self, reason: str) -> None:
        if self._is_reading:
            self._is_reading = False
            self._loop.remove_reader(self._wire.fileno())
            self._line.close(reason)

    def _pause_s(self) -> float:
        look_s = self._line.link.instrument.least_gap_s / _LOOKS_PER_GAP or _IDLE_LOOK_S
        ready_s = self._replies[0].ready_s if self._replies else math.inf
        return min(look_s, ready_s - self._clock.now_s())
