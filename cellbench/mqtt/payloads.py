"""What other PCs publish. Anyone may have written it, so only known fields of known size pass."""

from typing import Annotated, Any, Literal, NotRequired

from pydantic import AfterValidator, ConfigDict, Field, TypeAdapter, with_config
from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

from cellbench.mqtt.outbox import MAX_BATCH
from cellbench.mqtt.topics import MAX_STATE_BYTES, Message, decode

MAX_SAMPLES_BYTES = 262_144
_MAX_TEXT = 1000
_MAX_CELLS = 1000
_LARGEST = 1e15

_Text = Annotated[str, AfterValidator(lambda text: text[:_MAX_TEXT])]  # a long reason still shows
_Name = Annotated[str, Field(max_length=255)]
_Number = Annotated[float, Field(ge=-_LARGEST, le=_LARGEST)] | None
_Time = Annotated[float, Field(ge=-_LARGEST, le=_LARGEST)]
_Count = Annotated[int, Field(ge=0, le=int(_LARGEST))]
_Cells = Annotated[list[_Number], Field(max_length=_MAX_CELLS)]
_Few = Field(max_length=200)
_Sensors = Annotated[dict[_Name, _Number], Field(max_length=_MAX_CELLS)]
_strict = with_config(ConfigDict(strict=True))


@_strict
class _Sample(TypedDict):
    time_s: _Time
    unix_time_s: _Number
    voltage_v: _Number
    current_a: _Number
    temperature_c: _Number
    bms_soc: _Number
    soc: _Number
    soc_sigma: _Number
    step: _Count


@_strict
class _Latest(_Sample):
    cell_voltages_v: _Cells
    sensors: NotRequired[_Sensors]


@_strict
class _Estimate(TypedDict):
    soc: _Number
    sigma: _Number


@_strict
class _Numbered(TypedDict):
    session: _Name
    sequence: _Count
    run: _Name | None


@_strict
class _Samples(_Numbered):
    samples: Annotated[list[_Sample], Field(min_length=1, max_length=MAX_BATCH)]
    cell_voltages_v: _Cells
    cell_socs: _Cells
    temperatures_c: _Cells
    sensors: NotRequired[_Sensors]
    estimates: Annotated[dict[_Name, _Estimate], _Few]


@_strict
class _Event(_Numbered):
    time_s: _Time
    kind: _Name
    message: _Text
    unix_time_s: NotRequired[_Number]
    step: NotRequired[_Count]
    status: NotRequired[_Name]
    code: NotRequired[_Name | None]
    role: NotRequired[_Name]
    state: NotRequired[_Name]
    gap_s: NotRequired[_Number]
    within_s: NotRequired[_Number]


@_strict
class _Battery(TypedDict):
    capacity_ah: _Number
    series: _Count


@_strict
class _Channel(TypedDict):
    name: _Name
    measures: _Name
    unit: _Name


@_strict
class _Step(TypedDict):
    count: _Count
    text: _Text


@_strict
class _Expectation(TypedDict):
    expectation: _Text
    passed: bool
    judged: NotRequired[bool]
    measured: _Text


@_strict
class _CurrentCheck(TypedDict):
    result: _Name
    message: _Text


@_strict
class _Outcome(TypedDict):
    status: Literal["done", "tripped", "stopped", "refused"]
    reason: _Text
    code: NotRequired[_Name | None]
    advice: NotRequired[_Text | None]
    exit_code: _Count
    duration_s: _Number
    outputs: Annotated[dict[_Name, _Name], _Few]
    current_check: NotRequired[_CurrentCheck | None]
    results: dict[_Name, _Number]
    interrupted: NotRequired[list[_Name]]
    untrusted: NotRequired[dict[_Name, _Text]]
    counted_by: NotRequired[Annotated[dict[_Name, _Number], _Few]]
    expectations: list[_Expectation]


@_strict
class _Restart(TypedDict):
    code: _Name
    within_s: _Time


@_strict
class _Prompt(TypedDict):
    number: _Count
    text: _Text


@_strict
class _Totals(TypedDict):
    in_ah: _Number
    out_ah: _Number
    in_wh: _Number
    out_wh: _Number


@_strict
class _State(TypedDict):
    state: Literal[
        "idle", "starting", "running", "paused", "restarting", "stopping", "monitoring", "offline"
    ]
    why: NotRequired[Literal["ended", "lost"]]
    simulated: bool
    battery: _Battery
    limits: Annotated[dict[_Name, _Number | Annotated[list[_Name], _Few]], _Few]
    measures_temperature: NotRequired[bool]
    can_charge: NotRequired[bool]
    channels: NotRequired[Annotated[list[_Channel], Field(max_length=_MAX_CELLS)]]
    run: _Name | None
    profile: _Text | None
    step: _Step | None
    time_s: _Number
    remaining_s: _Number
    latest: _Latest | None
    totals: NotRequired[_Totals | None]
    age_s: _Number
    is_stale: bool
    restart: NotRequired[_Restart | None]
    prompt: NotRequired[_Prompt | None]
    misfit: NotRequired[_Text | None]
    outcome: _Outcome | None
    unknown_outputs: NotRequired[Annotated[list[_Name], _Few]]
    outputs_note: NotRequired[_Text | None]
    in_use_elsewhere: NotRequired[bool]


_READERS: dict[str, tuple[str, TypeAdapter[Any], int]] = {
    "state": ("state", TypeAdapter(_State), MAX_STATE_BYTES),
    "events": ("event", TypeAdapter(_Event), MAX_STATE_BYTES),
    "samples": ("samples", TypeAdapter(_Samples), MAX_SAMPLES_BYTES),
}
KINDS = tuple(_READERS)


def read_payload(kind: str, payload: bytes) -> Message:
    """Raise ValueError unless it is sound. Whose it is, the topic alone may say."""
    message_type, reader, max_bytes = _READERS[kind]
    message: Message = reader.validate_python(decode(payload, max_bytes))
    return {"type": message_type} | message
