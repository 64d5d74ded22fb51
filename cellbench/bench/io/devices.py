"""A bench's devices, from first contact to a sample that can be believed."""

import asyncio
import math
import statistics
from collections import deque
from collections.abc import Awaitable, Callable
from copy import copy
from pathlib import Path
from typing import Any

from cellbench.bench.clock import RunClock
from cellbench.bench.config import Bench
from cellbench.bench.crosscheck import Tolerances
from cellbench.bench.hardware import Hardware
from cellbench.bench.io.bms_meter import BmsMeterSpec
from cellbench.bench.io.can_sender import CanSender
from cellbench.bench.io.chamber import ChamberControl
from cellbench.bench.io.marking import Marking
from cellbench.bench.io.meters import Meters
from cellbench.bench.io.power import PowerStage
from cellbench.bench.io.sensors import BmsSensors, InstrumentSensors, Sensors
from cellbench.codes import Code
from cellbench.dbc import Decoder, SignalMap
from cellbench.dbc.codec.signal_map import CURRENT
from cellbench.drivers.bms import BmsBus
from cellbench.drivers.chambers.driver import Chamber
from cellbench.drivers.instrument import NO_BATTERY_V, Instrument
from cellbench.drivers.outputs import Outputs, OutputState
from cellbench.drivers.trace import Trace
from cellbench.drivers.zero_current import CurrentCheck, Shutdown, bms_band_a, verify_off
from cellbench.errors import DeviceError
from cellbench.sample import Sample

_Job = Callable[[], Awaitable[None]]

_WAKE_UP_S = 5.0
_SILENT_BMS_S = 1.0  # how long a shutdown waits for one that is known to have failed
_BMS_SILENT = (Code.STALE_DATA, Code.NO_READINGS, Code.CAN_BUS_FAILED)
_ROWS_KEPT = 200
_STEADY_S, _STEADY_V = 5.0, 0.03  # per cell


class Devices:
    def __init__(self, bench: Bench, hardware: Hardware) -> None:
        self.clock = RunClock()
        self.hardware = hardware
        self.stale_s = bench.stale_s
        self._bench = bench
        self._bus = None
        if hardware.bus_config and bench.signal_map:
            self._bus = BmsBus(hardware.bus_config, _filters(bench, bench.signal_map), self.stale_s)
        self.outputs = Outputs(
            bench.outputs._replace(resources=hardware.resources), hardware.make_port, self._bus
        )
        self.power = PowerStage(bench, self.outputs)
        self.sensors: Sensors
        self.sender: CanSender | None = None
        if self._bus and bench.signal_map:
            decoder = Decoder(bench.signal_map, self.stale_s)
            self.sensors = BmsSensors(bench, self._bus, decoder, self.clock, hardware.bus_poll_s)
            self.sender = CanSender(self._bus, bench.signal_map.outgoing)
        else:
            self.sensors = InstrumentSensors(bench, self.power, self.clock)
        self.measurements = self.sensors.measurements
        self.meters = Meters(bench, hardware, self.measurements)
        self.interval_s = 0.0  # the longest that was measured for a voltage or the current
        self._longest_wait_s = 0.0
        self._rows: deque[Sample] = deque(maxlen=_ROWS_KEPT)  # in the loop's time
        self._switching_off: asyncio.Task[dict[str, OutputState]] | None = None
        self.marking = Marking(bench, hardware.guard)
        self.bms_offset_a = 0.0
        self._measured_s = 0.0  # how long the last check for zero current took
        self.current_check: CurrentCheck | None = None  # of the last switch-off
        self.chamber: ChamberControl | None = None
        if chamber := bench.outputs.chamber:
            driver = Chamber(hardware.resources["chamber"], *chamber, hardware.make_port)
            self.chamber = ChamberControl(
                driver, self.measurements, self.clock, hardware.guard, self.marking
            )

    @property
    def has_bms(self) -> bool:
        return self._bus is not None

    @property
    def tolerances(self) -> Tolerances:
        settings, instruments = self._bench.settings, self.power.instruments.values()
        rated_a = max(
            (each.rating.current_a for each in instruments if hasattr(each, "rating")), default=0
        )
        return Tolerances(settings.limits, settings.battery, rated_a)

    def trace_into(self, trace: Trace) -> None:
        links = self.outputs.links | ({"chamber": self.chamber.driver.link} if self.chamber else {})
        for role, link in links.items():
            link.trace = trace.tracer(role, link.name)
        for role, meter in self.meters.drivers.items():
            meter.trace_with(trace.tracer(role, meter.name))

    def tell_of_reopening(self, warn: Callable[[str], None]) -> None:
        self.meters.tell_warnings(warn)
        if self._bus:
            self._bus.warn = warn

    async def open_bus(self) -> None:
        try:
            if self._bus:
                await self._bus.open()
        except DeviceError as error:
            raise self.refusal("bms", error.cause, error.remedy, code=error.code) from None

    async def connect_chamber(self, soaks_c: list[float]) -> list[str]:
        """Return warnings. It changes nothing on the chamber."""
        try:
            return await self.chamber.connect(soaks_c) if self.chamber else []
        except DeviceError as error:
            raise self.refusal("chamber", error.cause, error.remedy, code=error.code) from None

    def identities(self) -> dict[str, dict[str, str]]:
        """What `run.json` says of the instruments, the chamber and the meters."""
        devices: dict[str, Instrument | Chamber] = {**self.power.instruments}
        if self.chamber:
            devices["chamber"] = self.chamber.driver
        found = [(role, each.settings, each.link.identity) for role, each in devices.items()]
        meters = [
            (role, each.settings, each.identity) for role, each in self.meters.drivers.items()
        ]
        return {
            role: {"driver": settings.driver, "resource": settings.resource, "identity": identity}
            for role, settings, identity in found + meters
        }

    def check_meters_agree(self) -> None:
        """With every output off."""
        if (second := self.measurements.second) and (trip := second.resting_mismatch()):
            cause, remedy = f"before the test, {trip}", "Nothing was switched on."
            raise self.refusal("sensors", cause, remedy, code=trip.code)

    def problem(self) -> str | None:
        """Say why the readings cannot be relied on just now."""
        return (self.sender and self.sender.problem) or self.sensors.problem()

    async def fresh_sample(self) -> Sample:
        give_up_s = self.clock() + _WAKE_UP_S + max(self.stale_s, self._bench.longest_timeout_s)
        await self._read()  # what has been waiting in a buffer is of unknown age
        began_s = self.clock()
        while True:
            rows, is_late = await self._read(), self.clock() > give_up_s
            self.meters.check()
            self._longest_wait_s = max(self._longest_wait_s, self.clock() - began_s)
            # A BMS that has just woken needs a moment to close its contactor.
            is_ready = rows and rows[-1].contactor_closed is not False and self._is_steady()
            if rows and not self.problem() and (is_late or is_ready):
                return rows[-1]
            if is_late and (self.problem() or self.clock() > give_up_s + self.stale_s):
                if stale := self.measurements.problem(self.clock.loop_time()):
                    remedy = "Check the meter's power and cable."
                    raise self.refusal("sensors", stale, remedy, code=Code.NO_READINGS)
                raise self.refusal(
                    "bms",
                    self.problem() or "no new readings arrive",
                    "Check that the BMS is awake and wired, the bit rate, and 'bms' in the bench "
                    "file. If it sends slowly, raise limits.stale_s.",
                    code=Code.NO_READINGS,
                )

    async def _read(self) -> list[Sample]:
        rows = await self.sensors.read()
        self._rows += (row._replace(time_s=row.time_s + self.clock.origin_s) for row in rows)
        return rows

    def _is_steady(self) -> bool:
        """One bad sample must not start the estimators, or be compared with an instrument."""
        last, series = self._rows[-1], self._bench.settings.battery.series
        recent = [row for row in self._rows if row.time_s > last.time_s - _STEADY_S]
        readings_v = [(row.voltage_v / series, *row.cell_range_v(series)) for row in recent]
        return not any(
            abs(each_v[-1] - statistics.median(each_v)) > _STEADY_V
            for each_v in zip(*readings_v, strict=True)
        )

    def earlier_rows(self) -> list[Sample]:
        """Those that `fresh_sample` has seen."""
        return [row._replace(time_s=row.time_s - self.clock.origin_s) for row in self._rows]

    async def check_intervals(self) -> None:
        """Raise DeviceError if a source reports too seldom for its time-out."""
        measured = await self.sensors.intervals(is_slow=self._longest_wait_s > self.stale_s / 2)
        self.interval_s = max((i.seconds for i in measured if i.is_voltage_or_current), default=0)
        if not (late := [each for each in measured if each.is_too_long]):
            return
        worst = max(late, key=lambda each: (not each.is_own_timeout, each.seconds))
        name = "its timeout_s" if worst.is_own_timeout else "limits.stale_s"
        raise self.refusal(
            "bms" if worst.is_own_timeout else "limits",
            f"{worst.what} {worst.seconds:.2f} s, so {name}, {worst.timeout_s:g} s, cannot be met",
            f"Nothing was switched on. Make it faster, or set {name} to {worst.enough_s:g}. "
            "A lost reading then goes unnoticed for that long.",
            code=Code.STALE_S_TOO_SHORT,
        )

    async def tell_bms_the_reading(self) -> None:
        """For a BMS with no sensor of its own."""
        if self.sender and self.sender.needs_instrument and (reading := await self.power.measure()):
            voltage_v, current_a = reading
            self.sender.live = self.sender.live._replace(voltage_v=voltage_v, current_a=current_a)

    async def sees_battery(self, instrument: Instrument, sample: Sample) -> bool | None:
        """While off. None if it cannot tell; DeviceError if it sees another voltage."""
        if self.power.switcher or instrument.settings.diode_drop_v:
            return None
        voltage_v = await instrument.voltage_while_off()
        if math.isnan(voltage_v - sample.voltage_v):
            return None
        if abs(voltage_v - sample.voltage_v) <= self.tolerances.voltage_v(sample.voltage_v):
            return True
        if abs(voltage_v) < NO_BATTERY_V:
            return False
        raise self.refusal(
            instrument.role,
            f"{instrument.link.name} reads {voltage_v:.3f} V, but the battery is at "
            f"{sample.voltage_v:.3f} V",
            "Check the polarity, that both are on the same battery, and the voltage's scale.",
            code=Code.VOLTAGE_MISMATCH,
        )

    async def mark(self, folder: Path, resting: Sample) -> None:
        """Call it before any power. It leaves the markers, and notes the BMS's zero offset."""
        if self.has_bms and self.current_check is None:  # a restart keeps the first
            await self._note_offset((self.measurements.unmerged or resting).current_a)
        if guard := self.hardware.guard:
            guard.verify_with(self.marking.names, self.tolerances.current_a(0), self._meter_spec())
        identities = {role: link.identity for role, link in self.outputs.links.items()}
        await self.marking.mark(identities, folder, self.bms_offset_a)

    async def _note_offset(self, resting_a: float) -> None:
        """A short that an earlier run left behind must not pass for an offset."""
        limits, tolerances = self._bench.limits, self.tolerances
        most_a = tolerances.current_a(max(limits.charge_max_a, limits.discharge_max_a))
        if earlier := await self.marking.earlier():
            self.bms_offset_a = earlier[0].bms_offset_a
        elif abs(resting_a) <= most_a:  # more than the cross-checks would allow is no offset
            self.bms_offset_a = resting_a
        low_a, high_a = bms_band_a(self.bms_offset_a, tolerances.current_a(0))
        if any(each.bms_showed_current for each in earlier) and not low_a <= resting_a <= high_a:
            raise self.refusal(
                "bms",
                f"current flowed after the last shutdown, and the BMS still reads "
                f"{resting_a:+.3f} A with every output off",
                "Nothing was switched on. Find where it flows. If the BMS has an offset that "
                "large, raise limits.current_tolerance_a.",
                code=Code.CURRENT_MISMATCH,
            )

    async def switch_off(
        self, cause: Code | None = None, seek_s: float | None = None, meanwhile: _Job | None = None
    ) -> dict[str, OutputState]:
        """Switch off, and measure that no current flows. Links stay open, and the guard armed.

        `cause` is that of a trip, and `seek_s` that of `Outputs.shut_down`. `meanwhile` runs
        beside the measurement, if every output reads off.
        A caller that is cancelled leaves it going on for the next. "Unknown" is final.
        """
        if guard := self.hardware.guard:
            guard.take_back()
        task = self._switching_off
        if task is None or (task.done() and "unknown" not in task.result().values()):
            task = self._switching_off = asyncio.create_task(
                self._switch_off(cause, seek_s, meanwhile)
            )
        return await asyncio.shield(task)

    async def _switch_off(
        self, cause: Code | None, seek_s: float | None, meanwhile: _Job | None
    ) -> dict[str, OutputState]:
        states = await self.outputs.shut_down(seek_s)
        self.power.forget_active()
        began_s, spec, meter = self.clock(), self._meter_spec(), None
        if spec and self._bus and isinstance(self.sensors, BmsSensors):
            meter = spec(self._bus, copy(self.sensors.variation))
            meter.is_suspect = cause is Code.VOLTAGE_MISMATCH
            if cause in _BMS_SILENT:
                meter.timeout_s = _SILENT_BMS_S
        if self.sender:  # or a BMS that is sent the current would go on showing the last one
            self.sender.live = self.sender.live._replace(current_a=0.0)
        verifying = verify_off(
            states,
            self.outputs.instruments,
            meter,
            self.tolerances.current_a(0),
            self.meters.shunts(),
        )
        beside = meanwhile() if meanwhile and "unknown" not in states.values() else asyncio.sleep(0)
        (states, self.current_check), _ = await asyncio.gather(verifying, beside)
        self._measured_s = self.clock() - began_s
        return states

    async def shut_down(
        self, meanwhile: _Job | None = None, cause: Code | None = None
    ) -> dict[str, OutputState]:
        """The end of a run: `switch_off`, and then let go of everything."""
        began_s = self.clock()
        states = await self.switch_off(cause, meanwhile=meanwhile)
        assert self.current_check
        # Test time ends with the power, and does not count the measuring.
        self.clock.origin_s += min(self._measured_s, self.clock() - began_s)
        if guard := self.hardware.guard:
            guard.stand_down()
        await self.marking.settle(Shutdown(states, self.current_check))
        await self.close(release=[role for role, state in states.items() if state == "off"])
        return states

    def _meter_spec(self) -> BmsMeterSpec | None:
        bench = self._bench
        if not bench.signal_map:
            return None
        timeout_s = bench.signal_map.timeouts_s.get(CURRENT, self.stale_s) + _SILENT_BMS_S
        return BmsMeterSpec(
            bench.signal_map,
            timeout_s,
            self.hardware.bus_poll_s,
            self.bms_offset_a,
        )

    async def close(self, release: list[str]) -> None:
        # Side by side: a silent chamber must not prolong the frames that hold a contactor closed.
        await asyncio.gather(self._close_power(release), self._close_chamber(), self.meters.close())
        self.marking.close()

    async def _close_chamber(self) -> None:
        if self.chamber:
            await self.chamber.return_to_idle()
            await self.chamber.driver.link.close()

    async def _close_power(self, release: list[str]) -> None:
        await self.outputs.close(release)
        if self.sender:
            await self.sender.stop()
        if self._bus:
            await self._bus.close()

    def refusal(self, section: str, cause: str, remedy: str, code: Code) -> DeviceError:
        document = self._bench.document
        return DeviceError(cause, remedy, document.source, document.line((section,)), code=code)


def _filters(bench: Bench, signal_map: SignalMap) -> list[Any]:
    switcher = bench.settings.switcher and bench.settings.switcher.can
    if not switcher or switcher.feedback_id is None:
        return signal_map.filters
    feedback = {
        "can_id": switcher.feedback_id,
        "can_mask": 2**29 - 1,
        "extended": switcher.extended,
    }
    return [*signal_map.filters, feedback]
