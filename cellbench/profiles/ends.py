"""Judges the ends of one step that depend on voltage and current."""

import math

from cellbench.profiles.envelope import Envelope
from cellbench.profiles.output import SETTLING_S, Output
from cellbench.profiles.steps import Reading, Step, VoltageEnd

_SMOOTHING_S = 1.0
_AT_LIMIT_V = 0.002
_NEAR_LIMIT_V = 0.1


class Ends:
    def __init__(self, step: Step, envelope: Envelope, output: Output, reading: Reading) -> None:
        self._step = step
        self._output = output
        self._settled_s = math.inf
        self._last_s = 0.0
        self._smooth_a: float | None = None
        # A voltage that was reached under a stronger current says nothing about this step, as
        # in a charge that goes on to the same voltage at a lower rate.
        wanted_a = 0.0
        if not step.cycle:
            wanted_a = step.direction * step.current_at(envelope.full_v * envelope.series)
            if step.unit != "A" and reading.mean_v > 0:
                wanted_a = step.direction * step.current_at(reading.mean_v * envelope.series)
        slack_a = 0.05 * abs(reading.current_a) + envelope.no_current_a
        self._prompt_ends = [
            end
            for end in step.voltage_ends
            if (reading.current_a - wanted_a) * end.at.direction < slack_a
            or not end.at.headroom_v(reading) <= 0
        ]

    def took_effect(self, now_s: float) -> None:
        self._settled_s = now_s + SETTLING_S

    def voltage_end(self, reading: Reading) -> VoltageEnd | None:
        settled = reading.time_s >= self._settled_s
        for end in self._step.voltage_ends if settled else self._prompt_ends:
            if end.at.headroom_v(reading) <= 0:
                return end
        return None

    def current_already_met(self, reading: Reading) -> bool:
        """Say whether the step is known to meet a current end before any power is on."""
        step, output = self._step, self._output
        if output.is_at_limit(reading, _AT_LIMIT_V):
            # Held where it is, the battery will take no more than it does now.
            most_a = max(0.0, reading.current_a * output.direction) * output.direction
            return self._meets(0.0) and self._meets(most_a)
        if step.limits or output.is_climbing or output.is_held_by_bms:
            return self._meets(0.0) and self._meets(output.direction * math.inf)
        return self._meets(output.setpoint.current_a)

    def current_met(self, reading: Reading) -> bool:
        if not self._step.current_ends or reading.time_s < self._settled_s:
            return False
        if self._smooth_a is None:
            self._smooth_a = reading.current_a
        else:
            weight = min(0.5, (reading.time_s - self._last_s) / _SMOOTHING_S)
            self._smooth_a += weight * (reading.current_a - self._smooth_a)
        self._last_s = reading.time_s
        # Far from its voltage, a hold whose current has gone is not complete: a lead is open.
        is_far = self._step.limits and not self._output.is_at_limit(reading, _NEAR_LIMIT_V)
        if self._output.is_climbing or (is_far and self._meets(0.0)):
            self._smooth_a = None
            return False
        return self._meets(self._smooth_a)

    def _meets(self, current_a: float) -> bool:
        return any(low_a <= current_a <= high_a for low_a, high_a in self._step.current_ends)
