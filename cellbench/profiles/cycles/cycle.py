"""A cycle: rows that each hold a share of the peak for a time."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, Self

Unit = Literal["A", "C", "W"]

_BALANCED = 1e-9  # of the largest level: rounding must not decide a direction


def _mean(ends_s: Sequence[float], levels: Sequence[float]) -> float:
    rows = zip(levels, pairwise((0.0, *ends_s)), strict=True)
    return math.fsum(level * (end - start) for level, (start, end) in rows) / ends_s[-1]


def _direction(ends_s: Sequence[float], levels: Sequence[float]) -> int:
    charges = min(levels) >= 0 or _mean(ends_s, levels) > _BALANCED * max(map(abs, levels))
    return 1 if charges else -1


@dataclass(frozen=True)
class Cycle:
    """Row n holds `shares[n]` until `ends_s[n]`. A positive share charges.

    The largest share in the cycle's own direction has size 1. `peak` is that row's size in
    `unit`, for a table that has a scale of its own.
    """

    ends_s: tuple[float, ...]
    shares: tuple[float, ...]
    peak: float | None = None
    unit: Unit | None = None

    def __post_init__(self) -> None:
        if not self.shares or len(self.shares) != len(self.ends_s):
            raise ValueError("a cycle needs rows, and an end for each")
        if not all(start < end < math.inf for start, end in pairwise((0.0, *self.ends_s))):
            raise ValueError("a cycle's rows must end one after another")
        if not all(map(math.isfinite, self.shares)):
            raise ValueError("a cycle's shares must be finite")
        if max(self.direction * share for share in self.shares) != 1:
            raise ValueError("a cycle's largest share in its own direction must have size 1")
        scaled = self.unit in ("A", "C", "W") and self.peak is not None and 0 < self.peak < math.inf
        if not scaled and (self.peak, self.unit) != (None, None):
            raise ValueError("a cycle's scale is a positive peak in A, C or W")

    @classmethod
    def from_levels(
        cls, ends_s: Sequence[float], levels: Sequence[float], unit: Unit | None = None
    ) -> Self:
        """Normalise levels, of which one at least is not zero."""
        peak = max(levels) if _direction(ends_s, levels) > 0 else -min(levels)
        shares = tuple(level / peak + 0.0 for level in levels)  # the sum turns -0.0 into 0.0
        return cls(tuple(map(float, ends_s)), shares, peak if unit else None, unit)

    @classmethod
    def from_json(cls, data: Any) -> Self:
        """Raise ValueError, TypeError or KeyError if the data is damaged."""
        peak = data["peak"]
        ends_s, shares = (tuple(map(_number, data[key])) for key in ("ends_s", "shares"))
        return cls(ends_s, shares, None if peak is None else _number(peak), data["unit"])

    def as_json(self) -> dict[str, Any]:
        return {
            "ends_s": list(self.ends_s),
            "shares": list(self.shares),
            "peak": self.peak,
            "unit": self.unit,
        }

    @property
    def duration_s(self) -> float:
        return self.ends_s[-1]

    @cached_property
    def mean_share(self) -> float:
        return _mean(self.ends_s, self.shares)

    @cached_property
    def direction(self) -> int:
        """+1 if the cycle charges on balance; -1 if it discharges or is balanced."""
        return _direction(self.ends_s, self.shares)

    @cached_property
    def regeneration_share(self) -> float:
        """The largest size against the cycle's direction. It may be more than 1."""
        return max(0.0, *(-self.direction * share for share in self.shares))

    @cached_property
    def mean_regeneration_share(self) -> float:
        return _mean(self.ends_s, [max(0.0, -self.direction * share) for share in self.shares])

    def row_at(self, elapsed_s: float) -> tuple[float, float]:
        """Return the share at this time, and the later time at which it ends. The cycle repeats."""
        laps, within_s = divmod(elapsed_s, self.duration_s)
        row = bisect_right(self.ends_s, within_s)
        if laps * self.duration_s + self.ends_s[row] <= elapsed_s:
            # Rounding put a row's own end just inside it.
            laps, row = divmod(int(laps) * len(self.shares) + row + 1, len(self.shares))
        return self.shares[row], laps * self.duration_s + self.ends_s[row]


def _number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise TypeError(f"{value!r:.40} is not a number")
    if not abs(value) < 1e100:
        raise ValueError("a number in a cycle is out of range")
    return float(value)
