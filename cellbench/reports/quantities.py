"""Figures as a report prints them."""

import math

import numpy as np

from cellbench.logs import Floats
from cellbench.wording import clock_time

UNKNOWN = "\N{EN DASH}"


def number(value: float, decimals: int, unit: str = "", sign: str = "") -> str:
    if not math.isfinite(value):
        return UNKNOWN
    return f"{value:{sign}z,.{decimals}f} {unit}".rstrip()


def prefixed(size: float, unit: str) -> tuple[float, str]:
    """Return a factor and a unit that leave digits to show for values up to `size`."""
    if 0 < size < 1e-4:
        return 1e6, f"µ{unit}"
    return (1e3, f"m{unit}") if 0 < size < 0.1 else (1, unit)


def amount(value: float, unit: str) -> str:
    if value == 0:
        return f"0 {unit}"
    factor, unit = prefixed(abs(value), unit)
    return number(factor * value, _decimals(factor * value), unit)


def extent(values: Floats, unit: str, digits: int = 4) -> str:
    """Return the lowest and highest value, or nothing if none is known."""
    known = values[np.isfinite(values)]
    if not known.size:
        return ""
    factor, unit = prefixed(np.abs(known).max(), unit)
    low, high = factor * known.min(), factor * known.max()
    decimals = _decimals(max(-low, high), digits)
    if number(low, decimals) == number(high, decimals):
        return number(low, decimals, unit)
    return f"{number(low, decimals)} to {number(high, decimals, unit)}"


def _decimals(value: float, digits: int = 4) -> int:
    return max(digits - len(f"{abs(value):.0f}"), 0)


def duration(seconds: float) -> str:
    if not math.isfinite(seconds):
        return UNKNOWN
    if seconds < 59.95:
        return f"{round(seconds, 1):g} s"
    if seconds < 3599.5:
        return "{} min {} s".format(*divmod(round(seconds), 60)).removesuffix(" 0 s")
    return "{} h {} min".format(*divmod(round(seconds / 60), 60)).removesuffix(" 0 min")


def clock(seconds: float) -> str:
    """Test time, as hours:minutes:seconds."""
    if not math.isfinite(seconds):
        return UNKNOWN
    return ("-" if seconds <= -1 else "") + clock_time(abs(seconds))


def rms(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(known**2))) if known.size else math.nan
