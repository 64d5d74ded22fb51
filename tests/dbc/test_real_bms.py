"""Makers' DBC files and logs recorded from real packs."""

import re

import can
import numpy as np
import pytest

from cellbench.dbc import Decoder, Encoder
from cellbench.dbc.database import load_catalogue
from tests.dbc.maps import frame, map_from, pack, play

LEAF = """
    voltage: {signal: x1DB.LB_Total_Voltage, not_available: 511.5}
    current: {signal: x1DB.LB_Current, positive: charge}
    counters: x1DB.*PRUN*
    crcs: {signal: x1DB.CRC*, polynomial: 0x85}
"""


@pytest.fixture
def real_map(measured_data):
    def load(name, signals, series=96):
        bench = f"bms:\n  dbc: {name}.dbc\n  signals:{signals}"
        return map_from(bench, measured_data / "can" / "dbc", series)

    return load


def test_real_dbc_files_load_whole(measured_data):
    paths = sorted((measured_data / "can" / "dbc").glob("*.dbc"))
    assert len(paths) == 12
    for path in paths:
        catalogue = load_catalogue([path])
        ids = re.findall(rb"(?m)^BO_ (?!3221225472)([0-9]+)", path.read_bytes())
        assert [m.frame_id for m in catalogue.messages] == [int(n) & 0x1FFFFFFF for n in ids]


@pytest.mark.parametrize(
    ("log", "dbc", "volts", "amperes", "net_ah"),
    [
        ("leaf_drive", "leaf_ze1", (367.5, 395), (-430, 61.5), -1.1039),
        ("env200_wake_and_charge", "leaf_aze0", (358, 359), (-3.5, 5.5), 0.0735),
    ],
)
def test_leaf_logs_give_their_known_values(
    measured_data, real_map, log, dbc, volts, amperes, net_ah
):
    decoder = Decoder(real_map(dbc, LEAF), 1.0)
    with can.LogReader(measured_data / "can" / "logs" / f"{log}.log") as frames:
        rows = [decoder.sample(f.timestamp)[:3] for f in frames if decoder.feed(f, f.timestamp)]
    time_s, voltage_v, current_a = np.array(rows).T
    assert (voltage_v.min(), voltage_v.max()) == volts
    assert (current_a.min(), current_a.max()) == amperes
    assert np.trapezoid(current_a, time_s) / 3600 == pytest.approx(net_ah, rel=0.01)


def test_a_corrupt_frame_from_a_real_leaf_is_caught_by_its_crc(real_map):
    decoder = Decoder(real_map("leaf_ze1", LEAF), 1.0)
    assert not decoder.feed(frame(0x1DB, "150700040746E06F"), 0.0)
    assert decoder.skipped == {"bad CRC": 1}


def test_foxbms_multiplexed_cells_go_there_and_back(real_map):
    signals = """
    voltage: f_PackValuesP0.BatteryVoltage
    current: {signal: f_PackValuesP0.Current, positive: discharge}
    cell_voltages: f_CellVoltages.CellVoltage_???
    """
    signal_map = real_map("foxbms", signals, series=18)
    decoder, cells = Decoder(signal_map, 1.0), tuple((3600 + n) / 1000 for n in range(18))
    play(Encoder(signal_map), decoder, pack(18, cell_voltages_v=cells), 3)
    assert decoder.sample(0.0) == (0.0, 64.8, -1.5, cells, (), None, (), None, None, None)
    decoder.feed(frame(0x250, "3600000000000000"), 0.3)
    assert decoder.skipped == {"unknown multiplexer value": 1}


def test_foxess_cells_are_in_order_although_their_names_change_form(real_map):
    signals = """
    voltage: "*.pack_voltage"
    current: {signal: "*.pack_current_sense", positive: charge}
    cell_voltages: BMS_CellVolts*.cell*
    """
    signal_map = real_map("foxess_hv", signals, series=144)
    slots = [
        slot
        for layout in sorted(signal_map.messages, key=lambda layout: layout.frame_id)
        for slot, _ in layout.pages[0].readings
        if slot >= signal_map.first_cell
    ]
    assert slots == list(range(signal_map.first_cell, signal_map.first_cell + 144))
