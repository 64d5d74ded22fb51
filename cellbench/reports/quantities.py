"""Figures as a report prints them."""

import math

import numpy as np

from cellbench.logs import Floats

UNKNOWN = "\N{EN DASH}"


def number(value: float, decimals: int, unit: str = "", sign: str = "") -> str:
    if not math.isfinite(value):
        return UNKNOWN
    return f"{value:{sign}z,.{decimals}f} {unit}".rstrip()


def extent(values: Floats, decimals: int, unit: str) -> str:
    """Return the lowest and highest value, or nothing if none is known."""
    known = values[np.isfinite(values)]
    if not known.size:
        return ""
    return f"{number(known.min(), decimals)} to {number(known.max(), decimals, unit)}"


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
    minutes, second = divmod(round(abs(seconds)), 60)
    return f"{'-' if seconds <= -1 else ''}{minutes // 60}:{minutes % 60:02}:{second:02}"


def rms(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(known**2))) if known.size else math.nan
