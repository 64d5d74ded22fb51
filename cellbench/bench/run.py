"""One run, from the checks before any power to the last output read back as off."""

import asyncio
import platform
import traceback
from collections.abc import Coroutine, Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

from cellbench import __version__
from cellbench.bench.clock import Clock
from cellbench.bench.config import Bench
from cellbench.bench.control import ControlLoop
from cellbench.bench.estimates import LiveEstimates
from cellbench.bench.hardware import Hardware
from cellbench.bench.journal import Journal
from cellbench.bench.outcome import Ending, Outcome
from cellbench.bench.planning import bench_warnings, plan_on
from cellbench.bench.power import PowerStage
from cellbench.bench.record import check_unused
from cellbench.bench.safety import Safety, TripError
from cellbench.bench.sensors import BmsSensors, InstrumentSensors, Sensors
from cellbench.bench.subscribers import Subscriber, Subscribers
from cellbench.dbc import Decoder
from cellbench.drivers.bms import BmsBus
from cellbench.errors import CellbenchError, DeviceError
from cellbench.profiles import Profile, Sequencer
from cellbench.sample import Sample

_T = TypeVar("_T")

_WAKE_UP_S = 5.0
_PACKAGES = ("cantools", "numba", "numpy", "python-can", "pyvisa", "pyvisa-py")


class Run:
    """Making one checks the files and touches no hardware."""

    def __init__(
        self,
        bench: Bench,
        profile: Profile,
        folder: Path,
        estimators: Sequence[str] = (),
        initial_soc: float | None = None,
        subscribers: Iterable[Subscriber] = (),
    ) -> None:
        plan_on(bench, profile)
        check_unused(folder)
        self.bench = bench
        self.folder = folder
        self._profile = profile
        self._initial_soc = initial_soc
        self._estimates = LiveEstimates(bench, estimators, initial_soc)
        self._subscribers = Subscribers(subscribers)
        self._safety = Safety(bench.limits, bench.settings.battery)
        self._versions = {"cellbench": __version__, "python": platform.python_version()}
        self._versions |= {package: version(package) for package in _PACKAGES}
        self._stop_reason: str | None = None
        self._work: asyncio.Task[None] | None = None

    def stop(self, reason: str = "stopped by the operator") -> None:
        """End the test. Repeating it does not disturb the shutdown."""
        if self._stop_reason is None:
            self._stop_reason = reason
            if self._work:
                self._work.cancel()

    async def execute(self, hardware: Hardware) -> Outcome:
        """Raise CellbenchError if the test is refused before any power is on."""
        self._hardware = hardware
        self._clock = clock = Clock()
        self._power = PowerStage(self.bench, hardware.make_port)
        self._bus = BmsBus(hardware.bus_config) if hardware.bus_config else None
        self._journal = Journal(
            self.bench, self._estimates, self._subscribers, clock, dated=not hardware.simulated
        )
        self._work = work = asyncio.create_task(self._test())
        if self._stop_reason:
            work.cancel()
        try:
            await asyncio.wait([work])
        finally:
            self.stop("the run was cancelled")
            outcome = await _despite_cancellation(self._wind_up(work))
        return outcome

    async def _test(self) -> None:
        power, journal = self._power, self._journal
        await power.connect()
        for warning in await power.make_safe():
            journal.warn(warning)
        ratings = {role: each.rating for role, each in power.instruments.items()}
        plan = plan_on(self.bench, self._profile, ratings)
        sensors = await self._open_sensors()
        await self._await_sound_sample(sensors)  # first, or the wait would starve a watchdog
        unarmed = await power.arm(plan, self._safety)
        for warning in (*bench_warnings(self.bench), *plan.warnings, *unarmed):
            journal.warn(warning)
        first = await self._await_sound_sample(sensors)

        self._clock.origin_s += first.time_s
        sensors.latest = first = first._replace(time_s=0.0)
        journal.begin(self.folder, self._description())
        self._hardware.on_begin(self.folder, self._clock.origin_s)
        journal.event("start", f"{self._profile.name} on {self.bench.settings.name}")
        control = ControlLoop(sensors, self._safety, Sequencer(plan), power, journal, self._clock)
        await control.run(first, self._hardware.save_period_s)

    async def _open_sensors(self) -> Sensors:
        stale_s, signal_map = self.bench.limits.stale_s, self.bench.signal_map
        if not (self._bus and signal_map):
            return InstrumentSensors(self._power, self._clock, stale_s)
        try:
            await self._bus.open()
        except DeviceError as error:
            raise self._refusal("bms", error.cause, error.remedy) from None
        decoder = Decoder(signal_map, stale_s)
        return BmsSensors(self._bus, decoder, self._clock, self._hardware.bus_poll_s)

    async def _await_sound_sample(self, sensors: Sensors) -> Sample:
        give_up_s = self._clock() + _WAKE_UP_S + self.bench.limits.stale_s
        await sensors.read()  # what has been waiting in a buffer is of unknown age
        while not (rows := await sensors.read()) or sensors.problem():
            if self._clock() > give_up_s:
                raise self._refusal(
                    "bms",
                    sensors.problem() or "no new readings arrive",
                    "Check that the BMS is awake and wired, the bit rate, and 'bms' in the bench "
                    "file. If it sends slowly, raise limits.stale_s.",
                )
        try:
            self._safety.check(rows[-1])
        except TripError as trip:
            remedy = "Nothing was switched on. Check the battery, 'battery.series' and 'limits'."
            raise self._refusal("limits", f"before the test, {trip}", remedy) from None
        return rows[-1]

    def _refusal(self, section: str, cause: str, remedy: str) -> DeviceError:
        document = self.bench.document
        return DeviceError(cause, remedy, document.source, document.line((section,)))

    async def _wind_up(self, work: asyncio.Task[None]) -> Outcome:
        await asyncio.wait([work])
        error = None if work.cancelled() else work.exception()
        journal, power = self._journal, self._power
        status, reason = self._ending(work.cancelled(), error)
        began = journal.record is not None
        duration_s = self._clock() if began else 0.0
        shutdown = asyncio.create_task(power.shut_down())
        if began and status == "tripped":
            journal.event("trip", reason)
        outputs = await shutdown
        await power.close(release=[role for role, state in outputs.items() if state == "off"])
        if self._bus:
            await self._bus.close()
        outcome = Outcome(status, reason, outputs, duration_s, self.folder if began else None)
        if error and not began and "unknown" not in outputs.values():
            raise error
        for role, state in outputs.items():
            said = "was read back as off" if state == "off" else "may still be ON"
            journal.event("output", f"the {role} {said}", role=role, state=state)
        journal.event("end", reason, status=status)
        if problem := await journal.end(outcome):
            reason = reason if problem in reason else f"{reason}, but {problem}"
            return replace(outcome, status="tripped", reason=reason)
        return outcome

    def _ending(self, cancelled: bool, error: BaseException | None) -> tuple[Ending, str]:
        if cancelled:
            return "stopped", self._stop_reason or "stopped"
        if error is None:
            return "done", "the profile is complete"
        if isinstance(error, TripError | CellbenchError):
            return "tripped", str(error)
        place = traceback.extract_tb(error.__traceback__)[-1]
        return "tripped", f"a fault in cellbench: {error!r} in {place.name}, line {place.lineno}"

    def _description(self) -> dict[str, Any]:
        return {
            "started": datetime.now().astimezone().isoformat(timespec="seconds"),
            "simulated": self._hardware.simulated,
            "bench": self.bench.as_json(),
            "profile": self._profile.as_json(),
            "estimators": self._estimates.names,
            "initial_soc": self._initial_soc,
            "instruments": {
                role: {
                    "driver": each.settings.driver,
                    "resource": each.settings.resource,
                    "identity": each.link.identity,
                }
                for role, each in self._power.instruments.items()
            },
            "versions": self._versions,
            "model": self.bench.model.as_json() if self.bench.model else None,
        }


async def _despite_cancellation(job: Coroutine[Any, Any, _T]) -> _T:
    """Finish the job first, and pass a cancellation on afterwards."""
    task = asyncio.create_task(job)
    cancellation = None
    while not task.done():
        try:
            await asyncio.wait([task])
        except asyncio.CancelledError as error:
            cancellation = error
    result = task.result()
    if cancellation:
        raise cancellation
    return result
