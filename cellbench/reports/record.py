"""What a run folder holds besides its measurements. A damaged part costs only that part."""

import json
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cellbench.errors import InputError
from cellbench.logs import Floats, Log, labels, read_log


class Event(NamedTuple):
    time_s: float
    kind: str
    message: str
    step: float


def run_value(log: Log, *keys: str) -> Any:
    """Return a value from run.json, or None."""
    value: Any = log.run
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def run_text(log: Log, *keys: str) -> str:
    value = run_value(log, *keys)
    return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def run_table(log: Log, *keys: str) -> dict[str, Any]:
    value = run_value(log, *keys)
    return value if isinstance(value, dict) else {}


def read_events(log: Log) -> tuple[list[Event], list[str]]:
    """Return a run's events, and notes on what could not be read."""
    if log.run is None:
        return [], []
    try:
        lines = _beside(log, labels.EVENTS_FILE).read_bytes().splitlines()
    except OSError as error:
        return [], [f"{labels.EVENTS_FILE} cannot be read: {error.strerror}."]
    parsed = [_event(line) for line in lines if line.strip()]
    events = [event for event in parsed if event is not None]
    damaged = len(parsed) - len(events)
    return events, [f"Damaged lines left out of {labels.EVENTS_FILE}: {damaged}."] * bool(damaged)


def true_soc(log: Log) -> Floats | None:
    """Return the simulator's SoC at each row of a run: NaN where it recorded none."""
    if log.run is None:
        return None
    try:
        truth = read_log(_beside(log, labels.TRUTH_FILE))
    except InputError:
        return None
    if labels.SOC not in truth.columns:
        return None
    return np.interp(log.time_s, truth.time_s, truth.columns[labels.SOC], math.nan, math.nan)


def _beside(log: Log, name: str) -> Path:
    return (log.source if log.source.is_dir() else log.source.parent) / name


def _event(line: bytes) -> Event | None:
    try:
        fields = json.loads(line)
        kind, message = str(fields["kind"]), str(fields.get("message", ""))
        return Event(float(fields["time_s"]), kind, message, float(fields.get("step") or math.nan))
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        return None
