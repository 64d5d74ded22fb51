"""The `bms:` section of a bench file."""

import re
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from cellbench.yamlfile import Section

MAX_TIMEOUT_S = 60
MIN_PERIOD_S = 0.01

_Item = TypeVar("_Item")


def as_list(value: object) -> object:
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


def _bus_in_any_case(bus: dict[str, Any]) -> dict[str, Any]:
    # A few of python-can's options have a capital inside, such as ttyBaudrate.
    options = {key if key[:1].islower() else key.lower(): value for key, value in bus.items()}
    if len({key.lower() for key in bus}) < len(bus):
        raise ValueError("Give each key once: letter case makes no difference.")
    if isinstance(options.get("interface"), str):
        options["interface"] = options["interface"].lower()
    return options


OneOrMore = Annotated[list[_Item], BeforeValidator(as_list)]
Byte = Annotated[int, Field(ge=0, le=0xFF)]
# A number as the DBC decodes it, or a name from the signal's value table.
Value = Annotated[float | str, BeforeValidator(_scalar)]
Sign = Literal["charge", "discharge"]
SourceAddress = Annotated[int | Literal["any"], BeforeValidator(_address)]
Payload = Annotated[str, BeforeValidator(_hexadecimal)]


class Selection(Section):
    """Signals named as `Message.Signal` patterns. Patterns alone stand for `signal: patterns`."""

    signal: OneOrMore[str] = Field(
        min_length=1,
        max_length=1000,
        description="Message.Signal, or a list. Both halves take *, ? and [1-4].",
    )

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, value: object) -> object:
        return {"signal": value} if isinstance(value, str | list) else value


class Watched(Selection):
    timeout_s: float | None = Field(
        default=None,
        ge=0.2,
        le=MAX_TIMEOUT_S,
        description="Takes the place of limits.stale_s for this key.",
    )


class ValiditySettings(Selection):
    when: OneOrMore[Value] = Field(
        min_length=1, max_length=256, description="The values that mean 'valid'."
    )


class Scaling(Section):
    scale: float | None = Field(
        default=None,
        gt=0,
        description="Gives V, A, degC or a SoC from 0 to 1. Default: by the DBC's unit.",
    )
    offset: float = Field(default=0.0, ge=-1e15, le=1e15, description="Added after 'scale'.")
    signed: bool | None = Field(default=None, description="Set it where the DBC has it wrong.")
    not_available: OneOrMore[Value] = Field(
        default_factory=list, max_length=256, description="Values that mean 'no reading'."
    )


class ReadingSettings(Watched, Scaling):
    valid: ValiditySettings | None = Field(
        default=None, description="Flags that say whether the reading counts."
    )


class CurrentSettings(ReadingSettings):
    positive: Sign = Field(description="Whichever the BMS reports as positive.")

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
    # Below zero where the BMS sends what it allows as negative.
    scale: float | None = Field(
        default=None, description="Gives amperes. Default: by the DBC's unit."
    )


class FaultSettings(Watched):
    ok: OneOrMore[Value] = Field(
        default_factory=list,
        max_length=256,
        description="The values that are no fault. Default: no bit set.",
    )


class ContactorSettings(Watched):
    closed: OneOrMore[Value] = Field(
        min_length=1, max_length=256, description="The values that mean 'closed'."
    )


class CrcSettings(Selection):
    polynomial: Byte = Field(ge=1)
    initial: Byte = 0
    final_xor: Byte = 0


class SignalSettings(Section):
    voltage: ReadingSettings = Field(description="The pack voltage.")
    current: CurrentSettings = Field(description="The pack current, with its sign in 'positive'.")
    cell_voltages: ReadingSettings | None = Field(
        default=None, description="At least battery.series signals."
    )
    min_cell_voltage: ReadingSettings | None = Field(
        default=None, description="With max_cell_voltage, in place of cell_voltages."
    )
    max_cell_voltage: ReadingSettings | None = Field(
        default=None, description="With min_cell_voltage, in place of cell_voltages."
    )
    temperatures: ReadingSettings | None = Field(
        default=None, description="Only the sensors that are fitted."
    )
    min_temperature: ReadingSettings | None = Field(
        default=None, description="With max_temperature, in place of temperatures."
    )
    max_temperature: ReadingSettings | None = Field(
        default=None, description="With min_temperature, in place of temperatures."
    )
    soc: ReadingSettings | None = Field(
        default=None, description="The BMS's own estimate, which is only recorded."
    )
    charge_limit: LimitSettings | None = Field(
        default=None, description="The charge current that the BMS allows just now."
    )
    discharge_limit: LimitSettings | None = Field(
        default=None, description="The discharge current that the BMS allows just now."
    )
    contactor: ContactorSettings | None = Field(
        default=None, description="A run waits for it to close, and trips if it opens."
    )
    faults: OneOrMore[FaultSettings] | None = Field(
        default=None, max_length=1000, description="Signals that trip a run."
    )
    counters: Selection | None = Field(
        default=None, description="Rolling counters, one per message at most."
    )
    crcs: OneOrMore[CrcSettings] | None = Field(
        default=None, max_length=100, description="CRC-8 bytes, one per message at most."
    )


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
    message: str | None = Field(
        default=None, min_length=1, description="The name or ID of a message in the DBC."
    )
    id: int | None = Field(
        default=None, ge=0, le=0x1FFFFFFF, description="A raw frame's ID, in place of 'message'."
    )
    extended: bool | None = None
    data: OneOrMore[Payload] = Field(
        default_factory=list,
        max_length=256,
        description="Hexadecimal bytes in quotes. A list is sent in turn.",
    )
    signals: OneOrMore[dict[str, SentSignal]] = Field(
        default_factory=list,
        max_length=256,
        description="Each a number, a name from its value table, or {live: ...}.",
    )
    counter: str | None = None
    crc: CrcSettings | None = None
    period_s: float | None = Field(
        default=None,
        ge=MIN_PERIOD_S,
        le=3600,
        description="For a 'message', the default is the DBC's cycle time.",
    )
    bitrate_switch: bool | None = Field(
        default=None,
        description="Send it as CAN FD, with its data at the data bit rate. The default for a CAN "
        "FD frame is the DBC's CANFD_BRS, or else whether 'bus' has a 'data_bitrate'.",
    )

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

    bus: Annotated[dict[str, Any], AfterValidator(_bus_in_any_case)] | None = Field(
        default=None,
        description="The CAN adapter, in python-can's terms: {interface: pcan, channel: "
        "PCAN_USBBUS1, bitrate: 250000}. Also takes listen_only, fd and data_bitrate.",
    )
    dbc: OneOrMore[str] | None = Field(
        default=None,
        min_length=1,
        max_length=8,
        description="A path from this file's folder, or a list of them.",
    )
    signals: SignalSettings | None = Field(
        default=None, description="Which of the DBC's signals to read."
    )
    source_addresses: dict[str, SourceAddress] | None = Field(
        default=None,
        max_length=100,
        description="J1939 source addresses by message: a number, or 'any'.",
    )
    filter_s: float | None = Field(
        default=None,
        ge=0,
        le=30,
        description="The time constant, or the averaging time, of the BMS's slowest filter on "
        "its current or voltages. Default: none.",
    )
    send: OneOrMore[SendSettings] | None = Field(
        default=None, max_length=32, description="Frames to send to the BMS. Default: none."
    )
