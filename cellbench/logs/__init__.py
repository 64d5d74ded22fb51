"""Measured data as arrays: reading logs, and writing columns."""

from cellbench.loghints import Hints
from cellbench.logs.log import Floats, Log
from cellbench.logs.read import read_log
from cellbench.logs.write import write_columns

__all__ = ["Floats", "Hints", "Log", "read_log", "write_columns"]
