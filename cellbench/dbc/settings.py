"""The `bms:` section of a bench file."""

import re
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from cellbench.yamlfile import Section

MAX_TIMEOUT_S = 60
MIN_PERIOD_S = 0.01

_Item = TypeVar("_Item")


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _hexadecimal(value: object) -> str:
    # Unquoted, YAML reads 0100 as the number 100.
    text = re.sub(r"0[xX]|[,:]", " ", value) if isinstance(value, str) else "not text"
    try:
        return bytes.fromhex(text).hex(" ")
    except ValueError:
        raise ValueError('Write the bytes in hexadecimal, in quotes: "01 00 FF".') from None


def _address(value: object) -> object:
    if value != "any" and not (type(value) is int and 0 <= value <= 0xFF):
        raise ValueError("Give an address from 0x00 to 0xFF, or 'any'.")
    return value


def _scalar(value: object) -> object:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError("Give a number, or a name from the signal's value table.")
    if isinstance(value, int) and value.bit_length() > 64:
        raise ValueError("No signal holds so large a number.")
    return value


OneOrMore = Annotated[list[_Item], BeforeValidator(_as_list)]
Byte = Annotated[int, Field(ge=0, le=0xFF)]
# A number as the DBC decodes it, or a name from the signal's value table.
Value = Annotated[float | str, BeforeValidator(_scalar)]
Sign = Literal["charge", "discharge"]
SourceAddress = Annotated[int | Literal["any"], BeforeValidator(_address)]
Payload = Annotated[str, BeforeValidator(_hexadecimal)]


class Selection(Section):
    """Signals named as `Message.Signal` patterns. Patterns alone stand for `signal: patterns`."""

    signal: OneOrMore[str] = Field(min_length=1, max_length=1000)

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, value: object) -> object:
        return {"signal": value} if isinstance(value, str | list) else value


class Watched(Selection):
    timeout_s: float | None = Field(default=None, ge=0.2, le=MAX_TIMEOUT_S)


class ValiditySettings(Selection):
    when: OneOrMore[Value] = Field(min_length=1, max_length=256)


class Scaling(Section):
    scale: float | None = Field(default=None, gt=0)
    offset: float = Field(default=0.0, ge=-1e15, le=1e15)
    signed: bool | None = None
    not_available: OneOrMore[Value] = Field(default_factory=list, max_length=256)


class ReadingSettings(Watched, Scaling):
    valid: ValiditySettings | None = None


class CurrentSettings(ReadingSettings):
    positive: Sign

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


class LimitSettings(ReadingSettings):
    scale: float | None = None  # below zero where the BMS sends what it allows as negative


class FaultSettings(Watched):
    ok: OneOrMore[Value] = Field(default_factory=list, max_length=256)


class ContactorSettings(Watched):
    closed: OneOrMore[Value] = Field(min_length=1, max_length=256)


class CrcSettings(Selection):
    polynomial: Byte = Field(ge=1)
    initial: Byte = 0
    final_xor: Byte = 0


class SignalSettings(Section):
    voltage: ReadingSettings
    current: CurrentSettings
    cell_voltages: ReadingSettings | None = None
    min_cell_voltage: ReadingSettings | None = None
    max_cell_voltage: ReadingSettings | None = None
    temperatures: ReadingSettings | None = None
    min_temperature: ReadingSettings | None = None
    max_temperature: ReadingSettings | None = None
    soc: ReadingSettings | None = None
    charge_limit: LimitSettings | None = None
    discharge_limit: LimitSettings | None = None
    contactor: ContactorSettings | None = None
    faults: OneOrMore[FaultSettings] | None = Field(default=None, max_length=1000)
    counters: Selection | None = None
    crcs: OneOrMore[CrcSettings] | None = Field(default=None, max_length=100)


class SentSignal(Scaling):
    """A constant, or a live value. A constant alone stands for `value: constant`."""

    value: Value | None = None
    live: Literal["current", "voltage", "soc"] | None = None
    positive: Sign | None = None

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, value: object) -> object:
        return value if isinstance(value, dict) else {"value": value}

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if (self.value is None) == (self.live is None):
            raise ValueError("Give a constant, or {live: ...} with current, voltage or soc.")
        if (self.live == "current") != (self.positive is not None):
            raise ValueError(
                "A live current, and nothing else, needs 'positive: charge' or "
                "'positive: discharge': whichever the BMS expects as positive."
            )
        if self.live is None and (self.scale or self.offset or self.not_available):
            raise ValueError("Give a constant as the DBC decodes it, without options.")
        return self


class SendSettings(Section):
    message: str | None = Field(default=None, min_length=1)
    id: int | None = Field(default=None, ge=0, le=0x1FFFFFFF)
    extended: bool | None = None
    data: OneOrMore[Payload] = Field(default_factory=list, max_length=256)
    signals: OneOrMore[dict[str, SentSignal]] = Field(default_factory=list, max_length=256)
    counter: str | None = None
    crc: CrcSettings | None = None
    period_s: float | None = Field(default=None, ge=MIN_PERIOD_S, le=3600)

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if (self.message is None) == (self.id is None):
            raise ValueError("Give either 'message:', from the DBC, or 'id:' and 'data:'.")
        if self.id is None:
            if self.extended is not None:
                raise ValueError("Remove 'extended': the DBC says what kind of ID a message has.")
        elif self.signals or self.counter or self.crc:
            raise ValueError("'signals', 'counter' and 'crc' need a 'message:' in place of 'id:'.")
        elif not self.data:
            raise ValueError("""Add 'data:' with the bytes, such as "00 00", or "" for none.""")
        elif self.extended is False and self.id > 0x7FF:
            raise ValueError("An ID above 0x7FF is extended: remove 'extended: false'.")
        return self


class BmsSettings(Section):
    """Without `dbc` and `signals`, the reference BMS."""

    bus: dict[str, Any] | None = None
    dbc: OneOrMore[str] | None = Field(default=None, min_length=1, max_length=8)
    signals: SignalSettings | None = None
    source_addresses: dict[str, SourceAddress] | None = Field(default=None, max_length=100)
    send: OneOrMore[SendSettings] | None = Field(default=None, max_length=32)
