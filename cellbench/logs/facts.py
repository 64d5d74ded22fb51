"""What is known of a log besides its rows. A converted file keeps it in constant columns."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cellbench.logs import labels
from cellbench.logs.log import Floats, Log, battery_value
from cellbench.runfolder.description import is_scripted
from cellbench.runfolder.reader import sound_events

BATTERY_COLUMNS = {
    "series": "Series Cells / 1",
    "capacity_ah": "Rated Capacity / Ah",
    "full_v": "Cell Full Voltage / V",
    "empty_v": "Cell Empty Voltage / V",
}
COLUMNS = BATTERY_COLUMNS | {"has_period": "Has Logging Period / 1"}
_SAME_CURRENT, _LEAST_STEADY_SHARE, _LEAST_SHARE = 0.02, 0.5, 0.005  # the last, of 1C


def battery_facts(description: dict[str, Any]) -> dict[str, float]:
    """Return what a run's description says of the battery."""
    return {key: value for key in BATTERY_COLUMNS if (value := battery_value(description, key))}


def run_facts(run: dict[str, Any], folder: Path) -> dict[str, float]:
    profile = run.get("profile")
    steps = sound_events(folder, having=b"period") if is_scripted(profile) else profile
    has_period = re.search(r'"period": "|period *\)', json.dumps(steps), re.IGNORECASE)
    return battery_facts(run) | ({"has_period": 1.0} if has_period else {})


def take_facts(columns: dict[str, Floats], notes: list[str]) -> dict[str, float]:
    """Remove their columns, and return their values."""
    facts = {}
    for key, label in COLUMNS.items():
        if (values := columns.pop(label, None)) is None or np.isnan(values).all():
            continue
        value = float(np.nanmax(values))
        is_count = value % 1 == 0 and value <= 10_000
        if value == np.nanmin(values) and 0 < value < 1e6 and (is_count or key != "series"):
            facts[key] = value
        else:
            notes.append(f"'{label}' does not hold one usable value, and was left out.")
    return facts


def current_notes(log: Log, capacity_ah: float) -> list[str]:
    """A run counts by its best sensor, which need not be the one in the column of current."""
    if not {labels.NET_CAPACITY, labels.CHARGING_CAPACITY} <= log.columns.keys():
        return []
    interval_s = np.where(log.interval_s > 0, log.interval_s, np.nan)
    charge_as = 3600 * np.ediff1d(log.columns[labels.NET_CAPACITY], to_begin=0.0)
    mean_a = charge_as / interval_s
    is_steady = abs(mean_a) > _LEAST_SHARE * capacity_ah
    for shift in (-1, 1):
        is_steady &= abs(mean_a - np.roll(mean_a, shift)) < _SAME_CURRENT * abs(mean_a)
    counted_as = abs(charge_as[is_steady]).sum()
    if not counted_as > _LEAST_STEADY_SHARE * np.nansum(abs(charge_as)):
        return []
    error = (np.sign(mean_a) * log.current_a * interval_s)[is_steady].sum() / counted_as - 1
    if not abs(error) > _SAME_CURRENT:
        return []
    return [
        f"'{labels.CURRENT}' is {100 * abs(error):.0f} % too {'large' if error > 0 else 'small'} "
        "by the charge counters, which had a better sensor. Totals are not affected, but a fit, "
        "an estimate or a pulse analysis of this log is."
    ]


def fact_columns(facts: Mapping[str, float], rows: int) -> dict[str, Floats]:
    """Every row has them, so that any part of the file does."""
    return {label: np.full(rows, float(facts[k])) for k, label in COLUMNS.items() if k in facts}
