"""Checks that a log's numbers mean what its labels say."""

import numpy as np

from cellbench.errors import InputError
from cellbench.logs.labels import CURRENT, TIME, VOLTAGE
from cellbench.logs.log import Floats, Log

MAX_CELL_V = 5.0


def check_sign(log: Log) -> None:
    """A step up in current raises the voltage of any cell."""
    # Across three intervals, because voltage and current may be a sample apart.
    step_a = log.current_a[3:] - log.current_a[:-3]
    step_v = log.voltage_v[3:] - log.voltage_v[:-3]
    large = (abs(step_a) > 0.2 * abs(log.current_a).max()) & np.isfinite(step_v)
    step_a, step_v = step_a[large], step_v[large] / log.series
    if len(step_a) >= 3 and _cosine(step_a, step_v) < -0.6 and np.median(abs(step_v)) > 0.003:
        raise _wrong_sign(log)


def check_cell_voltage(log: Log, empty_v: float | None = None, full_v: float | None = None) -> None:
    """Refuse a pack taken for a cell. Without the two voltages, any chemistry passes."""
    known = log.cell_voltage_v[np.isfinite(log.voltage_v)]
    if not len(known):
        return
    typical_v = float(np.median(known))
    low_v, high_v = (0.6 * empty_v, 1.2 * full_v) if empty_v and full_v else (0.8, MAX_CELL_V)
    if low_v <= typical_v <= high_v:
        return
    cells = f" for each of {log.series} cells" if log.series > 1 else ""
    raise InputError(
        f"the voltage is about {typical_v:.4g} V{cells}, and one cell should show "
        f"{low_v:.2g} to {high_v:.2g} V",
        "For a pack, give the number of cells in series with --series. "
        f"Otherwise check that '{VOLTAGE}' is in volts.",
        log.source,
    )


def check_charge(log: Log, capacity_ah: float) -> None:
    """Refuse a current that a cell of this size cannot have carried."""
    # Long intervals may be gaps, and over more than an hour a sensor's offset adds up.
    charge_ah = np.cumsum(log.current_a * np.minimum(log.interval_s, 60)) / 3600
    hour_before = np.searchsorted(log.time_s, log.time_s - 3600)
    moved_ah = abs(charge_ah - charge_ah[hour_before]).max()
    if moved_ah > 2 * capacity_ah:
        raise InputError(
            f"{moved_ah:.4g} Ah flows one way within an hour, but the cell holds "
            f"{capacity_ah:g} Ah",
            f"Check that '{CURRENT}' is in A, not mA, that '{TIME}' is in seconds, and that the "
            "model or capacity is this cell's.",
            log.source,
        )
    # A steady current has no steps to show its sign by.
    known = np.isfinite(log.voltage_v)
    charge_ah, voltage_v = charge_ah[known], log.cell_voltage_v[known]
    if known.any() and np.ptp(charge_ah) > 0.2 * capacity_ah and np.ptp(voltage_v) > 0.1:
        trend = _cosine(charge_ah - charge_ah.mean(), voltage_v - voltage_v.mean())
        if trend < -0.7:
            raise _wrong_sign(log)


def _cosine(a: Floats, b: Floats) -> float:
    return float(a @ b) / max(float(np.linalg.norm(a) * np.linalg.norm(b)), 1e-300)


def _wrong_sign(log: Log) -> InputError:
    return InputError(
        "the current has the wrong sign: the voltage falls when it is positive",
        f"Charging must be positive. Multiply '{CURRENT}' by -1.",
        log.source,
    )
