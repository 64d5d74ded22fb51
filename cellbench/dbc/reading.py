"""One signal as a quantity in our units and with our sign, and its placeholders."""

import math
from fractions import Fraction

from cellbench.dbc.bits import BitField


class Reading:
    """The value is raw * gain + offset. NaN stands for a placeholder, in both directions."""

    def __init__(
        self,
        field: BitField,
        gain: Fraction,
        offset: Fraction,
        placeholders: frozenset[float] = frozenset(),
    ) -> None:
        self.field = field
        self._placeholders = placeholders
        # Whole numbers and one division give exactly 4.25, where 42500 * 0.0001 may not,
        # and a reading that sits on a limit must not trip it.
        self._divisor = math.lcm(gain.denominator, offset.denominator)
        self._gain = int(gain * self._divisor)
        self._offset = int(offset * self._divisor)
        # A value out of range must saturate at a number, not at "not available".
        self._lowest, self._highest = field.lowest, field.highest
        for _ in placeholders:
            self._lowest += self._lowest in placeholders
            self._highest -= self._highest in placeholders

    def read(self, word: int) -> float:
        raw = self.field.read(word)
        if raw in self._placeholders:
            return math.nan
        value = (raw * self._gain + self._offset) / self._divisor
        return value if math.isfinite(value) else math.nan

    def write(self, word: int, value: float) -> int | None:
        """Return the word with the value in it, or None if NaN has no placeholder to go as."""
        if value != value:
            return self.field.write(word, max(self._placeholders)) if self._placeholders else None
        raw = (value * self._divisor - self._offset) / self._gain
        if not self._lowest <= raw <= self._highest:
            raw = self._lowest if raw < self._lowest else self._highest
        return self.field.write(word, raw)
