"""The figures of docs/speed.md. Each group is a module with `figures() -> list[Figure]`."""

from importlib import import_module

from benchmarks.speed.figure import Figure


def figures_of(group: str) -> list[Figure]:
    return import_module(f"benchmarks.speed.{group}").figures()
