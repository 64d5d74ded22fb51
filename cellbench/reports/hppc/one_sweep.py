"""The tables and plots of one pass through SoC."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from cellbench.logs.log import Words
from cellbench.models.hppc import Capability, Sweep, tables, usable_energy
from cellbench.reports.hppc.figures import (
    MOST_LINES,
    figure_table,
    from_zero,
    nth_colour,
    scaled_plot,
)
from cellbench.reports.markup import Html, aside, join, tag
from cellbench.reports.plots import BLUE, GREEN, RED, Axis, PlotLine, plot
from cellbench.reports.quantities import duration, prefixed


def one_sweep(sweep: Sweep, times_s: Sequence[float], soc: Axis, notes: Html) -> Html:
    ocv = PlotLine("Open-circuit voltage", np.array([v.ocv_v for v in sweep.levels]), marked=True)
    return join(
        [
            tag("p", sweep.basis),
            figure_table(tables.levels_of(sweep)),
            notes,
            plot(ocv.name, "V", soc, [ocv]),
            _resistance_plot(sweep, soc),
            *_over_time(sweep, times_s, soc),
            _power_plot(sweep, soc),
            _energy(sweep),
        ]
    )


def _over_time(sweep: Sweep, times_s: Sequence[float], soc: Axis) -> Iterator[Html]:
    for title, columns in tables.over_time(sweep, times_s).items():
        yield tag("h3", title)
        yield figure_table(columns)
        lines = [
            PlotLine(label.removesuffix(" / ohm"), values, nth_colour(i), marked=True)
            for i, (label, values) in enumerate(list(columns.items())[1:])
            if not isinstance(values, Words)
        ]
        yield scaled_plot(title, "ohm", soc, lines)


def _curve(
    name: str, points: Sequence[Capability], value: Callable[[Capability], float], colour: str
) -> PlotLine:
    return PlotLine(
        name,
        np.array([value(point) for point in points]),
        colour,
        dash="dash" if points and points[0].pulse.is_charge else "solid",
        at=np.array([100 * point.pulse.soc for point in points]),
        marked=True,
    )


def _resistance_plot(sweep: Sweep, soc: Axis) -> Html:
    """One line for each kind of pulse."""
    kinds: list[list[Capability]] = []
    for point in (c for level in sweep.pulses for c in level if not c.pulse.limited):
        if kind := next((kind for kind in kinds if _alike(kind[0], point)), None):
            kind.append(point)
        else:
            kinds.append([point])
    caption = "Pulses that met a limit are left out."
    if len(kinds) > MOST_LINES:
        caption += f" These are the commonest {MOST_LINES} of {len(kinds)} kinds."
        kinds = sorted(kinds, key=len)[-MOST_LINES:]
    kinds.sort(key=lambda kind: (kind[0].pulse.is_charge, abs(kind[0].pulse.current_a)))
    lines = [
        _curve(_name(kind), kind, lambda c: c.pulse.resistance_ohm, nth_colour(i))
        for i, kind in enumerate(kinds)
    ]
    return scaled_plot("Pulse resistance", "ohm", soc, lines, caption)


def _alike(one: Capability, other: Capability) -> bool:
    is_as_strong = math.isclose(one.pulse.current_a, other.pulse.current_a, rel_tol=0.05)
    return is_as_strong and math.isclose(one.pulse.duration_s, other.pulse.duration_s, rel_tol=0.25)


def _name(kind: list[Capability]) -> str:
    current_a = float(np.median([abs(point.pulse.current_a) for point in kind]))
    duration_s = float(np.median([point.pulse.duration_s for point in kind]))
    factor, unit = prefixed(current_a, "A")
    direction = "Charge" if kind[0].pulse.is_charge else "Discharge"
    return f"{direction}, {float(f'{factor * current_a:.3g}'):g} {unit}, {duration(duration_s)}"


def _power_plot(sweep: Sweep, soc: Axis) -> Html:
    lines = [
        _curve(name, [point for point in side if point], lambda c: c.power_w, colour)
        for name, side, colour in (
            ("Discharge", sweep.discharge, BLUE),
            ("Charge", sweep.charge, RED),
        )
    ]
    caption = "The power that would just reach the voltage limit, from the pulses in the table."
    return from_zero("Pulse power capability", "W", soc, lines, caption)


def _energy(sweep: Sweep) -> Html:
    rows = usable_energy(sweep)
    if not rows:
        return aside("Usable energy needs whole pulses at two or more levels.")
    axis = Axis("Pulse power / W", np.array([row.power_w for row in rows]))
    line = PlotLine("Usable energy", np.array([row.energy_wh for row in rows]), GREEN)
    able = " and ".join(
        verb for verb, side in (("give", sweep.discharge), ("take", sweep.charge)) if any(side)
    )
    caption = (
        f"The energy at open circuit over the SoCs where the battery can {able} this power, within "
        f"the measured {100 * rows[0].lowest_soc:z.0f} to {100 * rows[0].highest_soc:z.0f} %."
    )
    from_zero = (0, 1.1 * line.values.max())
    figures = figure_table(tables.energy_of(sweep))
    return join(
        [
            plot(line.name, "Wh", axis, [line], caption=caption, y_range=from_zero),
            tag("details", tag("summary", "Usable energy as a table"), figures),
        ]
    )
