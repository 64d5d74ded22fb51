"""The time since the test began, and the steps, from whichever columns a table has."""

import numpy as np

from cellbench.loghints import Hints
from cellbench.logs.detection.header import CLOCKS
from cellbench.logs.detection.scales import calendar_seconds, seconds
from cellbench.logs.detection.table import LogTable
from cellbench.logs.detection.timestamps import DAY_S, Form, Timestamps
from cellbench.logs.log import Flags, Floats, held
from cellbench.options import option

_JITTER_S = 1.0
_DATE_RESOLUTION_S = 2.0
_HOUR_S = 3600.0


def step_starts(table: LogTable) -> Flags | None:
    """Mark the first row of each step after the first, if the table shows steps."""
    signs = [table.after_summary] if table.after_summary.any() else []
    if (numbers := table.values("step")) is not None:
        signs.append(_changes(held(numbers)))
    elif table.modes is not None:
        signs.append(_changes(table.modes.codes.astype(np.float64)))
    if "step_time" in table.clocks:
        step_time = table.clocks["step_time"].readings[0]
        if not np.isnan(step_time).all():
            # A loop may repeat a single step.
            signs.append(step_time < 0.5 * np.append(0, step_time[:-1]))
    if not signs:
        return None
    starts: Flags = np.logical_or.reduce(signs)
    starts[0] = False
    return starts


def elapsed_time(table: LogTable, starts: Flags | None, hints: Hints) -> Floats:
    """Return a time that never falls, for every row."""
    role = next(role for role in CLOCKS if role in table.clocks)
    clock = table.clocks[role]
    if table.header.is_labview and np.isnan(clock.readings[0]).all():
        raise table.error(
            "LabVIEW wrote this file without times",
            "In Write To Measurement File, set X Value Columns to one column only; or fill in "
            "X_Value from the interval at which the samples were taken.",
        )
    if (unknown := np.isnan(clock.readings[0])).any():
        raise table.error(
            f"{clock.column.name!r} is empty"
            + ", or not a date in that order" * (clock.form is Form.DATE),
            "Fill it in, or delete the row."
            + f" Check {option('dates')}." * (clock.form is Form.DATE),
            int(unknown.argmax()),
        )
    date = table.clocks.get("date")
    dates_s = calendar_seconds(date) if date else None
    is_time_of_day = clock.form is Form.DURATION and clock.readings[0].max() < DAY_S
    if date and dates_s is not None and role != "date" and not (dates_s % DAY_S).any():
        dates_s = None  # days alone
        if role == "time" and is_time_of_day:
            readings = [days + clock.readings[0] for days in date.readings]
            if date.form is Form.DATE and (np.diff(readings[0]) < DAY_S).all():
                clock = Timestamps(date.column, Form.DATE, readings)
    if clock.form is Form.DATE:
        return _repaired(table, _from_dates(table, clock), None, None)
    if role == "date" and dates_s is not None and "date" not in hints.units:
        return _repaired(table, np.round(dates_s - dates_s[0], 6), None, None)
    time_s = seconds(table, role, None if role == "date" else dates_s, role in hints.units)
    if role == "step_time":
        restarts = _falls(time_s) | (starts if starts is not None else False)
        return _joined(table, time_s, restarts, dates_s)
    if is_time_of_day and (midnights := _is_midnight(time_s)).any() and starts is None:
        table.notes.append(f"The time passes midnight in {table.count(midnights)}.")
        time_s = time_s + DAY_S * np.cumsum(midnights)
    return _repaired(table, time_s, starts, dates_s)


def _from_dates(table: LogTable, clock: Timestamps) -> Floats:
    rising = [dates for dates in clock.readings if np.diff(dates).min(initial=0) > -DAY_S / 2]
    best, *others = rising or clock.readings[:1]
    if others:
        row = int(np.argmax(abs(np.diff(best) - np.diff(others[0])) > 1)) + 1
        # Only the right order lets the rows run on over midnight.
        usual_s = np.median(np.diff(best)) if len(best) > 3 else 0
        if best[row] - best[row - 1] > max(_HOUR_S, 2 * usual_s):
            raise table.error(
                f"the dates in {clock.column.name!r} may have the day or the month first",
                f"Give {option('dates', 'dmy')} or {option('dates', 'mdy')}.",
                row,
            )
        table.notes.append(
            "The order of day and month was taken to be the one that leaves no gap of weeks. "
            f"If not, give {option('dates', 'dmy')} or {option('dates', 'mdy')}."
        )
    time_s: Floats = np.round(best - best[0], 6)
    repeats = np.diff(time_s, prepend=-1) == 0
    if repeats.mean() > 0.3:
        table.notes.append(
            f"The dates are too coarse to tell {table.count(repeats)}, from the row before. "
            f"If the log has a finer time, name it with {option('columns', {'time': 'NAME'})}."
        )
    return time_s


def _repaired(
    table: LogTable, time_s: Floats, starts: Flags | None, dates_s: Floats | None
) -> Floats:
    falls = _falls(time_s)
    if not falls.any():
        return time_s
    mended = _without_strays(time_s)
    if not _falls(mended).any():
        table.notes.append(
            f"The time is out of order in {table.count(mended != time_s)}; "
            "the time of the row before was used."
        )
        return mended
    to_zero = time_s < 0.5 * np.append(0, time_s[:-1])
    if starts is not None and starts[falls].all() and falls[starts].mean() > 0.5:
        return _joined(table, time_s, starts, dates_s)
    if dates_s is not None and to_zero[falls].all() and (np.diff(dates_s)[falls[1:]] >= 0).all():
        return _joined(table, time_s, falls, dates_s)
    row = int(_falls(mended).argmax())
    row = int(np.flatnonzero(falls[: row + 1])[-1])
    remedy = (
        "Keep one test in a file, oldest row first. If this is the time in the step, name the "
        f"test's with {option('columns', {'time': 'NAME'})}, "
        f"or have it added up with {option('columns', {'step_time': 'NAME'})}."
    )
    if abs(time_s[row - 1] - time_s[row] - _HOUR_S) < 120 and not to_zero[row]:
        remedy = "If summer time ended here, export the log with an elapsed time or in UTC."
    cause = f"time goes back from {time_s[row - 1]:.10g} s to {time_s[row]:.10g} s"
    raise table.error(cause, remedy, row)


def _without_strays(time_s: Floats) -> Floats:
    """Hold the time over rows that dip or show zero, and over a clock's small corrections.

    A time that leaps ahead is not mended, since only later rows could show that it did.
    """
    mended = time_s.copy()
    before, this, after = time_s[:-2], time_s[1:-1], time_s[2:]
    dips = (this < before) & (after >= before)
    mended[1:-1][dips] = before[dips]
    if len(mended) > 2:
        mended = np.where(mended == 0, np.maximum.accumulate(mended), mended)
    highest = np.maximum.accumulate(mended)
    return np.where(highest - mended < np.minimum(_JITTER_S, 0.1 * highest), highest, mended)


def _joined(table: LogTable, time_s: Floats, restarts: Flags, dates_s: Floats | None) -> Floats:
    """Add up a time that starts again. The dates tell of any pause at such a place."""
    rows = np.flatnonzero(restarts)
    gaps_s = np.maximum(time_s[rows], 0)
    if dates_s is not None:
        dated_s = dates_s[rows] - dates_s[rows - 1]
        gaps_s = np.where(dated_s > gaps_s + _DATE_RESOLUTION_S, dated_s, gaps_s)
    offsets_s = np.zeros(len(time_s))
    offsets_s[rows] = time_s[rows - 1] + gaps_s - time_s[rows]
    if len(rows):
        table.notes.append(f"The time starts again in {table.count(restarts)}, and was added up.")
    return np.maximum.accumulate(np.round(time_s + np.cumsum(offsets_s), 6))


def _is_midnight(time_s: Floats) -> Flags:
    return np.diff(time_s, prepend=time_s[0]) < _HOUR_S - DAY_S


def _falls(time_s: Floats) -> Flags:
    return np.append(False, time_s[1:] < time_s[:-1])


def _changes(values: Floats) -> Flags:
    return np.append(False, values[1:] != values[:-1])
