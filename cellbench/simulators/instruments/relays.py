"""A SCPI switch unit. It only keeps the positions; the circuit gives them their effect."""

from collections.abc import Callable, Iterable

from cellbench.simulators.instruments.scpi_syntax import parse_channels
from cellbench.simulators.instruments.scpi_table import Command, Request, Table
from cellbench.simulators.instruments.unwired import UnwiredDevice


class ScpiRelays(UnwiredDevice):
    identity_layout = "cellbench,Simulated switch unit,{serial},1.0"
    serial_number = "SW000001"

    def __init__(self, channels: Iterable[int], on_change: Callable[[], None]) -> None:
        self.channels = frozenset(channels)
        self.closed: set[int] = set()
        self._on_change = on_change
        super().__init__()

    def commands(self) -> Table:
        return {"ROUTe:CLOSe": self._move(closes=True), "ROUTe:OPEN": self._move(closes=False)}

    def reset(self) -> None:
        self._become(set())

    def _move(self, *, closes: bool) -> Command:
        def write(request: Request) -> None:
            named = set(parse_channels(request.only(), self.channels))
            self._become(self.closed | named if closes else self.closed - named)

        def query(request: Request) -> str:
            named = parse_channels(request.only(), self.channels)
            return ",".join(f"{(channel in self.closed) == closes:d}" for channel in named)

        return Command(write, query)

    def _become(self, closed: set[int]) -> None:
        if closed != self.closed:
            self.closed = closed
            self._on_change()
