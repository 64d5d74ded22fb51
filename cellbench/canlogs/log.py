"""Recognising a CAN log by its content, and reading it frame by frame."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from pathlib import Path
from statistics import median

import can

from cellbench.canlogs import asc, blf, candump, savvycan, trc
from cellbench.canlogs.lines import UNREADABLE, Parser
from cellbench.canlogs.source import Source
from cellbench.canlogs.time_unit import (
    FIRST_DATE_S,
    LAST_DATE_S,
    TICKS_PER_SECOND,
    UNIT_NAMES,
    settle_unit,
)
from cellbench.errors import InputError
from cellbench.filekinds import binary_kind
from cellbench.textfile import kind_if_binary

FORMATS = "candump, ASC, BLF, TRC or SavvyCAN CSV"
HEAD_LINES = 500

_BLF, _CANDUMP, _SAVVYCAN = "BLF", "candump", "SavvyCAN CSV"
_HEAD_LINE_LENGTH = 1_000
_FRAMES_FOR_UNIT = 5_000
_TEXT_FORMATS: dict[str, tuple[Callable[[list[str]], bool], Callable[[list[str]], Parser]]] = {
    _SAVVYCAN: (savvycan.recognises, savvycan.SavvyCan),
    "TRC": (trc.recognises, trc.Trc),
    "ASC": (asc.recognises, asc.Asc),
    _CANDUMP: (candump.recognises, candump.Candump),
}


class CanLog:
    """Each call of `frames` starts again at the beginning, and so do the counts."""

    def __init__(self, source: Source, format_name: str, head: list[str]) -> None:
        self.path = source.path
        self.format_name = format_name
        self.frame_count = 0
        self.steps_back = 0
        self.skipped: Counter[str] = Counter()  # lines, or a BLF's objects, by reason
        self.first_skipped_line: dict[str, int] = {}
        self._source = source
        self._head = head
        self._ticks_per_s = 1.0
        self._unit_note: str | None = None

    @property
    def share_read(self) -> float:
        return self._source.share_read

    def choose_time_unit(self, given: str | None, cycles_s: Mapping[int, float]) -> None:
        """Call before `frames`. `cycles_s` are the periods that a DBC gives, by ID."""
        if self.format_name != _SAVVYCAN:
            if given:
                cause = f"a {self.format_name} log's time stamps have a fixed unit"
                raise InputError(cause, "Leave out --time-unit.", self.path)
            return
        self._ticks_per_s = TICKS_PER_SECOND[given] if given else 1.0
        if given or not (frames := list(islice(self.frames(), _FRAMES_FOR_UNIT))):
            return
        if (unit := settle_unit(frames, cycles_s)) is None:
            raise InputError(
                "the time stamps could be in microseconds or in milliseconds",
                "Give --time-unit us, as SavvyCAN itself writes them, or --time-unit ms.",
                self.path,
            )
        self._ticks_per_s = TICKS_PER_SECOND[unit.symbol]
        self._unit_note = (
            f"The time stamps were read as {UNIT_NAMES[unit.symbol]}, because {unit.evidence}. "
            "--time-unit overrides this."
        )

    def has_dates(self) -> bool:
        """Tell whether the time stamps are Unix times."""
        stamps = [frame.timestamp for frame in islice(self.frames(), 9)]
        return bool(stamps) and FIRST_DATE_S < median(stamps) < LAST_DATE_S

    def frames(self) -> Iterator[can.Message]:
        """Stamps are in seconds, as recorded. Channels are text, as the recording tool has them."""
        self.frame_count = self.steps_back = 0
        self.skipped, self.first_skipped_line = Counter(), {}
        is_blf, previous_s = self.format_name == _BLF, float("-inf")
        for frame in blf.read_frames(self._source, self._skip) if is_blf else self._parse():
            frame.timestamp /= self._ticks_per_s
            self.frame_count += 1
            self.steps_back += frame.timestamp < previous_s
            previous_s = frame.timestamp
            yield frame

    def notes(self) -> list[str]:
        notes = [self._unit_note] if self._unit_note else []
        if self.format_name == _CANDUMP and candump.has_delta_stamps(self._head):
            notes.append("Each time stamp was read as the time since the frame before (-td).")
        if self._source.is_cut_short:
            notes.append("The gzip file is cut short; it was read as far as it goes.")
        return notes

    def _parse(self) -> Iterator[can.Message]:
        parse, number = _TEXT_FORMATS[self.format_name][1](self._head), 1
        for line in self._source.lines():
            try:
                found = parse(line) if line.strip() else None
            except (ValueError, LookupError):
                found = UNREADABLE
            if isinstance(found, str):
                self._skip(found)
                self.first_skipped_line.setdefault(found, number)
            elif found is not None:
                yield found
            number += line.endswith("\n")

    def _skip(self, reason: str) -> None:
        self.skipped[reason] += 1


def open_can_log(path: Path) -> CanLog | None:
    """Return None for anything that is no CAN log."""
    if not os.path.isfile(path):  # noqa: PTH113 - Path's raises on an overlong name
        return None
    source = Source(path)
    if blf.recognises(start := next(source.chunks(), b"")):
        return CanLog(source, _BLF, [])
    if binary_kind(start):
        return None
    try:
        head = [line[:_HEAD_LINE_LENGTH] for line in islice(source.lines(), HEAD_LINES)]
    except InputError:
        if kind_if_binary(start):
            return None
        raise
    for name, (recognises, _) in _TEXT_FORMATS.items():
        if recognises(head):
            return CanLog(source, name, head)
    if candump.lacks_stamps(head):
        raise InputError(
            "this candump output has no time stamps, so no charge can be counted",
            "Record it again with 'candump -l' or 'candump -ta'.",
            path,
        )
    return None
