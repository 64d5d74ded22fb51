"""Refuses steps and blocks that can never end, and gives the doubtful ones a deadline."""

import math
from dataclasses import replace

from cellbench.profiles.envelope import CHARGE
from cellbench.profiles.forecast import expected_ah
from cellbench.profiles.planning.endings import Endings
from cellbench.profiles.planning.line import Line
from cellbench.profiles.steps import Block, CurrentEnd, Step, Threshold

# As in PyBaMM, a step that waits for something that may never come is given a day.
GIVE_UP_S = 24 * 3600.0


def sure_to_end(line: Line, step: Step, around: Endings) -> Step:
    envelope, is_rest = line.envelope, step.kind == "rest"
    reaches_voltage = any(step.drives_to(end.at) for end in step.voltage_ends)
    if step.level and not reaches_voltage and not step.is_limited:
        _warn_of_overrun(line, step)
    if step.duration_s < math.inf or around.duration_s < math.inf:
        return step
    passes_enough = not is_rest and bool(step.amounts or around.amounts)
    moves_on = step.cycle is None or abs(step.cycle.mean_share) > 1e-3
    current_falls = any(_current_reaches(step, end) for end in step.current_ends)
    is_sure = (moves_on and (reaches_voltage or passes_enough)) or current_falls
    may_come = any(each.quantity != "soc" for each in step.thresholds) or step.settled_v_per_s
    if not (is_sure or may_come or (is_rest and step.voltage_ends)):
        if is_rest or not moves_on:
            remedy = "Add a time, as in 'for 1 hour'."
        elif step.is_limited:
            remedy = "Add a time, or a current as in 'until C/20'."
        else:
            remedy = f"Add a time, or 'until {'full' if step.direction > 0 else 'empty'}'."
        line.refuse("this step can never end", remedy)
    if step.is_limited:
        current_a = step.current_at(envelope.full_v * envelope.series)
        whole_s = 3600 * envelope.capacity_ah / current_a if current_a else 0.0
        return replace(step, give_up_s=GIVE_UP_S + whole_s)
    return step if is_sure else replace(step, give_up_s=GIVE_UP_S)


def check_repeat_ends(line: Line, block: Block, own: Endings) -> None:
    """For a block with no count."""
    if block.duration_s < math.inf:
        return
    steps, net_ah = block.steps(), _net_ah(block)

    def goes(direction: int) -> bool:
        if net_ah is not None:
            return net_ah * direction > 1e-9
        return any(step.kind != "rest" and step.direction != -direction for step in steps)

    reached = {(end.depth, end.at.direction) for step in steps for end in step.voltage_ends}
    if any((end.depth, end.at.direction) in reached and goes(end.at.direction)
           for end in own.voltage_ends):  # fmt: skip
        return
    if any(not amount.bounds for amount in block.amounts) and (goes(CHARGE) or goes(-CHARGE)):
        return
    if not (block.conditions or any(map(_is_temperature, own.thresholds))):
        line.refuse(
            "this block can never end, since its steps do not lead there",
            "Change the steps, or add 'repeat:' and a count.",
        )
    line.warn("this may never be met; 'repeat:' would set a greatest count")


def _is_temperature(threshold: Threshold) -> bool:
    return threshold.quantity != "soc"


def _net_ah(item: Step | Block) -> float | None:
    """Return the charge of a step, or of one pass of a block, where the profile alone fixes it."""
    if isinstance(item, Step):
        if item.kind == "rest":
            return 0.0
        own_voltage = any(end.depth is None for end in item.voltage_ends)
        is_open = item.limits or own_voltage or item.amounts or item.current_ends
        if is_open or item.unit != "A" or item.duration_s == math.inf:
            return None
        return item.direction * item.level * item.duration_s / 3600
    total_ah = 0.0
    for inner in item.items:
        is_block = isinstance(inner, Block)
        if (net_ah := _net_ah(inner)) is None or (is_block and inner.amounts):
            return None
        total_ah += net_ah * (inner.repeat if isinstance(inner, Block) else 1)
    return total_ah


def _warn_of_overrun(line: Line, step: Step) -> None:
    envelope = line.envelope
    current_a = step.current_at(envelope.empty_v * envelope.series)
    mean_a = current_a * (abs(step.cycle.mean_share) if step.cycle else 1.0)
    moved_ah = min(expected_ah(step.amounts, envelope), mean_a * step.duration_s / 3600)
    if moved_ah >= envelope.capacity_ah / 2:
        name = line.working_voltage(step.direction).text
        line.warn(f"no voltage ends this step, so a limit may trip; add 'or until {name}'")


def _current_reaches(step: Step, end: CurrentEnd) -> bool:
    if step.kind == "rest" or end.low_a == end.high_a:
        return False
    if step.is_limited:
        return end.low_a <= 0 <= end.high_a
    return step.unit != "A" or end.low_a <= step.level * step.direction <= end.high_a
