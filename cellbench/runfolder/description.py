"""What run.json and state.json hold."""

from dataclasses import dataclass, field
from typing import Annotated, Any, NotRequired

from pydantic import BaseModel, BeforeValidator, ConfigDict
from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

from cellbench.jsonfile import as_text


class SavedBenchFile(TypedDict):
    folder: str
    name: NotRequired[str]
    content: dict[str, Any]


class RunDescription(BaseModel):
    """A key that is missing or damaged has its default, and is not in `model_fields_set`."""

    model_config = ConfigDict(frozen=True)

    started: str = ""
    resumed: list[str] = []
    metadata: dict[str, Annotated[str, BeforeValidator(as_text)]] = {}
    simulated: bool = False
    bench: dict[str, Any] = {}  # with every default filled in
    bench_file: SavedBenchFile = {"folder": "", "content": {}}
    copies: dict[str, str] = {}  # of the DBCs and tables, by their names in the bench
    profile: dict[str, Any] | None = None  # a monitor has none
    estimators: list[str] = []
    initial_soc: float | None = None
    instruments: dict[str, dict[str, str]] = {}
    versions: dict[str, str] = {}
    model: dict[str, Any] | None = None
    outcome: dict[str, Any] | None = None  # until the run ends


def is_scripted(profile: object) -> bool:
    """Tell from a description's `profile` whether a Python script gave the run its steps."""
    return isinstance(profile, dict) and profile.get("steps") == []


@dataclass
class Stretch:
    """Charge that has flowed in one direction, less what has flowed back."""

    net_ah: float = 0.0
    peak_ah: float = 0.0
    reverse_ah: float = 0.0


@dataclass
class TrendMemory:
    """What the checks over time keep through a pause or a restart."""

    charge: Stretch = field(default_factory=Stretch)
    discharge: Stretch = field(default_factory=Stretch)
    hold_step: int = 0
    hold_s: float = 0.0
    recent_charge_a: float = 0.0
    recent_heating: float = 0.0
    unanswered_s: list[float] = field(default_factory=list)  # for each temperature sensor
    warned_s: dict[str, list[float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Prompt:
    """A question to the operator. They are numbered from 1 through the whole run."""

    number: int
    text: str


class Checkpoint(BaseModel):
    time_s: float
    unix_time_s: float | None
    sequencer: dict[str, Any]
    estimators: dict[str, dict[str, Any]]
    recent_current_a: float
    simulator: Any
    trends: TrendMemory | None = None
    held_row: str | None = None  # the latest; a logging period or a power cut may withhold it
    uptime: tuple[str, float] | None = None
    prompt: Prompt | None = None  # the one that waits for its answer
    prompt_count: int = 0
    counted_ah: dict[str, float] = {}  # by the source that counted it
