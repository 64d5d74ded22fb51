"""A rough forecast of durations, for progress bars. No step ever ends on it."""

import math
from itertools import pairwise

from cellbench.profiles.envelope import CHARGE, Envelope
from cellbench.profiles.position import Position
from cellbench.profiles.steps import Block, Step

# SoC against the way from empty_v to full_v, for a typical lithium-ion cell.
_SOC_CURVE = ((0.0, 0.0), (0.45, 0.05), (0.6, 0.2), (0.72, 0.5), (1.0, 1.0))
_TAPER_SOC = 0.1
_TAPER_C_RATE = 0.2
_WAIT_S = 600.0
# Past this many steps, the remaining passes of a block are taken to be like its last.
_STEPS_WORKED_OUT = 300


def guess_soc(envelope: Envelope, cell_v: float) -> float | None:
    if math.isnan(cell_v):
        return None
    way = max(0.0, (cell_v - envelope.empty_v) / (envelope.full_v - envelope.empty_v))
    for (way_0, soc_0), (way_1, soc_1) in pairwise(_SOC_CURVE):
        if way <= way_1:
            return soc_0 + (soc_1 - soc_0) * (way - way_0) / (way_1 - way_0)
    return 1.0


class Forecast:
    """Walks through a plan once, counting charge."""

    def __init__(self, envelope: Envelope, soc: float | None) -> None:
        self._envelope = envelope
        self._soc = 0.5 if soc is None or math.isnan(soc) else min(max(soc, 0.0), 1.0)
        self._steps_seen = 0
        # For each open block: the SoC at which it began, and how far it may move.
        self._open: list[tuple[float, float]] = []
        self._leave_to: int | None = None

    def whole_s(self, block: Block) -> float:
        self._open.append((self._soc, block.charge_ah / self._envelope.capacity_ah))
        return self._finish_block_s(block, 0, block.repeat - 1)

    def step_s(self, position: Position, net_ah: float, elapsed_s: float, moved_ah: float) -> float:
        """Return the time left in the step at `position`, which has begun."""
        capacity_ah = self._envelope.capacity_ah
        self._open = [
            (self._soc - (net_ah - place.start_ah) / capacity_ah, block.charge_ah / capacity_ah)
            for block, place in zip(position.blocks, position.places, strict=True)
        ]
        return self._step_s(position.step, elapsed_s, moved_ah)

    def after_step_s(self, position: Position) -> float:
        """Go on from `step_s` to the end of the plan."""
        return sum(
            self._finish_block_s(block, place.index + 1, block.repeat - place.passes_done - 1)
            for block, place in zip(position.blocks[::-1], position.places[::-1], strict=True)
        )

    def _finish_block_s(self, block: Block, index: int, more_passes: int) -> float:
        last_s = total_s = self._pass_s(block, index)
        last_was_whole = index == 0
        while more_passes and self._leave_to is None:
            if last_was_whole and self._steps_seen > _STEPS_WORKED_OUT:
                total_s += last_s * more_passes
                break
            last_s, last_was_whole = self._pass_s(block, 0), True
            total_s += last_s
            more_passes -= 1
        self._open.pop()
        if self._leave_to == len(self._open):
            self._leave_to = None
        return total_s

    def _pass_s(self, block: Block, index: int) -> float:
        total_s = 0.0
        for item in block.items[index:]:
            if self._leave_to is not None:
                break
            total_s += self.whole_s(item) if isinstance(item, Block) else self._step_s(item)
        return total_s

    def _step_s(self, step: Step, elapsed_s: float = 0.0, moved_ah: float = 0.0) -> float:
        self._steps_seen += 1
        envelope = self._envelope
        left_s = max(0.0, step.duration_s - elapsed_s)
        if step.kind == "rest":
            return left_s if left_s < math.inf else _WAIT_S
        direction = step.direction or (CHARGE if self._way_to(step.limits[0].cell_v) > 0 else -1)
        current_a = step.current_at((envelope.full_v + envelope.empty_v) / 2 * envelope.series)
        if step.cycle:
            current_a *= abs(step.cycle.mean_share)
        soc_per_s = (current_a / envelope.capacity_ah or _TAPER_C_RATE) / 3600

        # Each end: the SoC that can be moved before it, and the depth of the block that it ends.
        own = len(self._open)
        ends = [((step.charge_ah - abs(moved_ah)) / envelope.capacity_ah, own)]
        ends += [
            (span - (self._soc - start) * direction, depth)
            for depth, (start, span) in enumerate(self._open)
        ]
        taper = _TAPER_SOC if direction == CHARGE else 0.0
        for at, depth in step.voltage_ends:
            if at.direction == direction:
                ends.append((self._way_to(at.cell_v) * direction - taper, depth or own))
        limit = next((v for v in step.limits if v.direction == direction), None)
        to_limit = max(0.0, self._way_to(limit.cell_v) * direction) if limit else math.inf
        if step.current_ends:
            ends.append((to_limit, own))
        room, depth = min(ends)
        room = min(max(room, 0.0), 1.0)
        needed_s = room / soc_per_s
        if step.current_ends and limit:
            needed_s += min(room, taper) * max(0.0, 3600 / _TAPER_C_RATE - 1 / soc_per_s)
        if left_s <= needed_s or (room == 1.0 and left_s < math.inf):
            needed_s = left_s
        elif depth < own:
            self._leave_to = depth
        moved = min(room, needed_s * soc_per_s, to_limit)
        self._soc = min(max(self._soc + moved * direction, 0.0), 1.0)
        return needed_s

    def _way_to(self, cell_v: float) -> float:
        return (guess_soc(self._envelope, cell_v) or 0.0) - self._soc
