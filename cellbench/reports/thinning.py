"""Fewer points that draw the same line."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from cellbench.logs import Floats

SLICES = 1200  # more than a plot has pixels across
MAX_UNTHINNED = 4 * SLICES


def thin(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    rows = telling_rows(x, y)
    return x[rows], y[rows]


def telling_rows(x: Floats, y: Floats) -> NDArray[np.intp]:
    """Keep the first, last, lowest and highest point of each slice of x, which must not fall.

    This is M4 aggregation. One unknown value is kept too, so a break in the line stays a break.
    """
    if len(x) <= MAX_UNTHINNED:
        return np.arange(len(x))
    edges = np.searchsorted(x, np.linspace(x[0], x[-1], SLICES, endpoint=False)[1:])
    keep: set[int] = set()
    for start, stop in pairwise(np.unique([0, *edges, len(x)])):
        part = y[start:stop]
        known = np.isfinite(part)
        lowest = np.where(known, part, np.inf).argmin()
        highest = np.where(known, part, -np.inf).argmax()
        keep.update(start + i for i in (0, len(part) - 1, lowest, highest, known.argmin()))
    return np.array(sorted(keep), np.intp)
