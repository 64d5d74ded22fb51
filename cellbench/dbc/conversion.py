"""From a DBC's raw numbers to our units: scales, signs and placeholders."""

import math
import re
from fractions import Fraction
from typing import NamedTuple

from cantools.database import Signal

from cellbench.dbc.bits import BitField
from cellbench.dbc.reading import Reading
from cellbench.dbc.selection import Choice
from cellbench.dbc.settings import CurrentSettings, ReadingSettings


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
        f"{_DEGREES}(c|celsius)": _ONE,
        f"{_DEGREES}(k|kelvin)": Unit(Fraction(1), Fraction("-273.15")),
        f"{_DEGREES}(f|fahrenheit)": Unit(Fraction(5, 9), Fraction(-160, 9)),
    },
)
FRACTION = Quantity("SoC", "a fraction from 0 to 1", {"%|percent|pct": Unit(Fraction(1, 100))})

_MEANS_NO_VALUE = re.compile(
    r"(?<![a-z])(sna|n/?a|not.?(avail|valid)\w*|unavail\w*|invalid|error|fault|init\w*)(?![a-z])",
    re.IGNORECASE,
)
_LARGEST_FACTOR = 1e15


def make_reading(choice: Choice, settings: ReadingSettings, quantity: Quantity) -> Reading:
    field = choice.field()
    if choice.signal.length == 1:
        remedy = "Choose another signal, or narrow the pattern: '?' matches one character."
        raise choice.error(f"is a single bit, not a {quantity.name}", remedy)
    unit = _unit(choice, quantity) if settings.scale is None else Unit(_exact(settings.scale))
    scale, offset = _factors(choice)
    gain = scale * unit.gain
    if not 1 / _LARGEST_FACTOR <= abs(gain) <= _LARGEST_FACTOR:
        raise choice.error(f"cannot have a scale of {settings.scale}", "Correct 'scale:'.")
    sign = -1 if isinstance(settings, CurrentSettings) and settings.positive == "discharge" else 1
    placeholders = {_raw_of(value, choice, field) for value in settings.not_available}
    return Reading(
        field,
        sign * gain,
        sign * (offset * unit.gain + unit.offset),
        frozenset(placeholders | named_placeholders(choice.signal, field)),
    )


def make_flag(choice: Choice) -> Reading:
    """A flag has no placeholders: its value table's "Error" is the very thing to report."""
    field = choice.field()
    # DBC editors make signals signed by default, and a signed bit that is set is -1.
    return Reading(field, Fraction(1 if field.highest > 0 else -1), Fraction(0))


def named_placeholders(signal: Signal, field: BitField) -> set[float]:
    """Return the raw values that the DBC's value table calls unavailable."""
    return {
        field.nearest(raw)  # a table may give a signed signal's bits as an unsigned number
        for raw, text in (signal.choices or {}).items()
        if _MEANS_NO_VALUE.search(str(text)) and raw.bit_length() <= signal.length
    }


def _exact(number: float) -> Fraction:
    """Return the decimal that was written, not its nearest binary fraction."""
    return Fraction(str(number))


def _factors(choice: Choice) -> tuple[Fraction, Fraction]:
    scale, offset = choice.signal.scale, choice.signal.offset
    sizes = (abs(scale), abs(offset) or 1)
    if not all(1 / _LARGEST_FACTOR <= size <= _LARGEST_FACTOR for size in sizes):
        raise choice.error(f"has the factor and offset ({scale},{offset})", "Correct the DBC.")
    return _exact(scale), _exact(offset)


def _unit(choice: Choice, quantity: Quantity) -> Unit:
    written = choice.signal.unit or ""
    # A degree sign that has been through the wrong encoding gains a letter, or is lost.
    plain = re.sub(r"[\s_.()\[\]°º\ufffdÂ]", "", written).replace("℃", "c").lower()
    plain = re.sub("[\u00b5\u03bc]", "u", plain)
    for pattern, unit in quantity.units.items():
        if re.fullmatch(pattern, plain):
            return unit
    unknown = f"has the unit {written[:40]!r}, which is not a known unit of {quantity.name}"
    raise choice.error(
        unknown if written else "has no unit in the DBC",
        "If it is the right signal, write {signal: ..., scale: ...} with the factor that turns "
        f"its value into {quantity.our_unit}.",
    )


def _raw_of(value: float, choice: Choice, field: BitField) -> float:
    signal = choice.signal
    raw = (value - signal.offset) / signal.scale
    if field.lowest - 0.25 <= raw <= field.highest + 0.25:
        nearest = field.nearest(raw)
        if math.isclose(raw, nearest, rel_tol=1e-6 if signal.is_float else 0, abs_tol=0.25):
            return nearest
    ends = sorted(end * signal.scale + signal.offset for end in (field.lowest, field.highest))
    listed = choice._replace(keys=(*choice.keys[:3], "not_available"))
    raise listed.error(
        f"can never be {value:.10g}",
        "Give 'not_available' as the DBC decodes it, before any 'scale:' or change of sign: "
        f"from {ends[0]:.10g} to {ends[1]:.10g} in steps of {abs(signal.scale):g}.",
    )
