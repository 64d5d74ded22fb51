"""What the commands that read a log have in common."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellbench.errors import InputError

if TYPE_CHECKING:
    from cellbench.logs import Log

LogArgument = Annotated[
    Path,
    typer.Argument(
        metavar="LOG", help="A Battery Data Format file, perhaps gzipped, or a run's folder."
    ),
]
ModelOption = Annotated[
    str, typer.Option("--model", metavar="MODEL", help="A model file, or a built-in model's name.")
]
CsvOption = Annotated[
    Path, typer.Option("-o", "--output", metavar="OUT.csv", help="The file to write.")
]
SeriesOption = Annotated[
    int | None,
    typer.Option(
        "--series",
        metavar="N",
        min=1,
        max=10_000,
        help="Cells in series, for a pack whose log does not say.",
    ),
]


def check_initial_soc(soc: float | None) -> None:
    """A little past either end is real: a cell can hold more than its rated capacity."""
    if soc is not None and not -0.1 <= soc <= 1.1:
        raise InputError(
            f"--initial-soc is {soc:g}, but SoC runs from 0 to 1", "For 80 %, write 0.8."
        )


def open_log(path: Path, series: int | None) -> "Log":
    """Read a log, and tell the user what was repaired or left out."""
    from cellbench.logs import read_log

    log = read_log(path, series)
    show_notes(f"{path}: {note}" for note in log.notes)
    return log


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)
