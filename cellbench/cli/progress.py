"""A progress bar on a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

_QUIET_S = 0.5  # short jobs show no bar


@contextmanager
def progress_bar(title: str, share_done: Callable[[], float | None]) -> Iterator[None]:
    """`share_done` runs from 0 to 1, and is None while that is unknown."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.live import Live
    from rich.progress import Progress

    console = Console(stderr=True)
    bar = Progress(console=console)
    task = bar.add_task(title, total=None)
    started = monotonic()

    def render() -> Progress | str:
        if (share := share_done()) is not None:
            bar.update(task, total=1, completed=share)
        return bar if monotonic() - started > _QUIET_S else ""

    with Live(console=console, get_renderable=render, transient=True):
        yield
