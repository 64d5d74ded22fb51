"""Reads the text of one step. Nothing here knows a bench, so values keep their units."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

from cellbench.errors import suggest
from cellbench.profiles.language.conditions import Condition, read_condition
from cellbench.profiles.language.quantities import (
    CHARGES,
    CURRENTS,
    SLOPES,
    VOLTAGES,
    WHOLE_TEST,
    Quantity,
    at_reference,
    read_quantity,
    read_reference,
    read_time_s,
)
from cellbench.profiles.language.tokens import NUMBER, Words

AMOUNTS = (*CHARGES, "Wh", "s")

_VERBS = ("Charge", "Discharge", "Hold", "Rest", "Follow", "Soak", "Ask")
_CLAUSES = ("for", "until", "limited", "within", "unless", "(", "as")
_SIGNS = {">": 1, ">=": 1, "above": 1, "<": -1, "<=": -1, "below": -1}
_ANY_END = (*VOLTAGES, *CURRENTS, *AMOUNTS, "SoC", "degC", *SLOPES)
# Words that may say what an end condition is about, with their units and an example.
_SUBJECTS = {
    "voltage": (VOLTAGES, "4.2 V"),
    "cell": (VOLTAGES, "4.2 V"),
    "current": (CURRENTS, "C/20"),
    "SoC": (("%", "SoC"), "90%"),
    "temperature": (("degC",), "45 degC"),
    "dV/dt": (SLOPES, "1 mV/min"),
}
_CYCLE = re.compile(
    r"""follow (?:"([^"]+)"|'([^']+)'|(.+?))(?=\.?$|,? (?:(?:at|for|or|until|as)\b|\())""", re.I
)
_ASK = re.compile(r"""ask (?:"(.*\S.*)"|'(.*\S.*)'|“(.*\S.*)”)\.?""", re.I)
_HOW_TO_ASK = """Write, for example, 'Ask "Close the door"', with nothing after the quotes."""


class End(NamedTuple):
    """`sign` is 1 after '>', -1 after '<', and otherwise 0."""

    at: Quantity
    sign: int


@dataclass(frozen=True)
class Instruction:
    """A soak's `level` is its temperature. A cycle has none if its table gives the scale."""

    verb: str
    level: Quantity | None = None
    up_to: bool = False
    cycle: str | None = None
    limit: Quantity | None = None
    duration_s: float | None = None
    ends: tuple[End, ...] = ()
    period_s: float | None = None
    band_c: float | None = None
    name: str | None = None
    prompt: str | None = None
    unless_cold: bool = False


def parse_step(text: str) -> Instruction:
    """Raise an InputError, without file or line, unless `text` is a step."""
    words = Words(text)
    step = _action(words)
    seen: set[str] = set()
    while words.left():
        words.take("or")
        if NUMBER.fullmatch(words.peek()) or words.peek().lower() in ("to", "till"):
            words.unexpected("Write 'for' before a time, and 'until' before other end conditions.")
        clause = words.expect(*_CLAUSES)
        if clause in seen and clause != "until":
            words.refuse(f"'{clause}' is given twice", "Remove one.")
        seen.add(clause)
        step = _with_clause(step, clause, words)
    return step


def parse_block_ends(text: str) -> tuple[tuple[End, ...], tuple[Condition, ...]]:
    words = Words(text)
    ends, conditions = [], []
    while True:
        words.take("until")
        if at_reference(words) and words.peek(1).lower() not in ("", "or"):
            conditions.append(read_condition(words))
        else:
            ends.append(_end(words))
        if not words.left():
            return tuple(ends), tuple(conditions)
        words.expect("or")


def parse_period_s(text: str) -> float:
    words = Words(text)
    period_s = read_time_s(words)
    words.expect_end()
    return period_s


def parse_name(text: str) -> str:
    words = Words(text)
    name = _name(words)
    words.expect_end()
    return name


def _action(words: Words) -> Instruction:
    if words.peek().lower() in ("set", "chamber", "heat", "cool"):
        words.unexpected("To set the chamber, write 'Soak at 10 degC for 2 hours'.")
    if re.match(r"prompt|(wait|pause)\b.*\b(operator|user)\b", words.text, re.I):
        words.unexpected(_HOW_TO_ASK)
    verb = words.expect(*_VERBS).lower()
    if verb == "ask":
        return _ask(words)
    if verb == "rest":
        return Instruction(verb)
    if verb == "follow":
        return _follow(words)
    words.expect("at")
    if verb == "soak":
        return Instruction(verb, _plain(words, ("degC",), "a temperature such as 10 degC"))
    up_to = bool(words.take("up") and words.expect("to"))
    example = "a voltage such as 4.2 V" if verb == "hold" else "a value such as 1C, 2 A or 5 W"
    level = _level(words, (*CURRENTS, "W", "Ohm", *VOLTAGES), example)
    if level.unit in VOLTAGES:
        if up_to:
            words.refuse("'up to' goes with a current, not a voltage", "Remove it.")
        verb = "hold"  # In PyBaMM a voltage has no direction, whatever the verb.
    elif level.value == 0 and level.unit == "Ohm":
        words.refuse(f"{level.text} is not possible", "Give a value above zero.")
    return Instruction(verb, level, up_to)


def _ask(words: Words) -> Instruction:
    if (quoted := _ASK.fullmatch(words.text)) is None:
        words.refuse("the words for the operator go in quotes", _HOW_TO_ASK)
    words.read("")
    return Instruction("ask", prompt=(quoted[1] or quoted[2] or quoted[3]).strip())


def _follow(words: Words) -> Instruction:
    named = _CYCLE.match(words.text)
    if named is None:
        words.unexpected("Name a cycle, as in 'Follow fuds at 2C peak'.")
    cycle = named[1] or named[2] or named[3]
    words.read(words.text[named.end() :])
    if not words.take("at"):
        return Instruction("follow", cycle=cycle)
    up_to = bool(words.take("up") and words.expect("to"))
    level = _level(words, (*CURRENTS, "W"), "a peak such as 2C, 5 A or 20 W")
    words.expect("peak")
    if level.value == 0:
        words.refuse(f"{level.text} is not possible", "Give a value above zero.")
    return Instruction("follow", level, up_to, cycle)


def _level(words: Words, units: tuple[str, ...], example: str) -> Quantity:
    level = _plain(words, units, example)
    if level.unit != "C" or not words.take("of") or words.take("capacity"):
        return level
    capacity = read_reference(words)
    if capacity.unit != "Ah":
        words.refuse(f"{capacity} is not a capacity", f"Write '{capacity.name}.capacity'.")
    return level._replace(text=f"{level.text} of {capacity}", of=capacity)


def _plain(words: Words, units: tuple[str, ...], example: str, signed: bool = False) -> Quantity:
    """Other results than amounts could not be checked against the limits beforehand."""
    quantity = read_quantity(words, units, example, signed)
    if quantity.of and quantity.unit not in ("Ah", "Wh"):
        cause = f"a step can use a measured capacity or energy, but not {quantity.of}"
        words.refuse(cause, f"Give {example}.")
    return quantity


def _with_clause(step: Instruction, clause: str, words: Words) -> Instruction:
    if clause == "for":
        return replace(step, duration_s=read_time_s(words))
    if clause == "until":
        ends = [_end(words)]
        while words.peek(1).lower() not in ("for", "until") and words.take("or"):
            ends.append(_end(words))
        return replace(step, ends=(*step.ends, *ends))
    if clause == "limited":
        if step.verb not in ("charge", "discharge"):
            words.refuse(
                "only a charge or a discharge can be limited to a voltage",
                "Write, for example, 'Charge at 1C limited to 4.2 V until C/20'.",
            )
        words.expect("to")
        return replace(step, limit=_plain(words, VOLTAGES, "a voltage such as 4.2 V"))
    if clause == "within":
        band = _plain(words, ("degC",), "a band such as 1 degC") if step.verb == "soak" else None
        if band is None or band.value <= 0:
            cause = "'within' gives a soak a band above zero"
            words.refuse(cause, "Write, for example, 'Soak at 10 degC within 2 degC for 1 hour'.")
        return replace(step, band_c=band.value)
    if clause == "unless":
        if step.verb != "charge" or not (words.take("too") and words.take("cold")):
            remedy = "Write, for example, 'Charge at 1C for 10 seconds, unless too cold'."
            words.refuse("only a charge can be left out, and only if it is too cold", remedy)
        return replace(step, unless_cold=True)
    if clause == "as":
        return replace(step, name=_name(words))
    period_s = read_time_s(words)
    words.expect("period")
    words.expect(")")
    return replace(step, period_s=period_s)


def _name(words: Words) -> str:
    name = words.peek().lower()
    if not re.fullmatch(r"[^\W\d][\w-]{0,39}", name) or name == WHOLE_TEST:
        words.unexpected(f"Give one word of up to 40 characters, other than '{WHOLE_TEST}'.")
    words.next()
    return name


def _end(words: Words) -> End:
    subject = _subject(words)
    words.take("is", "reaches")
    written_sign = words.take(*_SIGNS)
    sign = _SIGNS.get(written_sign or "", 0)
    if subject:
        units, example = _SUBJECTS[subject]
        at = _plain(words, units, f"a value such as {example}")
    else:
        example = "an end condition: 4.2 V, full, empty, C/20, 0.5 Ah, 2 Wh, 90% SoC or 45 degC"
        at = _plain(words, _ANY_END, example, signed=bool(sign))
    if at.unit == "%":
        at = Quantity(at.value, "SoC", f"{at.text} SoC")
    if subject == "cell" and at.unit == "V":
        at = Quantity(at.value, "V per cell", f"{at.text} per cell")
    # A bare '<' keeps PyBaMM's meaning, in which the current has a sign.
    if at.unit in CURRENTS and (subject or written_sign in ("above", "below")):
        if sign > 0:
            words.refuse("a step ends as its current falls", f"Write 'until {at.text}'.")
        sign = 0
    if at.unit in AMOUNTS and (sign < 0 or at.value == 0):
        words.refuse("what has passed only grows from zero", "Write, say, 'until 0.5 Ah'.")
    if at.unit in SLOPES and (sign > 0 or at.value == 0):
        words.refuse("a voltage settles to below a rate", "Write, say, 'until dV/dt < 1 mV/min'.")
    if at.unit == "SoC" and at.value > 1:
        words.refuse(f"{at.text} is more than full", "Give 0% to 100%.")
    return End(at, sign)


def _subject(words: Words) -> str | None:
    if words.take("any"):
        words.expect("cell")
        words.take("voltage")
        return "cell"
    if words.take("dVdt"):
        return "dV/dt"
    subject = words.take(*_SUBJECTS)
    if subject == "cell":
        words.take("voltage")
    is_word = not subject and words.peek().isalpha() and words.peek().lower() != "capacity"
    if is_word and (remedy := suggest(words.peek(), _SUBJECTS)).startswith("Did you mean"):
        words.unexpected(remedy)
    return subject
