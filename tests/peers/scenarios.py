"""Other people's drivers at work. Run in their own environment: scenarios.py NAME RESOURCE.

A scenario prints what its driver reads, and waits for a line while the test looks at the battery.
Currents are printed positive when charging.
"""

import json
import sys
import time

LINES = {"read_termination": "\n", "write_termination": "\n"}


def show(voltage_v=None, current_a=None, **others):
    print(json.dumps({"voltage_v": voltage_v, "current_a": current_a, **others}), flush=True)
    sys.stdin.readline()


def instro_config(resource):
    from instro.lib.transports.visa import VisaConfig

    return VisaConfig(resource, visa_backend="@py")


def instro_dl3000(resource):
    from instro.eload.drivers.rigol_dl30xx import RigolDL30xx
    from instro.eload.types import LoadMode

    load = RigolDL30xx(instro_config(resource))
    load.open()
    load.set_function_mode("FIXed")
    load.set_mode(LoadMode.CC, 1)
    load.set_cc_params(range=6, v_on=2.7, v_limit=5, i_limit=3)
    load.set_sense_state("ON")
    load.set_level(LoadMode.CC, 1.5, 1, None)
    load.output_enable(True, 1)
    show(load.get_voltage(1), -load.get_current(1))
    load.output_enable(False, 1)
    load.set_mode(LoadMode.CV, 1)
    load.set_level(LoadMode.CV, 3.0, 1, 0.7)
    load.output_enable(True, 1)
    show(load.get_voltage(1), -load.get_current(1))
    load.output_enable(False, 1)
    show(load.get_voltage(1), -load.get_current(1))
    load.close()


def instro_dp800(resource):
    from instro.psu.drivers.rigol_dp800 import RigolDP800

    supply = RigolDP800(instro_config(resource))
    supply.open()
    supply.set_overvoltage_protection_level(4.3, 1)
    supply.set_overcurrent_protection_enabled(False, 1)
    supply.set_voltage(4.2, 1)
    supply.set_current_limit(1.0, 1)
    supply.output_enable(True, 1)
    assert supply.get_operating_mode(1).name == "CONSTANT_CURRENT"
    show(supply.get_voltage(1), supply.get_current(1), on=supply.get_output_status(1))
    supply.set_overvoltage_protection_level(3.0, 1)
    assert supply.get_overvoltage_protection_tripped(1)
    show(None, supply.get_current(1), on=supply.get_output_status(1))
    supply.close()


def instro_ea_psb(resource):
    from instro.eload.types import LoadMode
    from instro.psu.drivers.ea_psb10000 import EAPSB10000Visa

    unit = EAPSB10000Visa(instro_config(resource))
    source, sink = unit.source, unit.sink
    source.open()
    sink.open()
    source.set_overvoltage_protection_level(4.3, 1)
    source.set_voltage(4.2, 1)
    source.set_current_limit(1.0, 1)
    source.output_enable(True, 1)
    time.sleep(0.05)  # a reading is the latest periodic sample
    show(source.get_voltage(1), source.get_current(1), on=source.get_output_status(1))
    sink.set_level(LoadMode.CV, 3.0, 1, 2.0)
    time.sleep(0.05)
    show(sink.get_voltage(1), -sink.get_current(1))
    sink.output_enable(False, 1)
    show(on=source.get_output_status(1))
    sink.close()
    source.close()


def pymeasure_e36312a(resource):
    from pymeasure.instruments.keysight import KeysightE36312A

    supply = KeysightE36312A(resource, visa_library="@py", **LINES)
    supply.reset()
    channel = supply.ch_1
    channel.voltage_setpoint, channel.current_limit = 4.2, 1.0
    assert (channel.voltage_setpoint, channel.current_limit) == (4.2, 1.0)
    for enabled in (True, False):
        channel.output_enabled = enabled
        show(channel.voltage if enabled else None, channel.current, on=channel.output_enabled)
    assert supply.check_errors() == []


def pymeasure_2450(resource):
    from pymeasure.instruments.keithley import Keithley2450

    meter = Keithley2450(resource, visa_library="@py", **LINES)

    def show_readings():
        meter.measure_voltage()
        voltage_v = meter.voltage
        meter.measure_current()
        show(voltage_v, meter.current)

    meter.reset()
    meter.current_output_off_state = meter.voltage_output_off_state = "HIMP"
    meter.apply_current(compliance_voltage=4.2)
    meter.source_current = 0.5
    meter.enable_source()
    show_readings()
    meter.disable_source()
    meter.apply_voltage(voltage_range=20, compliance_current=0.8)
    meter.source_voltage = 3.0
    meter.enable_source()
    show_readings()
    meter.disable_source()
    show(None, meter.current)


def dcps_dl3000(resource):
    from dcps import RigolDL3000

    load = RigolDL3000(resource, wait=0, verbosity=0, write_termination="\n")
    load.open()
    load.setFunctionMode("FIX")
    load.setFunction("CURR")
    load.setCurrentVON(2.7)
    load.setCurrent(1.5)
    for switch in (load.inputOn, load.inputOff):
        switch()
        show(load.measureVoltage(), -load.measureCurrent(), on=load.isInputOn())
    load.close()


def dcps_dp800(resource):
    from dcps import RigolDP800

    supply = RigolDP800(resource, wait=0, verbosity=0, **LINES)
    supply.open()
    supply.rst()
    supply.setVoltage(4.2, channel=1)
    supply.setCurrent(1.0)
    supply.outputOn()
    show(supply.measureVoltage(), supply.measureCurrent(), on=supply.isOutputOn())
    supply.outputOff()
    show(None, supply.measureCurrent(), on=supply.isOutputOn())
    supply.close()


def dcps_korad(resource):
    """This driver measures nothing, so only its setpoints and the status byte are checked."""
    from dcps.KoradKAseries import KAseries

    gap_s = 0.25
    supply = KAseries(resource, wait=gap_s, verbosity=0)
    supply.open()
    supply.setVoltage(4.2)
    supply.setCurrent(1.0)
    for query, level in ((supply.queryCurrent, 1.0), (supply.queryVoltage, 4.2)):
        assert query() == level
        time.sleep(gap_s)
    for switch in (supply.outputOn, supply.outputOff):
        switch()
        show(on=supply.isOutputOn())
        time.sleep(gap_s)
    supply.close()


if __name__ == "__main__":
    globals()[sys.argv[1]](sys.argv[2])
