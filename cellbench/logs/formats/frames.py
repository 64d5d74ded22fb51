"""Tables whose columns have names and types, as sheets."""

from collections.abc import Iterator

import polars as pl

from cellbench.logs.formats.sheet import Sheet

_LARGEST_EXACT_INTEGER = 2**53
_BLOCK_ROWS = 500_000


def frame_sheet(name: str, frame: pl.DataFrame) -> Sheet:
    """The first row is the names of the columns."""

    def rows(skip: int) -> Iterator[pl.DataFrame]:
        for block in frame.slice(max(skip - 1, 0)).iter_slices(_BLOCK_ROWS):
            yield pl.DataFrame({str(n): sheet_column(column) for n, column in enumerate(block)})

    return Sheet(name, [frame.columns], rows)


def sheet_column(values: pl.Series) -> pl.Series:
    kind = values.dtype
    if isinstance(kind, pl.Datetime):
        # UTC does not jump when summer time begins.
        return values.dt.convert_time_zone("UTC") if kind.time_zone else values
    if kind == pl.Date:
        return values.cast(pl.Datetime("us"))
    if kind == pl.Time:
        return _duration_text(values.cast(pl.Int64), 9)
    if isinstance(kind, pl.Duration):
        return _duration_text(values.cast(pl.Int64), {"ms": 3, "us": 6, "ns": 9}[kind.time_unit])
    if kind.is_float() or kind.is_integer():
        numbers = values.cast(pl.Float64)
        if kind.is_float() or not (numbers.abs() >= _LARGEST_EXACT_INTEGER).any():
            return numbers
    return values.cast(pl.String)


def _duration_text(ticks: pl.Series, decimals: int) -> pl.Series:
    size = pl.first().abs()
    seconds = size // 10**decimals
    text = pl.format(
        "{}{}:{}:{}.{}",
        pl.when(pl.first() < 0).then(pl.lit("-")).otherwise(pl.lit("")),
        seconds // 3600,
        (seconds // 60 % 60).cast(pl.String).str.zfill(2),
        (seconds % 60).cast(pl.String).str.zfill(2),
        (size % 10**decimals).cast(pl.String).str.zfill(decimals).str.pad_end(6, "0"),
    )
    return ticks.to_frame().select(text).to_series()
