"""Whether a signal took a value in time, and if not, what it did instead."""

import asyncio
import math
from collections.abc import Callable
from numbers import Real

from cellbench.dbc.trace import NamedSignal, Trace
from cellbench.errors import InputError

Wanted = float | str | Callable[[float], bool]

_POLL_S = 0.02
_ROUNDING_S = 1e-9


class Expectation:
    def __init__(self, trace: Trace, signal: NamedSignal, wanted: Wanted, within_s: float) -> None:
        self._trace = trace
        self._signal = signal
        self._within_s = within_s
        self._is_met: Callable[[float], bool]
        if isinstance(wanted, str):
            self._is_met, self._wanted = signal.values_named(wanted).__contains__, wanted
        elif callable(wanted):
            self._is_met, self._wanted = wanted, "as required"
        elif isinstance(wanted, Real):
            number = float(wanted)
            self._is_met = lambda value: signal.is_nearest(value, number)
            self._wanted = signal.show(number)
        else:
            remedy = "Give a number, a name from the DBC's value table, or a function."
            raise InputError(f"a signal cannot be {wanted!r}", remedy)

    async def verdict(
        self, now_s: Callable[[], float], fault: tuple[str, float] | None
    ) -> float | str:
        """Return the delay, or what went wrong. `fault` is its kind and when it begins."""
        signal, start_s = self._signal, fault[1] if fault else now_s()
        end_s, unread_s = start_s + self._within_s + _ROUNDING_S, start_s
        while True:
            looked_s = now_s()
            values = self._trace.since(signal, unread_s)
            met_s = next((time_s for time_s, value in values if self._is_met(value)), math.inf)
            if met_s < math.inf or looked_s > end_s:
                break
            unread_s = max(unread_s, looked_s)
            await asyncio.sleep(_POLL_S)

        before = self._trace.last_before(signal, start_s)
        if fault and before and self._is_met(before[1]):
            return (
                f"{signal.name} was already {signal.show(before[1])} before the fault "
                f"'{fault[0]}', so this shows nothing about the fault"
            )
        if met_s <= end_s:
            return max(0.0, met_s - start_s)
        origin = f" of the fault '{fault[0]}'" if fault else ""
        demand = f"{signal.name} was not {self._wanted} within {self._within_s:g} s{origin}"
        return f"{demand}: {self._instead(start_s, end_s, met_s)}"

    def _instead(self, start_s: float, end_s: float, met_s: float) -> str:
        signal = self._signal
        if met_s < math.inf:
            return f"it took {met_s - start_s:.3f} s"
        last = self._trace.last_before(signal, end_s)
        if last is None:
            return f"no frame has carried it (ID 0x{signal.frame_key[0]:X})"
        time_s, value = last
        if time_s < start_s:
            return f"no frame carried it in that time; it was last {signal.show(value)}"
        return f"it was {signal.show(value)} in its last frame, after {time_s - start_s:.3f} s"
