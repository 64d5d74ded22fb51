"""Whether the voltage contradicts the model. It runs beside every method, and reads none of them.

Each voltage allows a range of SoC, given all that a right model can get wrong. The charge count
carries the range forward, at any capacity that an aged cell can have. Where the two ranges no
longer meet, the distance between them is evidence.
"""

import math
from typing import Any

import numpy as np

from cellbench.estimators.blocks.circuit import CIRCUIT, one_c_a
from cellbench.estimators.method import Observation, State
from cellbench.estimators.misfit import Misfit, Verdict
from cellbench.models import CellModel
from cellbench.models.compiled import (
    LAG,
    SOC,
    Place,
    Tables,
    between,
    clip,
    inlined,
    locate,
    move,
    ocv_at,
    overpotential_v,
    relaxed,
    resistance_at,
    resistance_place,
    soc_under_load,
    surface_ocv_v,
    within,
)

SLOT_S = 10.0
LONG_S = 120.0
# What a right model can get wrong.
OCV_V, OCV_SOC = 0.02, 0.01
END_V, LOADED_END_V, LOWEST_SHARE = 0.1, 0.5, 0.75  # past the ends of its curve
LESS_LOAD, UNSCALED_LOAD, LASTING_S = 0.35, 3.0, 900.0
# Two ranges are carried, with these shares of the model's own. A cold cell recovers slowly, which
# looks like a voltage that moves too little, so only the wide range may find that.
WIDE, NARROW = range(2)
MORE_LOAD, LASTING_LOAD, MORE_LAG = (0.3, 0.1), (0.45, 0.2), (1.5, 1.1)
COLD_SCALE = 2.8  # of the resistances; past it, the narrow range is not believed
EARLIER_C = 1.0  # the load before the first reading
KNEE_SOC = 0.17  # below this, a discharge can meet any resistance
LEAST_CAPACITY, MOST_CAPACITY, PLAY_SOC = 0.78, 1.15, 0.015
OFFSET_C, DRIFT_C = 0.03, 0.005  # of the current's sensor, before and after a rest at zero
# The resistances are scaled by how the voltage answers steps of the current.
STEP_V, PRIOR_V, STEPS_S, STEPS_FROM_SOC = 0.003, 0.01, 600.0, 0.25
LEAST_SCALE, MOST_SCALE = 0.1, 10.0
# Evidence is in SoC. It builds only as charge flows, and one jump of the SoC adds little.
MOST_RATE, MOST_AT_ONCE, JUMP_SOC, TREND_SOC = 4.0, 0.02, 0.15, 0.1
SLOWER_SHARE = 0.6
ENOUGH_SOC, MOST_SOC, FORGOTTEN_SOC = 0.042, 0.2, 2.0
ENOUGH_SIGMA, MOST_SIGMA = 0.15, 0.25
# Beyond the SoCs that a model was fitted to, its curve is a guess.
NEAR_SOC, GUESSED_BELOW_SOC, GUESSED_SHARE = 0.03, 0.15, 0.5

_FIELDS = (
    *Misfit._fields,
    "sigma",  # of the SoC, for the evidence so far
    *("least_fitted_soc", "most_fitted_soc"),
    *("duration_s", "seen_s", "voltage_vs", "load_vs", "gained_soc"),  # sums over the slot
    *("has_range", "play_soc", "still_s", "still_c", "offset_c"),
    *("scale", "last_v", "last_load_v", "last_ocv_v", "steps_v2", "answers_v2"),
    *("lasting_out_v", "lasting_in_v", "sag_v"),
    *("slower_soc", "faster_soc", "trend_soc", "credit_soc", "contradicted_s", "outside_s"),
)
_ARRAYS = (("least_soc", float, (2,)), ("most_soc", float, (2,)), ("circuit", float, CIRCUIT))
CHECK = np.dtype([*((name, float) for name in _FIELDS), *_ARRAYS])
FITS, TOO_HIGH, TOO_LOW, SLOWER, FASTER = (float(each) for each in Verdict)


def new_check(model: CellModel) -> np.ndarray[Any, Any]:
    check = np.zeros(1, CHECK)
    least, most = model.covers.soc if model.covers else (0.0, 1.0)
    check["least_fitted_soc"] = least - NEAR_SOC if least > GUESSED_BELOW_SOC else -math.inf
    check["most_fitted_soc"] = most + NEAR_SOC if most < 1 - NEAR_SOC else math.inf
    return check


@inlined
def added_sigma(check: State, soc: float) -> float:
    """Return what a method's own sigma cannot know of."""
    beyond = max(check.least_fitted_soc - soc, soc - check.most_fitted_soc)
    return float(max(check.sigma, min(GUESSED_SHARE * beyond, MOST_SIGMA)))


@inlined
def check_model(tables: Tables, check: State, reading: Observation, time_s: float) -> None:
    """Take one reading of the mean cell."""
    circuit, interval_s, index = check.circuit, reading.interval_s, reading.temperature_index
    if not check.scale:
        soc = soc_under_load(tables, reading.voltage_v, reading.current_a, index)
        check.scale, check.outside_s, circuit[SOC] = 1.0, 0.0, clip(soc, 0.0, 1.0)
        _allow_earlier_load(tables, check, index)
    for n in range(2 if reading.doubt_soc else 0):
        check.least_soc[n] -= reading.doubt_soc
        check.most_soc[n] += reading.doubt_soc
    is_idle = abs(reading.current_a) < OFFSET_C * one_c_a(tables)
    if not reading.is_measured or (reading.doubt_soc and is_idle):  # a gap may hide anything
        check.has_range = check.seen_s = check.voltage_vs = check.load_vs = 0.0
        _allow_earlier_load(tables, check, index)
    before_soc = circuit[SOC]
    place = move(tables, circuit, interval_s, reading.current_a, index)
    check.gained_soc += circuit[SOC] - before_soc
    check.duration_s += interval_s
    if not math.isnan(reading.voltage_v):
        check.seen_s += interval_s
        check.voltage_vs += interval_s * reading.voltage_v
        load_v = overpotential_v(tables, circuit, place, index, reading.current_a)
        check.load_vs += interval_s * load_v
    if check.seen_s > 0.99 * SLOT_S:
        _close_slot(tables, check, index, time_s)
        check.duration_s = check.seen_s = check.voltage_vs = check.load_vs = check.gained_soc = 0.0


@inlined
def check_absurd(
    check: State, side: float, interval_s: float, time_s: float, voltage_v: float
) -> None:
    """Take a voltage that no method is given, while there has been no other."""
    _conclude(check, _judge_side(check, side, interval_s), time_s, voltage_v)


@inlined
def _allow_earlier_load(tables: Tables, check: State, index: Place) -> None:
    place, total_ohm = resistance_place(tables, 0.5), 0.0
    for element in range(len(tables.r_ohm)):
        total_ohm += resistance_at(tables, element, place, index)
    earlier_v = EARLIER_C * one_c_a(tables) * total_ohm
    check.lasting_out_v = max(check.lasting_out_v, earlier_v)
    check.lasting_in_v = max(check.lasting_in_v, earlier_v)


@inlined
def _close_slot(tables: Tables, check: State, index: Place, time_s: float) -> None:
    voltage_v, load_v = check.voltage_vs / check.seen_s, check.load_vs / check.seen_s
    _learn_scale(check, voltage_v, load_v, surface_ocv_v(tables, check.circuit, index))
    _remember_load(check, check.scale * load_v)
    circuit, curve_v = check.circuit, tables.ocv_v[index.segment]
    here = locate(tables.ocv_soc, circuit[SOC])
    row_v = voltage_v - ocv_at(tables, circuit[SOC], index, 0.0) + between(curve_v, here)
    error_v = OCV_V + between(tables.hysteresis_v, within(here))
    least_gain, most_gain = _counted(check)
    side, wide, narrow = FITS, 0.0, 0.0
    for n in range(2):
        least_v, most_v = _open_circuit_range(check, n, row_v, load_v)
        least_v, most_v = least_v - error_v, most_v + error_v
        # Within the slot, and under the surface, the cell is at other SoCs than at its end.
        lag, moved = MORE_LAG[n] * check.scale * circuit[LAG], abs(check.gained_soc)
        least = between(tables.ocv_soc, locate(curve_v, least_v)) - max(lag + moved, 0.0) - OCV_SOC
        most = between(tables.ocv_soc, locate(curve_v, most_v)) - min(lag - moved, 0.0) + OCV_SOC
        most = clip(most, KNEE_SOC if check.sag_v > OCV_V else 0.0, 1.1)
        narrow = _meet(check, n, clip(least, -0.1, 1.0), most, least_gain, most_gain)
        if n == WIDE:
            side, wide = _side(tables, check, least_v, most_v, index), narrow
    check.has_range = 1.0
    circuit[SOC] = clip(clip(circuit[SOC], check.least_soc[WIDE], check.most_soc[WIDE]), 0.0, 1.0)
    verdict = _judge_rate(check, wide, narrow if check.scale < COLD_SCALE else wide)
    _conclude(check, _judge_side(check, side, check.seen_s) or verdict, time_s, voltage_v)


@inlined
def _side(tables: Tables, check: State, least_v: float, most_v: float, index: Place) -> float:
    """Return on which side of the whole OCV curve a range lies, if on any."""
    if least_v > ocv_at(tables, 1.0, index, 1.0) + END_V:
        return TOO_HIGH
    lowest_v = min(tables.ocv_v[0, 0], LOWEST_SHARE * ocv_at(tables, 0.5, index, 0.0))
    was_drained = check.sag_v > OCV_V or check.trend_soc < -TREND_SOC / 2
    return TOO_LOW if most_v < lowest_v - (LOADED_END_V if was_drained else END_V) else FITS


@inlined
def _learn_scale(check: State, voltage_v: float, load_v: float, ocv_v: float) -> None:
    """Steps in a knee of the curve are passed over: more than resistance answers them."""
    step_v, kept = load_v - check.last_load_v, math.exp(-check.duration_s / STEPS_S)
    is_clear = abs(step_v) > max(STEP_V, 3 * abs(ocv_v - check.last_ocv_v))
    if (
        check.has_range
        and is_clear
        and check.least_soc[WIDE] + check.most_soc[WIDE] > 2 * STEPS_FROM_SOC
    ):
        answer = clip((voltage_v - check.last_v) / step_v, 0.0, MOST_SCALE)
        check.steps_v2 = kept * check.steps_v2 + step_v**2
        check.answers_v2 = kept * check.answers_v2 + answer * step_v**2
        scale = (check.answers_v2 + PRIOR_V**2) / (check.steps_v2 + PRIOR_V**2)
        check.scale = max(scale, LEAST_SCALE)
    check.last_v, check.last_load_v, check.last_ocv_v = voltage_v, load_v, ocv_v


@inlined
def _remember_load(check: State, load_v: float) -> None:
    kept = math.exp(-check.duration_s / LASTING_S)
    check.lasting_out_v = relaxed(check.lasting_out_v, max(-load_v, 0.0), kept)
    check.lasting_in_v = relaxed(check.lasting_in_v, max(load_v, 0.0), kept)
    check.sag_v = max(-load_v, relaxed(check.sag_v, 0.0, math.exp(-check.duration_s / LONG_S)))


@inlined
def _open_circuit_range(
    check: State, n: int, voltage_v: float, load_v: float
) -> tuple[float, float]:
    unknown = PRIOR_V**2 / (check.steps_v2 + PRIOR_V**2)
    load_v *= check.scale
    less_v = load_v * (1 - LESS_LOAD) * (1 - unknown) / math.sqrt(max(check.scale, 1.0))
    if check.circuit[SOC] < KNEE_SOC:
        less_v /= 2
    more_v = load_v * (1 + MORE_LOAD[n] + UNSCALED_LOAD * unknown)
    return (
        voltage_v - max(less_v, more_v) - LASTING_LOAD[n] * check.lasting_in_v,
        voltage_v - min(less_v, more_v) + LASTING_LOAD[n] * check.lasting_out_v,
    )


@inlined
def _offset_c(check: State) -> float:
    """Return the most that the current's sensor can be off by. A rest shows it."""
    current_c = 3600 * check.gained_soc / check.duration_s
    if abs(current_c) > OFFSET_C or abs(current_c - check.still_c) > DRIFT_C:
        check.still_s, check.still_c = 0.0, current_c
    else:
        check.still_s += check.duration_s
    if check.still_s > LONG_S:
        check.offset_c = DRIFT_C if abs(check.still_c) < DRIFT_C / 2 else OFFSET_C
    return float(check.offset_c or OFFSET_C)


@inlined
def _counted(check: State) -> tuple[float, float]:
    """Return the least and the most that the SoC can have gained in the slot."""
    # An error of the capacity cancels where charge only goes to and fro.
    to_and_fro = clip(check.play_soc + check.gained_soc, -PLAY_SOC, PLAY_SOC) - check.play_soc
    check.play_soc += to_and_fro
    net = check.gained_soc - to_and_fro
    slow, fast = to_and_fro + net / MOST_CAPACITY, to_and_fro + net / LEAST_CAPACITY
    drift = _offset_c(check) * check.duration_s / 3600
    return min(slow, fast) - drift, max(slow, fast) + drift


@inlined
def _meet(
    check: State, n: int, least: float, most: float, least_gain: float, most_gain: float
) -> float:
    """Return how far the voltage's range lies above the count's, or below it if negative."""
    low, high = check.least_soc[n] + least_gain, check.most_soc[n] + most_gain
    apart = max(least - high, 0.0) - max(low - most, 0.0) if check.has_range else 0.0
    if not check.has_range or abs(apart) > JUMP_SOC:
        low, high = least, most
    check.least_soc[n], check.most_soc[n] = clip(low, least, most), clip(high, least, most)
    return float(apart)


@inlined
def _judge_rate(check: State, wide: float, narrow: float) -> float:
    moved = abs(check.gained_soc)
    check.trend_soc = clip(check.trend_soc + check.gained_soc, -TREND_SOC, TREND_SOC)
    check.credit_soc = min(check.credit_soc + MOST_RATE * moved, MOST_SOC)
    way, most = math.copysign(1.0, check.trend_soc), min(check.credit_soc, MOST_AT_ONCE)
    faster, slower = clip(way * narrow, 0.0, most), clip(-way * wide, 0.0, most)
    check.credit_soc -= max(faster, slower)
    kept = math.exp(-moved / FORGOTTEN_SOC)
    check.faster_soc = min(kept * check.faster_soc + faster, MOST_SOC)
    check.slower_soc = min(kept * check.slower_soc + slower, MOST_SOC)
    evidence = max(check.faster_soc, SLOWER_SHARE * check.slower_soc)
    check.contradicted_s = check.contradicted_s + check.seen_s if evidence > ENOUGH_SOC / 4 else 0.0
    check.sigma = min(ENOUGH_SIGMA * (evidence / ENOUGH_SOC) ** 2, MOST_SIGMA)
    if evidence < ENOUGH_SOC or check.contradicted_s < LONG_S:
        return FITS
    return FASTER if check.faster_soc >= evidence else SLOWER


@inlined
def _judge_side(check: State, side: float, seen_s: float) -> float:
    check.outside_s = clip(check.outside_s + (seen_s if side else -seen_s), 0.0, LONG_S)
    if not side or check.outside_s < LONG_S:
        return FITS
    check.faster_soc, check.sigma = MOST_SOC, MOST_SIGMA  # which outlasts a return into the range
    return side


@inlined
def _conclude(check: State, verdict: float, time_s: float, voltage_v: float) -> None:
    """The first verdict stands, unless a voltage out of range says more."""
    if verdict and (not check.verdict or verdict < SLOWER <= check.verdict):
        check.verdict, check.time_s, check.voltage_v = verdict, time_s, voltage_v
        check.resistance_scale = check.scale or 1.0
