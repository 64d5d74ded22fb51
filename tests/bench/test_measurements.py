"""Sources, their channels and their columns."""

import math
import shutil
from pathlib import Path

import can
import numpy as np
import pytest

from cellbench.bench.channels import Channels
from cellbench.bench.measurements import Measurements
from cellbench.bench.recording.resume import read_saved_run
from cellbench.bench.replay import Replay
from cellbench.bench.run import Run
from cellbench.canlogs import open_can_log
from cellbench.dbc import Decoder
from cellbench.errors import InputError
from cellbench.logs import labels, read_log
from cellbench.reports import write_report
from cellbench.sample import BMS, Channel, Quantity
from cellbench.service.runs.history import history
from cellbench.session.wiring import simulate
from cellbench.yamlfile import Document
from tests.bench.rigs import listen, resume, stop_after
from tests.reports.runs import Page
from tests.rig import bench_data, carry_out, make_bench, perform, read_table

SENSORS = [labels.temperature(n) for n in (1, 2, 3)]
CAN = Channel("logger", Quantity.TEMPERATURE, "can / degC", timeout_s=5, name="can")
TAB = Channel("logger", Quantity.TEMPERATURE, "tab / degC", timeout_s=5, name="tab")
STEPS = ["Charge at C/2 for 20 s"]

DBC = """VERSION ""
BO_ 1 Pack: 4 BMS
 SG_ Voltage : 0|16@1+ (0.001,0) [0|0] "V" X
 SG_ Current : 16|16@1- (0.001,0) [0|0] "A" X
BO_ 2 Front: 2 BMS
 SG_ T1 : 0|16@1- (0.03125,0) [0|0] "degC" X
BO_ 3 Back: 2 BMS
 SG_ T2 : 0|16@1- (0.03125,0) [0|0] "degC" X
"""


def own_bms(folder, **signals):
    (folder / "bms.dbc").write_text(DBC)
    current = {"signal": "Pack.Current", "positive": "charge"}
    signals = {"voltage": "Pack.Voltage", "current": current} | signals
    return bench_data(bms={"dbc": "bms.dbc", "signals": signals})


def frames(tenth, front_c=30.03125, back_c=20):
    """The first sensor is silent from 3 to 8 s."""
    words = {2: round(32 * front_c) & 0xFFFF, 3: round(32 * back_c) & 0xFFFF, 1: 3800}
    return [
        can.Message(
            arbitration_id=n, is_extended_id=False, data=word.to_bytes(4 if n == 1 else 2, "little")
        )
        for n, word in words.items()
        if not (n == 2 and 30 < tenth < 80)
    ]


def test_each_channel_has_its_age_and_a_stale_one_keeps_its_place(tmp_path):
    bench = make_bench(tmp_path, own_bms(tmp_path, temperatures=["Front.T1", "Back.T2"]))
    decoder, channels = Decoder(bench.signal_map, 1), Channels([*bench.channels.all, CAN, TAB])
    measurements = Measurements(channels, decoder.seen_s, lenient=True)
    for tenth in (10, 40):
        for frame in frames(tenth, front_c=30):
            decoder.feed(frame, tenth / 10)
    measurements.report("logger", [50, 51], 0)
    measurements.report("logger", [math.nan, 52], 3)
    ages_s = [measurements.age_s(each, 6) for each in channels.of(Quantity.TEMPERATURE)]
    assert ages_s == [5, 2, 6, 3]
    sample = measurements.take(decoder.sample(6), 6)
    assert sample.temperatures_c == pytest.approx((30, 20, math.nan, 52), nan_ok=True)
    measurements.report("logger", [53, 54], 7)
    assert measurements.latest.temperatures_c == (30, 20, 53, 54)
    assert channels.only(BMS).all == bench.channels.all


def test_a_missing_sensor_shifts_no_other_live_or_in_a_conversion(tmp_path):
    data = own_bms(tmp_path, temperatures=["Front.T1", "Back.T2"])
    result = listen(tmp_path, data, 10, frames, raw=True)
    replay = Replay(open_can_log(tmp_path / "run" / "frames.log"), make_bench(tmp_path, data))
    converted = tmp_path / "converted.csv"
    converted.write_text(replay.rows.header + "".join(text for _, text in replay.lines()))
    for table in (result.data, read_table(converted)):
        shown = [table[label] for label in (*SENSORS[:2], labels.MEAN_TEMPERATURE)]
        np.testing.assert_allclose(np.array(shown)[:, 10], [30.03125, 20, 25.015625], rtol=3e-7)
        np.testing.assert_array_equal(np.array(shown)[:, 70], [math.nan, 20, 20])
        assert table[labels.TEMPERATURE][[10, 70, -1]].tolist() == [30.03, 20, 30.03]
    log = read_log(tmp_path / "run")
    assert log.columns.keys() == result.data.keys()
    np.testing.assert_array_equal(log.temperature_c, result.data[labels.MEAN_TEMPERATURE])
    assert max(history(tmp_path / "run")["series"]["temperature_c"]["values"]) == 30.03
    write_report(tmp_path / "report.html", log)
    lines = Page(tmp_path / "report.html").lines("Temperature sensors")
    assert list(lines) == ["Temperature T1", "Temperature T2"]
    assert "20.0 to 30.0 °C" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_hottest_sensor_at_zero_is_not_taken_for_an_unplugged_one(tmp_path):
    data = own_bms(tmp_path, min_temperature="Back.T2", max_temperature="Front.T1")
    listen(tmp_path, data, 2, lambda tenth: frames(tenth, front_c=0, back_c=-4))
    columns = read_log(tmp_path / "run").columns
    names = (labels.TEMPERATURE, labels.MEAN_TEMPERATURE, labels.MIN_TEMPERATURE)
    assert [columns[name][-1] for name in (*names, labels.MAX_TEMPERATURE)] == [0, -2, -4, 0]


def test_a_released_record_goes_on_with_its_own_columns(tmp_path):
    stopped = Path(__file__).parents[1] / "formats" / "v1" / "stopped-run"
    before = read_table(shutil.copytree(stopped, tmp_path / "run") / "data.bdf.csv")
    assert resume(tmp_path / "run", stop_after(3)).outcome.status == "stopped"
    result = resume(tmp_path / "run")
    assert result.outcome.status == "done" and list(result.data) == list(before)
    assert any("keeps its columns" in event["message"] for event in result.events)


def test_a_run_resumes_without_a_broken_sensor_and_misplaces_no_other(tmp_path):
    data = own_bms(tmp_path, temperatures=["Front.T1", "Back.T2"])
    joint = len(perform(tmp_path, STEPS, data, stop_after(5)).time_s)

    def resume_with(**signals):
        saved = read_saved_run(tmp_path / "run")
        data = own_bms(tmp_path, **signals)
        data["limits"]["waive"] = ["temperature_max_c", "charge_temperature_min_c"]
        bench = saved.bench(Document(data, tmp_path / "bench.yaml"))
        simulator = simulate(bench)
        simulator.restore(saved.checkpoint.simulator)
        return carry_out(Run.resuming(saved, bench), simulator)

    with pytest.raises(InputError, match="other columns"):
        resume_with()
    table = resume_with(temperatures=["Back.T2"]).data
    for label in SENSORS[:2]:
        assert np.isfinite(table[label][:joint]).all() and np.isnan(table[label][joint:]).all()
    assert table[labels.MEAN_TEMPERATURE] == pytest.approx(table[labels.TEMPERATURE], abs=0.5)
