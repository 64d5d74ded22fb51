"""How far a test has come: its place, its meters and its results. This is what a run saves."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from cellbench.profiles.execution.end_conditions import Allowance, Ending
from cellbench.profiles.execution.meters import OF_SOC, Mark, Meters, Span
from cellbench.profiles.execution.position import Position, span_as_json, span_from_json
from cellbench.profiles.execution.results import Interruption, Results, describe
from cellbench.profiles.language.quantities import WHOLE_TEST, Reference
from cellbench.profiles.plan import Plan
from cellbench.profiles.steps import Block, CellReading, Step, name_in
from cellbench.runfolder.events import INTERRUPTED, Details, Kind

# A step that has had one of these notes did not get the current that it asked for.
_DISTURBED = frozenset(("limit", "cut", "eased", "bms", "charge", "discharge", "paused", "tapered"))
_MOST_DOUBTED_PASSES = 3


class Note(NamedTuple):
    """For the run's events."""

    kind: Kind
    text: str
    details: Details


class UnmeasuredError(Exception):
    """A step needs a result that there is none of."""


@dataclass
class Progress:
    """How far the step that is due has come. `span` is None until it is first confirmed."""

    elapsed_s: float = 0.0
    span: Span | None = None
    arrived_s: float | None = None  # when the chamber came to a soak's temperature
    waiting_from_s: float = 0.0  # a resumed step that had been given up waits afresh
    topics: list[str] = field(default_factory=list)
    interruption: int = Interruption.NONE
    is_answered: bool = False  # its prompt
    next_may_have_run: bool = False  # after the checkpoint, and with no record


class RunState:
    def __init__(self, plan: Plan, state: dict[str, Any] | None) -> None:
        self._capabilities = capabilities = plan.capabilities
        self.notes: list[Note] = []
        self.position = Position(plan.root, state["places"] if state else None)
        self.results = Results(capabilities, state and state["results"])
        self.meters = Meters(**state["meters"]) if state else Meters()
        self.progress = Progress()
        self.step_results: dict[str, float] = {}  # of the last step, even without a name
        self.step_was_interrupted = False
        self.step_untrusted: dict[str, str] = {}
        if state:
            saved = state["progress"]
            span = saved["span"] and span_from_json(saved["span"])
            self.progress = Progress(**saved | {"span": span, "topics": list(saved["topics"])})

    def state(self, elapsed_s: float) -> dict[str, Any]:
        progress = self.progress
        span = progress.span and span_as_json(progress.span)
        changed = {"elapsed_s": elapsed_s, "span": span, "topics": list(progress.topics)}
        return {
            "places": self.position.state(),
            "results": self.results.state(),
            "meters": vars(self.meters).copy(),
            "progress": vars(progress) | changed,
        }

    @property
    def step_depth(self) -> int:
        return len(self.position.places)

    def note_interruption(self, extent: Interruption) -> None:
        self.progress.interruption = max(self.progress.interruption, int(extent))

    def mark(self, reading: CellReading) -> Mark:
        return self.meters.mark(reading, self.progress.elapsed_s, self._capabilities)

    def find_step(self, reading: CellReading) -> Step | None:
        """Return the step that is due, with any measured capacity in its level."""
        now, places = self.mark(reading), self.position.places
        if len(places) == 1 and not places[0].pass_ran_a_step:
            places[0].span.start = now
        step = self.position.find_step(
            now, self._is_over, lambda block, span: self._record(block, span, now, reading)
        )
        if step and step.level_of:
            scale = self._measured(step.level_of) / self._capabilities.capacity_ah
            return replace(step, level=step.level * scale)
        return step

    def allowances(self, step: Step, reading: CellReading) -> list[Allowance]:
        position = self.position
        own_start = self.progress.span.start if self.progress.span else self.mark(reading)
        starts = [*(place.span.start for place in position.places), own_start]
        items: list[Step | Block] = [*position.blocks, step]
        allowances = []
        for depth, (item, start) in enumerate(zip(items, starts, strict=True)):
            for unit, size, of, bounds in item.amounts:
                size *= self._measured(of) if of else 1
                middle = start.net_ah if unit == "Ah" else start.net_wh
                ending = Ending(depth, "amount", f"{size:.4g} {unit}", bounds)
                allowances.append(Allowance(unit, middle - size, middle + size, ending))
        return allowances

    def deadline(self, step: Step) -> tuple[float, Ending]:
        """Return the time on the step's clock at which it, or a block, has had its time."""
        position, earlier_s = self.position, self.meters.earlier_steps_s
        ends = [
            (place.span.start.clock_s + block.duration_s - earlier_s, depth)
            for depth, (block, place) in enumerate(
                zip(position.blocks, position.places, strict=True)
            )
        ]
        arrived_s = self.progress.arrived_s
        from_s = 0.0 if not step.soak else math.inf if arrived_s is None else arrived_s
        due_s, depth = min(*ends, (from_s + step.duration_s, self.step_depth))
        is_own_time = from_s + step.duration_s < due_s + 1e-6
        return due_s, Ending(depth, "time", completes_step=is_own_time)

    def end_step(self, step: Step, ending: Ending, reading: CellReading) -> None:
        """Record the results of all that this ends, and move past it."""
        now, position, progress = self.mark(reading), self.position, self.progress
        span = progress.span or Span(now)
        span.interruption = progress.interruption
        for place in position.places:
            place.span.extremes.include(span.extremes)
            place.span.interruption = max(place.span.interruption, span.interruption)
        if step.fills and ending.on == "current":
            self.meters.full_ah, self.meters.has_gap_since_full = now.net_ah, False
        elif span.interruption == Interruption.UNMEASURED:
            self.meters.has_gap_since_full = True
        items: list[Step | Block] = [*position.blocks, step]
        spans = [*(place.span for place in position.places), span]
        # What an outer block cuts off is no measurement, unless the battery could go no further.
        for depth in range(len(items) - 1, ending.depth - 1, -1):
            is_step = depth == len(items) - 1
            has_run = bool(progress.span) if is_step else position.places[depth].has_run
            is_whole = ending.on == "voltage" or (is_step and ending.completes_step)
            if depth == ending.depth or (has_run and is_whole):
                self._record(items[depth], spans[depth] if has_run else None, now, reading)
        self.meters.earlier_steps_s = now.clock_s
        self.progress = Progress()
        if progress.next_may_have_run:
            self.note_interruption(Interruption.UNMEASURED)
        position.leave(ending.depth)

    def _record(
        self, item: Step | Block, span: Span | None, now: Mark, reading: CellReading
    ) -> None:
        """Without a span, it was skipped."""
        is_rest = isinstance(item, Step) and item.kind == "rest"
        results = span.results(now, self._capabilities, is_rest) if span else {}
        if not (isinstance(item, Step) and item.is_pulse) or _DISTURBED.intersection(
            self.progress.topics
        ):
            results.pop("resistance", None)
        interruption = span.interruption if span else Interruption.NONE
        doubts = {}
        if span:
            doubts = span.doubts(results, now, reading.counted, self._capabilities, is_rest)
        if self.meters.has_gap_since_full:
            doubts |= {each: INTERRUPTED for each in OF_SOC if each in results}
        if interruption == Interruption.UNMEASURED:
            doubts = dict.fromkeys(results, INTERRUPTED)
        if isinstance(item, Step):
            self.step_untrusted = doubts
            self.step_results, self.step_was_interrupted = results, bool(interruption)
        if not item.name:
            return
        self.results.add(item.name, results, interruption, doubts)
        if item.name != WHOLE_TEST:
            name = name_in(item.cases, item.name)
            details: Details = {"name": name, "results": results}
            if item.cases:
                self.results.add(name, results, interruption, doubts)
                names = {"of": item.name, "name": name_in(item.cases[:-1], item.name)}
                details["case"] = names | item.cases[-1]._asdict()
            if interruption:
                details["interrupted"] = True
            if doubts:
                details["untrusted"] = doubts
            text = describe(name, results, bool(interruption), doubts)
            self.notes.append(Note("result", text, details))

    def _is_over(self, block: Block, passes: int) -> bool:
        """An untrusted result ends no block. One that has no other end would run for ever."""
        place, text = self.position.places[-1], f"'{block.text}': met after pass {passes}"
        met = [each for each in block.conditions if self.results.holds_now(each, passes)]
        doubts = [self.results.doubt_now(each) for each in met]
        if not (met and all(doubts)):
            place.doubted_passes = 0
            self.notes += [Note("note", f"{text}.", {})] if met else []
            return bool(met)
        place.doubted_passes += 1
        text += f", which does not count ({doubts[0]})"
        if block.has_no_count and place.doubted_passes == _MOST_DOUBTED_PASSES:
            place.doubted_passes = -1  # `resume` comes here first, and then tries as many again
            raise UnmeasuredError(f"{text}, as in the {_MOST_DOUBTED_PASSES - 1} passes before it")
        self.notes.append(Note("note", f"{text}.", {}))
        return False

    def _measured(self, reference: Reference) -> float:
        # Less than this is noise, from a step that ended as soon as it began.
        least = self._capabilities.scale_a * 1e-4
        value = self.results.value(reference)
        if value is None or value < least:
            raise UnmeasuredError(f"a step needs {reference}, and none was measured")
        return value
