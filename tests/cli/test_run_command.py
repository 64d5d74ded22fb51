import json
import socket

import numpy as np
import pytest

from tests.rig import bench_data, read_record, write_json


@pytest.fixture
def profile(tmp_path):
    path = tmp_path / "short.yaml"
    path.write_text("name: Short\nsteps:\n  - Discharge at 1C for 5 seconds\n")
    return path


@pytest.mark.long
def test_a_pipe_gets_plain_lines_and_no_run_is_overwritten(cli, tmp_path, profile):
    done = cli("run", profile, "--out", "first")
    assert done.returncode == 0
    assert "step 1: Discharge at 1C for 5 seconds" in done.stdout
    assert "\x1b" not in done.stdout
    before = (tmp_path / "first" / "data.bdf.csv").read_bytes()
    again = cli("run", profile, "--out", "first")
    assert again.returncode == 2 and "already holds a run" in again.stderr
    assert (tmp_path / "first" / "data.bdf.csv").read_bytes() == before


def test_a_trip_exits_with_3(cli, tmp_path):
    write_json(tmp_path / "bench.yaml", bench_data(simulation={"initial_soc": 0.01}))
    write_json(tmp_path / "p.yaml", {"name": "p", "steps": ["Discharge at 2C for 1 hour"]})
    done = cli("run", "p.yaml", "--bench", "bench.yaml")
    assert done.returncode == 3
    assert "cell_min_v" in done.stderr and "read back as off" in done.stderr
    assert len(list((tmp_path / "runs").iterdir())) == 1


@pytest.mark.parametrize("listening", [False, True], ids=["closed", "mute"])
@pytest.mark.long
def test_an_instrument_that_does_not_answer_is_named(cli, tmp_path, profile, listening):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if listening:
            ours.listen()
        resource = f"TCPIP::127.0.0.1::{ours.getsockname()[1]}::SOCKET"
        data = bench_data(
            {"load": {"driver": "rigol-dl3000", "resource": resource}},
            bms=None,
            simulation=None,
            limits={"waive": ["temperature_max_c"]},
        )
        done = cli("run", profile, "--bench", write_json(tmp_path / "b.yaml", data), "--out", "r")
    assert done.returncode == 2
    assert f"the load (rigol-dl3000) at {resource} does not answer" in done.stderr
    assert "b.yaml, line" in done.stderr
    assert not (tmp_path / "r").exists()


def test_check_lists_the_steps_and_writes_nothing(cli, tmp_path):
    done = cli("check", "hppc")
    assert done.returncode == 0 and "It can run" in done.stdout
    assert not list(tmp_path.iterdir())


@pytest.mark.long
def test_the_demo_fits_the_cell_and_finds_its_soc(cli, tmp_path):
    assert cli("demo", "--out", "demo").returncode == 0
    assert "plotly" in (tmp_path / "demo" / "report.html").read_text(encoding="utf-8")
    drive = read_record(tmp_path / "demo" / "fuds")
    assert drive.description["model"]["name"] != "samsung-icr18650-22f"
    counted = 1 + drive.data["Net Capacity / Ah"] / 2.2
    assert np.abs(drive.data["SoC / 1"] - counted)[1500:].max() < 0.03
    model = json.loads((tmp_path / "demo" / "model.json").read_text())
    assert np.median(model["resistance"]["r0_ohm"]) == pytest.approx(0.0377, rel=0.05)
    assert cli("demo", "--out", "demo").returncode == 2
