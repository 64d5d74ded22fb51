"""A comparison as a file: a page with plots, or its table as CSV."""

import math
from itertools import cycle, product
from pathlib import Path

import numpy as np

from cellbench.comparison.results import HEADINGS, Comparison, Score, table_rows
from cellbench.errors import InputError
from cellbench.filekinds import Content, check_name, ending, is_parquet_name
from cellbench.logs import Floats, write_columns
from cellbench.logs.log import Words
from cellbench.reports.accuracy import BAND_SIGMAS, CONVERGED_WITHIN
from cellbench.reports.markup import Html, banner, facts, join, section, table
from cellbench.reports.page import write_page
from cellbench.reports.plots import INK, PALETTE, Axis, PlotLine, axis_key, plot, time_axis

_PAGES = (".html", ".htm")
_WIDEST_POINTS = 10


def check_suffix(path: Path) -> None:
    if path.suffix.lower() in _PAGES:
        return
    if ending(path) not in (".csv", ".tsv") and not is_parquet_name(path):
        remedy = "End its name in .html for a page, or in .csv or .parquet for the table."
        raise InputError("the name does not say what to write", remedy, path)
    check_name(path, Content.TABLE)


def write_comparison(path: Path, comparison: Comparison, title: str) -> None:
    check_suffix(path)
    if path.suffix.lower() in _PAGES:
        write_page(path, title, _sections(comparison))
    else:
        write_columns(path, _columns(comparison))


def _columns(comparison: Comparison) -> dict[str, Floats | Words]:
    scores = list(comparison.scores.values())

    def words(texts: list[str]) -> Words:
        return Words(texts, np.arange(len(texts), dtype=np.int16))

    def numbers(name: str) -> Floats:
        return np.array([getattr(score, name) for score in scores], float)

    return {
        "Estimator": words([score.name for score in scores]),
        "RMSE / 1": numbers("rmse"),
        "Largest Error / 1": numbers("largest"),
        "Converged After / s": numbers("converged_s"),
        "In Band / 1": numbers("in_band"),
        "Cost Per Sample / us": 1e6 * numbers("cost_s"),
        "Failure": words([score.failure or "" for score in scores]),
        "Reference": words([comparison.notes["Reference"]] * len(scores)),
    }


def _sections(comparison: Comparison) -> list[Html]:
    scores, reference = comparison.scores.values(), comparison.reference_soc
    axis = time_axis(comparison.time_s, "log")
    styles = cycle(product(("solid", "dash", "dashdot"), PALETTE))
    drawn = [
        (score, PlotLine(score.name, 100 * score.soc, colour, dash))
        for score, (dash, colour) in zip(scores, styles, strict=False)
        if score.soc is not None
    ]
    socs = [line for _, line in drawn] + [PlotLine("reference", 100 * reference, INK, "dot")]
    errors = [
        PlotLine(s.name, each.values - 100 * reference, each.colour, each.dash) for s, each in drawn
    ]
    singles = [_single(s, line, axis) for (s, _), line in zip(drawn, errors, strict=True)]
    reach = _reach([score for score, _ in drawn])
    beyond = ", ".join(score.name for score, _ in drawn if 100 * score.largest > reach)
    caption = f"A close-up. Off this scale, other than at first: {beyond}." if beyond else ""
    misfits = filter(None, [comparison.notes.get("Warning")])
    return [
        join(banner("warning", "The SoC is in doubt.", text) for text in misfits),
        join(banner("bad", f"{s.name} failed.", s.failure) for s in scores if s.failure),
        section("Results", table(HEADINGS, table_rows(comparison))),
        section("How they were measured", facts(comparison.notes.items())),
        section(
            "All together",
            axis_key(axis),
            plot("State of charge", "%", axis, socs),
            plot(
                "Estimate minus reference",
                "points",
                axis,
                errors,
                caption=caption,
                y_range=(-reach, reach),
            ),
        ),
        section(f"Each one's error, with ±{BAND_SIGMAS} sigma where it gives one", *singles),
    ]


def _single(score: Score, error: PlotLine, axis: Axis) -> Html:
    spread = None if score.sigma is None else 100 * BAND_SIGMAS * score.sigma
    reach = 125 * max(CONVERGED_WITHIN, score.largest)
    line = PlotLine(error.name, error.values, error.colour, spread=spread)
    return plot(error.name, "points", axis, [line], y_range=(-reach, reach), low=True)


def _reach(scores: list[Score]) -> float:
    """One that is far off must not flatten the others."""
    largest = [100 * score.largest for score in scores if math.isfinite(score.largest)]
    near = [points for points in largest if points <= _WIDEST_POINTS] or largest
    return 1.25 * max([*near, 100 * CONVERGED_WITHIN])
