"""Reading a log: a cycler's export, any other table, or a run folder."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from cellbench.errors import InputError
from cellbench.loghints import Hints
from cellbench.logs import labels
from cellbench.logs.facts import current_notes, run_facts, take_facts
from cellbench.logs.log import Floats, Log, battery_value
from cellbench.options import option
from cellbench.runfolder.names import DATA_FILE, holds_run
from cellbench.runfolder.reader import gap_middles_s, read_run_file

_RUN_REMEDY = f"Restore the file, or copy {DATA_FILE} out of the folder and name the copy."


def read_log(
    path: Path | str,
    series: int | None = None,
    hints: Hints | None = None,
    progress: Callable[[float], None] = lambda _: None,
    stated: Mapping[str, float] | None = None,
) -> Log:
    """Read a file or a run folder.

    `series` is for a pack whose log does not tell how many cells it has. `progress` hears what
    share of a text file has been read. `stated` facts of the battery overrule the log's own.
    """
    from cellbench.logs.detection.header import check_hints
    from cellbench.logs.detection.interpret import interpret
    from cellbench.logs.detection.table import read_table
    from cellbench.logs.detection.table_search import find_parts
    from cellbench.logs.detection.temperature_sheets import with_sheet_temperatures
    from cellbench.logs.formats.delimited import TextFile

    hints = hints or Hints()
    check_hints(hints)
    source = Path(path)
    file = _data_file(source)
    is_record = file.name.removesuffix(".gz") == DATA_FILE and holds_run(file.parent)
    run = read_run_file(file.parent, _RUN_REMEDY) if is_record else None
    notes: list[str] = []
    parts = find_parts(TextFile(file, run is not None, notes, progress), hints)
    table = read_table(parts, hints, file, notes)
    table = with_sheet_temperatures(table, parts[0].sheet.name, parts[0].beside, hints)
    log = interpret(table, hints, run)
    ends = np.unique(np.searchsorted(log.time_s, gap_middles_s(file.parent) if is_record else []))
    gap_rows = tuple(row for row in ends.tolist() if 0 < row < len(log.time_s))
    facts = take_facts(log.columns, log.notes) | (run_facts(run, file.parent) if run else {})
    if "capacity_ah" in facts:  # a run, or a copy of one
        log.notes.extend(current_notes(log, facts["capacity_ah"]))
    stated = {**(stated or {}), **({"series": series} if series else {})}
    _check_series(run, stated.get("series"), series, source)
    for key, unit in (("series", "in series"), ("capacity_ah", "Ah")):
        if key in stated and facts.get(key, stated[key]) != stated[key]:
            log.notes.append(f"It was recorded as {facts[key]:g} {unit}; {stated[key]:g} is used.")
    facts |= stated
    series = int(facts.get("series", 0)) or _counted_series(log.columns, source)
    return replace(log, source=source, series=series, gap_rows=gap_rows, facts=facts)


def _data_file(source: Path) -> Path:
    if not os.path.isdir(source):  # noqa: PTH112 - Path's raises on an overlong name
        return source
    for name in (DATA_FILE, f"{DATA_FILE}.gz"):
        if os.path.exists(source / name):  # noqa: PTH110
            return source / name
    raise InputError(
        f"this folder has no {DATA_FILE}", "Name a run's folder or a log file.", source
    )


def _any_known(values: Floats) -> bool:
    return not np.isnan(values).all()


def _check_series(
    run: dict[str, Any] | None, stated: float | None, given: int | None, source: Path
) -> None:
    recorded = battery_value(run, "series")
    if recorded and stated not in (None, recorded):
        remedy = f"Leave out {option('series', given) if given else option('bench')}."
        raise InputError(f"the run had {recorded:g} in series, not {stated:g}", remedy, source)


def _counted_series(columns: dict[str, Floats], source: Path) -> int:
    cells = next(n for n in count() if labels.cell_voltage(n + 1) not in columns)
    if not cells:
        return 1
    sum_v = np.sum([columns[labels.cell_voltage(n + 1)] for n in range(cells)], axis=0)
    excess_v = columns[labels.VOLTAGE] - sum_v
    if _any_known(excess_v) and abs(np.nanmedian(excess_v)) > 0.5 * np.nanmedian(sum_v) / cells:
        raise InputError(
            f"the {cells} cell voltages do not add up to '{labels.VOLTAGE}'",
            f"Give the number of cells in series with {option('series')}.",
            source,
        )
    return cells
