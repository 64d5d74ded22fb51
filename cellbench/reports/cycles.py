"""Charge and energy in each cycle that a cycler has numbered."""

import numpy as np

from cellbench.logs import Floats, Log, labels
from cellbench.reports.flow import Flow
from cellbench.reports.markup import Html, aside, ends, join, table, with_omissions
from cellbench.reports.plots import BLUE, RED, Axis, PlotLine, plot
from cellbench.reports.quantities import number, prefixed
from cellbench.reports.steps import changes

_MOST_LISTED = 40


def cycle_results(log: Log, flow: Flow) -> Html:
    counts = log.columns.get(labels.CYCLE_COUNT)
    if counts is None or len(starts := changes(counts)) < 2:
        return Html()
    scale, prefix = prefixed(np.ptp(np.cumsum(flow.charge_ah)), "")

    def each_cycle(values: Floats) -> Floats:
        return scale * np.add.reduceat(values, starts)

    amounts = {
        f"Charge in / {prefix}Ah": (charged := each_cycle(flow.in_ah)),
        f"Charge out / {prefix}Ah": (discharged := each_cycle(flow.out_ah)),
        f"Energy in / {prefix}Wh": each_cycle(flow.in_wh),
        f"Energy out / {prefix}Wh": each_cycle(flow.out_wh),
    }
    numbers = counts[starts]
    rows = with_omissions(
        {
            i: (f"{numbers[i]:.0f}", *(number(values[i], 4) for values in amounts.values()))
            for i in ends(len(starts), _MOST_LISTED)
        }
    )
    axis = Axis("Cycle", numbers, is_count=True)
    if (np.diff(numbers) < 0).any():  # a new loop can start the count again
        axis = Axis("Cycles so far", np.arange(1.0, len(starts) + 1), is_count=True)
    lines = [PlotLine("In", charged, RED), PlotLine("Out", discharged, BLUE)]
    return join(
        [
            aside("As the log numbers them. The first and the last may be incomplete."),
            plot("Charge in each cycle", f"{prefix}Ah", axis, lines) if len(starts) > 2 else "",
            table(("Cycle", *amounts), rows, prose=()),
        ]
    )
