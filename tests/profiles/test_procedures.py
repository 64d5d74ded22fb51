"""Blocks over a list, and the built-in procedures, judged by the simulator's true cell."""

import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import cellbench
from cellbench.cli.app import app
from cellbench.errors import InputError
from cellbench.models import load_model
from cellbench.profiles import load_profile
from cellbench.profiles.language.conditions import parse_condition
from cellbench.profiles.loading.lists import read_cases
from tests.rig import SOURCE, bench_data, perform, read_table, write_json

CELL = "panasonic-18650pf"
CHAMBER = {"driver": "espec", "min_c": -20, "max_c": 45}
CHANNELS = {101: {"measures": "temperature", "type": "K"}, 102: {"measures": "voltage"}}


def bare_cell(**simulation):
    data = bench_data(
        bms=None,
        battery={"capacity_ah": 2.9, "model": None, "full_v": 4.18, "empty_v": 2.8},
        limits={"cell_min_v": 2.5, "charge_max_a": 3, "discharge_max_a": 6},
        chamber=CHAMBER,
        simulation={"model": CELL, "instrument_models": {"load": "DL3021"}, "initial_soc": 1}
        | simulation,
    )
    return data | {"sensors": [{"driver": "keysight-34970a", "channels": CHANNELS}]}


def run(tmp_path, profile, data, **parameters):
    bench = write_json(tmp_path / "bench.yaml", data)
    outcome = cellbench.run(profile, bench=bench, out=tmp_path / "run", parameters=parameters)
    assert outcome.exit_code == 0, outcome.reason
    return outcome


def command(*words):
    result = CliRunner().invoke(app, list(map(str, words)))
    assert result.exit_code == 0, result.exception
    return result.output


@pytest.mark.parametrize(
    "text", ["25,10,-10", "25, 10, -10", "25 10 -10", "[25, 10, -10]", "25 °C; 10C; -10.0 degC"]
)
def test_a_list_may_be_written_in_several_ways(text):
    cases = read_cases("t", text, "degC")
    assert [(each.number, each.suffix) for each in cases] == [
        (25, "_t_25"),
        (10, "_t_10"),
        (-10, "_t_-10"),
    ]


@pytest.mark.parametrize("text", ["0,5C,1C", "0,5, 1", "0,5;1", "", "1C,,2C", "1," * 50 + "1"])
def test_a_decimal_comma_or_a_gap_is_refused(text):
    with pytest.raises(InputError):
        read_cases("rate", text, "C")


@given(st.text("0123456789.,;-+/% CAdeg°e", max_size=20))
def test_any_value_gives_a_name_that_an_expectation_can_use(text):
    try:
        cases = read_cases("x", text, "C")
    except InputError:
        return
    for case in (each for each in cases if each.number is not None):
        assert parse_condition(f"a{case.suffix}.capacity > 1 Ah").subject.name == f"a{case.suffix}"


def test_a_mistake_in_a_list_names_the_value():
    with pytest.raises(InputError, match="Soak at warm"):
        load_profile("hppc-temperatures", {"temperatures": "25, warm"})


def test_results_say_which_value_and_the_report_plots_them(tmp_path):
    block = {"for": "rate", "in": "$rates", "unit": "C"}
    profile = {
        "parameters": {"rates": [1]},
        "steps": [block | {"steps": ["Discharge at $rate for 72 s, as out"]}],
        "expect": ["out_rate_0p5c.capacity < 60% of out_rate_1c.capacity", "out.duration > 71 s"],
    }
    data = bench_data(SOURCE, battery={"model": None})
    results = run(
        tmp_path, write_json(tmp_path / "p.yaml", profile), data, rates=[0.5, 1.0]
    ).results
    assert results["out_rate_0p5c.capacity"] == pytest.approx(0.022, rel=0.02)
    assert results["out_rate_1c.capacity"] == results["out.capacity"]
    command("report", tmp_path / "run", "-o", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "out, by rate" in page and "Charge against rate" in page


@pytest.mark.parametrize("soaks", [True, False])
def test_a_charge_can_be_left_out_in_the_cold(tmp_path, soaks):
    data = bench_data(SOURCE, chamber=CHAMBER, simulation={"ambient_c": 0.5})
    steps = ["Soak at 0 degC"] * soaks + ["Charge at 1C for 5 s, unless too cold", "Rest for 1 s"]
    result = perform(tmp_path, steps, data)
    assert result.outcome.exit_code == 0 and np.max(result.current_a) < 0.1
    assert any(event.get("topic") == "cold" for event in result.events)


@pytest.mark.parametrize("has_bms", [True, False])
def test_the_dc_resistance_is_the_true_cell_s(tmp_path, has_bms):
    data = bare_cell()
    if has_bms:
        del data["sensors"]
        data["bms"] = {}
    found_ohm = run(tmp_path, "dc-resistance", data, rest="5 s").results["dc.resistance"]
    truth = read_table(tmp_path / "run" / "truth.csv")
    assert np.min(truth["Current / A"]) == pytest.approx(-2.9, rel=0.01)
    time_s = np.arange(-1, 11.005, 0.01)
    current_a = np.select([time_s <= 1e-6, time_s <= 10 + 1e-6], [0, -0.58], -2.9)
    log = tmp_path / "ideal.csv"
    rows = (f"{t + 1:.2f},4.1,{a},25" for t, a in zip(time_s, current_a, strict=True))
    log.write_text("\n".join(["Test Time / s,Voltage / V,Current / A,Temperature / degC", *rows]))
    model, soc = load_model(CELL).scaled(2.9), truth["SoC / 1"][0]
    voltage_v = cellbench.predict(cellbench.read_log(log), model, initial_soc=soc)
    true_ohm = (voltage_v[current_a == -0.58][-1] - voltage_v[-1]) / (2.9 - 0.58)
    assert found_ohm == pytest.approx(true_ohm, rel=0.02)


@pytest.mark.parametrize("rest_s", [5, 5.5])
def test_a_load_that_repeats_its_readings_gives_no_trusted_dc_resistance(tmp_path, rest_s):
    bench = write_json(tmp_path / "b.yaml", bare_cell(instrument_models={"load": "DL3031A-2017"}))
    parameters = {"rest": f"{rest_s} s"}
    outcome = cellbench.run("dc-resistance", bench=bench, out=tmp_path / "r", parameters=parameters)
    assert outcome.status == "done" and outcome.exit_code != 0


def table_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.long
def test_hppc_reads_the_two_level_pulses(tmp_path):
    short = {"levels": 1, "first_spacing": "4%", "spacing": "9%", "rest": "3 min", "rate": "1C"}
    short["charge_pulse"] = "C/2"
    data = bench_data(
        SOURCE, battery={"model": None, "full_v": 4.18}, simulation={"initial_soc": 1}
    )
    run(tmp_path, "hppc-iso", data, **short)
    command("hppc", tmp_path / "run", "--at", "18", "--at", "120", "-o", tmp_path / "out.csv")
    (row,) = table_of(tmp_path / "out.csv")
    at_18, at_120 = (float(row[f"Discharge Resistance At {s} s / ohm"]) for s in (18, 120))
    assert 0.04 < at_18 < at_120 < 0.15
    assert float(row["Charge Resistance / ohm"]) == pytest.approx(at_18, rel=0.25)


@pytest.mark.long
def test_a_bare_cell_s_hppc_at_three_temperatures_gives_its_dependence(tmp_path):
    data = bare_cell(chamber={"rate_c_per_min": 600})
    data["sensors"][0]["period_s"] = 3
    short = {"soak": "1 min", "rest": "100 s", "levels": 1, "spacing": "6%", "first_spacing": "5%"}
    fast = {"rate": "2C", "charge_rate": "1C", "charge_pulse": "C/4"}
    run(tmp_path, "hppc-temperatures", data, temperatures=[25, 0, -20], **short, **fast)
    command("hppc", tmp_path / "run", "-o", tmp_path / "out.csv")
    rows = table_of(tmp_path / "out.csv")
    command("fit", tmp_path / "run", "-o", tmp_path / "cell.json")
    fitted, true = load_model(str(tmp_path / "cell.json")), load_model(CELL).scaled(2.9)

    def pulse_ohm(model, soc, temperature_c):
        circuit = model.circuit(soc, temperature_c, -5.8)
        return circuit.r0_ohm - sum(ohm * np.expm1(-10 / tau_s) for ohm, tau_s in circuit.pairs)

    assert len({row["Sweep / 1"] for row in rows}) == 3
    ohms = [float(row["Discharge Resistance / ohm"]) for row in rows]
    assert ohms == sorted(ohms) and ohms[-1] > 1.3 * ohms[0]
    for row in rows:
        at = float(row["SoC / 1"]), float(row["Temperature / degC"])
        assert pulse_ohm(fitted, *at) == pytest.approx(pulse_ohm(true, *at), rel=0.1)
