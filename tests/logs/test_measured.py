"""Real exports give the values that are listed beside them, and clean logs read as they stand."""

import re
import shlex
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from cellbench.logs import labels, read_log, write_columns
from cellbench.models import load_model, save_model

HEADERLESS = "bitrode/1C-Discharge-Bitrode-data.csv"
TIME_BUG = "bdf/*Time_Bug.bdf.csv"


def seconds(text, unit):
    if ":" not in text:
        return float(text) * {"s": 1, "MINUTES": 60, "h": 3600}[unit]
    parts = map(float, reversed(re.split("d |:", text.split("/")[-1].removeprefix("2024 "))))
    return sum(part * scale for part, scale in zip(parts, (1, 60, 3600, 86_400), strict=False))


def assert_gives(log, about):
    time_unit, current_unit = re.search(r"units: (\S+?),? .*?(m?A), V", about).groups()
    scale, is_unsigned = {"A": 1, "mA": 1e3}[current_unit], "UNSIGNED" in about
    current = scale * (abs(log.current_a) if is_unsigned else log.current_a)
    ends = re.findall(r"(?:First time / current / voltage|Last): `(.*)` / `(.*)` / `(.*)`", about)
    times_s = np.array([seconds(end[0], time_unit) for end in ends])
    low, high = map(float, re.search(r"current range (\S+) to (\S+)", about).groups())

    assert len(log.time_s) == int(re.search(r"Data rows: (\d+)", about)[1])
    assert log.time_s[[0, -1]] == pytest.approx(times_s - times_s[0] * (time_unit == "date-time"))
    assert current[[0, -1]] == pytest.approx([float(end[1]) for end in ends])
    assert log.voltage_v[[0, -1]] == pytest.approx([float(end[2]) for end in ends])
    assert (current.min(), current.max()) == pytest.approx((low, high), rel=1e-5)
    assert (log.current_a.min() < 0) == (is_unsigned or low < 0)
    assert not any("--" in note for note in log.notes)


@pytest.fixture(scope="module")
def expected(measured_data):
    sections = (measured_data / "exports" / "EXPECTED.md").read_text("utf-8").split("\n## ")[1:]
    return dict(section.split("\n", 1) for section in sections)


@pytest.mark.parametrize(
    "maker",
    ["arbin", "basytec", "bdf", "biologic", "bitrode", "digatron", "maccor", "neware", "novonix"],
)
def test_exports_give_their_values(measured_data, expected, maker):
    names = [name for name in expected if name.startswith(maker) and name != HEADERLESS]
    assert names
    for name in names:
        log = read_log(measured_data / "exports" / name)
        assert_gives(log, expected[name])
        if maker != "bdf" and log.current_a.any():
            # The current may have changed anywhere in the interval before a row.
            slack_ah = abs(np.diff(log.current_a)) @ log.interval_s[1:] / 3600
            summed_ah = np.cumsum(log.current_a * log.interval_s) / 3600
            error_ah = abs(log.columns[labels.NET_CAPACITY] - summed_ah).max()
            assert error_ah < slack_ah + 0.005 * np.ptp(summed_ah)


@pytest.mark.long
def test_the_message_for_a_headerless_export_leads_to_its_values(
    measured_data, expected, cli, tmp_path
):
    command = ["convert", measured_data / "exports" / HEADERLESS, "-o", "out.csv"]
    refused = cli(*command)
    assert refused.returncode == 2
    options = " ".join(re.findall(r"--\w+\s+\w+=\w+", refused.stderr))
    assert cli(*command, *shlex.split(options)).returncode == 0
    assert_gives(read_log(tmp_path / "out.csv"), expected[HEADERLESS])


@pytest.mark.long
@pytest.mark.parametrize("command", ["predict", "estimate"])
def test_faulty_times_lose_no_row_and_no_row_looks_ahead(measured_data, cli, tmp_path, command):
    (log,) = (measured_data / "exports").glob(TIME_BUG)
    lines = log.read_text().splitlines(keepends=True)
    (tmp_path / "start.csv").write_text("".join(lines[:724]))  # up to the first faulty row
    cell = load_model("samsung-icr18650-22f")
    save_model(replace(cell, capacity_ah=6.55), tmp_path / "cell.json")
    outputs = []
    for source in (log, "start.csv"):
        done = cli(command, source, "--model=cell.json", "--initial-soc=0.5", "-o", "out.csv")
        assert "out of order" in done.stderr
        assert done.returncode == 0
        outputs.append((tmp_path / "out.csv").read_text().splitlines())
    assert len(outputs[0]) == len(lines)
    assert outputs[0][:724] == outputs[1]


@pytest.mark.long
def test_clean_logs_raise_no_alarm_whole_cut_or_with_an_offset(measured_data, tmp_path):
    paths, noise = sorted(measured_data.glob("cells/*/*.csv.gz")), np.random.default_rng(1)
    assert paths
    for path in paths:
        frame, log = pl.read_csv(path, infer_schema_length=0).cast(pl.Float64), read_log(path)
        np.testing.assert_equal(log.columns, {c.name: c.to_numpy() for c in frame})
        np.testing.assert_equal(log.current_a, frame[labels.CURRENT].to_numpy())
        assert log.notes == []
        offset_a = np.ptp(np.cumsum(log.current_a * log.interval_s)) / 3600 / 40
        for way in (-1, 0, 1):
            rows = slice(noise.choice(np.flatnonzero(log.current_a)), None)
            current_a = np.round(log.current_a[rows] + way * offset_a, 5)
            part = {labels.TIME: log.time_s[rows], labels.VOLTAGE: log.voltage_v[rows]}
            write_columns(tmp_path / "part.csv", part | {labels.CURRENT: current_a})
            again = read_log(tmp_path / "part.csv")
            np.testing.assert_allclose(again.current_a, current_a, atol=1e-9)
            assert again.notes == []


def by_cycle(log, label):
    ends = np.flatnonzero(np.diff(log.columns[labels.CYCLE_COUNT], append=np.inf))
    return np.diff(log.columns[label][ends], prepend=0)


def test_an_arbin_workbook_gives_its_cycles(measured_data):
    log = read_log(measured_data / "binary" / "CS2_35_9_8_10.xlsx")
    text = (measured_data / "binary" / "EXPECTED.md").read_text("utf-8")
    for row, label in {
        "Charge, Ah": labels.CHARGING_CAPACITY,
        "Discharge, Ah": labels.DISCHARGING_CAPACITY,
        "Discharge, Wh": labels.DISCHARGING_ENERGY,
    }.items():
        expected = [float(value) for value in re.search(rf"\| {row} \|(.*)\|", text)[1].split("|")]
        assert by_cycle(log, label) == pytest.approx(expected, abs=6e-5)


def test_a_neware_outline_gives_the_totals_in_its_summary_rows(measured_data):
    path = measured_data / "exports" / "neware" / "nw_regular_export_ife_example.csv"
    log, rows = read_log(path), re.findall(r"(?m)^\d+,([\d.]+),([\d.]+),", path.read_text())
    found = [by_cycle(log, labels.CHARGING_CAPACITY), by_cycle(log, labels.DISCHARGING_CAPACITY)]
    assert len(rows) == 20
    np.testing.assert_allclose(np.transpose(found), np.array(rows, float), atol=1e-5)
