"""What an interruption does to results, expectations and repeats."""

import json

import pytest

import cellbench
from cellbench.bench.run import Run
from cellbench.cli.run import summary
from cellbench.logs import read_log
from cellbench.profiles import load_profile
from cellbench.reports.run import write_report
from cellbench.session.wiring import simulate
from rigs.hiccups import HICCUPS, cycle
from tests.bench.rigs import resume, stop_after
from tests.rig import bench_data, carry_out, make_bench, write_json

PULSES = [{"repeat": 3, "steps": ["Discharge at 1C for 10 s, as d", "Rest for 5 s, as r"]}]


def stalling(*times_s, within_s=60, seconds=3):
    stall = {"device": "computer", "kind": "stall", "value": seconds, "after": "power_on"}
    faults = [stall | {"at_s": each} for each in times_s]
    return bench_data(limits={"ride_through_s": within_s}, simulation={"faults": faults})


def judge(folder, data, steps, expect=(), meanwhile=None):
    bench = make_bench(folder, data)
    profile = load_profile(write_json(folder / "p.yaml", {"steps": steps, "expect": [*expect]}))
    return carry_out(Run(bench, profile, folder / "run"), simulate(bench), meanwhile)


def passed(result):
    return [each.passed for each in result.outcome.verdicts]


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_step_that_was_cut_off_with_power_on_is_not_judged_after_resume(tmp_path, is_killed):
    steps = ["Rest for 1 s, as r", "Discharge at 1C for 25 s, as d"]
    expect = ["d.capacity < 20 mAh", "r.voltage > 3 V"]
    assert (
        judge(tmp_path, stalling(20, within_s=0, seconds=20), steps, expect).outcome.code == "stall"
    )
    if is_killed:
        description = json.loads((tmp_path / "run/run.json").read_text())
        write_json(tmp_path / "run/run.json", description | {"outcome": None})
    result = resume(tmp_path / "run", trust_battery=True)
    assert (result.outcome.status, result.outcome.exit_code) == ("done", 1)
    assert passed(result) == [None, True] and result.outcome.interrupted == ["d", "test"]
    stored = result.description["outcome"]["expectations"]
    assert [(each["passed"], each["judged"]) for each in stored] == [(False, False), (True, True)]
    assert "not judged  d.capacity < 20 mAh" in summary(result.outcome)

    write_report(tmp_path / "report.html", read_log(tmp_path / "run"))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "1 of 2 expectations could not be judged" in page and "d (interrupted)" in page
    assert ">FAIL<" not in page and "r (interrupted)" not in page


def test_a_step_that_was_stopped_is_marked_and_still_judged(tmp_path):
    steps = ["Discharge at 1C for 25 s, as d"]
    judge(tmp_path, stalling(), steps, ["d.capacity < 20 mAh"], stop_after(10))
    result = resume(tmp_path / "run")
    assert passed(result) == [True] and "d" in result.outcome.interrupted


def test_the_repetitions_that_were_not_interrupted_can_still_fail(tmp_path):
    expectations = {
        "d.capacity > 5 mAh": None,
        "d.capacity < 5 mAh": False,
        "first d.capacity > 5 mAh": True,
        "last d.capacity > 5 mAh": True,
        "last d.capacity > 90 % of first d.capacity": True,
        "r.voltage > 3 V": True,
        "test.capacity > 1 mAh": None,
    }
    result = judge(tmp_path, stalling(18), PULSES, expectations)
    assert passed(result) == list(expectations.values())
    assert [e.get("interrupted") for e in result.events if e.get("name") == "d"] == [
        None,
        True,
        None,
    ]
    assert result.outcome.interrupted == ["test"]


@pytest.mark.parametrize(("stalls_s", "passes"), [([3], 4), ([3, 18], 4)])
def test_an_interrupted_result_does_not_end_a_repeat(tmp_path, stalls_s, passes):
    steps = [PULSES[0] | {"repeat": 4, "until": "d.capacity < 5 mAh"}]
    result = judge(tmp_path, stalling(*stalls_s), steps)
    assert sum(each.get("name") == "d" for each in result.events) == passes


def test_a_scripts_step_goes_on_and_says_that_it_was_interrupted(tmp_path):
    bench = write_json(tmp_path / "bench.yaml", stalling(3))
    with cellbench.open_bench(bench, out=tmp_path / "run") as opened:
        first, second = (opened.step("Discharge at 1C for 10 s") for _ in range(2))
    assert first.interrupted and not second.interrupted
    assert first.duration_s == pytest.approx(10) and first.resistance_ohm is None


def test_a_scripts_trip_names_the_setting_that_would_have_avoided_it(tmp_path):
    bench = write_json(tmp_path / "bench.yaml", stalling(3, within_s=0))
    with (
        cellbench.open_bench(bench, out=tmp_path / "run") as opened,
        pytest.raises(cellbench.CellbenchError, match="ride_through_s"),
    ):
        opened.step("Discharge at 1C for 10 s")


@pytest.mark.long
def test_cycling_through_every_kind_of_hiccup_measures_the_same_capacities(tmp_path, monkeypatch):
    monkeypatch.setattr("cellbench.bench.ride_through.RESTARTS_PER_HOUR", len(HICCUPS))
    steps = [
        "Charge at 2 A until 4.15 V, as in",
        "Rest for 2 min",
        "Discharge at 1C until 3.6 V, as out",
    ]
    calm = cycle(tmp_path / "calm", steps, 1)
    rough = cycle(tmp_path / "rough", steps, 1, calm.outcome.duration_s / (len(HICCUPS) + 0.5))
    assert rough.outcome.status == "done" and rough.outcome.interrupted == ["in", "out", "test"]
    assert rough.capacities_ah == pytest.approx(calm.capacities_ah, rel=0.005)


def test_a_resistance_that_an_interruption_cost_is_not_judged(tmp_path):
    steps = ["Rest for 2 s", *PULSES]
    result = judge(tmp_path, stalling(4), steps, ["d.resistance < 1 Ohm", "d.resistance < 1 mOhm"])
    assert passed(result) == [None, False]
