"""Firmware that differs from the rest of its family."""

import numpy as np
import pytest

from cellbench.errors import DeviceError
from tests.rig import bench_data, perform


def run_on(folder, driver, model, role="supply", **settings):
    simulation = {"instrument_models": {role: model}}
    data = bench_data({role: {"driver": driver, **settings}}, simulation=simulation)
    verb = "Discharge" if role == "load" else "Charge"
    return perform(folder, [f"{verb} at 1 A for 8 s"], data)


@pytest.mark.parametrize(
    ("driver", "model", "settings"),
    [
        ("korad-ka3005p", "KA3005P-idn-once", {}),
        ("korad-ka3005p", "KA3005P-V2.0", {}),
        ("korad-ka3005p", "PS3005D-slow", {"gap_s": 0.55}),
        ("rigol-dl3000", "DL3031A-stray-line", {"role": "load"}),
    ],
)
def test_it_runs_all_the_same(tmp_path, driver, model, settings):
    result = run_on(tmp_path, driver, model, **settings)
    assert result.outcome.exit_code == 0, result.outcome.reason
    assert abs(np.median(result.current_a)) == pytest.approx(1, abs=0.01)


def test_a_keithley_in_its_other_language_is_refused(tmp_path):
    with pytest.raises(DeviceError, match="SCPI command set"):
        run_on(tmp_path, "keithley-2450", "2450-TSP", role="source")
