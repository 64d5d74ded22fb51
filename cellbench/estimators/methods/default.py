"""Recommended. A bank of extended Kalman filters, weighted by likelihood.

It also estimates current offset, resistance and capacity. Odds are natural logarithms.
"""

import math

from cellbench.estimators.blocks import hypothesis
from cellbench.estimators.blocks.circuit import one_c_a
from cellbench.estimators.blocks.hypothesis import (
    absorb,
    agree,
    begin,
    empty_slot,
    follow,
    learn,
    offset_odds,
    take_as_offset,
)
from cellbench.estimators.blocks.model_errors import AGE, COUNT, FAST, OFFSET, Slot, Tuning
from cellbench.estimators.loop import SPARSE_S
from cellbench.estimators.method import (
    SIGMA,
    SOC,
    Method,
    Observation,
    Option,
    Settings,
    Setup,
    State,
)
from cellbench.logs import Floats, labels
from cellbench.models import CellModel
from cellbench.models.compiled import Tables, clip, inlined, soc_gained, soc_under_load

OUTPUTS = (labels.SOC_SIGMA, labels.CURRENT_OFFSET, labels.RESISTANCE_GROWTH, labels.CAPACITY)
OPTIONS = {
    "offset_c": Option("Standard deviation of the current offset, as a C-rate", 0.022, 1e-6, 1),
    "capacity_sigma": Option("Relative standard deviation of the capacity", 0.007, 1e-6, 0.3),
    "resistance_sigma": Option("Relative standard deviation of all resistances", 0.01, 1e-6, 1),
}

SLOT_S = 4.0

# The seats: a grid from empty to full, three likely starts, and three rivals that come later.
GRID = 11
RESTED, FULL, TOLD, LOST, AGED, STILL, SEATS = range(GRID, GRID + 7)
GRID_SIGMA, RESTED_ODDS = 0.055, 1.4
FULL_SIGMA, FULL_ODDS = 0.003, 2.5
TOLD_SIGMA, TOLD_ODDS = 0.02, 3.0
LOST_SIGMA, LOST_ODDS, LOST_EVERY_S = 0.15, -7.5, 300.0
AGED_COUNT_SIGMA, AGED_AGE_SIGMA, AGED_ODDS, AGED_FIRST_S = 0.12, 0.4, -3.0, 100.0
STILL_ODDS, STILL_S, STEADY_C = 1.8, 60.0, 0.01
IDLE_C = 0.05
KNEE_SOC = 0.1  # a model that fails near empty looks just like a lost SoC
HOPEFUL_ODDS, HOPELESS_ODDS = -3.0, -14.0
FIRST_MERGE_S, FORGOTTEN_LOAD_S = 60.0, 300.0
MOST_TRUST_S = 900.0
TRACED_S = 1.0  # samples this close follow a drive's current; sparser ones miss some of its charge

FIELDS = {
    "seats": ((SEATS,), hypothesis.FIELDS),
    **hypothesis.WORK_FIELDS,
    **dict.fromkeys(Slot._fields, ()),
    **dict.fromkeys(("since_lost_s", "until_aged_soc", "still_s", "still_c"), ()),
    **dict.fromkeys(("trust_s", "last_a", "last_change_a"), ()),
    "outputs": (len(OUTPUTS),),
}


def set_up(model: CellModel, settings: Settings) -> Setup:
    return Setup(Tuning(**settings), FIELDS)


def start(
    tables: Tables, tuning: Tuning, state: State, reading: Observation, soc: float, is_told: bool
) -> None:
    _seat_starts(tables, tuning, state, reading, soc if is_told else math.nan)


@inlined
def _seat_starts(
    tables: Tables, tuning: Tuning, state: State, reading: Observation, told_soc: float
) -> None:
    for n in range(SEATS):
        state.seats[n].weight = 0.0
    state.duration_s = state.seen_s = state.gained_soc = state.doubt_soc2 = 0.0
    state.age_s = state.mean_c = state.trust_s = 0.0
    state.since_lost_s = state.until_aged_soc = state.still_s = 0.0
    seats, is_idle = state.seats, abs(reading.current_a) < IDLE_C * one_c_a(tables)
    for n in range(GRID):
        begin(tables, tuning, seats[n], reading, n / (GRID - 1), GRID_SIGMA, True, 0.0)
    begin(tables, tuning, seats[FULL], reading, 1.0, FULL_SIGMA, False, FULL_ODDS)
    if is_idle:
        rested_soc = soc_under_load(tables, reading.voltage_v, 0.0, reading.temperature_index)
        begin(tables, tuning, seats[RESTED], reading, rested_soc, GRID_SIGMA, False, RESTED_ODDS)
    if not math.isnan(told_soc):
        begin(tables, tuning, seats[TOLD], reading, told_soc, TOLD_SIGMA, not is_idle, TOLD_ODDS)


def step(tables: Tables, tuning: Tuning, state: State, reading: Observation, out: Floats) -> None:
    if state.trust_s < 0 and not math.isnan(reading.voltage_v):
        reading = Observation(
            0.0, reading.current_a, reading.voltage_v, reading.temperature_index, True, True, 0.0
        )
        _seat_starts(tables, tuning, state, reading, math.nan)
    seen_s = SLOT_S if reading.is_first else reading.interval_s
    if math.isnan(reading.voltage_v):
        seen_s = 0.0
    if reading.doubt_soc:  # what was seen before a gap says nothing of the SoC after it
        state.seen_s = 0.0
    for n in range(SEATS):
        if state.seats[n].weight:
            if reading.doubt_soc:
                empty_slot(state.seats[n])
            follow(tables, state.seats[n], reading, seen_s)
    state.duration_s += reading.interval_s
    state.seen_s += seen_s
    state.gained_soc += soc_gained(tables, reading.interval_s, reading.current_a)
    state.doubt_soc2 += reading.doubt_soc**2 + _missed_soc(tables, state, reading) ** 2
    if reading.is_first or state.duration_s > 0.99 * SLOT_S:
        _close_slot(tables, state, reading)
    out[SOC] = _mean_soc(state)
    for i in range(len(OUTPUTS)):
        out[SIGMA + i] = state.outputs[i]


@inlined
def _missed_soc(tables: Tables, state: State, reading: Observation) -> float:
    """Return the count's uncertainty where the current changes from sample to sample."""
    change_a = abs(reading.current_a - state.last_a)
    unseen_a = min(change_a, state.last_change_a)
    state.last_a, state.last_change_a = reading.current_a, change_a
    unseen_s = clip(reading.interval_s - TRACED_S, 0.0, SPARSE_S)
    return float(unseen_a * unseen_s * tables.soc_per_coulomb)


@inlined
def _close_slot(tables: Tables, state: State, reading: Observation) -> None:
    state.age_s += state.duration_s
    if state.age_s:
        state.mean_c += (3600 * state.gained_soc - state.mean_c * state.duration_s) / state.age_s
    slot = Slot(
        state.duration_s,
        state.seen_s,
        state.gained_soc,
        state.doubt_soc2,
        state.age_s,
        state.mean_c,
    )
    state.duration_s = state.seen_s = state.gained_soc = state.doubt_soc2 = 0.0
    seats, held_s = state.seats, -slot.seen_s
    for n in range(SEATS):
        if seats[n].weight:
            learn(tables, seats[n], state, slot, reading.temperature_index)
            if not seats[n].is_contradicted:
                held_s = slot.seen_s
    if seats[LOST].circuit[SOC] < KNEE_SOC and _best(state) != LOST:
        seats[LOST].weight = 0.0
    if slot.age_s > FIRST_MERGE_S:
        _merge(state)
    if slot.seen_s and slot.age_s:
        # All start afresh once all have been contradicted for longer than any held.
        state.trust_s = min(state.trust_s + held_s, MOST_TRUST_S)
        _challenge(state, slot)
    _weigh(state)
    _sum_up(tables, state)


@inlined
def _best(state: State) -> int:
    best, seats = -1, state.seats
    for n in range(SEATS):
        if seats[n].weight and (best < 0 or seats[n].log_weight > seats[best].log_weight):
            best = n
    return best


@inlined
def _merge(state: State) -> None:
    """Let each hypothesis take over the weaker ones that have come to agree with it."""
    for n in range(SEATS):
        own = state.seats[n]
        for m in range(SEATS if own.weight else 0):
            other = state.seats[m]
            if m == n or not other.weight or other.log_weight > own.log_weight:
                continue
            is_alike = own.was_loaded == other.was_loaded or state.age_s > FORGOTTEN_LOAD_S
            if is_alike and agree(own, other):
                absorb(own, other, state)


@inlined
def _challenge(state: State, slot: Slot) -> None:
    """Now and then, suppose that the cell is at rest, that SoC was lost, or that it has aged."""
    state.since_lost_s += slot.seen_s
    state.until_aged_soc -= abs(slot.gained_soc)
    current_c = 3600 * slot.gained_soc / slot.duration_s
    if abs(current_c) > IDLE_C or abs(current_c - state.still_c) > STEADY_C:
        state.still_s = 0.0
    was_still = state.still_s > STILL_S
    state.still_s += slot.duration_s
    state.still_c += (current_c - state.still_c) * slot.duration_s / state.still_s
    if state.still_s > max(STILL_S, slot.duration_s) and not was_still:
        odds = STILL_ODDS + offset_odds(state.seats[_best(state)], state.still_c)
        _rival(state, STILL, -abs(odds))
        for n in range(SEATS):  # the rival stands for whichever is less likely
            if state.seats[n].weight and (n != STILL) == (odds > 0):
                take_as_offset(state.seats[n], state, state.still_c)
    elif state.since_lost_s > LOST_EVERY_S:
        state.since_lost_s = 0.0
        _rival(state, LOST, LOST_ODDS).covariance[SOC, SOC] += LOST_SIGMA**2
    elif state.until_aged_soc <= 0 and slot.age_s > AGED_FIRST_S:
        state.until_aged_soc = 1.0
        covariance = _rival(state, AGED, AGED_ODDS).covariance
        covariance[COUNT, COUNT] = max(covariance[COUNT, COUNT], AGED_COUNT_SIGMA**2)
        covariance[AGE, AGE] = max(covariance[AGE, AGE], AGED_AGE_SIGMA**2)


@inlined
def _rival(state: State, seat: int, odds: float) -> State:
    """Seat a copy of the best, at these odds. A rival that is doing well moves out first."""
    seats, best = state.seats, _best(state)
    if seats[seat].weight and seats[seat].log_weight > seats[best].log_weight + HOPEFUL_ODDS:
        weakest = 1 if best == 0 else 0
        for n in range(LOST):
            if n != best and seats[n].weight < seats[weakest].weight:
                weakest = n
        seats[weakest] = seats[seat]
    seats[seat] = seats[best]
    seats[seat].log_weight += odds
    return seats[seat]


@inlined
def _weigh(state: State) -> None:
    lead, total = state.seats[_best(state)].log_weight, 0.0
    for n in range(SEATS):
        own = state.seats[n]
        if own.weight:
            own.log_weight -= lead
            own.weight = math.exp(own.log_weight) if own.log_weight > HOPELESS_ODDS else 0.0
            total += own.weight
    for n in range(SEATS):
        state.seats[n].weight /= total


@inlined
def _mean_soc(state: State) -> float:
    soc = 0.0
    for n in range(SEATS):
        soc += state.seats[n].weight * state.seats[n].circuit[SOC]
    return soc


@inlined
def _sum_up(tables: Tables, state: State) -> None:
    soc, variance, offset_c, growth, count = _mean_soc(state), 0.0, 0.0, 0.0, 0.0
    for n in range(SEATS):
        own = state.seats[n]
        if own.weight:
            variance += own.weight * (own.covariance[SOC, SOC] + (own.circuit[SOC] - soc) ** 2)
            offset_c += own.weight * own.errors[OFFSET]
            growth += own.weight * (own.errors[AGE] + own.errors[FAST])
            count += own.weight * own.errors[COUNT]
    outputs, capacity_ah = state.outputs, one_c_a(tables)
    outputs[0], outputs[1] = math.sqrt(variance), offset_c * capacity_ah
    outputs[2], outputs[3] = growth, capacity_ah / (1 + count)


METHOD = Method(set_up, start, step, OUTPUTS, OPTIONS, widens_sigma=True)
