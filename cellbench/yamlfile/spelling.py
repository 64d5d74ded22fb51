"""Spells a file's keys, choices and numbers as its model does. Names that users choose stay."""

import re
from collections.abc import Callable, Iterable
from functools import cache
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from cellbench.errors import InputError
from cellbench.yamlfile.text import DASHES

Keys = tuple[str | int, ...]

_PLAIN_DASHES = str.maketrans(dict.fromkeys(DASHES, "-"))
_NUMBER = re.compile(r"[-+]?[0-9]+(?:[.,][0-9]+)?(?:[eE][-+]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")


@cache
def fields_of(model: type[BaseModel]) -> dict[str, Any]:
    return {info.alias or name: info.annotation for name, info in model.model_fields.items()}


class Speller:
    """Changes mappings and lists in place, and moves the line numbers with their keys."""

    def __init__(
        self, lines: dict[Keys, int], error: Callable[[Keys, str, str], InputError]
    ) -> None:
        self._lines = lines
        self._error = error

    def respell(self, value: Any, annotation: Any, keys: Keys) -> Any:
        kinds = _alternatives(annotation)
        if isinstance(value, list):
            for kind in kinds:
                if get_origin(kind) in (list, tuple):
                    item = get_args(kind)[0]
                    value[:] = [self.respell(v, item, (*keys, i)) for i, v in enumerate(value)]
            return value
        # One item may stand for a list of one.
        kinds += [k for of in kinds if get_origin(of) is list for k in _alternatives(*get_args(of))]
        if isinstance(value, dict):
            for kind in kinds:
                self._mapping(value, kind, keys)
        elif isinstance(value, str) and str not in kinds:
            value = _spelt_as(value, _choices(kinds))
            if float in kinds or int in kinds:
                return self._number(value, keys)
        return value

    def _mapping(self, mapping: dict[str, Any], kind: Any, keys: Keys) -> None:
        if get_origin(kind) is dict:
            key_kind, value_kind = get_args(kind)
            self._rename(mapping, _choices([key_kind]), keys)
            fields = dict.fromkeys(mapping, value_kind)
        elif isinstance(kind, type) and issubclass(kind, BaseModel):
            fields = fields_of(kind)
            self._rename(mapping, fields, keys)
        else:
            return
        for key in mapping:
            if key in fields:
                mapping[key] = self.respell(mapping[key], fields[key], (*keys, key))

    def _rename(self, mapping: dict[str, Any], known: Iterable[str], keys: Keys) -> None:
        written: dict[str, str] = {}
        for key in mapping:
            name = _spelt_as(key, known) if isinstance(key, str) else key
            if name in written:
                remedy = f"Remove this one or '{written[name]}': letter case makes no difference."
                raise self._error((*keys, key), f"'{name}' is given twice", remedy)
            written[name] = key
        moves = {(*keys, key): (*keys, name) for name, key in written.items() if name != key}
        if not moves:
            return
        renamed = {name: mapping[key] for name, key in written.items()}
        mapping.clear()
        mapping.update(renamed)
        depth = len(keys) + 1
        for place in [place for place in self._lines if place[:depth] in moves]:
            self._lines[moves[place[:depth]] + place[depth:]] = self._lines.pop(place)

    def _number(self, text: str, keys: Keys) -> str | float:
        plain = text.translate(_PLAIN_DASHES)
        if _MAYBE_THOUSANDS.fullmatch(plain):
            remedy = f"Write {plain.replace(',', '.')} or {plain.replace(',', '')}."
            raise self._error(keys, f"the comma in {text} may mark decimals or thousands", remedy)
        if plain == text and "," not in text:
            return text
        return float(plain.replace(",", ".")) if _NUMBER.fullmatch(plain) else text


def _alternatives(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Annotated:
        return _alternatives(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [kind for part in get_args(annotation) for kind in _alternatives(part)]
    return [annotation]


def _choices(kinds: list[Any]) -> list[str]:
    return [choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]


def _spelt_as(word: str, choices: Iterable[str]) -> str:
    if word in choices:
        return word
    folded = word.translate(_PLAIN_DASHES).lower()
    return next((choice for choice in choices if str(choice).lower() == folded), word)
