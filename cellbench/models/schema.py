"""What a model file may hold."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from cellbench.models.cell import CellModel, Pair

MAX_PAIRS = 8
MAX_POINTS = 10_000


def _rising(values: list[float]) -> list[float]:
    for before, after in pairwise(values):
        if after < before + 1e-9:
            raise ValueError(f"each value must exceed the one before, but {after} follows {before}")
    return values


_Volts = Annotated[float, Field(ge=-10, le=100)]
_Ohms = list[Annotated[float, Field(ge=0, le=1e6)]]


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class _OverSoc(_Part):
    soc: Annotated[
        list[Annotated[float, Field(ge=-2, le=3)]],
        Field(min_length=2, max_length=MAX_POINTS),
        AfterValidator(_rising),
    ]

    def check_length(self, name: str, table: list[float]) -> None:
        if len(table) != len(self.soc):
            raise ValueError(f"{name} has {len(table)} values, but soc has {len(self.soc)}")


class _Ocv(_OverSoc):
    voltage_v: Annotated[list[_Volts], AfterValidator(_rising)]

    @model_validator(mode="after")
    def _one_value_per_point(self) -> Self:
        self.check_length("voltage_v", self.voltage_v)
        return self


class _Pair(_Part):
    tau_s: float = Field(ge=1e-6, le=1e9)
    r_ohm: _Ohms


class _Resistance(_OverSoc):
    r0_ohm: _Ohms
    pairs: list[_Pair] = Field(max_length=MAX_PAIRS)

    @model_validator(mode="after")
    def _one_value_per_point(self) -> Self:
        self.check_length("r0_ohm", self.r0_ohm)
        for pair in self.pairs:
            self.check_length("r_ohm", pair.r_ohm)
        return self


class ModelFile(_Part):
    format: str
    format_version: int
    kind: Literal["thevenin"]
    name: str
    source: str = ""
    capacity_ah: float = Field(ge=1e-6, le=1e6)
    coulombic_efficiency: float = Field(1.0, gt=0, le=1)
    full_v: _Volts
    empty_v: _Volts
    resistance: _Resistance
    ocv: _Ocv

    @model_validator(mode="after")
    def _full_above_empty(self) -> Self:
        if self.full_v <= self.empty_v:
            raise ValueError(f"full_v ({self.full_v}) must exceed empty_v ({self.empty_v})")
        return self

    def to_model(self) -> CellModel:
        return CellModel(
            name=self.name,
            source=self.source,
            capacity_ah=self.capacity_ah,
            coulombic_efficiency=self.coulombic_efficiency,
            full_v=self.full_v,
            empty_v=self.empty_v,
            ocv_soc=tuple(self.ocv.soc),
            ocv_v=tuple(self.ocv.voltage_v),
            resistance_soc=tuple(self.resistance.soc),
            r0_ohm=tuple(self.resistance.r0_ohm),
            pairs=tuple(Pair(pair.tau_s, tuple(pair.r_ohm)) for pair in self.resistance.pairs),
        )
