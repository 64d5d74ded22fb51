"""A family of chamber controllers as data."""

import re
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from cellbench.drivers import replies
from cellbench.drivers.table import LinkSettings, checked_template
from cellbench.yamlfile import Section, read_yaml

_BUILT_IN = Path(__file__).with_name("tables")

_OF_THE_BENCH = ("loop", "enable_output")
_Command = Annotated[str, AfterValidator(partial(checked_template, names=_OF_THE_BENCH))]
_Setting = Annotated[
    str, AfterValidator(partial(checked_template, names=(*_OF_THE_BENCH, "temperature")))
]


class Query(Section):
    query: _Command
    field: int = Field(0, ge=0)

    def word(self, reply: str) -> str:
        fields = reply.split(",")
        if self.field >= len(fields):
            raise ValueError(reply)
        return fields[self.field].strip('" ').upper()


class State(Query):
    """Besides these words, ON, YES and any number but 0 are true, and OFF, NO and 0 false."""

    true_for: tuple[str, ...] = ()
    false_for: tuple[str, ...] = ()

    def holds(self, reply: str) -> bool:
        word, true_for = self.word(reply), [each.upper() for each in self.true_for]
        if word in true_for or word in map(str.upper, self.false_for):
            return word in true_for
        if true_for and self.false_for:
            raise ValueError(reply)
        return replies.switch(word) if word.isalpha() else replies.number(word) != 0


class NamedState(State):
    name: str


class ChamberTable(Section):
    kind: Literal["chamber"]
    identity: tuple[str, ...] = Field(min_length=1)
    link: LinkSettings = LinkSettings(timeout_s=2.0, gap_after_command_s=0.5, gap_after_reply_s=0.1)
    # For a controller that answers every command: how those replies begin.
    accepted: str | None = Field(None, min_length=1)
    refused: str | None = Field(None, min_length=1)
    is_fahrenheit: State | None = None
    air: Query
    setpoint: Query  # the active one, which on a ramp is on its way to the one that was set
    lowest: Query | None = None  # the setpoints that its own limits allow
    highest: Query | None = None
    set: _Setting
    ramp_off: _Command | None = None
    start: _Command | None = None
    is_running: State | None = None
    sensor_error: State | None = None  # firmware may lack the query
    alarms: tuple[NamedState, ...] = ()
    warnings: tuple[NamedState, ...] = ()  # asked once; a model may lack the query

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if "{temperature" not in self.set:
            raise ValueError("'set' needs the placeholder {temperature}.")
        if (self.start is None) != (self.is_running is None):
            raise ValueError("Give both of 'start' and 'is_running', or neither.")
        if self.refused and not self.accepted:
            raise ValueError("With 'refused', give 'accepted' too.")
        others = self.model_dump_json(exclude={"start", "is_running"})
        if "{enable_output" in others:
            raise ValueError("Only 'start' and 'is_running' can use {enable_output}.")
        return self

    def uses(self, placeholder: str) -> bool:
        return bool(re.search(rf"\{{{placeholder}\b", self.model_dump_json()))


def builtin_chambers() -> list[str]:
    return sorted(path.stem for path in _BUILT_IN.glob("*.yaml"))


@cache
def builtin_chamber_table(name: str) -> ChamberTable:
    return read_chamber_table(_BUILT_IN / f"{name}.yaml")


def read_chamber_table(path: Path) -> ChamberTable:
    return read_yaml(path).validate(ChamberTable)
