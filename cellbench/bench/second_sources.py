"""A meter's slow scans beside the main source's fast samples of the same quantity. Pure.

Each channel was read at some moment of its scan. So it is compared with the range that the main
source covered from before the scan until after it, and a change of current only widens that range.
"""

import math
from collections import deque
from collections.abc import Callable
from operator import attrgetter
from statistics import fmean
from typing import NamedTuple

from cellbench.bench.config import Bench
from cellbench.bench.crosscheck import Tolerances
from cellbench.bench.safety import TripError
from cellbench.codes import Code
from cellbench.sample import DERIVED, Channel, Quantity, Sample

_CHECK_LAG_S, _LEARNING_LAG_S = 1.5, 0.2
_FILTER_SETTLING = 4  # time constants
_PERSISTENCE_S, _PERSISTENT_SCANS = 2.0, 2
_UNLISTED_DROP = 0.1  # of the voltage, at the current limit
_STEADY_SHARE = 0.05
_CLEAR_CURRENT = 4  # tolerances; a smaller current shows no slope through the noise
_NOTICEABLE_V = 0.01
_CENTRING = 0.2  # of the way from the edge of the range to its mean, with each scan

_Read = Callable[[Sample], float]


class _Scan(NamedTuple):
    began_s: float
    ended_s: float
    values: dict[Channel, float]


def _beyond(value: float, others: list[float]) -> float:
    """Return how far it is above or below their range."""
    return value - min(max(value, min(others)), max(others))


class _Correction:
    """What to add to the main source to get the meter's reading: an offset, and a slope by current.

    For a voltage the slope is the leads' resistance, and for a current an error of gain.
    """

    def __init__(self, read: _Read, slopes: dict[bool, float], tolerance_a: float) -> None:
        self.read = read
        self._slopes = dict(slopes)  # by whether it charges
        self._largest_a = {True: 0.0, False: 0.0}
        self._tolerance_a = tolerance_a
        self._offset = self._remainder = 0.0

    def __call__(self, sample: Sample) -> float:
        return self._modelled(sample) + self._remainder

    def learn(self, value: float, window: list[Sample]) -> float:
        """Return the error that this scan has removed, if it is the first to give the slope."""
        modelled, currents_a = [*map(self._modelled, window)], [each.current_a for each in window]
        error, current_a = _beyond(value, modelled), fmean(currents_a)
        size_a, charges, rest_a = abs(current_a), current_a > 0, self._tolerance_a / 2
        is_steady = max(currents_a) - min(currents_a) <= max(rest_a, _STEADY_SHARE * size_a)
        if is_steady:
            error += _CENTRING * (value - fmean(modelled) - error)
        self._remainder = 0.0
        clear_a = max(_CLEAR_CURRENT * self._tolerance_a, self._largest_a[charges] / 2)
        if is_steady and size_a <= rest_a:
            self._offset += error
        elif is_steady and size_a >= clear_a:
            self._slopes[charges] += error / current_a
            before_a = self._largest_a[charges]
            self._largest_a[charges] = max(before_a, size_a)
            return 0.0 if before_a else error
        else:
            self._remainder = error
        return 0.0

    def _modelled(self, sample: Sample) -> float:
        current_a = sample.current_a
        return self.read(sample) + self._offset + self._slopes[current_a > 0] * current_a


class SecondSources:
    """Cross-checks the meters, and makes the main channels follow their leaders."""

    def __init__(self, bench: Bench) -> None:
        self._channels = channels = bench.channels
        self._limits, self._battery = bench.settings.limits, bench.settings.battery
        self._tolerances = Tolerances(self._limits, self._battery, 0.0)
        self._main = "the BMS" if channels.has_bms else "the instrument"
        self._lead_ohm = declared_lead_ohm(bench)
        self.rivals = {each: rival for each in channels.named if (rival := channels.rival_of(each))}
        self._reads = {each: self._reader(rival) for each, rival in self.rivals.items()}
        self._corrections = {
            main: _Correction(self._reader(main), self._slopes(main), self._tolerances.current_a(0))
            for main in channels.leaders
            if main.quantity != Quantity.AMBIENT
        }
        periods_s = [table.reading_period_s for table in bench.tables.values()]
        self._lag_s = _FILTER_SETTLING * bench.filter_s
        self._lag_s += 0.0 if channels.has_bms else max(periods_s, default=0.0)
        self._longest_age_s = max(bench.stale_s, bench.longest_timeout_s)
        self._keep_s = 3 * self._longest_age_s + 2 * (self._lag_s + _CHECK_LAG_S)
        self._age_s = 0.0  # the greatest that a main reading has had
        self._history: deque[tuple[float, Sample]] = deque()
        self._unchecked: deque[_Scan] = deque()
        self._unlearned: deque[_Scan] = deque()
        self._latest: dict[Channel, tuple[float, float]] = {}  # when its scan began, and its value
        self._seen_voltage_s = -math.inf
        self._apart: dict[Channel, tuple[float, int]] = {}  # since when, and in how many scans
        self.warnings: list[str] = []  # for the caller to take
        self.mismatch: TripError | None = None  # one that has lasted

    @property
    def is_needed(self) -> bool:
        return bool(self.rivals or self._corrections)

    def scanned(self, values: dict[Channel, float], began_s: float, ended_s: float) -> None:
        values = {channel: value for channel, value in values.items() if value == value}
        self._latest |= {channel: (began_s, value) for channel, value in values.items()}
        for scans in (self._unchecked, self._unlearned):
            scans.append(_Scan(began_s, ended_s, values))
            while scans[0].ended_s < ended_s - self._keep_s:  # the main source is silent
                scans.popleft()

    def see(self, sample: Sample, now_s: float, age_s: float) -> None:
        """Take a sample of the main source alone, and the age of its oldest compared reading."""
        history = self._history
        history.append((now_s, sample))
        while history[0][0] < now_s - self._keep_s:
            history.popleft()
        if sample.voltage_v == sample.voltage_v:
            self._seen_voltage_s = now_s
        if age_s <= self._longest_age_s:
            self._age_s = max(self._age_s, age_s)
        is_first = len(history) == 1  # the battery rests, and the first row must be corrected
        for scans, lag_s, use in (
            (self._unchecked, _CHECK_LAG_S, self._check),
            (self._unlearned, _LEARNING_LAG_S, self._learn),
        ):
            lag_s += self._lag_s + self._age_s
            while scans and (is_first or now_s >= scans[0].ended_s + lag_s):
                scan = scans.popleft()
                use(scan, self._since(scan.began_s - lag_s))

    def corrected(self, main: Channel, sample: Sample) -> float:
        """Where no instrument sees the battery while it is off, this is the meter's own reading."""
        if (value := self._corrections[main](sample)) == value:
            return value
        began_s, held = self._latest.get(self._channels.leaders[main], (-math.inf, math.nan))
        is_at_rest = began_s > self._seen_voltage_s
        return held if is_at_rest or main.source == DERIVED else math.nan

    def uncorrected(self, main: Channel, sample: Sample) -> float:
        """The main source's reading, but for the drop that the bench file declares."""
        current_a = sample.current_a
        return self._corrections[main].read(sample) + self._slopes(main)[current_a > 0] * current_a

    def resting_mismatch(self) -> TripError | None:
        """Before any power, when one scan is enough."""
        window = [sample for _, sample in self._history][-3:]
        found = (self._compare(each, value, window) for each, (_, value) in self._latest.items())
        return next(filter(None, found), None)

    def _since(self, start_s: float) -> list[Sample]:
        """With the last sample before that."""
        window = []
        for time_s, sample in reversed(self._history):
            window.append(sample)
            if time_s <= start_s:
                break
        return window

    def _check(self, scan: _Scan, window: list[Sample]) -> None:
        for channel, value in scan.values.items():
            if not (mismatch := self._compare(channel, value, window)):
                if self._apart.pop(channel, None) and not self._apart:
                    self.mismatch = None
                continue
            since_s, count = self._apart.get(channel, (scan.began_s, 0))
            self._apart[channel] = since_s, count + 1
            if count + 1 >= _PERSISTENT_SCANS and scan.ended_s - since_s >= _PERSISTENCE_S:
                self.mismatch = mismatch

    def _learn(self, scan: _Scan, window: list[Sample]) -> None:
        for main, correction in self._corrections.items():
            leader = self._channels.leaders[main]
            if leader not in scan.values or math.isnan(sum(map(correction.read, window))):
                continue
            if self._compare(leader, scan.values[leader], window):  # it may be a bad scan
                continue
            error, current_a = correction.learn(scan.values[leader], window), window[0].current_a
            if main.quantity == Quantity.VOLTAGE and abs(error) > _NOTICEABLE_V:
                ohm = self._lead_ohm[current_a > 0] - error / current_a
                remedy = f": set lead_resistance_ohm to {ohm:.3f}"
                self.warnings.append(
                    f"until now in this first {'charge' if current_a > 0 else 'discharge'}, the "
                    f"recorded voltage was {abs(error):.3f} V from what '{leader.name}' reads"
                    + remedy
                    * (ohm > 0 and not self._channels.has_bms)
                )

    def _compare(self, channel: Channel, value: float, window: list[Sample]) -> TripError | None:
        if not (read := self._reads.get(channel)):
            return None
        if not window or math.isnan(sum(theirs := [*map(read, window)])):
            return None
        current_a = max((each.current_a for each in window), key=abs)
        if channel.measures == Quantity.CURRENT:
            code, unit, form = Code.CURRENT_MISMATCH, "A", "+.3f"
            tolerance = self._tolerances.current_a(current_a)
            hint = "check its shunt_ohm and 'positive', and what else is connected to the battery"
        else:
            code, unit, form = Code.VOLTAGE_MISMATCH, "V", ".3f"
            tolerance = self._tolerances.voltage_v(value) + self._drop_v(theirs[0], current_a)
            hint = "check that it is wired to this battery, its scale, and lead_resistance_ohm"
        if abs(excess := _beyond(value, theirs)) <= tolerance:
            return None
        said = f"'{channel.name}' reads {value:{form}} {unit}, but {self._main}"
        return TripError(code, f"{said} {value - excess:{form}} {unit}: {hint}")

    def _drop_v(self, voltage_v: float, current_a: float) -> float:
        """The most that leads, declared or not, can account for."""
        limits, size_a = self._limits, abs(current_a)
        most_a = max(limits.charge_max_a, limits.discharge_max_a) if limits else 0.0
        share = min(1.0, size_a / (most_a or self._battery.capacity_ah))
        return self._lead_ohm[current_a > 0] * size_a + _UNLISTED_DROP * abs(voltage_v) * share

    def _reader(self, main: Channel) -> _Read:
        """A cell that only a meter measures moves with the mean cell between two scans."""
        if main.quantity != Quantity.CELL_VOLTAGE:
            return attrgetter(main.quantity)
        series, index = self._battery.series, self._channels.of(main.quantity).index(main)
        if main.source == DERIVED:
            return lambda sample: sample.voltage_v / series
        return lambda sample: sample.cell_voltages_v[index]

    def _slopes(self, main: Channel) -> dict[bool, float]:
        shares = {Quantity.VOLTAGE: 1.0, Quantity.CELL_VOLTAGE: 1 / self._battery.series}
        return {way: -ohm * shares.get(main.quantity, 0.0) for way, ohm in self._lead_ohm.items()}


def declared_lead_ohm(bench: Bench) -> dict[bool, float]:
    """Of the leads through which the voltage is read, by whether the battery charges."""
    instruments = {} if bench.channels.has_bms else bench.settings.instruments
    role, reader = next(iter(instruments.items()), ("", None))  # the load, if there is one
    ohm = 0.0 if reader is None or reader.remote_sense else reader.lead_resistance_ohm
    return {True: 0.0 if role == "load" else ohm, False: ohm}
