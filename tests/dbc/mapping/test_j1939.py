"""J1939's ranges for "error" and "not available" are no readings."""

import math

import pytest

from cellbench.dbc import Encoder
from cellbench.sample import Sample
from tests.dbc.maps import decode, frame, makers_map

ID = 0x0CF090FE
MARKED = """BA_DEF_ BO_ "VFrameFormat" ENUM "StandardCAN","ExtendedCAN","reserved","J1939PG";
BA_DEF_DEF_ "VFrameFormat" "J1939PG";
"""
SOURCE = "  source_addresses: {Pack: any}\n"


def pack_map(folder, bits=16, maximum=0, dbc="", bench="", soc_step=0.4):
    dbc = f"""BO_ {ID | 1 << 31} Pack: 8 B
 SG_ V : 0|{bits}@1+ (1,0) [0|{maximum}] "mV" X
 SG_ I : 32|16@1+ (0.05,-1600) [0|0] "A" X
 SG_ Soc : 48|8@1+ ({soc_step},0) [0|0] "%" X
{dbc}"""
    signals = "{voltage: Pack.V, current: {signal: Pack.I, positive: charge}, soc: Pack.Soc}"
    return makers_map(folder, f"bms:\n  dbc: my-bms.dbc\n{bench}  signals: {signals}\n", dbc, 1)


def heard(signal_map, voltage=1, current=32_000, soc=100):
    def sent(voltage, current, soc):
        word = voltage | current << 32 | soc << 48
        return frame(ID, word.to_bytes(8, "little").hex(), is_extended_id=True)

    return decode(signal_map, sent(1, 32_000, 100), sent(voltage, current, soc)).sample(0)


@pytest.mark.parametrize(
    ("bits", "highest"),
    [(4, 10), (8, 0xFA), (10, 0x3FA), (12, 0xFAF), (16, 0xFAFF), (24, 0xFAFFFF), (32, 0xFAFFFFFF)],
)
def test_every_width_ends_where_the_reserved_values_begin(tmp_path, bits, highest):
    signal_map = pack_map(tmp_path, bits, bench=SOURCE)
    assert heard(signal_map, highest).voltage_v == highest / 1000
    for raw in (highest + 1, 2**bits - 2, 2**bits - 1):
        assert heard(signal_map, raw).voltage_v == 0.001


@pytest.mark.parametrize(
    ("evidence", "is_skipped"),
    [
        ({"bench": SOURCE}, True),
        ({"bench": SOURCE, "maximum": 0xFFFF}, True),
        ({"dbc": MARKED}, True),
        ({"maximum": 0xFAFF}, True),
        ({}, False),
        ({"maximum": 0xFFFF}, False),
        ({"bench": SOURCE, "maximum": 65_400}, False),
    ],
)
def test_a_29_bit_id_alone_is_no_evidence(tmp_path, evidence, is_skipped):
    voltage_v = heard(pack_map(tmp_path, **evidence), 0xFE00).voltage_v
    assert voltage_v == (0.001 if is_skipped else 0xFE00 / 1000)


def test_current_and_soc(tmp_path):
    signal_map = pack_map(tmp_path, bench=SOURCE)
    assert heard(signal_map, current=0xFE00).current_a == 0
    assert heard(signal_map, soc=0xFE).bms_soc == 0.4
    whole_byte = pack_map(tmp_path, bench=SOURCE, soc_step=0.392157)
    assert heard(whole_byte, soc=0xFE).bms_soc == pytest.approx(254 / 255)


def test_a_simulated_reading_saturates_below_them(tmp_path):
    signal_map = pack_map(tmp_path, dbc=MARKED)
    frames = Encoder(signal_map).frames(Sample(0.0, 99.0, 0.0, (), (), math.nan))
    assert decode(signal_map, *frames).sample(0).voltage_v == 0xFAFF / 1000
