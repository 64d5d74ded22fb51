"""Files that invite a wrong sign, unit, header or counter, and their relatives."""

import gzip
import random
from pathlib import Path

import numpy as np
import pytest

from cellbench.errors import InputError
from cellbench.loghints import Direction
from cellbench.logs import Hints, labels, read_log, write_columns
from cellbench.models import load_model, save_model
from tests.logs import makers
from tests.logs.workbooks import workbook

SAMPLES = Path(__file__).parents[1] / "samples"
TOTALS = (labels.CHARGING_CAPACITY, labels.DISCHARGING_CAPACITY)


def sample(name):
    return (SAMPLES / name).read_text()


def net_ah(log):
    return log.current_a @ log.interval_s / 3600


def assert_is_standard(log):
    assert (len(log.time_s), np.ptp(log.time_s), log.current_a.min()) == (133, 1320, -2)
    assert (log.voltage_v[-1], net_ah(log)) == pytest.approx((4.005, -1 / 6))
    if labels.NET_CAPACITY in log.columns:
        assert log.columns[labels.NET_CAPACITY][-1] == pytest.approx(-1 / 6, abs=1e-4)


def csv(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True)), ""])


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("net_swapped.bdf.csv", "does not follow the current"),
        ("maccor_millivolts.txt", "taken as mV"),
        ("digatron_ss_xxx.csv", ""),
        ("pec_hours.csv", ""),
        ("gamry.dta", ""),
    ],
)
def test_the_standard_test_is_read_from_each(name, note):
    log = read_log(SAMPLES / name)
    assert_is_standard(log)
    assert note in " ".join(log.notes) if note else not log.notes


@pytest.mark.parametrize(
    ("unit", "seconds"),
    [("Decimal Hours", 3600), ("hh.xxx", 3600), ("mm.xx", 60), ("Minutes", 60), ("s.fff", 1)],
)
def test_wordy_units_of_time(read, unit, seconds):
    assert read(f"Total Time ({unit}),U (V),I (A)\n0,4,0\n2,4,0\n").time_s[-1] == 2 * seconds


def test_pec_labels_its_energy_a_capacity(read):
    header = "Test,Cell,Instruction Name,Total Time (Seconds),Voltage (mV),Current (mA),"
    header += "Charge Capacity (mWh),Discharge Capacity (mWh)"
    log = read(f"{header}\n1,1,I Disch.,0,4000,-900,0,0\n1,1,I Disch.,10,4000,-900,0,10\n")
    assert log.columns[labels.DISCHARGING_ENERGY][-1] == 0.01
    assert labels.NET_CAPACITY not in log.columns


def test_gamry_with_several_tables_and_settings_between_them(read):
    lines = sample("gamry.dta").splitlines()
    rest = ["OCVCURVE\tTABLE\t1", "\tPt\tT\tVf\tVm\tAch", "\t#\ts\tV\tV\tV", "\t0\t1\t4\t4\t0"]
    offset = "STARTTIMEOFFSET\tQUANT\t16.8\tStart Time Offset (s)"
    lines = [*lines[:2], *rest, *lines[2:50], "CURVE2\tTABLE", *lines[3:5], *lines[50:], offset]
    assert_is_standard(read("\n".join(lines) + "\n"))


def test_labview_by_number_or_by_its_own_names_and_units(read):
    with pytest.raises(InputError, match=r"line 12: .*2: 'Untitled'"):
        read_log(SAMPLES / "labview.lvm")
    for time in ({}, {"time": "1"}):
        hints = Hints({"current": "2", "voltage": "3"} | time)
        assert_is_standard(read_log(SAMPLES / "labview.lvm", hints=hints))
    named = sample("labview.lvm").replace("Untitled\tUntitled 1", "Current\tVoltage")
    named = named.replace("Delta_X", "Y_Unit_Label\tmA\tVolts\nX_Dimension\tTime\tTime\nDelta_X")
    log = read(named)
    assert (log.current_a.min(), log.notes) == (-0.002, [])


@pytest.mark.parametrize("title", ["Channels,Time,Current,Voltage", "time; current; voltage"])
def test_a_title_that_lists_the_channels_is_no_header(read, title):
    log = read(
        f"{title}\nOperator,AB\nt (s),U (V),I (A),T (C)\n0,4,0,20\n1,3.9,-1,20\n2,3.9,-1,20\n"
    )
    assert (log.voltage_v[0], log.current_a[1]) == (4, -1)


@pytest.mark.parametrize(("unit", "value"), [("V", 4005), ("V", 48_000), ("mV", 3.7)])
def test_a_voltage_that_belies_its_unit_is_a_question(read, unit, value):
    text = f"time_s,I (A),U ({unit})\n0,0,{value}\n"
    with pytest.raises(InputError, match="--unit voltage=mV"):
        read(text)
    assert read(text, hints=Hints(units={"voltage": "V"})).voltage_v[0] == value


def test_a_maccor_half_cell_in_millivolts_is_a_question_and_a_large_pack_is_not(read):
    with pytest.raises(InputError, match="suggests mV"):
        read("Rec#,Step,Test (Sec),mAmps,Volts\n1,1,0,0,180\n")
    assert read("Rec#,Step,Test (Sec),Amps,Volts\n1,1,0,0,1200\n").voltage_v[0] == 1200


@pytest.mark.parametrize("placeholder", ["0.0000", "-9999"])
def test_a_voltage_that_was_not_measured_is_named(read, placeholder):
    log = read(sample("biologic_zero_ewe.mpt").replace("\t0.0000\t", f"\t{placeholder}\t"))
    assert (net_ah(log), log.current_a.min()) == pytest.approx((-1 / 6, -2))
    assert np.isnan(log.voltage_v).sum() == 66
    assert "first on line 71" in log.notes[0]


def test_a_half_cell_may_reach_zero(read):
    log = read(csv("time_s,current_a,voltage_v", range(4), [-1] * 4, [1.5, 0.2, 0.01, 0]))
    assert log.voltage_v[-1] == 0


@pytest.mark.parametrize("form", ["as it is", "no rest", "rest at the end", "plateau"])
def test_a_loads_own_log_is_a_discharge(read, form):
    header, rest, *rows = sample("load_log_discharge.csv").splitlines()
    if form == "as it is":
        rows.insert(0, rest)
    elif form == "rest at the end":
        rows = [*rows[:20], "210,4.1,0"]
    elif form == "plateau":
        share = np.arange(361) / 360
        volts = 3.3 + 0.3 * np.exp(-200 * share) - 0.02 * share - 0.8 * np.exp(99 * (share - 1))
        rows = [f"{10 * n},{v:.4f},0.1" for n, v in enumerate(volts)]
    log = read("\n".join([header, *rows, ""]))
    assert log.current_a.min() == -0.1
    assert form != "as it is" or net_ah(log) == pytest.approx(-0.1)


@pytest.mark.parametrize(("name", "net"), [("cycle", -2 / 3), ("full_cycle", 0)])
def test_zketech_steps_give_the_sign(read, name, net):
    text = sample(f"zketech_{name}.csv")
    in_mah = text.replace("0.500,", "500,").replace("0.333,", "333,").replace("1.800,", "1800,")
    with_a_pause = text.replace("*1-2,", "*1-2,WAIT,0.000,0.0\n*1-3,")
    german = text.replace(",", ";").replace(".", ",")
    for each in (text, in_mah, with_a_pause, german):
        assert net_ah(read(each)) == pytest.approx(net, abs=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("*1-3,D-CC,0.500,1.9\n", "", "do not account"),
        ("*1-1,D-CC,0.500", "*1-1,D-CC,0.250", "do not account"),
        ("*1-", "1-", "both charge and discharge"),
    ],
)
def test_zketech_steps_that_do_not_fit_are_refused(read, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(sample("zketech_cycle.csv").replace(old, new))


MOVED_AH = makers.CURRENT_A * makers.PERIOD_S / 3600
IN_AH, OUT_AH = np.cumsum(MOVED_AH.clip(0)), np.cumsum((-MOVED_AH).clip(0))


def bdf(**columns):
    names = ",".join([labels.TIME, labels.CURRENT, labels.VOLTAGE, *columns])
    return csv(names, makers.TIME_S, makers.CURRENT_A, makers.VOLTAGE_V, *columns.values())


@pytest.mark.parametrize("counter", [-makers.NET_AH, IN_AH + OUT_AH, 1e3 * IN_AH, 0 * IN_AH])
def test_a_net_that_is_none_is_mended_or_dropped_with_a_note(read, counter):
    log = read(bdf(net_capacity_ah=counter))
    assert "'net_capacity_ah'" in log.notes[0]
    np.testing.assert_allclose(
        log.columns.get(labels.NET_CAPACITY, makers.NET_AH), makers.NET_AH, atol=1e-9
    )


def test_swapped_counters_are_a_question_and_then_turned_round(read):
    text = bdf(charging_capacity_ah=OUT_AH, discharging_capacity_ah=IN_AH)
    with pytest.raises(InputError, match="discharges by the charge counters"):
        read(text)
    log = read(text, hints=Hints(positive=Direction.CHARGE))
    np.testing.assert_allclose([log.columns[label] for label in TOTALS], [IN_AH, OUT_AH])
    assert "swapped" in log.notes[0]


@pytest.mark.parametrize("name", makers.LAYOUTS)
def test_every_counter_gives_totals_that_survive_conversion(read, tmp_path, name):
    log = read(makers.export(makers.LAYOUTS[name]))
    write_columns(tmp_path / "a.csv", log.columns)
    for each in (log, read_log(tmp_path / "a.csv")):
        totals = [each.columns[label] for label in TOTALS]
        np.testing.assert_allclose(totals, [IN_AH, OUT_AH], atol=0.011)


def test_a_neware_outline_gives_its_cycle_numbers(read):
    head = "Cycle Index,Chg. Cap.(Ah)\n,Step Index,Step Type\n"
    head += ",,DataPoint,Total Time,Current(A),Voltage(V)\n"
    rows = "7,0,1,Rest\n,,1,0:00:00,0,4\n,2,Rest\n,,2,0:00:01,0,4\n8,0\n,1,Rest\n,,3,0:00:02,0,4\n"
    assert read(head + rows).columns[labels.CYCLE_COUNT].tolist() == [7, 7, 8]


@pytest.mark.parametrize(
    ("sheets", "expected"),
    [
        ({"auxTemp": [["", "Single"], ["DataPoint", "T1(℃)"], [1, 20], [3, 22]]}, [20, np.nan, 22]),
        (
            {"auxTemp": [["数据序号", "T1", "T2"], *([n, 0, 20 + n] for n in (1, 2, 3))]},
            [21, 22, 23],
        ),
        (
            {
                "DetailTemp_9_1_2": [["Record ID", "Auxiliary channel TU1 T(°C)"], [1, 50]],
                "DetailTemp_9_1_1": [["Record ID", "Auxiliary channel TU1 T(°C)"], [1, 20]],
                "DetailTemp_9_1_1_1": [[2, 21], [3, 22]],
            },
            [20, 21, 22],
        ),
        ({"auxTemp": [["DataPoint", "T1(℃)"], [7, 20], [8, 22]]}, None),
    ],
)
def test_neware_temperatures_are_joined_by_record_number(read, sheets, expected):
    records = [["DataPoint", "Total Time", "Current(A)", "Voltage(V)"]]
    records += [[n, f"0:00:0{n}", 0, 4] for n in (1, 2, 3)]
    log = read(workbook({"record" if "auxTemp" in sheets else "Detail_9_1_1": records} | sheets))
    np.testing.assert_equal(log.temperature_c, expected)
    assert "sheet" in log.notes[0]


NOISE = random.Random(1).randbytes(5_000)


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"(0.1) can0 100#01E00168\n" * 3, r"CAN log \(candump\).*cellbench convert"),
        (b"date Mon Mar 4\nbase hex  timestamps absolute\n 0.1 1 100 Rx d 1 00\n", "ASC"),
        (b";$FILEVERSION=2.1\n", "TRC"),
        (b"Time Stamp,ID,Extended,Dir,Bus,LEN,D1\n1,100,false,Rx,0,1,00\n", "SavvyCAN"),
        (b"LOGG\x90\0\0\0" + NOISE, r"BLF.*cellbench convert"),
        (b"battery: {capacity_ah: 2}\n", "a bench file"),
        (b"BIO-LOGIC MODULAR FILE\x1a" + NOISE, "EC-Lab"),
        (b"\0\1\0\0Standard Jet DB\0" + NOISE, "Arbin"),
        (b"\x89HDF\r\n\x1a\n" + NOISE, "HDF5"),
        (NOISE, "a binary file.*Export"),
        (gzip.compress(NOISE), "a binary file"),
        (np.linspace(3, 4, 999).tobytes(), "a binary file"),
        (np.arange(999, dtype="<i4").tobytes(), "a binary file"),
        (b"\1\2\3" * 700_000, "a binary file"),
    ],
)
def test_a_file_that_is_no_log_is_named(read, content, kind):
    with pytest.raises(InputError, match=f"this is .*{kind}") as refusal:
        read(content)
    assert "\\x" not in str(refusal.value)


@pytest.mark.long
def test_a_model_is_named_by_the_commands(cli, tmp_path):
    save_model(load_model("samsung-icr18650-22f"), tmp_path / "model.json")
    assert "this is a cell model, not a log" in cli("report", "model.json", "-o", "a.html").stderr


def gamry(tag, current_a, voltage_v):
    head = f"EXPLAIN\nTAG\t{tag}\nCURVE\tTABLE\n\tPt\tT\tVf\tIm\n\t#\ts\tV\tA\n"
    return head + "".join(f"\t{n}\t{n}\t{voltage_v}\t{current_a}\n" for n in range(9))


@pytest.mark.parametrize("written_a", [2, -2])
def test_gamrys_title_gives_a_steps_direction(read, written_a):
    assert set(read(gamry("PWR800_DISCHARGE", written_a, 3.9)).current_a) == {-2}
    assert set(read(gamry("PWR800_CHARGE", 2, 3.9)).current_a) == {2}


def test_gamrys_other_files_are_named(read):
    rows = "\tPt\tTime\tZsig\tIdc\tVdc\n\t#\ts\tV\tA\tV\n\t0\t1\t1\t0\t3.9\n"
    for tag, name in (("GALVEIS", "impedance"), ("PWR800_CYCLICCHARGEDISCHARGE", "summary")):
        with pytest.raises(InputError, match=name):
            read(f"EXPLAIN\nTAG\t{tag}\nZCURVE\tTABLE\n{rows}")


def test_reversed_leads_are_noted(read):
    assert "leads were reversed" in " ".join(read(gamry("CHRONOP", 2, -3.9)).notes)


def test_rows_of_several_cells_are_refused(read):
    time_s, same = np.repeat(range(5), 2), np.ones(10)
    with pytest.raises(InputError, match="'Channel' has several values"):
        read(csv("Channel,time_s,current_a,voltage_v", [1, 2] * 5, time_s, same, 4 * same))
    header = "Cell,Instruction Name,Total Time (Seconds),Voltage (V),Current (A)"
    with pytest.raises(InputError, match="'Cell' has several values"):
        read(csv(header, [1] * 5 + [2] * 5, ["Idle"] * 10, [*range(5)] * 2, 4 * same, 0 * same))
    log = read(csv("Channel,time_s,current_a,voltage_v", 3 * same, time_s, same, 4 * same))
    assert len(log.time_s) == 10


def test_a_loads_counter_shows_that_it_discharges(read):
    header, time_s = "Time(s),Volt(V),Curr(A),Discharge Capacity(mAh)", np.arange(9)
    assert set(read(csv(header, time_s, [3.9] * 9, [3.6] * 9, time_s)).current_a) == {-3.6}


def test_a_thermometers_error_values_are_no_readings(read):
    header, degrees = "time_s,current_a,voltage_v,temperature_c", [25, -4094.1, 26, 6553.5, 27, 600]
    log = read(csv(header, range(6), [0] * 6, [4] * 6, degrees))
    np.testing.assert_array_equal(log.temperature_c, [25, np.nan, 26, np.nan, 27, 600])
    assert "2 of 6 rows" in " ".join(log.notes)


def zketech(*steps):
    """The list says a discharge and then a charge, of 0.5 Ah each."""
    current_a = np.repeat(*zip(*steps, strict=True))
    voltage_v = (3.8 + 0.3 * current_a.cumsum() / 360 + 0.05 * current_a).round(3)
    head = "*1-1,D-CC,0.500,1.9\n*1-2,C-CV,0.500,1.9\nTime(S),Cur(A),Vol(V)"
    return csv(head, 10 * np.arange(len(current_a)), abs(current_a), voltage_v)


@pytest.mark.parametrize(
    "steps",
    [[(1, 180)], [(1, 180), (0, 9), (-1, 180)], [(-1, 180), (1, 180), (0, 9), (-1, 4)]],
)
def test_a_zketech_list_that_the_voltage_contradicts_is_refused(read, steps):
    with pytest.raises(InputError, match="do not account"):
        read(zketech(*steps))


def test_positive_counts_only_where_a_zketech_list_does_not_fit(read):
    hints = Hints(positive=Direction.CHARGE)
    assert net_ah(read(zketech((0, 1), (-1, 180), (1, 180)), hints=hints)) == pytest.approx(0)
    assert net_ah(read(zketech((0, 1), (1, 180)), hints=hints)) == pytest.approx(0.5)


def test_labview_may_repeat_its_title_or_write_no_times(read):
    title = "Channels\t2\t\nSamples\t2\t2\nX_Dimension\tTime\tTime\nX0\t0\t0\nDelta_X\t1\t1\n"
    title += "***End_of_Header***\t\t\nX_Value\tVoltage\tCurrent\tComment\n"
    segments = (title + "{}\t4\t0\n{}\t4\t0\n\t\n") * 2
    assert read(segments.format(*range(4))).time_s.tolist() == [0, 1, 2, 3]
    with pytest.raises(InputError, match="X Value Columns"):
        read(segments.format(*[""] * 4))


def test_a_zketech_pause_may_still_show_the_voltage_under_load(read):
    head = "*1-1,D-CC,0.100,0.4\n*1-2,D-CC,0.010,0.04\nTime(S),Cur(A),Vol(V)"
    current_a, voltage_v = [0, *[3.6] * 10, 0, *[0.36] * 10], [4, *[3.7] * 11, *[3.9] * 10]
    assert net_ah(read(csv(head, range(0, 220, 10), current_a, voltage_v))) == pytest.approx(-0.11)
