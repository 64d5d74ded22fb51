"""The chamber, judged by the simulator's true state."""

import asyncio
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from cellbench.bench.probe import probe
from cellbench.bench.recording.resume import read_saved_run
from cellbench.bench.run import Run
from cellbench.errors import DeviceError, InputError
from cellbench.session.wiring import load_bench, on_hardware, simulate
from tests.rig import (
    NO_TEMPERATURE,
    SOURCE,
    bench_data,
    carry_out,
    make_bench,
    make_profile,
    perform,
    read_table,
)

AIR = "Ambient Temperature / degC"
CHAMBER = {"driver": "watlow-f4t", "min_c": -20, "max_c": 45, "idle_c": 22}
DISCHARGE = "Discharge at 1C for 100 s"
SOAK_AND_DISCHARGE = ["Soak at 24.5 degC for 1 s", DISCHARGE]  # within the band at once


def chamber_data(*faults, chamber=None, twin=None, **sections):
    simulation = {"chamber": twin or {}, "faults": [{"device": "chamber"} | f for f in faults]}
    return bench_data(SOURCE, chamber=CHAMBER | (chamber or {}), simulation=simulation, **sections)


def under_power(kind, **details):
    return {"kind": kind, "after": "power_on", "at_s": 2, **details}


def said(result, kind):
    return "\n".join(event["message"] for event in result.events if event["kind"] == kind)


def controller(result):
    return result.simulator.chamber.controller


def assert_tripped(result, reason):
    assert result.outcome.exit_code == 3 and not result.left_on
    assert reason in result.outcome.reason


@pytest.mark.long
def test_a_soak_makes_the_cell_cold(tmp_path):
    result = perform(tmp_path, ["Soak at 10 degC for 15 minutes"], chamber_data())
    assert result.outcome.exit_code == 0
    cell_c = result.simulator.battery.temperature_c
    assert 10 < cell_c < 12.5  # it follows the air with a time constant of 500 s
    assert result.data["Surface Temperature / degC"][-1] == pytest.approx(cell_c, abs=0.5)
    air_c = result.data[AIR]
    assert air_c[0] == 25 and air_c[-1] == pytest.approx(10, abs=0.01)
    assert np.all(air_c >= 25 - 3 * result.time_s / 60), "faster than the chamber can cool"
    assert 280 < result.time_s[-1] - 900 < 450
    assert "F4T" in result.description["instruments"]["chamber"]["identity"]
    assert controller(result).setpoint_c == 22 and "back to 22" in said(result, "chamber")
    assert not controller(result).lost_messages and not controller(result).errors


def test_fahrenheit_a_ramp_an_event_output_and_another_loop(tmp_path):
    twin = {"fahrenheit": True, "ramp_c_per_min": 0.5, "rate_c_per_min": 30}
    data = chamber_data(chamber={"enable_output": 3, "loop": 2}, twin=twin)
    result = perform(tmp_path, ["Soak at 30 degC for 1 s"], data)
    assert result.outcome.exit_code == 0 and result.time_s[-1] < 130
    assert 29 <= result.data[AIR][-1] <= controller(result).air_c < 30
    assert controller(result).setpoint_c == pytest.approx(22)
    assert controller(result).unit == "F" and controller(result).events_on == {3}


def test_a_ramp_can_be_kept(tmp_path):
    data = chamber_data(chamber={"keep_ramp": True}, twin={"ramp_c_per_min": 0.5})
    assert controller(perform(tmp_path, SOAK_AND_DISCHARGE[:1], data)).ramp_action == "SETPOINT"


def ramping(*faults, rate_c_per_min=1):
    twin = {"ramp_c_per_min": rate_c_per_min}
    return chamber_data(*faults, chamber={"keep_ramp": True}, twin=twin)


def test_a_setpoint_may_ramp_towards_its_target(tmp_path):
    result = perform(tmp_path, ["Soak at 28 degC for 1 s"], ramping())
    assert result.outcome.exit_code == 0 and result.time_s[-1] > 120
    assert controller(result).setpoint_c == 22 and "is ramping" in said(result, "chamber")


def test_a_ramp_that_turns_away_trips(tmp_path):
    data = ramping({"kind": "panel_setpoint", "value": 10, "at_s": 40})
    assert_tripped(perform(tmp_path, ["Soak at 30 degC for 1 s"], data), "moved away from 30")


def test_a_ramp_that_stops_short_trips(tmp_path):
    data = ramping({"kind": "panel_setpoint", "value": 26, "at_s": 20}, rate_c_per_min=2)
    assert_tripped(perform(tmp_path, ["Soak at 30 degC for 1 s"], data), "stayed at 26.0")


def test_a_failed_sensor_trips_or_refuses(tmp_path):
    result = perform(tmp_path, SOAK_AND_DISCHARGE, chamber_data(under_power("sensor_error")))
    assert_tripped(result, "error of its temperature input")
    assert result.outcome.code == "chamber_sensor_failed"
    (later := tmp_path / "later").mkdir()
    with pytest.raises(DeviceError, match="error of its temperature input"):
        perform(later, SOAK_AND_DISCHARGE, chamber_data({"kind": "sensor_error"}))


def test_firmware_without_the_error_query_runs_with_a_warning(tmp_path):
    result = perform(tmp_path, SOAK_AND_DISCHARGE[:1], chamber_data(twin={"error_query": False}))
    assert result.outcome.exit_code == 0 and "can go unseen" in said(result, "warning")


def test_a_unit_that_changes_in_the_test_changes_no_temperature(tmp_path):
    async def meanwhile(simulator, run):
        await asyncio.sleep(20)
        simulator.chamber.controller.unit = "F"

    result = perform(tmp_path, SOAK_AND_DISCHARGE, chamber_data(), meanwhile)
    assert result.outcome.exit_code == 0 and np.max(result.data[AIR]) <= 25
    assert controller(result).setpoint_c == pytest.approx(22)


def test_a_run_that_wants_no_temperature_only_reads(tmp_path):
    data = chamber_data(
        chamber={"enable_output": 1}, twin={"ramp_c_per_min": 1}, bms=None, limits=NO_TEMPERATURE
    )
    result = perform(tmp_path, ["Discharge at 1C for 5 s"], data)
    unit = controller(result)
    assert (unit.setpoint_c, unit.ramp_action, unit.events_on) == (25, "SETPOINT", set())
    assert np.all(result.data[AIR] == 25)


@pytest.mark.parametrize(
    "fault",
    [
        under_power("late_reply", messages=1),
        under_power("stalled_reply", messages=1),
        under_power("invalid_reading", messages=2),
        under_power("invalid_reading", value="-999", messages=2),
        under_power("drop"),
        under_power("unplugged", for_s=20),
        under_power("mute", for_s=20),
    ],
    ids=lambda fault: fault["kind"],
)
def test_a_passing_failure_is_a_warning_and_delays_no_sample(tmp_path, fault):
    steps = [SOAK_AND_DISCHARGE[0], "Discharge at 1C for 40 s"]
    result = perform(tmp_path, steps, chamber_data(fault))
    assert result.outcome.exit_code == 0
    assert "the link to the chamber" in said(result, "warning")
    assert np.max(np.diff(result.time_s)) < 0.11
    assert np.all(np.abs(result.data[AIR] - 24.75) <= 0.25)


def test_a_lost_setpoint_is_sent_again(tmp_path):
    data = chamber_data({"kind": "lost_command", "messages": 2})
    result = perform(tmp_path, ["Soak at 23.5 degC for 1 s"], data)
    assert result.outcome.exit_code == 0 and controller(result).air_c < 24.5


def test_a_setpoint_that_does_not_read_back_trips(tmp_path):
    result = perform(tmp_path, ["Soak at 0 degC for 1 s"], chamber_data({"kind": "lost_command"}))
    assert_tripped(result, "set to 0 degC, but reads back 25.0")


def test_a_silent_chamber_trips_and_does_not_delay_switching_off(tmp_path):
    result = perform(tmp_path, SOAK_AND_DISCHARGE, chamber_data(under_power("deaf")))
    assert_tripped(result, "does not answer")
    (trip,) = (event for event in result.events if event["kind"] == "trip")
    truth = read_table(result.outcome.folder / "truth.csv")
    flowing_s = truth["Test Time / s"][truth["Current / A"] != 0]
    assert 30 < flowing_s[-1] < trip["time_s"] + 0.1 < 50
    assert "could not be set back to 22 degC" in said(result, "warning")


def test_a_setpoint_changed_at_the_panel_trips(tmp_path):
    data = chamber_data(under_power("panel_setpoint", value=80))
    result = perform(tmp_path, SOAK_AND_DISCHARGE, data)
    assert_tripped(result, "changed from 24.5 to 80.0 degC")
    assert controller(result).setpoint_c == 22


def test_a_chamber_that_somebody_switches_off_trips_and_stays_off(tmp_path):
    async def meanwhile(simulator, run):
        await asyncio.sleep(20)
        simulator.chamber.controller.events_on.clear()

    data = chamber_data(chamber={"enable_output": 1})
    result = perform(tmp_path, SOAK_AND_DISCHARGE, data, meanwhile)
    assert_tripped(result, "switched off without our command")
    assert not controller(result).events_on


def test_air_that_runs_away_trips(tmp_path):
    async def meanwhile(simulator, run):
        await asyncio.sleep(20)
        simulator.chamber.controller.air_c = 60

    result = perform(tmp_path, SOAK_AND_DISCHARGE, chamber_data(), meanwhile)
    assert_tripped(result, "far outside its range")


def test_air_that_is_stuck_trips(tmp_path, monkeypatch):
    monkeypatch.setattr("cellbench.bench.io.chamber._PROGRESS_PERIOD_S", 120.0)
    data = chamber_data({"kind": "stuck_temperature", "at_s": 200})
    result = perform(tmp_path, ["Soak at 0 degC for 1 s"], data)
    assert_tripped(result, "no closer to 0 degC")
    assert 290 < result.time_s[-1] < 330  # not while it was still moving


def test_a_stop_sets_it_back_and_resume_sets_it_again(tmp_path):
    async def stop(simulator, run):
        await asyncio.sleep(100)
        run.stop()

    first = perform(tmp_path, ["Soak at 20 degC for 10 s"], chamber_data(), stop)
    assert controller(first).setpoint_c == 22
    earlier = read_saved_run(tmp_path / "run")
    simulator = simulate(earlier.bench())
    simulator.restore(earlier.checkpoint.simulator)
    assert simulator.battery.ambient_c == pytest.approx(first.data[AIR][-1], abs=0.3)
    simulator.chamber.controller.setpoint_c = 22  # as a real one is found
    result = carry_out(Run.resuming(earlier, earlier.bench()), simulator)
    assert result.outcome.exit_code == 0 and result.data[AIR][-1] < 21


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"answers": False}, "does not answer"), ({"identity_layout": "ACME,Oven,1,1"}, "ACME")],
)
def test_a_missing_or_wrong_chamber_refuses_the_run(tmp_path, change, cause):
    bench = make_bench(tmp_path, chamber_data())
    simulator = simulate(bench)
    vars(simulator.chamber.controller).update(change)
    with pytest.raises(DeviceError, match=cause) as refusal:
        carry_out(Run(bench, make_profile(tmp_path, [DISCHARGE]), tmp_path / "run"), simulator)
    assert refusal.value.line == bench.document.line(("chamber",))
    assert simulator.battery.soc == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("chamber", "cause"),
    [
        ({"min_c": 50}, "min_c must be below"),
        ({"idle_c": 50}, "must lie from min_c to max_c"),
        ({"idle_c": 60, "max_c": 80}, "not inside the battery's limits"),
        ({"driver": "watlow-f4"}, "watlow-f4t"),
        ({"loop": "1;*RST"}, "loop"),
    ],
)
def test_bad_settings_are_refused(tmp_path, chamber, cause):
    with pytest.raises(InputError, match=cause):
        make_bench(tmp_path, chamber_data(chamber=chamber))


def test_probe_reports_the_chamber(tmp_path):
    data = chamber_data(chamber={"enable_output": 2}, twin={"fahrenheit": True})
    bench = make_bench(tmp_path, data)
    findings = on_hardware(bench, partial(probe, bench))
    text = "\n".join(each.text for each in findings if each.subject == "chamber")
    assert all(part in text for part in ("F4T", "Fahrenheit", "air is at 25.0", "2 is off"))
    assert not any(each.is_problem for each in findings)


def test_the_example_bench_has_a_chamber():
    bench = load_bench(Path(__file__).parents[3] / "examples" / "benches" / "chamber.yaml")
    assert simulate(bench).chamber
