"""Stretches that a log left out, which only its charge counter shows."""

import numpy as np
from numpy.typing import NDArray

from cellbench.logs import Floats, Log, labels

SHORTEST_GAP_S = 60.0


def fill_gaps(log: Log, current_a: Floats, least_ah: float, notes: list[str]) -> NDArray[np.bool_]:
    """Where only the charge counter shows what flowed in a long interval, put in its mean.

    `current_a` is changed in place. Return the rows that end a gap.
    """
    counter_ah = log.columns.get(labels.NET_CAPACITY)
    if counter_ah is None:
        return np.zeros(len(current_a), np.bool_)
    interval_s = log.interval_s
    counted_ah = np.diff(counter_ah, prepend=counter_ah[0])
    missed_ah = counted_ah - current_a * interval_s / 3600
    was_reset = abs(counter_ah) < 0.1 * abs(counted_ah)
    in_gap: NDArray[np.bool_] = (
        (interval_s > SHORTEST_GAP_S) & (abs(missed_ah) > least_ah) & ~was_reset
    )
    if in_gap.any():
        current_a[in_gap] = 3600 * counted_ah[in_gap] / interval_s[in_gap]
        notes.append(
            f"{log.source}: {abs(missed_ah[in_gap]).sum():.3g} Ah in {in_gap.sum()} gaps shows "
            f"only in '{labels.NET_CAPACITY}', which is followed there."
        )
    return in_gap
