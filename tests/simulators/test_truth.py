import asyncio

import numpy as np
import pytest

from cellbench.simulators import run_virtual
from tests.simulators.rigs import LOAD, discharge, make_bench


def test_rows_are_in_test_time_and_a_later_run_appends(tmp_path):
    bench, path = make_bench(LOAD), tmp_path / "truth.csv"
    discharge(bench, 2.2)

    async def record(origin_s):
        async with bench.running():
            await asyncio.sleep(0.25)
            bench.record_truth(path, origin_s)
            await asyncio.sleep(2)

    run_virtual(record(0.25))
    run_virtual(record(-2))
    assert path.read_text().splitlines()[0] == (
        "Test Time / s,SoC / 1,Current / A,Voltage / V,Surface Temperature / degC"
    )
    time_s, soc, current_a, voltage_v, _ = np.loadtxt(path, delimiter=",", skiprows=1).T
    assert time_s.tolist() == [0, 0.75, 1.75, 2, 2.25, 3, 4, 4.25]
    assert soc == pytest.approx(1 - (time_s + 0.25) / 3600, abs=1e-7)
    assert set(current_a) == {-2.2}
    assert voltage_v[-1] == pytest.approx(bench.battery.voltage_v, abs=1e-6)


@pytest.mark.parametrize("cut", ["", "2.0", "2.000,0.9"])
def test_appending_drops_a_cut_line_and_never_goes_back_in_time(tmp_path, cut):
    bench, path = make_bench(), tmp_path / "truth.csv"
    path.write_text(f"header\n1.500,1,0,4,25\n{cut}")

    async def record():
        async with bench.running():
            bench.record_truth(path, 0)
            await asyncio.sleep(3)

    run_virtual(record())
    assert np.loadtxt(path, delimiter=",", skiprows=1)[:, 0].tolist() == [1.5, 2, 3]
