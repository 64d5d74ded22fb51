"""The end conditions that a step or a block was given, in the bench's terms."""

import math
from dataclasses import dataclass, field, replace

from cellbench.profiles.bench_capabilities import CHARGE, DISCHARGE
from cellbench.profiles.language.quantities import CURRENTS, SLOPES, VOLTAGES
from cellbench.profiles.language.step_parser import End, Instruction
from cellbench.profiles.planning.line import NAMED_DIRECTIONS, ProfileLine
from cellbench.profiles.steps import Amount, CurrentEnd, Step, Threshold, Voltage, VoltageEnd

# Behind an end condition on SoC: how much more than the longest way there may pass, and the
# current at which a battery that is held at a voltage has taken all that it will.
_SPARE_SOC = 0.05
_TAPERED_C_RATE = 0.02
_TOUCHING_V = 0.005
_AS_GOOD_AS_FULL_V = 0.01
_FULL_C_RATE = 0.1
_MISTAKEN_C_RATE = 10
_SWAPPED = {CHARGE: 0.2, DISCHARGE: 0.03}  # of the way from one end of the range to the other


@dataclass
class Endings:
    duration_s: float = math.inf
    voltage_ends: list[VoltageEnd] = field(default_factory=list)
    thresholds: list[Threshold] = field(default_factory=list)
    amounts: list[Amount] = field(default_factory=list)


def block_endings(line: ProfileLine, ends: tuple[End, ...], depth: int) -> Endings:
    endings = Endings()
    for end in ends:
        if end.at.unit in (*CURRENTS, *SLOPES):
            _refuse_temperature_as_rate(line, end)
            what = "a current" if end.at.unit in CURRENTS else "dV/dt"
            line.refuse(f"{what} cannot end a block", "Give this end to a step.")
        if end.at.unit in (*VOLTAGES, "SoC", "degC") and not _direction(end, 0):
            line.refuse(
                f"a block may rise or fall to {end.at.text}",
                f"Write 'below {end.at.text}' or 'above {end.at.text}'.",
            )
        _add(endings, line, end, _direction(end, 0), depth)
    return endings


def with_ends(line: ProfileLine, step: Step, said: Instruction, around: Endings) -> Step:
    """`around` has the enclosing blocks' end conditions. They come first: the widest wins."""
    own = Endings(said.duration_s or math.inf)
    current_ends, slopes = [], []
    for end in said.ends:
        unit = end.at.unit
        if unit in CURRENTS:
            current_ends.append(_current_end(line, end, step))
        elif unit in SLOPES:
            if step.cycle:
                line.refuse("a cycle's voltage never settles", "End it on a time or a voltage.")
            slopes.append(end.at.value / (line.capabilities.series if unit == "V/s" else 1))
        elif direction := _direction(end, CHARGE if _heats(step, end) else step.direction):
            _add(own, line, end, direction, None)
            if unit in VOLTAGES and direction == step.direction:
                _warn_of_swap(line, own.voltage_ends[-1].at)
        elif unit in VOLTAGES:
            line.warn(f"as in PyBaMM, {end.at.text} is ignored without '<' or '>'")
        elif unit in ("SoC", "degC"):
            remedy = f"Write 'until below {end.at.text}' or 'until above {end.at.text}'."
            line.refuse(f"this step may rise or fall to {end.at.text}", remedy)
        else:
            _add(own, line, end, 0, None)
    fills = _fills(line, step, current_ends)
    if step.is_limited:
        current_ends += _taper_bounds(line, step, own)
    if not said.duration_s and not said.ends and (step.cycle or step.soak or step.prompt):
        own.duration_s = step.cycle.duration_s if step.cycle else 0.0
    handed_down = (_as_reached_by(step, end) for end in around.voltage_ends)
    own_voltages = (end for end in own.voltage_ends if not end.bounds or step.drives_to(end.at))
    return replace(
        step,
        duration_s=own.duration_s,
        voltage_ends=(*filter(None, handed_down), *own_voltages),
        current_ends=tuple(current_ends),
        thresholds=(*around.thresholds, *own.thresholds),
        amounts=tuple(own.amounts),
        settled_v_per_s=max(slopes, default=None),
        fills=fills,
    )


def _warn_of_swap(line: ProfileLine, end: Voltage) -> None:
    capabilities, other = line.capabilities, line.working_voltage(-end.direction)
    if (end.cell_v - other.cell_v) * end.direction < _SWAPPED[end.direction] * (
        capabilities.full_v - capabilities.empty_v
    ):
        line.warn(f"this ends at once unless the battery is nearly {other.text}")


def _direction(end: End, otherwise: int) -> int:
    return end.sign or otherwise or NAMED_DIRECTIONS.get(end.at.unit, 0)


def _heats(step: Step, end: End) -> bool:
    return end.at.unit == "degC" and step.kind != "rest"


def _add(endings: Endings, line: ProfileLine, end: End, direction: int, depth: int | None) -> None:
    at, capacity_ah = end.at, line.capabilities.capacity_ah
    if at.unit in VOLTAGES:
        endings.voltage_ends.append(VoltageEnd(line.voltage(at, direction), depth))
    elif at.unit == "degC":
        line.require_temperature()
        value_c = line.temperature_c(at)
        endings.thresholds.append(Threshold("hottest_c", value_c, direction, at.text, depth))
    elif at.unit == "SoC":
        line.require_estimate()
        endings.thresholds.append(Threshold("soc", at.value, direction, at.text, depth))
        endings.voltage_ends.append(VoltageEnd(line.working_voltage(direction), depth, at.text))
        longest_way = at.value if direction == CHARGE else 1 - at.value
        endings.amounts.append(
            Amount("Ah", (longest_way + _SPARE_SOC) * capacity_ah, None, at.text)
        )
    elif at.unit == "s":
        endings.duration_s = min(endings.duration_s, at.value)
    elif at.unit == "capacity":
        endings.amounts.append(Amount("Ah", at.value * capacity_ah))
    else:
        endings.amounts.append(Amount(at.unit, at.value, at.of))


def _as_reached_by(step: Step, end: VoltageEnd) -> VoltageEnd | None:
    if step.drives_to(end.at):
        return end
    limit = next((v for v in step.limits if v.direction == end.at.direction), None)
    if end.bounds and limit and step.is_limited:
        # Or a block that waits for a wrong estimate would keep the battery there for ever.
        touching = limit._replace(cell_v=limit.cell_v - _TOUCHING_V * limit.direction)
        return end._replace(at=touching)
    return None


def _taper_bounds(line: ProfileLine, step: Step, own: Endings) -> list[CurrentEnd]:
    size_a = _TAPERED_C_RATE * line.capabilities.scale_a
    if step.level:
        size_a = min(size_a, step.current_at(line.capabilities.nominal_v) / 2)
    texts = [each.text for each in own.thresholds if each.quantity == "soc"]
    return [CurrentEnd(-size_a, size_a, text) for text in texts]


def _fills(line: ProfileLine, step: Step, current_ends: list[CurrentEnd]) -> bool:
    def is_full(limit: Voltage) -> bool:
        full_v = line.capabilities.full_v - _AS_GOOD_AS_FULL_V
        return limit.direction == CHARGE and limit.cell_v >= full_v

    most_a = _FULL_C_RATE * line.capabilities.capacity_ah * (1 + 1e-9)
    tapers = bool(current_ends) and all(end.high_a <= most_a for end in current_ends)
    return tapers and any(map(is_full, step.limits))


def _current_end(line: ProfileLine, end: End, step: Step) -> CurrentEnd:
    _refuse_temperature_as_rate(line, end)
    if step.cycle:
        line.refuse("a current cannot end a cycle", "End it on a time, voltage or charge.")
    size_a = line.amperes(end.at)
    if not end.sign or end.at.unit == "C":
        if end.sign > 0:
            line.warn(f"as in PyBaMM, this ends when the current falls to {end.at.text}")
        return CurrentEnd(-size_a, size_a)
    line.warn("as in PyBaMM, a current after '<' or '>' counts discharge as positive")
    return CurrentEnd(-math.inf, -size_a) if end.sign > 0 else CurrentEnd(-size_a, math.inf)


def _refuse_temperature_as_rate(line: ProfileLine, end: End) -> None:
    most_a = max(line.capabilities.charge_max_a, line.capabilities.discharge_max_a)
    if end.at.unit == "C" and end.at.value >= _MISTAKEN_C_RATE and line.amperes(end.at) > most_a:
        cause = f"{end.at.text} is a current of {line.amperes(end.at):.4g} A, beyond the limits"
        line.refuse(cause, f"For a temperature, write '{end.at.value:g} degC'.")
