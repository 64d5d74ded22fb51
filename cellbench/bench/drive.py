"""Takes the sequencer's setpoints to the instruments, and keeps its clock."""

import asyncio
import math
from collections.abc import Callable
from functools import partial

from cellbench.bench.io.devices import Devices
from cellbench.bench.recording.recorder import Recorder
from cellbench.bench.safety import Safety, TripError
from cellbench.bench.supervisor import Supervisor
from cellbench.profiles import Sequencer
from cellbench.sample import Sample
from cellbench.setpoint import OFF, Setpoint


class Drive:
    """`attempt` runs an action and deals with its failure. `end` ends the test.

    `count_until` brings the counters up to the end of a step.
    """

    sample: Sample  # the last that safety has judged
    step_count: int  # of the rows that are recorded now

    def __init__(
        self,
        devices: Devices,
        safety: Safety,
        supervisor: Supervisor,
        sequencer: Sequencer,
        recorder: Recorder,
        attempt: Callable[[Callable[[], None]], None],
        end: Callable[[Exception | None], None],
        prompt_is_due: asyncio.Event,
        count_until: Callable[[float], None],
    ) -> None:
        self.is_scripted = False
        self.is_idle = asyncio.Event()  # a script's step is over, and the outputs are off
        self._power = devices.power
        self._chamber = devices.chamber
        self._chamber_c: float | None = None
        self._clock = devices.clock
        self._safety = safety
        self._supervisor = supervisor
        self._sequencer = sequencer
        self._recorder = recorder
        self._attempt = attempt
        self._end = end
        self._prompt_is_due = prompt_is_due
        self._count_until = count_until
        self._wanted = self._applied = OFF
        self._work_to_do = asyncio.Event()
        self._tick_s = math.inf
        self._timer: asyncio.TimerHandle | None = None

    @property
    def asked_a(self) -> float:
        """The last command stands until the next has taken effect."""
        return self._wanted.current_a or self._applied.current_a

    def stop_timer(self) -> None:
        if self._timer:
            self._timer.cancel()

    def let_go(self) -> None:
        """An interruption is about to switch off."""
        self._wanted, self._tick_s, self._supervisor.due_s = OFF, math.inf, math.inf
        self._work_to_do.clear()
        self._supervisor.crosscheck.commanding(OFF)
        if not self._power.is_off:
            self._power.current.change(self._clock.loop_time(), math.nan)

    def note_off(self) -> None:
        """An interruption has switched off."""
        self._applied = OFF
        self._supervisor.crosscheck.commanded(self._clock())

    def take_up_step(self) -> None:
        self._sequencer.start(self.sample, self._recorder.estimates.soc)
        self.follow_sequencer()

    def follow_sequencer(self) -> None:
        sequencer = self._sequencer
        for kind, text, details in sequencer.take_notes():
            self._recorder.event(kind, text, **details)
        if sequencer.done and self.is_scripted and not sequencer.gave_up:
            sequencer.wait()
        elif sequencer.done:
            self._end(TripError(*sequencer.gave_up) if sequencer.gave_up else None)
            return
        self._safety.permit(sequencer.setpoint, self.sample)
        if sequencer.chamber_c != self._chamber_c:
            self._chamber_c = sequencer.chamber_c
            if self._chamber and self._chamber_c is not None:
                self._chamber.want(self._chamber_c)
        if sequencer.setpoint != self._wanted or sequencer.awaiting_confirmation or sequencer.done:
            self._wanted = sequencer.setpoint
            self._work_to_do.set()
        if sequencer.prompt:
            self._prompt_is_due.set()
        if sequencer.next_tick_s != self._tick_s:
            self._tick_s = self._supervisor.due_s = sequencer.next_tick_s
            self.stop_timer()
            if self._tick_s < math.inf:
                due_s = self._clock.origin_s + self._tick_s
                self._timer = asyncio.get_running_loop().call_at(due_s, self._attempt, self._tick)

    async def keep_driving(self) -> None:
        sequencer, crosscheck = self._sequencer, self._supervisor.crosscheck
        while True:
            await self._work_to_do.wait()
            self._work_to_do.clear()
            setpoint, begins_step = self._wanted, sequencer.awaiting_confirmation
            count_step = partial(self._count_rows_as, sequencer.due_count)
            asked_s = self._clock()
            crosscheck.commanding(setpoint)
            if setpoint.current_a and math.isnan(self.sample.voltage_v):
                await self._look_at_battery(setpoint, count_step)
            await self._power.apply(setpoint, count_step)
            self._applied = setpoint
            crosscheck.commanded(self._clock())
            if sequencer.done and not self._work_to_do.is_set():
                count_step()
                self.is_idle.set()
            if begins_step and setpoint == self._wanted:
                count_step()
                # The current changed with the last command, and a read-back can take 0.2 s more.
                self._confirm(max(asked_s, self._power.commanded_s - self._clock.origin_s))

    def _tick(self) -> None:
        # A timer may fire a rounding error early.
        now_s, self._tick_s = max(self._clock(), self._tick_s), math.inf
        if self._sequencer.ends_step_at(now_s):
            self._count_until(now_s)
        self._sequencer.tick(now_s)
        self.follow_sequencer()

    async def _look_at_battery(self, setpoint: Setpoint, on_change: Callable[[], None]) -> None:
        """Where only a flowing current shows the voltage, let safety judge a small one first."""
        small_a = min(abs(setpoint.current_a), self._safety.harmless_a)
        small = setpoint._replace(current_a=math.copysign(small_a, setpoint.current_a))
        await self._power.apply(small, on_change)
        while math.isnan(self.sample.voltage_v):  # noqa: ASYNC110 - stale data ends the wait
            await asyncio.sleep(0.02)

    def _count_rows_as(self, step_count: int) -> None:
        """Before a step's current can flow: analyses rely on the last row of the one before."""
        self.step_count = max(self.step_count, step_count)

    def _confirm(self, began_s: float) -> None:
        before = self._sequencer.step
        self._sequencer.confirm(began_s)
        if (step := self._sequencer.step).count != before.count:
            self._recorder.event("step", step.text, step=step.count, step_kind=step.kind)
        self.follow_sequencer()
