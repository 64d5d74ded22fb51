"""Choosing what to read from a file: how its text splits, or which of its sheets hold the log."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from cellbench.errors import InputError, suggest
from cellbench.filekinds import MATLAB
from cellbench.loghints import Hints
from cellbench.logs.detection.foreign import refuse_foreign
from cellbench.logs.detection.header import (
    Header,
    closest_header,
    find_header,
    has_readings,
    heads_numbers,
    is_number,
)
from cellbench.logs.detection.numbers import NumberParser
from cellbench.logs.detection.timestamps import ClockColumn
from cellbench.logs.formats.binary import head_of, kind_of, read_sheets
from cellbench.logs.formats.delimited import TextFile
from cellbench.logs.formats.sheet import Sheet
from cellbench.options import option, option_name

_SUMMARY = re.compile(r"statis|summary|^(cycle|step)s?(_|$)|统计|循环|工步", re.IGNORECASE)
_RECORDS = re.compile(r"record|detail_|记录", re.IGNORECASE)
_CHANNEL = re.compile(r"channel[ _]?(\d+(?:-\d+)?)", re.IGNORECASE)
_BITRODE_MODES = ("REST", "CHRG", "DCHG")
_BITRODE_COLUMNS = {"time": 2, "step": 7, "current": 9, "voltage": 10}
_USUAL_UNITS = {"time": "s", "current": "A", "voltage": "V"}


class Part(NamedTuple):
    sheet: Sheet
    header: Header
    beside: Sequence[Sheet] = ()  # with the first part: the workbook's other sheets


def find_parts(file: TextFile, hints: Hints) -> list[Part]:
    """Return the sheets that make up the log, in order. They have the same columns."""
    kind = kind_of(file.path)
    if kind is MATLAB:
        from cellbench.logs.detection.matlab_search import read_matlab

        return _choose(
            [read_matlab(file.path, hints, file.notes)], replace(hints, sheet=None), file
        )
    if (found := read_sheets(file.path, file.notes)) is not None:
        sheets = list(found)
        first, *rest = parts = _choose(sheets, hints, file)
        others = [sheet for sheet in sheets if all(sheet is not part.sheet for part in parts)]
        return [first._replace(beside=others), *rest]
    # A Gamry file's settings and its row of units can pass for a header.
    if kind or (not hints.columns and head_of(file.path).startswith(b"EXPLAIN")):
        refuse_foreign(file.path)
    try:
        part = _in_text(file, hints)
    except InputError:
        refuse_foreign(file.path)
        raise
    if hints.sheet:
        file.notes.append(f"This is no workbook, so {option_name('sheet')} had no effect.")
    return [part]


def _in_text(file: TextFile, hints: Hints) -> Part:
    tried: list[Sheet] = []
    for sheet in file.readings():
        header = find_header(sheet.top, hints, file.path)
        # With the wrong separator, a remark such as "time, current, voltage" looks like a header.
        if header and (has_readings(sheet.top, header) or not any(map(_has_table, tried))):
            return Part(sheet, header)
        tried.append(sheet)
    raise _no_header(tried, hints, file.path)


def _has_table(sheet: Sheet) -> bool:
    return any(heads_numbers(sheet.top, index) for index in range(len(sheet.top)))


def _choose(sheets: list[Sheet], hints: Hints, file: TextFile) -> list[Part]:
    if hints.sheet is not None:
        names = [sheet.name.strip().casefold() for sheet in sheets]
        if (wanted := hints.sheet.strip().casefold()) not in names:
            remedy = suggest(hints.sheet, (sheet.name for sheet in sheets))
            raise InputError(f"there is no sheet {hints.sheet[:60]!r}", remedy, file.path)
        sheets = sheets[names.index(wanted) :]
    logs: list[list[Part]] = []
    for sheet in sheets:
        is_wanted = hints.sheet is not None and sheet is sheets[0]
        if _SUMMARY.search(sheet.name) and len(sheets) > 1 and not is_wanted:
            continue
        header = find_header(sheet.top, hints, file.path)
        if is_wanted and header is None:
            raise _no_header([sheet], hints, file.path)
        for parts in reversed(logs):
            if part := _continuation(parts, sheet, header):
                parts.append(part)
                break
        else:
            if header and (is_wanted or len(sheets) == 1 or _has_rows(sheet, header)):
                logs.append([Part(sheet, header)])
    if hints.sheet is None:
        # Neware's test plan has a time, a voltage and a current too.
        logs = [parts for parts in logs if _RECORDS.match(parts[0].sheet.name)] or logs
    if not logs:
        raise _no_header(sheets, hints, file.path)
    if len(logs) > 1 and hints.sheet is None:
        raise InputError(
            f"the workbook holds {len(logs)} logs, which start on the sheets "
            + ", ".join(repr(parts[0].sheet.name) for parts in logs[:20]),
            f"Choose one with {option('sheet', 'NAME')}.",
            file.path,
        )
    if len(logs[0]) > 1:
        file.notes.append(f"Joined the sheets {', '.join(repr(p.sheet.name) for p in logs[0])}.")
    return logs[0]


def _has_rows(sheet: Sheet, header: Header) -> bool:
    # Parquet's top is its names alone, and it has one sheet.
    return any(any(map(is_number, row)) for row in sheet.top[header.skip :])


def _continuation(parts: list[Part], sheet: Sheet, header: Header | None) -> Part | None:
    first, last = parts[0], parts[-1]
    if _CHANNEL.findall(first.sheet.name) != _CHANNEL.findall(sheet.name):
        return None
    if header is None or not header.line:
        is_numbered = re.fullmatch(re.escape(first.sheet.name) + r"[ _(.-]+\d+\)?", sheet.name)
        if not (is_numbered and sheet.top and sum(map(is_number, sheet.top[0])) >= 2):
            return None
        header = replace(first.header, skip=0)
    elif header.roles != first.header.roles:
        return None
    part = Part(sheet, header)
    earlier, later = _times(last), _times(part)
    return part if earlier and later and later[0] >= earlier[-1] and later[0] > earlier[0] else None


def _times(part: Part) -> list[float]:
    """The first rows' times, fit only for telling earlier from later."""
    roles = part.header.roles
    column = roles.get("time") or roles.get("date")
    if column is None:
        return []
    rows = part.sheet.top[part.header.skip :]
    texts = [row[column.position] for row in rows if len(row) > column.position]
    clock = ClockColumn(column, NumberParser(None))
    clock.add(pl.Series(texts, dtype=pl.String))
    values = clock.finish(None).readings[0]
    return list(values[np.isfinite(values)])


def _no_header(sheets: Iterable[Sheet], hints: Hints, path: Path) -> InputError:
    sheets = list(sheets)
    found = [(sheet, near) for sheet in sheets if (near := closest_header(sheet.top, hints))]
    best = min(
        found,
        key=lambda item: (not heads_numbers(item[0].top, item[1][0]), len(item[1][1])),
        default=None,
    )
    if best is None or len(best[1][1]) == 3:
        for sheet in sheets:
            index, row = next(((n, row) for n, row in enumerate(sheet.top) if any(row)), (0, []))
            if sum(map(is_number, row)) >= 3:
                return _headerless(row, index + 1, path)
    if best is None:
        remedy = "A log has a header such as 'time_s,current_a,voltage_v', and rows below it."
        return InputError("no table was found", remedy, path)
    sheet, (index, lacking) = best
    place = f" of sheet {sheet.name!r}" if sheet.name else ""
    if not lacking:
        remedy = f"If that is the log, choose it with {option('sheet', 'NAME')}."
        return InputError(f"the table{place} is a summary, or has no rows", remedy, path)
    asked = [
        f"{role} ({hints.columns[role][:40]!r})" if role in hints.columns else role
        for role in lacking
    ]
    return InputError(
        f"no column{place} is known as the {' or the '.join(asked)}; "
        f"this line has {_listed(sheet.top[index])}",
        f"Give a name or a number with {option('columns', dict.fromkeys(lacking, 'NAME'))}, "
        f"and a unit that the name lacks with {option('units', {lacking[-1]: 'UNIT'})}.",
        path,
        index + 1,
    )


def _headerless(row: list[str], line: int, path: Path) -> InputError:
    remedy = f"Number the columns with {option('columns', dict.fromkeys(_USUAL_UNITS, 'N'))}"
    if len(row) > 13 and row[13].upper() in _BITRODE_MODES:
        remedy = (
            f"It is laid out as Bitrode's exports are: give {option('columns', _BITRODE_COLUMNS)}"
        )
    return InputError(
        f"the table has no header; its first row has {_listed(row)}",
        f"{remedy}, and the units with {option('units', _USUAL_UNITS)}.",
        path,
        line,
    )


def _listed(row: list[str]) -> str:
    fields = [f"{number}: {field[:30]!r}" for number, field in enumerate(row, 1) if field]
    return ", ".join(fields[:30]) + ", ..." * (len(fields) > 30)
