"""Telling the pulses of a test from a log's other loads."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cellbench.logs import Floats
from cellbench.models.hppc.pulses import SHORTEST_REST_S, Pulse, measure
from cellbench.models.hppc.stretches import LONGEST_PULSE_S, PulseLog, Stretch

SHORTEST_OCV_REST_S = 55.0
MOST_REPEATS = 5

_Indices = NDArray[np.intp]


def usual_duration_s(pulses: list[Pulse]) -> float:
    """Return the duration that most pulses share; of two as common, the longer."""
    durations_s = np.sort([pulse.duration_s for pulse in pulses])
    starts, stops = _within(durations_s, durations_s, 0.11 * durations_s)
    commonest = -1 - (stops - starts)[::-1].argmax()
    return float(np.median(durations_s[starts[commonest] : stops[commonest]]))


def _within(rising: Floats, centres: Floats, reaches: Floats) -> tuple[_Indices, _Indices]:
    """Return where the values that are in reach of each centre start and stop."""
    return rising.searchsorted(centres - reaches), rising.searchsorted(centres + reaches, "right")


def pulse_sets(course: PulseLog) -> list[list[Pulse]]:
    """A set begins after a long rest, and ends at the first load that is no pulse."""
    pulses = _candidates(course)
    for is_charge in (False, True):
        for judge in (_against_the_cut_off, _against_the_usual):
            same_way = {i: pulse for i, pulse in pulses.items() if pulse.is_charge == is_charge}
            for i, pulse in (judge(course, same_way) if same_way else {}).items():
                if pulse is None:
                    del pulses[i]
                else:
                    pulses[i] = pulse
    sets: list[list[Pulse]] = []
    is_open = False
    for i, pulse in pulses.items():
        if is_open and _follows(course, i, pulses):
            sets[-1].append(pulse)
        elif is_open := _is_rested(course, i):
            sets.append([pulse])
    return [found for found in sets if not _is_train(found) and _stands_alone(course, found)]


def _candidates(course: PulseLog) -> dict[int, Pulse]:
    """Return the pulses by the number of their stretch."""
    pulses: dict[int, Pulse] = {}
    stretches = course.stretches
    for i in range(1, len(stretches)):
        if stretches[i].kind == "rest" or not (
            _follows(course, i, pulses) or _is_rested(course, i)
        ):
            continue
        if pulse := measure(course, stretches[i - 1], stretches[i]):
            pulses[i] = replace(pulse, second=_second_level(course, i, pulse))
    return pulses


def _second_level(course: PulseLog, i: int, pulse: Pulse) -> Stretch | None:
    """Return the gentler load that goes on from a pulse, if the two together are still short."""
    first, *later = course.stretches[i : i + 3]
    if later and later[0].kind == "rest" and later[0].duration_s < SHORTEST_REST_S:
        del later[0]  # some cyclers switch off between any two steps
    if not later or later[0].kind != first.kind:
        return None
    is_gentler = abs(np.median(course.current_a[later[0].rows])) < 0.9 * abs(pulse.current_a)
    is_short = first.duration_s + later[0].duration_s <= 2 * LONGEST_PULSE_S
    return later[0] if is_gentler and is_short else None


def _follows(course: PulseLog, i: int, pulses: dict[int, Pulse]) -> bool:
    """Only a rest lies between this stretch and a pulse; after a second level, a short one."""
    if i - 2 in pulses:
        return True
    seconds = [pulses[n].second for n in (i - 3, i - 4) if n in pulses]
    return bool(seconds) and course.stretches[i - 2] in seconds and not _is_rested(course, i)


def _is_rested(course: PulseLog, i: int) -> bool:
    """A rest that opens the log, or follows a gap, began before its first row."""
    is_partly_logged = i == 1 or course.stretches[i - 2].kind == "gap"
    return is_partly_logged or course.stretches[i - 1].duration_s >= SHORTEST_OCV_REST_S


def _against_the_cut_off(course: PulseLog, pulses: dict[int, Pulse]) -> dict[int, Pulse | None]:
    """Drop the loads that were short only because they reached the cut-off voltage."""
    sign = 1 if next(iter(pulses.values())).is_charge else -1
    reach_v = sign * _cut_off_v(course, sign) - 0.02 * course.log.series
    ended = {i: pulse for i, pulse in pulses.items() if sign * pulse.end_v >= reach_v}
    timed = [pulse for i, pulse in pulses.items() if i not in ended]
    if timed:
        longest_s = 1.1 * max(pulse.duration_s for pulse in timed)
        return {i: None for i, pulse in ended.items() if pulse.duration_s > longest_s}
    return {i: replace(pulse, limited=pulse.limited or "cut short") for i, pulse in ended.items()}


def _cut_off_v(course: PulseLog, sign: int) -> float:
    """Return the run's own, or else where the long loads of a whole cycle end; or else NaN."""
    log = course.log
    if stated_v := log.battery_value("full_v" if sign > 0 else "empty_v"):
        return stated_v * log.series
    kind = "charge" if sign > 0 else "discharge"
    loads = [s for s in course.stretches if s.kind == kind and s.duration_s > LONGEST_PULSE_S]
    ends_v = sign * log.voltage_v[[load.rows.stop - 1 for load in loads]]
    ends_v = ends_v[np.isfinite(ends_v)]
    is_cycle = np.nanmin(log.voltage_v) < 0.8 * np.nanmax(log.voltage_v)
    is_furthest = ends_v >= np.nanmax(sign * log.voltage_v) - 0.05 * log.series
    return sign * float(ends_v.max()) if is_cycle and is_furthest.any() else math.nan


def _against_the_usual(course: PulseLog, pulses: dict[int, Pulse]) -> dict[int, Pulse | None]:
    """Mark pulses that ended early, and drop the short loads that only lead to the next level."""
    usual_s = usual_duration_s(list(pulses.values()))
    highest_a = max(abs(p.current_a) for p in pulses.values() if p.duration_s < 1.5 * usual_s)
    is_early = _ended_early(course, list(pulses.values()), usual_s)
    changed: dict[int, Pulse | None] = {}
    for (i, pulse), ended_early in zip(pulses.items(), is_early, strict=True):
        if pulse.duration_s > 1.5 * usual_s and abs(pulse.current_a) < 0.6 * highest_a:
            changed[i] = None
        elif not pulse.limited and ended_early:
            changed[i] = replace(pulse, limited="cut short")
    return changed


def _ended_early(course: PulseLog, same_way: list[Pulse], usual_s: float) -> list[bool]:
    duration_s, end_v, rows = np.array(
        [(p.duration_s, p.end_v, p.rows.stop - p.rows.start) for p in same_way]
    ).T
    sample_s = np.minimum(duration_s / rows, 0.1 * usual_s)
    # Timing jitters, so a slight shortfall counts only at the voltage where pulses go no further.
    furthest_v = end_v.max() if same_way[0].is_charge else end_v.min()
    is_at_limit = abs(end_v - furthest_v) < 0.01 * course.log.series
    slack_s = 1.5 * sample_s + np.where(is_at_limit, 0.005, 0.05) * usual_s
    # A procedure can have pulses of two lengths. Those end at a time, and not at one voltage.
    order = duration_s.argsort()
    starts, stops = _within(duration_s[order], duration_s, slack_s / 2)
    spread_v = _spreads(end_v[order], starts, stops)
    is_by_voltage = (stops - starts < 3) | (spread_v < 0.03 * course.log.series)
    return list((duration_s < usual_s - slack_s) & is_by_voltage)


def _spreads(values: Floats, starts: _Indices, stops: _Indices) -> Floats:
    """Return each slice's range, from the two spans of a power of two that cover it."""
    spreads, least, most, span = np.zeros(len(starts)), values, values, 1
    while span <= len(values):
        fits = stops - starts >= span
        ends = np.array([starts[fits], stops[fits] - span])
        spreads[fits] = most[ends].max(axis=0) - least[ends].min(axis=0)
        least, most = np.minimum(least[:-span], least[span:]), np.maximum(most[:-span], most[span:])
        span *= 2
    return spreads


def _is_train(pulses: list[Pulse]) -> bool:
    """The same pulse over and over is a titration or a pulsed load."""
    currents_a = np.sort([pulse.current_a for pulse in pulses])
    starts, stops = _within(currents_a, currents_a, 0.05 * abs(currents_a))
    return bool((stops - starts).max() > MOST_REPEATS)


def _stands_alone(course: PulseLog, pulses: list[Pulse]) -> bool:
    """A drive cycle can open with something like a pulse, but its current then goes on changing."""
    if len(pulses) == 1 and (pulses[0].duration_s < 0.9 or pulses[0].limited == "eased in"):
        return False
    time_s, stop = course.log.time_s, pulses[-1].rows.stop
    after = slice(stop, np.searchsorted(time_s, time_s[stop - 1] + 300))
    current_a = course.current_a[after]
    step_a = max(0.05 * abs(current_a).max(initial=0), 8 * course.noise_a)
    steps = np.diff(current_a)
    turns = np.count_nonzero(np.diff(np.sign(steps[abs(steps) > step_a])))
    return bool(turns <= 8)
