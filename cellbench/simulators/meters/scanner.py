"""What the simulated SCPI meters share: inputs with settings, and readings that take time."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from cellbench.simulators.instruments.scpi_syntax import Code, ScpiError, parse_channels
from cellbench.simulators.instruments.scpi_table import Command, Request
from cellbench.simulators.instruments.unwired import UnwiredDevice
from cellbench.simulators.sensors import Sensors

OVERLOAD = 9.9e37
THERMOCOUPLES = {letter: letter for letter in "BEJKNRST"}

# Near room temperature, in V/K.
_SEEBECK = {"B": 1e-6, "E": 61e-6, "J": 52e-6, "K": 41e-6, "N": 27e-6, "T": 41e-6}
_SEEBECK |= {"R": 6e-6, "S": 6e-6}
_TERMINALS_C = 27.0
_MOST_V = 300.0
_CYCLE_S = 0.02  # of 50 Hz mains
_SWITCHING_S = 0.01


@dataclass
class Input:
    function: str = "VOLT"
    thermocouple: str = "J"
    unit: str = "C"
    junction: str = "INT"
    fixed_junction_c: float = 0.0
    detects_open: bool = False
    power_line_cycles: float = 1.0
    gain: float = 1.0


@dataclass
class _Turn:
    channel: int
    begin_s: float
    end_s: float
    value: float | None = None


class Scanner(UnwiredDevice):
    """A channel is read as its turn begins, and the reading reaches the memory as that ends."""

    def __init__(self, sensors: Sensors) -> None:
        self.sensors = sensors
        self.inputs: dict[int, Input] = {}
        self.scan_list: list[int] = []
        self.memory: list[tuple[int, float]] = []
        self._turns: list[_Turn] = []
        self._busy_s = 0.0
        super().__init__()

    def delay_s(self, message: bytes) -> float:
        busy_s, self._busy_s = self._busy_s, 0.0
        return self.latency_s + busy_s

    def execute(self, message: bytes) -> bytes:
        self.tick(self.message_s)
        return super().execute(message)

    def tick(self, now_s: float) -> None:
        for turn in self._turns:
            if turn.value is None and turn.begin_s <= now_s:
                turn.value = self._measure(turn.channel)
        while self._turns and self._turns[0].end_s <= now_s:
            turn = self._turns.pop(0)
            if turn.value is not None and self.inputs[turn.channel].function != "NONE":
                self.memory.append((turn.channel, turn.value))

    @property
    def is_sweeping(self) -> bool:
        return bool(self._turns)

    def begin_sweeps(self, count: float = 1) -> None:
        """Autozero doubles each integration, and the check for an open circuit adds one."""
        inputs = [self.inputs[number] for number in self.scan_list]
        begin_s = self.message_s + self._busy_s
        for _ in range(min(round(count), 100)):
            for number, each in zip(self.scan_list, inputs, strict=True):
                usual_s = _CYCLE_S * (2 * each.power_line_cycles + each.detects_open) + _SWITCHING_S
                end_s = begin_s + (self.sensors.slow_scan_s / len(inputs) or usual_s)
                self._turns.append(_Turn(number, begin_s, end_s))
                begin_s = end_s
        self.tick(self.message_s)

    def await_sweeps(self) -> None:
        """The reply is made at once, so the rest is read early: the worst case for a reaction."""
        if self._turns:
            self._busy_s = max(self._busy_s, self._turns[-1].end_s - self.message_s)
            self.tick(math.inf)

    def abort_sweeps(self) -> None:
        self._turns = []

    def split_channels(self, request: Request) -> tuple[list[int], Request]:
        """Take the channel list from the end of the arguments."""
        if not request.arguments:
            raise ScpiError(Code.MISSING_PARAMETER)
        *others, last = request.arguments
        return [] if last == "(@)" else parse_channels(last, self.inputs), Request(tuple(others))

    def of_channels(self, setting: Callable[[Input], Command], function: str = "TEMP") -> Command:
        """A setting that each channel has, once it is set to this function."""

        def commands(request: Request) -> tuple[list[Command], Request]:
            numbers, rest = self.split_channels(request)
            if any(self.inputs[number].function != function for number in numbers):
                raise ScpiError(Code.SETTINGS_CONFLICT)
            return [setting(self.inputs[number]) for number in numbers], rest

        def write(request: Request) -> None:
            found, rest = commands(request)
            for each in found:
                each.write(rest)

        def query(request: Request) -> str:
            found, rest = commands(request)
            return ",".join(each.query(rest) for each in found)

        return Command(write, query)

    def _measure(self, number: int) -> float:
        """An open input carries no voltage, so it reads as the reference junction's temperature."""
        setting, signal = self.inputs[number], self.sensors.signal(number)
        volts = signal.value if signal else 0.0
        if signal and signal.thermocouple:
            volts = _SEEBECK[signal.thermocouple] * (signal.value - _TERMINALS_C)
        if setting.function != "TEMP":
            return setting.gain * volts if abs(volts) <= _MOST_V else OVERLOAD
        if abs(volts) > 0.1 or (signal is None and setting.detects_open):
            return OVERLOAD
        junction_c = _TERMINALS_C if setting.junction == "INT" else setting.fixed_junction_c
        celsius = junction_c + volts / _SEEBECK[setting.thermocouple]
        in_units = {"C": celsius, "F": 1.8 * celsius + 32, "K": celsius + 273.15}
        return setting.gain * in_units[setting.unit[0]]
