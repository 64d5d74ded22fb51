"""Choosing the log among a MATLAB file's variables."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import polars as pl

from cellbench.errors import InputError, suggest
from cellbench.loghints import Hints
from cellbench.logs.detection.header import closest_header, find_header
from cellbench.logs.detection.matlab_data_sets import is_oxford
from cellbench.logs.detection.matlab_tables import (
    Element,
    column_length,
    is_scalar,
    join_elements,
    to_frame,
)
from cellbench.logs.formats.binary import as_plain_file
from cellbench.logs.formats.frames import frame_sheet
from cellbench.logs.formats.isolated import isolated
from cellbench.logs.formats.matlab import Array, Node, Struct, variables
from cellbench.logs.formats.sheet import MAX_COLUMNS, MAX_ROWS, Sheet, refuse_past
from cellbench.options import option
from cellbench.wording import counted, printable

WORKSPACE = "workspace"  # the name of the table that a file's own vectors make

_MAX_DEPTH = 12
_MOST_LISTED = 6
_MOST_SEARCHED = 20_000
_WIDEST_MATRIX = 200
_STEP = re.compile(r"\.?([^.(){}]+)|[({](\d{1,9})[)}]")
_SEQUENCES = re.compile(r"(?:^|\.)(?:cycle|step)s?$", re.IGNORECASE)
_HEADINGS = re.compile(r"(col(umn)?|var(iable)?)?_?(head(er|ing)|name|label)s?|columns", re.I)
_EXPORT = "In MATLAB, writetable saves a table of time, current and voltage as CSV."

_Columns = dict[str, Node]  # of one length
_Loaded = tuple[pl.DataFrame, list[str]]  # with notes


class _Log(NamedTuple):
    name: str
    load: Callable[[], _Loaded]


def read_matlab(path: Path, hints: Hints, notes: list[str]) -> Sheet:
    with as_plain_file(path) as source:
        name, frame, remarks = isolated(partial(_read, source, path, hints), "MATLAB file", path)
    notes += remarks
    return frame_sheet(name, frame)


def _read(source: Path, path: Path, hints: Hints) -> tuple[str, pl.DataFrame, list[str]]:
    with variables(source, path) as root:
        name, node = _follow(root, hints.sheet or "", path)
        search = _Search(hints, path)
        logs = list(islice(search.logs(name, node, 0), _MOST_LISTED + 1))
        if hints.sheet and logs and logs[0].name == (name or WORKSPACE):
            del logs[1:]
        if len(logs) > 1:
            names = ", ".join(repr(log.name) for log in logs[:_MOST_LISTED])
            raise InputError(
                f"the file holds several logs: {names}{', ...' * (len(logs) > _MOST_LISTED)}",
                f"Choose one, as in {option('sheet', logs[0].name)}.",
                path,
            )
        if not logs:
            raise search.nothing_found(name, node)
        frame, notes = logs[0].load()
        refuse_past(MAX_ROWS, len(frame), "rows", path)
        return logs[0].name, frame, notes


def _follow(root: Struct, wanted: str, path: Path) -> tuple[str, Node]:
    """Go to a variable that is named as in MATLAB: `batch(2).cycles(10)`."""
    name, node = "", cast(Node, root)
    if wanted == WORKSPACE and wanted not in root.names:
        return name, node
    for field, number in _STEP.findall(wanted.replace(" ", "")):
        length = node.length if isinstance(node, Array) else 1
        if field and isinstance(node, Struct):
            if field not in node.names:
                cause = f"there is no variable {f'{name}.{field}'.lstrip('.')[:80]!r}"
                raise InputError(cause, suggest(field, map(printable, node.names)), path)
            name, node = f"{name}.{field}".lstrip("."), node.field(field)
        elif field or not 1 <= int(number) <= length:
            remedy = f"Choose one, as in {option('sheet', f'{name}(1)')}."
            raise InputError(f"{name!r} has {counted(length, 'element')}", remedy, path)
        elif isinstance(node, Array):
            name, node = f"{name}({number})", node.element(int(number) - 1)
    return name, node


class _Search:
    def __init__(self, hints: Hints, path: Path) -> None:
        self._hints, self._path = hints, path
        self._others: dict[tuple[str, ...], str] = {}  # tables that are no log, by their columns
        self._known: set[tuple[str, ...]] = set()  # the columns of tables that are logs
        self._budget = _MOST_SEARCHED

    def logs(self, name: str, node: Node, depth: int) -> Iterator[_Log]:
        self._budget -= 1
        if depth > _MAX_DEPTH or self._budget < 0:
            return
        if isinstance(node, np.ndarray):
            yield from self._table(name, _matrix_columns(node, {}))
        elif isinstance(node, Struct):
            yield from self._in_struct(name, node, depth)
        elif isinstance(node, Array):
            yield from self._in_array(name, node, depth)

    def _in_struct(self, name: str, node: Struct, depth: int) -> Iterator[_Log]:
        fields = {field: node.field(field) for field in node.names}
        by_length: dict[int, _Columns] = defaultdict(dict)
        for field, value in fields.items():
            if length := column_length(value):
                by_length[length][_with_unit(field, fields)] = value
        for length in sorted(by_length, reverse=True):
            if found := list(self._table(name or WORKSPACE, by_length[length])):
                yield from found
                break
        for field, value in fields.items():
            below = f"{name}.{field}".lstrip(".")
            if isinstance(value, np.ndarray):
                yield from self._table(below, _matrix_columns(value, fields))
            elif not column_length(value):
                yield from self.logs(below, value, depth + 1)

    def _in_array(self, name: str, array: Array, depth: int) -> Iterator[_Log]:
        if columns := _record_columns(array):
            yield from self._table(name, columns)
            return
        sequence = _SEQUENCES.search(name)
        found = (
            (n, log)
            for n in range(array.length if self._budget > 0 else 0)
            for log in self.logs(f"{name}({n + 1})", array.element(n), depth + 1)
        )
        if not sequence:
            yield from (log for _, log in found)
        elif first := next(found, None):
            yield _Log(name, partial(self._joined, name, array, chain([first], found)))

    def _joined(self, name: str, array: Array, found: Iterator[tuple[int, _Log]]) -> _Loaded:
        self._budget = MAX_ROWS
        parts: list[Element] = []
        notes: list[str] = []
        for index, log in found:
            if parts and parts[-1].number == index + 1:
                remedy = f"Choose one, as in {option('sheet', log.name)}."
                raise InputError(f"each element of {name!r} holds several logs", remedy, self._path)
            frame, remarks = log.load()
            parts.append(Element(index + 1, array.element(index), frame))
            notes += remarks
        # A step that ended with its first sample has no vectors.
        names, joined = parts[0].frame.columns, {part.number for part in parts}
        for number in set(range(1, array.length + 1)) - joined:
            if row := _single_row(element := array.element(number - 1), names):
                parts.append(Element(number, element, to_frame(name, row)[0]))
        if others := array.length - len(parts):
            notes.append(f"Elements of {name!r} that hold no log were left out: {others:,}.")
        parts.sort(key=lambda part: part.number)
        frame, remarks = join_elements(name, parts, self._hints, self._path)
        return frame, [*dict.fromkeys(notes), *remarks]

    def _table(self, name: str, columns: _Columns) -> Iterator[_Log]:
        refuse_past(MAX_COLUMNS, len(columns), "columns", self._path)
        names = tuple(columns)
        if names in self._known or is_oxford(name, list(names)):
            yield _Log(name, partial(to_frame, name, columns))
        elif len(names) > 1 and names not in self._others:
            if find_header([list(names)], self._hints, self._path):
                self._known.add(names)
                yield _Log(name, partial(to_frame, name, columns))
            else:
                self._others[names] = name

    def nothing_found(self, name: str, node: Node) -> InputError:
        nearest = [
            (near[1], table, columns)
            for columns, table in self._others.items()
            if (near := closest_header([list(columns)], self._hints))
        ]
        if not nearest:
            fields = isinstance(node, Struct) and ", ".join(map(repr, node.names[:20]))
            return InputError(
                f"{repr(name) if name else 'the file'} holds no vectors of one length, table or "
                "matrix that could be a log" + f"; it has {fields}" * bool(fields),
                _EXPORT,
                self._path,
            )
        lacking, table, columns = min(nearest, key=lambda each: len(each[0]))
        is_matrix = columns[0] == _unnamed(0)
        cause = f"{table!r} is a matrix, whose {len(columns)} columns have no names"
        if not is_matrix:
            cause = (
                f"no vector in {table!r} is known as the {' or the '.join(lacking)}; those of one "
                f"length are {', '.join(repr(column[:30]) for column in columns[:30])}"
            )
        given = dict.fromkeys(lacking, "N" if is_matrix else "NAME")
        return InputError(
            cause,
            f"Give {option('sheet', table)} {option('columns', given)}, and units with "
            f"{option('units', {lacking[-1]: 'UNIT'})}. Derive any that it lacks. {_EXPORT}",
            self._path,
        )


def _unnamed(position: int) -> str:
    return f"column {position + 1}"


def _matrix_columns(matrix: np.ndarray[Any, Any], beside: dict[str, Node]) -> _Columns:
    """A log has more rows than columns. Its headings may be beside it, as `importdata` has them."""
    if matrix.ndim != 2 or not 3 <= min(matrix.shape) <= _WIDEST_MATRIX:
        return {}
    columns = matrix.T if matrix.shape[0] >= matrix.shape[1] else matrix
    names = list(map(_unnamed, range(len(columns))))
    for field, headings in beside.items():
        if not (_HEADINGS.fullmatch(field) and isinstance(headings, Array)):
            continue
        written = [
            each for each in map(headings.element, range(headings.length)) if isinstance(each, str)
        ]
        names = written if len(set(written)) == headings.length == len(names) else names
    return dict(zip(names, columns, strict=True))


def _with_unit(name: str, fields: dict[str, Node]) -> str:
    """A struct named `units` may stand beside the vectors."""
    units = fields.get("units", fields.get("Units"))
    unit = units.field(name) if isinstance(units, Struct) and name in units.names else None
    return f"{name} ({unit})" if isinstance(unit, str) else name


def _single_row(element: Node, names: list[str]) -> _Columns:
    if not (isinstance(element, Struct) and set(names) <= set(element.names)):
        return {}
    row = {name: element.field(name) for name in names}
    return row if all(getattr(value, "size", 0) == 1 for value in row.values()) else {}


def _record_columns(array: Array) -> _Columns:
    """A struct array may have one element for each row."""
    first = array.element(0)
    if not isinstance(first, Struct):
        return {}
    if not all(is_scalar(first.field(name)) for name in first.names):
        return {}

    def field(name: str, index: int) -> Node:
        element = array.element(index)
        return element.field(name) if isinstance(element, Struct) else None

    return {name: Array(array.length, partial(field, name)) for name in first.names}
