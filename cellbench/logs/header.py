"""Finding a log's header, and recognising its columns."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

from cellbench.errors import InputError
from cellbench.logs import labels

MAX_TITLE_LINES = 200
MAX_COLUMNS = 2_000
REQUIRED = (labels.TIME, labels.VOLTAGE, labels.CURRENT)

_MACHINE_NAMES = {
    labels.TIME: "test_time_second",
    labels.VOLTAGE: "voltage_volt",
    labels.CURRENT: "current_ampere",
    labels.UNIX_TIME: "unix_time_second",
    labels.STEP_COUNT: "step_count",
    labels.NET_CAPACITY: "net_capacity_ah",
    labels.NET_ENERGY: "net_energy_wh",
    labels.TEMPERATURE: "surface_temperature_celsius",
    labels.AMBIENT_TEMPERATURE: "ambient_temperature_celsius",
}


class Header(NamedTuple):
    line: int
    separator: str
    labels: list[str]  # one per field: the preferred label, or else the name as written


def _key(name: str) -> str:
    return re.sub(r"[\s_]", "", name).casefold().replace("°c", "degc")


_KNOWN = {_key(name): label for label, other in _MACHINE_NAMES.items() for name in (label, other)}


def _label(name: str) -> str:
    key = _key(name)
    if cell := re.fullmatch(r"cell(\d{1,4})voltage/v", key):
        return labels.cell_voltage(int(cell[1]))
    return _KNOWN.get(key, name.strip())


def find_header(lines: list[str], path: Path) -> Header:
    """Return the first line that names every required column."""
    candidates = []
    for number, line in enumerate(lines, start=1):
        for separator in ",;\t|":
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            if len(fields) > MAX_COLUMNS:
                raise InputError(
                    f"is past the limit of {MAX_COLUMNS:,} columns",
                    "Remove the columns that are not needed.",
                    path,
                    number,
                )
            header = Header(number, separator, [_label(field) for field in fields])
            if set(REQUIRED) <= set(header.labels):
                _check_unique(header, path)
                return header
            candidates.append(header)
    raise _missing(max(candidates, key=_likeness), path)


def _check_unique(header: Header, path: Path) -> None:
    for label in _MACHINE_NAMES:
        if header.labels.count(label) > 1:
            raise InputError(
                f"more than one column is '{label}'", "Keep only the right one.", path, header.line
            )


def _likeness(header: Header) -> tuple[int, int, int]:
    """Rank lines by how much they look like a header."""
    text = " ".join(header.labels).lower()
    return (
        sum(label in header.labels for label in REQUIRED),
        sum(bool(re.search(word, text)) for word in ("time", r"volt|\bv\b", "curr|amp|ma")),
        sum(label[:1].isalpha() for label in header.labels),
    )


def _missing(header: Header, path: Path) -> InputError:
    wanted = " or ".join(f"'{label}'" for label in REQUIRED if label not in header.labels)
    found = ", ".join(repr(label[:30]) for label in header.labels[:8]) or "nothing"
    return InputError(
        f"no column is named {wanted}; this line has {found}{', ...' * (len(header.labels) > 8)}",
        f"Name the columns as the Battery Data Format does ({', '.join(REQUIRED)}), "
        "with values in those units and charging current positive.",
        path,
        header.line,
    )
