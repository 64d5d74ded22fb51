"""`cellbench sim`."""

from pathlib import Path
from typing import Annotated

import typer


def sim(
    bench: Annotated[Path, typer.Argument(metavar="BENCH", help="A bench file.")],
    log: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the simulator's own events here, as JSON lines."),
    ] = None,
) -> None:
    """Serve a bench's simulated devices in real time.

    They answer at the bench file's own addresses, until Ctrl-C. In another terminal, give the
    same file to `cellbench run --bench`.

    Example: cellbench sim bench.yaml
    """
    from cellbench.cli.keyboard import Keyboard
    from cellbench.session.wiring import check_addresses, is_virtual, load_bench, simulate
    from cellbench.simulators import SettingError
    from cellbench.simulators.serving.process import serve
    from cellbench.simulators.serving.server import Addresses

    opened = load_bench(bench)
    document, bms = opened.document, opened.settings.bms
    if is_virtual(opened):
        cause = "a bench in virtual time is simulated inside `cellbench run`, and is not served"
        raise document.error(("simulation", "time"), cause, "Remove 'time: virtual'.")
    check_addresses(opened)
    addresses = Addresses(opened.resources, bms.bus if bms else None)
    if not (addresses.resources or addresses.bus):
        raise document.error((), "there is nothing to serve", "Add an instrument or a BMS.")
    try:
        serve(simulate(opened), addresses, log, Keyboard().typed)
    except SettingError as error:
        raise document.error(error.keys, error.cause, error.remedy) from None
