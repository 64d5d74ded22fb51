"""A log file as blocks of whole lines, whatever its packing, encoding and line ends."""

import io
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import IO, NamedTuple

from cellbench.errors import InputError
from cellbench.packedfile import PackedFile
from cellbench.textfile import detect_encoding

MAX_BYTES = 2_000_000_000
MAX_LINES = 30_000_000
MAX_LINE_LENGTH = 1_000_000
MAX_EXPANSION = 200  # measured data packs about fivefold
BLOCK_LENGTH = 4_000_000

_MAX_LINES_IN_A_FIELD = 100
_SPLIT = "Split the log into shorter ones."


class Block(NamedTuple):
    first_line: int
    text: str
    share_read: float  # of the file, once this block is read


def read_blocks(path: Path, code_page: str | None = None) -> Generator[Block]:
    """Only the last block can lack a final line end. `code_page` is for what is not Unicode."""
    source = PackedFile(path, MAX_EXPANSION, MAX_BYTES)
    if source.size > MAX_BYTES:
        raise InputError(f"is past the limit of {MAX_BYTES / 1e9:g} GB", _SPLIT, path)
    with source.open() as file:
        if source.is_gzipped and _claimed_size(source) > source.limit:
            # A file that is cut short claims anything, so unpack it to be sure.
            source.count(file.seek(source.limit + 1))
            file.seek(0)
        head = file.read(65_536)
        file.seek(0)
        encoding = detect_encoding(head)
        if code_page and not encoding.startswith("utf"):
            encoding = code_page
        with io.TextIOWrapper(file, encoding, "replace") as text:
            yield from _blocks(text, source)


def _claimed_size(source: PackedFile) -> int:
    with source.path.open("rb") as packed:
        packed.seek(max(source.size - 4, 0))
        return int.from_bytes(packed.read(4), "little")


def _blocks(file: IO[str], source: PackedFile) -> Iterator[Block]:
    line, length = 1, 0
    while text := file.read(BLOCK_LENGTH):
        text += file.readline(MAX_LINE_LENGTH + 1)
        text += _to_closing_quote(file) if '"' in text and text.count('"') % 2 else ""
        _check_line_lengths(text, source.path, line)
        lines = text.count("\n")
        length += len(text)
        source.count(length)
        if line + lines - 1 > MAX_LINES:
            raise InputError(f"is past the limit of {MAX_LINES:,} lines", _SPLIT, source.path)
        # A power cut leaves zeros at the end, and DOS its end-of-file mark.
        yield Block(line, text.rstrip("\0\x1a"), source.share_read)
        line += lines


def _to_closing_quote(file: IO[str]) -> str:
    """A quoted field may hold line ends."""
    lines = []
    for _ in range(_MAX_LINES_IN_A_FIELD):
        lines.append(file.readline(MAX_LINE_LENGTH + 1))
        if lines[-1].count('"') % 2 or not lines[-1].endswith("\n"):
            break
    return "".join(lines)


def _check_line_lengths(text: str, path: Path, first_line: int) -> None:
    start = 0
    while len(text) - start > MAX_LINE_LENGTH:
        end = text.rfind("\n", start, start + MAX_LINE_LENGTH + 1)
        if end < 0:
            raise InputError(
                f"the line is past the limit of {MAX_LINE_LENGTH:,} characters",
                "Check that this is a CSV log.",
                path,
                first_line + text.count("\n", 0, start),
            )
        start = end + 1
