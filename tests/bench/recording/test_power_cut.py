"""What a run folder can look like after a power cut, a move or a corrected clock."""

import asyncio
import io
import json
import shutil
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cellbench
from cellbench.bench.recording.resume import read_saved_run
from cellbench.bench.run import Run
from cellbench.dbc.mapping.build import REFERENCE_DBC, reference_signals
from cellbench.errors import InputError
from cellbench.logs import read_log
from cellbench.runfolder import tail
from cellbench.runfolder.uptime import uptime
from cellbench.session.wiring import simulate
from cellbench.yamlfile import read_yaml
from tests.bench.rigs import resume, stop_after
from tests.rig import bench_data, carry_out, perform, read_record, write_json

ESTIMATORS = {"estimators": ["coulomb", "ekf"], "initial_soc": 0.6}
DAMAGE = {
    "empty": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "zeros": lambda data: bytes(len(data)),
}


def cut_power(tmp_path, steps, at_s, data=None, before=None):
    """Return the folder as it was at that moment."""
    folder = tmp_path / "cut"

    async def meanwhile(simulator, run):
        beside = asyncio.create_task(before(run)) if before else None
        await asyncio.sleep(at_s)
        shutil.copytree(run.folder, folder)
        run.stop()
        if beside:
            await beside

    perform(tmp_path, steps, data, meanwhile, **ESTIMATORS)
    return folder


def edit_json(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


def assert_counted_once(result, capacity_ah):
    assert result.outcome.status == "done"
    assert np.all(np.diff(result.time_s) >= 0) and np.all(np.diff(result.step) >= 0)
    assert result.outcome.results["d.capacity"] == pytest.approx(capacity_ah, abs=4e-4)
    assert result.data["Net Capacity / Ah"][-1] == pytest.approx(-capacity_ah, abs=4e-4)
    for soc in result.simulator.battery.soc, result.data["SoC / 1"][-1]:
        assert soc == pytest.approx(0.6 - capacity_ah / 2.2, abs=4e-4)


@pytest.mark.parametrize("damage", [*DAMAGE, "missing"])
@pytest.mark.parametrize(
    "step",
    [
        "Discharge at 2 A for 270 s",
        "Discharge at 2 A until 0.15 Ah (20 seconds period)",
    ],
    ids=["timed", "counted"],
)
@pytest.mark.long
def test_the_backup_is_brought_up_to_the_record(tmp_path, damage, step):
    folder = cut_power(tmp_path, [f"{step}, as d"], 220)
    state = folder / "state.json"
    if damage in DAMAGE:
        state.write_bytes(DAMAGE[damage](state.read_bytes()))
    else:
        state.unlink()
    saved = read_saved_run(folder)
    assert saved.last_row["Test Time / s"] > saved.checkpoint.time_s + 100
    assert_counted_once(resume(folder), 0.15)


@pytest.mark.long
def test_a_pause_after_the_backup_is_not_counted_as_the_steps_time(tmp_path):
    async def pause(run):
        await asyncio.sleep(100)
        run.set_paused(True)

    steps = ["Discharge at 2 A for 180 s, as d"]
    folder = cut_power(tmp_path, steps, 220, before=pause)
    (folder / "state.json").write_text("")
    assert_counted_once(resume(folder), 0.1)


def test_the_backup_follows_each_change_of_step(tmp_path):
    steps = ["Rest for 70 s", "Discharge at 2 A for 180 s, as d"]
    folder = cut_power(tmp_path, steps, 190)
    (folder / "state.json").write_text("")
    result = resume(folder)
    assert_counted_once(result, 0.1)
    assert result.step[-1] == 2


def test_a_checkpoint_from_an_earlier_step_keeps_that_steps_result_and_the_counts(tmp_path):
    async def keep_one(run):
        await asyncio.sleep(40)
        shutil.copy(run.folder / "state.json", tmp_path)

    steps = ["Discharge at 2 A for 54 s, as d", "Charge at 1 A for 60 s"]
    folder = cut_power(tmp_path, steps, 100, before=keep_one)
    for name in ("state.json", "state.backup.json"):
        shutil.copy(tmp_path / "state.json", folder / name)
    result = resume(folder)
    assert result.outcome.results["d.capacity"] == pytest.approx(0.03, abs=4e-4)
    assert np.all(np.diff(result.step) >= 0) and result.step[-1] == 4
    assert any("begins again" in event["message"] for event in result.events)


@pytest.mark.parametrize("lost", ["tail", "zeros at the end", "a hole"])
@pytest.mark.long
def test_rows_that_never_reached_the_disk_cost_no_charge(tmp_path, lost):
    folder = cut_power(tmp_path, ["Discharge at 2 A for 180 s, as d"], 100)
    for name in ("data.bdf.csv", "events.jsonl"):
        data = (folder / name).read_bytes()
        cut = len(data) * 9 // 10
        rest = {
            "tail": b"",
            "zeros at the end": bytes(300_000),
            "a hole": bytes(40) + data[cut + 40 :],
        }
        (folder / name).write_bytes(data[:cut] + rest[lost])
    assert_counted_once(resume(folder), 0.1)
    assert read_log(folder).time_s[-1] > 180


@given(st.lists(st.sampled_from([b"a", b"bc", b"\n", b"\0"])).map(b"".join))
def test_a_repair_keeps_every_whole_line_and_nothing_else(data):
    file = io.BytesIO(data)
    tail.repair(file)
    lines = data.split(b"\n")[:-1]
    assert file.getvalue() == b"".join(line + b"\n" for line in lines if b"\0" not in line)


def test_the_backup_reaches_the_disk_after_the_rows_and_before_its_name(tmp_path, monkeypatch):
    if sys.platform != "linux":
        pytest.skip("needs /proc to name a descriptor")
    synced = []
    monkeypatch.setattr("os.fsync", lambda fd: synced.append(Path(f"/proc/self/fd/{fd}").resolve()))
    perform(tmp_path, ["Rest for 1 s"])
    names = [path.name for path in synced]
    at = next(index for index, name in enumerate(names) if "state.backup" in name)
    assert names[at].endswith(".part")
    assert [*names[at - 2 : at], names[at + 1]] == ["data.bdf.csv", "events.jsonl", "run"]


@pytest.fixture
def own_files(tmp_path):
    """A stopped run whose bench names a DBC and a command table."""
    tables = Path(cellbench.__file__).with_name("drivers") / "tables"
    shutil.copy(tables / "rigol-dl3000.yaml", tmp_path)
    shutil.copy(REFERENCE_DBC, tmp_path / "bms.dbc")
    signals = reference_signals(1).model_dump(mode="json", exclude_unset=True)
    data = bench_data(
        load={"driver": "rigol-dl3000.yaml"}, bms={"dbc": "bms.dbc", "signals": signals}
    )
    data["battery"]["series"] = 1
    write_json(tmp_path / "bench.yaml", data)
    perform(tmp_path, ["Discharge at 2 A for 20 s"], data, stop_after(10))
    return tmp_path


def warnings(result):
    return [event["message"] for event in result.events if event["kind"] == "warning"]


@pytest.mark.parametrize("name", ["bms.dbc", "rigol-dl3000.yaml"])
def test_a_run_resumes_on_its_own_copies(own_files, name):
    (own_files / name).write_text("spoilt")
    result = resume(own_files / "run", stop_after(3))
    assert f"{name} has been edited, so the run's own copy is used" in warnings(result)
    moved = shutil.move(own_files / "run", own_files / "moved")
    (own_files / name).unlink()
    assert resume(moved).outcome.exit_code == 0


def test_another_bench_file_brings_its_own_files_with_a_warning(own_files):
    with (own_files / "bms.dbc").open("a") as file:
        file.write('\nCM_ "mended";\n')
    (own_files / "rigol-dl3000.yaml").unlink()
    saved, document = read_saved_run(own_files / "run"), read_yaml(own_files / "bench.yaml")
    assert b"mended" not in saved.bench(document, keeps_copies=True).files["bms.dbc"]
    bench = saved.bench(document)
    result = carry_out(Run.resuming(saved, bench), simulate(bench))
    assert any(text.startswith("bms.dbc is not as it was") for text in warnings(result))
    assert b"mended" in (own_files / "run" / result.description["copies"]["bms.dbc"]).read_bytes()
    assert len(list((own_files / "run").glob("copy-*-bms.dbc"))) == 2


def date_checkpoint(folder, **keys):
    for name in ("state.json", "state.backup.json"):
        edit_json(folder / name, lambda content: content.update(keys))


@pytest.mark.parametrize("correction_s", [3600, -3600])
def test_a_corrected_clock_does_not_change_the_gap(tmp_path, correction_s):
    if (now := uptime()) is None:
        pytest.skip("this system does not say which boot it is")
    perform(tmp_path, ["Rest for 20 s"], meanwhile=stop_after(10))
    folder, stopped_s = tmp_path / "run", time.time() - 500 - correction_s
    date_checkpoint(folder, unix_time_s=stopped_s, uptime=[now[0], now[1] - 500])
    assert read_saved_run(folder).time_now_s() == pytest.approx(510, abs=30)
    date_checkpoint(folder, unix_time_s=time.time() - 900, uptime=["another boot", 1])
    assert read_saved_run(folder).time_now_s() == pytest.approx(910, abs=30)


def resume_on(folder, soc, temperature_c=25.0):
    saved = read_saved_run(folder)
    content = saved.description.bench_file["content"]
    content["simulation"] |= {"initial_soc": soc, "ambient_c": temperature_c}
    bench = saved.bench()
    return carry_out(Run.resuming(saved, bench), simulate(bench))


@pytest.mark.parametrize("step", ["Discharge at 1C for 100 s", "Charge at 1C for 100 s"])
@pytest.mark.parametrize(("change_v", "change_k"), [(-0.08, 0), (0.08, 0), (0, -20), (0, 20)])
@pytest.mark.long
def test_another_cell_is_refused(tmp_path, step, change_v, change_k):
    battery = perform(tmp_path, [step], meanwhile=stop_after(95)).simulator.battery
    date_checkpoint(tmp_path / "run", unix_time_s=time.time() - 600)
    soc = battery.model.soc_at(battery.model.circuit(battery.soc, 25, 0).ocv_v + change_v)
    with pytest.raises(InputError, match="degC; expected" if change_k else "V; expected"):
        resume_on(tmp_path / "run", soc, 25 + change_k)
    assert resume_on(tmp_path / "run", battery.soc, 25 + change_k / 4).outcome.exit_code == 0


def test_a_cell_that_has_cooled_to_where_it_began_is_accepted(tmp_path):
    async def heat(simulator, run):
        await asyncio.sleep(5)
        simulator.battery.cells[0].temperature_c = 45
        await stop_after(5)(simulator, run)

    soc = perform(tmp_path, ["Rest for 20 s"], meanwhile=heat).simulator.battery.soc
    assert read_record(tmp_path / "run").data["Surface Temperature / degC"][-1] > 40
    assert resume_on(tmp_path / "run", soc).outcome.exit_code == 0
