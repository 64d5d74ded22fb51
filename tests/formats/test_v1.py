"""Files of the first release, which every later one must open. README.md says what they are."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import cellbench
from cellbench.bench.recording.resume import read_saved_run
from cellbench.bench.replay import Replay
from cellbench.canlogs import open_can_log
from cellbench.errors import InputError
from cellbench.estimators import make_estimator
from cellbench.models import model_from_json, model_json
from cellbench.profiles import load_profile
from cellbench.reports import write_report
from cellbench.reports.record import run_events, true_soc
from cellbench.session.start import RunRequest, start
from cellbench.session.wiring import load_bench, simulate, simulation_settings
from tests.rig import read_record, read_table, write_json

V1 = Path(__file__).with_name("v1")
RECORDS = ["finished-run", "stopped-run", "monitor-record"]
MODELS = ["plain", "temperatures", "pack", "bulk-surface", "network", "polynomial"]


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def assert_holds(now, then, where="file"):
    """A later release may add keys, and must keep every old one with its value."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value, f"{where}.{key}")
    elif isinstance(then, list):
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, f"{where}.{index}")
    else:
        assert now == then, where


def assert_has_columns(log, path):
    for label, values in read_table(path).items():
        np.testing.assert_allclose(log.columns[label], values, atol=1e-7, err_msg=label)


@pytest.fixture
def stopped(tmp_path):
    """Away from its profile, the file that this includes, and its cycle's table."""
    return shutil.copytree(V1 / "stopped-run", tmp_path / "run")


@pytest.mark.parametrize(
    ("name", "rows", "series"),
    [("finished-run", 68, 2), ("stopped-run", 20, 1), ("monitor-record", 30, 3)],
)
def test_a_record_gives_every_row_column_and_event(name, rows, series):
    log = cellbench.read_log(V1 / name)
    assert (len(log.time_s), log.series) == (rows, series)
    assert_has_columns(log, V1 / name / "data.bdf.csv")
    events, complaints = run_events(log)
    written = read_record(V1 / name).events
    assert [(event["time_s"], event["kind"], event["message"]) for event in events] == [
        (event["time_s"], event["kind"], event["message"]) for event in written
    ]
    assert not complaints
    assert np.nanmedian(true_soc(log)) == pytest.approx(0.6, abs=0.003)


@pytest.mark.parametrize("name", RECORDS)
def test_a_record_keeps_its_model(name):
    saved = read_json(V1 / name / "run.json")["model"]
    assert_holds(model_json(model_from_json(saved, name)), saved)


@pytest.mark.parametrize(
    ("name", "texts"),
    [
        ("finished-run", ["Everything", "83.56 mOhm to 85 mOhm", "Follow tool", "DL3021"]),
        ("stopped-run", ["Everything", "stopped by the operator"]),
        ("monitor-record", ["listening"]),
    ],
)
def test_a_record_makes_a_report(tmp_path, name, texts):
    write_report(tmp_path / "page.html", cellbench.read_log(V1 / name))
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert [text for text in texts if text not in page] == []


def test_a_stopped_run_is_carried_on_to_its_end(stopped):
    before = read_record(stopped)
    earlier = read_saved_run(stopped)
    outcome = start(RunRequest.resuming(earlier.folder)).wait()
    after = read_record(stopped)

    assert outcome.status == "done"
    # The stop cut a pulse in two, and such a pulse gives no resistance.
    assert [verdict.passed for verdict in outcome.verdicts] == [None, True, True]
    old_rows = (V1 / "stopped-run" / "data.bdf.csv").read_bytes()
    assert (stopped / "data.bdf.csv").read_bytes().startswith(old_rows)
    assert [e["step"] for e in after.events if e["kind"] == "step"] == list(range(1, 14))
    assert not [event for event in after.events if event["kind"] == "warning"]
    results = after.description["outcome"]["results"]
    assert results["pulse.duration"] == pytest.approx(6, abs=0.2)
    assert results["pulses.capacity"] == pytest.approx(2 * 6 * 2.2 / 3600, rel=0.05)
    joint = len(before.time_s)
    for label in ("SoC / 1", "SoC coulomb / 1", "BMS SoC / 1"):
        assert after.data[label][joint] == pytest.approx(before.data[label][-1], abs=0.02)
    counted = 0.6 + after.data["Net Capacity / Ah"][-1] / 2.2
    assert after.data["SoC coulomb / 1"][-1] == pytest.approx(counted, abs=2e-4)


def test_a_monitors_frames_give_its_rows_again():
    frames = open_can_log(V1 / "monitor-record" / "frames.log")
    replay = Replay(frames, load_bench(V1 / "benches" / "listening.yaml"), None, None)
    samples = [sample for sample, _ in replay.lines()]
    record = read_record(V1 / "monitor-record")
    np.testing.assert_allclose([each.voltage_v for each in samples], record.voltage_v)
    np.testing.assert_allclose([each.current_a for each in samples], record.current_a)


@pytest.mark.parametrize(
    ("name", "record", "series"),
    [("finished-run", "finished-run", 2), ("frames", "monitor-record", 3)],
)
def test_a_converted_log_holds_its_record(name, record, series):
    path = V1 / "logs" / f"{name}.bdf.csv"
    log = cellbench.read_log(path)
    assert_has_columns(log, path)
    assert log.series == series
    np.testing.assert_allclose(log.current_a, read_record(V1 / record).current_a)


@pytest.mark.parametrize("name", MODELS)
def test_a_model_keeps_every_value_and_its_meaning(name):
    path = V1 / "models" / f"{name}.json"
    model = cellbench.load_model(path)
    assert_holds(model_json(model), read_json(path))
    drive = cellbench.read_log(V1 / "logs" / "drive.csv")
    then_v = read_table(V1 / "logs" / "predicted" / f"{name}.csv")["Voltage / V"]
    np.testing.assert_allclose(cellbench.predict(drive, model, initial_soc=0.9), then_v, atol=1e-5)


STATES = read_json(V1 / "estimator-states.json")


@pytest.mark.parametrize("name", STATES)
@pytest.mark.parametrize("changed", [{}, {"layout": 0}], ids=["as saved", "another layout"])
def test_an_estimator_goes_on_from_its_saved_soc(name, changed):
    """Only the SoC is promised: a release may lay the rest of its memory out anew."""
    state, model = STATES[name] | changed, cellbench.load_model("samsung-icr18650-22f")
    estimator = make_estimator(name, model, initial_soc=0.1, cells=len(state["soc"]) - 1)
    estimator.restore(state)
    assert estimator.state()["soc"] == pytest.approx(state["soc"])
    soc = estimator.step(state["time_s"] + 0.1, -2.2, 3.773).soc
    assert soc == pytest.approx(state["soc"][0], abs=0.05)


def test_a_bench_file_means_what_its_run_recorded():
    bench = load_bench(V1 / "benches" / "load-and-supply.yaml")
    assert_holds(bench.as_json(), read_json(V1 / "finished-run" / "run.json")["bench"])
    assert_holds(simulation_settings(bench).model_dump(mode="json"), bench.settings.simulation)


def test_a_bench_file_with_a_command_table_and_a_can_switcher():
    bench = load_bench(V1 / "benches" / "own-driver.yaml")
    switcher, load = bench.settings.switcher.can, bench.tables["load"]
    assert (switcher.frame_id, switcher.feedback_id, list(switcher.supply)) == (0x600, 0x601, [4])
    assert load.ratings["EL-100"][0].current_a == 10
    assert (load.is_on.bit, load.current.field, load.link.timeout_s) == (3, 1, 1.5)
    assert [command.send for command in load.setup] == ["FUNC CURR", "CURR:RANG {range_a}"]


def test_a_bench_file_with_firmware():
    bench = load_bench(V1 / "benches" / "firmware.yaml")
    assert simulation_settings(bench).firmware.timeout_s == 2
    assert set(simulate(bench).instruments) == {"source"}


def test_a_profile_does_what_its_run_recorded(tmp_path):
    profile = load_profile(V1 / "profiles" / "everything.yaml")
    then = read_record(V1 / "finished-run")
    assert_holds(json.loads(json.dumps(profile.as_json())), then.description["profile"])

    bench = load_bench(V1 / "benches" / "load-and-supply.yaml")
    assert (
        start(RunRequest(bench, profile, tmp_path / "run", ("coulomb",), 0.6)).wait().exit_code == 0
    )
    now = read_record(tmp_path / "run")
    steps = [[e["message"] for e in each.events if e["kind"] == "step"] for each in (now, then)]
    assert steps[0] == steps[1]
    for name in ("pulse.resistance", "pulses.capacity", "pulses.duration", "test.energy"):
        found, recorded = (each.description["outcome"]["results"][name] for each in (now, then))
        assert found == pytest.approx(recorded, rel=0.1), name


def from_the_future(path):
    """A later format may have nothing else that we know."""
    write_json(path, {"format": read_json(path)["format"], "format_version": 1000})


def refused_as_newer(name):
    return pytest.raises(InputError, match=rf"{name}: has format version 1000.*Upgrade cellbench")


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("run.json", cellbench.read_log),
        ("run.json", read_saved_run),
        ("state.json", read_saved_run),
    ],
    ids=["log", "resume", "state"],
)
def test_a_newer_run_is_refused(stopped, name, read):
    from_the_future(stopped / name)
    with refused_as_newer(name):
        read(stopped)


def test_a_newer_model_is_refused(tmp_path):
    path = shutil.copy(V1 / "models" / "plain.json", tmp_path / "cell.json")
    from_the_future(path)
    with refused_as_newer("cell.json"):
        cellbench.load_model(path)
