"""The sources that set the pace: the BMS or, without one, the instruments or a monitor's meters."""

import asyncio
import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import can

from cellbench.bench.clock import RunClock
from cellbench.bench.config import Bench
from cellbench.bench.hardware import Hardware
from cellbench.bench.io import intervals
from cellbench.bench.io.intervals import Interval
from cellbench.bench.io.meters import Meters
from cellbench.bench.io.power import PowerStage
from cellbench.bench.leads import DeclaredLeads
from cellbench.bench.measurements import Measurements
from cellbench.bench.second_sources import SecondSources, declared_lead_ohm
from cellbench.dbc import Decoder
from cellbench.drivers.bms import BmsBus
from cellbench.drivers.zero_current import Variation
from cellbench.sample import Quantity, Sample, known

_INSTRUMENT_PERIOD_S = 0.1
_METER_PATIENCE_S = 0.25


class Sensors(ABC):
    measurements: Measurements
    _others: list[asyncio.Future[list[Sample]]] | None = None  # waiting for the poll under way

    async def read(self) -> list[Sample]:
        """Wait for the next poll, and return the rows that have arrived since the last.

        Callers that overlap get the same rows, so that none hides a sample from the limits.
        """
        if self._others is not None:
            self._others.append(asyncio.Future())
            return await self._others[-1]
        rows: list[Sample] = []
        self._others = []
        try:
            rows = await self._poll()
        finally:
            others, self._others = self._others, None
            for other in others:
                if not other.done():
                    other.set_result(rows)
        return rows

    @abstractmethod
    async def _poll(self) -> list[Sample]: ...

    @abstractmethod
    def problem(self) -> str | None:
        """Say what is missing or stale."""

    def note_arrivals(self) -> None:  # noqa: B027 - only a source that sends by itself has any
        """Call it just before the source is opened, if `intervals` is to follow."""

    @abstractmethod
    async def intervals(self, is_slow: bool) -> list[Interval]:
        """Measure how often readings come. Those that are clearly in time may be left out."""


def watching_decoder(bench: Bench) -> Decoder:
    """For a monitor or a replay, which switch nothing and so may learn their time-outs."""
    assert bench.signal_map
    limits = bench.settings.limits
    return Decoder(bench.signal_map, limits.stale_s if limits else None, lenient=True)


class BmsSensors(Sensors):
    def __init__(
        self, bench: Bench, bus: BmsBus, decoder: Decoder, clock: RunClock, period_s: float
    ) -> None:
        second = SecondSources(bench)
        self.measurements = Measurements(bench.channels, decoder.seen_s, decoder.lenient, second)
        self.variation = Variation()
        self._period_s = period_s
        self.on_frames: Callable[[list[can.Message]], None] | None = None
        self._bus = bus
        self._inbox = bus.new_inbox()
        self._decoder = decoder
        self._clock = clock
        self._noted_from_s = self._fed_s = -math.inf

    def note_arrivals(self) -> None:
        self._noted_from_s = self._clock()
        self._decoder.note_arrivals(True)

    async def intervals(self, is_slow: bool) -> list[Interval]:
        decoder, heard_for_s = self._decoder, self._clock() - self._noted_from_s
        try:
            if not decoder.accepted or (
                not is_slow and intervals.is_clearly_in_time(decoder, heard_for_s)
            ):
                return []
            return await intervals.of_bms(decoder, self.read, self._clock)
        finally:
            decoder.note_arrivals(False)

    async def _poll(self) -> list[Sample]:
        await self._clock.next_multiple(self._period_s)
        arrived = await self._bus.receive(self._inbox)
        if self.on_frames:
            self.on_frames([each.frame for each in arrived])
        decoder, now_s = self._decoder, self._clock.loop_time()  # adapters' stamps wrap and drift
        rows, seen = [], decoder.heard
        for frame, new_until_s in arrived:
            self._fed_s = fed_s = max(self._fed_s, min(now_s, new_until_s))
            # A run holds a stale row to the limits, and trips. A monitor must not record it.
            if decoder.feed(frame, fed_s) and not (
                decoder.lenient and now_s - fed_s > decoder.row_timeout_s
            ):
                rows.append(self._sample(now_s))
                self.variation.see(self.measurements.unmerged or rows[-1], now_s)
                seen = decoder.heard
        if self.measurements.latest and decoder.heard != seen:  # a cell or a fault came alone
            self._sample(now_s)
        return rows

    def problem(self) -> str | None:
        if self.measurements.latest is None:
            missing = self._decoder.missing()
            names = ", ".join(missing[:6]) + (", ..." if len(missing) > 6 else "")
            problem = f"the BMS on {self._bus.name} has sent no valid value for "
            problem += names or "the current beside a fresh voltage"
        elif stale := self._decoder.stale(self._clock.loop_time()):
            problem = f"stale data: {stale}"
        else:
            return self.measurements.problem(self._clock.loop_time())
        clues = [f"{count} x {reason}" for reason, count in self._decoder.skipped.most_common(3)]
        if self._bus.errors:
            clues.append(f"{self._bus.errors} x receive error, last: {self._bus.last_error}")
        problem = f"{problem} (skipped: {'; '.join(clues)})" if clues else problem
        if backlog_s := self._bus.backlog_s:
            problem += (
                f"; a backlog: for {backlog_s:.1f} s, frames have come faster than "
                f"{self._bus.name} can be read"
            )
        return "; ".join([problem, *self._decoder.hints()])

    def _sample(self, now_s: float) -> Sample:
        return self.measurements.take(self._decoder.sample(now_s, self._clock.origin_s), now_s)


class MeterSensors(Sensors):
    """For a monitor with no BMS: a row for each scan. With no shunt, the current is taken as 0."""

    def __init__(self, bench: Bench, hardware: Hardware, clock: RunClock) -> None:
        self.measurements = Measurements(bench.channels, lambda _: -math.inf, lenient=True)
        self.meters = Meters(bench, hardware, self.measurements)
        self._voltages = bench.channels.measuring(Quantity.VOLTAGE)
        self._shunts = bench.channels.measuring(Quantity.CURRENT)
        self._channels = bench.channels
        self._clock = clock

    async def intervals(self, is_slow: bool) -> list[Interval]:
        return []

    async def _poll(self) -> list[Sample]:
        with contextlib.suppress(TimeoutError):  # so that a stop waits for no slow or silent meter
            async with asyncio.timeout(_METER_PATIENCE_S):
                await self.meters.next_scan()
                return [] if self.meters.is_mid_scan else self._rows()
        return []

    def _rows(self) -> list[Sample]:
        sample = self.measurements.take(Sample(self._clock(), 0, 0), self._clock.loop_time())
        values = dict(self._channels.readings(sample))
        voltage_v = sum(values[each] for each in self._voltages) if self._voltages else math.nan
        current_a = sum((values[each] for each in self._shunts), 0.0)
        if math.isnan(current_a) or not known(tuple(values.values())):
            return []
        return [sample._replace(voltage_v=voltage_v, current_a=current_a)]

    def problem(self) -> str | None:
        return self.measurements.problem(self._clock.loop_time())


class InstrumentSensors(Sensors):
    def __init__(self, bench: Bench, power: PowerStage, clock: RunClock) -> None:
        second = SecondSources(bench)
        ohms = declared_lead_ohm(bench)
        # A primary meter's correction has the leads in it already.
        is_led = any(each.quantity == Quantity.VOLTAGE for each in bench.channels.leaders)
        leads = DeclaredLeads(ohms) if any(ohms.values()) and not is_led else None
        self.measurements = Measurements(
            bench.channels, lambda _: self._heard_s, second=second, leads=leads
        )
        self._power = power
        self._clock = clock
        self._stale_s = bench.stale_s
        self._heard_s = -math.inf

    async def intervals(self, is_slow: bool) -> list[Interval]:
        poll_s = _INSTRUMENT_PERIOD_S
        return await intervals.of_instruments(self._power, self._clock, poll_s, self._stale_s)

    async def _poll(self) -> list[Sample]:
        await self._clock.next_multiple(_INSTRUMENT_PERIOD_S)
        reading = await self._power.measure()
        self._heard_s = self._clock.loop_time()
        if reading is None:
            return []
        return [self.measurements.take(Sample(self._clock(), *reading), self._heard_s)]

    def problem(self) -> str | None:
        if (now_s := self._clock.loop_time()) - self._heard_s <= self._stale_s:
            return self.measurements.problem(now_s)
        return f"stale data: no reading from the instruments for more than {self._stale_s:g} s"
