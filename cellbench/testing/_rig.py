"""What stands behind the public `Bench`: a simulator on a loop, and runs against it.

The instruments are always reached inside this process, so a test never opens an instrument's
address, whatever the bench file says.
"""

import asyncio
import os
from collections.abc import Awaitable, Callable, Coroutine, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack, ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from cellbench.bench.config import Bench, bench_from
from cellbench.bench.estimation.live import LiveEstimates
from cellbench.bench.hardware import Hardware
from cellbench.bench.outcome import Outcome
from cellbench.bench.settings import BenchFile
from cellbench.dbc import REFERENCE_DBC
from cellbench.dbc.files.database import load_catalogue
from cellbench.dbc.trace import NamedSignal, Trace
from cellbench.errors import DeviceError, InputError
from cellbench.profiles import Profile, builtin_profiles, load_profile, profile_from_json
from cellbench.profiles.loading.parameters import as_text
from cellbench.runfolder.reader import read_columns, read_events
from cellbench.session.start import RunRequest, start
from cellbench.session.wiring import (
    DEFAULT_BENCH,
    is_virtual,
    simulate,
    virtual_hardware,
)
from cellbench.simulators import Fault, SettingError
from cellbench.simulators.serving.server import Addresses, serving
from cellbench.simulators.settings import SimulationSettings
from cellbench.testing._expectation import Expectation, Wanted
from cellbench.testing._loops import real_loop, virtual_loop
from cellbench.testing._results import Record, Truth
from cellbench.yamlfile import Document, read_yaml

_T = TypeVar("_T")

_ANSWER_AFTER_S = 1.0
_BUS_POLL_S = 0.03  # slower than a real run's, since the simulator shares this loop


def changed_bench(
    file: str | os.PathLike[str] | None, changes: Mapping[str, Any], home: Path, real_time: bool
) -> Bench:
    if not isinstance(changes, Mapping):
        remedy = 'Write it as the file is laid out: {"limits": {"stale_s": 2}}.'
        raise InputError("'changes' must be a dictionary", remedy)
    path = DEFAULT_BENCH if file is None else home / file
    document = read_yaml(path)
    if isinstance(document.respell(BenchFile), dict):  # so that the changes find their keys
        document.respell(SimulationSettings, "simulation")
    data = _merged(document.data, _plain(changes)) if changes else document.data
    if isinstance(data, dict) and isinstance(data.get("simulation") or {}, dict):
        data = _merged(data, {"simulation": {"time": "real" if real_time else "virtual"}})
    if file is None:
        bench = bench_from(Document(data, "the default bench"), home)
    else:
        bench = bench_from(replace(document, data=data), path.parent)
    if real_time and not (bench.settings.bms and bench.settings.bms.bus):
        remedy = "Give 'bms' one, such as 'bus: {interface: socketcan, channel: vcan0}'."
        raise bench.document.error(("bms",), "in real time the bench needs a bus", remedy)
    return bench


def _merged(data: object, changes: object) -> Any:
    if not isinstance(changes, dict):
        return changes
    old = data if isinstance(data, dict) else {}
    new = old | {key: _merged(old.get(key), value) for key, value in changes.items()}
    return {key: value for key, value in new.items() if changes.get(key, ...) is not None}


def _plain(value: object) -> Any:
    """Return it as a YAML file would have given it."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


class Rig:
    def __init__(self, bench: Bench, home: Path, folder: Path) -> None:
        self._bench = bench
        self._home = home
        self._folder = folder
        self._run_count = 0
        self._simulator = simulator = simulate(bench)
        self._trace = trace = Trace()
        simulator.taps.append(lambda frame: trace.add(frame, simulator.clock.now_s()))
        self._hardware = hardware = virtual_hardware(bench, simulator)
        if hardware.answer_after_s is None:  # nobody attends a test suite
            self._hardware = replace(hardware, answer_after_s=_ANSWER_AFTER_S)
        self._is_running = False

    def start(self, cleanup: ExitStack) -> None:
        bench, simulator = self._bench, self._simulator
        running: AbstractAsyncContextManager[object]
        if is_virtual(bench):
            self._perform, running = cleanup.enter_context(virtual_loop()), simulator.running()
        else:
            assert bench.settings.bms
            bus = bench.settings.bms.bus
            LiveEstimates(bench, (), None)  # loading numba later would stall the pack's frames
            self._hardware = replace(self._hardware, bus_config=bus, bus_poll_s=_BUS_POLL_S)
            self._perform = cleanup.enter_context(real_loop())
            running = serving(simulator, Addresses({}, bus), lambda: None)
        stack = AsyncExitStack()
        try:
            self._perform(stack.enter_async_context(running))
        except SettingError as error:
            raise bench.document.error(error.keys, error.cause, error.remedy) from None
        self._is_running = True
        cleanup.callback(lambda: self._perform(stack.aclose()))
        cleanup.callback(setattr, self, "_is_running", False)

    def run_steps(self, steps: Sequence[object]) -> Record:
        return self._run(profile_from_json({"name": "steps", "steps": _plain(steps)}, "run()"))

    def run_profile(
        self, profile: str | os.PathLike[str], parameters: Mapping[str, object]
    ) -> Record:
        is_builtin = isinstance(profile, str) and profile.lower() in builtin_profiles()
        source = os.fspath(profile) if is_builtin else self._home / profile
        return self._run(load_profile(source, {k: as_text(v) for k, v in parameters.items()}))

    def inject(self, data: dict[str, Any], on_scheduled: Callable[[float], None]) -> None:
        fault = Document(_plain(data), "inject()").validate(Fault)
        self._on_loop(_soon, lambda: self._simulator.inject(fault, on_scheduled))

    def expect(
        self, name: str, wanted: Wanted, within_s: float, fault: tuple[str, float] | None
    ) -> float | str:
        signal_map, firmware = self._bench.signal_map, self._simulator.firmware
        if signal_map is None:
            raise InputError("this bench has no BMS, and so no signals", "Add 'bms' to it.")
        files = [*(signal_map.files or [REFERENCE_DBC]), *(firmware.files if firmware else ())]
        catalogue = load_catalogue(dict.fromkeys(file.resolve() for file in files))
        signal = NamedSignal(catalogue, str(name), "expect()")
        expectation = Expectation(self._trace, signal, wanted, within_s)
        return self._on_loop(expectation.verdict, self._simulator.clock.now_s, fault)

    def wait(self, seconds: float) -> None:
        self._on_loop(asyncio.sleep, seconds)

    def truth(self) -> Truth:
        truth: Truth = self._on_loop(_soon, self._truth)
        return truth

    def _truth(self) -> Truth:
        simulator = self._simulator
        with simulator.circuit.lock:
            battery = simulator.battery
            return Truth(
                soc=battery.soc,
                voltage_v=battery.voltage_v,
                current_a=battery.current_a,
                cell_voltages_v=tuple(battery.cell_voltages_v),
                temperature_c=battery.temperature_c,
                contactor_closed=simulator.circuit.contactor_is_closed,
                outputs_on=frozenset(r for r, each in simulator.instruments.items() if each.is_on),
            )

    def _run(self, profile: Profile) -> Record:
        self._run_count += 1
        request = RunRequest(self._bench, profile, self._folder / f"run-{self._run_count}")
        outcome = start(request, host=partial(self._on_loop, self._execute)).wait()
        if outcome.folder is None:
            raise DeviceError(f"the run did not begin: {outcome.reason}", code=outcome.code)
        return Record(
            status=outcome.status,
            reason=outcome.reason,
            code=outcome.code,
            exit_code=outcome.exit_code,
            folder=outcome.folder,
            data=read_columns(outcome.folder),
            events=[dict(event) for event in read_events(outcome.folder)],
        )

    async def _execute(self, run: Callable[[Hardware], Awaitable[Outcome]]) -> Outcome:
        try:
            return await run(self._hardware)
        finally:
            self._simulator.close_truth()

    def _on_loop(self, work: Callable[..., Coroutine[Any, Any, _T]], *arguments: object) -> _T:
        if not self._is_running:
            raise RuntimeError("This bench stopped when its test ended. Start one in each test.")
        try:
            return self._perform(work(*arguments))
        finally:
            self._simulator.raise_failure()


async def _soon(action: Callable[[], _T]) -> _T:
    return action()
