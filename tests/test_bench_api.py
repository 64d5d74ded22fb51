"""cellbench.run and cellbench.open_bench, in virtual time."""

import asyncio
import json
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import cellbench
from cellbench import CellbenchError
from cellbench.bench.run import Run
from cellbench.bench.script import Script
from cellbench.runfolder import requests
from tests.rig import read_record

PULSE = "Discharge at 2 A for 4 seconds"
LIMITS = {"cell_min_v": 2.7, "cell_max_v": 4.25, "charge_max_a": 2.2, "discharge_max_a": 4.4}
HOT = {"device": "battery", "kind": "temperature", "value": 70, "after": "power_on"}
DEAF = {"device": "source", "kind": "deaf", "after": "power_on", "at_s": 2}


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def bench_file(*faults, **changes):
    data = {
        "battery": {"capacity_ah": 2.2, "series": 1, "model": "samsung-icr18650-22f"},
        "limits": LIMITS,
        "source": {"driver": "ea-psb"},
        "bms": {},
        "simulation": {"time": "virtual", "initial_soc": 0.6, "faults": faults},
    } | changes
    Path("bench.yaml").write_text(json.dumps({k: v for k, v in data.items() if v is not None}))
    return "bench.yaml"


def profile_file(*steps, **keys):
    Path("profile.yaml").write_text(json.dumps({"steps": steps, **keys}))
    return Path("profile.yaml")


def outcome_in(folder):
    return json.loads(Path(folder, "run.json").read_text())["outcome"]


def test_run_writes_the_record_that_the_command_writes(cli):
    profile = profile_file("Discharge at $a for 4 seconds, as pulse", parameters={"a": "1 A"})
    outcome = cellbench.run(
        profile, bench=bench_file(), out="a", parameters={"a": "2 A"}, estimators=["coulomb"]
    )
    options = ["--bench", "bench.yaml", "--set", "a=2 A", "--estimator", "coulomb"]
    cli("run", profile, "--out", "b", *options)
    assert (outcome.status, outcome.code, outcome.exit_code) == ("done", None, 0)
    assert outcome.results["pulse.capacity"] == pytest.approx(8 / 3600, rel=0.05)
    for name in ("data.bdf.csv", "events.jsonl"):
        assert (outcome.folder / name).read_bytes() == Path("b", name).read_bytes()


def test_run_returns_a_trip_and_raises_an_unknown_output():
    profile = profile_file("Discharge at 1C for 1 minute")
    outcome = cellbench.run(profile, bench=bench_file(HOT | {"at_s": 2}))
    assert (outcome.status, outcome.code) == ("tripped", "temperature_max_c")
    with pytest.raises(CellbenchError, match="Disconnect the battery") as raised:
        cellbench.run(profile, bench=bench_file(DEAF))
    assert raised.value.code == "output_unknown"


def test_steps_share_one_record_and_the_outputs_are_off_between_them():
    with cellbench.open_bench(bench_file(), out="run") as bench:
        rested_v = bench.reading.voltage_v
        pulse = bench.step(PULSE)
        assert abs(bench.reading.current_a) < 0.02
        assert pulse.voltage_v < bench.reading.voltage_v < rested_v
        assert len(cellbench.read_log(bench.folder).time_s) > 40
        charge = bench.step("Charge at 1 A for 2 seconds")
    assert pulse.capacity_ah == pytest.approx(8 / 3600, rel=0.05)
    assert pulse.energy_wh == pytest.approx(pulse.capacity_ah * pulse.voltage_v, rel=0.01)
    assert pulse.resistance_ohm == pytest.approx(0.04, rel=0.15)
    assert (pulse.duration_s, charge.duration_s) == pytest.approx((4, 2))
    data = read_record(Path("run")).data
    counts, current_a = data["Step Count / 1"], data["Current / A"]
    medians_a = [np.median(current_a[counts == count]) for count in range(5)]
    assert medians_a == pytest.approx([0, -2, 0, 1, 0], abs=0.02)
    assert outcome_in("run")["status"] == "done"


def test_a_script_repeats_exactly_however_long_it_thinks():
    for name, thought in (("a", 1), ("b", 3_000_000)):
        with cellbench.open_bench(out=name) as bench:
            for _ in range(2):
                sum(range(thought))
                bench.step(PULSE)
    assert Path("a/data.bdf.csv").read_bytes() == Path("b/data.bdf.csv").read_bytes()


def test_a_step_may_use_an_earlier_result_and_a_refused_one_leaves_the_bench_open():
    with cellbench.open_bench(bench_file()) as bench:
        for bad, cause in [
            ("Discharge at 50 A for 1 s", "more than"),
            ("Dischrge at 1 A", "Dischrge"),
            ("Charge at 1 A until 50% of out.capacity", "nothing before this is named"),
        ]:
            with pytest.raises(CellbenchError, match=cause):
                bench.step(bad)
        out = bench.step("Discharge at 2 A for 1 minute, as out")
        back = bench.step("Charge at 1 A until 50% of out.capacity")
        skipped = bench.step("Discharge at 1 A until 4.1 V")
        assert (skipped.capacity_ah, skipped.duration_s) == (0, 0)
        assert skipped.voltage_v == bench.reading.voltage_v
    assert back.capacity_ah == pytest.approx(out.capacity_ah / 2, rel=0.01)


def test_a_charge_is_refused_where_nothing_measures_the_temperature():
    with cellbench.open_bench(bench_file(bms=None)) as bench:
        assert bench.step(PULSE).capacity_ah > 0.002
        assert bench.reading.temperature_c is None
        with pytest.raises(CellbenchError, match="charge_temperature_min_c"):
            bench.step("Charge at 1 A for 1 s")


def test_a_trip_latches():
    with cellbench.open_bench(bench_file(HOT | {"at_s": 2, "for_s": 1}), out="run") as bench:
        for call in (lambda: bench.step(PULSE), lambda: bench.step(PULSE), lambda: bench.reading):
            with pytest.raises(CellbenchError, match="temperature_max_c") as raised:
                call()
            assert raised.value.code == "temperature_max_c"
    assert outcome_in("run")["outputs"] == {"source": "off"}


def test_an_unknown_output_is_raised_even_if_the_script_caught_it():
    bench = cellbench.open_bench(bench_file(DEAF))
    with pytest.raises(CellbenchError, match="source is unknown"):
        bench.step(PULSE)
    with pytest.raises(CellbenchError, match="source is unknown"), bench:
        raise ValueError
    with pytest.raises(CellbenchError, match="source is unknown"):
        bench.close()


def test_a_script_that_raises_ends_the_run_and_frees_the_folder(cli):
    with pytest.raises(ZeroDivisionError), cellbench.open_bench(out="run") as bench:
        bench.step(PULSE).capacity_ah / 0
    outcome = outcome_in("run")
    assert (outcome["status"], outcome["outputs"]) == ("stopped", {"source": "off"})
    assert "ZeroDivisionError" in outcome["reason"]
    assert not bench.close().resumable
    assert "Python script" in cli("resume", "run").stderr
    assert cli("report", "run", "-o", "run.html").returncode == 0
    assert "Waiting for the next step" in Path("run.html").read_text(encoding="utf-8")
    with pytest.raises(CellbenchError, match=r"already holds a run.* out="):
        cellbench.open_bench(out="run")


def test_a_stop_from_outside_ends_the_script():
    with cellbench.open_bench(out="run") as bench, ThreadPoolExecutor() as operator:
        operator.submit(requests.ask, bench.folder, "stop")
        with pytest.raises(CellbenchError, match="stopped by the operator"):
            bench.step("Rest for 100 hours")


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"initial_soc": 80}, "initial_soc"),
        ({"parameters": {"rst": "1 min"}}, "Did you mean 'rest'"),
        ({"estimators": "kalman"}, "no estimator 'kalman'"),
        ({"bench": "missing.yaml"}, "no such file"),
        ({"out": __file__}, "out="),
        ({"initial_soc": [0.5]}, "initial_soc="),
    ],
)
def test_a_bad_argument_is_named_as_python_has_it(arguments, said):
    with pytest.raises(CellbenchError, match=said) as raised:
        cellbench.run("hppc", **arguments)
    assert " --" not in str(raised.value)
    assert not list(Path().glob("runs/*"))


def test_arguments_as_a_notebook_has_them(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    profile_file({"repeat": "$n", "steps": [PULSE]}, parameters={"n": 1})
    outcome = cellbench.run(
        "~/profile.yaml",
        bench=Path("~", bench_file()),
        out="~/run",
        parameters={"n": np.float64(2)},
        estimators=None,
        initial_soc=np.float32(0.5),
    )
    assert outcome.folder == tmp_path / "run"
    assert cellbench.read_log("~/run").time_s[-1] == pytest.approx(8, abs=0.5)


def test_runs_that_start_together_get_a_folder_each():
    profile = profile_file(PULSE)
    with ThreadPoolExecutor(3) as pool:
        assert len(set(pool.map(lambda _: cellbench.run(profile).folder, range(3)))) == 3


def test_ctrl_c_ends_the_run_wherever_it_lands_and_however_often(monkeypatch):
    def interrupted(owner, name, is_carried_out):
        def once(*arguments):
            monkeypatch.setattr(owner, name, original)
            if is_carried_out:
                original(*arguments)
            raise KeyboardInterrupt

        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, once)

    bench = cellbench.open_bench(out="run")
    interrupted(Script, "submit", is_carried_out=True)
    interrupted(Run, "_soon", is_carried_out=False)
    with pytest.raises(KeyboardInterrupt):
        bench.step("Rest for 1000 hours")
    assert outcome_in("run")["reason"] == "stopped by Ctrl-C"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.long
def test_a_forked_child_cannot_use_the_bench_and_leaves_it_open():
    code = f"""
import cellbench, os, sys
with cellbench.open_bench(out="run") as bench:
    if os.fork() == 0:
        for use in (lambda: bench.reading, lambda: bench.step({PULSE!r}), bench.close):
            try: use()
            except cellbench.CellbenchError as error: print(error)
        sys.exit()
    assert os.wait()[1] == 0
    bench.step({PULSE!r})
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=100)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert done.stdout.count("another process opened this bench") == 3
    assert outcome_in("run")["status"] == "done"


@pytest.mark.long
def test_an_unknown_output_is_told_when_no_call_is_left_to_raise_it():
    bench = bench_file(DEAF | {"kind": "shorted", "value": -1, "at_s": 0.5})
    step = "'Discharge at 1 A for 1 s'"
    code = f"import cellbench; cellbench.open_bench({bench!r}).step({step}); print('stepped')"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=100)
    assert done.stdout == "stepped\n"
    assert "DANGER: the source may still be ON. Disconnect" in done.stderr


def test_a_closed_bench_takes_no_step():
    bench = cellbench.open_bench()
    assert bench.close().status == bench.close().status == "done"
    with pytest.raises(CellbenchError, match="closed"):
        bench.step(PULSE)


def test_a_refusal_by_the_devices_is_raised_by_open_bench():
    with pytest.raises(CellbenchError, match="before the test"):
        cellbench.open_bench(bench_file(HOT | {"after": "start", "at_s": 0}), out="run")
    assert not Path("run").exists()


def test_both_work_where_an_event_loop_is_running():
    async def notebook_cell():
        with cellbench.open_bench() as bench:
            bench.step(PULSE)
        return cellbench.run(profile_file(PULSE))

    assert asyncio.run(notebook_cell()).status == "done"


@pytest.mark.long
def test_a_bench_left_open_is_stopped_when_python_exits():
    code = f"import cellbench; cellbench.open_bench(out='run').step({PULSE!r})"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=100)
    assert done.returncode == 0 and "Traceback" not in done.stderr
    assert outcome_in("run")["reason"] == "stopped because the program ended"


@pytest.mark.long
def test_the_manual_s_code_runs():
    manual = (Path(__file__).parents[1] / "docs/scripting.md").read_text(encoding="utf-8")
    scope = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", manual, re.DOTALL)), scope)
    assert scope["outcome"].status == "done"
    assert 3.9 < scope["result"].voltage_v < 4.1
