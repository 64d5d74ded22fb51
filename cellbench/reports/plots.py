"""Line plots, as plotly figures in JSON that page.js draws."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from cellbench.logs import Floats
from cellbench.reports.markup import Html, aside, shorten, tag
from cellbench.reports.thinning import MAX_UNTHINNED, thin

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, RED, GREEN, PINK = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
PALETTE = (BLUE, RED, GREEN, PINK, "#e69f00", "#56b4e9", "#6b7280", "#7b3294")
INK = "#1c2430"
_GRID = "#e6e9ee"


@dataclass(frozen=True)
class Axis:
    """A horizontal axis. Plots with the same `group` zoom together."""

    title: str
    values: Floats
    group: str = ""
    range: tuple[float, float] | None = None


@dataclass(frozen=True)
class Line:
    """`spread` is the half-width of a band around the line.

    `at` stands in for the axis's values. `marked` shows each point.
    """

    name: str
    values: Floats
    colour: str = BLUE
    dash: str = "solid"
    spread: Floats | None = None
    at: Floats | None = None
    marked: bool = False


def time_axis(time_s: Floats, group: str) -> Axis:
    span_s = time_s[-1] - time_s[0]
    unit, unit_s = ("h", 3600) if span_s > 3 * 3600 else ("min", 60) if span_s > 300 else ("s", 1)
    return Axis(f"Test time / {unit}", time_s / unit_s, group)


def plot(
    title: str,
    unit: str,
    axis: Axis,
    lines: Sequence[Line],
    *,
    caption: str = "",
    y_range: tuple[float, float] | None = None,
    low: bool = False,
) -> Html:
    """Lines with no known value are left out, and so is a plot with no line."""
    lines = [line for line in lines if np.isfinite(line.values).any()]
    if not lines:
        return Html()
    bands = [edge for line in lines for edge in _band(axis, line)]
    named = len(lines) > 1 or lines[0].name != title
    figure = {
        "data": bands + [_trace(axis, line, unit) for line in lines],
        "layout": _layout(axis, y_range) | {"showlegend": named},
    }
    # Without "<", nothing in the data can end its script element.
    data = json.dumps(figure, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return tag(
        "figure",
        tag("figcaption", title, tag("span", f" / {unit}")),
        tag("div", class_="plot low" if low else "plot", data_group=axis.group),
        tag("script", Html(data), type="application/json"),
        aside(caption) if caption else "",
    )


def _trace(axis: Axis, line: Line, unit: str) -> dict[str, Any]:
    joined = "lines+markers" if line.marked else "lines"
    return _points(axis.values if line.at is None else line.at, line.values) | {
        "name": _plain(line.name),
        "legendgroup": _plain(line.name),
        "mode": joined if len(line.values) > 1 else "markers",
        "line": {
            "color": line.colour,
            "dash": line.dash,
            "width": 1.5 if len(line.values) <= MAX_UNTHINNED else 1.1,
        },
        "hovertemplate": f"%{{y:.5~g}} {unit}",
    }


def _band(axis: Axis, line: Line) -> list[dict[str, Any]]:
    if line.spread is None:
        return []
    known = np.isfinite(line.values + line.spread)
    x, middle, spread = axis.values[known], line.values[known], line.spread[known]
    red, green, blue = bytes.fromhex(line.colour[1:])
    edge = {
        "mode": "lines",
        "line": {"width": 0},
        "hoverinfo": "skip",
        "showlegend": False,
        "legendgroup": _plain(line.name),
    }
    fill = {"fill": "tonexty", "fillcolor": f"rgba({red},{green},{blue},0.18)"}
    return [_points(x, middle - spread) | edge, _points(x, middle + spread) | edge | fill]


def _points(x: Floats, y: Floats) -> dict[str, Any]:
    x, y = thin(x, y)
    return {"type": "scatter", "x": _rounded(x, 6), "y": _rounded(y, 5)}


def _rounded(values: Floats, decimals: int) -> list[float | None]:
    """Small values get more decimals, for a coin cell's microamperes."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    if 0 < largest < 1:
        decimals -= math.floor(math.log10(largest))
    return [round(v, decimals) if math.isfinite(v) else None for v in values.tolist()]


def _plain(text: str) -> str:
    """plotly reads tags, links among them, in any label, and decodes these three entities."""
    return escape(shorten(text, 60), quote=False)


def _layout(axis: Axis, y_range: tuple[float, float] | None) -> dict[str, Any]:
    ruled = {"gridcolor": _GRID, "zerolinecolor": "#b8c0cc", "ticklabelstandoff": 4}
    return {
        # One left margin for all keeps the time axes of stacked plots in line.
        "margin": {"l": 48, "r": 10, "t": 8, "b": 40},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#4b5565"},
        "hovermode": "x unified",
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "tracegroupgap": 0},
        "xaxis": ruled
        | {"title": {"text": axis.title, "standoff": 6}, "zeroline": False}
        | ({"range": axis.range} if axis.range else {}),
        "yaxis": ruled | {"automargin": True} | ({"range": y_range} if y_range else {}),
    }
