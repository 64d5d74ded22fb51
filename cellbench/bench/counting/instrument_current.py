"""The instruments' current over time: it changes at each command, and readings give its level."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from cellbench.bench.counting.resolution import Resolution

_SAME_LEVEL = 0.02
_NEAR_LEVEL = 0.15
_STEADY = 0.005
_NEAR_VOLTAGE = 0.003
_RESPONSE_S = 0.3
_LONGEST_HISTORY = 1000  # commands between two samples


@dataclass
class _Level:
    since_s: float
    current_a: float
    limit_v: float | None = None  # until it is read, this voltage may be holding the current back


class InstrumentCurrent:
    """Times are the event loop's. `commanded_s` says when the last command went out."""

    def __init__(self, commanded_s: Callable[[], float], reading_period_s: float = 0.0) -> None:
        self.set_a = 0.0
        self.changed_s = -math.inf  # by more than a regulator's trim
        self.taken_s = -math.inf
        self._is_read = True
        self._drift_a = 0.0  # from one reading to the next, while a voltage may be held
        self.resolution = Resolution(start=0.0)
        self._commanded_s = commanded_s
        self._lag_s = _RESPONSE_S + reading_period_s
        self._levels = [_Level(-math.inf, 0.0)]
        self._limit_v: float | None = None
        self._before_a = 0.0
        self._due: tuple[float, float, float | None] | None = None

    @property
    def current_a(self) -> float:
        return self._levels[-1].current_a

    @property
    def is_steady(self) -> bool:
        """Say whether another sensor's reading can be compared with `current_a`."""
        allowed_a = _STEADY * abs(self.current_a) + self.resolution.likely * bool(self._drift_a)
        return self._is_read and not self._due and self._drift_a <= allowed_a

    @property
    def error_a(self) -> float:
        """A coarse reading that matches the setting has that as a second witness."""
        apart_a = abs(self.current_a - self.set_a)
        step_a = self.resolution.at_most if self._limit_v is None else self.resolution.likely
        return min(step_a / 2, apart_a) if apart_a == apart_a else 0.0

    def commanding(self, now_s: float, current_a: float, limit_v: float | None = None) -> None:
        self._due = now_s, current_a, limit_v

    def commanded(self) -> None:
        """The change came with the last command, and not with its read-back."""
        if self._due:
            (asked_s, current_a, limit_v), self._due = self._due, None
            self.change(max(asked_s, self._commanded_s()), current_a, limit_v)

    def change(self, time_s: float, current_a: float, limit_v: float | None = None) -> None:
        """NaN says that the instruments' state is unknown."""
        last, trim_a, self._due = self._levels[-1], current_a - self.set_a, None
        if abs(trim_a) <= _SAME_LEVEL * abs(current_a) and limit_v == self._limit_v:
            level = _Level(time_s, last.current_a + trim_a, last.limit_v)
        else:
            level = _Level(time_s, current_a, limit_v)
            self.changed_s, self._before_a, self._is_read = time_s, last.current_a, current_a == 0
            self._drift_a = 0.0
        self.set_a, self._limit_v = current_a, limit_v
        self._levels = [*self._levels[-_LONGEST_HISTORY:], level]

    def read(self, now_s: float, current_a: float) -> None:
        """Just after a change, a reading may still be of what went before."""
        if self._due or not abs(self.set_a) > 0:
            return
        if now_s < self.changed_s + self._lag_s:
            to_new_a, to_old_a = abs(current_a - self.set_a), abs(current_a - self._before_a)
            is_new = to_new_a < min(to_old_a, _NEAR_LEVEL * abs(self.set_a))
            is_limited = self._limit_v is not None and to_old_a > _SAME_LEVEL * abs(self.set_a)
            if not (is_new or is_limited):
                return
        self.resolution.see(current_a)
        level = self._levels[-1]
        self._drift_a = 0.0 if self._limit_v is None else abs(current_a - level.current_a)
        level.current_a, level.limit_v, self._is_read = current_a, None, True

    def take(
        self, to_s: float, voltage_v: float, otherwise_a: float, may_wait: bool
    ) -> list[tuple[float, float]]:
        """Return each level since the last call, as seconds and amperes.

        With `may_wait`, the time since a change was asked for is left until it has been made.
        """
        from_s = self.taken_s
        self.taken_s = to_s = max(
            from_s, min(to_s, self._due[0]) if self._due and may_wait else to_s
        )
        levels, self._levels = self._levels, self._levels[-1:]
        pieces = []
        for level in reversed(levels):
            start_s = min(max(from_s, level.since_s), to_s)
            limit_v, current_a = level.limit_v, level.current_a
            is_held = limit_v is not None and abs(voltage_v - limit_v) < _NEAR_VOLTAGE * limit_v
            is_unknown = is_held or current_a != current_a
            pieces.append((to_s - start_s, otherwise_a if is_unknown else current_a))
            to_s = start_s
        return pieces[::-1]
