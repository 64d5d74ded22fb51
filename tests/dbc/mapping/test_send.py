import math
import re

import cantools
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellbench.dbc import BmsSettings, Live, TxFrameBuilder
from cellbench.dbc.codec.bits import Crc8
from cellbench.errors import InputError
from cellbench.yamlfile import parse_yaml
from tests.dbc.maps import BENCH, MAKERS_DBC, makers_map, map_from

SENT_DBC = """BO_ 32 Sensor: 8 X
 SG_ Amps : 7|16@0- (0.01,0) [0|0] "A" BMS
 SG_ Volts : 16|16@1+ (1,0) [0|0] "mV" BMS
 SG_ Mode : 32|2@1+ (1,0) [0|0] "" BMS
 SG_ Alive : 36|2@1+ (1,0) [0|0] "" BMS
 SG_ Charge : 40|8@1+ (0.5,0) [0|0] "%" BMS
 SG_ Kind : 48|8@1+ (1,0) [0|0] "" BMS
 SG_ Sum : 56|8@1+ (1,0) [0|0] "" BMS
BO_ 33 Poll: 2 X
 SG_ What M : 0|8@1+ (1,0) [0|0] "" BMS
 SG_ Module m1 : 8|8@1+ (1,0) [0|0] "" BMS
 SG_ Probe m2 : 8|8@1+ (1,0) [0|0] "" BMS
BA_DEF_ BO_ "GenMsgCycleTime" INT 0 0;
BA_DEF_ SG_ "GenSigStartValue" INT 0 0;
BA_ "GenMsgCycleTime" BO_ 32 50;
BA_ "GenSigStartValue" SG_ 32 Kind 9;
VAL_ 32 Mode 0 "Sleep" 2 "Run" ;
VAL_ 32 Charge 255 "SNA" ;
"""
SENSOR = """message: Sensor
      signals:
        Amps: {live: current, positive: discharge}
        Volts: {live: voltage}
        Charge: {live: soc}
        Mode: Run
      counter: Alive
      crc: {signal: Sum, polynomial: 0x1D}
"""
LIVE = Live(-1.5, 11.1, 0.75)


@pytest.fixture
def outgoing(tmp_path):
    def load(*entries):
        bench = BENCH + "  send:\n" + "".join(f"    - {entry}\n" for entry in entries)
        return makers_map(tmp_path, bench, MAKERS_DBC + SENT_DBC).outgoing

    return load


def wire(outgoing, count):
    outbox = TxFrameBuilder(outgoing)
    return [outbox.frame(LIVE).data.hex() for _ in range(count)]


def test_nothing_is_sent_unless_asked(tmp_path):
    assert makers_map(tmp_path).outgoing == []


def test_live_values_constants_counter_and_crc(outgoing):
    (sensor,) = outgoing(SENSOR)
    assert (sensor.name, sensor.period_s, sensor.needs_instrument) == ("Sensor", 0.05, True)
    message = cantools.database.load_string(SENT_DBC).get_message_by_name("Sensor")
    for count, text in enumerate(wire(sensor, 6)):
        data = bytearray.fromhex(text)
        expected = {"Amps": 1.5, "Volts": 11100, "Mode": "Run", "Charge": 75, "Kind": 9}
        guards = {"Alive": count % 4, "Sum": Crc8(7, 0x1D, 0, 0).of(data)}
        assert message.decode(data) == expected | guards


def test_an_unknown_value_goes_as_its_placeholder_or_withholds_the_frame(outgoing):
    outbox = TxFrameBuilder(*outgoing(SENSOR))
    assert outbox.frame(LIVE._replace(current_a=math.nan)) is None
    assert outbox.frame(LIVE._replace(soc=math.nan)).data[4:6] == b"\x02\xff"


@pytest.mark.parametrize(
    ("entry", "sent"),
    [
        ('id: 0x305, data: ["01 00", "0x02,0xFF", ""]', ["0100", "02ff", "", "0100"]),
        ("message: Poll, signals: [{Module: 3}, {Probe: 4}]", ["0103", "0204", "0103"]),
        ("message: 0x21, signals: {What: 7}", ["0700"]),
        (f'message: Sensor, data: "{"ff" * 8}", counter: Alive', ["ffffffffcfffffff"]),
    ],
)
def test_payloads_go_in_turn(outgoing, entry, sent):
    (each,) = outgoing(f"{{{entry}, period_s: 1}}")
    assert (wire(each, len(sent)), each.needs_instrument) == (sent, False)


@pytest.mark.parametrize(
    ("entry", "extended", "fd"),
    [
        ('id: 0x7FF, data: "00"', False, False),
        ('id: 0x7FF, extended: true, data: "00"', True, False),
        (f'id: 0x1871, data: "{"00" * 12}"', True, True),
    ],
)
def test_the_kind_of_a_raw_frame(tmp_path, entry, extended, fd):
    (each,) = map_from(f"bms: {{send: [{{{entry}, period_s: 1}}]}}", tmp_path, 1).outgoing
    message = TxFrameBuilder(each).frame(LIVE)
    assert (message.is_extended_id, message.is_fd) == (extended, fd)


FD_DBC = """BO_ 1 Pack: 8 X
 SG_ V : 0|16@1+ (0.01,0) [0|0] "V" X
 SG_ I : 16|16@1- (0.01,0) [0|0] "A" X
BO_ 2 Wide: 12 X
 SG_ A : 0|8@1+ (1,0) [0|0] "" X
"""
BRS = 'BA_DEF_ BO_ "CANFD_BRS" ENUM "0","1";\nBA_DEF_DEF_ "CANFD_BRS" "1";\n'
WIDE = f'id: 3, data: "{"00" * 12}"'


@pytest.mark.parametrize(
    ("attributes", "bus", "entry", "is_set"),
    [
        ("", "", WIDE, False),
        ("", "data_bitrate: 2000000", WIDE, True),
        ("", "data_bitrate: 2000000", f"{WIDE}, bitrate_switch: false", False),
        ("", "data_bitrate: 2000000", 'id: 3, data: "00"', False),
        ("", "", 'id: 3, data: "00", bitrate_switch: true', True),
        (BRS, "", "message: Wide", True),
        (BRS + 'BA_ "CANFD_BRS" BO_ 2 0;\n', "data_bitrate: 2000000", "message: Wide", False),
    ],
)
def test_the_bit_rate_switch(tmp_path, attributes, bus, entry, is_set):
    (tmp_path / "fd.dbc").write_text(FD_DBC + attributes)
    signals = "{voltage: Pack.V, current: {signal: Pack.I, positive: charge}}"
    text = f"bms: {{dbc: fd.dbc, signals: {signals}, bus: {{{bus}}}, "
    (each,) = map_from(f"{text}send: [{{{entry}, period_s: 1}}]}}", tmp_path, 1).outgoing
    message = TxFrameBuilder(each).frame(LIVE)
    assert message.bitrate_switch == is_set and (message.is_fd or not is_set)


def test_the_total_rate_is_limited(outgoing):
    entries = [f'{{id: {0x300 + n}, data: "00", period_s: 0.01}}' for n in range(6)]
    assert len(outgoing(*entries[:5])) == 5
    with pytest.raises(InputError, match="600 frames/s; the limit is 500") as caught:
        outgoing(*entries)
    assert caught.value.line == 15


def test_settings_survive_being_saved_in_a_run():
    text = f'bms:\n  send:\n    - {SENSOR}    - {{id: 1, data: "0100", period_s: 1}}'
    settings = parse_yaml(text, "bench.yaml").validate(BmsSettings, "bms")
    for exclude_none in (False, True):
        saved = settings.model_dump(mode="json", exclude_none=exclude_none)
        assert BmsSettings.model_validate(saved) == settings


@given(st.binary(max_size=8), st.sampled_from(["", " ", ",", ", 0x", ":"]), st.booleans())
def test_bytes_may_be_spelt_in_the_usual_ways(data, separator, upper):
    text = separator.join(f"{byte:02X}" if upper else f"{byte:02x}" for byte in data)
    settings = BmsSettings.model_validate({"send": {"id": 1, "data": text}})
    assert bytes.fromhex(settings.send[0].data[0]) == data


@pytest.mark.parametrize(
    ("entry", "line", "words"),
    [
        ("{id: 1, data: 0100, period_s: 1}", 10, "in quotes"),
        ('{id: 1, data: "1 2", period_s: 1}', 10, "in hexadecimal"),
        (f'{{id: 1, data: "{"00" * 9}", period_s: 1}}', 10, "up to 8 bytes"),
        ('{id: 1, data: "00"}', 10, "Add 'period_s:'"),
        ('{id: 1, data: "00", period_s: 0.001}', 10, "0.01"),
        ("{id: 1, period_s: 1}", 10, "Add 'data:'"),
        ("{period_s: 1}", 10, "either 'message:'"),
        ('{id: 16, data: "00", period_s: 1}', 10, "its own frames"),
        ('{message: Sensor, data: "00"}', 10, "has 8 bytes, not 1"),
        ("{message: Poll, period_s: 1, signals: {Module: 1, Probe: 1}}", 10, "another multiplexer"),
        (SENSOR.replace("Sensor", "Sensr"), 10, "Did you mean 'Sensor'"),
        (SENSOR.replace(", positive: discharge", ""), 12, "positive: charge"),
        (SENSOR.replace("Volts:", "Volt:"), 13, "Did you mean 'Volts'"),
        (SENSOR.replace("Charge:", "Kind:"), 14, "has no unit"),
        (SENSOR.replace("Run", "Runs"), 15, "Did you mean 'Run'"),
        (SENSOR.replace("Run", "4"), 15, "can never be 4"),
        (SENSOR.replace("signal: Sum", "signal: Mode"), 17, "not one whole byte"),
    ],
)
def test_a_wrong_entry_gets_its_line_and_a_remedy(outgoing, entry, line, words):
    with pytest.raises(InputError, match=re.escape(words)) as caught:
        outgoing(entry)
    assert (caught.value.file, caught.value.line) == ("bench.yaml", line)
