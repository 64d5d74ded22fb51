"""Listening to a BMS and recording it, with no instruments and no power of ours."""

import asyncio
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from cellbench.bench.clock import RunClock
from cellbench.bench.config import Bench
from cellbench.bench.estimation.live import LiveEstimates
from cellbench.bench.hardware import Hardware
from cellbench.bench.io.bus_checks import bus_warnings
from cellbench.bench.io.can_sender import CanSender
from cellbench.bench.io.meters import Meters
from cellbench.bench.io.sensors import BmsSensors, watching_decoder
from cellbench.bench.outcome import Ending, Outcome
from cellbench.bench.recording.recorder import Recorder
from cellbench.bench.recording.run_info import describe
from cellbench.bench.recording.subscribers import Subscriber, Subscribers
from cellbench.bench.safety import TripError
from cellbench.codes import Code
from cellbench.dbc import describe_fault
from cellbench.drivers.bms import BmsBus
from cellbench.errors import DeviceError
from cellbench.profiles import StepInfo
from cellbench.sample import Sample, known

_REVIEW_PERIOD_S = 0.2
_FIRST_READING_S = 5.0  # how long to wait in silence, where no limits say
_CALM_S = 5.0  # a condition must be gone this long before its return is news
_STEP = StepInfo(1, "Monitoring", "monitor")


def check_has_bms(bench: Bench) -> None:
    if not bench.channels.has_bms:
        raise bench.document.error(
            (),
            "there is no BMS to monitor",
            "Add a 'bms' section. To read only the 'sensors', use 'cellbench probe'.",
            code=Code.NOT_MEASURED,
        )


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
        check_has_bms(bench)
        assert bench.signal_map
        self.bench = bench
        self.folder = folder
        self._map = bench.signal_map
        self._duration_s = duration_s
        self._raw = raw
        self._estimates = LiveEstimates(bench, estimators, initial_soc, needs_model=False)
        self._subscribers = Subscribers(subscribers)
        self._safety = bench.without("chamber").safety if bench.settings.limits else None
        self._decoder = watching_decoder(bench)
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
        assert hardware.bus_config
        self._clock = clock = RunClock()
        filters = () if self._raw else self._map.filters
        self._bus = bus = BmsBus(hardware.bus_config, filters, self._patience_s)
        decoder, watched = self._decoder, self.bench.without("chamber")
        self._sensors = BmsSensors(watched, bus, decoder, clock, hardware.bus_poll_s)
        self._sender = CanSender(bus, self._map.outgoing)
        self._recorder = recorder = Recorder(
            watched, self._estimates, self._subscribers, clock, hardware
        )
        self._meters = Meters(watched, hardware, self._sensors.measurements)
        self._meters.tell_warnings(recorder.warn)
        bus.warn = recorder.warn
        try:
            await self._begin(hardware)
            status, code, reason = await self._listen(hardware.save_period_s)
        finally:
            await self._sender.stop()
            await bus.close()
            await self._meters.close()
        if self._last is None:
            recorder.warn(f"nothing was recorded: {self._sensors.problem()}")
            reason += ", but nothing was recorded"
        recorder.event(
            "end",
            reason,
            status=status,
            code=code,
            frames=decoder.accepted,
            skipped=decoder.skipped,
        )
        return await recorder.end(
            Outcome(status, reason, {}, clock(), self.folder, code=code, resumable=False)
        )

    async def _begin(self, hardware: Hardware) -> None:
        recorder, document = self._recorder, self.bench.document
        try:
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
        if not self._estimates.names:
            recorder.event(
                "note",
                "for an SoC of our own, add 'model:' to 'battery' ('cellbench fit' makes one), "
                "or give --initial-soc to count charge from there",
            )
        for warning in bus_warnings(self.bench):
            recorder.warn(warning)
        if self._sender.needs_instrument:
            recorder.warn("a monitor reads no instrument, so frames bound to one carry no value")
        if self._raw:
            self._sensors.on_frames = recorder.add_frames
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
            self._warn_of_faults(self._decoder.faults())  # they need no row

    def _take(self, sample: Sample) -> None:
        last, self._last = self._last, sample
        if last and self._decoder.silences > self._silences:
            self._silences, gap_s = self._decoder.silences, sample.time_s - last.time_s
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
            self._sender.set_soc(self._estimates.soc)
            if problem := self._sender.problem:
                self._warn_of("sending", problem)
            if now_s > self._patience_s and (problem := self._sensors.problem()):
                self._warn_of("stale" if last else "waiting", problem)
            self._meters.check()
            if (second := self._sensors.measurements.second) and second.mismatch:
                self._warn_of(second.mismatch.code, str(second.mismatch))
            for hint in self._decoder.suspect_values():
                self._warn_of(hint, hint)
            if last and now_s - last.time_s <= self._decoder.row_timeout_s:
                self._check_limits(last)

    def _check_limits(self, sample: Sample) -> None:
        if self._safety is None:
            return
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
                is_stale = self._clock() - self._last.time_s > self._decoder.row_timeout_s
                left_s = self._duration_s - self._clock()
                recorder.show(self._last, _STEP, left_s, paused=False, is_stale=is_stale)
            await recorder.save()
            if "stop" in await recorder.take_requests():
                self.stop()
