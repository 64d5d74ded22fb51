"""Workbooks and Parquet files as sheets: tables whose cells already have types."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from cellbench.errors import InputError

if TYPE_CHECKING:
    import polars as pl

TOP_ROWS = 200
MAX_FILE_BYTES = 2_000_000_000
MAX_UNPACKED_BYTES = 8_000_000_000
MAX_ROWS = 30_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 500_000_000
MAX_EXPANSION = 200
ALWAYS_UNPACKED_BYTES = 200_000_000

SPLIT = "Check that it is the right file; if so, split it or export fewer columns."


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


def refuse_unpacked(unpacked: int, size: int, path: Path) -> None:
    """For a format whose reader holds all of it in memory."""
    limit = min(MAX_FILE_BYTES, max(size * MAX_EXPANSION, ALWAYS_UNPACKED_BYTES))
    if unpacked > limit:
        raise InputError(f"unpacks to more than its limit of {limit / 1e6:,.0f} MB", SPLIT, path)


def refuse_past(limit: int, count: int, what: str, path: Path) -> None:
    if count > limit:
        raise InputError(f"has {count:,} {what}, past the limit of {limit:,}", SPLIT, path)
