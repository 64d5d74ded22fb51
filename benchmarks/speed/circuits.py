"""One cell with two RC pairs, in cellbench and in each peer's own circuit model."""

from pathlib import Path

import numpy as np
import pybamm

from cellbench import Log, load_model
from cellbench.logs import Floats

MODEL = load_model("samsung-icr18650-22f")
OCV_SOC, OCV_V = np.array(MODEL.ocv_soc), np.array(MODEL.ocv_v[0])
_CIRCUIT = MODEL.circuit(0.5, None, 0.0)  # the same at every SoC, temperature and current
ELEMENTS = {"R0": _CIRCUIT.r0_ohm}
for _number, (_r_ohm, _tau_s) in enumerate(_CIRCUIT.pairs, 1):
    ELEMENTS |= {f"R{_number}": _r_ohm, f"C{_number}": _tau_s / _r_ohm}


def log_of(time_s: Floats, current_a: Floats, voltage_v: Floats) -> Log:
    return Log(Path("made-up"), time_s, current_a, voltage_v)


def rms_mv(error_v: Floats) -> float:
    return 1000 * float(np.sqrt(np.mean(error_v**2)))


def pybamm_name(element: str) -> str:
    return f"{element} [{'Ohm' if element.startswith('R') else 'F'}]"


def pybamm_model() -> pybamm.BaseModel:
    return pybamm.equivalent_circuit.Thevenin(options={"number of rc elements": 2})


def pybamm_values(initial_soc: float) -> pybamm.ParameterValues:
    values = pybamm.ParameterValues("ECM_Example")
    values.update(
        {
            "Initial SoC": initial_soc,
            "Cell capacity [A.h]": MODEL.capacity_ah,
            "Nominal cell capacity [A.h]": MODEL.capacity_ah,
            "Upper voltage cut-off [V]": 5.0,
            "Lower voltage cut-off [V]": 2.0,
            "Open-circuit voltage [V]": lambda soc: pybamm.Interpolant(OCV_SOC, OCV_V, soc),
            "Entropic change [V/K]": 0.0,
            "Element-2 initial overpotential [V]": 0.0,
            **{pybamm_name(element): value for element, value in ELEMENTS.items()},
        },
    )
    return values
