"""Coulomb counting: exact with a true start and a true sensor, and it never corrects either."""

import math

import numpy as np

from cellbench.estimators.method import CURRENT, INTERVAL, SOC, VOLTAGE, Method
from cellbench.logs import Floats
from cellbench.models.compiled import kernel, soc_under_load


def _new_state(pairs: int, initial_soc: float) -> Floats:
    return np.array([initial_soc])


@kernel
def _advance(
    ocv: Floats,
    resistance: Floats,
    tau_s: Floats,
    soc_per_coulomb: Floats,
    state: Floats,
    rows: Floats,
    out: Floats,
) -> None:
    for row in range(len(rows)):
        current_a = 0.0 if math.isnan(rows[row, CURRENT]) else rows[row, CURRENT]
        state[0] += current_a * rows[row, INTERVAL] * soc_per_coulomb[int(current_a > 0)]
        if math.isnan(state[0]) and math.isfinite(rows[row, VOLTAGE]):
            state[0] = soc_under_load(ocv, resistance, rows[row, VOLTAGE], current_a)
        out[row, SOC] = state[0]


METHOD = Method(_new_state, _advance, has_sigma=False)
