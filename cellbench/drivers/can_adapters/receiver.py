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
_SURPLUS_READS = 128  # more empty reads than frames, since a busy bus never pauses for long
_WAITED_S = 0.002
# Where bytes wait in a serial port. The last two block in `recv(0)` until a frame comes.
_PORTS = {"slcan": "serialPortOrig", "serial": "_ser", "seeedstudio": "ser"}
# Its `recv(0)` waits 1 ms, so a busy bus never looks empty. But its only queue is the adapter's
# own, which holds 64 frames a channel in candleLight's firmware.
_GS_USB_QUEUE = 128
_GS_USB_WAIT_FRAMES = 16  # what a read that waited counts for; on Windows, 1 ms can take 16 ms


class Receiver:
    """The adapters' own time stamps wrap and drift, and slcan's are the time of reading."""

    def __init__(self, bus: can.BusABC, interface: str, since_s: float) -> None:
        self.since_s = since_s  # every frame that is still unread arrived after this
        self.is_behind = True
        self.stream = _stream_of(bus)
        self._bus = bus
        self._interface = interface
        self._port: Any = getattr(bus, _PORTS.get(interface, ""), None)
        # Given 0, Vector's `recv` waits for a frame until the clock ticks: 16 ms on Windows.
        self._timeout_s = -1 if interface == "vector" else 0
        self._counted_from_s, self._count, self._surplus = -math.inf, 0, 0

    def frames(self, now_s: float) -> Iterator[can.Message]:
        """Yield what has arrived, or one batch of it. Raises whatever the adapter does."""
        recv, port, is_exact = self._bus.recv, self._port, self._interface in _EXACT
        # Virtual time must not depend on the real clock.
        end_s = math.inf if self._interface == "virtual" else time.perf_counter() + _MAX_BATCH_S
        count, waits, empty_reads, empty_s, self.is_behind = 0, 0, 0, 0.0, True
        while port is None or port.in_waiting:
            began_s = time.perf_counter()
            frame = recv(self._timeout_s)
            ended_s = time.perf_counter()
            if frame is not None:
                count, waits = count + 1, waits + (ended_s - began_s > _WAITED_S)
                empty_reads, self._surplus = 0, max(0, self._surplus - 1)
                yield frame
            elif is_exact:
                break
            elif port is None:  # with a port, it was an acknowledgement or a part of a frame
                empty_s = empty_s if empty_reads else ended_s
                empty_reads, self._surplus = empty_reads + 1, self._surplus + 1
                has_waited = ended_s - empty_s > _WAITED_S  # some adapters wait in each read
                if empty_reads >= _EMPTY_READS or self._surplus >= _SURPLUS_READS or has_waited:
                    break
                continue
            if count >= _MAX_BATCH or ended_s > end_s:
                self._note_batch(count + _GS_USB_WAIT_FRAMES * waits, now_s)
                return
        self.since_s, self.is_behind = now_s, False
        self._counted_from_s, self._count, self._surplus = now_s, 0, 0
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
