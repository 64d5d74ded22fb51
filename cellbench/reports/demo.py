"""The page that ends `cellbench demo`."""

from pathlib import Path

import numpy as np

from cellbench.logs import Floats, Log
from cellbench.models import Fit, predict
from cellbench.reports.accuracy import BMS, CONVERGED_WITHIN, logged_estimates, soc_errors
from cellbench.reports.estimates import convergence, soc_plots
from cellbench.reports.fitted import model_plots, prediction_plots
from cellbench.reports.markup import Html, aside, banner, join, section, tag, tiles
from cellbench.reports.measurements import measurement_plots
from cellbench.reports.outcome import outcome
from cellbench.reports.overview import battery, setup_facts
from cellbench.reports.page import write_page
from cellbench.reports.plots import time_axis
from cellbench.reports.quantities import duration, number
from cellbench.reports.record import run_value, true_soc

_SOURCES = {
    "coulomb": "only counts charge, so it keeps whatever error it starts with.",
    "ekf": "is an extended Kalman filter, which corrects its count from the voltage.",
    BMS: "is the simulated BMS's own figure, read from the CAN bus. It is not given that start.",
}


def write_demo_report(path: Path, hppc: Log, fit: Fit, drive: Log) -> None:
    """`fit` was made from `hppc` alone, and `drive` ran with its model."""
    parts = [
        _introduction(hppc, fit, drive),
        section("1. Test the cell", _tests(hppc, drive)),
        section("2. Fit a model", _fit(hppc, fit), _unseen(drive, fit)),
        section("3. Estimate its state of charge, live", _estimates(drive), _offset_note(hppc)),
        section("The bench of the FUDS run", setup_facts(drive)),
        section("Next", _next_commands()),
    ]
    write_page(path, "A cell tested, fitted and tracked", parts)


def _introduction(hppc: Log, fit: Fit, drive: Log) -> Html:
    figures = [
        ("Simulated test time", duration(_span_s(hppc) + _span_s(drive))),
        ("Fit, RMS voltage error", number(1000 * fit.per_log[0].rmse_v, 1, "mV")),
    ]
    for error in soc_errors(drive)[:1]:
        figures += [
            (f"{error.name}, RMS SoC error", number(100 * error.rmse, 2, "points")),
            (f"{error.name}, within {100 * CONVERGED_WITHIN:g} points after", convergence(error)),
        ]
    story = (
        "cellbench ran a pulse test on a cell and fitted a model to the record. It then took the "
        "cell through a drive cycle and estimated its state of charge (SoC) as each sample arrived."
    )
    caveat = (
        "So are the instruments and the BMS. The controller reached them as it reaches real ones, "
        "over SCPI and CAN, and never saw the cell's true state. A real cell follows a model less "
        "closely, so expect larger errors than these."
    )
    return join(
        [tag("p", story), banner("plain", "The cell is simulated.", caveat), tiles(figures)]
    )


def _tests(hppc: Log, drive: Log) -> Html:
    pulses = (
        f"A shortened hybrid pulse power characterisation ({battery(hppc)}). Pulses show the "
        "cell's resistance, and the rests between them its open-circuit voltage. "
        "Drag across a plot to zoom; double-click to go back."
    )
    cycle = "City driving with regeneration, derived from the EPA's UDDS to resemble FUDS."
    return join([_test("HPPC", pulses, hppc), _test("FUDS", cycle, drive)])


def _test(name: str, description: str, log: Log) -> Html:
    return join(
        [
            tag("h3", f"{name}, {duration(_span_s(log))}"),
            tag("p", description),
            Html() if run_value(log, "outcome", "status") == "done" else outcome(log, []),
            measurement_plots(log, time_axis(log.time_s, name)),
        ]
    )


def _fit(hppc: Log, fit: Fit) -> Html:
    description = (
        "An equivalent circuit, fitted to the HPPC record alone: an open-circuit voltage, a series "
        "resistance R0 and RC pairs, each a table over SoC. "
        f"SoC is counted against {number(fit.model.capacity_ah, 3, 'Ah')}."
    )
    return join(
        [
            tag("p", description),
            *map(aside, fit.notes),
            model_plots(fit.model),
            tag("h3", "Against the HPPC run that it was fitted to"),
            prediction_plots(hppc, fit.per_log[0].predicted_v, time_axis(hppc.time_s, "HPPC")),
        ]
    )


def _unseen(drive: Log, fit: Fit) -> Html:
    # FUDS opens at rest. The true SoC would not do: the model counts from another full.
    predicted_v = predict(drive, fit.model, fit.model.soc_at(drive.cell_voltage_v[0]))
    return join(
        [
            tag("h3", "Against the FUDS run, which the fit never saw"),
            tag("p", "Predicted from the first voltage reading and the measured current."),
            prediction_plots(drive, predicted_v, time_axis(drive.time_s, "FUDS")),
        ]
    )


def _estimates(drive: Log) -> Html:
    text = "The estimators ran inside the FUDS test, on the fitted model."
    told, start = run_value(drive, "initial_soc"), _first_known(true_soc(drive))
    if told is not None and start is not None:
        text += f" They were told that the cell was at {told:.0%} when it was at {start:.0%}."
    names = [estimate.name for estimate in logged_estimates(drive)]
    key = [tag("li", tag("strong", n), " ", _SOURCES[n]) for n in names if n in _SOURCES]
    return join(
        [tag("p", text), tag("ul", *key), soc_plots(drive, time_axis(drive.time_s, "FUDS"))]
    )


def _offset_note(hppc: Log) -> Html:
    truth = true_soc(hppc)
    if truth is None or _first_known(truth) is None:
        return Html()
    return aside(
        "The model calls the fullest point of the HPPC run 100%, where the simulator had "
        f"{np.nanmax(truth):.1%}. The difference is part of the error of any estimate that reads "
        "the voltage."
    )


def _next_commands() -> Html:
    commands = {
        "cellbench run hppc --out my-run": "runs the whole procedure on a simulated cell.",
        "cellbench report my-run -o my-run.html": "reports on that run, or on any log.",
        "cellbench fit my-run -o my-cell.json": "fits a model, to your own logs too.",
    }
    return tag("ul", *(tag("li", tag("code", line), " ", does) for line, does in commands.items()))


def _first_known(values: Floats | None) -> float | None:
    if values is None or not np.isfinite(values).any():
        return None
    return float(values[np.isfinite(values).argmax()])


def _span_s(log: Log) -> float:
    return float(log.time_s[-1] - log.time_s[0])
