"""`fit` of one pulse set, beside the time that PyBOP needs to reach the same error."""

import math
import time
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from functools import partial

import numpy as np
import pybamm
import pybop

from benchmarks.speed import circuits
from benchmarks.speed.circuits import MODEL
from benchmarks.speed.figure import Figure, at_least, duration
from benchmarks.speed.timing import best_of
from cellbench import Log, predict
from cellbench.models import fit

_SOC = 0.5
_GUESSES = {"R0": 0.02, "R1": 0.01, "C1": 1e3, "R2": 0.01, "C2": 1e4}
_BOUNDS = {"R": [1e-3, 0.2], "C": [1e2, 1e5]}
_PATIENCE_S = 10.0


def _scipy(method: str, problem: pybop.Problem) -> pybop.BaseOptimiser:
    return pybop.SciPyMinimize(problem, pybop.SciPyMinimizeOptions(method=method, tol=1e-12))


_OPTIMISERS = {
    "L-BFGS-B": partial(_scipy, "L-BFGS-B"),
    "SLSQP": partial(_scipy, "SLSQP"),
    "Nelder-Mead": pybop.NelderMead,
}


class _Finished(BaseException):
    """Not an Exception, which PyBOP would take for a failed simulation."""


class _Race(pybop.RootMeanSquaredError):
    """Ends the search at the first trial that is as good as `goal_v`."""

    def __init__(self, dataset: pybop.Dataset, goal_v: float, give_up_s: float) -> None:
        super().__init__(dataset)
        self.is_won = False
        self._goal_v, self._give_up_s = goal_v, give_up_s

    def evaluate(self, *arguments, **options):
        result = super().evaluate(*arguments, **options)
        self.is_won = (result[0] if isinstance(result, tuple) else result) <= self._goal_v
        if self.is_won or time.perf_counter() > self._give_up_s:
            raise _Finished
        return result


def _pulse_set() -> Log:
    """Discharge, rest and charge at 10 Hz, then 20 minutes of rest at 1 Hz; 1 mV of noise."""
    time_s = np.append(np.arange(701) / 10, np.arange(71, 1261))
    current_a = np.select([time_s <= end_s for end_s in (0, 10, 50, 60)], [0, -4.4, 0, 3.3])
    true_v = predict(circuits.log_of(time_s, current_a, time_s * np.nan), MODEL, initial_soc=_SOC)
    noise_v = np.random.default_rng(0).normal(0, 1e-3, len(time_s))
    return circuits.log_of(time_s, current_a, true_v + noise_v)


def _pybop_s(log: Log, goal_v: float, optimiser: Callable[..., pybop.BaseOptimiser]) -> float:
    """Return the seconds of the search alone, or infinity if it falls short."""
    values = dict(circuits.pybamm_values(_SOC).items())
    for element, guess in _GUESSES.items():
        values[circuits.pybamm_name(element)] = pybop.Parameter(
            initial_value=guess,
            bounds=_BOUNDS[element[0]],
            transformation=pybop.LogTransformation(),
        )
    dataset = pybop.Dataset(
        {
            "Time [s]": log.time_s,
            "Current function [A]": -log.current_a,
            "Voltage [V]": log.voltage_v,
        }
    )
    simulator = pybop.pybamm.Simulator(
        circuits.pybamm_model(),
        # PyBaMM returns gradients in the order of their names, and PyBOP expects its own order.
        parameter_values=pybamm.ParameterValues(dict(sorted(values.items()))),
        protocol=dataset,
        # PyBOP's own tolerances. Without a longest step, the solver can pass over a pulse.
        solver=pybamm.IDAKLUSolver(atol=1e-6, rtol=1e-6, options={"dt_max": 9.0}),
    )
    began_s = time.perf_counter()
    race = _Race(dataset, goal_v, began_s + _PATIENCE_S)
    with suppress(_Finished), redirect_stdout(None):
        optimiser(pybop.Problem(simulator, race)).run()
    return time.perf_counter() - began_s if race.is_won else math.inf


def figures() -> list[Figure]:
    log = _pulse_set()
    ours_s, fitted = best_of(
        5, lambda: fit([log], MODEL.capacity_ah, initial_soc=_SOC, least_span=0)
    )
    error_mv = circuits.rms_mv(fitted.per_log[0].predicted_v - log.voltage_v)
    peer_s, name = min(
        (_pybop_s(log, error_mv / 1000, optimiser), name) for name, optimiser in _OPTIMISERS.items()
    )
    if peer_s == math.inf:
        raise RuntimeError(f"none of PyBOP's optimisers reached {error_mv:.3f} mV")
    work = f"`fit` of one pulse set, to {error_mv:.3f} mV RMS"
    peer = f"PyBOP with {name}, {duration(peer_s)}"
    return [at_least(10, work, duration(ours_s), peer, peer_s / ours_s)]
