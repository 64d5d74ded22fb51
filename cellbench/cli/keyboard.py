"""The Enter key in a run's own terminal, as the answer to a prompt."""

import contextlib
import os
import select
import signal
import sys
import time

_QUIET_S = 1.0


class Keyboard:
    """Enter counts only after a second with no key, so one that was buffered or is held does not.

    Use it from one thread. It reads nothing unless a prompt is shown.
    """

    def __init__(self) -> None:
        self.is_present = bool(sys.stdin and sys.stdin.isatty())
        self._prompt: int | None = None
        self._quiet_from_s = 0.0

    def has_answered(self, prompt: int) -> bool:
        """Call it again and again while this prompt is on the screen."""
        typed, now_s = self.typed(), time.monotonic()
        is_armed = prompt == self._prompt and now_s - self._quiet_from_s >= _QUIET_S
        if typed or prompt != self._prompt:
            self._prompt, self._quiet_from_s = prompt, now_s
        return is_armed and typed.endswith(("\n", "\r")) and not typed.strip()

    def typed(self) -> str:
        """Return what has been typed since the last call, without waiting."""
        typed = ""
        if not self.is_present:
            return typed
        if sys.platform == "win32":
            import msvcrt

            while msvcrt.kbhit():
                typed += msvcrt.getwch()
            return typed
        # A background job that reads its terminal would be frozen by this signal.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTTIN])
        with contextlib.suppress(OSError):
            terminal = sys.stdin.fileno()
            while select.select([terminal], [], [], 0)[0] and (line := os.read(terminal, 4096)):
                typed += line.decode("latin-1")
        return typed
