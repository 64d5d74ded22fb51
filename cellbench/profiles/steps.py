"""The steps of a plan: checked against one bench, and in amperes, volts and ampere-hours."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from cellbench.profiles.bench_capabilities import CHARGE
from cellbench.profiles.cycles import Cycle
from cellbench.profiles.language.conditions import Condition
from cellbench.profiles.language.quantities import Reference
from cellbench.sample import Counted

MAX_REPEAT = 1_000_000


class CellReading(NamedTuple):
    """A sample, with its voltages per cell. What nothing measures is NaN."""

    time_s: float
    current_a: float
    mean_v: float
    lowest_v: float
    highest_v: float
    charge_limit_a: float | None = None  # the BMS's own, just now
    discharge_limit_a: float | None = None
    coldest_c: float = math.nan
    hottest_c: float = math.nan
    soc: float = math.nan  # our estimate, as of the sample before
    is_confirmed: bool = True  # False while one reading alone speaks for a voltage
    counted: Counted | None = None

    @property
    def best_a(self) -> float:
        """The current by the best measurement that the bench has."""
        return (self.counted if self.counted and self.counted.flow else self).current_a

    def limit_a(self, direction: int) -> float:
        limit_a = self.charge_limit_a if direction == CHARGE else self.discharge_limit_a
        return math.inf if limit_a is None else limit_a


class Voltage(NamedTuple):
    """A voltage per cell, approached in `direction`: by the pack, or by its foremost cell."""

    cell_v: float
    direction: int
    any_cell: bool
    text: str

    def headroom_v(self, reading: CellReading) -> float:
        """Return how far away the voltage still is; negative once it is passed."""
        if not self.any_cell:
            return (self.cell_v - reading.mean_v) * self.direction
        if self.direction == CHARGE:
            return self.cell_v - reading.highest_v
        return reading.lowest_v - self.cell_v


class VoltageEnd(NamedTuple):
    """`depth` is that of the block that ends with the step, or None if it is the step's own.

    `bounds` names the end on SoC that this one stands behind, in case the estimate is wrong.
    """

    at: Voltage
    depth: int | None = None
    bounds: str = ""


class CurrentEnd(NamedTuple):
    """Met while the current lies between the two."""

    low_a: float
    high_a: float
    bounds: str = ""


class Threshold(NamedTuple):
    """An end condition on `soc` or `hottest_c`, met at the value or past it in `direction`."""

    quantity: str
    value: float
    direction: int
    text: str
    depth: int | None = None

    def is_met(self, reading: CellReading) -> bool:
        value = reading.soc if self.quantity == "soc" else reading.hottest_c
        return (value - self.value) * self.direction >= 0


class Amount(NamedTuple):
    """An end condition on the net Ah or Wh. With `of`, `size` multiplies that result."""

    unit: str
    size: float
    of: Reference | None = None
    bounds: str = ""


class Soak(NamedTuple):
    temperature_c: float
    band_c: float

    def is_reached(self, chamber_c: float | None) -> bool:
        return chamber_c is not None and abs(chamber_c - self.temperature_c) <= self.band_c

    @property
    def prompt(self) -> str:
        """For a chamber that is set by hand."""
        return f"Set the chamber to {self.temperature_c:g} degC."


class Case(NamedTuple):
    """One value of a `for` block. It has a `number` in `unit` if it is a quantity."""

    variable: str
    value: str
    number: float | None = None
    unit: str = ""

    @property
    def suffix(self) -> str:
        """For a name: 0.5C gives `_rate_0p5c`, and -10 degC `_temperature_-10`."""
        text = f"{self.number:g}" if self.unit == "degC" else self.value.lower()
        word = re.sub(r"[^\w-]", "_", text.replace(".", "p").replace(" ", "").replace("%", ""))
        return f"_{self.variable}_{word}"[:60]


def name_in(cases: tuple[Case, ...], name: str) -> str:
    return name + "".join(case.suffix for case in cases)


@dataclass(frozen=True)
class Step:
    """`level` is in `unit` (A, W or Ohm), and is a cycle's peak. A hold has only `limits`.

    `direction` is 0 for a rest, and for a hold that finds its direction when it starts.
    `limits` are the voltages that the current is reduced to keep, at most one each way.
    A soak is a rest whose `duration_s` counts from when the chamber has come to its temperature.
    With a `prompt`, the step's clock stands and nothing ends it until the operator has answered.
    """

    text: str
    kind: str
    direction: int = 0
    level: float = 0.0
    unit: str = "A"
    level_of: Reference | None = None  # a capacity that takes the place of the rated one
    cycle: Cycle | None = None
    limits: tuple[Voltage, ...] = ()
    soak: Soak | None = None
    prompt: str | None = None
    duration_s: float = math.inf
    give_up_s: float = math.inf
    voltage_ends: tuple[VoltageEnd, ...] = ()
    current_ends: tuple[CurrentEnd, ...] = ()
    thresholds: tuple[Threshold, ...] = ()
    amounts: tuple[Amount, ...] = ()
    settled_v_per_s: float | None = None  # per cell
    fills: bool = False  # once its current has fallen, the battery is full
    unless_cold: bool = False  # it is skipped where it is too cold to charge
    name: str | None = None
    cases: tuple[Case, ...] = ()  # of the `for` blocks around it
    period_s: float = 0.0

    def current_at(self, pack_v: float) -> float:
        """Return the size of the current that the level comes to at this voltage."""
        if self.unit == "W":
            return self.level / pack_v
        return pack_v / self.level if self.unit == "Ohm" else self.level

    @property
    def is_pulse(self) -> bool:
        """Say whether it is one change of current, and so shows a resistance."""
        return self.kind not in ("hold", "follow")

    @property
    def is_limited(self) -> bool:
        """Say whether the current tapers off at a voltage."""
        return self.kind == "hold" or any(v.direction == self.direction for v in self.limits)

    def drives_to(self, voltage: Voltage) -> bool:
        """Say whether the step's current takes the battery to this voltage, given time."""
        for limit in self.limits:
            if limit.direction == voltage.direction:
                return (limit.cell_v - voltage.cell_v) * voltage.direction > 1e-9
        return self.direction == voltage.direction


@dataclass(frozen=True)
class Block:
    """Its steps keep its end conditions on readings. `conditions` follow each pass."""

    text: str
    items: "tuple[Step | Block, ...]"
    repeat: int = 1
    has_no_count: bool = False  # `repeat` is then the greatest that there can be
    amounts: tuple[Amount, ...] = ()
    duration_s: float = math.inf
    conditions: tuple[Condition, ...] = ()
    name: str | None = None
    cases: tuple[Case, ...] = ()

    @cached_property
    def may_end_unforeseen(self) -> bool:
        """Say whether a result or a temperature can end it."""
        thresholds = (each for step in self.steps() for each in step.thresholds)
        return bool(self.conditions) or any(t.depth and t.quantity != "soc" for t in thresholds)

    def steps(self) -> list[Step]:
        nested = (item.steps() if isinstance(item, Block) else [item] for item in self.items)
        return [step for steps in nested for step in steps]
