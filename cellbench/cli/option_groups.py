"""Options that several commands share, declared once."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

Command = Callable[..., None]


def option_group(name: str, gather: Callable[..., object]) -> Callable[[Command], Command]:
    """Make a decorator that gives a command the parameters of `gather` as options.

    They take the place of the command's parameter `name`, which gets what `gather` returns.
    """
    options = inspect.signature(gather).parameters

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_options(**given: Any) -> None:
            gathered = gather(**{key: given.pop(key) for key in options})
            command(**given, **{name: gathered})

        every = {**inspect.signature(command).parameters, **options}
        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in every.values() if p.name != name]
        with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_options.__annotations__ = {p.name: p.annotation for p in parameters}
        return with_options

    return decorate
