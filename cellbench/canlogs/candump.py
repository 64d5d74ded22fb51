"""can-utils' candump: its log files, and its screen output with time stamps."""

import re
from datetime import datetime
from itertools import pairwise

import can

from cellbench.canlogs.lines import SOCKETCAN_ERROR_FLAG, decimal, error_frame, frame

_STAMP = r"\s*\(\s*(?P<stamp>-?\d+(?:[.,]\d+)?|\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d+)\)"
_PLACE = r"\s*(?P<channel>\S+)\s+(?:[RT]X [B-] [E-]\s+)?(?P<id>[0-9A-F]{1,8})"
_LOG_BODY = r"#(?:(?P<remote>R\d?)|(?P<fd>#[0-9A-F])?(?P<data>[0-9A-F]*))(?:_[9A-F])?(?:\s+[RT])?"
_SCREEN_BODY = (
    r"\s+[\[{](?P<length>[0-9A-F]\d?)[\]}]"
    r"(?:\s+(?P<remote>remote request)|(?P<data>(?:\s+[0-9A-F]{2})*)(?:\s+(?:'.*'|ERRORFRAME))?)"
)
_LOG = re.compile(rf"{_STAMP}{_PLACE}{_LOG_BODY}\s*$", re.IGNORECASE)
_SCREEN = re.compile(rf"{_STAMP}{_PLACE}{_SCREEN_BODY}\s*$", re.IGNORECASE)
_UNSTAMPED = re.compile(rf"{_PLACE}{_SCREEN_BODY}\s*$", re.IGNORECASE)
_RELATIVE_STAMP = re.compile(r"\s*\((\d{3}\.\d{6,9})\)")


def recognises(head: list[str]) -> bool:
    return any(_LOG.match(line) or _SCREEN.match(line) for line in head)


def lacks_stamps(head: list[str]) -> bool:
    return any(_UNSTAMPED.match(line) for line in head)


def has_delta_stamps(head: list[str]) -> bool:
    """`-td` and `-tz` look alike, but only the stamps of `-tz` grow."""
    stamps = [float(match[1]) for line in head if (match := _RELATIVE_STAMP.match(line))][1:]
    if len(stamps) < 3:
        return False
    quarter = max(len(stamps) // 4, 1)
    if min(stamps[-quarter:]) > max(stamps[:quarter]):
        return False
    falls = sum(later < earlier for earlier, later in pairwise(stamps))
    rises = sum(later > earlier for earlier, later in pairwise(stamps))
    return 4 * falls >= rises


class Candump:
    def __init__(self, head: list[str]) -> None:
        self._is_delta = has_delta_stamps(head)
        self._elapsed_s = 0.0
        self._first_date: datetime | None = None

    def __call__(self, line: str) -> can.Message | None:
        if match := _LOG.match(line):
            data, fd = bytes.fromhex(match["data"] or ""), bool(match["fd"])
            if len(data) > 8 and not fd:
                raise ValueError("too many bytes")
        elif match := _SCREEN.match(line):
            # Only CAN FD has two digits. One above 8 is a classic frame's raw length code.
            data, fd = bytes.fromhex(match["data"] or ""), len(match["length"]) == 2
            length = int(match["length"]) if fd else min(int(match["length"], 16), 8)
            if len(data) != length and not match["remote"]:
                raise ValueError("not as many bytes as announced")
        elif line.startswith("#"):
            return None
        else:
            raise ValueError("not a frame")
        stamp, channel = self._seconds(match["stamp"]), match["channel"]
        identifier, extended = int(match["id"], 16), len(match["id"]) > 3
        if identifier & SOCKETCAN_ERROR_FLAG:
            return error_frame(stamp, channel)
        return frame(stamp, channel, identifier, extended, None if match["remote"] else data, fd)

    def _seconds(self, stamp: str) -> float:
        if ":" in stamp:  # local time in an unknown zone, so only differences mean anything
            date = datetime.fromisoformat(stamp)
            self._first_date = self._first_date or date
            return (date - self._first_date).total_seconds()
        if self._is_delta:
            self._elapsed_s += decimal(stamp)
            return self._elapsed_s
        return decimal(stamp)
