"""Measuring one pulse."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cellbench.logs import Floats
from cellbench.logs.log import Flags
from cellbench.models.hppc.stretches import LONGEST_PULSE_S, PulseLog, Stretch

SHORTEST_REST_S = 2.0
_EDGE_ROWS = 2  # how far apart current and voltage may show a step


@dataclass(frozen=True)
class Pulse:
    """Voltages are the whole battery's, and `current_a` is that at the end.

    `rows` are those under load. `soc` is that at the start. Of a two-level pulse these describe the
    first level, and `second` is the other.
    """

    rows: slice
    rest_s: float
    duration_s: float
    current_a: float
    before_v: float
    end_v: float
    limited: Literal["", "held", "eased in", "cut short"] = ""
    soc: float = math.nan
    second: Stretch | None = None

    @property
    def is_charge(self) -> bool:
        return self.current_a > 0

    @property
    def resistance_ohm(self) -> float:
        """NaN for a pulse that met a limit."""
        return math.nan if self.limited else (self.end_v - self.before_v) / self.current_a


def measure(course: PulseLog, rest: Stretch, load: Stretch) -> Pulse | None:
    """Return None unless `load` is short, and steady but for a voltage limit."""
    if rest.kind != "rest" or load.kind == "gap" or not 0 < load.duration_s <= LONGEST_PULSE_S:
        return None
    sign = 1 if load.kind == "charge" else -1
    time_s, voltage_v = _known(course, load.rows, course.log.voltage_v)
    rest_time_s, rest_v = _known(course, rest.rows, course.log.voltage_v)
    if not len(rest_v) or not len(voltage_v) or rest.duration_s < SHORTEST_REST_S:
        return None
    if course.log.time_s[load.rows.stop - 1] - time_s[-1] > 0.2 * load.duration_s:
        return None
    size_a = abs(course.current_a[load.rows][np.isfinite(course.log.voltage_v[load.rows])])
    rise_v = sign * (voltage_v - np.median(rest_v[-2 * _EDGE_ROWS - 1 :]))
    if rise_v.max() <= 0:
        return None

    end = _before_edge(rise_v, size_a)
    rested = _before_fall(-sign * rest_v, 0.15 * rise_v.max())
    time_s, voltage_v, size_a, rise_v = time_s[:end], voltage_v[:end], size_a[:end], rise_v[:end]
    end_window_s = 0.1 * load.duration_s
    end_a = _final(time_s, size_a, end_window_s)

    settled = min(max(len(size_a) // 10, 1), len(size_a) - 1)
    slack_a = 4 * course.noise_a
    is_held = _is_held(size_a[settled:], rise_v[settled:], end_a, slack_a)
    is_steady = np.quantile(abs(size_a[settled:] - end_a), 0.8) <= 0.05 * end_a + slack_a
    if not (is_held or is_steady or _is_eased_in(size_a, end_a, slack_a)):
        return None
    return Pulse(
        rows=load.rows,
        rest_s=rest.duration_s,
        duration_s=load.duration_s,
        current_a=sign * end_a,
        before_v=_final(rest_time_s[:rested], rest_v[:rested], min(0.1 * rest.duration_s, 10)),
        end_v=_final(time_s, voltage_v, end_window_s),
        limited="held" if is_held else "" if is_steady else "eased in",
    )


def resistance_at(course: PulseLog, pulse: Pulse, at_s: float) -> float:
    """Return the resistance so long into a pulse; NaN if no row shows it, or a limit was met."""
    log, rows = course.log, pulse.rows
    began_s = stepped_s = log.time_s[rows.stop - 1] - pulse.duration_s
    if pulse.second and at_s > pulse.duration_s + _slack_s(pulse.duration_s, rows):
        rows, stepped_s = pulse.second.rows, log.time_s[rows.stop - 1]
    sign = 1 if pulse.is_charge else -1
    time_s, voltage_v = _known(course, rows, log.voltage_v)
    if not len(time_s):
        return math.nan
    size_a = abs(course.current_a[rows][np.isfinite(log.voltage_v[rows])])
    rise_v = sign * (voltage_v - pulse.before_v)
    level_a = np.median(size_a[: max(len(size_a) // 10, 2 * _EDGE_ROWS + 1)])
    is_level = abs(size_a - level_a) <= 0.02 * level_a + 4 * course.noise_a
    shown = slice(_after_step(rise_v, is_level), _before_edge(rise_v, size_a))
    since_s, wanted_s = time_s[shown] - stepped_s, at_s - (stepped_s - began_s)
    size_a, rise_v, is_level = size_a[shown], rise_v[shown], is_level[shown]
    if pulse.limited == "eased in" or not len(since_s) or wanted_s < 0.8 * since_s[0]:
        return math.nan
    if wanted_s > time_s[-1] - stepped_s + _slack_s(time_s[-1] - stepped_s, rows):
        return math.nan
    wanted_s = min(wanted_s, since_s[-1])
    passed = int(since_s.searchsorted(wanted_s)) + 1
    if np.mean(is_level[max(passed - 3, 0) : passed]) < 0.5:
        return math.nan
    return _value_at(since_s, rise_v, wanted_s) / _value_at(since_s, size_a, wanted_s)


def _slack_s(duration_s: float, rows: slice) -> float:
    """How much longer than its rows show a load may have lasted."""
    return min(1.5 * duration_s / (rows.stop - rows.start), 0.1 * duration_s)


def _after_step(rise_v: Floats, is_level: Flags) -> int:
    """Return the first row that shows the step in both voltage and current."""
    settled_v = rise_v[min(_EDGE_ROWS, len(rise_v) - 1)]
    shows = is_level & (rise_v > 0.5 * settled_v)
    return int(shows.argmax()) if shows.any() else len(shows)


def _before_edge(rise_v: Floats, size_a: Floats) -> int:
    """Rows in which the step shows in only one of the two quantities belong to neither side."""
    return min(_before_fall(rise_v, 0.15 * rise_v.max()), _before_fall(size_a, 0.1 * size_a.max()))


def _value_at(since_s: Floats, values: Floats, wanted_s: float) -> float:
    near = abs(since_s - wanted_s) <= 0.1 * wanted_s
    if np.count_nonzero(near) < 4 or not np.ptp(since_s[near]):
        return float(np.interp(wanted_s, since_s, values))
    return float(np.polyfit(since_s[near] - wanted_s, values[near], 1)[1])


def _known(course: PulseLog, rows: slice, values: Floats) -> tuple[Floats, Floats]:
    known = np.isfinite(values[rows])
    return course.log.time_s[rows][known], values[rows][known]


def _before_fall(values: Floats, least: float) -> int:
    """Return how many values remain without the last few, if those have dropped by `least`."""
    for count in range(max(len(values) - _EDGE_ROWS, 1), len(values)):
        if (values[count:] < values[count - 1] - least).all():
            return count
    return len(values)


def _final(time_s: Floats, values: Floats, window_s: float) -> float:
    """Return the last value, from a line through the last few: a mean would lag a moving one."""
    recent = time_s >= time_s[-1] - window_s
    ago_s, values = time_s[recent] - time_s[-1], values[recent]
    if len(values) < 4 or not ago_s[0]:
        return float(values[-1])
    return float(np.polyfit(ago_s, values, 1)[1])


def _is_eased_in(size_a: Floats, end_a: float, slack_a: float) -> bool:
    """Near a limit, a controller creeps up on the current that it was asked for."""
    never_falls = (np.maximum.accumulate(size_a) - size_a).max() <= 0.02 * end_a + 2 * slack_a
    return bool(never_falls and size_a[2 * len(size_a) // 3] >= 0.9 * end_a - slack_a)


def _is_held(size_a: Floats, rise_v: Floats, end_a: float, slack_a: float) -> bool:
    """The current gave way, and the voltage stayed at its extreme."""
    highest_a = max(np.median(part) for part in np.array_split(size_a, min(len(size_a), 8)))
    return bool(end_a < 0.98 * highest_a - slack_a and rise_v[-3:].mean() > 0.85 * rise_v.max())
