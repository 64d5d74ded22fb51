"""Tells when a voltage has settled, in spite of noise and of a BMS's coarse steps."""

import statistics
from collections import deque

# The window is as long as the given rate takes to move a cell by one step of a usual BMS.
_RESOLUTION_V = 0.001
_SHORTEST_S = 20.0
_PARTS = 20


def window_s(v_per_s: float) -> float:
    return max(_SHORTEST_S, _RESOLUTION_V / v_per_s)


class Settling:
    """Fits a line to the means of the window's parts, so that its memory is bounded."""

    def __init__(self, v_per_s: float) -> None:
        self._v_per_s = v_per_s
        self._window_s = window_s(v_per_s)
        self._means: deque[tuple[float, float]] = deque()
        self._part_end_s: float | None = None
        self._sum_s = self._sum_v = 0.0
        self._count = 0

    def has_settled(self, time_s: float, cell_v: float) -> bool:
        if cell_v != cell_v:
            return False
        self._sum_s += time_s
        self._sum_v += cell_v
        self._count += 1
        if self._part_end_s is None:
            self._part_end_s = time_s + self._window_s / _PARTS
        if time_s < self._part_end_s:
            return False
        means = self._means
        means.append((self._sum_s / self._count, self._sum_v / self._count))
        self._sum_s = self._sum_v = 0.0
        self._count, self._part_end_s = 0, time_s + self._window_s / _PARTS
        while len(means) > 3 and means[-1][0] - means[1][0] >= self._window_s:
            means.popleft()
        if len(means) < 3 or means[-1][0] - means[0][0] < self._window_s:
            return False
        times_s, voltages_v = zip(*means, strict=True)
        return abs(statistics.linear_regression(times_s, voltages_v).slope) <= self._v_per_s
