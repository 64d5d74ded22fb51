"""What the sequencer asks of the instruments."""

from typing import NamedTuple


class Setpoint(NamedTuple):
    """A current, positive when charging, and the pack voltage that it must not push past.

    With `voltage_v`, the instrument may deliver less than `current_a`. Without it the whole
    current is expected, and the bench's limits bound the voltage.
    """

    on: bool
    current_a: float = 0.0
    voltage_v: float | None = None
    forbidden: bool = False  # the step wants a current, and the BMS allows none


OFF = Setpoint(on=False)
