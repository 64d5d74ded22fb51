"""How each cell of a series pack differs from the mean cell's model."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from cellbench.logs import Floats, labels
from cellbench.models.cell import CellModel, PackCell
from cellbench.models.compiled import response, tables_of
from cellbench.models.fitting.steps import Steps
from cellbench.models.fitting.trace import Trace

MOST_OBSERVED = 1_000
# Standard deviations: of a cell's voltage from its model, and of what is fitted.
ERROR_V, ERROR_MEMORY_S = 0.003, 30.0
SPREAD = np.array([0.1, 0.3, 0.1])


def fit_cells(
    model: CellModel, traces: Sequence[Trace], initial_socs: Sequence[float]
) -> tuple[PackCell, ...]:
    """Fit each cell's difference from the mean voltage, in which the model's own error cancels."""
    series = max(trace.log.series for trace in traces)
    names = [labels.cell_voltage(number + 1) for number in range(series)]
    packs = [
        (trace, soc)
        for trace, soc in zip(traces, initial_socs, strict=True)
        if all(name in trace.log.columns for name in names)
    ]
    if series == 1 or not packs:
        return ()
    logs = [Steps(trace, model.capacity_ah, MOST_OBSERVED) for trace, _ in packs]
    weight = np.sqrt(np.concatenate([log.weight_s for log in logs]) / ERROR_MEMORY_S) / ERROR_V
    mean = tables_of(model)

    def voltage_v(cell: PackCell) -> Floats:
        tables = mean._replace(
            resistance_scale=cell.resistance_scale,
            soc_per_coulomb=mean.soc_per_coulomb / cell.capacity_scale,
        )
        return np.concatenate(
            [
                response(tables, log.interval_s, log.current_a, log.temperature_c, cell.soc(soc))[
                    log.observed
                ]
                for log, (_, soc) in zip(logs, packs, strict=True)
            ]
        )

    mean_v = voltage_v(PackCell(1, 1, 1))
    measured_v = np.array(
        [np.concatenate([log.mean(log.trace.log.columns[name]) for log in logs]) for name in names]
    )
    is_known = ~np.isnan(measured_v).any(axis=0)

    def fit_one(difference_v: Floats) -> PackCell:
        def misfit(x: Floats) -> Floats:
            error_v = voltage_v(PackCell(*x)) - mean_v - difference_v
            return np.append((weight * error_v)[is_known], (x - 1) / SPREAD)

        alike = np.ones(3)
        found = least_squares(misfit, alike, bounds=(0.2, [5, 20, 1.5]), diff_step=1e-4 * alike).x
        return PackCell(*np.round(found, 4).tolist())

    return tuple(map(fit_one, measured_v - measured_v.mean(axis=0)))
