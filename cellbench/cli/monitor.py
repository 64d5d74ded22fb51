"""`cellbench monitor`."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellbench.cli.mqtt_options import with_mqtt_options
from cellbench.cli.run import EstimatorsOption, InitialSocOption, OutOption, perform
from cellbench.errors import InputError
from cellbench.options import check_range

if TYPE_CHECKING:
    from cellbench.mqtt.settings import MqttSettings


@with_mqtt_options
def monitor(
    bench: Annotated[Path, typer.Option("--bench", metavar="BENCH", help="The bench file.")],
    out: OutOption = None,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="When to end. Default: at Ctrl-C.")
    ] = None,
    raw: Annotated[bool, typer.Option("--raw", help="Also record every CAN frame.")] = False,
    estimator: EstimatorsOption = None,
    initial_soc: InitialSocOption = None,
    mqtt: "MqttSettings | None" = None,
) -> None:
    """Record and show a BMS or sensors, with our estimate of SoC.

    Example: cellbench monitor --bench pack.yaml --duration 600
    """
    from cellbench.session.start import RunRequest, run_folder
    from cellbench.session.wiring import is_virtual, load_bench

    check_range("initial_soc", initial_soc)
    if duration is not None and not 0 < duration < math.inf:
        raise InputError(f"--duration is {duration:g}", "Give it in seconds, above zero.")
    setup = load_bench(bench)
    if duration is None and is_virtual(setup):
        raise InputError("in virtual time it would soon fill the disk", "Give --duration.", bench)
    with run_folder(out, f"monitor {setup.settings.name}") as folder:
        request = RunRequest(setup, None, folder, tuple(estimator or ()), initial_soc)
        perform(replace(request, duration_s=duration or math.inf, records_frames=raw), mqtt)
