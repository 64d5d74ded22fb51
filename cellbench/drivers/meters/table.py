"""A family of SCPI meters as data."""

import re
from functools import cache
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from cellbench.drivers.meters.settings import ChannelSettings
from cellbench.drivers.table import Check, LinkSettings, Template
from cellbench.yamlfile import Section, read_yaml

_BUILT_IN = Path(__file__).with_name("tables")
_ALIASES = {"keysight-34972a": "keysight-34970a", "keysight-daq973a": "keysight-daq970a"}

THERMOCOUPLES = tuple("BEJKNRST")
THERMOCOUPLE, VOLTAGE = "thermocouple", "voltage"


def _with_placeholders(*names: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch("[ -~]{1,200}", text):
            raise ValueError("A command is one line of at most 200 plain ASCII characters.")
        if re.search("[{}]", re.sub(rf"\{{({'|'.join(names)})\}}", "", text)):
            raise ValueError(f"The placeholders here are {', '.join(f'{{{n}}}' for n in names)}.")
        return text

    return AfterValidator(check)


_OfScan = Annotated[str, _with_placeholders("channels", "count")]
_OfPart = Annotated[str, _with_placeholders("count", "first", "last")]
_OfChannel = Annotated[str, _with_placeholders("channel", "type")]


class MeterCommand(Section):
    """A setting, and perhaps the query that reads it back."""

    send: _OfScan
    read: _OfScan | None = None
    expect: _OfScan | None = None
    optional: bool = False

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, given: object) -> object:
        return {"send": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _can_be_read_back(self) -> Self:
        if (self.read is None) != (self.expect is None):
            raise ValueError("Give both of 'read' and 'expect', or neither.")
        return self


class ChannelCommand(MeterCommand):
    send: _OfChannel
    read: _OfChannel | None = None
    expect: _OfChannel | None = None


class Input(Section):
    """One kind of sensor on one channel. It reads in degC or V."""

    setup: tuple[ChannelCommand, ...] = ()
    read: _OfChannel | None = None  # for a meter that does not scan
    units: tuple[str, ...] = ()  # that may follow its reading


class InParts(Section):
    """How to take a slow scan's readings while it runs."""

    start: _OfScan  # empties the memory, starts one scan, and replies as `count` does
    count: _OfScan  # of the readings in memory
    read: _OfPart  # either removes {count} of them, or gives those from {first} to {last}

    @property
    def removes(self) -> bool:
        return "{first}" not in self.read


class MeterTable(Section):
    kind: Literal["meter"]
    identity: tuple[str, ...] = Field(min_length=1)
    link: LinkSettings = LinkSettings()
    checks: tuple[Check, ...] = ()
    errors: Template | None = None
    clear: tuple[Template, ...] = ()
    inputs: dict[str, Input] = Field(min_length=1)
    setup: tuple[MeterCommand, ...] = ()  # after that of the channels
    scan: _OfScan | None = None
    in_parts: InParts | None = None
    # Of each channel in the reply. Without "channel", they must come in ascending order.
    fields: tuple[Literal["reading", "channel", "ignored"], ...] = ("reading",)

    @model_validator(mode="after")
    def _can_read(self) -> Self:
        if any((each.read is None) == (self.scan is None) for each in self.inputs.values()):
            raise ValueError("Give either one 'scan' query, or a 'read' query for every input.")
        if self.fields.count("reading") != 1 or self.fields.count("channel") > 1:
            raise ValueError("'fields' needs 'reading' once, and 'channel' at most once.")
        if self.in_parts and not (self.scan and "channel" in self.fields):
            raise ValueError("'in_parts' needs 'scan', and 'channel' in 'fields'.")
        return self

    @property
    def types(self) -> list[str]:
        """What a channel's `type` may be."""
        letters = THERMOCOUPLES if THERMOCOUPLE in self.inputs else ()
        return [*letters, *(name for name in self.inputs if name != THERMOCOUPLE)]

    def type_of(self, channel: ChannelSettings) -> str | None:
        """None if this meter has no such type."""
        wanted = (channel.type or VOLTAGE).lower()
        return next((each for each in self.types if each.lower() == wanted), None)

    def input_of(self, kind: str) -> Input:
        return self.inputs.get(kind) or self.inputs[THERMOCOUPLE]


def builtin_meters() -> list[str]:
    return sorted([*_ALIASES, *(path.stem for path in _BUILT_IN.glob("*.yaml"))])


@cache
def builtin_meter_table(name: str) -> MeterTable:
    return read_meter_table(_BUILT_IN / f"{_ALIASES.get(name, name)}.yaml")


def read_meter_table(path: Path) -> MeterTable:
    return read_yaml(path).validate(MeterTable)
