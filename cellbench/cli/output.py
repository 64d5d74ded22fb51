"""The rule for `-o`: its name must be true, and it replaces no input and no run's record."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from cellbench.errors import InputError
from cellbench.filekinds import Content, check_name

_REMEDY = "Give -o another name."


def check_output(path: Path, inputs: Iterable[Path | str], content: Content | None = None) -> None:
    """Refuse an output path before any work is done. Inputs that are no file are passed over."""
    with writing(path):
        if path.is_dir():
            raise InputError("this is a folder", "Give -o the name of a file.", path)
        if not path.parent.is_dir():
            raise InputError("its folder does not exist", "Create the folder first.", path)
        if not os.access(path.parent, os.W_OK):
            raise InputError("its folder is read-only", "Give -o a file in another folder.", path)
        if path.exists() and not path.is_file():
            raise InputError("this is not an ordinary file", _REMEDY, path)
        if any(_same_file(path, source) for source in inputs):
            raise InputError("this is an input, and would be lost", _REMEDY, path)
        if _is_record(path) or _is_record(Path(os.path.realpath(path))):
            raise InputError("this is a run's record, which nothing replaces", _REMEDY, path)
    if content:
        check_name(path, content)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Explain a failure to write `path`."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot be written: {error.strerror or error}",
            "Check the path, the free space, and that no other program has the file open.",
            path,
        ) from None


def _same_file(path: Path, other: Path | str) -> bool:
    try:
        return path.samefile(other)
    except OSError:
        return False


def _is_record(path: Path) -> bool:
    from cellbench.runfolder.names import EVENTS_FILE, RECORD_FILES, RUN_FILE

    is_run_folder = any((path.parent / name).exists() for name in (RUN_FILE, EVENTS_FILE))
    return is_run_folder and path.name.lower().removesuffix(".gz") in RECORD_FILES
