"""Cell models: their files, fitting them to logs, and predicting voltage with them."""

from cellbench.models.builtin import builtin_models
from cellbench.models.cell import CellModel, Circuit, Pair
from cellbench.models.files import load_model, model_from_json, save_model

__all__ = [
    "CellModel",
    "Circuit",
    "Pair",
    "builtin_models",
    "load_model",
    "model_from_json",
    "save_model",
]
