"""What all simulated instruments share: bytes in, timed bytes out, and a pair of terminals."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Literal, NamedTuple, Protocol

from cellbench.errors import InputError

Regulation = Literal["CC", "CV", "CP", "CR", "UR"]

INPUT_BUFFER_BYTES = 4096


class Rating(NamedTuple):
    voltage_v: float
    current_a: float
    power_w: float = math.inf


class Rig(NamedTuple):
    """What decides the model of an instrument, and how it is plugged in."""

    full_v: float
    capacity_ah: float
    channel: int = 1
    model: str | None = None

    def model_from(self, known: Collection[str], default: str) -> str:
        """Return the model that was asked for, or else the default."""
        if self.model is None:
            return default
        if self.model not in known:
            cause = f"the model '{self.model}' has no simulator in this family"
            raise InputError(cause, f"Choose from: {', '.join(known)}.")
        return self.model

    def rated_model(self, ratings: Mapping[str, Rating]) -> str:
        """Default to the first model that can work the battery at 2C, or else the nearest."""

        def fitness(model: str) -> tuple[float, float]:
            voltage_v, current_a, power_w = ratings[model]
            usable_a = min(current_a, power_w / self.full_v, 2 * self.capacity_ah)
            return min(voltage_v, self.full_v), usable_a

        return self.model_from(ratings, max(ratings, key=fitness))


class Reply(NamedTuple):
    ready_s: float
    data: bytes


class Wiring(Protocol):
    """The circuit, as an instrument knows it."""

    def catch_up(self) -> None: ...
    def changed(self) -> None: ...
    def voltage_v(self, instrument: "Instrument") -> float: ...


class Instrument(ABC):
    """Knows no transport and no clock: each message comes with its time of arrival."""

    wiring: Wiring
    serial_number: str
    max_clients = 1000
    """A further connection is accepted, then closed."""
    latency_s = 0.003
    least_gap_s = 0.0
    """A message that follows another sooner than this is lost."""
    socket_idle_s = math.inf
    """The instrument closes a socket that is quiet this long."""
    deadline_s = math.inf
    """When `expire` is next due."""
    on = False
    """Whether the terminals wired to the battery are live. From outside, read `is_on`."""
    senses_remotely = False
    current_a = 0.0
    """Into the battery. The circuit sets it."""
    regulation: Regulation = "UR"

    def __init__(self) -> None:
        self.answers = True
        """Clear it, and the instrument ignores every message."""
        self.lost_messages = 0
        self.message_s = -math.inf
        """When the latest message was taken."""
        self._busy_until_s = 0.0

    @property
    def is_on(self) -> bool:
        self.wiring.catch_up()
        return self.on

    def switch_on_at_panel(self, current_a: float) -> None:
        """Leave it on as a person might. The sign matters only where both directions exist."""
        self.wiring.catch_up()
        self.dial(current_a)
        self.press_output_key(on=True)
        self.wiring.changed()

    def switch_off_at_panel(self) -> None:
        self.wiring.catch_up()
        self.press_output_key(on=False)
        self.wiring.changed()

    def press_output_key(self, *, on: bool) -> None:
        self.on = on

    def leave_special_functions(self) -> None:  # noqa: B027 - most have none
        """At the panel, switch off what would override the level."""

    def set_mains(self, *, present: bool) -> None:
        """A dip of the mains, which its controller survives."""
        if not present:
            self.press_output_key(on=False)

    def receive(self, message: bytes, now_s: float) -> Reply | None:
        self.wiring.catch_up()
        while self.deadline_s <= now_s:
            self.expire()
        if not self.answers or abs(now_s - self.message_s) < self.least_gap_s - 1e-9:
            self.lost_messages += 1
            return None
        self.message_s = max(now_s, self.message_s)  # two clients' clocks may interleave
        data = self.execute(message)
        self._busy_until_s = max(now_s, self._busy_until_s) + self.delay_s(message)
        return Reply(self._busy_until_s, data) if data else None

    def delay_s(self, message: bytes) -> float:
        """Return how long this message keeps the instrument busy."""
        return self.latency_s

    def tick(self, now_s: float) -> None:  # noqa: B027 - few do anything unasked
        """Called ten times a second, for a meter."""

    def port_opened(self, now_s: float) -> None:  # noqa: B027
        """Its serial port was opened."""

    def unasked(self) -> bytes:
        """Return what it has printed since the last call."""
        return b""

    def expire(self) -> None:
        """Do what `deadline_s` was set for."""
        self.deadline_s = math.inf

    @abstractmethod
    def split(self, received: bytes) -> tuple[list[bytes], bytes]:
        """Return the complete messages, and what is left over."""

    @abstractmethod
    def execute(self, message: bytes) -> bytes:
        """Obey one message. Return the reply with its terminator, or nothing."""

    @abstractmethod
    def is_measurement(self, message: bytes) -> bool:
        """Return whether the message asks for a measured value."""

    @abstractmethod
    def is_level(self, message: bytes) -> bool:
        """Return whether the message sets the current."""

    @abstractmethod
    def dial(self, current_a: float) -> None:
        """Choose settings under which this current flows once the output is on."""

    @abstractmethod
    def regulate(self, emf_v: float, resistance_ohm: float) -> float:
        """Return the current driven into this source while on, and set `regulation`."""

    @abstractmethod
    def protect(self, voltage_v: float) -> None:
        """Switch off if the operating point trips a protection."""
