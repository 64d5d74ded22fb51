"""The kinds of row in an instrument's command table."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from cellbench.simulators.instruments.scpi_syntax import (
    Code,
    ScpiError,
    forms,
    parse_number,
    parse_switch,
)

ZERO_ONE = ("0", "1")
OFF_ON = ("OFF", "ON")
LEVEL = "[:LEVel][:IMMediate][:AMPLitude]"

_ENDS = {"MIN": 0, "MINIMUM": 0, "MAX": 1, "MAXIMUM": 1}


class Request(NamedTuple):
    arguments: tuple[str, ...]
    suffix: int | None = None
    """The number in a header such as `SOUR2:VOLT`."""

    def only(self) -> str:
        if len(self.arguments) != 1:
            raise ScpiError(
                Code.PARAMETER_NOT_ALLOWED if self.arguments else Code.MISSING_PARAMETER
            )
        return self.arguments[0]

    def none(self) -> None:
        if self.arguments:
            raise ScpiError(Code.PARAMETER_NOT_ALLOWED)


def undefined(request: Request) -> str:
    raise ScpiError(Code.UNDEFINED_HEADER)


class Command(NamedTuple):
    write: Callable[[Request], object] = undefined
    query: Callable[[Request], str] = undefined
    works_in_local: bool = False

    def then(self, consequence: Callable[[], object]) -> "Command":
        """Return this command with something to do after each accepted write."""

        def write(request: Request) -> None:
            self.write(request)
            consequence()

        return self._replace(write=write)


Table = dict[str, Command]


def routed(route: Callable[[Request], tuple[Command, Request]]) -> Command:
    """A header whose command depends on the request or on the instrument's state."""

    def write(request: Request) -> None:
        command, rest = route(request)
        command.write(rest)

    def query(request: Request) -> str:
        command, rest = route(request)
        return command.query(rest)

    return Command(write, query)


def reading(answer: Callable[[], object]) -> Command:
    def query(request: Request) -> str:
        request.none()
        return str(answer())

    return Command(query=query)


def action(act: Callable[[], object]) -> Command:
    return Command(write=Request.none).then(act)


def switch(owner: object, name: str, replies: tuple[str, str] = ZERO_ONE) -> Command:
    """An attribute that is on or off."""
    return Command(
        lambda request: setattr(owner, name, parse_switch(request.only())),
        reading(lambda: replies[getattr(owner, name)]).query,
    )


def choice(owner: object, name: str, replies: Mapping[str, str]) -> Command:
    """An attribute set by a word. It holds what the query answers for that word."""
    by_spelling = {form: reply for word, reply in replies.items() for form in forms(word)}

    def write(request: Request) -> None:
        if request.only() not in by_spelling:
            raise ScpiError(Code.ILLEGAL_PARAMETER_VALUE)
        setattr(owner, name, by_spelling[request.only()])

    return Command(write, reading(lambda: getattr(owner, name)).query)


def number(
    owner: object,
    name: str,
    span: tuple[float, float] | Callable[[], tuple[float, float]],
    reply: str,
    unit: str = "",
    *,
    clamps: bool = False,
) -> Command:
    """A numeric attribute, answered in the format `reply`. Out of span it is refused or clamped."""
    ends = span if callable(span) else lambda: span

    def write(request: Request) -> None:
        text, (low, high) = request.only(), ends()
        value = (low, high)[_ENDS[text]] if text in _ENDS else parse_number(text, unit)
        if not clamps and not low <= value <= high:
            raise ScpiError(Code.DATA_OUT_OF_RANGE)
        setattr(owner, name, min(max(low, value), high))

    def query(request: Request) -> str:
        if not request.arguments:
            return reply.format(getattr(owner, name))
        if request.only() not in _ENDS:
            raise ScpiError(Code.ILLEGAL_PARAMETER_VALUE)
        return reply.format(ends()[_ENDS[request.only()]])

    return Command(write, query)


def ranged(
    owner: object,
    name: str,
    sizes: Sequence[float],
    reply: str,
    unit: str = "",
    *,
    clamps: bool = False,
) -> Command:
    """An attribute that becomes the smallest of the ascending `sizes` that holds the value."""

    def select() -> None:
        setattr(owner, name, smallest(sizes, getattr(owner, name)))

    setting = number(owner, name, (0, sizes[-1]), reply, unit, clamps=clamps)
    return setting.then(select)._replace(
        query=number(owner, name, (sizes[0], sizes[-1]), reply).query
    )


def smallest(sizes: Sequence[float], needed: float) -> float:
    return next((size for size in sizes if size >= needed), sizes[-1])
