"""Runs a plan: samples and clock ticks in, setpoints out. Pure, and its state can be saved."""

import math
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from cellbench.codes import Code
from cellbench.errors import InputError
from cellbench.profiles.execution.end_conditions import EndConditions, Ending
from cellbench.profiles.execution.meters import Mark, Span
from cellbench.profiles.execution.outliers import OutlierFilter
from cellbench.profiles.execution.position import Position
from cellbench.profiles.execution.remaining_time import RemainingTime
from cellbench.profiles.execution.resistance import Resistance
from cellbench.profiles.execution.resoak import LastSoak, Resoak
from cellbench.profiles.execution.results import Interruption, RunEnding, Verdict
from cellbench.profiles.execution.run_state import Note, RunState, UnmeasuredError
from cellbench.profiles.execution.step_setpoint import StepSetpoint
from cellbench.profiles.plan import Plan
from cellbench.profiles.steps import CellReading, Step
from cellbench.sample import Sample, known
from cellbench.setpoint import OFF, Setpoint

_STATE_VERSION = 1
_WAITING = "wait"
_CLOCK_ROUNDING_S = 1e-6
_HOLDING_V = 0.01
_FULL_SHARE = 0.98
_CHECKPOINT_S = 0.5
_CHAMBER_PATIENCE_S = 6 * 3600.0


@dataclass(frozen=True)
class StepInfo:
    """`kind` is charge, discharge, hold, rest or follow; between a script's steps, wait."""

    count: int
    text: str
    kind: str
    period_s: float = 0.0


class _Active(NamedTuple):
    step: Step
    output: StepSetpoint
    ends: EndConditions


class Sequencer:
    """Call `start`, apply `setpoint`, and `confirm` whenever `awaiting_confirmation` is set.

    Then call `update` with each sample and `tick` at `next_tick_s`, until `done`. Within a step
    `setpoint` may change without asking for confirmation. `gave_up` holds the cause if
    the plan could not go on. While there is a `prompt`, nothing goes on until `answer`.
    """

    def __init__(self, plan: Plan, state: dict[str, Any] | None = None) -> None:
        self.setpoint: Setpoint = OFF
        self.awaiting_confirmation = False
        self.next_tick_s = math.inf
        self.step = StepInfo(0, "", "rest")
        self.gave_up: tuple[Code, str] | None = None
        self._plan = plan
        self._capabilities = plan.capabilities
        self._run_state = RunState(plan, None)
        self._resistance = Resistance(plan.capabilities)
        self._remaining_time = RemainingTime(plan.capabilities)
        self._outliers = OutlierFilter(plan.capabilities)
        self._active: _Active | None = None
        self._reading = CellReading(0.0, 0.0, math.nan, math.nan, math.nan)
        self._origin_s: float | None = None  # when the step began, had it never been paused
        self._count_until_s = -math.inf
        self._start = Mark()  # just before the step that awaits confirmation
        self._has_seen_battery = False
        self._last_soak: LastSoak | None = None
        self._resoak: Resoak | None = None
        self._suspended_resoak: Resoak | None = None
        self._resting_since_s: float | None = None  # in a rest that is interrupted
        self._was_running = False  # its step's clock, when it was saved
        if state is not None:
            self._restore(state)

    @property
    def done(self) -> bool:
        return self.gave_up is not None or not self._run_state.position.places

    @property
    def chamber_c(self) -> float | None:
        """The temperature last asked for."""
        return self._last_soak.temperature_c if self._last_soak else None

    @property
    def prompt(self) -> str | None:
        if self._resoak:
            return self._resoak.prompt
        if self._active is None or self.awaiting_confirmation:
            return None
        return None if self._run_state.progress.is_answered else self._active.step.prompt

    @property
    def is_holding(self) -> bool:
        """Say whether a voltage is being held: by a hold, or at a step's voltage limit."""
        if self._active is None or self.awaiting_confirmation:
            return False
        step, output, _ = self._active
        return step.kind == "hold" or (
            not step.cycle and output.is_at_limit(self._reading, _HOLDING_V)
        )

    @property
    def due_count(self) -> int:
        """The count that `step` will have after `confirm`."""
        return self.step.count + (self.awaiting_confirmation and not self._run_state.progress.span)

    def observe(self, sample: Sample) -> None:
        """Take a sample from before `start`, against which to judge the one that starts a step."""
        self._read(sample, None)

    def start(self, sample: Sample, soc: float | None) -> None:
        """Choose the first step, or take up the one that was saved or suspended."""
        self._take_up(sample, soc)
        progress = self._run_state.progress
        if progress.span and "paused" not in progress.topics:
            progress.topics.append("paused")
        last = self._last_soak
        is_of_the_air = self._capabilities.measures_ambient
        if last and last.is_lost(self._soaked_c(), is_of_the_air) and not self.done:
            progress.is_answered &= progress.arrived_s is None
            progress.arrived_s, progress.waiting_from_s = None, progress.elapsed_s
            if not self._run_state.position.is_at_soak():
                self._resoak = Resoak(last, sample.time_s, self._capabilities.chamber_is_manual)
                text = f"the chamber has left {last.temperature_c:g} degC, so the soak is repeated."
                self._run_state.notes.append(Note("note", text, {}))
        self._resoak, self._suspended_resoak = self._resoak or self._suspended_resoak, None
        if not self._resoak:
            self._choose_step()

    def confirm(self, now_s: float) -> None:
        """The instruments now do what `setpoint` said, so the step's clock runs."""
        if not self.awaiting_confirmation or self._active is None:
            return
        step, progress = self._active.step, self._run_state.progress
        self.awaiting_confirmation = False
        if progress.span is None:
            progress.span = Span(self._start)
            self.step = StepInfo(self.step.count + 1, step.text, step.kind, step.period_s)
        settled_s = now_s + self._capabilities.settling_s
        self._count_until_s = math.inf if self.setpoint.on else settled_s
        self._outliers.expect(self.setpoint.current_a, again=True)
        if not self.prompt:
            self._start_clock(self._active, now_s)

    def answer(self, now_s: float) -> None:
        """The operator has done what `prompt` asks."""
        if self._resoak:
            self._resoak.prompt, self._resoak.began_s = None, now_s
        elif self._active and self.prompt:
            self._run_state.progress.is_answered = True
            self._start_clock(self._active, now_s)

    def update(self, sample: Sample, soc: float | None) -> Sample:
        """Return the sample as it was counted, so that the record can count the same."""
        reading = self._read(sample, soc)
        counted = self._outliers.counted(sample)
        is_resting = self._active is None or reading.time_s > self._count_until_s
        self._count(counted, reading, is_resting)
        if self._resoak:
            self._soak_again(self._resoak, sample, soc)
        elif self._active:
            self._follow(reading)
        return counted

    def count_on(self, sample: Sample) -> None:
        """Take what has flowed since the last sample, which this one otherwise repeats."""
        reading = self._reading._replace(time_s=sample.time_s)
        self._count(sample, reading, self._active is None or sample.time_s > self._count_until_s)

    def ends_step_at(self, now_s: float) -> bool:
        if self._active is None or self._origin_s is None:
            return False
        due_s = self._run_state.deadline(self._active.step)[0]
        return now_s - self._origin_s + _CLOCK_ROUNDING_S >= due_s

    def _count(self, sample: Sample, reading: CellReading, is_resting: bool) -> None:
        interval_s, self._reading = reading.time_s - self._reading.time_s, reading
        self._run_state.meters.count(sample, reading, interval_s, self._capabilities, is_resting)

    def _follow(self, reading: CellReading) -> None:
        run_state, outliers = self._run_state, self._outliers
        if outliers.may_regulate:
            self._resistance.observe(reading)
        if self._active is None or self._origin_s is None or run_state.progress.span is None:
            return
        step, output, ends = self._active
        run_state.meters.watch(
            run_state.progress.span.extremes, reading, outliers.bms_soc, self._capabilities
        )
        if step.soak and self._is_waiting(step):
            ends.took_effect(reading.time_s)  # a voltage settles only once the chamber has
        if ending := ends.met(reading, run_state.meters):
            self._end_step(step, ending, reading.time_s)
            self._choose_step()
        elif ends.vanished_a:
            self._give_up(
                Code.CURRENT_VANISHED,
                f"the current of {ends.vanished_a:.3g} A vanished at once in '{step.text}', which "
                "is no taper: check the instrument, its leads and fuse, and any contactor",
            )
        elif not self._lacks_estimate(step, ends):
            if step.soak:
                self._await_chamber(step, self._origin_s, self._soaked_c())
            output.update(reading, outliers.may_regulate)
            self._ask_for(step, output.setpoint)

    def tick(self, now_s: float) -> None:
        if self._active is None or self._origin_s is None:
            return
        if now_s + _CLOCK_ROUNDING_S < self.next_tick_s:
            return
        step, output, _ = self._active
        now_s = max(now_s, self.next_tick_s)
        elapsed_s = now_s - self._origin_s
        due_s, ending = self._run_state.deadline(step)
        if elapsed_s + _CLOCK_ROUNDING_S >= due_s:
            self._end_step(step, ending, self._origin_s + due_s)
            self._choose_step()
        elif elapsed_s + _CLOCK_ROUNDING_S >= self._give_up_s(step):
            code, what = Code.STEP_TIMEOUT, "had not ended"
            if self._is_waiting(step):
                code, what = Code.CHAMBER_TIMEOUT, "had not brought the chamber there"
            self._give_up(code, f"'{step.text}' {what} after {elapsed_s / 3600:.0f} hours")
        else:
            before = output.setpoint
            output.set_share(_share(step, elapsed_s), self._reading)
            if output.setpoint is not before:
                output.took_effect(now_s)
            self._ask_for(step, output.setpoint)
            self._schedule(step, self._origin_s, elapsed_s)

    def suspend(self, now_s: float) -> None:
        """Stop the step's clock and ask for no power, until `start` and `confirm`."""
        self._run_state.progress.elapsed_s = self._elapsed_s(now_s)
        self._suspended_resoak = self._suspended_resoak or self._resoak
        self._resting_since_s = None
        self._switch_off()

    def interrupt(self, now_s: float, extent: Interruption) -> None:
        """As `suspend`. Call `coast` with each sample, and `end_interruption` before `start`."""
        active, progress = self._active, self._run_state.progress
        is_resting = active and active.step.kind == "rest" and self._origin_s is not None
        if not self.done and (progress.span or extent is Interruption.UNMEASURED):
            self._run_state.note_interruption(extent)
        self.suspend(now_s)
        self._resting_since_s = now_s if is_resting else None

    def coast(self, sample: Sample, soc: float | None, may_be_on: bool) -> None:
        """Until the outputs are confirmed off, the step may still have its current."""
        reading = self._read(sample, soc)
        is_on = may_be_on and abs(reading.current_a) > self._capabilities.no_current_a
        if is_on and not self.done:
            self.add_step_time(reading.time_s - self._reading.time_s)
        self._count(sample, reading, is_resting=not is_on)

    def add_step_time(self, seconds: float) -> None:
        """The interrupted step had its current for this much longer."""
        if self._run_state.progress.span and self.step.kind != "rest":
            self._run_state.progress.elapsed_s += seconds

    def skip_gap(self, to_s: float) -> None:
        self._reading = self._reading._replace(time_s=to_s)

    def end_interruption(self, now_s: float) -> None:
        """A rest has gone on meanwhile. One that has overrun is marked."""
        since_s, self._resting_since_s = self._resting_since_s, None
        if since_s is not None:
            run_state = self._run_state
            run_state.progress.elapsed_s += now_s - since_s
            step = run_state.find_step(self._reading)
            if step and run_state.progress.elapsed_s > run_state.deadline(step)[0]:
                run_state.note_interruption(Interruption.MARKED)

    def mark_resumed(self, ending: RunEnding) -> None:
        """A checkpoint is a little behind the power, so a rest may have been over already."""
        run_state, progress = self._run_state, self._run_state.progress
        if progress.span and (ending is RunEnding.STOPPED or self.step.kind == "rest"):
            run_state.note_interruption(Interruption.MARKED)
            if ending is RunEnding.UNSEEN and (step := run_state.position.step):
                is_nearly_over = run_state.deadline(step)[0] - progress.elapsed_s < _CHECKPOINT_S
                progress.next_may_have_run |= is_nearly_over
        elif progress.span or ending is RunEnding.UNSEEN:
            run_state.note_interruption(Interruption.UNMEASURED)

    def wait(self) -> None:
        """Once `done`, count the time until `go_on` as a step of its own."""
        count = self.step.count + (self.step.kind != _WAITING and self.step.count > 0)
        self.step = StepInfo(count, "Waiting for the next step", _WAITING)

    def go_on(self, plan: Plan) -> None:
        """Once `done`, take another plan, to `start` with the same meters and results."""
        self._run_state.position = Position(plan.root)

    @property
    def step_results(self) -> dict[str, float]:
        return self._run_state.step_results

    @property
    def step_was_interrupted(self) -> bool:
        return self._run_state.step_was_interrupted

    def interrupted(self) -> list[str]:
        """Name the steps and blocks whose latest results include an interruption."""
        return self._run_state.results.interrupted

    def untrusted(self) -> dict[str, str]:
        """Name the latest results that are not to be judged, each with the reason."""
        return self._run_state.results.untrusted()

    @property
    def step_untrusted(self) -> dict[str, str]:
        return self._run_state.step_untrusted

    def take_notes(self) -> list[Note]:
        notes, self._run_state.notes = self._run_state.notes, []
        return notes

    def results(self) -> dict[str, float]:
        """Return the latest of each, by names such as `pulse.resistance`."""
        return self._run_state.results.latest()

    def verdicts(self) -> list[Verdict]:
        return [self._run_state.results.verdict(*each) for each in self._plan.expectations]

    def remaining_s(self, now_s: float, soc: float | None) -> float:
        """Return a rough time to the end of the plan."""
        run_state = self._run_state
        if self.done:
            return 0.0
        now = run_state.meters.mark(self._reading, self._elapsed_s(now_s), self._capabilities)
        start = run_state.progress.span.start if run_state.progress.span else now
        arrived_s, measured_ah = run_state.progress.arrived_s, run_state.results.capacities_ah()
        return self._remaining_time.remaining_s(
            run_state.position, start, now, arrived_s, soc, measured_ah
        )

    def state(self, now_s: float) -> dict[str, Any]:
        """Return what a new sequencer needs to go on as this one would after `suspend`."""
        return self._run_state.state(self._elapsed_s(now_s)) | {
            "version": _STATE_VERSION,
            "step": asdict(self.step),
            "is_running": self._origin_s is not None,
            "last_soak": self._last_soak and list(self._last_soak),
            "resistance": {"ohm": self._resistance.ohm, "known": self._resistance.known},
        }

    def catch_up(self, own: Mark, later: Mark, last_count: int) -> None:
        """Before `start`, add what passed after the saved state: in its step, and in later ones.

        Those later steps are done again, under new counts.
        """
        meters, progress = self._run_state.meters, self._run_state.progress
        meters.net_ah += own.net_ah + later.net_ah
        meters.net_wh += own.net_wh + later.net_wh
        if self._was_running:
            progress.elapsed_s += own.clock_s
        if span := progress.span:
            net_ah, net_wh = span.start.net_ah + later.net_ah, span.start.net_wh + later.net_wh
            span.start = span.start._replace(net_ah=net_ah, net_wh=net_wh)
        if last_count > self.step.count:
            progress.next_may_have_run = bool(span)
            text = "the checkpoint is older than the record's last step, so that begins again."
            self._run_state.notes.append(Note("note", text, {}))
            self.step = replace(self.step, count=last_count + bool(span))

    def _restore(self, state: dict[str, Any]) -> None:
        """One that gave up is still at its step, and tries that again."""
        try:
            if state["version"] != _STATE_VERSION:
                raise ValueError(f"its version is {state['version']}")
            self._run_state = RunState(self._plan, state)
            progress = self._run_state.progress
            progress.is_answered &= progress.arrived_s is not None  # it may have been undone
            self.step = StepInfo(**state["step"])
            self._was_running = bool(state.get("is_running"))
            self._last_soak = state["last_soak"] and LastSoak(*state["last_soak"])
            self._resistance = Resistance(self._capabilities, **state["resistance"])
        except (LookupError, TypeError, ValueError) as problem:
            cause = f"the saved place in the test does not fit its profile ({problem})"
            raise InputError(cause, "Start the test afresh.") from None

    def _read(self, sample: Sample, soc: float | None) -> CellReading:
        self._outliers.expect(self.setpoint.current_a)
        return self._outliers.read(sample, soc, self._resistance)

    def _elapsed_s(self, now_s: float) -> float:
        if self._origin_s is None:
            return self._run_state.progress.elapsed_s
        return max(0.0, now_s - self._origin_s)

    def _take_up(self, sample: Sample, soc: float | None) -> None:
        counted = self._reading.counted
        self._reading = self._read(sample, soc)._replace(counted=counted)
        self._resistance = Resistance(
            self._capabilities, self._resistance.ohm, self._resistance.known
        )
        self._resistance.observe(self._reading)
        self._remaining_time.begin(self._reading, self._run_state.meters)

    def _start_clock(self, active: _Active, now_s: float) -> None:
        elapsed_s = self._run_state.progress.elapsed_s
        self._origin_s = now_s - elapsed_s
        active.output.took_effect(now_s)
        active.ends.took_effect(now_s)
        self._schedule(active.step, self._origin_s, elapsed_s)

    def _soaked_c(self) -> float | None:
        """The air or, where nothing measures that, the sensor that is farthest from the soak."""
        if self._capabilities.measures_ambient or not (last := self._last_soak):
            return self._outliers.chamber_c
        readings_c = known((self._reading.coldest_c, self._reading.hottest_c))
        return max(readings_c, key=lambda c: abs(c - last.temperature_c), default=None)

    def _is_waiting(self, step: Step) -> bool:
        return step.soak is not None and self._run_state.progress.arrived_s is None

    def _give_up_s(self, step: Step) -> float:
        progress = self._run_state.progress
        patience_s = _CHAMBER_PATIENCE_S if self._is_waiting(step) else step.give_up_s
        return progress.waiting_from_s + patience_s

    def _schedule(self, step: Step, origin_s: float, elapsed_s: float) -> None:
        due_s = min(self._run_state.deadline(step)[0], self._give_up_s(step))
        if step.cycle:
            due_s = min(due_s, step.cycle.row_at(elapsed_s + _CLOCK_ROUNDING_S)[1])
        self.next_tick_s = origin_s + due_s

    def _await_chamber(self, step: Step, origin_s: float, chamber_c: float | None) -> None:
        if step.soak and self._is_waiting(step) and step.soak.is_reached(chamber_c):
            self._run_state.progress.arrived_s = elapsed_s = self._elapsed_s(self._reading.time_s)
            what = "chamber" if self._capabilities.measures_ambient else "battery"
            self._report(step, "arrived", f"the {what} is at {chamber_c:.1f} degC")
            self._schedule(step, origin_s, elapsed_s)

    def _soak_again(self, resoak: Resoak, sample: Sample, soc: float | None) -> None:
        if resoak.prompt:
            return
        if resoak.is_over(sample.time_s, self._soaked_c()):
            self._resoak = None
            self._take_up(sample, soc)
            self._choose_step()
        elif resoak.arrived_s is None and sample.time_s - resoak.began_s > _CHAMBER_PATIENCE_S:
            self._give_up(
                Code.CHAMBER_TIMEOUT, "the chamber has not come back to the test's temperature"
            )

    def _lacks_estimate(self, step: Step, ends: EndConditions) -> bool:
        """Give up if so. There can be no estimate while nothing sees the battery."""
        lacks = ends.needs_soc and math.isnan(self._reading.soc) and self._reading.mean_v > 0
        if lacks and self._has_seen_battery:
            self._give_up(
                Code.ESTIMATE_LOST, f"'{step.text}' needs the estimate of SoC, and there is none"
            )
            return True
        self._has_seen_battery = self._reading.mean_v > 0
        return False

    def _choose_step(self) -> None:
        self._switch_off()
        try:
            while (step := self._run_state.find_step(self._reading)) and not self._begin(step):
                pass
        except UnmeasuredError as problem:
            self._give_up(Code.RESULT_UNMEASURED, str(problem))

    def _begin(self, step: Step) -> bool:
        """Return False if the step had ended already, and was passed over."""
        run_state, capabilities, reading = self._run_state, self._capabilities, self._reading
        if step.unless_cold and (
            capabilities.is_too_cold_to_charge(self.chamber_c)
            or capabilities.is_nearly_too_cold(reading.coldest_c)
        ):
            self._report(step, "cold", "left out, because it is too cold to charge", False)
            skip = Ending(run_state.step_depth, "cold")
            self._end_step(replace(step, name=None), skip, reading.time_s)
            return False
        elapsed_s, notes_before = run_state.progress.elapsed_s, len(run_state.notes)
        allowances = run_state.allowances(step, reading)
        share, report = _share(step, elapsed_s), partial(self._report, step)
        output = StepSetpoint(
            step, capabilities, self._resistance, reading, share, report, self.chamber_c
        )
        ends = EndConditions(step, run_state.step_depth, allowances, capabilities, output, reading)
        due_s, on_time = run_state.deadline(step)
        ending = ends.already_met(reading, run_state.meters)
        if ending is None and elapsed_s + _CLOCK_ROUNDING_S >= due_s:
            ending = on_time
        if step.prompt and self._is_still_to_ask(step, ending):
            ending = None
        if step.soak and (ending is None or ending.depth == run_state.step_depth):
            soak_s = step.duration_s if step.duration_s < math.inf else 0.0
            self._last_soak = LastSoak(*step.soak, soak_s)
        if ending:
            del run_state.notes[notes_before:]
            if run_state.progress.span is None:
                self._report(step, "skipped", "skipped, because its end is already met", False)
            self._end_step(step, ending, reading.time_s)
            return False
        self._has_seen_battery = reading.mean_v > 0
        if not self._lacks_estimate(step, ends):
            run_state.position.mark_step_run()
            self._start = run_state.mark(reading)
            self._active = _Active(step, output, ends)
            self.awaiting_confirmation, self._count_until_s = True, math.inf
            self._ask_for(step, output.setpoint)
        return True

    def _is_still_to_ask(self, step: Step, ending: Ending | None) -> bool:
        """Only a block that is over passes a prompt, and only if nobody has seen it yet."""
        progress, last = self._run_state.progress, self._last_soak
        if progress.span is None:
            if step.soak and last and last.temperature_c == step.soak.temperature_c:
                progress.is_answered = not last.is_lost(self._soaked_c(), is_of_the_air=False)
            if ending and ending.depth < self._run_state.step_depth:
                return False
        return not progress.is_answered

    def _ask_for(self, step: Step, setpoint: Setpoint) -> None:
        """Safety cannot stop a cold charge where nothing measures the battery's temperature."""
        self.setpoint = setpoint
        self._outliers.expect(setpoint.current_a)
        if setpoint.current_a > 0 and self._capabilities.is_too_cold_to_charge(self.chamber_c):
            self._give_up(
                Code.CHARGE_TEMPERATURE_MIN_C,
                f"too cold to charge: '{step.text}' would, with the chamber at "
                f"{self.chamber_c:g} degC and charge_temperature_min_c "
                f"{self._capabilities.charge_temperature_min_c:g} degC",
            )

    def _end_step(self, step: Step, ending: Ending, now_s: float) -> None:
        run_state = self._run_state
        run_state.progress.elapsed_s = elapsed_s = self._elapsed_s(now_s)
        has_run = run_state.progress.span is not None
        if ending.bounds:
            text = f"stopped at {ending.text}, though the estimate had not reached {ending.bounds}"
            self._report(step, "bound", text, has_run)
        if ending.on in ("voltage", "threshold"):
            if ending.depth < run_state.step_depth and not ending.bounds:
                self._report(step, "block", f"reached {ending.text}, which ends its block", has_run)
            if has_run and step.duration_s < math.inf and ending.on == "voltage":
                self._report(step, "cut", f"cut short at {ending.text} after {elapsed_s:.1f} s")
        if ending.on == "current" or (self.is_holding and self._is_below_level(step)):
            run_state.progress.topics.append("tapered")
        run_state.end_step(step, ending, self._reading)
        self._origin_s = None

    def _is_below_level(self, step: Step) -> bool:
        reading = self._reading
        level_a = step.current_at(reading.mean_v * self._capabilities.series)
        return abs(reading.best_a) < _FULL_SHARE * level_a

    def _give_up(self, code: Code, reason: str) -> None:
        progress = self._run_state.progress
        progress.waiting_from_s = progress.elapsed_s = self._elapsed_s(self._reading.time_s)
        self.gave_up = code, reason
        self._switch_off()

    def _switch_off(self) -> None:
        self._active = self._origin_s = self._resoak = None
        self.setpoint, self.awaiting_confirmation, self.next_tick_s = OFF, False, math.inf
        self._remaining_time.forget()

    def _report(self, step: Step, topic: str, text: str, is_counted: bool = True) -> None:
        """Note something about the step that is due, once for each topic."""
        progress = self._run_state.progress
        if topic not in progress.topics:
            progress.topics.append(topic)
            note = Note("note", f"'{step.text}': {text}.", {"topic": topic})
            if is_counted:
                note.details["step"] = self.step.count + (progress.span is None)
            self._run_state.notes.append(note)


def _share(step: Step, elapsed_s: float) -> float:
    """Return the share of its level that a step asks for; positive charges."""
    return step.cycle.row_at(elapsed_s + _CLOCK_ROUNDING_S)[0] if step.cycle else step.direction
