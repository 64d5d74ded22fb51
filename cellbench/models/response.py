"""The voltage across RC pairs, stepped exactly however uneven the intervals."""

import math

from cellbench.logs import Floats
from cellbench.models.compiled import kernel


@kernel
def relax(target_v: Floats, interval_s: Floats, tau_s: float) -> None:
    """Replace each row's R * I by the pair's voltage at that row, starting from rest."""
    voltage_v = 0.0
    for row in range(len(target_v)):
        voltage_v += (voltage_v - target_v[row]) * math.expm1(-interval_s[row] / tau_s)
        if abs(voltage_v) < 1e-30:  # denormal numbers are slow
            voltage_v = 0.0
        target_v[row] = voltage_v
