"""Coulomb counting: exact with a true start and a true sensor, and it never corrects either."""

import math

import numpy as np

from cellbench.estimators.method import CURRENT, INTERVAL, SOC, TEMPERATURE, VOLTAGE, Method
from cellbench.logs import Floats
from cellbench.models.compiled import Tables, kernel, soc_gained, soc_under_load, warmth_at


def _new_state(pairs: int, initial_soc: float) -> Floats:
    return np.array([initial_soc])


@kernel
def _advance(
    tables: Tables,
    state: Floats,
    rows: Floats,
    out: Floats,
) -> None:
    for row in range(len(rows)):
        current_a = 0.0 if math.isnan(rows[row, CURRENT]) else rows[row, CURRENT]
        state[0] += soc_gained(tables, rows[row, INTERVAL], current_a)
        if math.isnan(state[0]) and math.isfinite(rows[row, VOLTAGE]):
            warmth = warmth_at(tables, rows[row, TEMPERATURE])
            state[0] = soc_under_load(tables, rows[row, VOLTAGE], current_a, warmth)
        out[row, SOC] = state[0]


METHOD = Method(_new_state, _advance, has_sigma=False)
