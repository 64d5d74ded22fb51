"""The `simulation:` section of a bench file."""

from typing import Literal, NamedTuple

from pydantic import Field

from cellbench.yamlfile import Section

Role = Literal["load", "supply", "source"]
LoadModel = Literal["DL3021", "DL3021A", "DL3031", "DL3031A"]
SupplyModel = Literal["DP811", "DP821", "DP832"]


class SensorSettings(Section):
    """Errors of the BMS. An offset that is left out is drawn from the seed."""

    voltage_noise_v: float = Field(0.001, ge=0, le=1)
    voltage_offset_v: float | None = Field(None, ge=-1, le=1)
    voltage_resolution_v: float = Field(0.001, ge=1e-6, le=1)
    # Currents default to C/1000.
    current_noise_a: float | None = Field(None, ge=0, le=1000)
    current_offset_a: float | None = Field(None, ge=-1000, le=1000)
    current_resolution_a: float | None = Field(None, ge=1e-9, le=1000)


class SimulationSettings(Section):
    time: Literal["real", "virtual"] = "real"
    seed: int = Field(0, ge=0)
    model: str | None = None
    initial_soc: float = Field(1.0, ge=0, le=1)
    ambient_c: float = Field(25.0, ge=-60, le=150)
    initial_temperature_c: float | None = Field(None, ge=-60, le=150)
    spread: float = Field(0.01, ge=0, le=0.1)
    lead_resistance_ohm: float = Field(0.0, ge=0, le=1000)
    sense_leads: bool = True
    load_model: LoadModel | None = None
    supply_model: SupplyModel | None = None
    sensors: SensorSettings = SensorSettings()


class InstrumentSpec(NamedTuple):
    """An instrument as the bench file names it; `channel` is the one wired to the battery."""

    role: Role
    driver: str
    resource: str
    channel: int = 1
