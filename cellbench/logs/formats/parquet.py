"""A Parquet file as one sheet, whose first row is the names of its columns."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import polars as pl

from cellbench.errors import InputError
from cellbench.logs.formats.frames import sheet_column
from cellbench.logs.formats.sheet import (
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_ROWS,
    MAX_UNPACKED_BYTES,
    Sheet,
    refuse_past,
)

MAX_EXPANSION = 1_000  # a long rest packs very well
MAX_FOOTER_BYTES = 20_000_000

_ALWAYS_READ_BYTES = 200_000_000
_BLOCK_CELLS = 4_000_000
_DAMAGE = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError)


def read_parquet(source: Path | bytes, path: Path) -> Sheet:
    with _explaining_damage(path):
        with source.open("rb") if isinstance(source, Path) else io.BytesIO(source) as file:
            size = file.seek(0, io.SEEK_END)
            height, unpacked = _declared_size(file, path)
        refuse_past(MAX_ROWS, height, "rows", path)
        table = pl.scan_parquet(source, glob=False, hive_partitioning=False)
        schema = table.collect_schema()
    refuse_past(MAX_COLUMNS, len(schema), "columns", path)
    refuse_past(MAX_CELLS, height * len(schema), "cells", path)
    limit = min(MAX_UNPACKED_BYTES, max(size * MAX_EXPANSION, _ALWAYS_READ_BYTES))
    refuse_past(limit, max(unpacked, 8 * height * len(schema)), "bytes unpacked", path)
    # Lists, structures and bytes are no measurements: they stay unread, and their columns empty.
    kept = {str(i): pl.nth(i) for i, kind in enumerate(schema.dtypes()) if _is_plain(kind)}
    blocks = partial(_blocks, table.select(**kept), height, len(schema), path)
    return Sheet(path.name, [schema.names()], blocks)


def _is_plain(kind: pl.DataType) -> bool:
    is_text = kind in (pl.String, pl.Categorical, pl.Enum, pl.Boolean)
    return is_text or kind.is_numeric() or kind.is_temporal()


@contextmanager
def _explaining_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except _DAMAGE:
        cause = "the Parquet file is damaged, cut short or encrypted"
        raise InputError(cause, "Copy or export it again.", path) from None


def _blocks(
    table: pl.LazyFrame, height: int, width: int, path: Path, skip: int
) -> Iterator[pl.DataFrame]:
    length = _BLOCK_CELLS // max(width, 1)
    for start in range(max(skip - 1, 0), height, length):
        with _explaining_damage(path):
            block = table.slice(start, length).collect()
            empty = pl.repeat(None, block.height, dtype=pl.String, eager=True)
            names = map(str, range(width))
            columns = {name: sheet_column(block.get_column(name, default=empty)) for name in names}
        yield pl.DataFrame(columns)


def _declared_size(file: IO[bytes], path: Path) -> tuple[int, int]:
    """Return the rows and the unpacked bytes from the footer. Polars does not tell the latter."""
    file.seek(-8, io.SEEK_END)
    length = int.from_bytes(file.read(4), "little")
    if file.read(4) != b"PAR1":
        raise ValueError
    refuse_past(MAX_FOOTER_BYTES, length, "bytes in its footer", path)
    file.seek(-8 - length, io.SEEK_END)
    try:
        # The numbers are those of the fields in parquet.thrift.
        row_groups = _thrift_value(iter(file.read(length)), 12)[4]
        chunks = [chunk[3] for group in row_groups for chunk in group[1]]
        return sum(group[3] for group in row_groups), sum(chunk[6] for chunk in chunks)
    except (StopIteration, LookupError, TypeError, RecursionError):
        raise ValueError from None


def _thrift_value(data: Iterator[int], kind: int) -> Any:
    """Read a value in Thrift's compact protocol, keeping only integers, lists and structures."""
    if kind in (1, 2, 3):  # a byte, or a boolean in a list
        return next(data)
    if kind in (4, 5, 6):
        zigzag = _varint(data)
        return (zigzag >> 1) ^ -(zigzag & 1)
    if kind in (7, 8):  # a double, or bytes
        for _ in range(8 if kind == 7 else _varint(data)):
            next(data)
        return None
    if kind in (9, 10):
        count, item_kind = divmod(next(data), 16)
        return [
            _thrift_value(data, item_kind) for _ in range(count if count < 15 else _varint(data))
        ]
    if kind != 12:
        raise ValueError
    fields, number = {}, 0
    while head := next(data):
        step, field_kind = divmod(head, 16)
        number = number + step if step else _thrift_value(data, 4)
        fields[number] = None if field_kind in (1, 2) else _thrift_value(data, field_kind)
    return fields


def _varint(data: Iterator[int]) -> int:
    value = 0
    for shift in range(0, 70, 7):
        byte = next(data)
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            return value
    raise ValueError
