"""Whether a log's fullest point is full, and its emptiest empty, for `fit`, `hppc` and `compare`.

The witnesses are the voltage, the bench's `full_v`, the BMS and the run's live estimate.
"""

from typing import NamedTuple

import numpy as np

from cellbench.logs import Floats, Log, labels
from cellbench.models.builtin import load_model
from cellbench.models.chemistries import CHEMISTRIES

FULL_FROM_SOC = 0.97
_SURELY_FULL_V, _SURELY_NOT_V = 0.05, 0.10  # at rest, under the voltage that a charge ends at
_LFP_FULL_V, _LFP_NOT_V, _LFP_PLATEAU_V, _LFP_HIGHEST_V = 3.38, 3.32, 3.45, 3.75
_LOWEST_KNOWN_V = 3.0  # a cell that is full under this is of a kind that only its bench knows
_HELD_V, _HELD_S, _HELD_UNDER_V = 0.015, 60.0, 0.3
_NOT_EMPTY_V, _LFP_NOT_EMPTY_V, _NOT_EMPTY_SOC = 3.6, 3.2, 0.3
_SURE_SIGMA, _AGREE_SOC, _DISAGREE_SOC = 0.05, 0.03, 0.15


class Top(NamedTuple):
    """`soc` is None where it is not full, and nothing says what it is. `why` is a clause."""

    soc: float | None
    why: str = ""


def top_of(
    log: Log, charge_ah: Floats, row: int, rested_v: float, capacity_ah: float | None
) -> Top:
    """Judge a row that would be taken for full. `rested_v` is its cell voltage without load."""
    if capacity_ah and charge_ah[row] - charge_ah.min() > FULL_FROM_SOC * capacity_ah:
        return Top(1.0)
    stated_v, is_lfp = log.battery_value("full_v"), _is_lfp(log, charge_ah, rested_v)
    full_v = stated_v or CHEMISTRIES["lfp" if is_lfp else "nmc"].full_v
    surely_v, least_v = full_v - _SURELY_FULL_V, full_v - _SURELY_NOT_V
    if is_lfp:
        surely_v, least_v = _LFP_FULL_V, _LFP_NOT_V
    elif full_v < _LOWEST_KNOWN_V or (rested_v < _LOWEST_KNOWN_V and not stated_v):
        least_v = full_v - 3 * _SURELY_NOT_V if stated_v else 0.0
    under_v = _SURELY_FULL_V if stated_v else _HELD_UNDER_V / (1 + is_lfp)
    if _ends_a_held_charge(log, row, full_v - under_v):
        return Top(1.0)
    soc, said = _reported(log, charge_ah, row, capacity_ah)
    if rested_v >= surely_v and (stated_v or soc is None or soc > 0.9):
        return Top(1.0)
    whose = "the bench's full_v is" if stated_v else "such a cell is charged to"
    low = f"a cell is at {rested_v:.3f} V without load, and {whose} {full_v:g} V"
    if soc is not None and soc < FULL_FROM_SOC:
        return Top(soc, said)
    if rested_v < least_v:
        return Top(None, low)
    return Top(None, said) if said and soc is None else Top(1.0)


def why_not_empty(log: Log, charge_ah: Floats) -> str:
    """Return what shows that the log stays far from empty, or nothing."""
    cell_v = log.cell_voltage_v[log.voltage_v > 0]
    soc, said = _reported(log, charge_ah, int(charge_ah.argmin()), None)
    lowest_v = float(cell_v.min())
    is_lfp = _is_lfp(log, charge_ah, float(np.quantile(cell_v, 0.9)))
    if lowest_v > (_LFP_NOT_EMPTY_V if is_lfp else _NOT_EMPTY_V):
        return f"a cell is never under {lowest_v:.2f} V"
    is_at_end = lowest_v < (log.battery_value("empty_v") or _LOWEST_KNOWN_V) + _SURELY_NOT_V
    return f"at its emptiest {said}" if (soc or 0) > _NOT_EMPTY_SOC and not is_at_end else ""


def rough_soc(log: Log, charge_ah: Floats, rested_v: float) -> float:
    """Read a voltage off the curve of a typical cell of its kind."""
    name = "a123-26650" if _is_lfp(log, charge_ah, rested_v) else "panasonic-18650pf"
    return min(max(load_model(name).soc_at(rested_v), 0.0), 1.0)


def _is_lfp(log: Log, charge_ah: Floats, top_v: float) -> bool:
    """Its voltage is on the plateau as soon as it has left full."""
    if stated_v := log.battery_value("full_v"):
        return _LFP_NOT_V < stated_v < _LFP_HIGHEST_V
    if not _LOWEST_KNOWN_V < top_v < _LFP_HIGHEST_V:
        return False
    depth = (charge_ah.max() - charge_ah) / max(np.ptp(charge_ah), 1e-12)
    below_v = log.cell_voltage_v[(depth > 0.1) & (depth < 0.5) & (log.voltage_v > 0)]
    return bool((np.median(below_v) if below_v.size else top_v) < _LFP_PLATEAU_V)


def _ends_a_held_charge(log: Log, row: int, least_v: float) -> bool:
    """Its current has halved at a constant voltage. Only a rest may lie between it and the row."""
    current_a, cell_v = log.current_a[: row + 1], log.cell_voltage_v[: row + 1]
    is_high = (current_a > 0.01 * abs(log.current_a).max()) & (cell_v > least_v)
    if not is_high.any():
        return False
    last = int(np.flatnonzero(is_high)[-1])
    is_held = is_high & (abs(cell_v - cell_v[last]) < _HELD_V)
    first = int(np.flatnonzero(~is_held[:last]).max(initial=-1)) + 1
    has_tapered = current_a[last] < current_a[first : last + 1].max() / 2
    return bool(has_tapered and log.time_s[last] - log.time_s[first] > _HELD_S)


def _reported(
    log: Log, charge_ah: Floats, row: int, capacity_ah: float | None
) -> tuple[float | None, str]:
    """Return a row's SoC by the BMS or the live estimate. Two that disagree give only words."""

    def at_row(label: str, is_sure: Floats | bool = True) -> float | None:
        # Carried to the row by the count, so that an estimate has had time to settle.
        moved_ah = charge_ah - charge_ah[row]
        reach_ah = 0.1 * capacity_ah if capacity_ah else 0.02 * np.ptp(charge_ah)
        soc = log.columns.get(label, np.nan) - (moved_ah / capacity_ah if capacity_ah else 0)
        is_near = (abs(moved_ah) <= reach_ah) & (soc > 0) & (soc < 1.2) & (is_sure > 0)
        return (
            float(np.median(np.broadcast_to(soc, is_near.shape)[is_near]))
            if is_near.any()
            else None
        )

    sigma = log.columns.get(labels.SOC_SIGMA)
    bms = at_row(labels.BMS_SOC)
    live = None if sigma is None else at_row(labels.SOC, _SURE_SIGMA - sigma)
    by_bms = "" if bms is None else f"the BMS reads {100 * bms:.0f} %"
    by_live = "" if live is None else f"the live estimate is {100 * live:.0f} %"
    if bms is None or live is None:
        return (bms if live is None else live), by_bms or by_live
    if abs(bms - live) > _DISAGREE_SOC:
        return None, f"{by_bms} and {by_live}"
    return (live, f"{by_live}, and {by_bms}") if abs(bms - live) < _AGREE_SOC else (bms, by_bms)
