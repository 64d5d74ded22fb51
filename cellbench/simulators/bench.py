"""A whole simulated bench: the battery, its instruments and its BMS, behind their wires."""

import asyncio
import itertools
import math
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import ExitStack, asynccontextmanager, contextmanager
from pathlib import Path
from typing import Any

import can
import numpy as np
from can.interfaces.virtual import VirtualBus

from cellbench.dbc import SignalMap
from cellbench.errors import InputError
from cellbench.models import CellModel
from cellbench.simulators.battery import Battery
from cellbench.simulators.bms import Bms
from cellbench.simulators.chamber import Chamber
from cellbench.simulators.circuit import Circuit
from cellbench.simulators.clock import SimulationClock
from cellbench.simulators.contactor import Contactor
from cellbench.simulators.faults import Fault
from cellbench.simulators.firmware import ContactorDriver, FirmwareSpec
from cellbench.simulators.injector import Injector, OnScheduled, Targets
from cellbench.simulators.instruments.instrument import Instrument
from cellbench.simulators.link import SimulatedLink
from cellbench.simulators.meters import build_meter
from cellbench.simulators.sensors import Sensors
from cellbench.simulators.settings import (
    CanSwitcherSpec,
    ChamberSpec,
    InstrumentSpec,
    MeterSpec,
    ScpiSwitcherSpec,
    SimulationSettings,
)
from cellbench.simulators.switcher import CanSwitcher, Relays, scpi_switcher
from cellbench.simulators.truth import TruthFile
from cellbench.simulators.twins import Twins
from cellbench.simulators.virtual_time import VirtualLoop
from cellbench.simulators.visa import SimulatedVisaLibrary

TICKS_PER_S = 10
_AFTER_ROUNDING_S = 1e-6

SendFrame = Callable[[can.Message], None]

# python-can's virtual channels are global to the process.
_channel_numbers = itertools.count(1)


class SimulatedBench:
    """A controller is given `visa_library` and `bus_config`; the rest is for servers and tests."""

    def __init__(
        self,
        settings: SimulationSettings,
        model: CellModel,
        series: int,
        instruments: Sequence[InstrumentSpec],
        signal_map: SignalMap | None,
        switcher: ScpiSwitcherSpec | CanSwitcherSpec | None = None,
        firmware: FirmwareSpec | None = None,
        chamber: ChamberSpec | None = None,
        meters: Sequence[MeterSpec] = (),
    ) -> None:
        """With `firmware`, the BMS here is only that firmware's sensors."""
        cell_rng, sensor_rng, meter_rng = np.random.default_rng(settings.seed).spawn(3)
        battery = Battery(model, series, settings, cell_rng)
        twins = Twins(instruments, settings, model.full_v * series, model.capacity_ah)
        self.clock = SimulationClock()
        self.circuit = circuit = Circuit(battery, twins.branches(), self.clock)
        self.instruments = {role: branch.instrument for role, branch in circuit.branches.items()}
        self.links = {
            role: SimulatedLink(role, each, circuit) for role, each in self.instruments.items()
        }
        self.firmware = firmware
        contactor = Contactor(circuit, closed=not (firmware and firmware.commands))
        self._driver = None
        if firmware and firmware.commands:
            self._driver = ContactorDriver(
                firmware.commands, firmware.timeout_s, contactor, circuit
            )
        signal_map = firmware.reads if firmware else signal_map
        self.bms = Bms(circuit, signal_map, settings.sensors, sensor_rng) if signal_map else None
        self.overlaps = circuit.overlaps
        self.listeners = circuit.listeners
        self.visa_library = SimulatedVisaLibrary.create(self.clock)
        for spec in instruments:
            self.visa_library.plug_in(spec.resource, self.links[spec.role])
        self.chamber: Chamber | None = None
        if chamber:
            self.chamber = Chamber(chamber, settings.chamber, battery)
            if isinstance(controller := self.chamber.controller, Instrument):
                self.links["chamber"] = SimulatedLink("chamber", controller, circuit)
                self.visa_library.plug_in(chamber.resource, self.links["chamber"])
        sensors = {each.role: Sensors(each.sensors, circuit, meter_rng) for each in meters}
        self.meters = {
            each.role: build_meter(index, each, sensors[each.role])
            for index, each in enumerate(meters)
        }
        for each in meters:
            self.links[each.role] = SimulatedLink(each.role, self.meters[each.role], circuit)
            self.visa_library.plug_in(each.resource, self.links[each.role])
        self.bus_config: dict[str, Any] = {
            "interface": "virtual",
            "channel": f"cellbench-{next(_channel_numbers)}",
        }
        self.taps: list[SendFrame] = []
        """Each is shown every frame on the bus, ours and others'."""
        self.cut_can_link: Callable[[], None] = lambda: None
        """Ends every controller's connection to the bus. Whoever carries the frames sets it."""
        self._last_tick = -1
        self._failure: Exception | None = None
        self._send: SendFrame | None = None
        self._truth: TruthFile | None = None
        self._can_switcher: CanSwitcher | None = None
        self._relays = self._fit_switcher(switcher)
        self._injector = Injector(
            Targets(
                circuit,
                contactor,
                self.bms,
                self.links,
                self._relays,
                self._can_switcher,
                twins.stranger,
                self.chamber,
                lambda: self.cut_can_link(),
                self._stall if settings.time == "virtual" else None,
                sensors,
            )
        )
        for index, fault in enumerate(settings.faults):
            self._injector.add(fault, ("simulation", "faults", index))
        self.hot_switches = self._relays.hot_switches

    def _fit_switcher(self, spec: ScpiSwitcherSpec | CanSwitcherSpec | None) -> Relays:
        if isinstance(spec, ScpiSwitcherSpec):
            relays = Relays(spec.channels, self.circuit)
            self.links["switcher"] = SimulatedLink(
                "switcher", scpi_switcher(spec, relays), self.circuit
            )
            self.visa_library.plug_in(spec.resource, self.links["switcher"])
            return relays
        relays = Relays(spec.data if spec else (), self.circuit)
        if spec:
            self._can_switcher = CanSwitcher(spec, relays, self.circuit, self._send_frame)
        return relays

    @property
    def battery(self) -> Battery:
        """The true state, now."""
        self.circuit.catch_up()
        return self.circuit.battery

    @property
    def closed_relays(self) -> set[str]:
        self.circuit.catch_up()
        return self._relays.closed

    def inject(self, fault: Fault, on_scheduled: OnScheduled | None = None) -> None:
        """Begin a fault now. Its `at_s` counts from now, or from the next power-on."""
        with self.circuit.lock:
            self.circuit.catch_up()
            self._injector.add(fault, on_scheduled=on_scheduled)
            self.circuit.catch_up()

    def receive_frame(self, frame: can.Message) -> None:
        """Take a frame that somebody else put on the bus."""
        if self.bms and self.bms.unplugged:
            return
        for tap in self.taps:
            tap(frame)
        if self._driver:
            self._driver.receive(frame)
        if self._can_switcher:
            self._can_switcher.receive(frame)

    def state(self) -> dict[str, Any]:
        """Return what a resumed run needs: the battery, the BMS's own SoC and the chamber."""
        with self.circuit.lock:
            if self._truth:
                self._truth.flush()  # so that it reaches as far as a resumed run begins
            return {
                "cells": self.battery.state(),
                "bms_soc": self.bms.soc if self.bms else None,
                "chamber": self.chamber.state() if self.chamber else None,
            }

    def restore(self, state: dict[str, Any]) -> None:
        with self.circuit.lock:
            try:
                bms_soc = float(state["bms_soc"]) if self.bms else 0.0
                self.battery.restore(state["cells"])
                saved_soc = self.battery.soc
                for seconds, self.battery.current_a in state.get("since", ()):  # by the record
                    self.battery.step(seconds)
                self.battery.current_a = 0.0
                self.battery.step(0.0)
                bms_soc += self.battery.soc - saved_soc
                if self.chamber and state.get("chamber"):
                    self.chamber.restore(state["chamber"])
            except (KeyError, TypeError, ValueError):
                cause = "the saved state is not that of this simulated battery"
                raise InputError(cause, "Use the run's own bench, or start a new run.") from None
            if self.bms:
                self.bms.soc = bms_soc
            self.circuit.changed()

    def record_truth(self, path: Path, origin_s: float) -> None:
        """Append a row now, each second, and when `running` ends. Call it while running."""
        self.close_truth()
        self._truth = TruthFile(path, origin_s)
        self._record()

    @asynccontextmanager
    async def running(self, send: SendFrame | None = None) -> AsyncIterator["SimulatedBench"]:
        """Run on the current loop, with the BMS sending at whole tenths of the loop's time.

        Frames go to `send`, or else onto the bus of `bus_config`.
        """
        loop = asyncio.get_running_loop()
        self.clock.follow(loop)
        timer: asyncio.TimerHandle

        def tick(number: int) -> None:
            nonlocal timer
            try:
                if number > self._last_tick:  # a stall has ticked for itself
                    self._tick(number)
            except Exception as failure:  # the BMS falls silent, so the controller stops safely
                self._failure = failure
                return
            if isinstance(loop, VirtualLoop) and loop.is_idle():
                return  # nobody is left to listen, and ticking on would hide the deadlock
            # A real loop may be late; missed ticks are not made up.
            number = max(number, math.floor(loop.time() * TICKS_PER_S)) + 1
            timer = loop.call_at(number / TICKS_PER_S, tick, number)

        def wake_at(time_s: float) -> None:
            due_s = loop.time() + time_s - self.clock.now_s() + _AFTER_ROUNDING_S
            loop.call_soon_threadsafe(loop.call_at, due_s, self.circuit.catch_up)

        with ExitStack() as cleanup:
            self._send = send or cleanup.enter_context(self._virtual_bus())
            cleanup.callback(setattr, self, "_send", None)
            self.circuit.set_alarm_clock(wake_at)
            cleanup.callback(self.circuit.set_alarm_clock, None)
            first = math.floor(loop.time() * TICKS_PER_S) + 1
            self._last_tick = first - 1
            timer = loop.call_at(first / TICKS_PER_S, tick, first)
            cleanup.callback(self.close_truth)
            cleanup.callback(lambda: timer.cancel())
            try:
                yield self
            finally:
                self.raise_failure()

    def raise_failure(self) -> None:
        """Raise, once, the error that has stopped the simulator, if there is one."""
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    @contextmanager
    def _virtual_bus(self) -> Iterator[SendFrame]:
        def put(frame: can.Message, block: bool = True, timeout: float | None = None) -> None:
            self.receive_frame(frame)

        def send(frame: can.Message) -> None:
            if len(bus.channel) == 2:  # a sole listener needs no copy, which is slow to make
                one, other = bus.channel
                frame.channel = bus.channel_id
                (other if one is bus.queue else one).put(frame)
            else:
                bus.send(frame)

        def fail(block: bool = True, timeout: float | None = None) -> can.Message:
            raise can.CanOperationError("the adapter is gone")

        def cut() -> None:
            for queue in bus.channel:
                if queue is not bus.queue:
                    queue.get = fail  # type: ignore[method-assign]

        self.cut_can_link = cut
        with VirtualBus(self.bus_config["channel"], preserve_timestamps=True) as bus:
            # Take each frame as it is sent: polling would be late, or would slow virtual time.
            bus.queue.put = put  # type: ignore[assignment,method-assign]
            yield send

    def _send_frame(self, frame: can.Message) -> None:
        if self._send and not (self.bms and self.bms.unplugged):
            self._send(frame)
            for tap in self.taps:
                tap(frame)

    def _stall(self, seconds: float) -> None:
        """Hold up the loop. The battery and the BMS go on, and the frames queue up."""
        loop = asyncio.get_running_loop()
        assert isinstance(loop, VirtualLoop)

        def stall() -> None:
            end_s = loop.time() + seconds
            while (number := self._last_tick + 1) / TICKS_PER_S <= end_s:
                loop.block(max(0.0, number / TICKS_PER_S - loop.time()))
                self._tick(number)
            loop.block(max(0.0, end_s - loop.time()))

        loop.call_soon(stall)

    def _tick(self, number: int) -> None:
        self._last_tick = number
        with self.circuit.lock:
            self.circuit.catch_up()
            if self._driver:
                self._driver.follow()
            if number % TICKS_PER_S == 0 and self.chamber:
                self.chamber.advance(self.circuit.time_s)
            for meter in self.meters.values():
                meter.tick(self.circuit.time_s)
            frames = self.bms.frames(number / TICKS_PER_S) if self.bms else ()
        for frame in frames:
            self._send_frame(frame)
        if number % TICKS_PER_S == 0:
            self._record()

    def _record(self) -> None:
        if self._truth:
            with self.circuit.lock:
                self._truth.add(asyncio.get_running_loop().time(), self.battery)

    def close_truth(self) -> None:
        if self._truth:
            self._record()
            self._truth.close()
            self._truth = None
