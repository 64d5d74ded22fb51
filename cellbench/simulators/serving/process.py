"""One life of `cellbench sim`: from the ready line to a signal."""

import asyncio
import re
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from cellbench.os_signals import stop_signals
from cellbench.realtime import RealTimeLoop
from cellbench.simulators.bench import SimulatedBench
from cellbench.simulators.chamber import Chamber
from cellbench.simulators.events import Event
from cellbench.simulators.serving.console import Console
from cellbench.simulators.serving.log import EventLog
from cellbench.simulators.serving.server import Addresses, serving

_KEYBOARD_POLL_S = 0.2
_DIAL_C = (-60.0, 150.0)
_HOW_TO_DIAL = f"To set the chamber, type {_DIAL_C[0]:g} to {_DIAL_C[1]:g} (degC) here, and Enter."


def serve(
    bench: SimulatedBench, addresses: Addresses, log_path: Path | None, typed: Callable[[], str]
) -> None:
    """Serve until Ctrl-C or its like. `typed` gives the keys that set a manual chamber."""
    with asyncio.Runner(loop_factory=RealTimeLoop) as runner:
        loop, stop = runner.get_loop(), asyncio.Event()
        with stop_signals(lambda reason: loop.call_soon_threadsafe(stop.set)):
            runner.run(_serve(bench, addresses, log_path, stop, typed))


async def _serve(
    bench: SimulatedBench,
    addresses: Addresses,
    log_path: Path | None,
    stop: asyncio.Event,
    typed: Callable[[], str],
) -> None:
    def note(log: EventLog, event: Event) -> None:
        try:
            log.add(event)
        except OSError as error:
            bench.listeners[:] = [console.show]
            console.say(f"The log ends here: {error.strerror}.")

    def announce() -> None:
        bench.listeners.append(console.show)
        if log_path:  # only now, so that a refused simulator spares the log of a running one
            log = cleanup.enter_context(closing(EventLog(log_path, bench.clock)))
            bench.listeners.append(partial(note, log))
        cleanup.callback(bench.listeners.clear)
        bench.circuit.tell("bench", "ready")
        console.say(f"Simulator ready: {_listing(addresses)}. Ctrl-C stops it.")

    with ExitStack() as cleanup:
        console = cleanup.enter_context(closing(Console()))
        async with serving(bench, addresses, announce):
            if bench.chamber and bench.chamber.is_manual:
                await _turn_dial(bench.chamber, typed, console.say, stop)
            await stop.wait()
        left_on = [role for role, instrument in bench.instruments.items() if instrument.is_on]
        bench.circuit.tell("bench", "stopped", on=left_on)
        console.say("Simulator stopped" + "".join(f"; the {role} was on" for role in left_on) + ".")


async def _turn_dial(
    chamber: Chamber, typed: Callable[[], str], say: Callable[[str], None], stop: asyncio.Event
) -> None:
    say(_HOW_TO_DIAL)
    unfinished = ""
    while not stop.is_set():
        *lines, unfinished = re.split("[\r\n]", unfinished + typed())
        for line in lines:
            is_a_number = re.fullmatch(r"[-+]?[0-9]+\.?[0-9]*", line.strip())
            if is_a_number and _DIAL_C[0] <= float(line) <= _DIAL_C[1]:
                chamber.set_by_hand(float(line))
                say(f"The chamber is set to {float(line):g} degC.")
            else:
                say(_HOW_TO_DIAL)
        await asyncio.sleep(_KEYBOARD_POLL_S)


def _listing(addresses: Addresses) -> str:
    places = [f"{device} at {resource}" for device, resource in addresses.resources.items()]
    if bus := addresses.bus:
        server = f" at {bus['host']}:{bus['port']}" if bus["interface"] == "socketcand" else ""
        places.append(f"bms on {bus['channel']}{server}")
    return ", ".join(places)
