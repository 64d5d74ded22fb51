"""Logs recorded from real packs, with the short bench files that a user would write."""

import numpy as np
import pytest

from cellbench.logs import labels, read_log

LEAF = """
    voltage: {signal: x1DB.LB_Total_Voltage, not_available: [511.5]}
    current: {signal: x1DB.LB_Current, positive: charge}
"""
BMW = """
    voltage: {signal: BMSMsg112.Battery_Volts, not_available: [6553.5]}
    current: {signal: BMSMsg112.Battery_Current, positive: charge}
"""
ORION = """
    voltage: BmsStatus1.HvBatteryVoltage
    current: {signal: BmsStatus1.HvBatteryCurrent, positive: charge}
"""
FOXBMS = """
    voltage: f_StringValuesP0.Voltage
    current: {signal: f_StringValuesP0.Current, positive: discharge}
"""
LEAF_LOG, ENV200_LOG = "leaf_drive.log", "env200_wake_and_charge.log"
BMW_LOG, ORION_LOG = "bmw_i3_start_of_charge.savvycan.csv", "orion_idle.log"
BENCHES = {
    LEAF_LOG: ("leaf_ze1", LEAF),
    ENV200_LOG: ("leaf_aze0", LEAF),
    BMW_LOG: ("bmw_i3_ptcan2", BMW),
    ORION_LOG: ("zeroev_orion", ORION),
    "foxbms.trc": ("foxbms", FOXBMS),
}


@pytest.fixture
def convert(cli, measured_data, tmp_path):
    def run(log, *change):
        dbc, signals = BENCHES[log]
        path = (measured_data / "can" / "dbc" / f"{dbc}.dbc").as_posix()
        bench = f"battery: {{capacity_ah: 100, series: 96}}\nbms:\n  dbc: {path}\n  signals:"
        (tmp_path / "bench.yaml").write_text(bench + signals.replace(*change or ("", "")))
        source = measured_data / "can" / "logs" / log
        done = cli("convert", source, "--bench", "bench.yaml", "-o", "out.bdf.csv")
        assert done.returncode == 0, done.stderr
        return done

    return run


@pytest.mark.parametrize(
    ("log", "frames", "used", "volts", "amperes", "net_ah"),
    [
        (LEAF_LOG, 41602, 3045, (395, 391.5, 367.5, 395), (-430, 61.5), -1.1039),
        (ENV200_LOG, 35231, 4751, (358, 359, 358, 359), (-3.5, 5.5), 0.0735),
        (BMW_LOG, 49484, 3573, (390.5, 391.3, 389.1, 391.3), (-13.4, 3.8), 0.0291),
        (ORION_LOG, 44066, 255, (292.6, 292.6, 292.5, 292.6), (0, 0.7), 0),
        ("foxbms.trc", 9, 2, (63.93,) * 4, (0, 0), 0),
    ],
)
@pytest.mark.long
def test_real_logs_give_their_known_values(
    convert, tmp_path, log, frames, used, volts, amperes, net_ah
):
    done = convert(log)
    table = read_log(tmp_path / "out.bdf.csv")
    voltage_v, current_a = table.voltage_v, table.current_a
    assert f"{frames:,} read" in done.stdout
    assert f"{used:,} used" in done.stdout
    assert len(voltage_v) == used
    assert (voltage_v[0], voltage_v[-1], voltage_v.min(), voltage_v.max()) == volts
    assert (current_a.min(), current_a.max()) == amperes
    known_ah = pytest.approx(net_ah, rel=0.01, abs=0.00005)  # known to four decimals
    assert table.columns[labels.NET_CAPACITY][-1] == known_ah
    assert np.trapezoid(current_a, table.time_s) / 3600 == known_ah
    assert "jumps" not in done.stderr
    assert "sign" not in done.stderr


@pytest.mark.long
def test_a_log_from_a_spreadsheet_has_its_oddities_named(convert):
    done = convert(BMW_LOG)
    assert "959 lines: ID or time stamp that a spreadsheet" in done.stdout
    assert "read as milliseconds" in done.stderr
    assert "step back 2 times" in done.stderr


@pytest.mark.long
def test_a_wrong_sign_is_pointed_out(convert):
    assert "sign looks wrong" in convert(LEAF_LOG, "charge", "discharge").stderr
