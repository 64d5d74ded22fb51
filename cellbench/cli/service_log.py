"""What `serve` prints: a line as each run begins and ends."""

import contextlib
import threading
from datetime import datetime
from queue import Full, Queue

from cellbench.bench.recording.telemetry import Message
from cellbench.service.benches import Benches
from cellbench.wording import printable, sentence

_MAX_WAITING = 1000
_LAST_WORDS_S = 2.0


class ServiceLog:
    """Prints on a thread, so that a stalled terminal cannot hold up a stop."""

    def __init__(self) -> None:
        self._lines: Queue[str | None] = Queue(_MAX_WAITING)
        self._thread = threading.Thread(target=self._keep_printing, name="log", daemon=True)
        self._thread.start()

    def say(self, text: str | None) -> None:
        with contextlib.suppress(Full):
            self._lines.put_nowait(text)

    async def follow(self, benches: Benches) -> None:
        told: dict[str, object] = {}
        was_unknown: dict[str, bool] = {}

        def tell(messages: list[Message]) -> None:
            for state in messages:
                name = state["name"]
                measured = benches.local[name].recovery.measured
                line = _line(state, was_unknown.get(name, False), measured)
                was_unknown[name] = state["state"] == "idle" and bool(state["unknown_outputs"])
                if line and told.get(name) != (news := (state["run"], line)):
                    told[name] = news
                    self.say(f"{datetime.now():%Y-%m-%d %H:%M:%S} {name}: {line}")

        with benches.hub.listen(
            lambda message: message["type"] == "state" and message["bench"] in benches.local
        ) as listener:
            try:
                tell([station.state for station in benches.local.values()])
                while True:
                    tell(await listener.take())
            finally:
                tell(listener.take_now())

    def close(self) -> bool:
        """False if the reader has stalled."""
        self.say(None)
        self._thread.join(_LAST_WORDS_S)
        return not self._thread.is_alive()

    def _keep_printing(self) -> None:
        while (line := self._lines.get()) is not None:
            with contextlib.suppress(OSError):  # the reader has gone; the tests go on
                print(printable(line), flush=True)


def _line(state: Message, was_unknown: bool, measured: str | None) -> str | None:
    if state["state"] == "running":
        return f"running {state['profile']}, as {state['run']}"
    if state["state"] == "restarting":
        return f"interrupted by {state['restart']['code']}; it will restart unless it is stopped."
    if state["state"] != "idle":
        return None
    outcome, unknown, note = state["outcome"], state["unknown_outputs"], state["outputs_note"]
    if state["in_use_elsewhere"]:
        return f"{note}."
    danger = f" DANGER: the {' and the '.join(unknown)} may still be on: {note}." if unknown else ""
    if was_unknown and not unknown:
        return f"every output has now been read back as off. {sentence(measured or '')}".rstrip()
    if not outcome or (was_unknown and unknown):
        return danger.lstrip() or None
    reason, check = outcome["reason"].removeprefix("stopped "), outcome.get("current_check")
    current = f" {sentence(check['message'])}" if check else ""
    return f"{outcome['status']}: {reason.rstrip('.')}.{danger or current}"
