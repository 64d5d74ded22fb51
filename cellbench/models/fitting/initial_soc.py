"""Finding the capacity, and where in it each log lies."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cellbench.errors import InputError
from cellbench.logs import Log
from cellbench.logs.plausibility import check_cell_voltage, check_charge, wrong_sign
from cellbench.models.cell import ROOM_C, CellModel
from cellbench.models.compiled import response, tables_of
from cellbench.models.fitting.steps import Steps
from cellbench.models.fitting.trace import Placed, Trace, discount_slow_logs, prepare
from cellbench.models.fullness import FULL_FROM_SOC, top_of, why_not_empty
from cellbench.options import option

FULL_WITHIN_V = 0.04
# Standard deviations of a log's place.
FULL_SOC, BY_VOLTAGE_SOC = 0.002, 0.04
LARGE_CELL_AH = 500
SLOW_C_RATE = 0.15
MEASURE = "Measure a discharge from full with pulses and rests, such as 'cellbench run hppc'."


def prepared(
    logs: Sequence[Log],
    capacity_ah: float | None,
    notes: list[str],
    initial_soc: float | None = None,
    least_span: float = 0.0,
) -> tuple[list[Trace], float]:
    """Return the logs' traces and the capacity, or refuse data that cannot give a model.

    The capacity defaults to a run's own, or else to the most charge that any log spans.
    """
    capacity_ah = capacity_ah or _recorded_capacity_ah(logs)
    for log in logs:
        check_cell_voltage(log)
        if capacity_ah:
            check_charge(log, capacity_ah)
    traces = [prepare(log, capacity_ah, notes) for log in logs]
    for trace in traces:
        if np.count_nonzero(trace.weight_s) < 20:
            raise InputError("fewer than 20 rows have a voltage", MEASURE, trace.log.source)
    traces = discount_slow_logs(traces)
    if any(trace.has_temperature for trace in traces):
        notes.extend(
            f"{trace.log.source} has no temperature, and is taken to be at {ROOM_C:g} degC. "
            "If it was not, give --temperature."
            for trace in traces
            if not trace.has_temperature
        )
    elif len(traces) > 1:
        notes.append(
            "No log has a temperature, so all are taken to be at the same one. "
            "If they were not, give --temperature for each."
        )
    widest = max(traces, key=_span_ah)
    stated_ah = capacity_ah
    if capacity_ah is None:
        capacity_ah = float(f"{_span_ah(widest):.5g}")
        notes.append(
            f"The capacity is taken as {capacity_ah:.4g} Ah, the charge that {widest.log.source} "
            f"spans. Unless that is from full to empty, give {option('capacity_ah')}."
        )
        if capacity_ah > LARGE_CELL_AH:
            notes.append("That is a very large cell. Check that the current is in A, not mA.")
    _check_span(widest, capacity_ah)
    _check_steps(traces, capacity_ah)
    for trace in traces:
        _check_direction(trace, capacity_ah)
    _check_loads(traces, capacity_ah, notes)
    _check_coverage(widest, stated_ah, least_span)
    top_soc = _top_soc(max(traces, key=Trace.top_voltage_v), stated_ah, initial_soc, notes)
    return [replace(trace, top_soc=top_soc) for trace in traces], capacity_ah


def _top_soc(
    trace: Trace, capacity_ah: float | None, initial_soc: float | None, notes: list[str]
) -> float:
    """Return the SoC at the fullest point of all, or refuse where nothing tells it."""
    log, charge_ah, top_v = trace.log, trace.charge_ah, trace.top_voltage_v()
    if initial_soc is None:
        row = int(charge_ah.argmax())
        soc, why = top_of(log, charge_ah, row, trace.rested_top_voltage_v(), capacity_ah)
    else:
        soc = initial_soc + charge_ah.max() / (capacity_ah or _span_ah(trace))
        why = f"{option('initial_soc', initial_soc)} says so"
    if soc is not None and soc >= FULL_FROM_SOC and (initial_soc is None or soc < 1.1):
        notes.append(f"SoC 1 is the fullest point measured, at {top_v:.3f} V.")
        return 1.0
    if soc is not None and soc > 1:
        cause = f"from {option('initial_soc', initial_soc)} it would reach {100 * soc:.0f} %"
        raise InputError(cause, "Give the SoC at this log's first row.", log.source)
    if soc is None or capacity_ah is None:
        lacking = [option("initial_soc")] * (soc is None)
        lacking += [option("capacity_ah")] * (capacity_ah is None)
        raise InputError(
            f"the battery is never full: {why}",
            f"{MEASURE} To fit this part of the range alone, give {' and '.join(lacking)}.",
            log.source,
        )
    if _span_ah(trace) / capacity_ah > soc + 0.15:
        raise InputError(
            f"it spans {_span_ah(trace) / capacity_ah:.0%} of the capacity, but is only at "
            f"{soc:.0%} at its fullest: {why}",
            f"Check the capacity, or give the true {option('initial_soc')}.",
            log.source,
        )
    notes.append(
        f"The battery is never full: {why}. Its fullest point, at {top_v:.3f} V, is taken as "
        f"{100 * soc:.1f} %, and above that the model is a guess. {MEASURE}"
    )
    return float(soc)


def _check_coverage(trace: Trace, capacity_ah: float | None, least_span: float) -> None:
    span_ah, source = _span_ah(trace), trace.log.source
    if capacity_ah and span_ah < least_span * capacity_ah:
        raise InputError(
            f"it spans {100 * span_ah / capacity_ah:.2g} % of the capacity of {capacity_ah:g} Ah, "
            f"and a model needs at least {100 * least_span:g} %",
            MEASURE,
            source,
        )
    if not capacity_ah and (why := why_not_empty(trace.log, trace.charge_ah)):
        raise InputError(
            f"the {span_ah:.4g} Ah that it spans is not the capacity, since {why}",
            f"{MEASURE} To fit this part of the range alone, give {option('capacity_ah')}.",
            source,
        )


def full_logs(traces: Sequence[Trace], capacity_ah: float) -> list[Placed]:
    """Return those that reach the fullest point of all. Short of full, only one is known to."""
    fullest = max(traces, key=Trace.top_voltage_v)
    least_v = fullest.top_voltage_v() - FULL_WITHIN_V if fullest.top_soc == 1 else np.inf
    full = [t for t in traces if t is fullest or t.unloaded_top_voltage_v() > least_v]
    _check_span(max(full, key=_span_ah), capacity_ah)
    return [Placed(trace, trace.top_soc, 1e-6 if trace is fullest else FULL_SOC) for trace in full]


def placed_by_voltage(trace: Trace, model: CellModel) -> Placed:
    """Place a log where the model fits it best, though its resistances may be another size."""
    if (top_soc := model.soc_at(trace.top_voltage_v())) > 0.98:  # full, and relaxed since
        return Placed(trace, min(top_soc, 1.0), FULL_SOC)
    log = Steps(trace, model.capacity_ah, 2_000)
    tables = tables_of(model)
    unloaded = tables._replace(r_ohm=1e-9 * tables.r_ohm, lag_tau_s=0.0)
    current_a = log.current_a[log.observed]
    weight = log.weight_s / (1 + (5 * current_a / model.capacity_ah) ** 2)

    def misfit(top_soc: float) -> float:
        soc = log.initial_soc(top_soc, model.capacity_ah, 1)
        given = (log.interval_s, log.current_a, log.temperature_c, soc)
        ocv_v = response(unloaded, *given)[log.observed]
        load_v, seen_v = response(tables, *given)[log.observed] - ocv_v, log.voltage_v - ocv_v
        # Only a changing load tells a larger resistance from a lower SoC.
        change_v = np.diff(load_v)
        variance_v2 = 1e-5
        scale = (change_v @ np.diff(seen_v) + variance_v2) / (change_v @ change_v + variance_v2)
        return float(weight @ np.log1p(abs(seen_v - scale * load_v) / 0.01))

    best = 0.5
    for reach in (0.5, 0.05, 0.005):
        best = min(np.minimum(best + np.linspace(-reach, reach, 21), 1).tolist(), key=misfit)
    return Placed(trace, best, BY_VOLTAGE_SOC)


def _recorded_capacity_ah(logs: Sequence[Log]) -> float | None:
    recorded = {value for log in logs if (value := log.battery_value("capacity_ah"))}
    if len(recorded) > 1:
        listed = ", ".join(f"{value:g}" for value in sorted(recorded))
        raise InputError(
            f"the runs had different capacities ({listed} Ah)",
            f"Fit each cell by itself, or give {option('capacity_ah')}.",
        )
    return recorded.pop() if recorded else None


def _span_ah(trace: Trace) -> float:
    return float(np.ptp(trace.charge_ah[trace.weight_s > 0]))


def _check_span(trace: Trace, capacity_ah: float) -> None:
    span_ah, source = _span_ah(trace), trace.log.source
    if span_ah < 1e-6 or np.ptp(trace.voltage_v[trace.weight_s > 0]) < 0.01:
        raise InputError("the cell only rests, or its voltage never moves", MEASURE, source)
    if not 0.002 * capacity_ah <= span_ah <= 1.5 * capacity_ah:
        raise InputError(
            f"the log spans {span_ah:.4g} Ah, which does not suit a capacity of {capacity_ah:g} Ah",
            "Check that the capacity is in Ah, not mAh, and the current in A. " + MEASURE,
            source,
        )


def _check_steps(traces: Sequence[Trace], capacity_ah: float) -> None:
    """Resistance shows only where the voltage is seen at different currents."""
    current_a = np.concatenate([trace.current_a[trace.weight_s > 0] for trace in traces])
    if np.ptp(current_a) < max(0.2 * abs(current_a).max(), 0.02 * capacity_ah):
        raise InputError(
            "the current hardly changes, so resistance cannot be told from OCV",
            MEASURE,
            traces[0].log.source,
        )


def _check_direction(trace: Trace, capacity_ah: float) -> None:
    """However flat the OCV curve, a cell is lower where it is emptiest than where it is fullest."""
    known = trace.weight_s > 0
    emptiest_v = trace.voltage_v[known][trace.charge_ah[known].argmin()]
    if _span_ah(trace) > capacity_ah / 2 and emptiest_v > trace.top_voltage_v() + 0.3:
        raise wrong_sign(trace.log)


def _check_loads(traces: Sequence[Trace], capacity_ah: float, notes: list[str]) -> None:
    """Under one long load, only its ends tell resistance from OCV."""
    currents_a = [trace.current_a[trace.weight_s > 0] for trace in traces]
    peak_a = max(abs(current_a).max() for current_a in currents_a)
    is_loaded = [abs(current_a) > 0.1 * peak_a for current_a in currents_a]
    is_unbroken = all(np.count_nonzero(np.diff(rows, prepend=False)) <= 2 for rows in is_loaded)
    load_a = np.concatenate(currents_a)[np.concatenate(is_loaded)]
    is_constant = is_unbroken and np.ptp(np.quantile(load_a, [0.02, 0.98])) < 0.1 * peak_a
    is_slow = peak_a < SLOW_C_RATE * capacity_ah
    if is_constant and is_slow and max(map(_span_ah, traces)) > capacity_ah / 2:
        raise InputError(
            "one small constant current shows the OCV, but not the resistance",
            "Fit it together with a log of larger, changing currents. " + MEASURE,
            traces[0].log.source,
        )
    if is_constant:
        notes.append(
            "The load is one constant current, so resistance is known only where it starts and "
            "stops. " + MEASURE
        )
    elif is_slow:
        notes.append(
            f"No current passes {peak_a:.2g} A, so the model can be far off under a real load. "
            + MEASURE
        )
