"""ZKETECH's testers log a current without a sign, and list their steps above the table.

Each `*` line has a step's mode and the charge that it moved, but no time. A step ends where that
charge has flowed, at the row where the voltage turns.
"""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cellbench.loghints import Hints
from cellbench.logs.detection.table import LogTable
from cellbench.logs.log import Floats, Words, held
from cellbench.options import option

_MODE = r"([CD])-[A-Za-z]{2,4}\b"
_TOLERANCE = 0.03
_CLEAR_JUMP_V = 0.01
_CLEAR_DRIFT_V = 0.03
_SETTLED_S = 300.0


def with_listed_modes(
    table: LogTable, time_s: Floats, current_a: Floats, volts: Floats, hints: Hints
) -> LogTable:
    if table.modes is not None or current_a.min() < 0 or not current_a.any():
        return table
    steps = _listed_steps(table.titles)
    if not steps:
        return table
    loaded = np.flatnonzero(current_a)
    moved_ah = (current_a * np.diff(time_s, prepend=time_s[0]) / 3600)[loaded]
    codes = np.zeros(len(time_s), np.int16)
    names = ["Rest", *dict.fromkeys(mode for mode, _ in steps)]
    starts = _starts(steps, moved_ah, np.diff(held(volts)[loaded], prepend=np.nan))
    for (mode, _), start in zip(steps, starts or (), strict=False):
        codes[loaded[start:]] = names.index(mode)
    ways = np.array([{"C": 1.0, "D": -1.0}.get(name[0], 0.0) for name in names])[codes]
    if starts is not None and not _is_contradicted(ways, loaded[starts], time_s, held(volts)):
        return replace(table, modes=Words(names, codes))
    if hints.positive:
        return table
    raise table.error(
        "the current has no sign, and the steps listed above the table do not account for it",
        "Save the log again once the test has ended, or add a column that says charge or "
        f"discharge and name it with {option('columns', {'mode': 'NAME'})}. "
        f"If it flows one way only, say which with {option('positive')}.",
    )


def _is_contradicted(ways: Floats, starts: NDArray[np.intp], time_s: Floats, volts: Floats) -> bool:
    """Tell whether the voltage goes against a mode: as a rest ends, or late in a long step."""
    onsets = np.flatnonzero((ways[:-2] == 0) & (ways[1:-1] != 0) & (ways[2:] == ways[1:-1])) + 1
    # In a pause of a row or two, the voltage may still be that of the step before.
    onsets = onsets[(ways[np.maximum(onsets - np.array([[2], [3]]), 0)] == 0).all(axis=0)]
    drifts_v = abs(volts[onsets - 1] - volts[np.maximum(onsets - 3, 0)])
    if (ways[onsets] * (volts[onsets - 1] - volts[onsets + 1]) > drifts_v + _CLEAR_JUMP_V).any():
        return True
    edges = np.unique([*starts, *np.flatnonzero(np.diff(ways)) + 1, len(ways)])
    first, last = edges[:-1], edges[1:] - 1
    middle = (first + last) // 2
    against_v = ways[first] * (volts[middle] - volts[last])
    # A nickel cell's voltage dips as it becomes full, but stays above where it began.
    is_against = (against_v > _CLEAR_DRIFT_V) & (ways[first] * (volts[first] - volts[last]) > 0)
    return bool((is_against & (time_s[middle] - time_s[first] > _SETTLED_S)).any())


def _listed_steps(titles: list[list[str]]) -> list[tuple[str, float]]:
    """Return the mode and the charge of each step that moved any."""
    steps = []
    for row in titles:
        fields = row if row and row[0].startswith("*") else []
        place = next((n for n, field in enumerate(fields) if re.match(_MODE, field)), None)
        if place is not None:
            amounts = (re.fullmatch(r"(\d+(?:[.,]\d+)?) ?(m?Ah)?", f) for f in fields[place + 1 :])
            amount = next(filter(None, amounts), None)
            size = float(amount[1].replace(",", ".")) if amount else np.nan
            scale = 1e-3 if amount and amount[2] == "mAh" else 1
            steps += [(fields[place].split()[0], size * scale)] if size else []
    text = "\n".join(map(",".join, titles))
    if not steps and "zketech" in text.lower():
        modes = {found[0] for found in re.finditer(rf"\b{_MODE}", text)}
        steps = [(modes.pop(), np.nan)] if len(modes) == 1 else []
    return steps


def _starts(steps: list[tuple[str, float]], moved_ah: Floats, jumps_v: Floats) -> list[int] | None:
    """Return each step's first row among those with a current, or None if the list does not fit."""
    total_ah = np.cumsum(moved_ah)
    listed_ah = np.array([size for _, size in steps])
    if listed_ah.sum() > 100 * total_ah[-1]:
        listed_ah /= 1000
    slack_ah = 2 * moved_ah.max() + 0.002
    starts, before_ah = [0], 0.0
    for (mode, _), (following, _), size_ah in zip(steps, steps[1:], listed_ah, strict=False):
        misses_ah = abs(total_ah - moved_ah - before_ah - size_ah)
        near = np.flatnonzero(misses_ah <= _TOLERANCE * size_ah + slack_ah)
        near = near[near > starts[-1]]
        if not len(near):  # the log may stop before the test did
            is_one_way = len({mode[0] for mode, _ in steps}) == 1
            return starts if is_one_way or total_ah[-1] < before_ah + size_ah + slack_ah else None
        turns_v = jumps_v[near] * (1 if following[0] == "C" else -1)
        is_turn = following[0] != mode[0]
        if is_turn and not turns_v.max() > 0:
            return None
        starts.append(int(near[turns_v.argmax() if is_turn else misses_ah[near].argmin()]))
        before_ah = total_ah[starts[-1] - 1]
    unlisted_ah = total_ah[-1] - before_ah - listed_ah[-1]
    return None if unlisted_ah > _TOLERANCE * listed_ah[-1] + slack_ah else starts
