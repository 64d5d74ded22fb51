"""A log's levels sorted into sweeps: one pass through SoC, at one temperature."""

import math
from itertools import pairwise

from cellbench.models.hppc.levels import PulseTest

_SAME_SOC = 0.03
_RECHARGE_SOC = 0.05
_SET_APART_K = 3.0
_SELF_HEATING_K = 8.0  # what a level may have gained from the load that led to it


def find_sweeps(test: PulseTest) -> list[list[int]]:
    """Return each sweep's levels by number. Sweeps interleave where each SoC is tried at several
    temperatures."""
    levels = test.levels
    visits_temperatures = any(
        abs(one.soc - other.soc) < _SAME_SOC
        and abs(one.temperature_c - other.temperature_c) > _SET_APART_K
        for one, other in pairwise(levels)
    )
    reach_k = _SET_APART_K if visits_temperatures else _SELF_HEATING_K

    def apart_k(sweep: list[int], n: int) -> float:
        difference = abs(levels[sweep[-1]].temperature_c - levels[n].temperature_c)
        return 0 if math.isnan(difference) else difference

    def goes_on(sweep: list[int], n: int) -> bool:
        first, last, level = levels[sweep[0]], levels[sweep[-1]], levels[n]
        course, step = last.soc - first.soc, level.soc - last.soc
        turns = course * step < 0 and min(abs(course), abs(step)) > _SAME_SOC
        return not turns and apart_k(sweep, n) <= reach_k

    sweeps: list[list[int]] = []
    unfinished: list[list[int]] = []
    for n, level in enumerate(levels):
        if n:
            before = levels[n - 1]
            fullest = test.soc[before.rows.stop - 1 : level.rows.start + 1].max()
            if fullest > max(before.soc, level.soc) + _RECHARGE_SOC:
                unfinished = []
        if fitting := [sweep for sweep in unfinished if goes_on(sweep, n)]:
            min(fitting, key=lambda sweep: apart_k(sweep, n)).append(n)
        else:
            sweeps.append([n])
            unfinished = [*(unfinished if visits_temperatures else []), sweeps[-1]]
    return sweeps
