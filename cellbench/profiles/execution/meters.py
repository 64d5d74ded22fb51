"""What has passed since a test began, and what each step and block makes of that."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from cellbench.profiles.bench_capabilities import BenchCapabilities
from cellbench.profiles.steps import CellReading
from cellbench.sample import Counted, Sample

# The most that a result may be out, as a share of itself, and still be judged.
_CHARGE_ERROR, _VOLTAGE_ERROR, _RESISTANCE_ERROR = 0.02, 0.01, 0.05
_FEWEST_SAMPLES = 5
_FEWEST_READINGS = 3  # new ones of the voltage, for a resistance
_COARSE_CURRENT = "the current is not measured closely enough"
_COARSE_VOLTAGE = "the voltage is measured too coarsely"
_TOO_BRIEF = "the step is too short for the sensor"
_UNKNOWN_LEADS = "the leads' drop is in the voltage"
OF_SOC = ("soc_error", "soc_rmse", "bms_soc_error")


class Mark(NamedTuple):
    """The meters at one moment. `clock_s` runs only while a step does. None is unmeasured."""

    net_ah: float = 0.0
    net_wh: float = 0.0
    clock_s: float = 0.0
    voltage_v: float | None = None
    current_a: float = 0.0
    temperature_c: float | None = None
    offset_ah: float = 0.0
    offset_wh: float = 0.0
    moved_ah: float = 0.0  # in either direction
    error_ah: float = 0.0  # how wrong the count may be
    error_a: float = 0.0

    def as_recorded(self) -> "Mark":
        """Return the meters with every reading counted, as the record has them."""
        return self._replace(
            net_ah=self.net_ah + self.offset_ah, net_wh=self.net_wh + self.offset_wh
        )


@dataclass
class Extremes:
    """Errors are those of SoC, against the charge counted since the battery was last full."""

    hottest_c: float | None = None
    worst_error: float | None = None
    worst_bms_error: float | None = None
    squared_errors: float = 0.0
    error_count: int = 0

    def include(self, other: "Extremes") -> None:
        self.hottest_c = _greater(self.hottest_c, other.hottest_c)
        self.worst_error = _greater(self.worst_error, other.worst_error)
        self.worst_bms_error = _greater(self.worst_bms_error, other.worst_bms_error)
        self.squared_errors += other.squared_errors
        self.error_count += other.error_count


@dataclass
class Span:
    """A step or a block that has begun."""

    start: Mark = field(default_factory=Mark)
    extremes: Extremes = field(default_factory=Extremes)
    interruption: int = 0  # of a block: the worst `Interruption` so far

    def results(
        self, end: Mark, capabilities: BenchCapabilities, is_rest: bool = False
    ) -> dict[str, float]:
        """Return those that could be measured."""
        start, extremes = self.start, self.extremes
        if is_rest:
            start, end = start.as_recorded(), end.as_recorded()
        hottest_c = _greater(extremes.hottest_c, start.temperature_c)
        found = {
            "capacity": abs(end.net_ah - start.net_ah),
            "energy": abs(end.net_wh - start.net_wh),
            "duration": end.clock_s - start.clock_s,
            "voltage": end.voltage_v,
            "temperature": hottest_c,
            "soc_error": extremes.worst_error,
            "bms_soc_error": extremes.worst_bms_error,
        }
        change_a = end.current_a - start.current_a
        if end.voltage_v and start.voltage_v and abs(change_a) > 5 * capabilities.no_current_a:
            ohm = (end.voltage_v - start.voltage_v) / change_a
            found["resistance"] = ohm if ohm > 0 else None  # it was still relaxing from before
        if hottest_c is not None and start.temperature_c is not None:
            found["temperature_rise"] = hottest_c - start.temperature_c
        if extremes.error_count:
            found["soc_rmse"] = math.sqrt(extremes.squared_errors / extremes.error_count)
        return {name: value for name, value in found.items() if value is not None}

    def doubts(
        self,
        results: dict[str, float],
        end: Mark,
        counted: Counted | None,
        capabilities: BenchCapabilities,
        is_rest: bool = False,
    ) -> dict[str, str]:
        """Return the results that the sensors cannot vouch for, each with the reason."""
        if counted is None:
            return {}
        start, found = self.start, dict[str, str]()
        duration_s, moved_ah = end.clock_s - start.clock_s, end.moved_ah - start.moved_ah
        if end.voltage_v and counted.resolution_v / 2 > _VOLTAGE_ERROR * end.voltage_v:
            found |= dict.fromkeys(("voltage", "energy"), _COARSE_VOLTAGE)
        if not is_rest and 0 < duration_s < _FEWEST_SAMPLES * counted.resolution_s - 1e-6:
            found |= dict.fromkeys(("capacity", "energy"), _TOO_BRIEF)
        if not is_rest and end.error_ah - start.error_ah > _CHARGE_ERROR * moved_ah:
            found |= dict.fromkeys(("capacity", "energy", *OF_SOC), _COARSE_CURRENT)
        if "resistance" in results:
            change_a = abs(end.current_a - start.current_a)
            of_voltage = counted.resolution_at_most_v / (results["resistance"] * change_a)
            of_current = (start.error_a + end.error_a) / change_a
            if of_voltage + of_current > _RESISTANCE_ERROR:
                found["resistance"] = (
                    _COARSE_VOLTAGE if of_voltage > of_current else _COARSE_CURRENT
                )
            if duration_s < max(capabilities.filter_lag_s, _FEWEST_READINGS * counted.renewal_s):
                found["resistance"] = _TOO_BRIEF
        if counted.has_unknown_leads:
            under_load = () if is_rest else ("voltage", "energy")
            found |= dict.fromkeys(("resistance", *under_load), _UNKNOWN_LEADS)
        return {name: why for name, why in found.items() if name in results}


@dataclass
class Meters:
    net_ah: float = 0.0
    net_wh: float = 0.0
    earlier_steps_s: float = 0.0
    full_ah: float | None = None  # `net_ah` when the battery was last full
    offset_ah: float = 0.0
    offset_wh: float = 0.0
    moved_ah: float = 0.0
    error_ah: float = 0.0
    has_gap_since_full: bool = False

    def count(
        self,
        sample: Sample,
        reading: CellReading,
        interval_s: float,
        capabilities: BenchCapabilities,
        is_resting: bool = False,
    ) -> None:
        """Over long rests the sensor's offset would add up, so it is counted apart."""
        counted, flow = sample.counted, sample.flow(interval_s, reading.mean_v)
        energy_wh = flow.net_wh * (1 if counted and counted.flow else capabilities.series)
        if is_resting and abs((counted or sample).current_a) <= capabilities.offset_a:
            self.offset_ah += flow.net_ah
            self.offset_wh += energy_wh
        else:
            self.net_ah += flow.net_ah
            self.net_wh += energy_wh
            self.moved_ah += flow.in_ah + flow.out_ah
            self.error_ah += counted.error_a * interval_s / 3600 if counted else 0.0

    def watch(
        self,
        extremes: Extremes,
        reading: CellReading,
        bms_soc: float | None,
        capabilities: BenchCapabilities,
    ) -> None:
        extremes.hottest_c = _greater(extremes.hottest_c, _known(reading.hottest_c))
        if self.full_ah is None:
            return
        counted = 1 + (self.net_ah - self.full_ah) / capabilities.capacity_ah
        if (error := _known(abs(reading.soc - counted))) is not None:
            extremes.worst_error = _greater(extremes.worst_error, error)
            extremes.squared_errors += error * error
            extremes.error_count += 1
        if bms_soc is not None:
            bms_error = _known(abs(bms_soc - counted))
            extremes.worst_bms_error = _greater(extremes.worst_bms_error, bms_error)

    def mark(self, reading: CellReading, step_s: float, capabilities: BenchCapabilities) -> Mark:
        counted = reading.counted
        return Mark(
            self.net_ah,
            self.net_wh,
            self.earlier_steps_s + step_s,
            _known(reading.mean_v * capabilities.series),
            reading.best_a,
            _known(reading.hottest_c),
            self.offset_ah,
            self.offset_wh,
            self.moved_ah,
            self.error_ah,
            counted.error_a if counted else 0.0,
        )


def _known(value: float) -> float | None:
    return value if value == value else None


def _greater(one: float | None, other: float | None) -> float | None:
    return other if one is None or (other is not None and other > one) else one
