"""The BMS as a meter for the check that no current flows."""

from dataclasses import dataclass

from cellbench.bench.clock import RunClock
from cellbench.dbc import Decoder, SignalMap
from cellbench.drivers.bms import BmsBus
from cellbench.drivers.zero_current import BmsMeter, Variation
from cellbench.sample import Sample


@dataclass(frozen=True)
class BmsMeterSpec:
    """Plain data, so that it can go to the guard."""

    signal_map: SignalMap
    timeout_s: float
    period_s: float
    offset_a: float

    def __call__(self, bus: BmsBus, variation: Variation | None = None) -> BmsMeter:
        """The meter needs only the current and the voltage, and takes no frame from a run."""
        signal_map, clock, inbox = self.signal_map, RunClock(), bus.new_inbox()
        decoder = Decoder(signal_map, self.timeout_s, lenient=True)
        began_s = clock()  # a frame from before says nothing of the current now

        async def read() -> list[Sample]:
            if not bus.is_in_use:
                await bus.open()
            await clock.next_multiple(self.period_s)
            arrived, now_s = await bus.receive(inbox), clock()
            timed = ((frame, min(now_s, new_until_s)) for frame, new_until_s in arrived)
            return [
                decoder.sample(time_s)
                for frame, time_s in timed
                if time_s >= began_s and decoder.feed(frame, time_s)
            ]

        is_fed = any(each.needs_instrument for each in signal_map.outgoing)
        return BmsMeter(
            read,
            self.timeout_s,
            signal_map.filter_s,
            self.offset_a,
            variation or Variation(),
            is_independent=not is_fed,
        )
