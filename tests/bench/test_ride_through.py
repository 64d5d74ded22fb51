"""Interruptions that a test outlives, and those that it must not, in virtual time."""

import asyncio
import json

import numpy as np
import pytest

from cellbench.bench.recording.telemetry import Telemetry
from cellbench.bench.ride_through import RESTARTS_PER_HOUR
from cellbench.cli.run import summary
from cellbench.drivers.table import builtin_drivers, builtin_table
from cellbench.logs import read_log
from cellbench.mqtt.payloads import read_payload
from tests.bench.rigs import stop_after
from tests.rig import LOAD_AND_SUPPLY, NO_TEMPERATURE, bench_data, make_bench, perform

DISCHARGE = ["Discharge at 1C for 30 s, as d"]
REST = ["Discharge at 1C for 2 s", "Rest for 30 s, as r", "Charge at 1 A for 2 s"]
FULL_AH = 2.2 * 30 / 3600


def fault(device, kind, at_s=10, **details):
    return {"device": device, "kind": kind, "after": "power_on", "at_s": at_s, **details}


def stall(seconds, at_s=10):
    return fault("computer", "stall", at_s, value=seconds)


def bad(quantity, value, at_s=10, device="bms", **details):
    return fault(device, "bad_sample", at_s, quantity=quantity, value=value, **details)


SILENCE = fault("bms", "silent", for_s=8)
TRANSIENTS = {
    "stale_data": [SILENCE],
    "stale_data by a lost CAN link": [fault("bms", "unplugged", for_s=8)],
    "stale_data of one message": [fault("bms", "partly_silent", for_s=8)],
    "link_lost of the idle supply": [fault("supply", "unplugged", for_s=4)],
    "link_lost of the load": [fault("load", "unplugged", for_s=6)],
    "stall": [stall(3)],
    "cell_min_v": [bad("voltage", 0)],
    "cell_min_v in every frame": [bad("voltage", 0), bad("cell_voltage", 0)],
    "cell_max_v": [bad("cell_voltage", 5)],
    "discharge_max_a": [bad("current", -30)],
}
each_transient = pytest.mark.parametrize("name", TRANSIENTS)


def ride(folder, faults, steps=DISCHARGE, within_s=60, meanwhile=None, **sections):
    limits = {"ride_through_s": within_s} | sections.pop("limits", {})
    options = {"subscribers": sections.pop("subscribers", ())}
    data = bench_data(limits=limits, simulation={"faults": faults}, **sections)
    switchings = []

    async def watch(simulator, run):
        simulator.listeners.append(switchings.append)
        if meanwhile:
            await meanwhile(simulator, run)

    folder.mkdir(exist_ok=True)
    result = perform(folder, steps, data, watch, **options)
    result.on_s, result.off_s = (
        [each.time_s for each in switchings if each.name == name] for name in ("on", "off")
    )
    return result


def events(result, kind):
    return [each for each in result.events if each["kind"] == kind]


def assert_final(result, code, exit_code=3):
    assert (result.outcome.code, result.outcome.exit_code) == (code, exit_code), result.outcome
    assert not events(result, "restart") and len(result.on_s) == 1
    assert result.outcome.advice is None


@each_transient
def test_a_transient_switches_off_as_fast_as_a_trip_and_the_test_goes_on(tmp_path, name):
    tripped = ride(tmp_path / "without", TRANSIENTS[name], within_s=0)
    assert (tripped.outcome.code, tripped.outcome.exit_code) == (name.split()[0], 3)
    assert "ride_through_s" in summary(tripped.outcome)

    result = ride(tmp_path / "with", TRANSIENTS[name])
    assert result.outcome.exit_code == 0, result.outcome
    assert result.off_s[0] <= tripped.off_s[0] + 1e-3
    (interruption,), (restart,) = events(result, "interruption"), events(result, "restart")
    assert interruption["code"] == restart["code"] == tripped.outcome.code
    assert len(result.on_s) == 2 and set(result.step) == {1}
    assert result.outcome.interrupted == ["d", "test"]
    assert events(result, "result")[0]["interrupted"]
    warnings = [
        each["message"] for each in events(result, "warning") if "link" not in each["message"]
    ]
    assert len(warnings) == len(set(warnings))

    drawn_ah = (0.6 - result.simulator.battery.soc) * 2.2
    assert drawn_ah == pytest.approx(FULL_AH, rel=0.03), "the step had its time, and no more"
    gaps = events(result, "gap")
    assert (
        len(gaps)
        == name.startswith(("stale", "stall"))
        == len(read_log(result.outcome.folder).gap_rows)
    )
    unmeasured_ah = 2.2 * (3.3 if name == "stall" else 1.4 * len(gaps)) / 3600
    counted_ah = result.outcome.results["d.capacity"]
    assert FULL_AH - unmeasured_ah - 2e-4 < counted_ah < FULL_AH + 2e-4
    assert -result.data["Net Capacity / Ah"][-1] == pytest.approx(counted_ah, abs=3e-4)
    assert result.data["SoC / 1"][-1] == pytest.approx(result.simulator.battery.soc, abs=0.02)


@pytest.mark.long
@pytest.mark.parametrize("driver", builtin_drivers())
def test_every_driver_is_set_up_again_after_its_watchdog_has_acted(tmp_path, driver):
    role = builtin_table(driver).kind
    steps = [f"{'Charge' if role == 'supply' else 'Discharge'} at 0.5 A for 40 s"]
    faults = [stall(8, at_s=3), fault(role, "unplugged", at_s=25, for_s=7)]
    result = ride(tmp_path, faults, steps, instruments={role: {"driver": driver}})
    assert result.outcome.exit_code == 0, result.outcome
    assert len(events(result, "restart")) == 2 and result.on_s[-1] > 32


@pytest.mark.parametrize(("seconds", "stale_s"), [(1.3, 1), (3, 30), (15, 1), (700, 1)])
def test_a_stall_in_a_rest_is_only_a_gap(tmp_path, seconds, stale_s):
    result = ride(tmp_path, [stall(seconds)], REST, within_s=0, limits={"stale_s": stale_s})
    assert result.outcome.exit_code == 0, result.outcome
    (gap,) = events(result, "gap")
    assert not events(result, "interruption") and not events(result, "restart")
    assert not np.any(np.abs(result.time_s - gap["time_s"] + seconds / 2) < seconds / 2 - 0.2)
    rested_s = result.on_s[1] - result.off_s[0]
    assert rested_s == pytest.approx(30 if seconds < 20 else seconds + 10, abs=1.5)
    assert result.outcome.interrupted == ([] if seconds < 20 else ["r", "test"])


def test_a_stall_in_a_pause_leaves_the_test_paused(tmp_path):
    async def pause(simulator, run):
        await asyncio.sleep(6)
        run.set_paused(True)
        await asyncio.sleep(40)
        run.set_paused(False)

    result = ride(tmp_path, [stall(5)], within_s=0, meanwhile=pause)
    assert result.outcome.exit_code == 0 and result.outcome.interrupted == []
    assert result.on_s[1] > 46
    assert result.outcome.results["d.capacity"] == pytest.approx(FULL_AH, rel=0.02)


@pytest.mark.parametrize(
    ("during", "code"),
    [
        (fault("battery", "outside_current", 10.5, value=-4, for_s=900), "battery_changed"),
        (fault("battery", "cell_voltage", 11, value=4.3, for_s=1), "cell_max_v"),
        (fault("bms", "flag", 11, for_s=1), "bms_fault"),
        (fault("bms", "silent", 11), "stale_data"),
    ],
)
def test_what_happened_during_a_stall_in_a_rest_still_counts(tmp_path, during, code):
    seconds = 910 if code == "battery_changed" else 5
    assert_final(ride(tmp_path, [stall(seconds), during], REST, within_s=0), code)


def test_a_dropped_can_link_is_reopened_before_the_data_are_stale(tmp_path):
    switcher = {"can": {"frame_id": 0x600, "feedback_id": 0x601}}
    result = ride(tmp_path, [fault("bms", "drop", every_s=7)], within_s=0, switcher=switcher)
    assert result.outcome.exit_code == 0 and len(result.on_s) == 1
    assert sum("made again" in each["message"] for each in events(result, "warning")) == 3
    assert np.diff(result.time_s).max() < 0.5


def test_a_can_link_that_dies_in_silence_is_reopened(tmp_path):
    async def deafen(simulator, run):
        await asyncio.sleep(10)
        run._devices._bus._bus.recv = lambda timeout: None

    assert ride(tmp_path, [], within_s=0, meanwhile=deafen).outcome.exit_code == 0


def test_a_can_switcher_behind_a_lost_link_is_not_reported_as_open(tmp_path):
    switcher = {"can": {"frame_id": 0x600, "feedback_id": 0x601}}
    result = ride(tmp_path, [fault("bms", "unplugged")], switcher=switcher)
    assert result.outcome.exit_code == 4 and result.outcome.outputs["switcher"] == "unknown"


@pytest.mark.parametrize("at_s", [10.0, 10.3, 10.6])
def test_a_can_switcher_behind_a_link_that_comes_back_is_not_at_fault(tmp_path, at_s):
    switcher = {"can": {"frame_id": 0x600, "feedback_id": 0x601}}
    faults = [fault("bms", "unplugged", at_s, for_s=8)]
    result = ride(tmp_path, faults, switcher=switcher, limits={"stale_s": 3})
    assert result.outcome.exit_code == 0 and len(events(result, "restart")) == 1


def test_the_pack_voltage_contradicts_a_cell_where_no_instrument_sees_the_battery(tmp_path):
    sections = {"switcher": {"scpi": {"load": 101, "supply": 102}}, "battery": {"series": 4}}
    glitch = ride(tmp_path / "glitch", [bad("cell_voltage", 0, cell=3)], REST, **sections)
    assert glitch.outcome.exit_code == 0 and len(events(glitch, "restart")) == 1
    real = fault("battery", "cell_voltage", 10.02, value=2.5, cell=3, for_s=0.1)
    assert_final(ride(tmp_path / "real", [real], REST, **sections), "cell_min_v")


def test_an_idle_supply_may_be_away_in_a_rest_which_goes_on_meanwhile(tmp_path):
    result = ride(tmp_path, [fault("supply", "unplugged", for_s=3)], REST)
    assert result.outcome.exit_code == 0 and len(events(result, "restart")) == 1
    assert result.on_s[1] - result.off_s[0] == pytest.approx(30, abs=0.5)
    assert np.diff(result.time_s).max() < 0.25


@pytest.mark.parametrize("within_s", [0, 5, 600])
@pytest.mark.parametrize("role", ["load", "supply"])
def test_an_output_that_is_not_confirmed_off_in_the_shutdowns_time_ends_it(
    tmp_path, role, within_s
):
    result = ride(tmp_path, [fault(role, "unplugged", for_s=45)], within_s=within_s)
    assert_final(result, "link_lost", exit_code=4)
    assert result.events[-1]["time_s"] < 10 + 40


@pytest.mark.parametrize("within_s", [0, 60])
@pytest.mark.parametrize(
    ("faults", "code"),
    [
        ([fault("battery", "cell_voltage", value=2.3, for_s=0.5)], "cell_min_v"),
        ([fault("battery", "cell_voltage", 10.05, value=2.6, for_s=0.14)], "cell_min_v"),
        ([fault("battery", "cell_voltage", value=4.4, for_s=2)], "cell_max_v"),
        ([fault("battery", "outside_current", 10.02, value=-8, for_s=0.1)], "discharge_max_a"),
        ([bad("voltage", 0), bad("voltage", 0, 10.1)], "cell_min_v"),
        ([bad("voltage", 0), fault("bms", "flag", 10.1)], None),
        ([bad("temperature", 90)], "temperature_max_c"),
        ([fault("bms", "flag", for_s=0.1)], "bms_fault"),
        ([fault("load", "panel_off")], "output_dropped"),
        ([fault("load", "open_lead", for_s=4)], None),
    ],
)
def test_other_trips_are_final_and_give_no_advice(tmp_path, faults, code, within_s):
    result = ride(tmp_path, faults, within_s=within_s)
    assert_final(result, code or result.outcome.code)
    assert "ride_through_s" not in summary(result.outcome)


def test_a_real_sag_at_the_start_of_a_pulse_is_not_contradicted(tmp_path):
    steps = ["Discharge at 0.1 A for 3 s", "Discharge at 4.4 A for 3 s"]
    limits, battery = {"cell_min_v": 3.7}, {"empty_v": 3.72}
    assert_final(ride(tmp_path, [], steps, limits=limits, battery=battery), "cell_min_v")


@pytest.mark.parametrize(
    ("during", "code"),
    [
        (fault("battery", "temperature", 14, value=70, for_s=0.3), "temperature_max_c"),
        (fault("battery", "cell_voltage", 14, value=4.4, for_s=0.3), "cell_max_v"),
        (fault("bms", "flag", 14, for_s=0.1), "bms_fault"),
    ],
)
def test_a_crossing_while_the_test_waits_is_final(tmp_path, during, code):
    assert_final(ride(tmp_path, [fault("supply", "unplugged", for_s=9), during]), code)


def test_a_short_that_only_the_returning_bms_can_see_is_an_unconfirmed_off(tmp_path):
    result = ride(tmp_path, [SILENCE, fault("load", "shorted_unmetered", 10.5, value=-0.3)])
    assert result.outcome.exit_code == 4 and not events(result, "restart")


def test_an_output_that_goes_on_while_the_test_waits_is_final(tmp_path):
    result = ride(tmp_path, [SILENCE, fault("supply", "panel_on", 14, value=1)])
    assert result.outcome.code == "stray_output" and not result.left_on
    assert not events(result, "restart") and result.off_s[-1] - result.on_s[-1] < 1


def test_the_time_counts_from_the_start_of_the_interruption(tmp_path):
    result = ride(tmp_path / "silent", [fault("bms", "silent", for_s=25)], within_s=20)
    assert_final(result, "stale_data")
    assert "no restart within ride_through_s, 20 s" in result.outcome.reason
    assert result.outcome.duration_s == pytest.approx(31.2, abs=0.5)
    assert_final(ride(tmp_path / "stall", [stall(21)], within_s=20), "stall")
    assert_final(ride(tmp_path / "too long for any", [stall(700)], within_s=0), "stall")


def test_a_battery_that_has_changed_is_not_restarted(tmp_path):
    swapped = fault("battery", "cell_voltage", 14, value=3.4)
    assert_final(ride(tmp_path, [SILENCE, swapped], within_s=20), "battery_changed")


@pytest.mark.long
def test_restarts_are_forgotten_after_an_hour(tmp_path):
    result = ride(tmp_path, [stall(2) | {"every_s": 610}], ["Discharge at 0.1 A for 75 min"])
    assert result.outcome.exit_code == 0 and len(events(result, "restart")) > RESTARTS_PER_HOUR


def test_restarts_are_bounded_by_the_hour(tmp_path):
    steps = ["Discharge at 0.1 A for 75 min"]
    often = ride(tmp_path, [stall(2) | {"every_s": 20}], steps)
    assert often.outcome.code == "stall" and "in an hour" in often.outcome.reason
    assert len(events(often, "restart")) == RESTARTS_PER_HOUR


def test_stop_cancels_the_restart(tmp_path):
    result = ride(tmp_path, [fault("bms", "silent", for_s=40)], meanwhile=stop_after(20))
    assert_final(result, "stopped", exit_code=130)
    assert events(result, "interruption")


def test_the_state_says_that_it_will_restart_and_a_pause_outlasts_that(tmp_path):
    async def pause(simulator, run):
        await asyncio.sleep(16)
        run.set_paused(True)
        await asyncio.sleep(30)
        run.set_paused(False)

    told = []
    telemetry = Telemetry(make_bench(tmp_path, bench_data()), True, "run", "test", told.append)
    result = ride(tmp_path, [SILENCE], meanwhile=pause, subscribers=[telemetry])
    assert result.outcome.exit_code == 0 and result.on_s[1] > 46
    states = [each for each in told if each["type"] == "state"]
    names = [each["state"] for each in states]
    changes = [name for name, before in zip(names, [None, *names], strict=False) if name != before]
    assert changes == ["running", "restarting", "paused", "running", "stopping"]
    waiting = states[names.index("restarting")]
    heard = read_payload("state", json.dumps(waiting).encode())
    assert heard["restart"] == {"code": "stale_data", "within_s": 60}
    assert all(each["restart"] is None for each in states if each["state"] != "restarting")


@pytest.mark.parametrize("faults", [[stall(3)], [fault("load", "unplugged", for_s=4)]])
def test_a_bench_without_a_bms_rides_through(tmp_path, faults):
    result = ride(tmp_path, faults, bms=None, limits=NO_TEMPERATURE)
    assert result.outcome.exit_code == 0 and len(events(result, "restart")) == 1
    assert (0.6 - result.simulator.battery.soc) * 2.2 == pytest.approx(FULL_AH, rel=0.03)


@pytest.mark.parametrize("steps", [DISCHARGE, REST], ids=["discharge", "rest"])
def test_one_bad_cell_of_a_pack_is_contradicted(tmp_path, steps):
    result = ride(tmp_path, [bad("cell_voltage", 0, cell=3)], steps, battery={"series": 4})
    assert result.outcome.exit_code == 0 and len(events(result, "restart")) == 1
    assert result.data["Cell 3 Voltage / V"].min() == 0, "the record keeps what was read"


def test_the_chamber_keeps_its_temperature_through_an_interruption(tmp_path):
    chamber = {"driver": "watlow-f4t", "min_c": 0, "max_c": 50}
    steps = ["Soak at 30 degC for 10 s", "Discharge at 1C for 100 s"]
    faults = [SILENCE, fault("chamber", "unplugged", 30, for_s=50)]
    result = ride(tmp_path, faults, steps, instruments=LOAD_AND_SUPPLY | {"chamber": chamber})
    assert result.outcome.exit_code == 0, result.outcome
    assert [each["code"] for each in events(result, "restart")] == ["stale_data", "link_lost"]
    assert len(events(result, "chamber")) == 2, "set once, and back to idle at the end"
