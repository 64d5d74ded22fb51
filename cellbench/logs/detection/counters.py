"""Running totals of charge or energy from a cycler's counters.

Makers count with a sign, without one, or in and out apart, and start again at steps or cycles.
Each way is tried, and the one that follows the current is taken.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cellbench.logs.detection.column_names import BDF
from cellbench.logs.detection.table import LogTable
from cellbench.logs.detection.units import split_name
from cellbench.logs.log import Flags, Floats, held
from cellbench.options import option

_AGREEMENT = (0.7, 1.4)  # wide, since a row's current may be one sample of many
_SHORT_INTERVAL_S = 60.0


class Counter(NamedTuple):
    net: Floats
    totals: list[Floats]  # in and out, which never fall; none where only a net was counted


def read_counter(
    table: LogTable, role: str, rate: Floats, time_s: Floats, starts: Flags | None
) -> Counter | None:
    """`role` is charge or energy, and `rate` the current or the power."""
    single, pair = _counter(table, role), _pair(table, role)
    if single is None and pair is None:
        return None
    interval_s = np.ediff1d(time_s, to_begin=0.0)
    expected = np.where(np.isnan(rate), 0, rate)
    by_row_before = np.roll(expected, 1)
    for moved in (expected, by_row_before):
        moved *= interval_s
        moved /= 3600
    reach = np.maximum(abs(expected), abs(by_row_before))
    seen = _is_no_gap(interval_s)
    if single is not None and _is_declared_net(table, role):
        name = table.header.roles[role].name
        options = [(s, _increments(s * single, expected, reach, starts)) for s in (1, -1)]
        sign, counted = min(options, key=lambda option: abs(option[1] - expected)[seen].sum())
        if not _contradicts(counted, expected, by_row_before):
            if sign < 0:
                _note_turned(table, f"{name!r} runs against the current")
            is_as_read = sign == 1 and np.array_equal(counted[1:], np.diff(single))
            net = (
                table.numbers[table.header.roles[role].position]
                if is_as_read
                else np.cumsum(counted)
            )
            return Counter(net, _declared_totals(pair, counted, expected, starts))
        table.notes.append(f"{name!r} does not follow the current, and was not taken as it stands.")
    readings = list(_readings(single, pair, expected, reach, starts))
    if _lacks_unit(table, role):
        readings += [counted / 1000 for counted in readings]
    # The simpler ways come first, and win unless another is clearly closer.
    errors = [
        1.1**n * abs(counted - expected).sum(where=seen) for n, counted in enumerate(readings)
    ]
    rows = slice(None) if seen.all() else seen
    for n in np.argsort(errors, kind="stable"):
        if _follows(counted := readings[n], expected, by_row_before, rows):
            return Counter(np.cumsum(counted), _totals(pair, counted, expected, starts))
    if pair is not None:
        counted = np.subtract(*_rises_of(pair[::-1], expected, starts))
        if _follows(counted, expected, by_row_before, rows):
            _note_turned(table, f"The {role} counters for in and out are swapped")
            return Counter(np.cumsum(counted), _totals(pair[::-1], counted, expected, starts))
    has_counted = any(np.ptp(c) for c in (single, *(pair or ())) if c is not None)
    if role == "charge" and expected.any() and has_counted:
        table.notes.append(
            "The charge counter disagrees with the current and the time, and was not used. "
            f"If one of their units is wrong, give {option('units', {'ROLE': 'UNIT'})}."
        )
    return None


def _note_turned(table: LogTable, fault: str) -> None:
    table.notes.append(f"{fault}; the current's sign was followed.")


def _totals(
    pair: list[Floats] | None, counted: Floats, expected: Floats, starts: Flags | None
) -> list[Floats]:
    """Two counters also hold what flowed both ways between two rows."""
    if pair is not None:
        rises = _rises_of(pair, expected, starts)
        if np.allclose(rises[0] - rises[1], counted, rtol=1e-6, atol=1e-12):
            return [np.cumsum(each) for each in rises]
    return [np.cumsum(np.maximum(way * counted, 0)) + 0.0 for way in (1, -1)]


def _declared_totals(
    pair: list[Floats] | None, counted: Floats, expected: Floats, starts: Flags | None
) -> list[Floats]:
    """Beside a net that is believed, keep the two counters that add up to it."""
    for each in (pair, pair[::-1]) if pair is not None else ():
        rises = _rises_of(each, expected, starts)
        if abs(rises[0] - rises[1] - counted).sum() <= 0.1 * abs(counted).sum():
            never_falls = all((np.diff(counter) >= 0).all() for counter in each)
            return each if never_falls else [np.cumsum(rise) for rise in rises]
    return [] if pair is None else _totals(None, counted, expected, starts)


def _contradicts(counted: Floats, expected: Floats, by_row_before: Floats) -> bool:
    """Only a steady current can refute a declared net: it may have changed between other rows."""
    is_steady = abs(expected - by_row_before) < 0.02 * abs(expected)
    for way in (1, -1):
        rows = is_steady & (way * expected > 0)
        flowed = abs(expected[rows]).sum()
        if rows.sum() >= 5 and flowed > 0.1 * abs(expected).sum():
            ratio = counted[rows].sum() / expected[rows].sum()
            if ratio < -0.5 or ratio > 30 or abs(counted).sum() < flowed / 30:
                return True
    return False


def counted_ratio(table: LogTable, time: Floats, current: Floats) -> float | None:
    """Return what the counter counted, over what these would give as seconds and amperes."""
    single, pair = _counter(table, "charge"), _pair(table, "charge")
    counters = pair or ([] if single is None else [single])
    if not counters or _lacks_unit(table, "charge"):
        return None
    interval = np.diff(time)
    usable = (interval > 0) & (current[1:] != 0) & np.isfinite(current[1:])
    for counter in counters:
        usable &= abs(counter[1:]) >= 0.5 * abs(counter[:-1])
    if usable.sum() < 2:
        return None
    usable &= interval <= 100 * np.median(interval[usable])
    counted = sum(abs(np.diff(counter))[usable].sum() for counter in counters)
    return float(3600 * counted / (abs(current[1:]) * interval)[usable].sum())


def counted_directions(table: LogTable) -> Floats | None:
    """Return 1 where only charge in was counted, -1 where only charge out, and else 0."""
    if (pair := _pair(table, "charge")) is None:
        # A load has one counter. It tells the direction if it counts whenever a current flows.
        out = _counter(table, "charge_out")
        flows = np.nan_to_num(table.numbers[table.header.roles["current"].position])[1:] != 0
        if out is None or (np.diff(out) > 0)[flows].sum() < 0.95 * flows.sum():
            return None
        pair = [np.zeros(len(out)), out]
    rises_in, rises_out = (np.diff(counter, prepend=counter[0]) > 0 for counter in pair)
    if table.header.maker is BDF and (rises_in & rises_out).any():
        return None  # the current turns round between rows, so a row's own may go either way
    directions: Floats = rises_in.astype(np.float64) - rises_out
    return directions


def _counter(table: LogTable, role: str) -> Floats | None:
    if (values := table.values(role)) is None:
        return None
    unit = table.header.roles[role].unit
    return held(values) * unit.scale if unit and unit.scale != 1 else held(values)


def _pair(table: LogTable, role: str) -> list[Floats] | None:
    pair = [_counter(table, f"{role}_{way}") for way in ("in", "out")]
    found = [abs(counter) for counter in pair if counter is not None]
    return found if len(found) == 2 else None


def _lacks_unit(table: LogTable, role: str) -> bool:
    roles = table.header.roles
    return not roles.get(f"{role}_in", roles.get(role, roles["current"])).unit


def _is_declared_net(table: LogTable, role: str) -> bool:
    """Such a counter may be more exact than sparse rows of current can confirm."""
    name = split_name(table.header.roles[role].name)
    return table.header.maker is BDF and name.key.startswith("net")


def _is_no_gap(interval_s: Floats) -> Flags:
    is_short: Flags = interval_s <= _SHORT_INTERVAL_S
    return is_short if is_short.all() else is_short | (interval_s <= 3 * np.median(interval_s))


def _readings(
    single: Floats | None,
    pair: list[Floats] | None,
    expected: Floats,
    reach: Floats,
    starts: Flags | None,
) -> Iterator[Floats]:
    if pair is not None:
        yield np.subtract(*_rises_of(pair, expected, starts))
    if single is None:
        return
    # Rows are counted, and not charge, so that resets weigh little.
    moves = single[1:] > single[:-1], single[1:] < single[:-1]
    ways = expected[1:] > 0, expected[1:] < 0
    (up_in, up_out), (down_in, down_out) = ([np.count_nonzero(m & w) for w in ways] for m in moves)
    may_be_unsigned = single.min() >= 0 and expected.any()
    rises_both_ways = min(up_in, up_out) > 10 * (down_in + down_out + 10)
    if not (may_be_unsigned and rises_both_ways):
        is_turned = up_out + down_in > up_in + down_out
        yield _increments(-single if is_turned else single, expected, reach, starts)
    if may_be_unsigned:
        counted = _rises(single, abs(expected), starts)
        is_out = expected < 0
        if (late := (expected == 0) & (counted != 0)).any():  # counted after the current stopped
            flowing = np.flatnonzero(expected)
            before = np.maximum(np.searchsorted(flowing, np.flatnonzero(late)) - 1, 0)
            is_out[late] = is_out[flowing[before]]
        yield np.negative(counted, out=counted, where=is_out)


def _rises_of(pair: list[Floats], expected: Floats, starts: Flags | None) -> list[Floats]:
    ways = zip(pair, (1, -1), strict=True)
    return [_rises(counter, np.maximum(way * expected, 0), starts) for counter, way in ways]


def _rises(counter: Floats, expected: Floats, starts: Flags | None) -> Floats:
    """The increments of a counter that only a reset can lower."""
    steps = np.ediff1d(counter, to_begin=0.0)
    falls = np.flatnonzero(steps < 0)
    resets = falls[steps[falls] < -0.01 * counter[falls]]
    if starts is not None and len(resets):
        rows = np.flatnonzero(starts)
        is_reset = abs(counter[rows] - expected[rows]) < 0.5 * abs(steps[rows] - expected[rows])
        resets = np.append(resets, rows[is_reset])
    steps[falls] = 0
    steps[resets] = counter[resets]
    return steps


def _increments(counter: Floats, expected: Floats, reach: Floats, starts: Flags | None) -> Floats:
    """The increments of a signed counter. After a reset it holds one interval's worth at most."""
    steps = np.ediff1d(counter, to_begin=0.0)
    rows = np.flatnonzero(abs(counter[1:]) <= 1.5 * reach[1:] + 1e-3 * abs(steps[1:])) + 1
    rows = rows[abs(counter[rows] - expected[rows]) < 0.5 * abs(steps[rows] - expected[rows])]
    # One that merely passes through zero moves no further than the current explains.
    explained = np.maximum(2 * reach[rows], 0.02 * np.ptp(counter))
    is_clear = abs(steps[rows] - expected[rows]) > explained
    if is_clear.any():
        is_likely = starts[rows] if starts is not None else abs(steps[rows]) > 2 * reach[rows]
        resets = rows[is_clear | is_likely]
        steps[resets] = counter[resets]
    return steps


def _follows(counted: Floats, expected: Floats, by_row_before: Floats, seen: Flags | slice) -> bool:
    """Both directions must agree, so that a count of discharge alone does not pass."""
    counted, expected, by_row_before = counted[seen], expected[seen], by_row_before[seen]
    total = abs(expected).sum()
    # A coarse counter may be one digit out.
    digit = abs(counted[counted != 0]).min(initial=np.inf) if _is_coarse(counted, expected) else 0
    agreements = []
    for way in (1, -1):
        rows = expected > 0 if way > 0 else expected < 0
        # The current may have changed at any time between two rows.
        ends = way * expected[rows], way * by_row_before[rows]
        if ends[0].sum() > 0.02 * total:
            least = max(np.minimum(*ends).sum(), 0.25 * ends[0].sum())
            low, high = _AGREEMENT[0] * least, _AGREEMENT[1] * np.maximum(*ends).sum()
            agreements.append(low - digit < way * counted[rows].sum() < high + digit)
    return bool(agreements) and all(agreements)


def _is_coarse(counted: Floats, expected: Floats) -> bool:
    return bool(0 < np.count_nonzero(counted) < 0.5 * np.count_nonzero(expected))
