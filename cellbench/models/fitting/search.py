"""Finding the RC pairs, and the effects that the data determines."""

from collections.abc import Collection

import numpy as np

from cellbench.models.fitting.problem import Problem, Solution, TauRange
from cellbench.models.fitting.unknowns import Part, Values, effect_start

MOST_PAIRS = 4
USUAL_PAIRS = 3  # fewer are left only where they explain the data
ALIKE_TAU = 1.5  # a ratio of time constants
CAUTIOUS_TAU_S = 90.0
LONGEST_SKEW_S = 1.5
EXPLAINED = 0.0005  # lasting error, as a share of the overpotential
PROGRESS = 0.7  # to which that must fall in each round
# What a pair or an effect must bring the cost down to.
WORTHWHILE, WORTHWHILE_IF_EXPLAINED = 0.99, 0.95
DISPROVED = 1.1  # what a presumed effect may bring it up to


def best_solution(
    problem: Problem, visible: TauRange, pairs: int | None, effects: Collection[Part]
) -> Solution:
    """Fit with every effect in `effects`, then drop the pairs and effects that add little.

    On a real cell a slow pair soaks up hysteresis and diffusion, and then mispredicts other loads.
    So slow pairs are kept only where the circuit leaves next to nothing unexplained.
    """
    count = MOST_PAIRS if pairs is None else pairs
    best = _explaining_all(problem, visible, count, effects)
    share, fewest = WORTHWHILE_IF_EXPLAINED, 1
    if best is None:
        # A pair faster than the rows stands for a voltage that is read a little late. Between
        # rows that lie seconds apart it would take R0's place, and then lag behind real loads.
        row_s = visible.shortest_s / 2
        fastest_s = row_s / 2 if row_s <= LONGEST_SKEW_S else row_s
        slowest_s = min(visible.longest_s, max(CAUTIOUS_TAU_S, 10 * visible.shortest_s))
        allowed = TauRange(fastest_s, slowest_s)
        # R0 is ohmic. Free to bend, it would take the charge transfer from the fastest pair.
        problem.is_r0_linear = True
        best = _refined(problem, _rough(problem, allowed, count, effects))
        share, fewest = WORTHWHILE, USUAL_PAIRS
    for effect in effects:
        if effect in best.values:
            # A real cell's resistance falls as it warms, so only evidence against that counts.
            is_presumed = effect is Part.HEATING and share == WORTHWHILE
            needed = DISPROVED if is_presumed else share
            best = _simpler(problem, best, _without(best.values, effect), needed) or best
    while pairs is None and len(best.values[Part.LOG_TAU]) > fewest:
        simpler = _simpler(problem, best, _with_one_pair_fewer(best.values), share)
        if simpler is None:
            break
        best = simpler
    best = problem.solve(best.values, best.allowed, tolerance=0.001)
    while pairs is None and (twin := _twin(best.values)) is not None:
        merged = _with_one_pair_fewer(best.values, twin)
        best = problem.solve(merged, best.allowed, tolerance=0.001)
    return best


def _twin(values: Values) -> int | None:
    """Return the first of two elements that no data can tell apart, counting R0 as 0."""
    apart = np.diff(np.sort(values[Part.LOG_TAU]))
    return 1 + int(apart.argmin()) if apart.size and apart.min() < np.log(ALIKE_TAU) else None


def _explaining_all(
    problem: Problem, visible: TauRange, pairs: int, effects: Collection[Part]
) -> Solution | None:
    """Return the fit with free time constants, if that explains the data."""
    free = _rough(problem, visible, pairs, [part for part in effects if part is not Part.LAG])
    unexplained = problem.unexplained_share(free.values)
    while unexplained > EXPLAINED:
        problem.reweigh(free.values)
        free = problem.solve(free.values, visible, most_steps=8)
        before, unexplained = unexplained, problem.unexplained_share(free.values)
        if unexplained > max(PROGRESS * before, EXPLAINED):
            return None
    return _refined(problem, free)


def _rough(problem: Problem, allowed: TauRange, pairs: int, effects: Collection[Part]) -> Solution:
    problem.weigh_afresh()
    values = problem.first_values(np.geomspace(*allowed, 4 * pairs - 1)[1::4])
    values = problem.solve(values, allowed, most_steps=2).values
    for effect in effects:
        values |= effect_start(effect, problem.axes, values)
    problem.reweigh(values)
    return problem.solve(values, allowed, most_steps=4)


def _refined(problem: Problem, best: Solution) -> Solution:
    for most_steps in (4, 15):
        problem.reweigh(best.values)
        best = problem.solve(best.values, best.allowed, 0.002, most_steps)
    return best


def _simpler(problem: Problem, best: Solution, values: Values, share: float) -> Solution | None:
    simpler = problem.solve(values, best.allowed)
    return simpler if best.cost > share * simpler.cost else None


def _without(values: Values, *effects: Part) -> Values:
    gone = {*effects, Part.LOG_WIDTH} if Part.HYSTERESIS in effects else effects
    return {part: value for part, value in values.items() if part not in gone}


def _with_one_pair_fewer(values: Values, first: int | None = None) -> Values:
    """Merge the two neighbours that differ least: by time constant, or as one is so small."""
    order = np.append(0, 1 + np.argsort(values[Part.LOG_TAU]))
    log_tau = np.sort(values[Part.LOG_TAU])
    log_tau = np.append(log_tau[0] - 2, log_tau)  # R0 counts as a very fast pair
    r_ohm = np.exp(values[Part.LOG_RESISTANCE])[order]
    size_ohm = np.median(r_ohm, axis=(1, 2))
    lesser_ohm = np.minimum(size_ohm[1:], size_ohm[:-1])
    if first is None:
        first = int(np.argmin(lesser_ohm * np.minimum(np.diff(log_tau), 2) ** 2))
    both = slice(first, first + 2)
    log_tau[first] = np.average(log_tau[both], weights=size_ohm[both])
    r_ohm[first] = r_ohm[both].sum(axis=0)
    merged = {
        Part.LOG_TAU: np.delete(log_tau, first + 1)[1:],
        Part.LOG_RESISTANCE: np.log(np.delete(r_ohm, first + 1, axis=0)),
    }
    if Part.TAFEL in values:
        merged[Part.TAFEL] = np.delete(values[Part.TAFEL][order], first + 1)
    return values | merged
