"""The sections of a bench file."""

from typing import Any, Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from cellbench.dbc import BmsSettings
from cellbench.drivers.meters.settings import MAX_METERS, MeterSettings, meter_role
from cellbench.drivers.settings import ChamberSettings, InstrumentSettings, SwitcherSettings
from cellbench.profiles.bench_capabilities import margin_scale_a
from cellbench.yamlfile import Section

Waivable = Literal[
    "cell_min_v",
    "cell_max_v",
    "temperature_max_c",
    "temperature_min_c",
    "charge_temperature_min_c",
    "temperature_rise_max_c_per_min",
    "temperature_unchanged_max_s",
]

LONGEST_RIDE_THROUGH_S = 600.0
_MAX_CELL_V = 6.0
_LEAST_PERCENT = 10


class Battery(Section):
    capacity_ah: float = Field(gt=0, le=1e5, description="Defines 1C, and 100 % of SoC.")
    series: int = Field(1, ge=1, le=500, description="Cells in series.")
    model: str | None = Field(
        None, description="A model file or built-in name. Without one, charge is only counted."
    )
    full_v: PositiveFloat | None = Field(
        None, description="Per cell. Default: the model's, kept inside the limits."
    )
    empty_v: PositiveFloat | None = Field(
        None, description="Per cell. Default: the model's, kept inside the limits."
    )


class Limits(Section):
    cell_min_v: PositiveFloat = Field(description="Trips when any cell falls to this.")
    cell_max_v: PositiveFloat = Field(description="Trips when any cell rises to this.")
    charge_max_a: float = Field(ge=0, description="The most that a charge may ask for.")
    discharge_max_a: float = Field(ge=0, description="The most that a discharge may ask for.")
    temperature_max_c: float = Field(
        60.0, le=150, description="Trips when any sensor is above this."
    )
    temperature_min_c: float = Field(-40.0, description="Trips when any sensor is below this.")
    charge_temperature_min_c: float = Field(
        0.0, description="Trips when any sensor is below this in a charge."
    )
    stale_s: float = Field(
        1.0, ge=0.2, le=30, description="Trips when any reading is older than this."
    )
    ride_through_s: float = Field(
        0.0,
        ge=0,
        le=LONGEST_RIDE_THROUGH_S,
        description="After a lost link, stale data, a stall or one bad sample, the test restarts "
        "by itself if its checks pass within this time. Default: it trips.",
    )
    current_tolerance_a: PositiveFloat | None = Field(
        None,
        description="How far currents may disagree, plus 10 %. Default: C/20, at most a quarter "
        "of the current limit.",
    )
    voltage_tolerance_v: PositiveFloat | None = Field(
        None, description="How far voltages may disagree. Default: 2 %, at least 0.08 V."
    )
    one_way_max_percent: float = Field(
        150.0,
        le=1e6,
        description="Trips when more than this share of the capacity flows in one direction.",
    )
    temperature_rise_max_c_per_min: PositiveFloat | None = Field(
        None, description="Trips when a sensor rises more in a minute. Default: a warning at 8."
    )
    charge_voltage_fall_max_v: PositiveFloat | None = Field(
        None,
        le=1,
        description="Trips when a cell falls more in a constant-current charge. "
        "Default: a warning at 0.03 V.",
    )
    temperature_unchanged_max_s: PositiveFloat | None = Field(
        None,
        description="Trips when a sensor does not move through the heat of this many seconds at "
        "1C. Default: a warning at 2400 s.",
    )
    hold_max_s: PositiveFloat | None = Field(
        None, description="Trips when a voltage is held for longer. Default: a warning at 4 h."
    )
    rest_current_max_a: PositiveFloat | None = Field(
        None, description="Trips when more flows in a rest. Default: a warning at C/100."
    )
    waive: tuple[Waivable, ...] = Field((), description="Limits that may go unmeasured.")

    def scale_a(self, capacity_ah: float, current_a: float = 0.0) -> float:
        """Return 1C for margins, capped by the limit in this current's direction, or the larger."""
        own_a = self.charge_max_a if current_a > 0 else self.discharge_max_a if current_a else 0.0
        return margin_scale_a(capacity_ah, own_a or max(self.charge_max_a, self.discharge_max_a))

    @field_validator("cell_min_v", "cell_max_v")
    @classmethod
    def _is_a_cell_voltage(cls, voltage_v: float) -> float:
        if voltage_v > _MAX_CELL_V:
            raise ValueError("Give it in volts, for one cell; 'battery.series' counts the cells.")
        return voltage_v

    @field_validator("one_way_max_percent")
    @classmethod
    def _is_a_percentage(cls, percent: float) -> float:
        if percent < _LEAST_PERCENT:
            raise ValueError(f"Give it in percent, such as 150, and at least {_LEAST_PERCENT}.")
        return percent

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.cell_min_v >= self.cell_max_v:
            raise ValueError("cell_min_v must be below cell_max_v.")
        if self.temperature_min_c >= self.temperature_max_c:
            raise ValueError("temperature_min_c must be below temperature_max_c.")
        return self


class BenchFile(Section):
    name: str = Field("bench", min_length=1, max_length=100, description="A name for this bench.")
    battery: Battery = Field(description="The battery under test.")
    limits: Limits | None = Field(None, description="What trips a test. Needed for a run.")
    load: InstrumentSettings | None = Field(
        None, description="The electronic load, which discharges."
    )
    supply: InstrumentSettings | None = Field(None, description="The power supply, which charges.")
    source: InstrumentSettings | None = Field(
        None, description="A bidirectional source, in place of a load and a supply."
    )
    switcher: SwitcherSettings | None = Field(
        None, description="Relays between the load and the supply."
    )
    chamber: ChamberSettings | None = Field(
        None, description="A temperature chamber with the battery inside."
    )
    sensors: list[MeterSettings] | None = Field(
        None, max_length=MAX_METERS, description="Meters that scan thermocouples and other sensors."
    )
    bms: BmsSettings | None = Field(
        None, description="The BMS. With no 'dbc' and 'signals', the reference BMS."
    )
    # The simulators' own, and checked by them.
    simulation: dict[str, Any] | None = Field(None, description="The simulator's settings.")

    @property
    def meters(self) -> dict[str, MeterSettings]:
        return {meter_role(index): each for index, each in enumerate(self.sensors or ())}

    @property
    def instruments(self) -> dict[str, InstrumentSettings]:
        roles = {"load": self.load, "supply": self.supply, "source": self.source}
        return {role: settings for role, settings in roles.items() if settings}
