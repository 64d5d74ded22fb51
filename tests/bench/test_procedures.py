"""What a profile asks of the record and of the exit code."""

import asyncio
import json
import shutil

import numpy as np
import pytest

from cellbench.bench.recording.resume import read_saved_run
from cellbench.bench.run import Run
from cellbench.session.wiring import simulate
from tests.rig import SOURCE, bench_data, carry_out, perform, read_table, write_json


def test_a_period_drops_rows_and_keeps_the_edges_and_the_totals(tmp_path):
    steps = ["Discharge at 1 A for 36 s (10 s period)", "Rest for 2 s"]
    result = perform(tmp_path, steps, bench_data(SOURCE))
    first = result.time_s[result.step == 1]
    assert np.diff(first[first > 5]) == pytest.approx([10, 10, 6], abs=0.15)
    assert np.diff(result.time_s[result.step == 2]) == pytest.approx(0.1, abs=0.01)
    assert result.data["Net Capacity / Ah"][-1] == pytest.approx(-0.01, rel=0.01)


def test_a_kill_during_a_long_period_loses_no_charge(tmp_path):
    async def copy_as_a_kill_would_leave_it(simulator, run):
        await asyncio.sleep(100)
        shutil.copytree(run.folder, tmp_path / "killed")
        run.stop()

    steps = ["Discharge at 2 A for 180 s (1 hour period)"]
    perform(tmp_path, steps, bench_data(SOURCE), copy_as_a_kill_would_leave_it)
    earlier = read_saved_run(tmp_path / "killed")
    simulator = simulate(earlier.bench())
    simulator.restore(earlier.checkpoint.simulator)
    result = carry_out(Run.resuming(earlier, earlier.bench()), simulator)
    assert result.data["Net Capacity / Ah"][-1] == pytest.approx(-0.1, rel=0.01)
    assert (np.diff(result.time_s) > 0).all()


@pytest.mark.long
def test_a_failed_expectation_gives_exit_1_and_a_table(tmp_path, cli):
    profile = {
        "parameters": {"most": "1 Ohm"},
        "steps": ["Rest for 1 s", "Discharge at 1C for 10 s, as pulse"],
        "expect": ["pulse.resistance < $most", "test.temperature_rise < 5 degC"],
    }
    path = write_json(tmp_path / "p.yaml", profile)
    done = cli("run", path, "--set", "most=30 mOhm", "--out", "run")
    assert done.returncode == 1
    assert "FAIL  pulse.resistance < 30 mOhm" in done.stdout
    assert "pass  test.temperature_rise" in done.stdout
    outcome = json.loads((tmp_path / "run" / "run.json").read_text())["outcome"]
    assert [each["passed"] for each in outcome["expectations"]] == [False, True]
    assert outcome["results"]["pulse.resistance"] == pytest.approx(0.045, abs=0.005)
    cli("report", "run", "-o", "report.html")
    assert "1 of 2 expectations failed" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.long
def test_reflex_charge_changes_over_on_the_live_estimate(tmp_path):
    data = bench_data(SOURCE, simulation={"initial_soc": 0.85})
    steps = [{"include": "reflex", "with": {"last_rate": "C/2"}}]
    result = perform(tmp_path, steps, data, initial_soc=0.1)
    truth = read_table(tmp_path / "run" / "truth.csv")
    last_reflex = np.flatnonzero(truth["Current / A"] < -1)[-1]
    assert truth["SoC / 1"][last_reflex] == pytest.approx(0.9, abs=0.015)
    assert truth["SoC / 1"][-1] > 0.92 and result.outcome.exit_code == 0


@pytest.mark.long
def test_a_built_in_is_listed_copied_and_checked(tmp_path, cli):
    assert "cycle-life" in cli("profiles").stdout
    assert cli("profiles", "hppc-ev", "-o", "mine.yaml").returncode == 0
    done = cli("check", "mine.yaml", "--set", "pulse=1C")
    assert "for 30 seconds, limited to empty, as discharge_pulse  (2.2 A)" in done.stdout
    assert "as charge_pulse  (1.65 A)" in done.stdout
    assert "Duration  about 12:" in done.stdout
