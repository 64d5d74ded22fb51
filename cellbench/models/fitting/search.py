"""Finding the number of RC pairs and their time constants."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from cellbench.logs import Floats
from cellbench.models.fitting.problem import Problem, Solution

MAX_PAIRS = 4
WORTHWHILE = 0.98  # a further pair must bring the error down to this share
LEAST_TAU_RATIO = 1.5
CAUTIOUS_TAU_S = 90.0
EXPLAINED = 0.0005  # lasting error, as a share of the overpotential


class TauRange(NamedTuple):
    shortest_s: float
    longest_s: float


def best_solution(problem: Problem, visible: TauRange) -> Solution:
    """Search the time constants that the data can show.

    On a real cell a slow pair soaks up hysteresis and diffusion, and then mispredicts other loads.
    So slow pairs are kept only where the circuit leaves next to nothing unexplained.
    """
    grid = np.geomspace(*visible, 6).tolist()
    for _ in range(3):
        problem.reweigh(problem.solve(grid))
    cautious_s = max(CAUTIOUS_TAU_S, 10 * visible.shortest_s)
    if visible.longest_s > cautious_s:
        free = _with_enough_pairs(problem, visible)
        if problem.unexplained_share(free) < EXPLAINED:
            return free
    return _with_enough_pairs(
        problem, visible._replace(longest_s=min(visible.longest_s, cautious_s))
    )


def _with_enough_pairs(problem: Problem, allowed: TauRange) -> Solution:
    best = _with_one_more_pair(problem, (), allowed)
    while len(best.tau_s) < MAX_PAIRS:
        larger = _with_one_more_pair(problem, best.tau_s, allowed)
        is_twin = np.diff(np.log(larger.tau_s)).min() < np.log(LEAST_TAU_RATIO)
        if is_twin or larger.cost > WORTHWHILE * best.cost:
            break
        best = larger
    return best


def _with_one_more_pair(problem: Problem, tau_s: tuple[float, ...], allowed: TauRange) -> Solution:
    def residuals(log_tau: Floats) -> Floats:
        return problem.solve(np.exp(log_tau).tolist()).residuals

    starts = ((*tau_s, tau) for tau in np.geomspace(*allowed, 9)[1::2].tolist())
    start = min(starts, key=lambda taus: problem.solve(taus).cost)
    low, high = np.log(allowed)
    found = least_squares(
        residuals,
        np.clip(np.log(start), low, high),
        bounds=(low, high),
        method="dogbox",
        diff_step=np.full(len(start), 1e-4),
        ftol=1e-3,
        xtol=1e-3,
        max_nfev=15,
    )
    return problem.solve(sorted(np.exp(found.x).tolist()))
