"""What every check over time is given: its subject, its memory, and windows of samples.

A window holds the range of each reading. Checks compare the near ends of two ranges, so that
neither noise nor one bad sample looks like a trend.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from cellbench.runfolder.description import TrendMemory
from cellbench.sample import Sample, known

WINDOW_S = 3.0


class Subject(NamedTuple):
    """The battery, and how well it is measured."""

    capacity_ah: float
    series: int
    cell_limits_v: tuple[float, float]
    noise_a: float  # a smaller current may be the sensor's error
    voltage_tolerance_v: float = 0.0  # the bench file's own
    cell_extremes: bool = False
    temperature_names: tuple[str, ...] = ()  # empty for a sensor of the BMS
    age_s: float = 1.0  # the oldest that a voltage can be
    filter_s: float = 0.0
    pack_resolution_v: float = 0.0
    cell_resolution_v: float = 0.0
    current_resolution_a: float = 0.0

    def cell_name(self, index: int) -> str:
        if self.cell_extremes:
            return "the highest cell" if index else "the lowest cell"
        return "the cell" if self.series == 1 else f"cell {index + 1}"


class Activity(NamedTuple):
    """What the bench was asked to do when a sample was taken."""

    step: int
    kind: str  # the step's
    asked_a: float
    is_holding: bool = False  # a voltage, in a hold or at a step's voltage limit


class Range(NamedTuple):
    """Both ends are NaN where nothing was read, and so fail every comparison."""

    low: float
    high: float

    def above(self, other: "Range") -> float:
        """Return the gap between the two: negative if this one is below, 0 if they overlap."""
        if self.low > other.high:
            return self.low - other.high
        return self.high - other.low if self.high < other.low else 0.0

    def joined(self, other: "Range") -> "Range":
        return Range(min(self.low, other.low), max(self.high, other.high))


def range_of(values: Sequence[float]) -> Range:
    if math.isnan(sum(values)):
        values = known(tuple(values)) or [math.nan]
    return Range(min(values), max(values))


def ranges_of(rows: Iterable[tuple[float, ...]]) -> list[Range]:
    return [range_of(column) for column in zip(*rows, strict=False)]


class Window:
    """At least two samples, over at least WINDOW_S."""

    def __init__(self, samples: list[Sample], activities: list[Activity], since_s: float) -> None:
        self.samples = samples
        self.activities = activities
        self.start_s, self.end_s = samples[0].time_s, samples[-1].time_s
        self.seconds = self.end_s - since_s  # since the end of the window before
        self.currents_a = [sample.current_a for sample in samples]
        self.mean_a = sum(self.currents_a) / len(samples)
        self.pack_v = range_of([sample.voltage_v for sample in samples])
        self.cells_v = ranges_of(sample.cell_voltages_v for sample in samples)
        self.temperatures_c = ranges_of(sample.temperatures_c for sample in samples)

    def approach(self, old: float, new: float, time_constant_s: float) -> float:
        """Return a first-order low-pass filter's output after this window."""
        return new + (old - new) * math.exp(-self.seconds / time_constant_s)


class Check:
    """Each method returns what is wrong, if anything. `worst` is the largest value judged."""

    def __init__(self, subject: Subject, limit: float, memory: TrendMemory) -> None:
        self.subject = subject
        self.limit = limit
        self.memory = memory
        self.worst = 0.0
        self.restart()

    def restart(self) -> None:
        """Forget the readings before a gap. `memory` stays."""

    def judge(self, window: Window) -> str | None:
        return None

    def exceeds(self, value: float) -> bool:
        if value > self.worst:
            self.worst = value
        return value > self.limit
