"""Whether a resting battery is still the one that a run left, and as it was left."""

import math
from dataclasses import dataclass

from cellbench.bench.config import Bench
from cellbench.logs import labels
from cellbench.runfolder.description import Checkpoint
from cellbench.runfolder.reader import Row
from cellbench.sample import Sample, known

_TOLERANCE_V = 0.03  # per cell
_TYPICAL_DROP_V = 0.1  # at 1C, for a cell without a model
_SURE_SHARE = 0.5  # of a recovery that a model or a measured resistance predicts
_PULSE_V = 0.03
_KNEE_SHARE = 0.55  # of the working range: a nearly empty cell recovers up to here
_TOLERANCE_K = 10.0
_BMS_SOC_TOLERANCE = 0.1


@dataclass(frozen=True)
class LeftBattery:
    first_row: Row  # of the record: the battery at rest, in its surroundings
    last_row: Row
    checkpoint: Checkpoint


def battery_change(left: LeftBattery, bench: Bench, now: Sample, gap_s: float) -> str | None:
    """Say how the battery differs after resting for `gap_s`, if it does."""
    row = left.last_row
    if math.isnan(now.voltage_v + row[labels.VOLTAGE]):
        return "nothing can see the battery while the output is off, so it cannot be checked"
    if change := voltage_change(left, bench, now, gap_s):
        return f"{change} from the interrupted run"
    was_soc = row.get(labels.BMS_SOC, math.nan)
    if now.bms_soc is not None and abs(now.bms_soc - was_soc) > _BMS_SOC_TOLERANCE:
        return f"the BMS now says {100 * now.bms_soc:.0f} %, and said {100 * was_soc:.0f} %"
    return _temperature_change(left, now)


def voltage_change(left: LeftBattery, bench: Bench, now: Sample, gap_s: float) -> str | None:
    series = bench.settings.battery.series
    low_v, high_v = (series * cell_v for cell_v in _resting_range_v(left, bench, gap_s))
    if low_v <= now.voltage_v <= high_v:
        return None
    return f"the battery voltage is {now.voltage_v:.3f} V; expected {low_v:.3f} to {high_v:.3f} V"


def _resting_range_v(left: LeftBattery, bench: Bench, gap_s: float) -> tuple[float, float]:
    """A cell's voltage steps back at once when the current stops, and then relaxes further."""
    row, battery, model = left.last_row, bench.settings.battery, bench.model
    cell_v, current_a = row[labels.VOLTAGE] / battery.series, row[labels.CURRENT]
    soc, sigma = row.get(labels.SOC, math.nan), row.get(labels.SOC_SIGMA, math.nan)
    if model and math.isfinite(soc + sigma):  # with a sigma, the estimate follows the voltage
        mean_c = known((row.get(labels.MEAN_TEMPERATURE, math.nan),))
        circuit = model.circuit(soc, mean_c[0] if mean_c else None, current_a)
        at_once_v = cell_v - current_a * circuit.r0_ohm
        slowest_s = max((tau_s for _, tau_s in circuit.pairs), default=math.inf)
        relaxed = _SURE_SHARE * -math.expm1(-gap_s / slowest_s)
        most_v = abs(current_a) * sum(ohm for ohm, _ in circuit.pairs)  # the rest is model error
        relaxation_v = min(max(circuit.ocv_v - at_once_v, -most_v), most_v)
        ends_v = [at_once_v + relaxed * relaxation_v, circuit.ocv_v]
    else:
        measured = left.checkpoint.sequencer.get("resistance", {})
        measured_ohm = measured["ohm"] if measured.get("known") else 0.0
        one_c_a = bench.limits.scale_a(battery.capacity_ah)
        typical_ohm, recent_a = _TYPICAL_DROP_V / one_c_a, left.checkpoint.recent_current_a
        least_ohm = min(_SURE_SHARE * measured_ohm, typical_ohm)  # it may date from an empty cell
        most_ohm = 2 * max(typical_ohm, measured_ohm)
        ends_v = [cell_v - ohm * current_a for ohm in (least_ohm, most_ohm)]
        # The mean hides a pulse that has just ended, so a small one counts for more.
        pulse_v = math.copysign(min(_PULSE_V, 10 * most_ohm * abs(recent_a)), recent_a)
        ends_v += [each - most_ohm * recent_a - pulse_v for each in ends_v]
        if min(current_a, recent_a) < -one_c_a / 100:
            knee_v = bench.empty_v + _KNEE_SHARE * (bench.full_v - bench.empty_v)
            ends_v.append(max(knee_v, *ends_v))
    return min(ends_v) - _TOLERANCE_V, max(ends_v) + _TOLERANCE_V


def _temperature_change(left: LeftBattery, now: Sample) -> str | None:
    """At rest it tends from where it was to where it began, or to a chamber's air."""
    rows = left.first_row, left.last_row
    was_c = known(tuple(row.get(labels.TEMPERATURE, math.nan) for row in rows))
    if not (was_c and (temperatures_c := known(now.temperatures_c))):
        return None
    if now.chamber_c is not None:
        was_c += known((now.chamber_c, left.last_row.get(labels.AMBIENT_TEMPERATURE, math.nan)))
    now_c, low_c, high_c = max(temperatures_c), min(was_c) - _TOLERANCE_K, max(was_c) + _TOLERANCE_K
    if low_c <= now_c <= high_c:
        return None
    return (
        f"the battery is at {now_c:.1f} degC; expected "
        f"{low_c:.1f} to {high_c:.1f} degC from the interrupted run"
    )
