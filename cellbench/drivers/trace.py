"""The messages to and from the instruments, for `trace.log`. docs/runs.md has the format."""

import asyncio
import heapq
import itertools
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Literal

RECENT_LINES = 200  # of each device, so that a busy one cannot push out a silent one's

Mark = Literal[">", "<", "!", "#"]  # sent, received, failed, connected again
Tracer = Callable[[Mark, str], None]
_Line = tuple[int, float, str, str, str]  # its number, the loop's time, the device, a mark, a text


class Trace:
    """Remembers each device's last messages, or all. Only `write` touches the disk."""

    def __init__(self, author: str, keeps_all: bool = False) -> None:
        self.keeps_all = keeps_all
        self.keeps_reconnections = False  # in the set-up, each unknown query causes one
        self._clock = asyncio.get_running_loop().time
        self._numbers = itertools.count()
        self._recent: dict[str, deque[_Line]] = {}
        self._kept: list[_Line] = []
        self._heading = [f"cellbench-trace 1, from {author}"]

    @property
    def has_unwritten(self) -> bool:
        return bool(self._kept)

    def tracer(self, device: str, description: str) -> Tracer:
        self._heading.append(f"{device}: {description}")
        self._recent[device] = deque(maxlen=RECENT_LINES)

        def add(mark: Mark, text: str) -> None:
            lines = self._kept if self.keeps_all else self._recent[device]
            lines.append((next(self._numbers), self._clock(), device, mark, text))
            if mark == "#" and self.keeps_reconnections:
                self._keep_recent()

        return add

    def forget_nothing(self) -> None:
        """For a shutdown, whose retries would push out what came before them."""
        self._recent = {device: deque(lines) for device, lines in self._recent.items()}

    def keep(self, reason: str) -> None:
        """Have the remembered messages written, with the reason after them."""
        self._keep_recent()
        self._kept.append((next(self._numbers), self._clock(), "-", "#", reason))

    def _keep_recent(self) -> None:
        self._kept += heapq.merge(*self._recent.values())
        for lines in self._recent.values():
            lines.clear()

    def write(self, path: Path, origin_s: float) -> None:
        """Block, on any one thread. If it raises OSError, those lines are dropped."""
        if not (kept := self._kept[:]):
            return
        del self._kept[: len(kept)]
        lines = [f"# {_escaped(text)}\n" for text in self._heading]
        lines += [
            f"{time_s - origin_s:.4f} {device} {mark} {_escaped(text)}\n"
            for _, time_s, device, mark, text in kept
        ]
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab") as file:
            file.write("".join(lines).encode())
        self._heading = []


def _escaped(text: str) -> str:
    """No reply can forge a line, or steer the terminal that shows it."""
    return text.encode("unicode_escape").decode()
