"""`cellbench fit`"""

from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Annotated

import typer

from cellbench.cli.log_options import LogReader, reads_logs, show_notes
from cellbench.errors import InputError

if TYPE_CHECKING:
    from cellbench.models import Fit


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
    *,
    reader: LogReader,
) -> None:
    """Fit a cell model to logs: OCV, resistance and RC pairs over SoC.

    Example: cellbench fit hppc.bdf.csv --capacity 2.9 -o cell.json
    """
    from cellbench import models
    from cellbench.cli.output import check_output, writing

    if capacity is not None and not 1e-6 <= capacity <= 1e6:
        raise InputError(f"--capacity is {capacity:g}", "Give it in Ah, above zero, such as 2.9.")
    check_output(output, logs)
    result = models.fit([reader.open(path) for path in logs], capacity)
    with writing(output):
        models.save_model(replace(result.model, name=output.stem), output)
    show_notes(result.notes)
    _show_summary(result)
    print(f"Wrote {output}")


def _show_summary(result: "Fit") -> None:
    model = result.model
    print(f"Cell of {model.capacity_ah:g} Ah, worked from {model.empty_v:g} to {model.full_v:g} V")
    tables = [(model.r0_ohm, ""), *((r, f", tau {tau:.4g} s") for tau, r in model.pairs)]
    for number, (r_ohm, tau) in enumerate(tables):
        low, typical, high = (1e3 * pick(r_ohm) for pick in (min, median, max))
        print(f"  R{number} {typical:.4g} mohm ({low:.4g} to {high:.4g} over SoC){tau}")
    for log, initial_soc, _, rmse_v in result.per_log:
        pack = f" across {log.series} cells" if log.series > 1 else ""
        print(
            f"{log.source}: starts at {100 * initial_soc:.1f} %, RMSE {1e3 * rmse_v:.1f} mV{pack}"
        )
