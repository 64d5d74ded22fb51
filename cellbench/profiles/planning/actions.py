"""What a step does, and whether the bench can do it."""

import math
from dataclasses import replace

from cellbench.profiles.bench_capabilities import (
    CHARGE,
    DIRECTION_NAMES,
    DISCHARGE,
    BenchCapabilities,
)
from cellbench.profiles.cycles import Cycle
from cellbench.profiles.language.quantities import CURRENTS, VOLTAGES, Quantity
from cellbench.profiles.language.step_parser import Instruction
from cellbench.profiles.planning.line import INSTRUMENTS, NAMED_DIRECTIONS, ROUNDING, ProfileLine
from cellbench.profiles.steps import Soak, Step

_SOAK_BAND_C = 1.0
_MANUAL_SOAK_BAND_C = 2.0  # the sensor is not the one that the thermostat controls by


def action(line: ProfileLine, said: Instruction, cycle: Cycle | None) -> Step:
    """Return the step without its end conditions."""
    level, text = said.level, line.where.text
    if cycle:
        level = level or _own_peak(line, cycle)
    if level and said.verb == "soak":
        soak, is_manual = _soak(line, level, said.band_c), line.capabilities.chamber_is_manual
        return Step(text, "rest", soak=soak, prompt=soak.prompt if is_manual else None)
    if said.prompt:
        return Step(text, "rest", prompt=said.prompt)
    if level and level.unit in VOLTAGES:
        return _hold(line, level)
    if level is None or level.value == 0:
        return Step(text, "rest")
    if said.verb == "hold":
        line.warn("as in PyBaMM, to hold anything but a voltage is to discharge")
    direction = cycle.direction if cycle else CHARGE if said.verb == "charge" else DISCHARGE
    line.require(direction)
    value, unit = (line.amperes(level), "A") if level.unit in CURRENTS else level[:2]
    step = Step(text, DIRECTION_NAMES[direction], direction, value, unit, level.of)
    if cycle:
        return replace(step, kind="follow", cycle=cycle, limits=(line.working_voltage(-direction),))
    if said.limit:
        return replace(step, limits=(line.voltage(said.limit, direction),))
    return step


def within_current_limits(
    line: ProfileLine, step: Step, up_to: bool
) -> tuple[Step, dict[int, float]]:
    """Return the step as the bench can run it, and the most that it asks for each way."""
    capabilities, direction = line.capabilities, step.direction
    if step.kind == "hold":
        return step, {
            limit.direction: capabilities.most_a(limit.direction) for limit in step.limits
        }
    if not step.level:
        return step, {}
    most_a = capabilities.most_a(direction)
    ends_v = [end.at.cell_v for end in step.voltage_ends if step.drives_to(end.at)]
    ends_v += [limit.cell_v for limit in step.limits if limit.direction == direction]
    last_v = min(ends_v, key=lambda v: v * direction, default=capabilities.working_v(direction))
    first_a, last_a = (
        step.current_at(cell_v * capabilities.series)
        for cell_v in (capabilities.working_v(-direction), last_v)
    )
    highest_a = max(first_a, last_a)
    # A power or a resistance is refused only if it is sure to need too much.
    other_ends = step.amounts or step.current_ends or step.thresholds or step.settled_v_per_s
    runs_to_last_v = step.duration_s == math.inf and not other_ends
    needed_a = last_a if runs_to_last_v else min(first_a, last_a)
    allowed = _describe_most(capabilities, direction)
    if highest_a > most_a * (1 + ROUNDING):
        if up_to and step.unit == "A":
            line.warn(f"runs at {allowed}, in place of {step.level:.4g} A")
            step = replace(step, level=most_a, level_of=None)
        elif up_to or needed_a <= most_a * (1 + ROUNDING):
            line.warn(f"may need {highest_a:.4g} A, and is then kept to {allowed}")
        else:
            line.refuse(
                f"this needs {needed_a:.4g} A, more than {allowed}",
                "Ask for less, or write 'at up to' to take what the bench allows.",
            )
    peaks_a = {direction: min(highest_a, most_a)}
    if step.cycle and step.cycle.regeneration_share:
        needed_a = step.current_at(last_v * capabilities.series) * step.cycle.regeneration_share
        peaks_a[-direction] = _against_the_cycle_a(line, -direction, needed_a)
    return step, peaks_a


def _against_the_cycle_a(line: ProfileLine, direction: int, needed_a: float) -> float:
    most_a, name = line.capabilities.most_a(direction), DIRECTION_NAMES[direction]
    what = "regeneration" if direction == CHARGE else "its discharge"
    if not most_a:
        line.warn(f"{what} is left out, because this bench cannot {name}")
    elif needed_a > most_a:
        allowed = _describe_most(line.capabilities, direction)
        line.warn(f"{what} of up to {needed_a:.4g} A is clipped to {allowed}")
    return min(needed_a, most_a)


def _describe_most(capabilities: BenchCapabilities, direction: int) -> str:
    most_a = capabilities.most_a(direction)
    if most_a < (
        capabilities.charge_max_a if direction == CHARGE else capabilities.discharge_max_a
    ):
        return f"the {INSTRUMENTS[direction]}'s rating of {most_a:g} A"
    return f"the bench's {DIRECTION_NAMES[direction]}_max_a of {most_a:g} A"


def _own_peak(line: ProfileLine, cycle: Cycle) -> Quantity:
    if cycle.peak is None or cycle.unit is None:
        remedy = "Add a peak, as in 'at 2C peak', or give a table of current or power its unit."
        line.refuse("this cycle has no size of its own", remedy)
    return Quantity(cycle.peak, cycle.unit, f"{cycle.peak:g} {cycle.unit}")


def _soak(line: ProfileLine, level: Quantity, band_c: float | None) -> Soak:
    capabilities = line.capabilities
    if capabilities.chamber_range_c is None:
        remedy = (
            "Add 'chamber:' to the bench file; 'driver: manual' is for one that is set by hand."
        )
        line.refuse("this bench has no chamber", remedy)
    if not (capabilities.measures_ambient or capabilities.measures_temperature):
        line.refuse(
            "the chamber is set by hand, and no sensor would show that it has arrived",
            "Add a channel that measures 'ambient' or 'temperature' under 'sensors'.",
        )
    low_c, high_c = capabilities.chamber_range_c
    if not low_c <= level.value <= high_c:
        cause = f"{level.text} is beyond the chamber's {low_c:g} to {high_c:g} degC"
        line.refuse(cause, "Choose a temperature in that range.")
    usual_c = _MANUAL_SOAK_BAND_C if capabilities.chamber_is_manual else _SOAK_BAND_C
    return Soak(line.temperature_c(level), band_c or usual_c)


def _hold(line: ProfileLine, level: Quantity) -> Step:
    capabilities, text = line.capabilities, line.where.text
    if level.unit in NAMED_DIRECTIONS:
        direction = NAMED_DIRECTIONS[level.unit]
        line.require(direction)
        return Step(text, "hold", direction, limits=(line.voltage(level, direction),))
    target = line.voltage(level, CHARGE)
    for direction in (CHARGE, DISCHARGE):
        if (target.cell_v - capabilities.working_v(direction)) * direction > -ROUNDING:
            line.require(direction)
    ways = [way for way in (CHARGE, DISCHARGE) if capabilities.most_a(way)]
    if not ways:
        line.require(CHARGE)
    if len(ways) == 1 and (target.cell_v - capabilities.working_v(ways[0])) * ways[0] < -ROUNDING:
        line.warn(f"this bench can only {DIRECTION_NAMES[ways[0]]} the battery to that voltage")
    return Step(text, "hold", limits=tuple(target._replace(direction=way) for way in ways))
