"""Keeps the chamber at the temperature that a run wants, and notices when it is not."""

import asyncio
import contextlib
import math

from cellbench.bench.clock import RunClock
from cellbench.bench.io.marking import Marking
from cellbench.bench.measurements import Measurements
from cellbench.bench.recording.recorder import Recorder
from cellbench.bench.safety import TripError
from cellbench.codes import Code
from cellbench.drivers.chambers.driver import AlarmError, Chamber, NotAsSetError
from cellbench.drivers.guard import Guard
from cellbench.drivers.link import WrongInstrumentError
from cellbench.errors import DeviceError
from cellbench.sample import CHAMBER

_ACTIVE_POLL_S = 5.0
_IDLE_POLL_S = 30.0
_RETRY_PAUSE_S = 1.0
_PATIENCE_S = 30.0  # air is slow, and the battery's own limits apply meanwhile
_OVERSHOOT_C = 5.0
_NEAR_C = 3.0
_LEAST_PROGRESS_C = 1.0
_PROGRESS_PERIOD_S = 1800.0


class ChamberControl:
    """Until `want` is called, it only reads."""

    def __init__(
        self,
        driver: Chamber,
        measurements: Measurements,
        clock: RunClock,
        guard: Guard | None,
        marking: Marking,
    ) -> None:
        self.driver = driver
        self.needs_idling = False  # still true after `return_to_idle`, if that failed
        self._measurements = measurements
        self._now_s = clock.loop_time
        self._guard = guard
        self._marking = marking
        self._recorder: Recorder | None = None
        self._wanted_c: float | None = None
        self._held_c: float | None = None
        self._news = asyncio.Event()
        self._closest_c = math.inf
        self._progress_s = 0.0

    def want(self, temperature_c: float) -> None:
        self._wanted_c = temperature_c
        self._news.set()

    def hold_again(self) -> None:
        """The guard may have set it back to idle."""
        self._held_c = None

    async def connect(self, soaks_c: list[float]) -> list[str]:
        """Return warnings."""
        driver = self.driver
        await self._read_air_c()
        await driver.check_alarms()
        await driver.is_running()  # a wrong output number shows now, not at the first soak
        await driver.check_range(soaks_c and [*soaks_c, driver.settings.idle_c])
        warnings = await driver.warnings()
        if driver.reports_input_error is False:
            unasked = "does not say whether its sensor has failed, so a failure can go unseen"
            warnings.append(f"{driver.link.name} {unasked}")
        return warnings

    async def keep_tending(self, recorder: Recorder) -> None:
        self._recorder, link = recorder, self.driver.link
        reconnections = link.reconnections
        while True:
            self._news.clear()
            await self._tend_patiently(recorder)
            if link.reconnections != reconnections:
                reconnections = link.reconnections
                recorder.warn(f"the link to {link.name} failed, and was made again")
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(
                    _IDLE_POLL_S if self._held_c is None else _ACTIVE_POLL_S
                ):
                    await self._news.wait()

    async def return_to_idle(self) -> None:
        if not (self.needs_idling and self._recorder):
            return
        is_idle = await self.driver.return_to_idle()
        self.needs_idling = not is_idle
        if is_idle:
            await self._marking.unmark("chamber")
        if self._guard:
            self._guard.cover_chamber(None)
        self._recorder.event("chamber" if is_idle else "warning", self.driver.idle_report(is_idle))

    async def _tend_patiently(self, recorder: Recorder) -> None:
        give_up_s = self._now_s() + _PATIENCE_S
        while True:
            try:
                return await self._tend(recorder)
            except (AlarmError, NotAsSetError, WrongInstrumentError):
                raise
            except DeviceError:
                if self._now_s() >= give_up_s:
                    raise
            await asyncio.sleep(_RETRY_PAUSE_S)

    async def _tend(self, recorder: Recorder) -> None:
        await self.driver.check_alarms()
        if (wanted_c := self._wanted_c) is not None and wanted_c != self._held_c:
            await self._hold(wanted_c)
            recorder.event("chamber", f"the chamber is set to {wanted_c:g} degC")
        elif wanted_c is not None:
            await self.driver.verify(wanted_c)
        air_c = await self._read_air_c()
        if wanted_c is not None:
            self._judge(air_c, wanted_c)

    async def _read_air_c(self) -> float:
        air_c = await self.driver.air_c()
        self._measurements.report(CHAMBER, [air_c], self._now_s())
        return air_c

    async def _hold(self, wanted_c: float) -> None:
        settings = self.driver.settings
        if not settings.min_c <= wanted_c <= settings.max_c:
            raise TripError(
                Code.CHAMBER_OUT_OF_RANGE,
                f"{wanted_c:g} degC is outside the chamber's min_c and max_c",
            )
        await self._marking.mark({"chamber": self.driver.link.identity})
        self.needs_idling = True  # before the command: it may arrive though its read-back fails
        if self._guard:
            self._guard.cover_chamber(self.driver.link.identity)
        self._held_c = None
        await self.driver.hold(wanted_c)
        self._held_c, self._closest_c = wanted_c, math.inf

    def _judge(self, air_c: float, wanted_c: float) -> None:
        settings, now_s = self.driver.settings, self._now_s()
        if not settings.min_c - _OVERSHOOT_C <= air_c <= settings.max_c + _OVERSHOOT_C:
            raise TripError(
                Code.CHAMBER_OUT_OF_RANGE,
                f"the chamber's air is at {air_c:.1f} degC, far outside its range of "
                f"{settings.min_c:g} to {settings.max_c:g} degC",
            )
        distance_c = abs(air_c - wanted_c)
        if distance_c <= max(_NEAR_C, self._closest_c - _LEAST_PROGRESS_C):
            self._closest_c, self._progress_s = distance_c, now_s
        elif now_s - self._progress_s > _PROGRESS_PERIOD_S:
            raise TripError(
                Code.CHAMBER_TIMEOUT,
                f"the chamber's air is at {air_c:.1f} degC, and has come no closer to "
                f"{wanted_c:g} degC in {_PROGRESS_PERIOD_S / 60:g} minutes. Check its door, that "
                "it is switched on, and whether it needs 'enable_output'.",
            )
