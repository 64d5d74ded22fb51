"""From a DBC's raw numbers to our units: scales, signs and placeholders."""

import math
import re
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from cellbench.dbc.codec.scaling import Flag, ScaledSignal
from cellbench.dbc.mapping import j1939
from cellbench.dbc.mapping.selection import SignalChoice
from cellbench.dbc.mapping.values import named_placeholders, raw_values
from cellbench.dbc.settings import Scaling


class Unit(NamedTuple):
    gain: Fraction
    offset: Fraction = Fraction(0)


class Quantity(NamedTuple):
    name: str
    our_unit: str
    units: dict[str, Unit]  # by a pattern for the unit in lower case, without punctuation


_ONE, _MILLI, _MICRO = (Unit(Fraction(1, divisor)) for divisor in (1, 1000, 1_000_000))
_DEGREES = "(deg(rees?)?|grad)?"
VOLTS = Quantity("voltage", "volts", {"v(dc|olts?)?": _ONE, "mv|millivolts?": _MILLI})
AMPERES = Quantity(
    "current", "amperes", {"a(dc|mps?|mperes?)?": _ONE, "ma|milliamps?": _MILLI, "ua": _MICRO}
)
CELSIUS = Quantity(
    "temperature",
    "degrees Celsius",
    {
        f"{_DEGREES}(c|cel[sc]ius)": _ONE,
        f"{_DEGREES}(k|kelvin)": Unit(Fraction(1), Fraction("-273.15")),
        f"{_DEGREES}(f|fahrenheit)": Unit(Fraction(5, 9), Fraction(-160, 9)),
    },
)
FRACTION = Quantity("SoC", "a fraction from 0 to 1", {"%|percent|pct": Unit(Fraction(1, 100))})

_LARGEST_FACTOR = 1e15


def make_reading(
    choice: SignalChoice,
    settings: Scaling,
    quantity: Quantity,
    inverted: bool = False,
    validity: tuple[Flag, ...] = (),
    all_ones_is_void: Callable[[float, float], bool] | None = None,
    has_source_address: bool = False,
) -> ScaledSignal:
    """`all_ones_is_void` is given an unsigned signal's values with no bit and every bit set."""
    field = choice.field(settings.signed)
    if choice.signal.length == 1:
        remedy = "Choose another signal, or narrow the pattern: '?' matches one character."
        raise choice.error(f"is a single bit, not a {quantity.name}", remedy)
    unit = _unit(choice, quantity) if settings.scale is None else Unit(_exact(settings.scale))
    scale, offset = _factors(choice)
    gain = scale * unit.gain
    if not 1 / _LARGEST_FACTOR <= abs(gain) <= _LARGEST_FACTOR:
        problem = f"cannot have a scale of {settings.scale}"
        raise choice.option("scale").error(problem, "Correct 'scale:'.")
    placeholders = named_placeholders(choice.signal, field)
    placeholders.update(raw_values(settings.not_available, choice.option("not_available"), field))
    sign = -1 if inverted else 1
    offset = offset * unit.gain + unit.offset + _exact(round(settings.offset, 15))
    if all_ones_is_void and field.lowest == 0:
        ends = (float(sign * (offset + raw * gain)) for raw in (0, int(field.highest)))
        if all_ones_is_void(*ends):
            placeholders.add(field.highest)
    highest = j1939.highest_valid(choice, field, has_source_address)
    top = offset + field.highest * gain
    if abs(top) < abs(gain) or (quantity is FRACTION and top < 1.001):
        highest = math.inf  # the reserved values would be a limit of 0 A, or a full battery
    return ScaledSignal(
        field, sign * gain, sign * offset, frozenset(placeholders), validity, highest
    )


def known_unit(written: str | None, quantity: Quantity) -> Unit | None:
    # A degree sign that has been through the wrong encoding gains a letter, or is lost.
    plain = re.sub(r"[\s_.()\[\]°º\ufffdÂ]", "", written or "").replace("℃", "c").lower()
    plain = re.sub("[\u00b5\u03bc]", "u", plain)
    return next((u for pattern, u in quantity.units.items() if re.fullmatch(pattern, plain)), None)


def _exact(number: float) -> Fraction:
    """Return the decimal that was written, not its nearest binary fraction."""
    return Fraction(str(number))


def _factors(choice: SignalChoice) -> tuple[Fraction, Fraction]:
    scale, offset = choice.signal.scale, choice.signal.offset
    sizes = (abs(scale), abs(offset) or 1)
    if not all(1 / _LARGEST_FACTOR <= size <= _LARGEST_FACTOR for size in sizes):
        raise choice.error(f"has the factor and offset ({scale},{offset})", "Correct the DBC.")
    return _exact(scale), _exact(offset)


def _unit(choice: SignalChoice, quantity: Quantity) -> Unit:
    written = choice.signal.unit or ""
    if unit := known_unit(written, quantity):
        return unit
    unknown = f"has the unit {written[:40]!r}, which is not a known unit of {quantity.name}"
    raise choice.error(
        unknown if written else "has no unit in the DBC",
        "If it is the right signal, write {signal: ..., scale: ...} with the factor that turns "
        f"its value into {quantity.our_unit}.",
    )
