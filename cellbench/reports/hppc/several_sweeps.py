"""Resistance and power over SoC and temperature."""

from collections.abc import Iterator, Sequence

import numpy as np

from cellbench.logs import Floats
from cellbench.models.hppc import Results, tables, usable_energy
from cellbench.reports.hppc.figures import (
    MOST_LINES,
    figure_table,
    from_zero,
    nth_colour,
    scaled_plot,
    symbols,
)
from cellbench.reports.markup import Html, ends, join, tag
from cellbench.reports.plots import Axis, PlotLine, plot


def several_sweeps(results: Results, soc: Axis) -> Html:
    return join([*_over_temperature(results, soc), *_each_sweep(results)])


def _over_temperature(results: Results, soc: Axis) -> Iterator[Html]:
    names, sweeps = list(map(symbols, results.names)), results.sweeps

    def lines(by_sweep: Sequence[Floats]) -> list[PlotLine]:
        percent = [np.array([100 * level.soc for level in sweep.levels]) for sweep in sweeps]
        return [
            PlotLine(names[i], by_sweep[i], nth_colour(i), at=percent[i], marked=True)
            for i in ends(len(sweeps), MOST_LINES)
        ]

    yield tag(
        "p",
        f"{len(sweeps)} sweeps, named by the battery's temperature. Each figure is from the "
        "strongest whole pulse of its level, and is interpolated between levels. The sweeps' own "
        "tables, at the end, give the currents.",
    )
    grids = tables.over_temperature(results)
    for label, by_sweep in tables.quantities(results).items():
        name, _, unit = label.rpartition(" / ")
        title, figures = name.capitalize(), figure_table(grids[name])
        if " At " in name:
            yield tag("details", tag("summary", title), figures)
        else:
            yield join([tag("h3", title), figures, scaled_plot(title, unit, soc, lines(by_sweep))])
            yield _against_temperature(results, title, unit, by_sweep)
    yield tag("h3", "Voltage and energy")
    ocv_v = [np.array([level.ocv_v for level in sweep.levels]) for sweep in sweeps]
    yield plot("Open-circuit voltage", "V", soc, lines(ocv_v))
    energies = [np.array(usable_energy(sweep)).reshape(-1, 4).T for sweep in sweeps]
    curves = [
        PlotLine(names[i], energies[i][1], nth_colour(i), at=energies[i][0])
        for i in ends(len(sweeps), MOST_LINES)
    ]
    power = Axis("Pulse power / W", np.concatenate([rows[0] for rows in energies]))
    yield from_zero("Usable energy", "Wh", power, curves, "Within each sweep's measured SoC.")


def _against_temperature(results: Results, title: str, unit: str, by_sweep: list[Floats]) -> Html:
    degrees = np.array([sweep.temperature_c for sweep in results.sweeps])
    if not np.ptp(degrees) > 2:
        return Html()
    order, grid = degrees.argsort(), tables.common_soc(results)
    soc = np.unique([grid[abs(grid - wanted).argmin()] for wanted in (0.2, 0.5, 0.8)])[::-1]
    values = np.array([tables.on_soc(results.sweeps[n], by_sweep[n], soc) for n in order]).T
    lines = [
        PlotLine(f"SoC {100 * z:.0f} %", row, nth_colour(i), marked=True)
        for i, (z, row) in enumerate(zip(soc, values, strict=True))
    ]
    axis = Axis("Temperature / °C", degrees[order])
    return scaled_plot(f"{title} against temperature", unit, axis, lines)


def _each_sweep(results: Results) -> Iterator[Html]:
    yield tag("h3", "Each sweep")
    names = results.names
    for n in ends(len(names)):
        sweep = results.sweeps[n]
        summary = f"{symbols(names[n])}, from {sweep.log.source.resolve().name}"
        figures = figure_table(tables.levels_of(sweep))
        yield tag("details", tag("summary", summary), tag("p", sweep.basis), figures)
