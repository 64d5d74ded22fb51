"""What the bench knows about the battery at one moment, and the channels that it comes from."""

import math
from enum import StrEnum
from typing import NamedTuple

BMS, INSTRUMENTS, CHAMBER = "BMS", "instruments", "chamber"  # the sources, with each meter
DERIVED = "derived"  # in place of a source, for a channel that is worked out from others


class Quantity(StrEnum):
    """What a channel measures. Each value is a field of `Sample`."""

    VOLTAGE = "voltage_v"
    CURRENT = "current_a"
    CELL_VOLTAGE = "cell_voltages_v"
    TEMPERATURE = "temperatures_c"
    BMS_SOC = "bms_soc"
    CONTACTOR = "contactor_closed"
    CHARGE_LIMIT = "charge_limit_a"
    DISCHARGE_LIMIT = "discharge_limit_a"
    AMBIENT = "chamber_c"
    AUXILIARY = "auxiliary"


class Channel(NamedTuple):
    source: str
    quantity: Quantity
    label: str  # of its column in the record
    timeout_s: float = math.inf  # where its source does not judge its age
    name: str = ""  # only a meter's channel has one
    measures: Quantity | None = None  # what an auxiliary channel is a further reading of
    cell: int = 0
    is_primary: bool = False

    @property
    def unit(self) -> str:
        return self.label.rpartition(" / ")[2]

    @property
    def is_only_recorded(self) -> bool:
        return self.quantity == Quantity.AUXILIARY and self.measures is None


class Ages(NamedTuple):
    """Seconds since each was read. A slow channel's reading stands in several samples."""

    voltage: float = 0.0
    current: float = 0.0
    lowest_cell: float = 0.0
    highest_cell: float = 0.0
    coldest: float = 0.0
    hottest: float = 0.0
    bms_soc: float = 0.0
    chamber: float = 0.0


class Flow(NamedTuple):
    """What has gone into the battery and out of it, as sizes."""

    in_ah: float = 0.0
    out_ah: float = 0.0
    in_wh: float = 0.0
    out_wh: float = 0.0

    @property
    def net_ah(self) -> float:
        return self.in_ah - self.out_ah

    @property
    def net_wh(self) -> float:
        return self.in_wh - self.out_wh


class Counted(NamedTuple):
    """The best measurement of the current since the sample before, and how far to trust it."""

    source: str
    current_a: float
    error_a: float = 0.0  # how wrong that may be
    flow: Flow | None = None  # None where `current_a` stands for the whole interval
    resolution_s: float = 0.0  # within which a change of current cannot be placed
    resolution_at_most_v: float = 0.0
    resolution_v: float = 0.0  # the likely one
    has_unknown_leads: bool = False  # whose drop is in the voltage
    renewal_s: float = 0.0  # from one new reading of the voltage to the next


class Sample(NamedTuple):
    """Current is positive when charging. Voltage is that of the whole pack.

    The voltage is NaN only on a bench where nothing can see the battery while the output is off.
    """

    time_s: float
    voltage_v: float
    current_a: float
    cell_voltages_v: tuple[float, ...] = ()
    temperatures_c: tuple[float, ...] = ()
    bms_soc: float | None = None
    faults: tuple[str, ...] = ()
    # What the BMS allows just now, where it says. Both limits are sizes.
    contactor_closed: bool | None = None
    charge_limit_a: float | None = None
    discharge_limit_a: float | None = None
    chamber_c: float | None = None  # the air, as the chamber or a meter last read it
    auxiliary: tuple[float, ...] = ()  # with columns of their own
    ages_s: Ages = Ages()
    primary_temperatures_c: tuple[float, ...] = ()  # where the bench file has chosen some
    counted: Counted | None = None  # in a test, once safety has judged it

    @property
    def mean_temperature_c(self) -> float | None:
        """The estimators' input."""
        temperatures_c = known(self.primary_temperatures_c or self.temperatures_c)
        return sum(temperatures_c) / len(temperatures_c) if temperatures_c else None

    def flow(self, interval_s: float, voltage_v: float) -> Flow:
        """Return what flowed since the sample before, at this voltage unless it was counted."""
        counted = self.counted
        if counted and counted.flow:
            return counted.flow
        charge_ah = (counted or self).current_a * interval_s / 3600
        energy_wh = charge_ah * voltage_v if voltage_v > 0 else 0.0
        if charge_ah > 0:
            return Flow(charge_ah, 0.0, energy_wh, 0.0)
        return Flow(0.0, -charge_ah, 0.0, -energy_wh)

    def cell_range_v(self, series: int) -> tuple[float, float]:
        """Return the lowest and highest cell voltage; the mean where cells are not measured."""
        if self.cell_voltages_v:
            return min(self.cell_voltages_v), max(self.cell_voltages_v)
        return self.voltage_v / series, self.voltage_v / series


def known(readings: tuple[float, ...]) -> list[float]:
    """Leave out NaN, which stands for a stale cell or sensor where nothing is being driven."""
    return [value for value in readings if value == value]
