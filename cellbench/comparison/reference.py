"""The SoC that estimates are scored against, and how far it can be trusted."""

from typing import NamedTuple

import numpy as np

from cellbench.errors import InputError
from cellbench.logs import Floats, Log
from cellbench.models import CellModel
from cellbench.models.fullness import top_of
from cellbench.models.gaps import fill_gaps
from cellbench.models.left_out import mean_current_a
from cellbench.options import option
from cellbench.reports.quantities import clock
from cellbench.reports.record import true_soc

FULL_FROM_SOC = 0.98
RESTING_C = 0.02
END_OF_CHARGE_C = 0.1
LONG_REST_S = 600.0
OCV_ERROR_V = 0.01
GAP_S = 300.0
ROUGH_SOC = 0.03


class Reference(NamedTuple):
    soc: Floats
    account: str


class _Anchor(NamedTuple):
    """A row whose SoC is known, to within `uncertainty`."""

    row: int
    soc: float
    uncertainty: float
    what: str


def reference_of(log: Log, model: CellModel, stated_soc: float | None) -> Reference:
    truth = true_soc(log) if stated_soc is None else None
    if truth is not None and np.isfinite(truth).any():
        return Reference(
            truth,
            "The simulator's true SoC. It is exact, but a simulated cell says little of the "
            "accuracy on a real one.",
        )
    current_a, notes = mean_current_a(log).copy(), list[str]()
    is_counted = fill_gaps(log, current_a, 0.002 * model.capacity_ah, notes)
    stored_a = np.where(current_a > 0, model.coulombic_efficiency, 1.0) * current_a
    gained = np.cumsum(stored_a * log.interval_s) / 3600 / model.capacity_ah
    if stated_soc is None:
        anchor, doubt = _best_anchor(log, model, current_a), ""
        if anchor.soc >= FULL_FROM_SOC:
            anchor, doubt = _unless_not_full(log, model, anchor, gained * model.capacity_ah)
        trust = f"That is good to about {100 * anchor.uncertainty:.1f} points"
        if anchor.uncertainty > ROUGH_SOC:
            trust += (
                f", TOO ROUGH to rank by: if you know the start, give {option('reference_soc')}"
            )
        trust = doubt or trust
    else:
        anchor, trust = _Anchor(0, stated_soc, 0.0, "the stated start"), "It is as good as that"
    soc = anchor.soc + gained - gained[anchor.row]
    sentences = [
        f"Charge counted from {anchor.what}, at {100 * anchor.soc:.1f} %. {trust}.",
        f"The count takes the model's {model.capacity_ah:.4g} Ah and the log's current as exact, "
        f"which favours methods that count; 1 % of error in either adds up to "
        f"{np.abs(soc - anchor.soc).max():.1f} points.",
    ]
    if is_counted.any():
        sentences.append("Over gaps it follows the log's charge counter, which no estimator sees.")
    is_changed = np.abs(np.diff(current_a, prepend=0)) > RESTING_C * model.capacity_ah
    if gaps := np.count_nonzero((log.interval_s > GAP_S) & is_changed & ~is_counted):
        sentences.append(f"What flowed in {gaps} of the log's long intervals is a guess.")
    if soc.min() < -0.05 or soc.max() > 1.05:
        sentences.append(
            f"It runs from {100 * soc.min():.0f} to {100 * soc.max():.0f} %, so the start or the "
            "capacity is probably WRONG."
        )
    return Reference(soc, " ".join(sentences))


def _unless_not_full(
    log: Log, model: CellModel, anchor: _Anchor, charge_ah: Floats
) -> tuple[_Anchor, str]:
    """The model calls it full, but the model's own SoC 1 may not be."""
    _, r0_ohm, pairs = model.circuit(1.0, _temperature_c(log, anchor.row), 0.0)
    drop_v = min(log.current_a[anchor.row], 0) * (r0_ohm + sum(r_ohm for r_ohm, _ in pairs))
    rested_v = float(log.cell_voltage_v[anchor.row] - drop_v)
    soc, why = top_of(log, charge_ah, anchor.row, rested_v, model.capacity_ah)
    if soc == 1:
        return anchor, ""
    remedy = f"if you know the start, give {option('reference_soc')}"
    if soc is None:
        what = f"a point at {_when(log, anchor.row)} that only the model calls full"
        return anchor._replace(what=what), f"That is probably WRONG, since {why}: {remedy}"
    what = f"{_when(log, anchor.row)}, where the model says full but {why}"
    return _Anchor(anchor.row, soc, ROUGH_SOC, what), f"That is TOO ROUGH to rank by: {remedy}"


def _temperature_c(log: Log, row: int) -> float | None:
    return None if log.temperature_c is None else float(log.temperature_c[row])


def _best_anchor(log: Log, model: CellModel, current_a: Floats) -> _Anchor:
    """Return the start, unless a later row is known twice as well."""
    has_voltage = log.cell_voltage_v > 0
    if not has_voltage.any():
        cause = "there is no voltage to read a reference SoC from"
        raise InputError(cause, f"Give {option('reference_soc')}.", log.source)
    start = _start(log, model, int(has_voltage.argmax()))
    later = [
        *_ends_of_charge(log, model, current_a),
        *_ends_of_rests(log, model, current_a, has_voltage),
    ]
    best = min(later, key=lambda anchor: anchor.uncertainty, default=start)
    return best if best.uncertainty < start.uncertainty / 2 else start


def _start(log: Log, model: CellModel, row: int) -> _Anchor:
    current_a = float(log.current_a[row])
    is_resting = abs(current_a) < RESTING_C * model.capacity_ah
    soc, uncertainty = _read(log, model, row, current_a)
    if soc >= FULL_FROM_SOC and (is_resting or current_a < 0):
        uncertainty = max(1 - soc, min(uncertainty, 1 - FULL_FROM_SOC))
        return _Anchor(row, 1.0, uncertainty, "a start that its voltage shows to be full")
    if is_resting:
        return _Anchor(row, soc, uncertainty, "the first voltage, taking the cell to have rested")
    return _Anchor(row, soc, uncertainty, "the first voltage, which is under load")


def _ends_of_charge(log: Log, model: CellModel, current_a: Floats) -> list[_Anchor]:
    """A charge is complete where its current has tapered at the full voltage, and then stops."""
    rate_c = current_a / model.capacity_ah
    is_tapered = (rate_c > 0.002) & (rate_c < END_OF_CHARGE_C)
    is_held = is_tapered & (log.cell_voltage_v > model.full_v - OCV_ERROR_V)
    for first, last in _runs(is_held):
        if log.time_s[last] - log.time_s[first] > 60:  # not a brake's pulse
            return [_Anchor(last, 1.0, 0.01, f"the end of a full charge, at {_when(log, last)}")]
    return []


def _ends_of_rests(
    log: Log, model: CellModel, current_a: Floats, has_voltage: np.typing.NDArray[np.bool_]
) -> list[_Anchor]:
    is_resting = np.abs(current_a) < RESTING_C * model.capacity_ah
    return [
        _Anchor(last, *_read(log, model, last, 0.0), f"the voltage at rest at {_when(log, last)}")
        for first, last in _runs(is_resting)
        if log.time_s[last] - log.time_s[first] >= LONG_REST_S and has_voltage[last]
    ]


def _read(log: Log, model: CellModel, row: int, current_a: float) -> tuple[float, float]:
    """Return a voltage's SoC and its uncertainty, with each pair taken as half charged."""
    temperature_c = _temperature_c(log, row)
    voltage_v, soc = float(log.cell_voltage_v[row]), 0.5
    for _ in range(4):
        _, r0_ohm, pairs = model.circuit(soc, temperature_c, current_a)
        unsure_v = 0.5 * current_a * sum(r_ohm for r_ohm, _ in pairs)
        ocv_v = voltage_v - current_a * r0_ohm - unsure_v
        soc = min(max(model.soc_at(ocv_v, temperature_c), 0.0), 1.0)
    lagging_v, leading_v = (model.circuit(soc, temperature_c, 0, 0, h).ocv_v for h in (-1, 1))
    error_v = OCV_ERROR_V + abs(unsure_v) + abs(leading_v - lagging_v) / 2
    ends = (model.soc_at(ocv_v + way * error_v, temperature_c) for way in (-1, 1))
    least = 0.01 if abs(current_a) > RESTING_C * model.capacity_ah else 0.005
    return soc, max(least, *(abs(min(max(end, 0.0), 1.0) - soc) for end in ends))


def _runs(flags: np.typing.NDArray[np.bool_]) -> list[tuple[int, int]]:
    """Return the first and last row of each stretch of true."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return [(first, after - 1) for first, after in zip(edges[::2], edges[1::2], strict=True)]


def _when(log: Log, row: int) -> str:
    return clock(float(log.time_s[row]))
