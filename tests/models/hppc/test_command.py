import csv

import numpy as np
import pytest
from typer.testing import CliRunner

from cellbench.cli.app import app
from cellbench.errors import InputError
from cellbench.logs import labels, read_log
from cellbench.runfolder.names import TRUTH_FILE
from tests.models.synthetic import (
    SAMSUNG,
    drive_steps,
    hppc_steps,
    known_resistance_ohm,
    measure,
    ocv_v,
    save,
    with_arrhenius,
)


@pytest.fixture
def hppc(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(measure(hppc_steps(4, 600))[0], tmp_path / "log.csv")
    return lambda *words: CliRunner().invoke(app, ["hppc", *words], catch_exceptions=False)


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_three_tables_and_what_was_assumed(hppc, tmp_path):
    done = hppc("log.csv", "-o", "l.csv", "--pulses", "p.csv", "--energy", "e.csv")
    for option in ("--capacity", "--initial-soc", "--min-voltage", "--max-voltage"):
        assert option in done.stderr
    levels, pulses = rows(tmp_path / "l.csv"), rows(tmp_path / "p.csv")
    assert [pulse["Level / 1"] for pulse in pulses] == list("11223344")
    for level, out in zip(levels, pulses[::2], strict=True):
        assert level["Discharge Resistance / ohm"] == out["Resistance / ohm"]
        assert f"{1000 * float(out['Resistance / ohm']):.2f}" in done.stdout
    assert float(rows(tmp_path / "e.csv")[0]["Usable Energy / Wh"]) > 4


def test_given_values_are_used(hppc, tmp_path):
    given = "--capacity 2.2 --initial-soc 1 --min-voltage 3 --max-voltage 4.2"
    assert hppc("log.csv", "-o", "l.csv", *given.split()).stderr == ""
    first = rows(tmp_path / "l.csv")[0]
    soc = 1 - 715 / 3600
    assert float(first[labels.SOC]) == pytest.approx(soc)
    power_w = 3 * (ocv_v(soc) - 3) / known_resistance_ohm(soc, -4.4, 10)
    assert float(first["Discharge Power / W"]) == pytest.approx(power_w, rel=0.01)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--at 2,0", "above 0"),
        ("--at 2,,x", "plain numbers"),
        ("./log.csv", "given twice"),
        ("--capacity nan", "above 0"),
        ("--min-voltage 0", "above 0"),
        ("--min-voltage 4.2 --max-voltage 3", "do not suit"),
        ("--pulses log.csv", "is an input"),
        ("--energy out.csv", "one file"),
        ("--energy e.html", "write CSV"),
    ],
)
def test_bad_options_write_nothing(hppc, tmp_path, words, message):
    with pytest.raises(InputError, match=message):
        hppc("log.csv", "-o", "out.csv", *words.split())
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]


def test_a_drive_cycle_is_refused(cli, tmp_path):
    save(measure(drive_steps(600))[0], tmp_path / "drive.csv")
    done = cli("hppc", "drive.csv")
    assert done.returncode == 2
    assert "no HPPC pulses" in done.stderr


@pytest.mark.long
def test_a_simulated_run_gives_its_model_back(cli, tmp_path):
    settings = ("--set", "levels=2", "--set", "rest=4 minutes", "--set", "rate=2C")
    assert cli("run", "hppc-short", *settings, "--out", "run").returncode == 0
    done = cli("hppc", "run", "-o", "l.csv")
    assert "Capacity 2.2 Ah, 2.75 to 4.2 V" in done.stdout
    truth, levels = read_log(tmp_path / "run" / TRUTH_FILE), rows(tmp_path / "l.csv")
    assert [level["Left Out"][:11] for level in levels] == ["charge held", ""]
    for level in levels:
        soc = np.interp(float(level[labels.TIME]), truth.time_s, truth.columns[labels.SOC])
        since_full = soc - truth.columns[labels.SOC].max()
        assert float(level[labels.SOC]) == pytest.approx(1 + since_full, abs=0.005)
        assert float(level["OCV / V"]) == pytest.approx(ocv_v(soc), abs=0.005)
        r_ohm = known_resistance_ohm(soc, -4.4, 10)
        assert float(level["Discharge Resistance / ohm"]) == pytest.approx(r_ohm, rel=0.02)


def test_several_logs_at_chosen_times(hppc, tmp_path):
    save(measure(hppc_steps(4, 600), with_arrhenius(SAMSUNG, 2500), ambient_c=0)[0], "cold.csv")
    words = "log.csv cold.csv --temperature 25,0 --at 2,30 -o l.csv --grid g.csv"
    done = hppc(*words.split())
    assert "No pulse has a row at 30 s" in done.stderr
    levels, grid = rows(tmp_path / "l.csv"), rows(tmp_path / "g.csv")
    assert [(row["Log"], float(row["Sweep Temperature / degC"])) for row in levels] == [
        *[("log.csv", 25)] * 4,
        *[("cold.csv", 0)] * 4,
    ]
    assert [row[labels.SOC] for row in grid[:4]] == [row[labels.SOC] for row in grid[4:]]
    warm, cold = (float(grid[n]["Discharge Resistance At 2 s / ohm"]) for n in (1, 5))
    assert cold / warm == pytest.approx(np.exp(2500 * (1 / 273.15 - 1 / 298.15)), rel=0.03)
    assert f"{1000 * cold:.2f}" in done.stdout


def test_logs_of_unlike_batteries_are_refused(hppc, tmp_path):
    save(measure(hppc_steps(4, 600))[0], "large.csv", amperes=20)
    with pytest.raises(InputError, match="a command of its own"):
        hppc("log.csv", "large.csv")
