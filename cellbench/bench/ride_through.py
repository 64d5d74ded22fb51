"""Whether a test goes on after an interruption, and the wait until it may."""

import asyncio
import contextlib
import math
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from cellbench.bench.config import Bench
from cellbench.bench.io.devices import Devices
from cellbench.bench.recording.battery_check import LeftBattery
from cellbench.bench.recording.recorder import Recorder
from cellbench.bench.safety import TripError
from cellbench.bench.settings import LONGEST_RIDE_THROUGH_S
from cellbench.bench.supervisor import StallError, Supervisor
from cellbench.bench.suspect import Suspect, Witness
from cellbench.codes import Code
from cellbench.drivers.guard import SHORTEST_FREEZE_S
from cellbench.drivers.instrument import Instrument
from cellbench.errors import CellbenchError, DeviceError
from cellbench.logs import labels
from cellbench.profiles import Interruption
from cellbench.sample import Sample

STALLS = frozenset((Code.STALL, Code.CONTROLLER_FROZE))
# Nothing else is ridden through, but for a crossing of a limit that `Suspect` finds contradicted.
TRANSIENT = STALLS | {Code.LINK_LOST, Code.STALE_DATA, Code.CAN_BUS_FAILED, Code.CAN_SEND_FAILED}
RESTARTS_PER_HOUR = 6
ADVICE = "With limits.ride_through_s set, the test would have restarted once this had cleared."

_NOT_YET = TRANSIENT | {Code.NO_READINGS, Code.BATTERY_CHANGED}
_AFTER_STALL_S = 30.0  # for the links to come back, where the outputs were off anyway
_RETRY_PAUSE_S = 0.2


def code_of(error: BaseException) -> Code:
    return error.code if isinstance(error, TripError | CellbenchError) else Code.INTERNAL_FAULT


@dataclass
class _Wait:
    error: Exception
    deadline_s: float
    extent: Interruption
    began_s: float
    left: LeftBattery
    active: Instrument | None
    has_guard_acted: bool = False
    is_announced: bool = False
    is_off: bool = False
    has_gap: bool = False
    needs_bms_check: bool = False  # it has yet to show that no current flows
    obstacle: Exception | None = None

    @property
    def is_only_a_gap(self) -> bool:
        return self.extent is Interruption.NONE


class RideThrough:
    """`preflight` raises unless the bench is fit to start and the battery is as last seen."""

    def __init__(
        self,
        bench: Bench,
        devices: Devices,
        supervisor: Supervisor,
        recorder: Recorder,
        preflight: Callable[[LeftBattery], Awaitable[object]],
        first: Sample,
    ) -> None:
        self._bench = bench
        self._safety = bench.safety
        self._within_s = bench.limits.ride_through_s
        self._devices = devices
        self._clock = devices.clock
        self._supervisor = supervisor
        self._recorder = recorder
        self._preflight = preflight
        self._can_check_battery = not math.isnan(first.voltage_v)
        self._wait: _Wait | None = None
        self._restarts_s: deque[float] = deque(maxlen=RESTARTS_PER_HOUR)
        self._suspect: Suspect | None = None
        self._witness: Witness | None = None
        self._after_v: list[float] | None = None
        if self._within_s and not self._can_check_battery:
            recorder.warn("ride_through_s has no effect: nothing sees the battery while it rests")

    @property
    def is_waiting(self) -> bool:
        return self._wait is not None

    @property
    def extent(self) -> Interruption:
        return self._wait.extent if self._wait else Interruption.NONE

    @property
    def restart_within_s(self) -> float | None:
        """None unless a restart has been announced."""
        wait = self._wait
        return max(0.0, wait.deadline_s - self._clock()) if wait and wait.is_announced else None

    @property
    def unsettled_crossing(self) -> Exception | None:
        return self._wait.error if self._wait and self._suspect else None

    @property
    def lacks_data(self) -> bool:
        return self.is_waiting and self._devices.sensors.problem() is not None

    def check(self, sample: Sample) -> Sample:
        """Raise TripError outside the limits. Return the sample without any doubted readings."""
        if not (self._wait or self._suspect):
            self._safety.check(sample)
            return sample
        while True:
            believed = self._suspect.believed(sample) if self._suspect else sample
            try:
                self._safety.check(self._excusing_contactor(believed))
            except TripError as trip:
                if not (self._suspect and self._suspect.doubt(trip, believed)):
                    raise
            else:
                return believed

    def between_polls(self) -> None:
        if self._suspect:
            self._suspect.expire()

    def suspects(self, trip: TripError, sample: Sample, good: Sample) -> bool:
        """Whether this crossing may be one bad sample. During an interruption, none is."""
        if self._wait:
            return False
        devices = self._devices
        suspect = Suspect(self._bench, devices.tolerances, devices.measurements, good)
        if suspect.doubt(trip, sample):
            self._suspect, self._witness = suspect, self._supervisor.witness()
            try:
                self.check(sample)
            except TripError:  # it crosses another limit too
                self._suspect = None
        return self._suspect is not None

    def accept(self, error: Exception, is_suspect: bool = False) -> Exception | None:
        """Begin the wait, or go on with it. Return the error that ends the test instead."""
        code, now_s, power = code_of(error), self._clock(), self._devices.power
        if not (code in TRANSIENT or is_suspect) or not self._can_check_battery:
            return error
        if wait := self._wait:
            self._note_takeover(wait)
            wait.obstacle = error
            if wait.is_only_a_gap and code in STALLS:
                wait.deadline_s = now_s + max(self._within_s, _AFTER_STALL_S)
            return None
        is_only_a_gap = code in STALLS and power.is_off
        if is_only_a_gap:
            deadline_s = now_s + max(self._within_s, _AFTER_STALL_S)
        elif not self._within_s:
            return error
        elif (deadline_s := now_s - _lost_s(error) + self._within_s) <= now_s:
            return _because(error, f"that is longer than ride_through_s, {self._within_s:g} s")
        elif len(self._restarts_s) == RESTARTS_PER_HOUR and now_s - self._restarts_s[0] < 3600:
            return _because(error, f"it has already restarted {RESTARTS_PER_HOUR} times in an hour")
        extent = Interruption.NONE if is_only_a_gap else Interruption.MARKED
        self._wait = _Wait(
            error,
            deadline_s,
            extent if power.is_off else Interruption.UNMEASURED,
            self._supervisor.awake_until_s(),
            self._recorder.battery_as_left(),
            power.active,
        )
        self._note_takeover(self._wait)
        if not (is_only_a_gap or is_suspect):
            self._announce(self._wait)
        return None

    def see_battery(self) -> None:
        """Until the outputs are off or a gap comes, the latest row is how it was left."""
        if (wait := self._wait) and not (wait.is_off or wait.has_gap):
            wait.left = self._recorder.battery_as_left()

    def lose_sight(self) -> None:
        if self._wait:
            self._wait.has_gap = True

    async def switch_off(self) -> float:
        """Raise the interruption's own error unless every output is confirmed off.

        Return for how long an output may have been on while nothing was measured.
        """
        wait = self._wait
        assert wait
        await self._confirm_off(wait, self._ask_instruments if self._suspect else None)
        self._note_takeover(wait)
        check = self._devices.current_check
        wait.needs_bms_check = self._devices.has_bms and not (check and check.bms == "zero")
        was_off, wait.is_off = wait.is_off, True
        if was_off or wait.active is None:
            return 0.0
        off_s = wait.active.link.commanded_s - self._clock.origin_s
        if wait.has_guard_acted:
            off_s = min(off_s, wait.began_s + SHORTEST_FREEZE_S)
        return max(0.0, off_s - max(wait.began_s, wait.left.last_row[labels.TIME]))

    async def wait_until_fit(self, next_row: Callable[[], Awaitable[object]]) -> None:
        """Return when the test may go on, or raise why it must end."""
        wait = self._wait
        assert wait
        if self.unsettled_crossing:
            if not await self._is_contradicted():
                raise wait.error
            self._announce(wait)
            self._suspect = None
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(wait.deadline_s - self._clock()):
                while not await self._is_fit(wait):  # noqa: ASYNC110 - it polls devices
                    await asyncio.sleep(_RETRY_PAUSE_S)
                await next_row()
                if self._clock() <= wait.deadline_s:
                    return
        raise self._given_up(wait)

    def restart(self) -> None:
        wait = self._wait
        assert wait
        self._wait = None
        if not wait.is_only_a_gap:
            self._restarts_s.append(self._clock())
            text = "the checks before power and the battery check have passed; going on"
            self._recorder.event("restart", text, code=code_of(wait.error))

    async def would_have_helped(self, error: BaseException) -> bool:
        """For a test without `ride_through_s` that has tripped, with its outputs now off."""
        if self._within_s or self._wait or not self._can_check_battery:
            return False
        if not (self._suspect or code_of(error) in TRANSIENT):
            return False
        try:
            if self._suspect:
                await self._ask_instruments()
                return await self._is_contradicted()
            if self._devices.has_bms:
                with contextlib.suppress(DeviceError):
                    await self._check_next_poll()
        except TripError:
            return False
        return _lost_s(error) < LONGEST_RIDE_THROUGH_S

    async def _confirm_off(
        self, wait: _Wait, meanwhile: Callable[[], Awaitable[None]] | None = None
    ) -> None:
        states = await self._devices.switch_off(code_of(wait.error), meanwhile=meanwhile)
        if "unknown" in states.values():
            raise wait.error

    async def _ask_instruments(self) -> None:
        """At once, while a real excursion may still show."""
        with contextlib.suppress(DeviceError):
            self._after_v = await self._devices.power.second_voltages(self._devices.has_bms)

    async def _is_fit(self, wait: _Wait) -> bool:
        devices = self._devices
        if wait.needs_bms_check and not devices.problem():
            wait.needs_bms_check = False
            await self._confirm_off(wait)
        try:
            await devices.power.verify_still_off(wait.active)
            if (problem := devices.problem()) or wait.needs_bms_check:
                raise TripError(Code.STALE_DATA, problem or "the readings have only just returned")
            await self._preflight(wait.left)
        except (TripError, CellbenchError) as error:
            if error.code not in _NOT_YET:
                raise
            if error.code is Code.BATTERY_CHANGED and wait.is_only_a_gap:
                wait.obstacle = error
                raise self._given_up(wait) from None
            wait.obstacle = error
            return False
        return True

    async def _is_contradicted(self) -> bool:
        """A second source must disagree with the sample, and the next be inside the limits."""
        suspect, devices = self._suspect, self._devices
        after_v, self._after_v = self._after_v, None
        assert suspect
        if after_v is None:
            return False
        try:
            async with asyncio.timeout(max(devices.stale_s, self._bench.longest_timeout_s) + 5):
                while suspect.is_contradicted(self._witness, after_v) and not suspect.is_over:
                    await self._check_next_poll()
        except (TimeoutError, DeviceError):
            return False
        return suspect.is_contradicted(self._witness, after_v)

    async def _check_next_poll(self) -> None:
        for sample in await self._devices.sensors.read():
            self.check(sample)
        self.between_polls()
        if latest := self._devices.measurements.latest:
            self.check(latest)

    def _note_takeover(self, wait: _Wait) -> None:
        guard, chamber = self._devices.hardware.guard, self._devices.chamber
        if guard and guard.acknowledge_takeover():
            wait.has_guard_acted = True
            if chamber:
                chamber.hold_again()

    def _excusing_contactor(self, sample: Sample) -> Sample:
        """A BMS that misses our keep-alive frames opens it. Preflight needs it closed again."""
        wait, sender = self._wait, self._devices.sender
        has_lapsed = wait and code_of(wait.error) in TRANSIENT - {Code.LINK_LOST}
        if sample.contactor_closed is False and has_lapsed and sender and sender.outgoing:
            return sample._replace(contactor_closed=None)
        return sample

    def _announce(self, wait: _Wait) -> None:
        wait.is_announced, within_s = True, round(max(0.0, wait.deadline_s - self._clock()), 1)
        cause = _cause(wait.error) + (
            ", but a second source contradicts it" if self._suspect else ""
        )
        text = (
            f"{cause}. Switching off; the test will restart by itself if its checks pass within "
            f"{within_s:.0f} s. Stop cancels that"
        )
        self._recorder.event("interruption", text, code=code_of(wait.error), within_s=within_s)

    def _given_up(self, wait: _Wait) -> Exception:
        obstacle = _cause(wait.obstacle) if wait.obstacle else "the checks had not finished"
        code = code_of(wait.obstacle or wait.error)
        if wait.is_only_a_gap:
            return TripError(code, f"{_cause(wait.error)}; after that, {obstacle}")
        text = f"{_cause(wait.error)}; no restart within ride_through_s, {self._within_s:g} s"
        if code is not Code.BATTERY_CHANGED:
            code = code_of(wait.error)
        return TripError(code, f"{text}: {obstacle}")


def _lost_s(error: BaseException) -> float:
    return error.gap_s if isinstance(error, StallError) else 0.0


def _cause(error: Exception) -> str:
    return (error.cause if isinstance(error, CellbenchError) else str(error)).rstrip(".")


def _because(error: Exception, why: str) -> TripError:
    return TripError(code_of(error), f"{_cause(error)}; the test does not restart, because {why}")
