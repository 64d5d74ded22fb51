"""The voltage across an RC pair, stepped exactly however uneven the intervals."""

from cellbench.logs import Floats
from cellbench.models.compiled import kernel


@kernel
def relax(target_v: Floats, kept: Floats) -> None:
    """Replace each row's R * I by the pair's voltage at that row, starting from rest.

    `kept` is exp(-interval / tau) for each row.
    """
    voltage_v = 0.0
    for row in range(len(target_v)):
        voltage_v = target_v[row] + kept[row] * (voltage_v - target_v[row])
        if abs(voltage_v) < 1e-30:  # denormal numbers are slow
            voltage_v = 0.0
        target_v[row] = voltage_v
