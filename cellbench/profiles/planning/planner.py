"""Walks a profile in order, keeping track of what each step can rely on."""

import math
from dataclasses import replace
from typing import NamedTuple

from cellbench.codes import Code
from cellbench.errors import InputError, suggest
from cellbench.profiles.bench_capabilities import CHARGE, DISCHARGE, BenchCapabilities
from cellbench.profiles.forecast import look_ahead
from cellbench.profiles.language.conditions import Agreement, Condition, references_in
from cellbench.profiles.language.quantities import WHOLE_TEST, Reference
from cellbench.profiles.loading.parsed_profile import Profile, Where, WrittenBlock, WrittenStep
from cellbench.profiles.plan import Expectation, Plan
from cellbench.profiles.planning.actions import action, within_current_limits
from cellbench.profiles.planning.endings import Endings, block_endings, with_ends
from cellbench.profiles.planning.endless import sure_to_end
from cellbench.profiles.planning.line import ProfileLine
from cellbench.profiles.steps import MAX_REPEAT, Block, Case, Step, name_in

MAX_NAMES = 100


def make_plan(profile: Profile, capabilities: BenchCapabilities) -> Plan:
    """Raise an InputError, with file and line, for the first step that this bench cannot run."""
    planner = _Planner(capabilities, profile.is_self_test)
    around = _Around(0, Endings(), profile.root.period_s or 0.0)
    root = Block(profile.name, planner.items(profile.root, around), name=WHOLE_TEST)
    if profile.is_self_test and not any(planner.peaks_a.values()):
        reasons = ", and ".join(map(capabilities.why_not, (DISCHARGE, CHARGE)))
        cause = f"the self-test can switch no current on: {reasons}"
        raise InputError(cause, "Change the bench file.", code=Code.PROFILE_REFUSED)
    planner.named[WHOLE_TEST] = root
    for where, condition in profile.expectations:
        planner.check_condition(planner.line(where), condition)
    if planner.uncounted and (endless := look_ahead(root, capabilities, None).endless):
        planner.uncounted[id(endless)].refuse(
            "this block can never end, since its steps do not lead there",
            "Change the steps, or add 'repeat:' and a count. Charge and energy count net.",
        )
    return Plan(
        profile.name,
        capabilities,
        root,
        tuple(Expectation(where.text, condition) for where, condition in profile.expectations),
        planner.peaks_a[CHARGE],
        planner.peaks_a[DISCHARGE],
        list(dict.fromkeys([*profile.root.where.document.warnings, *planner.warnings])),
    )


class StepPlanner:
    """Plans steps as they come. Each may rely on those before it, as in one profile."""

    def __init__(self, capabilities: BenchCapabilities) -> None:
        self._capabilities = capabilities
        self._planner = _Planner(capabilities)

    def plan(self, profile: Profile) -> Plan:
        planner = self._planner.continued()  # so that a refused step leaves no trace
        root = Block(profile.name, planner.items(profile.root, _Around(0, Endings(), 0.0)))
        self._planner, peaks_a = planner, planner.peaks_a
        peaks = peaks_a[CHARGE], peaks_a[DISCHARGE]
        return Plan(profile.name, self._capabilities, root, (), *peaks, planner.warnings)


class _Around(NamedTuple):
    """What the enclosing blocks hand down to a step."""

    depth: int
    endings: Endings
    period_s: float
    cases: tuple[Case, ...] = ()


class _Planner:
    def __init__(self, capabilities: BenchCapabilities, is_self_test: bool = False) -> None:
        self._is_self_test = is_self_test
        self.warnings: list[str] = []
        self.peaks_a = {CHARGE: 0.0, DISCHARGE: 0.0}
        self.named: dict[str, Step | Block] = {}
        self.uncounted: dict[int, ProfileLine] = {}  # by the block's id
        self._capabilities = capabilities
        self._visited: list[tuple[ProfileLine, Step, bool]] = []
        self._chamber_c: float | None = None
        self._has_filled = False

    def continued(self) -> "_Planner":
        planner = _Planner(self._capabilities)
        planner.named = dict(self.named)
        planner._chamber_c, planner._has_filled = self._chamber_c, self._has_filled
        return planner

    def line(self, where: Where) -> ProfileLine:
        return ProfileLine(where, self._capabilities, self.warnings)

    def items(self, block: WrittenBlock, around: _Around) -> tuple[Step | Block, ...]:
        return tuple(
            self._step(item, around) if isinstance(item, WrittenStep) else self._block(item, around)
            for item in block.items
            if not self._is_left_out(item)
        )

    def _is_left_out(self, item: WrittenStep | WrittenBlock) -> bool:
        """A self-test runs in each direction that the bench allows."""
        if not (self._is_self_test and isinstance(item, WrittenStep)):
            return False
        direction = {"charge": CHARGE, "discharge": DISCHARGE}.get(item.instruction.verb)
        if direction is None or self._capabilities.most_a(direction):
            return False
        self.line(item.where).warn(f"left out, because {self._capabilities.why_not(direction)}")
        return True

    def check_condition(self, line: ProfileLine, condition: Condition) -> None:
        for reference in references_in(condition):
            self._check_reference(line, reference)

    def _block(self, written: WrittenBlock, around: _Around) -> Block:
        line, depth, outer = self.line(written.where), around.depth + 1, around.endings
        own = block_endings(line, written.ends, depth)
        for amount in own.amounts:
            self._check_reference(line, amount.of)
        joined = Endings(
            min(outer.duration_s, own.duration_s),
            outer.voltage_ends + own.voltage_ends,
            outer.thresholds + own.thresholds,
            outer.amounts + own.amounts,
        )
        first_visited = len(self._visited)
        cases = (*around.cases, written.case) if written.case else around.cases
        inside = _Around(depth, joined, written.period_s or around.period_s, cases)
        block = Block(
            _describe(written),
            self.items(written, inside),
            written.repeat or MAX_REPEAT,
            written.repeat is None,
            tuple(own.amounts),
            own.duration_s,
            written.conditions,
            written.name,
            cases,
        )
        for condition in written.conditions:
            self.check_condition(line, condition)
            if isinstance(condition, Agreement) and condition.last > block.repeat:
                cause = f"{condition.last} results cannot agree in {block.repeat} passes"
                line.refuse(cause, "Raise 'repeat'.")
        if block.has_no_count:
            self.uncounted[id(block)] = line
            if block.may_end_unforeseen and block.duration_s == math.inf:
                line.warn("this may never be met; 'repeat:' would set a greatest count")
        if block.repeat > 1:  # its next pass begins in the chamber as this one leaves it
            for visited in self._visited[first_visited:]:
                self._check_climate(*visited)
        self._name(line, block)
        return block

    def _step(self, written: WrittenStep, around: _Around) -> Step:
        line, said = self.line(written.where), written.instruction
        step = with_ends(line, action(line, said, written.cycle), said, around.endings)
        for reference in (step.level_of, *(amount.of for amount in step.amounts)):
            self._check_reference(line, reference)
        step, peaks_a = within_current_limits(line, step, said.up_to)
        step = sure_to_end(line, step, around.endings)
        step = replace(
            step,
            unless_cold=said.unless_cold,
            name=said.name,
            cases=around.cases,
            period_s=said.period_s or around.period_s,
        )
        for direction, peak_a in peaks_a.items():
            self.peaks_a[direction] = max(self.peaks_a[direction], peak_a)
        self._visited.append((line, step, bool(peaks_a.get(CHARGE))))
        self._check_climate(*self._visited[-1])
        self._has_filled |= step.fills
        self._name(line, step)
        return step

    def _check_climate(self, line: ProfileLine, step: Step, charges: bool) -> None:
        if step.soak:
            self._chamber_c = step.soak.temperature_c
        if self._chamber_c is None:
            return
        for each in step.thresholds if step.kind == "rest" else ():
            is_own = each.quantity != "soc" and each.depth is None
            if is_own and (self._chamber_c - each.value) * each.direction <= 0:
                line.warn(
                    f"{each.text} may never come, with the chamber at {self._chamber_c:g} degC"
                )
        least_c = self._capabilities.charge_temperature_min_c
        if not (charges and self._capabilities.is_too_cold_to_charge(self._chamber_c)):
            return
        cold = (
            f"the chamber is at {self._chamber_c:g} degC, and charge_temperature_min_c {least_c:g}"
        )
        if step.unless_cold:
            line.warn(f"this is left out: {cold}")
            return
        if step.direction == CHARGE:
            line.refuse(f"this would charge a cold battery: {cold}", "Soak it warmer first.")
        what = "regeneration is left out" if step.cycle else "the test trips if this hold charges"
        line.warn(f"{what}: {cold}")

    def _name(self, line: ProfileLine, item: Step | Block) -> None:
        if item.name:
            self.named[item.name] = self.named[name_in(item.cases, item.name)] = item
        if len(self.named) > MAX_NAMES:
            line.refuse(f"there are more than {MAX_NAMES} names", "Use a name more than once.")

    def _check_reference(self, line: ProfileLine, reference: Reference | None) -> None:
        if reference is None:
            return
        name, result = reference.name, reference.result
        if name not in self.named:
            remedy = f"End an earlier step with 'as {name}'."
            if name == WHOLE_TEST:
                remedy = "The whole test's results can be used only under 'expect:'."
            elif (near := suggest(name, self.named)).startswith("Did you mean"):
                remedy = near
            line.refuse(f"nothing before this is named '{name}'", remedy)
        item = self.named[name]
        if result == "resistance" and not (isinstance(item, Step) and item.is_pulse):
            line.refuse(
                f"'{name}' is not a single step of current", "Name the pulse, with 'as pulse'."
            )
        if result.startswith("temperature"):
            line.require_temperature()
        if result.startswith("soc"):
            line.require_estimate()
        if result.startswith("bms") and not self._capabilities.has_bms_soc:
            line.refuse("no SoC is read from the BMS", "Map 'soc' under 'bms' in the bench file.")
        if reference.unit == "%" and not self._has_filled:
            line.refuse(
                "an error in SoC is judged by the charge since full, and nothing fills the battery",
                "Begin with 'Charge at C/2 limited to full until C/20'.",
            )


def _describe(block: WrittenBlock) -> str:
    times = {None: "repeat", 1: "" if block.include or block.case else "once"}.get(
        block.repeat, f"repeat {block.repeat} times"
    )
    until = block.until and f"{'or ' if block.repeat else ''}until {block.until}"
    case = block.case and f"for {block.case.variable} {block.case.value}"
    parts = (case, block.include and f"include {block.include}", times, until)
    text = ", ".join(filter(None, (*parts, block.name and f"as {block.name}")))
    return text[0].upper() + text[1:]
