"""Fitting every row of every log at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellbench.errors import InputError
from cellbench.logs import Floats, Log
from cellbench.logs.plausibility import check_cell_voltage, check_charge
from cellbench.models.cell import CellModel
from cellbench.models.fitting.trace import Trace, discount_slow_logs, prepare
from cellbench.models.prediction import simulate

FULL_WITHIN_V = 0.04
LARGE_CELL_AH = 500
POOR_FIT_V = 0.03
_MEASURE = "Measure a discharge from full with pulses and rests, such as 'cellbench run hppc'."


class LogFit(NamedTuple):
    log: Log
    initial_soc: float
    predicted_v: Floats  # of the pack, at each row
    rmse_v: float  # of the pack, each row weighted by its interval up to 1 s


class Fit(NamedTuple):
    model: CellModel
    per_log: list[LogFit]
    notes: list[str]


def fit(logs: Sequence[Log], capacity_ah: float | None = None) -> Fit:
    """Fit one cell's model. The fullest point of the logs is SoC 1.

    The capacity defaults to a run's own, or else to the most charge that any log spans.
    """
    notes: list[str] = []
    capacity_ah = capacity_ah or _recorded_capacity_ah(logs)
    for log in logs:
        check_cell_voltage(log)
        if capacity_ah:
            check_charge(log, capacity_ah)
    traces = [prepare(log, capacity_ah, notes) for log in logs]
    for trace in traces:
        if np.count_nonzero(trace.weight_s) < 20:
            raise InputError("fewer than 20 rows have a voltage", _MEASURE, trace.log.source)
    traces = discount_slow_logs(traces, notes)
    widest = max(traces, key=_span_ah)
    if capacity_ah is None:
        capacity_ah = float(f"{_span_ah(widest):.5g}")
        notes.append(
            f"The capacity is taken as {capacity_ah:.4g} Ah, the charge that {widest.log.source} "
            "spans. Unless that is from full to empty, give --capacity."
        )
        if capacity_ah > LARGE_CELL_AH:
            notes.append("That is a very large cell. Check that the current is in A, not mA.")
    _check_span(widest, capacity_ah)

    top_v = max(trace.top_voltage_v() for trace in traces)
    starts = {
        trace: 1 - trace.charge_ah.max() / capacity_ah
        for trace in traces
        if trace.top_voltage_v() > top_v - FULL_WITHIN_V
    }
    _check_steps(traces, capacity_ah)
    if len(starts) < len(traces):
        _check_span(max(starts, key=_span_ah), capacity_ah)
        first = _fit_placed(starts, capacity_ah)
        starts = {t: starts[t] if t in starts else _likeliest_start(t, first) for t in traces}
    model = _fit_placed(starts, capacity_ah)

    notes.append(
        f"SoC 1 is the fullest point measured, at {top_v:.3f} V, and the data reaches down to "
        f"{round(100 * model.resistance_soc[0])} %."
    )
    notes.extend(_temperature_notes(logs))
    per_log = [_judge(trace, model, starts[trace]) for trace in traces]
    notes.extend(
        f"{entry.log.source}: the model follows this log poorly. Check that all logs are of one "
        "cell, at one age and temperature, and have no gaps."
        for entry in per_log
        if entry.rmse_v > POOR_FIT_V * entry.log.series
    )
    return Fit(model, per_log, notes)


def _recorded_capacity_ah(logs: Sequence[Log]) -> float | None:
    recorded = {value for log in logs if (value := log.battery_value("capacity_ah"))}
    if len(recorded) > 1:
        listed = ", ".join(f"{value:g}" for value in sorted(recorded))
        raise InputError(
            f"the runs had different capacities ({listed} Ah)",
            "Fit each cell by itself, or give --capacity.",
        )
    return recorded.pop() if recorded else None


def _span_ah(trace: Trace) -> float:
    return float(np.ptp(trace.charge_ah[trace.weight_s > 0]))


def _check_span(trace: Trace, capacity_ah: float) -> None:
    span_ah, source = _span_ah(trace), trace.log.source
    if span_ah < 1e-6 or np.ptp(trace.voltage_v[trace.weight_s > 0]) < 0.01:
        raise InputError("the cell only rests, or its voltage never moves", _MEASURE, source)
    if not 0.002 * capacity_ah <= span_ah <= 1.5 * capacity_ah:
        raise InputError(
            f"the log spans {span_ah:.4g} Ah, which does not suit a capacity of {capacity_ah:g} Ah",
            "Check that the capacity is in Ah, not mAh, and the current in A. " + _MEASURE,
            source,
        )


def _check_steps(traces: Sequence[Trace], capacity_ah: float) -> None:
    """Resistance shows only where the voltage is seen at different currents."""
    current_a = np.concatenate([trace.current_a[trace.weight_s > 0] for trace in traces])
    if np.ptp(current_a) < max(0.2 * abs(current_a).max(), 0.02 * capacity_ah):
        raise InputError(
            "the current hardly changes, so resistance cannot be told from OCV",
            _MEASURE,
            traces[0].log.source,
        )


def _fit_placed(starts: dict[Trace, float], capacity_ah: float) -> CellModel:
    from cellbench.models.fitting.assemble import assemble
    from cellbench.models.fitting.problem import Problem
    from cellbench.models.fitting.search import TauRange, best_solution

    problem = Problem(list(starts.items()), capacity_ah)
    shortest_s = 2 * min(_interval_after_steps_s(trace) for trace in starts)
    longest_s = max(float(trace.interval_s.sum()) for trace in starts) / 10
    solution = best_solution(problem, TauRange(shortest_s, max(longest_s, 2 * shortest_s)))
    return assemble(problem, solution, list(starts), capacity_ah)


def _interval_after_steps_s(trace: Trace) -> float:
    moving = trace.interval_s > 0
    after_step = np.append(False, trace.is_step[:-1]) & moving
    return float(np.median(trace.interval_s[after_step if after_step.any() else moving]))


def _likeliest_start(trace: Trace, model: CellModel) -> float:
    """Place a log by its voltage, trusting rows under load less."""
    gained = float(trace.charge_ah.max()) / model.capacity_ah
    if (top_soc := model.soc_at(trace.top_voltage_v())) > 0.98:  # full, and relaxed since
        return min(top_soc, 1.0) - gained
    weight = trace.weight_s / (1 + (5 * trace.current_a / model.capacity_ah) ** 2)

    def misfit(soc: float) -> float:
        predicted_v = simulate(model, trace.interval_s, trace.current_a, soc)
        return float(weight @ abs(predicted_v - trace.voltage_v))

    highest = 1 - gained
    best = highest - 0.5
    for reach in (0.5, 0.05, 0.005):
        best = min(np.minimum(best + np.linspace(-reach, reach, 21), highest).tolist(), key=misfit)
    return best


def _temperature_notes(logs: Sequence[Log]) -> list[str]:
    typical_c = [np.nanmedian(log.temperature_c) for log in logs if log.temperature_c is not None]
    if not typical_c or np.ptp(typical_c) < 8:
        return []
    return [
        f"The logs range from {min(typical_c):.0f} to {max(typical_c):.0f} degC, and the model "
        "does not depend on temperature. Fit each temperature by itself."
    ]


def _judge(trace: Trace, model: CellModel, initial_soc: float) -> LogFit:
    log = trace.log
    predicted_v = log.series * simulate(model, trace.interval_s, trace.current_a, initial_soc)
    known = trace.weight_s > 0
    squares = (predicted_v - log.voltage_v)[known] ** 2
    mean_square = np.average(squares, weights=np.minimum(trace.interval_s[known], 1))
    return LogFit(log, float(initial_soc), predicted_v, float(np.sqrt(mean_square)))
