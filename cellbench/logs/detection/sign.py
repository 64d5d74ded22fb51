"""Making charge positive, by the mode column, the counters and the voltage's response."""

import re

import numpy as np

from cellbench.loghints import Direction
from cellbench.logs.detection.column_names import BDF, CHARGING, DISCHARGING, PLAIN, RESTING
from cellbench.logs.detection.counters import counted_directions
from cellbench.logs.detection.table import LogTable
from cellbench.logs.log import Floats, Log, held
from cellbench.logs.plausibility import (
    looks_unsigned,
    may_be_relaxing,
    sign_by_steps,
    sign_by_trend,
    sign_remedy,
    wrong_sign,
)
from cellbench.options import option

_CLEAR_SHARE = 0.8


def signed_current(table: LogTable, log: Log, positive: Direction | None) -> Floats:
    """`log` has the current as the file gives it."""
    current_a, maker = log.current_a, table.header.maker
    if not current_a.any():
        return current_a
    directions, evidence = _directions(table)
    charging, discharging = (_lean(current_a[directions == way]) for way in (1, -1))
    largest_a = abs(current_a).max()
    is_one_signed = min(current_a.max(), -current_a.min()) < 0.02 * largest_a
    is_unsigned = is_one_signed and charging == discharging != 0
    if is_unsigned or (positive is None and is_one_signed and (charging, discharging) == (0, 1)):
        table.notes.append(f"The current has no sign; it was taken from {evidence}.")
        return _checked(
            table, log, np.where(directions != 0, directions * abs(current_a), current_a)
        )
    if positive is not None:
        sign = 1 if positive is Direction.CHARGE else -1
        if sign_by_steps(log) == -sign:
            given = option("positive", positive)
            table.notes.append(f"The voltage's response contradicts {given}.")
        return sign * current_a + 0.0
    by_mode = int(np.sign(charging - discharging))
    if not by_mode and is_one_signed and current_a.sum() > 0 and looks_unsigned(log):
        raise table.error(
            "the current never changes its sign, yet the voltage shows both charge and discharge",
            f"Name a column that tells them apart with {option('columns', {'mode': 'NAME'})}. "
            f"If the sign is right as it is, give {option('positive', 'charge')}.",
        )
    by_steps = sign_by_steps(log)
    if by_steps > 0 > by_mode:
        raise table.error(
            f"a positive current charges by the voltage's response, but discharges by {evidence}",
            f"If the voltage is right, give {option('positive', 'charge')}.",
        )
    if by_steps * by_mode < 0 or (maker is not PLAIN and by_steps < 0 and not by_mode):
        raise wrong_sign(log)
    sign = by_mode or by_steps or (0 if maker is BDF else sign_by_trend(log))
    if sign < 0 and not (by_mode or by_steps) and may_be_relaxing(log):
        table.notes.append(
            "The voltage drifts against the current, as it may after an earlier load; positive "
            f"was taken to charge. {sign_remedy()}"
        )
        return current_a
    if sign < 0 and not by_mode and maker is not PLAIN:
        raise wrong_sign(log)
    if sign < 0:
        table.notes.append(
            f"Discharge is positive here, by {evidence if by_mode else 'the voltage'}, so the "
            f"current was turned round. To keep it as it is, give {option('positive', 'charge')}."
        )
        return 0.0 - current_a
    if not sign and maker is PLAIN:
        table.notes.append(
            f"Nothing shows the current's sign; positive was taken to charge. {sign_remedy()}"
        )
    return current_a


def _checked(table: LogTable, log: Log, current_a: Floats) -> Floats:
    if sign_by_steps(Log(log.source, log.time_s, current_a, log.voltage_v, series=log.series)) < 0:
        raise table.error(
            "the voltage falls where the file says charge, and rises where it says discharge",
            "Name the right columns with "
            f"{option('columns', {'mode': 'NAME', 'voltage': 'NAME'})}.",
        )
    return current_a + 0.0


def _directions(table: LogTable) -> tuple[Floats, str]:
    """Return 1 for charge, -1 for discharge and 0 for neither, and what says so."""
    if table.modes is not None:
        by_name = np.array([_direction(name.lower()) for name in table.modes.names])
        if np.nan_to_num(by_name).any():
            # A row such as Maccor's end of test still carries the current of the step before.
            directions = held(np.append(0, by_name[table.modes.codes]))[1:]
            column = table.header.roles.get("mode")
            return directions, repr(column.name) if column else "the lines above the table"
    counted = counted_directions(table)
    if counted is None or not counted.any():
        return np.zeros(len(table.lines)), ""
    # A step's first row, and a coarse counter's next few, have counted nothing yet.
    return held(np.where(counted == 0, np.nan, counted)[::-1])[::-1], "the charge counters"


def _direction(mode: str) -> float:
    meanings = ((DISCHARGING, -1.0), (CHARGING, 1.0), (RESTING, 0.0))
    return next((way for pattern, way in meanings if re.search(pattern, mode)), np.nan)


def _lean(current_a: Floats) -> int:
    """Return the sign that nearly all of this current has, or 0."""
    total = current_a.sum()
    return int(np.sign(total)) if abs(total) > _CLEAR_SHARE * abs(current_a).sum() else 0
