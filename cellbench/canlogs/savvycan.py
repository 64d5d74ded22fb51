"""SavvyCAN's CSV, also after a trip through a spreadsheet. Stamps keep the file's own unit."""

import re

import can

from cellbench.canlogs.lines import (
    SOCKETCAN_ERROR_FLAG,
    decimal,
    error_frame,
    frame,
    unpadded_bytes,
)

SPREADSHEET_NUMBER = "ID or time stamp that a spreadsheet made a number like 1.00E+01"

_HEADER = re.compile(r"\W*time ?stamp[\" ]*([,;\t|])[\" ]*id\W.*\b(len|dlc)\W+d[01]\b", re.I)
_EXPONENT = re.compile(r"\dE\+\d", re.IGNORECASE)
_TRUE = ("true", "1", "wahr", "vrai", "verdadero", "vero", "waar", "sant")


def recognises(head: list[str]) -> bool:
    return any(_HEADER.match(line) for line in head)


class SavvyCan:
    def __init__(self, head: list[str]) -> None:
        self._take_header(next(match for line in head if (match := _HEADER.match(line))))

    def __call__(self, line: str) -> can.Message | str | None:
        if header := _HEADER.match(line):
            self._take_header(header)
            return None
        fields = self._fields(line)
        if not any(fields) or line.startswith(("#", "sep=")):
            return None
        if "+" in line and any(map(_EXPONENT.search, fields[:2])):
            return SPREADSHEET_NUMBER
        stamp, identifier = decimal(fields[0]), int(fields[1], 16)
        channel = fields[self._bus] if self._bus else "0"
        if identifier >> 29 == SOCKETCAN_ERROR_FLAG >> 29:
            return error_frame(stamp, channel)
        extended = bool(self._extended) and fields[self._extended].lower() in _TRUE
        length, rest = int(fields[self._length]), fields[self._length + 1 :]
        data = unpadded_bytes(rest, length, 16, may_be_cut=not line.endswith("\n"))
        return frame(stamp, channel, identifier, extended, data)

    def _take_header(self, header: re.Match[str]) -> None:
        self._separator = header[1]
        places = {name: place for place, name in enumerate(self._fields(header.string.lower()))}
        self._length = places.get(header[2].lower(), 0)
        self._extended = places.get("extended", 0)
        self._bus = places.get("bus", 0)

    def _fields(self, line: str) -> list[str]:
        return line.replace('"', "").replace(" ", "").rstrip("\n").split(self._separator)
