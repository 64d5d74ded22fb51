"""Simulated meters, by the name of the driver that they answer to."""

from collections.abc import Callable
from functools import partial

from cellbench.errors import suggest
from cellbench.simulators.instruments.instrument import Instrument
from cellbench.simulators.meters.keithley_daq6510 import KeithleyDaq6510
from cellbench.simulators.meters.keysight_34465a import Keysight34465a
from cellbench.simulators.meters.keysight_daq import KeysightDaq
from cellbench.simulators.meters.logger import Logger
from cellbench.simulators.sensors import Sensors
from cellbench.simulators.settings import MeterSpec, SettingError

METERS: dict[str, Callable[[Sensors], Instrument]] = {
    "keysight-34970a": partial(KeysightDaq, "34970A"),
    "keysight-34972a": partial(KeysightDaq, "34972A"),
    "keysight-daq970a": partial(KeysightDaq, "DAQ970A"),
    "keysight-daq973a": partial(KeysightDaq, "DAQ973A"),
    "keithley-daq6510": KeithleyDaq6510,
    "keysight-34465a": Keysight34465a,
}


def build_meter(index: int, spec: MeterSpec, sensors: Sensors) -> Instrument:
    if spec.driver == "serial-lines":
        return Logger(sensors, spec.period_s)
    if spec.driver not in METERS:
        cause = f"'{spec.driver}' has no simulator"
        raise SettingError(("sensors", index, "driver"), cause, suggest(spec.driver, METERS))
    meter = METERS[spec.driver](sensors)
    meter.serial_number = spec.serial_number or meter.serial_number
    return meter
