"""A sensor's resolution in value and in time, as its readings show it."""

import math

_ROUNDING = 1e-9
_ENOUGH_CHANGES = 5
_SLOWEST_RENEWAL_S = 1.5  # a reading that stands for longer is taken to be steady


class Renewal:
    """A meter may repeat its reading. The shortest time between two changes bounds how long."""

    def __init__(self) -> None:
        self.at_most_s = _SLOWEST_RENEWAL_S
        self._last, self._changed_s = math.nan, -math.inf

    def see(self, time_s: float, value: float) -> None:
        if abs(value - self._last) > _ROUNDING:
            self.at_most_s, self._changed_s = min(self.at_most_s, time_s - self._changed_s), time_s
        self._last = value


class Resolution:
    """`at_most` is the smallest change so far, which a steady signal leaves far too large."""

    def __init__(self, declared: float = 0.0, start: float = math.nan) -> None:
        self.at_most = math.inf
        self._declared = declared
        self._last = start
        self._last_digit = 1.0
        self._changes = 0

    def see(self, value: float) -> None:
        if value == self._last or value != value:
            return
        change, self._last = abs(value - self._last), value
        if change > _ROUNDING:
            self._changes += 1
            self.at_most = max(self._declared, min(self.at_most, change))
        while abs(math.remainder(value, self._last_digit)) > _ROUNDING:
            self._last_digit /= 10

    @property
    def likely(self) -> float:
        """Until the readings have changed a few times, their last decimal place stands in."""
        if self._changes >= _ENOUGH_CHANGES:
            return self.at_most
        return max(self._declared, min(self.at_most, self._last_digit))
