"""Judges the end conditions of one step, and those of the blocks around it."""

import math
from typing import NamedTuple

from cellbench.profiles.bench_capabilities import BenchCapabilities
from cellbench.profiles.execution.meters import Meters
from cellbench.profiles.execution.step_setpoint import StepSetpoint
from cellbench.profiles.execution.taper import Moment, Taper
from cellbench.profiles.settling import Settling
from cellbench.profiles.steps import CellReading, CurrentEnd, Step

_SMOOTHING_S = 1.0
_REGULATED_SMOOTHING_S = 10.0
_AT_LIMIT_V = 0.002
_NEAR_LIMIT_V = 0.1
# On a flat curve, one noisy sample would end a step many seconds early.
_CLEARLY_PAST_V = 0.004
_STAYS_PAST_S = 0.35
_ROOM_TO_WAIT_V = 0.02
_FASTEST_V_PER_S = 0.1  # just after a change of current


class Ending(NamedTuple):
    """`on` is time, voltage, current, amount, threshold, slope or cold. See also VoltageEnd."""

    depth: int
    on: str
    text: str = ""
    bounds: str = ""
    completes_step: bool = False  # the step's own end condition was met at the same moment


class Allowance(NamedTuple):
    """An amount, as the range in which its meter may move."""

    unit: str
    low: float
    high: float
    ending: Ending


class EndConditions:
    """`depth` is the step's own. `allowances` come outermost first."""

    def __init__(
        self,
        step: Step,
        depth: int,
        allowances: list[Allowance],
        capabilities: BenchCapabilities,
        output: StepSetpoint,
        reading: CellReading,
    ) -> None:
        self.needs_soc = any(each.quantity == "soc" for each in step.thresholds)
        self.vanished_a = 0.0  # the current that a hold has lost for good, with no taper
        self._taper = Taper(capabilities.no_current_a) if step.limits and not step.cycle else None
        self._step = step
        self._depth = depth
        self._capabilities = capabilities
        self._allowances = allowances
        self._output = output
        self._settled_s = math.inf
        self._last_s = 0.0
        self._past_since_s = math.inf
        self._seen_s = reading.time_s
        self._smooth_a: float | None = None
        self._settling = Settling(step.settled_v_per_s) if step.settled_v_per_s else None
        # A voltage that was reached under a stronger current says nothing about this step, as
        # in a charge that goes on to the same voltage at a lower rate.
        wanted_a = 0.0
        if not step.cycle:
            wanted_a = step.direction * step.current_at(capabilities.full_v * capabilities.series)
            if step.unit != "A" and reading.mean_v > 0:
                wanted_a = step.direction * step.current_at(reading.mean_v * capabilities.series)
        slack_a = 0.05 * abs(reading.current_a) + capabilities.no_current_a
        self._prompt_ends = [
            end
            for end in step.voltage_ends
            if (reading.current_a - wanted_a) * end.at.direction < slack_a
            or not end.at.headroom_v(reading) <= 0
        ]

    def took_effect(self, now_s: float) -> None:
        self._settled_s = now_s + self._capabilities.settling_s

    def already_met(self, reading: CellReading, meters: Meters) -> Ending | None:
        """Return an end condition that the step is known to meet before any power is on."""
        return self._reached(reading, meters) or self._on_current(self._foreseen_end(reading))

    def met(self, reading: CellReading, meters: Meters) -> Ending | None:
        ending = self._reached(reading, meters)
        self._seen_s = reading.time_s
        if ending or reading.time_s < self._settled_s:
            return ending
        if self._is_current_away(reading):
            return None
        if self._settling and self._settling.has_settled(reading.time_s, reading.mean_v):
            return Ending(self._depth, "slope")
        is_current_settled = reading.time_s >= self._settled_s + self._capabilities.filter_lag_s
        if self._step.current_ends and is_current_settled:
            return self._on_current(self._current_end(reading))
        return None

    def _is_current_away(self, reading: CellReading) -> bool:
        if not (taper := self._taper):
            return False
        output = self._output
        flowing_a = reading.best_a * output.direction
        moment = Moment(reading.time_s, flowing_a, output.headroom_v(reading))
        would_end = self._end_at(reading.best_a) is not None
        if taper.has_vanished(moment, abs(output.setpoint.current_a), would_end):
            self.vanished_a = taper.lost_a
        return taper.lost_a > 0

    def _reached(self, reading: CellReading, meters: Meters) -> Ending | None:
        """Of several, the one that leaves the most blocks; a bound only if no other does."""
        step, own, met = self._step, self._depth, []
        for end in step.voltage_ends if reading.time_s >= self._settled_s else self._prompt_ends:
            if end.at.headroom_v(reading) <= 0:
                met.append(Ending(end.depth or own, "voltage", end.at.text, end.bounds))
        self._past_since_s = min(self._past_since_s, reading.time_s) if met else math.inf
        if met and self._may_be_noise(reading):
            met.clear()
        for threshold in step.thresholds:
            if threshold.is_met(reading):
                met.append(Ending(threshold.depth or own, "threshold", threshold.text))
        for unit, low, high, ending in self._allowances:
            if not low < (meters.net_ah if unit == "Ah" else meters.net_wh) < high:
                met.append(ending)
        if not met:
            return None
        widest = min(met, key=lambda ending: (ending.depth, ending.bounds))
        return widest._replace(completes_step=any(ending.depth == own for ending in met))

    def _may_be_noise(self, reading: CellReading) -> bool:
        capabilities = self._capabilities
        past_v = -min(end.at.headroom_v(reading) for end in self._step.voltage_ends)
        to_trip_v = min(
            capabilities.cell_max_v - reading.highest_v, reading.lowest_v - capabilities.cell_min_v
        )
        if not reading.is_confirmed:  # wait for the next, unless that could be past the limit
            return to_trip_v > _FASTEST_V_PER_S * min(1.0, reading.time_s - self._seen_s)
        is_brief = reading.time_s - self._past_since_s < _STAYS_PAST_S
        is_safe = reading.time_s >= self._settled_s and to_trip_v > _ROOM_TO_WAIT_V
        return is_safe and is_brief and past_v < _CLEARLY_PAST_V

    def _on_current(self, end: CurrentEnd | None) -> Ending | None:
        return end and Ending(self._depth, "current", "the end of its taper", end.bounds)

    def _foreseen_end(self, reading: CellReading) -> CurrentEnd | None:
        step, output = self._step, self._output
        if output.is_at_limit(reading, _AT_LIMIT_V):
            # Held where it is, the battery will take no more than it does now.
            most_a = max(0.0, reading.current_a * output.direction) * output.direction
            return self._end_at(0.0) and self._end_at(most_a)
        if step.limits or output.is_climbing or output.is_held_by_bms:
            return self._end_at(0.0) and self._end_at(output.direction * math.inf)
        return self._end_at(output.setpoint.current_a)

    def _current_end(self, reading: CellReading) -> CurrentEnd | None:
        if self._smooth_a is None:
            self._smooth_a = reading.best_a
        else:
            smoothing_s = _SMOOTHING_S
            if self._output.is_held_by_regulator:  # a dip must not end it, nor a quick taper wait
                smoothing_s += min(_REGULATED_SMOOTHING_S, (reading.time_s - self._settled_s) / 20)
            weight = min(0.5, (reading.time_s - self._last_s) / smoothing_s)
            self._smooth_a += weight * (reading.best_a - self._smooth_a)
        self._last_s = reading.time_s
        # Far from its voltage, a hold whose current has gone is not complete: a lead is open.
        is_far = self._step.limits and not self._output.is_at_limit(reading, _NEAR_LIMIT_V)
        if self._output.is_climbing or (is_far and self._end_at(0.0)):
            self._smooth_a = None
            return None
        return self._end_at(self._smooth_a)

    def _end_at(self, current_a: float) -> CurrentEnd | None:
        ends = self._step.current_ends
        return next((end for end in ends if end.low_a <= current_a <= end.high_a), None)
