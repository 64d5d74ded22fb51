"""The rows below a header as arrays, still in the file's own units."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cellbench.errors import InputError
from cellbench.loghints import Hints
from cellbench.logs.detection.column_names import GAMRY, ROLES
from cellbench.logs.detection.header import CLOCKS, Column, Header
from cellbench.logs.detection.numbers import NumberParser, Parsed, tidy
from cellbench.logs.detection.table_search import Part
from cellbench.logs.detection.timestamps import ClockColumn, Timestamps
from cellbench.logs.detection.units import split_name
from cellbench.logs.formats.delimited import FIELD_COUNT, LINE
from cellbench.logs.log import Flags, Floats, Words
from cellbench.options import option

_MAX_STEP_TYPES = 1_000
_LABVIEW_TITLE = r"^(\*\*\*|(Channels|Samples|Date|Time|Notes|X0|Delta_X|[XY]_(Dim|Unit)\w*)$)"


@dataclass(frozen=True)
class LogTable:
    path: Path
    header: Header
    numbers: dict[int, Floats]  # by position
    clocks: dict[str, Timestamps]  # by role
    modes: Words | None
    lines: NDArray[np.int32]  # where each row stands in the file
    after_summary: Flags
    notes: list[str]
    titles: list[list[str]]  # the rows above the header

    def with_column(self, role: str, name: str, values: Floats) -> "LogTable":
        """Add one that was found elsewhere in the file. It ranks below the table's own."""
        header = self.header
        column = Column(len(header.names), name, split_name(name).unit)
        header = replace(
            header,
            names=[*header.names, name],
            roles={role: column} | header.roles,
            thermometers=header.thermometers + [column] * (role == "temperature"),
        )
        return replace(self, header=header, numbers=self.numbers | {column.position: values})

    def values(self, role: str) -> Floats | None:
        column = self.header.roles.get(role)
        values = self.numbers.get(column.position) if column else None
        return None if values is None or np.isnan(values).all() else values

    def count(self, rows: Flags) -> str:
        return f"{rows.sum():,} of {len(rows):,} rows, first on line {self.lines[rows.argmax()]}"

    def error(self, cause: str, remedy: str, row: int | None = None) -> InputError:
        return InputError(cause, remedy, self.path, None if row is None else int(self.lines[row]))


def read_table(parts: list[Part], hints: Hints, path: Path, notes: list[str]) -> LogTable:
    parser = _Parser(path, parts[0].header, hints, notes)
    for sheet, header, _ in parts:
        parser.place = f" on sheet {sheet.name!r}" if len(parts) > 1 else ""
        line = header.skip + 1
        for frame in sheet.rows(header.skip):
            parser.feed(frame, line)
            if sheet.numeric is not None and line == header.skip + 1:
                sheet.numeric.update(parser.plain_columns())
            line += len(frame)
    return parser.finish(parts[0].sheet.top[: max(parts[0].header.line - 1, 0)])


class _Parser:
    def __init__(self, path: Path, header: Header, hints: Hints, notes: list[str]) -> None:
        self.place = ""
        self._path = path
        self._header = header
        self._hints = hints
        self._notes = notes
        self._parser = NumberParser(hints.decimal)
        roles = header.roles
        self._clocks = {r: ClockColumn(roles[r], self._parser) for r in CLOCKS if r in roles}
        clock = next(role for role in CLOCKS if role in roles)
        self._required = {role: roles[role] for role in ("voltage", "current", clock)}
        apart = {roles[role].position for role in (*CLOCKS, "mode") if role in roles}
        named = {n for n, name in enumerate(header.names) if name}
        numeric = (named | {column.position for column in roles.values()}) - apart
        self._parts: dict[int, list[Floats]] = {n: [] for n in sorted(numeric)}
        self._first_text: dict[int, int] = {}
        self._lines: list[NDArray[np.int32]] = []
        self._mode_names: dict[str, int] = {}
        self._modes: list[NDArray[np.int16]] | None = [] if "mode" in roles else None
        self._summaries: list[int] = []
        self._cycles: list[tuple[int, float]] = []  # each one's line, and its number
        self._text_lines: list[int] = []

    def feed(self, frame: pl.DataFrame, first_line: int) -> None:
        is_text = LINE in frame.columns
        if not is_text:
            frame = frame.with_row_index(LINE, first_line)
        absent = (str(n) for n in range(len(self._header.names)) if str(n) not in frame.columns)
        frame = frame.with_columns(pl.lit(None, pl.String).alias(name) for name in absent)
        frame = self._without_summaries(frame)
        if frame.is_empty():
            return
        self._learn_decimal_mark(frame)
        parsed = {
            role: self._clocks[role].add(frame[str(column.position)])
            if role in self._clocks
            else self._parser.parse(frame[str(column.position)])
            for role, column in self._required.items()
        }
        is_data = ~np.logical_and.reduce([np.isnan(p.values) for p in parsed.values()])
        if not is_data.all():
            self._leave_out(frame.filter(~is_data))
            frame = frame.filter(is_data)
            parsed = {r: Parsed(p.values[is_data], p.bad[is_data]) for r, p in parsed.items()}
            for role in parsed.keys() & self._clocks.keys():
                self._clocks[role].keep(is_data)
        if not frame.is_empty():
            if is_text:
                self._check_widths(frame)
            self._store(frame, parsed)

    def plain_columns(self) -> list[str]:
        """Name the columns in which nothing so far has needed more than a plain conversion."""
        header = self._header
        if self._parser.mark != "." or header.indent or header.maker is GAMRY or header.is_labview:
            return []
        positions = self._parts.keys() - self._first_text.keys()
        positions |= {
            self._header.roles[r].position for r, c in self._clocks.items() if c.is_numeric
        }
        return [str(n) for n in positions if str(n) not in self._parser.untidy]

    def finish(self, titles: list[list[str]]) -> LogTable:
        if not self._lines:
            cause = "there are no rows below the header"
            raise self._error(cause, "Check that the test recorded something.", self._header.line)
        lines = np.concatenate(self._lines)
        if self._text_lines:
            count, first = len(self._text_lines), self._text_lines[0]
            self._notes.append(f"Rows without readings left out: {count:,}, first on line {first}.")
        after_summary = np.zeros(len(lines), np.bool_)
        if self._summaries:
            count = len(self._summaries)
            self._notes.append(f"Rows that sum up a cycle or a step left out: {count:,}.")
            after_summary[np.searchsorted(lines, self._summaries) % len(lines)] = True
        modes = None
        if self._modes is not None and any(self._mode_names):
            modes = Words(list(self._mode_names), np.concatenate(self._modes))
        clocks = {role: clock.finish(self._hints.dates) for role, clock in self._clocks.items()}
        numbers = dict(self._numeric_columns())
        table = LogTable(
            self._path,
            self._header,
            numbers,
            clocks,
            modes,
            lines,
            after_summary,
            self._notes,
            titles,
        )
        name = next((row[0] for row in reversed(titles) if row and row[0]), "")
        if not self._cycles or self.place or split_name(name).key not in ROLES["cycle"].names:
            return table
        # In an outline, a cycle's number stands once, in the row that sums it up.
        starts, cycles = np.array(self._cycles).T
        rows = np.searchsorted(starts, lines)
        return table.with_column("cycle", name, np.append(np.nan, cycles)[rows])

    def _numeric_columns(self) -> Iterator[tuple[int, Floats]]:
        for position in list(self._parts):
            values = np.concatenate(self._parts.pop(position))
            if position not in self._first_text:
                yield position, values
            elif np.isfinite(values).mean() > 0.5:
                name, line = self._header.names[position], self._first_text[position]
                self._notes.append(f"Text in {name!r}, first on line {line}, counts as unknown.")
                yield position, values

    def _store(self, frame: pl.DataFrame, required: dict[str, Parsed]) -> None:
        for role, (_, bad) in required.items():
            if bad.any():
                raise self._unreadable(role, frame.row(int(bad.argmax()), named=True))
        done = {self._required[role].position: parsed for role, parsed in required.items()}
        for position in list(self._parts):
            values, bad = done.get(position) or self._parser.parse(frame[str(position)])
            if bad.any():
                self._first_text.setdefault(position, frame[LINE][int(bad.argmax())])
            if bad.all() and not self._lines:
                del self._parts[position]
            else:
                self._parts[position].append(values)
        for role in self._clocks.keys() - required.keys():
            self._clocks[role].add(frame[str(self._header.roles[role].position)])
        self._store_modes(frame)
        self._lines.append(frame[LINE].to_numpy().astype(np.int32))

    def _store_modes(self, frame: pl.DataFrame) -> None:
        if self._modes is None:
            return
        runs = frame[str(self._header.roles["mode"].position)].cast(pl.String).rle().struct.unnest()
        names = self._mode_names
        codes = [names.setdefault(t, len(names)) for t in tidy(runs["value"]).fill_null("")]
        if len(names) > _MAX_STEP_TYPES:  # then it is some other kind of column
            self._modes = None
        else:
            self._modes.append(np.repeat(np.array(codes, np.int16), runs["len"].to_numpy()))

    def _without_summaries(self, frame: pl.DataFrame) -> pl.DataFrame:
        if self._header.maker is GAMRY and not self._header.names[0]:
            return frame.filter(~_filled(frame["0"]))  # its settings stand between the tables too
        if self._header.is_labview:  # each segment may have a title of its own
            first = frame["0"].cast(pl.String)
            return frame.filter(~first.str.contains(_LABVIEW_TITLE).fill_null(False))
        if not self._header.indent:
            return frame
        margin = [_filled(frame[str(n)]) for n in range(self._header.indent)]
        is_summary = np.logical_or.reduce(margin)
        self._summaries += frame[LINE].filter(is_summary).to_list()
        numbers = self._parser.parse(frame["0"]).values
        is_cycle = np.isfinite(numbers)
        self._cycles += zip(frame[LINE].filter(is_cycle), numbers[is_cycle].tolist(), strict=True)
        return frame.filter(~is_summary)

    def _leave_out(self, rows: pl.DataFrame) -> None:
        """Empty rows go without a word. Remarks, footers and repeated headers are counted."""
        fields = rows.drop(LINE, FIELD_COUNT, strict=False)
        rows = rows.filter(np.logical_or.reduce([_filled(column) for column in fields]))
        self._text_lines += rows[LINE].to_list()
        for row in rows.head(100).iter_rows(named=True):
            texts = {name: str(text).strip() for name, text in row.items()}
            moved = [
                c
                for c in self._required.values()
                if texts[str(c.position)] not in (c.name, c.name.rpartition(" (")[0])
            ]
            if moved and sum(name in texts.values() for name in self._header.names if name) >= 2:
                cause = "a second header has other columns than the first"
                raise self._error(cause, "Save each table as a file of its own.", row[LINE])

    def _learn_decimal_mark(self, frame: pl.DataFrame) -> None:
        if self._parser.mark:
            return
        required = [frame[str(column.position)] for column in self._required.values()]
        self._parser.learn_mark([*required, *(frame[str(n)].head(100) for n in self._parts)])
        unit = self._required["voltage"].unit
        if unit and unit.scale == 1 and self._parser.first_ambiguous(required[0]) is not None:
            self._parser.mark = ","  # no battery here has thousands of volts
        for column in required:
            if (row := self._parser.first_ambiguous(column)) is not None:
                raise self._error(
                    f"the comma in {column[row]!r} may be a decimal mark, or group thousands",
                    f"Give {option('decimal', 'comma')} for the first, "
                    f"or {option('decimal', 'point')} for the second.",
                    frame[LINE][row],
                )

    def _check_widths(self, frame: pl.DataFrame) -> None:
        width = len(self._header.names)
        for name in frame.columns:
            if name.isdigit() and int(name) >= width and (spare := _filled(frame[name])).any():
                raise self._error(
                    f"the row has more fields than the header's {width}",
                    "Correct the row. Numbers with decimal commas need semicolons between them.",
                    frame[LINE][int(spare.argmax())],
                )
        if FIELD_COUNT in frame.columns:
            counts = frame[FIELD_COUNT].to_numpy()
            last_role = max(column.position for column in self._header.roles.values())
            last_required = max(column.position for column in self._required.values())
            short = counts <= max(last_required, min(last_role, np.median(counts) - 1))
            if short.any():
                line = frame[LINE][int(short.argmax())]
                cause = "the row has fewer fields than the header"
                raise self._error(cause, "Complete the row, or delete it.", line)

    def _unreadable(self, role: str, row: dict[str, object]) -> InputError:
        column = self._required[role]
        text = str(row[str(column.position)]).strip()[:40]
        remedy = "Write a plain number there, or delete the row."
        if role in CLOCKS and text.count(":") == 1:
            hours, minutes = (option("units", {role: unit}) for unit in ("h", "min"))
            remedy = f"Give {hours} for hours:minutes, or {minutes} for minutes:seconds."
        elif role in CLOCKS:
            remedy = "Write it as a number, h:mm:ss or a date, as in the other rows."
        if text.lstrip("+-").strip("0123456789") in (".", ","):
            marks = " or ".join(option("decimal", mark) for mark in ("point", "comma"))
            remedy = f"Use one decimal mark. If the other groups thousands, give {marks}."
        kind = "time" if role in CLOCKS else "number"
        cause = f"{column.name!r} is {text!r}, which is not a usable {kind}"
        return self._error(cause, remedy, int(str(row[LINE])))

    def _error(self, cause: str, remedy: str, line: int) -> InputError:
        return InputError(cause + self.place, remedy, self._path, line)


def _filled(column: pl.Series) -> Flags:
    if column.dtype == pl.String and column.null_count() < len(column):
        column = tidy(column)
    return column.is_not_null().to_numpy()
