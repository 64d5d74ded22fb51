"""The profiles that a request can name: the built-in ones, and those in one folder."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cellbench.bench.config import Bench
from cellbench.bench.preflight import plan_on
from cellbench.bench.preview import Preview, preview
from cellbench.errors import InputError, suggest
from cellbench.options import check_range
from cellbench.profiles import (
    Profile,
    builtin_path,
    builtin_profiles,
    load_confined_profile,
    profile_from_content,
)
from cellbench.profiles.loading.parameters import as_text
from cellbench.profiles.loading.settings import ParameterEntry, ProfileFile
from cellbench.service.errors import RefusedError
from cellbench.textfile import lies_within
from cellbench.yamlfile import read_yaml

_SUFFIXES = (".yaml", ".yml")
_MAX_ESTIMATORS = 16
_SHAPE = 'Send {"profile": "hppc"}, or {"profile": {"name": "mine", "steps": ["Rest for 1 hour"]}}.'


@dataclass(frozen=True)
class ProfileChoice:
    """A profile as a request gives it."""

    profile: str | dict[str, Any]
    parameters: dict[str, str]


def choice_in(body: Any) -> ProfileChoice:
    if not isinstance(body, dict) or not isinstance(body.get("profile"), str | dict):
        raise RefusedError("the request names no profile", _SHAPE)
    if unknown := sorted(body.keys() - {"profile", "parameters", "estimators", "initial_soc"}):
        remedy = (
            "Send only 'profile', 'parameters', 'estimators' and 'initial_soc'. "
            "The rest is the bench file's to say."
        )
        raise RefusedError(f"a request cannot set '{unknown[0]:.60}'", remedy)
    parameters = {} if body.get("parameters") is None else body["parameters"]
    if not isinstance(parameters, dict) or not all(map(_is_value, parameters.values())):
        remedy = 'Give each a text, a number or a list of them, as in {"rest": "10 min"}.'
        raise RefusedError("'parameters' cannot be read", remedy)
    return ProfileChoice(
        body["profile"], {name: as_text(each) for name, each in parameters.items()}
    )


def _is_value(given: object) -> bool:
    kinds = {*map(type, given if isinstance(given, list) else [given])}
    return bool(kinds) and kinds <= {str, int, float}


def estimation_in(body: Any) -> tuple[tuple[str, ...], float | None]:
    """Return the estimators and the initial SoC that a request asks for."""
    given = body if isinstance(body, dict) else {}
    names, initial_soc = given.get("estimators"), given.get("initial_soc")
    names = [] if names is None else names
    if not isinstance(names, list) or len(names) > _MAX_ESTIMATORS or {*map(type, names)} - {str}:
        remedy = f'Give a list of up to {_MAX_ESTIMATORS} names, as in ["default", "coulomb"].'
        raise RefusedError("'estimators' cannot be read", remedy)
    try:
        check_range("initial_soc", math.nan if isinstance(initial_soc, bool) else initial_soc)
    except InputError as error:
        raise RefusedError("'initial_soc' is not a SoC", error.remedy) from None
    return tuple(names), initial_soc


@dataclass(frozen=True)
class Catalogue:
    """Its methods read files and can take long."""

    folder: Path | None

    def listing(self) -> list[dict[str, Any]]:
        builtins = {name: builtin_path(name) for name in builtin_profiles()}
        return [_entry(name, path) for name, path in (self._files() | builtins).items() if path]

    def preview(self, bench: Bench, choice: ProfileChoice) -> Preview:
        return preview(bench, self._read(choice))

    def runnable(self, bench: Bench, choice: ProfileChoice) -> Profile:
        profile = self._read(choice)
        plan_on(bench, profile)
        return profile

    def _read(self, choice: ProfileChoice) -> Profile:
        name, parameters = choice.profile, choice.parameters
        if isinstance(name, dict):
            return profile_from_content(name, parameters, "profile")
        if builtin := builtin_path(name):
            return load_confined_profile(builtin, parameters, None)
        files = self._files()  # looked up, so that a name never becomes a path
        for suffix in ("", *_SUFFIXES):
            if path := files.get(name + suffix):
                return load_confined_profile(path, parameters, self.folder)
        cause = f"'{name:.100}' is neither built in nor in the profile folder"
        raise InputError(cause, suggest(name, [*files, *builtin_profiles()]))

    def _files(self) -> dict[str, Path]:
        if not (self.folder and os.path.isdir(self.folder)):  # noqa: PTH112 - never raises
            return {}
        return {
            path.name: path
            for path in sorted(self.folder.glob("[!.]*"))
            if path.suffix.lower() in _SUFFIXES and lies_within(path, self.folder)
            if path.is_file()
        }


def _entry(name: str, path: Path) -> dict[str, Any]:
    """From the file's head alone, since a parameter may still lack its value."""
    entry: dict[str, Any] = {
        "name": name,
        "title": path.stem,
        "description": "",
        "parameters": [],
        "error": None,
    }
    try:
        document = read_yaml(path)
        head, parameters = document.validate(ProfileFile), []
        for key, written in head.parameters.items():
            if isinstance(written, dict):
                each = document.validate(ParameterEntry, "parameters", key)
            else:
                each = ParameterEntry(default=None if written is None else as_text(written))
            value = None if each.default is None else as_text(each.default)
            parameters.append({"name": key, "value": value, "help": each.description})
    except InputError as error:
        return entry | {"error": str(error)}
    described = {"title": head.name or path.stem, "description": head.description or ""}
    return entry | described | {"parameters": parameters}
