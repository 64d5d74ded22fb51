"""What a comparison found, and its table."""

import math
import textwrap
from dataclasses import dataclass, field

from cellbench.logs import Floats
from cellbench.reports.accuracy import BAND_SIGMAS, CONVERGED_WITHIN
from cellbench.reports.quantities import duration, number

HEADINGS = ("Estimator", "RMSE", "Largest", "Converged after", "In band", "µs a sample")


@dataclass(frozen=True, kw_only=True, eq=False)
class Score:
    """SoC runs from 0 to 1. A method that failed has a `failure`, and NaN for its figures."""

    name: str
    rmse: float = math.nan
    largest: float = math.nan
    converged_s: float | None = None
    in_band: float = math.nan
    cost_s: float = math.nan
    failure: str | None = None
    soc: Floats | None = field(default=None, repr=False)
    sigma: Floats | None = field(default=None, repr=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison:
    """`scores` has the least RMSE first, and failures last."""

    scores: dict[str, Score]
    notes: dict[str, str]
    time_s: Floats = field(repr=False)
    reference_soc: Floats = field(repr=False)

    def __str__(self) -> str:
        rows = [HEADINGS, *table_rows(self)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:])]).rstrip()
            for name, *figures in rows
        ]
        failures = [f"Failed: {s.failure}" for s in self.scores.values() if s.failure]
        notes = [f"{topic}: {text}" for topic, text in self.notes.items()]
        wrapped = [textwrap.fill(text, 100, subsequent_indent="  ") for text in notes]
        return "\n".join([*table, "", *failures, *wrapped])


def table_rows(comparison: Comparison) -> list[tuple[str, ...]]:
    return [
        (score.name, "failed", "", "", "", "")
        if score.failure
        else (
            score.name,
            number(100 * score.rmse, 2),
            number(100 * score.largest, 2),
            _convergence(score.converged_s),
            number(100 * score.in_band, 0, "%"),
            number(1e6 * score.cost_s, 2),
        )
        for score in comparison.scores.values()
    ]


def _convergence(converged_s: float | None) -> str:
    return "never" if converged_s is None else duration(converged_s)


def key_to_figures(settle_s: float) -> str:
    left_out = f" RMSE, largest and in band leave out the first {duration(settle_s)}."
    return (
        f"Errors are in points of SoC. Converged is staying within {100 * CONVERGED_WITHIN:g} "
        f"points to the end. In band is the time with the reference within {BAND_SIGMAS} sigma."
        f"{left_out if settle_s else ''} Cost is processor time in a replay, compiling apart."
    )
