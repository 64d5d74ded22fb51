"""What a profile's named steps and blocks measured."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from cellbench.jsonfile import as_number, as_text
from cellbench.logs import Log
from cellbench.reports.cases import UNTRUSTED, by_case, case_results, plain_names
from cellbench.reports.markup import Html, aside, join, shortened, table, tag
from cellbench.reports.plots import PALETTE, Axis, PlotLine, plot
from cellbench.reports.quantities import amount, duration, number, prefixed
from cellbench.reports.record import as_list, as_table, run_table, run_value
from cellbench.runfolder.events import INTERRUPTED, LONGEST_PULSE_S, Event, shown_results
from cellbench.wording import by_reason

_Measured = Mapping[str, float]
_Columns = dict[str, tuple[str, Callable[[float], str]]]

_WHOLE_TEST = "test"
_INTERRUPTED = "interrupted"  # a key among the results, which no column shows
_MOST_LISTED = 20
OF_THE_BATTERY: _Columns = {
    "capacity": ("Charge", lambda ah: amount(ah, "Ah")),
    "energy": ("Energy", lambda wh: amount(wh, "Wh")),
    "duration": ("Duration", duration),
    "voltage": ("End voltage", lambda v: number(v, 3, "V")),
    "resistance": ("Resistance", lambda ohm: amount(ohm, "Ω")),
    "temperature": ("Hottest", lambda c: number(c, 1, "°C")),
    "temperature_rise": ("Rise", lambda c: number(c, 1, "°C")),
}
OF_THE_SOC: _Columns = {
    key: (heading, lambda error: number(100 * error, 2, "points"))
    for key, heading in (
        ("soc_error", "Largest SoC error"),
        ("soc_rmse", "RMS SoC error"),
        ("bms_soc_error", "BMS's largest SoC error"),
    )
}


def named_results(log: Log, events: list[Event]) -> Html:
    history = _history(log, events)
    if not history.keys() - {_WHOLE_TEST} and not run_table(log, "profile").get("expect"):
        return Html()
    cases = by_case(events)
    rows = [row for name, times in history.items() for row in _first_and_last(name, times)]
    rows = [(name + " (interrupted)" * (_INTERRUPTED in each), each) for name, each in rows]
    key = "Charge and energy are the size of the net amount."
    for name, times in history.items():
        numbers = [f"{n:,}" for n, each in enumerate(times, 1) if _INTERRUPTED in each]
        if numbers and len(times) > 2:
            more = ", ..." * (len(numbers) > _MOST_LISTED)
            key += f" Interrupted repetitions of {name}: {', '.join(numbers[:_MOST_LISTED])}{more}."
    if any("resistance" in measured for _, measured in rows):
        key += " Resistance is the change in voltage over that in current, across the whole step."
    if reasons := _reasons(log, events):
        key += f" Not trusted, at least once: {reasons}."
    parts = [case_results(*each) for each in cases.items()]
    parts += [tag("h3", "Every name")] * bool(cases)
    parts += [_table(rows, OF_THE_BATTERY, key), *_trends(history)]
    key = "SoC is judged against the charge counted since the battery was last full."
    return join([*parts, _table(rows, OF_THE_SOC, key)])


def _history(log: Log, events: list[Event]) -> dict[str, list[_Measured]]:
    """The events have every result. run.json has the latest, and those of the whole test."""
    history: dict[str, list[_Measured]] = {}
    for event in events:
        if "results" in event:
            mark = {_INTERRUPTED: 1.0} if event.get("interrupted") else {}
            history.setdefault(event.get("name", ""), []).append(
                shown_results(event["results"]) | mark | _doubts(event.get("untrusted"))
            )
    latest: dict[str, dict[str, float]] = {}
    for key, value in run_table(log, "outcome", "results").items():
        name, _, result = key.rpartition(".")
        latest.setdefault(name, {})[result] = as_number(value)
    doubted = run_table(log, "outcome", "untrusted")
    latest = {name: shown_results(found) for name, found in latest.items()}
    for name, found in latest.items():
        found |= _doubts({each: doubted.get(f"{name}.{each}") for each in found})
        if name in as_list(run_value(log, "outcome", "interrupted")):
            found[_INTERRUPTED] = 1.0
    listed = history.keys() | plain_names(events)
    return history | {name: [found] for name, found in latest.items() if name not in listed}


def _doubts(reasons: object) -> dict[str, float]:
    """Keys among the results, as the mark of an interruption is."""
    doubted = (name for name, why in as_table(reasons).items() if why not in (None, INTERRUPTED))
    return {f"{name}{UNTRUSTED}": 1.0 for name in doubted}


def _reasons(log: Log, events: list[Event]) -> str:
    reasons = dict(run_table(log, "outcome", "untrusted"))
    for event in events:
        doubts = as_table(event.get("untrusted")).items()
        reasons |= {f"{event.get('name')}.{result}": why for result, why in doubts}
    texts = {name: as_text(why) for name, why in list(reasons.items())[:_MOST_LISTED]}
    return "; ".join(by_reason(texts, but=INTERRUPTED))


def _first_and_last(name: str, times: list[_Measured]) -> list[tuple[str, _Measured]]:
    if len(times) == 1:
        return [("The whole test" if name == _WHOLE_TEST else name, times[0])]
    return [(f"{name}, first", times[0]), (f"{name}, last of {len(times):,}", times[-1])]


def _table(rows: list[tuple[str, _Measured]], columns: _Columns, key: str) -> Html:
    rows = [(name, measured) for name, measured in rows if measured.keys() & columns.keys()]
    if not rows:
        return Html()
    used = {result: c for result, c in columns.items() if any(result in m for _, m in rows)}
    lines = [
        (
            name,
            *(
                show(measured.get(result, math.nan)) + UNTRUSTED * (result + UNTRUSTED in measured)
                for result, (_, show) in used.items()
            ),
        )
        for name, measured in rows
    ]
    headings = ("Name", *(heading for heading, _ in used.values()))
    return join([tag("div", table(headings, shortened(lines)), class_="wide"), aside(key)])


def _trends(history: dict[str, list[_Measured]]) -> list[Html]:
    """Of a pulse it is the resistance that matters, and of anything longer the charge."""
    pulses: dict[str, list[_Measured]] = {}
    longer: dict[str, list[_Measured]] = {}
    for name, times in history.items():
        if len(times) > 2:
            is_pulse = all(each.get("duration", 0) <= LONGEST_PULSE_S for each in times)
            (pulses if is_pulse else longer)[name] = times
    return [
        _trend("Charge, each time", "capacity", "Ah", longer),
        _trend("Resistance, each time", "resistance", "Ω", pulses),
    ]


def _trend(title: str, result: str, unit: str, history: dict[str, list[_Measured]]) -> Html:
    series = {
        name: np.array([each.get(result, math.nan) for each in times])
        for name, times in list(history.items())[: len(PALETTE)]
    }
    if not series:
        return Html()
    values = np.concatenate(list(series.values()))
    lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
    factor, unit = prefixed(highest, unit)
    # Without some room around it, noise in the last digit would look like a trend.
    room = max(0.1 * (highest - lowest), 0.02 * abs(highest))
    shown = (factor * (lowest - room), factor * (highest + room))
    counts = np.arange(1.0, max(map(len, series.values())) + 1)
    lines = [
        PlotLine(name, factor * each, colour, at=counts[: len(each)])
        for (name, each), colour in zip(series.items(), PALETTE, strict=False)
    ]
    caption = f"The first {len(series)} of {len(history)} names." if history.keys() - series else ""
    axis = Axis("Repetition", counts, is_count=True)
    return plot(title, unit, axis, lines, caption=caption, y_range=shown)
