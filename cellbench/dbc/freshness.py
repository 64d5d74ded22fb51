"""The age of each reading against its own time-out."""

import math

from cellbench.dbc.signal_map import SOC, SOC_LIFETIME_S, SignalMap


class Freshness:
    def __init__(self, signal_map: SignalMap, stale_s: float) -> None:
        slots = range(signal_map.first_spare)
        timeouts_s = {SOC: SOC_LIFETIME_S} | signal_map.timeouts_s
        self.seen_s = [-math.inf for _ in slots]
        self.timeouts_s = [timeouts_s.get(slot, stale_s) for slot in slots]
        self._required = [slot for slot in slots if slot in signal_map.labels and slot != SOC]
        # The reading that would lapse first, as last looked up. Until it might have, none has.
        self._first_seen_s, self._first_timeout_s = -math.inf, stale_s

    def is_fresh(self, slot: int, time_s: float) -> bool:
        return time_s - self.seen_s[slot] <= self.timeouts_s[slot]

    def unseen(self) -> list[int]:
        return [slot for slot in self._required if self.seen_s[slot] == -math.inf]

    def stalest(self, time_s: float) -> int | None:
        """Return the required slot that lapsed first, if any has."""
        if time_s - self._first_seen_s <= self._first_timeout_s or not self._required:
            return None
        seen_s, timeouts_s = self.seen_s, self.timeouts_s
        slot = min(self._required, key=lambda slot: seen_s[slot] + timeouts_s[slot])
        self._first_seen_s, self._first_timeout_s = seen_s[slot], timeouts_s[slot]
        return None if self.is_fresh(slot, time_s) else slot
