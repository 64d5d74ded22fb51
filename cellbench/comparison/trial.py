"""Running each estimator on the same samples, and scoring it."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from cellbench.comparison.conditions import Conditions
from cellbench.comparison.reference import reference_of
from cellbench.comparison.results import Comparison, Score, key_to_figures
from cellbench.errors import InputError
from cellbench.estimators import (
    Estimates,
    PluginError,
    check_estimator_name,
    estimator_names,
    make_estimator,
)
from cellbench.estimators.cautions import misfit_warning
from cellbench.estimators.installed import described
from cellbench.estimators.registry import tidied
from cellbench.logs import Floats, Log
from cellbench.models import CellModel, suited
from cellbench.options import option
from cellbench.reports.accuracy import SETTLING_S, Estimate, score
from cellbench.reports.quantities import clock, duration, number

Progress = Callable[[str, int, int], None]  # hears each name, its number and the total, beforehand


def compare(
    log: Log,
    model: CellModel,
    estimators: Sequence[str | type],
    conditions: Conditions,
    progress: Progress = lambda *_: None,
) -> Comparison:
    """With no estimators named, all take part. Of a pack, they follow the mean cell."""
    entrants = _named(estimators or estimator_names())
    model = suited(model, log)
    reference = reference_of(log, model, conditions.reference_soc)
    first = conditions.first_row(log, reference.soc)
    sensed, truth = conditions.sensed(log, first), reference.soc[first:]
    if conditions.initial_soc is None and np.isnan(sensed.voltage_v).all():
        remedy = f"Give {option('initial_soc')}."
        raise InputError("there is no voltage to start from", remedy, log.source)
    settle_s = _settling_s(sensed, truth, conditions.settle_s)
    believed, scores = conditions.believed(model), []
    warning = None
    for done, (name, entrant) in enumerate(entrants.items()):
        progress(name, done + 1, len(entrants))
        try:
            found, cost_s = _timed(entrant, believed, conditions.initial_soc, sensed)
        except PluginError as error:
            scores.append(Score(name=name, failure=str(error)))
        except InputError as error:
            scores.append(Score(name=name, failure=f"'{name}': {error}"))
        except Exception as error:
            scores.append(Score(name=name, failure=f"'{name}' raised {described(error)}"))
        else:
            warning = warning or misfit_warning(found, log, believed)
            scores.append(_scored(name, found, cost_s, truth, sensed.time_s, settle_s))
    scores.sort(key=lambda each: np.nan_to_num(each.rmse, nan=np.inf))
    notes = {
        "Warning": warning and warning[0].upper() + warning[1:],
        "Reference": reference.account,
        "Start": _start(sensed, truth, first, conditions.initial_soc),
        "Added errors": conditions.added_errors(),
        "Figures": key_to_figures(settle_s),
    }
    return Comparison(
        scores={each.name: each for each in scores},
        notes={topic: text for topic, text in notes.items() if text},
        time_s=sensed.time_s,
        reference_soc=truth,
    )


def _named(estimators: Sequence[str | type]) -> dict[str, str | type]:
    entrants: dict[str, str | type] = {}
    for entrant in estimators:
        if isinstance(entrant, str):
            check_estimator_name(entrant)
            entrant = name = tidied(entrant)
        else:
            name = getattr(entrant, "__name__", type(entrant).__name__)
        while entrants.setdefault(name, entrant) != entrant:
            name += "'"
    return entrants


def _settling_s(log: Log, truth: Floats, given_s: float | None) -> float:
    known_s = log.time_s[np.isfinite(truth)]
    span_s = float(known_s[-1] - log.time_s[0]) if known_s.size else 0.0
    if given_s is None and span_s:
        return SETTLING_S if span_s >= 2 * SETTLING_S else 0.0
    if given_s is None or given_s >= span_s:
        cause = f"nothing is left to score, as the reference spans {span_s:g} s from the start"
        raise InputError(cause, "Use a longer log, or leave less of it out.", log.source)
    return given_s


def _timed(
    entrant: str | type, model: CellModel, initial_soc: float | None, log: Log
) -> tuple[Estimates, float]:
    estimator = make_estimator(entrant, model, initial_soc)
    began_s, began_cpu_s = time.perf_counter(), time.process_time()
    found = estimator.replay(log)
    # Windows counts processor time in steps of 16 ms.
    took_s = time.process_time() - began_cpu_s or time.perf_counter() - began_s
    return found, took_s / len(log.time_s)


def _scored(
    name: str, found: Estimates, cost_s: float, truth: Floats, time_s: Floats, settle_s: float
) -> Score:
    """Only the rows before the first voltage may lack an SoC; a hole must not improve a score."""
    is_known = np.isfinite(found.soc)
    is_lost = np.logical_or.accumulate(is_known) & ~is_known
    if is_lost.any() or not is_known.any():
        return Score(name=name, failure=f"'{name}' gave no SoC at {time_s[is_lost.argmax()]:g} s.")
    error = score(Estimate(name, found.soc, found.sigma), truth, time_s, settle_s)
    return Score(
        name=name,
        rmse=error.rmse,
        largest=error.largest,
        converged_s=error.converged_s,
        in_band=error.in_band,
        cost_s=cost_s,
        soc=found.soc,
        sigma=found.sigma,
    )


def _start(log: Log, truth: Floats, first: int, told_soc: float | None) -> str:
    where = f"At {clock(log.time_s[0])}" if first else "At the first row"
    told = "read it from the voltage" if told_soc is None else f"are told {100 * told_soc:g} %"
    return (
        f"{where} the reference is {number(100 * truth[0], 1, '%')}, and the estimators {told}. "
        f"They see {len(truth):,} rows over {duration(log.time_s[-1] - log.time_s[0])}."
    )
