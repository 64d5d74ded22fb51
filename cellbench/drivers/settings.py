"""The sections of the bench file that describe instruments, the switcher and the chamber."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from cellbench.drivers.table import FlowControl, LinkSettings, Parity, Rating, Template
from cellbench.yamlfile import Section

MANUAL = "manual"  # the driver of a chamber that the operator sets


def _visa_name(resource: str) -> str:
    from pyvisa.rname import InvalidResourceName, parse_resource_name

    from cellbench.drivers.visa.libraries import is_alias

    if resource.upper().startswith("PRLGX"):
        raise ValueError(
            "Prologix adapters are not supported. Use the instrument's LAN, USB or serial port, "
            "or a GPIB adapter that NI-VISA or Keysight's VISA drives."
        )
    if re.fullmatch(r"/\S+", resource) and "::" not in resource:
        return f"ASRL{resource}::INSTR"
    if port := re.fullmatch(r"(?:ASRL)?COM(\d+)(?:::INSTR)?", resource, re.IGNORECASE):
        return f"ASRL{port[1]}::INSTR"
    try:
        if resource and not is_alias(resource):
            parse_resource_name(resource)
    except InvalidResourceName:
        raise ValueError(
            "Give a VISA resource such as TCPIP::192.0.2.7::5025::SOCKET, "
            "a VISA alias, or a serial port such as /dev/ttyUSB0 or COM3."
        ) from None
    return resource


def _driver_name(driver: str) -> str:
    return driver if names_a_table_file(driver) else driver.lower()


def names_a_table_file(driver: str) -> bool:
    return driver.lower().endswith((".yaml", ".yml"))


DriverName = Annotated[str, AfterValidator(_driver_name)]
Resource = Annotated[str, AfterValidator(_visa_name)]
Payload = Annotated[tuple[Annotated[int, Field(ge=0, le=255)], ...], Field(max_length=8)]


class PortSettings(Section):
    """What a bench file can say of any device's port."""

    baud_rate: int | None = Field(None, gt=0, description="For a serial port.")
    data_bits: int | None = Field(None, ge=7, le=8, description="For a serial port.")
    parity: Parity | None = Field(None, description="For a serial port.")
    stop_bits: int | None = Field(None, ge=1, le=2, description="For a serial port.")
    flow_control: FlowControl | None = Field(None, description="For a serial port.")
    startup_s: float | None = Field(
        None, ge=0, le=5, description="The wait for a device that restarts when its port is opened."
    )
    visa: Literal["auto", "installed", "pyvisa-py"] | None = Field(
        None, description="The VISA library. Default: an installed one for USB and GPIB."
    )

    def link(self, family: LinkSettings) -> LinkSettings:
        """Return the family's link settings, with those that the bench file changes."""
        given = {key: getattr(self, key, None) for key in LinkSettings.model_fields}
        given["gap_after_command_s"], given["gap_after_reply_s"] = self._gaps_s(family)
        return family.model_copy(update={k: v for k, v in given.items() if v is not None})

    def _gaps_s(self, family: LinkSettings) -> tuple[float | None, float | None]:
        """The pauses after a command and after a reply, where they are not the family's."""
        return None, None


class InstrumentSettings(PortSettings):
    driver: DriverName = Field(description="A built-in driver, or a .yaml command table.")
    resource: Resource = Field("", description="A VISA resource or alias, or a port such as COM3.")
    channel: int = Field(1, ge=1, le=99, description="The output that is wired to the battery.")
    serial_number: str | None = Field(
        None, description="Refuse any unit whose identity lacks this text."
    )
    rating: Rating | None = Field(None, description="Default: the model's.")
    timeout_s: float | None = Field(None, ge=0.05, le=5, description="How long a reply may take.")
    gap_s: float | None = Field(
        None, ge=0, le=1, description="The pause between messages, for slow firmware."
    )
    remote_sense: bool = Field(False, description="Whether it measures through sense leads.")
    lead_resistance_ohm: float = Field(
        0.0, ge=0, le=100, description="Both leads together, with the fuse and the contacts."
    )
    diode_drop_v: float = Field(
        0.0, ge=0, le=2, description="The drop of a supply's blocking diode."
    )
    von_latch_off: bool = Field(
        False, description="State that a load's Von Latch was switched off at its panel."
    )

    def _gaps_s(self, family: LinkSettings) -> tuple[float | None, float | None]:
        return self.gap_s, self.gap_s

    def drop_v(self, current_a: float) -> float:
        """Return the voltage lost between the terminals and the battery."""
        return self.diode_drop_v + self.lead_resistance_ohm * abs(current_a)

    def unsensed_drop_v(self, current_a: float) -> float:
        """Return how far the voltage that it reads and regulates is from the battery's."""
        return 0.0 if self.remote_sense else self.drop_v(current_a)


class ScpiSwitcherSettings(Section):
    resource: Resource = ""
    load: int = Field(ge=0)
    supply: int = Field(ge=0)
    identity: str = ""
    link: LinkSettings = LinkSettings()
    close: Template = "ROUT:CLOS (@{channel})"
    open: Template = "ROUT:OPEN (@{channel})"
    is_closed: Template | None = "ROUT:CLOS? (@{channel})"

    @model_validator(mode="after")
    def _two_relays(self) -> Self:
        if self.load == self.supply:
            raise ValueError("Give the load and the supply a relay each.")
        commands = f"{self.close} {self.open} {self.is_closed}"
        if set(re.findall(r"\{(\w+)", commands)) - {"channel"}:
            raise ValueError("A relay command has only the placeholder {channel}.")
        return self


class CanSwitcherSettings(Section):
    frame_id: int = Field(ge=0, lt=2**29)
    feedback_id: int | None = Field(None, ge=0, lt=2**29)
    extended: bool = False
    open: Payload = (0,)
    load: Payload = (1,)
    supply: Payload = (2,)

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len({self.open, self.load, self.supply}) < 3:
            raise ValueError("Give open, load and supply different data.")
        if self.feedback_id == self.frame_id:
            raise ValueError("feedback_id must differ from frame_id.")
        if max(self.frame_id, self.feedback_id or 0) >= 2**11 and not self.extended:
            raise ValueError("An ID above 0x7FF needs 'extended: true'.")
        return self


class SwitcherSettings(Section):
    scpi: ScpiSwitcherSettings | None = Field(
        None, description="A switch unit with one relay for each instrument."
    )
    can: CanSwitcherSettings | None = Field(None, description="A relay board on the BMS's bus.")
    settle_s: float = Field(0.1, ge=0.01, le=2, description="How long the relays take to settle.")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.scpi is None) == (self.can is None):
            raise ValueError("Give it either 'scpi' or 'can'.")
        return self


class ChamberSettings(PortSettings):
    """A temperature chamber with the battery inside."""

    driver: DriverName = Field(description="A built-in controller, manual, or a .yaml table.")
    resource: Resource = Field("", description="Such as TCPIP::192.0.2.9::5025::SOCKET.")
    loop: int = Field(1, ge=1, le=4, description="The control loop of the air temperature.")
    min_c: float = Field(ge=-100, le=150, description="The lowest setpoint for a profile.")
    max_c: float = Field(ge=-100, le=150, description="The highest setpoint for a profile.")
    idle_c: float = Field(25.0, description="The setpoint that a run leaves, if it has set one.")
    enable_output: int | None = Field(
        None, ge=1, le=8, description="The event output that must be on for the chamber to run."
    )
    keep_ramp: bool = Field(False, description="Leave the controller's own ramp as it is set.")
    timeout_s: float | None = Field(None, ge=0.05, le=5, description="How long a reply may take.")
    gap_s: float | None = Field(None, ge=0, le=1, description="The pause after each command.")

    def _gaps_s(self, family: LinkSettings) -> tuple[float | None, float | None]:
        return self.gap_s, self.gap_s and min(self.gap_s, family.gap_after_reply_s)

    @model_validator(mode="before")
    @classmethod
    def _by_hand(cls, given: object) -> object:
        """Without a range of its own, only the battery's limits bound a soak."""
        if not (isinstance(given, dict) and str(given.get("driver")).lower() == MANUAL):
            return given
        if given.get("resource") or given.get("enable_output"):
            raise ValueError("A chamber that is set by hand has no resource and no enable_output.")
        return {"min_c": -100, "max_c": 150} | given

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min_c >= self.max_c:
            raise ValueError("min_c must be below max_c.")
        if not (self.min_c <= self.idle_c <= self.max_c or self.driver == MANUAL):
            raise ValueError(f"idle_c, which is {self.idle_c:g}, must lie from min_c to max_c.")
        return self
