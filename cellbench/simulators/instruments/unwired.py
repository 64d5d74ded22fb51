"""A device with no terminals on the battery."""

from cellbench.simulators.instruments.instrument import Instrument
from cellbench.simulators.instruments.scpi import ScpiInstrument


class _NoWiring:
    def catch_up(self) -> None:
        """No current flows through the unit itself."""

    changed = catch_up

    def voltage_v(self, instrument: Instrument) -> float:
        return 0.0


class Unwired(Instrument):
    def __init__(self) -> None:
        self.wiring = _NoWiring()
        super().__init__()

    def dial(self, current_a: float) -> None:
        """It has no level."""

    def press_output_key(self, *, on: bool) -> None:
        """It has no output."""

    def regulate(self, emf_v: float, resistance_ohm: float) -> float:
        return 0.0

    def protect(self, voltage_v: float) -> None:
        """It has no protections."""


class UnwiredDevice(Unwired, ScpiInstrument):
    """One that speaks SCPI."""
