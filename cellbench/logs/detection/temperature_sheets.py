"""Neware's workbooks keep their thermometers on sheets of their own, by record number."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from cellbench.loghints import Hints
from cellbench.logs.detection.header import thermometers_in
from cellbench.logs.detection.numbers import NumberParser
from cellbench.logs.detection.table import LogTable
from cellbench.logs.detection.units import name_key
from cellbench.logs.formats.sheet import Sheet
from cellbench.logs.log import Floats

_SHEET = re.compile(r"temp(?!late)|温度", re.IGNORECASE)
_CHANNEL = re.compile(r"_\d+_\d+_\d+")
_RECORD_KEYS = {"datapoint", "recordid", "recordindex", "recordnumber", "数据序号", "记录序号"}
_TITLE_ROWS = 5


def with_sheet_temperatures(
    table: LogTable, name: str, sheets: Sequence[Sheet], hints: Hints
) -> LogTable:
    """`name` is that of the log's first sheet, and `sheets` are the workbook's others."""
    place = _record_column(table.header.names)
    if place not in table.numbers:
        return table
    sheets = [
        sheet
        for sheet in sheets
        if _SHEET.search(sheet.name) and _CHANNEL.findall(sheet.name) == _CHANNEL.findall(name)
    ]
    records, sensors = _read(sheets, NumberParser(hints.decimal))
    if not sensors:
        return table
    rows = _rows_of(table.numbers[place], records)
    if rows is None:
        table.notes.append(
            f"The record numbers on sheet {sheets[0].name!r} are not the log's, so its "
            "temperatures were not used."
        )
        return table
    table.notes.append(f"The temperatures are from sheet {sheets[0].name!r}.")
    for sensor, values in sensors.items():
        table = table.with_column("temperature", sensor, np.append(values, np.nan)[rows])
    return table


def _record_column(names: list[str]) -> int:
    return next((n for n, name in enumerate(names) if name_key(name) in _RECORD_KEYS), -1)


def _read(sheets: list[Sheet], parser: NumberParser) -> tuple[Floats, dict[str, Floats]]:
    """A sheet without a header goes on from the one before."""
    blocks: list[pl.DataFrame] = []
    wanted: dict[str, int] = {}
    for sheet in sheets:
        skip = 0
        for index, row in enumerate(sheet.top[:_TITLE_ROWS]):
            if (place := _record_column(row)) >= 0:
                wanted = {"": place} | {each.name: each.position for each in thermometers_in(row)}
                skip = index + 1
        for frame in sheet.rows(skip) if len(wanted) > 1 else ():
            columns = {name: frame[str(n)] for name, n in wanted.items() if str(n) in frame}
            parser.learn_mark(columns.values())
            parsed = {f"_{name}": parser.parse(column).values for name, column in columns.items()}
            blocks.append(pl.DataFrame(parsed))
    if not blocks:
        return np.empty(0), {}
    joined = pl.concat(blocks, how="diagonal").filter(pl.col("_").is_not_nan())
    sensors = {column.name[1:]: column.to_numpy() for column in joined}
    return sensors.pop(""), sensors


def _rows_of(wanted: Floats, records: Floats) -> np.typing.NDArray[np.intp] | None:
    """Return each record's row, or -1. Older versions number the records of each step anew."""
    if np.array_equal(wanted, records):
        return np.arange(len(wanted))
    if not (len(records) and (np.diff(records) > 0).all() and (np.diff(wanted) > 0).all()):
        return None
    rows = np.searchsorted(records, wanted).clip(max=len(records) - 1)
    is_there = records[rows] == wanted
    return np.where(is_there, rows, -1) if is_there.any() else None
