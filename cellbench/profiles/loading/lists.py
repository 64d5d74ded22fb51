"""The list of a `for` block. As for any parameter it is text, such as '25, 10, 0'."""

import contextlib
import re

from cellbench.errors import InputError
from cellbench.profiles.language.quantities import read_quantity
from cellbench.profiles.language.tokens import NUMBER, Words
from cellbench.profiles.steps import Case

MAX_VALUES = 50

_UNITS = ("degC", "C", "A", "W", "V", "Ohm", "s", "%")


def read_cases(variable: str, text: str, unit: str | None) -> list[Case]:
    """A bare number gets `unit`. Errors have no file or line."""
    text = text.strip().removeprefix("[").removesuffix("]")
    if re.search(r"\d,\d", text) and re.search(r"[^\W\d]|;|, ", text):
        raise InputError(
            f"in '{text}', a comma between digits could mark decimals or the next value",
            "Write decimals with a point, and a space after each comma: 0.5C, 1C.",
        )
    values = [each.strip() for each in re.split("[,;]", text)]
    if len(values) == 1 and all(map(NUMBER.fullmatch, text.split())):
        values = text.split()
    if not (values and all(values) and len(values) <= MAX_VALUES):
        remedy = f"Give 1 to {MAX_VALUES} values with commas between them, such as 25, 10, 0."
        raise InputError(f"cannot read the list '{text}'", remedy)
    return [_case(variable, value, unit) for value in values]


def _case(variable: str, value: str, unit: str | None) -> Case:
    if unit and NUMBER.fullmatch(value):
        value = f"{value}{'' if unit in ('C', '%') else ' '}{unit}"
    with contextlib.suppress(InputError):
        words = Words(value)
        found = read_quantity(words, ("degC",) if unit == "degC" else _UNITS, "a value")
        words.expect_end()
        if not found.of:
            number = found.value * (100 if found.unit == "%" else 1) + 0.0  # never -0
            return Case(variable, found.text, number, found.unit)
    return Case(variable, value)
