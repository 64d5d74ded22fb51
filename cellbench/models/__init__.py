"""Cell models: their files, fitting them to logs, and predicting voltage with them."""

from cellbench.models.builtin import builtin_models, load_model
from cellbench.models.cell import CellModel, Circuit, Pair
from cellbench.models.files import model_from_json, model_json, save_model
from cellbench.models.fitting import Fit, LogFit, fit
from cellbench.models.prediction import capacity_notes, predict, prediction_notes, suited

__all__ = [
    "CellModel",
    "Circuit",
    "Fit",
    "LogFit",
    "Pair",
    "builtin_models",
    "capacity_notes",
    "fit",
    "load_model",
    "model_from_json",
    "model_json",
    "predict",
    "prediction_notes",
    "save_model",
    "suited",
]
