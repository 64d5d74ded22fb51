"""From YAML text to plain data, with the line on which each value stands."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.events import CollectionEndEvent, CollectionStartEvent
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from cellbench.errors import InputError
from cellbench.textfile import UNKNOWN_CHARACTER, read_text
from cellbench.yamlfile.document import Document, dotted
from cellbench.yamlfile.spelling import Keys
from cellbench.yamlfile.text import (
    TAB_WIDTHS,
    first_tab_indent,
    without_tabs,
    without_title,
    without_typography,
)

MAX_BYTES = 500_000
MAX_DEPTH = 40
MAX_VALUES = 50_000

_TAG = "tag:yaml.org,2002:"


def read_yaml(path: Path) -> Document:
    text = read_text(path, MAX_BYTES, mark_ambiguous=True)
    document = parse_yaml(text, path)
    return replace(document, warnings=_cut_value_warnings(text, document))


def _cut_value_warnings(text: str, document: Document) -> tuple[str, ...]:
    """Many editors save no final line end, so its absence counts only where it could do harm."""
    line, last_line = text.count("\n") + 1, text.rpartition("\n")[2]
    _, colon, value = (part.strip() for part in last_line.rpartition(":"))
    places = [keys for keys, at in document.lines.items() if at == line]
    if "#" in last_line or not (colon and places):
        return ()
    name = dotted(places[-1])
    if not value:
        cause = f"the file ends at '{name}' with no value, so it may be cut short"
        raise InputError(cause, "Give the value, or remove the line.", document.source, line)
    is_limit = re.search(r"^limits\.|rating|(?<![a-z])(min|max)_", name.lower())
    if not re.fullmatch(r"\S?[0-9][0-9.,]{0,30}", value) or (value[-1].isdigit() and not is_limit):
        return ()
    return (
        f"{Path(document.source).name} ends at '{name}: {value}' with no line end, as a file that "
        "was cut short would. If that value is right, press Enter after it and save the file",
    )


def parse_yaml(text: str, source: Path | str) -> Document:
    text, title = without_title(without_typography(text))
    tab_line = first_tab_indent(text)
    readings, errors = [], []
    # Tabs may indent if every width that gives valid YAML gives the same.
    for width in TAB_WIDTHS if tab_line else TAB_WIDTHS[:1]:
        try:
            readings.append(_parse(without_tabs(text, width), source))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    if any(reading.data != readings[0].data for reading in readings[1:]):
        cause = "the meaning depends on how wide a tab is"
        raise InputError(cause, "Indent with spaces, not tabs.", source, tab_line)
    return replace(readings[0], title=title)


def _parse(text: str, source: Path | str) -> Document:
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
    _refuse_unknown_characters(node.value, source, line)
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


def _refuse_unknown_characters(text: str, source: Path | str, line: int) -> None:
    if UNKNOWN_CHARACTER in text:
        cause = f"{text!r:.60} has letters in an encoding or code page that cannot be told"
        raise InputError(cause, "Save the file as UTF-8.", source, line)


def _rejoined(node: MappingNode) -> list[tuple[Node, Node]]:
    """YAML reads {a: 2,5} as {a: 2, 5: null}."""
    pairs: list[tuple[Node, Node]] = []
    for key, value in node.value:
        before = pairs[-1][1] if pairs and node.flow_style and value.value == "" else None
        if (
            isinstance(before, ScalarNode)
            and isinstance(key, ScalarNode)
            and before.end_mark.index + 1 == key.start_mark.index
            and (before.value[-1:] + key.value[:1]).isdigit()
        ):
            text = f"{before.value},{key.value}"
            joined = ScalarNode(f"{_TAG}str", text, before.start_mark, key.end_mark)
            pairs[-1] = (pairs[-1][0], joined)
        else:
            pairs.append((key, value))
    return pairs


def _mapping(
    node: MappingNode, keys: Keys, lines: dict[Keys, int], source: Path | str
) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key_node, value in _rejoined(node):
        key, line = key_node.value, key_node.start_mark.line + 1
        if not isinstance(key, str) or key == "<<":
            raise InputError("a key must be a plain word", "Write 'key: value'.", source, line)
        _refuse_unknown_characters(key, source, line)
        if key in mapping:
            remedy = f"Remove this one or the one on line {lines[(*keys, key)]}."
            raise InputError(f"'{key}' is given twice", remedy, source, line)
        if value.value == "" and re.fullmatch(r"\d+", key) and mapping and node.flow_style:
            cause = "a number with a decimal comma"
            raise InputError(cause, "Write numbers with a decimal point.", source, line)
        lines[(*keys, key)] = line
        mapping[key] = _plain(value, (*keys, key), lines, source)
    return mapping
