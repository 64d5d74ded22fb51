"""`cellbench serve`."""

import contextlib
import os
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellbench.cli.mqtt_options import with_mqtt_options
from cellbench.errors import CellbenchError, InputError

if TYPE_CHECKING:
    from cellbench.mqtt.settings import MqttSettings
    from cellbench.service.benches import Benches
    from cellbench.service.server import Companion

_SPEEDS = (0.1, 10_000)
_MAX_TOKEN_FILE_BYTES = 10_000
_STOPPED, _OUTPUT_UNKNOWN = 130, 4


@with_mqtt_options
def serve(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[BENCH]...", help="Bench files. Default: a simulated cell."),
    ] = None,
    port: Annotated[
        int, typer.Option("--port", metavar="PORT", min=0, max=65535, help="0 takes a free one.")
    ] = 8080,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where to listen. Past loopback, needs a token.")
    ] = "127.0.0.1",
    token: Annotated[
        str | None,
        typer.Option(
            metavar="TEXT",
            envvar="CELLBENCH_TOKEN",
            help="What every client must show. Other users can see a command line.",
        ),
    ] = None,
    token_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A file that holds the token.")
    ] = None,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A proxy's name for this service; repeat for more."),
    ] = None,
    runs: Annotated[Path, typer.Option(metavar="DIR", help="Where the records go.")] = Path("runs"),
    profiles: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Your own profiles. Default: profiles/.")
    ] = None,
    speed: Annotated[
        float, typer.Option(metavar="FACTOR", help="How much faster simulated benches run.")
    ] = 1.0,
    lab: Annotated[
        bool,
        typer.Option("--lab", help="Show other PCs' benches too; without a BENCH, only those."),
    ] = False,
    mqtt: "MqttSettings | None" = None,
) -> None:
    """Run benches from a browser or over HTTP. Stopping it switches everything off.

    Example: cellbench serve bench-1.yaml bench-2.yaml --port 8080
    """
    import asyncio

    from cellbench.cli.service_log import ServiceLog
    from cellbench.service import server
    from cellbench.service.web.auth import Access
    from cellbench.session.wiring import DEFAULT_BENCH
    from cellbench.textfile import read_text

    try:
        if lab and not mqtt:
            raise InputError("--lab needs a broker", "Add --mqtt mqtt://HOST.")
        files = files or ([] if lab else [DEFAULT_BENCH])
        if token_file:
            token = read_text(token_file, _MAX_TOKEN_FILE_BYTES).strip()
        access = Access(host, token, allow_host or ())
        benches, log = _open_benches(files, runs, profiles, speed), ServiceLog()
        companions: list[Companion] = [log.follow]
        if mqtt:
            from cellbench.service.mqtt_bridge import bridge

            companions.append(partial(bridge, mqtt, lab, log.say))
        asyncio.run(server.serve(benches, access, port, log.say, companions))
    except CellbenchError:
        _recover_once()
        raise
    _finish(benches, log.close())


def _recover_once() -> None:
    """A mistake in a file, or a port in use, must not keep the power on after a reboot."""
    from cellbench.cli.off import lines_of
    from cellbench.drivers.markers import read_all
    from cellbench.session.marked import stored_benches
    from cellbench.session.off import recover
    from cellbench.wording import printable

    for bench in stored_benches(read_all()):
        with contextlib.suppress(CellbenchError):  # a live run holds it
            for line in lines_of(recover(bench)):
                print(printable(f"{bench.document.source}: {line}"), file=sys.stderr)


def _open_benches(files: list[Path], runs: Path, profiles: Path | None, speed: float) -> "Benches":
    from cellbench.service.benches import Benches
    from cellbench.service.profile_catalogue import Catalogue
    from cellbench.service.runs.archive import Archive
    from cellbench.session.wiring import load_bench

    if not _SPEEDS[0] <= speed <= _SPEEDS[1]:
        raise InputError(f"--speed is {speed:g}", f"Give {_SPEEDS[0]} to {_SPEEDS[1]}.")
    if profiles and not os.path.isdir(profiles):  # noqa: PTH112 - never raises
        raise InputError("there is no such folder", "Give --profiles a folder.", profiles)
    nearest = next(path for path in (runs, *runs.absolute().parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError("no run can be recorded here", "Give --runs a writable folder.", runs)
    benches = [load_bench(path) for path in files]
    return Benches(benches, Archive(runs), Catalogue(profiles or Path("profiles")), speed)


def _finish(benches: "Benches", is_heard: bool) -> None:
    from cellbench.cli.display import say_last
    from cellbench.wording import printable

    served = {name: station.recovery for name, station in benches.local.items()}
    known = served | benches.unserved
    on = {name: each for name, each in known.items() if each.unknown_outputs}
    text, code = "Stopped. No output was left on.", _STOPPED
    if unknown := [name for name, each in on.items() if not each.is_in_use]:
        names = printable(", ".join(unknown))
        text = f"DANGER: an output of {names} may be on. Disconnect the battery by hand."
        code = _OUTPUT_UNKNOWN if served.keys() & unknown else code
    elif on:
        text = f"Stopped. Another cellbench goes on with its test on {printable(', '.join(on))}."
    for name, each in known.items():
        if each.measured and name not in on:
            text += "\n" + printable(f"{name} was last read back as off; {each.measured}.")
    if not (say_last(text, sys.stderr) and is_heard):
        os._exit(code)  # an orderly exit would wait for the reader
    raise typer.Exit(code)
