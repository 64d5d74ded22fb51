"""Charge and energy: in all, and step by step."""

from typing import NamedTuple

import numpy as np

from cellbench.logs import Floats, Log, labels
from cellbench.reports.markup import MAX_ROWS, Html, aside, ends, join, table, tag, with_omissions
from cellbench.reports.quantities import amount, clock, duration, number, prefixed
from cellbench.reports.record import Event


class Flow(NamedTuple):
    """What went into the battery in the interval before each row."""

    charge_ah: Floats
    energy_wh: Floats


def flow(log: Log) -> Flow:
    charge_ah = _counted(log, labels.NET_CAPACITY, log.current_a * log.interval_s / 3600)
    return Flow(charge_ah, _counted(log, labels.NET_ENERGY, charge_ah * log.voltage_v))


def _counted(log: Log, label: str, integrated: Floats) -> Floats:
    """A run's own counters know of its gaps. A cycler's may start again at any step."""
    counter = log.columns.get(label) if log.run is not None else None
    amounts = integrated if counter is None else np.diff(counter, prepend=counter[0])
    return np.where(np.isfinite(amounts), amounts, 0.0)


def totals(log: Log) -> list[tuple[str, str]]:
    charge_ah, energy_wh = flow(log)
    return [
        ("Charge out", amount(-charge_ah[charge_ah < 0].sum(), "Ah")),
        ("Charge in", amount(charge_ah[charge_ah > 0].sum(), "Ah")),
        ("Energy out", amount(-energy_wh[energy_wh < 0].sum(), "Wh")),
        ("Energy in", amount(energy_wh[energy_wh > 0].sum(), "Wh")),
    ]


def step_table(log: Log, events: list[Event]) -> Html:
    if labels.STEP_COUNT not in log.columns:
        return Html()
    counts = log.columns[labels.STEP_COUNT]
    # A row with no count stays in the step before it.
    numbered = np.flatnonzero(np.isfinite(counts))
    starts = numbered[np.diff(counts[numbered], prepend=np.nan) != 0]
    if log.run is not None:
        starts = starts[counts[starts] > 0]  # 0 is the wait for the first step
    if not starts.size:
        return Html()
    stops = np.append(starts[1:], len(counts))
    texts = {event.step: event.message for event in events if event.kind == "step"}
    charge_ah, energy_wh = flow(log)
    scale, prefix = prefixed(np.ptp(np.cumsum(charge_ah)), "")

    def row(start: int, stop: int) -> tuple[str, ...]:
        began_s = log.time_s[max(start - 1, 0)]
        return (
            f"{counts[start]:.0f}",
            texts.get(counts[start]) or _describe(log.current_a[start:stop]),
            clock(began_s),
            duration(log.time_s[stop - 1] - began_s),
            number(scale * charge_ah[start:stop].sum(), 4),
            number(scale * energy_wh[start:stop].sum(), 4),
            number(np.fmin.reduce(log.voltage_v[start:stop]), 3),
            number(np.fmax.reduce(log.voltage_v[start:stop]), 3),
        )

    amounts = (f"Charge / {prefix}Ah", f"Energy / {prefix}Wh")
    headings = ("No.", "Step", "Start", "Duration", *amounts, "Lowest / V", "Highest / V")
    rows = with_omissions({i: row(starts[i], stops[i]) for i in ends(len(starts))})
    key = "Charge and energy are net, and positive into the battery."
    if log.run is not None:
        key += " A step's last rows can show the change to the next, before that was confirmed."
    if len(starts) > MAX_ROWS:
        key += f" These are the first and last of {len(starts):,} steps."
    return join([aside(key), tag("div", table(headings, rows, prose=[1]), class_="wide")])


def _describe(current_a: Floats) -> str:
    """Name a step from its current, for logs that do not say what it was."""
    charges, discharges = (current_a > 0).any(), (current_a < 0).any()
    if charges and discharges:
        return "Current both ways"
    return "Charge" if charges else "Discharge" if discharges else "Rest"
