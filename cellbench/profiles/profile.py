"""Profile files: steps and blocks of steps, as they were written."""

import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from cellbench.errors import InputError, suggest
from cellbench.profiles.language import End, Instruction, parse_block_ends, parse_step
from cellbench.yamlfile import Document, Keys, Section, read_yaml

MAX_NESTING = 8
MAX_STEPS = 5_000
MAX_REPEAT = 1_000_000

_BUILTIN = Path(__file__).with_name("builtin")


class _ProfileFile(Section):
    name: str | None = None
    description: str | None = None
    steps: Any = None


class _BlockEntry(Section):
    repeat: int = 1
    until: str | None = None
    steps: Any = None


class WrittenStep(NamedTuple):
    text: str
    instruction: Instruction
    keys: Keys


class WrittenBlock(NamedTuple):
    repeat: int
    until: str | None
    ends: tuple[End, ...]
    items: "tuple[WrittenStep | WrittenBlock, ...]"
    keys: Keys


@dataclass(frozen=True)
class Profile:
    name: str
    description: str
    items: tuple[WrittenStep | WrittenBlock, ...]
    document: Document

    def as_json(self) -> dict[str, Any]:
        steps = copy.deepcopy(self.document.data["steps"])
        return {"name": self.name, "description": self.description, "steps": steps}


def builtin_profiles() -> list[str]:
    return sorted(path.stem for path in _BUILTIN.glob("*.yaml"))


def load_profile(name_or_path: str | Path) -> Profile:
    """Read a built-in profile or a file. `./hppc` is a file; `hppc` is always the built-in."""
    name, path = str(name_or_path), Path(name_or_path)
    if name.lower() in builtin_profiles():
        path = _BUILTIN / f"{name.lower()}.yaml"
    elif name == path.stem and len(name) < 100 and not path.exists():
        cause = f"'{name}' is neither a file nor a built-in profile"
        raise InputError(cause, suggest(name, builtin_profiles()))
    return _Reader(read_yaml(path)).profile()


def profile_from_json(data: dict[str, Any], source: Path | str) -> Profile:
    return _Reader(Document(data, source)).profile()


class _Reader:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._step_count = 0

    def profile(self) -> Profile:
        document = self._document
        if not isinstance(document.data, dict):
            remedy = "Write 'steps:' and, under it, one step on each line after '- '."
            raise document.error((), "this is not a profile", remedy)
        head = document.validate(_ProfileFile)
        name = head.name or Path(document.source).stem
        return Profile(name, head.description or "", self._items(head.steps, (), 0), document)

    def _items(
        self, steps: object, owner: Keys, depth: int
    ) -> tuple[WrittenStep | WrittenBlock, ...]:
        keys = (*owner, "steps")
        if not isinstance(steps, list) or not steps:
            remedy = "Write 'steps:' and, under it, one step on each line after '- '."
            raise self._document.error(keys, "there is no list of steps", remedy)
        return tuple(
            self._block((*keys, index), depth + 1)
            if isinstance(entry, dict)
            else self._step(entry, (*keys, index))
            for index, entry in enumerate(steps)
        )

    def _step(self, entry: object, keys: Keys) -> WrittenStep:
        error = self._document.error
        if not isinstance(entry, str):
            cause = "this step is empty" if entry is None else f"{entry!r:.60} is not a step"
            raise error(keys, cause, "Write a step such as 'Rest for 10 minutes'.")
        self._step_count += 1
        if self._step_count > MAX_STEPS:
            raise error(keys, f"there are more than {MAX_STEPS} steps", "Use 'repeat:'.")
        try:
            return WrittenStep(" ".join(entry.split()), parse_step(entry), keys)
        except InputError as problem:
            raise error(keys, problem.cause, problem.remedy) from None

    def _block(self, keys: Keys, depth: int) -> WrittenBlock:
        error = self._document.error
        if depth > MAX_NESTING:
            raise error(keys, f"blocks are nested more than {MAX_NESTING} deep", "Flatten them.")
        entry = self._document.validate(_BlockEntry, *keys)
        if not 1 <= entry.repeat <= MAX_REPEAT:
            remedy = f"Give a whole number from 1 to {MAX_REPEAT}."
            raise error((*keys, "repeat"), f"cannot repeat {entry.repeat} times", remedy)
        try:
            ends = () if entry.until is None else parse_block_ends(entry.until)
        except InputError as problem:
            raise error((*keys, "until"), problem.cause, problem.remedy) from None
        items = self._items(entry.steps, keys, depth)
        return WrittenBlock(entry.repeat, entry.until, ends, items, keys)
