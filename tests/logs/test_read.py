import gzip
import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellbench.errors import InputError
from cellbench.logs import labels, read_log, text, write_columns

HEADER = "Test Time / s,Voltage / V,Current / A\n"
RUN = {"format": "cellbench-run", "format_version": 1, "bench": {"battery": {"series": 4}}}


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(path, **options)

    return write_and_read


@pytest.fixture
def run_folder(tmp_path):
    (tmp_path / "run.json").write_text(json.dumps(RUN))
    (tmp_path / "data.bdf.csv").write_text(HEADER + "0,16,0\n0.1,,0\n0.2,15.9,-1.2")
    return tmp_path


@settings(max_examples=80)
@given(
    rows=st.lists(st.tuples(st.floats(0, 1e4), st.floats(-99, 99)), min_size=1, max_size=6),
    names=st.sampled_from(
        [
            ("Test Time / s", "Voltage / V", "Current / A"),
            ("test_time_second", "voltage_volt", "current_ampere"),
            ("TEST TIME/S", " voltage / v ", "Current/A"),
        ]
    ),
    order=st.permutations(range(4)),
    marks=st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ",")]),
    quote=st.sampled_from(["", '"']),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from([[], ["Zelle 7; 25 °C, Prüfung"], ["", "# note"]]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    final_line_end=st.booleans(),
    packed=st.booleans(),
)
def test_every_way_of_saving_gives_the_same_numbers(
    tmp_path_factory,
    rows,
    names,
    order,
    marks,
    quote,
    line_end,
    title,
    encoding,
    final_line_end,
    packed,
):
    separator, decimal = marks
    rows = [(time_s, 3.7, current_a) for time_s, current_a in sorted(rows)]
    table = [[*names, "Comment"]]
    table += [[*(repr(x).replace(".", decimal) for x in row), "läuft"] for row in rows]
    lines = [separator.join(quote + row[i] + quote for i in order) for row in table]
    raw = (line_end.join(title + lines) + line_end * final_line_end).encode(encoding)
    path = tmp_path_factory.getbasetemp() / "saved.csv"
    path.write_bytes(gzip.compress(raw) if packed else raw)

    log = read_log(path)

    assert list(zip(log.time_s, log.voltage_v, log.current_a, strict=True)) == rows
    assert set(log.columns) == {labels.TIME, labels.VOLTAGE, labels.CURRENT}
    assert log.notes == []


@settings(max_examples=200)
@given(
    start=st.sampled_from(["", HEADER]), body=st.text('0123456789,,,;.-e"\n\n\0 xn', max_size=40)
)
def test_any_text_gives_a_sound_log_or_a_message(tmp_path_factory, start, body):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(start + body)
    with suppress(InputError):
        log = read_log(path)
        assert np.isfinite(log.current_a).all()
        assert (log.interval_s >= 0).all()


@pytest.mark.parametrize(
    ("content", "line", "words"),
    [
        ("", None, "empty"),
        (HEADER, 1, "no rows"),
        ("Title\nTest Time / s,Voltage / V,Shunt / mV\n0,4,0\n", 2, "known as the current"),
        ("Test Time / s,Voltage / V,Current / A,voltage_volt\n0,4,0,4\n", 1, "more than one"),
        (HEADER + "0,4,0\n\n1,high,0\n", 4, "'high'"),
        (HEADER + "0,4,0\n1,9.9e37,0\n", 3, "9.9e37"),
        (HEADER + "0,4,0\n,4,0\n", 3, "is empty"),
        (HEADER + "5,4,0\n4,4,0\n", 3, "goes back"),
        (HEADER + "0,4,0\n1,3,9,0,5\n", 3, "more fields"),
        (HEADER + "0,4,0\n1,3\n2,4,0\n", 3, "fewer fields"),
        (HEADER + '0,4,0\n"1,200",4,0\n', 3, "thousands"),
        (HEADER + '0,4,0\n1,"4,0\n2,4,0\n', 3, "quotation mark"),
        (HEADER + "0,4,\n", None, "no values"),
        (gzip.compress(HEADER.encode() * 99)[:-12], None, "cut short"),
        (b"PK\x03\x04workbook", None, "damaged"),
        pytest.param(HEADER + "0" * 200_000, 2, "limit of 100,000", id="long line"),
        pytest.param("a," * 3000, 1, "limit of 2,000", id="many columns"),
    ],
)
def test_bad_input_names_the_line_and_a_remedy(read, content, line, words):
    with pytest.raises(InputError, match=words) as caught:
        read(content)
    assert (caught.value.file.name, caught.value.line) == ("log.csv", line)
    assert caught.value.remedy


@pytest.mark.parametrize(("limit", "value"), [("MAX_BYTES", 500), ("MAX_LINES", 50)])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_size_limits(read, monkeypatch, limit, value, pack):
    monkeypatch.setattr(text, limit, value)
    with pytest.raises(InputError, match="limit"):
        read(pack((HEADER + "0,4,0\n" * 100).encode()))


def test_rows_and_line_numbers_carry_across_blocks(read, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_LENGTH", 100)
    content = HEADER + "".join(f"{n},4,0\n\n" for n in range(100))
    assert read(content).time_s.tolist() == list(range(100))
    with pytest.raises(InputError, match="line 202"):
        read(content + "100,x,0\n")


@pytest.mark.parametrize("name", ["", "data.bdf.csv"])
def test_a_killed_run_loses_only_its_cut_line(run_folder, name):
    log = read_log(run_folder / name)
    assert (log.series, log.run, log.time_s.tolist()) == (4, RUN, [0, 0.1])
    assert np.isnan(log.voltage_v[1])
    assert "cut short" in log.notes[0]


def test_a_run_is_not_overruled(run_folder):
    with pytest.raises(InputError, match="had 4 in series"):
        read_log(run_folder, series=2)


def test_a_run_from_a_later_release_is_refused(run_folder):
    (run_folder / "run.json").write_text(json.dumps(RUN | {"format_version": 2}))
    with pytest.raises(InputError, match="Upgrade"):
        read_log(run_folder)


def test_cell_columns_give_the_series_when_they_add_up(read):
    header = HEADER.strip() + ",Cell 1 Voltage / V,Cell 2 Voltage / V\n"
    assert read(header + "0,8,0,4,4\n").series == 2
    with pytest.raises(InputError, match="--series"):
        read(header + "0,12,0,4,4\n")
    assert read(header + "0,12,0,4,4\n", series=3).cell_voltage_v == [4]


def test_an_unknown_current_is_held_and_reported(read):
    log = read(HEADER + "0,4,\n1,4,-2\n2,4,NaN\n3,4,1\n")
    assert log.current_a.tolist() == [0, -2, -2, 1]
    assert "2 of 4 rows, first on line 2" in log.notes[0]


def test_discharge_counted_as_positive_is_refused(read):
    def pulse(amperes):
        rows = [(4.0, 0)] * 5 + [(3.9, amperes)] * 5
        return HEADER + "".join(f"{t},{v},{a}\n" for t, (v, a) in enumerate(rows))

    assert read(pulse(-2)).current_a[-1] == -2
    with pytest.raises(InputError, match="wrong sign"):
        read(pulse(2))


@pytest.mark.parametrize("name", ["out.csv", "out.csv.gz"])
def test_written_columns_read_back(tmp_path, name):
    time_s, voltage_v = np.array([0.123456789012, 1e9]), np.array([3.7, np.nan])
    columns = {labels.TIME: time_s, labels.VOLTAGE: voltage_v, labels.CURRENT: np.zeros(2)}
    write_columns(tmp_path / name, columns)
    np.testing.assert_equal(read_log(tmp_path / name).columns, columns)
