"""A replay of a record gives the estimators the input that they had live, and so the same SoC."""

import asyncio
from pathlib import Path

import numpy as np
import pytest

import cellbench
from cellbench.comparison.conditions import Conditions
from cellbench.estimators import Estimator
from cellbench.logs import labels, read_log
from tests.bench.rigs import DRAIN, listen, resume, stop_after
from tests.rig import NO_TEMPERATURE, bench_data, perform, read_table

# Its resistances change with temperature.
MODEL = Path(__file__).parents[2] / "formats" / "v1" / "models" / "temperatures.json"
STEPS = ["Discharge at 2C for 20 s", "Rest for 5 s", "Charge at C/2 for 10 s"]
ROUNDING = 6e-6  # of the record's SoC, which has five digits


def pack(*faults, **sections):
    simulation = {"ambient_c": 5, "spread": 0.03, "faults": list(faults)}
    battery = {"series": 3, "model": str(MODEL)}
    return bench_data(battery=battery, simulation=simulation, **sections)


def warm_one_cell(then=None):
    async def meanwhile(simulator, run):
        await asyncio.sleep(2)
        simulator.battery.cells[1].temperature_c = 24.0
        if then:
            await then(simulator, run)

    return meanwhile


@pytest.fixture
def inputs(monkeypatch):
    """Return a function that gives the rows that have reached a compiled loop since last asked."""
    rows, make = [], Estimator.__init__

    def spying(self, *arguments):
        make(self, *arguments)
        loop = self._loop
        self._loop = lambda *given: (rows.extend(given[-2].tolist()), loop(*given))

    def taken():
        found, rows[:] = np.array(rows), []
        return found

    monkeypatch.setattr(Estimator, "__init__", spying)
    return taken


def assert_replays(folder, inputs):
    live, log = inputs(), read_log(folder)
    found = cellbench.estimate(log, cellbench.load_model(MODEL))
    replayed = inputs()
    assert replayed.shape == live.shape
    np.testing.assert_allclose(replayed[:, 0], live[:, 0], atol=5e-4, rtol=0)
    np.testing.assert_allclose(replayed[:, 1:], live[:, 1:], atol=0, rtol=6e-7)
    for label in found.keys() & log.columns.keys():
        np.testing.assert_allclose(found[label], log.columns[label], atol=ROUNDING, err_msg=label)
    return log


def test_a_pack_with_unequal_temperatures(tmp_path, inputs):
    perform(tmp_path, STEPS, pack(), warm_one_cell())
    log = assert_replays(tmp_path / "run", inputs)
    assert (log.columns[labels.TEMPERATURE] - log.temperature_c).max() > 10
    assert labels.cell_soc(3) in log.columns


@pytest.mark.long
def test_the_command_gives_the_live_soc_from_a_record_or_its_conversion(tmp_path, cli):
    live = perform(tmp_path, STEPS, pack(), warm_one_cell()).data[labels.SOC]

    def error(*arguments):
        assert cli("estimate", *arguments, "--model", MODEL, "-o", "soc.csv").returncode == 0
        return abs(read_table(tmp_path / "soc.csv")[labels.SOC] - live).max()

    assert cli("convert", "run", "-o", "copy.bdf.csv").returncode == 0
    assert max(error("run"), error("copy.bdf.csv")) < ROUNDING
    assert error("run", "--column", f"temperature={labels.TEMPERATURE}") > 100 * ROUNDING


def test_the_chambers_air_is_not_taken_for_the_battery(tmp_path, inputs):
    data = pack(bms=None, chamber={"driver": "watlow-f4t", "min_c": 0, "max_c": 45})
    data["battery"]["series"] = 1
    data["limits"] |= NO_TEMPERATURE
    perform(tmp_path, STEPS, data)
    log = assert_replays(tmp_path / "run", inputs)
    assert log.temperature_c == pytest.approx(5, abs=0.5)  # still the best that `fit` has
    assert Conditions().sensed(log, 0).temperature_c is None


def test_a_resumed_run(tmp_path, inputs):
    perform(tmp_path, STEPS, pack(), warm_one_cell(stop_after(8)))
    resume(tmp_path / "run")
    log = assert_replays(tmp_path / "run", inputs)
    (row,) = log.gap_rows
    assert Conditions().sensed(log, 10).gap_rows == (row - 10,)


def test_a_monitor_whose_bms_falls_silent(tmp_path, inputs):
    silent = {"device": "bms", "kind": "silent", "at_s": 10, "for_s": 40}
    listen(tmp_path, pack(DRAIN, silent, load=None, supply=None), 60)
    assert len(assert_replays(tmp_path / "run", inputs).gap_rows) == 1
