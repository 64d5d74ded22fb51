"""One run, from the checks before any power to the last output read back as off."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Coroutine, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

from cellbench.bench.config import Bench
from cellbench.bench.control import ControlLoop
from cellbench.bench.counting.counter import ChargeCounter
from cellbench.bench.crosscheck import CrossCheck
from cellbench.bench.estimation.live import LiveEstimates
from cellbench.bench.hardware import Hardware
from cellbench.bench.io.devices import Devices
from cellbench.bench.outcome import Ending, Outcome, output_message
from cellbench.bench.preflight import bench_warnings, heading, plan_on, with_lag
from cellbench.bench.prompts import Prompts
from cellbench.bench.recording.battery_check import LeftBattery, battery_change
from cellbench.bench.recording.recorder import Recorder
from cellbench.bench.recording.resume import SavedRun
from cellbench.bench.recording.run_info import describe
from cellbench.bench.recording.subscribers import Subscriber, Subscribers
from cellbench.bench.recording.trace_file import TraceFile
from cellbench.bench.ride_through import ADVICE, RideThrough
from cellbench.bench.safety import TripError
from cellbench.bench.script import Script
from cellbench.bench.self_test import Observations, has_seen_current, judge
from cellbench.bench.supervisor import Supervisor
from cellbench.codes import Code
from cellbench.drivers.outputs import OutputState
from cellbench.errors import DeviceError, InputError
from cellbench.logs import labels
from cellbench.profiles import Plan, Profile, Sequencer, Verdict
from cellbench.profiles.bench_capabilities import CHARGE, DISCHARGE
from cellbench.runfolder.description import RunDescription
from cellbench.runfolder.events import Kind
from cellbench.runfolder.names import EVENTS_FILE, check_unused
from cellbench.sample import Sample

_T = TypeVar("_T")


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
        script: Script | None = None,
    ) -> None:
        plan_on(bench, profile)
        self.bench = bench
        self.folder = folder
        self.saved_run: SavedRun | None = None
        self.traces_all = False
        self._trust_battery = False
        self._profile = profile
        self._script = script
        self._wants_pause = False
        self._estimates = LiveEstimates(bench, estimators, initial_soc)
        self._self_test = Observations(bench.channels) if profile.is_self_test else None
        self._subscribers = [*subscribers, *filter(None, [self._self_test])]
        self._safety = bench.safety
        self._stop_reason: str | None = None
        self._is_cancelled = False
        self._work: asyncio.Task[None] | None = None
        self._control: ControlLoop | None = None
        self._sequencer: Sequencer | None = None
        self._plan: Plan | None = None
        self._ride_through: RideThrough | None = None
        self._warnings: set[str] = set()
        self._protections: dict[str, str] = {}  # by direction, the message last given

    @classmethod
    def resuming(
        cls,
        saved_run: SavedRun,
        bench: Bench,
        trust_battery: bool = False,
        subscribers: Iterable[Subscriber] = (),
    ) -> Self:
        was = saved_run.description
        run = cls(
            bench, saved_run.profile, saved_run.folder, was.estimators, was.initial_soc, subscribers
        )
        run._estimates.rebuild(saved_run.checkpoint.estimators, saved_run.log_to_checkpoint)
        run.saved_run, run._trust_battery = saved_run, trust_battery
        return run

    def set_paused(self, paused: bool | None = None) -> None:
        """None toggles. A test that has not begun begins paused. Safe in a signal handler."""

        def apply() -> None:
            was = self._control.paused if self._control else self._wants_pause
            self._wants_pause = not was if paused is None else paused
            if self._control:
                self._control.set_paused(self._wants_pause)

        if self._work:
            self._soon(apply)
        else:
            apply()

    def answer(self, number: int, source: str) -> None:
        """Answer that prompt, if it is the open one. Safe from any thread."""
        if self._control:
            self._soon(partial(self._control.answer, number, source))

    def stop(self, reason: str = "stopped by the operator") -> None:
        """End the test. Safe in a signal handler, and to repeat during the shutdown."""
        self._stop_reason = self._stop_reason or reason
        self._soon(self._cancel_once)  # every time, since Ctrl-C may have cut an earlier call short
        if self._script:
            self._script.close()  # in virtual time, the loop waits for it

    def _cancel_once(self) -> None:
        if self._work and not self._is_cancelled:
            self._is_cancelled = self._work.cancel()

    def _soon(self, action: Callable[[], object]) -> None:
        if self._work and not self._work.done():
            with contextlib.suppress(RuntimeError):  # the loop has just closed
                self._work.get_loop().call_soon_threadsafe(action)

    async def execute(self, hardware: Hardware) -> Outcome:
        """Raise CellbenchError if the test is refused before any power is on."""
        if self.saved_run is None:
            check_unused(self.folder)
        self.traces_all |= self._profile.is_self_test
        self._devices = devices = Devices(self.bench, hardware)
        self._trace_file = TraceFile(self.folder, self.traces_all, self._warn_once)
        devices.trace_into(self._trace_file.trace)
        subscribers = Subscribers([self._trace_file, *self._subscribers])
        self._recorder = Recorder(self.bench, self._estimates, subscribers, devices.clock, hardware)
        if self.saved_run:
            self._recorder.carry_on_from(self.saved_run)
        self._work = work = asyncio.create_task(self._test())
        if self._stop_reason:
            self._cancel_once()
        if hardware.guard:
            hardware.guard.on_stop(self.stop)
        try:
            await asyncio.wait([work])
        finally:
            self.stop("the run was cancelled")
            outcome = await _despite_cancellation(self._wind_up(work))
        return outcome

    async def _test(self) -> None:
        devices, saved_run = self._devices, self.saved_run
        plan, first = await self._prepare()
        sequencer = saved_run.sequencer(plan) if saved_run else Sequencer(plan)
        self._sequencer = sequencer
        if saved_run:
            sequencer.mark_resumed(saved_run.ending)
        first = await self._begin_record(first)
        for earlier in devices.earlier_rows():
            sequencer.observe(earlier)
        peak_a = max(plan.peak_charge_a, plan.peak_discharge_a)
        series = self.bench.settings.battery.series
        crosscheck = CrossCheck(
            devices.tolerances, series, peak_a, devices.has_bms, self.bench.filter_s
        )
        supervisor = Supervisor(devices, crosscheck, self._recorder)
        if self._self_test:
            self._plan = plan
            self._self_test.begin(devices)
            supervisor.other_polls.append(self._self_test.keep_measuring)
        restart = partial(self._preflight, is_restart=True)
        self._ride_through = ride_through = RideThrough(
            self.bench, devices, supervisor, self._recorder, restart, first
        )
        trends = saved_run.trends(self.bench) if saved_run else self.bench.trends()
        counter = ChargeCounter(
            self.bench,
            plan.capabilities,
            devices.power.current,
            first,
            devices.clock.origin_s,
            devices.interval_s,
        )
        devices.measurements.on_scan = counter.scanned
        self._control = control = ControlLoop(
            devices,
            self._safety,
            trends,
            supervisor,
            sequencer,
            self._recorder,
            ride_through,
            Prompts(self.bench, devices, sequencer, self._recorder),
            counter,
            self.stop,
        )
        control.set_paused(self._wants_pause)
        if script := self._script:
            feed = partial(script.feed, control, plan.capabilities, devices.hardware.simulated)
            await control.run(first, 0, feed)
        else:
            await control.run(first, int(saved_run.last_row[labels.STEP_COUNT]) if saved_run else 1)

    async def _prepare(self) -> tuple[Plan, Sample]:
        devices, saved_run = self._devices, self.saved_run
        devices.tell_of_reopening(self._recorder.warn)
        devices.sensors.note_arrivals()
        await devices.open_bus()
        await devices.power.connect()
        if guard := devices.hardware.guard:
            guard.arm(devices.outputs)
            for warning in guard.warnings:
                self._warn_once(warning)
        return await self._preflight(saved_run.battery if saved_run else None, is_restart=False)

    def _warn_once(self, warning: str) -> None:
        if warning not in self._warnings:
            self._warnings.add(warning)
            self._recorder.warn(warning)

    async def _preflight(self, left: LeftBattery | None, is_restart: bool) -> tuple[Plan, Sample]:
        """Everything that must hold before any power, at the start and at each restart."""
        devices, power, warn = self._devices, self._devices.power, self._warn_once
        for warning in await power.make_safe():
            warn(warning)
        ratings = {role: each.rating for role, each in power.instruments.items()}
        plan = plan_on(self.bench, self._profile, ratings)
        for warning in await devices.connect_chamber(plan.soaks_c):
            warn(warning)
        if self._script:  # its steps may ask for all that the bench allows
            most_a = plan.capabilities.most_a
            plan = replace(plan, peak_charge_a=most_a(CHARGE), peak_discharge_a=most_a(DISCHARGE))
        await devices.meters.start()
        if devices.sender:  # only now, since a keep-alive may close the contactor
            await devices.tell_bms_the_reading()
            devices.sender.start()
        sample = await self._sound_sample(is_restart)  # first, or the wait would starve a watchdog
        devices.check_meters_agree()
        if left:
            self._check_battery(left, sample, None if is_restart else self.saved_run)
        await devices.mark(self.folder, sample)
        unarmed = await power.arm(plan, self._safety)
        for warning in (*bench_warnings(self.bench), *plan.warnings, *unarmed):
            warn(warning)
        self._list_protections()
        async with power.feeding_watchdogs():
            sample = await self._sound_sample(is_restart)
            for instrument in power.instruments.values() if devices.has_bms else ():
                if await devices.sees_battery(instrument, sample) is False:
                    warn(f"{instrument.link.name} sees no battery: check its leads and its fuse")
            if not is_restart:
                await devices.check_intervals()
            sample = await self._sound_sample(is_restart)
        return with_lag(plan, devices.interval_s, self.bench.filter_s), sample

    def _list_protections(self) -> None:
        """Say what would stop the current if the PC failed; after a restart, only what changed."""
        for direction, role, kinds, message in self._devices.power.failure_protections():
            if self._protections.get(direction) != message:
                self._protections[direction] = message
                kind: Kind = "protection" if "watchdog" in kinds else "warning"
                self._recorder.event(
                    kind, message, role=role, direction=direction, protections=kinds
                )

    def _check_battery(self, left: LeftBattery, sample: Sample, resumed: SavedRun | None) -> None:
        gap_s = (resumed.time_now_s() if resumed else sample.time_s) - left.last_row[labels.TIME]
        if change := battery_change(left, self.bench, sample, gap_s):
            if not (resumed and self._trust_battery):  # nobody has vouched for a later restart
                remedy = "If it is the same battery, and untouched, add --trust-battery."
                raise InputError(change, remedy, self.folder, code=Code.BATTERY_CHANGED)
            self._recorder.warn(change)

    async def _sound_sample(self, is_restart: bool) -> Sample:
        try:
            sample = await self._devices.fresh_sample()
        except DeviceError as error:
            if error.code is Code.NO_READINGS and not is_restart:
                await self._devices.check_intervals()  # a slow source is the likelier cause
            raise
        try:
            self._safety.check(sample)
        except TripError as trip:
            remedy = "Nothing was switched on. Check the battery, 'battery.series' and 'limits'."
            raise self._devices.refusal(
                "limits", f"before the test, {trip}", remedy, code=trip.code
            ) from None
        return sample

    async def _begin_record(self, first: Sample) -> Sample:
        """Set test time going, and return the first sample in it."""
        devices, recorder, saved_run = self._devices, self._recorder, self.saved_run
        clock, hardware = devices.clock, devices.hardware
        start_s = saved_run.time_now_s() if saved_run else 0.0
        clock.origin_s += first.time_s - start_s
        devices.measurements.latest = first = first._replace(time_s=start_s)
        await recorder.begin(self.folder, self._description(), is_new=saved_run is None)
        self._trace_file.begin(clock.origin_s, hardware.save_period_s)
        hardware.on_begin(self.folder, clock.origin_s)
        if hardware.guard:
            hardware.guard.report_to(
                self.folder / EVENTS_FILE, time.time() - clock(), self.traces_all
            )
        if saved_run:
            recorder.skip_gap(start_s)
            gap_s = round(start_s - saved_run.last_row[labels.TIME], 3)
            recorder.event("gap", f"resumed after {gap_s:.1f} s with no record", gap_s=gap_s)
        else:
            recorder.event("start", heading(self.bench, self._profile))
        return first

    async def _wind_up(self, work: asyncio.Task[None]) -> Outcome:
        await asyncio.wait([work])
        error = None if work.cancelled() else work.exception()
        recorder = self._recorder
        status, code, reason = self._ending(work.cancelled(), error)
        began = recorder.record is not None
        duration_s = self._devices.clock() if began else 0.0
        if began and status == "tripped":
            recorder.event("trip", reason, code=code)
        self._trace_file.trace.forget_nothing()
        advice = None

        async def advise() -> None:
            nonlocal advice
            if error and self._ride_through and await self._ride_through.would_have_helped(error):
                advice = ADVICE

        shutdown = self._devices.shut_down(advise, code)
        outputs, _ = await asyncio.gather(shutdown, recorder.save_if_possible())
        outcome = Outcome(
            status, reason, outputs, duration_s, self.folder if began else None, code=code
        )
        if advice and not outcome.danger:
            recorder.event("note", advice)
            outcome = replace(outcome, advice=advice)
        if outputs and (check := self._devices.current_check):
            outcome = replace(outcome, current_check=check)
            if check.result == "flowing":
                recorder.warn(f"{check.message}. Disconnect the battery by hand")
        if chamber := self._devices.chamber:
            outcome = replace(outcome, chamber_is_left_set=chamber.needs_idling)
        if sequencer := self._sequencer:
            verdicts = sequencer.verdicts() if status == "done" else []
            outcome = replace(
                outcome,
                results=sequencer.results(),
                verdicts=verdicts,
                interrupted=sequencer.interrupted(),
                untrusted=sequencer.untrusted(),
                counted_by=recorder.counted_by(),
            )
        if self._self_test and self._plan:
            verdicts = [*self._checks(outputs, duration_s), *outcome.verdicts]
            outcome = replace(outcome, verdicts=verdicts, is_self_test=True, resumable=False)
            outcome = replace(outcome, allows_unjudged=has_seen_current(verdicts))
        if self._script:
            outcome = replace(outcome, resumable=False)
        for role, state in outputs.items():
            recorder.event("output", output_message(role, state), role=role, state=state)
        await self._trace_file.end(outcome.danger or reason, self._has_failed(outcome, error))
        recorder.event("end", reason, status=status, code=code)
        outcome = await recorder.end(outcome)
        is_refusal = not began and code is not Code.INTERNAL_FAULT
        if error and is_refusal and "unknown" not in outputs.values():
            raise error
        return outcome

    def _checks(self, outputs: dict[str, OutputState], end_s: float) -> list[Verdict]:
        assert self._self_test and self._plan
        try:
            return judge(self._self_test, self.bench, self._plan.capabilities, outputs, end_s)
        except Exception as error:  # a bug here must not hide the state of the outputs
            return [Verdict("every check", None, self._recorder.cause_of(error, self.folder)[1])]

    def _has_failed(self, outcome: Outcome, error: BaseException | None) -> bool:
        """Not a new run that is refused with all off, which leaves no folder."""
        if outcome.danger or outcome.chamber_is_left_set:
            return True
        if self._recorder.record:
            return outcome.status == "tripped"
        return bool(self.saved_run) and isinstance(error, DeviceError)

    def _ending(
        self, cancelled: bool, error: BaseException | None
    ) -> tuple[Ending, Code | None, str]:
        if cancelled:
            return "stopped", Code.STOPPED, self._stop_reason or "stopped"
        if error is None:
            return "done", None, f"the {'script' if self._script else 'profile'} is complete"
        return "tripped", *self._recorder.cause_of(error, self.folder)

    def _description(self) -> RunDescription:
        return describe(
            self.bench,
            self._devices.hardware,
            self._estimates,
            self.saved_run.description if self.saved_run else None,
            profile=self._profile.as_json(),
            instruments=self._devices.identities(),
        )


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
