"""SCPI's grammar: headers, compound messages and parameters."""

import functools
import re
from collections.abc import Container, Iterator
from enum import IntEnum
from typing import NamedTuple

_NODE = re.compile(r"(\[?):?([*A-Za-z][A-Za-z0-9]*)(#?)\]?")
_NUMBER = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:E[-+]?\d+)?)\s*([A-Z]*)", re.ASCII)
_COMMA = re.compile(r",(?![\d\s,:]*\))")  # but not one inside a channel list
_CHANNEL_SPAN = re.compile(r"\s*(\d{1,4})(?::(\d{1,4}))?\s*", re.ASCII)
_MULTIPLIERS = {"": 1.0, "M": 1e-3, "K": 1e3}


class Code(IntEnum):
    """The standard's error numbers; a name spells its text."""

    NO_ERROR = 0
    COMMAND_ERROR = -100
    DATA_TYPE_ERROR = -104
    PARAMETER_NOT_ALLOWED = -108
    MISSING_PARAMETER = -109
    UNDEFINED_HEADER = -113
    HEADER_SUFFIX_OUT_OF_RANGE = -114
    INVALID_WHILE_IN_LOCAL = -201
    SETTINGS_CONFLICT = -221
    DATA_OUT_OF_RANGE = -222
    ILLEGAL_PARAMETER_VALUE = -224
    QUEUE_OVERFLOW = -350

    @property
    def text(self) -> str:
        return self.name.replace("_", " ").capitalize()


class ScpiError(Exception):
    def __init__(self, code: Code) -> None:
        super().__init__(code.text)
        self.code = code


class Statement(NamedTuple):
    """One command in upper case. Its header starts at the root, with a colon."""

    header: str
    is_query: bool
    arguments: tuple[str, ...]


def statements(message: str, *, relative_headers: bool) -> Iterator[Statement]:
    """Split a message. By the standard, a header goes on from the branch of the one before."""
    branch = ""
    for text in message.upper().split(";"):
        if not (words := text.split(None, 1)):
            continue
        header = words[0].removesuffix("?")
        if header.startswith("*"):
            header = f":{header}"
        else:
            if not header.startswith(":"):
                header = f"{branch}:{header}"
            if relative_headers:
                branch = header.rpartition(":")[0]
        arguments = tuple(map(str.strip, _COMMA.split(words[1]))) if words[1:] else ()
        yield Statement(header, words[0].endswith("?"), arguments)


def forms(mnemonic: str) -> tuple[str, str]:
    """Return the only two spellings of a word written like `VOLTage`."""
    return re.sub("[a-z]", "", mnemonic), mnemonic.upper()


@functools.cache
def header_pattern(notation: str) -> re.Pattern[str]:
    """Compile a manual's notation, `[SOURce#]:VOLTage[:LEVel]`; `#` is an optional number."""
    pattern = ""
    for optional, mnemonic, numbered in _NODE.findall(notation):
        suffix = "([0-9]{1,3})?" if numbered else ""
        node = f":(?:{'|'.join(map(re.escape, forms(mnemonic)))}){suffix}"
        pattern += f"(?:{node})?" if optional else node
    return re.compile(pattern)


def parse_number(text: str, unit: str = "") -> float:
    match = _NUMBER.fullmatch(text)
    if match:
        digits, suffix = match.groups()
        if not suffix:
            return float(digits)
        if unit and suffix.endswith(unit) and suffix[: -len(unit)] in _MULTIPLIERS:
            return float(digits) * _MULTIPLIERS[suffix[: -len(unit)]]
    raise ScpiError(Code.DATA_TYPE_ERROR)


def parse_channels(text: str, known: Container[int]) -> list[int]:
    """Read a channel list such as `(@1,3:4)`."""
    if not (text.startswith("(@") and text.endswith(")")):
        raise ScpiError(Code.DATA_TYPE_ERROR)
    channels: list[int] = []
    for part in text[2:-1].split(","):
        if not (match := _CHANNEL_SPAN.fullmatch(part)):
            raise ScpiError(Code.DATA_TYPE_ERROR)
        span = range(int(match[1]), int(match[2] or match[1]) + 1)
        if not span or not all(channel in known for channel in span):
            raise ScpiError(Code.DATA_OUT_OF_RANGE)
        channels += span
    return channels


def parse_switch(text: str) -> bool:
    if text not in ("ON", "1", "OFF", "0"):
        raise ScpiError(Code.ILLEGAL_PARAMETER_VALUE)
    return text in ("ON", "1")
