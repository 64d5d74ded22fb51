"""The model is computed in plain Python, in kernels and in the simulator. They must agree."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from cellbench.logs import Log
from cellbench.models import load_model, predict
from cellbench.models.cell import Hysteresis
from cellbench.simulators.battery import Battery
from cellbench.simulators.settings import SimulationSettings
from tests.models.synthetic import drive_steps, measure

FITTED = load_model("panasonic-18650pf")
EVERY_EFFECT = replace(
    FITTED,
    r0_tafel_v=0.3,
    hysteresis=Hysteresis(0.1, tuple(np.linspace(0.03, 0.01, len(FITTED.ocv_soc)))),
    coulombic_efficiency=0.97,
)


@pytest.mark.parametrize("ambient_c", [None, -40, -15, 5, 30, 60])
def test_the_circuit_equals_the_kernels(ambient_c):
    past_both_ends = [(200, 2), *drive_steps(600), (600, 0), (2700, -4), (600, 3)]
    log, soc = measure(past_both_ends, EVERY_EFFECT, period_s=2.5, ambient_c=ambient_c, warming_k=4)
    assert soc.min() < -0.04
    assert soc.max() > 1.03
    np.testing.assert_allclose(predict(log, EVERY_EFFECT, 1.0), log.voltage_v, atol=1e-9)


def test_the_simulated_battery_equals_predict():
    settings = SimulationSettings(ambient_c=-5)
    battery = Battery(EVERY_EFFECT, 1, settings, np.random.default_rng(0))
    rows = [(0.0, 0.0, battery.voltage_v, battery.temperature_c)]
    for seconds, battery.current_a in [*drive_steps(1200), (300, 0), (400, 2)]:
        for _ in range(10 * seconds):
            battery.step(0.1)
            rows.append(
                (len(rows) / 10, battery.current_a, battery.voltage_v, battery.temperature_c)
            )
    log = Log(Path("simulated.csv"), *np.array(rows).T)
    assert np.ptp(log.temperature_c) > 3
    # The simulator charges a pair by the values at a step's start, and `predict` by its end.
    np.testing.assert_allclose(predict(log, EVERY_EFFECT, 1.0), log.voltage_v, atol=5e-4)
