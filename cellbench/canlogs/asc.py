"""Vector's ASC format."""

import re

import can
from can.util import dlc2len

from cellbench.canlogs.lines import OTHER_EVENT, decimal, error_frame, frame, unpadded_bytes

_BASE = re.compile(r"\s*base\s+(hex|dec)\b(?:\s+timestamps\s+(relative))?", re.IGNORECASE)
_HEADING = re.compile(r"\s*(//|date\s|(no\s+)?internal\s|(begin|end)\s+trigger)", re.IGNORECASE)
_STAMP = re.compile(r"-?\d{1,12}[.,]\d+")
_FRAME = re.compile(r"\s*-?\d+[.,]\d+\s+(CANFD\s+\d+|\d+\s+\w+)\s+[RT]x\s", re.IGNORECASE)
_NUMERIC_ID = re.compile(r"\bID = (\d+x?)\s")
_DIRECTIONS = ("rx", "tx")


def recognises(head: list[str]) -> bool:
    return any(_BASE.match(line) or _FRAME.match(line) for line in head)


class Asc:
    def __init__(self, head: list[str]) -> None:
        self._base = 16
        self._is_relative = False  # each stamp counts from the event before
        self._stamp = 0.0

    def __call__(self, line: str) -> can.Message | str | None:
        stamp, *fields = line.split()
        if not _STAMP.fullmatch(stamp):
            self._take_heading(line)
            return None
        self._stamp = decimal(stamp) + (self._stamp if self._is_relative else 0.0)
        if fields[0].upper() == "CANFD":
            return self._fd(fields[1:], line)
        if fields[0].isdecimal():
            return self._classic(fields, line)
        return None if fields[0] == "Start" else OTHER_EVENT

    def _take_heading(self, line: str) -> None:
        if match := _BASE.match(line):
            self._base = 16 if match[1].lower() == "hex" else 10
            self._is_relative = bool(match[2])
        elif not _HEADING.match(line):
            raise ValueError("neither an event nor a heading")

    def _classic(self, fields: list[str], line: str) -> can.Message | str:
        channel, name = fields[:2]
        if name.lower() == "errorframe":
            return error_frame(self._stamp, channel)
        if fields[2].lower() not in _DIRECTIONS:
            return OTHER_EVENT
        # A message's name can stand in place of its ID, which then follows the data.
        numeric = _NUMERIC_ID.search(line)
        identifier = _identifier(numeric[1], 10) if numeric else _identifier(name, self._base)
        if fields[3].lower() == "r":
            return frame(self._stamp, channel, *identifier, None)
        length = min(dlc2len(int(fields[4], self._base)), 8)
        return frame(self._stamp, channel, *identifier, self._data(fields[5:], length, line))

    def _fd(self, fields: list[str], line: str) -> can.Message | str:
        channel, direction, name, *rest = fields
        if name.lower() == "errorframe":
            return error_frame(self._stamp, channel)
        if direction.lower() not in _DIRECTIONS:
            return OTHER_EVENT
        _, _, code, length, *rest = rest if rest[0].isdecimal() else rest[1:]
        is_remote = int(length) == 0 and int(code, 16) > 0
        data = None if is_remote else self._data(rest, int(length), line)
        return frame(self._stamp, channel, *_identifier(name, self._base), data, not is_remote)

    def _data(self, fields: list[str], length: int, line: str) -> bytes:
        return unpadded_bytes(fields, length, self._base, may_be_cut=not line[-1].isspace())


def _identifier(text: str, base: int) -> tuple[int, bool]:
    return int(text.rstrip("xX"), base), text[-1] in "xX"
