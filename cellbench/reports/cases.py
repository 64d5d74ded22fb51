"""Named results against the values of a `for` block, such as capacity against rate."""

import math
from collections import Counter

import numpy as np

from cellbench.jsonfile import as_number, as_text
from cellbench.reports.markup import Html, aside, join, shortened, table, tag
from cellbench.reports.plots import Axis, PlotLine, plot
from cellbench.reports.quantities import amount, duration, number, prefixed
from cellbench.reports.record import as_table
from cellbench.runfolder.events import INTERRUPTED, LONGEST_PULSE_S, Event

_MOST_REPEATS = 3  # of one value; more is a series of its own, such as an HPPC's pulses
_MOST_NAMES = 10
UNTRUSTED = " (not trusted)"


def by_case(events: list[Event]) -> dict[str, list[Event]]:
    """Return the result events of each name that was measured once or so for each value."""
    found: dict[str, list[Event]] = {}
    for event in events:
        if "results" in event and (name := _case(event, "name")):
            found.setdefault(name, []).append(event)
    few = [
        (name, each)
        for name, each in found.items()
        if max(Counter(_case(event, "value") for event in each).values()) <= _MOST_REPEATS
    ]
    return dict(few[:_MOST_NAMES])


def plain_names(events: list[Event]) -> set[str]:
    return {_case(event, "of") for event in events}


def case_results(name: str, events: list[Event]) -> Html:
    variable = _case(events[0], "variable")
    ah, wh, seconds, ohm, hottest_c = (
        np.array([event["results"].get(result, math.nan) for event in events])
        for result in ("capacity", "energy", "duration", "resistance", "temperature")
    )
    is_pulse = np.isfinite(ohm).any() and not (seconds > LONGEST_PULSE_S).any()
    main = "resistance" if is_pulse else "capacity"
    with np.errstate(divide="ignore", invalid="ignore"):
        mean_a, mean_v, share = 3600 * ah / seconds, wh / ah, 100 * ah / ah[0]
    columns = {
        variable.capitalize(): [
            _case(event, "value").replace("degC", "°C")
            + " (interrupted)" * bool(event.get("interrupted"))
            + UNTRUSTED * (as_table(event.get("untrusted")).get(main) not in (None, INTERRUPTED))
            for event in events
        ],
        "Resistance": [amount(each, "Ω") for each in ohm] if is_pulse else [],
        "Charge": [amount(each, "Ah") for each in ah],
        "Of the first": [] if is_pulse else [number(each, 1, "%") for each in share],
        "Energy": [amount(each, "Wh") for each in wh],
        "Mean current": [amount(each, "A") for each in mean_a],
        "Mean voltage": [number(each, 3, "V") for each in mean_v],
        "Duration": [duration(each) for each in seconds],
        "Hottest": [number(each, 1, "°C") for each in hottest_c if np.isfinite(hottest_c).any()],
    }
    shown = {heading: column for heading, column in columns.items() if column}
    rows = list(zip(*shown.values(), strict=True))
    what, unit, values = ("Resistance", "Ω", ohm) if is_pulse else ("Charge", "Ah", ah)
    return join(
        [
            tag("h3", f"{name}, by {variable}"),
            tag("div", table(list(shown), shortened(rows)), class_="wide"),
            _plot(f"{what} against {variable}", unit, values, events),
        ]
    )


def _plot(title: str, unit: str, values: np.ndarray, events: list[Event]) -> Html:
    at = np.array([as_number(as_table(event.get("case")).get("number")) for event in events])
    order = [n for n in np.argsort(at, kind="stable") if np.isfinite(at[n] + values[n])]
    if len({_case(event, "unit") for event in events}) > 1:
        return aside("The values have different units, so they are not plotted.")
    if len(order) < 2:
        return Html()
    factor, unit = prefixed(values[order].max(), unit)
    along = _case(events[0], "unit").replace("degC", "°C")
    axis = Axis(f"{_case(events[0], 'variable').capitalize()} / {along}", at[order])
    line = PlotLine(title.split()[0], factor * values[order], marked=True)
    return plot(title, unit, axis, [line], y_range=(0.0, 1.08 * line.values.max()))


def _case(event: Event, key: str) -> str:
    return as_text(as_table(event.get("case")).get(key))
