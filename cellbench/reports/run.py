"""The report of one run or log."""

from pathlib import Path

from cellbench.logs import Log, labels
from cellbench.reports.cycles import cycle_results
from cellbench.reports.estimates import soc_plots
from cellbench.reports.flow import Flow, flow_of, lacks_counters
from cellbench.reports.gaps import Rows, find_gaps, lengths_s
from cellbench.reports.hppc import hppc_results
from cellbench.reports.markup import Html, bullets, ends, section, table, tag, tiles, with_omissions
from cellbench.reports.measurements import measurement_plots
from cellbench.reports.other_columns import other_columns
from cellbench.reports.outcome import expectation_table, outcome, simulated
from cellbench.reports.overview import setup_facts, title, unwatched_charge
from cellbench.reports.pack import pack_plots
from cellbench.reports.page import write_page
from cellbench.reports.plots import time_axis
from cellbench.reports.procedure import procedure
from cellbench.reports.quantities import amount, clock, duration, extent
from cellbench.reports.record import is_self_test, run_events
from cellbench.reports.results import named_results
from cellbench.reports.self_test import shareable
from cellbench.reports.steps import step_table
from cellbench.runfolder.events import Event
from cellbench.wording import counted

_GRAVE = ("trip", "gap", "guard", "interruption")


def write_report(path: Path, log: Log) -> None:
    events, event_notes = run_events(log)
    trace = Html()
    if is_self_test(log):
        log, events, trace = shareable(log, events)
    gaps, flow = find_gaps(log, events), flow_of(log)
    trips_s = [event["time_s"] for event in events if event["kind"] == "trip"]
    axis = time_axis(log.time_s, "log", gaps, trips_s)
    notes = [*_gap_notes(log, flow, gaps), *log.notes, *event_notes]
    if lacks_counters(log):
        notes.append(
            "This record has only net counters, and the current turned round between its rows. "
            "The charge and energy in and out are both too low; their difference is right."
        )
    parts = [
        outcome(log, events),
        unwatched_charge(log),
        simulated(log),
        _headline(log, flow),
        section("Checks" if is_self_test(log) else "Expectations", expectation_table(log)),
        section("Results", named_results(log, events)),
        section("What was tested", setup_facts(log)),
        section("Protection if the PC had failed", bullets(_protections(events))),
        section("Procedure", procedure(log)),
        section("Notes on the log", bullets(notes)),
        section("Measurements", measurement_plots(log, axis)),
        section("Cycles", cycle_results(log, flow)),
        section("HPPC", hppc_results(log)),
        section("State of charge", soc_plots(log, axis)),
        section("The pack's cells", pack_plots(log.columns, axis)),
        section("Also recorded", other_columns(log, axis)),
        section("Steps", step_table(log, flow, events, gaps)),
        section("Events", _event_table(events)),
        section("Trace", trace),
    ]
    write_page(path, title(log), parts)


def _headline(log: Log, flow: Flow) -> Html:
    is_mean = log.temperature_c is log.columns.get(labels.MEAN_TEMPERATURE)
    hottest_c = log.columns.get(labels.TEMPERATURE) if is_mean else log.temperature_c
    temperature = "" if hottest_c is None else extent(hottest_c, "°C", digits=3)
    is_of_the_air = log.temperature_c is log.columns.get(labels.AMBIENT_TEMPERATURE)
    return tiles(
        [
            *flow.totals(),
            ("Duration", duration(log.time_s[-1] - log.time_s[0])),
            ("Voltage", extent(log.voltage_v, "V")),
            ("Current", extent(log.current_a, "A")),
            ("Ambient temperature" if is_of_the_air else "Temperature", temperature),
        ]
    )


def _protections(events: list[Event]) -> list[str]:
    messages = dict.fromkeys(event["message"] for event in events if "protections" in event)
    return [f"{text[:1].upper()}{text[1:]}." for text in messages]


def _gap_notes(log: Log, flow: Flow, gaps: Rows) -> list[str]:
    if not gaps.size:
        return []
    missing = duration(lengths_s(log.time_s, gaps).sum())
    note = f"There is no record for {missing}, in {counted(len(gaps), 'gap')}."
    moved_ah = abs(flow.charge_ah[gaps]).sum()
    if not moved_ah:
        return [f"{note} No charge is counted over that time."]
    source = "from the log's counter" if flow.is_counted else "assumed from the current after each"
    return [f"{note} The totals include {amount(moved_ah, 'Ah')} for that time, {source}."]


def _event_table(events: list[Event]) -> Html:
    """Steps and results have tables of their own."""
    events = [event for event in events if event["kind"] != "step" and "results" not in event]
    if not events:
        return Html()
    # A resumed run can have a trip in its middle, which must not hide among routine notes.
    grave = [i for i, event in enumerate(events) if event["kind"] in _GRAVE]
    shown = {*ends(len(events)), *(grave[i] for i in ends(len(grave)))}
    rows = with_omissions({i: _event_row(events[i]) for i in shown})
    return tag("div", table(("Test time", "Event", "Message"), rows, prose=[1, 2]), class_="events")


def _event_row(event: Event) -> tuple[str, str, str]:
    kind = (
        tag("strong", event["kind"], class_="failed") if event["kind"] in _GRAVE else event["kind"]
    )
    return clock(event["time_s"]), kind, event["message"]
