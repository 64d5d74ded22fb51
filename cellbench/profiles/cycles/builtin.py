"""The cycles that come with the package."""

import re
from functools import lru_cache
from itertools import accumulate
from pathlib import Path

from cellbench.profiles.cycles.cycle import Cycle
from cellbench.profiles.cycles.vehicle import MPS_PER_UNIT, Vehicle

_TITLES = {
    "fuds": "Federal Urban Driving Schedule, as power derived from the UDDS",
    "nedc": "New European Driving Cycle",
    "dst": "Dynamic Stress Test, 20 steps of power",
    "udds": "US EPA Urban Dynamometer Driving Schedule",
    "hwfet": "US EPA Highway Fuel Economy Test",
    "us06": "US EPA aggressive driving schedule",
    "wltc-3b": "Worldwide harmonized Light vehicles Test Cycle, class 3b",
    "nycc": "US EPA New York City Cycle",
}
_SPELLINGS = {name.replace("-", ""): name for name in _TITLES} | {
    "hfet": "hwfet",
    **{stem + end: "wltc-3b" for stem in ("wltc", "wltp") for end in ("", "3b", "class3b")},
}

# The real FUDS has flat tops. Clipping at this share of the highest power gives its mean.
_FUDS_CLIP = 0.68

# Each step's length in seconds, and its percent of the peak discharge power.
_DST = (
    (16, 0), (28, 12.5), (12, 25), (8, -12.5), (16, 0), (24, 12.5), (12, 25), (8, -12.5),
    (16, 0), (24, 12.5), (12, 25), (8, -12.5), (16, 0), (36, 12.5), (8, 100), (24, 62.5),
    (8, -25), (32, 25), (8, -50), (44, 0),
)  # fmt: skip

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


def builtin_cycles() -> list[str]:
    return list(_TITLES)


def builtin_name(text: str) -> str | None:
    """Return the built-in cycle that a user's spelling means, if any."""
    return _SPELLINGS.get(re.sub(r"[\s_\-\u2010-\u2015]", "", text).casefold())


def describe_cycle(name: str) -> str:
    line = f"{_TITLES[name]}: {load_cycle(name).duration_s:g} s"
    if name in ("fuds", "dst"):
        return line
    speeds = speeds_mps(name)
    return f"{line}, {sum(speeds) / 1000:.1f} km, up to {max(speeds) * 3.6:.0f} km/h"


@lru_cache(maxsize=32)
def load_cycle(name: str, vehicle: Vehicle | None = None) -> Cycle:
    """`fuds` and `dst` are fixed shapes of power, which no vehicle changes."""
    if name == "dst":
        ends_s = list(accumulate(seconds for seconds, _ in _DST))
        return Cycle.from_levels(ends_s, [-percent for _, percent in _DST])
    if name == "fuds":
        powers_w = _each_second_w([0, *speeds_mps("udds"), 0, 0], Vehicle())
        floor_w = min(powers_w) * _FUDS_CLIP
        powers_w = [max(floor_w, power_w) for power_w in powers_w]
    else:
        powers_w = _each_second_w(speeds_mps(name), vehicle or Vehicle())
    return Cycle.from_levels(range(1, len(powers_w) + 1), powers_w)


def speeds_mps(name: str) -> list[float]:
    """Return a speed cycle's speed at each second, from 0 s."""
    if name == "nedc":
        unit, speeds = "km/h", [0.0]
        for seconds, end in _NEDC_URBAN * 4 + _NEDC_EXTRA_URBAN:
            start = speeds[-1]
            speeds += [start + (end - start) * (n + 1) / seconds for n in range(seconds)]
    else:
        text = (Path(__file__).with_name("tables") / f"{name}.txt").read_text("utf-8")
        unit, *words = re.sub("#.*", "", text).split()
        speeds = [float(word) for word in words]
    return [speed * MPS_PER_UNIT[unit] for speed in speeds]


def _each_second_w(speeds: list[float], vehicle: Vehicle) -> list[float]:
    return vehicle.battery_power_w(range(len(speeds)), speeds)
