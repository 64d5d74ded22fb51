"""What the BMS and a shunt read beside the instruments, while the current is steady."""

import math

from cellbench.bench.counting.instrument_current import InstrumentCurrent
from cellbench.bench.counting.resolution import Resolution
from cellbench.profiles import BenchCapabilities
from cellbench.sample import Channel

_AGREEMENT = 0.01
_AGREEMENT_AT_WORST = 0.03  # at a current so small that a usual offset is more than the above
_OUTVOTED = 4  # times as far from the other two as they are from each other
_BMS_DELAY_S = 0.25
_FILTER_SETTLING = 2  # times the lag that the sequencer allows
_FIRST_WINDOW_S, _WINDOW_S, _FEWEST_SAMPLES = 0.35, 2.0, 3
_STANDARD_ERRORS = 4
_SHUNT_DELAY_S = 0.1
_GAIN_MEMORY = 0.8  # for each scan


class BmsWitness:
    """A difference that comes with the current is a sensor's. Any other is an outside current.

    `error_a` is how wrong the BMS is known to be, and `conflict_a` a difference that neither its
    resolution nor an offset explains.
    """

    def __init__(
        self, capabilities: BenchCapabilities, resolution_a: float, first_a: float
    ) -> None:
        self.resolution = Resolution(resolution_a, start=0.0)
        self.resolution.see(first_a)
        self._capabilities = capabilities
        self._delay_s = _BMS_DELAY_S + _FILTER_SETTLING * capabilities.filter_lag_s
        self.error_a = resolution_a / 2 if resolution_a > capabilities.no_current_a else 0.0
        self.difference_a = math.nan  # at the present level
        self.conflict_a = 0.0
        self.outside_a = first_a if abs(first_a) > self._band_a else 0.0
        self._changed_s = math.nan
        self._at_first: tuple[float, float] | None = None  # the outside current, and the gain error
        self._window: list[float] = []
        self._window_s = 0.0

    @property
    def is_fine(self) -> bool:
        return self.resolution.at_most <= self._capabilities.no_current_a

    @property
    def _band_a(self) -> float:
        return self._capabilities.offset_a + self.resolution.at_most / 2

    def see(self, now_s: float, current_a: float, instruments: InstrumentCurrent) -> bool:
        """Return whether the two have just been compared."""
        self.resolution.see(current_a)
        if instruments.changed_s != self._changed_s:
            self._changed_s, self._at_first, self._window = instruments.changed_s, None, []
            self.difference_a = math.nan
        if now_s < self._changed_s + self._delay_s or math.isnan(instruments.current_a):
            return False
        window = self._window
        self._window_s = self._window_s if window else now_s
        window.append(current_a - instruments.current_a)  # which a regulator keeps moving
        long_s = _WINDOW_S if self._at_first else _FIRST_WINDOW_S
        if now_s - self._window_s < long_s or len(window) < _FEWEST_SAMPLES:
            return False
        if not instruments.is_steady:
            del window[:-_FEWEST_SAMPLES]
            return False
        self._window, mean_a = [], sum(window) / len(window)
        spread_a = math.sqrt(sum((each - mean_a) ** 2 for each in window) / (len(window) - 1))
        noise_a = _STANDARD_ERRORS * spread_a / math.sqrt(len(window))
        self._compare(instruments.current_a + mean_a, noise_a, instruments)
        return True

    def _compare(self, mean_a: float, noise_a: float, instruments: InstrumentCurrent) -> None:
        level_a, band_a = instruments.current_a, self._band_a
        self.difference_a = difference_a = mean_a - level_a
        if not instruments.set_a:
            self._at_first = 0.0, 0.0
        elif self._at_first is None:
            self._at_first = self.outside_a, (difference_a - self.outside_a) / (level_a or math.inf)
        earlier_a, gain = self._at_first
        change_a = difference_a - gain * level_a - earlier_a
        is_outside = abs(change_a) > (2 * band_a if instruments.set_a else band_a)
        is_outside &= abs(difference_a - earlier_a) > band_a or bool(earlier_a)
        self.outside_a = earlier_a + change_a * is_outside
        apart_a = abs(difference_a - self.outside_a)
        shown_a = apart_a - noise_a - instruments.error_a
        self.conflict_a = apart_a if shown_a > band_a else 0.0
        if abs(mean_a - self.outside_a - instruments.set_a) * _OUTVOTED < apart_a:
            self.conflict_a *= not self.is_fine  # the setting is on the BMS's side
        elif self.is_fine and not instruments.set_a:
            return  # in a rest, a small drain looks like an offset, and the record keeps it
        elif shown_a > _agreement_a(level_a, self._capabilities):
            self.error_a = max(self.error_a, apart_a)


class ShuntWitness:
    """A meter's scans are slow, so they give a correction to the instruments' current."""

    def __init__(self, channel: Channel, capabilities: BenchCapabilities) -> None:
        self.channel = channel
        self.is_outvoted = False
        self.conflict_a = 0.0
        self._capabilities = capabilities
        self._resolution = Resolution()
        self._at_rest_a = 0.0
        self._is_apart = False  # in the last scan, which alone may be a bad one
        self._sums = {True: (0.0, 0.0), False: (0.0, 0.0)}  # for the gain, by whether it charges
        self._latest = math.nan, 0.0  # the change of current that it follows, and the correction

    def correction_a(self, level_a: float, changed_s: float | None) -> float:
        """`changed_s` is None for a level that is over."""
        if changed_s == self._latest[0]:
            return self._latest[1]
        products, squares = self._sums[level_a > 0]
        return self._at_rest_a + (level_a * products / squares if squares else 0.0)

    def scanned(
        self, value_a: float, began_s: float, instruments: InstrumentCurrent, bms: BmsWitness | None
    ) -> None:
        self._resolution.see(value_a)
        level_a = instruments.current_a
        is_steady = began_s >= instruments.changed_s + _SHUNT_DELAY_S
        if not (is_steady and instruments.is_steady and math.isfinite(value_a + level_a)):
            return
        difference_a, step_a = value_a - level_a, self._resolution.likely
        if abs(difference_a) <= step_a / 2 and step_a > 2 * instruments.error_a:
            difference_a = 0.0  # it is the coarser of the two
        self._latest = instruments.changed_s, difference_a
        if not instruments.set_a:
            self._at_rest_a, self.conflict_a = difference_a, 0.0
            return
        products, squares = self._sums[level_a > 0]
        self._sums[level_a > 0] = (
            _GAIN_MEMORY * products + (difference_a - self._at_rest_a) * level_a,
            _GAIN_MEMORY * squares + level_a * level_a,
        )
        if not self.channel.is_primary:  # for which the user has vouched
            self._weigh(difference_a, instruments, bms)

    def _weigh(
        self, difference_a: float, instruments: InstrumentCurrent, bms: BmsWitness | None
    ) -> None:
        apart_a = abs(difference_a - self._at_rest_a)
        allowed_a = max(
            _AGREEMENT * abs(instruments.current_a), self._capabilities.no_current_a / 2
        )
        was_apart, self._is_apart = (
            self._is_apart,
            apart_a > allowed_a + 2 * instruments.error_a,
        )
        if not (was_apart and self._is_apart):
            self.conflict_a = 0.0
        elif not (bms and bms.is_fine):
            self.conflict_a = apart_a
        elif bms.difference_a == bms.difference_a:
            self.is_outvoted = abs(bms.difference_a) * _OUTVOTED < abs(difference_a)
            self.conflict_a = min(apart_a, abs(difference_a - bms.difference_a))


def _agreement_a(level_a: float, capabilities: BenchCapabilities) -> float:
    size_a, offset_a = abs(level_a), capabilities.no_current_a / 2
    return min(max(_AGREEMENT * size_a, offset_a), _AGREEMENT_AT_WORST * size_a or math.inf)
