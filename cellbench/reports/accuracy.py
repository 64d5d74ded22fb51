"""The SoC estimates in a log, and how far each lies from the simulator's truth."""

import math
import re
from typing import NamedTuple

import numpy as np

from cellbench.logs import Floats, Log, labels
from cellbench.logs.log import Flags
from cellbench.reports.record import run_value, true_soc

SETTLING_S = 150.0
CONVERGED_WITHIN = 0.02
BAND_SIGMAS = 2
BMS = "BMS"

_LONGEST_ROW_S = 60.0  # a longer interval may be a gap
_FURTHER_ESTIMATOR = re.compile(labels.estimator_soc("(?!Sigma )(.+)"))


class Estimate(NamedTuple):
    name: str
    soc: Floats
    sigma: Floats | None


class SocError(NamedTuple):
    """Estimate minus truth, with SoC from 0 to 1. NaN where there is nothing to score.

    `rmse`, `largest` and `in_band` (the share of time with the truth within BAND_SIGMAS) count
    from SETTLING_S on. From `converged_s` to the end the error stays within CONVERGED_WITHIN;
    None if it ends outside. Both times count from the first row.
    """

    name: str
    rmse: float
    largest: float
    final: float
    converged_s: float | None
    in_band: float


def logged_estimates(log: Log) -> list[Estimate]:
    """Return the estimators in their order, then the BMS's own figure."""
    listed = run_value(log, "estimators")
    first = str(listed[0]) if isinstance(listed, list) and listed else "estimate"
    further = [found[1] for found in map(_FURTHER_ESTIMATOR.fullmatch, log.columns) if found]
    candidates = [
        (first, labels.SOC, labels.SOC_SIGMA),
        *((name, labels.estimator_soc(name), labels.estimator_sigma(name)) for name in further),
        (BMS, labels.BMS_SOC, ""),
    ]
    return [
        Estimate(name, log.columns[soc], log.columns.get(sigma))
        for name, soc, sigma in candidates
        if soc in log.columns
    ]


def soc_errors(log: Log) -> list[SocError]:
    """Score each estimator of a simulated run, then its BMS. Other logs have no truth: []."""
    truth = true_soc(log)
    if truth is None or not np.isfinite(truth).any():
        return []
    return [score(estimate, truth, log.time_s) for estimate in logged_estimates(log)]


def score(
    estimate: Estimate, truth: Floats, time_s: Floats, settle_s: float = SETTLING_S
) -> SocError:
    """Rows weigh by their interval, so that a densely logged pulse does not outweigh a rest."""
    rows = np.isfinite(truth)
    elapsed_s = (time_s - time_s[0])[rows]
    error = (estimate.soc - truth)[rows]
    size = np.abs(error)
    weight_s = np.clip(np.diff(time_s, prepend=time_s[0]), 1e-6, _LONGEST_ROW_S)[rows]
    settled = (elapsed_s >= settle_s) & np.isfinite(error)

    def mean(values: Floats | Flags, kept: Flags) -> float:
        return float(np.average(values[kept], weights=weight_s[kept])) if kept.any() else math.nan

    # An estimator that stopped answering has not stayed close, so NaN counts as outside.
    outside = np.flatnonzero(~(size <= CONVERGED_WITHIN))
    inside_from = outside[-1] + 1 if outside.size else 0

    in_band = math.nan
    if estimate.sigma is not None:
        sigma = estimate.sigma[rows]
        in_band = mean(size <= BAND_SIGMAS * sigma, settled & np.isfinite(sigma))
    return SocError(
        name=estimate.name,
        rmse=math.sqrt(mean(error**2, settled)),
        largest=float(size[settled].max()) if settled.any() else math.nan,
        final=float(error[-1]),
        converged_s=float(elapsed_s[inside_from]) if inside_from < len(error) else None,
        in_band=in_band,
    )
