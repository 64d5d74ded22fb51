"""`cellbench convert`"""

import os
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellbench.cli.battery_options import CapacityOption, stated_battery
from cellbench.cli.log_options import LogReader, reads_logs, show_notes
from cellbench.cli.output import check_output, writing
from cellbench.cli.progress import progress_bar
from cellbench.errors import InputError
from cellbench.filekinds import Content, check_name

if TYPE_CHECKING:
    from cellbench.canlogs import CanLog


class TimeUnit(StrEnum):
    MICROSECONDS = "us"
    MILLISECONDS = "ms"
    SECONDS = "s"


@reads_logs
def convert(
    log: Annotated[
        Path,
        typer.Argument(
            metavar="LOG",
            help="A CAN log (candump, ASC, BLF, TRC, SavvyCAN CSV) or any other log, perhaps "
            "gzipped, or a run's folder.",
        ),
    ],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="OUT.bdf.csv", help="The file to write.")
    ],
    bench: Annotated[
        Path | None,
        typer.Option(
            "--bench",
            metavar="BENCH",
            help="The bench file that describes the battery, and maps a CAN log's signals.",
        ),
    ] = None,
    capacity: CapacityOption = None,
    channel: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Read only this channel of a CAN log: can0, or 1."),
    ] = None,
    time_unit: Annotated[
        TimeUnit | None,
        typer.Option(help="Of a SavvyCAN CSV's time stamps. Default: judged from the log."),
    ] = None,
    *,
    reader: LogReader,
) -> None:
    """Write a log in the Battery Data Format.

    Example: cellbench convert drive.log --bench leaf.yaml -o drive.bdf.csv
    """
    from cellbench.canlogs import FORMATS, open_can_log

    check_output(output, [log, bench or log])
    stated = stated_battery(bench, capacity)
    check_output(output, stated.files)
    if can_log := open_can_log(log):
        if bench is None:
            raise InputError(
                f"this is a CAN log ({can_log.format_name}), and nothing says what its frames mean",
                "Give --bench a bench file whose 'bms:' section names the DBC and the signals.",
                log,
            )
        if reader.series:
            raise InputError(
                "--series is not for a CAN log", "Set the bench file's battery.series."
            )
        if reader != LogReader():
            raise InputError(
                "options that describe a table, such as --column, are not for a CAN log",
                "Leave them out: the bench file maps the signals.",
            )
        _convert_frames(can_log, bench, output, channel, time_unit, stated.facts)
        return
    for_frames = {"--channel": channel, "--time-unit": time_unit}
    unused = ", ".join(option for option, value in for_frames.items() if value)
    try:
        _convert_table(log, reader, output, stated.facts)
    except InputError as error:
        if not (unused or bench) or error.file != log or not os.path.isfile(log):  # noqa: PTH113
            raise
        cause = f"this is no CAN log ({FORMATS}), and as a table: {error.cause}"
        remedy = f"Export a CAN log in one of those formats. For a table: {error.remedy}"
        raise InputError(cause, remedy, log, error.line) from None
    if unused:
        show_notes([f"{log} is no CAN log, so {unused} had no effect."])


def _convert_frames(
    log: "CanLog",
    bench_file: Path,
    output: Path,
    channel: str | None,
    time_unit: str | None,
    facts: dict[str, float],
) -> None:
    from cellbench.bench.replay import Replay
    from cellbench.bench.replay_report import ReplayReport
    from cellbench.logs.facts import COLUMNS
    from cellbench.logs.write import streaming_csv
    from cellbench.session.wiring import load_bench

    bench = load_bench(bench_file)
    model = bench.folder / (bench.settings.battery.model or "")
    inputs = [model, *(bench.signal_map.files if bench.signal_map else [])]
    check_output(output, inputs, Content.TABLE)
    replay = Replay(log, bench, channel, time_unit)
    report = ReplayReport(replay)
    headings = "".join(f",{COLUMNS[key]}" for key in facts)
    values = "".join(f",{value:.10g}" for value in facts.values())
    with (
        progress_bar("Converting", lambda: log.share_read),
        writing(output),
        streaming_csv(output) as file,
    ):
        file.write(f"{replay.rows.header[:-1]}{headings}\n".encode())
        for sample, text in replay.lines():
            file.write(f"{text[:-1]}{values}\n".encode())
            report.add(sample)
    print(f"Wrote {output}: {report.count:,} rows")
    print(*report.summary(), sep="\n", flush=True)
    show_notes(report.notes())


def _convert_table(path: Path, reader: LogReader, output: Path, stated: dict[str, float]) -> None:
    from cellbench.logs import labels, write_columns
    from cellbench.logs.facts import fact_columns
    from cellbench.logs.log import Floats, Words

    check_name(output, Content.TABLE)
    log = reader.open(path, stated)
    columns: dict[str, Floats | Words] = {**log.columns, labels.CURRENT: log.current_a}
    if log.step_types is not None:
        columns[labels.STEP_TYPE] = log.step_types
    columns |= fact_columns(log.facts, len(log.time_s))
    with writing(output):
        write_columns(output, columns)
    print(f"Wrote {output}: {len(log.time_s):,} rows, {len(columns)} columns")
