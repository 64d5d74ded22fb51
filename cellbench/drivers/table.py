"""An instrument family as data: its commands, ratings and quirks."""

import re
from functools import cache
from pathlib import Path
from string import Formatter
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PositiveFloat, model_validator

from cellbench.errors import suggest
from cellbench.yamlfile import Section, read_yaml

_BUILT_IN = Path(__file__).with_name("tables")

_ALIASES = {
    "itech-it8800": "bk-8600",
    "keithley-2380": "bk-8600",
    "keithley-2460": "keithley-2450",
    "keysight-n7900": "keysight-rp7900",
}
# Texts in the identities of the models that an alias is the usual name for.
ALIAS_MODELS = {
    "itech-it8800": ("IT88",),
    "keithley-2380": ("2380-",),
    "keithley-2460": ("MODEL 2460",),
    "keysight-n7900": (",N69", ",N79"),
}

PLACEHOLDERS = (
    "channel",
    "current_a",
    "voltage_v",
    "range_a",
    "charge_trip_a",
    "discharge_trip_a",
    "trip_a",
    "floor_v",
    "ceiling_v",
    "rated_v",
    "rated_w",
    "watchdog_s",
)


def checked_template(text: str, names: tuple[str, ...] = PLACEHOLDERS) -> str:
    if not re.fullmatch("[ -~]{1,200}", text):
        raise ValueError("A command is one line of at most 200 plain ASCII characters.")
    for _, name, form, conversion in Formatter().parse(text):
        if name is not None and name not in names:
            raise ValueError(f"There is no placeholder '{name}'. {suggest(name, names)}")
        if conversion or (form and not re.fullmatch(r"(0\d)?\.\df", form)):
            raise ValueError("A number's format looks like {voltage_v:.2f} or {voltage_v:05.2f}.")
    return text


Template = Annotated[str, AfterValidator(lambda text: checked_template(text))]


class _Number(float):
    def __format__(self, form: str) -> str:
        return super().__format__(form) if form else f"{float(self):.6f}".rstrip("0").rstrip(".")


def render(template: str, values: dict[str, float]) -> str:
    """Fill in a command. Only numbers can enter it."""
    if "{" not in template:
        return template
    return template.format_map({k: _Number(v) for k, v in values.items() if k in template})


class Command(Section):
    """A setting, and the query that reads it back."""

    send: Template
    read: Template | None = None
    expect: tuple[Template, ...] = ()
    optional: bool = False
    # With "if-supported", a unit may lack the setting, but not show another value for it.
    read_back: Literal["required", "if-supported"] | None = None
    only: tuple[str, ...] = ()  # the models that have it; by default, all
    only_channels: tuple[int, ...] = ()
    only_rated_v: tuple[float, float] | None = None  # above the first, up to the second

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, given: object) -> object:
        if isinstance(given, str):
            return {"send": given}
        if isinstance(given, dict) and isinstance(given.get("expect"), str | int | float):
            return given | {"expect": [given["expect"]]}
        return given

    @model_validator(mode="after")
    def _can_be_read_back(self) -> Self:
        if self.read_back and (self.read is None or self.optional):
            raise ValueError("With 'read_back', give a 'read' query and leave out 'optional'.")
        return self

    @property
    def expected(self) -> tuple[str, ...]:
        """The replies that confirm it: by default the number sent, or else its last word."""
        value = re.search(r"-?\{(?!channel)[^}]*\}", self.send)
        return self.expect or (value[0] if value else re.split("[ ,]", self.send)[-1],)


class Check(Section):
    """A state that we cannot set, and without which nothing else works."""

    query: Template
    expect: str
    remedy: str


class HardwareProtection(Section):
    """A protection inside the instrument, which works without us."""

    kind: Literal["watchdog", "under-voltage", "over-voltage", "over-current"]
    commands: tuple[Command, ...]
    needs_von_latch_off: bool = False  # no command sets the latch, so the bench file must say


class Flag(Section):
    """A query whose reply is on or off, or a register with that in one bit."""

    query: Template
    bit: int | None = Field(None, ge=0, le=31)


class Alarm(Flag):
    name: str
    only_with_remote_sense: bool = False


class Measurement(Section):
    query: Template
    field: int = Field(0, ge=0)


class Rating(Section):
    voltage_v: PositiveFloat
    current_a: PositiveFloat
    power_w: PositiveFloat
    sink_current_a: PositiveFloat | None = None  # where a source sinks less than it gives


class RatingQueries(Section):
    voltage_v: Template
    current_a: Template
    power_w: Template


Parity = Literal["none", "even", "odd"]
FlowControl = Literal["none", "xon_xoff", "rts_cts", "dtr_dsr"]


class LinkSettings(Section):
    identity_query: Template = "*IDN?"
    terminator: Literal["\n", "\r\n", "\r", ""] = "\n"
    serial_terminator: Literal["\n", "\r\n", "\r"] | None = None
    baud_rate: int = Field(9600, gt=0)
    data_bits: int = Field(8, ge=7, le=8)
    parity: Parity = "none"
    stop_bits: int = Field(1, ge=1, le=2)
    flow_control: FlowControl = "none"
    startup_s: float = Field(0.0, ge=0, le=5)  # of a device that restarts when its port is opened
    visa: Literal["auto", "installed", "pyvisa-py"] = "auto"
    timeout_s: float = Field(1.0, ge=0.05, le=5)
    gap_after_command_s: float = Field(0.0, ge=0, le=1)
    gap_after_reply_s: float = Field(0.0, ge=0, le=1)
    acknowledge: Template | None = None  # a query that follows each command
    # For replies with no terminator: their length, and the query that gives one binary byte.
    reply_bytes: int | None = Field(None, ge=2, le=100)
    status_query: Template | None = None

    @model_validator(mode="after")
    def _has_a_marker(self) -> Self:
        if (self.reply_bytes is None) != (self.status_query is None):
            raise ValueError("Give both of reply_bytes and status_query, or neither.")
        return self


class CommandTable(Section):
    kind: Literal["load", "supply", "source"]
    identity: tuple[str, ...] = Field(min_length=1)
    ratings: dict[str, tuple[Rating, ...]] = Field(default_factory=dict)
    rating_queries: RatingQueries | None = None
    rating_pattern: re.Pattern[str] | None = None
    least_current_a: float = Field(0.0, ge=0)
    reads_while_off: Literal["battery", "unknown", "nothing"] = "battery"
    reading_period_s: float = Field(0.0, ge=0, le=60)  # how long it may repeat an old reading
    holds_voltage: bool = True  # else {voltage_v} is always the battery's upper limit
    checks: tuple[Check, ...] = ()
    protection_reach: float = Field(1.0, ge=1, le=2)  # how far past the rating they can be set
    link: LinkSettings = LinkSettings()
    take_control: tuple[Command, ...] = ()
    clear: tuple[Command, ...] = ()
    setup: tuple[Command, ...] = ()
    remote_sense: tuple[Command, ...] = ()
    local_sense: tuple[Command, ...] = ()
    backstops: tuple[HardwareProtection, ...] = ()
    charge: tuple[Command, ...] = ()
    discharge: tuple[Command, ...] = ()
    switch_on: Template
    switch_off: Template
    is_on: Flag
    voltage: Measurement
    current: Measurement
    alarms: tuple[Alarm, ...] = ()
    errors: Template | None = None
    release: tuple[Command, ...] = ()

    @model_validator(mode="after")
    def _levels_suit_the_kind(self) -> Self:
        groups = set(self.rating_pattern.groupindex) if self.rating_pattern else None
        if groups not in (None, {"voltage_v", "current_a", "power_kw"}):
            raise ValueError("rating_pattern needs the groups voltage_v, current_a and power_kw.")
        needs = {"charge": self.kind != "load", "discharge": self.kind != "supply"}
        for direction, needed in needs.items():
            commands: tuple[Command, ...] = getattr(self, direction)
            sent = " ".join(command.send for command in commands)
            if needed and "{current_a" not in sent:
                raise ValueError(f"A {self.kind} needs '{direction}' to set {{current_a}}.")
            if needed and self.kind != "load" and "{voltage_v" not in sent:
                raise ValueError(f"A {self.kind} needs '{direction}' to set {{voltage_v}}.")
            if any(command.read is None for command in commands):
                raise ValueError(f"Give each command of '{direction}' a 'read' query.")
        return self


def builtin_drivers() -> list[str]:
    return sorted([*_ALIASES, *(path.stem for path in _BUILT_IN.glob("*.yaml"))])


@cache
def builtin_table(name: str) -> CommandTable:
    return read_table(_BUILT_IN / f"{_ALIASES.get(name, name)}.yaml")


def read_table(path: Path) -> CommandTable:
    return read_yaml(path).validate(CommandTable)
