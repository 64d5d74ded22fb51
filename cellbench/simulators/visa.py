"""A VISA library whose resources are simulated instruments in this process."""

import errno
import itertools
from collections import defaultdict, deque
from dataclasses import dataclass, field
from typing import Any

from pyvisa import constants, rname
from pyvisa.constants import ResourceAttribute, StatusCode
from pyvisa.errors import VisaIOError
from pyvisa.highlevel import VisaLibraryBase
from pyvisa.typing import VISARMSession, VISASession

from cellbench.errors import InputError
from cellbench.simulators.clock import SimulationClock
from cellbench.simulators.instruments.instrument import Reply
from cellbench.simulators.link import ClientStream, SimulatedLink

_MANAGER = VISARMSession(1)
_MOST_UNREAD_REPLIES = 1000
_library_numbers = itertools.count(1)


def _no_replies() -> deque[Reply]:
    return deque(maxlen=_MOST_UNREAD_REPLIES)


@dataclass
class _Session:
    line: ClientStream | None  # None if nothing was listening
    unread: deque[Reply]
    timeout_s: float = 2.0
    terminator: int = ord("\n")
    stops_at_terminator: bool = False
    write_was_lost: bool = False
    attributes: dict[int, Any] = field(default_factory=dict)


class SimulatedVisaLibrary(VisaLibraryBase):
    """Every resource is a byte stream, and fails as pyvisa-py's sockets and serial ports do."""

    _clock: SimulationClock

    @classmethod
    def create(cls, clock: SimulationClock) -> "SimulatedVisaLibrary":
        # pyvisa keeps one library object for each path.
        library = cls(f"simulated-{next(_library_numbers)}")
        library._clock = clock
        return library

    def _init(self) -> None:
        self._links: dict[str, SimulatedLink] = {}
        self._serial_replies: dict[str, deque[Reply]] = defaultdict(_no_replies)
        self._sessions: dict[int, _Session] = {}
        self._session_numbers = itertools.count(_MANAGER + 1)

    def plug_in(self, resource: str, link: SimulatedLink) -> None:
        try:
            name = rname.to_canonical_name(resource)
        except ValueError:
            remedy = "Write it like TCPIP::127.0.0.1::5025::SOCKET."
            raise InputError(f"'{resource}' is not a VISA resource", remedy) from None
        if name in self._links:
            remedy = "Give each instrument a resource of its own."
            raise InputError(f"two instruments are at '{resource}'", remedy)
        self._links[name] = link

    def open_default_resource_manager(self) -> tuple[VISARMSession, StatusCode]:
        return _MANAGER, StatusCode.success

    def open(
        self,
        session: VISARMSession,
        resource_name: str,
        access_mode: constants.AccessModes = constants.AccessModes.no_lock,
        open_timeout: int = constants.VI_TMO_IMMEDIATE,
    ) -> tuple[VISASession, StatusCode]:
        if resource_name not in self._links:  # pyvisa has made the name canonical
            raise VisaIOError(StatusCode.error_resource_not_found)
        link, is_socket = self._links[resource_name], resource_name.endswith("::SOCKET")
        if link.is_down and not is_socket:
            raise FileNotFoundError(errno.ENOENT, "No such device")
        line = None if link.is_down else link.open(self._clock.caller_s(), socket=is_socket)
        number = VISASession(next(self._session_numbers))
        # A late reply dies with its socket, but on a serial wire it reaches the next session.
        unread = _no_replies() if is_socket else self._serial_replies[resource_name]
        self._sessions[number] = _Session(line, unread)
        self.clear(number)
        self._sessions[number].attributes = {
            ResourceAttribute.resource_name: resource_name,
            ResourceAttribute.timeout_value: 2000,
            ResourceAttribute.termchar: ord("\n"),
            ResourceAttribute.termchar_enabled: constants.VI_FALSE,
        }
        return number, StatusCode.success

    def close(self, session: Any) -> StatusCode:
        if (closed := self._sessions.pop(session, None)) and closed.line:
            closed.line.close("client")
        return StatusCode.success

    def write(self, session: VISASession, data: bytes) -> tuple[int, StatusCode]:
        opened, now_s = self._session(session), self._clock.caller_s()
        if (line := opened.line) is None:
            raise ConnectionRefusedError(errno.ECONNREFUSED, "Connection refused")
        with line.link.circuit.lock:
            line.link.circuit.catch_up()
            if line.is_open(now_s):
                opened.unread.extend(line.receive(bytes(data), now_s))
            elif not line.is_socket:
                raise OSError(errno.EIO, "Input/output error")
            elif opened.write_was_lost:
                raise BrokenPipeError("the instrument closed the socket")
            else:
                opened.write_was_lost = True  # the first write to a closed socket seems to succeed
        return len(data), StatusCode.success

    def read(self, session: VISASession, count: int) -> tuple[bytes, StatusCode]:
        """A timeout loses the bytes read so far, and leaves a late reply for the next read."""
        opened, start_s = self._session(session), self._clock.caller_s()
        received = b""
        while opened.unread and opened.unread[0].ready_s <= start_s + opened.timeout_s:
            ready_s, data = opened.unread.popleft()
            length = count - len(received)
            end = data.find(opened.terminator, 0, length) + 1 if opened.stops_at_terminator else 0
            length = end or length
            received += data[:length]
            if data[length:]:
                opened.unread.appendleft(Reply(ready_s, data[length:]))
            if end or len(received) == count:
                self._clock.wait(max(0.0, ready_s - start_s))
                if end:
                    return received, StatusCode.success_termination_character_read
                return received, StatusCode.success_max_count_read
        self._clock.wait(opened.timeout_s)
        raise VisaIOError(StatusCode.error_timeout)

    def clear(self, session: VISASession) -> StatusCode:
        """Drop the replies that have arrived. One that is late still comes."""
        unread, now_s = self._session(session).unread, self._clock.caller_s()
        while unread and unread[0].ready_s <= now_s:
            unread.popleft()
        return StatusCode.success

    def flush(self, session: VISASession, mask: constants.BufferOperation) -> StatusCode:
        return self.clear(session)

    def get_attribute(self, session: Any, attribute: Any) -> tuple[Any, StatusCode]:
        if attribute == constants.VI_ATTR_ASRL_AVAIL_NUM:
            return self._count_waiting(self._session(session)), StatusCode.success
        attributes = self._session(session).attributes
        if attribute not in attributes:
            raise VisaIOError(StatusCode.error_nonsupported_attribute)
        return attributes[attribute], StatusCode.success

    def _count_waiting(self, opened: _Session) -> int:
        now_s = self._clock.caller_s()
        if not (opened.line and opened.line.is_open(now_s)):
            raise OSError(errno.EIO, "Input/output error")
        with opened.line.link.circuit.lock:
            opened.unread.extend(opened.line.unasked(now_s))
        return sum(len(data) for ready_s, data in opened.unread if ready_s <= now_s)

    def set_attribute(
        self, session: VISASession, attribute: ResourceAttribute, attribute_state: Any
    ) -> StatusCode:
        opened = self._session(session)
        opened.attributes[attribute] = attribute_state
        if attribute == ResourceAttribute.timeout_value:
            opened.timeout_s = attribute_state / 1000
        elif attribute == ResourceAttribute.termchar:
            opened.terminator = attribute_state
        elif attribute == ResourceAttribute.termchar_enabled:
            opened.stops_at_terminator = bool(attribute_state)
        return StatusCode.success

    def disable_event(self, session: VISASession, event_type: Any, mechanism: Any) -> StatusCode:
        """pyvisa calls this on closing; no instrument here raises events."""
        return StatusCode.success

    discard_events = disable_event

    def _session(self, session: int) -> _Session:
        if session not in self._sessions:
            raise VisaIOError(StatusCode.error_invalid_object)
        return self._sessions[session]
