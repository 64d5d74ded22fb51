"""The control loop: sample, safety, sequencer, setpoint."""

import asyncio
import math
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any

from cellbench.bench.clock import Clock
from cellbench.bench.journal import Journal
from cellbench.bench.power import PowerStage
from cellbench.bench.safety import Safety, TripError
from cellbench.bench.sensors import Sensors
from cellbench.drivers.instrument import Instrument
from cellbench.profiles import Sequencer
from cellbench.sample import Sample
from cellbench.setpoint import OFF

_FRESHNESS_PERIOD_S = 0.2
_ACTIVE_POLL_S = 0.5
_IDLE_POLL_S = 1.0


class ControlLoop:
    """Sampling, driving and saving are separate tasks, so that none waits for another."""

    def __init__(
        self,
        sensors: Sensors,
        safety: Safety,
        sequencer: Sequencer,
        power: PowerStage,
        journal: Journal,
        clock: Clock,
    ) -> None:
        self._sensors = sensors
        self._safety = safety
        self._sequencer = sequencer
        self._power = power
        self._journal = journal
        self._clock = clock
        self._loop = asyncio.get_running_loop()
        self._ended: asyncio.Future[Exception | None] = self._loop.create_future()
        self._tasks: list[asyncio.Task[None]] = []
        self._step_count = max(sequencer.step.count, 1)
        self._wanted = OFF
        self._work_to_do = asyncio.Event()
        self._tick_s = math.inf
        self._timer: asyncio.TimerHandle | None = None

    async def run(self, first: Sample, save_period_s: float) -> None:
        """Return when the profile is done, or raise what stopped it. Switches nothing off."""
        self._sample = first
        self._journal.add(first, self._step_count)
        self._sequencer.start(first, self._journal.estimates.soc)
        self._follow_sequencer()
        try:
            if not self._ended.done():
                self._start(self._keep_sampling)
                self._start(self._keep_checking_freshness)
                self._start(self._keep_driving)
                self._start(self._keep_showing, save_period_s)
                self._start(self._journal.keep_saving, save_period_s)
                self._start(self._journal.keep_syncing, save_period_s)
                for instrument in self._power.instruments.values():
                    self._start(self._keep_verifying, instrument)
            if error := await self._ended:
                raise error
        finally:
            self._end(None)
            await asyncio.gather(*self._tasks, return_exceptions=True)

    def _start(self, job: Callable[..., Coroutine[Any, Any, None]], *args: object) -> None:
        async def run_job() -> None:
            try:
                await job(*args)
            except Exception as error:
                self._end(error)

        self._tasks.append(self._loop.create_task(run_job(), name=job.__name__))

    def _end(self, error: Exception | None) -> None:
        """Takes effect at once: no task gets another turn in which to switch anything on."""
        if not self._ended.done():
            self._ended.set_result(error)
        if self._timer:
            self._timer.cancel()
        for task in self._tasks:
            task.cancel()

    async def _keep_sampling(self) -> None:
        sensors = self._sensors
        while True:
            for sample in await sensors.read():
                self._take(sample)
            if (latest := sensors.latest) and latest is not self._sample:
                self._sample = latest
                self._safety.check(latest)

    def _take(self, sample: Sample) -> None:
        sequencer, journal = self._sequencer, self._journal
        self._sample = sample
        step_count = self._step_count
        try:
            self._safety.check(sample)
            if not sequencer.done:
                sequencer.update(sample, journal.estimates.soc)
                self._follow_sequencer()
        finally:  # the sample that trips belongs in the record
            journal.add(sample, step_count)

    def _follow_sequencer(self) -> None:
        sequencer = self._sequencer
        for note in sequencer.take_notes():
            self._journal.event("note", note)
        if sequencer.done:
            self._end(TripError(sequencer.gave_up) if sequencer.gave_up else None)
            return
        self._safety.permit(sequencer.setpoint, self._sample)
        if sequencer.setpoint != self._wanted or sequencer.awaiting_confirmation:
            self._wanted = sequencer.setpoint
            self._work_to_do.set()
        if sequencer.next_tick_s != self._tick_s:
            self._tick_s = sequencer.next_tick_s
            if self._timer:
                self._timer.cancel()
            if self._tick_s < math.inf:
                self._timer = self._loop.call_at(self._clock.origin_s + self._tick_s, self._tick)

    def _tick(self) -> None:
        # A timer may fire a rounding error early.
        now_s, self._tick_s = max(self._clock(), self._tick_s), math.inf
        try:
            self._sequencer.tick(now_s)
            self._follow_sequencer()
        except Exception as error:
            self._end(error)

    async def _keep_driving(self) -> None:
        sequencer = self._sequencer
        while True:
            await self._work_to_do.wait()
            self._work_to_do.clear()
            setpoint, begins_step = self._wanted, sequencer.awaiting_confirmation
            count_step = partial(self._count_rows_as, sequencer.due_count)
            await self._power.apply(setpoint, count_step)
            if begins_step and setpoint == self._wanted:
                count_step()
                self._confirm()

    def _count_rows_as(self, step_count: int) -> None:
        """Before a step's current can flow: analyses rely on the last row of the one before."""
        self._step_count = max(self._step_count, step_count)

    def _confirm(self) -> None:
        before = self._sequencer.step
        self._sequencer.confirm(self._clock())
        if (step := self._sequencer.step).count != before.count:
            self._journal.event("step", step.text, step=step.count, step_kind=step.kind)
        self._follow_sequencer()

    async def _keep_checking_freshness(self) -> None:
        while True:
            await asyncio.sleep(_FRESHNESS_PERIOD_S)
            if problem := self._sensors.problem():
                raise TripError(problem)

    async def _keep_verifying(self, instrument: Instrument) -> None:
        """The traffic also feeds the instrument's watchdog, and keeps its socket open."""
        while True:
            await self._power.verify(instrument)
            await asyncio.sleep(
                _ACTIVE_POLL_S if instrument is self._power.active else _IDLE_POLL_S
            )

    async def _keep_showing(self, period_s: float) -> None:
        sequencer, journal = self._sequencer, self._journal
        while True:
            await asyncio.sleep(period_s)
            remaining_s = sequencer.remaining_s(self._clock(), journal.estimates.soc)
            journal.show(self._sample, sequencer.step, remaining_s)
