"""`cellbench fit`"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from cellbench.cli.log_options import (
    LogReader,
    TemperatureOption,
    at_temperatures,
    reads_logs,
    show_notes,
)
from cellbench.cli.progress import progress_bar
from cellbench.errors import InputError
from cellbench.filekinds import Content
from cellbench.options import check_range


@reads_logs
def fit(
    logs: Annotated[
        list[Path],
        typer.Argument(
            metavar="LOG...", help="Cycler exports, tables or run folders, all of one cell."
        ),
    ],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="MODEL.json", help="The model file to write.")
    ],
    capacity: Annotated[
        float | None,
        typer.Option(
            metavar="AH",
            help="The cell's capacity. Default: the run's, or else the charge that the logs span.",
        ),
    ] = None,
    initial_soc: Annotated[
        float | None,
        typer.Option(
            metavar="Z",
            help="For logs that are never full: the SoC at the first row of the one that gets "
            "fullest, from 0 to 1.",
        ),
    ] = None,
    method: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="whole-log, or a published one: bulk-surface (from HPPC pulses), relaxation "
            "(from the rests after pulses) or rbf (a neural network, beside the circuit).",
        ),
    ] = "whole-log",
    pairs: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=6, help="The number of RC pairs. Default: as the data shows."
        ),
    ] = None,
    ocv_degree: Annotated[
        int | None,
        typer.Option(metavar="N", help="Make the OCV a rising polynomial of this degree, 1 to 12."),
    ] = None,
    temperature: TemperatureOption = None,
    *,
    reader: LogReader,
) -> None:
    """Fit a cell model to logs: OCV, resistances and RC pairs over SoC and temperature.

    Example: cellbench fit hppc-25.csv hppc-0.csv --capacity 2.9 -o cell.json
    """
    from cellbench import models
    from cellbench.cli.fit_summary import summary
    from cellbench.cli.output import check_output, writing
    from cellbench.models.fitting import check_options

    if capacity is not None and not 1e-6 <= capacity <= 1e6:
        raise InputError(f"--capacity is {capacity:g}", "Give it in Ah, above zero, such as 2.9.")
    check_range("initial_soc", initial_soc)
    check_options(method, pairs, ocv_degree)
    check_output(output, logs, Content.JSON)
    opened = at_temperatures([reader.open(path) for path in logs], temperature or [])
    with progress_bar("Fitting", lambda: None):
        result = models.fit(
            opened,
            capacity,
            method=method,
            pairs=pairs,
            ocv_degree=ocv_degree,
            initial_soc=initial_soc,
        )
    with writing(output):
        models.save_model(replace(result.model, name=output.stem), output)
    show_notes(result.notes)
    print(*summary(result), sep="\n")
    print(f"Wrote {output}")
