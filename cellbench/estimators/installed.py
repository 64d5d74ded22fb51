"""Finding users' own estimators among the installed packages, and reading their options."""

import inspect
import math
import re
import traceback
from importlib.metadata import EntryPoint, entry_points

from cellbench.errors import InputError
from cellbench.estimators.method import Option

GROUP = "cellbench.estimators"
REMEDY = "Correct the estimator's code; docs/python.md says what it must do."


class PluginError(InputError):
    """The fault is in the estimator's own code."""


def installed_plugins() -> dict[str, EntryPoint]:
    """Their names are reduced to what can stand in a column's label and before options."""
    found = sorted(entry_points(group=GROUP), key=lambda point: (point.name, point.value))
    return {re.sub(r"[^a-z0-9_.]+", "-", point.name.lower()): point for point in found}


def load_plugin(name: str) -> type:
    point = installed_plugins()[name]
    try:
        loaded = point.load()
    except (Exception, SystemExit) as error:
        raise PluginError(
            f"the estimator '{name}' cannot be loaded from {point.value}: {described(error)}",
            "Install what it needs, correct it, or uninstall its package.",
        ) from error
    return checked_class(name, loaded)


def checked_class(name: str, candidate: object) -> type:
    if not isinstance(candidate, type):
        raise PluginError(f"the estimator '{name}' is not a class", REMEDY)
    needed = ["start", "step"]
    if hasattr(candidate, "save") or hasattr(candidate, "restore"):
        needed += ["save", "restore"]
    for method in needed:
        if not callable(getattr(candidate, method, None)):
            raise PluginError(f"the estimator '{name}' has no method '{method}'", REMEDY)
    return candidate


def options_of(plugin: type) -> dict[str, Option]:
    """Its options are the keyword-only arguments whose defaults are numbers."""
    try:
        parameters = inspect.signature(plugin).parameters.values()
    except (TypeError, ValueError):  # a compiled class need not have a signature
        return {}
    return {
        each.name: Option("", each.default, -math.inf, math.inf)
        for each in parameters
        if each.kind is each.KEYWORD_ONLY and type(each.default) in (int, float)
    }


def described(error: BaseException) -> str:
    """Say what was raised and where, in one line."""
    said = " ".join(traceback.format_exception_only(error)[-1].split())[:300]
    frames = traceback.extract_tb(error.__traceback__)[1:]
    place = next((each for each in reversed(frames) if "importlib" not in each.filename), None)
    return f"{said} ({place.filename}, line {place.lineno})" if place else said
