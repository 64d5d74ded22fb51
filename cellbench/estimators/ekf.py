"""An extended Kalman filter on the Thevenin model.

Beside SoC and the pairs' voltages it follows the current sensor's offset, a factor on all
resistances, and the model's own slow error, so that none of these is mistaken for charge.
"""

import math

import numpy as np

from cellbench.estimators.method import CURRENT, INTERVAL, SIGMA, SOC, TEMPERATURE, VOLTAGE, Method
from cellbench.logs import Floats
from cellbench.models.compiled import (
    Place,
    Tables,
    kept_share,
    kernel,
    ocv_at,
    resistance_at,
    resistance_place,
    soc_gained,
    soc_under_load,
    warmth_at,
)

# Standard deviations. None is in amperes or ohms, so they suit a cell of any size.
START_SOC = 0.3
START_OFFSET_C = 0.015
START_FACTOR = 0.2
START_LOAD_C = 0.5  # what may have flowed before a log that opens under load
SOC_DRIFT = 1e-5  # each drift is per root second
OFFSET_DRIFT_C = 1e-5
FACTOR_DRIFT = 1e-3
SLOW_ERROR_V = 0.004
SLOW_ERROR_SHARE = 0.15  # of the pairs' voltage
SLOW_ERROR_MEMORY_S = 600.0
FAST_ERROR_V = 0.005
FAST_ERROR_SHARE = 0.2  # of the overpotential
FAST_ERROR_MEMORY_S = 5.0
OUTLIER_SIGMAS = 3.0
WIDEST_CHORD = 0.04  # of SoC, to either side

# The state is a matrix: the covariance, then these rows, counted from the end.
_MEAN, _MEMORY, _SLOPE, _GAIN = -4, -3, -2, -1
_SOC, _OFFSET, _FACTOR, _ERROR, _PAIRS = range(5)  # columns; the offset is a C-rate
_STARTED, _LAST_CURRENT = range(2)  # columns of _MEMORY


def _new_state(pairs: int, initial_soc: float) -> Floats:
    size = _PAIRS + pairs
    state = np.zeros((size + 4, size))
    spread = [START_SOC, START_OFFSET_C, START_FACTOR, SLOW_ERROR_V]
    state[:_PAIRS, :_PAIRS] = np.diag(np.square(spread))
    state[_MEAN, _SOC] = initial_soc
    state[_MEAN, _FACTOR] = 1
    return state


@kernel
def _start(
    tables: Tables, warmth: Place, one_c_a: float, state: Floats, current_a: float, volts: float
) -> float:
    """Guess the pairs' voltages, and return the SoC that the voltage points to."""
    soc = soc_under_load(tables, volts, current_a, warmth)
    if math.isnan(state[_MEAN, _SOC]):
        state[_MEAN, _SOC] = soc
    place = resistance_place(tables, soc)
    unknown_a = math.hypot(0.5 * current_a, START_LOAD_C * one_c_a)
    for i in range(_PAIRS, state.shape[1]):
        r_ohm = resistance_at(tables, i - _PAIRS + 1, place, warmth)
        state[_MEAN, i] = 0.5 * r_ohm * current_a
        state[i, i] = (r_ohm * unknown_a) ** 2
    state[_MEMORY, _STARTED] = 1
    return soc


@kernel
def _decay(state: Floats, i: int, kept: float) -> None:
    state[_MEAN, i] *= kept
    for j in range(state.shape[1]):
        state[i, j] *= kept
        state[j, i] *= kept


@kernel
def _advance(
    tables: Tables,
    state: Floats,
    rows: Floats,
    out: Floats,
) -> None:
    size = state.shape[1]
    one_c_a = 1 / (3600 * tables.soc_per_coulomb)
    for row in range(len(rows)):
        interval_s, voltage_v = rows[row, INTERVAL], rows[row, VOLTAGE]
        is_gap = math.isnan(rows[row, CURRENT])  # with no reading, there is no offset either
        current_a = 0.0 if is_gap else rows[row, CURRENT] - state[_MEAN, _OFFSET] * one_c_a

        warmth = warmth_at(tables, rows[row, TEMPERATURE])

        # Predict.
        state[_MEAN, _SOC] += soc_gained(tables, interval_s, current_a)
        hours = 0.0 if is_gap else interval_s / 3600
        for j in range(size):
            state[_SOC, j] -= hours * state[_OFFSET, j]
        for j in range(size):
            state[j, _SOC] -= hours * state[j, _OFFSET]
        state[_SOC, _SOC] += SOC_DRIFT**2 * interval_s
        state[_OFFSET, _OFFSET] += OFFSET_DRIFT_C**2 * interval_s
        state[_FACTOR, _FACTOR] += FACTOR_DRIFT**2 * interval_s

        soc = state[_MEAN, _SOC]
        is_first = not state[_MEMORY, _STARTED] and math.isfinite(voltage_v)
        if is_first:
            soc = _start(tables, warmth, one_c_a, state, current_a, voltage_v)
        place = resistance_place(tables, soc)
        r0_ohm = resistance_at(tables, 0, place, warmth)
        pairs_v = 0.0
        for i in range(_PAIRS, size):
            if state[_MEMORY, _STARTED] and not is_first:
                kept = kept_share(tables, i - _PAIRS + 1, place, interval_s)
                _decay(state, i, kept)
                r_ohm = resistance_at(tables, i - _PAIRS + 1, place, warmth)
                state[_MEAN, i] += (1 - kept) * r_ohm * current_a
            pairs_v += state[_MEAN, i]
        kept = math.exp(-interval_s / SLOW_ERROR_MEMORY_S)
        _decay(state, _ERROR, kept)
        state[_ERROR, _ERROR] += (1 - kept**2) * (
            SLOW_ERROR_V**2 + (SLOW_ERROR_SHARE * pairs_v) ** 2
        )

        # Correct. A repeated time stamp brings nothing new.
        if is_first or (interval_s > 0 and math.isfinite(voltage_v)):
            overpotential_v = r0_ohm * current_a + pairs_v
            step_v = r0_ohm * (current_a - state[_MEMORY, _LAST_CURRENT])
            noise = FAST_ERROR_V**2 + (FAST_ERROR_SHARE * overpotential_v) ** 2
            if not is_first:  # close samples share their error, and voltage may lag a step
                noise = (noise + step_v**2) * max(FAST_ERROR_MEMORY_S / interval_s, 1.0)
            for i in range(size):
                state[_SLOPE, i] = state[_MEAN, _FACTOR]
            state[_SLOPE, _OFFSET] = -state[_MEAN, _FACTOR] * r0_ohm * one_c_a
            state[_SLOPE, _FACTOR] = overpotential_v
            state[_SLOPE, _ERROR] = 1
            ocv_v = voltage_v - state[_MEAN, _FACTOR] * overpotential_v - state[_MEAN, _ERROR]
            _correct(tables, warmth, state, soc, ocv_v, noise, is_first)
        state[_MEMORY, _LAST_CURRENT] = current_a

        out[row, SOC] = state[_MEAN, _SOC]
        out[row, SIGMA] = math.sqrt(state[_SOC, _SOC])


@kernel
def _correct(
    tables: Tables,
    warmth: Place,
    state: Floats,
    soc: float,
    ocv_v: float,
    noise: float,
    is_first: bool,
) -> None:
    """Update on the OCV that the voltage implies, linearising again until SoC stays put."""
    size = state.shape[1]
    surprise_v, variance = 0.0, 1.0
    for _ in range(8):
        # A chord across the uncertainty, lest a wrinkle in the table pass for information.
        reach = min(math.sqrt(state[_SOC, _SOC]) + 1e-4, WIDEST_CHORD)
        slope = (
            ocv_at(tables, soc + reach, warmth, 0.0) - ocv_at(tables, soc - reach, warmth, 0.0)
        ) / (2 * reach)
        state[_SLOPE, _SOC] = slope
        surprise_v = ocv_v - ocv_at(tables, soc, warmth, 0.0) - slope * (state[_MEAN, _SOC] - soc)
        variance = noise
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += state[i, j] * state[_SLOPE, j]
            state[_GAIN, i] = total
            variance += total * state[_SLOPE, i]
        if not is_first:  # one wild reading must not throw the filter
            variance = max(variance, (surprise_v / OUTLIER_SIGMAS) ** 2)
        before, soc = soc, state[_MEAN, _SOC] + state[_GAIN, _SOC] * surprise_v / variance
        if abs(soc - before) < 1e-3:
            break
    for i in range(size):
        state[_MEAN, i] += state[_GAIN, i] * surprise_v / variance
        for j in range(size):
            state[i, j] -= state[_GAIN, i] * state[_GAIN, j] / variance
    state[_MEAN, _SOC] = min(max(state[_MEAN, _SOC], tables.ocv_soc[0]), tables.ocv_soc[-1])
    state[_MEAN, _FACTOR] = min(max(state[_MEAN, _FACTOR], 0.2), 10.0)


METHOD = Method(_new_state, _advance, has_sigma=True)
