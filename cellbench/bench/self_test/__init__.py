"""The self-test of a bench: what a run observes for it, and the checks on that."""

from cellbench.bench.self_test.checks import has_seen_current, judge
from cellbench.bench.self_test.observations import Observations

__all__ = ["Observations", "has_seen_current", "judge"]
