"""How CAN adapters and python-can really fail."""

import asyncio
import itertools

import can
import numpy as np
import pytest

from cellbench.bench.io.devices import Devices
from cellbench.session.wiring import on_hardware
from cellbench.simulators.faults import Fault
from tests.bench.rigs import DRAIN, failing, listen, spoil
from tests.rig import bench_data, make_bench, perform

DISCHARGE = ["Discharge at 1C for 20 s"]


def spoil_every_handle(monkeypatch, wrap):
    """So that reopening does not help."""

    async def meanwhile(simulator, run):
        await asyncio.sleep(8)
        monkeypatch.setattr(can.BusABC, "recv", wrap(can.BusABC.recv))

    return meanwhile


def test_a_receive_error_that_lasts_switches_off_and_is_named(tmp_path, monkeypatch):
    broken = failing(can.CanOperationError("Network is down"), lambda call: call >= 2)
    result = perform(tmp_path, DISCHARGE, meanwhile=spoil_every_handle(monkeypatch, broken))
    assert result.outcome.exit_code == 3 and not result.left_on
    assert "Network is down" in result.outcome.reason
    assert result.outcome.duration_s - result.time_s[-1] < 1.4


@pytest.mark.parametrize("error", [ValueError("not hexadecimal"), TypeError("None")])
def test_a_serial_adapters_odd_errors_lose_no_frame(tmp_path, error):
    flaky = failing(error, lambda call: call % 50 == 0)
    result = perform(tmp_path, DISCHARGE, meanwhile=spoil("recv", flaky))
    assert result.outcome.exit_code == 0
    assert len(result.time_s) == pytest.approx(10 * result.time_s[-1] + 1, abs=2)


def test_error_frames_with_the_bmss_ids_are_not_data(tmp_path, monkeypatch):
    def bus_off(real):
        def recv(bus, timeout):
            if frame := real(bus, timeout):
                frame.is_error_frame = True
            return frame

        return recv

    result = perform(tmp_path, DISCHARGE, meanwhile=spoil_every_handle(monkeypatch, bus_off))
    assert result.outcome.exit_code == 3
    assert "stale" in result.outcome.reason and "error frame" in result.outcome.reason


@pytest.mark.parametrize("start_s", [42, 1.8e9 + 3600, 4294.967296 - 1])
def test_the_adapters_time_stamps_are_not_believed(tmp_path, start_s):
    def stamped(real):
        ticks = itertools.count()

        def recv(timeout):
            if frame := real(timeout):
                frame.timestamp = (start_s + next(ticks) / 30) % 4294.967296
            return frame

        return recv

    result = perform(tmp_path, DISCHARGE, meanwhile=spoil("recv", stamped))
    assert np.allclose(np.diff(result.time_s), 0.1)
    assert result.data["Net Capacity / Ah"][-1] == pytest.approx(-2.2 * 20 / 3600, rel=0.01)


def test_a_failing_consumer_does_not_starve_the_safety_check(tmp_path):
    async def overheat(simulator, run):
        await asyncio.sleep(8)
        simulator.inject(Fault(device="battery", kind="temperature", value=70))

    heard = []
    result = perform(
        tmp_path, DISCHARGE, meanwhile=overheat, subscribers=[lambda _: 1 / 0, heard.append]
    )
    assert "temperature_max_c" in result.outcome.reason
    assert any(isinstance(news, dict) and news["kind"] == "trip" for news in heard)


def test_a_bms_with_the_opposite_sign_is_caught_by_the_instrument(tmp_path):
    async def reverse(simulator, run):
        simulator.inject(Fault(device="bms", kind="wrong_sign"))

    result = perform(tmp_path, DISCHARGE, meanwhile=reverse)
    assert result.outcome.exit_code == 3 and "'positive'" in result.outcome.reason
    assert result.outcome.duration_s < 5


def test_a_backlog_trips_and_is_named(tmp_path, monkeypatch):
    def crowded(real):
        calls, other = itertools.count(), can.Message(arbitration_id=0x7FF)
        return lambda bus, timeout: (
            (next(calls) % 2000 == 0 and real(bus, timeout)) or other
            if bus is controllers[0]
            else real(bus, timeout)
        )

    async def meanwhile(simulator, run):
        await spoil_every_handle(monkeypatch, crowded)(simulator, run)
        controllers.append(run._devices._bus._bus)

    controllers = []
    result = perform(tmp_path, DISCHARGE, meanwhile=meanwhile)
    assert result.outcome.code == "stale_data" and "backlog" in result.outcome.reason
    assert result.outcome.duration_s < 9.5 and not result.left_on


def test_a_monitor_records_nothing_that_queued_up_in_a_stall(tmp_path):
    stall = {"device": "computer", "kind": "stall", "at_s": 10, "value": 8}
    dies = {"device": "bms", "kind": "silent", "at_s": 12}
    result = listen(tmp_path, bench_data({}, simulation={"faults": [DRAIN, stall, dies]}), 20)
    assert result.time_s[-1] < 10.5
    assert "stale" in result.warnings[0]


def test_readings_that_waited_while_the_run_began_are_not_fresh(tmp_path):
    dies = {"device": "bms", "kind": "silent", "at_s": 1}
    bench = make_bench(tmp_path, bench_data({}, simulation={"faults": [dies]}))

    async def begin(hardware):
        devices = Devices(bench, hardware)
        await devices.open_bus()
        await asyncio.sleep(5)  # as a slow instrument takes to be set up
        assert await devices.sensors.read()
        await devices.close(release=[])
        return devices.problem()

    assert "stale data" in on_hardware(bench, begin)
