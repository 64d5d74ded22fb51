"""Fitting a cell model to logs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from cellbench.errors import InputError, suggest
from cellbench.logs import Log
from cellbench.models.cell import CellModel
from cellbench.models.fitting.result import Fit, LogFit, judged
from cellbench.models.fitting.trace import Trace

__all__ = ["Fit", "LogFit", "fit"]

HIGHEST_OCV_DEGREE = 12


class _Task(NamedTuple):
    traces: list[Trace]
    capacity_ah: float
    pairs: int | None
    notes: list[str]


_Fitted = tuple[CellModel, list[float]]  # and the SoC at which each log starts


def _whole_log(task: _Task) -> _Fitted:
    from cellbench.models.fitting.whole_log import fit_whole_logs

    return fit_whole_logs(task.traces, task.capacity_ah, task.pairs)


def _bulk_surface(task: _Task) -> _Fitted:
    from cellbench.models.fitting.bulk_surface import fit_bulk_surface

    return fit_bulk_surface(task.traces, task.capacity_ah, task.notes)


def _relaxation(task: _Task) -> _Fitted:
    from cellbench.models.fitting.relaxation import fit_relaxations

    return fit_relaxations(task.traces, task.capacity_ah, task.notes)


class _Method(NamedTuple):
    fit: Callable[[_Task], _Fitted]
    pairs: int | None = None  # where the method has no choice
    has_network: bool = False
    least_span: float = 0.1  # of the capacity


METHODS = {
    "whole-log": _Method(_whole_log),
    "bulk-surface": _Method(_bulk_surface, pairs=1),
    "relaxation": _Method(_relaxation, pairs=2, least_span=0.05),
    "rbf": _Method(_whole_log, has_network=True),
}


def fit(
    logs: Sequence[Log],
    capacity_ah: float | None = None,
    *,
    method: str = "whole-log",
    pairs: int | None = None,
    ocv_degree: int | None = None,
    initial_soc: float | None = None,
    least_span: float | None = None,
) -> Fit:
    """Fit one cell's model by one of `METHODS`.

    `initial_soc` is that of the log that gets fullest, for one that does not reach full.
    `least_span` overrules the share of the capacity that the method needs a log to span.
    The capacity defaults to a run's own, or else to the most charge that any log spans.
    The number of RC pairs defaults to as many as the data shows.
    With `ocv_degree`, the OCV is a polynomial over the SoCs that the logs cover.
    """
    from cellbench.models.fitting.initial_soc import prepared
    from cellbench.models.fitting.network import with_network
    from cellbench.models.fitting.pack import fit_cells
    from cellbench.models.fitting.polynomial import with_polynomial_ocv

    check_options(method, pairs, ocv_degree)
    notes: list[str] = []
    least_span = METHODS[method].least_span if least_span is None else least_span
    traces, capacity_ah = prepared(logs, capacity_ah, notes, initial_soc, least_span)
    model, initial_socs = METHODS[method].fit(_Task(traces, capacity_ah, pairs, notes))
    if ocv_degree is not None:
        model = with_polynomial_ocv(model, ocv_degree, traces, initial_socs, notes)
    model = replace(model, cells=fit_cells(model, traces, initial_socs))
    if METHODS[method].has_network:
        model = with_network(model, traces, initial_socs)
    return judged(model, traces, initial_socs, notes)


def check_options(method: str, pairs: int | None, ocv_degree: int | None) -> None:
    if method not in METHODS:
        raise InputError(f"there is no fitting method '{method}'", suggest(method, METHODS))
    own_pairs = METHODS[method].pairs
    if own_pairs is not None and pairs not in (None, own_pairs):
        raise InputError(
            f"--pairs {pairs} does not go with --method {method}, which always gives {own_pairs}",
            "Leave out --pairs, or leave out --method.",
        )
    if ocv_degree is not None and not 1 <= ocv_degree <= HIGHEST_OCV_DEGREE:
        raise InputError(
            f"--ocv-degree is {ocv_degree}", f"Give 1 to {HIGHEST_OCV_DEGREE}; 6 is usual."
        )
