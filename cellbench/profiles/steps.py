"""The steps of a plan: checked against one bench, and in amperes, volts and ampere-hours."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from cellbench.profiles.cycles import Cycle
from cellbench.profiles.envelope import CHARGE


class Reading(NamedTuple):
    """A sample, with its voltages per cell. They are NaN while nothing measures them."""

    time_s: float
    current_a: float
    mean_v: float
    lowest_v: float
    highest_v: float
    charge_limit_a: float | None = None  # the BMS's own, just now
    discharge_limit_a: float | None = None

    def limit_a(self, direction: int) -> float:
        limit_a = self.charge_limit_a if direction == CHARGE else self.discharge_limit_a
        return math.inf if limit_a is None else limit_a


class Voltage(NamedTuple):
    """A voltage per cell, approached in `direction`: by the pack, or by its foremost cell."""

    cell_v: float
    direction: int
    any_cell: bool
    text: str

    def headroom_v(self, reading: Reading) -> float:
        """Return how far away the voltage still is; negative once it is passed."""
        if not self.any_cell:
            return (self.cell_v - reading.mean_v) * self.direction
        if self.direction == CHARGE:
            return self.cell_v - reading.highest_v
        return reading.lowest_v - self.cell_v


class VoltageEnd(NamedTuple):
    """`depth` is that of the block that ends with the step, or None for the step's own end."""

    at: Voltage
    depth: int | None = None


class CurrentEnd(NamedTuple):
    """Met while the current lies between the two."""

    low_a: float
    high_a: float


@dataclass(frozen=True)
class Step:
    """`level` is in `unit` (A, W or Ohm), and is a cycle's peak. A hold has only `limits`.

    `direction` is 0 for a rest, and for a hold that finds its direction when it starts.
    `limits` are the voltages that the current is reduced to keep, at most one each way.
    """

    text: str
    kind: str
    direction: int = 0
    level: float = 0.0
    unit: str = "A"
    cycle: Cycle | None = None
    limits: tuple[Voltage, ...] = ()
    duration_s: float = math.inf
    give_up_s: float = math.inf
    voltage_ends: tuple[VoltageEnd, ...] = ()
    current_ends: tuple[CurrentEnd, ...] = ()
    charge_ah: float = math.inf

    def current_at(self, pack_v: float) -> float:
        """Return the size of the current that the level comes to at this voltage."""
        if self.unit == "W":
            return self.level / pack_v
        return pack_v / self.level if self.unit == "Ohm" else self.level


@dataclass(frozen=True)
class Block:
    """A block's voltage ends are kept in the steps that can reach them."""

    text: str
    items: "tuple[Step | Block, ...]"
    repeat: int = 1
    charge_ah: float = math.inf
