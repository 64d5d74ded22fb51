"""The figures of docs/speed.md. Each group is a module with `figures() -> list[Figure]`."""

import sys
from contextlib import redirect_stdout
from importlib import import_module

from benchmarks.speed.figure import Figure


def figures_of(group: str) -> list[Figure]:
    with redirect_stdout(sys.stderr):  # what a peer prints is no part of the table
        return import_module(f"benchmarks.speed.{group}").figures()
