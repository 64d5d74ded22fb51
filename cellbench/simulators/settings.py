"""The `simulation:` section of a bench file."""

from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from cellbench.errors import InputError
from cellbench.simulators.faults import Fault
from cellbench.yamlfile import Keys, Section

Role = Literal["load", "supply", "source"]


class SettingError(InputError):
    """A setting that does not suit the bench. `keys` lead to it in the bench file."""

    def __init__(self, keys: Keys, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.keys = keys


class SensorSettings(Section):
    """Errors of the BMS. An offset that is left out is drawn from the seed."""

    voltage_noise_v: float = Field(0.001, ge=0, le=1)
    voltage_offset_v: float | None = Field(None, ge=-1, le=1)
    voltage_resolution_v: float = Field(0.001, ge=1e-6, le=1)
    # Currents default to C/1000.
    current_noise_a: float | None = Field(None, ge=0, le=1000)
    current_offset_a: float | None = Field(None, ge=-1000, le=1000)
    current_resolution_a: float | None = Field(None, ge=1e-9, le=1000)
    current_filter_s: float | None = Field(
        None, ge=0, le=600, description="A time constant. Default: as bms.filter_s declares."
    )
    period_s: float = Field(0.1, ge=0.1, le=60, description="How often the BMS sends.")
    _scale_a: float | None = None

    def sized_for(self, scale_a: float) -> Self:
        """Return a copy in whose defaults this current takes the place of 1C."""
        sized = self.model_copy()
        sized._scale_a = scale_a
        return sized

    def usual_error_a(self, capacity_ah: float) -> float:
        return (self._scale_a or capacity_ah) / 1000


class FirmwareSettings(Section):
    """Somebody's own BMS firmware on the bus. `load_firmware` checks the DBC and both maps."""

    dbc: Any = None
    reads: dict[str, Any]
    commands: dict[str, Any] | None = None
    timeout_s: float = Field(1.0, ge=0.1, le=3600)


class SimulatedChamberSettings(Section):
    rate_c_per_min: float = Field(3.0, gt=0, le=600, description="The fastest that it can move.")
    fahrenheit: bool = Field(False, description="Whether its controller talks Fahrenheit.")
    error_query: bool = Field(True, description="Whether its firmware reports an input error.")
    ramp_c_per_min: float | None = Field(None, gt=0, description="A ramp that was left on.")
    needs_output: int | None = Field(
        None, ge=1, le=8, description="The event output that runs it; by default `enable_output`."
    )
    found: Literal["off", "standby", "constant", "program"] = Field(
        "standby", description="The mode in which an Espec was left."
    )
    limits_c: list[float] | None = Field(
        None, min_length=2, max_length=2, description="An Espec's own alarm limits."
    )
    remote_protect: bool = Field(False, description="Whether an Espec refuses remote settings.")
    humidity: int | None = Field(
        None, ge=0, le=100, description="An Espec's humidity setpoint; 0 is off. Default: none."
    )


class SimulationSettings(Section):
    time: Literal["real", "virtual"] = Field(
        "real", description="'virtual' runs against the simulator, as fast as it can."
    )
    seed: int = Field(0, ge=0, description="Decides the cells' spread and the BMS's errors.")
    model: str | None = Field(None, description="The true cell. Default: the battery's model.")
    initial_soc: float = Field(1.0, ge=0, le=1, description="The SoC at the start, from 0 to 1.")
    ambient_c: float = Field(25.0, ge=-60, le=150, description="The temperature of the air.")
    initial_temperature_c: float | None = Field(
        None, ge=-60, le=150, description="The cells' temperature at the start. Default: ambient_c."
    )
    spread: float = Field(
        0.01, ge=0, le=0.1, description="The relative standard deviation of capacity in a pack."
    )
    # Without these two, the wiring is as the bench file declares it.
    lead_resistance_ohm: float | None = Field(
        None, ge=0, le=1000, description="The leads' true resistance. Default: as declared."
    )
    diode_drop_v: float | None = Field(
        None, ge=0, le=10, description="The diode's true drop. Default: as declared."
    )
    sense_leads: bool = Field(
        True,
        description="Whether sense leads are wired. Default: yes, unless the bench file declares "
        "the leads' resistance and no remote_sense.",
    )
    instrument_models: dict[Role, str] = Field(
        default_factory=dict, description="A model by role, such as {load: DL3021}."
    )
    sensors: SensorSettings = Field(SensorSettings(), description="The errors of the BMS.")
    chamber: SimulatedChamberSettings = Field(
        SimulatedChamberSettings(), description="How the chamber behaves."
    )
    answer_after_s: float | None = Field(
        None, ge=0, le=1e6, description="In virtual time, answer each prompt after this long."
    )
    firmware: FirmwareSettings | None = Field(
        None, description="Your own BMS firmware, in the simulated BMS's place."
    )
    faults: list[Fault] = Field(
        default_factory=list, max_length=1000, description="What goes wrong, and when."
    )

    @model_validator(mode="after")
    def _firmware_needs_real_time(self) -> Self:
        if self.firmware and self.time == "virtual":
            raise ValueError(
                "Firmware runs in real time: remove 'time: virtual' or, in a test, "
                "pass real_time=True."
            )
        return self


class InstrumentSpec(NamedTuple):
    """An instrument as the bench file names it; `channel` is the one wired to the battery."""

    role: Role
    driver: str
    resource: str
    channel: int = 1
    lead_resistance_ohm: float = 0.0
    diode_drop_v: float = 0.0
    serial_number: str | None = None
    von_latch_off: bool = False
    has_own_table: bool = False
    has_sense_leads: bool = True


class ChamberSpec(NamedTuple):
    driver: str
    resource: str
    loop: int = 1
    enable_output: int | None = None


class SensorSpec(NamedTuple):
    """What is wired to a channel. The true value is its signal times `gain`, plus `offset`."""

    measures: str
    type: str = ""
    cell: int | None = None
    gain: float = 1.0
    offset: float = 0.0


class MeterSpec(NamedTuple):
    role: str
    driver: str
    resource: str
    sensors: dict[int, SensorSpec]
    period_s: float = 1.0  # of a logger that prints by itself
    serial_number: str | None = None


class ScpiSwitcherSpec(NamedTuple):
    """A switch unit with one relay for each role."""

    resource: str
    channels: dict[str, int]


class CanSwitcherSpec(NamedTuple):
    """A relay board on the BMS's bus. `data` holds a frame's bytes for "open" and for each role."""

    frame_id: int
    extended: bool
    data: dict[str, bytes]
    feedback_id: int | None = None
