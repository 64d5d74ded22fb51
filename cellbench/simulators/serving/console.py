"""Plain lines on standard output. A reader that stalls or leaves never holds up the bench."""

import os
import queue
import sys
import threading
from contextlib import suppress

from cellbench.simulators.events import Event

_MOST_WAITING_LINES = 1000
_FLUSH_S = 1.0
_WORDS = {
    "on": "{device} on, battery at {current_a:z.3f} A and {voltage_v:.3f} V",
    "off": "{device} off, battery at {current_a:z.3f} A and {voltage_v:.3f} V",
    "fault_begun": "{device} fault begun: {kind}",
    "fault_ended": "{device} fault ended: {kind}",
    "contactor_closed": "contactor closed",
    "contactor_opened": "contactor opened",
    "overlap": "OVERLAP: two outputs are on, or two relays closed, together",
    "hot_switch": "HOT SWITCH: the {device}'s relay moved under current",
}


class Console:
    def __init__(self) -> None:
        self._lines: queue.Queue[str | None] = queue.Queue(_MOST_WAITING_LINES)
        self._writer = threading.Thread(target=self._write, daemon=True)
        self._writer.start()

    def say(self, line: str | None) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(line)

    def show(self, event: Event) -> None:
        if words := _WORDS.get(event.name):
            self.say(f"{event.time_s:9.2f} s  {words.format(**event._asdict(), **event.details)}")

    def close(self) -> None:
        self.say(None)
        self._writer.join(_FLUSH_S)

    def _write(self) -> None:
        while (line := self._lines.get()) is not None:
            # Not print(), whose lock a stuck thread would still hold as the interpreter exits.
            with suppress(OSError, ValueError):
                if sys.stdout:
                    os.write(sys.stdout.fileno(), f"{line}\n".encode(errors="replace"))
