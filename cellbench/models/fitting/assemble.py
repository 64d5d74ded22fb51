"""From fitted tables to a model that also behaves where nothing was measured."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from cellbench.logs import Floats
from cellbench.models.cell import CellModel, Pair, Table
from cellbench.models.fitting.problem import Problem, Solution
from cellbench.models.fitting.trace import Trace

KNEE_SOC = 0.04
KNEE_V = 0.4


def assemble(
    problem: Problem, solution: Solution, traces: Sequence[Trace], capacity_ah: float
) -> CellModel:
    ocv_soc, ocv_v = _with_knees(problem.ocv_soc, solution.ocv_v)
    empty_v, full_v = _working_range_v(traces)
    r0_ohm, *pairs_ohm = solution.r_ohm
    return CellModel(
        name="fitted",
        source="Fitted to " + ", ".join(trace.log.source.absolute().name for trace in traces),
        capacity_ah=capacity_ah,
        full_v=full_v,
        empty_v=empty_v,
        ocv_soc=_rounded(ocv_soc, ".7f"),
        ocv_v=_rounded(ocv_v, ".8f"),
        resistance_soc=_rounded(problem.resistance_soc, ".4f"),
        r0_ohm=_rounded(r0_ohm, ".5g"),
        pairs=tuple(
            Pair(tau_s, _rounded(r_ohm, ".5g"))
            for tau_s, r_ohm in zip(_rounded(solution.tau_s, ".5g"), pairs_ohm, strict=True)
        ),
    )


def _rounded(values: Iterable[float], form: str) -> Table:
    return tuple(float(format(value, form)) for value in values)


def _with_knees(soc: Floats, ocv_v: Floats) -> tuple[list[float], list[float]]:
    """Carry the curve on to SoC 0, and bend both ends so that any cut-off is soon reached."""
    points, volts = soc.tolist(), ocv_v.tolist()
    if points[0] > 0.01:
        reach = min(0.1, points[-1] - points[0])
        slope = (float(np.interp(points[0] + reach, soc, ocv_v)) - volts[0]) / reach
        volts.insert(0, volts[0] - min(slope * points[0], 1.0))
        points.insert(0, 0.0)
    return (
        [points[0] - KNEE_SOC, *points, points[-1] + KNEE_SOC],
        [volts[0] - KNEE_V, *volts, volts[-1] + KNEE_V],
    )


def _working_range_v(traces: Sequence[Trace]) -> tuple[float, float]:
    """Return the bench's own range, or else one that the cell is seen to have stood.

    Procedures will drive cells to these voltages, so spikes and overshoot must not widen them.
    """
    for trace in traces:
        empty_v, full_v = trace.log.battery_value("empty_v"), trace.log.battery_value("full_v")
        if empty_v and full_v and empty_v < full_v:
            return empty_v, full_v
    voltage_v = np.concatenate([trace.voltage_v[trace.weight_s > 0] for trace in traces])
    full_v = math.floor(100 * max(trace.top_voltage_v() for trace in traces) + 0.3) / 100
    empty_v = math.ceil(100 * np.partition(voltage_v, 2)[2] - 0.3) / 100
    return min(empty_v, round(full_v - 0.01, 2)), full_v
