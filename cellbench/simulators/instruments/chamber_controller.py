"""What a simulated chamber asks of its controller."""

import math
from typing import Any


class ChamberController:
    """By itself, a thermostat with a dial."""

    air_c = setpoint_c = 25.0
    has_input_error = has_alarm = False

    @property
    def most_c_per_min(self) -> float:
        return math.inf

    def target_c(self, seconds: float) -> float | None:
        """Let that time pass. Return the temperature that it controls to, or None if it is off."""
        return self.setpoint_c

    def settings_state(self) -> dict[str, Any]:
        return {}

    def restore(self, state: dict[str, Any], coils_c: float) -> None:
        """Take back what `settings_state` gave."""
