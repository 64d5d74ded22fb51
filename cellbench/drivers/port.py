"""Bytes to and from one instrument, through pyvisa. Every call blocks."""

import contextlib
import os
import select
import socket
from collections.abc import Callable
from concurrent import futures
from concurrent.futures import Future
from typing import Any, Literal, NamedTuple, Protocol, TypeVar

import pyvisa
import serial
from pyvisa.constants import BufferOperation, ControlFlow, Parity, StatusCode, StopBits
from pyvisa.highlevel import VisaLibraryBase
from pyvisa.resources import MessageBasedResource, SerialInstrument

from cellbench.drivers.table import LinkSettings
from cellbench.drivers.visa.deadlines import GRACE_S, UsbDeadline, hang_up
from cellbench.drivers.visa.diagnosis import diagnose, diagnose_serial_set_up
from cellbench.drivers.visa.libraries import (
    AbsentError,
    UnavailableError,
    VisaChoice,
    manager_for,
    resolve,
)
from cellbench.worker import Worker

_T = TypeVar("_T")

MAX_REPLY_BYTES = 1024
_MAX_BLANK_LINES = 4
_QUIET_MS = 60
_CLOSED = "the instrument closed the connection"

# Nothing, a line, whatever comes until the wire is quiet, or a number of bytes.
# "open" only opens the port, and gives an empty reply if it was open already.
# "waiting" gives what has arrived unasked, at once.
Reply = Literal["none", "line", "burst", "open", "waiting"] | int


class PortError(Exception):
    """The exchange failed, and the port is now closed."""


class NoReplyError(PortError):
    """The request went out, and no whole reply came in time."""


class CannotOpenError(PortError):
    """A library, a driver, a permission or a local device is missing."""

    def __init__(self, cause: str, remedy: str, is_absent: bool) -> None:
        super().__init__(cause, remedy, is_absent)
        self.cause, self.remedy, self.is_absent = cause, remedy, is_absent

    def __str__(self) -> str:
        return self.cause


class PortAddress(NamedTuple):
    resource: str
    timeout_s: float
    baud_rate: int
    data_bits: int = 8
    parity: str = "none"
    stop_bits: int = 1
    flow_control: str = "none"
    startup_s: float = 0.0
    visa: VisaChoice = "auto"

    @classmethod
    def of(cls, resource: str, link: LinkSettings) -> "PortAddress":
        return cls(resource, *(getattr(link, key) for key in cls._fields[1:]))


class Port(Protocol):
    """The seam at which another process can own the connection."""

    def exchange(self, request: bytes, reply: Reply) -> bytes:
        """Send `request`, opening the port if it is closed. An empty request only reads."""

    def close(self) -> None: ...


MakePort = Callable[[str, PortAddress], Port]  # given the instrument's role


class VisaPort:
    """Closes after any failure, so that a late reply cannot answer a later question.

    Sockets and serial ports keep to their time-outs. Any other connection gets a thread, which is
    left behind if it does not.
    """

    def __init__(self, address: PortAddress, library: VisaLibraryBase | None = None) -> None:
        self._address = address
        self._library = library
        self._connection: _Connection | None = None
        self._thread: Worker | None = None
        self._opening: Future[None] | None = None
        name = address.resource.upper()
        self._is_stream = bool(library) or name.startswith("ASRL") or name.endswith("::SOCKET")
        with contextlib.suppress(UnavailableError):  # the first exchange reports it
            self._loaded = self._manager()  # now, and not in an emergency

    def exchange(self, request: bytes, reply: Reply) -> bytes:
        try:
            connection, is_new = self._open()
            if reply == "open":
                return b"opened" if is_new else b""
            if self._thread is None:
                return connection.exchange(request, reply)
            if request:
                self._wait(self._thread.submit(connection.exchange, request, "none"))
            return self._wait(self._thread.submit(connection.exchange, b"", reply))
        except UnavailableError as error:
            self.close()
            cause, remedy = error.args
            raise CannotOpenError(cause, remedy, isinstance(error, AbsentError)) from None
        except _StillOpeningError:
            raise PortError(f"it did not open within {self._address.timeout_s:g} s") from None
        except Exception as error:  # pyvisa-py raises a bare Exception when connecting times out
            is_late = getattr(error, "error_code", None) == StatusCode.error_timeout
            if not (is_late and self._address.startup_s and not self._thread):
                self.close()  # but not where opening again would restart the device
            if is_late:
                raise NoReplyError(f"no reply within {self._address.timeout_s:g} s") from None
            reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
            raise PortError(" ".join(reason.split())) from None

    def close(self) -> None:
        connection, thread = self._connection, self._thread
        self._connection = self._thread = self._opening = None
        if connection and thread:
            closing = thread.submit(connection.close)
            thread.shutdown()
            if connection.is_stuck or not futures.wait([closing], GRACE_S).done:
                hang_up(connection.interface)
        elif connection:
            connection.close()

    def _manager(self) -> pyvisa.ResourceManager:
        if self._library:
            return pyvisa.ResourceManager(self._library)
        return manager_for(self._address.resource, self._address.visa)

    def _open(self) -> tuple["_Connection", bool]:
        if self._connection and not self._opening:
            return self._connection, False
        if self._connection is None:
            self._connection = _Connection(self._address, self._manager(), bool(self._library))
            if self._is_stream:
                self._connection.open()
            else:
                self._thread = Worker("visa")
                self._opening = self._thread.submit(self._connection.open)
        if self._opening:
            # A local driver may be slow and still succeed. On a network, a new try is quicker.
            if self._address.resource.upper().startswith("TCPIP"):
                self._wait(self._opening)
            elif futures.wait([self._opening], self._address.timeout_s + GRACE_S).done:
                self._opening.result()
            else:
                raise _StillOpeningError
            self._opening = None
        return self._connection, True

    def _wait(self, job: Future[_T]) -> _T:
        # In two parts, so that after a stall of this whole process the job can still finish.
        if any(futures.wait([job], part_s).done for part_s in (self._address.timeout_s, GRACE_S)):
            return job.result()
        assert self._connection
        job.cancel()
        self._connection.is_stuck = True
        raise pyvisa.VisaIOError(StatusCode.error_timeout)


class _StillOpeningError(Exception):
    """The next exchange goes on waiting for the same attempt."""


class _Connection:
    """One VISA session."""

    def __init__(
        self, address: PortAddress, manager: pyvisa.ResourceManager, is_given: bool
    ) -> None:
        self.interface: Any = None  # pyvisa-py's socket, serial port or protocol client
        self.is_stuck = False
        self._address = address
        self._manager = manager
        self._is_given = is_given
        self._resource: MessageBasedResource | None = None
        self._usb_deadline: UsbDeadline | None = None

    def open(self) -> None:
        address, sessions = self._address, getattr(self._manager.visalib, "sessions", None)
        name, timeout_ms = resolve(address.resource), round(address.timeout_s * 1000)
        try:
            resource = self._manager.open_resource(name, open_timeout=timeout_ms)
        except Exception as error:
            raise error if self._is_given else diagnose(name, error, sessions is not None) from None
        if not isinstance(resource, MessageBasedResource):
            resource.close()
            raise PortError("this kind of resource does not take commands")
        self._resource = resource
        resource.timeout = timeout_ms
        resource.read_termination = "\n"
        self.interface = getattr((sessions or {}).get(resource.session), "interface", None)
        if isinstance(self.interface, socket.socket):
            # pyvisa-py leaves Nagle's algorithm on, and its setter for it is broken.
            self.interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        elif device := getattr(self.interface, "usb_dev", None):
            self._usb_deadline = UsbDeadline(device, address.timeout_s)
        if isinstance(resource, SerialInstrument):
            try:
                self._set_up_serial(resource)
            except Exception as error:
                raise diagnose_serial_set_up(error) from None

    def _set_up_serial(self, resource: SerialInstrument) -> None:
        address, is_terminal = self._address, False
        if isinstance(self.interface, serial.Serial):
            self.interface.exclusive = True  # or two programs would take each other's replies
            is_terminal = os.path.realpath(self.interface.name or "").startswith("/dev/pts/")
        resource.baud_rate = address.baud_rate
        if not is_terminal:  # a pseudo-terminal, such as a simulator's, refuses these two
            resource.data_bits = address.data_bits
            resource.parity = Parity[address.parity]
        resource.stop_bits = StopBits.two if address.stop_bits == 2 else StopBits.one
        resource.flow_control = ControlFlow[address.flow_control]

    def exchange(self, request: bytes, reply: Reply) -> bytes:
        resource = self._resource
        assert resource and reply != "open"
        if self._usb_deadline:
            self._usb_deadline.restart()
        if request:
            self._discard_unasked(resource)
            resource.write_raw(request)
        if reply == "none":
            return b""
        if reply == "waiting":
            return self._read_waiting(resource)
        if request:  # or else the reply may be in pyvisa-py's buffer already
            self._await_first_byte()
        if isinstance(reply, int):
            return resource.read_bytes(reply)
        return _READERS[reply](resource)

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            try:
                resource.close()
            except Exception:
                resource.session = None  # or pyvisa tries again at exit

    def _discard_unasked(self, resource: MessageBasedResource) -> None:
        if isinstance(resource, SerialInstrument):
            resource.flush(BufferOperation.discard_read_buffer)
            if self.interface is None:  # other libraries keep the port's own buffer apart
                resource.flush(BufferOperation.discard_receive_buffer)
        elif isinstance(self.interface, socket.socket):
            # Not pyvisa's clear(), which spins for ever on a socket that the peer has closed.
            resource.flush(BufferOperation.discard_receive_buffer)
            readable, _, _ = select.select([self.interface], [], [], 0)
            if readable and not self.interface.recv(65536):
                raise PortError(_CLOSED)

    def _read_waiting(self, resource: MessageBasedResource) -> bytes:
        if isinstance(resource, SerialInstrument):
            count = resource.bytes_in_buffer
            return resource.read_bytes(count) if count else b""
        if not select.select([self.interface], [], [], 0)[0]:
            return b""
        if not (data := self.interface.recv(65536)):
            raise PortError(_CLOSED)
        return bytes(data)

    def _await_first_byte(self) -> None:
        """pyvisa-py takes a closed socket for a slow one, and spins on it until the time-out."""
        if isinstance(self.interface, socket.socket):
            if not select.select([self.interface], [], [], self._address.timeout_s)[0]:
                raise pyvisa.VisaIOError(StatusCode.error_timeout)
            if not self.interface.recv(1, socket.MSG_PEEK):
                raise PortError(_CLOSED)


def _read_line(resource: MessageBasedResource) -> bytes:
    for _ in range(_MAX_BLANK_LINES):
        line = resource.read_bytes(MAX_REPLY_BYTES, break_on_termchar=True)
        if not line:  # pyvisa-py's HiSLIP reads one reply to each message, and then this
            raise pyvisa.VisaIOError(StatusCode.error_timeout)
        if len(line) >= MAX_REPLY_BYTES:
            raise PortError(f"a reply is longer than {MAX_REPLY_BYTES} bytes")
        if line.strip():  # a protocol with messages delivers any stray lines along with it
            return bytes(line.strip().partition(b"\n")[0].strip())
    raise PortError("the reply is blank")


def _read_burst(resource: MessageBasedResource) -> bytes:
    burst = resource.read_bytes(1)
    timeout_ms, resource.timeout = resource.timeout, _QUIET_MS
    with contextlib.suppress(pyvisa.VisaIOError):
        while len(burst) < MAX_REPLY_BYTES:
            burst += resource.read_bytes(1)
    resource.timeout = timeout_ms
    return burst


_READERS = {"line": _read_line, "burst": _read_burst}
