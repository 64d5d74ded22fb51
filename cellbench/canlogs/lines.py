"""What the text formats share.

python-can's text readers are not used: they stop at the first damaged line, and take a line that
is cut short for a whole one.
"""

from collections.abc import Callable

import can

MAX_STANDARD_ID = 0x7FF
MAX_EXTENDED_ID = 0x1FFF_FFFF
MAX_DATA_BYTES = 64
SOCKETCAN_ERROR_FLAG = 0x2000_0000

UNREADABLE = "damaged or cut short"
OTHER_EVENT = "no CAN frame (status, statistics, another bus)"

# Gives a frame, the reason to skip the line, or None for a heading. Damage raises ValueError.
Parser = Callable[[str], can.Message | str | None]


def frame(
    stamp: float,
    channel: str,
    identifier: int,
    extended: bool,
    data: bytes | None,
    fd: bool = False,
) -> can.Message:
    """Without data, it is a remote frame."""
    length = len(data or b"")
    if not 0 <= identifier <= MAX_EXTENDED_ID or length > MAX_DATA_BYTES or not abs(stamp) < 1e19:
        raise ValueError("no CAN frame is like this")
    return can.Message(
        timestamp=stamp,
        channel=channel,
        arbitration_id=identifier,
        is_extended_id=extended or identifier > MAX_STANDARD_ID,
        is_remote_frame=data is None,
        is_fd=fd or length > 8,
        data=data,
    )


def error_frame(stamp: float, channel: str) -> can.Message:
    return can.Message(timestamp=stamp, channel=channel, is_error_frame=True)


def unpadded_bytes(fields: list[str], length: int, base: int, may_be_cut: bool) -> bytes:
    """Read the first `length` fields. Where zeros may be left off, `7` can be a cut `7D`."""
    if not 0 <= length <= len(fields):
        raise ValueError("bytes are missing")
    if may_be_cut and 0 < length == len(fields) and len(fields[-1]) < (2 if base == 16 else 3):
        raise ValueError("the last byte may be cut short")
    return bytes([int(field, base) for field in fields[:length]])


def decimal(text: str) -> float:
    return float(text.replace(",", "."))
