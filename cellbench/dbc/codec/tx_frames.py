"""The frames that we send to a BMS: keep-alives, polls and live values."""

from dataclasses import dataclass
from typing import NamedTuple

import can

from cellbench.dbc.codec.bits import BitField, Crc8
from cellbench.dbc.codec.scaling import ScaledSignal


class Live(NamedTuple):
    """What the bench knows just now, NaN where it does not. Current is positive when charging."""

    current_a: float
    voltage_v: float
    soc: float


class Payload(NamedTuple):
    data: bytes
    bound: tuple[tuple[str, ScaledSignal], ...] = ()  # each with its field of `Live`


@dataclass(frozen=True)
class Outgoing:
    """One entry of `bms.send`. Its payloads go out in turn, one in each period."""

    name: str
    period_s: float
    frame_id: int
    is_extended: bool
    is_fd: bool
    payloads: tuple[Payload, ...]
    counter: BitField | None = None
    crc: Crc8 | None = None
    bitrate_switch: bool = False

    @property
    def needs_instrument(self) -> bool:
        return any(source != "soc" for each in self.payloads for source, _ in each.bound)


class TxFrameBuilder:
    def __init__(self, outgoing: Outgoing) -> None:
        self._outgoing = outgoing
        self._turn = 0
        self._sent = 0

    def frame(self, live: Live) -> can.Message | None:
        """Return the next frame, or None if a bound value is unknown and has no placeholder."""
        outgoing = self._outgoing
        payload, bound = outgoing.payloads[self._turn % len(outgoing.payloads)]
        self._turn += 1
        word = int.from_bytes(payload, "little")
        for source, reading in bound:
            written = reading.write(word, getattr(live, source))
            if written is None:
                return None
            word = written
        if outgoing.counter:
            word = outgoing.counter.write(word, self._sent)
        self._sent += 1
        data = bytearray(word.to_bytes(len(payload), "little"))
        if outgoing.crc:
            data[outgoing.crc.byte] = outgoing.crc.of(data)
        return can.Message(
            arbitration_id=outgoing.frame_id,
            is_extended_id=outgoing.is_extended,
            is_fd=outgoing.is_fd,
            bitrate_switch=outgoing.bitrate_switch,
            data=data,
        )
