"""What a run folder holds besides its measurements. A damaged part costs only that part."""

import json
import math
import reprlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cellbench.errors import InputError
from cellbench.logs import Floats, Log, labels, read_log


class Event(NamedTuple):
    time_s: float
    kind: str
    message: str
    step: float = math.nan
    gap_s: float = math.nan
    name: str = ""
    results: dict[str, float] | None = None


def as_text(value: object) -> str:
    """A hand-edited file can hold anything anywhere, nested to any depth."""
    if isinstance(value, list):
        return ", ".join(_scalar(each) for each in value)
    return _scalar(value)


def _scalar(value: object) -> str:
    if isinstance(value, list | dict):
        return reprlib.repr(value)
    return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def as_number(value: object) -> float:
    """Return NaN for anything that no bench could have measured."""
    return float(value) if isinstance(value, int | float) and abs(value) < 1e12 else math.nan


def as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else []


def as_table(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def run_value(log: Log, *keys: str) -> Any:
    """Return a value from run.json, or None."""
    value: Any = log.run
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def run_text(log: Log, *keys: str) -> str:
    return as_text(run_value(log, *keys))


def run_table(log: Log, *keys: str) -> dict[str, Any]:
    return as_table(run_value(log, *keys))


def is_monitor(log: Log) -> bool:
    return log.run is not None and log.run.get("profile", {}) is None


def read_events(log: Log) -> tuple[list[Event], list[str]]:
    """Return a run's events, and notes on what could not be read."""
    if log.run is None:
        return [], []
    try:
        with _beside(log, labels.EVENTS_FILE).open("rb") as lines:
            parsed = [_event(line) for line in lines if line.strip()]
    except OSError as error:
        return [], [f"{labels.EVENTS_FILE} cannot be read: {error.strerror}."]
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
        fields = as_table(json.loads(line))
    except (ValueError, RecursionError):
        return None
    time_s, kind = as_number(fields.get("time_s")), as_text(fields.get("kind"))
    if math.isnan(time_s) or not kind:
        return None
    event = Event(time_s, kind, as_text(fields.get("message")), as_number(fields.get("step")))
    if kind == "gap":
        return event._replace(gap_s=as_number(fields.get("gap_s")))
    if kind == "result" and isinstance(measured := fields.get("results"), dict):
        results = {key: as_number(value) for key, value in measured.items()}
        return event._replace(name=as_text(fields.get("name")), results=results)
    return event
