"""A file as a stream of bytes or lines, whatever its packing, encoding and line ends."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Generator
from itertools import chain
from pathlib import Path

from cellbench.errors import InputError
from cellbench.textfile import detect_encoding, unreadable

MAX_LINE_LENGTH = 100_000
MAX_EXPANSION = 200  # recorded traffic packs about tenfold
ALWAYS_UNPACKED_BYTES = 50_000_000

_CHUNK_BYTES = 65_536
# A power cut leaves zeros, DOS its end-of-file mark, and joined files their byte-order marks.
_FILLER = re.compile("[\0\x1a\ufeff]+")


class Source:
    """Each call of `chunks` or `lines` starts again at the beginning."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.share_read = 0.0
        self.is_cut_short = False  # the gzip stream stops before its end
        self._size = max(path.stat().st_size, 1)

    def check_unpacked(self, size: int) -> None:
        limit = max(self._size * MAX_EXPANSION, ALWAYS_UNPACKED_BYTES)
        if size > limit:
            raise InputError(
                f"unpacks to more than its limit of {limit / 1e6:.0f} MB",
                "Check that it is the right file; if so, unpack or split it.",
                self.path,
            )

    def chunks(self) -> Generator[bytes]:
        try:
            with self.path.open("rb") as file:
                packed = file.peek(2).startswith(b"\x1f\x8b")
                stream = gzip.GzipFile(fileobj=file) if packed else file
                size = 0
                while chunk := stream.read1(_CHUNK_BYTES):
                    size += len(chunk)
                    if packed:
                        self.check_unpacked(size)
                    self.share_read = file.tell() / self._size
                    yield chunk
        except EOFError:
            self.is_cut_short = True
        except (gzip.BadGzipFile, zlib.error):
            # What was unpacked before the check failed may be wrong too.
            raise InputError("the gzip file is damaged", "Copy it again.", self.path) from None
        except OSError as error:
            raise unreadable(self.path, error) from None

    def lines(self) -> Generator[str]:
        """Each line ends in a line feed, unless it is the last or filler interrupts it."""
        chunks = self.chunks()
        head = next(chunks, b"")
        characters = codecs.getincrementaldecoder(detect_encoding(head))("replace")
        decoder = io.IncrementalNewlineDecoder(characters, translate=True)
        rest, number = "", 1
        for chunk in chain([head], chunks, [b""]):
            *whole, rest = (rest + decoder.decode(chunk, final=not chunk)).split("\n")
            for line in whole:
                self._check_length(line, number)
                number += 1
                if line.isprintable():
                    yield line + "\n"
                else:
                    yield from _FILLER.split(line + "\n")
            *pieces, rest = _FILLER.split(rest)
            yield from filter(None, pieces)
            self._check_length(rest, number)
        yield rest

    def _check_length(self, line: str, number: int) -> None:
        if len(line) > MAX_LINE_LENGTH:
            raise InputError(
                f"the line is past the limit of {MAX_LINE_LENGTH:,} characters",
                "Check that this is the right file; if so, delete the line.",
                self.path,
                number,
            )
