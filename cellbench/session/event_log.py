"""A run's events, told to Python's `logging`."""

import atexit
import logging
import os
import sys
from concurrent import futures

from cellbench.bench.recording.subscribers import Status
from cellbench.runfolder.events import Event
from cellbench.wording import printable
from cellbench.worker import Worker

_LOG = logging.getLogger("cellbench.run")
_FLUSH_S = 1.0
_WARNINGS = ("warning", "trip", "interruption", "prompt")


class _EventLog:
    """A subscriber. It writes from a thread, since a stalled terminal must not stall the test."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._writer = Worker("log")
        self._pending: list[futures.Future[None]] = []

    def __call__(self, news: Event | Status, /) -> None:
        if isinstance(news, Status):
            return
        kind, text = str(news["kind"]), printable(news["message"])
        level = logging.WARNING if kind in _WARNINGS else logging.INFO
        if kind == "prompt":
            kind = f"prompt {news['prompt']}"
        if kind == "output" and news.get("state") == "unknown":
            # The script may make no further call that could raise it.
            level, kind, text = (
                logging.CRITICAL,
                "DANGER",
                f"{text}. Disconnect the battery by hand.",
            )
        self._pending = [self._writer.submit(_LOG.log, level, "%s: %s", kind, text)]

    def flush(self) -> None:
        futures.wait(self._pending, _FLUSH_S)


event_log = _EventLog()
atexit.register(event_log.flush)  # before any run registers its stop, and so called after it
if sys.platform != "win32":
    os.register_at_fork(after_in_child=event_log.reset)  # a fork copies no thread
