"""Reads the text of one step. Nothing here knows a bench, so values keep their units."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple, NoReturn

from cellbench.errors import InputError, suggest
from cellbench.profiles.cycles import builtin_cycles

MAX_CHARACTERS = 300
SMALLEST, LARGEST = 1e-9, 1e9

# Each spelling, with the unit that it is converted to and the factor.
_UNITS: dict[str, tuple[str, float]] = {
    "A": ("A", 1),
    "mA": ("A", 1e-3),
    "C": ("C", 1),
    "mC": ("C", 1e-3),
    "W": ("W", 1),
    "mW": ("W", 1e-3),
    "kW": ("W", 1e3),
    "V": ("V", 1),
    "mV": ("V", 1e-3),
    "Ohm": ("Ohm", 1),
    "Ohms": ("Ohm", 1),
    "Ω": ("Ohm", 1),
    "mOhm": ("Ohm", 1e-3),
    "mΩ": ("Ohm", 1e-3),
    "Ah": ("Ah", 1),
    "mAh": ("Ah", 1e-3),
    "%": ("capacity", 0.01),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), ("s", 1)),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), ("s", 60)),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), ("s", 3600)),
    **dict.fromkeys(("day", "days"), ("s", 86400)),
}
_NUMBER = re.compile(r"[-+]?(?:[0-9]+,[0-9]+|[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|[^\W\d][\w-]*|[^\s,]")

CURRENTS = ("A", "C")
VOLTAGES = ("V", "V per cell", "full", "empty")
CHARGES = ("Ah", "capacity")


class Quantity(NamedTuple):
    """`unit` is one of CURRENTS, VOLTAGES or CHARGES, or W, Ohm or s. `text` is as written."""

    value: float
    unit: str
    text: str


class End(NamedTuple):
    """`sign` is 1 after '>', -1 after '<', and otherwise 0."""

    at: Quantity
    sign: int


@dataclass(frozen=True)
class Instruction:
    verb: str
    level: Quantity | None = None
    up_to: bool = False
    cycle: str | None = None
    limit: Quantity | None = None
    duration_s: float | None = None
    ends: tuple[End, ...] = ()
    period_s: float | None = None


def parse_step(text: str) -> Instruction:
    """Raise an InputError, without file or line, unless `text` is a step."""
    words = _Words(text)
    step = _action(words)
    seen: set[str] = set()
    while words.left():
        words.take("or")
        clause = words.expect("for", "until", "limited", "(")
        if clause in seen and clause != "until":
            words.refuse(f"'{clause}' is given twice", "Remove one.")
        seen.add(clause)
        if clause == "for":
            step = replace(step, duration_s=_time_s(words))
        elif clause == "until":
            step = replace(step, ends=step.ends + _ends(words))
        elif clause == "limited":
            if step.verb not in ("charge", "discharge"):
                words.refuse(
                    "only a charge or a discharge can be limited to a voltage",
                    "Write, for example, 'Charge at 1C limited to 4.2 V until C/20'.",
                )
            words.expect("to")
            step = replace(step, limit=_quantity(words, VOLTAGES, "a voltage such as 4.2 V"))
        else:
            step = replace(step, period_s=_time_s(words))
            words.expect("period")
            words.expect(")")
    return step


def parse_block_ends(text: str) -> tuple[End, ...]:
    words = _Words(text)
    ends = _ends(words)
    if words.left():
        words.expect("or")
        words.refuse("only a voltage or a charge can end a block", "Remove what follows 'or'.")
    return ends


class _Words:
    def __init__(self, text: str) -> None:
        if len(text) > MAX_CHARACTERS:
            cause = f"'{text[:40]}...' is longer than {MAX_CHARACTERS} characters"
            raise InputError(cause, "Write one step on each line, each after '- '.")
        self.text = " ".join(text.split())
        plain = unicodedata.normalize("NFC", self.text).replace("\N{MINUS SIGN}", "-")
        self.tokens: list[str] = _TOKEN.findall(plain.removesuffix("."))
        self.at = 0

    def left(self) -> bool:
        return self.at < len(self.tokens)

    def peek(self, ahead: int = 0) -> str:
        return "".join(self.tokens[self.at + ahead : self.at + ahead + 1])

    def take(self, *choices: str) -> str | None:
        for choice in choices:
            if self.peek().lower() == choice.lower():
                self.at += 1
                return choice
        return None

    def expect(self, *choices: str) -> str:
        found = self.take(*choices)
        if found is None:
            only = f"Write '{choices[0]}'."
            self.unexpected(suggest(self.peek(), choices) if len(choices) > 1 else only)
        return found

    def unexpected(self, remedy: str) -> NoReturn:
        if self.left():
            self.refuse(f"cannot read '{self.peek()}'", remedy)
        self.refuse("something is missing at the end", remedy)

    def refuse(self, cause: str, remedy: str) -> NoReturn:
        raise InputError(f"'{self.text}': {cause}", remedy)


def _action(words: _Words) -> Instruction:
    verb = words.expect("Charge", "Discharge", "Hold", "Rest", "Follow").lower()
    if verb == "rest":
        return Instruction(verb)
    cycle = words.expect(*builtin_cycles()) if verb == "follow" else None
    words.expect("at")
    up_to = bool(words.take("up") and words.expect("to"))
    if cycle:
        level = _quantity(words, (*CURRENTS, "W"), "a peak such as 2C, 5 A or 20 W")
        words.expect("peak")
    else:
        example = "a voltage such as 4.2 V" if verb == "hold" else "a value such as 1C, 2 A or 5 W"
        level = _quantity(words, (*CURRENTS, "W", "Ohm", *VOLTAGES), example)
    if level.unit in VOLTAGES:
        if up_to:
            words.refuse("'up to' goes with a current, not a voltage", "Remove it.")
        verb = "hold"  # In PyBaMM a voltage has no direction, whatever the verb.
    elif level.value == 0 and (cycle or level.unit == "Ohm"):
        words.refuse(f"{level.text} is not possible", "Give a value above zero.")
    return Instruction(verb, level, up_to, cycle)


def _ends(words: _Words) -> tuple[End, ...]:
    ends = []
    while True:
        sign = {">": 1, "<": -1, None: 0}[words.take(">", "<")]
        example = "an end such as 4.2 V, full, empty, C/20, 0.5 Ah or 10% of capacity"
        at = _quantity(words, (*VOLTAGES, *CURRENTS, *CHARGES), example, signed=bool(sign))
        if at.unit in CHARGES and (sign < 0 or at.value == 0):
            words.refuse("charge passed only grows from zero", "Write, say, 'until 0.5 Ah'.")
        ends.append(End(at, sign))
        if words.peek(1).lower() in ("for", "until") or not words.take("or"):
            return tuple(ends)


def _time_s(words: _Words) -> float:
    time = _quantity(words, ("s",), "a time such as 10 seconds")
    if time.value == 0:
        words.refuse(f"{time.text} is no time at all", "Give a time above zero.")
    return time.value


def _quantity(
    words: _Words, units: Collection[str], example: str, signed: bool = False
) -> Quantity:
    names = [name for name in ("full", "empty") if name in units]
    if name := words.take(*names):
        return Quantity(0.0, name, name)
    if "C" in units and words.peek(1) == "/" and words.take("C"):
        words.expect("/")
        text = f"C/{words.peek()}"
        divisor = _number(words, "a rate such as C/20")
        if divisor <= 0:
            words.refuse(f"{text} is not a rate", "Divide C by a number above zero.")
        return Quantity(1 / divisor, "C", text)
    if (remedy := suggest(words.peek(), names)).startswith("Did you mean"):
        words.unexpected(remedy)
    written = words.peek()
    value = _number(words, example)
    spelling = words.expect(*(name for name, (unit, _) in _UNITS.items() if unit in units))
    unit, factor = _UNITS[spelling]
    text = f"{written}{'' if spelling in ('C', '%') else ' '}{spelling}"
    if value < 0 and not (signed and unit == "A"):
        words.refuse(
            f"{text} is negative, and programs differ on what that means",
            "Leave out the sign: 'Charge' and 'Discharge' give the direction.",
        )
    if unit == "capacity" and not (words.take("of") and words.take("capacity")):
        words.refuse(
            f"{text} could be a state of charge or the charge passed",
            f"For the charge passed, write '{text} of capacity'.",
        )
    if unit == "V" and words.take("per"):
        words.expect("cell")
        return Quantity(value * factor, "V per cell", f"{text} per cell")
    return Quantity(value * factor, unit, text)


def _number(words: _Words, example: str) -> float:
    written = words.peek()
    if not _NUMBER.fullmatch(written):
        words.unexpected(f"Give {example}.")
    if re.fullmatch(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}", written):
        words.refuse(
            f"the comma in {written} could mark decimals or thousands",
            f"Write {written.replace(',', '.')} or {written.replace(',', '')}.",
        )
    value = float(written.replace(",", "."))
    if value and not SMALLEST <= abs(value) <= LARGEST:
        words.refuse(f"{written} is out of range", f"Keep between {SMALLEST:g} and {LARGEST:g}.")
    words.at += 1
    return value
