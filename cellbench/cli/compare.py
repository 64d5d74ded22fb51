"""`cellbench compare`"""

import sys
from pathlib import Path
from time import monotonic
from typing import Annotated, Any

import typer

from cellbench.cli.battery_options import (
    BenchOption,
    CapacityOption,
    ModelOption,
    open_with_model,
    stated_battery,
)
from cellbench.cli.estimators import NAME_HELP
from cellbench.cli.log_options import LogArgument, LogReader, reads_logs
from cellbench.cli.progress import progress_bar

_SLOW_S = 2.0


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


@reads_logs
def compare(
    log: LogArgument,
    model: ModelOption = None,
    bench: BenchOption = None,
    capacity: CapacityOption = None,
    output: Annotated[
        Path | None,
        _option("OUT", "A page with plots (.html), or the table (.csv).", "-o", "--output"),
    ] = None,
    estimator: Annotated[
        list[str] | None, _option("NAME", f"Repeat for several; by default all. {NAME_HELP}")
    ] = None,
    reference_soc: Annotated[
        float | None,
        _option("Z", "The true SoC at the log's first row, to count the reference from."),
    ] = None,
    initial_soc: Annotated[
        float | None, _option("Z", "What the estimators are told. Default: they read the voltage.")
    ] = None,
    open_at_soc: Annotated[
        float | None, _option("Z", "Open the log where the reference first passes this SoC.")
    ] = None,
    skip: Annotated[float, _option("SECONDS", "Open the log this much later.")] = 0.0,
    settle: Annotated[
        float | None, _option("SECONDS", "The time before errors count. Default: 150.")
    ] = None,
    voltage_noise: Annotated[
        float, _option("V", "Add noise of this standard deviation to the cell's voltage.")
    ] = 0.0,
    voltage_offset: Annotated[float, _option("V", "Add this to the cell's voltage.")] = 0.0,
    current_noise: Annotated[
        float, _option("A", "Add noise of this standard deviation to the current.")
    ] = 0.0,
    current_offset: Annotated[float, _option("A", "Add this to the current.")] = 0.0,
    seed: Annotated[int, _option("N", "Decides the noise. Default: 0.")] = 0,
    resistance_error: Annotated[
        float, _option("SHARE", "Make the model's resistances wrong: 0.2 is 20 % too high.")
    ] = 0.0,
    capacity_error: Annotated[
        float, _option("SHARE", "Make the model's capacity wrong: -0.05 is 5 % too low.")
    ] = 0.0,
    ocv_shift: Annotated[float, _option("V", "Add this to the model's OCV.")] = 0.0,
    *,
    reader: LogReader,
) -> None:
    """Run every estimator on a log, and compare their errors and their cost.

    The reference is a simulated run's truth, or else the charge counted from a known SoC.

    Example: cellbench compare drive.csv --model cell.json --initial-soc 0.5 -o compare.html
    """
    from cellbench import comparison
    from cellbench.cli.output import check_output, writing
    from cellbench.comparison.page import check_suffix
    from cellbench.errors import InputError
    from cellbench.wording import printable

    conditions = comparison.Conditions(
        reference_soc=reference_soc,
        initial_soc=initial_soc,
        open_at_soc=open_at_soc,
        skip_s=skip,
        settle_s=settle,
        voltage_noise_v=voltage_noise,
        voltage_offset_v=voltage_offset,
        current_noise_a=current_noise,
        current_offset_a=current_offset,
        seed=seed,
        resistance_error=resistance_error,
        capacity_error=capacity_error,
        ocv_shift_v=ocv_shift,
    )
    stated = stated_battery(bench, capacity)
    if output:
        check_output(output, [log, model or log, *stated.files])
        check_suffix(output)
    measured, cell = open_with_model(log, model, reader, stated)
    progress = _Progress()
    with progress_bar("Compiling (first use only) and running", lambda: progress.share):
        found = comparison.compare(measured, cell, estimator or (), conditions, progress)
    print(*map(printable, str(found).split("\n")), sep="\n")
    if all(score.failure for score in found.scores.values()):
        raise InputError("every estimator failed", "See above for why.")
    if output:
        with writing(output):
            comparison.write_comparison(output, found, f"Estimators on {log.resolve().name}")
        print(f"Wrote {output}")


class _Progress:
    """A pipe has no bar, so it gets a line for each estimator once one has been slow."""

    def __init__(self) -> None:
        self.share: float | None = None
        self._began_s = monotonic()

    def __call__(self, name: str, number: int, total: int) -> None:
        self.share = (number - 1) / total
        if not sys.stderr.isatty() and monotonic() - self._began_s > _SLOW_S:
            print(f"{number} of {total}: {name} (compiled on first use)", file=sys.stderr)
