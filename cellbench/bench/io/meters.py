"""Scans the meters of `sensors`, each in a task of its own, so that nothing waits for one."""

import asyncio
import math
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

from cellbench.bench.config import Bench
from cellbench.bench.hardware import Hardware
from cellbench.bench.io.by_role import device_errors
from cellbench.bench.measurements import Measurements
from cellbench.codes import Code
from cellbench.drivers.locks import holding_device
from cellbench.drivers.meters.lines import LineLogger
from cellbench.drivers.meters.meter import Meter
from cellbench.drivers.meters.scpi import ScpiMeter
from cellbench.drivers.zero_current import Shunt
from cellbench.errors import DeviceError
from cellbench.sample import Channel, Quantity

_RETRY_PAUSE_S = 0.2
_WATCHING_PAUSE_S = 1.0
_PASSING = (Code.LINK_LOST, Code.BAD_REPLY)  # these trip only once the readings are stale


class Meters:
    """In a run, `failure` is final. A monitor only warns, and goes on trying."""

    def __init__(self, bench: Bench, hardware: Hardware, measurements: Measurements) -> None:
        self.drivers: dict[str, Meter] = {}
        for role, settings in bench.settings.meters.items():
            resource, make = hardware.resources[role], hardware.make_port
            table = bench.meter_tables.get(role)
            self.drivers[role] = (
                ScpiMeter(role, resource, settings, table, make)
                if table
                else LineLogger(role, resource, settings, make)
            )
        self.failure: Exception | None = None
        self.values: dict[Channel, float] = {}  # of the last scans
        self.is_mid_scan = False  # the meter that reported last
        self._bench = bench
        self._measurements = measurements
        self._clock = asyncio.get_running_loop().time
        self._unlocked = {} if hardware.simulated else dict(bench.meter_resources)
        self._locks = ExitStack()
        self._warn: Callable[[str], None] = lambda warning: None
        self._warned: set[Channel | str] = set()
        self._news = asyncio.Event()
        self._began_s = dict.fromkeys(bench.channels.named, -math.inf)  # of each one's last scan
        self._tasks: list[asyncio.Task[None]] = []

    def tell_warnings(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        for driver in self.drivers.values():
            driver.warn = warn

    async def first_scans(self) -> dict[str, DeviceError]:
        """Return what went wrong, by role."""
        return await device_errors(self.drivers, map(self._scan, self.drivers))

    async def start(self) -> None:
        """Raise DeviceError unless each gives a good scan. At a restart they are scanning still."""
        if not self._tasks:
            for role, error in (await self.first_scans()).items():
                document = self._bench.document
                line = document.line(self._bench.keys_of(role))
                raise DeviceError(error.cause, error.remedy, document.source, line, code=error.code)
            self.keep_scanning()
        self.check()

    def keep_scanning(self, is_watching: bool = False) -> None:
        self._tasks = [
            asyncio.create_task(self._keep_scanning(role, is_watching)) for role in self.drivers
        ]

    def check(self) -> None:
        if self.failure:
            raise self.failure

    async def next_scan(self) -> None:
        """Also returns upon a failure."""
        await self._news.wait()

    def shunts(self) -> list[Shunt]:
        """For the check that no current flows. Only scans that begin from now on count."""
        return [
            Shunt(
                f"'{each.name}'", partial(self._next_reading, each, self._clock()), each.timeout_s
            )
            for each in self._bench.channels.named
            if each.measures == Quantity.CURRENT
            and self._tasks
            and self._measurements.age_s(each, self._clock()) <= each.timeout_s
        ]

    async def close(self) -> None:
        tasks, self._tasks = self._tasks, []
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        with self._locks:
            await asyncio.gather(*(each.close() for each in self.drivers.values()))

    async def _next_reading(self, channel: Channel, since_s: float) -> list[float]:
        before_s = self._began_s[channel]
        await self.next_scan()
        began_s, value = self._began_s[channel], self.values[channel]
        return [value] if began_s > max(before_s, since_s) and value == value else []

    async def _keep_scanning(self, role: str, is_watching: bool) -> None:
        while True:
            try:
                await self._scan(role, is_watching)
                self._warned.discard(role)
            except DeviceError as error:
                self._measurements.clues[role] = error.cause
                if is_watching:
                    self._warn_once(role, error.cause)
                elif error.code not in _PASSING:
                    self._fail(error)
                if error.code is not Code.SENSOR_FAILED:
                    await asyncio.sleep(_WATCHING_PAUSE_S if is_watching else _RETRY_PAUSE_S)
            except Exception as error:
                self._fail(error)
                return

    async def _scan(self, role: str, is_watching: bool = False) -> None:
        driver = self.drivers[role]
        if resource := self._unlocked.get(role):
            self._locks.enter_context(holding_device(resource, driver.name, wait_s=0))
            del self._unlocked[role]
        began_s, readings, self.is_mid_scan = await driver.scan()
        channels = [each for each in self._bench.channels.named if each.source == role]
        values, failed = dict[Channel, float](), []
        for channel, (number, each) in zip(channels, driver.settings.numbered.items(), strict=True):
            if number not in readings:
                continue
            values[channel] = value = readings[number] * each.gain + each.offset
            if value == value:
                self._warned.discard(channel)
                continue
            what = f"channel {number}" + (f", '{each.name}'," if each.name else "")
            text = f"{what} of {driver.name} is open or overloaded"
            if is_watching or channel.is_only_recorded:
                self._warn_once(channel, f"{text}, so its column is left empty")
            else:
                failed.append(text)
        self.values |= values
        self._began_s |= dict.fromkeys(values, began_s)
        self._measurements.clues.pop(role, None)
        self._measurements.report(role, [*map(values.get, channels)], self._clock(), began_s)
        self._tell()
        if failed:
            remedy = "Check the sensor, its wires and its terminals."
            raise DeviceError(failed[0], remedy, code=Code.SENSOR_FAILED)

    def _fail(self, error: Exception) -> None:
        self.failure = self.failure or error
        self._tell()

    def _tell(self) -> None:
        self._news.set()
        self._news.clear()

    def _warn_once(self, subject: Channel | str, warning: str) -> None:
        if subject not in self._warned:
            self._warned.add(subject)
            self._warn(warning)
