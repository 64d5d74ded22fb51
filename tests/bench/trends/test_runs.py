"""Faults that no single sample shows, in whole runs."""

import asyncio
from pathlib import Path

import numpy as np
import pytest

import cellbench
from cellbench.errors import CellbenchError
from cellbench.yamlfile import read_yaml
from tests.rig import NO_TEMPERATURE, SOURCE, bench_data, perform, read_record, write_json

EXAMPLES = Path(__file__).parents[3] / "examples" / "benches"
NET = "Net Capacity / Ah"


def fault(kind, value=None, device="battery", **more):
    return {"device": device, "kind": kind, "value": value} | more


def bench(*faults, soc=0.6, series=1, **limits):
    simulation = {"initial_soc": soc, "faults": faults}
    return bench_data(SOURCE, simulation=simulation, battery={"series": series}, limits=limits)


def warned(run):
    return [each["code"] for each in run.events if each["kind"] == "warning" and "code" in each]


@pytest.mark.long
def test_a_leaking_cell_is_not_charged_past_150_percent(tmp_path):
    data = bench(fault("internal_short", 7), soc=0.1)
    run = perform(tmp_path, ["Charge at C/4 until 4.2 V"], data)
    assert (run.outcome.code, run.left_on) == ("one_way_max_percent", set())
    assert run.data[NET][-1] == pytest.approx(3.3, abs=0.001)


@pytest.mark.long
def test_a_leak_counts_in_a_hold_too(tmp_path):
    data = bench(fault("internal_short", 7), soc=0.99, one_way_max_percent=10)
    run = perform(tmp_path, ["Charge at up to C/2 limited to full until C/20"], data)
    assert run.outcome.code == "one_way_max_percent"
    assert run.current_a[-1] < 1


@pytest.mark.long
def test_the_count_goes_on_through_steps_pulses_and_a_pause(tmp_path):
    async def pause(_, run):
        for paused in (True, False):
            await asyncio.sleep(100)
            run.set_paused(paused)

    steps = ["Charge at 1C for 60 s", "Rest for 5 s", "Discharge at 1C for 10 s"]
    data = bench(soc=0.2, one_way_max_percent=10)
    run = perform(tmp_path, [{"repeat": 20, "steps": steps}], data, pause)
    assert run.outcome.code == "one_way_max_percent"
    assert run.data[NET][-1] == pytest.approx(0.22, abs=0.001)


def test_the_count_goes_on_through_a_scripts_steps(tmp_path):
    path = write_json(tmp_path / "bench.yaml", bench(one_way_max_percent=10))
    with pytest.raises(CellbenchError) as trip:  # noqa: SIM117
        with cellbench.open_bench(path, out=tmp_path / "run") as scripted:
            for _ in range(4):
                scripted.step("Discharge at 2C for 1 minute")
    assert trip.value.code == "one_way_max_percent"


@pytest.mark.long
def test_a_resume_keeps_the_count_until_the_limit_is_raised(tmp_path, cli):
    write_json(tmp_path / "p.yaml", {"steps": ["Discharge at 2C for 5 minutes"]})
    for name, percent in (("low", 10), ("more", 12), ("high", 150)):
        write_json(tmp_path / f"{name}.yaml", bench(one_way_max_percent=percent))
    for command, exit_code, net_ah in (
        (("run", "p.yaml", "--bench", "low.yaml", "--out", "run"), 3, -0.22),
        (("resume", "run"), 3, -0.22),
        (("resume", "run", "--bench", "more.yaml"), 3, -0.264),
        (("resume", "run", "--bench", "high.yaml"), 0, -0.367),
    ):
        done = cli(*command)
        assert done.returncode == exit_code, done.stderr
        assert read_record(tmp_path / "run").data[NET][-1] == pytest.approx(net_ah, abs=0.001)


@pytest.mark.parametrize("which", [{"at_s": 60}, {"at_s": 0}, {"at_s": 20, "cell": 3}])
def test_frozen_cell_voltages_trip_before_a_cell_is_overcharged(tmp_path, which):
    frozen = fault("frozen_values", "cells", "bms", **which)
    run = perform(tmp_path, ["Charge at 1C for 20 minutes"], bench(frozen, soc=0.65, series=4))
    assert run.outcome.code == "cell_sum_mismatch", run.outcome.reason
    assert run.voltage_v.max() / 4 < 4.15


CASES = {
    "temperature_rise_max_c_per_min": ("Charge at C/2 for 40 s", fault("temperature", 53, at_s=20)),
    "charge_voltage_fall_max_v": ("Charge at C/4 for 60 s", fault("internal_short", 3, at_s=30)),
    "temperature_unchanged_max_s": (
        "Discharge at 2C for 9 min",
        fault("stuck_sensor", None, "bms"),
    ),
    "rest_current_max_a": ("Rest for 1 minute", fault("outside_current", -0.1, at_s=5)),
}


@pytest.mark.parametrize(
    "key", [pytest.param(key, marks=[pytest.mark.long] * ("unchanged" in key)) for key in CASES]
)
def test_a_released_bench_file_warns_once_and_the_example_trips(tmp_path_factory, key):
    step, trouble = CASES[key]
    run = perform(tmp_path_factory.mktemp("warns"), [step], bench(trouble))
    assert (run.outcome.status, warned(run)) == ("done", [key])
    limits = read_yaml(EXAMPLES / "load-and-supply.yaml").data["limits"]
    run = perform(tmp_path_factory.mktemp("trips"), [step], bench(trouble, **limits))
    assert (run.outcome.status, run.outcome.code, run.left_on) == ("tripped", key, set())


@pytest.mark.parametrize(
    "step", ["Hold at 4.2 V until C/100", "Charge at up to 1C limited to 4.2 V until C/100"]
)
def test_a_hold_that_does_not_taper_trips(tmp_path, step):
    run = perform(tmp_path, [step], bench(fault("internal_short", 20), soc=0.97, hold_max_s=100))
    assert run.outcome.code == "hold_max_s"
    assert run.outcome.duration_s == pytest.approx(100, abs=6)


def test_every_example_that_can_run_sets_the_five_limits():
    sections = [read_yaml(path).data.get("limits") for path in EXAMPLES.glob("*.yaml")]
    assert [set(limits) >= {*CASES, "hold_max_s"} for limits in sections if limits] == [True] * 5


def test_a_temperature_check_needs_a_sensor_or_a_waiver(tmp_path):
    limits = {"temperature_unchanged_max_s": 2400} | NO_TEMPERATURE
    with pytest.raises(CellbenchError, match="what temperature_unchanged_max_s would limit"):
        perform(tmp_path, ["Rest for 1 s"], bench_data(bms=None, limits=limits))


def test_a_share_given_as_a_fraction_is_refused(tmp_path):
    with pytest.raises(CellbenchError, match="in percent, such as 150"):
        perform(tmp_path, ["Rest for 1 s"], bench(one_way_max_percent=1.5))


@pytest.mark.parametrize("drain_a", [0.1, 0.01])
def test_a_rests_result_is_the_charge_in_its_record_even_if_paused(tmp_path, drain_a):
    async def pause(_, run):
        for paused in (True, False):
            await asyncio.sleep(30)
            run.set_paused(paused)

    data = bench(fault("outside_current", -drain_a, at_s=5))
    run = perform(tmp_path, ["Rest for 100 s, as r"], data, pause)
    recorded_ah = -run.data[NET][-1]
    assert recorded_ah == pytest.approx(np.ptp(run.time_s) * drain_a / 3600, rel=0.25)
    assert run.outcome.results["r.capacity"] == pytest.approx(recorded_ah, rel=0.002)
    if drain_a == 0.1:
        assert run.outcome.results["test.capacity"] == pytest.approx(recorded_ah, rel=0.002)
