"""Fitting a cell model to logs."""

from collections.abc import Sequence
from dataclasses import replace

from cellbench.logs import Log
from cellbench.models.fitting.result import Fit, LogFit, judged

__all__ = ["Fit", "LogFit", "fit"]


def fit(logs: Sequence[Log], capacity_ah: float | None = None, *, pairs: int | None = None) -> Fit:
    """Fit one cell's model. The fullest point of the logs is SoC 1.

    The capacity defaults to a run's own, or else to the most charge that any log spans.
    The number of RC pairs defaults to as many as the data shows.
    """
    from cellbench.models.fitting.pack import fit_cells
    from cellbench.models.fitting.placing import prepared
    from cellbench.models.fitting.whole_log import fit_whole_logs

    notes: list[str] = []
    traces, capacity_ah = prepared(logs, capacity_ah, notes)
    model, initial_socs = fit_whole_logs(traces, capacity_ah, pairs)
    model = replace(model, cells=fit_cells(model, traces, initial_socs))
    return judged(model, traces, initial_socs, notes)
