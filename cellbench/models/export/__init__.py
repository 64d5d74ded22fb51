"""Cell models for other tools: PyBaMM, thevenin, and lookup tables. See docs/export.md."""

from cellbench.models.export.losses import (
    circuit_losses,
    table_losses,
    thevenin_losses,
    worst_ocv_error,
)
from cellbench.models.export.modules import write_pybamm, write_thevenin
from cellbench.models.export.reduction import circuit_of, reduced
from cellbench.models.export.tables import coverage_notes, tabulated, write_tables

__all__ = [
    "circuit_losses",
    "circuit_of",
    "coverage_notes",
    "reduced",
    "table_losses",
    "tabulated",
    "thevenin_losses",
    "worst_ocv_error",
    "write_pybamm",
    "write_tables",
    "write_thevenin",
]
