"""`cellbench init`."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def init(
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="BENCH.yaml", help="The file to write.")
    ] = Path("bench.yaml"),
    load: Annotated[
        str | None, typer.Option(metavar="RESOURCE", help="The electronic load's address.")
    ] = None,
    supply: Annotated[
        str | None, typer.Option(metavar="RESOURCE", help="The power supply's address.")
    ] = None,
    source: Annotated[
        str | None,
        typer.Option(metavar="RESOURCE", help="A bidirectional source's, in place of both."),
    ] = None,
    capacity: Annotated[
        str | None, typer.Option(metavar="AH", help="The battery's, as 2.5 or 2500mAh.")
    ] = None,
    chemistry: Annotated[
        str | None, typer.Option(metavar="NAME", help="nmc, nca, lco, lfp or lto.")
    ] = None,
    series: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=500, help="Cells in series. Default: 1.")
    ] = None,
) -> None:
    """Identify the instruments and draft a bench file. Switches nothing on.

    In a terminal it asks for what is missing, and offers the USB and serial devices. An address is
    a VISA resource or alias, or a serial port such as /dev/ttyUSB0 or COM3.

    Example: cellbench init --load TCPIP::192.0.2.7::5555::SOCKET --capacity 2.5 --chemistry nmc
    """
    from cellbench.cli.init_dialogue import Dialogue

    given = {"load": load, "supply": supply, "source": source}
    resources = {role: resource for role, resource in given.items() if resource is not None}
    is_terminal = all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout))
    Dialogue(is_terminal).run(output, resources, capacity, chemistry, series)
