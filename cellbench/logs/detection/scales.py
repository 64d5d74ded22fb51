"""Readings in seconds, amperes and volts, also where the header gives no unit."""

import numpy as np

from cellbench.logs.detection.column_names import MACCOR, PLAIN
from cellbench.logs.detection.counters import counted_ratio
from cellbench.logs.detection.header import Column
from cellbench.logs.detection.table import LogTable
from cellbench.logs.detection.timestamps import Form, Timestamps
from cellbench.logs.detection.units import CLOCK
from cellbench.logs.log import Floats
from cellbench.options import option
from cellbench.units import scales

_TIME_UNITS = scales("us", "ms", "s", "min", "h", "d")
_CURRENT_UNITS = scales("uA", "mA", "A")
_LARGEST_UNLABELLED_A = 200.0
_LARGEST_UNLABELLED_V = 1000.0
_LARGEST_V = 1600.0  # above any battery
_LARGEST_MILLI_V = 60.0
_MATLAB_DAY_0 = 693_960  # MATLAB's datenum of a spreadsheet's day 0
_SENSOR_RANGE_C = (-100.0, 300.0)


def in_base_unit(values: Floats, column: Column) -> Floats:
    unit = column.unit
    if unit is None or (unit.scale, unit.offset) == (1, 0):
        return values
    return values * unit.scale + unit.offset


def volts(table: LogTable, is_given: bool) -> Floats:
    """`is_given` says that the user has named the unit."""
    column = table.header.roles["voltage"]
    values = table.numbers[column.position]
    sample = values[:: len(values) // 10_000 + 1]
    sample = sample[sample > 0]
    if is_given or not len(sample):
        return in_base_unit(values, column)
    typical = float(np.median(sample))
    if not column.unit:
        if typical > _LARGEST_UNLABELLED_V:
            _note_assumed(table, "voltage", column, "mV")
            return values / 1000
        if typical > 5:  # no other unit gives a cell's voltage
            _note_assumed(table, "voltage", column, "V")
        return values
    # Maccor's exports in milli-units keep the heading Volts. A half cell shows only hundreds.
    in_milli = table.header.maker is MACCOR and table.header.roles["current"].unit_key[:1] == "m"
    scale = column.unit.scale
    if in_milli and scale == 1 and typical > _LARGEST_V:
        table.notes.append(f"{column.name!r} is about {typical:.0f}, and was taken as mV.")
        return values / 1000
    is_too_high = scale == 1 and typical > (_LARGEST_MILLI_V if in_milli else _LARGEST_V)
    if is_too_high or (scale == 1e-3 and sample.min() > 1 and sample.max() < 5):
        raise table.error(
            f"{column.name!r} is about {typical:.4g}, which suggests "
            f"{'mV' if is_too_high else 'V'} whatever the header says",
            f"Give {option('units', {'voltage': 'mV'})} or {option('units', {'voltage': 'V'})}.",
        )
    return in_base_unit(values, column)


def amperes(table: LogTable, time_s: Floats) -> Floats:
    column = table.header.roles["current"]
    values = table.numbers[column.position]
    if column.unit or not np.nan_to_num(values).any():
        return in_base_unit(values, column)
    if unit := _nearest(counted_ratio(table, time_s, values), _CURRENT_UNITS):
        table.notes.append(f"{column.name!r} has no unit; the charge counter shows it is {unit}.")
        return values * _CURRENT_UNITS[unit]
    if (largest := np.nanmax(abs(values))) > _LARGEST_UNLABELLED_A:
        raise table.error(
            f"{column.name!r} has no unit, and reaches {largest:g}, which may be A or mA",
            f"Give {option('units', {'current': 'A'})} or {option('units', {'current': 'mA'})}.",
        )
    _note_assumed(table, "current", column, "A")
    return values


def seconds(table: LogTable, role: str, dates_s: Floats | None, is_given: bool) -> Floats:
    """Return an elapsed time. Dates, or else the charge counter, tell a missing unit."""
    column, form, (values, *_) = table.clocks[role]
    if form is not Form.NUMBER:
        return values
    by_dates = _nearest(_date_ratio(values, dates_s), _TIME_UNITS)
    if column.unit and column.unit_key != CLOCK:
        if by_dates and not is_given and _TIME_UNITS[by_dates] != column.unit.scale:
            raise table.error(
                f"{column.name!r} should be in {column.unit_key}, but the dates show {by_dates}",
                f"Give the right one with {option('units', {role: 'UNIT'})}.",
            )
        return in_base_unit(values, column)
    current = table.header.roles["current"]
    current_a = in_base_unit(table.numbers[current.position], current)
    ratio = counted_ratio(table, values, current_a)
    # With neither unit known, a thousandfold is the current's.
    units = _TIME_UNITS if current.unit else {u: _TIME_UNITS[u] for u in ("s", "min", "h")}
    if unit := by_dates or _nearest(ratio, units):
        evidence = "the dates show" if by_dates else "the charge counter shows"
        table.notes.append(f"{column.name!r} has no unit; {evidence} it is {unit}.")
        return values * _TIME_UNITS[unit]
    if values[0] > 1e8 and (epoch_s := calendar_seconds(table.clocks[role])) is not None:
        table.notes.append(f"{column.name!r} has no unit, and was taken as Unix time.")
        return epoch_s - float(epoch_s[0])
    if len(values) > 1 and _may_be_day_numbers(values) and np.median(np.diff(values)) < 0.01:
        raise table.error(
            f"{column.name!r} has no unit, and may hold dates as day numbers, or seconds",
            f"Give {option('units', {role: 'd'})} for the first, "
            f"or {option('units', {role: 's'})} for the second.",
        )
    if table.header.maker is not PLAIN or column.unit_key == CLOCK:
        raise table.error(
            f"{column.name!r} has no unit, and nothing in the file shows it",
            f"Give it with {option('units', {role: 's'})}, or ms, min, h or d.",
        )
    _note_assumed(table, role, column, "s")
    return values


def calendar_seconds(clock: Timestamps) -> Floats | None:
    """Return dates, Unix times or a spreadsheet's day numbers as seconds since 1970."""
    values = clock.readings[0]
    if clock.form is Form.DURATION or np.isnan(values).all():
        return None
    if clock.form is Form.DATE:
        return values
    first = values[np.isfinite(values).argmax()]
    for scale in (1, 1e-3, 1e-6, 1e-9):
        if 6e8 < first * scale < 4e9:
            return values * scale
    if _may_be_day_numbers(values) and "stamp" not in clock.column.name.lower():
        days: Floats = values - _MATLAB_DAY_0 * (first > 1e5)
        return np.round((days - 25_569) * 86_400, 3)
    return None


def _may_be_day_numbers(values: Floats) -> bool:
    first = values[np.isfinite(values).argmax()]
    return bool(
        32_000 < first - _MATLAB_DAY_0 * (first > 1e5) < 73_000
        and np.nanmax(values) - first < 2_000
    )


def cell_temperature(table: LogTable) -> tuple[Column, Floats] | None:
    """Return the first sensor that was plugged in."""
    for column in table.header.thermometers:
        values = table.numbers.get(column.position)
        if values is None or np.isnan(values).all():
            continue
        if len(table.header.thermometers) > 1 and not np.nan_to_num(values).any():
            continue
        if not column.unit and 200 < np.nanmedian(values) < 400:
            _note_assumed(table, "temperature", column, "K")
            column = column._replace(unit_key="k")
        elif not column.unit and table.header.maker is PLAIN:
            _note_assumed(table, "temperature", column, "C")
        degrees = in_base_unit(values, column)
        if _SENSOR_RANGE_C[0] < np.nanmedian(degrees) < _SENSOR_RANGE_C[1]:
            return column, degrees
        table.notes.append(f"{column.name!r} is no temperature that a cell has, and was not used.")
    return None


def _date_ratio(values: Floats, dates_s: Floats | None) -> float | None:
    """Seconds by the dates for each unit of `values`, over stretches so that pauses drop out."""
    if dates_s is None:
        return None
    steps, date_steps = np.diff(values), np.diff(dates_s)
    forward = (steps > 0) & np.isfinite(date_steps)
    if not date_steps[forward].sum() >= 5:
        return None
    stretches = min(9, int(forward.sum()), int(np.count_nonzero(date_steps[forward]) / 5) + 1)
    pairs = zip(*(np.array_split(s[forward], stretches) for s in (date_steps, steps)), strict=True)
    return float(np.median([dated.sum() / counted.sum() for dated, counted in pairs]))


def _nearest(ratio: float | None, units: dict[str, float]) -> str | None:
    return next((name for name, scale in units.items() if 0.8 < (ratio or 0) / scale < 1.25), None)


def _note_assumed(table: LogTable, role: str, column: Column, unit: str) -> None:
    table.notes.append(
        f"{column.name!r} has no unit, and was taken as {unit}. "
        f"If not, give {option('units', {role: 'UNIT'})}."
    )
