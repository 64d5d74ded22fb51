"""The control loop: sample, safety, sequencer, setpoint."""

import asyncio
import contextlib
import math
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any

from cellbench.bench.counting.counter import ChargeCounter
from cellbench.bench.drive import Drive
from cellbench.bench.io.devices import Devices
from cellbench.bench.prompts import Prompts
from cellbench.bench.recording.recorder import Recorder
from cellbench.bench.ride_through import STALLS, TRANSIENT, RideThrough, code_of
from cellbench.bench.safety import Safety, TripError
from cellbench.bench.supervisor import Job, StallError, Supervisor
from cellbench.bench.trends import Activity, Trends
from cellbench.codes import Code
from cellbench.profiles import Plan, Sequencer
from cellbench.sample import Sample

_BACKLOG_S = 0.5  # after a stall, frames of unknown age are judged and not recorded
_RETRY_PAUSE_S = 0.2
# What the guard or a watchdog does during a stall can be noticed before the stall itself.
_SYMPTOMS_OF_A_STALL = TRANSIENT - {Code.STALL} | {Code.OUTPUT_DROPPED, Code.INSTRUMENT_PROTECTION}

# A step's results, whether it was interrupted, and the reasons for those that are not trusted.
Results = tuple[dict[str, float], bool, dict[str, str]]


class ControlLoop:
    """Sampling, driving, watching and saving are separate tasks, so that none waits for another.

    An interruption ends the tasks that use the devices. While it lasts, nothing drives.
    """

    def __init__(
        self,
        devices: Devices,
        safety: Safety,
        trends: Trends,
        supervisor: Supervisor,
        sequencer: Sequencer,
        recorder: Recorder,
        ride_through: RideThrough,
        prompts: Prompts,
        counter: ChargeCounter,
        stop: Callable[[], None],
    ) -> None:
        self.paused = False
        self._devices = devices
        self._ride_through = ride_through
        self._prompts = prompts
        self._counter = counter
        self._sensors = devices.sensors
        self._measurements = devices.measurements
        self._power = devices.power
        self._clock = devices.clock
        self._save_period_s = devices.hardware.save_period_s
        self._trends = trends
        self._supervisor = supervisor
        self._sequencer = sequencer
        self._recorder = recorder
        self._stop = stop
        self._loop = asyncio.get_running_loop()
        self._ended: asyncio.Future[Exception | None] = self._loop.create_future()
        self._tasks: set[asyncio.Task[None]] = set()
        self._device_tasks: list[asyncio.Task[None]] = []
        self._backlog_until_s = -math.inf
        self._row_s = 0.0  # of the last sample that was recorded
        self._has_sample = asyncio.Event()
        self._drive = Drive(
            devices,
            safety,
            supervisor,
            sequencer,
            recorder,
            self._attempt,
            self._end,
            prompts.is_due,
            self._count_until,
        )

    @property
    def has_ended(self) -> bool:
        return self._ended.done()

    @property
    def latest(self) -> tuple[Sample, float | None]:
        """The last sample that safety has judged, and the estimate of SoC."""
        return self._drive.sample, self._recorder.estimates.soc

    async def run(self, first: Sample, step_count: int, script: Job | None = None) -> None:
        """Return when the profile, or else the script, is done; or raise what stopped it.

        Switches nothing off at its end.
        """
        self._drive.is_scripted = script is not None
        self._drive.sample, self._drive.step_count = first, step_count
        self._recorder.add(first, step_count)
        self._checkpoint()
        await self._recorder.save()  # no power until the folder can be opened and resumed
        try:
            self._begin_driving()
            for job in (
                self._keep_saving,
                partial(self._recorder.keep_syncing, self._save_period_s),
            ):
                self._spawn(self._run_job(job))
            if script:
                self._spawn(self._run_job(script, is_all=True))
            if self.paused:
                self._recorder.event("pause", "paused before the first step")
            else:
                self._attempt(self._drive.take_up_step)
            if error := await self._ended or self._ride_through.unsettled_crossing:
                raise error
        except asyncio.CancelledError:
            if not self._ride_through.is_waiting:
                self._count_until(self._supervisor.awake_until_s())
            raise
        finally:
            self._end(None)
            with contextlib.suppress(Exception):  # the last good one stands
                self._checkpoint()
            await asyncio.gather(*self._tasks, return_exceptions=True)

    async def perform(self, plan: Plan) -> Results:
        """Run a script's step. Return once a sample with the outputs off is saved."""
        for warning in plan.warnings:
            self._recorder.warn(warning)
        self._sequencer.go_on(plan)
        self._drive.is_idle.clear()
        if not (self.paused or self._ride_through.is_waiting):
            self._attempt(self._drive.take_up_step)
        await self._drive.is_idle.wait()
        for _ in range(2):  # the first may have been measured before the switch
            await self._next_sample()
        await self._recorder.save()
        sequencer = self._sequencer
        return sequencer.step_results, sequencer.step_was_interrupted, sequencer.step_untrusted

    def set_paused(self, paused: bool) -> None:
        """While paused the outputs are off and the step's clock stands; the limits still apply."""
        if paused == self.paused or self._ended.done():
            return
        self.paused = paused
        if not self._tasks:
            return
        if paused:
            self._prompts.withdraw()
            self._recorder.event("pause", "paused; switching off")
            self._sequencer.suspend(self._supervisor.awake_until_s())
        else:
            self._recorder.event("continue", "going on")
        if not self._ride_through.is_waiting:
            self._attempt(self._drive.follow_sequencer if paused else self._drive.take_up_step)

    def answer(self, number: int, source: str) -> None:
        """Any number but that of the open prompt answers nothing."""

        def go_on() -> None:
            self._prompts.take_answer(number, source, self._drive.sample)
            self._drive.follow_sequencer()

        if self._recorder.prompt:
            self._attempt(go_on)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = self._loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def _use_devices(self, *jobs: Job) -> None:
        self._device_tasks += [self._spawn(self._run_device_job(job)) for job in jobs]

    def _leave_devices(self) -> None:
        self._drive.stop_timer()
        self._prompts.withdraw()
        while self._device_tasks:
            self._device_tasks.pop().cancel()

    def _begin_driving(self) -> None:
        supervisor = self._supervisor
        supervisor.begin()
        self._use_devices(self._keep_sampling, self._drive.keep_driving, supervisor.keep_judging)
        self._use_devices(*[self._keep_judging_scans] * bool(self._devices.meters.drivers))
        self._use_devices(*supervisor.polling_jobs(), *supervisor.serving_jobs())
        asking = self._prompts.keep_asking
        self._use_devices(partial(asking, self._next_sample, self._attend, self.answer))

    async def _run_device_job(self, job: Job) -> None:
        """During an interruption, a device may fail again and again."""
        while True:
            try:
                await job()
            except Exception as error:
                self._fail(error)
            await asyncio.sleep(_RETRY_PAUSE_S)

    async def _run_job(self, job: Job, is_all: bool = False) -> None:
        try:
            await job()
        except Exception as error:
            self._end(error)
        if is_all:
            self._end(None)

    def _attempt(self, action: Callable[[], None]) -> None:
        try:
            self._supervisor.check_awake()
            action()
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception, is_suspect: bool = False) -> None:
        """End the test or interrupt it. Either takes effect at once."""
        if self.has_ended:
            return
        if code_of(error) in _SYMPTOMS_OF_A_STALL:
            try:
                self._supervisor.check_awake()
            except StallError as stall:
                error = stall
        was_waiting = self._ride_through.is_waiting
        if final := self._ride_through.accept(error, is_suspect):
            self._end(final)
        elif not was_waiting or code_of(error) in STALLS:
            self._interrupt(error, was_waiting)

    def _interrupt(self, error: Exception, was_waiting: bool) -> None:
        supervisor = self._supervisor
        self._leave_devices()
        if not was_waiting:
            self._sequencer.interrupt(supervisor.awake_until_s(), self._ride_through.extent)
            self._drive.let_go()
        if code_of(error) in STALLS:
            self._backlog_until_s, supervisor.is_in_gap = self._clock() + _BACKLOG_S, True
        supervisor.begin()
        self._device_tasks.append(self._spawn(self._run_job(self._wait_and_restart)))
        self._use_devices(supervisor.keep_judging, *[self._keep_sampling] * self._devices.has_bms)

    async def _wait_and_restart(self) -> None:
        self._sequencer.add_step_time(await self._ride_through.switch_off())
        self._drive.note_off()
        # Not before, since these may share a link with "off".
        self._use_devices(*self._supervisor.serving_jobs())
        self._use_devices(*[self._keep_sampling] * (not self._devices.has_bms))
        await self._ride_through.wait_until_fit(self._next_sample)
        self._attempt(self._restart)

    async def _next_sample(self) -> Sample:
        self._has_sample.clear()
        await self._has_sample.wait()
        return self._drive.sample

    def _restart(self) -> None:
        self._leave_devices()
        self._ride_through.restart()
        self._begin_driving()
        self._sequencer.end_interruption(self._clock())
        if self.paused:
            self._drive.follow_sequencer()
        else:
            self._drive.take_up_step()

    def _end(self, error: Exception | None) -> None:
        """Takes effect at once: no task gets another turn in which to switch anything on."""
        if not self._ended.done():
            self._ended.set_result(error)
        self._leave_devices()
        for task in self._tasks:
            task.cancel()

    async def _keep_sampling(self) -> None:
        while True:
            rows = await self._sensors.read()
            try:
                self._supervisor.check_awake()
            except StallError as stall:
                self._fail(stall)  # if the test may go on, these rows must still be judged
            for sample in rows:
                self._judge(sample, is_row=True)
            self._ride_through.between_polls()
            latest = self._measurements.latest
            if latest and (latest is not self._drive.sample or self._ride_through.is_waiting):
                self._judge(latest, is_row=False)

    async def _keep_judging_scans(self) -> None:
        """At once, and not with the next sample."""
        meters = self._devices.meters
        while True:
            await meters.next_scan()
            if latest := self._measurements.latest:
                self._judge(latest._replace(time_s=self._clock()), is_row=False)
            meters.check()

    def _judge(self, sample: Sample, is_row: bool) -> None:
        ride_through, recorder = self._ride_through, self._recorder
        if self.has_ended:
            return
        try:
            believed = ride_through.check(sample)
        except TripError as trip:
            is_suspect = ride_through.suspects(trip, sample, self._drive.sample)
            self._fail(trip, is_suspect)
            if self.has_ended:  # the sample that trips belongs in the record
                self._drive.sample = sample
                sample = self._counted(sample)
                recorder.add(sample, self._drive.step_count, self._period_s() if is_row else 0.0)
                return
            believed, is_row = ride_through.check(sample), True
        if ride_through.is_waiting and not self._follows_on(sample, is_row):
            return
        self._drive.sample = believed
        if is_row:
            try:
                self._take(believed, sample)
            except TripError as trip:
                self._fail(trip)

    def _follows_on(self, sample: Sample, is_row: bool) -> bool:
        """During an interruption, only fresh samples are recorded, and a gap is marked."""
        supervisor, gap_s = self._supervisor, sample.time_s - self._row_s
        if sample.time_s < self._backlog_until_s or self._sensors.problem():
            supervisor.is_in_gap = True
            return False
        if is_row and (supervisor.is_in_gap or gap_s > self._devices.stale_s):
            if self._backlog_until_s < self._row_s:  # a stall has told of its own
                text = f"readings are back after {gap_s:.1f} s; no charge is counted over that"
                self._recorder.event("gap", text, gap_s=round(gap_s, 3))
            self._recorder.skip_gap(sample.time_s)
            self._counter.skip_gap()
            self._sequencer.skip_gap(sample.time_s)
            self._trends.skip_gap()
            self._ride_through.lose_sight()
            supervisor.crosscheck.skip_gap()
            supervisor.is_in_gap = False
        return is_row

    def _take(self, sample: Sample, as_read: Sample) -> None:
        sequencer, recorder = self._sequencer, self._recorder
        self._row_s, is_waiting = sample.time_s, self._ride_through.is_waiting
        is_believed, sample = sample == as_read, self._counted(sample)
        try:
            self._judge_trends(sample)
            self._supervisor.crosscheck.battery_reads(sample)
            self._has_sample.set()
            if is_waiting:
                sequencer.coast(sample, recorder.estimates.soc, not self._power.is_off)
            elif not sequencer.done:
                sample = sequencer.update(sample, recorder.estimates.soc)
                self._drive.follow_sequencer()
            else:
                sequencer.observe(sample)
        finally:
            recorder.add(sample, self._drive.step_count, self._period_s(), as_read)
        if is_waiting and is_believed:
            self._ride_through.see_battery()

    def _counted(self, sample: Sample) -> Sample:
        counter, main = self._counter, self._measurements.as_given(sample)
        sample = counter.count(sample, main, self._drive.step_count)
        if self._measurements.has_unknown_leads and sample.counted:
            sample = sample._replace(counted=sample.counted._replace(has_unknown_leads=True))
        while counter.notes:
            self._recorder.event("note", counter.notes.pop(0), topic="counting")
        while counter.warnings:
            self._recorder.warn(counter.warnings.pop(0))
        return sample

    def _count_until(self, now_s: float) -> None:
        if sample := self._counter.close(now_s):
            self._sequencer.count_on(sample)
            self._recorder.add(sample, self._drive.step_count, self._period_s())

    def _period_s(self) -> float:
        step, is_suspended = self._sequencer.step, self.paused or self._ride_through.is_waiting
        return step.period_s if step.count == self._drive.step_count and not is_suspended else 0.0

    def _judge_trends(self, sample: Sample) -> None:
        sequencer = self._sequencer
        activity = Activity(
            sequencer.step.count, sequencer.step.kind, self._drive.asked_a, sequencer.is_holding
        )
        counted = sample.counted
        if counted and not (self._devices.has_bms or activity.asked_a) and self._power.is_off:
            sample = sample._replace(current_a=counted.current_a)  # only a shunt can see any
        for code, message in self._trends.judge(sample, activity):
            self._recorder.event("warning", message, code=code)

    async def _keep_saving(self) -> None:
        while True:
            await asyncio.sleep(self._save_period_s)
            await self._attend()

    async def _attend(self) -> None:
        """Save, show the status, and take other processes' requests."""
        sequencer, recorder = self._sequencer, self._recorder
        self._checkpoint()
        recorder.show(
            self._drive.sample,
            sequencer.step,
            sequencer.remaining_s(self._clock(), recorder.estimates.soc),
            self.paused,
            self._supervisor.is_in_gap or self._ride_through.lacks_data,
            self._ride_through.restart_within_s,
        )
        await recorder.save()
        for request in await recorder.take_requests():
            if isinstance(request, int):
                self.answer(request, "the command line")
            elif request == "stop":
                self._stop()
            else:
                self.set_paused(request == "pause")

    def _checkpoint(self) -> None:
        now_s = self._supervisor.awake_until_s()
        self._recorder.checkpoint(self._clock(), self._sequencer.state(now_s), self._trends.memory)
