import asyncio

import can
import numpy as np
import pytest

from cellbench.bench.monitor import Monitor
from cellbench.bench.resume import read_earlier
from cellbench.cli.display import _cells, _readings
from cellbench.errors import InputError
from cellbench.logs import read_log
from cellbench.simulators import run_virtual
from cellbench.wiring import simulate, virtual_hardware
from tests.rig import bench_data, make_bench, read_record, write_json

DRAIN = {"device": "battery", "kind": "outside_current", "value": -2.2}


def pack(*faults, **sections):
    simulation = {"faults": list(faults), "spread": 0.03}
    return bench_data({}, battery={"series": 6}, simulation=simulation, **sections)


def listen(folder, data, seconds=30, **options):
    bench, news = make_bench(folder, data), []
    monitor = Monitor(bench, folder / "run", seconds, subscribers=[news.append], **options)
    simulator, sent = simulate(bench), []
    simulator.receive_frame = sent.append

    async def main():
        async with simulator.running():
            outcome = await monitor.execute(virtual_hardware(bench, simulator))
            assert asyncio.all_tasks() == {asyncio.current_task()}
            return outcome

    assert run_virtual(main()).exit_code == 0
    result = read_record(folder / "run")
    result.simulator, result.sent, result.news = simulator, sent, news
    result.warnings = [event["message"] for event in result.events if event["kind"] == "warning"]
    return result


def test_it_records_and_estimates_and_sends_nothing(tmp_path):
    result = listen(tmp_path, pack(DRAIN, limits=None), 100)
    assert len(result.time_s) == pytest.approx(1000, abs=3)
    assert result.data["SoC / 1"][-1] == pytest.approx(result.simulator.battery.soc, abs=0.02)
    assert result.data["BMS SoC / 1"][-1] == pytest.approx(result.simulator.battery.soc, abs=0.04)
    assert not result.sent and not result.warnings
    assert read_log(tmp_path / "run").series == 6
    with pytest.raises(InputError, match="monitor"):
        read_earlier(tmp_path / "run")


def test_it_waits_for_a_bms_and_outlives_its_silence(tmp_path):
    asleep = {"device": "bms", "kind": "silent", "for_s": 8}
    result = listen(tmp_path, pack(DRAIN, asleep, asleep | {"at_s": 20, "for_s": 25}), 59)
    assert result.time_s[0] == pytest.approx(8, abs=0.4)
    assert len(result.warnings) == 2
    assert "no valid" in result.warnings[0] and "stale" in result.warnings[1]
    (gap,) = [event for event in result.events if event["kind"] == "gap"]
    assert gap["gap_s"] == pytest.approx(25, abs=0.4)
    assert result.data["Net Capacity / Ah"][-1] == pytest.approx(-2.2 * 26 / 3600, rel=0.03)
    log = read_log(tmp_path / "run")
    assert log.current_a[1:] @ np.diff(log.time_s) == pytest.approx(-2.2 * 26, rel=0.03)
    shown = next(each for each in result.news if not isinstance(each, dict))
    assert _readings(shown) == ["NO DATA for 0:00:10"]


def test_a_bus_that_never_speaks_is_said_to_be_silent(tmp_path):
    result = listen(tmp_path, pack({"device": "bms", "kind": "silent"}), 12)
    assert len(result.time_s) == 0 and "nothing was recorded" in result.warnings[-1]


def test_limits_and_faults_are_warnings_given_once_and_the_weakest_cell_shows(tmp_path):
    weak = {"device": "battery", "kind": "cell_voltage", "cell": 4, "value": 2.5, "at_s": 5}
    flag = {"device": "bms", "kind": "flag", "value": "isolation", "at_s": 9}
    result = listen(tmp_path, pack(weak, flag), 40)
    assert len(result.warnings) == 2
    assert "cell 4" in result.warnings[0] and "isolation" in result.warnings[1]
    shown = next(each for each in result.news if not isinstance(each, dict))
    assert _cells(shown)[0].startswith("weakest cell 4 at 2.")


def test_raw_frames_convert_to_the_same_readings(cli, tmp_path):
    write_json(tmp_path / "bench.yaml", pack(DRAIN))
    done = cli("monitor", "--bench", "bench.yaml", "--duration", 5, "--raw", "--out", "run")
    assert done.returncode == 0
    with can.CanutilsLogReader(tmp_path / "run" / "frames.log") as frames:
        assert {frame.arbitration_id for frame in frames} == {0x100, 0x101, 0x102, 0x103}
    done = cli("convert", "run/frames.log", "--bench", "bench.yaml", "-o", "again.bdf.csv")
    assert done.returncode == 0
    live, again = read_log(tmp_path / "run"), read_log(tmp_path / "again.bdf.csv")
    assert np.array_equal(live.current_a, again.current_a)
    assert np.array_equal(live.voltage_v, again.voltage_v)
