"""The record's counters, and the measurement that they come from."""

import asyncio
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from cellbench.logs import labels, read_log, write_columns
from cellbench.logs.facts import fact_columns
from cellbench.reports.flow import flow_of
from rigs.totals import bench, measure, report_of, reported_totals, said, scaled, with_shunt
from tests.bench.rigs import resume, stop_after
from tests.rig import read_record, write_json

V1 = Path(__file__).parents[2] / "formats/v1"
CYCLE = "Follow us06 at 1C peak for 60 s"


def assert_true(result, rel=0.005):
    assert result.outcome.status == "done", result.outcome.reason
    truth = result.truth()
    np.testing.assert_allclose(result.counters[-1], truth, rtol=rel, atol=rel * truth[:2].max())


def test_the_totals_are_the_same_at_any_logging_period(tmp_path):
    totals = []
    for period_s in (0.1, 10, 30):
        (folder := tmp_path / str(period_s)).mkdir()
        result = measure(folder, bench(), [CYCLE], period=f"{period_s} s")
        totals.append(reported_totals(report_of(folder)))
    np.testing.assert_array_equal(totals[1:], totals[:2])
    np.testing.assert_allclose(totals[0], result.truth(), rtol=0.03)

    write_columns(tmp_path / "converted.bdf.csv", read_log(folder / "run").columns)
    flow = flow_of(read_log(tmp_path / "converted.bdf.csv"))
    assert [each.sum() for each in flow[3:]] == pytest.approx(result.counters[-1], rel=1e-4)


@pytest.mark.parametrize("layout", ["rigol", "bk"])
@pytest.mark.long
def test_with_no_bms_a_change_of_current_is_placed_at_its_command(tmp_path, layout):
    assert_true(measure(tmp_path, bench(layout, bms=None), [CYCLE]), rel=0.002)


@pytest.mark.parametrize(
    ("data", "step"),
    [
        (bench(current_resolution_a=0.1), "Discharge at 0.14 A for 10 s"),
        (
            bench(current_resolution_a=1, limits={"current_tolerance_a": 0.3}),
            "Discharge at 2.4 A for 10 s",
        ),
        (bench(current_resolution_a=0.1), "Charge at 0.04 A for 10 s"),
        (bench(current_offset_a=0.02), "Discharge at 0.14 A for 10 s"),
        (bench(period_s=1, limits={"stale_s": 3}), "Discharge at 1C for 4.5 s"),
        (bench(bms={"filter_s": 2}), "Discharge at 1C for 10 s"),
    ],
    ids=["coarse", "very coarse", "reads zero", "offset", "slow", "filtered"],
)
def test_the_instrument_counts_where_the_bms_is_the_worse(tmp_path, data, step):
    result = measure(
        tmp_path, data, [f"{step}, as d", "Rest for 3 s"], expect=["d.capacity > 0 Ah"]
    )
    assert result.outcome.exit_code == 0
    true_ah, last = result.truth()[:2].sum(), np.flatnonzero(result.step == 1)[-1]
    assert result.outcome.results["d.capacity"] == pytest.approx(true_ah, rel=0.005)
    assert result.outcome.results["d.capacity"] == pytest.approx(
        abs(result.data[labels.NET_CAPACITY][last])
    )
    assert len(said(result, "counted by the instruments")) == 1
    assert result.description["outcome"]["counted_by"]["instruments"] > 0.85


@pytest.mark.parametrize("period", ["0.1 s", "2 s"])
def test_whoever_reads_the_record_is_told_that_its_current_is_the_worse(tmp_path, period):
    steps = ["Discharge at 0.14 A for 20 s"]
    result = measure(tmp_path, bench(current_resolution_a=0.1), steps, period=period)
    assert said(result, "The counters are not affected")
    log = read_log(tmp_path / "run")
    write_columns(tmp_path / "copy.csv", log.columns | fact_columns(log.facts, len(log.time_s)))
    for each in (log, read_log(tmp_path / "copy.csv")):
        assert re.search("2[789] % too small", "".join(each.notes))


def test_a_sound_bms_is_not_blamed_while_a_drive_cycle_idles(tmp_path):
    steps = ["Discharge at 9 mA for 8 s", "Follow us06 at 2C peak for 30 s"]
    result = measure(tmp_path, bench(current_offset_a=0.002), steps)
    assert not said(result, "The counters are not affected")
    assert not read_log(tmp_path / "run").notes


def test_a_small_error_that_lasts_is_told(tmp_path):
    result = measure(tmp_path, bench(current_offset_a=0.003), ["Discharge at 30 mA for 65 s"])
    assert said(result, "The counters are not affected")


def test_a_taper_ends_by_the_better_current(tmp_path):
    data = bench("keysight", current_resolution_a=0.25)
    data["limits"]["current_tolerance_a"] = 0.2
    result = measure(tmp_path, data, ["Hold at 3.88 V until 0.3 A (1 s period)"])
    end_s = result.time_s[-1]
    assert 3600 * result.truth(end_s - 1, end_s)[0] == pytest.approx(0.3, rel=0.05)
    assert_true(result, rel=0.01)


def test_a_fine_bms_counts_and_sees_a_drain_that_the_instrument_cannot(tmp_path):
    drain = {
        "device": "battery",
        "kind": "outside_current",
        "value": -0.1,
        "after": "power_on",
        "at_s": 5,
    }
    steps = ["Discharge at 1 A for 15 s, as d", "Rest for 5 s", "Discharge at 1 A for 5 s"]
    result = measure(tmp_path, bench(faults=[drain]), steps)
    assert_true(result, rel=0.01)
    assert result.outcome.counted_by == {"BMS": 1} and "d.capacity" not in result.outcome.untrusted
    assert "Charge counted by</dt><dd>BMS" in report_of(tmp_path)


@pytest.mark.parametrize(
    ("data", "amps", "source"),
    [
        (bench("ea", bms=None), 0.014, "'shunt'"),
        (bench("ea", current_resolution_a=0.1), 0.144, "'shunt'"),
        (bench(faults=[scaled("bms", 1.06)]), 2, "'shunt'"),
        (bench(faults=[scaled("meter", 1.06)]), 2, "BMS"),
    ],
    ids=["coarse instrument", "both coarse", "wrong BMS", "wrong shunt"],
)
@pytest.mark.long
def test_a_shunt_counts_unless_the_other_two_outvote_it(tmp_path, data, amps, source):
    result = measure(tmp_path, with_shunt(data), [f"Discharge at {amps} A for 40 s, as d"])
    assert_true(result, rel=0.015)
    assert max(result.outcome.counted_by, key=result.outcome.counted_by.get) == source
    assert "d.capacity" not in result.outcome.untrusted
    assert bool(said(result, "no longer counts")) == (source == "BMS")


def test_a_primary_shunt_runs_beside_a_source_that_is_blind_while_off(tmp_path):
    data = with_shunt(bench("keithley", bms=None), primary=True)
    assert_true(measure(tmp_path, data, ["Discharge at 0.5 A for 5 s", "Rest for 3 s"]))


def test_a_silent_bms_across_a_change_of_step_loses_no_charge(tmp_path):
    silence = {"device": "bms", "kind": "silent", "after": "power_on", "at_s": 7, "for_s": 7}
    data = bench(faults=[silence], limits={"stale_s": 10})
    result = measure(tmp_path, data, ["Discharge at 1C for 10 s, as d", "Charge at 1 A for 10 s"])
    assert_true(result, rel=0.01)
    assert result.outcome.results["d.capacity"] == pytest.approx(22 / 3600, rel=0.01)


def test_one_bad_sample_is_in_neither_the_result_nor_the_counters(tmp_path):
    bad = {"device": "bms", "kind": "bad_sample", "quantity": "current", "value": 2}
    data = bench(faults=[bad | {"after": "power_on", "at_s": 2}])
    result = measure(tmp_path, data, ["Discharge at 1 A for 5 s, as d"])
    assert result.current_a.max() == 2 and result.counters[-1, 0] == 0
    assert result.outcome.results["d.capacity"] == pytest.approx(result.counters[-1, 1])


@pytest.mark.parametrize("sensors", [{}, {"current_resolution_a": 0.1}])
@pytest.mark.long
def test_the_counters_go_on_through_a_pause_and_an_interruption(tmp_path, sensors):
    async def pause(simulator, run):
        for is_paused in (True, False):
            await asyncio.sleep(5)
            run.set_paused(is_paused)

    drop = {"device": "supply", "kind": "unplugged", "after": "power_on", "at_s": 32, "for_s": 3}
    data = bench(faults=[drop], limits={"ride_through_s": 60}, **sensors)
    steps = ["Discharge at 0.84 A for 20 s, as d", "Rest for 20 s", "Charge at 0.64 A for 20 s"]
    result = measure(tmp_path, data, steps, pause, period="10 s")
    assert {"pause", "restart"} <= {event["kind"] for event in result.events}
    assert_true(result, rel=0.015)
    assert result.outcome.results["d.capacity"] == pytest.approx(result.counters[-1, 1], rel=0.005)


@pytest.mark.parametrize("is_killed", [False, True])
def test_the_counters_go_on_after_resume(tmp_path, is_killed):
    steps = ["Charge at 0.64 A for 10 s", "Discharge at 0.84 A for 20 s, as d"]
    measure(tmp_path, bench(current_resolution_a=0.1), steps, stop_after(20), period="30 s")
    if is_killed:  # which also loses the row that the logging period held back
        description = json.loads((tmp_path / "run/run.json").read_text())
        write_json(tmp_path / "run/run.json", description | {"outcome": None})
        rows = (tmp_path / "run/data.bdf.csv").read_text().splitlines(keepends=True)
        (tmp_path / "run/data.bdf.csv").write_text("".join(rows[:-1]))
    result = resume(tmp_path / "run")
    in_ah, out_ah = (result.data[label] for label in labels.COUNTERS[:2])
    assert (in_ah[-1], out_ah[-1]) == pytest.approx((6.4 / 3600, 16.8 / 3600), rel=0.01)
    assert (np.diff([in_ah, out_ah]) >= 0).all()
    assert result.outcome.results["d.capacity"] == pytest.approx(out_ah[-1], rel=0.002)
    assert ("d.capacity" in result.outcome.untrusted) == is_killed


def test_a_released_run_goes_on_without_the_counters(tmp_path):
    before = read_record(shutil.copytree(V1 / "stopped-run", tmp_path / "run"))
    after = resume(tmp_path / "run")
    assert after.outcome.status == "done" and list(after.data) == list(before.data)
    in_ah, out_ah, *_ = reported_totals(report_of(tmp_path))
    assert in_ah - out_ah == pytest.approx(after.data[labels.NET_CAPACITY][-1], abs=2e-6)


@pytest.mark.long
def test_a_report_says_when_net_counters_cannot_give_the_totals(tmp_path):
    measure(tmp_path, bench(), [CYCLE], period="2 s")
    assert "only net counters" not in report_of(tmp_path)
    path = tmp_path / "run/data.bdf.csv"
    rows = [line.rsplit(",", len(labels.COUNTERS))[0] for line in path.read_text().splitlines()]
    path.write_text("\n".join(rows) + "\n")
    assert "only net counters" in report_of(tmp_path)
