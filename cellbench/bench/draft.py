"""A first bench file, from the battery's chemistry and capacity and the instruments found. Pure."""

import json
import math
import re
import textwrap
from collections.abc import Sequence
from decimal import ROUND_DOWN, Context
from typing import NamedTuple

from cellbench.codes import Code
from cellbench.drivers.identify import Identified
from cellbench.drivers.instrument import NO_BATTERY_V
from cellbench.drivers.link import UNTOLD
from cellbench.drivers.table import Rating
from cellbench.errors import InputError
from cellbench.models.chemistries import CHEMISTRIES, Chemistry

MAX_SERIES = 500

_CHARGE_C, _DISCHARGE_C = 0.5, 1.0
_ABOVE_FULL_V, _BELOW_EMPTY_V = 0.05, 0.2
_PROTECTION_V = 0.05  # per cell, which a run needs of an instrument above cell_max_v
_LOW_V = 0.1  # below the nominal voltage
_CAPACITY_AH = 1e-3, 1e5
_SURELY_MAH, _PERHAPS_MAH = 500, 40
_CELLS_ON_A_CARD = 19  # of 20 channels
_WIDTH = 96


class Battery(NamedTuple):
    chemistry: Chemistry
    capacity_ah: float
    series: int


class Draft(NamedTuple):
    text: str
    warnings: list[str]  # for the terminal; the file has them too


def parse_capacity(text: str) -> float:
    """Return Ah. A bare number is in Ah, unless it is so large that it may be mAh."""
    found = re.fullmatch(r"(\d+[.,]?\d*|[.,]\d+) *(m?ah)?", text.strip().lower(), re.ASCII)
    if not found or re.fullmatch(r"[1-9]\d{0,2},\d{3}", found[1]):
        raise InputError(f"cannot read the capacity {text[:40]!r}", "Write 2.5, 2.5Ah or 2500mAh.")
    number = float(found[1].replace(",", "."))
    if not found[2] and number >= _SURELY_MAH:
        remedy = f"Write {number:g}mAh, or {number:g}Ah if it is that large."
        raise InputError(f"a capacity of {number:g} with no unit may be in mAh", remedy)
    capacity_ah = number / 1000 if found[2] == "mah" else number
    if not _CAPACITY_AH[0] <= capacity_ah <= _CAPACITY_AH[1]:
        raise InputError(f"a capacity of {capacity_ah:g} Ah is not from 1 mAh to 100,000 Ah")
    return capacity_ah


def cell_limits_v(chemistry: Chemistry) -> tuple[float, float]:
    return round(chemistry.empty_v - _BELOW_EMPTY_V, 3), round(chemistry.full_v + _ABOVE_FULL_V, 3)


def battery_voltage(instruments: Sequence[Identified]) -> float | None:
    """None if no instrument sees a battery."""
    for each in instruments:
        if each.voltage_v < -NO_BATTERY_V:
            cause = f"the {each.role} reads {each.voltage_v:.3f} V: the battery is reversed"
            raise InputError(cause, "Disconnect it now.", code=Code.VOLTAGE_MISMATCH)
    return next((each.voltage_v for each in instruments if each.voltage_v > NO_BATTERY_V), None)


def series_that_fit(chemistry: Chemistry, voltage_v: float) -> list[int]:
    low_v, high_v = cell_limits_v(chemistry)
    return [count for count in range(1, MAX_SERIES + 1) if low_v < voltage_v / count < high_v]


def check_voltage(chemistry: Chemistry, series: int, voltage_v: float | None) -> None:
    """Raise InputError if the battery is not what the user says. The series is never guessed."""
    if voltage_v is None or series in (counts := series_that_fit(chemistry, voltage_v)):
        return
    low_v, high_v = (series * each for each in cell_limits_v(chemistry))
    others = [n for n, each in CHEMISTRIES.items() if series in series_that_fit(each, voltage_v)]
    fits = [f"{' or '.join(others)} with that count"] * bool(others)
    if counts:
        span = " to ".join(dict.fromkeys(map(str, (counts[0], counts[-1]))))
        fits.append(f"{chemistry.name} with a series count of {span}")
    raise InputError(
        f"the battery reads {voltage_v:.3f} V, but {series} {chemistry.name} "
        f"{'cell has' if series == 1 else 'cells in series have'} {low_v:g} to {high_v:g} V",
        "Check the chemistry and the cells in series"
        + (f"; that voltage fits {', and '.join(fits)}" if fits else "")
        + ". If both are right, the battery is outside its safe range: do not test it.",
        code=Code.VOLTAGE_MISMATCH,
    )


def channels_that_suit(instrument: Identified, battery: Battery) -> list[int]:
    """Raise InputError if none is rated for the battery's voltage."""
    needed_v = battery.series * (cell_limits_v(battery.chemistry)[1] + _PROTECTION_V)
    ratings_v = [each.voltage_v for each in instrument.ratings] or [math.inf]
    if suitable := [n for n, rated_v in enumerate(ratings_v, 1) if rated_v >= needed_v]:
        return suitable
    raise InputError(
        f"the {instrument.role} is rated for {max(ratings_v):g} V, and this battery needs "
        f"{needed_v:g} V",
        "Use another instrument.",
        code=Code.INSTRUMENT_RATING,
    )


def describe_rating(rating: Rating) -> str:
    return f"{rating.voltage_v:g} V, {rating.current_a:g} A, {rating.power_w:g} W"


def draft(name: str, battery: Battery, instruments: Sequence[Identified]) -> Draft:
    warnings = _warnings(battery, instruments)
    lines = _comment(
        "Drafted by 'cellbench init'. The limits are cautious values for the chemistry, and not "
        "your cell's own. Go through each CHECK and DECIDE before the first run."
    )
    for warning in warnings:
        lines += ["#", *_comment(f"CHECK: {warning}")]
    lines += ["", f"name: {_quoted(name.strip()[:100] or 'bench')}"]
    lines += ["", *_battery(battery, battery_voltage(instruments))]
    lines += ["", *_limits(battery, instruments)]
    for each in instruments:
        lines += ["", *_instrument(each)]
    lines += ["", *_measurements(battery.series)]
    return Draft("\n".join(lines) + "\n", warnings)


def _warnings(battery: Battery, instruments: Sequence[Identified]) -> list[str]:
    chemistry, voltage_v, warnings = battery.chemistry, battery_voltage(instruments), []
    for each in instruments:
        for channel in each.channels_on:
            which = f"channel {channel}" if len(each.ratings) > 1 else "output"
            warnings.append(f"The {each.role}'s {which} was ON, and was left so.")
        if not each.ratings:
            warnings.append(
                f"The {each.role}'s rating is unknown. A run is refused until you give 'rating'."
            )
    if voltage_v is None:
        warnings.append(
            "No instrument saw a battery's voltage, so nothing confirms the chemistry or the cells "
            "in series."
        )
    elif (cell_v := voltage_v / battery.series) < chemistry.nominal_v - _LOW_V:
        warnings.append(
            f"At {cell_v:.2f} V a cell, {chemistry.name} is nearly empty. If this battery is not, "
            "it has another chemistry or fewer cells, and these limits would overcharge it."
        )
    if battery.capacity_ah >= _PERHAPS_MAH:
        warnings.append(
            f"The capacity is {battery.capacity_ah:g} Ah. If you meant mAh, draft the file again: "
            "the current limits are far too high."
        )
    roles = {each.role for each in instruments}
    if roles == {"supply"}:
        warnings.append("With no load or source, this bench cannot discharge.")
    if battery.series > 1:
        warnings.append(
            "Nothing measures the single cells of this pack, so every run is refused until you "
            "add its BMS or sensors, or decide otherwise under 'limits'."
        )
    if roles != {"load"}:
        warnings.append(
            "Nothing measures the temperature, so a charge is refused until you add a sensor or "
            "decide otherwise under 'limits'."
        )
    return warnings


def _battery(battery: Battery, voltage_v: float | None) -> list[str]:
    chemistry = battery.chemistry
    measured = f"; the battery read {voltage_v:.3f} V" if voltage_v else ""
    return [
        f"battery:  # {chemistry.name}, {chemistry.description}",
        _key("capacity_ah", battery.capacity_ah, "in Ah; defines 1C"),
        _key("series", battery.series, f"CHECK: cells in series{measured}"),
        _key("full_v", chemistry.full_v, "CHECK: the data sheet's charge voltage, per cell"),
        _key("empty_v", chemistry.empty_v, "CHECK: where a discharge ends, per cell"),
        _key("# model", "cell.json", "for live SoC; 'cellbench fit' makes one"),
    ]


def _limits(battery: Battery, instruments: Sequence[Identified]) -> list[str]:
    low_v, high_v = cell_limits_v(battery.chemistry)
    lines = [
        "limits:  # a test trips and switches off at these",
        _key("cell_min_v", low_v, "CHECK: not below the data sheet's cut-off voltage"),
        _key("cell_max_v", high_v, "CHECK: not above the data sheet's highest voltage"),
        _current_limit("charge", _CHARGE_C, battery, instruments),
        _current_limit("discharge", _DISCHARGE_C, battery, instruments),
    ]
    if any(each.settings.gap_s for each in instruments):
        lines.append(_key("stale_s", 10, "CHECK: long, because an instrument answers slowly"))
    lines += _comment("Once something measures the temperature, set these by the data sheet:", 2)
    lines += ["  # temperature_max_c: 45", "  # charge_temperature_min_c: 10"]
    unmeasured = ["charge_temperature_min_c"]
    risks = "Nothing would then stop a charge of a cold battery, or a test of a hot one"
    refused = "a charge is refused"
    if battery.series > 1:
        unmeasured = ["cell_min_v", "cell_max_v", *unmeasured]
        risks += "; and one cell could pass its limits while the pack's voltage looks right"
        refused = "every run of this pack is refused"
    lines += _comment(
        f"DECIDE: a limit that nothing measures protects nothing, so {refused}. Best, add the "
        f"measurement, as at the end of this file. Or accept the risk with the next line. {risks}.",
        2,
    )
    return [*lines, f"  # waive: [{', '.join(unmeasured)}]"]


def _current_limit(
    direction: str, rate_c: float, battery: Battery, instruments: Sequence[Identified]
) -> str:
    limit_a, basis = rate_c * battery.capacity_ah, f"{rate_c:g}C"
    top_v = battery.series * cell_limits_v(battery.chemistry)[1]
    for each in instruments:
        if each.role != ("load" if direction == "charge" else "supply") and (rating := each.rating):
            sink_a = rating.sink_current_a if direction == "discharge" else None
            rated_a = min(sink_a or rating.current_a, rating.power_w / top_v)
            if rated_a < limit_a:
                limit_a, basis = rated_a, f"the {each.role}'s rating"
    rounded_a = float(Context(4, ROUND_DOWN).create_decimal(f"{limit_a:.9g}"))
    remark = f"CHECK: {basis}; within what the cell, the leads and the fuse allow"
    return _key(f"{direction}_max_a", rounded_a, remark)


def _instrument(instrument: Identified) -> list[str]:
    settings, table, rating = instrument.settings, instrument.table, instrument.rating
    identity = instrument.identity[:200]
    if identity == UNTOLD:
        identity = "CHECK: it speaks this driver's protocol, but does not tell its identity"
    lines = [
        f"{instrument.role}:",
        f"  # {_plain(identity)}",
        _key("driver", settings.driver, f"rated {describe_rating(rating)}" if rating else None),
        _key("resource", _quoted(settings.resource)),
    ]
    if len(instrument.ratings) > 1:
        lines.append(
            _key("channel", settings.channel, "CHECK: the output that is wired to the battery")
        )
    if settings.gap_s:
        lines.append(_key("gap_s", settings.gap_s, "it answered only with this pause"))
    if rating is None:
        lines.append("  # rating: {voltage_v: ..., current_a: ..., power_w: ...}")
    lines.append(
        _key("# lead_resistance_ohm", 0.03, "CHECK: both leads and the fuse; see the self-test")
    )
    if instrument.role == "supply":
        lines.append(_key("# diode_drop_v", 0.4, "CHECK: most supplies need a blocking diode"))
    if table.remote_sense:
        lines.append(_key("# remote_sense", "true", "only if sense leads are wired"))
    if any(each.needs_von_latch_off for each in table.backstops):
        remark = "DECIDE: only once Von Latch is off at the panel"
        lines.append(_key("# von_latch_off", "true", remark))
    return lines


def _measurements(series: int) -> list[str]:
    cells = [f"{101 + n}: {{measures: cell_voltage, cell: {n}}}" for n in range(1, series + 1)]
    voltages = cells if 1 < series <= _CELLS_ON_A_CARD else ["102: {measures: voltage}"]
    return [
        *_comment(
            "To measure the temperature, add a data logger with a thermocouple on the battery. Its "
            "voltmeter also lets the self-test measure the leads. Or use a BMS: "
            "'cellbench dbc FILE.dbc' drafts that section."
        ),
        "# sensors:",
        "#   - driver: keysight-34970a  # or keysight-daq970a, keithley-daq6510, serial-lines",
        '#     resource: "TCPIP::192.0.2.9::5025::SOCKET"',
        "#     channels:",
        "#       101: {measures: temperature, type: K, name: can}",
        *(f"#       {each}" for each in voltages),
    ]


def _key(name: str, value: object, remark: str | None = None) -> str:
    line = f"  {name}: {value:.6g}" if isinstance(value, float) else f"  {name}: {value}"
    return f"{line:<30} # {remark}" if remark else line


def _comment(text: str, indent: int = 0) -> list[str]:
    start = " " * indent + "# "
    return textwrap.wrap(text, _WIDTH, initial_indent=start, subsequent_indent=start)


def _plain(text: str) -> str:
    """No reply can end its comment: YAML has line breaks outside ASCII too."""
    return re.sub("[^ -~]", "?", text)


def _quoted(text: str) -> str:
    return json.dumps("".join(c if c.isprintable() else "?" for c in text), ensure_ascii=False)
