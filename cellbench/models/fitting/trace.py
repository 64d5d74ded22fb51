"""A log made ready for fitting: one cell, a clean current, and a weight for each row."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cellbench.logs import Floats, Log, labels

REST_C_RATE = 1 / 200
LONGEST_ROW_S = 30.0
SLOW_LOG_WEIGHT = 0.001


@dataclass(frozen=True, eq=False)
class Trace:
    log: Log
    interval_s: Floats
    current_a: Floats
    voltage_v: Floats
    charge_ah: Floats  # since the first row
    is_step: NDArray[np.bool_]  # the current has just changed
    weight_s: Floats

    def top_voltage_v(self) -> float:
        """Return the voltage where the log is fullest, under the least load there."""
        known = self.weight_s > 0
        charge_ah = self.charge_ah[known]
        near_top = charge_ah >= charge_ah.max() - 0.002 * np.ptp(charge_ah)
        load_a = abs(self.current_a[known][near_top])
        quiet = load_a <= load_a.min() + 0.01 * abs(self.current_a).max()
        return float(np.median(self.voltage_v[known][near_top][quiet]))


def prepare(log: Log, capacity_ah: float | None, notes: list[str]) -> Trace:
    interval_s = log.interval_s
    span_ah = float(np.ptp(np.cumsum(log.current_a * interval_s))) / 3600
    rest_a = min(REST_C_RATE * (capacity_ah or span_ah), 0.05 * abs(log.current_a).max())
    current_a = _without_offset(log, rest_a, notes)
    in_gap = _fill_gaps(log, current_a, 0.002 * span_ah, notes)

    change_a = abs(np.diff(current_a, prepend=current_a[0]))
    step_a = max(0.02 * abs(current_a).max(), 1e-9)
    # Voltage and current may be a sample apart, which spoils the rows on both sides of a step.
    beside_a = np.maximum(change_a, np.append(change_a[1:], 0))
    weight_s = np.minimum(interval_s, LONGEST_ROW_S) / (1 + (beside_a / (2 * step_a)) ** 2)
    weight_s[in_gap | np.isnan(log.voltage_v)] = 0
    return Trace(
        log=log,
        interval_s=interval_s,
        current_a=current_a,
        voltage_v=np.nan_to_num(log.cell_voltage_v),
        charge_ah=np.cumsum(current_a * interval_s) / 3600,
        is_step=change_a > step_a,
        weight_s=weight_s,
    )


def discount_slow_logs(traces: list[Trace], notes: list[str]) -> list[Trace]:
    """Let a log of small currents count only where the others say nothing.

    Its hours would outweigh their pulses, and its hysteresis would pass for a huge resistance.
    """
    peak_a = max(abs(trace.current_a).max() for trace in traces)
    discounted = []
    for trace in traces:
        if abs(trace.current_a).max() < 0.15 * peak_a:
            trace = replace(trace, weight_s=SLOW_LOG_WEIGHT * trace.weight_s)
            notes.append(
                f"{trace.log.source}: the current is small, so this log counts mainly at SoCs "
                "that the others do not reach."
            )
        discounted.append(trace)
    return discounted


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


def _fill_gaps(log: Log, current_a: Floats, least_ah: float, notes: list[str]) -> NDArray[np.bool_]:
    """Where only the charge counter shows what flowed in a long interval, put in its mean."""
    counter_ah = log.columns.get(labels.NET_CAPACITY)
    if counter_ah is None:
        return np.zeros(len(current_a), np.bool_)
    interval_s = log.interval_s
    counted_ah = np.diff(counter_ah, prepend=counter_ah[0])
    missed_ah = counted_ah - current_a * interval_s / 3600
    was_reset = abs(counter_ah) < 0.1 * abs(counted_ah)
    in_gap: NDArray[np.bool_] = (interval_s > 60) & (abs(missed_ah) > least_ah) & ~was_reset
    if in_gap.any():
        current_a[in_gap] = 3600 * counted_ah[in_gap] / interval_s[in_gap]
        notes.append(
            f"{log.source}: {abs(missed_ah[in_gap]).sum():.3g} Ah in {in_gap.sum()} gaps shows "
            f"only in '{labels.NET_CAPACITY}', which the fit follows there."
        )
    return in_gap
