"""What is announced for a cold chamber is done, whatever measures the battery."""

import pytest

from cellbench.bench.preflight import plan_on
from tests.rig import SOURCE, bench_data, make_bench, make_profile, perform

CYCLE = "Follow dst at 1C peak for 360 s"


def bench(has_sensor):
    data = bench_data(
        SOURCE,
        chamber={"driver": "watlow-f4t", "min_c": -20, "max_c": 45},
        simulation={"ambient_c": -10, "initial_temperature_c": 20},
    )
    if not has_sensor:
        del data["bms"], data["limits"]["temperature_max_c"]
        data["limits"]["waive"] = ["charge_temperature_min_c"]
    return data


def said(result, words):
    return any(words in event["message"] for event in result.events)


@pytest.mark.parametrize("has_sensor", [False, True])
def test_regeneration_is_left_out(tmp_path, has_sensor):
    steps, data = ["Soak at -10 degC", CYCLE], bench(has_sensor)
    result = perform(tmp_path, steps, data)
    assert result.outcome.status == "done" and said(result, "regeneration is left out")
    assert result.current_a.max() < 0.02
    outlook = plan_on(make_bench(tmp_path, data), make_profile(tmp_path, steps)).outlook(0.6)
    assert outlook.charged_ah == 0
    assert outlook.discharged_ah == pytest.approx(result.outcome.results["test.capacity"], rel=0.03)


@pytest.mark.long
def test_regeneration_returns_after_a_warm_soak(tmp_path):
    steps = ["Soak at -10 degC", CYCLE, "Soak at 2 degC", CYCLE]
    result = perform(tmp_path, steps, bench(has_sensor=False))
    assert (
        result.current_a[result.step == 2].max() < 0.02 < result.current_a[result.step == 4].max()
    )


@pytest.mark.parametrize("has_sensor", [False, True])
def test_a_hold_that_would_charge_trips(tmp_path, has_sensor):
    result = perform(tmp_path, ["Soak at -10 degC", "Hold at 4 V for 20 s"], bench(has_sensor))
    assert said(result, "the test trips if this hold charges")
    assert result.outcome.code == "charge_temperature_min_c"
    assert result.current_a.max() < 0.02
