"""The `bms:` section of a bench file."""

from typing import Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from cellbench.yamlfile import Section

_Item = TypeVar("_Item")


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


OneOrMore = Annotated[list[_Item], BeforeValidator(_as_list)]
Byte = Annotated[int, Field(ge=0, le=0xFF)]


class Selection(Section):
    """Signals named as `Message.Signal` patterns. Patterns alone stand for `signal: patterns`."""

    signal: OneOrMore[str] = Field(min_length=1, max_length=1000)

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, value: object) -> object:
        return {"signal": value} if isinstance(value, str | list) else value


class ReadingSettings(Selection):
    scale: float | None = Field(default=None, gt=0)
    not_available: OneOrMore[float] = Field(default_factory=list)


class CurrentSettings(ReadingSettings):
    positive: Literal["charge", "discharge"]

    @model_validator(mode="before")
    @classmethod
    def _require_sign(cls, value: object) -> object:
        # With any other key the fault may be a misspelling, which has a better message.
        unsigned = isinstance(value, dict) and value.keys() <= ReadingSettings.model_fields.keys()
        if unsigned or isinstance(value, str):
            raise ValueError(
                "BMSs differ in the current's sign, so state it: write "
                "{signal: Message.Signal, positive: charge}, or 'positive: discharge'."
            )
        return value


class CrcSettings(Selection):
    polynomial: Byte = Field(ge=1)
    initial: Byte = 0
    final_xor: Byte = 0


class SignalSettings(Section):
    voltage: ReadingSettings
    current: CurrentSettings
    cell_voltages: ReadingSettings | None = None
    temperatures: ReadingSettings | None = None
    soc: ReadingSettings | None = None
    faults: Selection | None = None
    counters: Selection | None = None
    crcs: CrcSettings | None = None


class BmsSettings(Section):
    """Without `dbc` and `signals`, the reference BMS."""

    bus: dict[str, Any] | None = None
    dbc: str | None = Field(default=None, min_length=1)
    signals: SignalSettings | None = None
