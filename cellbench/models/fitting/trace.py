"""A log made ready for fitting: one cell, a clean current, and a weight for each row."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellbench.logs import Floats, Log
from cellbench.logs.log import held
from cellbench.models.cell import ROOM_C
from cellbench.models.gaps import fill_gaps

REST_C_RATE = 1 / 200
LONGEST_ROW_S = 300.0
SLOW_LOG_WEIGHT = 0.1


@dataclass(frozen=True, eq=False)
class Trace:
    log: Log
    interval_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats  # room temperature, where the log has none
    has_temperature: bool
    charge_ah: Floats  # since the first row
    is_step: NDArray[np.bool_]  # the current has just changed
    weight_s: Floats
    top_soc: float = 1.0  # at the fullest point of all the logs

    def top_voltage_v(self) -> float:
        """Return the voltage where the log is fullest, under the least load there."""
        current_a, voltage_v = self._near_top()
        quiet = abs(current_a) <= abs(current_a).min() + 0.01 * abs(self.current_a).max()
        return float(np.median(voltage_v[quiet]))

    def unloaded_top_voltage_v(self) -> float:
        """Return that voltage as it was before a discharge that is already under way."""
        current_a, voltage_v = self._near_top()
        if current_a.max() > -0.01 * abs(self.current_a).max():
            return self.top_voltage_v()
        return float(voltage_v[0] - current_a[0] * self._step_ohm())

    def rested_top_voltage_v(self) -> float:
        """Return the most that it can have been at rest: polarisation may match the ohmic drop."""
        return self.unloaded_top_voltage_v() + max(
            self.unloaded_top_voltage_v() - self.top_voltage_v(), 0
        )

    def _near_top(self) -> tuple[Floats, Floats]:
        known = self.weight_s > 0
        known[0] = self.voltage_v[0] > 0
        charge_ah = self.charge_ah[known]
        near_top = charge_ah >= charge_ah.max() - 0.002 * np.ptp(charge_ah)
        return self.current_a[known][near_top], self.voltage_v[known][near_top]

    def _step_ohm(self) -> float:
        """Return how the voltage answers the first steps of the current."""
        rows = np.flatnonzero(self.is_step & (self.weight_s > 0))[:50]
        before, after = np.maximum(rows - 2, 0), np.minimum(rows + 2, len(self.is_step) - 1)
        change_a = self.current_a[after] - self.current_a[before]
        change_v = np.nan_to_num(self.log.cell_voltage_v[after] - self.log.cell_voltage_v[before])
        return max(float(change_v @ change_a) / max(float(change_a @ change_a), 1e-18), 0)


class Placed(NamedTuple):
    trace: Trace
    top_soc: float  # at its fullest
    spread: float


def prepare(log: Log, capacity_ah: float | None, notes: list[str]) -> Trace:
    interval_s = log.interval_s
    span_ah = float(np.ptp(np.cumsum(log.current_a * interval_s))) / 3600
    rest_a = min(REST_C_RATE * (capacity_ah or span_ah), 0.05 * abs(log.current_a).max())
    current_a = _without_offset(log, rest_a, notes)
    in_gap = fill_gaps(log, current_a, 0.002 * span_ah, notes)

    change_a = abs(np.diff(current_a, prepend=current_a[0]))
    step_a = max(0.02 * abs(current_a).max(), 1e-9)
    # Voltage and current may be a sample apart, which spoils the rows on both sides of a step.
    beside_a = np.maximum(change_a, np.append(change_a[1:], 0))
    weight_s = np.minimum(interval_s, LONGEST_ROW_S) / (1 + (beside_a / (2 * step_a)) ** 2)
    weight_s[in_gap | np.isnan(log.voltage_v)] = 0
    measured_c = log.temperature_c
    if measured_c is not None and np.isnan(measured_c).all():
        measured_c = None
    return Trace(
        log=log,
        interval_s=interval_s,
        current_a=current_a,
        voltage_v=np.nan_to_num(log.cell_voltage_v),
        temperature_c=np.full(len(interval_s), ROOM_C) if measured_c is None else held(measured_c),
        has_temperature=measured_c is not None,
        charge_ah=np.cumsum(current_a * interval_s) / 3600,
        is_step=change_a > step_a,
        weight_s=weight_s,
    )


def discount_slow_logs(traces: list[Trace]) -> list[Trace]:
    """Let a log of small currents count less, lest its hours outweigh the others' pulses."""
    peak_a = max(abs(trace.current_a).max() for trace in traces)
    return [
        replace(trace, weight_s=SLOW_LOG_WEIGHT * trace.weight_s)
        if abs(trace.current_a).max() < 0.15 * peak_a
        else trace
        for trace in traces
    ]


def _without_offset(log: Log, rest_a: float, notes: list[str]) -> Floats:
    """Subtract what the sensor reads at rest: over hours it would bend the OCV curve."""
    resting = abs(log.current_a) < rest_a
    rest_s = log.interval_s[resting]
    # A cycler writes an exact zero at rest, which says nothing of its sensor.
    if rest_s.sum() < 300 or np.average(log.current_a[resting] == 0, weights=rest_s) > 0.9:
        return log.current_a.copy()
    offset_a = float(np.average(log.current_a[resting], weights=rest_s))
    if abs(offset_a) > 0.02 * rest_a:
        notes.append(
            f"{log.source}: the current reads {1e3 * offset_a:.2g} mA at rest, "
            "which the fit subtracts."
        )
    return log.current_a - offset_a
