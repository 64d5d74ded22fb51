"""BMS firmware against a simulated pack, in real time.

With VCAN=vcan0 they talk over that kernel interface, and without it over TCP.
"""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture
def bus():
    if channel := os.environ.get("VCAN"):
        return {"interface": "socketcan", "channel": channel}
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    return {"interface": "socketcand", "host": "127.0.0.1", "port": port, "channel": "can0"}


@pytest.fixture
def bench(simulated_bench, bus):
    bench = simulated_bench("bench.yaml", changes={"bms": {"bus": bus}}, real_time=True)
    command = [sys.executable, Path(__file__).with_name("bms.py"), json.dumps(bus)]
    with subprocess.Popen(command) as firmware:
        try:
            bench.expect("Status.Contactor", "Closed", within_s=120)
            yield bench
        finally:
            firmware.kill()


def test_over_voltage_opens_the_contactor_and_stops_the_current(bench):
    bench.inject("battery", "outside_current", 2.0)
    bench.expect("Pack.Current", lambda amperes: amperes > 1.9, within_s=2)

    fault = bench.inject("battery", "cell_voltage", 4.4, cell=3)

    bench.expect("Status.Contactor", "Open", within_s=2, after=fault)
    bench.expect("Status.Fault", "OverVoltage", within_s=2, after=fault)
    assert bench.truth().current_a == 0


def test_lost_sensors_are_noticed_but_not_too_soon(bench):
    fault = bench.inject("bms", "silent")
    assert bench.expect("Status.Fault", "SensorsLost", within_s=4, after=fault) > 1


def test_a_discharge_is_derated_when_warm_and_cut_off_when_hot(bench):
    warm = bench.inject("battery", "temperature", 50, after="power_on", at_s=3)
    hot = bench.inject("battery", "temperature", 70, after="power_on", at_s=9)

    record = bench.run("Discharge at 2 A for 1 minute")

    bench.expect("Status.DischargeLimit", 1, within_s=2, after=warm)
    bench.expect("Status.Contactor", "Open", within_s=2, after=hot)
    assert record.status == "tripped"
    current_a = record.data["Current / A"]
    is_warm = abs(record.data["Surface Temperature / degC"] - 50) < 2
    assert current_a.min() == pytest.approx(-2, abs=0.05)
    assert current_a[is_warm][-1] == pytest.approx(-1, abs=0.1)
