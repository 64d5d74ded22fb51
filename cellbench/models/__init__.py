"""Cell models: their files, fitting them to logs, and predicting voltage with them."""

from cellbench.models.builtin import builtin_models, load_model
from cellbench.models.cell import CellModel, Circuit, Pair
from cellbench.models.files import model_from_json, model_json, save_model
from cellbench.models.fitting import Fit, LogFit, fit
from cellbench.models.prediction import predict, suited

__all__ = [
    "CellModel",
    "Circuit",
    "Fit",
    "LogFit",
    "Pair",
    "builtin_models",
    "fit",
    "load_model",
    "model_from_json",
    "model_json",
    "predict",
    "save_model",
    "suited",
]
