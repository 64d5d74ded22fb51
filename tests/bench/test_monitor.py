import asyncio
import threading

import can
import numpy as np
import pytest

from cellbench.bench.recording.resume import read_saved_run
from cellbench.cli.display import _cells, _readings
from cellbench.drivers import bms
from cellbench.errors import DeviceError, InputError
from cellbench.logs import read_log
from tests.bench.rigs import DRAIN, listen
from tests.dbc import pack_bms
from tests.rig import bench_data, write_json


def pack(*faults, **sections):
    simulation = {"faults": list(faults), "spread": 0.03}
    return bench_data({}, battery={"series": 6}, simulation=simulation, **sections)


def test_it_records_and_estimates_and_sends_nothing(tmp_path):
    result = listen(tmp_path, pack(DRAIN, limits=None), 100)
    assert len(result.time_s) == pytest.approx(1000, abs=3)
    assert result.data["SoC / 1"][-1] == pytest.approx(result.simulator.battery.soc, abs=0.02)
    assert result.data["BMS SoC / 1"][-1] == pytest.approx(result.simulator.battery.soc, abs=0.04)
    assert not result.sent and not result.warnings
    assert read_log(tmp_path / "run").series == 6
    with pytest.raises(InputError, match="monitor"):
        read_saved_run(tmp_path / "run")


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
    assert "no valid value for the pack voltage" in result.warnings[0]
    assert result.description["outcome"]["reason"] == "the time is up, but nothing was recorded"


def makers_pack(folder, limits=None, **current):
    (folder / "my-bms.dbc").write_text(pack_bms.DBC)
    signals = {
        "voltage": "Pack.Voltage",
        "current": {"signal": "Pack.Current", "positive": "charge"} | current,
        "faults": {"signal": "Pack.Alarm", "timeout_s": 20},
    }
    data = pack(bms={"dbc": "my-bms.dbc", "signals": signals}, limits=limits)
    del data["battery"]["model"]
    data["simulation"]["model"] = "samsung-icr18650-22f"
    return data


@pytest.mark.parametrize(
    ("tenths", "settings"), [(11, {}), (80, {}), (20, {"limits": {}, "timeout_s": 3})]
)
def test_a_slow_bms_loses_no_charge(tmp_path, tenths, settings):
    def script(tenth):
        return [] if tenth % tenths else [pack_bms.pack(current=31_990)]

    result = listen(tmp_path, makers_pack(tmp_path, **settings), 60, script)
    span_s = result.time_s[-1] - result.time_s[0]
    assert span_s > 45
    assert result.data["Net Capacity / Ah"][-1] == pytest.approx(-span_s / 3600, rel=1e-3)
    assert "gap" not in [event["kind"] for event in result.events]


def test_a_fault_is_told_although_there_are_no_rows(tmp_path):
    waking = pack_bms.pack(voltage=pack_bms.ONES, alarm=1)
    result = listen(tmp_path, makers_pack(tmp_path), 8, lambda _: [waking])
    assert [each for each in result.warnings if "Alarm" in each] == [
        "the BMS reports a fault: Alarm = 1"
    ]


def test_a_current_that_jumps_over_half_its_range_is_pointed_out_once(tmp_path):
    def script(tenth):
        return [pack_bms.pack(current=65_000 if tenth % 2 else 32_000)]

    (warning,) = listen(tmp_path, makers_pack(tmp_path), 12, script).warnings
    assert "'signed:'" in warning and "'not_available:'" in warning


@pytest.mark.parametrize("initial_soc", [None, 0.8])
def test_without_a_model_it_counts_from_a_given_soc_or_says_how_to(tmp_path, initial_soc):
    steady = pack_bms.pack(current=31_780)
    result = listen(
        tmp_path, makers_pack(tmp_path), 36, lambda _: [steady], initial_soc=initial_soc
    )
    notes = [event["message"] for event in result.events if event["kind"] == "note"]
    if initial_soc is None:
        assert "--initial-soc" in notes[0] and "SoC / 1" not in result.data
    else:
        assert not notes and result.data["SoC / 1"][-1] == pytest.approx(0.7, abs=0.002)


def test_a_bus_that_cannot_be_opened_again_is_told_once(tmp_path, monkeypatch):
    async def refuse(bus):
        await bus._let_go()
        await asyncio.sleep(10)
        raise DeviceError("no server", "Start it.")

    monkeypatch.setattr(bms.BmsBus, "reopen", refuse)
    result = listen(tmp_path, pack({"device": "bms", "kind": "silent", "at_s": 2}), 70)
    stale, reconnect = result.warnings
    assert "stale" in stale and "cannot reconnect" in reconnect


def test_a_bus_that_is_slow_to_open_is_not_stuck(monkeypatch):
    may_open = threading.Event()
    monkeypatch.setattr(bms.BmsBus, "_open", lambda _: may_open.wait())

    async def main():
        bus = bms.BmsBus({})
        opening = asyncio.create_task(bus.open())
        await asyncio.sleep(0)
        try:
            assert await bus.receive(bus.new_inbox()) == []
            with pytest.raises(DeviceError, match="it is closed"):
                await bus.send(can.Message())
        finally:
            may_open.set()
            await opening
            await bus.close()

    asyncio.run(main())


def test_limits_and_faults_are_warnings_given_once_and_the_weakest_cell_shows(tmp_path):
    weak = {"device": "battery", "kind": "cell_voltage", "cell": 4, "value": 2.5, "at_s": 5}
    flag = {"device": "bms", "kind": "flag", "value": "isolation", "at_s": 9}
    result = listen(tmp_path, pack(weak, flag), 40)
    assert len(result.warnings) == 2
    assert "cell 4" in result.warnings[0] and "isolation" in result.warnings[1]
    shown = next(each for each in result.news if not isinstance(each, dict))
    assert _cells(shown)[0].startswith("weakest cell 4 at 2.")


@pytest.mark.long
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
