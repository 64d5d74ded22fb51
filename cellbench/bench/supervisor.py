"""Periodic safety checks: stale data, an unexpected output, BMS and instruments that disagree."""

import asyncio
import math
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any

from cellbench.bench.crosscheck import CrossCheck
from cellbench.bench.io.devices import Devices
from cellbench.bench.recording.recorder import Recorder
from cellbench.bench.safety import BmsLimits, TripError
from cellbench.bench.suspect import Witness
from cellbench.codes import Code
from cellbench.drivers.guard import SHORTEST_FREEZE_S
from cellbench.drivers.instrument import Instrument
from cellbench.setpoint import Setpoint

Job = Callable[[], Coroutine[Any, Any, None]]

_PERIOD_S = 0.2
_ACTIVE_POLL_S = 0.5
_IDLE_POLL_S = 1.0
_TELLING_PERIOD_S = 0.1
_NOTICEABLE_S = 0.03
_WITNESS_AGE_S = 1.5


class StallError(TripError):
    def __init__(self, gap_s: float) -> None:
        super().__init__(Code.STALL, f"the controller was frozen or asleep for {gap_s:.1f} s")
        self.gap_s = gap_s


class Supervisor:
    """Its jobs raise TripError or DeviceError."""

    def __init__(self, devices: Devices, crosscheck: CrossCheck, recorder: Recorder) -> None:
        self.crosscheck = crosscheck
        self.other_polls: list[Job] = []
        self.due_s = math.inf  # of the next setpoint that goes by the clock
        self._devices = devices
        self._power = devices.power
        self._clock = devices.clock
        self._recorder = recorder
        self._bms_limits = BmsLimits(devices.tolerances.current_a(0.0))
        self._awake_s = math.inf
        self._last_reading: tuple[float, Setpoint, Witness] | None = None
        self.is_in_gap = False  # the samples that the checks have seen are out of date
        self._reconnections = {
            role: link.reconnections for role, link in devices.outputs.links.items()
        }

    def begin(self) -> None:
        """Also after an interruption, whose time must not count against anything."""
        self._awake_s = self._clock()
        self._bms_limits = BmsLimits(self._devices.tolerances.current_a(0.0))
        self.crosscheck.skip_gap()

    def polling_jobs(self) -> list[Job]:
        """For while the test has the outputs."""
        instruments = self._power.instruments.values()
        jobs: list[Job] = [partial(self._keep_polling, each) for each in instruments]
        if self._power.switcher:
            jobs.append(self._keep_polling_switcher)
        return jobs + self.other_polls

    def serving_jobs(self) -> list[Job]:
        """These also go on while the test waits to restart."""
        jobs: list[Job] = []
        if self._devices.sender and self._devices.sender.outgoing:
            jobs.append(self._keep_telling_bms)
        if self._devices.chamber:
            jobs.append(partial(self._devices.chamber.keep_tending, self._recorder))
        return jobs

    def awake_until_s(self) -> float:
        """Return the time now or, just after a freeze, when it began."""
        return min(self._clock(), self._awake_s + 2 * _PERIOD_S)

    def check_awake(self) -> None:
        """After a freeze, the frames that queued up would pass for fresh ones."""
        gap_s = self._clock() - self._awake_s
        if gap_s > min(self._devices.stale_s + _PERIOD_S, SHORTEST_FREEZE_S):
            stall = StallError(gap_s)
            self._recorder.event("gap", f"nothing was measured: {stall}", gap_s=round(gap_s, 3))
            raise stall

    def witness(self) -> Witness | None:
        """What the instruments last said of the battery, if that still holds."""
        if self._power.is_off:
            return Witness(math.nan, 0.0) if self._devices.has_bms else None
        if self._last_reading is None:
            return None
        time_s, then, witness = self._last_reading
        if self._clock() - time_s > _WITNESS_AGE_S:
            return None
        change_a = abs(self.crosscheck.setpoint.current_a - then.current_a)
        return witness._replace(commanded_change_a=change_a)

    async def keep_judging(self) -> None:
        devices, guard = self._devices, self._devices.hardware.guard
        while True:
            await asyncio.sleep(_PERIOD_S)
            self.check_awake()
            self._awake_s = now_s = self._clock()
            if guard and guard.problem:
                raise TripError(*guard.problem)
            if devices.sender and devices.sender.problem:
                raise TripError(Code.CAN_SEND_FAILED, devices.sender.problem)
            devices.meters.check()
            if problem := devices.problem():
                raise TripError(Code.STALE_DATA, problem)
            if self.is_in_gap:
                continue
            self._judge_meters()
            if self._power.mark() is None or self._power.active is None:
                self.crosscheck.instrument_is_idle(now_s)
            if sample := devices.measurements.latest:
                self._bms_limits.judge(now_s, sample, self.crosscheck.setpoint)
            if warning := self.crosscheck.judge(now_s):
                self._recorder.warn(warning)

    def _judge_meters(self) -> None:
        if warning := self._devices.measurements.take_warning():
            self._recorder.warn(warning)
        if second := self._devices.measurements.second:
            while second.warnings:
                self._recorder.warn(second.warnings.pop(0))
            if second.mismatch:
                raise second.mismatch

    async def _keep_polling(self, instrument: Instrument) -> None:
        """The traffic also feeds the instrument's watchdog, and keeps its socket open."""
        power = self._power
        while True:
            await self._give_way(instrument)
            await power.verify(instrument)
            if instrument is power.active and self._devices.has_bms:
                await self._give_way(instrument)
                setpoint = self.crosscheck.setpoint
                mark, reading = power.mark(), await instrument.measure()
                if not power.switched_since(mark):
                    power.current.read(self._clock.loop_time(), reading.current_a)
                    drop_v = instrument.settings.unsensed_drop_v(abs(reading.current_a))
                    self._last_reading = self._clock(), setpoint, Witness(*reading, drop_v)
                    self.crosscheck.instrument_reads(
                        self._clock(), instrument.role, instrument.settings, reading
                    )
            self._report_reconnections(instrument.role)
            await asyncio.sleep(_ACTIVE_POLL_S if instrument is power.active else _IDLE_POLL_S)

    async def _give_way(self, instrument: Instrument) -> None:
        """On a slow link, a poll under way would delay the setpoint that is about to be due."""
        pause_s, until_due_s = instrument.table.link.gap_after_reply_s, self.due_s - self._clock()
        if pause_s > _NOTICEABLE_S and 0 < until_due_s < 4 * pause_s:
            await asyncio.sleep(until_due_s + pause_s)

    async def _keep_polling_switcher(self) -> None:
        assert self._power.switcher
        while True:
            await asyncio.sleep(_IDLE_POLL_S)
            await self._power.switcher.verify()

    async def _keep_telling_bms(self) -> None:
        devices, estimates = self._devices, self._recorder.estimates
        assert devices.sender
        while True:
            await self._clock.next_multiple(_TELLING_PERIOD_S)
            await devices.tell_bms_the_reading()
            devices.sender.set_soc(estimates.soc)

    def _report_reconnections(self, role: str) -> None:
        link = self._devices.outputs.links[role]
        if link.reconnections != self._reconnections[role]:
            self._reconnections[role] = link.reconnections
            self._recorder.warn(f"the link to {link.name} failed, and was made again")
