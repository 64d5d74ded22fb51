"""Reads a profile file, and those that it includes."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from cellbench.errors import InputError, suggest
from cellbench.profiles.cycles import Cycle, CycleFile, builtin_cycles, builtin_name, load_cycle
from cellbench.profiles.language.conditions import parse_condition
from cellbench.profiles.language.step_parser import (
    parse_block_ends,
    parse_name,
    parse_period_s,
    parse_step,
)
from cellbench.profiles.loading.includes import Source, Sources, find_profile
from cellbench.profiles.loading.lists import read_cases
from cellbench.profiles.loading.parameters import (
    Parameter,
    as_text,
    check_variable,
    fill_in,
    read_parameters,
)
from cellbench.profiles.loading.parsed_profile import (
    Profile,
    Where,
    WrittenBlock,
    WrittenExpectation,
    WrittenStep,
)
from cellbench.profiles.loading.settings import BlockEntry, ProfileFile
from cellbench.profiles.steps import MAX_REPEAT
from cellbench.yamlfile import Document, Keys, read_yaml

MAX_NESTING = 8
MAX_STEPS = 5_000
MAX_EXPECTATIONS = 200

_T = TypeVar("_T")
_HOW_TO_LIST = "Write 'steps:' and, under it, one step on each line after '- '."


def load_profile(name_or_path: str | Path, settings: Mapping[str, str] | None = None) -> Profile:
    """Read a built-in profile or a file. `settings` are values for its parameters."""
    path = find_profile(str(name_or_path))
    return _read(read_yaml(path), dict(settings or {}), Sources(path.parent))


def load_confined_profile(path: Path, settings: Mapping[str, str], folder: Path | None) -> Profile:
    """Read a file that may name no other outside its `folder`; with None, no other at all."""
    return _read(read_yaml(path), dict(settings), Sources(folder, is_confined=True))


def profile_from_content(content: Any, settings: Mapping[str, str], source: str) -> Profile:
    """Read what a profile file would hold. It can name built-ins, and no file."""
    return _read(Document(content, source), dict(settings), Sources(None))


def profile_from_json(data: dict[str, Any], source: Path | str) -> Profile:
    """Read what `Profile.as_json` gave, or the content of a profile file."""
    kept = Document(data, source)
    content = Sources.apart_from_kept(data)
    settings = content.pop("set", {})
    if not isinstance(settings, dict):
        raise kept.error((), "'set' does not name any parameters", "Write 'name: value'.")
    settings = {name: as_text(value) for name, value in settings.items()}
    return _read(Document(content, source), settings, Sources(None, kept))


def load_step(text: str, source: str) -> Profile:
    """Read a profile of one step. A cycle's file is looked for in the working folder."""
    return _read(Document({"steps": [text]}, source), {}, Sources(Path()))


def script_profile() -> Profile:
    """Return the profile of a run whose steps come from a program. No file can be this empty."""
    content: dict[str, Any] = {"steps": []}
    root = WrittenBlock(Where(Document(content, "script"), (), "", False), ())
    return Profile("script", "Steps given from Python", (), root, (), content)


def _read(document: Document, settings: dict[str, str], sources: Sources) -> Profile:
    reading = _Reading(sources)
    reader = _Reader(Source("", document), settings, reading, ())
    root = reader.whole(0)
    return Profile(
        reader.head.name or Path(document.source).stem,
        reader.head.description or "",
        tuple(reader.parameters.values()),
        root,
        tuple(reading.expectations.values()),
        document.data | ({"set": settings} if settings else {}) | sources.as_json(),
        reader.head.self_test,
    )


@dataclass
class _Reading:
    """What the readers of all the files share."""

    sources: Sources
    step_count: int = 0
    expectations: dict[str, WrittenExpectation] = field(default_factory=dict)


class _Reader:
    """Reads one file. `users` are the files that it is included in."""

    def __init__(
        self,
        source: Source,
        settings: Mapping[str, str],
        reading: _Reading,
        users: tuple[Source, ...],
    ) -> None:
        self._source, self._reading, self._users = source, reading, users
        self._document = document = source.document
        if not isinstance(document.data, dict):
            raise document.error((), "this is not a profile", _HOW_TO_LIST)
        self.head = document.validate(ProfileFile)
        self.parameters = read_parameters(document, settings)

    def whole(self, depth: int) -> WrittenBlock:
        items = self._items(self.head.steps, (), depth)
        expectations = self._reading.expectations
        for index, text in enumerate(self.head.expect):
            where = self._where(("expect", index), text)
            condition = self._parse(where, parse_condition)
            expectations.setdefault(where.text, WrittenExpectation(where, condition))
            if len(expectations) > MAX_EXPECTATIONS:
                raise where.error(f"there are over {MAX_EXPECTATIONS} expectations", "Drop some.")
        period_s = self._optional(("period",), self.head.period, parse_period_s)
        return WrittenBlock(self._where((), ""), items, period_s=period_s)

    @contextmanager
    def _at(self, keys: Keys) -> Iterator[None]:
        """Give this line to an error that has none of its own."""
        try:
            yield
        except InputError as problem:
            if problem.line is not None:
                raise
            cause = f"{problem.file}: {problem.cause}" if problem.file else problem.cause
            raise self._document.error(keys, cause, problem.remedy) from None

    def _where(self, keys: Keys, text: str) -> Where:
        with self._at(keys):
            return Where(self._document, keys, fill_in(text, self.parameters), bool(self._users))

    def _parse(self, where: Where, parse: Callable[[str], _T]) -> _T:
        with self._at(where.keys):
            return parse(where.text)

    def _optional(self, keys: Keys, text: str | None, parse: Callable[[str], _T]) -> _T | None:
        return None if text is None else self._parse(self._where(keys, text), parse)

    def _items(
        self, steps: object, owner: Keys, depth: int
    ) -> tuple[WrittenStep | WrittenBlock, ...]:
        keys = (*owner, "steps")
        if not isinstance(steps, list) or not steps:
            raise self._document.error(keys, "there is no list of steps", _HOW_TO_LIST)
        items: list[WrittenStep | WrittenBlock] = []
        for index, entry in enumerate(steps):
            if isinstance(entry, dict):
                items += self._blocks(entry, (*keys, index), depth + 1)
            else:
                items.append(self._step(entry, (*keys, index)))
        return tuple(items)

    def _step(self, entry: object, keys: Keys) -> WrittenStep:
        error = self._document.error
        if not isinstance(entry, str):
            cause = "this step is empty" if entry is None else f"{entry!r:.60} is not a step"
            raise error(keys, cause, "Write a step such as 'Rest for 10 minutes'.")
        self._reading.step_count += 1
        if self._reading.step_count > MAX_STEPS:
            raise error(keys, f"there are more than {MAX_STEPS} steps", "Use 'repeat:'.")
        where = self._where(keys, entry)
        said = self._parse(where, parse_step)
        with self._at(keys):
            return WrittenStep(where, said, self._cycle(said.cycle) if said.cycle else None)

    def _cycle(self, name: str) -> Cycle:
        cycles = {key.lower(): entry for key, entry in self.head.cycles.items()}
        entry = cycles.get(name.lower())
        if entry is None and (builtin := builtin_name(name)):
            return load_cycle(builtin, self.head.vehicle)
        if entry is None and not re.search(r"\.\w+$", name):
            remedy = f"{suggest(name, [*cycles, *builtin_cycles()])} Or name a file: my-cycle.csv."
            raise InputError(f"there is no cycle '{name}'", remedy)
        entry = entry or CycleFile(file=name)
        return self._reading.sources.cycle(name, entry, self.head.vehicle, self._source)

    def _blocks(self, written: dict[str, Any], keys: Keys, depth: int) -> list[WrittenBlock]:
        """With `for`, the block stands once for each value."""
        error = self._document.error
        if depth > MAX_NESTING:
            cause = f"blocks and includes are nested more than {MAX_NESTING} deep"
            raise error(keys, cause, "Flatten them.")
        for key in (key for key in written if " " in key):
            remedy = "A step has no colon. Remove it."
            if key.lower().startswith("ask "):
                remedy = """To keep the colon, quote the whole step: - 'Ask "Next: the door"'."""
            if key.lower().startswith("repeat"):
                remedy = "Write 'repeat: 3' and, on the next line, 'steps:'."
            raise error((*keys, key), f"cannot read '{key:.100}:'", remedy)
        entry = self._document.validate(BlockEntry, *keys)
        if (entry.variable, entry.values, entry.unit) == (None, None, None):
            return [self._block(entry, keys, depth)]
        if entry.variable is None or entry.values is None:
            remedy = "Write 'for: rate' and, on the next line, 'in: C/2, 1C'."
            raise error(keys, "a block with a list needs both 'for' and 'in'", remedy)
        name, blocks = entry.variable.lower(), []
        with self._at((*keys, "for")):
            check_variable(name, self.parameters)
        where = self._where((*keys, "in"), as_text(entry.values))
        for case in self._parse(where, lambda text: read_cases(name, text, entry.unit)):
            self.parameters[name] = Parameter(name, case.value, "")
            blocks.append(self._block(entry, keys, depth)._replace(case=case))
        del self.parameters[name]
        return blocks

    def _block(self, entry: BlockEntry, keys: Keys, depth: int) -> WrittenBlock:
        error = self._document.error
        repeat = self._optional((*keys, "repeat"), entry.repeat, _parse_repeat)
        until = self._where((*keys, "until"), entry.until or "")
        ends, conditions = self._parse(until, parse_block_ends) if until.text else ((), ())
        name = self._optional((*keys, "as"), entry.name, parse_name)
        period_s = self._optional((*keys, "period"), entry.period, parse_period_s)
        if entry.include is None:
            if entry.settings:
                raise error((*keys, "with"), "'with' belongs to an include", "Add 'include:'.")
            items = self._items(entry.steps, keys, depth)
        else:
            if entry.steps is not None:
                raise error(keys, "a block has 'include' and 'steps'", "Make two entries of it.")
            included = self._included(entry.include, entry.settings, keys).whole(depth)
            items, period_s = included.items, period_s or included.period_s
        return WrittenBlock(
            until._replace(text=f"until: {until.text}"),
            items,
            repeat or (None if until.text else 1),
            until.text or None,
            ends,
            conditions,
            name,
            period_s,
            entry.include,
        )

    def _included(self, name: str, settings: Mapping[str, object], keys: Keys) -> "_Reader":
        users = (*self._users, self._source)
        filled = {
            key: self._where((*keys, "with", key), as_text(v)).text for key, v in settings.items()
        }
        with self._at((*keys, "include")):
            source = self._reading.sources.profile(name, self._source)
            if source.key in (user.key for user in users):
                raise InputError(f"'{name}' includes itself", "Use 'repeat:' to go round again.")
            return _Reader(source, filled, self._reading, users)


def _parse_repeat(text: str) -> int:
    count = re.fullmatch(r"([0-9]{1,9})(?: ?(?:times?|x))?", text.lower())
    if count and 1 <= int(count[1]) <= MAX_REPEAT:
        return int(count[1])
    remedy = f"Give a whole number from 1 to {MAX_REPEAT}, or 'until:' and a condition."
    raise InputError(f"cannot repeat {text} times", remedy)
