"""A run that stops lets its chamber go back to idle. To go on, it must soak the battery again."""

from typing import NamedTuple

from cellbench.profiles.steps import Soak

_DRIFT_C = 2.0
_NOISE_C = 0.5
_BATTERY_DRIFT_C = 10.0  # its own current warms it


class LastSoak(NamedTuple):
    temperature_c: float
    band_c: float
    duration_s: float

    def is_lost(self, chamber_c: float | None, is_of_the_air: bool = True) -> bool:
        most_c = max(self.band_c + _NOISE_C, _DRIFT_C if is_of_the_air else _BATTERY_DRIFT_C)
        return chamber_c is not None and abs(chamber_c - self.temperature_c) > most_c


class Resoak:
    def __init__(self, last: LastSoak, now_s: float, is_manual: bool) -> None:
        self.began_s = now_s
        self.prompt = Soak(*last[:2]).prompt if is_manual else None  # until it is answered
        self.arrived_s: float | None = None
        self._last = last

    def is_over(self, now_s: float, chamber_c: float | None) -> bool:
        if self.arrived_s is None and Soak(*self._last[:2]).is_reached(chamber_c):
            self.arrived_s = now_s
        return self.arrived_s is not None and now_s - self.arrived_s >= self._last.duration_s
