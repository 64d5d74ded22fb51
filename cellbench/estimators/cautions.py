"""What a replay's user should know before trusting its SoC. The command and Python both say it."""

import numpy as np

from cellbench.estimators.estimator import Estimates
from cellbench.estimators.pack import measured_cells
from cellbench.logs import Log
from cellbench.models import CellModel
from cellbench.options import option
from cellbench.wording import clock_time

_BEYOND_SOC = 0.1


def misfit_warning(found: Estimates, log: Log, model: CellModel) -> str | None:
    if found.misfit is None:
        return None
    text = found.misfit.text(model, log.series, bool(measured_cells(log)))
    text = f"from {clock_time(found.misfit.time_s)} on, {text}"
    if log.battery_value("capacity_ah"):
        return text
    return (
        f"{text} The log does not give its capacity, so the model's was used; "
        f"{option('capacity_ah')} gives the battery's."
    )


def coverage_notes(found: Estimates, model: CellModel) -> list[str]:
    if model.covers is None or found.misfit:
        return []
    least, most = model.covers.soc
    is_beyond = (found.soc < max(least, 0) - _BEYOND_SOC) | (found.soc > most + _BEYOND_SOC)
    if np.mean(is_beyond & (found.soc > 0) & (found.soc < 1)) < 0.01:
        return []
    return [
        f"The model was fitted from {100 * least:.0f} to {100 * most:.0f} % SoC, and the estimate "
        "leaves that range. There the model is a guess."
    ]
