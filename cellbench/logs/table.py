"""A text table as columns of numbers."""

import csv
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cellbench.errors import InputError
from cellbench.logs.header import MAX_TITLE_LINES, REQUIRED, Header, find_header
from cellbench.logs.log import Floats
from cellbench.logs.text import Block, read_blocks

MAX_MAGNITUDE = 1e15  # instruments write 9.9e37 for "no reading"

_UNKNOWN = ["", "nan", "NaN", "NAN", "NA", "N/A", "n/a", "#N/A", "null", "NULL"]
_PADDING = ' \t\xa0"'


class Table(NamedTuple):
    columns: dict[str, Floats]
    lines: NDArray[np.int32]  # where each row stands in the file
    notes: list[str]


def read_table(path: Path, is_record: bool) -> Table:
    """Read every numeric column. In a run's record, a last line with no line end was cut short."""
    with closing(read_blocks(path)) as blocks:
        start = next(blocks, Block(1, "")).text
        if not start.strip():
            raise InputError("the file is empty", "Check that it is the right file.", path)
        header = find_header(start.split("\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES], path)
        body = Block(header.line + 1, "".join(start.split("\n", header.line)[header.line :]))
        parser = _Parser(path, header, is_record)
        for block in chain([body], blocks):
            parser.feed(block)
    return parser.finish()


class _Parser:
    def __init__(self, path: Path, header: Header, is_record: bool) -> None:
        self._path = path
        self._header = header
        self._is_record = is_record
        self._fields = {label: str(header.labels.index(label)) for label in header.labels if label}
        self._parts: dict[str, list[Floats]] = {label: [] for label in self._fields}
        self._lines: list[NDArray[np.int32]] = []
        self._notes: list[str] = []
        self._decimal_marks: dict[str, tuple[int, str]] = {}
        self._first_text: dict[str, int] = {}

    def feed(self, block: Block) -> None:
        text = self._without_cut_line(block)
        if not text.strip():
            return
        frame = self._split(Block(block.first_line, text))
        self._check_decimal_marks(frame)
        self._lines.append(frame["line"].to_numpy().astype(np.int32))
        for label, field in self._fields.items():
            self._parts[label].append(self._numbers(label, frame[field], frame["line"]))

    def finish(self) -> Table:
        if not sum(map(len, self._lines)):
            raise InputError(
                "there are no rows below the header",
                "Check that the test recorded something.",
                self._path,
                self._header.line,
            )
        columns = {}
        for label in self._fields:
            values = np.concatenate(self._parts.pop(label))
            if label not in self._first_text:
                columns[label] = values
            elif np.isfinite(values).mean() > 0.5:
                columns[label] = values
                line = self._first_text[label]
                self._notes.append(f"Text in {label!r}, first on line {line}, counts as unknown.")
        return Table(columns, np.concatenate(self._lines), self._notes)

    def _without_cut_line(self, block: Block) -> str:
        whole, line_end, last = block.text.rpartition("\n")
        if not last.strip():
            return block.text
        fields = next(csv.reader([last], delimiter=self._header.separator))
        named = max(map(int, self._fields.values())) + 1
        if self._is_record or len(fields) < named or fields[named - 1] == "-":
            line = block.first_line + block.text.count("\n")
            self._notes.append(f"The last line ({line}) is cut short, and was left out.")
            return whole + line_end
        return block.text + "\n"

    def _split(self, block: Block) -> pl.DataFrame:
        """Return the fields as text, null where unknown, without the empty rows."""
        width = len(self._header.labels)
        names = [str(n) for n in range(width + 1)]  # one more, to catch rows that are too long
        separator = self._header.separator
        try:
            frame = pl.read_csv(
                (separator.join(names) + "\n" + block.text).encode(),
                separator=separator,
                infer_schema=False,
                truncate_ragged_lines=True,
            )
        except pl.exceptions.PolarsError:
            lines = enumerate(block.text.split("\n"), block.first_line)
            line = next((number for number, text in lines if text.count('"') % 2), None)
            raise InputError(
                "a quotation mark is out of place", "Close or remove it.", self._path, line
            ) from None
        field = pl.all().str.strip_chars(_PADDING)
        frame = (
            frame.select(pl.when(~field.is_in(_UNKNOWN)).then(field).name.keep())
            .with_row_index("line", block.first_line)
            .filter(pl.any_horizontal(pl.col(names).is_not_null()))
        )
        too_long = frame["line"].filter(frame[names[-1]].is_not_null())
        if len(too_long):
            raise InputError(
                f"the row has more fields than the header's {width}",
                "Correct the row. Numbers with decimal commas need semicolons between them.",
                self._path,
                too_long[0],
            )
        self._check_short_rows(frame, block)
        return frame

    def _check_short_rows(self, frame: pl.DataFrame, block: Block) -> None:
        """polars pads a short row, whose values may then stand in the wrong columns."""
        last_required = max(int(self._fields[label]) for label in REQUIRED)
        suspects = frame["line"].filter(frame[str(last_required)].is_null())
        lines = block.text.split("\n") if len(suspects) else []
        for line in suspects:
            if lines[line - block.first_line].count(self._header.separator) < last_required:
                raise InputError(
                    "the row has fewer fields than the header",
                    "Complete the row, or delete it.",
                    self._path,
                    line,
                )

    def _check_decimal_marks(self, frame: pl.DataFrame) -> None:
        """Where both marks occur, one of them groups thousands, and 1,234 could be either."""
        for label in REQUIRED:
            texts = frame[self._fields[label]]
            for mark in {".", ","} - self._decimal_marks.keys():
                rows = texts.str.contains(rf"^[-+]?[\d.,]*\{mark}\d[\d.,eE+-]*$").arg_true()
                if len(rows):
                    self._decimal_marks[mark] = frame["line"][rows[0]], texts[rows[0]][:40]
        if len(self._decimal_marks) == 2:
            (line_before, before), (line, text) = sorted(self._decimal_marks.values())
            raise InputError(
                f"numbers have both points and commas: {text!r} here, {before!r} on line "
                f"{line_before}",
                "Save the log with one decimal mark and no thousands separators.",
                self._path,
                line,
            )

    def _numbers(self, label: str, texts: pl.Series, lines: pl.Series) -> Floats:
        numbers = texts.cast(pl.Float64, strict=False)
        if numbers.null_count() > texts.null_count():
            plain = texts.str.replace("\N{MINUS SIGN}", "-", literal=True)
            if "." not in self._decimal_marks:
                plain = plain.str.replace(",", ".", literal=True)
            numbers = plain.cast(pl.Float64, strict=False)
        values: Floats = numbers.to_numpy(writable=True)
        bad = (numbers.is_null() & texts.is_not_null()).to_numpy() | (abs(values) > MAX_MAGNITUDE)
        if bad.any():
            row = int(bad.argmax())
            if label in REQUIRED:
                raise InputError(
                    f"'{label}' is {texts[row][:40]!r}, which is not a usable number",
                    "Write a plain number there, or delete the row.",
                    self._path,
                    lines[row],
                )
            self._first_text.setdefault(label, lines[row])
            values[bad] = np.nan
        return values
