"""A log cut into rests, loads and gaps, by its current alone: few logs number their steps."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellbench.logs import Floats, Log
from cellbench.models.gaps import fill_gaps

LONGEST_PULSE_S = 65.0
_QUIET_SHARE = 0.04  # of the peak current: the most that a rest may read

Kind = Literal["rest", "charge", "discharge", "gap"]
_KINDS: dict[int, Kind] = {0: "rest", 1: "charge", -1: "discharge", 2: "gap"}


class Stretch(NamedTuple):
    kind: Kind
    rows: slice
    duration_s: float


@dataclass(frozen=True, eq=False)
class PulseLog:
    """`current_a` is free of the sensor's offset, and `charge_ah` counts from the first row."""

    log: Log
    current_a: Floats
    charge_ah: Floats
    noise_a: float
    stretches: list[Stretch]


def follow(log: Log, notes: list[str]) -> PulseLog:
    size_a = abs(log.current_a)
    # One wild sample must not set the scale.
    peak_a = float(np.minimum(size_a[1:], size_a[:-1]).max(initial=0) or size_a.max())
    offset_a, noise_a = _reading_at_rest(log, peak_a)
    rest_a = min(max(5 * noise_a, 0.003 * peak_a), _QUIET_SHARE * peak_a)
    current_a = log.current_a - offset_a
    codes = (np.sign(current_a) * (abs(current_a) > rest_a)).astype(np.int8)
    for rows in _runs(codes):
        if codes[rows.start] and _is_blip(log, current_a, rows, rest_a):
            codes[rows] = 0
    current_a[codes == 0] = 0

    interval_s = log.interval_s
    flowing_s = interval_s.copy()
    for rows in _runs(codes):
        if codes[rows.start] and rows.stop - rows.start > 2:
            # After a sparse rest, the first row of a load does not speak for its whole interval.
            longest_s = interval_s[rows][1:].max()
            if flowing_s[rows.start] > 2 * longest_s:
                flowing_s[rows.start] = longest_s
    mean_a = current_a * np.divide(
        flowing_s, interval_s, out=np.ones_like(interval_s), where=interval_s > 0
    )
    least_ah = 0.002 * float(np.ptp(np.cumsum(mean_a * interval_s))) / 3600
    in_gap = fill_gaps(log, mean_a, least_ah, notes)
    moved_ah = mean_a * interval_s / 3600
    codes[in_gap & (abs(moved_ah) > least_ah)] = 2

    stretches = [
        Stretch(_KINDS[int(codes[rows.start])], part, float(flowing_s[part].sum()))
        for rows in _runs(codes)
        for part in _parts(log, current_a, rows)
    ]
    return PulseLog(log, current_a, np.cumsum(moved_ah), noise_a, stretches)


def _runs(codes: NDArray[np.int8] | NDArray[np.bool_]) -> list[slice]:
    edges = [0, *(np.flatnonzero(np.diff(codes)) + 1).tolist(), len(codes)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def _reading_at_rest(log: Log, peak_a: float) -> tuple[float, float]:
    """Return the sensor's offset and noise.

    They come from the ends of quiet spells that a load follows: elsewhere a small current may be
    a slow discharge or part of a drive cycle.
    """
    quiet = abs(log.current_a) < _QUIET_SHARE * peak_a
    endings = []
    for rows in _runs(quiet)[:-1]:
        time_s = log.time_s[rows]
        if quiet[rows.start] and len(time_s) > 3 and time_s[-1] - time_s[0] >= 30:
            endings.append(log.current_a[rows][len(time_s) // 2 : -1][-200:])
    endings = [ending for ending in endings if len(ending) > 1]
    if not endings:
        return 0.0, 0.0
    offset_a = np.median([ending.mean() for ending in endings])
    noise_a = np.median([np.diff(ending).std() for ending in endings]) / np.sqrt(2)
    # A cycler's last digit flickers at rest, and says nothing of its readings under load.
    return float(offset_a) if abs(offset_a) > 0.0005 * peak_a else 0.0, float(noise_a)


def _is_blip(log: Log, current_a: Floats, rows: slice, rest_a: float) -> bool:
    """Noise that crossed the threshold, or a wild sample that the voltage knows nothing of."""
    if rows.stop - rows.start > 3:
        return False
    around_v = log.voltage_v[max(rows.start - 1, 0) : rows.stop + 1]
    is_unanswered = np.ptp(around_v) < 0.002 * abs(around_v[0])
    return bool(abs(current_a[rows]).max() < 2 * rest_a or (len(around_v) == 3 and is_unanswered))


def _parts(log: Log, current_a: Floats, rows: slice) -> list[slice]:
    """Split off a pulse that runs straight into a gentler load.

    That is the second level of a two-level pulse, or the way to the next pulse set.
    """
    size_a = abs(current_a[rows])
    elapsed_s = log.time_s[rows] - log.time_s[rows.start]
    if len(size_a) < 8 or elapsed_s[-1] < 2 or not size_a[0]:
        return [rows]
    early_a = size_a[: int(elapsed_s.searchsorted(LONGEST_PULSE_S)) + 1]
    is_high = early_a > 0.88 * np.minimum(early_a[1:], early_a[:-1]).max(initial=0)
    edge = int(np.flatnonzero(is_high).max(initial=0)) + 1
    if not (3 <= edge <= len(size_a) - 4 and 1 < elapsed_s[edge - 1] < LONGEST_PULSE_S):
        return [rows]
    pulse_a, after_a = np.median(size_a[:edge]), size_a[edge + 1 :]
    gentler_a = np.median(after_a[: len(after_a) // 4 + 1])
    is_step = size_a[edge - 2] > 0.9 * pulse_a and pulse_a > 1.2 * gentler_a
    # It may give way to a voltage limit, but it never comes back.
    is_gentle = np.quantile(after_a - np.minimum.accumulate(after_a), 0.9) < 0.1 * gentler_a
    # A pulse that is held at a limit gives way too, but its voltage does not recover.
    rise_v = np.sign(current_a[rows.start]) * log.voltage_v[rows][edge - 3 : edge + 4]
    rise_v = rise_v[np.isfinite(rise_v)]
    rested_v = np.sign(current_a[rows.start]) * log.voltage_v[max(rows.start - 3, 0)]
    recovers = len(rise_v) > 1 and rise_v.max() - rise_v[-1] > 0.03 * abs(rise_v.max() - rested_v)
    is_steady = np.quantile(abs(after_a - gentler_a), 0.9) <= 0.05 * gentler_a
    is_long = elapsed_s[-1] > LONGEST_PULSE_S
    if not is_step or not ((is_gentle and recovers) or (is_steady and is_long)):
        return [rows]
    return [slice(rows.start, rows.start + edge), slice(rows.start + edge, rows.stop)]
