"""What the instruments were told and what every meter read, with the times."""

import asyncio
import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from cellbench.bench.channels import Channels
from cellbench.bench.estimation.live import LiveEstimates
from cellbench.bench.io.devices import Devices
from cellbench.drivers.instrument import Instrument, MeterReading, Observer
from cellbench.sample import Channel, Sample

_IDLE_POLL_S = 0.1
_SAME_LEVEL = 0.02
_MOST_KEPT = 100_000  # of each series, however long a user makes the pulses


class TimedReading(NamedTuple):
    time_s: float
    voltage_v: float
    current_a: float


@dataclass
class Pulse:
    """From one switching on to the switching off. Times are test time."""

    instrument: Instrument
    current_a: float  # the last level that was set
    on_s: float
    level_s: float  # when that level was set
    off_asked_s: float = math.inf
    off_s: float = math.inf  # read back


@dataclass
class _InstrumentLog(Observer):
    instrument: Instrument
    devices: Devices
    pulses: list[Pulse]
    readings: deque[TimedReading] = field(default_factory=lambda: deque(maxlen=_MOST_KEPT))
    _level_a: float = 0.0
    _pulse: Pulse | None = None

    def level_set(self, current_a: float) -> None:
        self._level_a = current_a
        if (pulse := self._pulse) and not math.isclose(
            current_a, pulse.current_a, rel_tol=_SAME_LEVEL
        ):
            pulse.current_a, pulse.level_s = current_a, self.devices.clock()

    def switching_on(self) -> None:
        now_s = self.devices.clock()
        self._pulse = Pulse(self.instrument, self._level_a, now_s, now_s)
        self.pulses.append(self._pulse)

    def switching_off(self) -> None:
        if self._pulse:
            self._pulse.off_asked_s = min(self._pulse.off_asked_s, self.devices.clock())

    def switched_off(self) -> None:
        if self._pulse:
            self._pulse.off_s, self._pulse = self.devices.clock(), None

    def measured(self, reading: MeterReading) -> None:
        self.readings.append(TimedReading(self.devices.clock(), *reading))


class Observations:
    """A subscriber. It only listens, apart from `keep_measuring`, which switches nothing."""

    devices: Devices  # known from `begin`

    def __init__(self, channels: Channels) -> None:
        self._channels = channels
        self.pulses: list[Pulse] = []
        self.samples: deque[Sample] = deque(maxlen=_MOST_KEPT)
        self.scans: dict[Channel, deque[tuple[float, float]]] = {}  # time and value
        self._logs: dict[str, _InstrumentLog] = {}

    def begin(self, devices: Devices) -> None:
        """Call it once test time runs."""
        self.devices = devices
        for role, instrument in devices.power.instruments.items():
            instrument.observer = self._logs[role] = _InstrumentLog(
                instrument, devices, self.pulses
            )

    def __call__(self, news: object) -> None:
        """Events and status say nothing that the checks need."""

    def take_sample(self, sample: Sample, step_count: int, estimates: LiveEstimates) -> None:
        """As the main source gave it: a primary sensor's correction would hide its errors."""
        measurements, clock = self.devices.measurements, self.devices.clock
        unmerged = measurements.unmerged or sample
        self.samples.append(unmerged._replace(time_s=sample.time_s, ages_s=sample.ages_s))
        for channel, value in self._channels.readings(sample):
            scans = self.scans.setdefault(channel, deque(maxlen=_MOST_KEPT))
            now_s = clock.loop_time()
            scanned_s = round(now_s - measurements.age_s(channel, now_s) - clock.origin_s, 3)
            if not scans or scanned_s > scans[-1][0]:
                scans.append((scanned_s, value))

    def readings(self, instrument: Instrument) -> deque[TimedReading]:
        return self._logs[instrument.role].readings

    async def keep_measuring(self) -> None:
        """A run does not read an idle instrument's meter, which shows its offset and a late off."""
        power = self.devices.power
        while True:
            await asyncio.sleep(_IDLE_POLL_S)
            for instrument in power.instruments.values():
                if power.is_off and instrument.table.reads_while_off == "battery":
                    await instrument.measure()
