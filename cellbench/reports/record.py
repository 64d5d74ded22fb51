"""What a run folder holds besides its measurements. A damaged part costs only that part."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from cellbench.errors import InputError
from cellbench.jsonfile import as_text
from cellbench.logs import Floats, Log, labels, read_log
from cellbench.runfolder.events import Event
from cellbench.runfolder.names import EVENTS_FILE, TRUTH_FILE
from cellbench.runfolder.reader import read_events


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


def is_self_test(log: Log) -> bool:
    return run_value(log, "profile", "self_test") is True


def run_events(log: Log) -> tuple[list[Event], list[str]]:
    """Return the events that have a time and a kind, and notes on what could not be read."""
    if log.run is None:
        return [], []
    try:
        found = read_events(run_folder(log))
    except OSError as error:
        return [], [f"{EVENTS_FILE} cannot be read: {error.strerror}."]
    events = [event for event in found if "time_s" in event and event.get("kind")]
    for event in events:
        event.setdefault("message", "")
    damaged = len(found) - len(events)
    return events, [f"Damaged lines left out of {EVENTS_FILE}: {damaged}."] * bool(damaged)


def true_soc(log: Log) -> Floats | None:
    """Return the simulator's SoC at each row of a run: NaN where it recorded none."""
    if log.run is None:
        return None
    try:
        truth = read_log(run_folder(log) / TRUTH_FILE)
    except InputError:
        return None
    if labels.SOC not in truth.columns:
        return None
    return np.interp(log.time_s, truth.time_s, truth.columns[labels.SOC], math.nan, math.nan)


def run_folder(log: Log) -> Path:
    return log.source if log.source.is_dir() else log.source.parent
