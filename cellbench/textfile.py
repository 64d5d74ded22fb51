"""Text files as people save them, and files that are replaced in one piece."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cellbench.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(head: bytes) -> str:
    """Name the encoding of a file from its first bytes, or all of them."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    start = head[:400]
    if start[1::2].count(0) > len(start) / 4:
        return "utf-16-le"
    if start[::2].count(0) > len(start) / 4:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def unreadable(path: Path, error: OSError) -> InputError:
    """Explain why a file could not be opened."""
    if isinstance(error, FileNotFoundError):
        return InputError("there is no such file", "Check the path and its spelling.", path)
    if isinstance(error, IsADirectoryError):
        return InputError("this is a folder", "Name a file.", path)
    return InputError(f"cannot be read: {error.strerror}", "Check its path and permissions.", path)


def read_text(path: Path, max_bytes: int) -> str:
    """Return a file's text, whatever its encoding, with plain line ends."""
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    if len(raw) > max_bytes:
        raise InputError(
            f"is larger than the limit of {max_bytes / 1e6:g} MB for this kind of file",
            "Check that it is the right file.",
            path,
        )
    text = raw.decode(detect_encoding(raw), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


@contextmanager
def replacing(path: Path, sync: bool = True) -> Iterator[Path]:
    """Yield a path to write to, which then takes the place of `path`: all of it or nothing."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield draft
        if sync:
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
