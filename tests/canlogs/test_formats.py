"""Each format's frames, from python-can's writers and from lines as other tools write them."""

import gzip
import struct
import tempfile
import zlib
from pathlib import Path

import can
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellbench.canlogs import open_can_log
from cellbench.canlogs.lines import OTHER_EVENT, UNREADABLE
from cellbench.errors import InputError

SAVVY = "Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n"
ASC = "date Sam Sep 30 15:06:13.191 2017\nbase hex  timestamps absolute\n"
TRC_2 = ";$FILEVERSION=2.1\n;$COLUMNS=N,O,T,B,I,d,R,L,D\n"
WRITERS = {
    "log": can.CanutilsLogWriter,
    "asc": can.ASCWriter,
    "blf": can.BLFWriter,
    "trc": can.TRCWriter,
}


def read(content, unit="us"):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "no-suffix")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        if (log := open_can_log(path)) is None:
            return [], None
        if log.format_name == "SavvyCAN CSV":
            log.choose_time_unit(unit, {})
        return list(log.frames()), log


def brief(frame):
    if frame.is_error_frame:
        return "error"
    identifier = f"{frame.arbitration_id:X}{'x' * frame.is_extended_id}"
    return f"{identifier} {'remote' if frame.is_remote_frame else frame.data.hex()}"


def written(suffix, frames, container_bytes=None):
    if suffix == "csv":
        rows = (
            f"{round(f.timestamp * 1e6)},{f.arbitration_id:08X},{str(f.is_extended_id).lower()},"
            f"Rx,0,{f.dlc},{f.data.hex(',')},\n"
            for f in frames
        )
        return (SAVVY + "".join(rows)).encode()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"log.{suffix}")
        options = {"max_container_size": container_bytes} if container_bytes else {}
        with WRITERS[suffix](path, **options) as writer:
            for frame in frames:
                writer(frame)
        return path.read_bytes()


def numbered(count):
    return [
        can.Message(
            timestamp=n / 100, arbitration_id=0x123, is_extended_id=False, data=n.to_bytes(8)
        )
        for n in range(count)
    ]


@st.composite
def traffic(draw, fd):
    frames, time_s = [], 0.0
    for _ in range(draw(st.integers(1, 8))):
        extended = draw(st.booleans())
        length = draw(st.sampled_from([*range(9), *([12, 24, 64] if fd else [])]))
        frames.append(
            can.Message(
                timestamp=time_s,
                arbitration_id=draw(st.integers(0, 0x1FFFFFFF if extended else 0x7FF)),
                is_extended_id=extended,
                is_fd=length > 8,
                data=draw(st.binary(min_size=length, max_size=length)),
            )
        )
        time_s += draw(st.integers(0, 5000)) / 1000
    return frames


@pytest.mark.parametrize("suffix", [*WRITERS, "csv"])
@settings(max_examples=25)
@given(data=st.data())
def test_frames_come_back_as_they_were_written(suffix, data):
    frames = data.draw(traffic(fd=suffix != "trc"))  # python-can writes no CAN FD there
    found, log = read(written(suffix, frames))
    assert list(map(brief, found)) == list(map(brief, frames))
    assert [f.timestamp for f in found] == pytest.approx([f.timestamp for f in frames], abs=2e-6)
    assert not log.skipped


@pytest.mark.parametrize(
    ("text", "time_s", "channel", "expected"),
    [
        ("(1.5) can0 123#0102 R", 1.5, "can0", "123 0102"),
        ("(1.5) can0 00000123#R2", 1.5, "can0", "123x remote"),
        ("(1.5) can0 123#0102030405060708_E", 1.5, "can0", "123 0102030405060708"),
        ("(1.5) can0 123##1" + "ab" * 12, 1.5, "can0", "123 " + "ab" * 12),
        ("(1.5) can0 20000004#0004000000000000", 1.5, "can0", "error"),
        (" (001.500000)  vcan1  123   [2]  41 42   'AB'", 1.5, "vcan1", "123 4142"),
        (
            " (1.5)  can0  RX B -  18FF0001  [12]" + " 0F" * 12,
            1.5,
            "can0",
            "18FF0001x " + "0f" * 12,
        ),
        (" (1.5)  can0  123   [2]  remote request", 1.5, "can0", "123 remote"),
        (" (1.5)  can0  20000088   [8] " + " 00" * 8 + "   ERRORFRAME", 1.5, "can0", "error"),
        (" (2024-02-29 23:59:59.500000)  can0  123   [0] ", 0, "can0", "123 "),
        ("(216.102) RX0 7A [1] D2", 216.102, "RX0", "7A d2"),
        ("1.5 2 123x Rx d 1 0A", 1.5, "2", "123x 0a"),
        (ASC + "-1.5 1 123 Tx r", -1.5, "1", "123 remote"),
        (ASC + "1.5 1 ErrorFrame ECC: 10100010", 1.5, "1", "error"),
        (ASC + "1.5 1 Pack Rx d 1 0A Length = 2 BitCount = 5 ID = 291x", 1.5, "1", "123x 0a"),
        (ASC + "1.5 1 3FF Tx d D" + " 01" * 8 + " Length = 2", 1.5, "1", "3FF " + "01" * 8),
        (ASC + "1.5 CANFD 3 Rx 4EE Pack 1 0 2 02 01 02 0 0 3000", 1.5, "3", "4EE 0102"),
        ("base dec timestamps absolute\n1.5 1 291 Rx d 2 1 255", 1.5, "1", "123 01ff"),
        ("base hex timestamps relative\n1.0 Start of it\n0.5 1 1 Rx d 0", 1.5, "1", "1 "),
        ("  1)  1500  0123  1  0A", 1.5, "1", "123 0a"),
        (";$FILEVERSION=1.1\n 1) 1500.0 Rx 00000123 1 RTR", 1.5, "1", "123x remote"),
        (";$FILEVERSION=1.1\n 1) 1500.0 Error 0004 4 00 00 00 08", 1.5, "1", "error"),
        (";$FILEVERSION=1.2\n 1) 1500.0 2 Rx 0123 1 0A", 1.5, "2", "123 0a"),
        (";$FILEVERSION=1.3\n 1) 1500.0 2 Rx 0123 - 1 0A", 1.5, "2", "123 0a"),
        (";$FILEVERSION=2.0\n 1 1500.0 FB 0123 Rx 12" + " 0A" * 12, 1.5, "1", "123 " + "0a" * 12),
        (TRC_2 + "1 1500.0 FD 2 0123 Rx - 9" + " 0A" * 12, 1.5, "2", "123 " + "0a" * 12),
        (TRC_2 + "1 1500.0 RR 2 0123 Rx - 3", 1.5, "2", "123 remote"),
        (TRC_2 + "1 1500.0 ER 2 - Rx - 5 04 00 02 00 00", 1.5, "2", "error"),
        (SAVVY + "-1500000,00000123,true,Rx,1,1,0A,", -1.5, "1", "123x 0a"),
        ("Time Stamp;ID;Extended;Bus;DLC;D1;D2\n1500000;123;FALSE;2;1;a;0", 1.5, "2", "123 0a"),
        ("Bus,LEN,ID,Time Stamp,D1,D2\n4,1,123,1500000,0A,", 1.5, "4", "123 0a"),
        ('"Time Stamp","ID","LEN","D1"\n"1500000","0x123","1","0A"', 1.5, "0", "123 0a"),
    ],
)
def test_a_line_as_a_tool_writes_it(text, time_s, channel, expected):
    [frame], log = read(text + "\n")
    assert (frame.timestamp, frame.channel, brief(frame)) == (time_s, channel, expected)
    assert not log.skipped


@pytest.mark.parametrize(
    "text",
    [
        ASC + "1.0 1  Statistic: D 0 R 0 XD 0\n1.0 CAN 1 Status:chip status error active\n",
        TRC_2 + "1 1.0 ST 1 - Rx - 4 00 00 00 08\n2 2.0 EV 1 a user's note\n",
    ],
)
def test_other_events_are_not_damage(text):
    frames, log = read(text)
    assert (frames, log.skipped) == ([], {OTHER_EVENT: 2})


@pytest.mark.parametrize(
    ("stamps", "last_s"),
    [([0, 0.01, 0.002, 0.01, 0.002], 0.024), ([0, 1, 1, 1, 1], 4), ([0, 1, 1, 2, 3], 3)],
)
def test_candump_s_deltas_are_told_from_its_times_since_the_start(stamps, last_s):
    frames, _ = read("".join(f" ({stamp:010.6f})  can0  123   [0]\n" for stamp in stamps))
    assert frames[-1].timestamp == pytest.approx(last_s)


@pytest.mark.parametrize("suffix", ["log", "asc", "trc", "csv"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_line_ends_and_packing_change_nothing(suffix, encoding, line_end):
    frames = numbered(20)
    text = "\n".join(written(suffix, frames).decode().splitlines()).replace("\n", line_end)
    found, log = read(gzip.compress(text.encode(encoding)))
    assert (list(map(brief, found)), log.skipped) == (list(map(brief, frames)), {})


@pytest.mark.parametrize("suffix", ["log", "asc", "trc", "csv"])
@pytest.mark.parametrize("damage", [b"\xff\xfe noise\n", b"(0.1 1" + bytes(300_000)], ids=len)
def test_a_damaged_line_loses_nothing_else(suffix, damage):
    lines = written(suffix, numbered(40)).splitlines(keepends=True)
    found, log = read(b"".join([*lines[:30], damage, *lines[30:]]))
    assert (len(found), log.skipped, log.first_skipped_line) == (
        40,
        {UNREADABLE: 1},
        {UNREADABLE: 31},
    )


@pytest.mark.parametrize("suffix", [*WRITERS, "csv"])
def test_a_cut_anywhere_never_changes_a_byte(suffix):
    frames = numbered(40)
    for frame in frames:
        frame.data[:] = bytes(byte | 0x70 for byte in frame.data)
    content = written(suffix, frames, 480 if suffix == "blf" else None)
    for size in range(len(content) - 100, len(content)):
        found, _ = read(content[:size])
        assert len(found) >= 30
        assert all(whole.data.startswith(f.data) for f, whole in zip(found, frames, strict=False))


@pytest.mark.parametrize("suffix", [*WRITERS, "csv"])
@settings(max_examples=60)
@given(st.floats(0, 1), st.binary(max_size=8) | st.text("0179AFx-.,;()[]# \n").map(str.encode))
def test_any_overwritten_bytes_cost_only_the_frames_near_them(suffix, share, noise):
    content = written(suffix, numbered(100), 480 if suffix == "blf" else None)
    start = len(content) // 2 + int(share * len(content) / 2)
    found, _ = read(content[:start] + noise[:30] + content[start + len(noise[:30]) :])
    assert 78 <= len(found) <= 101


def test_a_quoted_comma_does_not_shift_the_columns():
    found, log = read(SAVVY + '"2,124,377",1,0,1,1,1,01,02,03\n')
    assert (found, log.skipped) == ([], {UNREADABLE: 1})


def test_a_gzip_file_that_is_cut_short_gives_what_it_has():
    packed = gzip.compress(written("log", numbered(2000)))
    found, log = read(packed[: len(packed) // 2])
    assert 800 < len(found) < 1200
    assert "cut short" in log.notes()[0]


def blf_of(*contents):
    file = written("blf", [])
    for content in contents:
        packed = zlib.compress(content)
        header = struct.pack("<4sHHLLH6xL4x", b"LOBJ", 16, 1, 32 + len(packed), 10, 2, len(content))
        file += header + packed + bytes(len(packed) % 4)
    return file


def test_a_blf_object_of_no_size_is_passed_over():
    def message(size):
        return struct.pack(
            "<4sHHLLLHHQHBBL8s", b"LOBJ", 32, 1, size, 1, 2, 0, 0, 0, 2, 0, 1, 5, b""
        )

    found, log = read(blf_of(message(48) + message(0) + message(48)))
    assert [(f.channel, brief(f)) for f in found] == [("2", "5 00")] * 2
    assert log.skipped == {UNREADABLE: 1}


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: "(1.0) can0 123#\n" + "1" * 300_000, "line 2: the line is past the limit"),
        (lambda: gzip.compress(bytes(60_000_000)), "unpacks to more than"),
        (lambda: blf_of(*[bytes(15_000_000)] * 4), "unpacks to more than"),
        (lambda: gzip.compress(b"(1.0) can0 123#\n")[:-8] + bytes(8), "gzip file is damaged"),
        (lambda: "  can0  123   [1]  00\n", "no time stamps"),
    ],
)
def test_refusals(make, cause):
    with pytest.raises(InputError, match=cause):
        read(make())
