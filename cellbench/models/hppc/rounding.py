"""A table of results as text, for the terminal and the page."""

import math

import numpy as np

from cellbench.logs import Floats, labels
from cellbench.logs.log import Words
from cellbench.models.hppc.tables import Columns


def for_reading(columns: Columns) -> tuple[list[str], list[list[str]]]:
    """Return headings and rows of text: SoC in percent, milliohms, and no empty column."""
    figures = {k: v for k, v in columns.items() if not isinstance(v, Words) and k != labels.TIME}
    is_small = all(np.nanmax(v, initial=0) < 1 for k, v in figures.items() if k.endswith("ohm"))
    texts: dict[str, list[str]] = {}
    for label, values in columns.items():
        if isinstance(values, Words):
            texts[label] = [values.names[code] for code in values.codes]
        elif label in figures:
            heading, factor = label.removesuffix(" / 1"), 1
            if label.endswith(labels.SOC):
                heading, factor = f"{heading} / %", 100
            elif label.endswith("ohm") and is_small:
                heading, factor = label.replace("ohm", "mohm"), 1000
            texts[heading] = _rounded(factor * values, 1 if label.endswith("degC") else None)
    texts = {heading: column for heading, column in texts.items() if any(column)}
    return list(texts), [list(row) for row in zip(*texts.values(), strict=True)]


def _rounded(values: Floats, decimals: int | None) -> list[str]:
    """By default, give the largest value four digits, and the others as many decimals."""
    largest = np.nanmax(abs(values), initial=0) or 1
    if decimals is None:
        decimals = max(3 - math.floor(math.log10(largest) + 1e-6), 0)
    return [f"{value:z.{decimals}f}" if math.isfinite(value) else "" for value in values]
