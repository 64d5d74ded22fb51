"""Writing columns as CSV."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from cellbench.logs.labels import TIME
from cellbench.logs.log import Floats, Words
from cellbench.textfile import replacing_bytes

_DECIMALS = 7
_DIGITS = 7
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
            # A coin cell's microamperes need more decimals than a large cell's amperes.
            largest = float(np.fmax.reduce(abs(column.to_numpy()), initial=0))
            is_small = 1e-12 < largest < 0.1
            column = column.round(
                _DIGITS - math.ceil(math.log10(largest)) if is_small else _DECIMALS
            )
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
