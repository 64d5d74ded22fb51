"""What a replayed CAN log held, and what was skipped or looks wrong, in plain words."""

import math
from collections.abc import Iterator

import numpy as np

from cellbench.bench.replay import Replay
from cellbench.dbc import describe_fault
from cellbench.errors import InputError
from cellbench.logs import Log
from cellbench.logs.plausibility import check_sign
from cellbench.sample import Sample
from cellbench.wording import counted

_SAMPLES_FOR_SIGN = 100_000
_SUSPECT_JUMP = 1.3  # between two rows; more than a load step does to a pack
_MOST_FAULTS = 20


class ReplayReport:
    def __init__(self, replay: Replay) -> None:
        self.count = 0
        self._replay = replay
        self._first = self._last = Sample(0.0, math.nan, math.nan)
        self._least_v = self._least_a = math.inf
        self._most_v = self._most_a = -math.inf
        self._start: list[tuple[float, float, float]] = []
        self._jump: str | None = None
        self._faults: dict[str, float] = {}

    def add(self, sample: Sample) -> None:
        time_s, voltage_v, current_a = sample[:3]
        if not self.count:
            self._first = self._last = sample
        low_v, high_v = sorted((self._last.voltage_v, voltage_v))
        if high_v > _SUSPECT_JUMP * abs(low_v) and not self._jump:
            self._jump = f"from {self._last.voltage_v:g} V to {voltage_v:g} V at {time_s:.2f} s"
        self._least_v, self._most_v = min(self._least_v, voltage_v), max(self._most_v, voltage_v)
        self._least_a, self._most_a = min(self._least_a, current_a), max(self._most_a, current_a)
        if self.count < _SAMPLES_FOR_SIGN:
            self._start.append((time_s, current_a, voltage_v))
        for fault in sample.faults:
            self._faults.setdefault(fault, time_s)
        self.count += 1
        self._last = sample

    def summary(self) -> Iterator[str]:
        replay, log = self._replay, self._replay.log
        channels = " and ".join(replay.channels_used)
        yield (
            f"Frames   {log.frame_count:,} read ({log.format_name}), "
            f"{replay.decoder.accepted:,} used from channel {channels}"
        )
        yield f"Time     {self._last.time_s:,.2f} s"
        yield (
            f"Voltage  first {self._first.voltage_v:g} V, last {self._last.voltage_v:g} V, "
            f"from {self._least_v:g} to {self._most_v:g} V"
        )
        yield f"Current  from {self._least_a + 0.0:g} to {self._most_a + 0.0:g} A"
        yield f"Charge   {replay.rows.net_ah:+.4f} Ah net"
        for reason, count in replay.skipped.most_common():
            yield f"Skipped  {counted(count, 'frame')}: {reason}"
        for reason, count in log.skipped.most_common():
            line = log.first_skipped_line.get(reason)
            where = f" (first on line {line})" if line else ""
            yield f"Skipped  {counted(count, 'line' if line else 'part')}: {reason}{where}"

    def notes(self) -> Iterator[str]:
        replay = self._replay
        yield from replay.log.notes()
        if replay.log.steps_back:
            yield f"The time stamps step back {counted(replay.log.steps_back, 'time')}."
        for repair, count in replay.timeline.repairs.items():
            yield f"In {counted(count, 'mapped frame')} the time stamp {repair}."
        if replay.repeated_stamps:
            yield f"The time repeats in {counted(replay.repeated_stamps, 'row')}."
        if silences := replay.decoder.silences:
            yield (
                f"No charge is counted over {counted(silences, 'silence')}, "
                f"{replay.silent_s:,.1f} s in all. If the BMS is only slow, give the current a "
                f"'timeout_s' above {replay.decoder.row_timeout_s:.3g}."
            )
        if missing := replay.decoder.missing():
            others = f", nor for {len(missing) - 1} more" if missing[1:] else ""
            yield f"No valid value arrives for {missing[0]}{others}."
        for fault, time_s in list(self._faults.items())[:_MOST_FAULTS]:
            yield f"First at {time_s:.2f} s, {describe_fault(fault)}."
        for fault in replay.decoder.faults()[:_MOST_FAULTS]:
            if fault not in self._faults:
                yield f"After the last row, {describe_fault(fault)}."
        yield from replay.decoder.hints()
        if self._jump:
            yield (
                f"The voltage jumps {self._jump}. If one of these is a placeholder, list it under "
                "the voltage's not_available: until then the net charge may be wrong."
            )
        elif self._has_wrong_sign():
            yield (
                "The voltage falls as the current rises, so the current's sign looks wrong. "
                "Check 'positive' in the bench file."
            )

    def _has_wrong_sign(self) -> bool:
        time_s, current_a, voltage_v = np.array(self._start).T
        try:
            check_sign(Log(self._replay.log.path, time_s, current_a, voltage_v))
        except InputError:
            return True
        return False
