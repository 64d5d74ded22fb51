"""The report of one run or log."""

from pathlib import Path

from cellbench.logs import Log
from cellbench.reports.estimates import soc_plots
from cellbench.reports.hppc import hppc_results
from cellbench.reports.markup import (
    Html,
    ends,
    section,
    table,
    tag,
    tiles,
    with_omissions,
)
from cellbench.reports.measurements import measurement_plots
from cellbench.reports.overview import expectation_table, outcome, setup_facts, simulated
from cellbench.reports.pack import pack_plots
from cellbench.reports.page import write_page
from cellbench.reports.plots import time_axis
from cellbench.reports.quantities import clock, duration, extent
from cellbench.reports.record import Event, read_events, run_text
from cellbench.reports.steps import step_table, totals


def write_report(path: Path, log: Log) -> None:
    events, event_notes = read_events(log)
    axis = time_axis(log.time_s, "log")
    notes = [tag("li", note) for note in (*log.notes, *event_notes)]
    parts = [
        outcome(log),
        simulated(log),
        _headline(log),
        section("Expectations", expectation_table(log)),
        section("What was tested", setup_facts(log)),
        section("Notes on the log", tag("ul", *notes) if notes else ""),
        section("Measurements", measurement_plots(log, axis)),
        section("HPPC", hppc_results(log)),
        section("State of charge", soc_plots(log, axis)),
        section("The pack's cells", pack_plots(log.columns, axis)),
        section("Events", _event_table(events)),
        section("Steps", step_table(log, events)),
    ]
    write_page(path, run_text(log, "profile", "name") or log.source.resolve().name, parts)


def _headline(log: Log) -> Html:
    temperature = "" if log.temperature_c is None else extent(log.temperature_c, "°C", digits=3)
    return tiles(
        [
            *totals(log),
            ("Duration", duration(log.time_s[-1] - log.time_s[0])),
            ("Voltage", extent(log.voltage_v, "V")),
            ("Current", extent(log.current_a, "A")),
            ("Temperature", temperature),
        ]
    )


def _event_table(events: list[Event]) -> Html:
    events = [event for event in events if event.kind != "step"]
    if not events:
        return Html()
    # A resumed run can have a trip in its middle, which must not hide among routine notes.
    grave = [i for i, event in enumerate(events) if event.kind in ("trip", "gap")]
    shown = {*ends(len(events)), *(grave[i] for i in ends(len(grave)))}
    rows = with_omissions(
        {i: (clock(events[i].time_s), events[i].kind, events[i].message) for i in shown}
    )
    return tag("div", table(("Test time", "Event", "Message"), rows, prose=[1, 2]), class_="events")
