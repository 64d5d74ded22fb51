"""Profiles through the drivers, judged by what the simulated battery really carries."""

import numpy as np
import pytest

from rigs import fidelity


@pytest.mark.parametrize("layout", fidelity.LAYOUTS)
def test_a_pulse_lasts_its_time_within_one_sample(layout):
    lengths_s, _ = fidelity.pulses(layout)
    assert lengths_s == pytest.approx(10, abs=fidelity.SAMPLE_S)


@pytest.mark.parametrize("kind", fidelity.REGULATED)
@pytest.mark.parametrize(("layout", "series"), [("ea-psb", 6), ("rigol", 1)])
@pytest.mark.long
def test_power_and_resistance_hold_from_the_first_second_through_the_knee(kind, layout, series):
    _, error = fidelity.regulation_errors(kind, layout, series)
    assert error < 0.01


@pytest.mark.long
def test_fuds_keeps_its_shape_and_its_time_across_change_overs(measured_data):
    percent, late_s = fidelity.fuds("rigol")
    assert np.corrcoef(percent, fidelity.measured_fuds(measured_data))[0, 1] >= 0.97
    assert percent.mean() == pytest.approx(12.7, abs=1)
    assert late_s == pytest.approx(0, abs=0.02)


@pytest.mark.long
def test_noise_does_not_end_a_hold_that_the_controller_regulates():
    assert fidelity.hold_end_a("keysight-rp7900") == pytest.approx(0.1, abs=0.01)
