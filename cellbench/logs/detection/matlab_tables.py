"""MATLAB's vectors as a table, and the cycles or steps of a struct array as one log."""

from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from cellbench.errors import InputError
from cellbench.loghints import Hints
from cellbench.logs.detection.header import find_header
from cellbench.logs.detection.matlab_data_sets import as_published
from cellbench.logs.formats.matlab import Array, Node, Struct
from cellbench.logs.log import held
from cellbench.options import option

_LONGEST_INTERVAL_S = 60.0


class Element(NamedTuple):
    number: int
    node: Node  # may say when it started, and what it did
    frame: pl.DataFrame


def is_scalar(node: Node) -> bool:
    return node is None or isinstance(node, str) or getattr(node, "size", 0) == 1


def column_length(node: Node) -> int:
    """Return 0 for anything but a vector, or a cell array of texts or numbers."""
    if isinstance(node, Array):
        first = node.element(0)
        return node.length if first is not None and is_scalar(first) else 0
    if isinstance(node, np.ndarray) and node.dtype.kind in "fiubmMUT":
        return node.size if node.size > 1 and node.size in node.shape else 0
    return 0


def to_frame(variable: str, columns: dict[str, Node]) -> tuple[pl.DataFrame, list[str]]:
    """Also return notes."""
    return as_published(variable, pl.DataFrame([_series(*each) for each in columns.items()]))


def _series(name: str, node: Node) -> pl.Series:
    if isinstance(node, Array):
        cells = [node.element(n) for n in range(node.length)]
        values = [
            cell.item() if isinstance(cell, np.ndarray) and cell.size == 1 else cell
            for cell in cells
        ]
        plain = [value if isinstance(value, str | int | float) else None for value in values]
        if any(isinstance(value, str) for value in plain):
            return pl.Series(name, [None if value is None else str(value) for value in plain])
        return pl.Series(name, plain, pl.Float64, strict=False)
    vector = np.ravel(np.asarray(node))
    if vector.dtype.kind in "UT":
        return pl.Series(name, vector.tolist(), pl.String)
    if vector.dtype.kind in "mM":
        return pl.Series(name, vector.astype(f"{vector.dtype.kind}8[us]"))
    return pl.Series(name, vector.astype(np.float64))


def join_elements(
    name: str, parts: list[Element], hints: Hints, path: Path
) -> tuple[pl.DataFrame, list[str]]:
    """Where each element's time starts again, its start date places it, or else the one before."""
    remedy = f"Choose one element, as in {option('sheet', f'{name}({parts[0].number})')}."
    headers = {
        names: find_header([list(names)], hints, path)
        for names in {tuple(part.frame.columns) for part in parts}
    }
    found = [
        {role: column.name for role, column in header.roles.items()}
        for header in headers.values()
        if header
    ]
    chosen = {tuple(roles.get(role) for role in ("time", "voltage", "current")) for roles in found}
    header = headers[tuple(parts[0].frame.columns)]
    if len(chosen) > 1 or header is None:
        raise InputError(f"the elements of {name!r} have different columns", remedy, path)
    roles = {role for each in found for role in each}
    frames = [_with_scalars(name, part, roles) for part in parts]
    notes = [f"Joined {len(parts):,} elements of {name!r}. {remedy.replace('Choose', 'Or choose')}"]
    clock = header.roles.get("time")
    if clock is None or not frames[0][clock.name].dtype.is_numeric():
        return pl.concat(frames, how="diagonal_relaxed"), notes
    times = [frame[clock.name].to_numpy() for frame in frames]
    first, last = (np.array([time[end] for time in times]) for end in (0, -1))
    scale = clock.unit.scale if clock.unit else 1.0
    offsets = np.zeros(len(parts))
    if (first[1:] < last[:-1]).any():
        starts = [start for part in parts if (start := _start(part.node))]
        dated = np.zeros(len(parts))
        if len(starts) == len(parts):
            dated = np.array([(start - starts[0]).total_seconds() / scale for start in starts])
        else:
            notes.append("Each element's time starts again; any pause between them is unknown.")
        for n in range(1, len(parts)):
            offsets[n] = max(dated[n], offsets[n - 1] + last[n - 1] - min(first[n], 0))
    pauses = np.append(0, (first + offsets)[1:] - (last + offsets)[:-1])
    intervals = np.array([time[1] - time[0] if len(time) > 1 else np.nan for time in times])
    intervals = held(intervals)
    gaps = pauses > np.maximum(_LONGEST_INTERVAL_S / scale, 2 * intervals)
    if gaps.any():
        notes.append(f"No current was taken to flow in {gaps.sum():,} pauses between elements.")
    current = pl.col(header.roles["current"].name)
    # A row's current stands for the interval before it.
    after_gap = pl.when(pl.int_range(pl.len()) > 0).then(current).otherwise(0.0)
    frames = [
        frame.with_columns(pl.col(clock.name) + offset, after_gap if is_gap else current)
        for frame, offset, is_gap in zip(frames, offsets, gaps, strict=True)
    ]
    return pl.concat(frames, how="diagonal_relaxed"), notes


def _with_scalars(name: str, part: Element, roles: set[str]) -> pl.DataFrame:
    """NASA's "cycles" are each a charge or a discharge, and say which."""
    kind, ambient = _field(part.node, "type"), _field(part.node, "ambient_temperature")
    is_cycle = "cycle" in name.rpartition(".")[2].lower() and not isinstance(kind, str)
    added: dict[str, tuple[str, object]] = {}
    added["cycle" if is_cycle else "step"] = ("Cycle" if is_cycle else "Step", part.number)
    if isinstance(kind, str):
        added["mode"] = "Mode", kind
    if isinstance(ambient, np.ndarray) and ambient.size == 1:
        added["ambient"] = "Ambient temperature", ambient.item()
    return part.frame.with_columns(
        pl.lit(value).alias(label) for role, (label, value) in added.items() if role not in roles
    )


def _field(node: Node, name: str) -> Node:
    return node.field(name) if isinstance(node, Struct) and name in node.names else None


def _start(node: Node) -> datetime | None:
    """Read a date vector: year, month, day, hour, minute and second."""
    vector = _field(node, "time")
    if isinstance(vector, np.ndarray) and vector.size == 6 and vector.dtype.kind in "fiu":
        year, month, day, hour, minute, second = vector.ravel().tolist()
        with suppress(ValueError, OverflowError):
            midnight = datetime(int(year), int(month), int(day))
            if year > 1900:
                return midnight + timedelta(hours=hour, minutes=minute, seconds=second)
    return None
