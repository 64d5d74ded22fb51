"""The `sensors` section of a bench file."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PositiveFloat, field_validator, model_validator

from cellbench.drivers.settings import DriverName, PortSettings, Resource
from cellbench.yamlfile import Section

Measures = Literal["temperature", "voltage", "cell_voltage", "current", "ambient", "other"]

SERIAL_LINES = "serial-lines"
MAX_METERS = 8
_MAX_CHANNELS = 40  # so that a scan fits in one reply
_UNITS = {"temperature": "degC", "ambient": "degC", "current": "A"}
_OWN_KEYS = {"cell": "cell_voltage", "shunt_ohm": "current", "positive": "current", "unit": "other"}


def _column_text(text: str) -> str:
    if not text.strip() or not text.isprintable() or re.search(r'[,;"]| / ', f" {text} "):
        raise ValueError("It heads a column: use no comma, semicolon, double quote or lone slash.")
    return " ".join(text.split())


_ColumnText = Annotated[str, Field(max_length=40), AfterValidator(_column_text)]


class ChannelSettings(Section):
    measures: Measures = Field(description="What it measures. 'other' is only recorded.")
    name: _ColumnText | None = Field(None, description="For its column. Default: its number.")
    type: str | None = Field(
        None, description="A thermocouple's letter, 'voltage', or an input of your own table."
    )
    cell: int | None = Field(None, ge=1, description="Which cell's voltage, counting from 1.")
    shunt_ohm: PositiveFloat | None = Field(None, description="The shunt of a current.")
    positive: Literal["charge", "discharge"] | None = Field(
        None, description="The current that reads positive. Default: charge."
    )
    scale: float | None = Field(None, description="The reading is multiplied by this.")
    offset: float = Field(0.0, description="Added after the scale.")
    unit: _ColumnText | None = Field(None, description="Of an 'other' channel, such as kPa.")
    primary: bool = Field(
        False, description="Prefer it to other sources for the record, the steps and estimators."
    )

    @property
    def unit_text(self) -> str:
        return (self.unit or "1") if self.measures == "other" else _UNITS.get(self.measures, "V")

    @property
    def gain(self) -> float:
        sign = -1 if self.positive == "discharge" else 1
        return sign * (self.scale or 1.0) / (self.shunt_ohm or 1.0)

    @model_validator(mode="after")
    def _suits_what_it_measures(self) -> Self:
        for key, measures in _OWN_KEYS.items():
            if getattr(self, key) is not None and self.measures != measures:
                raise ValueError(f"Remove '{key}', which goes with 'measures: {measures}'.")
        if self.scale == 0:
            raise ValueError("A scale of 0 would hide every reading.")
        if self.primary and self.measures == "other":
            raise ValueError("Remove 'primary': an 'other' channel is only recorded.")
        return self


class MeterSettings(PortSettings):
    driver: DriverName = Field(description="A built-in meter, serial-lines, or a .yaml table.")
    resource: Resource = Field("", description="A VISA resource or alias, or a port such as COM3.")
    channels: dict[str, ChannelSettings] = Field(
        min_length=1,
        max_length=_MAX_CHANNELS,
        description="By channel number or, for serial-lines, by position in the line from 1.",
    )
    period_s: float = Field(1.0, ge=0.1, le=60, description="From one scan to the next.")
    timeout_s: float = Field(5.0, ge=0.2, le=30, description="How long a scan may take.")
    serial_number: str | None = Field(
        None, description="Refuse any unit whose identity lacks this text."
    )

    @property
    def numbered(self) -> dict[int, ChannelSettings]:
        """In the order of the file."""
        return {int(number): each for number, each in self.channels.items()}

    @property
    def stale_s(self) -> float:
        return self.period_s + self.timeout_s

    @field_validator("channels")
    @classmethod
    def _are_numbered(cls, channels: dict[str, ChannelSettings]) -> dict[str, ChannelSettings]:
        for key in channels:
            if not re.fullmatch("[1-9][0-9]{0,3}", key):
                raise ValueError(f"A channel's key is a number, such as 101, and not {key[:20]!r}.")
        return channels


def meter_role(index: int) -> str:
    """How messages, the trace and the simulator's faults name an entry of `sensors`."""
    return f"meter{index + 1}" if index else "meter"
