"""An extended Kalman filter on the Thevenin model. It corrects SoC and the pairs' voltages."""

import math
from typing import NamedTuple

from cellbench.estimators.circuit import (
    CIRCUIT,
    guess_circuit,
    hold_soc,
    ocv_of,
    ocv_slope,
    pair_doubt_v,
    per_sample,
)
from cellbench.estimators.method import SIGMA, SOC, Method, Option, Reading, Settings, Setup, State
from cellbench.logs import Floats, labels
from cellbench.models import CellModel
from cellbench.models.compiled import (
    PAIRS,
    Tables,
    inlined,
    kept_share,
    move,
    overpotential_v,
)
from cellbench.models.schema import MAX_PAIRS

OUTLIER_SIGMAS = 3.0
WIDEST_CHORD = 0.04  # of SoC, to either side

OPTIONS = {
    "start_sigma": Option("The doubt in the first SoC", 0.3, 1e-6, 1),
    "soc_drift": Option("How far SoC strays from the count in an hour", 0.006, 0, 1),
    "pair_error": Option("The error of a pair's voltage, as a share of it", 0.1, 0, 10),
    "voltage_error_v": Option("The error of the model and the sensor at rest", 0.01, 1e-6, 1),
    "load_error": Option("The error under load, as a share of the overpotential", 0.3, 0, 10),
}


class Tuning(NamedTuple):
    start_sigma: float
    soc_drift: float
    pair_error: float
    voltage_error_v: float
    load_error: float


def set_up(model: CellModel, settings: Settings) -> Setup:
    """The covariance is that of SoC, then each pair."""
    size = 1 + MAX_PAIRS
    fields = {"circuit": CIRCUIT, "covariance": (size, size), "gain": (size,), "last_load_v": ()}
    return Setup(Tuning(**settings), fields)


def start(
    tables: Tables, tuning: Tuning, state: State, reading: Reading, soc: float, is_told: bool
) -> None:
    guess_circuit(tables, state.circuit, reading, soc)
    state.covariance[0, 0] = tuning.start_sigma**2
    for i in range(1, len(tables.r_ohm)):
        state.covariance[i, i] = pair_doubt_v(tables, i - 1, reading, soc) ** 2


def step(tables: Tables, tuning: Tuning, state: State, reading: Reading, out: Floats) -> None:
    circuit, covariance = state.circuit, state.covariance
    place = move(tables, circuit, reading.interval_s, reading.current_a, reading.warmth)
    covariance[0, 0] += tuning.soc_drift**2 * reading.interval_s / 3600 + reading.doubt_soc**2
    size = len(tables.r_ohm)
    for i in range(1, size):
        kept = kept_share(tables, i, place, reading.interval_s)
        for j in range(size):
            covariance[i, j] *= kept
            covariance[j, i] *= kept
        error_v = 1e-4 + tuning.pair_error * abs(circuit[PAIRS + i - 1])
        covariance[i, i] += (1 - kept**2) * error_v**2
    if not math.isnan(reading.voltage_v):
        load_v = overpotential_v(tables, circuit, place, reading.warmth, reading.current_a)
        # The voltage may be read a sample before or after the current.
        step_v = load_v - state.last_load_v
        state.last_load_v = load_v
        noise = tuning.voltage_error_v**2 + (tuning.load_error * load_v) ** 2 + step_v**2
        _correct(tables, state, reading, reading.voltage_v - load_v, per_sample(noise, reading))
    out[SOC] = circuit[SOC]
    out[SIGMA] = math.sqrt(covariance[0, 0])


@inlined
def _correct(tables: Tables, state: State, reading: Reading, ocv_v: float, noise: float) -> None:
    """Update on the OCV that the voltage implies, linearising again until SoC stays put."""
    circuit, covariance, gain = state.circuit, state.covariance, state.gain
    size = len(tables.r_ohm)
    reach = min(math.sqrt(covariance[0, 0]) + 1e-3, WIDEST_CHORD)
    soc, surprise_v, variance = circuit[SOC], 0.0, 1.0
    for _ in range(12):
        slope = ocv_slope(tables, circuit, soc, reach, reading.warmth)
        model_v = ocv_of(tables, circuit, soc, reading.warmth) + slope * (circuit[SOC] - soc)
        surprise_v, variance = ocv_v - model_v, noise
        for i in range(size):
            gain[i] = covariance[i, 0] * slope
            for j in range(1, size):
                gain[i] += covariance[i, j]
            variance += gain[i] * (slope if i == 0 else 1.0)
        if not reading.is_first:  # one wild reading must not throw the filter
            variance = max(variance, (surprise_v / OUTLIER_SIGMAS) ** 2)
        before, soc = soc, circuit[SOC] + gain[0] * surprise_v / variance
        if abs(soc - before) < 1e-3:
            break
    circuit[SOC] = soc
    for i in range(size):
        if i:
            circuit[PAIRS + i - 1] += gain[i] * surprise_v / variance
        for j in range(size):
            covariance[i, j] -= gain[i] * gain[j] / variance
    hold_soc(tables, circuit)


METHOD = Method(set_up, start, step, (labels.SOC_SIGMA,), OPTIONS)
