"""Each of the self-test's checks can pass, fail, and decline to judge."""

import html
import json

import pytest

import cellbench
from cellbench.bench.recording.resume import read_saved_run
from cellbench.bench.run import Run
from cellbench.cli.run import summary
from cellbench.drivers.table import builtin_table
from cellbench.errors import InputError
from cellbench.profiles import load_profile
from cellbench.reports import write_report
from cellbench.session.wiring import simulate
from rigs.simulated import (
    LOAD_AND_SUPPLY,
    NO_TEMPERATURE,
    bench_data,
    carry_out,
    make_bench,
    write_json,
)

LOAD = {"load": {"driver": "siglent-sdl1000x"}}
NO_MODEL = {"battery": {"model": None, "full_v": 4.2, "empty_v": 3.0}}
NO_BMS = {"bms": None, "limits": NO_TEMPERATURE}


def self_test(folder, *instruments, settings=None, **sections):
    bench = make_bench(folder, bench_data(*instruments, **NO_MODEL | sections))
    run = Run(bench, load_profile("self-test", settings), folder / "run")
    result = carry_out(run, simulate(bench))
    verdicts = result.outcome.verdicts
    result.passed = {each.expectation: each.passed for each in verdicts}
    result.said = {each.expectation: each.measured for each in verdicts}
    result.failed = {name for name, passed in result.passed.items() if passed is False}
    result.unjudged = {name for name, passed in result.passed.items() if passed is None}
    return result


def fault(device, kind, **more):
    return {"faults": [{"device": device, "kind": kind, **more}]}


def both(check):
    return {f"discharge: {check}", f"charge: {check}"}


@pytest.mark.long
@pytest.mark.parametrize(
    "instruments",
    [
        {"load": {"driver": "rigol-dl3000"}, "supply": {"driver": "rigol-dp800"}},
        LOAD | {"supply": {"driver": "korad-ka3005p", "diode_drop_v": 0.3}},
        {"load": {"driver": "bk-8600", "lead_resistance_ohm": 0.1}}
        | {"supply": {"driver": "keysight-e36300"}, "switcher": {"can": {"frame_id": 0x600}}},
        *({"source": {"driver": name}} for name in ("ea-psb", "keysight-rp7900", "keithley-2450")),
    ],
)
def test_a_sound_bench_passes_with_a_small_current(tmp_path, instruments):
    result = self_test(tmp_path, instruments)
    assert list(result.passed.values()) == [True] * 10, result.said
    assert result.outcome.exit_code == 0
    assert abs(result.current_a).max() == pytest.approx(2.2 / 5, rel=0.05)
    assert result.time_s[-1] < 25


@pytest.mark.parametrize(
    ("simulation", "failed", "exit_code"),
    [
        (fault("bms", "wrong_sign"), {"discharge: sign"}, 3),
        (fault("bms", "wrong_scale", value=1.09), both("scale"), 1),
        (fault("bms", "wrong_scale", value=0.1), {"discharge: scale"}, 3),
        (fault("bms", "frozen_values"), {"discharge: scale"}, 3),
        (fault("load", "open_lead"), {"discharge: scale"}, 3),
        ({"lead_resistance_ohm": 0.15}, both("lead resistance"), 1),
        (
            fault("bms", "silent", after="power_on", at_s=2, for_s=0.8),
            {"discharge: reading rate"},
            1,
        ),
        (
            fault("load", "deaf", after="power_on", at_s=5.9, for_s=1.2),
            {"discharge: switch-off time"},
            1,
        ),
        (
            fault("load", "shorted", value=-0.44, after="power_on", at_s=5),
            {"discharge: switch-off time"},
            4,
        ),
    ],
)
def test_a_fault_fails_its_own_check(tmp_path, simulation, failed, exit_code):
    result = self_test(tmp_path, simulation=simulation)
    assert (result.failed, result.outcome.exit_code) == (failed, exit_code), result.said
    assert "resume" not in summary(result.outcome)
    with pytest.raises(InputError, match="self-test cannot be resumed"):
        read_saved_run(result.outcome.folder)


def test_a_current_that_outlasts_the_read_back_fails(tmp_path):
    late = fault("load", "shorted", value=-0.44, after="power_on", at_s=5, for_s=2.5)
    result = self_test(tmp_path, LOAD, simulation=late, **NO_BMS)
    assert result.failed == {"discharge: switch-off time"}
    assert "no current after 1.5" in result.said["discharge: switch-off time"]


def test_one_bad_reading_fails_nothing(tmp_path):
    spikes = [
        {"device": "bms", "kind": "bad_sample", "quantity": "current", "value": -1.0}
        | {"after": "power_on", "at_s": at_s}
        for at_s in (3, 8)
    ]
    assert all(self_test(tmp_path, simulation={"faults": spikes}).passed.values())


def test_a_table_with_the_wrong_sign_fails_with_no_bms(tmp_path):
    table = builtin_table("ea-psb").model_dump(mode="json", exclude_defaults=True)
    write_json(tmp_path / "ea-psb.yaml", table | {"kind": "load"})
    bench = make_bench(tmp_path, bench_data({"load": {"driver": "ea-psb.yaml"}}, **NO_BMS))
    outcome = carry_out(Run(bench, load_profile("self-test"), tmp_path / "run"), simulate(bench))
    assert outcome.outcome.verdicts[0][:2] == ("discharge: sign", False)


def test_the_leads_are_measured_and_an_overstated_or_unsensed_one_fails(tmp_path):
    instruments = {
        "load": {"driver": "rigol-dl3000", "remote_sense": True},
        "supply": {"driver": "rigol-dp800", "lead_resistance_ohm": 0.3},
    }
    simulation = {"lead_resistance_ohm": 0.08, "sense_leads": False}
    result = self_test(tmp_path, instruments, simulation=simulation)
    assert result.failed == both("lead resistance")
    assert "sense leads" in result.said["discharge: lead resistance"]
    for name in result.failed:
        assert float(result.said[name].split()[0]) == pytest.approx(80, abs=6)


def test_with_no_second_meter_it_does_not_pass(tmp_path):
    result = self_test(tmp_path, **NO_BMS)
    expected = both("scale") | {"discharge: lead resistance", "charge: switch-off time"}
    assert (result.unjudged, result.failed, result.outcome.exit_code) == (expected, set(), 0)
    assert "Self-test: 6 passed, 0 failed, 4 not judged." in summary(result.outcome)
    assert "only partly tested" in summary(result.outcome)


def test_an_empty_battery_on_a_load_proves_nothing(tmp_path):
    battery = {"model": None, "full_v": 4.2, "empty_v": 3.45}
    result = self_test(tmp_path, LOAD, battery=battery, simulation={"initial_soc": 0}, **NO_BMS)
    assert (result.outcome.exit_code, result.failed) == (1, set())
    assert "has not passed: it confirmed no current" in summary(result.outcome)


def logger(primary=False):
    channels = {
        "101": {"measures": "temperature", "type": "K"},
        "102": {"measures": "voltage", "primary": primary},
        "103": {"measures": "current", "shunt_ohm": 0.01, "name": "shunt", "primary": primary},
    }
    return LOAD_AND_SUPPLY | {"sensors": [{"driver": "keysight-34970a", "channels": channels}]}


def test_sensors_are_second_meters(tmp_path):
    simulation = fault("meter", "wrong_scale", channel=103, value=1.09)
    result = self_test(
        tmp_path, logger(), bms=None, simulation=simulation | {"lead_resistance_ohm": 0.1}
    )
    assert result.failed == both("scale") | both("lead resistance"), result.said
    assert float(result.said["discharge: lead resistance"].split()[0]) == pytest.approx(100, abs=5)
    assert "'shunt' is +9." in result.said["charge: scale"]


def test_a_primary_shunt_does_not_hide_the_bms_s_error(tmp_path):
    result = self_test(tmp_path, logger(True), simulation=fault("bms", "wrong_scale", value=1.09))
    assert result.failed == both("scale"), result.said


def test_a_load_that_repeats_its_readings_fails_the_rate(tmp_path):
    old = {"instrument_models": {"load": "DL3031A-2017"}}
    assert self_test(tmp_path, simulation=old, **NO_BMS).failed == {"discharge: reading rate"}


def test_a_coarse_bms_is_not_judged_on_its_scale(tmp_path):
    coarse = {"sensors": {"current_noise_a": 0.04}}
    result = self_test(tmp_path, simulation=coarse)
    assert both("scale") <= result.unjudged
    assert not result.failed


@pytest.mark.long
def test_a_filtered_bms_needs_longer_pulses(tmp_path):
    result = self_test(tmp_path, bms={"filter_s": 2})
    assert (result.passed["discharge: sign"], result.outcome.exit_code) == (None, 1)
    (again := tmp_path / "again").mkdir()
    result = self_test(again, bms={"filter_s": 2}, settings={"time": "20s", "rest": "15s"})
    assert (result.unjudged, result.failed) == ({"charge: switch-off time"}, set())


@pytest.mark.parametrize(
    ("instruments", "sections", "why"),
    [
        ([LOAD], {}, "no instrument"),
        ([], {"limits": {"charge_max_a": 0}}, "charge_max_a is 0"),
        ([], {"bms": None, "limits": {"waive": ["temperature_max_c"]}}, "temperature"),
    ],
)
def test_a_charge_that_the_bench_does_not_allow_is_left_out(tmp_path, instruments, sections, why):
    result = self_test(tmp_path, *instruments, **sections)
    assert result.current_a.max() < 0.02
    assert result.passed["charge: every check"] is None
    assert why in result.said["charge: every check"]
    assert result.outcome.exit_code == 0


def test_a_bench_that_allows_nothing_is_refused(tmp_path):
    with pytest.raises(InputError, match="can switch no current on"):
        self_test(tmp_path, LOAD, limits={"discharge_max_a": 0})


@pytest.mark.long
def test_the_report_has_the_trace_and_nothing_private(tmp_path):
    (folder := tmp_path / "secret-project").mkdir()
    load = {"driver": "rigol-dl3000", "resource": "TCPIP::lab-7.invalid::5555::SOCKET"}
    data = bench_data(
        {"load": load | {"serial_number": "DL3X55512"}}
        | {"supply": {"driver": "rigol-dp800", "resource": "TCPIP::supply::INSTR"}},
        bms={"bus": {"interface": "slcan", "channel": "socket://me:hunter2@can.invalid:1"}},
        simulation=fault("load", "other_unit", after="power_on", at_s=2, for_s=5),
        **NO_MODEL,
    )
    outcome = cellbench.run(
        "self-test", bench=write_json(folder / "bench.yaml", data), out=folder / "run"
    )
    assert (outcome.code, outcome.exit_code) == ("wrong_instrument", 3)
    page = html.unescape(outcome.report.read_text("utf-8"))
    assert "load > :SOUR:INP:STAT?" in page
    assert "load < RIGOL TECHNOLOGIES,DL3031A,(hidden)," in page
    assert "supply > *IDN?" in page
    assert "TCPIP::(hidden)::5555::SOCKET" in page
    private = ("lab-7", "DL3X5551", "hunter2", "secret-project", "load.simulated")
    assert [text for text in private if text in page] == []
    assert "lab-7" in (folder / "run" / "run.json").read_text()


@pytest.mark.long
def test_a_damaged_self_test_still_gives_a_page(tmp_path):
    folder = self_test(tmp_path, LOAD).outcome.folder
    (folder / "trace.log").write_text("1.0 load < <script>alert(1)</script>\n")
    run = json.loads((folder / "run.json").read_text()) | {"bench": [1], "instruments": {"a": 2}}
    write_json(folder / "run.json", run)
    write_report(tmp_path / "page.html", cellbench.read_log(folder))
    assert "&lt;script&gt;alert(1)" in (tmp_path / "page.html").read_text("utf-8")
