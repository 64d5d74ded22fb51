"""Keeps a single bad reading from the sequencer. Safety and the record still see every one.

A reading passes at once if it continues the last ones, or if a change of current explains it. Any
other is replaced by the median of the last three, so a true jump passes with its second reading.
"""

import math
from collections import deque
from itertools import pairwise

from cellbench.profiles.bench_capabilities import BenchCapabilities
from cellbench.profiles.execution.resistance import Resistance
from cellbench.profiles.steps import CellReading
from cellbench.sample import Counted, Sample

_NOISE_V = 0.004
_NOISE_C = 0.3
_NOISE_SOC = 0.001
_STEEPENING = 3.0  # how much faster than before a reading may move
_RESISTANCE_ERROR = 2.0
_GAIN_ERROR = 1.1
_RECURRING = 20  # samples; outliers that come as often as this are a coarse sensor's steps
_FORGOTTEN_S = 35.0  # more than any stale_s
_ROUNDING_S = 1e-4


class _Channel:
    """The last readings of one quantity, each with the current that went with it."""

    def __init__(self, noise: float, excess: float = 1.0) -> None:
        """`excess` is how many times its expected effect a change of current may have."""
        self.value = math.nan
        self.is_replaced = False
        self.is_lone = False  # no other reading speaks for it
        self.is_a_step = False  # only a change of current does
        self.has_missed_a_step = False
        self._noise = noise
        self._excess = excess
        self._last: deque[tuple[float, float]] = deque(maxlen=3)
        self._read_s = -math.inf

    def take(
        self,
        value: float,
        read_s: float,
        current_a: float = 0.0,
        span_a: tuple[float, float] = (0.0, 0.0),
        per_a: float = 0.0,
    ) -> float:
        """The current may by now be anywhere in `span_a`, which moves the reading by `per_a`."""
        last = self._last
        if last and value == last[-1][0] and read_s <= self._read_s + _ROUNDING_S:
            return self.value  # a slow channel's reading, seen again
        was_blind = self._read_s > -math.inf and self.value != self.value
        self.value, self._read_s, follows_step = value, read_s, self.is_a_step
        self.is_replaced = self.is_lone = self.is_a_step = self.has_missed_a_step = False
        if value != value:
            last.clear()
            return value
        if not last:
            self.is_lone = was_blind
        elif abs(value - last[-1][0]) > self._noise:
            self._judge(value, current_a, span_a, per_a, follows_step)
        last.append((value, current_a))
        return self.value

    def _judge(
        self,
        value: float,
        current_a: float,
        span_a: tuple[float, float],
        per_a: float,
        follows_step: bool,
    ) -> None:
        values = [each for each, _ in self._last]
        change = value - values[-1]
        # While a regulator moves the current, the trend shows only without that effect.
        unloaded = [each - per_a * then_a for each, then_a in (*self._last, (value, current_a))]
        if self._follows_trend([*values, value]) or self._follows_trend(unloaded):
            return
        moved, per_a = per_a * abs(current_a - self._last[-1][1]), self._excess * per_a
        # A step may show over two readings, but does not turn back.
        turns_back = follows_step and change * (values[-1] - values[-2:][0]) < 0
        for before, then_a in list(self._last)[-1 if turns_back else -2 :]:
            low, high = min(0.0, span_a[0] - then_a), max(0.0, span_a[1] - then_a)
            if per_a * low - self._noise <= value - before <= per_a * high + self._noise:
                is_larger = abs(change) > abs(values[-1] - values[-2:][0])
                self.is_a_step = is_larger and abs(value - before) > self._noise
                return
        if follows_step:  # the reading before the step says nothing now
            self.value, self.is_lone = values[-1], True
        else:
            self.value, self.is_lone = (
                sorted((value, values[-1], values[-2:][0]))[1],
                len(values) < 2,
            )
        self.is_replaced = self.value != value
        self.has_missed_a_step = self.is_replaced and moved > self._noise

    def _follows_trend(self, values: list[float]) -> bool:
        *earlier, change = (after - before for before, after in pairwise(values))
        trend = sorted((0.0, *earlier))[1] if len(earlier) == 2 else 0.0
        return change * trend > 0 and abs(change) <= self._noise + _STEEPENING * abs(trend)


class OutlierFilter:
    """Turns samples into the sequencer's readings. It needs every sample, also between steps."""

    def __init__(self, capabilities: BenchCapabilities) -> None:
        self.bms_soc: float | None = None
        self.chamber_c: float | None = None
        self.may_regulate = True  # the voltages go with the current
        self._series = capabilities.series
        self._noise_a = 2 * capabilities.no_current_a
        self._lag_s = capabilities.settling_s + capabilities.filter_lag_s
        self._asked_a = self._counted_a = 0.0
        self._expected: list[tuple[float, float]] = []  # currents that may yet show, until when
        self._last_s = -math.inf
        self._forget()

    def _forget(self) -> None:
        self._current = _Channel(self._noise_a, _GAIN_ERROR)
        self._voltages = [_Channel(_NOISE_V, _RESISTANCE_ERROR) for _ in range(3)]
        self._coldest, self._hottest, self._chamber = (_Channel(_NOISE_C) for _ in range(3))
        self._soc, self._bms_soc = _Channel(_NOISE_SOC), _Channel(_NOISE_SOC)
        self._since_outlier, self._outlier_a = math.inf, 0.0

    def expect(self, current_a: float, again: bool = False) -> None:
        """Take the current that is asked for."""
        if again or current_a != self._asked_a:
            self._asked_a = current_a
            self._expected.append((current_a, math.inf))

    def read(self, sample: Sample, soc: float | None, resistance: Resistance) -> CellReading:
        now_s, ages_s = sample.time_s, sample.ages_s
        if now_s - self._last_s > _FORGOTTEN_S:
            self._forget()
            self._expected = [(self._asked_a, math.inf)] if self._asked_a else []
        self._last_s = now_s
        current_a, span_a = self._read_current(sample)
        step = current_a, span_a, resistance.likely_ohm
        mean, lowest, highest = self._voltages
        lowest_v, highest_v = sample.cell_range_v(self._series)
        mean.take(sample.voltage_v / self._series, now_s - ages_s.voltage, *step)
        lowest.take(lowest_v, now_s - ages_s.lowest_cell, *step)
        highest.take(highest_v, now_s - ages_s.highest_cell, *step)
        is_lone = mean.is_lone or lowest.is_lone or highest.is_lone
        if not resistance.known:  # then the size of a step is only a guess
            is_lone = is_lone or mean.is_a_step or lowest.is_a_step or highest.is_a_step
        self.may_regulate = not (
            mean.has_missed_a_step or lowest.has_missed_a_step or highest.has_missed_a_step
        )
        if (bms_soc := sample.bms_soc) is not None:
            bms_soc = self._bms_soc.take(bms_soc, now_s - ages_s.bms_soc)
        if (chamber_c := sample.chamber_c) is not None:
            chamber_c = self._chamber.take(chamber_c, now_s - ages_s.chamber)
        self.bms_soc, self.chamber_c = bms_soc, chamber_c
        temperatures_c = sample.temperatures_c or (math.nan,)
        return CellReading(
            now_s,
            current_a,
            mean.value,
            lowest.value,
            highest.value,
            sample.charge_limit_a,
            sample.discharge_limit_a,
            self._coldest.take(min(temperatures_c), now_s - ages_s.coldest),
            self._hottest.take(max(temperatures_c), now_s - ages_s.hottest),
            self._soc.take(math.nan if soc is None else soc, now_s),
            is_confirmed=not is_lone,
            counted=sample.counted,
        )

    def counted(self, sample: Sample) -> Sample:
        """Return the last sample with the current to count by, which a median would bias."""
        counted = sample.counted or Counted("", sample.current_a)
        if self._counted_a == sample.current_a or counted.flow:
            return sample
        return sample._replace(counted=counted._replace(current_a=self._counted_a))

    def _read_current(self, sample: Sample) -> tuple[float, tuple[float, float]]:
        """Return it, and the span of it and of what was asked for and has yet to show."""
        now_s, read_a, current = sample.time_s, sample.current_a, self._current
        read_s, asked_a = now_s - sample.ages_s.current, self._asked_a
        if self._expected:
            due_s = now_s + self._lag_s
            self._expected = [(a, min(s, due_s)) for a, s in self._expected if s >= now_s]
        if expected_a := [each_a for each_a, _ in self._expected]:
            span_a = min(expected_a), max(expected_a)
            current_a = current.take(read_a, read_s, read_a, span_a, 1.0)
            span_a = min(span_a[0], current_a), max(span_a[1], current_a)
            if abs(current_a - asked_a) <= self._noise_a:
                self._expected.clear()
        else:
            current_a = current.take(read_a, read_s, read_a)
            span_a = current_a, current_a
        self._since_outlier += 1
        size_a = abs(read_a - current_a)
        recurs = self._since_outlier <= _RECURRING and size_a <= 2 * self._outlier_a
        self._counted_a = read_a if recurs else current_a
        if current.is_replaced:
            self._since_outlier, self._outlier_a = 0.0, size_a
        return current_a, span_a
