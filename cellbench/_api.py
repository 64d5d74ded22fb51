"""The public functions. docs/python.md describes them; their signatures can only grow."""

import logging
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path

from cellbench import comparison, logs, models
from cellbench import estimators as _estimators
from cellbench.comparison import Comparison, Score
from cellbench.errors import CellbenchError, InputError
from cellbench.estimators import Estimate, Estimator, estimator_names
from cellbench.estimators.plugin import CellSample
from cellbench.filekinds import Content, check_name
from cellbench.loghints import checked_hints
from cellbench.logs import Floats, Log, labels
from cellbench.models import CellModel
from cellbench.options import check_range, from_python
from cellbench.textfile import user_path

__all__ = [
    "CellModel",
    "CellSample",
    "CellbenchError",
    "Comparison",
    "Estimate",
    "Estimator",
    "Log",
    "Score",
    "compare",
    "estimate",
    "estimator_names",
    "fit",
    "live_estimator",
    "load_model",
    "predict",
    "read_log",
    "save_model",
]

_Path = str | os.PathLike[str]


@from_python("read_log")
def read_log(
    path: _Path,
    *,
    series: int | None = None,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    positive: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Log:
    """Read a cycler's export, any table or a run's folder. `notes` says what was assumed."""
    if series is not None and not (isinstance(series, Real) and series >= 1 and series % 1 == 0):
        raise InputError(f"series= cannot be {series!r:.40}", "Count the cells, as in series=4.")
    hints = checked_hints(
        columns=columns, units=units, positive=positive, dates=dates, decimal=decimal, sheet=sheet
    )
    return logs.read_log(user_path(path), series and int(series), hints)


@from_python()
def fit(
    log: Log, /, *more: Log, capacity_ah: float | None = None, initial_soc: float | None = None
) -> CellModel:
    """Fit one cell's model to its logs. A log that it follows poorly gives a warning."""
    from cellbench.models.fitting.result import POOR_FIT_V

    check_range("capacity_ah", capacity_ah)
    check_range("initial_soc", initial_soc)
    found = models.fit([_log(each) for each in (log, *more)], capacity_ah, initial_soc=initial_soc)
    _tell(found.notes)
    for entry in found.per_log:
        if entry.rmse_v > POOR_FIT_V * entry.log.series:
            poorly = f"{entry.log.source}: the model is off by {1e3 * entry.rmse_v:.0f} mV RMS"
            warnings.warn(poorly, stacklevel=3)
    return found.model


def load_model(name_or_path: _Path, /) -> CellModel:
    """Return a built-in model, or read a model file."""
    return models.load_model(os.fspath(name_or_path))


def save_model(model: CellModel, path: _Path) -> None:
    """Write a model file, replacing any that is there."""
    check_name(user_path(path), Content.JSON)
    try:
        models.save_model(_model(model), user_path(path))
    except OSError as error:
        cause = f"cannot be written: {error.strerror or error}"
        raise InputError(cause, "Check the path and the free space.", Path(path)) from error


@from_python()
def predict(
    log: Log, model: CellModel, *, initial_soc: float, capacity_ah: float | None = None
) -> Floats:
    """Return the voltage that the model gives at each row, from a rested start."""
    check_range("initial_soc", initial_soc)
    log, model = _sized(log, capacity_ah), _model(model)
    voltage_v = models.predict(log, model, initial_soc)
    _tell(models.prediction_notes(log, model, initial_soc))
    return voltage_v


@from_python()
def estimate(
    log: Log,
    model: CellModel,
    *,
    estimator: str | type = "default",
    initial_soc: float | None = None,
    capacity_ah: float | None = None,
) -> dict[str, Floats]:
    """Return the columns that `cellbench estimate` writes, by label."""
    check_range("initial_soc", initial_soc)
    found = _estimators.estimate(_sized(log, capacity_ah), _model(model), estimator, initial_soc)
    _tell(found.notes)
    if found.warning:
        warnings.warn(found.warning, stacklevel=3)
    return {labels.TIME: log.time_s.copy()} | found.columns()


@from_python()
def live_estimator(
    model: CellModel,
    *,
    estimator: str | type = "default",
    initial_soc: float | None = None,
    capacity_ah: float | None = None,
) -> Estimator:
    """Return an estimator of one cell, compiled and ready to `step` through samples."""
    check_range("initial_soc", initial_soc)
    check_range("capacity_ah", capacity_ah)
    sized = _model(model).scaled(capacity_ah or model.capacity_ah)
    return _estimators.make_estimator(estimator, sized, initial_soc)


@from_python()
def compare(
    log: Log,
    model: CellModel,
    *,
    estimators: Iterable[str | type] | None = None,
    reference_soc: float | None = None,
    initial_soc: float | None = None,
    open_at_soc: float | None = None,
    skip_s: float = 0.0,
    settle_s: float | None = None,
    voltage_noise_v: float = 0.0,
    voltage_offset_v: float = 0.0,
    current_noise_a: float = 0.0,
    current_offset_a: float = 0.0,
    seed: int = 0,
    resistance_error: float = 0.0,
    capacity_error: float = 0.0,
    ocv_shift_v: float = 0.0,
    capacity_ah: float | None = None,
) -> Comparison:
    """Score estimators, by name or by class, as `cellbench compare` does. By default, all."""
    conditions = comparison.Conditions(
        reference_soc=reference_soc,
        initial_soc=initial_soc,
        open_at_soc=open_at_soc,
        skip_s=skip_s,
        settle_s=settle_s,
        voltage_noise_v=voltage_noise_v,
        voltage_offset_v=voltage_offset_v,
        current_noise_a=current_noise_a,
        current_offset_a=current_offset_a,
        seed=seed,
        resistance_error=resistance_error,
        capacity_error=capacity_error,
        ocv_shift_v=ocv_shift_v,
    )
    entrants = [estimators] if isinstance(estimators, str | type) else list(estimators or ())
    return comparison.compare(_sized(log, capacity_ah), _model(model), entrants, conditions)


def _tell(notes: Iterable[str]) -> None:
    """At a level that Python shows unasked, and that no filter of warnings turns into an error."""
    for note in notes:
        logging.getLogger("cellbench.notes").warning("%s", note)


def _sized(log: Log, capacity_ah: float | None) -> Log:
    check_range("capacity_ah", capacity_ah)
    stated = {"capacity_ah": float(capacity_ah)} if capacity_ah else {}
    return replace(_log(log), facts=log.facts | stated)


def _log(log: Log) -> Log:
    if not isinstance(log, Log):
        raise TypeError(f"expected a Log from read_log, not a {type(log).__name__}")
    return log


def _model(model: CellModel) -> CellModel:
    if not isinstance(model, CellModel):
        raise TypeError(
            f"expected a CellModel from load_model or fit, not a {type(model).__name__}"
        )
    return model
