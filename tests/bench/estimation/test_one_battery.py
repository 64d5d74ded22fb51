"""The commands that read a log take its battery from the run, the converted file or the options."""

import asyncio
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from typer.testing import CliRunner

import cellbench
from cellbench.bench.recording.subscribers import Status
from cellbench.bench.recording.telemetry import Telemetry
from cellbench.cli.app import app
from cellbench.cli.display import _estimates
from cellbench.errors import InputError
from cellbench.logs import labels, read_log
from cellbench.mqtt.payloads import read_payload
from cellbench.mqtt.topics import encode
from cellbench.reports import write_report
from tests.bench.rigs import listen, resume
from tests.models.synthetic import SAMSUNG, save
from tests.rig import SOURCE, bench_data, make_bench, perform, read_table

MODEL = ("--model", SAMSUNG.name)
ROUNDING = 6e-6  # of the record's SoC


def pack(**battery):
    """Four cells in series, each the size of four of the model's."""
    limits = {"charge_max_a": 17.6, "discharge_max_a": 26.4}
    battery = {"capacity_ah": 8.8, "series": 4} | battery
    return bench_data(SOURCE, battery=battery, limits=limits, simulation={"initial_soc": 0.7})


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pack")
    perform(folder, ["Rest for 2 s", "Discharge at 2C for 20 s"], pack(), initial_soc=0.68)
    return folder / "run"


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *given: CliRunner().invoke(app, [*map(str, given)], catch_exceptions=False)


def soc_error(command, ran, *given):
    command("estimate", *given, "-o", "soc.csv")
    found = read_table(Path("soc.csv"))
    return abs(found[labels.SOC] - read_log(ran).columns[labels.SOC]).max()


def test_predict_says_when_the_log_does_not_fit_in_the_battery(ran, command, caplog):
    given = ("predict", ran, "--initial-soc", 0.1, "-o", "v.csv")
    assert "means nothing" not in command(*given).output
    assert "0.3 Ah to SoC -23 %" in command(*given, "--capacity", 0.3).output
    cellbench.predict(cellbench.read_log(ran), SAMSUNG, initial_soc=0.1, capacity_ah=0.3)
    assert "means nothing" in caplog.text


@pytest.mark.parametrize("name", ["estimate", "predict"])
def test_a_capacity_in_mah_is_pointed_out(ran, command, name):
    given = (name, ran, "--initial-soc", 0.7, "-o", "out.csv")
    assert "mAh" not in command(*given).output
    assert "give --capacity in Ah" in command(*given, "--capacity", 8800).output


def test_a_replay_scales_the_model_and_starts_as_the_run_did(ran, command):
    assert soc_error(command, ran, ran, *MODEL) < ROUNDING
    assert soc_error(command, ran, ran) < ROUNDING  # with the run's own model
    assert soc_error(command, ran, ran, *MODEL, "--capacity", 2.2) > 0.01


def test_python_scales_it_too(ran):
    log = read_log(ran)
    assert (
        abs(cellbench.estimate(log, SAMSUNG)[labels.SOC] - log.columns[labels.SOC]).max() < ROUNDING
    )
    assert abs(cellbench.predict(log, SAMSUNG, initial_soc=0.7) - log.voltage_v).mean() < 0.02
    assert cellbench.compare(log, SAMSUNG, estimators="default").scores["default"].rmse < 0.01
    assert (
        cellbench.compare(log, SAMSUNG, estimators="ekf", capacity_ah=2.2).scores["ekf"].rmse > 0.01
    )


@pytest.mark.parametrize("name", ["copy.csv", "copy.csv.gz", "copy.parquet"])
def test_a_converted_log_needs_no_options(ran, command, tmp_path, name):
    save(read_log(ran), tmp_path / "plain.csv")
    (tmp_path / "bench.yaml").write_text(yaml.safe_dump(pack()))
    options = ("--series", 4, "--capacity", 8.8)
    for source in ([ran], ["plain.csv", *options], ["plain.csv", "--bench", "bench.yaml"]):
        command("convert", *source, "-o", name)
        command("convert", name, "-o", "again.csv")
        for copy in (name, "again.csv"):
            assert soc_error(command, ran, copy, *MODEL, "--initial-soc", 0.68) < 1e-4


def test_options_say_what_a_plain_log_does_not(ran, command, tmp_path):
    save(log := read_log(ran), tmp_path / "plain.csv")
    (tmp_path / "bench.yaml").write_text(yaml.safe_dump(pack()))
    for options in (("--bench", "bench.yaml"), (*MODEL, "--series", 4, "--capacity", 8.8)):
        assert soc_error(command, ran, "plain.csv", *options, "--initial-soc", 0.68) < 1e-4
        command("predict", "plain.csv", *options, "--initial-soc", 0.7, "-o", "v.csv")
        assert abs(read_table(tmp_path / "v.csv")[labels.VOLTAGE] - log.voltage_v).mean() < 0.02
        shown = command("compare", "plain.csv", *options, "--estimator", "coulomb").stdout
        assert "8.8 Ah" in shown


def test_wrong_options_are_refused(ran, command, tmp_path):
    (tmp_path / "other.yaml").write_text(yaml.safe_dump(pack(series=3)))
    save(read_log(ran), tmp_path / "plain.csv")
    for given, words in [
        ((ran, "--bench", "other.yaml"), "had 4 in series, not 3. Leave out --bench"),
        ((ran, "--capacity", 0), "--capacity 0"),
        (("plain.csv", "--series", 4), "no model is given"),
    ]:
        with pytest.raises(InputError, match=words):
            command("estimate", *given, "-o", "soc.csv")


def test_a_column_that_is_not_constant_is_not_believed(tmp_path):
    rows = [f"{n},3.7,0,{1 + n % 2},2.5" for n in range(9)]
    header = "Test Time / s,Voltage / V,Current / A,Series Cells / 1,Rated Capacity / Ah"
    (tmp_path / "joined.csv").write_text("\n".join([header, *rows, ""]))
    log = read_log(tmp_path / "joined.csv")
    assert log.facts == {"capacity_ah": 2.5} and "Series Cells" in log.notes[0]


def test_a_logging_period_costs_a_replay_little(tmp_path, command):
    steps = ["Rest for 2 s", "Follow us06 at 2C peak for 100 s (25 second period)"]
    perform(tmp_path, steps, pack(series=2), estimators=["default", "coulomb"])
    command("convert", "run", "-o", "copy.csv")
    live = read_log(tmp_path / "run").columns
    for log in map(read_log, (tmp_path / "run", tmp_path / "copy.csv")):
        assert len(log.time_s) < 30
        found = cellbench.estimate(log, SAMSUNG)
        for label in (labels.SOC, labels.cell_soc(2)):
            np.testing.assert_allclose(found[label], live[label], atol=0.004)
        counted = cellbench.estimate(log, SAMSUNG, estimator="coulomb")[labels.SOC]
        np.testing.assert_allclose(counted, live["SoC coulomb / 1"], atol=ROUNDING)
    assert "logging period" in command("estimate", "run", "-o", "soc.csv").stderr


def test_a_pack_that_was_killed_and_resumed_replays_exactly(tmp_path):
    async def copy_as_a_kill_would_leave_it(simulator, run):
        await asyncio.sleep(11.5)
        shutil.copytree(run.folder, tmp_path / "killed")
        run.stop()

    perform(tmp_path, ["Discharge at 2C for 20 s"], pack(series=2), copy_as_a_kill_would_leave_it)
    resume(tmp_path / "killed")
    log = read_log(tmp_path / "killed")
    found = cellbench.estimate(log, SAMSUNG)
    assert len(log.gap_rows) == 1 and labels.cell_soc(2) in found
    for label in found.keys() & log.columns.keys():
        np.testing.assert_allclose(found[label], log.columns[label], atol=ROUNDING, err_msg=label)


def test_the_live_views_warn_of_another_chemistry(tmp_path, command):
    data = bench_data({}, battery={"model": "a123-26650"}, simulation={"model": SAMSUNG.name})
    del data["limits"]
    result = listen(tmp_path, data, 185)
    (event,) = [each for each in result.events if each.get("code") == "model_misfit"]
    assert event["kind"] == "warning" and "Likely cause: another chemistry" in event["message"]
    assert result.data[labels.SOC_SIGMA][-1] > 0.2
    status = [news for news in result.news if isinstance(news, Status)][-1]
    assert "MODEL DOES NOT FIT" in _estimates(status)
    telemetry = Telemetry(make_bench(tmp_path, data), True, "run", None, lambda _: None)
    telemetry(event)
    assert read_payload("state", encode(telemetry.state()))["misfit"] == event["message"]
    write_report(tmp_path / "report.html", read_log(tmp_path / "run"))
    assert "The SoC is in doubt." in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert event["message"] in command("estimate", "run", "-o", "soc.csv").stderr
