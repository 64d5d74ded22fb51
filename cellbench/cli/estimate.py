"""`cellbench estimate`"""

from typing import Annotated

import typer

from cellbench.cli.log_options import (
    CsvOption,
    LogArgument,
    LogReader,
    ModelOption,
    check_initial_soc,
    reads_logs,
)


@reads_logs
def estimate(
    log: LogArgument,
    model: ModelOption,
    output: CsvOption,
    estimator: Annotated[
        str, typer.Option(metavar="NAME", help="default, ekf or coulomb.")
    ] = "default",
    initial_soc: Annotated[
        float | None,
        typer.Option(
            metavar="Z", help="The SoC at the first row, from 0 to 1. Default: from the voltage."
        ),
    ] = None,
    *,
    reader: LogReader,
) -> None:
    """Estimate the state of charge at each row of a log.

    Example: cellbench estimate drive.bdf.csv --model cell.json -o soc.csv
    """
    from cellbench import estimators
    from cellbench.cli.output import check_output, writing
    from cellbench.logs import labels, write_columns
    from cellbench.models import load_model

    estimators.check_estimator_name(estimator)
    check_initial_soc(initial_soc)
    check_output(output, [log, model])
    cell = load_model(model)
    measured = reader.open(log)
    found = estimators.estimate(measured, cell, estimator, initial_soc)
    soc, sigma = found.soc, found.sigma
    columns = {labels.TIME: measured.time_s, labels.SOC: soc}
    if sigma is not None:
        columns[labels.SOC_SIGMA] = sigma
    with writing(output):
        write_columns(output, columns)
    print(f"Wrote {output}: {len(soc):,} rows, ending at SoC {100 * soc[-1]:.1f} %")
