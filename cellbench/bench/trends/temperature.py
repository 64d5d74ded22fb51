"""A temperature that rises too fast, and one that does not move when it should."""

import math
from collections import deque

from cellbench.bench.trends.check import Check, Range, Subject, Window, ranges_of

_MINUTE_S = 60.0
_NOISE_K = 0.1
_HEATING_S = 600.0
_SLACK = 0.25  # heating, in C-rate squared, that may leave a good sensor unmoved


class TemperatureRise(Check):
    """The rise over the last minute. Warming up to a chamber's air does not count."""

    def restart(self) -> None:
        self._history: deque[tuple[float, list[Range]]] = deque()

    def judge(self, window: Window) -> str | None:
        history = self._history
        if not history:  # or a jump within the first window would hide in its range
            first = ranges_of(each.temperatures_c for each in window.samples[:2])
            history.append((window.start_s, first))
        history.append((window.end_s, window.temperatures_c))
        while len(history) > 1 and window.start_s - history[1][0] >= _MINUTE_S:
            history.popleft()
        then_s, thens_c = history[0]
        seconds = window.start_s - then_s
        airs_c = [each.chamber_c for each in window.samples if each.chamber_c is not None]
        air_c = max(airs_c, default=-math.inf)
        for index, (then_c, now_c) in enumerate(zip(thens_c, window.temperatures_c, strict=False)):
            rise_k = now_c.low - max(then_c.high, air_c)
            if self.exceeds(rise_k * _MINUTE_S / max(seconds, _MINUTE_S)):
                return (
                    f"{_name(index, window, self.subject)} has risen from {then_c.high:.1f} to "
                    f"{now_c.low:.1f} degC within {max(seconds, _MINUTE_S):.0f} s: "
                    "the battery may be running away"
                )
        return None


class TemperatureUnchanged(Check):
    """How much more the battery has been heated than when each sensor last moved.

    Heat goes with the square of the current, and is given as seconds at 1C. A steady load ends
    in a steady temperature, so only heating above that at the sensor's last move counts.
    """

    def restart(self) -> None:
        self._stood: list[tuple[Range, float]] = []  # each sensor's reading, and the heating then

    def judge(self, window: Window) -> str | None:
        memory, readings_c = self.memory, window.temperatures_c
        heating = (math.hypot(*window.currents_a) / self.subject.capacity_ah) ** 2
        heating /= len(window.currents_a)
        if not (readings_c and math.isfinite(heating)):
            return None
        recent = memory.recent_heating = window.approach(memory.recent_heating, heating, _HEATING_S)
        if len(memory.unanswered_s) != len(readings_c):
            memory.unanswered_s = [0.0] * len(readings_c)
        if len(self._stood) != len(readings_c):
            self._stood = [(each, recent) for each in readings_c]
        problem = None
        for index, (now_c, (stood_c, usual)) in enumerate(
            zip(readings_c, self._stood, strict=True)
        ):
            if abs(now_c.above(stood_c)) > _NOISE_K or math.isnan(now_c.low + stood_c.low):
                self._stood[index], memory.unanswered_s[index] = (now_c, recent), 0.0
                continue
            self._stood[index] = stood_c, min(usual, recent)
            excess = (heating - (1 + _SLACK) * usual - _SLACK) / (1 - _SLACK)
            seconds = max(0.0, memory.unanswered_s[index] + excess * window.seconds)
            memory.unanswered_s[index] = seconds
            if excess > 0 and self.exceeds(seconds):
                problem = problem or (
                    f"{_name(index, window, self.subject)} has stayed at {now_c.low:.1f} degC "
                    "through as much "
                    f"heat as {seconds:.0f} s at 1C gives: its sensor may be stuck, or off the cell"
                )
        return problem


def _name(index: int, window: Window, subject: Subject) -> str:
    if name := "".join(subject.temperature_names[index : index + 1]):
        return f"the temperature of '{name}'"
    return "the temperature" if len(window.temperatures_c) == 1 else f"temperature {index + 1}"
