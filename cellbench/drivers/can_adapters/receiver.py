"""Empties an adapter's queue, and knows how long its frames may have waited there."""

import math
import select
import socket
import time
from collections.abc import Iterator
from typing import Any

import can

_MAX_BATCH = 2000
_MAX_BATCH_S = 0.03  # frames that we send wait for the same thread
# On these, `recv(0)` gives None only for an empty queue. Others also give it for a status message.
_EXACT = ("socketcan", "virtual", "kvaser", "gs_usb")
_EMPTY_READS = 32  # in a row
_EMPTY_READS_S = 0.002  # some wait in each of them
# Its `recv(0)` waits 1 ms, so a busy bus never looks empty. But its only queue is the adapter's
# own, which holds 64 frames a channel in candleLight's firmware.
_GS_USB_QUEUE = 128


class Receiver:
    """The adapters' own time stamps wrap and drift, and slcan's are the time of reading."""

    def __init__(self, bus: can.BusABC, interface: str, since_s: float) -> None:
        self.since_s = since_s  # every frame that is still unread arrived after this
        self.is_behind = True
        self.stream = _stream_of(bus)
        self._bus = bus
        self._interface = interface
        self._port: Any = getattr(bus, "serialPortOrig", None) if interface == "slcan" else None
        self._counted_from_s, self._count = -math.inf, 0

    def frames(self, now_s: float) -> Iterator[can.Message]:
        """Yield what has arrived, or one batch of it. Raises whatever the adapter does."""
        recv, port, is_exact = self._bus.recv, self._port, self._interface in _EXACT
        # Virtual time must not depend on the real clock.
        end_s = math.inf if self._interface == "virtual" else time.perf_counter() + _MAX_BATCH_S
        count, empty_reads, empty_s, self.is_behind = 0, 0, 0.0, True
        while port is None or port.in_waiting:
            if (frame := recv(0)) is not None:
                count, empty_reads = count + 1, 0
                yield frame
            elif is_exact:
                break
            elif port is None:  # with a port, it was an acknowledgement or a part of a frame
                empty_s = empty_s if empty_reads else time.perf_counter()
                empty_reads += 1
                has_waited = empty_reads > 1 and time.perf_counter() - empty_s > _EMPTY_READS_S
                if empty_reads >= _EMPTY_READS or has_waited:
                    break
                continue
            if count >= _MAX_BATCH or time.perf_counter() > end_s:
                self._note_batch(count, now_s)
                return
        self.since_s, self.is_behind = now_s, False
        self._counted_from_s, self._count = now_s, 0
        if self.stream and _has_ended(self.stream):
            raise ConnectionError("the server closed the connection")

    def _note_batch(self, count: int, now_s: float) -> None:
        self._count += count
        if self._interface == "gs_usb" and self._count >= _GS_USB_QUEUE:
            self.since_s = max(self.since_s, self._counted_from_s)
            self._counted_from_s, self._count = now_s, 0


def _stream_of(bus: can.BusABC) -> socket.socket | None:
    """python-can's socketcand client takes the end of its stream for an idle bus."""
    sockets = (each for each in vars(bus).values() if isinstance(each, socket.socket))
    return next((each for each in sockets if each.type == socket.SOCK_STREAM), None)


def _has_ended(stream: socket.socket) -> bool:
    return bool(select.select([stream], [], [], 0)[0]) and not stream.recv(1, socket.MSG_PEEK)
