"""What was tested, and with what."""

from datetime import UTC, datetime
from typing import Any

import numpy as np

from cellbench.jsonfile import as_number, as_text
from cellbench.logs import Log, labels
from cellbench.reports.markup import Html, facts, tag
from cellbench.reports.record import as_list, as_table, is_monitor, run_table, run_text, run_value
from cellbench.wording import counted

_LIMITS = {
    "cell_min_v": "cells above {} V",
    "cell_max_v": "cells below {} V",
    "charge_max_a": "charge up to {} A",
    "discharge_max_a": "discharge up to {} A",
    "temperature_min_c": "at least {} °C",
    "temperature_max_c": "at most {} °C",
    "charge_temperature_min_c": "at least {} °C to charge",
    "stale_s": "readings no older than {} s",
    "ride_through_s": "restarts after an interruption of up to {} s",
    "current_tolerance_a": "currents agree within {} A",
    "voltage_tolerance_v": "voltages agree within {} V",
    "one_way_max_percent": "at most {} % of the capacity in one direction",
    "temperature_rise_max_c_per_min": "warming by at most {} K a minute",
    "charge_voltage_fall_max_v": "falling at most {} V in a constant-current charge",
    "temperature_unchanged_max_s": "sensors respond within {} s at 1C",
    "hold_max_s": "holds of at most {} s",
    "rest_current_max_a": "at most {} A in a rest",
}
_OF_THE_MEAN = {"cell_min_v": "mean cell above {} V", "cell_max_v": "mean cell below {} V"}


def title(log: Log) -> str:
    if is_monitor(log) and (bench := run_text(log, "bench", "name")):
        return f"Monitoring of {bench}"
    return run_text(log, "profile", "name") or log.source.resolve().name


def setup_facts(log: Log) -> Html:
    instruments = run_table(log, "instruments")
    versions = run_table(log, "versions")
    return facts(
        [
            ("Log", f"{log.source.resolve().name}, {counted(len(log.time_s), 'row')}"),
            ("Started", _date(run_text(log, "started")) or _first_unix_time(log)),
            ("Resumed", ", ".join(_date(as_text(t)) for t in as_list(run_value(log, "resumed")))),
            ("Profile", run_text(log, "profile", "name")),
            ("Bench", run_text(log, "bench", "name")),
            ("Battery", battery(log)),
            ("Cell model", run_text(log, "model", "name")),
            ("Estimators", run_text(log, "estimators")),
            *((role.capitalize(), _instrument(log, role)) for role in instruments),
            ("BMS", _bms(log)),
            ("Sensors", _channels(log)),
            ("Charge counted by", _counted_by(log)),
            ("Limits", _limits(log)),
            ("Not measured", _unmeasured(log)),
            ("Limits waived", run_text(log, "bench", "limits", "waive")),
            ("Software", ", ".join(f"{name} {as_text(v)}" for name, v in versions.items())),
        ]
    )


def battery(log: Log) -> str:
    capacity, empty, full = (
        run_text(log, "bench", "battery", key) for key in ("capacity_ah", "empty_v", "full_v")
    )
    parts = [
        f"{log.series} cells in series" if log.series > 1 else "1 cell" if log.run else "",
        capacity and f"{capacity} Ah",
        empty and full and f"{empty} to {full} V per cell",
    ]
    return ", ".join(filter(None, parts))


def _date(text: str) -> str:
    try:
        return f"{datetime.fromisoformat(text):%Y-%m-%d %H:%M:%S %Z}".rstrip()
    except ValueError:
        return text


def _first_unix_time(log: Log) -> str:
    unix_s = log.columns.get(labels.UNIX_TIME)
    if unix_s is None or not 1e8 < unix_s[0] < 1e10:
        return ""
    return _date(datetime.fromtimestamp(unix_s[0], UTC).isoformat())


def _instrument(log: Log, role: str) -> str:
    parts = (run_text(log, "instruments", role, key) for key in ("identity", "driver", "resource"))
    return " · ".join(filter(None, parts))


def _bms(log: Log) -> str:
    if not isinstance(run_value(log, "bench", "bms"), dict):
        return ""
    parts = (
        run_text(log, "bench", "bms", "dbc").replace("\\", "/").rpartition("/")[2],
        *(run_text(log, "bench", "bms", "bus", key) for key in ("interface", "channel")),
    )
    return " · ".join(filter(None, (parts[0] or "cellbench's reference BMS", *parts[1:])))


def _counted_by(log: Log) -> str:
    shares = run_table(log, "outcome", "counted_by")
    return ", ".join(
        source + f" ({100 * as_number(share):.1f} %)" * (len(shares) > 1)
        for source, share in shares.items()
    )


def _limits(log: Log) -> str:
    texts = {key: as_text(value) for key, value in run_table(log, "bench", "limits").items()}
    wordings = _LIMITS | (_OF_THE_MEAN if _lacks_cells(log) else {})
    return "; ".join(
        wordings[key].replace("{} ", f"{text}\N{NO-BREAK SPACE}")
        if key in wordings
        else f"{key}: {text}"
        for key, text in texts.items()
        if text
        and key != "waive"
        and (key, text) != ("ride_through_s", "0")
        and _was_measured(log, key)
    )


def _was_measured(log: Log, limit: str) -> bool:
    if "temperature" in limit:
        return not _lacks_temperature(log)
    if limit == "voltage_tolerance_v":  # which needs two readings
        kinds = {as_text(each.get("measures")) for _, each in _sensors(log)}
        return bool(_bms(log) or kinds & {"voltage", "cell_voltage"})
    return limit != "rest_current_max_a" or not _lacks_rest_current(log)


def _lacks_rest_current(log: Log) -> bool:
    """An instrument that is off measures none."""
    has_shunt = any(each.get("measures") == "current" for _, each in _sensors(log))
    return bool(run_table(log, "bench")) and not (_bms(log) or has_shunt)


def _lacks_temperature(log: Log) -> bool:
    temperatures_c = log.columns.get(labels.TEMPERATURE)
    return bool(run_table(log, "bench")) and (
        temperatures_c is None or bool(np.isnan(temperatures_c).all())
    )


def _lacks_cells(log: Log) -> bool:
    return log.series > 1 and not {labels.cell_voltage(1), labels.MIN_CELL_VOLTAGE} & {*log.columns}


def _unmeasured(log: Log) -> str:
    lacking = {"the battery's temperature": _lacks_temperature, "single cells": _lacks_cells}
    lacking |= {"the current in a rest": _lacks_rest_current}
    return "; ".join(what for what, lacks in lacking.items() if lacks(log))


def unwatched_charge(log: Log) -> Html:
    """For a test on a bench that can charge, and that measured no temperature."""
    has_supply = run_table(log, "bench", "supply") or run_table(log, "bench", "source")
    can_charge = has_supply and run_value(log, "bench", "limits", "charge_max_a")
    if is_monitor(log) or not (can_charge and _lacks_temperature(log)):
        return Html()
    text = " This bench can charge, and no temperature limit applied."
    return tag(
        "p", tag("strong", "The battery's temperature was not measured.", class_="failed"), text
    )


def _sensors(log: Log) -> list[tuple[str, dict[str, Any]]]:
    return [
        (number, as_table(channel))
        for meter in as_list(run_value(log, "bench", "sensors"))
        for number, channel in as_table(as_table(meter).get("channels")).items()
    ]


def _channels(log: Log) -> str:
    described = []
    for number, channel in _sensors(log):
        name, measures, kind = (as_text(channel.get(key)) for key in ("name", "measures", "type"))
        parts = [
            measures.replace("_", " "),
            kind and f"type {kind}",
            name and f"channel {number}",
            "primary" if channel.get("primary") else "",
        ]
        described.append(f"{name or number} ({', '.join(filter(None, parts))})")
    return "; ".join(described)
