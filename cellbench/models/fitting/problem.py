"""With the time constants fixed, voltage is linear in the tables: one bounded solve."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, cholesky, solve_triangular
from scipy.optimize import nnls

from cellbench.logs import Floats
from cellbench.models.fitting.trace import Trace
from cellbench.models.response import relax

MAX_BINS = 20_000
OCV_POINTS = 100
RESISTANCE_SPACING = 0.1
LEAST_OCV_SLOPE_V = 0.005  # per unit of SoC, so that the curve has an inverse

# What is expected of any cell, against which the data is weighed.
OCV_BEND_V = 0.003  # second difference between neighbouring points
RESISTANCE_CHANGE = 0.02  # between neighbouring points, as a share of the total resistance
ERROR_MEMORY_S = 30.0  # a model's error stays alike for about this long
OUTLIER_SIZES = 2.0


class Solution(NamedTuple):
    tau_s: tuple[float, ...]
    ocv_v: Floats
    r_ohm: Floats  # a row for R0, then one for each pair
    error_v: Floats  # per bin
    residuals: Floats  # the weighted errors, then the smoothness terms

    @property
    def cost(self) -> float:
        return float(np.linalg.norm(self.residuals))


class _Binned:
    """One log's rows, averaged in bins. Averaging is linear, so it biases nothing."""

    def __init__(self, trace: Trace, initial_soc: float, capacity_ah: float, max_bins: int) -> None:
        self.trace = trace
        self.soc = initial_soc + trace.charge_ah / capacity_ah
        starts = self._bin_starts()
        self._starts = starts[:: -(-len(starts) // max_bins)]
        weight_s = np.add.reduceat(trace.weight_s, self._starts)
        self._used = weight_s > 0
        self.weight_s = weight_s[self._used]

    def _bin_starts(self) -> NDArray[np.intp]:
        """Bins are short after a step, and grow to 20 s as the voltage settles."""
        time_s, is_step = self.trace.log.time_s, self.trace.is_step
        age_s = time_s - np.maximum.accumulate(np.where(is_step, time_s, time_s[0]))
        stage = np.floor(5 * np.log1p(np.minimum(age_s, 100) / 0.2) + age_s / 20)
        changes = (np.diff(stage) != 0) | (np.diff(np.floor(self.soc / 0.002)) != 0) | is_step[1:]
        return np.flatnonzero(np.append(True, changes))

    def mean(self, values: Floats) -> Floats:
        sums = np.add.reduceat(values * self.trace.weight_s, self._starts)
        return np.asarray(sums[self._used] / self.weight_s)

    def responses(self, points: Floats, tau_s: float) -> Floats:
        """Return the voltage that one ohm at each table point gives; tau 0 is a plain resistor."""
        kept = np.exp(-self.trace.interval_s / tau_s) if tau_s else None
        columns = []
        for unit in np.eye(len(points)):
            voltage_v = np.interp(self.soc, points, unit) * self.trace.current_a
            if kept is not None:
                relax(voltage_v, kept)
            columns.append(self.mean(voltage_v))
        return np.column_stack(columns)


class Problem:
    """The unknowns, none negative: the OCV's first value, its rises, and the resistances."""

    def __init__(self, placed: Sequence[tuple[Trace, float]], capacity_ah: float) -> None:
        max_bins = max(MAX_BINS // len(placed), 2_000)
        self._logs = [_Binned(trace, soc, capacity_ah, max_bins) for trace, soc in placed]
        soc = np.concatenate([log.mean(log.soc) for log in self._logs])
        current_a = np.concatenate([log.mean(log.trace.current_a) for log in self._logs])
        self._voltage_v = np.concatenate([log.mean(log.trace.voltage_v) for log in self._logs])
        self._duration_s = np.concatenate([log.weight_s for log in self._logs])

        low, high = float(soc.min()), float(soc.max())
        self.resistance_soc = np.linspace(
            low, high, max(round((high - low) / RESISTANCE_SPACING), 1) + 1
        )
        self._responses = lru_cache(maxsize=12)(self._compute_responses)

        coarse = _ramps(soc, np.linspace(low, high, 12))
        rough = np.linalg.lstsq(np.column_stack([coarse, current_a]), self._voltage_v)[0]
        self._typical_ohm = max(abs(float(rough[-1])), 1e-7)
        self._load_v = abs(current_a) * self._typical_ohm
        self.ocv_soc = _ocv_points(soc, self._voltage_v - rough[-1] * current_a)
        self._ocv_columns = _ramps(soc, self.ocv_soc)
        self._least_rises_v = np.append(0, LEAST_OCV_SLOPE_V * np.diff(self.ocv_soc))

        self._weigh(self._duration_s, size_v=0.005)

    def _weigh(self, duration_s: Floats, size_v: float) -> None:
        self._weight: Floats = duration_s / (ERROR_MEMORY_S * size_v**2)
        self._ocv_gram = (self._ocv_columns.T * self._weight) @ self._ocv_columns

    def _compute_responses(self, tau_s: float) -> Floats:
        return np.vstack([log.responses(self.resistance_soc, tau_s) for log in self._logs])

    def reweigh(self, solution: Solution) -> None:
        """Learn the size of the errors, and discount the places that no such model can follow."""
        error_v = solution.error_v
        size_v = max(float(np.sqrt(np.average(error_v**2, weights=self._weight))), 1e-5)
        self._weigh(self._duration_s / np.hypot(1, error_v / (OUTLIER_SIZES * size_v)), size_v)

    def unexplained_share(self, solution: Solution) -> float:
        """Return the error that lasts from bin to bin, unlike noise, over the overpotential."""
        error_v = solution.error_v
        lasting_v2 = np.median(error_v[1:] * error_v[:-1])
        load_v = np.average(self._load_v, weights=self._load_v * self._duration_s)
        return float(np.sqrt(max(lasting_v2, 0)) / load_v)

    def solve(self, tau_s: Sequence[float]) -> Solution:
        smoothness = self._smoothness(len(tau_s))
        weight = self._weight
        gram = smoothness.T @ smoothness
        dynamic = np.hstack([self._responses(tau) for tau in (0.0, *tau_s)])
        weighted = dynamic.T * weight
        across = weighted @ self._ocv_columns
        gram += np.block([[self._ocv_gram, across.T], [across, weighted @ dynamic]])
        pull = np.append((weight * self._voltage_v) @ self._ocv_columns, weighted @ self._voltage_v)
        least = np.append(self._least_rises_v, np.zeros(dynamic.shape[1]))
        unknowns = least + _non_negative_solve(gram, pull - gram @ least)
        rises_v, r_ohm = np.split(unknowns, [len(self.ocv_soc)])
        error_v = self._ocv_columns @ rises_v + dynamic @ r_ohm - self._voltage_v
        return Solution(
            tau_s=tuple(tau_s),
            ocv_v=np.cumsum(rises_v),
            r_ohm=r_ohm.reshape(len(tau_s) + 1, -1),
            error_v=error_v,
            residuals=np.append(np.sqrt(weight) * error_v, smoothness @ unknowns),
        )

    def _smoothness(self, pairs: int) -> Floats:
        widths = np.diff(self.ocv_soc)
        slopes = np.eye(len(self.ocv_soc))[1:] / widths[:, None]
        bends = np.diff(slopes, axis=0) * np.minimum(widths[1:], widths[:-1])[:, None] / OCV_BEND_V
        changes = np.diff(np.eye(len(self.resistance_soc)), axis=0)
        changes /= RESISTANCE_CHANGE * self._typical_ohm
        return np.asarray(block_diag(bends, *[changes] * (pairs + 1)), float)


def _ramps(soc: Floats, points: Floats) -> Floats:
    """Return a constant column, and for each segment one that rises from 0 to 1 across it."""
    rising = np.clip((soc[:, None] - points[:-1]) / np.diff(points), 0, 1)
    return np.column_stack([np.ones(len(soc)), rising])


def _ocv_points(soc: Floats, rough_ocv_v: Floats) -> Floats:
    """Space the points evenly along the curve, so that they crowd into its knees."""
    order = np.argsort(soc, kind="stable")
    grid = np.linspace(soc.min(), soc.max(), 401)
    curve_v = np.interp(grid, soc[order], np.sort(rough_ocv_v))
    length = np.append(
        0, np.cumsum(np.diff(grid) + 0.5 * np.diff(curve_v) / max(np.ptp(curve_v), 1))
    )
    points = int(np.clip(OCV_POINTS * length[-1] / 1.5, 3, 2 * OCV_POINTS))
    return np.asarray(np.interp(np.linspace(0, length[-1], points), length, grid))


def _non_negative_solve(gram: Floats, pull: Floats) -> Floats:
    """Solve from the normal equations: the tall problem itself would take many times longer."""
    scale = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    upper = cholesky(gram / np.outer(scale, scale) + 1e-13 * np.eye(len(gram)))
    target = solve_triangular(upper, pull / scale, trans="T")
    return np.asarray(nnls(upper, target, maxiter=50 * len(gram))[0] / scale)
