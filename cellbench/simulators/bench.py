"""A whole simulated bench: the battery, its instruments and its BMS, behind their wires."""

import asyncio
import itertools
import math
from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack, asynccontextmanager
from pathlib import Path
from typing import Any

import can
import numpy as np

from cellbench.dbc import SignalMap
from cellbench.errors import InputError, suggest
from cellbench.models import CellModel
from cellbench.simulators.battery import Battery
from cellbench.simulators.bms import Bms
from cellbench.simulators.circuit import Circuit
from cellbench.simulators.clock import Clock
from cellbench.simulators.instruments import FAMILIES
from cellbench.simulators.instruments.instrument import Instrument, Rig
from cellbench.simulators.settings import InstrumentSpec, SimulationSettings
from cellbench.simulators.truth import TruthFile
from cellbench.simulators.virtual_time import VirtualLoop
from cellbench.simulators.visa import SimulatedVisaLibrary

TICKS_PER_S = 10

# python-can's virtual channels are global to the process.
_channel_numbers = itertools.count(1)


class SimulatedBench:
    """A controller is given `visa_library` and `bus_config`; the rest is for tests."""

    def __init__(
        self,
        settings: SimulationSettings,
        model: CellModel,
        series: int,
        instruments: Sequence[InstrumentSpec],
        signal_map: SignalMap | None,
    ) -> None:
        cell_rng, sensor_rng = np.random.default_rng(settings.seed).spawn(2)
        battery = Battery(model, series, settings, cell_rng)
        self.instruments: dict[str, Instrument] = {
            spec.role: _instrument(spec, settings, model, series) for spec in instruments
        }
        self.bms = Bms(battery, signal_map, settings.sensors, sensor_rng) if signal_map else None
        self._clock = Clock()
        self._circuit = Circuit(battery, self.instruments.values(), settings, self._clock)
        self.overlaps = self._circuit.overlaps
        self.visa_library = SimulatedVisaLibrary.create(self._clock, self._circuit.lock)
        for spec in instruments:
            self.visa_library.plug_in(spec.resource, self.instruments[spec.role])
        self.bus_config: dict[str, Any] = {
            "interface": "virtual",
            "channel": f"cellbench-{next(_channel_numbers)}",
        }
        self._truth: TruthFile | None = None

    @property
    def battery(self) -> Battery:
        """The true state, now."""
        self._circuit.catch_up()
        return self._circuit.battery

    def record_truth(self, path: Path, origin_s: float) -> None:
        """Append a row now, each second, and when `running` ends. Call it while running."""
        self._close_truth()
        self._truth = TruthFile(path, origin_s)
        self._record()

    @asynccontextmanager
    async def running(self) -> AsyncIterator["SimulatedBench"]:
        """Run on the current loop, with the BMS sending at whole tenths of the loop's time."""
        loop = asyncio.get_running_loop()
        self._clock.follow(loop)
        failures: list[Exception] = []
        timer: asyncio.TimerHandle

        def tick(number: int) -> None:
            nonlocal timer
            try:
                self._tick(number, bus)
            except Exception as failure:  # the BMS falls silent, so the controller stops safely
                failures.append(failure)
                return
            if isinstance(loop, VirtualLoop) and loop.is_idle():
                return  # nobody is left to listen, and ticking on would hide the deadlock
            # A real loop may be late; missed ticks are not made up.
            number = max(number, math.floor(loop.time() * TICKS_PER_S)) + 1
            timer = loop.call_at(number / TICKS_PER_S, tick, number)

        with ExitStack() as cleanup:
            bus = cleanup.enter_context(
                can.Bus(**self.bus_config, preserve_timestamps=True, ignore_config=True)
            )
            first = math.floor(loop.time() * TICKS_PER_S) + 1
            timer = loop.call_at(first / TICKS_PER_S, tick, first)
            cleanup.callback(self._close_truth)
            cleanup.callback(lambda: timer.cancel())
            try:
                yield self
            finally:
                if failures:
                    raise failures[0]

    def _tick(self, number: int, bus: can.BusABC) -> None:
        with self._circuit.lock:
            self._circuit.catch_up()
            frames = self.bms.frames(number / TICKS_PER_S) if self.bms else ()
        for frame in frames:
            # The virtual bus deep-copies each frame, which is far quicker with immutable data.
            frame.data = bytes(frame.data)  # type: ignore[assignment]
            bus.send(frame)
        if number % TICKS_PER_S == 0:
            self._record()

    def _record(self) -> None:
        if self._truth:
            with self._circuit.lock:
                self._truth.add(asyncio.get_running_loop().time(), self.battery)

    def _close_truth(self) -> None:
        if self._truth:
            self._record()
            self._truth.close()
            self._truth = None


def _instrument(
    spec: InstrumentSpec, settings: SimulationSettings, cell: CellModel, series: int
) -> Instrument:
    if spec.driver not in FAMILIES:
        raise InputError(f"'{spec.driver}' has no simulator", suggest(spec.driver, FAMILIES))
    model = {"rigol-dl3000": settings.load_model, "rigol-dp800": settings.supply_model}
    rig = Rig(cell.full_v * series, cell.capacity_ah, spec.channel, model.get(spec.driver))
    return FAMILIES[spec.driver](rig)
