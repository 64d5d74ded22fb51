"""How HPPC tables and plots are drawn."""

from dataclasses import replace

import numpy as np

from cellbench.models.hppc import tables
from cellbench.models.hppc.rounding import for_reading
from cellbench.reports.markup import Html, shortened, table, tag
from cellbench.reports.plots import PALETTE, Axis, PlotLine, plot

MOST_LINES = 16


def figure_table(columns: tables.Columns) -> Html:
    headings, rows = for_reading(columns)
    prose = [i for i, heading in enumerate(headings) if heading == tables.LEFT_OUT]
    headings = list(map(symbols, headings))
    return tag("div", table(headings, shortened(rows), prose), class_="dense")


def scaled_plot(title: str, unit: str, axis: Axis, lines: list[PlotLine], note: str = "") -> Html:
    if unit == "ohm" and all(np.nanmax(line.values, initial=0) < 1 for line in lines):
        unit, lines = "mohm", [replace(line, values=1000 * line.values) for line in lines]
    return from_zero(title, symbols(unit), axis, lines, note)


def from_zero(title: str, unit: str, axis: Axis, lines: list[PlotLine], caption: str) -> Html:
    highest = max((np.nanmax(line.values, initial=0) for line in lines), default=0)
    return plot(title, unit, axis, lines, caption=caption, y_range=(0, 1.1 * highest))


def symbols(text: str) -> str:
    return text.replace("ohm", "Ω").replace("degC", "°C")


def nth_colour(i: int) -> str:
    return PALETTE[i % len(PALETTE)]
