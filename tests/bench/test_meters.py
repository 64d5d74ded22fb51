"""Benches with `sensors`, against the simulated meters in virtual time."""

import asyncio
import json
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import cellbench
from cellbench.bench.preview import preview
from cellbench.bench.probe import probe
from cellbench.bench.recording.telemetry import Telemetry
from cellbench.errors import CellbenchError, InputError
from cellbench.logs import labels, read_log
from cellbench.mqtt.payloads import _READERS
from cellbench.reports import write_report
from cellbench.session.wiring import on_hardware
from rigs.meters import CAN, DRIVERS, VOLTS, bare, channels_of, fault, timed
from tests.bench.rigs import listen, resume, stop_after
from tests.reports.runs import Page
from tests.rig import NO_TEMPERATURE, bench_data, make_bench, make_profile, perform, write_json

SHUNT = {"measures": "current", "shunt_ohm": 0.01, "name": "shunt"}
PRIMARY = {"primary": True}
DISCHARGE = "Discharge at 1C for 30 s"
PULSES = [{"repeat": 4, "steps": ["Discharge at 2C for 3.3 s", "Rest for 2.4 s"]}]
EXAMPLES = Path(__file__).parents[2] / "examples"


def warnings_of(result):
    return " | ".join(each["message"] for each in result.events if each["kind"] == "warning")


@pytest.mark.parametrize("driver", [*DRIVERS, "serial-lines"])
def test_every_kind_of_channel_reads_true_whatever_the_last_user_left(tmp_path, driver):
    first = 1 if driver == "serial-lines" else 101
    channels = [
        CAN,
        VOLTS,
        SHUNT | {"positive": "discharge"},
        {"measures": "ambient", "type": "T"},
        {"measures": "other", "name": "force", "unit": "N", "scale": 10, "offset": -5},
    ]
    backwards = {str(first + n): each for n, each in reversed([*enumerate(channels)])}
    data = bare(backwards, driver, simulation={"initial_temperature_c": 40, "ambient_c": 10})
    result = perform(tmp_path, ["Discharge at 1C for 8 s"], data)
    assert result.outcome.status == "done", result.outcome.reason
    assert "meter" not in warnings_of(result)
    row = {label: values[-5] for label, values in result.data.items()}
    assert row["Sensor can / degC"] == pytest.approx(39.5, abs=0.4)
    assert row[labels.MEAN_TEMPERATURE] == row["Sensor can / degC"]
    assert row["Sensor volts / V"] == pytest.approx(row[labels.VOLTAGE], abs=0.01)
    assert row["Sensor shunt / A"] == pytest.approx(-2.2, abs=0.005)
    assert row[f"Sensor {first + 3} / degC"] == pytest.approx(10, abs=0.05)
    assert row[labels.AMBIENT_TEMPERATURE] == pytest.approx(10, abs=0.05)
    assert row["Sensor force / N"] == pytest.approx(11, abs=0.05)
    assert np.isfinite([*(values[0] for values in result.data.values())]).all()
    assert "'shunt' reads" in result.outcome.current_check.message


@pytest.mark.parametrize(
    ("driver", "count", "scan_s"), [(DRIVERS[0], 2, 0), (DRIVERS[0], 20, 2), (DRIVERS[3], 20, 2)]
)
def test_a_hot_cell_is_off_within_a_scan(tmp_path, driver, count, scan_s):
    slow = [{"device": "meter", "kind": "slow_scan", "value": scan_s}] if scan_s else []
    models = {"instrument_models": {"load": "DL3021", "supply": "DP832"}}
    reactions_s = []
    for share in np.arange(0, 1, 0.25 if scan_s else 0.1):
        hot = fault("temperature", "battery", 1 + share * (scan_s or 1), value=95)
        data = bare(channels_of(count), driver, [*slow, hot], simulation=models)
        result = timed(tmp_path, [DISCHARGE], data)
        assert result.outcome.code == "temperature_max_c" and "'can'" in result.outcome.reason
        assert result.data[labels.TEMPERATURE][-1] > 90
        assert np.diff(result.time_s).max() < 0.25  # the loop waited for no scan
        reactions_s.append(result.reaction_s)
    assert 0.75 * (scan_s or 1) < max(reactions_s) <= (scan_s or 1) + 0.25


def edited_table(folder, driver, old, new):
    text = (
        Path(cellbench.__file__).parent / "drivers/meters/tables" / f"{driver}.yaml"
    ).read_text()
    assert old in text
    (folder / f"{driver}.yaml").write_text(text.replace(old, new))
    return f"{driver}.yaml"


@pytest.mark.parametrize(
    ("driver", "old", "new"),
    [
        (DRIVERS[0], "DATA:POIN?", "DATA:NONE?"),
        (DRIVERS[0], "DATA:REM? {count}", "ROUT:SCAN?"),
        (DRIVERS[3], "count: TRAC:ACT?", "count: ROUT:SCAN:COUN:SCAN?"),
    ],
)
def test_a_slow_meter_that_gives_only_whole_scans_costs_a_warning(tmp_path, driver, old, new):
    data = bare(channels_of(20), edited_table(tmp_path, driver, old, new))
    result = perform(tmp_path, ["Discharge at 1C for 7 s"], data)
    assert result.outcome.status == "done", result.outcome.reason
    assert "no reading before it ends" in warnings_of(result) and "again" not in warnings_of(result)
    assert result.data["Sensor can / degC"] == pytest.approx(25, abs=0.3)


@pytest.mark.parametrize("query", ["ROUT:TERM?", "SENS:TEMP:ODET?"])
def test_a_query_that_a_meter_lacks_is_waited_for_once(tmp_path, query):
    channels = [CAN | {"name": name} for name in "abc"]
    driver = edited_table(tmp_path, DRIVERS[3], query, "NONE?")

    async def change(simulator, run):
        await asyncio.sleep(14)
        simulator.meters["meter"].scan_list = [102, 102, 103]

    result = perform(tmp_path, ["Rest for 16 s"], bare(channels, driver), change)
    assert result.outcome.status == "done", result.outcome.reason
    assert "set up again" in warnings_of(result)
    assert warnings_of(result).count("cannot confirm") == ("ODET" in query)


@pytest.mark.parametrize("driver", [DRIVERS[0], DRIVERS[3], "serial-lines"])
@pytest.mark.parametrize(
    ("kind", "code", "bound_s"),
    [
        ("open_thermocouple", "sensor_failed", 1.25),
        ("silent", "stale_data", 6.4),
        ("unplugged", "stale_data", 6.4),
    ],
)
def test_a_failed_sensor_or_meter_trips_and_allows_no_power(tmp_path, driver, kind, code, bound_s):
    result = timed(tmp_path, [DISCHARGE], bare(driver=driver, faults=[fault(kind)]))
    assert result.outcome.code == code and "'can'" in result.outcome.reason
    assert result.reaction_s <= bound_s
    with pytest.raises(CellbenchError, match="the meter at") as refused:
        perform(
            tmp_path, [DISCHARGE], bare(driver=driver, faults=[{"device": "meter", "kind": kind}])
        )
    assert refused.value.code == code.replace("stale_data", "link_lost")


@pytest.mark.parametrize("driver", [DRIVERS[0], DRIVERS[3], "serial-lines"])
@pytest.mark.parametrize("brief", [fault("drop"), fault("mains_dip", for_s=0.5)])
@pytest.mark.long
def test_a_meter_that_restarts_is_set_up_again(tmp_path, driver, brief):
    data = bare(
        channels_of(4 if driver == DRIVERS[3] else 2),
        driver,
        faults=[brief],
        limits={"ride_through_s": 20},
    )
    result = perform(tmp_path, ["Discharge at 1C for 15 s"], data)
    assert result.outcome.status == "done", result.outcome.reason
    assert "again" in warnings_of(result)
    assert result.data["Sensor can / degC"] == pytest.approx(25, abs=0.3)


def test_a_channel_that_is_changed_at_the_panel_is_never_believed(tmp_path):
    async def change(simulator, run):
        await asyncio.sleep(5)
        simulator.meters["meter"].inputs[101].function = "VOLT"
        await asyncio.sleep(3)
        simulator.meters["meter"].scan_list = [102, 103]

    result = perform(tmp_path, ["Discharge at 1C for 12 s"], bare(), change)
    assert result.outcome.status == "done" and warnings_of(result).count("set up again") == 2
    assert result.data["Sensor can / degC"] == pytest.approx(25, abs=0.3)


@pytest.mark.parametrize(
    ("faults", "code"),
    [
        ([fault("silent", for_s=12)], None),
        ([fault("stall", "computer", value=9)], None),
        ([fault("silent")], "stale_data"),
        ([fault("open_thermocouple", for_s=2)], "sensor_failed"),
        ([fault("silent", for_s=12), fault("open_thermocouple", at_s=14)], "sensor_failed"),
        (
            [fault("silent", for_s=12), fault("temperature", "battery", 14, value=70)],
            "temperature_max_c",
        ),
    ],
)
@pytest.mark.parametrize("driver", [DRIVERS[0], "serial-lines"])
@pytest.mark.long
def test_only_silence_is_ridden_through(tmp_path, faults, code, driver):
    data = bare(driver=driver, faults=faults, limits={"ride_through_s": 40})
    result = perform(tmp_path, ["Discharge at 1C for 20 s"], data)
    assert result.outcome.code == code, result.outcome.reason
    assert ("restart" in [each["kind"] for each in result.events]) == (code is None)


def test_a_channel_that_is_only_recorded_does_not_trip(tmp_path):
    lead = {"measures": "other", "type": "K", "name": "lead", "unit": "degC"}
    data = bare([CAN, lead], faults=[fault("open_thermocouple", at_s=2, channel=102)])
    result = perform(tmp_path, ["Discharge at 1C for 12 s"], data)
    assert result.outcome.status == "done" and warnings_of(result).count("'lead'") == 1
    assert np.isnan(result.data["Sensor lead / degC"][40:]).all()


@pytest.mark.parametrize("bms", [None, {}], ids=["no BMS", "a BMS"])
@pytest.mark.parametrize(
    ("wrong", "code", "words"),
    [
        (fault("wrong_sign", channel=103), "current_mismatch", "'shunt' reads +"),
        (fault("wrong_scale", channel=103, value=5), "discharge_max_a", "by 'shunt'"),
        (fault("wrong_scale", channel=102, value=1.2), "cell_max_v", "by 'volts'"),
        (fault("wrong_scale", channel=102, value=0.85), "voltage_mismatch", "'volts' reads"),
    ],
)
def test_a_second_source_is_limited_and_cross_checked(tmp_path, bms, wrong, code, words):
    data = bare([CAN, VOLTS | PRIMARY, SHUNT | PRIMARY], faults=[wrong], bms=bms)
    result = timed(tmp_path, ["Discharge at C/2 for 30 s"], data)
    assert result.outcome.code == code and words in result.outcome.reason
    assert result.reaction_s < 6
    assert result.current_a[5:] == pytest.approx(-1.1, abs=0.02)  # it was never followed


def test_the_limits_still_apply_to_the_source_that_is_not_primary(tmp_path):
    data = bare([CAN, VOLTS | PRIMARY], simulation={"lead_resistance_ohm": 0.05})
    data["limits"]["cell_min_v"] = 3.6
    result = perform(tmp_path, ["Discharge at 1C for 10 minutes"], data)
    assert result.outcome.code == "cell_min_v" and "Instrument Voltage" in result.outcome.reason
    assert result.voltage_v[-1] > 3.65


def test_a_voltmeter_on_another_battery_allows_no_power(tmp_path):
    data = bare(faults=[{"device": "meter", "kind": "wrong_scale", "value": 0.9}])
    with pytest.raises(CellbenchError, match="before the test, 'volts' reads"):
        perform(tmp_path, [DISCHARGE], data)


def test_a_shunt_shows_a_short_that_the_load_hides(tmp_path):
    data = bare([CAN, SHUNT], faults=[fault("shorted_unmetered", "load", 2)])
    outcome = perform(tmp_path, ["Discharge at 2 A for 4 s"], data).outcome
    assert outcome.exit_code == 4 and "'shunt' reads -2.0" in outcome.current_check.message


@pytest.mark.parametrize("bms", [None, {}], ids=["no BMS", "a BMS"])
@pytest.mark.parametrize("scan_s", [0, 2.5])
@pytest.mark.long
def test_a_primary_meter_keeps_pulses_sharp_and_the_charge_right(tmp_path, bms, scan_s):
    """The leads add 40 mOhm that the file does not declare."""
    steps = ["Discharge at 1C for 9 s", "Rest for 9 s", *PULSES, "Charge at 1C for 3 s"]
    slow = [{"device": "meter", "kind": "slow_scan", "value": scan_s}]
    channels = [CAN, VOLTS | PRIMARY, SHUNT | PRIMARY]
    (tmp_path / "true").mkdir()
    true = perform(tmp_path / "true", steps, bare([CAN], bms=bms))
    data = bare(channels, faults=slow, bms=bms, simulation={"lead_resistance_ohm": 0.04})
    result = perform(tmp_path, steps, data)
    assert result.outcome.status == "done", result.outcome.reason

    assert ("set lead_resistance_ohm to 0.0" in warnings_of(result)) == (bms is None)

    def ohmic(run):
        edges = np.flatnonzero(np.diff(run.current_a) < -4)
        assert len(edges) == 4
        return np.diff(run.voltage_v)[edges] / np.diff(run.current_a)[edges]

    assert ohmic(result) == pytest.approx(ohmic(true), abs=0.003)
    charge_ah = result.data[labels.NET_CAPACITY][-1]
    assert charge_ah == pytest.approx(true.data[labels.NET_CAPACITY][-1], rel=0.02)


@pytest.mark.parametrize("driver", [DRIVERS[0], "serial-lines"])
@pytest.mark.long
def test_quick_steps_beside_slow_sources_trip_nothing(tmp_path, driver):
    steps = [{"repeat": 12, "steps": ["Discharge at 2C for 1 s", "Charge at 1C for 0.7 s"]}]
    for bms, sensors in ((None, {}), ({}, {"period_s": 0.8})):
        data = bare([CAN, VOLTS, SHUNT], driver, bms=bms, simulation={"sensors": sensors})
        data["limits"]["stale_s"] = 2.5
        assert perform(tmp_path, steps, data).outcome.status == "done"
        shutil.rmtree(tmp_path / "run")


def test_a_temperature_ends_a_step_and_the_primary_one_goes_to_the_estimators(tmp_path):
    data = bare([CAN | PRIMARY], bms={}, faults=[fault("wrong_scale", channel=101, value=1.2)])
    result = perform(tmp_path, ["Discharge at 1C for 30 s or until above 29 degC"], data)
    assert result.outcome.status == "done" and result.time_s[-1] < 9
    assert result.data[labels.MEAN_TEMPERATURE][-1] == pytest.approx(30, abs=0.2)
    assert result.data[labels.temperature(1)][-1] == pytest.approx(25, abs=1)


def test_a_meter_gives_a_pack_its_cells(tmp_path):
    cells = [{"measures": "cell_voltage", "cell": n, "name": f"c{n}"} for n in (3, 1, 2)]
    high = fault("cell_voltage", "battery", 19.5, cell=2, value=4.4)
    data = bare([CAN, *cells], battery={"series": 3}, faults=[high], simulation={"spread": 0.05})
    result = perform(tmp_path, PULSES, data)
    assert "by 'c2', cell 2 voltage" in result.outcome.reason
    rows = [result.data[labels.cell_voltage(n)][:150] for n in (1, 2, 3)]
    assert sum(rows) == pytest.approx(result.voltage_v[:150], abs=0.04)
    assert [row[0] for row in rows] == pytest.approx(
        [result.data[f"Sensor c{n} / V"][0] for n in (1, 2, 3)], abs=1e-4
    )
    assert labels.cell_soc(3) in result.data
    with pytest.raises(InputError, match="cell_min_v"):
        perform(tmp_path, PULSES, bare([CAN, *cells[:2]], battery={"series": 3}))


@pytest.mark.parametrize("is_primary", [False, True])
def test_an_ambient_channel_beside_a_chamber(tmp_path, is_primary):
    air = {"measures": "ambient", "type": "K", "name": "air", "primary": is_primary}
    chamber = {"driver": "watlow-f4t", "min_c": 0, "max_c": 50}
    wrong = [{"device": "meter", "kind": "wrong_scale", "channel": 102, "value": 1.2}]
    table = perform(
        tmp_path, ["Rest for 2 s"], bare([CAN, air], faults=wrong, chamber=chamber)
    ).data
    assert table[labels.AMBIENT_TEMPERATURE] == pytest.approx(30 if is_primary else 25, abs=0.1)
    assert (labels.CHAMBER_TEMPERATURE in table) == is_primary


def test_a_users_table_and_a_second_meter_go_on_after_a_resume(tmp_path):
    shutil.copy(EXAMPLES / "drivers" / "keysight-34465a.yaml", tmp_path)
    data = bare([CAN])
    data["sensors"].append(
        {"driver": "keysight-34465a.yaml", "channels": {"1": {"measures": "voltage"}}}
    )
    perform(tmp_path, ["Discharge at 1C for 10 s"], data, stop_after(5))
    (tmp_path / "keysight-34465a.yaml").unlink()
    result = resume(tmp_path / "run")
    assert result.outcome.status == "done"
    assert result.data["Sensor 2.1 / V"][-1] == pytest.approx(result.voltage_v[-1], abs=0.01)
    assert "34465A" in result.description["instruments"]["meter2"]["identity"]


def test_a_script_and_the_fixture_have_the_sensors(tmp_path, simulated_bench):
    with cellbench.open_bench(write_json(tmp_path / "b.yaml", bare()), out=tmp_path / "a") as bench:
        bench.step("Charge at 1C for 2 s")
        assert bench.reading.temperature_c == pytest.approx(25, abs=0.2)
    bench = simulated_bench(EXAMPLES / "benches" / "bare-cell.yaml")
    assert bench.run("Rest for 2 s").status == "done"
    bench.inject("meter", "open_thermocouple", at_s=5)
    assert bench.run(DISCHARGE).code == "sensor_failed"


def test_a_monitor_leaves_a_failed_sensor_empty_and_warns(tmp_path):
    opened = {"device": "meter", "kind": "open_thermocouple", "at_s": 4, "for_s": 4}
    silent = {"device": "meter", "kind": "silent", "at_s": 12}
    result = listen(tmp_path, bare([CAN, VOLTS | PRIMARY], bms={}, faults=[opened, silent]), 22)
    can = result.data["Sensor can / degC"]
    assert np.isfinite(can[[30, 60, 110, -1]]).tolist() == [True, False, True, False]
    assert np.isfinite(result.voltage_v).all()
    assert sum("is open or overloaded" in each for each in result.warnings) == 1
    assert any("no scan" in each for each in result.warnings)


def test_a_monitor_watches_a_bare_cell_cool(tmp_path):
    silent = {"device": "meter", "kind": "silent", "at_s": 8, "for_s": 8}
    data = bare(faults=[silent], simulation={"initial_temperature_c": 70})
    result = listen(tmp_path, data, 30)
    assert 69 < result.data[labels.TEMPERATURE][0] > result.data[labels.TEMPERATURE][-1] + 0.3
    np.testing.assert_array_equal(result.voltage_v, result.data["Sensor volts / V"])
    assert labels.SOC not in result.data and "recorded as 0 A" in result.warnings[0]
    assert sum("above temperature_max_c" in each for each in result.warnings) >= 1
    assert [each["kind"] for each in result.events].count("gap") == 1
    with pytest.raises(InputError, match="voltage and current"):
        listen(tmp_path, data, initial_soc=0.5)


@pytest.mark.parametrize("count", [1, 4], ids=["a thermocouple", "cells and a shunt"])
def test_a_monitor_needs_no_instrument_no_limits_and_no_bms(tmp_path, count):
    cells = [{"measures": "cell_voltage", "cell": n} for n in (1, 2)]
    data = bare([CAN, *cells, SHUNT][:count], battery={"series": 2})
    result = listen(tmp_path, {k: data[k] for k in ("battery", "sensors", "simulation")}, 5)
    assert np.diff(result.time_s[1:]) == pytest.approx(1, abs=0.25)
    assert (labels.SOC in result.data) == (count == 4) == (not result.warnings)
    assert result.voltage_v == pytest.approx(8 if count == 4 else np.nan, abs=0.4, nan_ok=True)
    write_report(tmp_path / "report.html", read_log(tmp_path / "run"))
    assert "can" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_probe_names_each_reading_and_goes_on_past_a_failed_meter(tmp_path):
    def findings(**options):
        bench = make_bench(tmp_path, bare(**options))
        return {each.text: each.is_problem for each in on_hardware(bench, partial(probe, bench))}

    found = findings()
    assert not any(found.values()) and "the meters agree with the instruments" in found
    assert any(text.startswith("can reads 2") for text in found)
    found = findings(faults=[{"device": "meter", "kind": "open_thermocouple"}])
    assert ["is open" in text for text, is_problem in found.items() if is_problem] == [True]
    assert "inside the limits" in found


def test_names_stay_text_and_pass_for_no_other_column(tmp_path):
    names = ["Ambient", "=1+1 <b>°C</b>", "Voltage", "Current (mA)", "Step Count", "nan %s"]
    channels = [CAN | {"name": name} for name in names[:2]]
    channels += [{"measures": "other", "name": name, "unit": "V"} for name in names[2:]]
    data, told = bare(channels, simulation={"initial_temperature_c": 40}), []
    telemetry = Telemetry(make_bench(tmp_path, data), True, "run", "test", told.append)
    result = perform(tmp_path, ["Discharge at 1C for 3 s"], data, subscribers=[telemetry])
    log = read_log(tmp_path / "run")
    assert log.columns.keys() == result.data.keys()
    assert log.temperature_c == pytest.approx(40, abs=0.2)
    np.testing.assert_array_equal(log.voltage_v, result.voltage_v)
    write_report(tmp_path / "report.html", log)
    assert len(Page(tmp_path / "report.html").lines("Temperature sensors")) == 2
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<b>°C" not in page and all(name in page for name in names[2:])
    assert "at most 55" in page and "s temperature</" not in page
    samples = [each for each in told if each["type"] == "samples"][-1]
    assert [*samples["sensors"]] == names == [c["name"] for c in telemetry.state()["channels"]]
    as_published = json.loads(json.dumps(telemetry.state()))
    assert [*_READERS["state"][1].validate_python(as_published)["latest"]["sensors"]] == names


def test_a_bench_that_charges_blind_says_so_and_lists_no_temperature_limit(tmp_path):
    data = bench_data(bms=None, limits=NO_TEMPERATURE | {"voltage_tolerance_v": 0.1})
    steps, bench = ["Charge at 1C for 2 s"], make_bench(tmp_path, data)
    assert (
        "charges with no temperature"
        in preview(bench, make_profile(tmp_path, steps), 0.5).lines[-2]
    )
    assert "nothing measures the battery's temp" in warnings_of(perform(tmp_path, steps, data))
    write_report(tmp_path / "report.html", read_log(tmp_path / "run"))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "temperature was not measured" in page and "Not measured" in page
    assert "cells below" in page and "\N{NO-BREAK SPACE}°C" not in page.partition("Limits<")[2]
    assert "voltages agree" not in page


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"channels": [CAN, CAN | {"name": "CAN"}]}, "two channels are named"),
        ({"channels": [CAN | {"name": "102"}, {"measures": "voltage"}]}, "two channels are named"),
        ({"channels": [CAN | {"name": "a,b"}]}, "no comma"),
        ({"channels": [CAN | {"name": "a\nb"}]}, "no comma"),
        ({"channels": [{"measures": "temperature"}]}, "what kind of sensor"),
        ({"channels": [CAN | {"type": "K);*RST"}]}, "table lacks"),
        ({"channels": [VOLTS | {"type": "K"}]}, "cannot measure a voltage"),
        ({"channels": [{"measures": "current"}]}, "shunt_ohm"),
        ({"channels": [CAN | {"shunt_ohm": 1}]}, "Remove 'shunt_ohm'"),
        ({"channels": [VOLTS | PRIMARY, VOLTS | PRIMARY | {"name": "b"}]}, "Choose one"),
        ({"channels": [{"measures": "cell_voltage", "cell": 2}]}, "from 1 to battery.series"),
        ({"channels": {"1O1": CAN}}, "is a number"),
        ({"channels": {"301": CAN}}, "refused 'CONF:TEMP TC,K,(@301)'"),
        ({"driver": "keysight-34970"}, "keysight-34970a"),
        ({"driver": "serial-lines", "meter": {"resource": "GPIB0::9::INSTR"}}, "serial port"),
        ({"faults": [{"device": "meter", "kind": "slow_scan", "value": 6}]}, "raise timeout_s"),
        ({"faults": [fault("open_thermocouple", channel=7)]}, "no channel 7"),
    ],
)
def test_a_wrong_section_is_refused_with_its_line(tmp_path, options, words):
    with pytest.raises(CellbenchError) as refused:
        perform(tmp_path, ["Rest for 1 s"], bare(**options, limits=NO_TEMPERATURE))
    assert words in str(refused.value) and refused.value.line
