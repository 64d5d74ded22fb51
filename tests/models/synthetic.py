"""Logs of a known cell, worked out row by row and apart from the code under test."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from cellbench.logs import Log
from cellbench.models import load_model
from cellbench.models.cell import starting_hysteresis
from cellbench.models.hppc import analyse

SAMSUNG = load_model("samsung-icr18650-22f")


def with_arrhenius(model, activation_k):
    """Return a model of 25 degC with resistances that follow the law from -20 to 45 degC."""
    points = (-20.0, 45.0)
    factors = [math.exp(activation_k * (1 / (c + 273.15) - 1 / 298.15)) for c in points]

    def rows(grid):
        return tuple(tuple(factor * r_ohm for r_ohm in grid[0]) for factor in factors)

    pairs = tuple(pair._replace(r_ohm=rows(pair.r_ohm)) for pair in model.pairs)
    return replace(
        model, temperature_c=points, ocv_v=2 * model.ocv_v, r0_ohm=rows(model.r0_ohm), pairs=pairs
    )


def hppc_steps(levels=9, rest_s=3600, top_up=False, capacity_ah=2.2):
    """Return (seconds, amperes) for a test that starts full and ends near empty."""
    one_c = capacity_ah
    steps = [(20, c * one_c) for c in np.geomspace(0.3, 0.05, 8)] if top_up else []
    steps.append((rest_s, 0))
    for _ in range(levels):
        steps += [(3600 / (levels + 1) - 5, -one_c), (rest_s, 0)]
        steps += [(10, -2 * one_c), (40, 0), (10, 1.5 * one_c)]
    return [*steps, (3600 / (levels + 1) + 70, -one_c), (60, 0)]


def drive_steps(seconds=3000, seed=0, capacity_ah=2.2):
    return [
        (5, c * capacity_ah) for c in np.random.default_rng(seed).uniform(-2, 0.6, seconds // 5)
    ]


def measure(
    steps,
    model=SAMSUNG,
    soc=1.0,
    period_s=1.0,
    noise=0.0,
    offset_a=0.0,
    lag=0,
    seed=0,
    ambient_c=None,
    warming_k=0.0,
):
    """Return a log and the true SoC. Noise 1 is 1 mV and C/1000; the voltage is `lag` rows late.

    With `ambient_c` the log has a temperature, which a steady 1C raises by `warming_k`.
    """
    current_a = np.concatenate([[0.0], *(np.full(round(s / period_s), a) for s, a in steps)])
    pairs_v = [0.0] * len(model.pairs)
    voltages, socs, degrees = [], [], []
    rise_k, lag_soc, side = 0.0, 0.0, starting_hysteresis(soc)
    for amperes in current_a.tolist():
        stored = amperes * (model.coulombic_efficiency if amperes > 0 else 1)
        gained, c_rate = stored * period_s / 3600 / model.capacity_ah, amperes / model.capacity_ah
        soc += gained
        rise_k += (warming_k * c_rate**2 - rise_k) * (1 - math.exp(-period_s / 300))
        degrees.append(25 if ambient_c is None else ambient_c + rise_k)
        if model.hysteresis:
            side = min(max(side + 2 * gained / model.hysteresis.width_soc, -1), 1)
        if model.surface_lag:
            settled = model.lead_s(degrees[-1]) * c_rate / 3600
            lag_soc += (settled - lag_soc) * (1 - math.exp(-period_s / model.surface_lag.tau_s))
        ocv_v, r0_ohm, pairs = model.circuit(soc, degrees[-1], amperes, lag_soc, side)
        for i, (r_ohm, tau_s) in enumerate(pairs):
            kept = math.exp(-period_s / tau_s)
            pairs_v[i] = kept * pairs_v[i] + (1 - kept) * r_ohm * amperes
        voltages.append(ocv_v + r0_ohm * amperes + sum(pairs_v))
        socs.append(soc)
    rows = np.arange(len(current_a))
    rng = np.random.default_rng(seed)
    voltage_v = np.array(voltages)[np.clip(rows - lag, 0, rows[-1])]
    voltage_v += rng.normal(0, 1e-3 * noise, len(rows))
    current_a += offset_a + rng.normal(0, 1e-3 * noise * model.capacity_ah, len(rows))
    temperature_c = None if ambient_c is None else np.array(degrees)
    log = Log(Path("synthetic.csv"), rows * period_s, current_a, voltage_v, temperature_c)
    return log, np.array(socs)


def save(log, path, volts=1, amperes=1):
    rows = np.column_stack([log.time_s, volts * log.voltage_v, amperes * log.current_a])
    header = "Test Time / s,Voltage / V,Current / A"
    np.savetxt(path, rows, "%.6f", ",", header=header, comments="")
    return path


def only_sweep(log, *given, **named):
    (sweep,) = analyse([log], *given, **named).sweeps
    return sweep


def ocv_v(soc):
    return SAMSUNG.circuit(soc, 25, 0).ocv_v


def known_resistance_ohm(soc, current_a, seconds):
    """The model's response from rest, with the OCV's own change during the pulse."""
    end_soc = soc + current_a * seconds / 3600 / SAMSUNG.capacity_ah
    _, r0_ohm, pairs = SAMSUNG.circuit(end_soc, 25, current_a)
    pairs_ohm = sum(r_ohm * -math.expm1(-seconds / tau_s) for r_ohm, tau_s in pairs)
    return r0_ohm + pairs_ohm + (ocv_v(end_soc) - ocv_v(soc)) / current_a
