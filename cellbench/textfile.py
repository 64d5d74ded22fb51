"""Text files as people save them, and files that are replaced in one piece."""

import codecs
import gzip
import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from io import BufferedIOBase
from pathlib import Path
from typing import TypeVar

from cellbench.errors import InputError
from cellbench.filekinds import HEAD_BYTES, UNKNOWN, Kind, binary_kind

_T = TypeVar("_T")

PATIENCE_S = 4.0
_RETRY_S = 0.05
# Only on Windows can another program, or a replacement in progress, keep a file from being opened.
OPEN_PATIENCE_S = 0.5 if sys.platform == "win32" else 0.0

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A few words are too little to guess a code page from. These signs are the same in all that
# Windows has for alphabets. The letters are those that the Western, Central European and Turkish
# ones share or that are rare in the latter two; three in a row are another script.
_SURE_SIGNS = "°µ±²§©®«»…•€„“”\u2018\u2019\u2013\u2014\u00a0"
_SURE_LETTERS = "äöüßéáàâåçëíîóôúÄÖÜÉÁÅÇÍÓÚ"
_AMBIGUOUS = re.compile(
    rf"[{_SURE_LETTERS}]{{3,}}|[^\x00-\x7f{_SURE_SIGNS}{_SURE_LETTERS}]"
    r"|“(?![^\r\n]{0,1000}[”“\"])(?=\w)|[”•](?=\w)"  # how Shift JIS looks
)
_CONTROL = re.compile("[\0-\x08\x0e-\x19\x1c-\x1f\x7f\ue000-\uf8ff]")
UNKNOWN_CHARACTER = "\N{REPLACEMENT CHARACTER}"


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


def kind_if_binary(head: bytes) -> Kind | None:
    """Return None for text. A stray control character, or a power cut's zeros, leave it text."""
    if kind := binary_kind(head):
        return kind
    text = head.decode(detect_encoding(head), "replace")
    text = re.sub("\0{16,}", "\0", text.rstrip("\0"))
    controls = len(_CONTROL.findall(text))
    return UNKNOWN if controls > max(3, 0.03 * len(text)) else None


def lies_within(path: Path, folder: Path) -> bool:
    """Whether it does both as written and once every link is followed."""
    try:
        # As written first: on Windows, merely resolving a UNC path contacts its host.
        return all(
            Path(full(path)).is_relative_to(full(folder))
            for full in (os.path.abspath, os.path.realpath)
        )
    except (OSError, ValueError):
        return False


def patiently(operation: Callable[[], _T], patience_s: float = PATIENCE_S) -> _T:
    """Retry while access is refused. This blocks, so it is not for an event loop.

    Windows, and a disk shared from it, refuse to replace or delete a file that another program has
    open, such as a virus scanner, an indexer or a sync client.
    """
    give_up_s = time.monotonic() + patience_s
    while True:
        try:
            return operation()
        except PermissionError:
            if time.monotonic() >= give_up_s:
                raise
        time.sleep(_RETRY_S)


def unreadable(path: Path, error: OSError) -> InputError:
    """Explain why a file could not be opened."""
    if isinstance(error, FileNotFoundError):
        return InputError("there is no such file", "Check the path and its spelling.", path)
    if os.path.isdir(path):  # noqa: PTH112 - never raises. Windows calls it a PermissionError
        return InputError("this is a folder", "Name a file.", path)
    return InputError(f"cannot be read: {error.strerror}", "Check its path and permissions.", path)


def read_text(path: Path, max_bytes: int, mark_ambiguous: bool = False) -> str:
    """Return a file's text, whatever its encoding, with plain line ends.

    With `mark_ambiguous`, what depends on a guess at the code page becomes UNKNOWN_CHARACTER.
    """
    try:
        with patiently(lambda: path.open("rb"), OPEN_PATIENCE_S) as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    if kind := kind_if_binary(raw[:HEAD_BYTES]):
        remedy = "Check that it is the right file; if so, save it as plain text."
        raise InputError(f"this is {kind.name}, not text", remedy, path)
    if len(raw) > max_bytes:
        raise InputError(
            f"is larger than the limit of {max_bytes / 1e6:g} MB for this kind of file",
            "Check that it is the right file.",
            path,
        )
    encoding = detect_encoding(raw)
    text = raw.decode(encoding, errors="replace")
    if mark_ambiguous and encoding == "cp1252":
        text = _AMBIGUOUS.sub(UNKNOWN_CHARACTER, text)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\n").rstrip("\x1a") if text.rstrip("\n").endswith("\x1a") else text


@contextmanager
def replacing(path: Path, sync: bool = True, patience_s: float = PATIENCE_S) -> Iterator[Path]:
    """Yield a path to write to, which then takes the place of `path`: all of it or nothing."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")

    def commit() -> None:
        if sync:
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        draft.replace(path)

    try:
        yield draft
        patiently(commit, patience_s)
        if sync:
            sync_name(path)
    finally:
        with suppress(OSError):  # it must not hide the result
            draft.unlink()


def sync_name(path: Path) -> None:
    """A new name is in the folder's own data, which some network disks cannot sync.

    Nor can Windows, but syncing the file there also writes its metadata.
    """
    with suppress(OSError):
        if sys.platform == "win32":
            descriptor = os.open(path, os.O_RDWR)
        else:
            descriptor = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def replacing_bytes(path: Path) -> Iterator[BufferedIOBase]:
    """As `replacing`, but yield an open file, which packs what it is given if `path` is a .gz."""
    is_packed = path.suffix.lower() == ".gz"
    with (
        replacing(path) as draft,
        gzip.open(draft, "wb", 6) if is_packed else draft.open("wb") as file,
    ):
        yield file


def user_path(path: str | os.PathLike[str]) -> Path:
    """Expand `~` in an argument given in Python, where no shell has done so."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 - Path's raises on an unknown user
