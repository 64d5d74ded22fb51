"""A Keysight 34465A multimeter as a DC voltmeter, for the example of a user's table."""

from cellbench.simulators.instruments.scpi_table import Command, Table, number, reading
from cellbench.simulators.meters.scanner import Input, Scanner
from cellbench.simulators.sensors import Sensors


class Keysight34465a(Scanner):
    identity_layout = "Keysight Technologies,34465A,{serial},A.03.01-03.15-03.01-00.52-04-02"
    serial_number = "MY59000001"
    error_layout = '{code:+d},"{text}"'

    def __init__(self, sensors: Sensors) -> None:
        self.terminals = Input("TEMP", gain=0.5)
        super().__init__(sensors)
        self.scan_list = [min(sensors.specs)]
        self.inputs = {self.scan_list[0]: self.terminals}

    def reset(self) -> None:
        self.terminals.function, self.terminals.gain = "VOLT", 1.0
        self.terminals.power_line_cycles = 10.0

    def commands(self) -> Table:
        cycles = number(self.terminals, "power_line_cycles", (0.001, 100), "{:+.8E}")
        return {
            "CONFigure[:VOLTage]:DC": Command(lambda request: self.reset()),
            "[SENSe]:VOLTage[:DC]:NPLCycles": cycles,
            "READ": reading(self._read),
        }

    def _read(self) -> str:
        self.begin_sweeps()
        self.await_sweeps()
        return f"{self.memory.pop()[1]:+.8E}"
