"""What a fit returns: the model, its error on each log, and the ranges that the logs cover."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellbench.logs import Floats, Log
from cellbench.models.cell import CellModel, Coverage
from cellbench.models.fitting.trace import Trace
from cellbench.models.prediction import simulate

POOR_FIT_V = 0.04


class LogFit(NamedTuple):
    log: Log
    initial_soc: float
    predicted_v: Floats  # of the pack, at each row
    rmse_v: float  # of the pack, each row weighted by its interval up to 1 s


class Fit(NamedTuple):
    model: CellModel
    per_log: list[LogFit]
    notes: list[str]


def judged(
    model: CellModel, traces: Sequence[Trace], initial_socs: Sequence[float], notes: list[str]
) -> Fit:
    per_log = [_judge(trace, model, soc) for trace, soc in zip(traces, initial_socs, strict=True)]
    top_v = max(trace.top_voltage_v() for trace in traces)
    notes = [*notes, f"SoC 1 is the fullest point measured, at {top_v:.3f} V."]
    notes.extend(
        f"{entry.log.source}: the model follows this log poorly. Check that all logs are of one "
        "cell at one age, and have their temperature and no gaps."
        for entry in per_log
        if entry.rmse_v > POOR_FIT_V * entry.log.series
    )
    covers = _coverage(traces, initial_socs, model.capacity_ah)
    return Fit(replace(model, covers=covers), per_log, notes)


def _judge(trace: Trace, model: CellModel, initial_soc: float) -> LogFit:
    log = trace.log
    cell_v = simulate(model, trace.interval_s, trace.current_a, trace.temperature_c, initial_soc)
    known = trace.weight_s > 0
    squares = (log.series * cell_v - log.voltage_v)[known] ** 2
    mean_square = np.average(squares, weights=np.minimum(trace.interval_s[known], 1))
    return LogFit(log, float(initial_soc), log.series * cell_v, float(np.sqrt(mean_square)))


def _coverage(
    traces: Sequence[Trace], initial_socs: Sequence[float], capacity_ah: float
) -> Coverage:
    def ends(arrays: Sequence[Floats], form: str) -> tuple[float, float]:
        least, most = min(map(np.min, arrays)), max(map(np.max, arrays))
        return float(format(least, form)) + 0, float(format(most, form)) + 0

    placed = zip(traces, initial_socs, strict=True)
    degrees = [trace.temperature_c for trace in traces if trace.has_temperature]
    return Coverage(
        ends([soc + trace.charge_ah / capacity_ah for trace, soc in placed], ".3f"),
        ends([trace.current_a for trace in traces], ".3g"),
        ends(degrees, ".1f") if degrees else None,
    )
