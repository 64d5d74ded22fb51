"""A test procedure on a simulated cell, in virtual time: no bus, and no waiting."""

import pytest


def test_a_discharge_takes_the_charge_that_it_should(simulated_bench):
    bench = simulated_bench()

    record = bench.run("Discharge at 1C for 6 minutes", "Rest for 1 minute")

    assert record.status == "done"
    assert record.data["Net Capacity / Ah"][-1] == pytest.approx(-0.22, rel=0.01)
    assert bench.truth().soc == pytest.approx(0.9, abs=0.001)


def test_a_hot_cell_trips_the_run(simulated_bench):
    bench = simulated_bench(changes={"limits": {"temperature_max_c": 45}})
    bench.inject("battery", "temperature", 50, after="power_on", at_s=30)

    record = bench.run("Discharge at 1C for 5 minutes")

    assert record.status == "tripped"
    assert "temperature_max_c" in record.reason
    assert record.data["Test Time / s"][-1] < 32
    assert not bench.truth().outputs_on
