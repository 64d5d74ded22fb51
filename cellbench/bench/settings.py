"""The sections of a bench file."""

from typing import Any, Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from cellbench.dbc import BmsSettings
from cellbench.drivers.settings import ChamberSettings, InstrumentSettings, SwitcherSettings
from cellbench.yamlfile import Section

Waivable = Literal[
    "cell_min_v", "cell_max_v", "temperature_max_c", "temperature_min_c", "charge_temperature_min_c"
]

_MAX_CELL_V = 6.0


class Battery(Section):
    capacity_ah: float = Field(gt=0, le=1e5)
    series: int = Field(1, ge=1, le=500)
    model: str | None = None
    full_v: PositiveFloat | None = None
    empty_v: PositiveFloat | None = None


class Limits(Section):
    cell_min_v: PositiveFloat
    cell_max_v: PositiveFloat
    charge_max_a: float = Field(ge=0)
    discharge_max_a: float = Field(ge=0)
    temperature_max_c: float = Field(60.0, le=150)
    temperature_min_c: float = -40.0
    charge_temperature_min_c: float = 0.0
    stale_s: float = Field(1.0, ge=0.2, le=30)
    # How far the BMS and the instruments may differ. None leaves it to the battery's size.
    current_tolerance_a: PositiveFloat | None = None
    voltage_tolerance_v: PositiveFloat | None = None
    waive: tuple[Waivable, ...] = ()

    @field_validator("cell_min_v", "cell_max_v")
    @classmethod
    def _is_a_cell_voltage(cls, voltage_v: float) -> float:
        if voltage_v > _MAX_CELL_V:
            raise ValueError("Give it in volts, for one cell; 'battery.series' counts the cells.")
        return voltage_v

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.cell_min_v >= self.cell_max_v:
            raise ValueError("cell_min_v must be below cell_max_v.")
        if self.temperature_min_c >= self.temperature_max_c:
            raise ValueError("temperature_min_c must be below temperature_max_c.")
        return self


class BenchFile(Section):
    name: str = Field("bench", min_length=1, max_length=100)
    battery: Battery
    limits: Limits | None = None
    load: InstrumentSettings | None = None
    supply: InstrumentSettings | None = None
    source: InstrumentSettings | None = None
    switcher: SwitcherSettings | None = None
    chamber: ChamberSettings | None = None
    bms: BmsSettings | None = None
    simulation: dict[str, Any] | None = None  # the simulators' own, and checked by them

    @property
    def instruments(self) -> dict[str, InstrumentSettings]:
        roles = {"load": self.load, "supply": self.supply, "source": self.source}
        return {role: settings for role, settings in roles.items() if settings}
