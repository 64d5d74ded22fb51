import sys

import numpy as np
import pytest

from cellbench.cli.app import main
from cellbench.logs import labels, read_log

DBC = """VERSION ""
BO_ 256 Pack: 4 BMS
 SG_ Voltage : 7|16@0+ (0.1,0) [0|0] "V" X
 SG_ Current : 23|16@0- (0.1,0) [0|0] "A" X
BO_ 257 Heat: 1 BMS
 SG_ T1 : 0|8@1+ (1,0) [0|0] "degC" X
"""
BENCH = """battery: {capacity_ah: 50, series: 12}
bms:
  dbc: pack.dbc
  signals:
    voltage: {signal: Pack.Voltage, not_available: [6553.5]}
    current: {signal: Pack.Current, positive: discharge}
    temperatures: Heat.T1
"""
LIMITS = "limits: {cell_min_v: 3, cell_max_v: 4.2, charge_max_a: 1, discharge_max_a: 1}\n"
SAVVY = "Time Stamp,ID,Extended,Bus,LEN,D1,D2,D3,D4\n"


def pack(times_s, channel="can0", data="01E00168"):  # 48 V, 36 A out: 0.01 Ah a second
    return "".join(f"({time_s:.6f}) {channel} 100#{data}\n" for time_s in times_s)


@pytest.fixture
def convert(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pack.dbc").write_text(DBC)

    def run(log, *options, bench=BENCH, output="out.bdf.csv"):
        (tmp_path / "in").write_text(log)
        if bench:
            (tmp_path / "bench.yaml").write_text(bench)
            options += ("--bench", "bench.yaml")
        monkeypatch.setattr(sys, "argv", ["cellbench", "convert", "in", "-o", output, *options])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, "".join(capsys.readouterr())

    return run


def net_ah(path="out.bdf.csv"):
    """The column's total, which the current that read_log gives must match."""
    log = read_log(path)
    total_ah = log.columns[labels.NET_CAPACITY][-1]
    assert log.current_a @ log.interval_s / 3600 == pytest.approx(total_ah)
    return pytest.approx(total_ah)


def test_rows_carry_the_date_and_whatever_else_is_fresh(convert):
    log = "(1700000000.0) can0 101#19\n" + pack(1_700_000_000 + np.arange(5) / 2)
    assert convert(log, bench=BENCH + LIMITS, output="out.bdf.csv.gz")[0] == 0
    table = read_log("out.bdf.csv.gz")
    assert list(table.columns[labels.UNIX_TIME]) == list(1_700_000_000 + table.time_s)
    np.testing.assert_array_equal(table.temperature_c, [25, 25, 25, np.nan, np.nan])
    assert net_ah("out.bdf.csv.gz") == -0.02


def test_every_skip_is_counted(convert):
    others = ["100#FFFF0000", "100#01", "100#R", "20000100#00", "00000100#01E00000", "100#0"]
    _, said = convert(pack([0, 0.5]) + "".join(f"(0.5) can0 {each}\n" for each in others))
    for reason in ("placeholder", "truncated", "remote frame", "error frame", "unrelated"):
        assert f"1 frame: {reason}" in said
    assert "1 line: damaged or cut short (first on line 8)" in said
    assert "No valid value arrives for" in said


def test_an_unlisted_placeholder_is_pointed_out(convert):
    _, said = convert(pack([0], data="27100000") + pack([0.5]))
    assert "jumps from 1000 V to 48 V at 0.50 s" in said


@pytest.mark.parametrize("resumes_s", [3600, 0])
def test_no_charge_is_counted_over_a_silence_or_a_restart(convert, resumes_s):
    second = np.arange(11) / 10
    _, said = convert(pack(100 + second) + pack(resumes_s + second))
    assert "over 1 silence" in said
    assert "22 rows" in said
    assert net_ah() == -0.02


def test_a_slow_bms_sets_the_time_out_unless_the_bench_file_does(convert):
    log = pack([0, 1.01, 2, 3.01, 4])
    assert "silence" not in convert(log)[1]
    assert net_ah() == -0.04
    assert "over 2 silences" in convert(log, bench=BENCH + LIMITS)[1]
    assert read_log("out.bdf.csv").columns["Net Capacity / Ah"][-1] == -0.0198


@pytest.mark.parametrize("limits", ["", LIMITS])
def test_the_currents_own_time_out_comes_first(convert, limits):
    bench = BENCH.replace("discharge}", "discharge, timeout_s: 3}") + limits
    assert "over 1 silence" in convert(pack([0, 0.1, 0.2, 0.3, 0.4, 3, 7]), bench=bench)[1]
    assert net_ah() == -0.03


def test_each_reading_keeps_its_own_pace(convert):
    heat = {n: f"({n / 2}) can0 101#19\n" for n in range(0, 41, 10)}
    convert("".join(heat.get(n, "") + pack([n / 2]) for n in range(71)))
    table = read_log("out.bdf.csv")
    assert list(np.isnan(table.temperature_c)) == list(table.time_s > 20 + 2.5 * 5)


def test_a_current_that_jumps_over_half_its_range_is_pointed_out(convert):
    log = pack([0], data="01E00001") + pack([0.1], data="01E0FFFE")
    assert "jumps" not in convert(log)[1]
    _, said = convert(log, bench=BENCH.replace("discharge}", "discharge, signed: false}"))
    assert "jumps from -0.1 A to -6553.4 A" in said
    assert "'signed:'" in said and "'not_available:'" in said


def test_one_id_on_two_channels_needs_a_choice(convert, tmp_path):
    log = pack([0, 1]) + pack([0, 1], "can1", "01E002D0")
    (tmp_path / "out.bdf.csv").write_text("earlier")
    code, said = convert(log)
    assert (code, (tmp_path / "out.bdf.csv").read_text()) == (2, "earlier")
    assert "0x100 is on more than one channel: can0, can1" in said
    assert not list(tmp_path.glob(".*"))
    assert "2 frames: on another channel" in convert(log, "--channel", "can1")[1]
    assert net_ah() == -0.02


def test_another_bus_s_clock_does_not_matter(convert):
    convert("".join(pack([n / 2]) + f"({9000 + n}.0) can1 200#\n" * 2 for n in range(5)))
    assert net_ah() == -0.02


def test_an_ambiguous_time_unit_is_asked_for(convert):
    log = SAVVY + "".join(f"{n * 1000},100,false,0,4,01,E0,01,68\n" for n in range(5))
    code, said = convert(log)
    assert (code, "--time-unit ms" in said) == (2, True)
    convert(log, "--time-unit", "ms")
    assert net_ah() == -0.04


@pytest.mark.parametrize(
    ("log", "options", "settings", "cause"),
    [
        (pack([0]), [], {"bench": None}, "this is a CAN log (candump)"),
        (pack([0]), [], {"bench": "battery: {capacity_ah: 1}"}, "'bms' is missing"),
        (pack([0]), [], {"output": "in"}, "this is an input"),
        (pack([0]), [], {"output": "bench.yaml"}, "this is an input"),
        (pack([0]), [], {"output": "pack.dbc"}, "this is an input"),
        (pack([0]), ["--channel", "can1"], {}, "no channel 'can1'. Did you mean 'can0'"),
        (pack([0]), ["--time-unit", "ms"], {}, "fixed unit"),
        (pack([0], data="FFFF0000"), [], {}, "Skipped: 1 placeholder"),
        ("(0.0) can0 200#00\n", [], {}, "mapped ID (0x100, 0x101); the log has 0x200"),
        (SAVVY, [], {}, "has no frames"),
        ("1.0 R11 100 01 E0 01 68\n", [], {}, "this is no CAN log (candump, ASC"),
    ],
)
def test_refusals_name_the_cause_and_write_nothing(
    convert, tmp_path, log, options, settings, cause
):
    code, said = convert(log, *options, **settings)
    assert code == 2
    assert cause in said
    assert not (tmp_path / "out.bdf.csv").exists()


def test_a_table_becomes_plain_battery_data_format(convert, tmp_path):
    table = "A title\n=note;current_ampere;test_time_second;voltage_volt\n7;-1,5;0;3,7\n"
    assert convert(table, bench=None)[0] == 0
    assert (tmp_path / "out.bdf.csv").read_text() == (
        "Test Time / s,Voltage / V,Current / A,'=note\n0.0,3.7,-1.5,7.0\n"
    )
