"""Writing columns as CSV."""

import re
from collections.abc import Mapping
from pathlib import Path

from cellbench.logs.labels import TIME
from cellbench.logs.log import Floats, Words
from cellbench.textfile import replacing_bytes

_DECIMALS = 7
_DIGITS = 7
_TINIEST = 1e-14  # anything smaller is an error of rounding
_ROWS_AT_ONCE = 500_000


def write_columns(path: Path, columns: Mapping[str, Floats | Words]) -> None:
    """Replace `path` in one piece, gzipped if it ends in .gz. Time keeps all its digits."""
    import polars as pl

    written: dict[str, pl.Series] = {}
    for label, values in columns.items():
        name = _as_text(label)
        while name in written:
            name += "'"
        if isinstance(values, Words):
            texts = [_as_text(text) or None for text in values.names]
            column = pl.Series(name, texts, pl.String).gather(values.codes)
        else:
            column = pl.Series(name, values, nan_to_null=True)
        if column.dtype.is_float() and label != TIME:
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
    frame = pl.DataFrame(written)
    with replacing_bytes(path) as file:
        for start in range(0, len(frame), _ROWS_AT_ONCE):
            text = frame.slice(start, _ROWS_AT_ONCE).write_csv(include_header=start == 0)
            file.write(text.encode())


def _as_text(text: str) -> str:
    """Keep a spreadsheet from running text as a formula, at whichever separator it splits."""
    return re.sub(
        r"""(^|[;,\t\r\n])(?=(?:[^\S\t\r\n]|")*+[-=+@\uff1d\uff0b\uff0d\uff20])""", r"\1'", text
    )
