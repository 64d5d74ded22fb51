import asyncio
import json
import shutil

import numpy as np
import pytest

from cellbench.bench.recording.resume import read_saved_run
from cellbench.bench.run import Run
from cellbench.errors import InputError
from cellbench.logs import read_log
from cellbench.runfolder import requests
from cellbench.session.wiring import simulate
from tests.bench.rigs import resume, stop_after
from tests.rig import bench_data, carry_out, perform, read_record

STEPS = [
    "Rest for 5 s",
    {"repeat": 2, "steps": ["Discharge at 2C for 40 s", "Charge at 1C until 0.005 Ah"]},
    "Rest for 5 s",
]
NET_AH = 2 * (0.005 - 4.4 * 40 / 3600)
ESTIMATORS = {"estimators": ["ekf", "coulomb"], "initial_soc": 0.8}


def assert_whole(result):
    assert result.outcome.exit_code == 0
    assert result.description["outcome"]["status"] == "done"
    assert np.all(np.diff(result.time_s) >= 0)
    assert np.all(np.diff(result.step) >= 0) and result.step[-1] == 6
    assert result.data["Net Capacity / Ah"][-1] == pytest.approx(NET_AH, abs=6e-4)
    assert result.simulator.battery.soc == pytest.approx(0.6 + NET_AH / 2.2, abs=4e-4)
    assert result.data["SoC coulomb / 1"][-1] == pytest.approx(0.8 + NET_AH / 2.2, abs=4e-4)


@pytest.mark.parametrize("seconds", [5, 25, 52, 70])
def test_a_stopped_run_goes_on_where_it_was(tmp_path, seconds):
    before = perform(tmp_path, STEPS, meanwhile=stop_after(seconds), **ESTIMATORS)
    written = (tmp_path / "run" / "data.bdf.csv").read_bytes()
    result = resume(tmp_path / "run")
    assert_whole(result)
    assert (tmp_path / "run" / "data.bdf.csv").read_bytes().startswith(written)
    joint = len(before.time_s)
    assert result.step[joint] == before.step[-1]
    assert result.data["SoC / 1"][joint] == pytest.approx(before.data["SoC / 1"][-1], abs=0.005)
    assert [e["step"] for e in result.events if e["kind"] == "step"] == [1, 2, 3, 4, 5, 6]
    assert sum(e["kind"] == "gap" for e in result.events) == 1
    assert len(result.description["resumed"]) == 1


def test_a_killed_run_opens_and_resumes(tmp_path):
    killed = tmp_path / "killed"

    async def copy_the_folder(simulator, run):
        await asyncio.sleep(45)
        shutil.copytree(run.folder, killed)
        run.stop()

    perform(tmp_path, STEPS, meanwhile=copy_the_folder, **ESTIMATORS)
    rows = len(read_record(killed).time_s)
    for name, half_a_line in (("data.bdf.csv", "31.1,3.6"), ("events.jsonl", '{"time')):
        with (killed / name).open("a") as file:
            file.write(half_a_line)
    assert len(read_log(killed).time_s) == rows
    assert_whole(resume(killed))


@pytest.mark.parametrize("model", ["samsung-icr18650-22f", None])
@pytest.mark.long
def test_a_battery_that_has_changed_is_refused(tmp_path, model):
    steps = ["Discharge at 2C for 5 minutes", "Rest for 5 s"]
    data = bench_data(battery={"model": model}, simulation={"initial_soc": 1})
    perform(tmp_path, steps, data, stop_after(295 if model else 302))
    files = {path: path.read_bytes() for path in (tmp_path / "run").iterdir()}
    with pytest.raises(InputError, match="voltage is 4.1" if model else "BMS now says"):
        resume(tmp_path / "run", same_battery=False)
    assert {path: path.read_bytes() for path in (tmp_path / "run").iterdir()} == files
    result = resume(tmp_path / "run", same_battery=False, trust_battery=True)
    assert result.outcome.exit_code == 0


@pytest.mark.parametrize("model", ["samsung-icr18650-22f", None])
@pytest.mark.long
def test_a_battery_that_has_only_relaxed_is_accepted(tmp_path, model):
    data = bench_data(battery={"model": model})
    before = perform(tmp_path, ["Discharge at 2C for 200 s"], data, stop_after(195))
    earlier = read_saved_run(tmp_path / "run")
    rested = earlier.description.bench_file["content"]["simulation"]
    rested["initial_soc"] = before.simulator.battery.soc
    bench = earlier.bench()
    assert carry_out(Run.resuming(earlier, bench), simulate(bench)).outcome.exit_code == 0


def test_what_cannot_be_resumed_is_explained(tmp_path):
    with pytest.raises(InputError, match="not a run's folder"):
        read_saved_run(tmp_path)
    perform(tmp_path, ["Rest for 1 s"])
    with pytest.raises(InputError, match="complete"):
        read_saved_run(tmp_path / "run")
    run_file = tmp_path / "run" / "run.json"
    run_file.write_text(json.dumps(json.loads(run_file.read_text()) | {"outcome": None}))
    for name in ("state.json", "state.backup.json"):
        (tmp_path / "run" / name).write_text("")
    with pytest.raises(InputError, match=r"state\.json"):
        read_saved_run(tmp_path / "run")


def test_a_pause_switches_off_and_stops_the_steps_clock(tmp_path):
    async def pause_a_while(simulator, run):
        await asyncio.sleep(25)
        run.set_paused(True)
        await asyncio.sleep(0.3)
        assert not simulator.instruments["load"].is_on
        await asyncio.sleep(60)
        run.set_paused(False)

    result = perform(tmp_path, STEPS, meanwhile=pause_a_while, **ESTIMATORS)
    assert_whole(result)
    assert np.diff(result.time_s).max() < 0.11
    assert np.sum(result.step == 2) == pytest.approx(1003, abs=5)
    assert {"pause", "continue"} <= {event["kind"] for event in result.events}


def test_the_limits_still_apply_during_a_pause(tmp_path):
    async def pause_then_fault(simulator, run):
        await asyncio.sleep(15)
        run.set_paused(True)
        await asyncio.sleep(5)
        simulator.bms.flags = ("isolation",)

    assert perform(tmp_path, STEPS, meanwhile=pause_then_fault).outcome.exit_code == 3


def test_a_request_that_no_run_takes_is_withdrawn(tmp_path, monkeypatch):
    perform(tmp_path, ["Rest for 1 s"])
    monkeypatch.setattr(requests, "_WAIT_S", 0)
    with pytest.raises(InputError, match="no test is running"):
        requests.ask(tmp_path / "run", "stop")
    assert requests.take(tmp_path / "run") == []
