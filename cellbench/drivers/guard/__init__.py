"""A second process that owns the instruments' links, and switches off if the controller fails.

It owns them because a frozen controller would still hold a serial port or a one-client socket.
"""

from cellbench.drivers.guard.channel import SHORTEST_FREEZE_S
from cellbench.drivers.guard.client import Guard

__all__ = ["SHORTEST_FREEZE_S", "Guard"]
