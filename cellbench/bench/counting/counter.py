"""Chooses the measurement to count by, and gives each sample what flowed since the last."""

from collections.abc import Mapping

from cellbench.bench.config import Bench
from cellbench.bench.counting.instrument_current import InstrumentCurrent
from cellbench.bench.counting.resolution import Renewal, Resolution
from cellbench.bench.counting.witnesses import BmsWitness, ShuntWitness
from cellbench.profiles import BenchCapabilities
from cellbench.sample import BMS, INSTRUMENTS, Channel, Counted, Flow, Quantity, Sample

_USUAL_S, _SLOW_S, _MISSED_S = 0.1, 0.15, 0.25  # between samples
_PACE_MEMORY = 0.9
_SAME_MOMENT_S = 0.002
_WORTH_A_WARNING, _LASTING_S = 0.02, 60.0

_Pieces = list[tuple[float, float]]  # seconds and amperes


class ChargeCounter:
    """A fast and fine main source is counted as it reads: each current over the interval before it.

    Otherwise the instruments' current is, with what a shunt or the BMS shows beyond that.
    `origin_s` is the loop's time at which test time began.
    """

    def __init__(
        self,
        bench: Bench,
        capabilities: BenchCapabilities,
        instruments: InstrumentCurrent,
        first: Sample,
        origin_s: float,
        interval_s: float = 0.0,
    ) -> None:
        self.notes: list[str] = []  # these two are for the caller to take
        self.warnings: list[str] = []
        self._instruments = instruments
        self._origin_s = origin_s
        instruments.taken_s = origin_s + first.time_s
        self._no_current_a = capabilities.no_current_a
        self._is_filtered = bench.filter_s > 0
        self._bms, signals = None, bench.signal_map
        if signals:
            step_a = signals.resolution(Quantity.CURRENT)
            self._bms = BmsWitness(capabilities, step_a, first.current_a)
        self._volts = Resolution(signals.resolution(Quantity.VOLTAGE) if signals else 0.0)
        self._volts.see(first.voltage_v)
        self._renewal = Renewal()
        shunts = [each for each in bench.channels.named if each.measures == Quantity.CURRENT]
        shunt = max(shunts, key=lambda each: each.is_primary, default=None)
        self._shunt = ShuntWitness(shunt, capabilities) if shunt else None
        self._pace_s = interval_s
        self._late_samples = 0
        self._last: Sample | None = first  # as the main source gave it
        self._last_s = first.time_s
        self._step_count = 0
        # In and out: what the samples missed, in case they prove the worse.
        self._owed_as = [0.0, 0.0]
        self._told = {BMS if signals else INSTRUMENTS}

    def scanned(self, values: Mapping[Channel, float], began_s: float) -> None:
        if (shunt := self._shunt) and shunt.channel in values:
            shunt.scanned(values[shunt.channel], began_s, self._instruments, self._bms)

    def skip_gap(self) -> None:
        self._last = None

    def count(self, sample: Sample, main: Sample, step_count: int) -> Sample:
        """`main` is the sample as the main source gave it."""
        now_s, bms = self._origin_s + sample.time_s, self._bms
        if last := self._last:
            interval_s = sample.time_s - last.time_s
            self._pace_s += (1 - _PACE_MEMORY) * (interval_s - self._pace_s)
            self._late_samples += (interval_s > _SLOW_S) + (interval_s > _MISSED_S)
        else:
            self._last_s, self._instruments.taken_s = sample.time_s, now_s
        if step_count != self._step_count:
            self._step_count, self._owed_as = step_count, [0.0, 0.0]
        self._volts.see(main.voltage_v)
        self._renewal.see(sample.time_s, main.voltage_v)
        if bms is None:
            self._instruments.read(now_s, main.current_a)
        counted = self._count(sample, main.current_a)
        if bms and bms.see(now_s, main.current_a, self._instruments) and not bms.error_a:
            self._owed_as = [0.0, 0.0]
        self._last = sample
        return sample._replace(counted=counted)

    def close(self, now_s: float) -> Sample | None:
        """Where a step ends between two samples: the last one again, with what has flowed since.

        None where the next sample will do, since a step then gains at one end what it loses at
        the other.
        """
        last, passed_s = self._last, now_s - self._last_s
        if not last or passed_s < _SAME_MOMENT_S or not self._reason(passed_s):
            return None
        sample = last._replace(time_s=now_s)
        return sample._replace(counted=self._count(sample, last.current_a, may_wait=False))

    def _reason(self, interval_s: float) -> str:
        """Say why the samples are not counted as they read, if they are not."""
        bms = self._bms
        if self._shunt and not self._shunt.is_outvoted:
            return "a meter measures the current"
        if bms is None:
            return "samples are missing" if self._late_samples > 1 else ""
        if bms.error_a > self._instruments.error_a:
            return f"the BMS's current can be {bms.error_a:.2g} A out"
        if self._is_filtered:
            return "the BMS filters its current"
        if self._pace_s > _SLOW_S or interval_s > _MISSED_S:
            return "the BMS's current comes too seldom"
        return ""

    def _count(self, sample: Sample, main_a: float, may_wait: bool = True) -> Counted:
        instruments, bms, origin_s = self._instruments, self._bms, self._origin_s
        from_s, self._last_s = self._last_s, max(self._last_s, sample.time_s)
        interval_s = self._last_s - from_s
        otherwise_a = main_a - (bms.outside_a if bms else 0.0)
        pieces = instruments.take(origin_s + self._last_s, sample.voltage_v, otherwise_a, may_wait)
        volts = (
            self._volts.at_most,
            self._volts.likely,
            False,
            max(self._renewal.at_most_s, self._pace_s),
        )
        if reason := self._reason(interval_s):
            source, error_a, pieces = self._corrected(pieces)
            if source not in self._told and (interval_s <= _MISSED_S or self._pace_s > _SLOW_S):
                self._told.add(source)
                who = "the instruments" if source == INSTRUMENTS else source
                self.notes.append(f"charge and energy are counted by {who}, since {reason}.")
            flow = self._flow(pieces, sample)
            return Counted(source, pieces[-1][1], error_a, flow, 0.0, *volts)
        for seconds, current_a in (*pieces, (-interval_s, otherwise_a)):
            self._owed_as[current_a < 0] += seconds * abs(current_a)
        if bms is None:
            error_a = instruments.error_a
            if interval_s > _SLOW_S and self._last:  # the change came in one half or the other
                error_a += abs(main_a - self._last.current_a) / 2
            return Counted(INSTRUMENTS, main_a, error_a, None, min(interval_s, _USUAL_S), *volts)
        if bms.error_a:  # and the instruments are no better
            self._owed_as = [0.0, 0.0]
        error_a = max(bms.error_a, min(bms.resolution.at_most / 2, instruments.error_a))
        self._tell_of_shunt()
        return Counted(BMS, main_a, error_a, None, min(interval_s, _USUAL_S), *volts)

    def _corrected(self, pieces: _Pieces) -> tuple[str, float, _Pieces]:
        """Return the source, how wrong it may be, and the battery's current."""
        instruments, bms, shunt = self._instruments, self._bms, self._shunt
        if shunt and not shunt.is_outvoted:
            source = f"'{shunt.channel.name}'"
            changes_s = [*[None] * (len(pieces) - 1), instruments.changed_s]
            pieces = [
                (seconds, level_a + shunt.correction_a(level_a, changed_s))
                for (seconds, level_a), changed_s in zip(pieces, changes_s, strict=True)
            ]
            self._owed_as = [0.0, 0.0]
            return source, self._conflict_a(source, shunt.conflict_a), pieces
        if bms is None:
            return INSTRUMENTS, instruments.error_a, pieces
        self._tell_of_shunt()
        self._tell_of_bms(bms)
        error_a = instruments.error_a + self._conflict_a("the BMS", bms.conflict_a)
        error_a += bms.resolution.at_most / 2 if bms.outside_a and not bms.is_fine else 0.0
        return INSTRUMENTS, error_a, [(each_s, each_a + bms.outside_a) for each_s, each_a in pieces]

    def _conflict_a(self, who: str, conflict_a: float) -> float:
        level_a = self._instruments.current_a
        if not abs(level_a) > 0:
            return 0.0
        if conflict_a > _WORTH_A_WARNING * abs(level_a):
            self._warn_once(
                f"conflict with {who}",
                f"{who} and the instrument differ by {conflict_a:.2g} A at {abs(level_a):.3g} A, "
                "and nothing shows which is right: check their calibration",
            )
        return conflict_a

    def _tell_of_bms(self, bms: BmsWitness) -> None:
        """Any sensor is some percent out as a drive cycle idles, so a small error must last."""
        level_a = abs(self._instruments.set_a)
        steady_s = self._origin_s + self._last_s - self._instruments.changed_s
        matters = bms.error_a > self._no_current_a or steady_s > _LASTING_S
        if matters and bms.error_a > _WORTH_A_WARNING * level_a > 0 and not bms.conflict_a:
            self._warn_once(
                "coarse",
                f"the BMS's current can be {bms.error_a:.2g} A out at {level_a:.3g} A. "
                "The counters are not affected, but the column of current and the estimates are",
            )

    def _tell_of_shunt(self) -> None:
        if shunt := self._shunt:
            self._warn_once(
                "outvoted",
                f"the BMS and the instrument agree on the current, and '{shunt.channel.name}' "
                "does not, so it no longer counts the charge: check its shunt_ohm and its scale",
            )

    def _warn_once(self, topic: str, warning: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            self.warnings.append(warning)

    def _flow(self, pieces: _Pieces, sample: Sample) -> Flow:
        """Each level has the voltage of the sample whose current is the nearer to it."""
        ends = [each for each in (sample, self._last) if each and each.voltage_v > 0]
        charge_as, energy_ws, owed_as = [0.0, 0.0], [0.0, 0.0], self._owed_as
        for seconds, current_a in pieces:
            if not (seconds and current_a):
                continue
            is_out, size_as = current_a < 0, seconds * abs(current_a)
            paid_as = max(owed_as[is_out], -size_as)  # a counter never runs backwards
            owed_as[is_out] -= paid_as
            charge_as[is_out] += size_as + paid_as
            if ends:
                _, _, voltage_v = min(
                    (abs(each.current_a - current_a), n, each.voltage_v)
                    for n, each in enumerate(ends)
                )
                energy_ws[is_out] += (size_as + paid_as) * voltage_v
        return Flow(*(each / 3600 for each in (*charge_as, *energy_ws)))
