"""SavvyCAN's CSV, also after a trip through a spreadsheet. Stamps keep the file's own unit."""

import csv
import re
from typing import NamedTuple

import can

from cellbench.canlogs.lines import (
    MAX_EXTENDED_ID,
    SOCKETCAN_ERROR_FLAG,
    decimal,
    error_frame,
    frame,
    unpadded_bytes,
)

SPREADSHEET_NUMBER = "ID or time stamp that a spreadsheet made a number like 1.00E+01"

_EXPONENT = re.compile(r"\dE\+\d", re.IGNORECASE)
_TRUE = ("true", "1", "wahr", "vrai", "verdadero", "vero", "waar", "sant")


class _Columns(NamedTuple):
    separator: str
    stamp: int
    identifier: int
    length: int
    first_byte: int
    extended: int | None
    bus: int | None


def recognises(head: list[str]) -> bool:
    return any(map(_header, head))


class SavvyCan:
    def __init__(self, head: list[str]) -> None:
        self._columns = next(filter(None, map(_header, head)))

    def __call__(self, line: str) -> can.Message | str | None:
        if header := _header(line):
            self._columns = header
            return None
        at = self._columns
        fields = _fields(line, at.separator)
        if not any(fields) or line.startswith(("#", "sep=")):
            return None
        if "+" in line and _EXPONENT.search(f"{fields[at.stamp]} {fields[at.identifier]}"):
            return SPREADSHEET_NUMBER
        stamp, identifier = decimal(fields[at.stamp]), int(fields[at.identifier], 16)
        channel = "0" if at.bus is None else fields[at.bus]
        if identifier & ~MAX_EXTENDED_ID == SOCKETCAN_ERROR_FLAG:
            return error_frame(stamp, channel)
        extended = at.extended is not None and fields[at.extended].lower() in _TRUE
        length, may_be_cut = int(fields[at.length]), not line.endswith("\n")
        data = unpadded_bytes(fields[at.first_byte :], length, 16, may_be_cut)
        return frame(stamp, channel, identifier, extended, data)


def _header(line: str) -> _Columns | None:
    """The data's columns must be in order, for CAN FD goes on past the last that is named."""
    if "stamp" not in (line := line.lower()):
        return None
    for separator in ",;\t|":
        names = [name.replace("_", "") for name in _fields(line, separator)]
        at = {name: place for place, name in enumerate(names)}
        length, first = at.get("len", at.get("dlc")), at.get("d0", at.get("d1"))
        if length is None or first is None or not {"timestamp", "id"} <= at.keys():
            continue
        numbered = [name for name in names if re.fullmatch(r"d\d\d?", name)]
        if names[first:][: len(numbered)] == sorted(numbered, key=lambda name: int(name[1:])):
            optional = at.get("extended"), at.get("bus")
            return _Columns(separator, at["timestamp"], at["id"], length, first, *optional)
    return None


def _fields(line: str, separator: str) -> list[str]:
    line = line.replace(" ", "").rstrip("\n")
    if '"' in line:
        return next(csv.reader([line], delimiter=separator))
    return line.split(separator)
