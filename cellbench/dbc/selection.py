"""Find the signals that a bench file's patterns name."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from cantools.database import Message, Signal

from cellbench.dbc.bits import BitField
from cellbench.errors import InputError, suggest
from cellbench.yamlfile import Document, Keys

MAX_FRAME_BYTES = 64


class Choice(NamedTuple):
    """A signal, and the place in the bench file that chose it."""

    message: Message
    signal: Signal
    document: Document
    keys: Keys

    @property
    def name(self) -> str:
        return f"{self.message.name}.{self.signal.name}"

    def error(self, problem: str, remedy: str) -> InputError:
        return self.document.error(self.keys, f"'{self.name}' {problem}", remedy)

    def field(self) -> BitField:
        if self.message.length > MAX_FRAME_BYTES:
            problem = f"is in a message of more than {MAX_FRAME_BYTES} bytes"
            raise self.error(problem, "Choose a signal that travels in a single frame.")
        try:
            return BitField(self.signal, self.message.length)
        except ValueError as problem:
            raise self.error(str(problem), "Correct the DBC, or choose another signal.") from None


def select(
    messages: Sequence[Message], patterns: list[str], document: Document, keys: Keys
) -> list[Choice]:
    """Return each pattern's signals in natural order. `keys` lead to the key that lists them."""
    chosen: dict[Signal, Choice] = {}
    for index, pattern in enumerate(patterns):
        places = [(*keys, "signal", index), (*keys, "signal"), (*keys, index)]
        place = next((place for place in places if place in document.lines), keys)
        message_pattern, _, signal_pattern = pattern.strip().partition(".")
        matches = [
            Choice(message, signal, document, place)
            for message in messages
            if fnmatchcase(message.name, message_pattern)
            for signal in message.signals
            if fnmatchcase(signal.name, signal_pattern) and not signal.is_multiplexer
        ]
        if not matches:
            cause = f"no signal in the DBC matches {pattern[:80]!r}"
            raise document.error(place, cause, _nearest(pattern, messages))
        for choice in _in_natural_order(matches):
            if chosen.setdefault(choice.signal, choice) is not choice:
                raise choice.error("is listed twice", "Name each signal once.")
    return list(chosen.values())


def numbers_in(name: str) -> tuple[int, ...]:
    return tuple(int(digits) for digits in re.findall(r"[0-9]{1,18}", name))


def _natural(name: str) -> str:
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(18), name.lower())


def _in_natural_order(choices: list[Choice]) -> list[Choice]:
    # Where the numbers tell signals apart, trust them alone: makers change the words around them.
    if len({numbers_in(choice.signal.name) for choice in choices}) == len(choices):
        return sorted(choices, key=lambda choice: numbers_in(choice.signal.name))
    return sorted(
        choices,
        key=lambda c: (_natural(c.message.name), c.message.frame_id, _natural(c.signal.name)),
    )


def _nearest(pattern: str, messages: Sequence[Message]) -> str:
    pairs = [(m.name, s.name) for m in messages for s in m.signals if not s.is_multiplexer]
    if "*" in pattern:
        pairs = [(message, re.sub(r"[0-9]+", "*", signal)) for message, signal in pairs]
    wanted = pattern.rpartition(".")[2].lower()
    elsewhere = sorted({f"'{m}.{signal}'" for m, signal in pairs if signal.lower() == wanted})
    if elsewhere:
        return f"Did you mean {' or '.join(elsewhere[:5])}?"
    if "." not in pattern:
        return f"Write it as Message.Signal. {suggest(pattern, ('.'.join(p) for p in pairs))}"
    return suggest(pattern, (".".join(pair) for pair in pairs))
