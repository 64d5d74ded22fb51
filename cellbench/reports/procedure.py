"""A run's profile, with its parameters filled in and its includes in place.

It is read loosely and no step is parsed, so that a damaged profile is shown as far as it goes.
"""

import posixpath
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from cellbench.jsonfile import as_text
from cellbench.logs import Log
from cellbench.reports.markup import (
    MAX_ROWS,
    MAX_TEXT,
    Html,
    aside,
    join,
    shorten,
    shortened,
    table,
    tag,
)
from cellbench.reports.record import as_list, as_table, run_table

_DEEPEST = 9
_USE = re.compile(r"\$(?:(\w+)|\{(\w+)\})")


class _File:
    """`key` is its name among the `included` files of run.json."""

    def __init__(self, content: dict[str, Any], settings: dict[str, str], key: str = "") -> None:
        self.content, self.key = content, key
        self.settings = {name.lower(): value for name, value in settings.items()}
        self.parameters = {
            name.lower(): entry if isinstance(entry, dict) else {"default": entry}
            for name, entry in as_table(content.get("parameters")).items()
        }
        self.values: dict[str, str] = {}
        for name, entry in self.parameters.items():
            self.values[name] = self.fill(self.settings.get(name, entry.get("default")))

    def fill(self, written: object) -> str:
        values = written if isinstance(written, list) else [written]
        text = shorten(", ".join(map(as_text, values)), MAX_TEXT)
        filled = _USE.sub(lambda use: self.values.get((use[1] or use[2]).lower(), use[0]), text)
        return shorten(filled, MAX_TEXT)

    def including(self, block: dict[str, Any], kept: dict[str, Any]) -> "_File":
        name = as_text(block.get("include")).replace("\\", "/")
        path = posixpath.normpath(posixpath.join(posixpath.dirname(self.key), name))
        key = name.lower() if name.lower() in kept else f"./{path}"
        settings = {n: self.fill(value) for n, value in as_table(block.get("with")).items()}
        return _File(as_table(kept.get(key)), settings, key)


def procedure(log: Log) -> Html:
    file = _outermost(log)
    description, period = (
        as_text(file.content.get("description")),
        file.fill(file.content.get("period")),
    )
    every_line = _lines(file, file.content.get("steps"), run_table(log, "profile", "included"), 0)
    items = [
        tag("li", text, style=f"margin-left: {1.4 * depth:g}em")
        for depth, text in islice(every_line, MAX_ROWS)
    ]
    return join(
        [
            tag("p", description) if description else "",
            tag("ul", *items, class_="procedure") if items else "",
            aside(f"These are its first {MAX_ROWS} lines.") if next(every_line, None) else "",
            aside(f"A row is recorded every {period}.") if period else "",
            _parameter_table(file),
        ]
    )


def written_expectations(log: Log) -> list[str]:
    file = _outermost(log)
    return [file.fill(each) for each in as_list(file.content.get("expect"))]


def _outermost(log: Log) -> _File:
    settings = {name: as_text(value) for name, value in run_table(log, "profile", "set").items()}
    return _File(run_table(log, "profile"), settings)


def _parameter_table(file: _File) -> Html:
    rows = [
        (
            name,
            file.values[name] + (" (set for this run)" if name in file.settings else ""),
            as_text(entry.get("description")),
        )
        for name, entry in file.parameters.items()
    ]
    return table(("Parameter", "Value", "Meaning"), shortened(rows), [0, 1, 2]) if rows else Html()


def _lines(
    file: _File, steps: object, kept: dict[str, Any], depth: int
) -> Iterator[tuple[int, str]]:
    for step in as_list(steps) if depth <= _DEEPEST else ():
        if not isinstance(step, dict):
            yield depth, file.fill(step)
            continue
        yield depth, _heading(file, step)
        if step.get("include"):
            included = file.including(step, kept)
            yield from _lines(included, included.content.get("steps"), kept, depth + 1)
        else:
            yield from _lines(file, step.get("steps"), kept, depth + 1)


def _heading(file: _File, block: dict[str, Any]) -> str:
    include, repeat, until, name, period = (
        file.fill(block.get(key)) for key in ("include", "repeat", "until", "as", "period")
    )
    variable, values, unit = (file.fill(block.get(key)) for key in ("for", "in", "unit"))
    if repeat == "1" or not (repeat or until):
        how_often = "" if include or variable else "Once"
    else:
        how_often = f"Repeat {repeat}{' times' if repeat.isdigit() else ''}".rstrip()
    parts = [
        variable and f"For each ${variable} in {values}{f' ({unit})' if unit else ''}",
        how_often.lower() if variable else how_often,
        include and f"{'from' if how_often or variable else 'From'} {include}",
        until and f"until {until}",
        name and f"as {name}",
        period and f"with a row every {period}",
    ]
    return ", ".join(filter(None, parts)) + ":"
