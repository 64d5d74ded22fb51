"""Each meter's readings of one quantity, whichever device it is."""

import math
import statistics
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from cellbench.bench.config import Bench
from cellbench.bench.self_test.observations import Observations, Pulse
from cellbench.drivers.instrument import Instrument
from cellbench.sample import Quantity

_SETTLING_S = 0.7
_REST_S = 2.0
_FILTER_SETTLING = 4  # time constants

Reading = tuple[float, float]  # its test time, and its value


class Mean(NamedTuple):
    value: float
    uncertainty: float

    def less(self, other: "Mean") -> "Mean":
        return Mean(self.value - other.value, self.uncertainty + other.uncertainty)


class Series(NamedTuple):
    """`lag_s` is how old a state of the battery its readings may show."""

    name: str
    readings: list[Reading]
    lag_s: float = 0.0
    resolution: float = 0.0

    def between(self, start_s: float, end_s: float) -> list[Reading]:
        return [each for each in self.readings if start_s < each[0] <= end_s]

    def mean(self, start_s: float, end_s: float) -> Mean | None:
        """The median, which one bad reading does not move, with about three standard errors."""
        if not (values := [value for _, value in self.between(start_s, end_s)]):
            return None
        middle = statistics.median(values)
        deviation = statistics.median(abs(each - middle) for each in values)
        return Mean(middle, self.resolution / 2 + 5 * deviation / math.sqrt(len(values)))

    def during(self, pulse: Pulse, end_s: float) -> Mean | None:
        return self.mean(pulse.level_s + _SETTLING_S + self.lag_s, end_s)

    def before(self, pulse: Pulse, off_since_s: float) -> Mean | None:
        start_s = max(off_since_s + self.lag_s, pulse.on_s - _REST_S - self.lag_s)
        return self.mean(start_s, pulse.on_s)


def own_series(seen: Observations, instrument: Instrument, quantity: Quantity) -> Series:
    readings = _known((each.time_s, getattr(each, quantity)) for each in seen.readings(instrument))
    lag_s = max(0.0, instrument.table.reading_period_s - _SETTLING_S / 2)
    return Series(f"the {instrument.role}", readings, lag_s)


def main_series(seen: Observations, bench: Bench, quantity: Quantity) -> Series:
    """The readings that the limits are judged on: the BMS's, or else the instruments'."""
    age = "voltage" if quantity == Quantity.VOLTAGE else "current"
    by_time = {
        round(each.time_s - getattr(each.ages_s, age), 3): getattr(each, quantity)
        for each in seen.samples
    }
    readings = _known(sorted(by_time.items()))
    if not (bms := bench.signal_map):
        periods_s = [table.reading_period_s for table in bench.tables.values()]
        return Series("the instruments", readings, max(periods_s, default=0.0))
    lag_s = _usual_interval_s(readings) + _FILTER_SETTLING * bench.filter_s
    return Series("the BMS", readings, lag_s, bms.resolution(quantity))


def second_series(
    seen: Observations, bench: Bench, instrument: Instrument, quantity: Quantity
) -> list[Series]:
    """Those that are independent of the instrument, with the channels of `sensors` first."""
    is_one_cell = quantity == Quantity.VOLTAGE and bench.settings.battery.series == 1
    found = [
        Series(f"'{channel.name}'", readings, _usual_interval_s(readings))
        for channel, scans in seen.scans.items()
        if channel.measures == quantity or (is_one_cell and channel.cell)
        if (readings := _known(scans))
    ]
    main = main_series(seen, bench, quantity)
    if bms := bench.signal_map:
        # One that is sent the instruments' readings only repeats them.
        found += [] if any(each.needs_instrument for each in bms.outgoing) else [main]
    elif quantity == Quantity.VOLTAGE and instrument.role == "supply" and "load" in bench.tables:
        found.append(main._replace(name="the load"))  # whose leads carry no current in a charge
    return found


def _known(readings: Iterable[Reading]) -> list[Reading]:
    return [each for each in readings if not math.isnan(each[1])]


def _usual_interval_s(readings: list[Reading]) -> float:
    return statistics.median([b[0] - a[0] for a, b in pairwise(readings)] or [0.0])
