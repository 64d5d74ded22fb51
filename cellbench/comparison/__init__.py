"""Estimators side by side on one log, scored against a reference."""

from cellbench.comparison.conditions import Conditions
from cellbench.comparison.page import write_comparison
from cellbench.comparison.results import Comparison, Score
from cellbench.comparison.trial import compare

__all__ = ["Comparison", "Conditions", "Score", "compare", "write_comparison"]
