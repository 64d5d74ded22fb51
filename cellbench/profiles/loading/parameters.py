"""A profile's parameters: pieces of text that stand in for `$name`."""

import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import NamedTuple

from cellbench.errors import InputError, suggest
from cellbench.options import option
from cellbench.profiles.language.tokens import MAX_CHARACTERS
from cellbench.profiles.loading.settings import ParameterEntry
from cellbench.yamlfile import Document

_NAME = re.compile(r"[^\W\d]\w*")
_USE = re.compile(rf"\$(?:({_NAME.pattern})|\{{({_NAME.pattern})\}})")


class Parameter(NamedTuple):
    name: str
    value: str
    description: str


def as_text(value: object) -> str:
    """Return a value from a file or a program as a parameter's text. A list gets commas."""
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        return ", ".join(map(as_text, value))
    # A count that comes out of a calculation or a table is often a float.
    return str(value).removesuffix(".0") if isinstance(value, Real) else str(value)


def check_variable(name: str, parameters: Mapping[str, Parameter]) -> None:
    if not _NAME.fullmatch(name) or name in parameters:
        remedy = "Give it a name that no parameter has, of letters, digits and '_'."
        raise InputError(f"'{name:.60}' cannot name the value of a 'for' block", remedy)


def read_parameters(document: Document, settings: Mapping[str, str]) -> dict[str, Parameter]:
    """A default may use the parameters above it. An error in `settings` has no file."""
    declared = document.data.get("parameters") or {}
    names = [name.lower() for name in declared]
    settings = {name.lower(): value for name, value in settings.items()}
    for name in settings:
        if name not in names:
            remedy = suggest(name, names) if names else "It has none."
            raise InputError(f"the profile has no parameter '{name:.60}'", remedy)
    parameters: dict[str, Parameter] = {}
    for written, entry in declared.items():
        keys, name = ("parameters", written), written.lower()
        if not _NAME.fullmatch(name) or name in parameters:
            remedy = "Give each its own name, of letters, digits and '_'."
            raise document.error(keys, f"'{written:.60}' cannot name a parameter", remedy)
        if isinstance(entry, dict):
            entry = document.validate(ParameterEntry, *keys)
        elif isinstance(entry, bool) or (isinstance(entry, list) and not _is_plain(entry)):
            raise document.error(keys, f"'{name}' has no plain value", "Give one, such as 1C.")
        else:
            entry = ParameterEntry(default=entry)
        if (value := settings.get(name, entry.default)) is None:
            setting = option("parameters", {name: "VALUE"})
            remedy = f"Give it a default, or set it: {setting}, or 'with:' in an include."
            raise document.error(keys, f"the parameter '{name}' has no value", remedy)
        try:
            parameters[name] = Parameter(
                name, fill_in(as_text(value), parameters), entry.description
            )
        except InputError as problem:
            raise document.error(keys, problem.cause, problem.remedy) from None
    return parameters


def _is_plain(values: list[object]) -> bool:
    return all(type(each) in (str, int, float) for each in values)


def fill_in(text: str, parameters: Mapping[str, Parameter]) -> str:
    def value(use: re.Match[str]) -> str:
        name = (use[1] or use[2]).lower()
        if name not in parameters:
            remedy = suggest(name, parameters) if parameters else "Add it under 'parameters:'."
            raise InputError(f"'{text:.80}': there is no parameter '{name}'", remedy)
        return parameters[name].value

    if len(text) > MAX_CHARACTERS or len(filled := _USE.sub(value, text)) > MAX_CHARACTERS:
        cause = f"'{text[:40]}...' is longer than {MAX_CHARACTERS} characters"
        raise InputError(cause, "Write one step on each line, each after '- '.")
    return " ".join(filled.split())
