"""Joins a run to its devices: real ones in real time, or simulated ones in virtual time."""

import math
import os
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractContextManager, asynccontextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

from cellbench.bench.config import Bench, bench_from, named_model
from cellbench.bench.hardware import Hardware
from cellbench.bench.io.bus_checks import check_bus
from cellbench.codes import Code
from cellbench.drivers.guard import Guard
from cellbench.drivers.locks import holding, resource_key
from cellbench.drivers.meters.settings import SERIAL_LINES
from cellbench.drivers.port import Port, PortAddress, VisaPort
from cellbench.drivers.settings import names_a_table_file
from cellbench.drivers.visa.libraries import UnavailableError, resolve
from cellbench.models import load_model
from cellbench.realtime import run_in_real_time
from cellbench.runfolder.names import TRUTH_FILE
from cellbench.simulators import InstrumentSpec, SimulatedBench, SimulationSettings, run_virtual
from cellbench.simulators.firmware import load_firmware
from cellbench.simulators.settings import (
    CanSwitcherSpec,
    ChamberSpec,
    MeterSpec,
    Role,
    ScpiSwitcherSpec,
    SensorSpec,
    SettingError,
)
from cellbench.simulators.virtual_time import stand_still
from cellbench.yamlfile import read_yaml

_T = TypeVar("_T")

DEFAULT_BENCH = Path(__file__).with_name("simulated-cell.yaml")
_DEFAULT_CELL = "samsung-icr18650-22f"
_SIMULATED_BMS_PERIOD_S = 0.1
_VIRTUAL_SAVE_PERIOD_S = 30.0  # about a twentieth of a real second


def load_bench(path: Path | None) -> Bench:
    """Load a bench file, or the built-in simulated cell."""
    path = path or DEFAULT_BENCH
    bench = bench_from(read_yaml(path), path.parent)
    simulation_settings(bench)
    return bench


def simulation_settings(bench: Bench) -> SimulationSettings:
    return bench.document.validate(SimulationSettings, "simulation")


def is_virtual(bench: Bench) -> bool:
    return simulation_settings(bench).time == "virtual"


def check_addresses(bench: Bench, needs_bus: bool = True) -> None:
    """Raise InputError unless every device can be reached."""
    if is_virtual(bench):
        return
    settings, seen = bench.settings, set()
    for role, resource in bench.resources.items():
        keys = bench.keys_of(role)
        if not resource:
            remedy = "Add 'resource:', such as TCPIP::192.0.2.7::5025::SOCKET or /dev/ttyUSB0."
            raise bench.document.error(keys, f"the {role} has no address", remedy)
        try:
            resolve(resource)
        except UnavailableError as error:
            (cause, remedy), code = error.args, Code.TRANSPORT_UNAVAILABLE
            raise bench.document.error((*keys, "resource"), cause, remedy, code=code) from None
        if resource_key(resource) in seen:
            cause = "two instruments have the same address"
            raise bench.document.error((*keys, "resource"), cause, "Give each its own.")
        seen.add(resource_key(resource))
    if needs_bus and settings.bms and not settings.bms.bus:
        remedy = "Add one, such as 'bus: {interface: socketcan, channel: can0}'."
        raise bench.document.error(("bms",), "the BMS has no bus", remedy)
    if needs_bus:
        check_bus(bench)


def simulate(bench: Bench) -> SimulatedBench:
    """Build the simulated twin of a bench."""
    settings, battery = simulation_settings(bench), bench.settings.battery
    if limits := bench.settings.limits:  # a current sensor is chosen to suit the bench
        scale_a = min(limits.scale_a(battery.capacity_ah, sign) for sign in (1, -1))
        settings = settings.model_copy(update={"sensors": settings.sensors.sized_for(scale_a)})
    model = bench.model or load_model(_DEFAULT_CELL)
    if settings.model:
        model = named_model(settings.model, "simulation", bench.document, bench.folder)
    specs = [
        InstrumentSpec(
            cast(Role, role),
            Path(each.driver).stem,
            _simulated_resource(bench, role),
            each.channel,
            each.lead_resistance_ohm,
            each.diode_drop_v,
            each.serial_number,
            each.von_latch_off,
            names_a_table_file(each.driver),
            each.remote_sense or not each.lead_resistance_ohm,
        )
        for role, each in bench.settings.instruments.items()
    ]
    model = model.scaled(battery.capacity_ah)
    series, signal_map, switcher = battery.series, bench.signal_map, _switcher_spec(bench)
    firmware = None
    if settings.firmware:
        firmware = load_firmware(
            settings.firmware, bench.document, bench.folder, series, signal_map
        )
    try:
        return SimulatedBench(
            settings,
            model,
            series,
            specs,
            signal_map,
            switcher,
            firmware,
            _chamber_spec(bench),
            _meter_specs(bench),
        )
    except SettingError as error:
        raise bench.document.error(error.keys, error.cause, error.remedy) from None


def _switcher_spec(bench: Bench) -> ScpiSwitcherSpec | CanSwitcherSpec | None:
    switcher = bench.settings.switcher
    if switcher and (scpi := switcher.scpi):
        channels = {"load": scpi.load, "supply": scpi.supply}
        return ScpiSwitcherSpec(_simulated_resource(bench, "switcher"), channels)
    if switcher and (can := switcher.can):
        data = {"open": bytes(can.open), "load": bytes(can.load), "supply": bytes(can.supply)}
        return CanSwitcherSpec(can.frame_id, can.extended, data, can.feedback_id)
    return None


def _chamber_spec(bench: Bench) -> ChamberSpec | None:
    if (chamber := bench.settings.chamber) is None:
        return None
    resource = _simulated_resource(bench, "chamber") if bench.chamber_table else ""
    return ChamberSpec(Path(chamber.driver).stem, resource, chamber.loop, chamber.enable_output)


def _meter_specs(bench: Bench) -> list[MeterSpec]:
    return [
        MeterSpec(
            role,
            Path(meter.driver).stem,
            _simulated_resource(bench, role),
            {
                number: SensorSpec(
                    each.measures, (each.type or "").upper(), each.cell, each.gain, each.offset
                )
                for number, each in meter.numbered.items()
            },
            meter.period_s,
            meter.serial_number,
        )
        for role, meter in bench.settings.meters.items()
    ]


def _simulated_resource(bench: Bench, role: str) -> str:
    """In virtual time an address is optional. Its kind still matters: a serial line differs."""
    resource, meter = bench.resources[role], bench.settings.meters.get(role)
    if resource and not is_virtual(bench):
        return resource
    if meter and meter.driver == SERIAL_LINES:
        resource = "ASRL"
    table = bench.tables.get(role)
    if resource.upper().startswith("ASRL") or (table and table.link.reply_bytes):
        return f"ASRL/simulated/{role}::INSTR"
    return f"TCPIP::{role}.simulated::5025::SOCKET"


def virtual_hardware(
    bench: Bench, simulator: SimulatedBench, speed: float | None = None
) -> Hardware:
    paced_s = Hardware.save_period_s * speed if speed else math.inf
    return Hardware(
        make_port=lambda role, address: VisaPort(address, simulator.visa_library),
        resources={role: _simulated_resource(bench, role) for role in bench.resources},
        bus_config=simulator.bus_config if simulator.bms else None,
        simulated=True,
        bus_poll_s=_SIMULATED_BMS_PERIOD_S,  # nothing arrives in between
        save_period_s=min(paced_s, _VIRTUAL_SAVE_PERIOD_S),
        on_begin=lambda folder, origin_s: simulator.record_truth(folder / TRUTH_FILE, origin_s),
        hidden_state=simulator.state,
        stand_still=stand_still,
        answer_after_s=simulation_settings(bench).answer_after_s,
        set_by_hand=simulator.chamber.set_by_hand if simulator.chamber else Hardware.set_by_hand,
    )


def holding_folder(folder: Path) -> AbstractContextManager[None]:
    """Keep a second process from running or resuming in the same folder."""
    return holding(os.path.realpath(folder), f"the run in {folder}")


def listening_part(bench: Bench) -> Bench:
    """Leave out the real instruments, which may then be absent or in another's use."""
    if is_virtual(bench):
        return bench
    return bench.without("load", "supply", "source", "switcher", "chamber")


def on_hardware(
    bench: Bench,
    use: Callable[[Hardware], Awaitable[_T]],
    simulator_state: Any = None,
    speed: float | None = None,
) -> _T:
    check_addresses(bench)
    virtual = is_virtual(bench)

    async def main() -> _T:
        devices = _simulated(bench, simulator_state, speed) if virtual else _real(bench)
        async with devices as hardware:
            return await use(hardware)

    return run_virtual(main(), speed) if virtual else run_in_real_time(main())


@asynccontextmanager
async def _simulated(bench: Bench, state: Any, speed: float | None) -> AsyncIterator[Hardware]:
    simulator = simulate(bench)
    if state is not None:
        simulator.restore(state)
    async with simulator.running():
        yield virtual_hardware(bench, simulator, speed)


@asynccontextmanager
async def _real(bench: Bench) -> AsyncIterator[Hardware]:
    bus_config = bench.settings.bms.bus if bench.settings.bms else None
    if not bench.outputs.resources:
        yield Hardware(lambda role, address: VisaPort(address), bench.resources, bus_config)
        return
    async with Guard(bench.outputs, bus_config).running() as guard:

        def make_port(role: str, address: PortAddress) -> Port:
            is_meter = role in bench.meter_resources  # which the guard has no use for
            return VisaPort(address) if is_meter else guard.make_port(role, address)

        yield Hardware(make_port, bench.resources, bus_config, guard=guard)
