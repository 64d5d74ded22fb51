"""What a fit returns: the model, its error on each log, and the ranges that the logs cover."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellbench.logs import Floats, Log
from cellbench.logs.log import Flags
from cellbench.models.cell import CellModel, Coverage
from cellbench.models.fitting.axes import TEMPERATURE_SPACING_K
from cellbench.models.fitting.trace import Trace
from cellbench.models.prediction import predicted_v

POOR_FIT_V = 0.04
GUESSED_BELOW_SOC = 0.25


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
    notes = list(notes)
    if 0 < np.ptp(model.temperature_c) < TEMPERATURE_SPACING_K / 2:
        notes.append(
            f"The logs are all near {round(np.mean(model.temperature_c))} degC, so the change with "
            "temperature is mostly that of a usual cell. To measure it, add logs at other ones."
        )
    notes.extend(
        _why_poor(trace, entry)
        for trace, entry in zip(traces, per_log, strict=True)
        if entry.rmse_v > POOR_FIT_V * entry.log.series
    )
    covers = _coverage(traces, initial_socs, model.capacity_ah)
    if covers.soc[0] > GUESSED_BELOW_SOC:
        notes.append(
            f"The logs go no lower than {100 * covers.soc[0]:.0f} % SoC, and below that the model "
            "is a guess."
        )
    return Fit(replace(model, covers=covers), per_log, notes)


def _judge(trace: Trace, model: CellModel, initial_soc: float) -> LogFit:
    log = trace.log
    cell_v = predicted_v(model, trace.interval_s, trace.current_a, trace.temperature_c, initial_soc)
    pack_v = log.series * cell_v
    return LogFit(log, float(initial_soc), pack_v, _rmse_v(trace, pack_v, trace.weight_s > 0))


def _rmse_v(trace: Trace, predicted_v: Floats, rows: Flags) -> float:
    squares = (predicted_v - trace.log.voltage_v)[rows] ** 2
    return float(np.sqrt(np.average(squares, weights=np.minimum(trace.interval_s[rows], 1))))


def _why_poor(trace: Trace, entry: LogFit) -> str:
    charge_ah, log = trace.charge_ah, trace.log
    fuller = (trace.weight_s > 0) & (charge_ah > charge_ah.min() + 0.1 * np.ptp(charge_ah))
    if fuller.any() and _rmse_v(trace, entry.predicted_v, fuller) < POOR_FIT_V * log.series:
        return f"{log.source}: the model follows this log poorly where it is emptiest."
    return (
        f"{log.source}: the model follows this log poorly. Check that all logs are of one "
        "cell at one age, and have their temperature and no gaps."
    )


def _coverage(
    traces: Sequence[Trace], initial_socs: Sequence[float], capacity_ah: float
) -> Coverage:
    def ends(arrays: Sequence[Floats], form: str) -> tuple[float, float]:
        least, most = min(map(np.min, arrays)), max(map(np.max, arrays))
        return float(format(least, form)) + 0, float(format(most, form)) + 0

    placed = zip(traces, initial_socs, strict=True)
    degrees = [trace.temperature_c for trace in traces if trace.has_temperature]
    return Coverage(
        ends([soc + trace.charge_ah / capacity_ah for trace, soc in placed], ".2f"),
        ends([trace.current_a for trace in traces], ".3g"),
        ends(degrees, ".1f") if degrees else None,
    )
