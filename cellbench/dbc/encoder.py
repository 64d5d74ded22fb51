"""Readings in, frames out: the simulated BMS's side of a signal map."""

import math
from typing import NamedTuple

import can

from cellbench.dbc.signal_map import CURRENT, VOLTAGE, MessageLayout, Page, SignalMap
from cellbench.sample import Sample

PERIOD_S = 0.1
# However slow the DBC says that a message is, it must come several times within a 1 s time-out.
MAX_PERIODS_APART = 3
# Spreads a large pack's cells over a few periods, as a real BMS does to spare the bus.
MAX_PAGES_PER_PERIOD = 16


class _Entry(NamedTuple):
    """A page, which is due when the period's number modulo `every` is `phase`."""

    layout: MessageLayout
    page: Page
    every: int
    phase: int
    has_faults: bool


class Encoder:
    """A value that is NaN or absent goes as a placeholder. With none, its frame is not sent."""

    period_s = PERIOD_S

    def __init__(self, signal_map: SignalMap) -> None:
        self._map = signal_map
        self._period = 0
        self._counts = {(m.frame_id, m.is_extended): 0 for m in signal_map.messages}
        self._faults: tuple[str, ...] = ()
        self._flags = self._flags_for(())
        self._no_temperatures = (math.nan,) * signal_map.temperature_count
        self._cells_sent = -1
        self._no_cells: tuple[float, ...] = ()
        self._schedule: list[_Entry] = []

    def frames(self, sample: Sample) -> list[can.Message]:
        """Return the frames due in the next period, the one with the current last."""
        if len(sample.cell_voltages_v) != self._cells_sent:
            self._plan(len(sample.cell_voltages_v))
        faults_changed = sample.faults != self._faults
        if faults_changed:
            self._faults, self._flags = sample.faults, self._flags_for(sample.faults)
        values = (
            sample.voltage_v,
            sample.current_a,
            math.nan if sample.bms_soc is None else sample.bms_soc,
            *(*sample.temperatures_c, *self._no_temperatures)[: len(self._no_temperatures)],
            *self._flags,
            *sample.cell_voltages_v,
            *self._no_cells,
        )
        frames = []
        for layout, page, every, phase, has_faults in self._schedule:
            due = self._period % every == phase or (faults_changed and has_faults)
            if due and (frame := self._frame(layout, page, values)) is not None:
                frames.append(frame)
        self._period += 1
        return frames

    def _flags_for(self, faults: tuple[str, ...]) -> list[float]:
        names = self._map.fault_names
        flags = [float(name in faults) for name in names]
        if names and not set(faults) <= set(names):
            flags[-1] = 1.0  # a fault that this BMS has no word for must still be heard
        return flags

    def _plan(self, cells: int) -> None:
        """Schedule the pages in use. Cells beyond the map's count go out in its spare signals."""
        signal_map = self._map
        self._cells_sent = cells
        self._no_cells = (math.nan,) * (signal_map.cell_count + signal_map.spare_cell_count - cells)
        end = max(signal_map.first_spare, signal_map.first_cell + cells)
        self._schedule = []
        for layout in signal_map.messages:
            pages = _pages_with_news(layout, end)
            rounds = math.ceil(len(pages) / MAX_PAGES_PER_PERIOD)
            asked = min(round((layout.cycle_s or 0) / PERIOD_S), MAX_PERIODS_APART)
            for index, page in enumerate(pages):
                slots = {slot for slot, _ in page.readings}
                every = 1 if slots & {VOLTAGE, CURRENT} else max(asked, rounds)
                phase = index // MAX_PAGES_PER_PERIOD % every
                has_faults = any(signal_map.first_fault <= s < signal_map.first_cell for s in slots)
                self._schedule.append(_Entry(layout, page, every, phase, has_faults))
        self._schedule.sort(key=lambda entry: CURRENT in dict(entry.page.readings))

    def _frame(
        self, layout: MessageLayout, page: Page, values: tuple[float, ...]
    ) -> can.Message | None:
        word = page.blank_word
        for slot, reading in page.readings:
            written = reading.write(word, values[slot])
            if written is not None:
                word = written
            elif slot < self._map.first_spare:
                return None
        if layout.counter:
            key = layout.frame_id, layout.is_extended
            word = layout.counter.write(word, self._counts[key])
            self._counts[key] += 1
        data = bytearray(word.to_bytes(layout.length, "little"))
        if layout.crc:
            data[layout.crc.byte] = layout.crc.of(data)
        return can.Message(
            arbitration_id=layout.frame_id,
            is_extended_id=layout.is_extended,
            is_fd=layout.is_fd,
            data=data,
        )


def _pages_with_news(layout: MessageLayout, end_slot: int) -> list[Page]:
    """Return the pages that carry a slot below `end_slot` which no earlier page does."""
    pages: list[Page] = []
    covered: set[int] = set()
    for page in layout.pages.values():
        slots = {slot for slot, _ in page.readings if slot < end_slot}
        if not slots <= covered:
            pages.append(page)
            covered |= slots
    return pages
