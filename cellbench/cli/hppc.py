"""`cellbench hppc`"""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellbench.cli.log_options import (
    LogReader,
    TemperatureOption,
    at_temperatures,
    numbers_in,
    reads_logs,
    show_notes,
)
from cellbench.errors import InputError
from cellbench.filekinds import Content
from cellbench.options import check_range

if TYPE_CHECKING:
    from cellbench.models.hppc import Results
    from cellbench.models.hppc.tables import Columns

_MOST_TIMES = 20


@reads_logs
def hppc(
    logs: Annotated[
        list[Path],
        typer.Argument(
            metavar="LOG...", help="Cycler exports, tables or run folders, all of one battery."
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="OUT.csv",
            help="Write the table of levels; or, to OUT.html, the tables and plots.",
        ),
    ] = None,
    pulses: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Write a table of every pulse.")
    ] = None,
    energy: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Write usable energy against power.")
    ] = None,
    grid: Annotated[
        Path | None,
        typer.Option(
            metavar="OUT.csv", help="Write resistance and power at the same SoCs for every sweep."
        ),
    ] = None,
    at: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SECONDS", help="Also give resistance so long into each pulse, as in 2,10."
        ),
    ] = None,
    capacity: Annotated[
        float | None,
        typer.Option(metavar="AH", help="Default: the run's, or the charge that the log spans."),
    ] = None,
    initial_soc: Annotated[
        float | None,
        typer.Option(
            metavar="Z", help="The SoC at the first row, 0 to 1. Default: the log reaches full."
        ),
    ] = None,
    min_voltage: Annotated[
        float | None,
        typer.Option(metavar="V", help="Per cell. Default: the run's, or the log's lowest."),
    ] = None,
    max_voltage: Annotated[
        float | None,
        typer.Option(metavar="V", help="Per cell. Default: the run's, or the log's highest."),
    ] = None,
    temperature: TemperatureOption = None,
    *,
    reader: LogReader,
) -> None:
    """Work out OCV, resistance, pulse power and usable energy from an HPPC test.

    Example: cellbench hppc runs/25C runs/0C --at 2,10 -o results.html
    """
    from cellbench.cli.output import writing
    from cellbench.logs import write_columns
    from cellbench.models.hppc import analyse, tables, usable_energy
    from cellbench.reports import write_hppc_report

    check_range("initial_soc", initial_soc)
    _check_positive(capacity=capacity, min_voltage=min_voltage, max_voltage=max_voltage)
    for at_s in (times_s := numbers_in(at or [], "--at")):
        _check_positive(at=at_s)
    if len(times_s) > _MOST_TIMES:
        raise InputError(f"--at has {len(times_s)} times", f"Give at most {_MOST_TIMES}.")
    _check_outputs(logs, output, pulses, energy, grid)
    opened = at_temperatures([reader.open(path) for path in logs], temperature or [])
    results = analyse(opened, capacity, initial_soc, min_voltage, max_voltage, times_s)
    show_notes(results.notes)
    _show_results(results, with_times=bool(at))
    if energy and not any(map(usable_energy, results.sweeps)):
        raise InputError(
            "usable energy needs whole pulses at two or more levels",
            "Measure more levels, or use a smaller pulse. Leave out --energy for the other tables.",
            logs[0],
        )
    for path, table in (
        (output, tables.level_table),
        (pulses, tables.pulse_table),
        (energy, tables.energy_table),
        (grid, tables.grid_table),
    ):
        if path:
            with writing(path):
                if _is_page(path):
                    write_hppc_report(path, results)
                else:
                    write_columns(path, table(results))
            print(f"Wrote {path}")


def _show_results(results: "Results", *, with_times: bool) -> None:
    from cellbench.models.hppc import tables

    is_one = len(results.sweeps) == 1
    for name, sweep in zip(results.names, results.sweeps, strict=True):
        print(sweep.basis if is_one else f"\n{name}, from {sweep.log.source}. {sweep.basis}")
        _show(tables.levels_of(sweep))
    if is_one:
        further = tables.over_time(results.sweeps[0], results.times_s)
    else:
        further = tables.over_temperature(results)
    for title, columns in further.items():
        if " At " not in title or (with_times and "Resistance" in title):
            print(f"\n{title}")
            _show(columns)


def _is_page(path: Path) -> bool:
    return path.suffix.lower() in (".html", ".htm")


def _check_positive(**options: float | None) -> None:
    for name, value in options.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"--{name.replace('_', '-')} is {value:g}", "Give a number above 0.")


def _check_outputs(logs: list[Path], output: Path | None, *tables: Path | None) -> None:
    from cellbench.cli.output import check_output

    paths = [path for path in (output, *tables) if path]
    for path in paths:
        check_output(path, logs, Content.PAGE if _is_page(path) else Content.TABLE)
    if len({log.resolve() for log in logs}) < len(logs):
        raise InputError("a log is given twice", "Give each once.")
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("two tables would go to one file", "Give each a name of its own.")
    if any(path and _is_page(path) for path in tables):
        raise InputError("--pulses, --energy and --grid write CSV", "For a page, give -o OUT.html.")


def _show(columns: "Columns") -> None:
    """Stack each heading's words, so that the table fits a terminal."""
    from cellbench.models.hppc.rounding import for_reading
    from cellbench.models.hppc.tables import LEFT_OUT

    headings, rows = for_reading(columns)
    stacks = [
        [h, ""] if h == LEFT_OUT else re.split(r" / |(?<=[a-z]) (?=[A-Z])", h) for h in headings
    ]
    height = max(map(len, stacks))
    lines = [*zip(*([""] * (height - len(s)) + s for s in stacks), strict=True), *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = zip(line, widths, headings, strict=True)
        print("  ".join(t if h == LEFT_OUT else t.rjust(w) for t, w, h in cells).rstrip())
