"""State of charge from samples. One file per method, one interface."""

from cellbench.estimators.choice import estimator_names
from cellbench.estimators.estimator import (
    Estimate,
    Estimates,
    Estimator,
    check_estimator_name,
    estimate,
    make_estimator,
)

__all__ = [
    "Estimate",
    "Estimates",
    "Estimator",
    "check_estimator_name",
    "estimate",
    "estimator_names",
    "make_estimator",
]
