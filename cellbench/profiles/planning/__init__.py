"""Fits a profile to a bench, or says why it cannot run there."""

from cellbench.profiles.planning.planner import make_plan

__all__ = ["make_plan"]
