"""The simulated meters, spoken to as their manuals say."""

import pytest

from cellbench.session.wiring import simulate
from cellbench.simulators import Fault
from tests.rig import bench_data, make_bench

CHANNELS = {"101": {"measures": "temperature", "type": "K"}, "102": {"measures": "voltage"}}


def meter(folder, driver):
    data = bench_data() | {"sensors": [{"driver": driver, "channels": CHANNELS}]}
    simulator = simulate(make_bench(folder, data))
    return simulator, lambda text: simulator.meters["meter"].execute(text.encode()).decode().strip()


@pytest.mark.parametrize("driver", ["keysight-34970a", "keysight-daq970a"])
def test_a_keysight_is_found_scanning_and_scans_in_ascending_order(tmp_path, driver):
    simulator, say = meter(tmp_path, driver)
    assert say("READ?") == "" and say("CONF:VOLT:DC (@102);:SYST:ERR?") == ""
    say("ABOR;*CLS;:TRIG:COUN 1;:ROUT:SCAN (@102,101)")
    assert say("ROUT:SCAN?") == "#210(@101,102)"
    reading, _, channel, alarm = say("READ?").split(",")[:4]
    assert (reading[-2:], channel, alarm) == (" F", "101", "0")
    say("CONF:TEMP TC,K,(@101)")  # which replaces the scan list, and resets the format
    assert float(say("READ?")) == pytest.approx(25, abs=0.1)
    simulator.inject(Fault(device="meter", kind="open_thermocouple"))
    assert 20 < float(say("READ?")) < 30
    assert say("TEMP:TRAN:TC:CHEC ON,(@101);:READ?") == "+9.90000000E+37"
    say("CONF:VOLT:DC (@301)")
    assert say("SYST:ERR?").startswith("-") and say("SYST:ERR?") == '+0,"No error"'


def test_a_keithley_keeps_old_readings_and_has_a_simulated_junction(tmp_path):
    _, say = meter(tmp_path, "keithley-daq6510")
    assert say('TRAC:DATA? 1,1,"defbuffer1",READ,CHAN') == "3.650000E+01,105"
    say("*RST;:FUNC 'TEMP',(@101);:FUNC \"VOLT:DC\",(@102);:ROUT:SCAN:CRE (@102,101);:INIT")
    volts, celsius = map(float, say("TRAC:DATA? 1,2").split(","))
    assert (volts, celsius) == pytest.approx((3.86, 21), abs=0.05)
