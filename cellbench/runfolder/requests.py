"""Asking a live run to pause, continue or stop, or answering its prompt, through its folder."""

import contextlib
import re
import time
from pathlib import Path
from typing import Literal, get_args

from cellbench.errors import InputError
from cellbench.runfolder.names import holds_run
from cellbench.textfile import patiently

Steering = Literal["pause", "continue", "stop"]
Request = Steering | int  # a number answers that prompt

_WAIT_S = 5.0


def check_is_run(folder: Path) -> None:
    if not holds_run(folder):
        raise InputError("this is not a run's folder", "Name the folder that 'run' writes.", folder)


def ask(folder: Path, request: Request) -> None:
    """Return once the run has taken the request."""
    check_is_run(folder)
    path, give_up_s = _path(folder, request), time.monotonic() + _WAIT_S
    try:
        path.touch()
    except OSError as error:
        cause = f"cannot be written: {error.strerror}"
        raise InputError(cause, "Check its permissions.", folder) from None
    try:
        while path.exists():
            if time.monotonic() > give_up_s:
                remedy = (
                    "If it was killed or is frozen, an output may be on: "
                    "'cellbench off --bench BENCH' switches off. 'cellbench resume' goes on."
                )
                raise InputError("no test is running in this folder", remedy, folder)
            time.sleep(0.05)
    finally:
        with contextlib.suppress(OSError):  # the next run discards it
            patiently(path.unlink)


def take(folder: Path) -> list[Request]:
    taken: list[Request] = []
    for request in (*get_args(Steering), *_answers(folder)):
        try:
            _path(folder, request).unlink()
        except OSError:
            continue
        taken.append(request)
    return taken


def _answers(folder: Path) -> list[int]:
    with contextlib.suppress(OSError):
        found = (re.fullmatch(r"\.answer-([0-9]{1,9})", path.name) for path in folder.iterdir())
        return [int(each[1]) for each in found if each]
    return []


def _path(folder: Path, request: Request) -> Path:
    return folder / (f".answer-{request}" if isinstance(request, int) else f".{request}")
