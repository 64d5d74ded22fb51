"""Public data sets whose MATLAB files leave out their units, or the current."""

import re

import numpy as np
import polars as pl

# The data of Severson et al., Nature Energy 4 (2019), is in minutes, of cells of 1.1 Ah.
_SEVERSON = {"t": "t (min)", "Qc": "Charge capacity (Ah)", "Qd": "Discharge capacity (Ah)"}
_SEVERSON_AH = 1.1
# The units are those in the Oxford Battery Degradation Dataset 1's Readme.txt.
_OXFORD_VARIABLE = re.compile(r"(\bcyc\d+\.(C1|OCV)|\bExampleDC\w*\.)(ch|dc)$")
_OXFORD = {"v": "v (V)", "q": "q (mAh)", "i": "i (mA)", "T": "T (degC)"}


def is_oxford(variable: str, names: list[str]) -> bool:
    return bool(_OXFORD_VARIABLE.search(variable)) and {"t", "v", "q"} <= set(names)


def as_published(variable: str, frame: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """Give the columns their units. Also return notes."""
    if is_oxford(variable, frame.columns):
        return _oxford(frame)
    if {"I", "V", *_SEVERSON} <= set(frame.columns):
        return _severson(frame)
    return frame, []


def _oxford(frame: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    notes = ["This is laid out as the Oxford data set, whose units were used."]
    # The Readme says seconds, but the file has MATLAB's day numbers.
    unit, seconds = ("d", 86_400) if 700_000 < frame["t"][0] < 800_000 else ("s", 1)
    time = pl.col("t")
    frame = frame.with_columns(((time - time.first()) * seconds).round(4))
    if "i" not in frame.columns:
        current = pl.when(time.diff() > 0).then(3600 * pl.col("q").diff() / time.diff())
        frame = frame.with_columns(i=current.fill_nan(None).forward_fill().backward_fill())
        notes.append("The current was not recorded, and was derived from the charge 'q'.")
    names = _OXFORD | {"t": f"t ({unit})"}
    return frame.with_columns(time / seconds).rename(names, strict=False), notes


def _severson(frame: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    current, interval = abs(frame["I"].to_numpy()[1:]), np.diff(frame["t"])
    counted_ah = sum(np.diff(frame[name]).clip(0) for name in ("Qc", "Qd"))
    # The median ignores the pauses of hours that some cycles have.
    rows = (current > 0.1 * np.fmax.reduce(current, initial=0)) & (interval > 0)
    notes = []
    if rows.any():
        ratio = np.nanmedian(60 * (counted_ah / np.where(rows, current * interval, np.nan)))
        if not 0.8 < ratio < 1.4:
            return frame, []
        is_c_rate = ratio > (1 + _SEVERSON_AH) / 2
        frame = frame.with_columns(pl.col("I") * (_SEVERSON_AH if is_c_rate else 1))
        unit = f"a C-rate, of {_SEVERSON_AH} Ah" if is_c_rate else "in A"
        notes = [f"By the counters 'Qc' and 'Qd', 't' is in minutes and 'I' is {unit}."]
    return frame.rename(_SEVERSON | {"I": "I (A)"}), notes
