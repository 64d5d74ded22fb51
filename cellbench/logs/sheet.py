"""Workbooks and Parquet files as sheets: tables whose cells already have types."""

import gzip
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from cellbench.errors import InputError
from cellbench.textfile import unreadable

if TYPE_CHECKING:
    import polars as pl

TOP_ROWS = 200
MAX_FILE_BYTES = 2_000_000_000
MAX_UNPACKED_BYTES = 8_000_000_000
MAX_ROWS = 30_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 500_000_000

SPLIT = "Check that it is the right file; if so, split it or export fewer columns."

_MAX_GZIP_EXPANSION = 50  # both formats are packed already
_ALWAYS_UNPACKED_BYTES = 50_000_000
_GZIP, _PARQUET, _WORKBOOKS = b"\x1f\x8b", (b"PAR1", b"PARE"), (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Sheet(NamedTuple):
    """`top` is the first rows as text; for Parquet, one row with the column names.

    `rows(skip)` gives every row after the first `skip` in blocks, the empty ones too, so that
    their numbers are Excel's. Columns are named "0", "1"... and are, block by block, String,
    Float64 or Datetime. Empty cells are null. A duration is text: `h:mm:ss.ffffff`.

    A text file is read faster once `numeric` names the columns that hold plain numbers.
    """

    name: str
    top: list[list[str]]
    rows: "Callable[[int], Iterator[pl.DataFrame]]"
    numeric: set[str] | None = None


def read_sheets(path: Path) -> Iterator[Sheet] | None:
    """Return None unless the content, gzipped or not, is a workbook or Parquet."""
    try:
        if not path.is_file():  # reading the head of a pipe would use it up
            return None
        with path.open("rb") as file:
            head = file.read(8)
        if is_gzipped := head.startswith(_GZIP):
            with gzip.open(path) as packed:
                head = packed.read(8)
        # Text may start with "PAR1" too, but Parquet goes on with a control character.
        is_parquet = head.startswith(_PARQUET) and not head[4:].decode("latin-1").isprintable()
        if not is_parquet and not head.startswith(_WORKBOOKS):
            return None
        refuse_past(MAX_FILE_BYTES, path.stat().st_size, "bytes", path)
        source = _unpack(path) if is_gzipped else path
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("the gzip file is damaged or cut short", "Copy it again.", path) from None
    except OSError as error:
        raise unreadable(path, error) from None
    if is_parquet:
        from cellbench.logs.parquet import read_parquet

        return iter([read_parquet(source, path)])
    from cellbench.logs.workbook import read_workbook

    return read_workbook(source, path)


def refuse_past(limit: int, count: int, what: str, path: Path) -> None:
    if count > limit:
        raise InputError(f"has {count:,} {what}, past the limit of {limit:,}", SPLIT, path)


def _unpack(path: Path) -> bytes:
    limit = max(path.stat().st_size * _MAX_GZIP_EXPANSION, _ALWAYS_UNPACKED_BYTES)
    limit = min(limit, MAX_FILE_BYTES)
    parts, size = [], 0
    with gzip.open(path) as packed:
        while part := packed.read(10_000_000):
            parts.append(part)
            size += len(part)
            if size > limit:
                cause = f"unpacks to more than its limit of {limit / 1e6:.0f} MB"
                raise InputError(cause, "Check that it is the right file; if so, unpack it.", path)
    return b"".join(parts)
