"""PyBaMM and thevenin run exported modules, in the peers' environment.

One JSON request on stdin, one answer on stdout. A load is steps of (amperes, whole seconds), with
charging positive. The answers hold the voltage at the end of each second.
"""

import contextlib
import json
import runpy
import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pybamm
import thevenin


def in_pybamm(cell, load, initial_soc, temperature_c, changes):
    values = cell.parameter_values(initial_soc, temperature_c)
    values.update({"Current function [A]": "[input]", **changes})
    simulation = pybamm.Simulation(cell.model(), parameter_values=values)
    answer = {"Voltage [V]": [], "Cell temperature [degC]": []}
    for current_a, seconds in load:
        step = simulation.step(
            seconds,
            t_interp=np.arange(seconds + 1.0),
            inputs={"Current function [A]": -current_a},
            save=False,
        )
        for name, found in answer.items():
            found += step[name].entries[1:].tolist()
    return answer


def in_simulation(cell, load, initial_soc, temperature_c, changes):
    simulation = thevenin.Simulation(cell.parameters(initial_soc, temperature_c) | changes)
    experiment = thevenin.Experiment()
    for current_a, seconds in load:
        experiment.add_step("current_A", -current_a, np.arange(seconds + 1.0))
    voltage_v = []
    for number, (_, seconds) in enumerate(load):
        found = simulation.run_step(experiment, number).vars
        # Asked for two times, thevenin also returns those between.
        voltage_v += found["voltage_V"][-seconds:].tolist()
    return {"Voltage [V]": voltage_v}


def in_prediction(cell, load, initial_soc, temperature_c, changes):
    prediction, state = cell.Prediction(), cell.rested(initial_soc, temperature_c)
    voltage_v = []
    for current_a, seconds in load:
        for _ in range(seconds):
            state = prediction.take_step(state, -current_a, 1.0)
            voltage_v.append(float(state.voltage))
    return {"Voltage [V]": voltage_v}


def run_case(engine, module, **case):
    return globals()[f"in_{engine}"](SimpleNamespace(**runpy.run_path(module)), **case)


def run_snippet(code, folder):
    """Run code beside the folder's cell.py, and return what it calls `voltage_v`."""
    sys.path.insert(0, folder)
    names = {}
    exec(code, names)
    sys.path.remove(folder)
    del sys.modules["cell"]
    return np.atleast_1d(names["voltage_v"]).tolist()


if __name__ == "__main__":
    warnings.simplefilter("error", pybamm.SolverWarning)
    warnings.simplefilter("error", RuntimeWarning)
    request = json.load(sys.stdin)
    with contextlib.redirect_stdout(sys.stderr):
        answer = {
            "cases": [run_case(**case) for case in request["cases"]],
            "snippets": [run_snippet(**snippet) for snippet in request["snippets"]],
        }
    json.dump(answer, sys.stdout)
