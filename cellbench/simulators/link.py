"""The connection between clients and one instrument, and all that can go wrong with it."""

import math
import re
from collections.abc import Callable
from functools import partial

from cellbench.simulators.bad_sample import spoil_reply
from cellbench.simulators.circuit import Circuit
from cellbench.simulators.faults import Fault
from cellbench.simulators.instruments.instrument import INPUT_BUFFER_BYTES, Instrument, Reply

_NUMBER = rb"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_LEVEL = re.compile(rb"([\s:][-+]?)(%b)" % _NUMBER)
_READING = re.compile(rb"[-+]?" + _NUMBER)
_BYTES_BEFORE_A_STALL = 2


class Strike:
    """One occurrence of a fault, from its beginning to its end."""

    def __init__(self, fault: Fault, end: Callable[["Strike"], None]) -> None:
        self.fault = fault
        self._end = end
        self._messages_left = fault.messages or math.inf

    def spend(self) -> Fault:
        """Count a message that it has spoilt."""
        self._messages_left -= 1
        if self._messages_left == 0:
            self._end(self)
        return self.fault


class SimulatedLink:
    """Virtual time's VISA library and the real-time servers both go through this."""

    def __init__(self, device: str, instrument: Instrument, circuit: Circuit) -> None:
        self.device = device
        self.instrument = instrument
        """The one that answers here: under `other_unit`, not the one on the battery."""
        self.lines: list[ClientStream] = []
        self.strikes: dict[str, Strike] = {}
        self.bad_samples: dict[str | None, Fault] = {}  # by quantity, until they are sent
        self.on_cut: Callable[[], None] = lambda: None
        """Called when a fault has closed every line, and when one lets the link come back."""
        self.circuit = circuit
        self._wired = instrument

    @property
    def is_down(self) -> bool:
        self.circuit.catch_up()
        return "unplugged" in self.strikes

    def open(self, now_s: float, *, socket: bool) -> "ClientStream":
        """Return a new line, which is already closed if the instrument takes no more clients."""
        with self.circuit.lock:
            self.circuit.catch_up()
            for idle in [line for line in self.lines if not line.is_open(now_s)]:
                idle.close("idle")
            line = ClientStream(self, now_s, socket=socket)
            if socket and len(self.lines) >= self.instrument.max_clients:
                self.circuit.tell(self.device, "refused")
                return line
            self.lines.append(line)
            if socket:
                self.circuit.tell(self.device, "connected", clients=len(self.lines))
            else:
                self.instrument.port_opened(now_s)
            return line

    def cut(self) -> None:
        for line in list(self.lines):
            line.close("fault")
        self.on_cut()

    def answer_with(self, stranger: Instrument | None) -> None:
        self.instrument = stranger or self._wired
        self.cut()

    def deliver(self, message: bytes, now_s: float) -> list[Reply]:
        instrument, strikes = self.instrument, self.strikes
        if strikes:
            if "other_unit" in strikes:
                self.circuit.tell(self.device, "misdirected", message=_shown(message))
            if (spoilt := self._spoil_message(message)) is None:
                return []
            message = spoilt
        lost_before = instrument.lost_messages
        reply = instrument.receive(message, now_s)
        if instrument.lost_messages != lost_before:
            self.circuit.tell(self.device, "lost", message=_shown(message))
        if reply is None:
            return []
        return self._spoil_reply(message, reply) if strikes or self.bad_samples else [reply]

    def _spoil_message(self, message: bytes) -> bytes | None:
        if strike := self.strikes.get("deaf"):
            strike.spend()
            return None
        parts = message.split(b";")
        queries = [part for part in parts if b"?" in part]
        if queries != parts and (strike := self.strikes.get("lost_command")):
            strike.spend()
            return b";".join(queries) or None
        if strike := self.strikes.get("clamped_level"):
            clamp = partial(_clamped, highest_a=strike.fault.number)
            is_level = self.instrument.is_level
            clamped = [_LEVEL.sub(clamp, part, 1) if is_level(part) else part for part in parts]
            if clamped != parts:
                strike.spend()
                return b";".join(clamped)
        return message

    def _spoil_reply(self, message: bytes, reply: Reply) -> list[Reply]:
        ready_s, data = reply
        if strike := self.strikes.get("mute"):
            strike.spend()
            return []
        if not self.instrument.is_measurement(message):
            return [reply]
        for quantity, fault in list(self.bad_samples.items()):
            if spoilt := spoil_reply(message, data, fault):
                data = spoilt
                del self.bad_samples[quantity]
        if strike := self.strikes.get("invalid_reading"):
            data = _invalid(data, strike.spend().text)
        if strike := self.strikes.get("late_reply"):
            ready_s += strike.spend().number
        if strike := self.strikes.get("stalled_reply"):
            head, tail = data[:_BYTES_BEFORE_A_STALL], data[_BYTES_BEFORE_A_STALL:]
            return [Reply(ready_s, head), Reply(ready_s + strike.spend().number, tail)]
        return [Reply(ready_s, data)]


class ClientStream:
    """One client's byte stream. Replies must be passed on in order, none before it is ready."""

    def __init__(self, link: SimulatedLink, now_s: float, *, socket: bool) -> None:
        self.link = link
        self.is_socket = socket
        self._active_s = now_s
        self._unfinished = b""

    @property
    def idle_s(self) -> float:
        """When the instrument hangs up, unless more bytes come first."""
        return self._active_s + self.link.instrument.socket_idle_s if self.is_socket else math.inf

    def is_open(self, now_s: float) -> bool:
        return self in self.link.lines and now_s < self.idle_s

    def close(self, reason: str) -> None:
        link = self.link
        with link.circuit.lock:
            link.circuit.catch_up()
            if self in link.lines:
                link.lines.remove(self)
                if self.is_socket:
                    clients = len(link.lines)
                    link.circuit.tell(link.device, "disconnected", reason=reason, clients=clients)

    def unasked(self, now_s: float) -> list[Reply]:
        data = self.link.instrument.unasked()
        if data and (strike := self.link.strikes.get("mute")):
            strike.spend()
            return []
        return [Reply(now_s, data)] if data else []

    def receive(self, data: bytes, now_s: float, earliest_s: float | None = None) -> list[Reply]:
        """Take bytes that arrived by `now_s`, perhaps as early as `earliest_s`.

        Within that span, messages are taken to be spaced as widely as the instrument
        needs, if the time allows it. The caller holds the circuit's lock, and has caught up.
        """
        link, instrument = self.link, self.link.instrument
        self._active_s = arrival_s = now_s
        messages, rest = instrument.split(self._unfinished + data)
        self._unfinished = rest[: INPUT_BUFFER_BYTES + 1]  # still too long, so it is refused
        replies = []
        for message in messages:
            if earliest_s is not None:
                paced_s = instrument.message_s + instrument.least_gap_s
                arrival_s = min(max(earliest_s, paced_s), now_s)
            replies += link.deliver(message, arrival_s)
        return replies


def _shown(message: bytes) -> str:
    return message[:200].decode("ascii", "replace").strip()


def _clamped(level: re.Match[bytes], highest_a: float) -> bytes:
    if float(level[2]) <= highest_a:
        return level[0]
    decimals = max(3, len(level[2].partition(b".")[2]))  # a Korad takes exactly three
    return b"%b%.*f" % (level[1], decimals, highest_a)


def _invalid(reply: bytes, text: str) -> bytes:
    """Put a number such as 9.9E37 in place of each reading, and other text in place of all."""
    try:
        float(text)
    except ValueError:
        return text.encode() + reply[len(reply.rstrip(b"\r\n")) :]
    return _READING.sub(text.encode(), reply)
