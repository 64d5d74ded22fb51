"""A table's columns as the Battery Data Format's quantities."""

import re
from dataclasses import replace

import numpy as np

from cellbench.errors import InputError
from cellbench.loghints import Hints
from cellbench.logs import labels
from cellbench.logs.detection import scales
from cellbench.logs.detection.column_names import BDF, GAMRY, PEC
from cellbench.logs.detection.counters import read_counter
from cellbench.logs.detection.sign import signed_current
from cellbench.logs.detection.table import LogTable
from cellbench.logs.detection.timeline import elapsed_time, step_starts
from cellbench.logs.detection.timestamps import Form
from cellbench.logs.detection.units import UNITS, name_key, split_name
from cellbench.logs.detection.zketech import with_listed_modes
from cellbench.logs.facts import COLUMNS
from cellbench.logs.log import Flags, Floats, Log, Words, held
from cellbench.logs.plausibility import check_sign
from cellbench.options import option

_SHORTEST_GAP_S = 1.0
_COUNTERS = {"charge": labels.NET_CAPACITY, "energy": labels.NET_ENERGY}
_TOTALS = {
    "charge": (labels.CHARGING_CAPACITY, labels.DISCHARGING_CAPACITY),
    "energy": (labels.CHARGING_ENERGY, labels.DISCHARGING_ENERGY),
}
_NO_READING = (0, -999, -9999, -99999)
_READABLE_C = (-100.0, 1500.0)  # a thermal runaway stays within this
_LEAST_CELL_V = 0.8
_CELL_KEYS = {"cell", "cellid", "channel", "channelid", "battery", "batteryid", "slot"}
_GAMRY_MODES = {"PWR800_CHARGE": "Charge", "PWR800_DISCHARGE": "Discharge"}


def interpret(table: LogTable, hints: Hints, run: dict[str, object] | None) -> Log:
    _refuse_several_cells(table)
    starts = step_starts(table)
    time_s = elapsed_time(table, starts, hints)
    if run is None:
        _forget_placeholders(table)
    voltage_v = scales.volts(table, run is not None or "voltage" in hints.units)
    read_a = scales.amperes(table, time_s)
    log = Log(table.path, time_s, _held_where_unknown(table, read_a), voltage_v, notes=table.notes)
    listed = with_listed_modes(table, time_s, log.current_a, voltage_v, hints)
    if listed is not table:
        table, starts = listed, step_starts(listed)
    # Rows that a logging period kept are too few to judge the sign or the counters by.
    is_converted_run = COLUMNS["has_period"] in table.header.names
    if (run is None and not is_converted_run) or hints.positive:
        log = replace(
            log, current_a=signed_current(_with_gamry_mode(table, log), log, hints.positive)
        )
    elif run is not None:
        _check_recorded_sign(log, run)
    if (unknown := np.isnan(voltage_v)).any():
        table.notes.append(f"The voltage is unknown in {table.count(unknown)}.")
    if np.fmax.reduce(voltage_v) < -_LEAST_CELL_V:
        table.notes.append(
            "The voltage is negative throughout. If the leads were reversed, so is the current."
        )
    _refuse_half_cell(table, hints)

    known_a = (
        np.where(np.isnan(read_a), np.nan, log.current_a)
        if np.isnan(read_a).any()
        else log.current_a
    )
    columns = {labels.TIME: time_s, labels.VOLTAGE: voltage_v, labels.CURRENT: known_a}
    used = {table.header.roles[role].position for role in ("voltage", "current")}
    columns |= _clocks(table) | _counts(table, starts, run is not None, used)
    columns |= _temperatures(table, used, run is not None)
    totals: dict[str, Floats] = {}
    for role, label in _COUNTERS.items():
        counter = table.values(role)
        if (
            run is None
            and not is_converted_run
            and table.header.roles.keys() & {role, f"{role}_in"}
        ):
            rate = log.current_a if role == "charge" else log.current_a * voltage_v
            counted = read_counter(table, role, rate, time_s, starts)
            counter = counted.net if counted else None
            if counted and counted.totals:
                totals |= zip(_TOTALS[role], counted.totals, strict=True)
        if counter is not None:
            columns[label] = counter
            if role in table.header.roles and table.header.maker is BDF:
                column = table.header.roles[role]
                used |= (
                    {column.position} if split_name(column.name).key.startswith("net") else set()
                )
    columns |= {name: v for name, v in _others(table, used).items() if name not in columns}
    if run is None:
        columns = _with_totals(columns, totals)
    best_first = [labels.TEMPERATURE, labels.AMBIENT_TEMPERATURE]
    if labels.TEMPERATURE in columns and "temperature" not in hints.columns:
        best_first.insert(0, labels.MEAN_TEMPERATURE)  # what the estimators are given live
    temperatures = map(columns.get, best_first)
    return replace(
        log,
        current_a=_none_over_gaps(table, log, columns.get(labels.NET_CAPACITY)),
        temperature_c=next(
            (t for t in temperatures if t is not None and not np.isnan(t).all()), None
        ),
        columns=columns,
        step_types=table.modes,
        run=run,
    )


def _refuse_several_cells(table: LogTable) -> None:
    """Their rows may follow one another, as PEC's do, or take turns."""
    readings = {column.position for column in table.header.roles.values()}
    for position, values in table.numbers.items():
        name = table.header.names[position]
        if position in readings or name_key(name) not in _CELL_KEYS:
            continue
        changes = np.diff(numbers := held(values)) != 0
        takes_turns = changes.mean() > 0.5 if len(changes) > 3 else False
        is_number = (numbers % 1 == 0).all() and numbers.max() < 1000
        if is_number and changes.any() and (takes_turns or table.header.maker is PEC):
            raise table.error(
                f"{name!r} has several values, so the rows are of more than one cell",
                "Export each cell to a file of its own.",
                int(changes.argmax()) + 1,
            )


def _with_gamry_mode(table: LogTable, log: Log) -> LogTable:
    """The file of a single step names its direction in the title."""
    tag = next((row[1] for row in table.titles if len(row) > 1 and row[0] == "TAG"), "")
    is_one_way = log.current_a.min() >= 0 or log.current_a.max() <= 0
    if table.header.maker is not GAMRY or tag not in _GAMRY_MODES or not is_one_way:
        return table
    return replace(table, modes=Words([_GAMRY_MODES[tag]], np.zeros(len(log.time_s), np.int16)))


def _forget_placeholders(table: LogTable) -> None:
    """Loggers write 0 for a voltage that they did not measure. A half cell nears 0 V by degrees."""
    column = table.header.roles["voltage"]
    values = table.numbers[column.position]
    suspect = np.isin(values, _NO_READING)
    if not suspect.any():
        return
    edges = np.flatnonzero(np.diff(suspect, prepend=False, append=False)).reshape(-1, 2)
    padded = abs(np.concatenate([[np.nan], values, [np.nan]]))
    nearest = np.fmin(padded[edges[:, 0]], padded[edges[:, 1] + 1])
    is_gradual = nearest < 0.1 * np.fmax.reduce(np.where(suspect, np.nan, abs(values)))
    suspect[suspect] = np.repeat(~is_gradual, edges[:, 1] - edges[:, 0])
    if suspect.any():
        shown = values[suspect.argmax()]
        table.notes.append(
            f"{column.name!r} is exactly {shown:g} in {table.count(suspect)}, which is no reading."
        )
        values[suspect] = np.nan


def _with_totals(columns: dict[str, Floats], totals: dict[str, Floats]) -> dict[str, Floats]:
    """A column that has such a label already keeps it only if it never starts again."""
    for label in (*_TOTALS["charge"], *_TOTALS["energy"]):
        if label in columns and label not in totals and (np.diff(held(columns[label])) < 0).any():
            del columns[label]
    return columns | totals


def _check_recorded_sign(log: Log, run: dict[str, object]) -> None:
    try:
        check_sign(log)
    except InputError as ambiguity:
        # A test checks the sign as it runs, and the record of one that tripped must still open.
        if not run.get("profile"):
            raise
        log.notes.append(f"{ambiguity.cause.capitalize()}.")


def _refuse_half_cell(table: LogTable, hints: Hints) -> None:
    name = table.header.roles["voltage"].name
    keys = {split_name(written).key.removeprefix("mean") for written in table.header.names}
    if (
        split_name(name).key in ("ewe", "meanewe")
        and "ece" in keys
        and "voltage" not in hints.columns
    ):
        raise table.error(
            f"beside Ece, {name!r} is one electrode's potential and not the cell's voltage",
            f"Export Ewe-Ece too, or give {option('columns', {'voltage': name})} to use it anyway.",
        )


def _held_where_unknown(table: LogTable, current_a: Floats) -> Floats:
    unknown = np.isnan(current_a)
    if unknown.all():
        name = table.header.roles["current"].name
        raise table.error(f"{name!r} has no values", "Export the log with it.")
    if not unknown.any():
        return current_a
    table.notes.append(
        f"The current is unknown in {table.count(unknown)}; the one before was used."
    )
    return held(np.append(0, current_a))[1:]


def _none_over_gaps(table: LogTable, log: Log, counter_ah: Floats | None) -> Floats:
    """A row's current stands for the interval before it, unless the counter skipped that."""
    if counter_ah is None or len(counter_ah) < 2:
        return log.current_a
    interval_s = log.interval_s
    if interval_s.max() <= _SHORTEST_GAP_S:
        return log.current_a
    before_s = np.minimum(np.roll(interval_s, 1), np.roll(interval_s, 2))
    before_s[:2] = 0
    is_long = interval_s > np.maximum(_SHORTEST_GAP_S, 2 * before_s)
    steps_ah, size_a = abs(np.diff(counter_ah, prepend=np.nan)), abs(log.current_a)
    missed_ah = size_a * interval_s / 3600
    exceeds_rounding = missed_ah > 2 * steps_ah[steps_ah > 0].min(initial=np.inf)
    # Cyclers do not count a sensor's offset at rest.
    matters = size_a > 0.01 * np.maximum.accumulate(size_a)
    matters |= missed_ah > 1e-3 * np.fmax.accumulate(abs(counter_ah - counter_ah[0]))
    # A cycler that was paused has still counted the one interval before or after.
    is_paused = (interval_s > 100 * before_s) & (steps_ah < 2 * size_a * before_s / 3600)
    gaps = is_long & ((steps_ah == 0) | is_paused) & exceeds_rounding & matters
    if not gaps.any():
        return log.current_a
    table.notes.append(f"By the charge counter, no current flowed in a gap: {table.count(gaps)}.")
    return np.where(gaps, 0.0, log.current_a)


def _clocks(table: LogTable) -> dict[str, Floats]:
    """A written date gives no Unix time, since its time zone is seldom known."""
    columns = {}
    if (date := table.clocks.get("date")) and date.form is Form.NUMBER:
        if split_name(date.column.name) in (("unixtime", "s"), ("unixtime", "second")):
            columns[labels.UNIX_TIME] = date.readings[0]
        elif date.readings[0][0] > 1e8 and (unix_s := scales.calendar_seconds(date)) is not None:
            columns[labels.UNIX_TIME] = unix_s
    if step := table.clocks.get("step_time"):
        if step.form is Form.DURATION:
            columns[labels.STEP_TIME] = step.readings[0]
        elif step.form is Form.NUMBER and step.column.unit:
            columns[labels.STEP_TIME] = scales.in_base_unit(step.readings[0], step.column)
    return columns


def _counts(
    table: LogTable, starts: Flags | None, is_record: bool, used: set[int]
) -> dict[str, Floats]:
    columns, roles = {}, table.header.roles
    if (cycles := table.values("cycle")) is not None:
        columns[labels.CYCLE_COUNT] = cycles
        used.add(roles["cycle"].position)
    steps = table.values("step")
    if steps is not None and split_name(roles["step"].name).key == "stepcount":
        used.add(roles["step"].position)
        if is_record or (np.diff(held(steps)) >= 0).all():
            return columns | {labels.STEP_COUNT: steps}
    if starts is not None:
        columns[labels.STEP_COUNT] = np.cumsum(starts, dtype=np.float64) + 1
    return columns


def _temperatures(table: LogTable, used: set[int], is_record: bool) -> dict[str, Floats]:
    columns = {}
    if found := scales.cell_temperature(table):
        used.add(found[0].position)
        columns[labels.TEMPERATURE] = found[1]
    if (ambient := table.values("ambient")) is not None:
        column = table.header.roles["ambient"]
        used.add(column.position)
        columns[labels.AMBIENT_TEMPERATURE] = scales.in_base_unit(ambient, column)
    for label, degrees in () if is_record else columns.items():
        if (void := (degrees < _READABLE_C[0]) | (degrees > _READABLE_C[1])).any():
            shown = f"{degrees[void.argmax()]:g} in {table.count(void)}"
            table.notes.append(f"'{label}' is a value such as {shown}, which is no reading.")
            columns[label] = np.where(void, np.nan, degrees)
    return columns


def _others(table: LogTable, used: set[int]) -> dict[str, Floats]:
    """Every further numeric column keeps its name, unless that is a label that it did not earn."""
    columns: dict[str, Floats] = {}
    for position, values in table.numbers.items():
        written = table.header.names[position]
        if position in used or not written:
            continue
        if table.header.maker is not BDF and np.isnan(values).all():
            continue
        key, unit_key = split_name(written)
        unit = UNITS.get(unit_key)
        if (cell := re.fullmatch(r"cell(\d{1,4})voltage", key)) and unit and unit.base == "V":
            columns.setdefault(labels.cell_voltage(int(cell[1])), values * unit.scale)
        elif written not in (*_COUNTERS.values(), labels.TEMPERATURE) or np.isnan(values).all():
            columns.setdefault(written, values)
    return columns
