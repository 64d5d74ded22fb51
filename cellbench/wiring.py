"""Joins a run to its devices: real ones in real time, or simulated ones in virtual time."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from typing import cast

from cellbench.bench.config import Bench, bench_from
from cellbench.bench.hardware import Hardware
from cellbench.bench.outcome import Outcome
from cellbench.bench.run import Run
from cellbench.drivers.port import VisaPort
from cellbench.errors import InputError
from cellbench.logs.labels import TRUTH_FILE
from cellbench.models import load_model
from cellbench.signals import stop_signals
from cellbench.simulators import InstrumentSpec, SimulatedBench, SimulationSettings, run_virtual
from cellbench.simulators.settings import Role
from cellbench.yamlfile import read_yaml

DEFAULT_BENCH = Path(__file__).with_name("simulated-cell.yaml")
_DEFAULT_CELL = "samsung-icr18650-22f"
_SIMULATED_BMS_PERIOD_S = 0.1
_VIRTUAL_SAVE_PERIOD_S = 30.0  # about a twentieth of a real second


def open_bench(path: Path | None) -> Bench:
    """Load a bench file, or the built-in simulated cell."""
    path = path or DEFAULT_BENCH
    bench = bench_from(read_yaml(path), path.parent)
    simulation_settings(bench)
    return bench


def simulation_settings(bench: Bench) -> SimulationSettings:
    return bench.document.validate(SimulationSettings, "simulation")


def is_virtual(bench: Bench) -> bool:
    return simulation_settings(bench).time == "virtual"


def check_addresses(bench: Bench) -> None:
    """Raise InputError unless every device can be reached."""
    settings, seen = bench.settings, set()
    for role, instrument in settings.instruments.items():
        if not instrument.resource and not is_virtual(bench):
            remedy = "Add 'resource:', such as TCPIP::192.0.2.7::5025::SOCKET or /dev/ttyUSB0."
            raise bench.document.error((role,), f"the {role} has no address", remedy)
        if instrument.resource and instrument.resource in seen:
            cause = "two instruments have the same address"
            raise bench.document.error((role, "resource"), cause, "Give each its own.")
        seen.add(instrument.resource)
    if settings.bms and not settings.bms.bus and not is_virtual(bench):
        remedy = "Add one, such as 'bus: {interface: socketcan, channel: can0}'."
        raise bench.document.error(("bms",), "the BMS has no bus", remedy)


def simulate(bench: Bench) -> SimulatedBench:
    """Build the simulated twin of a bench."""
    settings, battery = simulation_settings(bench), bench.settings.battery
    model = bench.model or load_model(_DEFAULT_CELL)
    try:
        if settings.model:
            model = load_model(settings.model, bench.folder)
    except InputError as error:
        cause = f"{error.file}: {error.cause}"
        raise bench.document.error(("simulation", "model"), cause, error.remedy) from None
    specs = [
        InstrumentSpec(cast(Role, role), each.driver, _virtual_resource(role), each.channel)
        for role, each in bench.settings.instruments.items()
    ]
    model = model.scaled(battery.capacity_ah)
    return SimulatedBench(settings, model, battery.series, specs, bench.signal_map)


def virtual_hardware(simulator: SimulatedBench) -> Hardware:
    return Hardware(
        make_port=lambda role, address: VisaPort(
            address._replace(resource=_virtual_resource(role)), simulator.visa_library
        ),
        bus_config=simulator.bus_config if simulator.bms else None,
        simulated=True,
        bus_poll_s=_SIMULATED_BMS_PERIOD_S,  # nothing arrives in between
        save_period_s=_VIRTUAL_SAVE_PERIOD_S,
        on_begin=lambda folder, origin_s: simulator.record_truth(folder / TRUTH_FILE, origin_s),
    )


def execute(run: Run) -> Outcome:
    """Run to the end on a loop of its own. Ctrl-C and its like stop the test safely."""
    bench = run.bench
    check_addresses(bench)
    virtual = is_virtual(bench)

    async def on_hardware() -> Outcome:
        with stop_signals(partial(asyncio.get_running_loop().call_soon_threadsafe, run.stop)):
            async with (_simulated if virtual else _real)(bench) as hardware:
                return await run.execute(hardware)

    return run_virtual(on_hardware()) if virtual else asyncio.run(on_hardware())


@asynccontextmanager
async def _simulated(bench: Bench) -> AsyncIterator[Hardware]:
    async with simulate(bench).running() as simulator:
        yield virtual_hardware(simulator)


@asynccontextmanager
async def _real(bench: Bench) -> AsyncIterator[Hardware]:
    bms = bench.settings.bms
    yield Hardware(lambda role, address: VisaPort(address), bms.bus if bms else None)


def _virtual_resource(role: str) -> str:
    return f"TCPIP::{role}.simulated::5025::SOCKET"
