import json

import numpy as np
import pytest
from typer.testing import CliRunner

from cellbench.cli.app import app
from cellbench.cli.output import check_output
from cellbench.errors import InputError
from cellbench.models import load_model
from tests.models.synthetic import SAMSUNG, drive_steps, hppc_steps, measure, save, with_arrhenius

BUILT_IN = ["--model", "samsung-icr18650-22f"]


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Run a command in this process, in tmp_path."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def table(path):
    return path.read_text().split("\n")[0], np.loadtxt(path, delimiter=",", skiprows=1).T


def test_fit_then_predict_and_estimate(command, tmp_path):
    save(measure(hppc_steps(5, 600), noise=1)[0], tmp_path / "hppc.csv")
    drive, true_soc = measure(drive_steps(), noise=1)
    save(drive, tmp_path / "drive.csv")
    out = tmp_path / "out.csv"

    assert "R2" in command("fit", "hppc.csv", "--capacity", 2.2, "-o", "cell.json").stdout
    assert json.loads((tmp_path / "cell.json").read_text())["name"] == "cell"

    command("predict", "drive.csv", "--model", "cell.json", "--initial-soc", 1, "-o", out)
    header, (time_s, voltage_v) = table(out)
    assert header == "Test Time / s,Voltage / V"
    assert time_s.tolist() == drive.time_s.tolist()
    assert abs(voltage_v - drive.voltage_v).max() < 0.007

    command("estimate", "drive.csv", "--model", "cell.json", "--initial-soc", 0.5, "-o", out)
    header, (_, soc, *_) = table(out)
    assert header.startswith("Test Time / s,SoC / 1,SoC Sigma / 1,")
    assert abs(soc - true_soc)[150:].max() < 0.01

    command("estimate", "drive.csv", *BUILT_IN, "--estimator", "coulomb", "-o", out)
    assert table(out)[0] == "Test Time / s,SoC / 1"


def test_logs_without_a_temperature_are_given_one(command, tmp_path):
    truth = with_arrhenius(SAMSUNG, 2000)
    for degrees in (0, 30):
        log, _ = measure(hppc_steps(3, 300), truth, period_s=2, noise=0.3, ambient_c=degrees)
        save(log, tmp_path / f"{degrees}.csv")
    words = ["fit", "30.csv", "0.csv", "--capacity", 2.2, "-o", "cell.json"]
    printed = command(*words, "--temperature", 30, "--temperature", 0).stdout
    assert "at 0, 30 degC" in printed
    model = load_model(tmp_path / "cell.json")
    for degrees in (0, 30):
        true_ohm = truth.circuit(0.5, degrees, 0).r0_ohm
        assert model.circuit(0.5, degrees, 0).r0_ohm == pytest.approx(true_ohm, rel=0.05)
    with pytest.raises(InputError, match="2 logs have no temperature, and --temperature gives 3"):
        command(*words, *3 * ["--temperature", 0])
    with pytest.raises(InputError, match="in degC"):
        command(*words, "--temperature", 298)


def test_a_pack_needs_its_series(command, cli, tmp_path):
    log, _ = measure(drive_steps(60))
    save(log, tmp_path / "pack.csv", volts=2)
    words = ["predict", "pack.csv", *BUILT_IN, "--initial-soc", 1, "-o", "out.csv"]
    refused = cli(*words)
    assert refused.returncode == 2
    assert "--series" in refused.stderr
    assert not (tmp_path / "out.csv").exists()
    command(*words, "--series", 2)
    np.testing.assert_allclose(table(tmp_path / "out.csv")[1][1], 2 * log.voltage_v, atol=1e-5)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["estimate", "log.csv", *BUILT_IN, "--initial-soc", 80], "write 0.8"),
        (["estimate", "log.csv", *BUILT_IN, "--initial-soc", "nan"], "from 0 to 1"),
        (["estimate", "log.csv", *BUILT_IN, "--estimator", "efk"], "ekf"),
        (["estimate", "log.csv", *BUILT_IN], "--unit current=mA"),
        (["estimate", "missing.csv", *BUILT_IN], "no such file"),
        (["fit", "log.csv", "--capacity", 0], "above zero"),
        (["fit", "."], "no data.bdf.csv"),
    ],
)
def test_a_refusal_leaves_the_old_output(command, tmp_path, words, message):
    save(measure(drive_steps(600))[0], tmp_path / "log.csv", amperes=1000)
    (tmp_path / "out").write_text("old")
    with pytest.raises(InputError, match=message):
        command(*words, "-o", "out")
    assert (tmp_path / "out").read_text() == "old"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("run/../log.csv", "is an input"),
        ("run/data.bdf.csv", "record"),
        ("run/run.json", "record"),
        ("run/events.jsonl", "record"),
        ("run", "is a folder"),
        ("nowhere/out.csv", "does not exist"),
    ],
)
def test_inputs_and_records_are_never_replaced(tmp_path, name, message):
    (tmp_path / "run").mkdir()
    for existing in ("log.csv", "run/run.json", "run/data.bdf.csv"):
        (tmp_path / existing).touch()
    inputs = [tmp_path / "log.csv", "a-built-in-name"]
    check_output(tmp_path / "run" / "model.json", inputs)
    with pytest.raises(InputError, match=message):
        check_output(tmp_path / name, inputs)
