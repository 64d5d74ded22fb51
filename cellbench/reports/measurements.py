"""Plots of what was measured."""

from functools import reduce
from itertools import count, takewhile

import numpy as np

from cellbench.logs import Floats, Log, labels
from cellbench.reports.downsampling import MAX_PLOTTED_ROWS
from cellbench.reports.markup import Html, aside, join
from cellbench.reports.plots import BLUE, GREEN, PALETTE, PINK, RED, Axis, PlotLine, axis_key, plot


def measurement_plots(log: Log, axis: Axis) -> Html:
    temperatures = [
        PlotLine(name, log.columns[label], colour)
        for name, label, colour in (
            ("Temperature", labels.TEMPERATURE, GREEN),
            ("Ambient", labels.AMBIENT_TEMPERATURE, PINK),
        )
        if label in log.columns
    ]
    return join(
        [
            axis_key(axis),
            plot("Voltage", "V", axis, [PlotLine("Voltage", log.voltage_v, BLUE)]),
            plot("Current", "A", axis, [PlotLine("Current", log.current_a, RED)], low=True),
            plot("Temperature", "°C", axis, temperatures, low=True),
            _sensor_plot(log, axis),
            _cell_plots(log, axis),
            _downsampling_note(log),
        ]
    )


def temperature_sensors(log: Log) -> list[str]:
    """Return the labels of the single sensors in a table of ours."""
    if labels.MEAN_TEMPERATURE not in log.columns:
        return []
    after = list(log.columns)[list(log.columns).index(labels.MEAN_TEMPERATURE) + 1 :]
    return [label for label in after if label.endswith(" / degC")]


def _sensor_plot(log: Log, axis: Axis) -> Html:
    sensors = temperature_sensors(log)
    if len(sensors) < 2 and not any(each.startswith(labels.SENSOR_PREFIX) for each in sensors):
        return Html()
    names = [label.removesuffix(" / degC").removeprefix(labels.SENSOR_PREFIX) for label in sensors]
    lines, _, _ = cell_lines([log.columns[label] for label in sensors], names=names)
    return plot("Temperature sensors", "°C", axis, lines, low=True)


def cell_lines(
    cells: list[Floats], scale: float = 1, names: list[str] | None = None
) -> tuple[list[PlotLine], Floats, Floats]:
    """Return a line for each cell, or for the extremes of many, and those extremes."""
    highest, lowest = scale * reduce(np.fmax, cells), scale * reduce(np.fmin, cells)
    if len(cells) <= len(PALETTE):
        names = names or [f"Cell {i + 1}" for i in range(len(cells))]
        lines = [PlotLine(names[i], scale * cell, PALETTE[i]) for i, cell in enumerate(cells)]
    else:
        lines = [
            PlotLine(f"Highest of {len(cells)}", highest, RED),
            PlotLine("Lowest", lowest, BLUE),
        ]
    return lines, highest, lowest


def _cell_plots(log: Log, axis: Axis) -> Html:
    present = takewhile(log.columns.__contains__, map(labels.cell_voltage, count(1)))
    cells = [log.columns[label] for label in present]
    extremes = [log.columns.get(labels.MAX_CELL_VOLTAGE), log.columns.get(labels.MIN_CELL_VOLTAGE)]
    if len(cells) > 1:
        lines, highest, lowest = cell_lines(cells)
    elif extremes[0] is not None and extremes[1] is not None:
        highest, lowest = extremes[0], extremes[1]
        lines = [PlotLine("Highest", highest, RED), PlotLine("Lowest", lowest, BLUE)]
    else:
        return Html()
    spread = PlotLine("Highest minus lowest cell", 1000 * (highest - lowest), PINK)
    return join(
        [plot("Cell voltages", "V", axis, lines), plot(spread.name, "mV", axis, [spread], low=True)]
    )


def _downsampling_note(log: Log) -> Html:
    if len(log.time_s) <= MAX_PLOTTED_ROWS:
        return Html()
    return aside(
        f"The plots downsample {len(log.time_s):,} rows and keep their peaks. "
        "Every figure is computed from all the rows."
    )
