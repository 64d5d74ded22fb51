"""Drive cycles: speed traces, turned into shares of a peak by a road-load model."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from pathlib import Path

_MPS_PER_MPH = 0.44704
_GRAVITY_M_S2 = 9.81
_AIR_KG_M3 = 1.2

# Straight ramps, each as its length in seconds and the km/h at its end.
_NEDC_URBAN = (
    (11, 0), (4, 15), (8, 15), (2, 10), (3, 0), (21, 0), (5, 15), (2, 15), (5, 32), (24, 32),
    (8, 10), (3, 0), (21, 0), (5, 15), (2, 15), (9, 35), (2, 35), (8, 50), (12, 50), (8, 35),
    (13, 35), (2, 32), (7, 10), (3, 0), (7, 0),
)  # fmt: skip
_NEDC_EXTRA_URBAN = (
    (20, 0), (5, 15), (2, 15), (9, 35), (2, 35), (8, 50), (2, 50), (13, 70), (50, 70), (8, 50),
    (69, 50), (13, 70), (50, 70), (35, 100), (30, 100), (20, 120), (10, 120), (16, 80), (8, 50),
    (10, 0), (20, 0),
)  # fmt: skip


@dataclass(frozen=True)
class Cycle:
    """Row n holds `shares[n]` until `ends_s[n]`. The deepest discharge is -1."""

    ends_s: tuple[float, ...]
    shares: tuple[float, ...]

    @property
    def duration_s(self) -> float:
        return self.ends_s[-1]

    @cached_property
    def mean_share(self) -> float:
        rows = zip(self.shares, pairwise((0.0, *self.ends_s)), strict=True)
        return sum(share * (end - start) for share, (start, end) in rows) / self.duration_s

    @cached_property
    def regeneration_share(self) -> float:
        return max(0.0, *self.shares)

    def row_at(self, elapsed_s: float) -> tuple[float, float]:
        """Return the share at this time, and the time at which it ends. The cycle repeats."""
        laps, within_s = divmod(elapsed_s, self.duration_s)
        row = bisect_right(self.ends_s, within_s)
        return self.shares[row], laps * self.duration_s + self.ends_s[row]


@dataclass(frozen=True)
class Vehicle:
    mass_kg: float = 1500.0
    drag_area_m2: float = 0.65
    rolling: float = 0.01
    drive_efficiency: float = 0.85
    regeneration_efficiency: float = 0.6

    def battery_power_w(self, speeds_mps: Sequence[float]) -> list[float]:
        """Return the power into the battery in each second between two speeds."""
        powers_w = []
        for before, after in pairwise(speeds_mps):
            speed = (before + after) / 2
            drag_n = 0.5 * _AIR_KG_M3 * self.drag_area_m2 * speed**2
            force_n = self.mass_kg * (after - before + self.rolling * _GRAVITY_M_S2) + drag_n
            factor = 1 / self.drive_efficiency if force_n > 0 else self.regeneration_efficiency
            powers_w.append(-force_n * speed * factor)
        return powers_w


def udds_speeds_mps() -> list[float]:
    lines = (Path(__file__).with_name("tables") / "udds.txt").read_text("utf-8").splitlines()
    rows = (line.split() for line in lines if not line.startswith("#"))
    return [float(mph) * _MPS_PER_MPH for row in rows for mph in row]


def nedc_speeds_mps() -> list[float]:
    speeds_kmh = [0.0]
    for seconds, end in _NEDC_URBAN * 4 + _NEDC_EXTRA_URBAN:
        start = speeds_kmh[-1]
        speeds_kmh += [start + (end - start) * (n + 1) / seconds for n in range(seconds)]
    return [speed / 3.6 for speed in speeds_kmh]


def _per_second(powers_w: Sequence[float], clip: float = 1.0) -> Cycle:
    peak_w = -min(powers_w) * clip
    shares = tuple(max(-1.0, round(power_w / peak_w, 3)) + 0.0 for power_w in powers_w)
    return Cycle(tuple(float(n + 1) for n in range(len(shares))), shares)


def _fuds() -> Cycle:
    # The real FUDS has flat tops. This clip is chosen to give its mean share of the peak.
    return _per_second(Vehicle().battery_power_w([0, *udds_speeds_mps(), 0, 0]), clip=0.68)


def _nedc() -> Cycle:
    return _per_second(Vehicle().battery_power_w(nedc_speeds_mps()))


_BUILTIN: dict[str, Callable[[], Cycle]] = {"fuds": _fuds, "nedc": _nedc}


def builtin_cycles() -> list[str]:
    return list(_BUILTIN)


@cache
def load_cycle(name: str) -> Cycle:
    return _BUILTIN[name]()
