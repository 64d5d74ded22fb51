"""Fits a profile to a bench, or says why it cannot run there."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NoReturn

from cellbench.profiles.cycles import load_cycle
from cellbench.profiles.envelope import CHARGE, DIRECTION_NAMES, DISCHARGE, Envelope
from cellbench.profiles.forecast import Forecast
from cellbench.profiles.language import CHARGES, CURRENTS, VOLTAGES, End, Instruction, Quantity
from cellbench.profiles.profile import Profile, WrittenBlock, WrittenStep
from cellbench.profiles.steps import Block, CurrentEnd, Step, Voltage, VoltageEnd
from cellbench.yamlfile import Keys

# As in PyBaMM, a step that waits for something that may never come is given a day.
GIVE_UP_S = 24 * 3600.0
_ROUNDING = 1e-9
_NAMED_DIRECTIONS = {"full": CHARGE, "empty": DISCHARGE}
_INSTRUMENTS = {CHARGE: "supply", DISCHARGE: "load"}


@dataclass(frozen=True)
class Plan:
    name: str
    envelope: Envelope
    root: Block
    peak_charge_a: float
    peak_discharge_a: float
    warnings: list[str]

    def outline(self) -> list[str]:
        """Return a line for each step and block, indented as in the file."""
        return list(_outline(self.root, ""))

    def expected_s(self, initial_soc: float | None) -> float:
        """Return a rough duration. A battery in an unknown state is taken to be half full."""
        return Forecast(self.envelope, initial_soc).whole_s(self.root)


def make_plan(profile: Profile, envelope: Envelope) -> Plan:
    """Raise an InputError, with file and line, for the first step that this bench cannot run."""
    planner = _Planner(profile, envelope)
    root = Block(profile.name, planner.items(profile.items, _Around()))
    peaks_a = planner.peaks_a
    return Plan(profile.name, envelope, root, peaks_a[CHARGE], peaks_a[DISCHARGE], planner.warnings)


def _outline(block: Block, indent: str) -> Iterator[str]:
    for item in block.items:
        if isinstance(item, Block):
            yield f"{indent}{item.text}:"
            yield from _outline(item, indent + "  ")
        elif item.level and item.unit == "A":
            yield f"{indent}{item.text}  ({item.level:.4g} A)"
        else:
            yield f"{indent}{item.text}"


@dataclass(frozen=True)
class _Around:
    """What the enclosing blocks hand down to a step."""

    depth: int = 0
    voltage_ends: tuple[VoltageEnd, ...] = ()
    ends_on_charge: bool = False


class _Planner:
    def __init__(self, profile: Profile, envelope: Envelope) -> None:
        self.warnings: list[str] = []
        self.peaks_a = {CHARGE: 0.0, DISCHARGE: 0.0}
        self._document = profile.document
        self._envelope = envelope
        self._keys: Keys = ()
        self._text = ""

    def items(
        self, written: tuple[WrittenStep | WrittenBlock, ...], around: _Around
    ) -> tuple[Step | Block, ...]:
        return tuple(
            self._step(item, around) if isinstance(item, WrittenStep) else self._block(item, around)
            for item in written
        )

    def _refuse(self, cause: str, remedy: str) -> NoReturn:
        raise self._document.error(self._keys, f"'{self._text}': {cause}", remedy)

    def _warn(self, text: str) -> None:
        line = self._document.line(self._keys)
        self.warnings.append(f"{f'Line {line}, ' if line else ''}'{self._text}': {text}.")

    def _block(self, written: WrittenBlock, around: _Around) -> Block:
        self._keys, self._text = (*written.keys, "until"), f"until: {written.until}"
        depth = around.depth + 1
        voltage_ends = list(around.voltage_ends)
        for end in written.ends:
            if end.at.unit in CURRENTS:
                self._refuse("a current cannot end a block", "End it on a voltage or a charge.")
            if end.at.unit in VOLTAGES:
                direction = end.sign or _NAMED_DIRECTIONS.get(end.at.unit, 0)
                if not direction:
                    self._refuse(
                        "a block may rise or fall to this voltage",
                        f'Write "< {end.at.text}" or "> {end.at.text}", with the quotes.',
                    )
                voltage_ends.append(VoltageEnd(self._voltage(end.at, direction), depth))
        charge_ah = self._charge_ah(written.ends)
        inside = _Around(depth, tuple(voltage_ends), around.ends_on_charge or charge_ah < math.inf)
        text = f"Repeat {written.repeat} times" if written.repeat > 1 else "Once"
        if written.until:
            text += f", or until {written.until}"
        return Block(text, self.items(written.items, inside), written.repeat, charge_ah)

    def _step(self, written: WrittenStep, around: _Around) -> Step:
        self._keys, self._text = written.keys, written.text
        said = written.instruction
        step = self._with_ends(self._action(said), said, around)
        if step.level:
            step = self._within_current_limits(step, said)
        step = self._sure_to_end(step, around)
        if step.kind == "hold":
            for limit in step.limits:
                self._note_peak(limit.direction, math.inf)
        if said.period_s:
            self._warn("the period has no effect, because every sample is recorded")
        return step

    def _action(self, said: Instruction) -> Step:
        level, envelope = said.level, self._envelope
        if level is not None and level.unit in VOLTAGES:
            return self._hold(level)
        if level is None or level.value == 0:
            return Step(self._text, "rest")
        if said.verb == "hold":
            self._warn("as in PyBaMM, to hold anything but a voltage is to discharge")
        direction = CHARGE if said.verb == "charge" else DISCHARGE
        self._require(direction)
        value, unit = (self._amperes(level), "A") if level.unit in CURRENTS else level[:2]
        step = Step(self._text, DIRECTION_NAMES[direction], direction, value, unit)
        if said.cycle:
            full = Voltage(envelope.full_v, CHARGE, True, "full")
            return replace(step, kind="follow", cycle=load_cycle(said.cycle), limits=(full,))
        if said.limit:
            return replace(step, limits=(self._voltage(said.limit, direction),))
        return step

    def _hold(self, level: Quantity) -> Step:
        envelope = self._envelope
        if level.unit in _NAMED_DIRECTIONS:
            direction = _NAMED_DIRECTIONS[level.unit]
            self._require(direction)
            return Step(self._text, "hold", direction, limits=(self._voltage(level, direction),))
        target = self._voltage(level, CHARGE)
        for direction in (CHARGE, DISCHARGE):
            if (target.cell_v - envelope.working_v(direction)) * direction > -_ROUNDING:
                self._require(direction)
        ways = [way for way in (CHARGE, DISCHARGE) if envelope.most_a(way)]
        if not ways:
            self._require(CHARGE)
        return Step(self._text, "hold", limits=tuple(target._replace(direction=d) for d in ways))

    def _require(self, direction: int) -> None:
        if not self._envelope.most_a(direction):
            name = DIRECTION_NAMES[direction]
            self._refuse(
                f"this bench cannot {name}",
                f"Remove the step, or give the bench file a {_INSTRUMENTS[direction]} or a source "
                f"and a limits.{name}_max_a above zero.",
            )

    def _amperes(self, current: Quantity) -> float:
        return current.value * (self._envelope.capacity_ah if current.unit == "C" else 1)

    def _charge_ah(self, ends: tuple[End, ...]) -> float:
        factors = {"Ah": 1.0, "capacity": self._envelope.capacity_ah}
        amounts = (end.at.value * factors[end.at.unit] for end in ends if end.at.unit in CHARGES)
        return min(amounts, default=math.inf)

    def _voltage(self, written: Quantity, direction: int) -> Voltage:
        envelope = self._envelope
        if written.unit in _NAMED_DIRECTIONS:
            if _NAMED_DIRECTIONS[written.unit] != direction:
                right = "full" if direction == CHARGE else "empty"
                cause = f"a {DIRECTION_NAMES[direction]} does not lead to '{written.unit}'"
                self._refuse(cause, f"Did you mean '{right}'?")
            return Voltage(envelope.working_v(direction), direction, True, written.text)
        cells = envelope.series if written.unit == "V" else 1
        cell_v = written.value / cells
        inside_v = min(cell_v - envelope.cell_min_v, envelope.cell_max_v - cell_v)
        if inside_v < -_ROUNDING:
            remedy = "Choose a voltage inside them, or write 'full' or 'empty'."
            if cells > 1 and envelope.cell_min_v <= written.value <= envelope.cell_max_v:
                remedy = f"A voltage is that of the pack. Did you mean '{written.text} per cell'?"
            self._refuse(
                f"{written.text} is beyond the bench's limits of {envelope.cell_min_v * cells:g} V "
                f"to {envelope.cell_max_v * cells:g} V",
                remedy,
            )
        if inside_v < _ROUNDING:
            self._warn(f"{written.text} is the bench's limit, so the test may trip there")
        return Voltage(cell_v, direction, written.unit != "V", written.text)

    def _with_ends(self, step: Step, said: Instruction, around: _Around) -> Step:
        # The blocks' ends come first, outermost first, so that the widest one wins.
        voltage_ends = [end for end in around.voltage_ends if _drives_to(step, end.at)]
        current_ends = []
        for end in said.ends:
            if end.at.unit in CURRENTS:
                current_ends.append(self._current_end(end, step))
            elif end.at.unit in VOLTAGES:
                direction = end.sign or step.direction or _NAMED_DIRECTIONS.get(end.at.unit, 0)
                if direction:
                    voltage_ends.append(VoltageEnd(self._voltage(end.at, direction)))
                else:
                    self._warn(f"as in PyBaMM, {end.at.text} is ignored without '<' or '>'")
        duration_s = said.duration_s or math.inf
        if step.cycle and not said.duration_s and not said.ends:
            duration_s = step.cycle.duration_s
        return replace(
            step,
            duration_s=duration_s,
            voltage_ends=tuple(voltage_ends),
            current_ends=tuple(current_ends),
            charge_ah=self._charge_ah(said.ends),
        )

    def _current_end(self, end: End, step: Step) -> CurrentEnd:
        if step.cycle:
            self._refuse("a current cannot end a cycle", "End it on a time, voltage or charge.")
        size_a = self._amperes(end.at)
        if not end.sign or end.at.unit == "C":
            if end.sign > 0:
                self._warn(f"as in PyBaMM, this ends when the current falls to {end.at.text}")
            return CurrentEnd(-size_a, size_a)
        self._warn("as in PyBaMM, a current after '<' or '>' counts discharge as positive")
        return CurrentEnd(-math.inf, -size_a) if end.sign > 0 else CurrentEnd(-size_a, math.inf)

    def _within_current_limits(self, step: Step, said: Instruction) -> Step:
        envelope, direction = self._envelope, step.direction
        most_a = envelope.most_a(direction)
        ends_v = [end.at.cell_v for end in step.voltage_ends if _drives_to(step, end.at)]
        ends_v += [limit.cell_v for limit in step.limits if limit.direction == direction]
        last_v = min(ends_v, key=lambda v: v * direction, default=envelope.working_v(direction))
        first_a, last_a = (
            step.current_at(cell_v * envelope.series)
            for cell_v in (envelope.working_v(-direction), last_v)
        )
        highest_a = max(first_a, last_a)
        # A power or a resistance is refused only if it is sure to need too much.
        runs_to_last_v = step.duration_s == step.charge_ah == math.inf and not step.current_ends
        needed_a = last_a if runs_to_last_v else min(first_a, last_a)
        allowed = self._describe_most(direction)
        if highest_a > most_a * (1 + _ROUNDING):
            if said.up_to and step.unit == "A":
                self._warn(f"runs at {allowed}, in place of {step.level:.4g} A")
                step = replace(step, level=most_a)
            elif said.up_to or needed_a <= most_a * (1 + _ROUNDING):
                self._warn(f"may need {highest_a:.4g} A, and is then kept to {allowed}")
            else:
                self._refuse(
                    f"this needs {needed_a:.4g} A, more than {allowed}",
                    "Ask for less, or write 'at up to' to take what the bench allows.",
                )
        self._note_peak(direction, highest_a)
        if step.cycle:
            peak_a = step.current_at(last_v * envelope.series)
            self._plan_regeneration(peak_a * step.cycle.regeneration_share)
        return step

    def _plan_regeneration(self, needed_a: float) -> None:
        self._note_peak(CHARGE, needed_a)
        if not self._envelope.most_a(CHARGE):
            self._warn("regeneration is left out, because this bench cannot charge")
        elif needed_a > self._envelope.most_a(CHARGE):
            allowed = self._describe_most(CHARGE)
            self._warn(f"regeneration of up to {needed_a:.4g} A is clipped to {allowed}")

    def _note_peak(self, direction: int, current_a: float) -> None:
        asked_a = min(current_a, self._envelope.most_a(direction))
        self.peaks_a[direction] = max(self.peaks_a[direction], asked_a)

    def _describe_most(self, direction: int) -> str:
        envelope = self._envelope
        most_a = envelope.most_a(direction)
        if most_a < (envelope.charge_max_a if direction == CHARGE else envelope.discharge_max_a):
            return f"the {_INSTRUMENTS[direction]}'s rating of {most_a:g} A"
        return f"the bench's {DIRECTION_NAMES[direction]}_max_a of {most_a:g} A"

    def _sure_to_end(self, step: Step, around: _Around) -> Step:
        reaches_voltage = any(_drives_to(step, end.at) for end in step.voltage_ends)
        is_limited = step.kind == "hold" or any(v.direction == step.direction for v in step.limits)
        if step.level and not reaches_voltage and not is_limited:
            self._warn_of_overrun(step)
        if step.duration_s < math.inf:
            return step
        waits = step.kind == "rest" and bool(step.voltage_ends)
        passes_charge = step.kind != "rest" and (step.charge_ah < math.inf or around.ends_on_charge)
        current_falls = any(_current_reaches(step, end, is_limited) for end in step.current_ends)
        if not (reaches_voltage or waits or passes_charge or current_falls):
            if step.kind == "rest":
                remedy = "Add a time, as in 'for 1 hour'."
            elif is_limited:
                remedy = "Add a time, or a current as in 'until C/20'."
            else:
                remedy = f"Add a time, or 'until {'full' if step.direction > 0 else 'empty'}'."
            self._refuse("this step can never end", remedy)
        if step.kind == "rest":
            return replace(step, give_up_s=GIVE_UP_S)
        if is_limited:
            current_a = step.current_at(self._envelope.full_v * self._envelope.series)
            whole_s = 3600 * self._envelope.capacity_ah / current_a if current_a else 0.0
            return replace(step, give_up_s=GIVE_UP_S + whole_s)
        return step

    def _warn_of_overrun(self, step: Step) -> None:
        envelope = self._envelope
        current_a = step.current_at(envelope.empty_v * envelope.series)
        share = abs(step.cycle.mean_share) if step.cycle else 1.0
        moved_ah = min(step.charge_ah, current_a * share * step.duration_s / 3600)
        if moved_ah >= envelope.capacity_ah / 2:
            name = "full" if step.direction == CHARGE else "empty"
            self._warn(f"no voltage ends this step, so a limit may trip; add 'or until {name}'")


def _drives_to(step: Step, voltage: Voltage) -> bool:
    """Say whether the step's current takes the battery to this voltage, given time."""
    for limit in step.limits:
        if limit.direction == voltage.direction:
            return (limit.cell_v - voltage.cell_v) * voltage.direction > _ROUNDING
    return step.direction == voltage.direction


def _current_reaches(step: Step, end: CurrentEnd, is_limited: bool) -> bool:
    if step.kind == "rest" or end.low_a == end.high_a:
        return False
    if is_limited:
        return end.low_a <= 0 <= end.high_a
    return step.unit != "A" or end.low_a <= step.level * step.direction <= end.high_a
