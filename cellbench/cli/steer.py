"""`cellbench pause`, `continue`, `answer` and `stop`: steering a live run from another terminal."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellbench.errors import InputError
from cellbench.wording import printable

if TYPE_CHECKING:
    from cellbench.runfolder.description import Prompt
    from cellbench.runfolder.requests import Request

_CHECKPOINT_WAIT_S = 1.0

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a live run.")]


def pause(folder: Folder) -> None:
    """Have a live run switch off and wait. It goes on recording.

    Example: cellbench pause runs/cell-7
    """
    _ask(folder, "pause")
    print("The run is pausing.")


def continue_(folder: Folder) -> None:
    """Have a paused run go on with its step.

    Example: cellbench continue runs/cell-7
    """
    _ask(folder, "continue")
    if prompt := _open_prompt(folder):
        print(f"The run is not paused, but {_waiting(prompt)}. {_how_to_answer(folder, prompt)}")
    else:
        print("The run is going on.")


def answer(
    folder: Folder,
    number: Annotated[
        int | None, typer.Argument(metavar="[NUMBER]", help="The prompt's. Without it, see which.")
    ] = None,
) -> None:
    """Tell a live run that you have done what its prompt asks. Power may then come on.

    Example: cellbench answer runs/cell-7 1
    """
    prompt, give_up_s = _open_prompt(folder), time.monotonic() + _CHECKPOINT_WAIT_S
    while not prompt and time.monotonic() < give_up_s:  # the screen can be ahead of the disk
        time.sleep(0.1)
        prompt = _open_prompt(folder)
    if prompt is None:
        raise InputError("no prompt is waiting for an answer", "Nothing was answered.", folder)
    if prompt.number != number:
        remedy = f"Nothing was answered. {_how_to_answer(folder, prompt)}"
        raise InputError(f"the run {_waiting(prompt)}", remedy, folder)
    _ask(folder, prompt.number)
    print(f"The run has the answer to prompt {number}.")


def stop(folder: Folder) -> None:
    """Have a live run switch off and end, as Ctrl-C does.

    Example: cellbench stop runs/cell-7
    """
    _ask(folder, "stop")
    print("The run is stopping. Its own output and run.json say whether everything went off.")
    print("To switch off and verify it from here: cellbench off --bench BENCH")


def _open_prompt(folder: Path) -> "Prompt | None":
    from cellbench.runfolder.reader import read_checkpoint
    from cellbench.runfolder.requests import check_is_run

    check_is_run(folder)
    checkpoint = read_checkpoint(folder, "Answer in the run's own terminal.")
    return checkpoint.prompt if checkpoint else None


def _waiting(prompt: "Prompt") -> str:
    return f'waits at prompt {prompt.number}, "{printable(prompt.text)}"'


def _how_to_answer(folder: Path, prompt: "Prompt") -> str:
    return f"When that is done, run: cellbench answer {folder} {prompt.number}"


def _ask(folder: Path, request: "Request") -> None:
    from cellbench.runfolder.requests import ask

    ask(folder, request)
