"""Readers in a process of their own: real files, and files that crash or hang their library."""

import gzip
import io
import os
import re
import struct
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import cellbench
from cellbench.errors import InputError
from cellbench.logs import labels, read_log
from cellbench.logs.formats.isolated import isolated
from tests.logs import hangs

MEAS = Path(__file__).parents[1] / "samples" / "meas.mat"


@pytest.mark.long
def test_a_matlab_struct():
    log = cellbench.read_log(MEAS)
    assert (len(log.time_s), log.time_s[-1], log.current_a.min()) == (133, 1320, -2)
    assert (log.voltage_v[-1], log.current_a @ log.interval_s) == pytest.approx((4.005, -600))


@pytest.mark.long
def test_a_refusal_names_pythons_arguments(tmp_path):
    savemat(tmp_path / "a.mat", {"data": np.ones((9, 3))})
    with pytest.raises(InputError, match='sheet="data" columns='):
        cellbench.read_log(tmp_path / "a.mat")


@pytest.mark.long
@pytest.mark.parametrize(("read", "cause"), [(os.abort, "damaged"), (hangs.read, "far longer")])
def test_a_crash_or_a_hang_is_a_refusal(read, cause):
    with pytest.raises(InputError, match=cause):
        isolated(read, "file", Path("a"))


@pytest.mark.long
def test_a_matlab_file_that_is_cut_short(read):
    with pytest.raises(InputError, match="damaged or cut short"):
        read(MEAS.read_bytes()[:-100])


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere only the time is limited")
def test_a_matlab_header_that_claims_a_billion_cells(read):
    content = io.BytesIO()
    savemat(content, {"c": np.array([1.0, "a"], object)})
    lying = content.getvalue().replace(
        struct.pack("<4i", 5, 8, 1, 2), struct.pack("<4i", 5, 8, 1, 10**9)
    )
    with pytest.raises(InputError, match="far more memory"):
        read(lying)


@pytest.mark.long
def test_an_ndax_bomb(read):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("data.ndc", bytes(1000))
        archive.infolist()[0].file_size = 10**9
    with pytest.raises(InputError, match="unpacks to more than its limit"):
        read(content.getvalue())


@pytest.mark.long
@pytest.mark.parametrize("name", ["TestFile.nda", "46_1_5_60_bts16.ndax"])
def test_a_neware_file_is_known_by_its_content_and_refused_when_cut(read, measured_data, name):
    content = (measured_data / "binary" / name).read_bytes()
    log = read(gzip.compress(content))
    assert 20 < log.temperature_c[0] < 25
    assert log.columns[labels.CYCLE_COUNT][0] == 1
    half = len(content) // 2
    for damaged in (content[:half], content[:half] + bytes(half)):
        with pytest.raises(InputError, match="damaged or cut short"):
            read(damaged)


@pytest.mark.long
def test_real_binary_files_give_their_values(measured_data):
    text = (measured_data / "binary" / "EXPECTED.md").read_text("utf-8")
    rows = re.findall(r"(?m)^\| (\S+\.\w+) \|[^|]*\|(.*)\|$", text)
    assert len(rows) >= 4
    for name, values in rows:
        log = read_log(measured_data / "binary" / name)
        found = len(log.time_s), np.ptp(log.time_s), log.current_a.min(), log.voltage_v[-1]
        assert found == pytest.approx([float(value) for value in values.split("|")], rel=6e-6)
