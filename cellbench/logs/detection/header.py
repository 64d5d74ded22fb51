"""Finding a table's header, and the role and unit of each column."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from cellbench.errors import InputError, suggest
from cellbench.loghints import Hints
from cellbench.logs import labels
from cellbench.logs.detection.column_names import BDF, GAMRY, MAKERS, PLAIN, ROLES, Maker
from cellbench.logs.detection.units import UNITS, Name, name_key, split_name, unit_key
from cellbench.options import option, option_name
from cellbench.units import Unit

CLOCKS = ("time", "step_time", "date")

_MAX_NAMES_TRIED = 30_000
_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,:]*(?:[eE][-+]?\d+)?")
_SENSOR_GROUP = re.compile(r"^T\d$")  # may stand in place of a thermometer's unit
_BDF_NAMES = {
    "time": (labels.TIME, "test_time_second"),
    "voltage": (labels.VOLTAGE, "voltage_volt"),
    "current": (labels.CURRENT, "current_ampere"),
}
_EXAMPLE_UNITS = {
    "s": "ms, s, min, h or d",
    "A": "uA, mA or A",
    "V": "mV or V",
    "Ah": "mAh or Ah",
    "Wh": "mWh or Wh",
    "degC": "C, F or K",
    "1": "1",
}
_RANKS = {
    role: {name: rank for rank, name in reversed(list(enumerate(ROLES[role].names)))}
    for role in ROLES
}
_KEYS = {name.removesuffix("!") for role in ROLES.values() for name in role.names}


class Column(NamedTuple):
    position: int
    name: str
    unit_key: str  # empty where nothing says

    @property
    def unit(self) -> Unit | None:
        return UNITS.get(self.unit_key)


@dataclass(frozen=True)
class Header:
    line: int  # 0 for a table that has none
    skip: int  # the rows above the data
    names: list[str]
    roles: dict[str, Column]
    thermometers: list[Column]  # every column that may be the cell's temperature, the best first
    maker: Maker
    indent: int  # Neware indents its records below rows that sum up each cycle and step

    @property
    def is_labview(self) -> bool:
        return self.names[0].startswith("X_Value")


class _Match(NamedTuple):
    rank: float
    column: Column


def check_hints(hints: Hints) -> None:
    for name, roles in (("columns", hints.columns), ("units", hints.units)):
        for role in roles.keys() - ROLES.keys():
            raise InputError(f"{option_name(name)} has no role {role[:40]!r}", suggest(role, ROLES))
    for role, written in hints.units.items():
        base, unit = ROLES[role].base_unit, UNITS.get(unit_key(written))
        if unit is None or unit.base != base:
            cause = f"{option_name('units')}: {written[:40]!r} is no unit of {role}"
            raise InputError(cause, f"Write {_EXAMPLE_UNITS[base]}.")


def find_header(top: list[list[str]], hints: Hints, path: Path) -> Header | None:
    """Return the first row that names a time, a voltage and a current."""
    numbered = [_position(hints.columns.get(role, "")) for role in ("voltage", "current")]
    if None not in numbered and (start := _first_data_row(top, numbered)) is not None:
        above = [n for n in range(start) if any(top[n])][-2:]
        if len(above) == 2 and not _is_unit_row(top[above[1]]):
            del above[0]
        if not above or not all(_field(top[above[0]], position) for position in numbered):
            return _header([""] * len(top[start]), 0, start, top, hints, path)
        return _header_at(above[0], top, hints, path)
    found, first_data_row = None, len(top)
    for index in _rows_of_words(top):
        if index > first_data_row:
            break
        if found and index < found.skip:
            continue
        # A title may list the channels too. The header is the one that the numbers stand under.
        if found and not (
            heads_numbers(top, index) and not _lacking(_matches(top[index], hints)[0])
        ):
            continue
        header = _header_at(index, top, hints, path)
        if header and not (found and _reading_places(found) == _reading_places(header)):
            found = header
            first_data_row = header.skip + (
                _first_data_row(top[header.skip :], _reading_places(header)) or 0
            )
    return found


def has_readings(top: list[list[str]], header: Header) -> bool:
    return _first_data_row(top[header.skip :], _reading_places(header)) is not None


def heads_numbers(top: list[list[str]], index: int) -> bool:
    """Tell whether this is a row of words, and the next one, units apart, has a table's numbers."""
    below = [row for row in top[index + 1 : index + 6] if any(row)]
    below = below[1:] if below and _is_unit_row(below[0]) else below
    is_words = sum(map(bool, top[index])) >= 3 and not any(map(is_number, top[index]))
    return is_words and bool(below) and sum(map(is_number, below[0])) >= 3


def thermometers_in(names: list[str]) -> list[Column]:
    return [match.column for match in _matches(names, Hints())[0].get("temperature", [])]


def _reading_places(header: Header) -> list[int | None]:
    return [header.roles[role].position for role in ("voltage", "current")]


def closest_header(top: list[list[str]], hints: Hints) -> tuple[int, list[str]] | None:
    """Return the index of the row most like a header, and the roles that it lacks."""
    rows = [(index, _lacking(_matches(top[index], hints)[0])) for index in _rows_of_words(top)]
    return min(
        rows,
        key=lambda row: (not heads_numbers(top, row[0]), len(row[1]), -len(top[row[0]])),
        default=None,
    )


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def _rows_of_words(top: list[list[str]]) -> Iterator[int]:
    budget = _MAX_NAMES_TRIED
    for index, row in enumerate(top):
        words = sum(bool(field) and not is_number(field) for field in row)
        if words >= 2 and 2 * words > sum(map(bool, row)):
            yield index
            if (budget := budget - len(row)) < 0:
                return


def _position(given: str) -> int | None:
    return int(given) - 1 if re.fullmatch(r"[1-9][0-9]{0,5}", given) else None


def _field(row: list[str], position: int | None) -> str:
    return row[position] if position is not None and position < len(row) else ""


def _first_data_row(top: list[list[str]], positions: list[int | None]) -> int | None:
    rows = [n for n, row in enumerate(top) if all(is_number(_field(row, p)) for p in positions)]
    # A title's lines may hold numbers too, after a label such as LabVIEW's "Samples".
    unlabelled = [n for n in rows if not re.fullmatch(r"[^\W\d][\w .]*:?", top[n][0])]
    return next(iter(unlabelled if 2 * len(unlabelled) > len(rows) else rows), None)


def _is_unit_row(row: list[str]) -> bool:
    filled = [field for field in row if field.strip("-")]
    units = sum(unit_key(field) in UNITS or field[0] in "[(" for field in filled)
    return 2 * units >= len(filled) > 0 and not any(is_number(f) and f != "1" for f in filled)


def _header_at(index: int, top: list[list[str]], hints: Hints, path: Path) -> Header | None:
    names, skip = _with_labview_units(top, index), index + 1
    below = next((n for n in range(skip, min(skip + 3, len(top))) if any(top[n])), None)
    if below is not None and _is_unit_row(top[below]) and not all(map(is_number, top[below])):
        units = [_field(top[below], n).strip("[]()- ") for n in range(len(names))]
        units = [_SENSOR_GROUP.sub("", unit) for unit in units]
        names = [
            f"{name} ({unit})" if unit and not split_name(name).unit else name
            for name, unit in zip(names, units, strict=True)
        ]
        skip = below + 1
    elif below is not None:
        names = list(names)
        for n, name in enumerate(names[1:]):
            if name.lower() == "units" and (unit := _field(top[below], n + 1)):
                names[n] += f" ({unit})"  # Maccor's auxiliary channels
    return _header(names, index + 1, skip, top, hints, path)


def _with_labview_units(top: list[list[str]], index: int) -> list[str]:
    """An .lvm file gives its channels' units in a row of the title."""
    if top[index][0] != "X_Value":
        return top[index]
    above = {row[0]: row for row in top[:index] if row}
    is_time = _field(above.get("X_Dimension", []), 1) == "Time"
    units = ["s" if is_time else "", *above.get("Y_Unit_Label", [""])[1:]]
    return [
        f"{name} ({unit})"
        if unit_key(unit := _field(units, n)) in UNITS and not split_name(name).unit
        else name
        for n, name in enumerate(top[index])
    ]


def _header(
    names: list[str], line: int, skip: int, top: list[list[str]], hints: Hints, path: Path
) -> Header | None:
    matches, maker = _matches(names, hints)
    if _lacking(matches):
        return None
    for role in hints.columns.keys() - matches.keys():
        given = hints.columns[role][:60]
        cause = f"there is no column {given!r} for {option('columns', {role: given})}"
        raise InputError(cause, suggest(hints.columns[role], filter(None, names)), path, line)
    for role in ("time", "voltage", "current"):
        if role in matches:
            _check_choice(role, matches[role], path, line)
    roles = {role: found[0].column for role, found in matches.items()}
    indent = next((n for n, name in enumerate(names) if name), 0)
    is_outline = line > 1 and any(any(row) and not any(row[:indent]) for row in top[skip:])
    if maker is GAMRY or any(column.position < indent for column in roles.values()):
        is_outline = False
    thermometers = [match.column for match in matches.get("temperature", [])]
    if {labels.TEMPERATURE, labels.MEAN_TEMPERATURE} <= set(names):
        del thermometers[1:]  # in a table of ours, no single sensor stands in for the hottest
    return Header(line, skip, names, roles, thermometers, maker, indent * is_outline)


def _lacking(matches: dict[str, list[_Match]]) -> list[str]:
    lacking = [role for role in ("voltage", "current") if role not in matches]
    return lacking if matches.keys() & CLOCKS else ["time", *lacking]


def _check_choice(role: str, found: list[_Match], path: Path, line: int) -> None:
    best = found[0].column
    for rank, rival in found[1:2]:
        # The same reading in two units leaves nothing to choose.
        if rank == found[0].rank and rival.unit == best.unit:
            raise InputError(
                f"more than one column may be the {role}: {best.name!r} and {rival.name!r}",
                f"Choose with {option('columns', {role: best.position + 1})} or "
                f"{option('columns', {role: rival.position + 1})}.",
                path,
                line,
            )
    base = ROLES[role].base_unit
    if best.unit_key and (best.unit is None or best.unit.base != base):
        raise InputError(
            f"the unit of {best.name[:60]!r} is not {_EXAMPLE_UNITS[base]}",
            f"Give it with {option('units', {role: 'UNIT'})}, "
            f"or name another column with {option('columns', {role: 'NAME'})}.",
            path,
            line,
        )


def _matches(written: list[str], hints: Hints) -> tuple[dict[str, list[_Match]], Maker]:
    """Return, for each role that has any, the columns that fit it, the best first."""
    names = [split_name(name) for name in written]
    maker = _maker(written, names)
    by_hand = {role: _named(given, written) for role, given in hints.columns.items()}
    taken = {position for positions in by_hand.values() for position in positions}
    known = [n for n, name in enumerate(names) if _may_have_role(name, written[n], maker)]
    matches = {}
    for role in ROLES:
        ranks: dict[int, float | None] = dict.fromkeys(by_hand.get(role, ()), 0.0)
        if role not in by_hand:
            free = (n for n in known if n not in taken)
            ranks = {n: _rank(role, names[n], written[n], maker) for n in free}
        found = []
        for n, rank in ranks.items():
            if rank is not None:
                unit = hints.units.get(role) or names[n].unit or maker.units.get(role, "")
                found.append(
                    _Match(rank, Column(n, written[n] or f"column {n + 1}", unit_key(unit)))
                )
        if found:
            matches[role] = sorted(found)
            taken.add(matches[role][0].column.position)
    return matches, maker


def _may_have_role(name: Name, written: str, maker: Maker) -> bool:
    """Spare the ranking of every word in a file that is no log."""
    is_listed = name.key in _KEYS or name.key in maker.names or name_key(written) in _KEYS
    return bool(written) and (is_listed or maker is BDF)


def _named(given: str, written: list[str]) -> list[int]:
    if (position := _position(given)) is not None:
        return [position] if position < len(written) else []
    key = name_key(given)
    return (
        [n for n, name in enumerate(written) if name == given]
        or [n for n, name in enumerate(written) if name.partition(" (")[0] == given]  # t, not T
        or [n for n, name in enumerate(written) if key and name_key(name) == key]
        or [n for n, name in enumerate(written) if key and split_name(name).key == key]
    )


def _maker(written: list[str], names: list[Name]) -> Maker:
    whole = set(map(name_key, written))
    if all(whole & set(map(name_key, spellings)) for spellings in _BDF_NAMES.values()):
        return BDF
    keys = {name.key for name in names}
    return next((m for m in MAKERS if any(set(sign.split()) <= keys for sign in m.signs)), PLAIN)


def _rank(role: str, name: Name, written: str, maker: Maker) -> float | None:
    """Lower is better, and None is no match."""
    ranks, unit = _RANKS[role], UNITS.get(name.unit)
    if name.key in maker.names:
        return len(ranks) if maker.names[name.key] == role else None
    if maker is BDF and name_key(written) in map(name_key, _BDF_NAMES.get(role, ())):
        return -1
    if unit and unit.base == ROLES[role].base_unit:
        return ranks.get(name.key, ranks.get(f"{name.key}!"))
    if name.unit and ROLES[role].base_unit == "1":
        return ranks.get(name_key(written))  # the C of Maccor's Cycle C is no unit
    rank = ranks.get(name.key)
    if rank is None:
        return None
    if not name.unit:
        # Beside t, T is the temperature. A name with a unit is surer than one without.
        return rank + (0.6 if written == "T" else 0.5)
    # A unit that we cannot use must lead to a question, and not to a lesser column.
    if role in ("time", "voltage", "current", "date") and len(name.key) > 2:
        return rank + 0.9
    return None
