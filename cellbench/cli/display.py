"""A run on the screen: a live panel in a terminal, plain lines in a pipe."""

import contextlib
import math
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from types import TracebackType
from typing import Self, TextIO

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from cellbench.bench.recording.subscribers import Status
from cellbench.cli.keyboard import Keyboard
from cellbench.runfolder.events import Event
from cellbench.sample import known
from cellbench.wording import clock_time, printable

_REFRESH_S = 0.2
_PLAIN_STATUS_PERIOD_S = 5.0
_MAX_WAITING_EVENTS = 10_000
_LAST_WORDS_S = 2.0
_STALLED_S = 5.0
_STYLES = {"warning": "yellow", "trip": "bold red", "note": "cyan", "gap": "yellow"}
_STYLES |= {"interruption": "bold yellow", "restart": "yellow", "prompt": "bold yellow"}


def say_last(text: str, stream: TextIO | None) -> bool:
    """Write it and flush everything, whatever has become of the readers. False if one stalls."""

    def write() -> None:
        with contextlib.suppress(OSError):
            if stream:
                print(text, file=stream, flush=True)
        for each in filter(None, (sys.stdout, sys.stderr)):
            try:
                each.flush()
            except OSError:  # Python's own flush at exit would fail too, and change the exit code
                os.dup2(os.open(os.devnull, os.O_WRONLY), each.fileno())

    writer = threading.Thread(target=write, name="last words", daemon=True)
    writer.start()
    writer.join(_STALLED_S)
    return not writer.is_alive()


class Display:
    """A subscriber that writes from its own thread: a stalled terminal must not stall the test."""

    def __init__(self, steps: bool = True) -> None:
        self._unlisted = {"output", "end"}  # the closing summary says those
        self._unlisted |= set() if steps else {"start", "step", "note"}
        self._events: deque[Event] = deque(maxlen=_MAX_WAITING_EVENTS)
        self._status: Status | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._write, name="display", daemon=True)
        self._keyboard = Keyboard()
        self._answer: Callable[[int, str], object] = lambda number, source: None
        self._folder = Path()
        self._explained = 0  # the last prompt

    def take_answers(self, answer: Callable[[int, str], object], folder: Path) -> None:
        self._answer, self._folder = answer, folder

    def __call__(self, news: Event | Status) -> None:
        if isinstance(news, Status):
            self._status = news
        elif news["kind"] not in self._unlisted:
            self._events.append(news)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        self._closing.set()
        self._thread.join(_LAST_WORDS_S)

    def _write(self) -> None:
        if not sys.stdout:
            return
        with contextlib.suppress(OSError, SystemExit):  # the reader has gone; the test goes on
            if sys.stdout.isatty() and os.environ.get("TERM") != "dumb":
                self._write_live()
            else:
                self._write_plain()

    def _attend_prompt(self, say: Callable[[str], object]) -> None:
        if not (prompt := self._status and self._status.prompt) or self._events:
            return
        if prompt.number != self._explained:
            self._explained = prompt.number
            enter = "press Enter here, or " if self._keyboard.is_present else ""
            folder = f'"{self._folder}"' if " " in str(self._folder) else self._folder
            command = printable(f"cellbench answer {folder} {prompt.number}")
            say(f"{'':>9}  The outputs are off. When that is done, {enter}run: {command}")
        if self._keyboard.has_answered(prompt.number):
            self._answer(prompt.number, "the terminal")

    def _write_live(self) -> None:
        console, closing = Console(highlight=False), False
        with Live(
            console=console, auto_refresh=False, transient=True, redirect_stdout=False
        ) as live:
            while not closing:
                closing = self._closing.wait(_REFRESH_S)
                while self._events:
                    event = self._events.popleft()
                    console.print(Text(_line(event), _STYLES.get(event["kind"], "")))
                if self._status:
                    live.update(_panel(self._status), refresh=True)
                self._attend_prompt(
                    lambda line: console.print(Text(line, "yellow"), soft_wrap=True)
                )

    def _write_plain(self) -> None:
        shown, due_s, closing = None, 0.0, False
        while not closing:
            closing = self._closing.wait(_REFRESH_S)
            while self._events:
                print(_line(self._events.popleft()), flush=True)
            self._attend_prompt(lambda line: print(line, flush=True))
            status = self._status
            if status and status is not shown and time.monotonic() >= due_s and not closing:
                shown, due_s = status, time.monotonic() + _PLAIN_STATUS_PERIOD_S
                parts = (_readings, _sensors, _cells, _estimates, _pack, _time_left)
                figures = ", ".join(figure for part in parts for figure in part(status))
                print(
                    f"{clock_time(status.sample.time_s + status.age_s):>9}  {figures}", flush=True
                )


def _line(event: Event) -> str:
    kind = f"step {event['step']}" if event["kind"] == "step" else event["kind"]
    kind += f" {event['prompt']}" if kind == "prompt" else ""
    return f"{clock_time(event['time_s']):>9}  {kind}: {printable(event['message'])}"


def _readings(status: Status) -> list[str]:
    sample = status.sample
    readings = [] if math.isnan(sample.voltage_v) else [f"{sample.voltage_v:.3f} V"]
    readings += [f"{sample.current_a:+.3f} A", f"{status.net_ah:+.4f} Ah"]
    if temperatures_c := known(sample.temperatures_c):
        readings.append(f"{max(temperatures_c):.1f} degC")
    if sample.contactor_closed is not None:
        readings.append(f"contactor {'closed' if sample.contactor_closed else 'open'}")
    return [f"NO DATA for {clock_time(status.age_s)}"] if status.is_stale else readings


def _sensors(status: Status) -> list[str]:
    return [
        f"{channel.name} {_amount(value, channel.unit)}"
        for channel, value in status.sensors
        if not status.is_stale
    ]


def _amount(value: float, unit: str) -> str:
    form = {"degC": "z.1f", "V": "z.4f", "A": "+z.3f"}.get(unit, ".5g")
    return "no reading" if math.isnan(value) else f"{value:{form}} {unit}".removesuffix(" 1")


def _cells(status: Status) -> list[str]:
    cells = status.sample.cell_voltages_v
    if len(cells) < 2 or not (fresh := known(cells)) or status.is_stale:
        return []
    return [
        f"{name} cell {'' if status.cells_are_extremes else f'{cells.index(v) + 1} '}at {v:.3f} V"
        for name, v in (("weakest", min(fresh)), ("strongest", max(fresh)))
    ]


def _time_left(status: Status) -> list[str]:
    if status.restart_within_s is not None:
        return [f"WILL RESTART within {status.restart_within_s:.0f} s"]
    if status.paused:
        return ["paused"]
    if status.prompt:
        return [f"waiting for the answer to prompt {status.prompt.number}"]
    return [f"about {clock_time(status.remaining_s)} left"] if status.remaining_s < math.inf else []


def _estimates(status: Status) -> list[str]:
    estimates = [
        f"{name} {100 * soc:.1f} %" + (f" +-{200 * sigma:.1f}" if sigma else "")
        for name, (soc, sigma) in status.estimates.items()
        if math.isfinite(soc)
    ]
    estimates += ["MODEL DOES NOT FIT"] * status.has_misfit
    if status.sample.bms_soc is not None:
        estimates.append(f"BMS {100 * status.sample.bms_soc:.1f} %")
    return estimates


def _pack(status: Status) -> list[str]:
    if (pack := status.pack) is None:
        return []
    figures = [f"usable {100 * pack.usable_soc:.1f} %"] + [
        f"cell {cell} {does} first ({100 * pack.cell_socs[cell - 1]:.1f} %)"
        for does, cell in (("empties", pack.first_empty), ("fills", pack.first_full))
    ]
    unknown = len(pack.cell_socs) - len(known(pack.cell_socs))
    return figures + [f"{unknown} of {len(pack.cell_socs)} cells unknown"] * bool(unknown)


def _panel(status: Status) -> Group:
    elapsed_s, left_s = status.sample.time_s + status.age_s, status.remaining_s
    progress = Table.grid(padding=(0, 2))
    progress.add_row(
        ProgressBar(elapsed_s + left_s if math.isfinite(left_s) else None, elapsed_s, width=28),
        ", ".join([f"{clock_time(elapsed_s)} gone", *_time_left(status)]),
    )
    table = Table.grid(padding=(0, 2))
    table.add_column(style="dim", no_wrap=True)
    table.add_row(f"Step {status.step.count}", Text(printable(status.step.text), "bold"))
    table.add_row("Progress", progress)
    table.add_row("Readings", Text("   ".join(_readings(status))))
    if sensors := _sensors(status):
        table.add_row("Sensors", Text("   ".join(sensors)))
    if cells := _cells(status):
        table.add_row("Cells", Text("   ".join(cells)))
    if estimates := _estimates(status):
        table.add_row("SoC", Text("   ".join(estimates)))
    if pack := _pack(status):
        table.add_row("Pack", Text("   ".join(pack)))
    pausing = "" if sys.platform == "win32" else " Ctrl-Z pauses it, and continues."
    keys = Text(f"Ctrl-C stops the test and switches off.{pausing}", "dim")
    if status.step.kind == "monitor":
        keys = Text("Ctrl-C ends the recording.", "dim")
    notices = ["PAUSED"] * status.paused
    if status.prompt:
        notices.append(f"WAITING FOR YOU: {printable(status.prompt.text)}")
    if status.restart_within_s is not None:
        notices.append("INTERRUPTED: the test will restart by itself. Ctrl-C cancels that.")
    return Group("", table, *(Text(each, "bold yellow") for each in notices), keys)
