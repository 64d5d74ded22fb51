"""A signal map, ready to use: which bits of which frames hold which readings.

Each reading has a slot, its index in one flat list of values: the pack's voltage, the current
and the SoC, then the temperatures, the fault flags and the cells.
"""

from dataclasses import dataclass, field
from pathlib import Path

from can.typechecking import CanFilter

from cellbench.dbc.bits import BitField, Crc8
from cellbench.dbc.outbox import Outgoing
from cellbench.dbc.reading import Reading

VOLTAGE, CURRENT, SOC, FIRST_TEMPERATURE = range(4)


@dataclass(frozen=True)
class Page:
    """What a message holds for one value of its multiplexer. A plain message has one page."""

    readings: tuple[tuple[int, Reading], ...]  # each with its slot
    blank_word: int  # the multiplexer's value, and idle values in the signals that we do not map


@dataclass(frozen=True)
class MessageLayout:
    frame_id: int
    is_extended: bool
    is_fd: bool
    length: int
    cycle_s: float | None
    multiplexer: BitField | None
    pages: dict[float, Page]  # by the multiplexer's value, or 0
    counter: BitField | None
    crc: Crc8 | None


@dataclass(frozen=True)
class SignalMap:
    """Cell slots beyond `cell_count` are spare: the DBC has them, and the pack should not."""

    messages: tuple[MessageLayout, ...]
    labels: dict[int, str]  # each mapped slot in plain words, with its signal's name
    cell_count: int
    spare_cell_count: int
    temperature_count: int
    fault_names: tuple[str, ...]
    files: list[Path]  # the user's own
    cell_extremes: bool = False
    has_contactor: bool = False
    has_charge_limit: bool = False
    has_discharge_limit: bool = False
    longest_timeout_s: float = 0.0
    outgoing: list[Outgoing] = field(default_factory=list)

    @property
    def filters(self) -> list[CanFilter]:
        return [
            {"can_id": m.frame_id, "can_mask": 0x1FFFFFFF, "extended": m.is_extended}
            for m in self.messages
        ]

    @property
    def has_soc(self) -> bool:
        return SOC in self.labels

    @property
    def first_fault(self) -> int:
        return FIRST_TEMPERATURE + self.temperature_count

    @property
    def first_cell(self) -> int:
        return self.first_fault + len(self.fault_names)

    @property
    def first_spare(self) -> int:
        return self.first_cell + self.cell_count
