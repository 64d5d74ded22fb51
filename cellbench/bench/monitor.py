"""Recording a BMS, meters or both, with no instruments and no power of ours."""

import asyncio
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from cellbench.bench.clock import RunClock
from cellbench.bench.config import Bench
from cellbench.bench.estimation.live import LiveEstimates
from cellbench.bench.hardware import Hardware
from cellbench.bench.io.bus_checks import bus_warnings
from cellbench.bench.io.can_sender import CanSender
from cellbench.bench.io.meters import Meters
from cellbench.bench.io.sensors import BmsSensors, MeterSensors, Sensors, watching_decoder
from cellbench.bench.outcome import Ending, Outcome
from cellbench.bench.recording.recorder import Recorder
from cellbench.bench.recording.run_info import describe
from cellbench.bench.recording.subscribers import Subscriber, Subscribers
from cellbench.bench.safety import TripError
from cellbench.codes import Code
from cellbench.dbc import Decoder, describe_fault
from cellbench.drivers.bms import BmsBus
from cellbench.errors import DeviceError
from cellbench.profiles import StepInfo
from cellbench.runfolder.events import Details
from cellbench.sample import Quantity, Sample, known

_REVIEW_PERIOD_S = 0.2
_FIRST_READING_S = 5.0  # how long to wait in silence, where no limits say
_CALM_S = 5.0  # a condition must be gone this long before its return is news
_STEP = StepInfo(1, "Monitoring", "monitor")


def check_can_monitor(bench: Bench) -> None:
    if not (bench.channels.has_bms or bench.channels.named):
        raise bench.document.error(
            (),
            "there is no BMS and no sensor to monitor",
            "Add a 'bms' or a 'sensors' section.",
            code=Code.NOT_MEASURED,
        )


def _watched_part(bench: Bench, wants_soc: bool) -> Bench:
    if bench.channels.has_bms:
        return bench.without("chamber")
    bench = bench.without("chamber", "load", "supply", "source")
    if all(map(bench.channels.measuring, (Quantity.VOLTAGE, Quantity.CURRENT))):
        return bench
    if wants_soc:
        raise bench.document.error(
            ("sensors",),
            "with no BMS, a monitor's SoC needs the battery's voltage and current from 'sensors'",
            "Add those channels, or leave out --estimator and --initial-soc.",
            code=Code.NOT_MEASURED,
        )
    return replace(bench, model=None)


class Monitor:
    """It cannot switch anything off, so what would trip a run is a warning here."""

    def __init__(
        self,
        bench: Bench,
        folder: Path,
        duration_s: float = math.inf,
        raw: bool = False,
        estimators: Sequence[str] = (),
        initial_soc: float | None = None,
        subscribers: Iterable[Subscriber] = (),
    ) -> None:
        check_can_monitor(bench)
        self.bench = bench
        self.folder = folder
        self._watched = watched = _watched_part(bench, bool(estimators) or initial_soc is not None)
        self._duration_s = duration_s
        self._raw = raw
        self._estimates = LiveEstimates(watched, estimators, initial_soc, needs_model=False)
        self._subscribers = Subscribers(subscribers)
        self._safety = watched.safety if bench.settings.limits else None
        self._decoder = watching_decoder(bench) if bench.signal_map else None
        self._bus: BmsBus | None = None
        self._sender: CanSender | None = None
        usual_s = bench.stale_s if bench.settings.limits else _FIRST_READING_S
        self._patience_s = max(usual_s, bench.without("sensors").longest_timeout_s)
        self._silences = 0
        self._stop_reason: str | None = None
        self._last: Sample | None = None
        self._seen_s: dict[str, float] = {}  # by condition

    def stop(self, reason: str = "stopped by the operator") -> None:
        """Safe in a signal handler."""
        self._stop_reason = self._stop_reason or reason

    async def execute(self, hardware: Hardware) -> Outcome:
        self._clock = clock = RunClock()
        decoder, watched = self._decoder, self._watched
        self._recorder = recorder = Recorder(
            watched, self._estimates, self._subscribers, clock, hardware
        )
        self._sensors: Sensors
        if decoder:
            self._sensors = self._listening_to_bms(decoder, hardware)
            self._meters = Meters(watched, hardware, self._sensors.measurements)
        else:
            self._sensors = sensors = MeterSensors(watched, hardware, clock)
            self._meters = sensors.meters
        self._meters.tell_warnings(recorder.warn)
        try:
            await self._begin(hardware)
            status, code, reason = await self._listen(hardware.save_period_s)
        finally:
            if self._bus and self._sender:
                await self._sender.stop()
                await self._bus.close()
            await self._meters.close()
        if self._last is None:
            recorder.warn(f"nothing was recorded: {self._sensors.problem() or 'no scan came'}")
            reason += ", but nothing was recorded"
        counts: Details = (
            {"frames": decoder.accepted, "skipped": decoder.skipped} if decoder else {}
        )
        recorder.event("end", reason, **counts | {"status": status, "code": code})
        return await recorder.end(
            Outcome(status, reason, {}, clock(), self.folder, code=code, resumable=False)
        )

    def _listening_to_bms(self, decoder: Decoder, hardware: Hardware) -> BmsSensors:
        signal_map = self.bench.signal_map
        assert hardware.bus_config and signal_map
        filters = () if self._raw else signal_map.filters
        self._bus = bus = BmsBus(hardware.bus_config, filters, self._patience_s)
        self._sender = CanSender(bus, signal_map.outgoing)
        bus.warn = self._recorder.warn
        sensors = BmsSensors(self._watched, bus, decoder, self._clock, hardware.bus_poll_s)
        if self._raw:
            sensors.on_frames = self._recorder.add_frames
        return sensors

    @property
    def _row_timeout_s(self) -> float:
        return self._decoder.row_timeout_s if self._decoder else self._watched.longest_timeout_s

    async def _begin(self, hardware: Hardware) -> None:
        recorder, document = self._recorder, self.bench.document
        try:
            if self._bus:
                await self._bus.open()
        except DeviceError as error:
            raise document.error(
                ("bms", "bus"), error.cause, error.remedy, code=error.code
            ) from None
        self._clock.origin_s = self._clock.loop_time()
        await recorder.begin(
            self.folder, describe(self.bench, hardware, self._estimates), is_new=True
        )
        hardware.on_begin(self.folder, self._clock.origin_s)
        recorder.event("start", f"monitoring {self.bench.settings.name}")
        if not (self._bus or self._watched.channels.measuring(Quantity.CURRENT)):
            recorder.warn(
                "nothing measures the current, so it is recorded as 0 A and no SoC is estimated"
            )
        elif not self._estimates.names:
            recorder.event(
                "note",
                "for an SoC of our own, add 'model:' to 'battery' ('cellbench fit' makes one), "
                "or give --initial-soc to count charge from there",
            )
        for warning in bus_warnings(self.bench):
            recorder.warn(warning)
        if self._sender and self._sender.needs_instrument:
            recorder.warn("a monitor reads no instrument, so frames bound to one carry no value")
        if self._sender:
            self._sender.start()
        self._meters.keep_scanning(is_watching=True)

    async def _listen(self, save_period_s: float) -> tuple[Ending, Code | None, str]:
        jobs = [
            asyncio.create_task(job)
            for job in (
                self._keep_sampling(),
                self._keep_reviewing(),
                self._keep_saving(save_period_s),
                self._recorder.keep_syncing(save_period_s),
            )
        ]
        try:
            done, _ = await asyncio.wait(jobs, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        except Exception as error:
            return "tripped", *self._recorder.cause_of(error, self.folder)
        finally:
            for job in jobs:
                job.cancel()
            await asyncio.gather(*jobs, return_exceptions=True)
        if self._stop_reason:
            return "stopped", Code.STOPPED, self._stop_reason
        return "done", None, "the time is up"

    async def _keep_sampling(self) -> None:
        while self._clock() < self._duration_s and not self._stop_reason:
            try:
                rows = await self._sensors.read()
            except DeviceError as error:
                self._warn_of("bus", error.cause)
                continue
            for sample in rows:
                self._take(sample)
            if self._decoder:
                self._warn_of_faults(self._decoder.faults())  # they need no row

    def _take(self, sample: Sample) -> None:
        last, self._last = self._last, sample
        gap_s = sample.time_s - (last or sample).time_s
        silences = self._decoder.silences if self._decoder else 0
        if last and (silences > self._silences if self._decoder else gap_s > self._row_timeout_s):
            self._silences = silences
            message = f"readings are back after {gap_s:.1f} s; no charge is counted over that"
            self._recorder.event("gap", message, gap_s=round(gap_s, 3))
            self._recorder.skip_gap(sample.time_s)
        self._recorder.add(sample, _STEP.count)
        self._warn_of_faults(sample.faults)

    def _warn_of_faults(self, faults: tuple[str, ...]) -> None:
        for fault in faults:
            self._warn_of(f"fault {fault}", describe_fault(fault))

    async def _keep_reviewing(self) -> None:
        while True:
            await asyncio.sleep(_REVIEW_PERIOD_S)
            now_s, last = self._clock(), self._last
            if self._sender:
                self._sender.set_soc(self._estimates.soc)
                if problem := self._sender.problem:
                    self._warn_of("sending", problem)
            if now_s > self._patience_s and (problem := self._sensors.problem()):
                self._warn_of("stale" if last else "waiting", problem)
            self._meters.check()
            if (second := self._sensors.measurements.second) and second.mismatch:
                self._warn_of(second.mismatch.code, str(second.mismatch))
            for hint in self._decoder.suspect_values() if self._decoder else ():
                self._warn_of(hint, hint)
            if last and now_s - last.time_s <= self._row_timeout_s:
                self._check_limits(last)

    def _check_limits(self, sample: Sample) -> None:
        if self._safety is None:
            return
        if not self._decoder:  # each channel is checked under its own name
            sample = sample._replace(voltage_v=math.nan, current_a=0.0)
        mean_v = sample.voltage_v / self.bench.settings.battery.series
        known_c = known(sample.temperatures_c)
        mean_c = sum(known_c) / max(len(known_c), 1)
        measured = sample._replace(
            faults=(),
            contactor_closed=None,
            cell_voltages_v=tuple(mean_v if math.isnan(v) else v for v in sample.cell_voltages_v),
            temperatures_c=tuple(t if t == t else mean_c for t in sample.temperatures_c if known_c),
        )
        try:
            self._safety.check(measured)
        except TripError as trip:
            self._warn_of(trip.code, str(trip))

    def _warn_of(self, condition: str, message: str) -> None:
        now_s = self._clock()
        if now_s - self._seen_s.get(condition, -math.inf) > _CALM_S:
            self._recorder.warn(message)
        self._seen_s[condition] = now_s

    async def _keep_saving(self, period_s: float) -> None:
        recorder = self._recorder
        while True:
            await asyncio.sleep(period_s)
            if self._last:
                is_stale = self._clock() - self._last.time_s > self._row_timeout_s
                left_s = self._duration_s - self._clock()
                recorder.show(self._last, _STEP, left_s, paused=False, is_stale=is_stale)
            await recorder.save()
            if "stop" in await recorder.take_requests():
                self.stop()
