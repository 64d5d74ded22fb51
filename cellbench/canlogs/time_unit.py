"""The unit of time stamps in a file that does not state it."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import can

TICKS_PER_SECOND = {"us": 1e6, "ms": 1e3, "s": 1.0}
UNIT_NAMES = {"us": "microseconds", "ms": "milliseconds", "s": "seconds"}
FIRST_DATE_S, LAST_DATE_S = 1e9, 4e9  # Unix times from 2001 to 2096

# What a typical message's period can be. The range spans more than a factor of 1000, so some
# logs fit two units.
_SHORTEST_PERIOD_S, _LONGEST_PERIOD_S = 0.0005, 4.0
_FRAME_OVERHEAD_BITS = 47
_FASTEST_BITS_PER_S = 1e6


class TimeUnit(NamedTuple):
    symbol: str
    evidence: str


def settle_unit(frames: Sequence[can.Message], cycles_s: Mapping[int, float]) -> TimeUnit | None:
    """Judge by a log's first frames and the periods that a DBC gives. None means ambiguous."""
    stamps: dict[tuple[object, int], list[float]] = defaultdict(list)
    for frame in frames:
        stamps[frame.channel, frame.arbitration_id].append(frame.timestamp)
    periods = [
        (identifier, median(abs(later - earlier) for earlier, later in pairwise(times)))
        for (_, identifier), times in stamps.items()
        if len(times) > 1
    ]
    typical = median(period for _, period in periods) if periods else None
    ratios = [period / cycles_s[each] for each, period in periods if each in cycles_s]
    middle = abs(frames[len(frames) // 2].timestamp)
    has_fractions = any(frame.timestamp % 1 for frame in frames)
    units = {symbol: n for symbol, n in TICKS_PER_SECOND.items() if has_fractions or symbol != "s"}
    # A counter of microseconds since start-up passes for a date in milliseconds after 12 days,
    # so a date is the last resort.
    tests: dict[str, Callable[[float], object]] = {
        "the periods then match the DBC's": lambda n: ratios and 0.2 < median(ratios) / n < 5,
        "no other unit gives the messages likely periods": lambda n: (
            typical is not None and _SHORTEST_PERIOD_S <= typical / n <= _LONGEST_PERIOD_S
        ),
        "the frames would not otherwise fit on a bus": lambda n: _fits_on_a_bus(frames, n),
        "they are then dates": lambda n: FIRST_DATE_S < middle / n < LAST_DATE_S,
    }
    for evidence, passes in tests.items():
        units = {symbol: n for symbol, n in units.items() if passes(n)} or units
        if len(units) == 1:
            return TimeUnit(next(iter(units)), evidence)
    return None


def _fits_on_a_bus(frames: Sequence[can.Message], ticks_per_s: float) -> bool:
    if len(frames) < 50:  # a few frames may be one batch, stamped by the host
        return True
    bits: Counter[object] = Counter()
    for frame in frames:
        bits[frame.channel] += _FRAME_OVERHEAD_BITS + (0 if frame.is_fd else 8 * frame.dlc)
    stamps = [frame.timestamp for frame in frames]
    return max(bits.values()) <= _FASTEST_BITS_PER_S * (max(stamps) - min(stamps)) / ticks_per_s
