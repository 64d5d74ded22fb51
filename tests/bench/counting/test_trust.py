"""Results that mean what they say, or else are not judged."""

import asyncio
import json
from functools import partial

import pytest

import cellbench
from cellbench.bench.probe import probe
from cellbench.cli.run import summary
from cellbench.logs import read_log
from cellbench.session.wiring import on_hardware
from rigs.simulated import NO_TEMPERATURE
from rigs.totals import bench, measure, report_of, said, scaled, with_shunt
from tests.bench.rigs import resume
from tests.rig import bench_data, make_bench, write_json

PULSES = [
    "Rest for 2 s",
    "Discharge at 1C for 10 s, as d",
    "Rest for 40 s",
    "Charge at 0.75C for 10 s, as c",
]
EXPECT = ["d.capacity > 0 Ah", "d.resistance < 1 Ohm", "d.duration > 0 s"]


def passed(result):
    return [each.passed for each in result.outcome.verdicts]


def leads(ohm, is_source=False, **simulation):
    instruments = {
        "load": {"driver": "rigol-dl3000", "lead_resistance_ohm": ohm},
        "supply": {"driver": "rigol-dp800", "diode_drop_v": 0.4, "lead_resistance_ohm": ohm},
    }
    if is_source:
        instruments = {"source": {"driver": "ea-psb", "lead_resistance_ohm": ohm}}
    return bench_data(instruments, bms=None, limits=NO_TEMPERATURE, simulation=simulation)


@pytest.mark.parametrize(
    ("data", "step", "verdicts"),
    [
        (bench(), "1C for 10 s", [True, True, True]),
        (bench(voltage_resolution_v=0.05), "1C for 10 s", [True, None, True]),
        (bench(), "C/10 for 10 s", [True, None, True]),
        (bench(bms={"filter_s": 2}), "1C for 3 s", [True, None, True]),
        (bench(), "1C for 0.3 s", [None, True, True]),
        (bench(faults=[scaled("bms", 1.08)]), "1C for 10 s", [None, None, True]),
        (
            with_shunt(bench(bms=None, faults=[scaled("meter", 1.08)])),
            "1C for 10 s",
            [None, None, True],
        ),
    ],
    ids=["sound", "coarse voltage", "small pulse", "filter", "brief", "wrong BMS", "wrong shunt"],
)
def test_only_what_the_sensors_can_vouch_for_is_judged(tmp_path, data, step, verdicts):
    result = measure(tmp_path, data, ["Rest for 2 s", f"Discharge at {step}, as d"], expect=EXPECT)
    assert passed(result) == verdicts
    is_sound = all(verdicts)
    assert result.outcome.exit_code == (not is_sound)
    assert ("Not trusted: d." in summary(result.outcome)) != is_sound
    assert ("(not trusted)" in report_of(tmp_path)) != is_sound


@pytest.mark.long
def test_a_current_that_only_a_coarse_instrument_measures_is_not_judged(tmp_path):
    steps = ["Discharge at 2.2 Ohm for 5 s", "Discharge at 0.14 A for 5 s, as set", "Rest for 1 s"]
    steps += ["Hold at 3.862 V for 20 s, as d"]
    result = measure(
        tmp_path, bench("ea", bms=None), steps, expect=[EXPECT[0], "set.capacity > 0 Ah"]
    )
    assert passed(result) == [None, True]


def test_the_dbc_tells_of_a_coarse_current_before_any_reading_does(tmp_path):
    reference = tmp_path / "pack.dbc"
    reference.write_text(
        'VERSION ""\nBO_ 256 Pack: 8 BMS\n'
        ' SG_ Volts : 0|16@1+ (0.1,0) [0|6553.5] "V" Bench\n'
        ' SG_ Amps : 16|16@1- (0.1,0) [-3276.8|3276.7] "A" Bench\n'
    )
    signals = {"voltage": "Pack.Volts", "current": {"signal": "Pack.Amps", "positive": "charge"}}
    data = bench(bms={"dbc": "pack.dbc", "signals": signals})
    expect = [EXPECT[0], "d.voltage > 3 V"]
    result = measure(tmp_path, data, ["Discharge at 0.14 A for 5 s, as d"], expect=expect)
    assert passed(result) == [True, None] and result.outcome.counted_by == {"instruments": 1}
    assert result.outcome.results["d.capacity"] == pytest.approx(0.7 / 3600, rel=0.002)


@pytest.mark.parametrize(
    ("count", "status", "passes"), [({"repeat": 4}, "done", 4), ({}, "tripped", 3)]
)
def test_an_untrusted_result_ends_no_repeat(tmp_path, count, status, passes):
    steps = ["Discharge at 1C for 3 s, as d", "Rest for 3 s"]
    block = count | {"until": "d.resistance < 1 Ohm", "steps": steps}
    result = measure(tmp_path, bench(voltage_resolution_v=0.05), [block])
    assert (result.outcome.status, len(said(result, "d: capacity"))) == (status, passes)
    assert said(result, "does not count (the voltage is measured too coarsely)")
    if status == "tripped":
        assert len(said(resume(tmp_path / "run"), "d: capacity")) == 2 * passes


@pytest.mark.long
def test_a_repeat_does_not_end_against_an_interrupted_first_result(tmp_path):
    stall = {"device": "computer", "kind": "stall", "value": 3, "after": "power_on", "at_s": 1}
    data = bench(faults=[stall], limits={"ride_through_s": 60})
    for until in (
        "d.capacity > 150 % of first d.capacity",
        "last 3 of d.capacity agree within 500 %",
    ):
        (folder := tmp_path / until[:4]).mkdir()
        block = {"repeat": 5, "until": until, "steps": ["Discharge at 1C for 5 s, as d"]}
        result = measure(folder, data, [block])
        assert len(said(result, "capacity ")) - len(said(result, "met after")) == (
            5 if "first" in until else 4
        )


def test_the_step_after_a_rest_may_have_run_when_the_computer_died(tmp_path):
    steps = ["Rest for 5 s, as r", "Discharge at 1C for 5 s, as d"]
    expect = [EXPECT[0], "r.voltage > 3 V"]

    async def stop_late_in_the_rest(simulator, run):
        await asyncio.sleep(3)
        await asyncio.sleep(4.8 - run._devices.clock())
        run.stop()

    measure(tmp_path, bench(), steps, stop_late_in_the_rest, expect=expect)
    description = json.loads((tmp_path / "run/run.json").read_text())
    write_json(tmp_path / "run/run.json", description | {"outcome": None})
    assert passed(resume(tmp_path / "run")) == [None, True]


def test_a_script_is_told_which_results_are_not_trusted(tmp_path):
    path = write_json(tmp_path / "bench.yaml", bench(voltage_resolution_v=0.05))
    with cellbench.open_bench(path, out=tmp_path / "run") as opened:
        assert opened.step("Discharge at 1C for 3 s").untrusted == ("resistance",)


@pytest.mark.parametrize("end", ["until C/2", "until 8 mAh", "for 15 s"])
@pytest.mark.parametrize("layout", ["ea", "rigol"])
@pytest.mark.long
def test_a_step_that_tapers_has_no_resistance(tmp_path, end, layout):
    result = measure(tmp_path, bench(layout), [f"Charge at 1C limited to 3.93 V {end}, as c"])
    assert "c.capacity" in result.outcome.results and "c.resistance" not in result.outcome.results


def test_a_long_step_keeps_a_resistance_that_no_report_shows(tmp_path):
    result = measure(tmp_path, bench(), ["Discharge at 1C for 70 s, as d"], period="10 s")
    assert result.outcome.results["d.resistance"] > 0.045
    page = report_of(tmp_path)
    assert ">Resistance<" not in page and "mOhm" not in page


@pytest.mark.parametrize("is_source", [False, True])
def test_declared_leads_are_subtracted(tmp_path, is_source):
    result = measure(tmp_path, leads(0.03, is_source), PULSES)
    for name in "dc":
        assert result.outcome.results[f"{name}.resistance"] == pytest.approx(0.045, abs=0.002)
    assert result.counters[-1, 2:] == pytest.approx(result.truth()[2:], rel=0.015)
    assert not result.outcome.untrusted


def test_overstated_leads_are_given_up_so_that_the_limits_hold(tmp_path):
    data = leads(0.2, is_source=True, lead_resistance_ohm=0.01, initial_soc=0.9)
    result = measure(tmp_path, data, ["Rest for 1 s", "Charge at 1C until 4.2 V, as c"])
    assert said(result, "no longer subtracted") and "c.voltage" in result.outcome.untrusted
    assert read_log(tmp_path / "run").voltage_v[-1] == pytest.approx(4.2, abs=0.01)
    assert max(cellbench.read_log(tmp_path / "run/truth.csv").voltage_v) < 4.2


@pytest.mark.long
def test_a_limit_on_the_current_in_a_rest_needs_a_sensor_that_sees_it(tmp_path):
    drain = {"device": "battery", "kind": "outside_current", "value": -0.08}
    data = bench(bms=None, faults=[drain], limits={"rest_current_max_a": 0.05})
    result = measure(tmp_path, data, ["Rest for 20 s"])
    page = report_of(tmp_path)
    assert (
        said(result, "cannot trip")
        and "the current in a rest" in page
        and "A in a rest" not in page
    )
    (tmp_path := tmp_path / "shunt").mkdir()
    assert (
        measure(tmp_path, with_shunt(data), ["Rest for 20 s"]).outcome.code == "rest_current_max_a"
    )


@pytest.mark.parametrize(("role", "amps"), [("load", -2.2), ("supply", 1), ("source", -2.2)])
def test_a_probe_with_no_bms_gives_the_current_of_an_output_that_was_left_on(tmp_path, role, amps):
    left_on = {"device": role, "kind": "panel_on", "value": amps}
    setup = make_bench(tmp_path, bench("ea" if role == "source" else "rigol", [left_on], bms=None))
    findings = on_hardware(setup, partial(probe, setup))
    assert [each[1:] for each in findings if each.subject == "battery"] == [
        (f"carries {amps:+.3f} A: the {role} is ON", True)
    ]
