"""What the commands that read a log have in common."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellbench.cli.option_groups import option_group
from cellbench.cli.progress import progress_bar
from cellbench.errors import InputError
from cellbench.loghints import DateOrder, DecimalMark, Direction, Hints

if TYPE_CHECKING:
    from cellbench.logs import Log

LogArgument = Annotated[
    Path,
    typer.Argument(
        metavar="LOG",
        help="A cycler's export or any table (text, Excel, Parquet, MATLAB, Neware), or a "
        "run's folder.",
    ),
]
TemperatureOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="DEGC",
        help="The temperature of logs that have none: one for all, or one for each, as in 25,0.",
    ),
]
CsvOption = Annotated[
    Path, typer.Option("-o", "--output", metavar="OUT.csv", help="The file to write.")
]


@dataclass(frozen=True)
class LogReader:
    """Each field is an option of every command that takes a LOG."""

    series: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            max=10_000,
            help="Cells in series, for a pack whose log does not say.",
        ),
    ] = None
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=NAME",
            help="A log's column, by name or by number from 1: current=Shunt, time=2. Repeatable.",
        ),
    ] = None
    unit: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE=UNIT", help="A column's unit: current=mA, time=h. Repeatable."),
    ] = None
    positive: Annotated[
        Direction | None,
        typer.Option(help="What a positive current does in the log. Default: judged from it."),
    ] = None
    dates: Annotated[
        DateOrder | None, typer.Option(help="The order of day, month and year in the log.")
    ] = None
    decimal: Annotated[
        DecimalMark | None,
        typer.Option(help="The log's decimal mark. The other mark then groups thousands."),
    ] = None
    sheet: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The workbook's sheet to start from, or the MATLAB variable."
        ),
    ] = None

    def open(self, path: Path, stated: dict[str, float] | None = None) -> "Log":
        """Read a log, and tell the user what was repaired, assumed or left out."""
        from cellbench.logs import read_log

        columns, units = _by_role("--column", self.column), _by_role("--unit", self.unit)
        hints = Hints(columns, units, self.positive, self.dates, self.decimal, self.sheet)
        shares: list[float] = []
        with progress_bar("Reading", lambda: max(shares, default=None)):
            log = read_log(path, self.series, hints, shares.append, stated)
        show_notes(f"{path}: {note}" for note in log.notes)
        return log


reads_logs = option_group("reader", LogReader)


def numbers_in(given: list[str], flag: str) -> list[float]:
    """For a flag that may be repeated, or hold a list."""
    try:
        return [float(each) for text in given for each in text.split(",")]
    except ValueError:
        cause = f"{flag} is {','.join(given)[:60]!r}"
        raise InputError(cause, "Give plain numbers, with commas between them.") from None


def at_temperatures(logs: list["Log"], given: list[str]) -> list["Log"]:
    import numpy as np

    given_c = numbers_in(given, "--temperature")
    lacking = [
        log for log in logs if log.temperature_c is None or np.isnan(log.temperature_c).all()
    ]
    if not given_c:
        return logs
    if len(given_c) not in (1, len(lacking)) or not lacking:
        raise InputError(
            f"{len(lacking)} logs have no temperature, and --temperature gives {len(given_c)}",
            "Give it once for all of those logs, or once for each, in their order.",
        )
    if not all(-80 <= value <= 150 for value in given_c):
        raise InputError("--temperature is not within -80 to 150", "Give it in degC, such as 25.")
    by_log = dict(zip(lacking, cycle(given_c)))
    return [
        replace(log, temperature_c=np.full(len(log.time_s), by_log[log])) if log in by_log else log
        for log in logs
    ]


def _by_role(option: str, pairs: list[str] | None) -> dict[str, str]:
    values: dict[str, str] = {}
    for pair in pairs or []:
        role, _, value = (part.strip() for part in pair.partition("="))
        if not value:
            raise InputError(
                f"{option} {pair[:60]!r} is not ROLE=VALUE",
                "Write, for example, --column current=Shunt --unit current=mA.",
            )
        if values.setdefault(role.lower(), value) != value:
            raise InputError(f"{option} is given twice for {role}", "Keep the right one.")
    return values


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)
