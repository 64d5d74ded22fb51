"""How a run reaches its devices: all that differs between a real bench and a simulated one."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cellbench.drivers.guard import Guard
from cellbench.drivers.port import MakePort


@dataclass(frozen=True)
class Hardware:
    make_port: MakePort
    resources: dict[str, str]  # by role
    bus_config: dict[str, Any] | None
    simulated: bool = False
    bus_poll_s: float = 0.01
    save_period_s: float = 0.2
    guard: Guard | None = None
    # Told the run's folder, and the loop's time at test time 0.
    on_begin: Callable[[Path, float], None] = lambda folder, origin_s: None
    # What a simulator needs in order to resume. It is saved unread.
    hidden_state: Callable[[], Any] = lambda: None
    # Of a simulated bench: lets real seconds pass and none of its own, while a person thinks;
    # or when its own operator answers; and the chamber that the operator has set.
    stand_still: Callable[[float], Awaitable[None]] | None = None
    answer_after_s: float | None = None
    set_by_hand: Callable[[float], None] = lambda temperature_c: None
