"""Checks that a log's numbers mean what its labels say."""

import numpy as np

from cellbench.errors import InputError
from cellbench.logs.log import Floats, Log
from cellbench.options import option

MAX_CELL_V = 5.0

_LEAST_RESPONSE_V = 0.003
_LEAST_TREND_V = 0.05
_LEAST_DRIFT_V = 0.03
_LONG_RUN_S = 300.0
_RELAXED_S = 1800.0


def sign_remedy() -> str:
    return f"If discharge is positive in this log, give {option('positive', 'discharge')}."


def check_sign(log: Log) -> None:
    if sign_by_steps(log) < 0:
        raise wrong_sign(log)


def sign_by_steps(log: Log) -> int:
    """A step up in current raises the voltage of any cell. Return 1 if so here, -1 or 0."""
    # Across three intervals, because voltage and current may be a sample apart.
    span = 3 if len(log.time_s) >= 8 else 1
    # Padded, so that a step in the first or the last rows counts as often as any other.
    current_a = np.pad(log.current_a, span - 1, "edge")
    step_a = current_a[span:] - current_a[:-span]
    large = np.flatnonzero(abs(step_a) > 0.2 * max(log.current_a.max(), -log.current_a.min()))
    after_v, before_v = (log.voltage_v.take(large + n, mode="clip") for n in (1, 1 - span))
    step_v = (after_v - before_v) / _cells(log)
    step_a, step_v = step_a[large][np.isfinite(step_v)], step_v[np.isfinite(step_v)]
    if len(step_a) < span or np.median(abs(step_v)) <= _LEAST_RESPONSE_V:
        return 0
    agreement = _cosine(step_a, step_v)
    return int(np.sign(agreement)) if abs(agreement) > 0.6 else 0


def sign_by_trend(log: Log) -> int:
    """A steady current has no steps to show its sign by, but charge raises the voltage."""
    known = np.isfinite(log.voltage_v)
    charge = np.cumsum(log.current_a * log.interval_s)[known]
    voltage_v = log.voltage_v[known] / _cells(log)
    if not known.any() or np.ptp(voltage_v) < _LEAST_TREND_V:
        return 0
    trend = _cosine(charge - charge.mean(), voltage_v - voltage_v.mean())
    if abs(trend) > 0.7:
        return int(np.sign(trend))
    # A plateau between two knees, as LFP has, is far from a line, but keeps its order.
    every = len(charge) // 2_000 + 1
    ranks = [np.searchsorted(np.sort(each), each) for each in (charge[::every], voltage_v[::every])]
    trend = _cosine(*(each - each.mean() for each in ranks))
    return int(np.sign(trend)) if abs(trend) > 0.9 else 0


def may_be_relaxing(log: Log) -> bool:
    """A voltage that levels off may be answering a current from before the log."""
    known = np.isfinite(log.voltage_v)
    time_s, voltage_v = log.time_s[known], log.voltage_v[known]
    late_v = voltage_v[time_s >= (time_s[0] + time_s[-1]) / 2]
    late_change_v = abs(late_v[-1] - late_v[0])
    if time_s[-1] - time_s[0] > _RELAXED_S and late_change_v > _LEAST_DRIFT_V * _cells(log):
        return False
    return bool(late_change_v < 0.3 * np.ptp(voltage_v))


def looks_unsigned(log: Log) -> bool:
    """Tell whether a current of one sign drives the voltage up at times, and down at others."""
    size_a, voltage_v = abs(log.current_a), log.voltage_v / _cells(log)
    is_on = size_a > 0.05 * size_a.max()
    starts = np.flatnonzero(is_on[1:-1] & is_on[2:] & ~is_on[:-2]) + 1
    starts = starts[log.time_s[starts] - log.time_s[starts - 1] < _LONG_RUN_S]
    jumps_v = voltage_v[starts + 1] - voltage_v[starts - 1]
    # The voltage may still be moving from the current before.
    drifts_v = abs(voltage_v[starts - 1] - voltage_v[np.maximum(starts - 3, 0)])
    ups, downs = (int((way * jumps_v > drifts_v + 3 * _LEAST_RESPONSE_V).sum()) for way in (1, -1))
    if min(ups, downs) > 0.2 * len(starts):
        return True
    edges = np.flatnonzero(abs(np.diff(size_a)) > 0.05 * size_a.max())
    first, last = np.append(0, edges + 1), np.append(edges, len(size_a) - 1)
    is_long = is_on[first] & (log.time_s[last] - log.time_s[first] > _LONG_RUN_S)
    rises_v = falls_v = 0.0
    driven = set()
    for start, stop in zip(first[is_long], last[is_long], strict=True):
        # The first quarter still relaxes from the current before.
        run_v = voltage_v[start + (stop - start) // 4 : stop + 1]
        rises_v = np.fmax(rises_v, np.fmax.reduce(run_v - np.fmin.accumulate(run_v)))
        falls_v = np.fmax(falls_v, np.fmax.reduce(np.fmax.accumulate(run_v) - run_v))
        # A current drives the voltage on the way that it jumped, and unlike relaxation keeps at it.
        jump_v = voltage_v[start] - voltage_v[max(start - 1, 0)]
        whole_v, late_v = voltage_v[stop] - voltage_v[[start, (start + stop) // 2]]
        if abs(late_v) > max(_LEAST_DRIFT_V, 0.25 * abs(whole_v)) and jump_v * late_v >= 0:
            driven.add(late_v > 0)
    return len(driven) == 2 or bool(min(rises_v, falls_v) > 4 * _LEAST_TREND_V)


def _cells(log: Log) -> float:
    """About how many cells are in series, also where nobody has said."""
    sample_v = log.voltage_v[:: len(log.voltage_v) // 1000 + 1]
    return max(log.series, float(np.fmax.reduce(sample_v, initial=0)) / MAX_CELL_V)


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
        f"For a pack, give the number of cells in series with {option('series')}. "
        f"For another unit, give {option('units', {'voltage': 'mV'})}.",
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
            f"Check that the model or capacity is this cell's; {option('capacity_ah')} gives the "
            "battery's. If the log's units are other than it "
            f"says, give them, as in {option('units', {'current': 'mA'})} or "
            f"{option('units', {'time': 'ms'})}.",
            log.source,
        )
    # A steady current has no steps to show its sign by.
    known = np.isfinite(log.voltage_v)
    charge_ah, voltage_v = charge_ah[known], log.cell_voltage_v[known]
    if known.any() and np.ptp(charge_ah) > 0.2 * capacity_ah and np.ptp(voltage_v) > 0.1:
        trend = _cosine(charge_ah - charge_ah.mean(), voltage_v - voltage_v.mean())
        if trend < -0.7:
            raise wrong_sign(log)


def _cosine(a: Floats, b: Floats) -> float:
    return float(a @ b) / max(float(np.linalg.norm(a) * np.linalg.norm(b)), 1e-300)


def wrong_sign(log: Log) -> InputError:
    return InputError(
        "the current has the wrong sign: the voltage falls when it is positive",
        sign_remedy(),
        log.source,
    )
