"""The columns of a record that no other section knows."""

import re

import numpy as np

from cellbench.logs import Log, labels
from cellbench.reports.markup import Html, aside, facts, join, shorten
from cellbench.reports.measurements import temperature_sensors
from cellbench.reports.plots import BLUE, Axis, PlotLine, plot

_MOST_PLOTS = 12
_SHOWN_ELSEWHERE = {
    labels.TIME,
    labels.VOLTAGE,
    labels.CURRENT,
    labels.UNIX_TIME,
    labels.STEP_COUNT,
    labels.CYCLE_COUNT,
    labels.STEP_TIME,
    labels.NET_CAPACITY,
    labels.NET_ENERGY,
    *labels.COUNTERS,
    labels.TEMPERATURE,
    labels.AMBIENT_TEMPERATURE,
    labels.USABLE_SOC,
    labels.FIRST_EMPTY_CELL,
    labels.FIRST_FULL_CELL,
    labels.BMS_SOC,
    labels.SOC,
    labels.MIN_CELL_VOLTAGE,
    labels.MAX_CELL_VOLTAGE,
    labels.MEAN_TEMPERATURE,
}
_FAMILIES = re.compile(r"Cell \d+ (Voltage / V|SoC / 1)|SoC .+ / 1")


def other_columns(log: Log, axis: Axis) -> Html:
    """Only those labelled `Name / unit`: a cycler's own are mostly its bookkeeping."""
    figures, varying = [], []
    shown = _SHOWN_ELSEWHERE | {*temperature_sensors(log)}
    for label, values in log.columns.items():
        name, _, unit = label.rpartition(" / ")
        if not name or label in shown or _FAMILIES.fullmatch(label):
            continue
        unit = {"1": "", "degC": "°C"}.get(unit, unit)
        if not (known := values[np.isfinite(values)]).size:
            continue
        is_steady = known.min() == known.max()
        last = f"{known[-1]:.4g} {unit}".rstrip()
        figures.append((shorten(name, 60), f"{last} {'throughout' if is_steady else 'at the end'}"))
        if not is_steady:
            varying.append((unit, PlotLine(name, values, BLUE)))
    plots = [plot(line.name, unit, axis, [line], low=True) for unit, line in varying[:_MOST_PLOTS]]
    left_out = ", ".join(line.name for _, line in varying[_MOST_PLOTS:])
    return join([facts(figures), *plots, aside(f"Not plotted: {left_out}.") if left_out else ""])
