"""Whether current still flows: what the shutdown measures, in virtual time."""

import json

import pytest

import cellbench
from cellbench.bench.recording.telemetry import Telemetry
from cellbench.cli.run import summary
from cellbench.drivers.table import builtin_drivers, builtin_table
from cellbench.errors import DeviceError
from cellbench.mqtt.payloads import read_payload
from tests.bench.rigs import stop_after
from tests.rig import NO_TEMPERATURE, bench_data, make_bench, perform, write_json

DISCHARGE, CHARGE = "Discharge at 2 A for 20 s", "Charge at 1 A for 20 s"
NO_BMS = {"bms": None, "limits": NO_TEMPERATURE}
EXACT = {"current_noise_a": 0, "voltage_noise_v": 0, "voltage_resolution_v": 0.1}


def with_faults(*faults, sensors=None, **sections):
    return bench_data(simulation={"faults": list(faults), "sensors": sensors or {}}, **sections)


def short(device="load", value=2, kind="shorted", at_s=5, after="power_on"):
    return {"device": device, "kind": kind, "value": value, "after": after, "at_s": at_s}


def assert_danger(result):
    outcome = result.outcome
    assert abs(result.simulator.battery.current_a) > 0.2
    assert (outcome.exit_code, outcome.current_check.result) == (4, "flowing")
    assert "Disconnect the battery" in summary(outcome)
    assert "read back as off" not in summary(outcome)


@pytest.mark.parametrize("kind", ["shorted", "shorted_unmetered"])
@pytest.mark.parametrize(
    ("step", "device", "current_a", "status"),
    [
        (DISCHARGE, "load", 2, "done"),
        (DISCHARGE, "load", 8, "tripped"),
        (DISCHARGE, "load", 0.3, "tripped"),
        (CHARGE, "supply", 1, "done"),
        (CHARGE, "load", 2, "tripped"),
    ],
)
def test_a_shorted_instrument_is_never_called_off(tmp_path, kind, step, device, current_a, status):
    result = perform(tmp_path, [step], with_faults(short(device, current_a, kind)))
    assert_danger(result)
    saved = result.description["outcome"]
    assert (saved["status"], saved["exit_code"]) == (status, 4)
    assert saved["outputs"][device] == "unknown"
    assert "the BMS reads" in saved["current_check"]["message"]
    if kind == "shorted":  # its own meter tells which it is
        assert list(saved["outputs"].values()).count("unknown") == 1


@pytest.mark.parametrize("driver", builtin_drivers())
def test_each_driver_s_own_meter_shows_a_short_or_is_not_relied_on(tmp_path, driver):
    role = builtin_table(driver).kind
    step = CHARGE if role == "supply" else "Discharge at 1 A for 20 s"
    instruments = {role: {"driver": driver}}
    data = with_faults(
        short(role, 1 if role == "supply" else -1), instruments=instruments, **NO_BMS
    )
    result = perform(tmp_path, [step], data)
    if builtin_table(driver).reads_while_off == "nothing":
        assert result.outcome.current_check.result == "unverified"
    else:
        assert_danger(result)


def test_a_stop_and_a_refusal_measure_too(tmp_path):
    data = with_faults(short(kind="shorted_unmetered"))
    assert_danger(stopped := perform(tmp_path, [DISCHARGE], data, stop_after(10)))
    assert stopped.outcome.status == "stopped"
    (tmp_path / "again").mkdir()
    data = with_faults(short(value=8, at_s=0, after="start"))
    assert_danger(refused := perform(tmp_path / "again", [DISCHARGE], data))
    assert refused.outcome.folder is None


@pytest.mark.parametrize(
    ("sensors", "bms"),
    [
        (EXACT | {"current_resolution_a": 0.5}, {}),
        ({"current_noise_a": 0.04}, {}),
        ({"current_filter_s": 3}, {"filter_s": 3}),
        ({"period_s": 2}, {}),
    ],
)
@pytest.mark.parametrize("is_shorted", [False, True])
def test_a_poor_sensor_still_tells_a_short_from_none(tmp_path, sensors, bms, is_shorted):
    faults = [short(kind="shorted_unmetered")] * is_shorted
    data = with_faults(*faults, sensors=sensors, bms=bms, limits={"stale_s": 6})
    result = perform(tmp_path, [DISCHARGE], data)
    if is_shorted:
        assert_danger(result)
    else:
        assert (result.outcome.danger, result.outcome.current_check.bms) == (None, "zero")


@pytest.mark.parametrize(
    "sensors",
    [
        {"current_offset_a": -0.25},
        {"current_offset_a": 0.1, "current_noise_a": 0.02},
        {"current_filter_s": 20},  # and undeclared, so the run trips
        {"current_noise_a": 0.2},
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_a_sensor_s_error_is_no_danger(tmp_path, sensors, seed):
    data = bench_data(simulation={"sensors": sensors, "seed": seed})
    outcome = perform(tmp_path, [DISCHARGE], data).outcome
    assert outcome.danger is None and outcome.current_check.result != "flowing"


def test_a_leak_from_before_the_run_is_not_called_zero(tmp_path):
    data = with_faults(short(value=0.3, kind="shorted_unmetered", at_s=0, after="start"))
    outcome = perform(tmp_path, ["Discharge at 0.3 A for 5 s"], data).outcome
    assert outcome.current_check.result == "unverified"
    assert "either its offset or a leak" in summary(outcome)


@pytest.mark.parametrize("kind", ["silent", "frozen", "frozen_values"])
def test_a_stale_or_frozen_bms_is_no_evidence_either_way(tmp_path, kind):
    fault = {"device": "bms", "kind": kind, "after": "power_on", "at_s": 12}
    outcome = perform(tmp_path, [DISCHARGE], with_faults(fault)).outcome
    check = outcome.current_check
    assert outcome.danger is None and (check.result, check.bms) == ("unverified", "unverified")
    assert "the load reads +0.000 A; the supply cannot measure while it is off" in check.message
    assert ("frozen" if kind == "frozen_values" else "no fresh reading") in summary(outcome)


def test_without_a_bms_the_message_says_whose_word_it_is(tmp_path):
    data = bench_data({"load": {"driver": "rigol-dl3000"}}, **NO_BMS)
    said = summary(perform(tmp_path, [DISCHARGE], data).outcome)
    assert "own meters only: the load reads +0.000 A; there is no BMS" in said


@pytest.mark.long
def test_python_the_report_and_the_off_command_all_tell_of_a_short(tmp_path, cli):
    bench = write_json(tmp_path / "bench.yaml", with_faults(short()))
    with (
        pytest.raises(DeviceError, match=r"current still flows.*Disconnect the battery"),
        cellbench.open_bench(bench, out=tmp_path / "run") as opened,
    ):
        opened.step(DISCHARGE)
    assert cli("report", "run", "-o", "report.html").returncode == 0
    page = (tmp_path / "report.html").read_text()
    assert "Current still flows" in page and "Every output read back as off" not in page

    assert cli("off", "--bench", bench).returncode == 0
    write_json(bench, with_faults(short(at_s=0, after="start")))
    done = cli("off", "--bench", bench)
    assert done.returncode == 4 and "Disconnect the battery" in done.stderr


def test_another_computer_hears_of_a_short_over_mqtt(tmp_path):
    data, sent = with_faults(short()), []
    outcome = perform(tmp_path, [DISCHARGE], data).outcome
    Telemetry(make_bench(tmp_path, data), True, "run", "test", sent.append).end(outcome)
    heard = read_payload("state", json.dumps(sent[-1]).encode())["outcome"]
    assert heard["current_check"]["result"] == "flowing" and heard["outputs"]["load"] == "unknown"


def test_a_test_does_not_restart_into_a_short(tmp_path):
    gone = {"device": "supply", "kind": "unplugged", "after": "power_on", "at_s": 6, "for_s": 4}
    data = with_faults(short(kind="shorted_unmetered"), gone, limits={"ride_through_s": 60})
    assert_danger(result := perform(tmp_path, [DISCHARGE], data))
    kinds = [event["kind"] for event in result.events]
    assert "interruption" in kinds and "restart" not in kinds
