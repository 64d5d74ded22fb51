"""An Espec, a user's table and a chamber that is set by hand, judged by the simulator's state."""

import asyncio
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from cellbench.bench.probe import probe
from cellbench.bench.recording.resume import read_saved_run
from cellbench.bench.run import Run
from cellbench.drivers import chambers
from cellbench.drivers.markers import Marker
from cellbench.errors import DeviceError, InputError
from cellbench.session.marked import stored_benches
from cellbench.session.wiring import on_hardware, simulate
from tests.rig import NO_TEMPERATURE, SOURCE, bench_data, carry_out, make_bench, perform

ESPEC = {"driver": "espec", "min_c": -20, "max_c": 45, "idle_c": 22}
SOAK = "Soak at 20 degC for 1 s"
PULSE = "Discharge at 1C for 20 s"
NO_MODEL = {"model": None, "full_v": 4.2, "empty_v": 2.9}


def espec(*faults, chamber=ESPEC, **twin):
    faults = [{"device": "chamber"} | each for each in faults]
    simulation = {"chamber": {"rate_c_per_min": 60} | twin, "faults": faults}
    return bench_data(SOURCE, battery=NO_MODEL, chamber=chamber, simulation=simulation)


def said(result, kind):
    return [event["message"] for event in result.events if event["kind"] == kind]


@pytest.mark.parametrize("found", ["off", "standby", "constant", "program"])
def test_an_espec_is_taken_over_as_it_was_left(tmp_path, found):
    result = perform(tmp_path, [SOAK], espec(found=found, humidity=60 * (found == "off")))
    unit, air_c = result.simulator.chamber.controller, result.data["Ambient Temperature / degC"]
    assert result.outcome.exit_code == 0 and air_c[-1] <= 21
    assert np.max(air_c) < 25.5, "it started towards the last user's setpoint"
    assert (unit.mode, unit.setpoint_c, unit.lost_messages) == ("CONSTANT", 22, 0)
    warnings = "".join(said(result, "warning"))
    assert ("a program" in warnings, "humidity" in warnings) == (found == "program", found == "off")


def test_a_run_with_no_soak_leaves_an_espec_alone(tmp_path):
    unit = perform(tmp_path, ["Rest for 2 s"], espec()).simulator.chamber.controller
    assert (unit.mode, unit.setpoint_c) == ("STANDBY", 85)


@pytest.mark.parametrize(
    ("data", "code"),
    [
        (espec({"kind": "alarm"}), "chamber_alarm"),
        (espec(limits_c=[21, 90]), "chamber_out_of_range"),
    ],
)
def test_an_alarm_or_its_own_limits_refuse_the_run(tmp_path, data, code):
    with pytest.raises(DeviceError) as refusal:
        perform(tmp_path, [PULSE, SOAK], data)
    assert refusal.value.code == code and not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (espec(remote_protect=True), "NA:PROTECT ON"),
        (espec({"kind": "alarm", "after": "power_on", "at_s": 2}), "reports an alarm"),
        (espec({"kind": "panel_setpoint", "value": 70, "after": "power_on"}), "to 70.0 degC"),
    ],
)
def test_an_espec_that_is_not_as_set_trips(tmp_path, data, reason):
    result = perform(tmp_path, ["Soak at 24.5 degC for 5 s", PULSE], data)
    assert result.outcome.exit_code == 3 and reason in result.outcome.reason and not result.left_on


def test_an_espec_that_somebody_stops_trips_and_stays_stopped(tmp_path):
    async def meanwhile(simulator, run):
        await asyncio.sleep(15)
        simulator.chamber.controller.mode = "STANDBY"

    result = perform(tmp_path, [SOAK], espec(), meanwhile)
    assert "switched off without our command" in result.outcome.reason
    assert result.simulator.chamber.controller.mode == "STANDBY"


@pytest.mark.parametrize("kind", ["late_reply", "invalid_reading", "mute", "lost_command"])
def test_one_bad_exchange_on_a_serial_line_is_ridden_out(tmp_path, kind):
    data = espec({"kind": kind, "messages": 1}, chamber=ESPEC | {"resource": "/dev/ttyUSB9"})
    assert perform(tmp_path, [SOAK], data).outcome.exit_code == 0


def test_probe_says_how_an_espec_was_left(tmp_path):
    bench = make_bench(tmp_path, espec(found="program"))
    text = "\n".join(each.text for each in on_hardware(bench, partial(probe, bench)))
    assert all(part in text for part in ("S2", "control is off", "running a program"))


def test_a_user_s_table_is_followed_and_kept(tmp_path):
    table = (Path(chambers.__file__).parent / "tables" / "espec.yaml").read_text()
    (tmp_path / "espec.yaml").write_text(table.replace("MODE, CONSTANT", "POWER, ON"))
    data = espec(chamber=ESPEC | {"driver": "espec.yaml"})
    result = perform(tmp_path, [SOAK], data)
    assert result.outcome.exit_code == 0 and "espec.yaml" in result.description["copies"]
    bench = make_bench(tmp_path, data)
    (tmp_path / "espec.yaml").unlink()
    tables = {"chamber": bench.chamber_table.model_dump(mode="json", exclude_unset=True)}
    marker = Marker(
        role="chamber", resource="", bench=bench.as_json(), tables=tables, is_trusted=True
    )
    assert stored_benches([marker])[0].chamber_table.start == "POWER, ON"


LEAST = 'kind: chamber\nidentity: [A]\nair: {query: "T?"}\nsetpoint: {query: "S?"}\n'


@pytest.mark.parametrize(
    ("chamber", "table", "cause"),
    [
        ({"driver": "own.yaml"}, f"{LEAST}set: S 20", "needs the placeholder"),
        ({"driver": "own.yaml"}, LEAST + "set: S {current_a}", "no placeholder 'current_a'"),
        ({"driver": "own.yaml"}, LEAST + "set: S {temperature}\nstart: GO", "'is_running'"),
        ({"driver": "missing.yaml"}, "", "missing.yaml"),
        ({"enable_output": 1}, "", "no use for 'enable_output'"),
        ({"driver": "manual", "resource": "COM3"}, "", "no resource"),
    ],
)
def test_a_mistake_in_a_chamber_is_named(tmp_path, chamber, table, cause):
    (tmp_path / "own.yaml").write_text(table)
    with pytest.raises(InputError, match=cause):
        make_bench(tmp_path, espec(chamber=ESPEC | chamber))


def manual(**sections):
    simulation = {"answer_after_s": 20, "chamber": {"rate_c_per_min": 60}}
    return bench_data(
        SOURCE, battery=NO_MODEL, chamber={"driver": "manual"}, simulation=simulation, **sections
    )


def test_by_hand_it_asks_once_and_waits_for_the_battery(tmp_path):
    result = perform(tmp_path, ["Soak at 22 degC for 10 s"] * 2, manual())
    assert said(result, "prompt") == ["Set the chamber to 22 degC."]
    assert result.outcome.exit_code == 0 and 23 < result.simulator.battery.temperature_c < 24.6
    assert "the battery is at" in said(result, "note")[0]


def test_by_hand_an_air_sensor_judges_and_resume_asks_again(tmp_path):
    data = manual(bms=None)
    channels = {
        101: {"measures": "ambient", "type": "K"},
        102: {"measures": "temperature", "type": "K"},
    }
    data["sensors"] = [{"driver": "keysight-34970a", "channels": channels}]

    async def stop(simulator, run):
        while simulator.battery.current_a > -1:  # noqa: ASYNC110
            await asyncio.sleep(1)
        run.stop()

    first = perform(tmp_path, ["Soak at 19 degC for 1 s", PULSE], data, stop)
    assert first.simulator.battery.ambient_c < 21.2 < 23.5 < first.simulator.battery.temperature_c
    saved = read_saved_run(tmp_path / "run")
    simulator = simulate(saved.bench())  # back at the room's temperature
    result = carry_out(Run.resuming(saved, saved.bench()), simulator)
    assert said(result, "prompt") == ["Set the chamber to 19 degC."] * 2
    assert result.outcome.exit_code == 0 and simulator.battery.ambient_c < 21.2


def test_by_hand_with_no_sensor_is_refused(tmp_path):
    with pytest.raises(InputError, match="no sensor would show"):
        perform(tmp_path, [SOAK], manual(bms=None, limits=NO_TEMPERATURE))
