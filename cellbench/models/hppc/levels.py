"""The levels of a pulse test: each pulse set, with its state of charge."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from cellbench.errors import InputError
from cellbench.logs import Floats, Log, labels
from cellbench.models.fullness import FULL_FROM_SOC, rough_soc, top_of, why_not_empty
from cellbench.models.hppc.pulse_sets import pulse_sets
from cellbench.models.hppc.pulses import Pulse
from cellbench.models.hppc.stretches import LONGEST_PULSE_S, PulseLog, follow


class NoPulsesError(InputError):
    """The log is not that of a pulse test."""


@dataclass(frozen=True)
class Level:
    """A pulse set. Voltages are the whole battery's.

    `rows` run from the last row of the long rest, which gives `soc` and `ocv_v`, to the end of the
    last pulse or of the rest that follows it.
    """

    rows: slice
    soc: float
    ocv_v: float
    temperature_c: float
    pulses: tuple[Pulse, ...]


@dataclass(frozen=True, eq=False)
class PulseTest:
    """`levels` are in the order of the log. `soc` is that of every row."""

    course: PulseLog
    levels: list[Level]
    soc: Floats
    capacity_ah: float
    notes: list[str]


def find_levels(
    log: Log, capacity_ah: float | None = None, initial_soc: float | None = None
) -> PulseTest:
    """Find the levels of an HPPC test, or raise `NoPulsesError`.

    The capacity defaults to a run's own, or else to the charge that the log spans. Without
    `initial_soc`, the log is taken to reach full unless something shows that it does not.
    """
    notes: list[str] = []
    course = follow(log, notes)
    sets = pulse_sets(course)
    if sets and all(pulse.limited for pulses in sets for pulse in pulses):
        raise NoPulsesError(
            "it holds no whole HPPC pulse: each short load in it met a voltage limit",
            "If it is a pulse test, measure again with a smaller pulse.",
            log.source,
        )
    if not sets:
        raise NoPulsesError(
            "it holds no HPPC pulses",
            "At each state of charge, rest for a minute or more (an hour is usual), then apply a "
            f"constant current for 1 to {LONGEST_PULSE_S - 5:.0f} s; `cellbench run hppc` does so. "
            "The discharges between levels must show in the current or in "
            f"'{labels.NET_CAPACITY}'.",
            log.source,
        )
    capacity_ah, soc = _state_of_charge(course, sets, capacity_ah, initial_soc, notes)
    rest_ends = {s.rows.start: s.rows.stop for s in course.stretches if s.kind == "rest"}
    levels = []
    for pulses in sets:
        first, stop = pulses[0].rows.start - 1, pulses[-1].rows.stop
        placed = tuple(replace(p, soc=float(soc[p.rows.start - 1])) for p in pulses)
        temperature_c = math.nan if log.temperature_c is None else float(log.temperature_c[first])
        rows = slice(first, rest_ends.get(stop, stop))
        levels.append(Level(rows, placed[0].soc, placed[0].before_v, temperature_c, placed))
    return PulseTest(course, levels, soc, capacity_ah, notes)


def find_all_levels(
    logs: Sequence[Log], capacity_ah: float | None, initial_soc: float | None, notes: list[str]
) -> list[PulseTest]:
    """Place several logs of one battery on one scale of SoC. A cold test spans less charge."""
    tests = [find_levels(log, capacity_ah, initial_soc) for log in logs]
    if len(logs) == 1:
        notes += tests[0].notes
        return tests
    most = max(tests, key=lambda test: test.capacity_ah)
    for log, test in zip(logs, tests, strict=True):
        if log.series != most.course.log.series or 3 * test.capacity_ah < most.capacity_ah:
            raise InputError(
                f"it shows {test.capacity_ah:.3g} Ah and {log.series} in series, where "
                f"{most.course.log.source} shows {most.capacity_ah:.3g} Ah and "
                f"{most.course.log.series}",
                "Give each battery a command of its own. If they are one, give --capacity.",
                log.source,
            )
    lacking = [not (capacity_ah or log.battery_value("capacity_ah")) for log in logs]
    if any(lacking):
        notes.append(
            f"The capacity is taken as {most.capacity_ah:.4g} Ah, that of "
            f"{most.course.log.source.name}, which has the largest. --capacity sets it."
        )
        tests = [
            find_levels(log, most.capacity_ah, initial_soc) if lacks else test
            for log, test, lacks in zip(logs, tests, lacking, strict=True)
        ]
    for log, test in zip(logs, tests, strict=True):
        name = log.source.resolve().name
        notes += [f"{name}: {note.removeprefix(f'{log.source}: ')}" for note in test.notes]
    return tests


def _state_of_charge(
    course: PulseLog,
    sets: list[list[Pulse]],
    capacity_ah: float | None,
    initial_soc: float | None,
    notes: list[str],
) -> tuple[float, Floats]:
    log, charge_ah = course.log, course.charge_ah
    full = int(charge_ah[: sets[0][0].rows.start].argmax())
    # A closing recharge puts back a little more than was taken. Only a test that climbs is fuller.
    if charge_ah.max() - charge_ah[full] > 0.1 * np.ptp(charge_ah):
        full = int(charge_ah.argmax())
    span_ah = float(charge_ah[full] - charge_ah.min())
    capacity_ah = capacity_ah or log.battery_value("capacity_ah")
    near_v = log.cell_voltage_v[
        (charge_ah > charge_ah[full] - 0.002 * span_ah) & (log.voltage_v > 0)
    ]
    top_v = float(np.median(near_v)) if near_v.size else sets[0][0].before_v / log.series
    top_v += _drop_v(course, sets, full)
    top_soc, why = top_of(log, charge_ah, full, top_v, capacity_ah)
    if top_soc is None:
        top_soc = min(rough_soc(log, charge_ah, top_v), FULL_FROM_SOC)
        why += ", so the SoC is only a ROUGH reading of a typical cell's OCV curve"
    if capacity_ah is None:
        share, doubt = (top_soc if initial_soc is None else 1.0), why_not_empty(log, charge_ah)
        capacity_ah = span_ah / max(share, 0.05)
        notes.append(
            f"The capacity is taken as {capacity_ah:.4g} Ah, from the log's fullest point to its "
            "emptiest. --capacity sets it."
            + f" But {doubt}, so that is too little, and the lower SoCs are WRONG."
            * bool(doubt)
        )
    elif span_ah > 1.5 * capacity_ah:
        raise InputError(
            f"it spans {span_ah:.4g} Ah, far more than the capacity of {capacity_ah:g} Ah",
            "Check --capacity, which is in Ah, and the unit of the current.",
            log.source,
        )
    if initial_soc is not None:
        return capacity_ah, initial_soc + charge_ah / capacity_ah
    where = f"at {log.time_s[full]:,.0f} s" if full else "at the first row"
    if top_soc < 1:
        notes.append(
            f"The battery is never full: {why}. It is taken to be at {100 * top_soc:.0f} % "
            f"{where}. --initial-soc sets that."
        )
        return capacity_ah, top_soc + (charge_ah - charge_ah[full]) / capacity_ah
    notes.append(
        f"The battery is taken to be full {where}, with {log.cell_voltage_v[full]:.3f} V per cell. "
        "If it is not, give --initial-soc."
    )
    soc = 1 + (charge_ah - charge_ah[full]) / capacity_ah
    if again := _count_from_each_full_charge(course, sets, soc, capacity_ah):
        times = ", ".join(f"{log.time_s[row]:,.0f} s" for row in again[:10])
        notes.append(f"It is taken to be full again at {times}{', ...' * (len(again) > 10)}.")
    return capacity_ah, soc


def _drop_v(course: PulseLog, sets: list[list[Pulse]], row: int) -> float:
    """Return about how far a discharge that is under way has lowered a cell's voltage."""
    r_ohm = np.nan_to_num(sets[0][0].resistance_ohm) / course.log.series
    return float(2 * r_ohm * max(-course.current_a[row : row + 2].max(), 0))


def _count_from_each_full_charge(
    course: PulseLog, sets: list[list[Pulse]], soc: Floats, capacity_ah: float
) -> list[int]:
    """Keep one sweep's counting error out of the next. Return the rows where that was done."""
    cell_v, again = course.log.cell_voltage_v, []
    charges = [s for s in course.stretches if s.kind == "charge"]
    ends = np.array([s.rows.stop - 1 for s in charges if s.duration_s > LONGEST_PULSE_S], int)
    full_v = course.log.battery_value("full_v") or np.nanmax(cell_v[ends], initial=0)
    ends = ends[(cell_v[ends] > full_v - 0.02) & (course.current_a[ends] < capacity_ah / 8)]
    for before, after in pairwise(sets):
        between = ends[(ends > before[-1].rows.stop) & (ends < after[0].rows.start)]
        if len(between) and abs(soc[between[-1]] - 1) < 0.1:
            again.append(int(between[-1]))
            soc[again[-1] :] += 1 - soc[again[-1]]
    return again
