"""Changes in the simulator's own state, for those who judge a controller by it."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Event(NamedTuple):
    """The current and the voltage are the battery's true ones, just after the change."""

    time_s: float
    device: str
    name: str
    current_a: float
    voltage_v: float
    details: dict[str, Any]


Listener = Callable[[Event], None]
