"""Bounded least squares by Levenberg and Marquardt, from the normal equations.

SciPy's solvers factor the tall Jacobian itself, which takes many times longer here.
"""

from collections.abc import Callable

import numpy as np

from cellbench.logs import Floats

Linearised = tuple[Floats, Floats]  # J'J and J'r


def minimise(
    cost: Callable[[Floats], float],
    linearise: Callable[[Floats], Linearised],
    start: Floats,
    bounds: tuple[Floats, Floats],
    reach: Floats,
    tolerance: float,
    most_steps: int,
) -> tuple[Floats, float]:
    """Return the point and its cost, once a step gains less than `tolerance` of it."""
    point = np.clip(start, *bounds)
    least_cost, damping = cost(point), 1e-6
    for _ in range(most_steps):
        gram, gradient = linearise(point)
        near = (np.maximum(bounds[0], point - reach), np.minimum(bounds[1], point + reach))
        is_hasty = False
        while True:
            trial = _step(gram, gradient, damping, point, near)
            trial_cost = cost(trial)
            if trial_cost >= least_cost:  # a shorter step is cheaper to try than a new one
                trial = point + 0.3 * (trial - point)
                trial_cost, is_hasty = cost(trial), True
            if trial_cost < least_cost:
                break
            if damping > 10:
                return point, least_cost
            damping = max(30 * damping, 1e-7)
        gain = 1 - trial_cost / least_cost
        point, least_cost = trial, trial_cost
        damping = 3 * damping if is_hasty else max(damping / 10, 1e-11)
        if gain < (tolerance / 4 if is_hasty else tolerance):
            break
    return point, least_cost


def _step(
    gram: Floats, gradient: Floats, damping: float, point: Floats, bounds: tuple[Floats, Floats]
) -> Floats:
    """Hold each unknown that meets a bound there, and solve again for the others."""
    least, most = bounds
    scale = np.sqrt(np.maximum(np.diag(gram), 1e-12))
    damped = gram / np.outer(scale, scale) + damping * np.eye(len(point))
    is_free = ~(((point <= least) & (gradient > 0)) | ((point >= most) & (gradient < 0)))
    step = np.zeros(len(point))
    for _ in range(6):
        pull = gradient / scale + damped @ np.where(is_free, 0, step * scale)
        inner = damped[np.ix_(is_free, is_free)]
        step[is_free] = -np.linalg.solve(inner, pull[is_free]) / scale[is_free]
        allowed = np.clip(step, least - point, most - point)
        is_held = allowed != step
        step, is_free = allowed, is_free & ~is_held
        if not is_held.any():
            break
    return np.asarray(np.clip(point + step, least, most))
