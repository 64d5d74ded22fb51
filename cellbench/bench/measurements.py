"""The one place where the sources' readings become samples.

The main source, which is the BMS or else the instruments, sets the pace with a sample for each row.
Any other reports when it has read something, and its latest readings are merged into each sample.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

from cellbench.bench.channels import Channels
from cellbench.bench.leads import DeclaredLeads
from cellbench.bench.second_sources import SecondSources
from cellbench.sample import BMS, DERIVED, INSTRUMENTS, Ages, Channel, Quantity, Sample


class Measurements:
    """Times are the event loop's. `paced_s` says when the main source last read a channel.

    Lenient measurements are for watching: a stale reading is left out, where a run would trip.
    """

    def __init__(
        self,
        channels: Channels,
        paced_s: Callable[[Channel], float],
        lenient: bool = False,
        second: SecondSources | None = None,
        leads: DeclaredLeads | None = None,
    ) -> None:
        self.latest: Sample | None = None  # may be newer than the last row
        self.unmerged: Sample | None = None  # the latest, as the main source gave it
        self.second = second if second and second.is_needed else None
        self.clues: dict[str, str] = {}  # by source, why it last failed to report
        self.on_scan: Callable[[dict[Channel, float], float], None] | None = None
        self._channels = channels
        self._leads = leads
        self._is_corrected = bool(leads or channels.leaders)
        self._paced_s = paced_s
        self._lenient = lenient
        merged = [each for each in channels.all if each.source not in (BMS, INSTRUMENTS)]
        reported = [each for each in merged if each.source != DERIVED]
        self._values = dict.fromkeys(reported, math.nan)
        self._seen_s = dict.fromkeys(reported, -math.inf)
        self._of = {quantity: channels.of(quantity) for quantity in Quantity}
        self._displacing = {aside: main for main, aside in channels.displaced.items()}
        self._primary = [each for each in self._of[Quantity.TEMPERATURE] if each.is_primary]
        # For each field, the channels that the main source does not give, and their places.
        self._layout = [
            (Sample._fields.index(quantity), len(of), others)
            for quantity, of in self._of.items()
            if (others := [(n, c) for n, c in enumerate(of) if c in (*merged, *channels.leaders)])
        ]

    def take(self, sample: Sample, now_s: float) -> Sample:
        """Complete a sample of the main source. A missing reading keeps its place, as NaN."""
        self.unmerged = sample
        if self._leads:
            self._leads.see(sample)
        if second := self.second:
            read_s = min(map(self._paced_s, second.rivals.values()), default=now_s)
            second.see(sample, now_s, now_s - read_s)
        return self._merge(sample, now_s)

    def report(
        self,
        source: str,
        values: Sequence[float | None],
        now_s: float,
        began_s: float | None = None,
    ) -> None:
        """Take a value for each channel of another source, all measured since `began_s`.

        None is for one that was not read. NaN refreshes no channel that something depends on.
        """
        channels = (each for each in self._values if each.source == source)
        by_channel = {c: v for c, v in zip(channels, values, strict=True) if v is not None}
        for channel, value in by_channel.items():
            if value == value or channel.is_only_recorded:
                self._values[channel], self._seen_s[channel] = value, now_s
            elif self._lenient:
                self._values[channel] = value
        if self.second and began_s is not None:
            self.second.scanned(by_channel, began_s, now_s)
        if self.on_scan and began_s is not None:
            self.on_scan(by_channel, began_s)
        if self.latest and self.unmerged:  # so that safety need not wait for the next row
            self._merge(self.unmerged._replace(time_s=self.latest.time_s), now_s)

    def as_given(self, sample: Sample) -> Sample:
        """Return the main source's own voltage and current, where the sample's are corrected."""
        return self.unmerged if self._is_corrected and self.unmerged else sample

    @property
    def has_unknown_leads(self) -> bool:
        """The voltage includes a drop whose declared size has proved wrong."""
        return bool(self._leads and self._leads.are_overstated)

    def take_warning(self) -> str | None:
        return self._leads.take_warning() if self._leads else None

    def age_s(self, channel: Channel, now_s: float) -> float:
        """Infinite for a channel that has never been read."""
        if channel.source == DERIVED:
            is_a_cell = channel.quantity == Quantity.CELL_VOLTAGE  # it moves with the voltage
            channel = self._of[Quantity.VOLTAGE][0] if is_a_cell else self._origin(channel)
        is_merged = channel in self._seen_s
        return now_s - (self._seen_s[channel] if is_merged else self._paced_s(channel))

    def problem(self, now_s: float) -> str | None:
        """Name a merged channel that is stale. The main source diagnoses its own."""
        for channel, seen_s in self._seen_s.items():
            is_awaited = self._lenient and seen_s == -math.inf  # its meter warns if it fails
            if (age_s := now_s - seen_s) > channel.timeout_s and not is_awaited:
                wait = "never arrived" if age_s == math.inf else f"not arrived for {age_s:.1f} s"
                clue = f" ({self.clues[channel.source]})" if channel.source in self.clues else ""
                return f"stale data: '{channel.name}' of the {channel.source} has {wait}{clue}"
        return None

    def _merge(self, unmerged: Sample, now_s: float) -> Sample:
        fields: list[Any] = list(unmerged)
        for index, count, others in self._layout:
            if isinstance(fields[index], tuple):
                values = [*fields[index], *[math.nan] * (count - len(fields[index]))]
                for place, channel in others:
                    values[place] = self._value(channel, unmerged, now_s)
                fields[index] = tuple(values)
            else:
                value = self._value(channel := others[0][1], unmerged, now_s)
                is_missing = value != value and channel.quantity == Quantity.AMBIENT
                fields[index] = None if is_missing else value
        sample = Sample._make(fields) if self._layout else unmerged
        if self._leads:
            sample = sample._replace(voltage_v=self._leads.battery_v(unmerged))
        if sample.voltage_v != sample.voltage_v and unmerged.current_a == 0:
            sample = sample._replace(current_a=0.0)  # off and unseen, whatever a shunt's offset
        if self._primary:
            primary_c = tuple(self._value(each, unmerged, now_s) for each in self._primary)
            sample = sample._replace(primary_temperatures_c=primary_c)
        if not self._lenient:
            sample = sample._replace(ages_s=self._ages(sample, now_s))
        self.latest = sample
        return sample

    def _ages(self, sample: Sample, now_s: float) -> Ages:
        def age_s(quantity: Quantity, index: int = 0) -> float:
            channels = self._of[quantity]
            return self.age_s(channels[index], now_s) if index < len(channels) else 0.0

        def of_extremes_s(quantity: Quantity, values: tuple[float, ...]) -> tuple[float, float]:
            if len(values) < 2:
                return (only_s := age_s(quantity) if values else voltage_s), only_s
            lowest, highest = values.index(min(values)), values.index(max(values))
            return age_s(quantity, lowest), age_s(quantity, highest)

        voltage_s = age_s(Quantity.VOLTAGE)
        return Ages(
            voltage_s,
            age_s(Quantity.CURRENT),
            *of_extremes_s(Quantity.CELL_VOLTAGE, sample.cell_voltages_v),
            *of_extremes_s(Quantity.TEMPERATURE, sample.temperatures_c),
            age_s(Quantity.BMS_SOC),
            age_s(Quantity.AMBIENT),
        )

    def _origin(self, channel: Channel) -> Channel:
        return self._displacing.get(channel) or self._channels.leaders[channel]

    def _value(self, channel: Channel, unmerged: Sample, now_s: float) -> float:
        if channel in self._values:
            is_left_out = self._lenient and now_s - self._seen_s[channel] > channel.timeout_s
            return math.nan if is_left_out else self._values[channel]
        origin = self._origin(channel)
        if channel.quantity == Quantity.AMBIENT:
            return self._value(origin, unmerged, now_s)
        assert self.second
        if channel.quantity == Quantity.AUXILIARY:
            return self.second.uncorrected(origin, unmerged)
        if channel.source == DERIVED and math.isnan(self._value(origin, unmerged, now_s)):
            return math.nan
        return self.second.corrected(channel, unmerged)
