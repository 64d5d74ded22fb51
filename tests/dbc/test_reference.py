import math

import can
import cantools
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellbench.dbc import FAULT_FLAGS, REFERENCE_DBC, Decoder, Encoder, describe_fault
from cellbench.errors import InputError
from tests.dbc.maps import frame, pack, play, reference_map

STATUS, PACK, CELLS, TEMPERATURES = range(0x100, 0x104)
ONE_CELL = reference_map(1)


def link(series):
    signal_map = reference_map(series)
    return Encoder(signal_map), Decoder(signal_map, stale_s=1.0)


def test_cantools_loads_the_dbc_strictly_and_reads_our_frames():
    database = cantools.database.load_file(REFERENCE_DBC, strict=True)
    frames = Encoder(reference_map(2)).frames(pack(2, faults=("isolation",)))
    seen = {f.arbitration_id: database.decode_message(f.arbitration_id, f.data) for f in frames}
    assert (seen[PACK]["Voltage"], seen[PACK]["Current"]) == pytest.approx((7.2001, -1.5))
    assert (seen[CELLS]["Cell2"], seen[CELLS]["Cell3"]) == (pytest.approx(3.6001), "SNA")
    assert (seen[TEMPERATURES]["T2"], seen[TEMPERATURES]["T3"]) == (pytest.approx(26.5), "SNA")
    assert seen[STATUS]["Soc"] == pytest.approx(50)
    assert [flag for flag in FAULT_FLAGS if seen[STATUS][flag]] == ["isolation"]


@pytest.mark.parametrize("series", [1, 2, 4, 48, 49, 96, 192])
def test_every_reading_arrives_exactly_and_is_never_older_than_0_3_s(series):
    signal_map = reference_map(series)
    encoder, decoder = Encoder(signal_map), Decoder(signal_map, stale_s=0.35)
    play(encoder, decoder, pack(series), 4)
    for period in range(4, 40):
        rows = [decoder.feed(message, period / 10) for message in encoder.frames(pack(series))]
        assert rows == [False] * (len(rows) - 1) + [True]
        assert decoder.stale(period / 10) is None
    assert decoder.sample(4.0) == pack(series, time_s=4.0)
    assert not decoder.skipped


def test_a_small_pack_sends_every_cell_in_every_period():
    encoder, decoder = link(48)
    for period in range(5):
        cells = (3.0 + period / 8,) * 48
        play(encoder, decoder, pack(48, cell_voltages_v=cells), 1)
        assert decoder.sample(0).cell_voltages_v == cells


def test_no_row_comes_until_every_cell_has():
    encoder, decoder = link(49)
    assert "never arrived" in decoder.stale(0.0)
    assert not any(decoder.feed(message, 0.0) for message in encoder.frames(pack(49)))
    assert decoder.missing() == ["the voltage of cell 49 (Cells.Cell49)"]


def test_more_cells_than_the_dbc_has_are_refused():
    with pytest.raises(InputError, match="at most 192 cells"):
        reference_map(193)


@pytest.mark.parametrize(("voltage_v", "current_a"), [(2.9999, 0.00005), (1000.0, -1000.0)])
def test_resolution_suits_a_coin_cell_and_a_traction_pack(voltage_v, current_a):
    encoder, decoder = link(1)
    play(encoder, decoder, pack(1, voltage_v=voltage_v, current_a=current_a), 1)
    assert decoder.sample(0)[1:3] == (voltage_v, current_a)


@given(st.floats(allow_nan=False))
def test_any_value_arrives_within_half_a_step_or_saturates(value):
    decoder = Decoder(ONE_CELL, 1.0)
    play(Encoder(ONE_CELL), decoder, pack(1, current_a=value, cell_voltages_v=(value,)), 1)
    sample = decoder.sample(0)
    assert abs(sample.current_a - min(max(value, -1342.17727), 1342.17727)) <= 0.501e-5
    assert abs(sample.cell_voltages_v[0] - min(max(value, 0), 6.5534)) <= 0.501e-4


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"cell_voltages_v": (3.6, math.nan, 3.6, 3.6)}, "cell 2"),
        ({"cell_voltages_v": (3.6, 3.6, 3.6)}, "cell 4"),
        ({"temperatures_c": (25.0, 25.0)}, "temperature 3"),
        ({"voltage_v": math.nan}, "the pack voltage"),
    ],
)
def test_a_reading_that_vanishes_goes_stale(changes, name):
    encoder, decoder = link(4)
    play(encoder, decoder, pack(4), 1)
    assert decoder.stale(play(encoder, decoder, pack(4, **changes), 9, 0.1)) is None
    assert name in decoder.stale(play(encoder, decoder, pack(4, **changes), 2, 1.0))


def test_silence_is_told_from_one_lost_reading_and_recovers():
    encoder, decoder = link(1)
    play(encoder, decoder, pack(1), 1)
    assert decoder.stale(1.0) is None
    assert "sent no valid reading for 1.1 s" in decoder.stale(1.1)
    assert decoder.stale(play(encoder, decoder, pack(1), 2, 1.2)) is None


def test_a_lost_soc_lapses_and_stops_nothing():
    encoder, decoder = link(1)
    play(encoder, decoder, pack(1), 1)
    end_s = play(encoder, decoder, pack(1, bms_soc=None), 110)
    assert decoder.stale(end_s) is None
    assert decoder.sample(end_s).bms_soc is None


@pytest.mark.parametrize(("series", "real"), [(1, 2), (3, 4), (48, 96)])
def test_a_pack_with_more_cells_than_series_is_a_fault(series, real):
    decoder = Decoder(reference_map(series), 1.0)
    play(Encoder(reference_map(real)), decoder, pack(real), 2)
    (fault,) = map(describe_fault, decoder.sample(0).faults)
    assert fault.startswith(f"the pack has more cells than battery.series ({series}): raise")


def test_the_encoder_does_not_hide_extra_cells():
    encoder, decoder = link(3)
    play(encoder, decoder, pack(4), 1)
    assert "more cells" in decoder.sample(0).faults[0]


@pytest.mark.parametrize("flag", FAULT_FLAGS)
@pytest.mark.parametrize("periods", [1, 2])
def test_a_fault_shows_with_its_own_frame_and_clears_with_the_next_row(flag, periods):
    encoder, decoder = link(1)
    play(encoder, decoder, pack(1), periods)
    for message in encoder.frames(pack(1, faults=(flag,))):
        decoder.feed(message, 0.2)
        if message.arbitration_id in (STATUS, PACK):
            assert decoder.sample(0.2).faults == (flag,)
    play(encoder, decoder, pack(1), 1, 0.3)
    assert decoder.sample(0.3).faults == ()


def test_a_fault_that_comes_and_goes_between_rows_is_in_the_next_row():
    encoder, decoder = link(1)
    play(encoder, decoder, pack(1), 1)
    for message in encoder.frames(pack(1, faults=("sensor",)))[:-1]:
        decoder.feed(message, 0.1)
    play(encoder, decoder, pack(1), 1, 0.2)
    assert decoder.sample(0.2).faults == ("sensor",)


def test_a_fault_without_a_flag_of_its_own_is_still_sent():
    encoder, decoder = link(1)
    play(encoder, decoder, pack(1, faults=("smoke",)), 1)
    assert decoder.sample(0).faults == ("internal",)


def flipped(data, bit):
    return (int.from_bytes(data, "little") ^ 1 << bit).to_bytes(8, "little")


def test_untrustworthy_frames_refresh_nothing_and_are_counted():
    encoder, decoder = link(1)
    first = encoder.frames(pack(1))
    for message in first:
        decoder.feed(message, 0.0)
    good = encoder.frames(pack(1, current_a=9.0))[-1]
    data = good.data.hex()
    bad = [
        first[-1],
        *(frame(PACK, flipped(good.data, bit).hex()) for bit in range(64)),
        frame(PACK, data, is_error_frame=True),
        frame(PACK, data, is_remote_frame=True),
        frame(PACK, data, is_extended_id=True),
        frame(0x7FF, data),
        frame(PACK, data[:-2]),
    ]
    assert [decoder.feed(message, 5.0) for message in bad] == [False] * len(bad)
    assert decoder.skipped == {
        "stuck counter": 1,
        "bad CRC": 64,
        "error frame": 1,
        "remote frame": 1,
        "unrelated": 2,
        "truncated": 1,
    }
    assert decoder.accepted == len(first)
    assert decoder.sample(0.0) == pack(1)
    assert "no valid reading for 5.0 s" in decoder.stale(5.0)
    assert "(truncated)" in decoder.stale(5.0)
    assert decoder.feed(good, 5.0)


def test_pages_that_keep_turning_under_a_stuck_counter_go_stale():
    encoder, decoder = link(15)
    first = encoder.frames(pack(15))
    frozen = [message for message in first if message.arbitration_id == CELLS][::4]
    assert len(frozen) == 2  # pages 0 and 4 bear the same two-bit count
    for message in frozen * 5:
        decoder.feed(message, 0.0)
    assert (decoder.accepted, decoder.skipped) == (2, {"stuck counter": 8})


@given(st.lists(st.tuples(st.integers(0xFF, 0x104), st.binary(max_size=12)), max_size=20))
def test_every_random_frame_is_either_accepted_or_skipped(traffic):
    decoder = Decoder(ONE_CELL, 1.0)
    for frame_id, data in traffic:
        decoder.feed(can.Message(arbitration_id=frame_id, is_extended_id=False, data=data), 0.0)
    assert decoder.accepted + decoder.skipped.total() == len(traffic)
