"""Usable energy against power."""

import math
from typing import NamedTuple

import numpy as np

from cellbench.logs import Floats
from cellbench.models.hppc.power import Capability, Sweep

_GRID_POINTS = 4001
_POWER_STEPS = 25


class UsableEnergy(NamedTuple):
    """Between the two SoCs the battery can give `power_w`, and take it if that was measured."""

    power_w: float
    energy_wh: float
    lowest_soc: float
    highest_soc: float


def usable_energy(sweep: Sweep) -> list[UsableEnergy]:
    """Return rows from no power to the highest; none unless the curves share a range of SoC."""
    curves = [_curve(side) for side in (sweep.discharge, sweep.charge) if any(side)]
    if not curves or any(len(soc) < 2 for soc, _ in curves):
        return []
    low, high = max(soc[0] for soc, _ in curves), min(soc[-1] for soc, _ in curves)
    if low >= high:
        return []
    soc = np.linspace(low, high, _GRID_POINTS)
    power_w = np.min([np.interp(soc, *curve) for curve in curves], axis=0)
    rested = np.array(sorted((level.soc, level.ocv_v) for level in sweep.levels))
    ocv_v = np.interp(soc, rested[:, 0], rested[:, 1])
    slices_wh = sweep.capacity_ah * np.diff(soc) * (ocv_v[1:] + ocv_v[:-1]) / 2
    stored_wh = np.append(0, np.cumsum(slices_wh))

    def window(least_w: float) -> UsableEnergy:
        edges = np.flatnonzero(np.diff(power_w >= least_w, prepend=False, append=False))
        firsts, lasts = edges[::2], edges[1::2] - 1
        widest = (stored_wh[lasts] - stored_wh[firsts]).argmax()
        first, last = firsts[widest], lasts[widest]
        energy_wh = float(stored_wh[last] - stored_wh[first])
        return UsableEnergy(least_w, energy_wh, float(soc[first]), float(soc[last]))

    return [window(least_w) for least_w in _round_powers(float(power_w.max()))]


def _curve(side: list[Capability | None]) -> tuple[Floats, Floats]:
    points = sorted((c.pulse.soc, c.power_w) for c in side if c)
    return np.array([soc for soc, _ in points]), np.array([power_w for _, power_w in points])


def _round_powers(highest_w: float) -> list[float]:
    if highest_w <= 0:
        return []
    least_step_w = highest_w / _POWER_STEPS / 2
    decade = 10.0 ** math.floor(math.log10(least_step_w))
    step_w = next(m * decade for m in (1, 2, 5, 10) if m * decade >= least_step_w)
    steps_w = (n * step_w for n in range(math.ceil(highest_w / step_w)))
    return [*(power_w for power_w in steps_w if power_w < highest_w), highest_w]
