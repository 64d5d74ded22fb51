"""Two RC pairs from the relaxation after a pulse, and R0 from its step (Tian et al., 2014)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from cellbench.logs import Floats
from cellbench.models.cell import CellModel, Pair
from cellbench.models.fitting.assemble import rounded
from cellbench.models.fitting.by_level import LevelMethod, Site, fit_by_level
from cellbench.models.fitting.rested_ocv import Located, long_rest_s
from cellbench.models.fitting.trace import Trace
from cellbench.models.fitting.window import window
from cellbench.models.hppc.stretches import Stretch

PAIRS = 2
PULSE_S = (0.9, 7500.0)  # the shortest and the longest
LEAST_CHARGED = 0.05  # of a pair by the pulse: its amplitude's error is divided by this
FEWEST_ROWS = 10
STEP_WITHIN_S = 4.0
SAME_LEVEL_SOC = 0.04  # a set of several pulses spreads this far
NEIGHBOURING_SOC = 0.05
LEAST_SHARE = 1e-3  # of the whole resistance, since tables are scaled by their ratios


def fit_relaxations(
    traces: Sequence[Trace], capacity_ah: float, notes: list[str]
) -> tuple[CellModel, list[float]]:
    method = LevelMethod(
        partial(_sites, notes=notes),
        _with_circuit,
        SAME_LEVEL_SOC,
        "steady pulse with a rest after it",
        "Apply a constant current, such as 1C for 5 minutes, then log a rest of a minute or more "
        "(half an hour is usual) every few seconds; `cellbench run pulse-relaxation` does so.",
    )
    return fit_by_level(method, traces, capacity_ah, notes)


def _sites(log: Located, notes: list[str]) -> list[Site]:
    """Of relaxations near one SoC, keep those that show the slow pair best."""
    least_s = long_rest_s(log.course)
    found = [
        (load, rest)
        for load, rest in pairwise(log.course.stretches)
        if rest.duration_s >= least_s and _is_relaxation(log, load, rest)
    ]
    soc = np.array([log.soc[rest.rows.start] for _, rest in found])
    shown_s = np.array([min(load.duration_s, rest.duration_s) for load, rest in found])
    kept = [
        step
        for n, step in enumerate(found)
        if 2 * shown_s[n] >= shown_s[abs(soc - soc[n]) < NEIGHBOURING_SOC].max()
    ]
    unseen_s = np.median([log.trace.interval_s[rest.rows.start] for _, rest in kept] or [0])
    note = (
        f"{log.trace.log.source}: a rest's first row comes {unseen_s:.0f} s after the pulse, so R0 "
        "includes what relaxed until then. Log the start of each rest every second."
    )
    if unseen_s > STEP_WITHIN_S and note not in notes:
        notes.append(note)
    return [Site(log, rest.rows.stop - 1, partial(_fit, log, load, rest)) for load, rest in kept]


def _is_relaxation(log: Located, load: Stretch, rest: Stretch) -> bool:
    if load.kind in ("rest", "gap") or rest.kind != "rest":
        return False
    if not PULSE_S[0] <= load.duration_s <= PULSE_S[1]:
        return False
    trace = log.trace
    known = rest.rows.start + np.flatnonzero(trace.weight_s[rest.rows])
    if len(known) < FEWEST_ROWS or not trace.weight_s[_last_rows(log, load)].any():
        return False
    unseen_s = trace.log.time_s[known[0]] - trace.log.time_s[load.rows.stop - 1]
    current_a = log.course.current_a[load.rows]
    end_a = np.median(log.course.current_a[_last_rows(log, load)])
    unsteady_a = np.quantile(abs(current_a - end_a), 0.8)
    is_steady = unsteady_a <= 0.05 * abs(end_a) + 4 * log.course.noise_a
    return bool(is_steady and unseen_s <= 0.05 * min(rest.duration_s, 4 * load.duration_s + 20))


def _last_rows(log: Located, load: Stretch) -> slice:
    """Return the rows that give the voltage before the step."""
    time_s, stop = log.trace.log.time_s, load.rows.stop
    start = int(
        np.searchsorted(time_s, time_s[stop - 1] - min(0.05 * load.duration_s, STEP_WITHIN_S))
    )
    return slice(max(min(start, stop - 2), load.rows.start), stop)


def _fit(
    log: Located, load: Stretch, rest: Stretch, model: CellModel, tau_s: Floats | None
) -> tuple[Floats, Floats]:
    """Fit the rest and the pulse's last rows. Earlier rows say how far each pair was charged."""
    time_s = log.trace.log.time_s
    longest_s = min(rest.duration_s / 2, load.duration_s / LEAST_CHARGED)
    last = _last_rows(log, load)
    start = int(np.searchsorted(time_s, time_s[last.start] - 8 * longest_s))
    rows = window(log, slice(start, rest.rows.stop), model)
    rows = replace(
        rows, weight_s=np.where(np.arange(start, rest.rows.stop) < last.start, 0, rows.weight_s)
    )
    if tau_s is None:
        sample_s = (time_s[rest.rows.start + 4] - time_s[load.rows.stop - 1]) / 5
        tau_s = rows.best_taus_s(PAIRS, max(sample_s, 0.1), longest_s)
    r_ohm = rows.read(tau_s).r_ohm
    return np.maximum(r_ohm, max(LEAST_SHARE * r_ohm.sum(), 1e-9)), tau_s


def _with_circuit(model: CellModel, r_ohm: Floats, tau_s: Floats) -> CellModel:
    r0_ohm, *grids = (tuple(map(rounded, grid)) for grid in r_ohm)
    pairs = tuple(Pair(rounded(table), grid) for table, grid in zip(tau_s, grids, strict=True))
    return replace(model, r0_ohm=r0_ohm, pairs=pairs)
