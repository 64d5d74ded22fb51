"""An estimator as users name it: `agno`, `agno:alpha=3` or `luenberger:published`."""

from importlib import import_module
from typing import NamedTuple

from cellbench.errors import InputError, suggest
from cellbench.estimators.method import Method, Option, Settings

BUILTIN = (
    "default",
    "coulomb",
    "ekf",
    "ukf",
    "luenberger",
    "agno",
    "indirect",
    "rbf-ekf",
    "hinf",
    "fusion",
)


class Choice(NamedTuple):
    name: str
    method: Method
    settings: Settings


def estimator_names() -> list[str]:
    return list(BUILTIN)


def choose(text: str) -> Choice:
    name, _, given = (part.strip() for part in text.partition(":"))
    if name not in BUILTIN:
        raise InputError(f"there is no estimator {name!r}", suggest(name, BUILTIN))
    method: Method = import_module(f"cellbench.estimators.{name.replace('-', '_')}").METHOD
    return Choice(name, method, _settings(name, method, given))


def _settings(name: str, method: Method, given: str) -> Settings:
    options = method.options
    parts = [part.strip() for part in given.split(",") if part.strip()]
    settings = {key: option.default for key, option in options.items()}
    published = {key: o.published for key, o in options.items() if o.published is not None}
    if published and "published" in parts:
        settings |= published
        parts.remove("published")
    for part in parts:
        key, _, value = (word.strip() for word in part.partition("="))
        if key not in options:
            remedy = suggest(key, options) if options else "It takes none."
            raise InputError(f"'{name}' has no option {key!r}", remedy)
        settings[key] = _value(f"{name}:{key}", options[key], value)
    return settings


def _value(name: str, option: Option, text: str) -> float | str:
    if option.choices:
        if text not in option.choices:
            raise InputError(f"{name} cannot be {text!r}", suggest(text, option.choices))
        return text
    try:
        if option.least <= float(text) <= option.most:
            return float(text)
    except ValueError:
        pass
    raise InputError(
        f"{name} cannot be {text!r}",
        f"Write {name}=NUMBER, from {option.least:g} to {option.most:g}, with a decimal point.",
    )
