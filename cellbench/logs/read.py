"""Reading a log: a Battery Data Format file or a run folder."""

import os
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellbench.errors import InputError
from cellbench.logs import labels
from cellbench.logs.jsonfile import check_format, read_json
from cellbench.logs.log import Floats, Log, battery_value
from cellbench.logs.plausibility import check_sign

_SHORTEST_GAP_S = 1.0
MAX_RUN_FILE_BYTES = 50_000_000
_RUN_REMEDY = f"Restore the file, or copy {labels.DATA_FILE} out of the folder and name the copy."


def read_log(
    path: Path | str, series: int | None = None, hints: object = None, progress: object = None
) -> Log:
    """Read a file, perhaps gzipped, or a run folder.

    `series` is for a pack whose log does not tell how many cells it has.
    """
    from cellbench.logs.table import read_table

    source = Path(path)
    file = _data_file(source)
    run = _run_beside(file)
    columns, lines, notes = read_table(file, is_record=run is not None)
    _check_time(columns[labels.TIME], lines, file)
    current_a = _held_where_unknown(columns[labels.CURRENT], lines, file, notes)
    current_a = _none_over_gaps(current_a, columns, lines, notes)
    if (unknown := np.isnan(columns[labels.VOLTAGE])).any():
        notes.append(f"The voltage is unknown in {_rows(unknown, lines)}.")
    temperatures = (columns.get(name) for name in (labels.TEMPERATURE, labels.AMBIENT_TEMPERATURE))
    log = Log(
        source=source,
        time_s=columns[labels.TIME],
        current_a=current_a,
        voltage_v=columns[labels.VOLTAGE],
        temperature_c=next((t for t in temperatures if t is not None and _any_known(t)), None),
        series=_series(columns, run, series, source),
        columns=columns,
        notes=notes,
        run=run,
    )
    try:
        check_sign(log)
    except InputError as doubt:
        # A test checks the sign as it runs, and the record of one that tripped must still open.
        if not (run and run.get("profile")):
            raise
        notes.append(f"{doubt.cause.capitalize()}.")
    return log


def _none_over_gaps(
    current_a: Floats, columns: dict[str, Floats], lines: NDArray[np.int32], notes: list[str]
) -> Floats:
    """A row's current stands for the interval before it, unless the counter skipped that."""
    counter_ah = columns.get(labels.NET_CAPACITY)
    if counter_ah is None or len(current_a) < 2 or not np.ptp(counter_ah) > 0:
        return current_a
    interval_s = np.diff(columns[labels.TIME], prepend=columns[labels.TIME][0])
    is_long = interval_s > max(_SHORTEST_GAP_S, 2 * np.median(interval_s))
    # More than a counter's rounding could hide.
    would_count = np.abs(current_a) * interval_s / 3600 > 1e-3 * np.ptp(counter_ah)
    gaps = is_long & would_count & (np.diff(counter_ah, prepend=np.nan) == 0)
    if gaps.any():
        notes.append(f"The counter shows no charge over the gap before {_rows(gaps, lines)}.")
    return np.where(gaps, 0.0, current_a)


def _data_file(source: Path) -> Path:
    if not os.path.isdir(source):  # noqa: PTH112 - Path's raises on an overlong name
        return source
    for name in (labels.DATA_FILE, f"{labels.DATA_FILE}.gz"):
        if os.path.exists(source / name):  # noqa: PTH110
            return source / name
    raise InputError(
        f"this folder has no {labels.DATA_FILE}", "Name a run's folder or a log file.", source
    )


def _run_beside(file: Path) -> dict[str, Any] | None:
    path = file.parent / labels.RUN_FILE
    if file.name.removesuffix(".gz") != labels.DATA_FILE or not os.path.exists(path):  # noqa: PTH110
        return None
    run: dict[str, Any] = read_json(path, MAX_RUN_FILE_BYTES, _RUN_REMEDY)
    check_format(run, "cellbench-run", 1, _RUN_REMEDY, path)
    return run


def _check_time(time_s: Floats, lines: NDArray[np.int32], file: Path) -> None:
    if (unknown := np.isnan(time_s)).any():
        line = int(lines[unknown.argmax()])
        raise InputError(f"'{labels.TIME}' is empty", "Fill it in, or delete the row.", file, line)
    if (falls := np.diff(time_s) < 0).any():
        row = int(falls.argmax()) + 1
        raise InputError(
            f"time goes back from {time_s[row - 1]:.10g} s to {time_s[row]:.10g} s",
            "Use the time since the test began, not since the step, with one test per file.",
            file,
            int(lines[row]),
        )


def _held_where_unknown(
    current_a: Floats, lines: NDArray[np.int32], file: Path, notes: list[str]
) -> Floats:
    unknown = np.isnan(current_a)
    if unknown.all():
        raise InputError(f"'{labels.CURRENT}' has no values", "Export the log with it.", file)
    if not unknown.any():
        return current_a
    notes.append(f"The current is unknown in {_rows(unknown, lines)}; the one before was used.")
    last_known = np.maximum.accumulate(np.where(unknown, 0, np.arange(len(unknown))))
    return np.nan_to_num(current_a[last_known])


def _rows(which: NDArray[np.bool_], lines: NDArray[np.int32]) -> str:
    return f"{which.sum():,} of {len(which):,} rows, first on line {lines[which.argmax()]}"


def _any_known(values: Floats) -> bool:
    return not np.isnan(values).all()


def _series(
    columns: dict[str, Floats], run: dict[str, Any] | None, given: int | None, source: Path
) -> int:
    if recorded := int(battery_value(run, "series") or 0):
        if given not in (None, recorded):
            raise InputError(
                f"the run had {recorded} in series, not {given}", "Leave out --series.", source
            )
        return recorded
    if given is not None:
        return given
    cells = next(n for n in count() if labels.cell_voltage(n + 1) not in columns)
    if not cells:
        return 1
    sum_v = np.sum([columns[labels.cell_voltage(n + 1)] for n in range(cells)], axis=0)
    excess_v = columns[labels.VOLTAGE] - sum_v
    if _any_known(excess_v) and abs(np.nanmedian(excess_v)) > 0.5 * np.nanmedian(sum_v) / cells:
        raise InputError(
            f"the {cells} cell voltages do not add up to '{labels.VOLTAGE}'",
            "Give the number of cells in series with --series.",
            source,
        )
    return cells
