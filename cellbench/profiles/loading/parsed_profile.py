"""A profile as it was written, with its parameters filled in and its files read."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from cellbench.errors import InputError
from cellbench.profiles.cycles import Cycle
from cellbench.profiles.language.conditions import Condition
from cellbench.profiles.language.step_parser import End, Instruction
from cellbench.profiles.loading.parameters import Parameter
from cellbench.profiles.steps import Case
from cellbench.yamlfile import Document, Keys


class Where(NamedTuple):
    """A line of a profile, and its text."""

    document: Document
    keys: Keys
    text: str
    is_included: bool

    def error(self, cause: str, remedy: str) -> InputError:
        return self.document.error(self.keys, f"'{self.text}': {cause}", remedy)

    def warning(self, text: str) -> str:
        place = f"Line {line}, " if (line := self.document.line(self.keys)) else ""
        if self.is_included:
            place = f"{Path(self.document.source).name}, {place.lower()}"
        return f"{place}'{self.text}': {text}."


class WrittenStep(NamedTuple):
    where: Where
    instruction: Instruction
    cycle: Cycle | None


class WrittenBlock(NamedTuple):
    """`where` is its `until`. `repeat` is None if only that ends it."""

    where: Where
    items: "tuple[WrittenStep | WrittenBlock, ...]"
    repeat: int | None = 1
    until: str | None = None
    ends: tuple[End, ...] = ()
    conditions: tuple[Condition, ...] = ()
    name: str | None = None
    period_s: float | None = None
    include: str | None = None
    case: Case | None = None


class WrittenExpectation(NamedTuple):
    where: Where
    condition: Condition


@dataclass(frozen=True)
class Profile:
    name: str
    description: str
    parameters: tuple[Parameter, ...]
    root: WrittenBlock
    expectations: tuple[WrittenExpectation, ...]
    content: dict[str, Any]
    is_self_test: bool = False

    def as_json(self) -> dict[str, Any]:
        """The file's content, what was set, and the files that it names."""
        head = {"name": self.name, "description": self.description}
        return self.content | head | ({"self_test": True} if self.is_self_test else {})
