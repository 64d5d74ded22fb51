"""`cellbench predict`"""

from typing import Annotated

import typer

from cellbench.cli.log_options import (
    CsvOption,
    LogArgument,
    LogReader,
    ModelOption,
    reads_logs,
)
from cellbench.filekinds import Content
from cellbench.options import check_range


@reads_logs
def predict(
    log: LogArgument,
    model: ModelOption,
    initial_soc: Annotated[
        float, typer.Option(metavar="Z", help="The SoC at the first row, from 0 to 1.")
    ],
    output: CsvOption,
    *,
    reader: LogReader,
) -> None:
    """Predict the voltage from a log's current alone.

    Example: cellbench predict drive.bdf.csv --model cell.json --initial-soc 1 -o voltage.csv
    """
    from cellbench import models
    from cellbench.cli.output import check_output, writing
    from cellbench.logs import labels, write_columns

    check_range("initial_soc", initial_soc)
    check_output(output, [log, model], Content.TABLE)
    cell = models.load_model(model)
    measured = reader.open(log)
    voltage_v = models.predict(measured, cell, initial_soc)
    with writing(output):
        write_columns(output, {labels.TIME: measured.time_s, labels.VOLTAGE: voltage_v})
    print(f"Wrote {output}: {len(voltage_v):,} rows")
