"""The page of an HPPC test, and the same as a section of any report."""

from pathlib import Path

import numpy as np

from cellbench.errors import InputError
from cellbench.logs import Log
from cellbench.models.hppc import NoPulsesError, Results, analyse
from cellbench.reports.hppc.one_sweep import one_sweep
from cellbench.reports.hppc.several_sweeps import several_sweeps
from cellbench.reports.markup import Html, aside, bullets, join, section
from cellbench.reports.outcome import simulated
from cellbench.reports.page import write_page
from cellbench.reports.plots import Axis


def write_hppc_report(path: Path, results: Results) -> None:
    logs = results.logs
    names = [log.source.resolve().name for log in logs]
    notes = [
        f"{name}: {note}" if len(logs) > 1 else note
        for name, log in zip(names, logs, strict=True)
        for note in log.notes
    ]
    parts = [
        next(filter(None, map(simulated, logs)), Html()),
        section("HPPC", _results(results)),
        section("Notes on the log", bullets(notes)),
    ]
    write_page(path, names[0] if len(logs) == 1 else f"HPPC of {len(logs)} logs", parts)


def hppc_results(log: Log) -> Html:
    """Return nothing for a log of another kind. One pulse set does not make an HPPC test."""
    try:
        results = analyse([log])
    except NoPulsesError:
        return Html()
    except InputError as error:
        return aside(f"The log has pulses, but {error.cause}. Use cellbench hppc. {error.remedy}")
    if sum(len(sweep.levels) for sweep in results.sweeps) < 2:
        return Html()
    advice = "Any option named here is one of the command cellbench hppc, which also writes CSV."
    return _results(results, advice)


def _results(results: Results, advice: str = "") -> Html:
    percent = np.array([100 * level.soc for sweep in results.sweeps for level in sweep.levels])
    shown = (min(percent.min(), 0) - 2, max(percent.max(), 100) + 2)
    soc = Axis("State of charge / %", percent, "hppc", shown)
    # The reader of the page has no use for the sender's folders.
    source = f"{results.logs[0].source}: "
    notes = bullets([n.removeprefix(source) for n in (*results.notes, advice) if n], "aside")
    if len(results.sweeps) > 1:
        return join([several_sweeps(results, soc), notes])
    return one_sweep(results.sweeps[0], results.times_s, soc, notes)
