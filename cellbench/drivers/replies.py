"""Reading instruments' replies. Anything that is not a sound value raises ValueError."""

import re

_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?(\d*)|\.(\d+))(?:[eE]([-+]?\d{1,3}))?)\s*(k?)[VAWs]?\s*")
_SWITCH = {"1": True, "+1": True, "ON": True, "YES": True}
_SWITCH |= {"0": False, "+0": False, "OFF": False, "NO": False}
_OVERFLOW = 1e9  # instruments say 9.9E37 for a reading that is out of range


def number(reply: str) -> float:
    """Read a number, perhaps with a unit."""
    return number_and_resolution(reply)[0]


def number_and_resolution(reply: str) -> tuple[float, float]:
    """Also return the worth of the last digit."""
    match = _NUMBER.fullmatch(reply)
    if not match or abs(float(match[1])) >= _OVERFLOW:
        raise ValueError(reply)
    scale = 1000 if match[5] else 1
    last_digit = float(f"1e{int(match[4] or 0) - len(match[2] or match[3] or '')}")
    return float(match[1]) * scale, last_digit * scale


def switch(reply: str) -> bool:
    try:
        return _SWITCH[reply.strip().upper()]
    except KeyError:
        raise ValueError(reply) from None


def register(reply: str) -> int:
    return int(reply, 16 if reply.lower().startswith("0x") else 10)


def error_code(reply: str) -> int:
    """Read the code that opens an entry of the error queue; 0 means none."""
    match = re.match(r"\s*[-+]?\d+(?![.\d])", reply)
    if not match:
        raise ValueError(reply)
    return int(match[0])


def squeeze(identity: str) -> str:
    """Put an identity in the form in which it is compared: makers vary case and spaces."""
    return re.sub("[^A-Z0-9&.,:-]", "", identity.upper())
