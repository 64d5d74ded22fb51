"""Finding the number of RC pairs and their time constants."""

import numpy as np
from scipy.optimize import least_squares

from cellbench.logs import Floats
from cellbench.models.fitting.problem import Problem, Solution

MAX_PAIRS = 4
WORTHWHILE = 0.95  # a further pair must bring the error down to this share
LONGEST = 150.0
DEBUG = False


def best_solution(problem: Problem, shortest_s: float, longest_s: float) -> Solution:
    longest_s = min(longest_s, LONGEST)
    grid = np.geomspace(shortest_s, longest_s, 4).tolist()
    for _ in range(3):
        problem.reweigh(problem.solve(grid))
    best = _with_one_more_pair(problem, (), shortest_s, longest_s)
    while len(best.tau_s) < MAX_PAIRS:
        larger = _with_one_more_pair(problem, best.tau_s, shortest_s, longest_s)
        if DEBUG:
            print(
                np.round(best.tau_s, 2),
                np.round(larger.tau_s, 2),
                larger.cost / best.cost,
                problem._noise_v,
            )
        if larger.cost > WORTHWHILE * best.cost:
            break
        best = larger
    problem.reweigh(best)
    return _refined(problem, best.tau_s, shortest_s, longest_s)


def _with_one_more_pair(
    problem: Problem, tau_s: tuple[float, ...], shortest_s: float, longest_s: float
) -> Solution:
    starts = ((*tau_s, tau) for tau in np.geomspace(shortest_s, longest_s, 9)[1::2].tolist())
    start = min(starts, key=lambda taus: problem.solve(taus).cost)
    return _refined(problem, start, shortest_s, longest_s)


def _refined(
    problem: Problem, tau_s: tuple[float, ...], shortest_s: float, longest_s: float
) -> Solution:
    def residuals(log_tau: Floats) -> Floats:
        return problem.solve(np.exp(log_tau).tolist()).residuals

    low, high = np.log([shortest_s, longest_s])
    found = least_squares(
        residuals,
        np.clip(np.log(tau_s), low, high),
        bounds=(low, high),
        method="dogbox",
        diff_step=1e-4,
        ftol=1e-3,
        xtol=1e-3,
        max_nfev=15,
    )
    return problem.solve(sorted(np.exp(found.x).tolist()))
