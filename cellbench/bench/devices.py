"""A bench's devices, from first contact to a sample that can be believed."""

import math

from cellbench.bench.clock import Clock
from cellbench.bench.config import Bench
from cellbench.bench.crosscheck import Tolerances
from cellbench.bench.hardware import Hardware
from cellbench.bench.power import PowerStage
from cellbench.bench.sensors import BmsSensors, InstrumentSensors, Sensors
from cellbench.dbc import Decoder
from cellbench.drivers.bms import BmsBus
from cellbench.drivers.instrument import NO_BATTERY_V, Instrument
from cellbench.drivers.outputs import Outputs, OutputState
from cellbench.errors import DeviceError
from cellbench.sample import Sample

_WAKE_UP_S = 5.0


class Devices:
    def __init__(self, bench: Bench, hardware: Hardware) -> None:
        self.clock = Clock()
        self.hardware = hardware
        self.stale_s = bench.stale_s
        self._bench = bench
        self._bus = BmsBus(hardware.bus_config) if hardware.bus_config else None
        self.outputs = Outputs(
            bench.outputs._replace(resources=hardware.resources), hardware.make_port, self._bus
        )
        self.power = PowerStage(bench, self.outputs)
        self.sensors: Sensors
        if self._bus and bench.signal_map:
            decoder = Decoder(bench.signal_map, self.stale_s)
            self.sensors = BmsSensors(self._bus, decoder, self.clock, hardware.bus_poll_s)
        else:
            self.sensors = InstrumentSensors(self.power, self.clock, self.stale_s)

    @property
    def has_bms(self) -> bool:
        return self._bus is not None

    @property
    def tolerances(self) -> Tolerances:
        settings, instruments = self._bench.settings, self.power.instruments.values()
        rated_a = max(
            (each.rating.current_a for each in instruments if each.link.identity), default=0
        )
        return Tolerances(settings.limits, settings.battery, rated_a)

    async def open_bus(self) -> None:
        try:
            if self._bus:
                await self._bus.open()
        except DeviceError as error:
            raise self.refusal("bms", error.cause, error.remedy) from None

    async def fresh_sample(self) -> Sample:
        sensors, give_up_s = self.sensors, self.clock() + _WAKE_UP_S + self.stale_s
        await sensors.read()  # what has been waiting in a buffer is of unknown age
        while not (rows := await sensors.read()) or sensors.problem():
            if self.clock() > give_up_s:
                raise self.refusal(
                    "bms",
                    sensors.problem() or "no new readings arrive",
                    "Check that the BMS is awake and wired, the bit rate, and 'bms' in the bench "
                    "file. If it sends slowly, raise limits.stale_s.",
                )
        return rows[-1]

    async def sees_battery(self, instrument: Instrument, sample: Sample) -> bool | None:
        """While off. None if it cannot tell; DeviceError if it sees another voltage."""
        if self.power.switcher or instrument.settings.diode_drop_v:
            return None
        voltage_v = await instrument.voltage_while_off()
        if math.isnan(voltage_v - sample.voltage_v):
            return None
        if abs(voltage_v - sample.voltage_v) <= self.tolerances.voltage_v(sample.voltage_v):
            return True
        if abs(voltage_v) < NO_BATTERY_V:
            return False
        raise self.refusal(
            instrument.role,
            f"{instrument.link.name} reads {voltage_v:.3f} V, but the battery is at "
            f"{sample.voltage_v:.3f} V",
            "Check the polarity, that both are on the same battery, and the voltage's scale.",
        )

    async def shut_down(self) -> dict[str, OutputState]:
        guard = self.hardware.guard
        if guard:
            guard.take_back()
        states = await self.outputs.shut_down()
        if guard:
            guard.stand_down()
        await self.close(release=[role for role, state in states.items() if state == "off"])
        return states

    async def close(self, release: list[str]) -> None:
        await self.outputs.close(release)
        if self._bus:
            await self._bus.close()

    def refusal(self, section: str, cause: str, remedy: str) -> DeviceError:
        document = self._bench.document
        return DeviceError(cause, remedy, document.source, document.line((section,)))
