"""Runs a plan: samples and clock ticks in, setpoints out. Pure, and its state can be saved."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from cellbench.errors import InputError
from cellbench.profiles.ends import Ends
from cellbench.profiles.forecast import Forecast, guess_soc
from cellbench.profiles.output import SETTLING_S, Output
from cellbench.profiles.plan import Plan
from cellbench.profiles.position import Place, Position
from cellbench.profiles.resistance import Resistance
from cellbench.profiles.steps import Reading, Step
from cellbench.sample import Sample
from cellbench.setpoint import OFF, Setpoint

_STATE_VERSION = 1
_CLOCK_ROUNDING_S = 1e-6
_FORECAST_LIFE_S = 30.0


@dataclass(frozen=True)
class StepInfo:
    """`kind` is charge, discharge, hold, rest or follow."""

    count: int
    text: str
    kind: str


@dataclass
class _Progress:
    """How far the step that is due has come. `start_ah` is None until it is first confirmed."""

    elapsed_s: float = 0.0
    start_ah: float | None = None
    reported: list[str] = field(default_factory=list)


class _Active(NamedTuple):
    step: Step
    output: Output
    ends: Ends


class Sequencer:
    """Call `start`, apply `setpoint`, and `confirm` whenever `awaiting_confirmation` is set.

    Then call `update` with each sample and `tick` at `next_tick_s`, until `done`. Within a step
    `setpoint` may change without asking for confirmation. `gave_up` holds the reason if the plan
    ended early because a step's end never came.
    """

    def __init__(self, plan: Plan, state: dict[str, Any] | None = None) -> None:
        self.setpoint: Setpoint = OFF
        self.awaiting_confirmation = False
        self.next_tick_s = math.inf
        self.step = StepInfo(0, "", "rest")
        self.gave_up: str | None = None
        self._plan = plan
        self._position = Position(plan.root, [Place()])
        self._progress = _Progress()
        self._net_ah = 0.0
        self._resistance = Resistance(plan.envelope)
        self._active: _Active | None = None
        self._reading = Reading(0.0, 0.0, math.nan, math.nan, math.nan)
        self._origin_s: float | None = None  # when the step began, had it never been paused
        self._count_until_s = -math.inf
        self._soc_at_zero_ah: float | None = None
        self._notes: list[str] = []
        self._later_steps_s = 0.0
        self._forecast_until_s = -math.inf
        if state is not None:
            self._restore(state)
        self._position.find_step(self._net_ah)

    @property
    def done(self) -> bool:
        return not self._position.places

    @property
    def due_count(self) -> int:
        """The count that `step` will have after `confirm`."""
        return self.step.count + (self.awaiting_confirmation and self._progress.start_ah is None)

    def start(self, sample: Sample, soc: float | None) -> None:
        """Choose the first step, or take up the one that was saved or suspended."""
        envelope = self._plan.envelope
        self._reading = self._read(sample)
        self._resistance = Resistance(envelope, self._resistance.ohm, self._resistance.known)
        self._resistance.observe(self._reading)
        soc = guess_soc(envelope, self._reading.mean_v) if soc is None else soc
        if soc is not None:
            self._soc_at_zero_ah = soc - self._net_ah / envelope.capacity_ah
        self._choose_step()

    def confirm(self, now_s: float) -> None:
        """The instruments now do what `setpoint` said, so the step's clock runs."""
        if not self.awaiting_confirmation or self._active is None:
            return
        step, output, ends = self._active
        self.awaiting_confirmation = False
        if self._progress.start_ah is None:
            self._progress.start_ah = self._net_ah
            self.step = StepInfo(self.step.count + 1, step.text, step.kind)
        self._origin_s = now_s - self._progress.elapsed_s
        # Over a long rest the sensor's offset would add up to a charge that never flowed.
        self._count_until_s = math.inf if self.setpoint.on else now_s + SETTLING_S
        output.took_effect(now_s)
        ends.took_effect(now_s)
        self._schedule(step, self._origin_s, self._progress.elapsed_s)

    def update(self, sample: Sample, soc: float | None) -> None:
        if self._active is None:
            return
        reading = self._read(sample)
        if reading.time_s <= self._count_until_s:
            self._net_ah += reading.current_a * (reading.time_s - self._reading.time_s) / 3600
        self._reading = reading
        self._resistance.observe(reading)
        if self.awaiting_confirmation:
            return
        step, output, ends = self._active
        depth = self._depth_ended(step, ends)
        if depth is None and ends.current_met(reading):
            depth = len(self._position.places)
        if depth is not None:
            self._end_step(depth)
        else:
            output.update(reading)
            self.setpoint = output.setpoint

    def tick(self, now_s: float) -> None:
        if self._active is None or self._origin_s is None:
            return
        if now_s + _CLOCK_ROUNDING_S < self.next_tick_s:
            return
        step, output, _ = self._active
        elapsed_s = max(now_s, self.next_tick_s) - self._origin_s
        if elapsed_s + _CLOCK_ROUNDING_S >= step.duration_s:
            self._end_step(len(self._position.places))
        elif elapsed_s + _CLOCK_ROUNDING_S >= step.give_up_s:
            self.gave_up = f"'{step.text}' had not ended after {elapsed_s / 3600:.0f} hours"
            self._notes.append(f"{self.gave_up}, so the test stops.")
            self._end_step(0)
        else:
            before = output.setpoint
            output.set_share(_share(step, elapsed_s) * step.direction, self._reading)
            if output.setpoint is not before:
                output.took_effect(now_s)
            self.setpoint = output.setpoint
            self._schedule(step, self._origin_s, elapsed_s)

    def suspend(self, now_s: float) -> None:
        """Stop the step's clock and ask for no power, until `start` and `confirm`."""
        self._progress.elapsed_s = self._elapsed_s(now_s)
        self._switch_off()

    def take_notes(self) -> list[str]:
        notes, self._notes = self._notes, []
        return notes

    def remaining_s(self, now_s: float, soc: float | None) -> float:
        """Return a rough time to the end of the plan."""
        envelope, position = self._plan.envelope, self._position
        if self.done:
            return 0.0
        if soc is None and self._soc_at_zero_ah is not None:
            soc = self._soc_at_zero_ah + self._net_ah / envelope.capacity_ah
        forecast = Forecast(envelope, soc)
        step_s = forecast.step_s(position, self._net_ah, self._elapsed_s(now_s), self._moved_ah())
        if now_s >= self._forecast_until_s:
            self._later_steps_s = forecast.after_step_s(position)
            self._forecast_until_s = now_s + _FORECAST_LIFE_S
        return step_s + self._later_steps_s

    def state(self, now_s: float) -> dict[str, Any]:
        """Return what a new sequencer needs to go on as this one would after `suspend`."""
        return {
            "version": _STATE_VERSION,
            "places": [asdict(place) for place in self._position.places],
            "progress": asdict(self._progress) | {"elapsed_s": self._elapsed_s(now_s)},
            "step": asdict(self.step),
            "net_ah": self._net_ah,
            "resistance": {"ohm": self._resistance.ohm, "known": self._resistance.known},
            "gave_up": self.gave_up,
        }

    def _restore(self, state: dict[str, Any]) -> None:
        try:
            if state["version"] != _STATE_VERSION:
                raise ValueError(f"its version is {state['version']}")
            self._position = Position(self._plan.root, [Place(**p) for p in state["places"]])
            self._progress = _Progress(**state["progress"])
            self._progress.reported = list(self._progress.reported)
            self.step = StepInfo(**state["step"])
            self._net_ah = float(state["net_ah"])
            self._resistance = Resistance(self._plan.envelope, **state["resistance"])
            self.gave_up = state["gave_up"]
        except (LookupError, TypeError, ValueError) as problem:
            cause = f"the saved place in the test does not fit its profile ({problem})"
            raise InputError(cause, "Start the test afresh.") from None

    def _read(self, sample: Sample) -> Reading:
        series = self._plan.envelope.series
        lowest_v, highest_v = sample.cell_range_v(series)
        mean_v = sample.voltage_v / series
        return Reading(
            sample.time_s,
            sample.current_a,
            mean_v,
            lowest_v,
            highest_v,
            sample.charge_limit_a,
            sample.discharge_limit_a,
        )

    def _elapsed_s(self, now_s: float) -> float:
        return self._progress.elapsed_s if self._origin_s is None else now_s - self._origin_s

    def _moved_ah(self) -> float:
        start_ah = self._progress.start_ah
        return 0.0 if start_ah is None else self._net_ah - start_ah

    def _schedule(self, step: Step, origin_s: float, elapsed_s: float) -> None:
        due_s = min(step.duration_s, step.give_up_s)
        if step.cycle:
            due_s = min(due_s, step.cycle.row_at(elapsed_s + _CLOCK_ROUNDING_S)[1])
        self.next_tick_s = origin_s + due_s

    def _depth_ended(self, step: Step, ends: Ends) -> int | None:
        """Return the depth to leave, if a charge or a voltage ends the step or a block."""
        own = len(self._position.places)
        depth = self._position.depth_ended_by(self._net_ah)
        if end := ends.voltage_end(self._reading):
            depth = min(depth or own, end.depth or own)
            if end.depth:
                self._report("block", f"reached {end.at.text}, which ends its block")
            elif step.duration_s < math.inf and self._origin_s is not None:
                elapsed_s = max(0.0, self._elapsed_s(self._reading.time_s))
                self._report("cut", f"cut short at {end.at.text} after {elapsed_s:.1f} s")
        if depth is None and abs(self._moved_ah()) >= step.charge_ah:
            return own
        return depth

    def _end_step(self, depth: int) -> None:
        self._position.leave(depth)
        self._progress = _Progress()
        self._choose_step()

    def _choose_step(self) -> None:
        self._switch_off()
        envelope, reading, position = self._plan.envelope, self._reading, self._position
        while step := position.find_step(self._net_ah):
            notes_before = len(self._notes)
            share = _share(step, self._progress.elapsed_s)
            output = Output(step, envelope, self._resistance, reading, share, self._report)
            ends = Ends(step, envelope, output, reading)
            depth = self._depth_ended(step, ends)
            is_over = self._progress.elapsed_s + _CLOCK_ROUNDING_S >= step.duration_s
            if depth is None and (is_over or ends.current_already_met(reading)):
                depth = len(position.places)
            if depth is None:
                position.mark_step_run()
                self._active = _Active(step, output, ends)
                self.setpoint, self.awaiting_confirmation = output.setpoint, True
                self._count_until_s = math.inf
                return
            del self._notes[notes_before:]
            if self._progress.start_ah is None:
                self._report("skipped", "skipped, because its end is already met")
            position.leave(depth)
            self._progress = _Progress()

    def _switch_off(self) -> None:
        self._active = self._origin_s = None
        self.setpoint, self.awaiting_confirmation, self.next_tick_s = OFF, False, math.inf
        self._forecast_until_s = -math.inf

    def _report(self, topic: str, text: str) -> None:
        """Note something about the step that is due, once for each topic."""
        if topic not in self._progress.reported:
            self._progress.reported.append(topic)
            self._notes.append(f"'{self._position.step.text}': {text}.")


def _share(step: Step, elapsed_s: float) -> float:
    """Return the share of its level that a step asks for, in the step's own direction."""
    return -step.cycle.row_at(elapsed_s + _CLOCK_ROUNDING_S)[0] if step.cycle else 1.0
