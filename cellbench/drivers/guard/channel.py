"""Messages between the controller and its guard, over the guard's standard input and output."""

import contextlib
import pickle
import threading
from collections.abc import Callable
from typing import IO, Any

HEARTBEAT_S = 0.25
MAX_MISSED_BEATS = 12  # counted, so that a stall of the whole machine is no freeze
SHORTEST_FREEZE_S = (MAX_MISSED_BEATS - 1) * HEARTBEAT_S  # that can make the guard take over

Message = tuple[Any, ...]  # its name, then its arguments


class Channel:
    """Both ends are our own processes, on private pipes, so pickle is safe here."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._incoming = incoming
        self._outgoing = outgoing
        self._sending = threading.Lock()

    def send(self, *message: object) -> None:
        """A dead peer is no error here: the listener hears of it."""
        with self._sending, contextlib.suppress(OSError, ValueError):
            self._outgoing.write(pickle.dumps(message))
            self._outgoing.flush()

    def listen(self, hear: Callable[[Message], object]) -> None:
        """Call `hear` on a thread with each message, and last with ("gone",)."""

        def read() -> None:
            with contextlib.suppress(Exception), self._incoming:
                while True:
                    hear(pickle.load(self._incoming))
            with contextlib.suppress(RuntimeError):  # the listener's loop may have closed
                hear(("gone",))

        threading.Thread(target=read, name="guard channel", daemon=True).start()

    def close(self) -> None:
        with self._sending, contextlib.suppress(OSError):
            self._outgoing.close()
