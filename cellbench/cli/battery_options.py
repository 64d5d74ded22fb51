"""The options that say which battery a log is of."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from cellbench.options import check_range

if TYPE_CHECKING:
    from cellbench.models import CellModel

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
