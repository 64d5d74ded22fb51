"""What a user says about a log by hand. It overrules what the reader would work out.

Outside `logs`, so that the options in `--help` do not cost an import of NumPy.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum


class Direction(StrEnum):
    CHARGE = "charge"
    DISCHARGE = "discharge"


class DateOrder(StrEnum):
    DAY_FIRST = "dmy"
    MONTH_FIRST = "mdy"
    YEAR_FIRST = "ymd"


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


@dataclass(frozen=True)
class Hints:
    """`columns` and `units` are keyed by role. A column is its name, or its number from 1."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    positive: Direction | None = None
    dates: DateOrder | None = None
    decimal: DecimalMark | None = None
    sheet: str | None = None
