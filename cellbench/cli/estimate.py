"""`cellbench estimate`"""

import sys
from typing import Annotated

import typer

from cellbench.cli.battery_options import (
    BenchOption,
    CapacityOption,
    ModelOption,
    open_with_model,
    stated_battery,
)
from cellbench.cli.estimators import NAME_HELP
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
def estimate(
    log: LogArgument,
    output: CsvOption,
    model: ModelOption = None,
    bench: BenchOption = None,
    capacity: CapacityOption = None,
    estimator: Annotated[str, typer.Option(metavar="NAME", help=NAME_HELP)] = "default",
    initial_soc: Annotated[
        float | None,
        typer.Option(
            metavar="Z",
            help="The SoC at the first row, from 0 to 1. Default: as a run was told, "
            "or from the voltage.",
        ),
    ] = None,
    *,
    reader: LogReader,
) -> None:
    """Estimate the state of charge at each row of a log.

    If the log has each cell's voltage, it also gives each cell's SoC, the pack's usable SoC, and
    which cell empties first and which fills first.

    Example: cellbench estimate drive.bdf.csv --model cell.json -o soc.csv
    """
    from cellbench import estimators
    from cellbench.cli.output import check_output, writing
    from cellbench.logs import labels, write_columns
    from cellbench.reports.pack import pack_facts

    estimators.check_estimator_name(estimator)
    check_range("initial_soc", initial_soc)
    stated = stated_battery(bench, capacity)
    check_output(output, [log, model or log, *stated.files], Content.TABLE)
    measured, cell = open_with_model(log, model, reader, stated)
    found = estimators.estimate(measured, cell, estimator, initial_soc)
    soc, columns = found.soc, found.columns()
    with writing(output):
        write_columns(output, {labels.TIME: measured.time_s} | columns)
    if found.pack is not None and len(cell.cells) != measured.series:
        show_notes(["The model is not this pack's own, so all cells are given the same capacity."])
    show_notes(found.notes)
    print(f"Wrote {output}: {len(soc):,} rows, ending at SoC {100 * soc[-1]:z.1f} %")
    for label, value in pack_facts(columns):
        print(f"  {label}: {value}")
    if found.warning:
        print(f"Warning: {found.warning}", file=sys.stderr)
