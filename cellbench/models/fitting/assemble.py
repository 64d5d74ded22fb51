"""From fitted tables to a model that also behaves where nothing was measured."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.optimize import isotonic_regression

from cellbench.logs import Floats, labels
from cellbench.models.cell import CellModel, Grid, Hysteresis, Pair, SurfaceLag, Table
from cellbench.models.compiled import Tables
from cellbench.models.fitting.trace import Trace

KNEE_SOC = 0.04
KNEE_V = 0.4
LEAST_OCV_SLOPE_V = 0.005  # per unit of SoC, so that the curve has an inverse


def assemble(tables: Tables, traces: Sequence[Trace], capacity_ah: float) -> CellModel:
    soc, measured_v = _up_to_the_fullest_cell(tables.ocv_soc, tables.ocv_v, traces)
    curves = [usable_ocv(soc, ocv_v, traces) for ocv_v in measured_v]
    ocv_soc = curves[0][0]
    empty_v, full_v = working_range_v(traces)
    tafel_v = [
        float(f"{1 / per_v:.4g}") if per_v > 0.1 else math.inf for per_v in tables.per_tafel_v
    ]
    pairs = [
        Pair(rounded(tables.tau_s[n]), _rounded_grid(tables.r_ohm[n]), tafel_v[n])
        for n in 1 + np.argsort(tables.tau_s[1:, 0])
    ]
    hysteresis = lag = None
    if tables.hysteresis_per_soc:
        half_gap_v = np.maximum(np.interp(ocv_soc, tables.ocv_soc, tables.hysteresis_v), 0)
        hysteresis = Hysteresis(round(2 / tables.hysteresis_per_soc, 4), rounded(half_gap_v, ".5f"))
    if tables.lag_tau_s:
        lag = SurfaceLag(tables.lag_tau_s, rounded(tables.lead_s))
    return CellModel(
        name="fitted",
        source="Fitted to " + ", ".join(trace.log.source.absolute().name for trace in traces),
        capacity_ah=capacity_ah,
        full_v=full_v,
        empty_v=empty_v,
        temperature_c=rounded(tables.temperature_c),
        ocv_soc=ocv_soc,
        ocv_v=tuple(ocv_v for _, ocv_v in curves),
        hysteresis=hysteresis,
        surface_lag=lag,
        coulombic_efficiency=round(tables.coulombic_efficiency, 5),
        resistance_soc=rounded(tables.resistance_soc, ".4f"),
        r0_ohm=_rounded_grid(tables.r_ohm[0]),
        r0_tafel_v=tafel_v[0],
        pairs=tuple(pairs),
    )


def _up_to_the_fullest_cell(
    soc: Floats, ocv_v: Floats, traces: Sequence[Trace]
) -> tuple[Floats, Floats]:
    """Carry a pack's mean curves on straight, lest its fuller cells be fitted to the added knee."""
    trace = max(traces, key=Trace.top_voltage_v)
    log, row = trace.log, trace.charge_ah.argmax()
    names = {labels.cell_voltage(number + 1) for number in range(log.series)}
    cells_v = [log.columns[name][row] for name in names & log.columns.keys()]
    excess_v = max(cells_v) - np.mean(cells_v) if cells_v else 0
    if not excess_v > 0.001:
        return soc, ocv_v
    reach = min(0.03, float(np.ptp(soc)))
    slopes_v = np.array([row_v[-1] - np.interp(soc[-1] - reach, soc, row_v) for row_v in ocv_v])
    slopes_v = np.maximum(slopes_v / reach, LEAST_OCV_SLOPE_V)
    further = min(excess_v / slopes_v.mean(), 0.1)
    further_v = ocv_v[:, -1] + further * slopes_v
    return np.append(soc, soc[-1] + further), np.column_stack([ocv_v, further_v])


def rounded(values: Iterable[float], form: str = ".5g") -> Table:
    return tuple(float(format(value, form)) for value in values)


def _rounded_grid(rows: Floats) -> Grid:
    return tuple(map(rounded, rows))


def usable_ocv(soc: Floats, ocv_v: Floats, traces: Sequence[Trace]) -> tuple[Table, Table]:
    """Make a curve rise, carry it on to SoC 0 and 1, and bend its ends to meet any cut-off."""
    least_v = LEAST_OCV_SLOPE_V * soc
    ocv_v = least_v + isotonic_regression(ocv_v - least_v).x
    points, volts = soc.tolist(), ocv_v.tolist()
    if points[0] > 0.01:
        reach = min(0.1, points[-1] - points[0])
        slope = (float(np.interp(points[0] + reach, soc, ocv_v)) - volts[0]) / reach
        volts.insert(0, volts[0] - min(slope * points[0], 1.0))
        points.insert(0, 0.0)
    if traces[0].top_soc < 1 and points[-1] < 1:
        reach = min(0.2, points[-1] - points[0])
        slope = (volts[-1] - float(np.interp(points[-1] - reach, points, volts))) / reach
        full_v = traces[0].log.battery_value("full_v") or volts[-1] + slope * (1 - points[-1])
        volts.append(max(full_v, volts[-1] + LEAST_OCV_SLOPE_V))
        points.append(1.0)
    return (
        rounded([points[0] - KNEE_SOC, *points, points[-1] + KNEE_SOC], ".7f"),
        rounded([volts[0] - KNEE_V, *volts, volts[-1] + KNEE_V], ".8f"),
    )


def working_range_v(traces: Sequence[Trace]) -> tuple[float, float]:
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
