"""YAML that users write: plain validated data, with a line number for every error."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator
from pydantic_core import ErrorDetails
from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.events import CollectionEndEvent, CollectionStartEvent
from ruamel.yaml.nodes import MappingNode, Node, SequenceNode

from cellbench.errors import InputError, suggest
from cellbench.textfile import read_text

MAX_BYTES = 500_000
MAX_DEPTH = 40
MAX_VALUES = 50_000

Keys = tuple[str | int, ...]
_Model = TypeVar("_Model", bound=BaseModel)
_TAG = "tag:yaml.org,2002:"


class Section(BaseModel):
    """Base of every mapping in a user's file: unknown keys and NaN are errors."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_no_number(cls, value: object, info: ValidationInfo) -> object:
        if isinstance(value, bool):
            wanted = cls.model_fields[info.field_name or ""].annotation
            if wanted is not bool and not {bool, Any} & set(get_args(wanted)):
                raise ValueError("Give a value here, not true or false.")
        return value


@dataclass(frozen=True)
class Document:
    """The data of one file, and the line on which each value stands."""

    data: Any
    source: Path | str
    lines: dict[Keys, int] = field(default_factory=dict)

    def line(self, keys: Keys) -> int | None:
        """Return the line of a value or, where it is absent, of what should hold it."""
        for length in range(len(keys), -1, -1):
            if keys[:length] in self.lines:
                return self.lines[keys[:length]]
        return None

    def error(self, keys: Keys, cause: str, remedy: str) -> InputError:
        return InputError(cause, remedy, self.source, self.line(keys))

    def validate(self, model: type[_Model], *keys: str | int) -> _Model:
        """Validate the value under `keys`. A validator's ValueError is shown as the remedy."""
        value = self.data
        for key in keys:
            value = value.get(key) if isinstance(value, dict) else value[key]
        try:
            return model.model_validate({} if value is None else value)
        except ValidationError as failure:
            # A misspelt key is also reported as a missing one; the misspelling is the cause.
            problem = min(failure.errors(), key=lambda e: e["type"] != "extra_forbidden")
            raise self._explain(problem, model, keys) from None

    def _explain(self, problem: ErrorDetails, model: type[BaseModel], start: Keys) -> InputError:
        kind, given, location = problem["type"], problem["input"], problem["loc"]
        if kind == "missing":
            keys = self._present(start, location[:-1])
            cause = f"'{_dotted((*keys, location[-1]))}' is missing"
            return self.error(keys, cause, f"Add '{location[-1]}:' with its value.")
        keys = self._present(start, location)
        name = f"'{_dotted(keys)}'" if keys else "the file"
        if kind == "extra_forbidden":
            known = _known_keys(model, location[:-1])
            return self.error(keys, f"unknown key {name}", suggest(str(location[-1]), known))
        remedy = problem["msg"].removeprefix("Value error, ").replace("Input should", "It must")
        if kind in ("model_type", "dict_type"):
            remedy = "It must hold 'key: value' lines, with a space after each colon"
        elif isinstance(given, str) and re.fullmatch(r"-?\d+,\d+", given):
            remedy = f"Write numbers with a decimal point: {given.replace(',', '.')}"
        elif kind == "float_parsing":
            remedy = "It must be a plain number, without a unit"
        if isinstance(given, dict | list):
            cause = f"{name} is not valid"
        else:
            cause = f"{name} is empty" if given is None else f"{name} cannot be {given!r:.80}"
        return self.error(keys, cause, remedy if remedy[-1] in ".?" else f"{remedy}.")

    def _present(self, start: Keys, location: Keys) -> Keys:
        """Keep the parts of pydantic's location that are in the file: it also names types."""
        value, keys = self.data, []
        for key in (*start, *location):
            in_list = isinstance(value, list) and isinstance(key, int) and key < len(value)
            if in_list or (isinstance(value, dict) and key in value):
                value = value[key]
                keys.append(key)
        return tuple(keys)


def _dotted(keys: Keys) -> str:
    return ".".join(key for key in keys if isinstance(key, str))


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if inner := get_args(annotation):
        return [model for part in inner for model in _models_in(part)]
    is_model = isinstance(annotation, type) and issubclass(annotation, BaseModel)
    return [annotation] if is_model else []


def _known_keys(root: type[BaseModel], location: Keys) -> list[str]:
    models = [root]
    for key in location:
        fields = [
            info
            for model in models
            for name, info in model.model_fields.items()
            if key == (info.alias or name)
        ]
        models = [model for info in fields for model in _models_in(info.annotation)] or models
    return [info.alias or name for model in models for name, info in model.model_fields.items()]


def read_yaml(path: Path) -> Document:
    return parse_yaml(read_text(path, MAX_BYTES), path)


def parse_yaml(text: str, source: Path | str) -> Document:
    # Text pasted from a web page or a word processor brings no-break spaces.
    text = re.sub("[\u00a0\u202f]", " ", text)
    try:
        _refuse_deep_nesting(text, source)
        yaml = YAML(typ="safe", pure=True)
        yaml.composer.warn_double_anchors = False
        root = yaml.compose(text)
    except YAMLError as error:
        raise _syntax_error(error, text, source) from None
    if root is None:
        raise InputError("the file is empty", "Check that it was saved.", source, 1)
    lines: dict[Keys, int] = {(): root.start_mark.line + 1}
    return Document(_plain(root, (), lines, source), source, lines)


def _refuse_deep_nesting(text: str, source: Path | str) -> None:
    depth = 0
    for event in YAML(typ="safe", pure=True).parse(text):
        depth += isinstance(event, CollectionStartEvent) - isinstance(event, CollectionEndEvent)
        if depth > MAX_DEPTH:
            cause = f"nested more than {MAX_DEPTH} levels deep"
            raise InputError(cause, "Flatten it.", source, event.start_mark.line + 1)


def _syntax_error(error: YAMLError, text: str, source: Path | str) -> InputError:
    if not isinstance(error, MarkedYAMLError):
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        return InputError("this is not plain text", "Save the file as UTF-8 text.", source, line)
    problem = str(error.problem)
    remedy = "Check the indentation, brackets and quotes, and the space after each colon."
    if "\\t" in problem:
        remedy = "Indent with spaces, not tabs."
    if error.context_mark and "block" not in str(error.context):
        mark = error.context_mark  # where the unclosed bracket or quote opened
    else:
        mark = error.problem_mark
    return InputError(f"not valid YAML: {problem}", remedy, source, mark.line + 1 if mark else None)


def _plain(node: Node, keys: Keys, lines: dict[Keys, int], source: Path | str) -> Any:
    """Build dicts, lists and scalars only, so that no tag can construct an object."""
    line = node.start_mark.line + 1
    if len(keys) > MAX_DEPTH or len(lines) > MAX_VALUES:
        cause = f"holds more than {MAX_VALUES} values or {MAX_DEPTH} levels"
        raise InputError(cause, "Shorten it, and look for aliases that multiply.", source, line)
    kind = str(node.tag).removeprefix(_TAG)
    if kind not in ("map", "seq", "str", "int", "float", "bool", "null", "timestamp", "value"):
        raise InputError(f"the tag '{kind}' is not allowed", "Use plain values.", source, line)
    if isinstance(node, SequenceNode):
        items = []
        for index, item in enumerate(node.value):
            lines[(*keys, index)] = item.start_mark.line + 1
            items.append(_plain(item, (*keys, index), lines, source))
        return items
    if isinstance(node, MappingNode):
        return _mapping(node, keys, lines, source)
    try:
        if kind == "int":
            return int(node.value, 0 if re.match("[-+]?0[xob]", node.value) else 10)
        if kind == "float":
            return float(node.value)
    except ValueError:
        return node.value
    if kind == "bool":
        return node.value.lower() == "true"
    return None if kind == "null" else node.value


def _mapping(
    node: MappingNode, keys: Keys, lines: dict[Keys, int], source: Path | str
) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key_node, value in node.value:
        key, line = key_node.value, key_node.start_mark.line + 1
        if not isinstance(key, str) or key == "<<":
            raise InputError("a key must be a plain word", "Write 'key: value'.", source, line)
        if key in mapping:
            remedy = f"Remove this one or the one on line {lines[(*keys, key)]}."
            raise InputError(f"'{key}' is given twice", remedy, source, line)
        if value.value == "" and re.fullmatch(r"\d+", key) and mapping and node.flow_style:
            cause = "a number with a decimal comma"
            raise InputError(cause, "Write numbers with a decimal point.", source, line)
        lines[(*keys, key)] = line
        mapping[key] = _plain(value, (*keys, key), lines, source)
    return mapping
