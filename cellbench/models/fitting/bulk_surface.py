"""The bulk-surface model by bounded least squares at each HPPC level (Hu et al., 2010)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import least_squares

from cellbench.logs import Floats
from cellbench.models.bulk_surface import Elements, as_thevenin
from cellbench.models.cell import BulkSurface, CellModel
from cellbench.models.fitting.assemble import rounded
from cellbench.models.fitting.by_level import LevelMethod, Site, fit_by_level
from cellbench.models.fitting.rested_ocv import Located
from cellbench.models.fitting.trace import Trace
from cellbench.models.fitting.window import Window, window
from cellbench.models.hppc import Level, NoPulsesError, Pulse, find_levels
from cellbench.models.hppc.stretches import LONGEST_PULSE_S

LEEWAY = 0.15
SAME_LEVEL_SOC = 0.01
RESTED_S = 60.0  # of the rest before a level, to fix the voltage that it starts from
LEAST_SHARE = 0.01  # of a pulse's resistance, for R0 and for the pair


def fit_bulk_surface(
    traces: Sequence[Trace], capacity_ah: float, notes: list[str]
) -> tuple[CellModel, list[float]]:
    levels = {trace: _levels(trace, capacity_ah) for trace in traces}
    method = LevelMethod(
        lambda log: [
            Site(log, level.rows.start, partial(_fit, log, level)) for level in levels[log.trace]
        ],
        _with_circuit,
        SAME_LEVEL_SOC,
        "HPPC pulses at a steady current",
        "At each state of charge, rest for a minute or more (an hour is usual), then apply a "
        f"constant current for 1 to {LONGEST_PULSE_S - 5:.0f} s, logged five times or more; "
        "`cellbench run hppc` does so. For longer pulses, use --method relaxation.",
    )
    return fit_by_level(method, traces, capacity_ah, notes)


def _levels(trace: Trace, capacity_ah: float) -> list[Level]:
    try:
        levels = find_levels(trace.log, capacity_ah).levels
    except NoPulsesError:
        return []
    return [level for level in levels if _readable(trace, level)]


def _readable(trace: Trace, level: Level) -> list[Pulse]:
    """Return the steady pulses that have enough rows, and the whole ones if there are any."""
    logged = [p for p in level.pulses if np.count_nonzero(trace.weight_s[p.rows]) >= 4]
    return [p for p in logged if not p.limited] or [p for p in logged if p.limited == "cut short"]


def _fit(
    log: Located, level: Level, model: CellModel, held_s: Floats | None
) -> tuple[Floats, Floats]:
    first = _first_values(log, level, model, held_s)
    rows = _from_rest(log, level.pulses[0], level.rows.stop, RESTED_S)
    charge_c = np.cumsum(rows.current_a * rows.interval_s)
    scale_v = float(np.linalg.norm(rows.weighed(rows.voltage_v)))

    def misfit(shares: Floats) -> Floats:
        elements = Elements(*(shares * first))
        both_f, r0_ohm, r1_ohm, tau_s = elements.terminals
        own_v = charge_c / both_f + r0_ohm * rows.current_a + r1_ohm * rows.pair_v(tau_s)
        # The terminals show four numbers. Rt = R0 / 2 settles the fifth.
        pinned = [np.log(2 * elements.rt_ohm / r0_ohm)]
        if held_s is not None:
            pinned.append(np.log(tau_s / held_s[0]))
        return np.append(rows.weighed(own_v - rows.voltage_v) / scale_v, 10 * np.array(pinned))

    shares = least_squares(misfit, np.ones(5), bounds=(1 - LEEWAY, 1 + LEEWAY), gtol=1e-12).x
    best = shares * first
    return best, np.array([Elements(*best).terminals.tau_s])


def _first_values(log: Located, level: Level, model: CellModel, held_s: Floats | None) -> Floats:
    """Read the step, the slower rise and its time constant off each pulse; Cb off the OCV."""
    time_s, readings = log.trace.log.time_s, []
    for pulse in _readable(log.trace, level):
        end_s = time_s[pulse.rows.stop - 1] + pulse.duration_s
        stop = min(int(np.searchsorted(time_s, end_s, "right")), level.rows.stop)
        rows = _from_rest(log, pulse, stop, pulse.duration_s, model)
        sample_s = pulse.duration_s / (pulse.rows.stop - pulse.rows.start)
        tau_s = (
            rows.best_taus_s(1, sample_s / 2, 10 * pulse.duration_s) if held_s is None else held_s
        )
        r_ohm = rows.read(tau_s).r_ohm
        readings.append([*np.maximum(r_ohm, max(LEAST_SHARE * r_ohm.sum(), 1e-9)), *tau_s])
    r0_ohm, r1_ohm, first_tau_s = np.median(readings, axis=0)

    swept = log.soc[level.rows]
    ends = np.clip([swept.min() - 0.005, swept.max() + 0.005], model.ocv_soc[1], model.ocv_soc[-2])
    if np.ptp(ends) < 0.001:  # outside the rests
        ends = np.array([model.ocv_soc[1], model.ocv_soc[-2]])
    slope_v = np.ptp(np.interp(ends, model.ocv_soc, model.ocv_v[0])) / np.ptp(ends)
    both_f = 3600 * model.capacity_ah / slope_v
    # With Cc far below Cb: R1 = Re^2 / S, tau = S Cc, and R0 / 2 = Re Rc / S.
    re_ohm = r1_ohm + r0_ohm / 2
    rc_ohm = re_ohm * r0_ohm / 2 / r1_ohm
    return np.array([both_f, first_tau_s / (re_ohm + rc_ohm), re_ohm, rc_ohm, r0_ohm / 2])


def _from_rest(
    log: Located, pulse: Pulse, stop: int, before_s: float, model: CellModel | None = None
) -> Window:
    """Return the rows from shortly before a pulse, each counting for up to a second."""
    time_s, rested = log.trace.log.time_s, pulse.rows.start - 1
    start = int(np.searchsorted(time_s, time_s[rested] - min(before_s, pulse.rest_s / 4)))
    rows = window(log, slice(start, stop), model)
    longest_s = np.maximum(log.trace.interval_s[start:stop], 1)
    return replace(rows, weight_s=rows.weight_s / longest_s)


def _with_circuit(model: CellModel, values: Floats, tau_s: Floats) -> CellModel:
    cb_f, _, re_ohm, rc_ohm, rt_ohm = values
    # Interpolation has moved the time constants of other temperatures a little. Cc restores them.
    in_series_f = tau_s / (re_ohm + rc_ohm)
    cb_f = np.maximum(cb_f, 2 * in_series_f)
    cc_f = 1 / (1 / in_series_f - 1 / cb_f)
    grids = (cb_f, cc_f, re_ohm, rc_ohm, rt_ohm)
    tables = BulkSurface(*(tuple(map(rounded, grid)) for grid in grids))
    r0_ohm, pair = as_thevenin(tables)
    return replace(model, r0_ohm=r0_ohm, pairs=(pair,), bulk_surface=tables)
