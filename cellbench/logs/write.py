"""Writing columns as CSV, or as the name asks: gzipped, with tabs, or as Parquet."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from io import BufferedIOBase, BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from cellbench.filekinds import Content, check_name, ending, is_parquet_name
from cellbench.logs.labels import TIME
from cellbench.logs.log import Floats, Words
from cellbench.textfile import replacing_bytes

if TYPE_CHECKING:
    import polars as pl

_DECIMALS = 7
_DIGITS = 7
_TINIEST = 1e-14  # anything smaller is an error of rounding
_ROWS_AT_ONCE = 500_000


def write_columns(path: Path, columns: Mapping[str, Floats | Words]) -> None:
    """Replace `path` in one piece. Time keeps all its digits, and in Parquet every number does."""
    import polars as pl

    check_name(path, Content.TABLE)
    is_text = not is_parquet_name(path)
    as_text = _as_text if is_text else str
    written: dict[str, pl.Series] = {}
    for label, values in columns.items():
        name = as_text(label)
        while name in written:
            name += "'"
        if isinstance(values, Words):
            texts = [as_text(text) or None for text in values.names]
            column = pl.Series(name, texts, pl.String).gather(values.codes)
        else:
            column = pl.Series(name, values, nan_to_null=True)
        if is_text and column.dtype.is_float() and label != TIME:
            # A coin cell's microamperes need more decimals than a large cell's amperes. Each value
            # decides for itself, so that no row's text depends on a later row.
            value = pl.lit(column)
            rounded = (
                pl.when(value.abs().is_between(_TINIEST, 0.1))
                .then(value.round_sig_figs(_DIGITS))
                .otherwise(value.round(_DECIMALS))
            )
            column = pl.select(rounded).to_series()
        written[name] = column
    _write(path, pl.DataFrame(written))


@contextmanager
def streaming_csv(path: Path) -> Iterator[BufferedIOBase]:
    """Yield a file for a CSV table of numbers, which becomes what the name of `path` asks for."""
    check_name(path, Content.TABLE)
    if not is_parquet_name(path) and _separator(path) == ",":
        with replacing_bytes(path) as file:
            yield file
        return
    import polars as pl

    with TemporaryDirectory(dir=path.parent, prefix=".", ignore_cleanup_errors=True) as folder:
        with (draft := Path(folder, "rows.csv")).open("w+b") as file:
            yield file
        table = pl.scan_csv(draft, infer_schema=False, glob=False)
        _write(path, (table.cast(pl.Float64) if is_parquet_name(path) else table).collect())


def _separator(path: Path) -> str:
    return "\t" if ending(path) == ".tsv" else ","


def _write(path: Path, frame: "pl.DataFrame") -> None:
    with replacing_bytes(path) as file:
        if is_parquet_name(path):
            # Through Python's file, so that a full disk is an OSError.
            frame.write_parquet(content := BytesIO())
            file.write(content.getbuffer())
            return
        for start in range(0, len(frame), _ROWS_AT_ONCE):
            rows = frame.slice(start, _ROWS_AT_ONCE)
            text = rows.write_csv(include_header=start == 0, separator=_separator(path))
            file.write(text.encode())


def _as_text(text: str) -> str:
    """Keep a spreadsheet from running text as a formula, at whichever separator it splits."""
    return re.sub(
        r"""(^|[;,\t\r\n])(?=(?:[^\S\t\r\n]|")*+[-=+@\uff1d\uff0b\uff0d\uff20])""", r"\1'", text
    )
