"""A simulated bench with a meter, and by default no BMS."""

import shutil

from rigs.simulated import bench_data, perform

DRIVERS = ["keysight-34970a", "keysight-34972a", "keysight-daq970a", "keithley-daq6510"]
CAN = {"measures": "temperature", "type": "K", "name": "can"}
VOLTS = {"measures": "voltage", "name": "volts"}


def bare(channels=(CAN, VOLTS), driver=DRIVERS[0], faults=(), meter=(), bms=None, **sections):
    first = 1 if driver == "serial-lines" else 101
    if not isinstance(channels, dict):
        channels = {str(first + n): each for n, each in enumerate(channels)}
    sections["simulation"] = sections.get("simulation", {}) | {"faults": list(faults)}
    sensors = [{"driver": driver, "channels": channels, **dict(meter)}]
    return bench_data(bms=bms, **sections) | {"sensors": sensors}


def channels_of(count):
    return [CAN, VOLTS, *[{"measures": "other"}] * (count - 2)]


def fault(kind, device="meter", at_s=5, **more):
    return {"device": device, "kind": kind, "after": "power_on", "at_s": at_s} | more


def timed(folder, steps, data):
    """Also give the seconds from the last fault to the load's going off."""
    events = []

    async def watch(simulator, run):
        simulator.listeners.append(events.append)

    result = perform(folder, steps, data, watch)
    began_s = [each.time_s for each in events if each.name == "fault_begun"][-1]
    offs_s = [each.time_s for each in events if (each.device, each.name) == ("load", "off")]
    result.reaction_s = min(each for each in offs_s if each > began_s) - began_s
    shutil.rmtree(folder / "run")
    return result
