"""The process in which a user's estimator runs during a test. It answers each call in turn."""

import os
import sys
import time
from queue import SimpleQueue
from typing import Any

from cellbench.drivers.guard.channel import Channel, Message
from cellbench.errors import CellbenchError
from cellbench.estimators import Estimator, make_estimator
from cellbench.os_signals import ignore_stop_signals


class _Host:
    def make(self, *arguments: Any) -> None:
        self._estimator: Estimator = make_estimator(*arguments)

    def step(self, *sample: Any) -> object:
        estimate = self._estimator.step(*sample)
        return estimate, self._estimator.pack() if sample[-1] else [], self._estimator.finding()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._estimator, name)


def _serve(channel: Channel) -> None:
    calls: SimpleQueue[Message] = SimpleQueue()
    # The listener's thread ends the process, as the estimator may be stuck.
    channel.listen(lambda call: os._exit(0) if call == ("gone",) else calls.put(call))
    host = _Host()
    while True:
        name, *arguments = calls.get()
        began_s = time.perf_counter()
        try:
            result = getattr(host, name)(*arguments)
        except CellbenchError as error:
            channel.send("error", error)
        else:
            channel.send(name, result, time.perf_counter() - began_s)


if __name__ == "__main__":
    ignore_stop_signals()
    # What the estimator prints or reads must not touch the channel.
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(sys.stderr.fileno(), 1)
    _serve(Channel(*pipes))
