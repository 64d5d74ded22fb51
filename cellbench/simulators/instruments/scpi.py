"""An instrument that obeys a SCPI command table, with an error queue and the common commands."""

import functools
from abc import abstractmethod
from collections import deque
from collections.abc import Iterator

from cellbench.simulators.instruments.instrument import INPUT_BUFFER_BYTES, Instrument
from cellbench.simulators.instruments.scpi_syntax import (
    Code,
    ScpiError,
    Statement,
    header_pattern,
    statements,
)
from cellbench.simulators.instruments.scpi_table import (
    Command,
    Request,
    Table,
    action,
    number,
    reading,
)

_OPERATION_COMPLETE, _POWER_ON = 1, 128
_EVENT_BY_ERROR_CLASS = {1: 32, 2: 16, 3: 8}
_ERROR_WAITING, _EVENT_SUMMARY, _SERVICE_REQUEST = 4, 32, 64


def _always(command: Command) -> Command:
    return command._replace(works_in_local=True)


class ScpiInstrument(Instrument):
    identity_layout: str
    """The reply to `*IDN?`, with `{serial}` for the serial number."""
    level_headers: tuple[str, ...] = ()
    """The commands that set the current."""
    error_queue_depth = 20
    error_layout = '{code},"{text}"'
    answer_separator = ";"
    takes_cr_lf = True
    ends_failed_replies = True
    """Whether the answers before a bad command still get their terminator."""
    relative_headers = True
    remote = False
    needs_remote = False
    """Whether it refuses settings until it is told to go remote."""
    most_statements = INPUT_BUFFER_BYTES
    most_reply_bytes = INPUT_BUFFER_BYTES

    def __init__(self) -> None:
        super().__init__()
        self.errors: deque[Code] = deque()
        self._events = _POWER_ON
        self._event_mask = self._service_mask = 0.0
        common = {header: _always(command) for header, command in self._common_commands().items()}
        self._table = common | self.commands()
        # A controller polls with the same few messages, but its levels vary without end.
        self._find = functools.lru_cache(256)(self._search)
        self._parse = functools.lru_cache(64)(self._compile)

    @property
    def identity(self) -> str:
        return self.identity_layout.format(serial=self.serial_number)

    @abstractmethod
    def commands(self) -> Table:
        """Return the family's commands, by their headers in the manuals' notation."""

    @abstractmethod
    def reset(self) -> None:
        """Obey `*RST`."""

    def write(self, command: Command, request: Request) -> None:
        """Obey a command that is not a query."""
        if self.needs_remote and not (self.remote or command.works_in_local):
            raise ScpiError(Code.SETTINGS_CONFLICT)
        command.write(request)

    def remote_commands(self) -> Table:
        return {
            "SYSTem:REMote": _always(action(lambda: setattr(self, "remote", True))),
            "SYSTem:LOCal": _always(action(lambda: setattr(self, "remote", False))),
        }

    def split(self, received: bytes) -> tuple[list[bytes], bytes]:
        *messages, rest = received.split(b"\n")
        return messages, rest

    def is_measurement(self, message: bytes) -> bool:
        return any(
            statement.is_query and statement.header.startswith((":MEAS", ":FETC", ":READ"))
            for statement in self._statements(message)
        )

    def is_level(self, message: bytes) -> bool:
        return any(
            not statement.is_query and header_pattern(notation).fullmatch(statement.header)
            for statement in self._statements(message)
            for notation in self.level_headers
        )

    def _statements(self, message: bytes) -> Iterator[Statement]:
        return statements(message.decode("latin-1"), relative_headers=self.relative_headers)

    def execute(self, message: bytes) -> bytes:
        answers, ending = [], "\n"
        try:
            for command, is_query, request in self._parse(message):
                if is_query:
                    answers.append(command.query(request))
                else:
                    self.write(command, request)
                    self.wiring.changed()
        except ScpiError as error:  # the rest of the message is dropped
            self.report(error.code)
            if not self.ends_failed_replies:
                ending = ""
        reply = self.answer_separator.join(answers)
        if len(reply) >= self.most_reply_bytes:
            self.report(Code.COMMAND_ERROR)
            return b""
        return f"{reply}{ending}".encode() if answers else b""

    def report(self, code: Code) -> None:
        self._events |= _EVENT_BY_ERROR_CLASS[-code // 100]
        if len(self.errors) < self.error_queue_depth:
            self.errors.append(code)
        else:
            self.overflow()

    def overflow(self) -> None:
        self.errors[-1] = Code.QUEUE_OVERFLOW

    def next_error(self) -> str:
        code = self.errors.popleft() if self.errors else Code.NO_ERROR
        return self.error_layout.format(code=code.value, text=code.text)

    def _compile(self, message: bytes) -> list[tuple[Command, bool, Request]]:
        if len(message) > INPUT_BUFFER_BYTES or not message.isascii():
            raise ScpiError(Code.COMMAND_ERROR)
        if b"\r" in message and not self.takes_cr_lf:
            raise ScpiError(Code.COMMAND_ERROR)
        compiled = []
        for statement in self._statements(message):
            command, suffix = self._find(statement.header)
            compiled.append((command, statement.is_query, Request(statement.arguments, suffix)))
        if len(compiled) > self.most_statements:
            raise ScpiError(Code.COMMAND_ERROR)
        return compiled

    def _search(self, header: str) -> tuple[Command, int | None]:
        for notation, command in self._table.items():
            if match := header_pattern(notation).fullmatch(header):
                return command, int(match[1]) if match.lastindex else None
        return Command(), None

    def _common_commands(self) -> Table:
        return {
            "*IDN": reading(lambda: self.identity),
            "*RST": action(self.reset),
            "*CLS": action(self._clear_status),
            "*OPC": Command(action(self._complete).write, reading(lambda: 1).query),
            "*WAI": action(lambda: None),
            "*TST": reading(lambda: 0),
            "*ESR": reading(self._take_events),
            "*ESE": number(self, "_event_mask", (0, 255), "{:.0f}"),
            "*SRE": number(self, "_service_mask", (0, 255), "{:.0f}"),
            "*STB": reading(self._status_byte),
            "SYSTem:ERRor[:NEXT]": reading(self.next_error),
        }

    def _clear_status(self) -> None:
        self.errors.clear()
        self._events = 0

    def _complete(self) -> None:
        self._events |= _OPERATION_COMPLETE

    def _take_events(self) -> int:
        events, self._events = self._events, 0
        return events

    def _status_byte(self) -> int:
        status = _ERROR_WAITING if self.errors else 0
        if self._events & round(self._event_mask):
            status |= _EVENT_SUMMARY
        return status | (_SERVICE_REQUEST if status & round(self._service_mask) else 0)
