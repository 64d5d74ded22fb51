"""A forecast of a plan, for `check` and progress bars. No step ever ends on it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from cellbench.profiles.bench_capabilities import CHARGE, DISCHARGE, BenchCapabilities
from cellbench.profiles.forecast_cell import Sketch
from cellbench.profiles.language.conditions import Agreement
from cellbench.profiles.settling import window_s
from cellbench.profiles.steps import Amount, Block, Step

_WAIT_S = 600.0
_ROOM_C = 25.0
_CHAMBER_S_PER_C = 30.0
_TAPER_SLICES = 12
_LAST_C_RATE = 0.002
# Past so many steps, the remaining passes of a block are taken to be like its last.
_STEPS_FOR_A_CHECK = 3_000
STEPS_FOR_A_COUNTDOWN = 150


@dataclass
class Outlook:
    """`is_open` says that some end cannot be foreseen. `trips` is a step that meets a limit."""

    duration_s: float = 0.0
    charged_ah: float = 0.0
    discharged_ah: float = 0.0
    lowest_soc: float = math.inf
    highest_soc: float = -math.inf
    lowest_cell_v: float = math.inf
    highest_cell_v: float = -math.inf
    is_open: bool = False
    has_prompts: bool = False
    trips: str | None = None
    endless: Block | None = None  # it has no count, and its steps never lead to its end


def expected_ah(
    amounts: tuple[Amount, ...],
    capabilities: BenchCapabilities,
    measured_ah: Mapping[str, float] = {},
) -> float:
    """What has not been measured is taken to be the whole of the battery."""
    sizes_ah = (
        size * measured_ah.get(of.name, capabilities.capacity_ah)
        if of
        else size / (capabilities.nominal_v if unit == "Wh" else 1)
        for unit, size, of, _ in amounts
    )
    return min(sizes_ah, default=math.inf)


def look_ahead(root: Block, capabilities: BenchCapabilities, soc: float | None) -> Outlook:
    walk = Walk(capabilities, soc, _STEPS_FOR_A_CHECK)
    walk.block(root)
    return walk.outlook


class _Bounds(NamedTuple):
    """What ends a step or a block that has begun."""

    lowest_soc: float
    highest_soc: float
    deadline_s: float

    def soc(self, direction: int) -> float:
        return self.highest_soc if direction == CHARGE else self.lowest_soc


class Walk:
    """Takes a sketch of the cell through steps and blocks, and sums them up in `outlook`."""

    def __init__(
        self, capabilities: BenchCapabilities, soc: float | None, step_budget: int
    ) -> None:
        self.outlook = Outlook()
        self.chamber_c = _ROOM_C
        self.measured_ah: dict[str, float] = {}
        self._capabilities = capabilities
        self._cell = Sketch(capabilities)
        self._soc = 0.5 if soc is None or math.isnan(soc) else soc
        self._step_budget = step_budget
        self._open: list[_Bounds] = []
        self._leave_to: int | None = None
        self._see(self._cell.rested_v(self._soc))

    def block(self, block: Block) -> None:
        before = self._soc
        self.enter(block)
        self.finish(block, 0, 1)
        self._measure(block, before)

    def enter(self, block: Block, moved_ah: float = 0.0, elapsed_s: float = 0.0) -> None:
        self._open.append(self._bounds(block, moved_ah, elapsed_s))

    def finish(self, block: Block, index: int, passes: int) -> None:
        """Go on from this item of this pass to the end of the block."""
        outlook, most_passes = self.outlook, self._passes(block)
        while True:
            before = (outlook.duration_s, outlook.charged_ah, outlook.discharged_ah)
            for item in block.items[index:]:
                if self._leave_to is None:
                    self.block(item) if isinstance(item, Block) else self.step(item)
            was_idle = index == 0 and outlook.duration_s == before[0]
            if self._leave_to is not None or passes >= most_passes or was_idle:
                break
            if index == 0 and passes > 1 and self._step_budget <= 0:
                self._repeat_the_last(block, before, most_passes - passes)
                break
            index, passes = 0, passes + 1
        self._open.pop()
        if self._leave_to == len(self._open):
            self._leave_to = None

    def step(self, step: Step, moved_ah: float = 0.0, elapsed_s: float = 0.0) -> None:
        self._step_budget -= 1
        if step.unless_cold and self._is_cold():
            return
        self.outlook.has_prompts |= bool(step.prompt)
        if step.soak:
            way_c = abs(step.soak.temperature_c - self.chamber_c)
            elapsed_s -= way_c * _CHAMBER_S_PER_C
            self.chamber_c = step.soak.temperature_c
        before = self._soc - moved_ah / self._capabilities.capacity_ah
        bounds = [*self._open, self._bounds(step, moved_ah, elapsed_s)]
        deadline_s, depth = min((each.deadline_s, depth) for depth, each in enumerate(bounds))
        left_s = max(0.0, deadline_s - self.outlook.duration_s)
        needed_s, end_depth = math.inf, len(self._open)
        if step.kind != "rest":
            needed_s, end_depth = self._drive(step, bounds, left_s)
        if needed_s < left_s:
            depth = end_depth
        elif left_s == math.inf:
            self.outlook.is_open, depth = True, len(self._open)
            needed_s = _WAIT_S + (window_s(step.settled_v_per_s) if step.settled_v_per_s else 0)
        self.outlook.duration_s += min(needed_s, left_s)
        if depth < len(self._open):
            self._leave_to = depth
        self._measure(step, before)

    def _measure(self, item: Step | Block, soc_before: float) -> None:
        if item.name and self._soc != soc_before:
            self.measured_ah[item.name] = (
                abs(self._soc - soc_before) * self._capabilities.capacity_ah
            )

    def _bounds(self, item: Step | Block, moved_ah: float, elapsed_s: float) -> _Bounds:
        capacity_ah = self._capabilities.capacity_ah
        start_soc = self._soc - moved_ah / capacity_ah
        span = expected_ah(item.amounts, self._capabilities, self.measured_ah) / capacity_ah
        deadline_s = self.outlook.duration_s + item.duration_s - elapsed_s
        return _Bounds(start_soc - span, start_soc + span, deadline_s)

    def _passes(self, block: Block) -> int:
        counts = [each.last for each in block.conditions if isinstance(each, Agreement)]
        is_open = block.may_end_unforeseen
        self.outlook.is_open |= is_open
        if is_open and block.has_no_count and block.duration_s == math.inf:
            counts.append(max(counts, default=1))
        return min(block.repeat, *counts) if counts else block.repeat

    def _drive(self, step: Step, bounds: list[_Bounds], left_s: float) -> tuple[float, int]:
        """Move the charge. Return the time to the nearest end but a time, and that end's depth."""
        capabilities, cell, own = self._capabilities, self._cell, len(self._open)
        direction = step.direction
        if not direction:
            direction = CHARGE if step.limits[0].cell_v > cell.rested_v(self._soc) else DISCHARGE
        most_a, nearest = capabilities.most_a(direction), min if direction == CHARGE else max
        if not most_a:
            return (0.0 if step.current_ends else math.inf), own
        peak_a = step.current_at(capabilities.nominal_v) or most_a
        if step.level_of and step.level_of.name in self.measured_ah:
            peak_a *= self.measured_ah[step.level_of.name] / capabilities.capacity_ah
        peak_a = min(peak_a, most_a)
        ends = self._ends(step, bounds, direction * peak_a)
        limit = next((v.cell_v for v in step.limits if v.direction == direction), None)
        if limit:
            last_a = max((end.high_a for end in step.current_ends), default=0.0)
            last_a = min(max(last_a, _LAST_C_RATE * capabilities.capacity_ah), peak_a)
            ends.append((cell.soc_at(limit, direction * last_a), own if step.current_ends else -1))
        end_soc, depth = min(ends, key=lambda end: (end[0] * direction, end[1] < 0, end[1]))
        mean_a = peak_a * (abs(step.cycle.mean_share) if step.cycle else 1.0)
        if step.cycle and not self._regenerates(step):
            mean_a += peak_a * step.cycle.mean_regeneration_share
        taper_soc = cell.soc_at(limit, direction * peak_a) if limit else end_soc
        spent_s = self._move(nearest(end_soc, taper_soc), direction * mean_a, left_s)
        for _ in range(_TAPER_SLICES if limit else 0):
            room_v = ((limit or 0.0) - cell.rested_v(self._soc)) * direction
            half_way = cell.soc_at((limit or 0.0) - direction * room_v / 2)
            target = nearest(end_soc, half_way)
            spent_s += self._move(target, direction * 0.72 * room_v / cell.ohm, left_s - spent_s)
        if step.cycle:
            self._turn_over(step, peak_a, spent_s)
        if spent_s > 0:
            cell_v = cell.rested_v(self._soc) + direction * peak_a * cell.ohm
            stops_v = [end.at.cell_v for end in step.voltage_ends if end.at.direction == direction]
            stops_v.append(limit or capabilities.trip_v(direction))
            self._see(nearest(cell_v, *stops_v))
        if depth < 0 and not limit and spent_s < left_s:
            self.outlook.is_open |= bool(step.thresholds or step.settled_v_per_s)
            self.outlook.trips = self.outlook.trips or step.text
            return spent_s, own
        return (math.inf if depth < 0 or spent_s >= left_s else spent_s), depth

    def _ends(self, step: Step, bounds: list[_Bounds], current_a: float) -> list[tuple[float, int]]:
        """Return the SoC of each, with the depth that it leaves; -1 for the bench's limit."""
        own, direction = len(self._open), CHARGE if current_a > 0 else DISCHARGE
        ends = [(each.soc(direction), depth) for depth, each in enumerate(bounds)]
        ends += [
            (self._cell.soc_at(end.at.cell_v, current_a), end.depth or own)
            for end in step.voltage_ends
            if end.at.direction == direction
        ]
        ends += [
            (each.value, each.depth or own)
            for each in step.thresholds
            if (each.quantity, each.direction) == ("soc", direction)
        ]
        if not step.is_limited:
            ends.append((self._cell.soc_at(self._capabilities.trip_v(direction), current_a), -1))
        return ends

    def _move(self, to_soc: float, current_a: float, most_s: float) -> float:
        """Return the time that it took."""
        capacity_ah = self._capabilities.capacity_ah
        if (to_soc - self._soc) * current_a <= 0:
            return 0.0 if current_a else most_s
        taken_s = min(most_s, 3600 * (to_soc - self._soc) * capacity_ah / current_a)
        self._pass_charge(max(current_a, 0) * taken_s / 3600, max(-current_a, 0) * taken_s / 3600)
        return taken_s

    def _regenerates(self, step: Step) -> bool:
        is_cold = step.direction == DISCHARGE and self._is_cold()
        return self._capabilities.most_a(-step.direction) > 0 and not is_cold

    def _is_cold(self) -> bool:
        soak_c = self.chamber_c if self._capabilities.chamber_range_c else None
        return self._capabilities.is_too_cold_to_charge(soak_c)

    def _turn_over(self, step: Step, peak_a: float, spent_s: float) -> None:
        """Count the charge that a cycle takes back, and gives again."""
        assert step.cycle
        if self._regenerates(step) and spent_s < math.inf:
            back_ah = peak_a * step.cycle.mean_regeneration_share * spent_s / 3600
            self._pass_charge(back_ah, back_ah)

    def _repeat_the_last(self, block: Block, before: tuple[float, ...], most: float) -> None:
        outlook, capabilities = self.outlook, self._capabilities
        now = (outlook.duration_s, outlook.charged_ah, outlook.discharged_ah)
        pass_s, in_ah, out_ah = (
            after - earlier for after, earlier in zip(now, before, strict=True)
        )
        to_an_end = to_the_edge = (min(each.deadline_s for each in self._open) - now[0]) / pass_s
        if abs(drift := (in_ah - out_ah) / capabilities.capacity_ah) > 1e-9:
            direction = CHARGE if drift > 0 else DISCHARGE
            to_the_edge = (float(drift > 0) - self._soc) / drift
            driving = (step for step in block.steps() if step.direction == direction)
            for step in islice(driving, STEPS_FOR_A_COUNTDOWN):
                for soc, depth in self._ends(
                    step, self._open, direction * capabilities.no_current_a
                ):
                    if 0 <= depth < len(self._open) and -0.2 < soc < 1.2:
                        to_an_end = min(to_an_end, (soc - self._soc) / drift)
        if block.has_no_count and to_an_end == math.inf:
            outlook.endless = outlook.endless or block
        most = max(min(most, to_an_end, to_the_edge), 0.0)
        outlook.duration_s += pass_s * most
        self._pass_charge(in_ah * most, out_ah * most)
        self._see(self._cell.rested_v(self._soc))

    def _pass_charge(self, in_ah: float, out_ah: float) -> None:
        self.outlook.charged_ah += in_ah
        self.outlook.discharged_ah += out_ah
        self._soc += (in_ah - out_ah) / self._capabilities.capacity_ah

    def _see(self, cell_v: float) -> None:
        outlook = self.outlook
        outlook.lowest_soc = min(outlook.lowest_soc, self._soc)
        outlook.highest_soc = max(outlook.highest_soc, self._soc)
        outlook.lowest_cell_v = min(outlook.lowest_cell_v, cell_v)
        outlook.highest_cell_v = max(outlook.highest_cell_v, cell_v)
