"""One row of the table in docs/speed.md."""

from typing import NamedTuple


class Figure(NamedTuple):
    work: str
    ours: str  # with its unit: "0.21 µs"
    peer: str  # its name and what it measured: "filterpy, 38 µs"
    ratio: float
    target: str  # what the ratio is held to: "at least 30"
    is_met: bool


def at_least(target: float, work: str, ours: str, peer: str, ratio: float) -> Figure:
    return Figure(work, ours, peer, ratio, f"at least {target:g}", ratio >= target)


def at_most(target: float, work: str, ours: str, peer: str, ratio: float) -> Figure:
    return Figure(work, ours, peer, ratio, f"at most {target:g}", ratio <= target)


def three_digits(number: float) -> str:
    return f"{float(f'{number:.3g}'):,.10g}"


def duration(seconds: float) -> str:
    unit, size_s = ("s", 1) if seconds >= 0.1 else ("ms", 1e-3) if seconds >= 1e-4 else ("µs", 1e-6)
    return f"{three_digits(seconds / size_s)} {unit}"
