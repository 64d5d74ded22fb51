"""From a name, or a user's class, to an estimator and its estimates."""

import numpy as np

from cellbench.errors import InputError
from cellbench.estimators.cautions import coverage_notes, misfit_warning
from cellbench.estimators.estimator import Estimates, Estimator
from cellbench.estimators.installed import checked_class, load_plugin, options_of
from cellbench.estimators.pack import measured_cells
from cellbench.estimators.plugin import PluginEstimator
from cellbench.estimators.registry import BUILTIN, choose, known_name, settings_of
from cellbench.logs import Log
from cellbench.models import CellModel, capacity_notes, suited
from cellbench.options import option


def check_estimator_name(name: str) -> None:
    """Refuse a name that is unknown, and a wrong option of ours. No user's code is run."""
    if known_name(name) in BUILTIN:
        choose(name)


def make_estimator(
    name: str | type, model: CellModel, initial_soc: float | None = None, cells: int = 0
) -> Estimator:
    """Return an estimator whose kernel is compiled. With no SoC, it starts from the voltage."""
    if not isinstance(name, str):
        title = getattr(name, "__name__", type(name).__name__)
        return PluginEstimator(title, checked_class(title, name), {}, model, initial_soc, cells)
    if (title := known_name(name)) in BUILTIN:
        return Estimator(choose(name), model, initial_soc, cells)
    plugin = load_plugin(title)
    options = options_of(plugin)
    settings = {
        key: int(value) if isinstance(options[key].default, int) and not value % 1 else value
        for key, value in settings_of(name, options).items()
    }
    return PluginEstimator(title, plugin, settings, model, initial_soc, cells)


def estimate(
    log: Log, model: CellModel, name: str | type = "default", initial_soc: float | None = None
) -> Estimates:
    """Return the SoC at each row of a log, and each cell's. No row depends on a later one.

    A run's estimators start as they did live, unless an initial SoC is given.
    """
    model, notes = suited(model, log), capacity_notes(log)
    told_soc = (log.run or {}).get("initial_soc")
    if initial_soc is None and isinstance(told_soc, int | float) and -0.1 <= told_soc <= 1.1:
        initial_soc = told_soc
        notes.append(f"The initial SoC is {100 * told_soc:g} %, as the run was told.")
    if log.facts.get("has_period"):
        notes.append(
            "A logging period left samples out of the record. They are made up from its charge "
            "counter, so the SoC can differ a little from the live one."
        )
    if initial_soc is None and np.isnan(log.voltage_v).all():
        remedy = f"Give {option('initial_soc')}."
        raise InputError("there is no voltage to start from", remedy, log.source)
    found = make_estimator(name, model, initial_soc, measured_cells(log)).replay(log, is_lean=True)
    notes += coverage_notes(found, model)
    return found._replace(notes=tuple(notes), warning=misfit_warning(found, log, model))
