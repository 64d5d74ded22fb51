"""`cellbench report`"""

from pathlib import Path
from typing import Annotated

import typer

from cellbench.cli.log_options import LogArgument, LogReader, reads_logs
from cellbench.filekinds import Content


@reads_logs
def report(
    log: LogArgument,
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="OUT.html", help="The page to write.")
    ],
    *,
    reader: LogReader,
) -> None:
    """Write a run or a log as one HTML page that works offline.

    Example: cellbench report my-run -o my-run.html
    """
    from cellbench.cli.output import check_output, writing
    from cellbench.reports import write_report

    check_output(output, [log], Content.PAGE)
    measured = reader.open(log)
    with writing(output):
        write_report(output, measured)
    print(f"Wrote {output}")
