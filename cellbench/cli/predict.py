"""`cellbench predict`"""

from typing import Annotated

import typer

from cellbench.cli.battery_options import (
    BenchOption,
    CapacityOption,
    ModelOption,
    open_with_model,
    stated_battery,
)
from cellbench.cli.log_options import (
    CsvOption,
    LogArgument,
    LogReader,
    reads_logs,
    show_notes,
)
from cellbench.filekinds import Content
from cellbench.options import check_range


@reads_logs
def predict(
    log: LogArgument,
    initial_soc: Annotated[
        float, typer.Option(metavar="Z", help="The SoC at the first row, from 0 to 1.")
    ],
    output: CsvOption,
    model: ModelOption = None,
    bench: BenchOption = None,
    capacity: CapacityOption = None,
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
    stated = stated_battery(bench, capacity)
    check_output(output, [log, model or log, *stated.files], Content.TABLE)
    measured, cell = open_with_model(log, model, reader, stated)
    voltage_v = models.predict(measured, cell, initial_soc)
    with writing(output):
        write_columns(output, {labels.TIME: measured.time_s, labels.VOLTAGE: voltage_v})
    show_notes(models.prediction_notes(measured, cell, initial_soc))
    print(f"Wrote {output}: {len(voltage_v):,} rows")
