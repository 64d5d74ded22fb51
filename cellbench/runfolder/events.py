"""The lines of events.jsonl."""

from typing import Any, Literal, TypedDict, cast

Kind = Literal[
    "start",
    "step",
    "note",
    "result",
    "chamber",
    "protection",
    "warning",
    "trip",
    "prompt",
    "answer",
    "pause",
    "continue",
    "gap",
    "interruption",
    "restart",
    "guard",
    "output",
    "end",
]

LONGEST_PULSE_S = 65.0  # over a longer step, a result's `resistance` is mostly the change in SoC
INTERRUPTED = "interrupted"  # among the reasons why a result is not trusted


def shown_results(results: dict[str, float]) -> dict[str, float]:
    """Return those that a reader may take for what their names say."""
    is_pulse = results.get("duration", 0.0) <= LONGEST_PULSE_S
    return {name: value for name, value in results.items() if is_pulse or name != "resistance"}


class Details(TypedDict, total=False):
    """What some kinds add. docs/runs.md says which."""

    code: str | None
    step: int
    step_kind: str
    topic: str
    prompt: int
    source: str
    name: str
    results: dict[str, float]
    case: dict[str, Any]
    gap_s: float
    within_s: float
    interrupted: bool
    untrusted: dict[str, str]
    outputs: dict[str, Literal["off", "unknown"]]
    current_check: dict[str, Any]
    role: str
    direction: str
    protections: list[str]
    state: str
    status: str
    frames: int
    skipped: dict[str, int]


class Event(Details, total=False):
    """Each has a time, a kind and a message, unless its line was damaged."""

    time_s: float
    unix_time_s: float  # not in virtual time
    kind: str  # a later release may add to `Kind`
    message: str


def new_event(
    time_s: float, kind: Kind, message: str, details: Details, unix_time_s: float | None = None
) -> Event:
    dated = {} if unix_time_s is None else {"unix_time_s": round(unix_time_s, 3)}
    times = {"time_s": round(time_s, 3), **dated}
    return cast(Event, {**times, "kind": kind, "message": message, **details})
