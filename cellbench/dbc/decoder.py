"""Frames in, readings out. A frame that cannot be trusted refreshes nothing."""

import math
from collections import Counter

import can

from cellbench.dbc.signal_map import (
    CURRENT,
    FIRST_TEMPERATURE,
    SOC,
    VOLTAGE,
    MessageLayout,
    SignalMap,
)
from cellbench.sample import Sample

# An unused input reads zero or full scale. Between these there is a cell on it.
LIVE_CELL_MIN_V, LIVE_CELL_MAX_V = 0.5, 5.0
# A BMS's SoC guards nothing and is often sent slowly, so it only lapses, and later.
SOC_LIFETIME_S = 10.0


class _Stream:
    """What has been seen of one message."""

    def __init__(self, layout: MessageLayout) -> None:
        self.layout = layout
        self.slots = {slot for page in layout.pages.values() for slot, _ in page.readings}
        self.last_skip: str | None = None
        self._count: float | None = None
        self._pages_at_count: set[float] = set()

    def is_repeat(self, count: float, page: float) -> bool:
        """Some counters step with each frame, others with each round of pages. Allow both."""
        if count != self._count:
            self._count, self._pages_at_count = count, {page}
            return False
        repeated = page in self._pages_at_count
        self._pages_at_count.add(page)
        return repeated


class Decoder:
    """Times are the host's and must not run backwards; a frame's own timestamp is not used."""

    def __init__(self, signal_map: SignalMap, stale_s: float, lenient: bool = False) -> None:
        self._lenient = lenient
        self.accepted = 0
        self.skipped: Counter[str] = Counter()
        self._map = signal_map
        self._stale_s = stale_s
        self._streams = {(m.frame_id, m.is_extended): _Stream(m) for m in signal_map.messages}
        self._first_fault = signal_map.first_fault
        self._first_cell = signal_map.first_cell
        self._first_spare = signal_map.first_spare
        self._required = [slot for slot in range(self._first_spare) if slot != SOC]
        self._values = [math.nan] * self._first_spare
        self._seen_s = [-math.inf] * self._first_spare
        self._oldest_s = -math.inf  # no required reading is older; brought up to date on demand
        self._complete = False
        # Faults by slot. One that comes and goes between two rows is held for the second.
        self._raised: dict[int, str] = {}
        self._raised_since_row: dict[int, str] = {}
        self._raised_for_row: dict[int, str] = {}

    def feed(self, frame: can.Message, time_s: float) -> bool:
        """Take a frame. Return whether it completes a row: a valid current, and nothing missing."""
        if frame.is_error_frame or frame.is_remote_frame:
            self.skipped["error frame" if frame.is_error_frame else "remote frame"] += 1
            return False
        stream = self._streams.get((frame.arbitration_id, frame.is_extended_id))
        if stream is None:
            self.skipped["unrelated"] += 1
            return False
        layout, data = stream.layout, frame.data
        if len(data) != layout.length:
            if len(data) < layout.length:
                return self._skip(stream, "truncated")
            data = data[: layout.length]
        if layout.crc and layout.crc.of(data) != data[layout.crc.byte]:
            return self._skip(stream, "bad CRC")
        word = int.from_bytes(data, "little")
        number = layout.multiplexer.read(word) if layout.multiplexer else 0
        page = layout.pages.get(number)
        if page is None:
            return self._skip(stream, "unknown multiplexer value")
        if layout.counter and stream.is_repeat(layout.counter.read(word), number):
            return self._skip(stream, "stuck counter")
        if not page.readings:
            self.skipped["unrelated"] += 1
            return False
        return self._take(stream, [(slot, r.read(word)) for slot, r in page.readings], time_s)

    def sample(self, time_s: float) -> Sample:
        """Return the latest values, however old: `stale` judges them. Unseen ones are NaN."""
        values = self._values
        if self._lenient:
            ages = zip(values[SOC:], self._seen_s[SOC:], strict=True)
            values = values[:SOC] + [
                v if time_s - s <= self._stale_s else math.nan for v, s in ages
            ]
            values[SOC] = self._values[SOC]
        faults: tuple[str, ...] = ()
        if self._raised or self._raised_since_row or self._raised_for_row:
            by_slot = self._raised | self._raised_since_row | self._raised_for_row
            faults = tuple(dict.fromkeys(by_slot[slot] for slot in sorted(by_slot)))
        return Sample(
            time_s,
            values[VOLTAGE],
            values[CURRENT],
            tuple(values[self._first_cell :]),
            tuple(values[FIRST_TEMPERATURE : self._first_fault]),
            values[SOC] if time_s - self._seen_s[SOC] <= SOC_LIFETIME_S else None,
            faults,
        )

    def hints(self) -> list[str]:
        short = self.skipped["truncated"]
        return [f"{short} frames were shorter than the DBC says"] if short else []

    def missing(self) -> list[str]:
        """Name the required readings that have never been seen."""
        return [self._map.labels[s] for s in self._required if self._seen_s[s] == -math.inf]

    def stale(self, time_s: float) -> str | None:
        """Say which reading is older than the time-out or has never come, if there is one."""
        if time_s - self._oldest_s <= self._stale_s:
            return None
        slot = min(self._required, key=self._seen_s.__getitem__)
        self._oldest_s = self._seen_s[slot]
        age_s = time_s - self._oldest_s
        if age_s <= self._stale_s:
            return None
        wait = "has never arrived" if age_s == math.inf else f"has not arrived for {age_s:.1f} s"
        problem = f"{self._map.labels[slot]} {wait}"
        silence_s = time_s - max(self._seen_s)
        if self._stale_s / 2 < silence_s < math.inf:
            problem = f"the BMS has sent no valid reading for {silence_s:.1f} s: {problem}"
        skip = next(s.last_skip for s in self._streams.values() if slot in s.slots)
        return f"{problem}; its message's last frame was skipped ({skip})" if skip else problem

    def _skip(self, stream: _Stream, reason: str) -> bool:
        self.skipped[reason] += 1
        stream.last_skip = reason
        return False

    def _take(self, stream: _Stream, readings: list[tuple[int, float]], time_s: float) -> bool:
        # A BMS that is waking up marks the voltage or the current, and sends rubbish beside it.
        waking = False
        for slot, value in readings:
            if value != value and slot <= CURRENT:
                waking = True
        taken = has_current = False
        for slot, value in readings:
            if self._first_fault <= slot < self._first_cell:
                self._set_fault(slot, value != 0)
            elif slot >= self._first_spare:
                self._set_fault(slot, LIVE_CELL_MIN_V < value < LIVE_CELL_MAX_V)
            if waking or value != value:
                continue
            taken = True
            if slot < self._first_spare:
                self._values[slot], self._seen_s[slot] = value, time_s
                has_current = has_current or slot == CURRENT
        if not taken:
            return self._skip(stream, "placeholder")
        self.accepted += 1
        stream.last_skip = None
        return has_current and self._end_row()

    def _set_fault(self, slot: int, raised: bool) -> None:
        if not raised:
            self._raised.pop(slot, None)
            return
        if slot < self._first_cell:
            name = self._map.fault_names[slot - self._first_fault]
        else:
            name = f"the pack has more cells than battery.series ({self._map.cell_count})"
        self._raised[slot] = name
        if self._complete:
            self._raised_since_row[slot] = name

    def _end_row(self) -> bool:
        if self._raised_since_row or self._raised_for_row:
            self._raised_for_row, self._raised_since_row = self._raised_since_row, {}
        self._complete = self._complete or not self.missing()
        if self._lenient:
            return self._seen_s[CURRENT] - self._seen_s[VOLTAGE] <= self._stale_s
        return self._complete
