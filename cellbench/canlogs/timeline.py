"""Time that never goes back, from stamps that do."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import can

WRAP_S = 2**32 / 1e6  # many adapters count microseconds in 32 bits


class Moment(NamedTuple):
    frame: can.Message
    time_s: float  # since the first frame
    stamp_s: float  # the same instant on the log's own clock


class Timeline:
    """A step of up to `jitter_s` is ordinary disorder; a longer one needs an explanation."""

    def __init__(self, jitter_s: float) -> None:
        self.repairs: Counter[str] = Counter()
        self._jitter_s = jitter_s

    def follow(self, frames: Iterable[can.Message]) -> Iterator[Moment]:
        latest_s: float | None = None
        origin_s = time_s = 0.0
        for frame, following in pairwise(chain(frames, [None])):
            assert frame is not None
            stamp_s = frame.timestamp
            if latest_s is None:
                origin_s = latest_s = stamp_s
            step_s = stamp_s - latest_s
            if abs(step_s) <= self._jitter_s:
                if step_s < 0:
                    self.repairs["stepped back, and was held"] += 1
                    stamp_s = latest_s
            elif following and self._is_stray(stamp_s, latest_s, following.timestamp):
                self.repairs["was far from both its neighbours, and was replaced"] += 1
                stamp_s = latest_s
            elif step_s < 0 and 0 <= step_s + WRAP_S <= self._jitter_s:
                self.repairs[f"wrapped at {WRAP_S:.0f} s, and was carried on"] += 1
                origin_s -= WRAP_S
            elif step_s < 0:
                # Nobody knows how much time passed, so leave enough to count as a silence.
                self.repairs["started again, and was joined on after a silence"] += 1
                origin_s += step_s - 2 * self._jitter_s
            latest_s = stamp_s
            time_s = max(time_s, stamp_s - origin_s)  # a new origin is rounded
            yield Moment(frame, time_s, stamp_s)

    def _is_stray(self, stamp_s: float, before_s: float, after_s: float) -> bool:
        return abs(after_s - before_s) <= self._jitter_s < abs(after_s - stamp_s)
