"""One signal as a quantity in our units and with our sign, or as a yes or a no."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

from cellbench.dbc.codec.bits import BitField


class Flag:
    """Reads 1.0 while the signal has one of `values`; if `inverted`, while it has none of them."""

    def __init__(
        self,
        field: BitField,
        values: Sequence[float],
        other: float,
        names: Mapping[float, str],
        inverted: bool = False,
    ) -> None:
        self.field = field
        self.mask = field.mask
        self._values = frozenset(values)
        self._sent = (values[0], other) if inverted else (other, values[0])
        self._names = names
        self._inverted = inverted

    def read(self, word: int) -> float:
        return float((self.field.read(word) in self._values) != self._inverted)

    def write(self, word: int, value: float) -> int:
        return self.field.write(word, self._sent[bool(value)])

    def state(self, word: int) -> str:
        """Name the signal's value, where it has more than two."""
        raw = self.field.read(word)
        return self._names.get(raw, str(raw)) if self.mask.bit_count() > 1 else ""


class ScaledSignal:
    """The value is raw * gain + offset. NaN stands for no valid value, in both directions."""

    def __init__(
        self,
        field: BitField,
        gain: Fraction,
        offset: Fraction,
        placeholders: frozenset[float] = frozenset(),
        validity: tuple[Flag, ...] = (),
        highest_valid: float = math.inf,
    ) -> None:
        """Raw values above `highest_valid` are placeholders too."""
        if highest_valid < field.highest:
            placeholders |= {field.highest}
        self._highest_valid = highest_valid
        self.field = field
        self.validity = validity
        self.mask = field.mask  # every bit that it needs
        for flag in validity:
            self.mask |= flag.mask
        self._placeholders = placeholders
        # Whole numbers and one division give exactly 4.25, where 42500 * 0.0001 may not,
        # and a reading that sits on a limit must not trip it.
        self._divisor = math.lcm(gain.denominator, offset.denominator)
        self._gain = int(gain * self._divisor)
        self._offset = int(offset * self._divisor)
        # A value out of range must saturate at a number, not at "not available".
        self._lowest, self._highest = field.lowest, min(field.highest, highest_valid)
        for _ in placeholders:
            self._lowest += self._lowest in placeholders
            self._highest -= self._highest in placeholders

    @property
    def span(self) -> float:
        """The distance between the lowest and the highest value that its bits can hold."""
        return abs((self.field.highest - self.field.lowest) * self._gain / self._divisor)

    @property
    def resolution(self) -> float:
        """The step between two values. A floating-point signal has none."""
        return 0.0 if self.field.is_float else abs(self._gain / self._divisor)

    def read(self, word: int) -> float:
        raw = self.field.read(word)
        if raw in self._placeholders or raw > self._highest_valid:
            return math.nan
        for flag in self.validity:
            if not flag.read(word):
                return math.nan
        value = (raw * self._gain + self._offset) / self._divisor
        return value if math.isfinite(value) else math.nan

    def write(self, word: int, value: float) -> int | None:
        """Return the word with the value in it, or None if there is no way to say NaN."""
        for flag in self.validity:
            word = flag.write(word, value == value)
        if value != value:
            if self._placeholders:
                return self.field.write(word, max(self._placeholders))
            return word if self.validity else None
        raw = (value * self._divisor - self._offset) / self._gain
        if not self._lowest <= raw <= self._highest:
            raw = self._lowest if raw < self._lowest else self._highest
        return self.field.write(word, raw)
