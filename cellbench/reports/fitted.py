"""A cell model's tables, and how well it predicts a log."""

import numpy as np

from cellbench.logs import Floats, Log
from cellbench.models import CellModel
from cellbench.reports.markup import Html, join
from cellbench.reports.plots import BLUE, PALETTE, PINK, RED, Axis, Line, plot
from cellbench.reports.quantities import duration, number, rms


def model_plots(model: CellModel) -> Html:
    percent = np.linspace(0, 100, 401)
    circuits = [model.circuit(soc, None, 0.0) for soc in percent / 100]
    axis = Axis("State of charge / %", percent, "model")
    ocv = Line("Open-circuit voltage", np.array([circuit.ocv_v for circuit in circuits]))
    resistances = [Line("R0", 1000 * np.array([circuit.r0_ohm for circuit in circuits]))]
    for i, (_, tau_s) in enumerate(circuits[len(circuits) // 2].pairs, start=1):
        r_ohm = np.array([circuit.pairs[i - 1][0] for circuit in circuits])
        name = f"R{i} (τ = {duration(tau_s)})"
        resistances.append(Line(name, 1000 * r_ohm, PALETTE[i % len(PALETTE)]))
    from_zero = (0, 1.1 * max(line.values.max() for line in resistances))
    return join(
        [
            plot(ocv.name, "V", axis, [ocv]),
            plot("Resistances", "mΩ", axis, resistances, y_range=from_zero),
        ]
    )


def prediction_plots(log: Log, predicted_v: Floats, axis: Axis) -> Html:
    lines = [Line("measured", log.voltage_v, BLUE), Line("predicted", predicted_v, RED)]
    error = Line("Predicted minus measured", 1000 * (predicted_v - log.voltage_v), PINK)
    caption = f"RMS error {number(rms(error.values), 1, 'mV')}."
    return join(
        [
            plot("Voltage", "V", axis, lines),
            plot(error.name, "mV", axis, [error], caption=caption, low=True),
        ]
    )
