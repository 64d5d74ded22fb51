"""The signals that ask a program to stop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Python's default for most of these ends the process at once, with no clean-up.
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")


@contextmanager
def stop_signals(stop: Callable[[str], object]) -> Iterator[None]:
    """Call `stop` with a reason at each one. Only the main thread gets signals."""

    def handle(number: int, frame: object) -> None:
        name = signal.Signals(number).name
        stop("stopped by Ctrl-C" if name == "SIGINT" else f"stopped by {name}")

    before = {}
    if threading.current_thread() is threading.main_thread():
        for name in _NAMES:
            number = getattr(signal, name, None)
            # nohup ignores SIGHUP so that a test outlives its terminal.
            if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
                before[number] = signal.signal(number, handle)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
