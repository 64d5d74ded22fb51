"""PEAK's TRC format."""

import re

import can
from can.util import dlc2len

from cellbench.canlogs.lines import OTHER_EVENT, decimal, error_frame, frame

# In the letters of version 2: Number, Offset, Bus, Type, ID, direction, Reserved, Data, and the
# length in bytes (l) or as a code (L).
_COLUMNS = {"1.0": "NOILD", "1.1": "NOTILD", "1.2": "NOBTILD", "1.3": "NOBTIRLD", "2.0": "NOTIdlD"}
_LATEST_COLUMNS = "NOTBIdRLD"
_SETTING = re.compile(r"\s*;\$(FILEVERSION|COLUMNS)\s*=\s*(\S+)")
_FIRST_VERSION_FRAME = re.compile(r"\s*\d+\)\s+[\d.]+\s+[0-9A-F]{4,8}\s+\d\s")
_FD_TYPES = ("FD", "FB", "FE", "BI")
_FRAME_TYPES = ("Rx", "Tx", "DT", "RR", *_FD_TYPES)
_BUS_STATUS_ID = "FFFFFFFF"


def recognises(head: list[str]) -> bool:
    return any(_SETTING.match(line) or _FIRST_VERSION_FRAME.match(line) for line in head)


class Trc:
    def __init__(self, head: list[str]) -> None:
        self._version = "1.0"
        self._columns = _COLUMNS[self._version]

    def __call__(self, line: str) -> can.Message | str | None:
        if line.lstrip().startswith(";"):
            self._take_heading(line)
            return None
        fields = line.replace(")", " ").split(maxsplit=len(self._columns) - 1)
        column = dict(zip(self._columns, fields, strict=False))
        stamp, channel = decimal(column["O"]) / 1000, column.get("B", "1")
        kind = column["T"] if "T" in self._columns else "DT"
        if kind in ("Error", "ER"):
            return error_frame(stamp, channel)
        if kind not in _FRAME_TYPES or column["I"] == _BUS_STATUS_ID:
            return OTHER_EVENT
        identifier, extended = int(column["I"], 16), len(column["I"]) > 4
        length, text = int(column.get("l") or column["L"]), column.get("D", "")
        if kind == "RR" or text.startswith("RTR"):
            return frame(stamp, channel, identifier, extended, None)
        data, fd = bytes.fromhex(text), kind in _FD_TYPES
        # python-can writes the number of bytes where the code belongs.
        if len(data) not in (length, dlc2len(length) if fd else min(length, 8)):
            raise ValueError("not as many bytes as announced")
        return frame(stamp, channel, identifier, extended, data, fd)

    def _take_heading(self, line: str) -> None:
        if not (match := _SETTING.match(line)):
            return
        if match[1] == "FILEVERSION":
            self._version = match[2]
            self._columns = _COLUMNS.get(self._version, _LATEST_COLUMNS)
        elif not self._version.startswith("1."):
            self._columns = match[2].replace(",", "")
