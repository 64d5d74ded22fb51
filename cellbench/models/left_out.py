"""The samples that a run's logging period left out, as nearly as its record shows them."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cellbench.logs import Floats, Log, labels
from cellbench.logs.log import Flags, held
from cellbench.models.cell import CellModel

_SLOWEST_SAMPLE_S = 2.0
_TIME_ROUNDING_S, _COUNTER_ROUNDING = 0.002, 2e-7
_FINEST_S, _USUAL_PARTS, _COARSEST_S, _MOST_PARTS = 1.0, 8, 20.0, 200
_HELD_S, _HELD_SHARE = 0.5, 0.5  # how long a row's own current is taken to have flowed


def mean_current_a(log: Log) -> Floats:
    """Return the mean over each interval, which is the row's own unless samples were left out."""
    if not (rows := _follows_left_out(log)).any():
        return log.current_a
    current_a = log.current_a.copy()
    current_a[rows] = 3600 * _counted_ah(log)[rows] / log.interval_s[rows]
    return current_a


def with_left_out(log: Log, model: CellModel) -> tuple[Log, NDArray[np.intp] | slice]:
    """Return a log with rows in place of those left out, and where its own rows are in that.

    The added rows carry the counted charge. Their voltage is the model's answer to it, on a line
    through what the model leaves unexplained at the two recorded rows.
    """
    if not (is_split := _follows_left_out(log)).any():
        return log, slice(None)
    interval_s = log.interval_s
    parts = np.clip(np.round(interval_s / _FINEST_S), 1, _USUAL_PARTS)
    parts = np.maximum(parts, np.minimum(np.ceil(interval_s / _COARSEST_S), _MOST_PARTS))
    added = np.where(is_split, parts, 0).astype(np.intp)
    own = np.cumsum(added + 1) - 1
    row = np.repeat(np.arange(len(own)), added + 1)  # the recorded one that each leads up to
    is_added = own[row] != np.arange(len(row))
    held_share = np.minimum(_HELD_S / np.maximum(interval_s, 1e-9), _HELD_SHARE)
    to_go = np.maximum(own[row] - np.arange(len(row)) - 1, 0) / parts[row]
    behind = is_added * (held_share[row] + (1 - held_share[row]) * to_go)  # of the interval
    time_s = log.time_s[row] - behind * interval_s[row]
    earlier_a = (mean_current_a(log) - held_share * log.current_a) / (1 - held_share)
    current_a = np.where(is_added, earlier_a[row], log.current_a[row])

    def between(values: Floats) -> Floats:
        return np.where(
            is_added, values[row] + behind * (values[row - 1] - values[row]), values[row]
        )

    temperature_c = None if log.temperature_c is None else between(log.temperature_c)
    load_v = _overpotential_v(model, time_s, current_a, temperature_c)
    bend_v = load_v - between(load_v[own])
    cells = {labels.cell_voltage(n + 1) for n in range(log.series)} & log.columns.keys()
    filled = replace(
        log,
        time_s=time_s,
        current_a=current_a,
        voltage_v=between(log.voltage_v) + log.series * bend_v,
        temperature_c=temperature_c,
        columns={label: between(log.columns[label]) + bend_v for label in cells},
        gap_rows=tuple(own[list(log.gap_rows)].tolist()),
        step_types=None,
        run=None,
    )
    return filled, own


def _counted_ah(log: Log) -> Floats:
    return np.diff(log.columns[labels.NET_CAPACITY], prepend=np.nan)


def _follows_left_out(log: Log) -> Flags:
    if not (log.facts.get("has_period") and labels.NET_CAPACITY in log.columns):
        return np.zeros(len(log.time_s), np.bool_)
    interval_s, counted_ah = log.interval_s, _counted_ah(log)
    rounding_ah = _TIME_ROUNDING_S * abs(log.current_a) / 3600
    rounding_ah += _COUNTER_ROUNDING * abs(log.columns[labels.NET_CAPACITY])
    differs = abs(counted_ah - log.current_a * interval_s / 3600) > rounding_ah
    rows: Flags = (differs | (interval_s > _SLOWEST_SAMPLE_S)) & (interval_s > 0)
    rows &= np.isfinite(counted_ah)
    rows[list(log.gap_rows)] = False
    return rows


def _overpotential_v(
    model: CellModel, time_s: Floats, current_a: Floats, temperature_c: Floats | None
) -> Floats:
    """At half charge, since the SoC is what is being looked for."""
    from cellbench.models.compiled import response, tables_of

    tables = tables_of(model)._replace(soc_per_coulomb=0.0)
    tables = tables._replace(ocv_v=np.zeros_like(tables.ocv_v))
    interval_s = np.diff(time_s, prepend=time_s[0])
    known_c = None if temperature_c is None else held(temperature_c)
    return response(tables, interval_s, np.nan_to_num(current_a), known_c, 0.5)
