"""The options that say which battery a log is of."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from cellbench.cli.log_options import LogReader, show_notes
from cellbench.errors import InputError
from cellbench.options import check_range

if TYPE_CHECKING:
    from cellbench.logs import Log
    from cellbench.models import CellModel

ModelOption = Annotated[
    str | None,
    typer.Option(
        "--model",
        metavar="MODEL",
        help="A model file, or a built-in model's name. It is scaled to the battery's capacity. "
        "Default: the bench's, or the run's own.",
    ),
]
BenchOption = Annotated[
    Path | None,
    typer.Option(
        "--bench", metavar="BENCH", help="A bench file that gives the capacity, series and model."
    ),
]
CapacityOption = Annotated[
    float | None,
    typer.Option(
        metavar="AH",
        help="The battery's capacity. Default: the bench's, or that of the run or converted log.",
    ),
]


class Stated(NamedTuple):
    """What the user says of the battery, which overrules what a log knows."""

    facts: dict[str, float]
    model: "CellModel | None" = None
    files: tuple[Path, ...] = ()  # that were read, and that no output may replace


def stated_battery(bench_file: Path | None, capacity_ah: float | None) -> Stated:
    check_range("capacity_ah", capacity_ah)
    facts = {"capacity_ah": capacity_ah} if capacity_ah else {}
    if bench_file is None:
        return Stated(facts)
    from cellbench.logs.facts import battery_facts
    from cellbench.session.wiring import load_bench

    bench = load_bench(bench_file)
    named = [*bench.files, bench.settings.battery.model or ""]
    files = (bench_file, *(bench.folder / name for name in named))
    return Stated(battery_facts({"bench": bench.as_json()}) | facts, bench.model, files)


def open_with_model(
    path: Path, name: str | None, reader: LogReader, stated: Stated
) -> tuple["Log", "CellModel"]:
    """Return a log and its model: the one named, or else the bench's, or else the run's own."""
    from cellbench.models import load_model, model_from_json

    model = stated.model if name is None else load_model(name)
    log = reader.open(path, stated.facts)
    if model is None and (own := (log.run or {}).get("model")):
        model = model_from_json(own, path)
    if model is None:
        raise InputError(
            "no model is given, and no bench or run names one",
            "Give --model a built-in model's name or a file; 'cellbench fit' makes one.",
        )
    capacity_ah = log.battery_value("capacity_ah") or model.capacity_ah
    if abs(capacity_ah / model.capacity_ah - 1) > 1e-3:
        sizes = f"{model.capacity_ah:.4g} Ah to the battery's {capacity_ah:.4g} Ah"
        show_notes([f"The model is scaled from {sizes}."])
    return log, model
