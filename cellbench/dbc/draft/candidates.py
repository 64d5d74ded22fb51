"""Rank a DBC's signals by how likely they are to be each of a battery's readings.

The evidence is a signal's unit, the words in its name, its range, and the company that it keeps.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from cantools.database import Message, Signal

from cellbench.dbc.codec.bits import BitField
from cellbench.dbc.mapping.conversion import AMPERES, CELSIUS, FRACTION, VOLTS, Quantity, known_unit
from cellbench.dbc.mapping.selection import MAX_FRAME_BYTES, natural, numbers_in

# Each is matched at the start of a word.
_BATTERY = r"batt?\b|batter|pack|bms|hv ?bat|hvb|string|accu"
_CELL = r"cell|brick|block|mono"
_LOWEST, _HIGHEST = r"min(imum)?\b|low(est)?\b", r"max(imum)?\b|high(est)?\b"
_SETTING = r"lim|target|req|set\b|setp|command|cmd|thresh|allow|avail"
_CHARGE, _DISCHARGE = r"charge\b|ccl|regen", r"discharge|dcl"
_DERIVED = r"debug|raw|index|idx|num\b|nr\b|model|est\b"
_NOT_PRESENT = r"hist|log\b|change|delta|diff|drop|integr|cumul|predict|config"
_ELSEWHERE = (
    r"charger|obc|evse|dc ?dc|inv(erter)?\b|motor|drive|ac\b|aux|lv\b|12\b|supply|input|output"
    r"|iso|insul|heat|fan|pump|cool|ambient|cabin|pcb|die\b|board|link"
)
# In this order: the "chg" of "DChg" must not be left to pass for a charge.
_SPELLINGS = {
    "lim": r"lmt",
    "discharge": r"d(?:is|s|e)? ?ch(?:a?r?g(?:e|ing|n)?|a?\b)|dsg|dis\b|entlade?",
    "charger": r"chr?gr\b",
    "charge": r"chr?gn?(?!r)|cha?\b(?=.*\blim)|(?<=max )cha?\b|charging|lade",
}
_AUXILIARY_V = 36.0  # the most that a sensor on a 12 V or 24 V battery measures
_LEAST_FAMILY = 3
_LEAST_SCORE = 3.0


class Found(NamedTuple):
    """One signal, with the evidence that it offers."""

    message: Message
    signal: Signal
    words: str
    context: str  # the words of its message's name and senders
    lowest: float  # what its bits can hold, as the DBC decodes them
    highest: float

    def says(self, pattern: str) -> bool:
        return _has(pattern, self.words)

    def full_scale(self, quantity: Quantity) -> float:
        unit = known_unit(self.signal.unit, quantity)
        return self.highest * float(unit.gain) if unit else self.highest

    @property
    def most_v(self) -> float:
        """By the DBC's range, if it gives one: a signal's bits often hold far more."""
        declared = self.signal.maximum or 0
        return self._replace(
            highest=declared if 0 < declared < self.highest else self.highest
        ).full_scale(VOLTS)


Family = list[Found]  # numbered signals that differ in nothing else, or one signal alone


def rank(messages: Iterable[Message]) -> dict[str, list[Family]]:
    """Return the candidates, best first, for each key of `bms.signals`."""
    everything = [found for message in messages for found in _signals_of(message)]
    numbers = [found for found in everything if found.signal.length >= 6]
    with_current = {f.message for f in numbers if _current(f) >= _LEAST_SCORE}
    voltages = _best(_singly(numbers), lambda f: _voltage(f) + 1.5 * (f.message in with_current))
    pack = voltages[0][0] if voltages else None

    auxiliary = _of_another_battery(numbers, pack)
    voltages = [family for family in voltages if family[0].message not in auxiliary]

    def best(families: list[Family], score: Callable[[Found], float]) -> list[Family]:
        families = [family for family in families if family[0].message not in auxiliary]
        return _best(families, lambda found: score(found) + _kinship(found, pack))

    singles, families = _singly(numbers), _families(numbers)
    numbered = {found.signal for family in families for found in family}
    unnumbered = [family for family in singles if family[0].signal not in numbered]
    states = _singly([found for found in everything if found.signal.length <= 8])
    return {
        "voltage": voltages,
        "current": best(singles, _current),
        "soc": best(singles, _soc),
        "cell_voltages": best(families, _cell),
        "min_cell_voltage": best(singles, lambda f: _cell(f) if f.says(_LOWEST) else -99),
        "max_cell_voltage": best(singles, lambda f: _cell(f) if f.says(_HIGHEST) else -99),
        "temperatures": best(
            families + unnumbered, lambda f: _temperature(f, f.signal in numbered)
        ),
        "min_temperature": best(singles, lambda f: _temperature(f) if f.says(_LOWEST) else -99),
        "max_temperature": best(singles, lambda f: _temperature(f) if f.says(_HIGHEST) else -99),
        "charge_limit": best(singles, lambda f: _limit(f, _CHARGE, _DISCHARGE)),
        "discharge_limit": best(singles, lambda f: _limit(f, _DISCHARGE, _CHARGE)),
        "contactor": best(states, _contactor),
        "faults": best(_by_message([f for (f,) in states if _is_fault(f)]), _fault),
    }


def _signals_of(message: Message) -> Iterable[Found]:
    if not 0 < message.length <= MAX_FRAME_BYTES:
        return
    context = _words(" ".join([message.name, *message.senders]))
    for signal in message.signals:
        try:
            field = BitField(signal, message.length)
        except ValueError:
            continue
        if not signal.is_multiplexer:
            ends = sorted(
                end * signal.scale + signal.offset for end in (field.lowest, field.highest)
            )
            yield Found(message, signal, _words(signal.name), context, *ends)


def _words(name: str) -> str:
    name = re.sub("(?i)soc", " soc ", name[:200])
    name = re.sub("(?<=[A-Z])(?=DCh[a-z])", " ", name)
    words = " ".join(re.findall("[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+", name)).lower()
    for word, spellings in _SPELLINGS.items():
        words = re.sub(rf"\b(?:{spellings})", f"{word} ", words)
    return " ".join(words.split())


def _has(pattern: str, words: str) -> bool:
    return re.search(rf"\b(?:{pattern})", words) is not None


def _singly(signals: list[Found]) -> list[Family]:
    return [[found] for found in signals]


def _by_message(signals: list[Found]) -> list[Family]:
    groups: dict[Message, Family] = defaultdict(list)
    for found in signals:
        groups[found.message].append(found)
    return list(groups.values())


def _families(signals: list[Found]) -> list[Family]:
    def stem(name: str) -> str:
        return re.sub("[^a-z]", "", name.lower())

    groups: dict[tuple[str, str], Family] = defaultdict(list)
    for found in signals:
        if numbers_in(found.signal.name):
            groups[stem(found.message.name), stem(found.signal.name)].append(found)
    return [family for family in groups.values() if len(family) >= _LEAST_FAMILY]


def _best(families: list[Family], score: Callable[[Found], float]) -> list[Family]:
    scored = [(score(family[0]), family) for family in families]
    scored.sort(key=lambda pair: (-pair[0], -len(pair[1]), natural(pair[1][0].signal.name)))
    return [family for points, family in scored if points >= _LEAST_SCORE]


def _of_another_battery(numbers: list[Found], pack: Found | None) -> set[Message]:
    """Beside a traction battery, another node may report a 12 V one, with its current and SoC."""
    if pack is None or pack.most_v <= _AUXILIARY_V:
        return set()
    return {
        found.message
        for found in numbers
        if known_unit(found.signal.unit, VOLTS)
        and 12 < found.most_v <= _AUXILIARY_V
        and found.says(_BATTERY)
        and found.message is not pack.message
        and not _has(f"bms|{_CELL}|module", f"{found.words} {found.context}")
        and not set(found.message.senders) & set(pack.message.senders)
    }


def _kinship(found: Found, pack: Found | None) -> float:
    """A BMS's readings come from the node that sends the pack voltage."""
    if pack is None:
        return 0
    ours, theirs = found.message, pack.message
    return (
        1.0 * (ours is theirs)
        + (
            1.0
            if set(ours.senders) & set(theirs.senders)
            else -2.0 * bool(ours.senders and theirs.senders)
        )
        + 0.5 * (found.context.split()[:1] == pack.context.split()[:1])
        + 0.5 * (abs(ours.frame_id - theirs.frame_id) <= 0x40)
    )


def _measures(found: Found, quantity: Quantity, name: str) -> float:
    """Score what every reading has in common. A unit of another quantity rules a signal out."""
    if known_unit(found.signal.unit, quantity):
        points = 3 + 0.5 * found.says(name)
    elif found.says(name) and not found.signal.unit:
        points = 1
    else:
        return -99
    return (
        points
        + 2 * found.says(_BATTERY)
        + 1 * _has(_BATTERY, found.context)
        - 3 * found.says(rf"{_ELSEWHERE}|bus\b")
        - 2 * _has(_ELSEWHERE, found.context)
        - 2 * found.says(_DERIVED)
        - 6 * _has(_NOT_PRESENT, f"{found.words} {found.context}")
        - 1 * _has(_DERIVED, found.context)
        - 0.5 * bool(found.signal.multiplexer_ids)
    )


def _is_setting(found: Found) -> bool:
    return found.says(_SETTING) or _has("lim", found.context)


def _whole_pack(found: Found) -> float:
    is_part = found.says(f"{_CELL}|{_LOWEST}|{_HIGHEST}|module|charge|discharge")
    return 1 * found.says("total") - 4 * is_part - 5 * _is_setting(found)


def _voltage(found: Found) -> float:
    size = -3 * (found.full_scale(VOLTS) < 20) or -2 * (found.most_v <= _AUXILIARY_V)
    return _measures(found, VOLTS, "volt") + _whole_pack(found) + size


def _current(found: Found) -> float:
    return _measures(found, AMPERES, "curr|amp") + _whole_pack(found) + 1 * (found.lowest < 0)


def _soc(found: Found) -> float:
    if not found.says(r"soc\b|state of charge"):
        return -99
    points = max(
        _measures(found, FRACTION, "soc|state"), 2 if "%" in str(found.signal.unit) else -9
    )
    is_fine = abs(found.signal.scale) < 1
    return (
        points
        + 2
        + 0.25 * is_fine
        - 0.5 * found.says(f"{_LOWEST}|{_HIGHEST}")
        - 5 * _is_setting(found)
    )


def _cell(found: Found) -> float:
    is_cell = found.says(_CELL) or _has(_CELL, found.context)
    points = _measures(found, VOLTS, "volt") - 5 * _is_setting(found) - 4 * found.says("temp|therm")
    return points + (1 if is_cell else -99) - 5 * (found.full_scale(VOLTS) < 3)


def _temperature(found: Found, is_family: bool = False) -> float:
    points = _measures(found, CELSIUS, "temp|therm") - 5 * _is_setting(found)
    return points + 2 * (found.says(_CELL) or _has(_CELL, found.context)) + is_family - 0.5


def _limit(found: Found, direction: str, opposite: str) -> float:
    if not found.says(direction) or found.says(opposite):
        return -99
    if not found.says(f"lim|ccl|dcl|allow|avail|{_HIGHEST}"):
        return -99
    return _measures(found, AMPERES, "curr|amp|ccl|dcl") - 1


def _fault(found: Found) -> float:
    about_battery = found.says(f"{_BATTERY}|{_CELL}") or _has(_BATTERY, found.context)
    return 2 + 2 * about_battery - 3 * _has(_ELSEWHERE, found.context)


def _is_fault(found: Found) -> bool:
    return found.signal.length == 1 and found.says("fault|err|alarm|fail|malfunc")


def _contactor(found: Found) -> float:
    if not found.says("contactor|relay") or found.says(
        f"fault|err|weld|temp|{_SETTING}|{_DERIVED}"
    ):
        return -99
    return _fault(found) + found.says("stat|closed|main")
